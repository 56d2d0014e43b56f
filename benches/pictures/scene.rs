//! Whole scenes: the triangles, batches and picture from each camera, beside those at full detail.

use crate::{
    Arguments,
    scene_file::SceneFile,
    scores,
    studio::{Lighting, Studio},
};
use bevy::{
    diagnostic::DiagnosticsStore,
    platform::collections::{HashMap, HashSet},
    prelude::*,
};
use bevy_progressive_mesh::{LodDiagnosticsPlugin, LodSettings};
use image::{Rgb, RgbImage};
use std::path::Path;

pub const LIGHTING: Lighting = Lighting {
    sky: Color::srgb(0.62, 0.76, 0.92),
    ambient: 500.0,
    illuminance: 6000.0,
    toward_sun: Vec3::new(0.6, 0.7, 0.4),
};
/// In each frame of a flight the camera goes this far forward, and turns by this many radians.
const FLIGHT_STEP: f32 = 0.5;
const FLIGHT_TURN: f32 = 0.02;

/// What one frame has in view.
struct Frame {
    picture: RgbImage,
    triangles: usize,
    /// Pairs of a mesh and a material.
    batches: usize,
}

pub fn run(file: &Path, arguments: &Arguments) -> Result {
    let size = UVec2::new(arguments.height * 16 / 9, arguments.height);
    let mut studio = Studio::new(size, LIGHTING, arguments.save.clone());
    studio.world().resource_mut::<LodSettings>().impostors = arguments.impostors;
    studio.settle_at(0.0);
    let sky = *studio.picture("sky")?.get_pixel(0, 0);
    let cameras = spawn(&mut studio, file, &arguments.models)?;
    let scene = file.file_stem().unwrap_or_default().to_string_lossy();
    println!(
        "| Camera | Pixel error | Triangles | Share | Batches | At full detail | FLIP | Blurred error | Cover |"
    );
    println!("|---|---|---|---|---|---|---|---|---|");
    let mut notes = String::new();
    for (index, start) in cameras.into_iter().enumerate() {
        let step = Transform::from_xyz(0.0, 0.0, -FLIGHT_STEP)
            .with_rotation(Quat::from_rotation_y(FLIGHT_TURN));
        let poses: Vec<_> = std::iter::successors(Some(start), |&it| Some(it * step))
            .take(arguments.flight + 1)
            .collect();
        let name = |frame: usize| format!("{index}.{frame}");
        // Only the first frame of a flight waits for its levels.
        let mut fly = |pixels: f32| -> Result<Vec<Frame>> {
            let frames = poses.iter().enumerate().map(|(frame, &pose)| {
                let camera = studio.camera;
                studio.world().entity_mut(camera).insert(pose);
                if frame == 0 {
                    studio.settle_at(pixels);
                }
                Frame::draw(&mut studio, &format!("{scene} {} {pixels}", name(frame)))
            });
            frames.collect()
        };
        let full_detail = fly(0.0)?;
        for &pixels in &arguments.pixels {
            for (frame, (ours, full)) in fly(pixels)?.iter().zip(&full_detail).enumerate() {
                println!(
                    "| {} | {pixels} | {} |",
                    name(frame),
                    ours.compared_with(full, sky)
                );
            }
        }
        if arguments.impostors {
            let [full, ours] = [0.0, arguments.pixels[0]].map(|pixels| {
                studio.settle_at(pixels);
                studio.frame_time()
            });
            let atlases = studio
                .world()
                .resource::<DiagnosticsStore>()
                .get(&LodDiagnosticsPlugin::ATLAS_BYTES);
            let megabytes = atlases.and_then(|it| it.value()).unwrap_or(0.0) / 1e6;
            let ratio = full.div_duration_f64(ours);
            notes += &format!(
                "\nCamera {index}: a frame takes {ours:.2?}, and {ratio:.1} times that at full detail. Atlases: {megabytes:.2} MB.\n"
            );
        }
    }
    print!("{notes}");
    Ok(())
}

/// Spawns the scene's models, and returns its cameras.
fn spawn(studio: &mut Studio, file: &Path, models: &Path) -> Result<Vec<Transform>> {
    let scene = SceneFile::read(file)?;
    let (mut loaded, mut roots) = (HashMap::new(), Vec::new());
    for (name, transform) in &scene.models {
        if !loaded.contains_key(name) {
            loaded.insert(name, studio.load(&models.join(name))?);
        }
        roots.push((WorldAssetRoot(loaded[name].clone()), *transform));
    }
    studio.world().spawn_batch(roots);
    Ok(scene.cameras)
}

impl Frame {
    fn draw(studio: &mut Studio, name: &str) -> Result<Self> {
        let shot = studio.shoot();
        let draws = studio.headless.draws();
        let batches = HashSet::<_>::from_iter(draws.iter().map(|it| (it.mesh, it.material)));
        Ok(Self {
            picture: studio.develop(&shot, name)?,
            triangles: draws.iter().map(|it| it.triangles).sum(),
            batches: batches.len(),
        })
    }

    /// The cells of a row. Errors are divided by the pixels that are not sky at full detail.
    fn compared_with(&self, full: &Self, sky: Rgb<u8>) -> String {
        let [area, full_area] = [self, full]
            .map(|it| scores::covered(&it.picture, sky).filter(|&it| it).count() as f64);
        let flip: f64 = scores::flip(&full.picture, &self.picture)
            .into_iter()
            .map(f64::from)
            .sum();
        format!(
            "{} | {:.1}% | {} | {} | {:.4} | {:.2} | {:.3}",
            self.triangles,
            100.0 * self.triangles as f64 / full.triangles as f64,
            self.batches,
            full.batches,
            flip / full_area,
            scores::blurred_difference(&full.picture, &self.picture) / full_area,
            area / full_area,
        )
    }
}
