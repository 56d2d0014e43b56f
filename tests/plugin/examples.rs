//! The examples, run as a user runs them. `cargo test` builds them; those with a window need Xvfb,
//! xdotool and ImageMagick.

use serde_json::Value;
use std::{
    ffi::OsStr,
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

fn example(name: &str) -> Command {
    let folder: PathBuf = std::env::current_exe()
        .unwrap()
        .ancestors()
        .nth(2)
        .unwrap()
        .into();
    let mut command = Command::new(folder.join("examples").join(name));
    command
        .env("RUST_LOG", "error")
        .env_remove("WAYLAND_DISPLAY");
    command
}

/// Runs an example with no display, and returns the JSON of its last line.
pub fn report(name: &str, arguments: &[&dyn AsRef<OsStr>]) -> Value {
    let output = example(name)
        .args(arguments)
        .env_remove("DISPLAY")
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_str(
        String::from_utf8(output.stdout)
            .unwrap()
            .lines()
            .last()
            .unwrap(),
    )
    .unwrap()
}

/// How many rows of a picture have anything but the background of its corner.
pub fn rows_covered(path: &Path) -> usize {
    let picture = image::open(path).unwrap().to_rgb8();
    picture
        .rows()
        .filter(|row| row.clone().any(|pixel| pixel != picture.get_pixel(0, 0)))
        .count()
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

/// An example in a window on a display of its own.
struct Desktop {
    app: Running,
    _server: Running,
    display: String,
    folder: tempfile::TempDir,
}

impl Desktop {
    fn open(name: &str, arguments: &[&str]) -> Self {
        let xvfb = Command::new("Xvfb")
            .args(["-displayfd", "1", "-screen", "0", "1280x720x24"])
            .stderr(Stdio::null())
            .stdout(Stdio::piped())
            .spawn();
        let mut server = Running(xvfb.expect("Xvfb, which scripts/test installs"));
        let number = BufReader::new(server.0.stdout.take().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap();
        let (display, folder) = (format!(":{number}"), tempfile::tempdir().unwrap());
        // What the processor writes then lands in the temporary folder.
        std::os::unix::fs::symlink(
            Path::new(env!("CARGO_MANIFEST_DIR")).join("assets"),
            folder.path().join("assets"),
        )
        .unwrap();
        let app = example(name)
            .args(arguments)
            .env("DISPLAY", &display)
            .env("BEVY_ASSET_ROOT", folder.path())
            .spawn();
        Self {
            app: Running(app.unwrap()),
            _server: server,
            display,
            folder,
        }
    }

    fn run(&self, program: &str, arguments: &str) -> String {
        let output = Command::new(program)
            .args(arguments.split(' '))
            .env("DISPLAY", &self.display)
            .current_dir(self.folder.path())
            .output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    }

    fn picture(&self) -> image::RgbImage {
        self.run("import", "-window root shot.png");
        image::open(self.folder.path().join("shot.png"))
            .unwrap()
            .to_rgb8()
    }

    /// The triangles drawn and at full detail, from the title, once nothing is baking.
    fn triangles(&self) -> Option<(usize, usize)> {
        let title = self.run("xdotool", "search --name triangles getwindowname");
        let (drawn, full) = title
            .trim()
            .strip_suffix(" triangles")?
            .split_once(" of ")?;
        Some((drawn.parse().ok()?, full.parse().ok()?)).filter(|&(drawn, _)| drawn > 0)
    }

    fn wait_for<T>(&mut self, what: &str, mut found: impl FnMut(&Self) -> Option<T>) -> T {
        let start = Instant::now();
        loop {
            if let Some(value) = found(self) {
                return value;
            }
            assert!(
                self.app.0.try_wait().unwrap().is_none()
                    && start.elapsed() < Duration::from_secs(240),
                "no {what}"
            );
            std::thread::sleep(Duration::from_millis(700));
        }
    }

    /// A picture with the shades of a lit model in it.
    fn wait_for_model(&mut self) -> image::RgbImage {
        let shades = |picture: &image::RgbImage| {
            picture
                .pixels()
                .collect::<std::collections::HashSet<_>>()
                .len()
        };
        self.wait_for("model", |desktop| {
            Some(desktop.picture()).filter(|picture| shades(picture) > 100)
        })
    }
}

#[test]
fn the_viewer_turns_when_dragged_and_sheds_triangles_when_scrolled() {
    let mut desktop = Desktop::open("viewer", &["assets/processed/boulder.glb"]);
    let (near, _) = desktop.wait_for("triangle count", Desktop::triangles);
    let before = desktop.wait_for_model();
    desktop.run("xdotool", "mousemove 500 360 sleep 1 mousedown 1 sleep 1 mousemove 650 360 sleep 1 mousemove 800 360 sleep 1 mouseup 1");
    desktop.wait_for("turn", |desktop| {
        (crate::pictures::differing(&before, &desktop.picture()) > 20_000).then_some(())
    });
    desktop.run("xdotool", "click --repeat 25 5");
    desktop.wait_for("fewer triangles", |desktop| {
        desktop.triangles().filter(|&(drawn, _)| drawn * 4 < near)
    });
}

#[test]
fn the_minimal_example_draws_and_is_the_readmes_snippet() {
    Desktop::open("minimal", &[]).wait_for_model();
    let code = include_str!("../../examples/minimal.rs")
        .split_once("\n\n")
        .unwrap()
        .1;
    assert!(include_str!("../../README.md").contains(code));
}

#[test]
fn the_processed_and_custom_material_examples_draw_levels() {
    for name in ["processed", "custom_material"] {
        let mut desktop = Desktop::open(name, &[]);
        desktop.wait_for("level", |desktop| {
            desktop.triangles().filter(|(drawn, full)| drawn < full)
        });
        desktop.wait_for_model();
    }
}

#[test]
fn the_terrain_example_shows_its_wireframe_and_freezes() {
    let mut desktop = Desktop::open("terrain", &[]);
    desktop.wait_for("terrain", Desktop::triangles);
    desktop.wait_for_model();
    desktop.run(
        "xdotool",
        "mousemove 600 300 search --name triangles windowfocus sleep 1 key f",
    );
    let frozen = desktop.wait_for("still picture", |desktop| {
        let before = desktop.picture();
        std::thread::sleep(Duration::from_secs(3));
        Some(desktop.picture()).filter(|after| *after == before)
    });
    desktop.run("xdotool", "key w");
    desktop.wait_for("wireframe", |desktop| {
        (crate::pictures::differing(&frozen, &desktop.picture()) > 5000).then_some(())
    });
}

#[test]
fn the_viewer_and_the_crowd_report_without_a_display() {
    let folder = tempfile::tempdir().unwrap();
    let (file, picture) = (
        "assets/processed/boulder.glb",
        folder.path().join("shot.png"),
    );
    let viewer = report(
        "viewer",
        &[&file, &"--distance", &"60", &"--screenshot", &picture],
    );
    assert!(
        (1..3000).contains(&viewer["triangles"].as_u64().unwrap()),
        "{viewer}"
    );
    assert_eq!(image::image_dimensions(&picture).unwrap(), (1280, 720));
    assert!((15..45).contains(&rows_covered(&picture)));

    let crowd = report(
        "crowd",
        &[
            &file,
            &"--count",
            &"100",
            &"--pixels",
            &"2",
            &"--frames",
            &"2",
        ],
    );
    assert_eq!(
        crowd["full_triangles"],
        100 * crate::files::BOULDER_TRIANGLES
    );
    assert!(
        crowd["triangles"].as_u64().unwrap() < 600_000 && crowd["frame_ms"].is_f64(),
        "{crowd}"
    );

    let missing = example("viewer")
        .args(["nowhere.glb", "--screenshot", "unused.png"])
        .output()
        .unwrap();
    assert!(
        missing.status.code() == Some(1)
            && String::from_utf8_lossy(&missing.stderr).contains("nowhere.glb")
    );
}
