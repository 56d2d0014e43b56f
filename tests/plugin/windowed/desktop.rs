//! Runs an example on a virtual X display. It needs Xvfb, xdotool and ImageMagick.

use crate::examples::example;
use std::{
    io::{BufRead, BufReader},
    path::Path,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

/// A child process that is killed on drop.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

/// An example in a window on a display of its own.
pub struct Desktop {
    app: Running,
    _server: Running,
    display: String,
    folder: tempfile::TempDir,
}

impl Desktop {
    pub fn open(name: &str, arguments: &[&str]) -> Self {
        let xvfb = Command::new("Xvfb")
            .args(["-displayfd", "1", "-screen", "0", "1280x720x24"])
            // Otherwise it restarts when xdotool leaves, and refuses an app that connects just then.
            .arg("-noreset")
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

    pub fn run(&self, program: &str, arguments: &str) -> String {
        let output = Command::new(program)
            .args(arguments.split(' '))
            .env("DISPLAY", &self.display)
            .current_dir(self.folder.path())
            .output();
        let output = output
            .unwrap_or_else(|error| panic!("{program}, which scripts/test installs: {error}"));
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn picture(&self) -> image::RgbImage {
        self.run("import", "-window root shot.png");
        image::open(self.folder.path().join("shot.png"))
            .unwrap()
            .to_rgb8()
    }

    /// The triangles drawn and at full detail, from the title, once nothing is baking.
    pub fn triangles(&self) -> Option<(usize, usize)> {
        let title = self.run("xdotool", "search --name triangles getwindowname");
        let (drawn, full) = title
            .trim()
            .strip_suffix(" triangles")?
            .split_once(" of ")?;
        Some((drawn.parse().ok()?, full.parse().ok()?)).filter(|&(drawn, _)| drawn > 0)
    }

    pub fn wait_for<T>(&mut self, what: &str, mut found: impl FnMut(&Self) -> Option<T>) -> T {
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
    pub fn wait_for_model(&mut self) -> image::RgbImage {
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
