//! The examples and the inspector in a real window, driven by mouse and keyboard.

mod desktop;

use crate::pictures::differing;
use desktop::Desktop;
use std::time::Duration;

#[test]
fn the_viewer_turns_when_dragged_and_sheds_triangles_when_scrolled() {
    let mut desktop = Desktop::open("viewer", &["assets/processed/boulder.glb"]);
    let (near, _) = desktop.wait_for("triangle count", Desktop::triangles);
    let before = desktop.wait_for_model();
    desktop.run("xdotool", "mousemove 600 360 sleep 1 mousedown 1 sleep 1 mousemove 700 360 sleep 1 mousemove 800 360 sleep 1 mouseup 1");
    desktop.wait_for("turn", |desktop| {
        (differing(&before, &desktop.picture()) > 20_000).then_some(())
    });
    desktop.run("xdotool", "click --repeat 25 5");
    desktop.wait_for("fewer triangles", |desktop| {
        desktop.triangles().filter(|&(drawn, _)| drawn * 4 < near)
    });
}

#[test]
fn the_minimal_example_draws() {
    Desktop::open("minimal", &[]).wait_for_model();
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
fn the_terrain_example_digs_a_crater_at_a_click_freezes_and_shows_its_wireframe() {
    let mut desktop = Desktop::open("terrain", &[]);
    desktop.wait_for("terrain", |desktop| {
        let is_whole = |&(drawn, full): &_| full > 500_000 && drawn < full / 2;
        desktop.triangles().filter(is_whole)
    });
    desktop.wait_for_model();
    let still = |desktop: &Desktop| {
        let before = desktop.picture();
        std::thread::sleep(Duration::from_secs(3));
        Some(desktop.picture()).filter(|after| *after == before)
    };
    desktop.run(
        "xdotool",
        "mousemove 800 500 search --name triangles windowfocus sleep 1 key space",
    );
    let paused = desktop.wait_for("pause", still);
    desktop.run("xdotool", "click 1");
    let around_cursor =
        |it: &image::RgbImage| image::imageops::crop_imm(it, 750, 450, 100, 100).to_image();
    desktop.wait_for("crater", |desktop| {
        (differing(&around_cursor(&paused), &around_cursor(&desktop.picture())) > 1000)
            .then_some(())
    });

    desktop.run("xdotool", "key f");
    let frozen = desktop.wait_for("view from outside", |desktop| {
        still(desktop).filter(|picture| differing(&paused, picture) > 100_000)
    });
    desktop.run("xdotool", "key w");
    desktop.wait_for("wireframe", |desktop| {
        (differing(&frozen, &desktop.picture()) > 5000).then_some(())
    });
}

#[test]
fn the_animated_example_moves_and_the_methods_example_draws_levels() {
    for (name, moves) in [("animated", true), ("methods", false)] {
        let mut desktop = Desktop::open(name, &[]);
        desktop.wait_for("level", |desktop| {
            desktop.triangles().filter(|(drawn, full)| drawn < full)
        });
        let before = desktop.wait_for_model();
        if moves {
            desktop.wait_for("motion", |desktop| {
                (differing(&before, &desktop.picture()) > 2000).then_some(())
            });
        }
    }
}

#[test]
fn the_streaming_example_draws_and_then_refines() {
    let mut desktop = Desktop::open("streaming", &[]);
    let (first, _) = desktop.wait_for("base", Desktop::triangles);
    desktop.wait_for("detail", |desktop| {
        desktop.triangles().filter(|&(drawn, _)| drawn > first)
    });
    desktop.wait_for_model();
}

/// Where the inspector's sliders are in the window, in pixels from its top.
const PIXEL_ERROR_ROW: u32 = 60;
const SPLITS_ROW: u32 = 604;

#[test]
fn dragging_the_pixel_error_sheds_triangles_and_a_picked_mesh_follows_its_slider() {
    let mut desktop = Desktop::open("viewer", &["assets/processed/boulder.glb"]);
    let (near, full) = desktop.wait_for("triangle count", Desktop::triangles);
    desktop.wait_for_model();
    let drag = |desktop: &Desktop, y: u32, [from, to]: [u32; 2]| {
        let moves = format!(
            "mousemove {from} {y} sleep 1 mousedown 1 sleep 1 mousemove {to} {y} sleep 1 mouseup 1"
        );
        desktop.run("xdotool", &moves);
    };
    drag(&desktop, PIXEL_ERROR_ROW, [95, 200]);
    desktop.wait_for("fewer triangles", |desktop| {
        desktop.triangles().filter(|&(drawn, _)| drawn * 4 < near)
    });

    drag(&desktop, 360, [640, 640]);
    std::thread::sleep(Duration::from_secs(2));
    for (to, holds) in [(200, full..full + 1), (5, 1..20)] {
        drag(&desktop, SPLITS_ROW, [95, to]);
        desktop.wait_for("held cut", |desktop| {
            desktop
                .triangles()
                .filter(|(drawn, _)| holds.contains(drawn))
        });
    }
}
