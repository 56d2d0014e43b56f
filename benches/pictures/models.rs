//! Single models: copies of many sizes in one picture, with our levels and with meshoptimizer's.

use crate::{
    Arguments,
    peer::{self, Recipe},
    plot, scores,
    studio::{Lighting, Studio},
};
use bevy::{camera::primitives::MeshAabb, platform::collections::HashMap, prelude::*};
use bevy_progressive_mesh::mesh::Bounds;
use image::RgbImage;
use std::path::Path;

const SIZE: UVec2 = UVec2::new(1280, 720);
const COPIES: usize = 16;
/// The diagonals of the first copy and of the last, in pixels.
const DIAGONALS: [f32; 2] = [300.0, 24.0];
const COLUMNS: [f32; 4] = [175.0, 485.0, 795.0, 1105.0];
const ROWS: [f32; 4] = [155.0, 400.0, 550.0, 660.0];
const DEPTH: f32 = 10.0;
/// The thresholds on the error that meshoptimizer reports, in pixels.
const PEER_PIXELS: [f32; 5] = [4.0, 2.0, 1.0, 0.5, 0.25];
/// On a logarithmic axis this stands for no error.
const MIN_FLIP: f64 = 1e-4;
const LIGHTING: Lighting = Lighting {
    sky: Color::srgb(0.45, 0.55, 0.7),
    ambient: 400.0,
    illuminance: 5000.0,
    toward_sun: Vec3::new(1.0, 2.0, 1.6),
};

/// One picture. Each copy counts alike in both figures.
#[derive(Clone, Copy)]
struct Point {
    pixels: f32,
    /// The geometric mean.
    triangles: f64,
    /// The mean, over the pixels that the copy covers.
    flip: f64,
}

/// The copies of one model, in a studio.
struct Sheet<'a> {
    studio: &'a mut Studio,
    name: String,
    roots: Vec<Entity>,
    full_detail: RgbImage,
}

pub fn run(arguments: &Arguments) -> Result {
    let mut studio = Studio::new(SIZE, LIGHTING, arguments.save.clone());
    let shell = [Path::new(env!("CARGO_MANIFEST_DIR")).join("assets/shell.glb")];
    let files = if arguments.files.is_empty() {
        &shell[..]
    } else {
        &arguments.files
    };
    println!(
        "| Model | Triangles | FLIP | Over the best recipe's, at that FLIP | Over the cheapest recipe's, at 1 px |"
    );
    println!("|---|---|---|---|---|");
    let (mut panels, mut ratios) = (Vec::new(), Vec::new());
    for file in files {
        let mut sheet = Sheet::new(&mut studio, file)?;
        let source = Point {
            pixels: 0.0,
            triangles: sheet.triangles(),
            flip: 0.0,
        };
        let ours = arguments.pixels.iter().map(|&pixels| {
            sheet.studio.settle_at(pixels);
            sheet.measure("ours", pixels)
        });
        let mut curves = vec![ours.collect::<Result<Vec<_>>>()?];
        let ours = curves[0][0];
        print!(
            "| {} | {:.0} | {:.4} |",
            sheet.name, ours.triangles, ours.flip
        );
        if !arguments.without_peer {
            curves.extend(sheet.peer_curves()?);
            let at_equal_flip = curves[1..]
                .iter()
                .map(|curve| triangles_at(curve, source, ours.flip));
            let at_one_pixel = curves[1..].iter().flatten().filter(|it| it.pixels == 1.0);
            let least = [
                at_equal_flip.fold(f64::MAX, f64::min),
                at_one_pixel.map(|it| it.triangles).fold(f64::MAX, f64::min),
            ];
            let [equal, cheapest] = least.map(|triangles| ours.triangles / triangles);
            print!(" {equal:.2} | {cheapest:.2} |");
            ratios.push([equal, cheapest]);
        }
        println!();
        let to_line = |mut curve: Vec<Point>| {
            curve.sort_by(|a, b| a.pixels.total_cmp(&b.pixels));
            curve
                .iter()
                .map(|point| [point.triangles, point.flip])
                .collect()
        };
        panels.push(plot::Panel {
            title: sheet.name,
            curves: curves.into_iter().map(to_line).collect(),
        });
        for root in sheet.roots {
            studio.world().despawn(root);
        }
    }
    if !ratios.is_empty() {
        let [equal, cheapest] =
            [0, 1].map(|column| geometric_mean(ratios.iter().map(|it| it[column])));
        println!("| Geometric mean | | | {equal:.2} | {cheapest:.2} |");
    }
    if let Some(path) = &arguments.plot {
        let legend: Vec<_> = ["This plugin"]
            .into_iter()
            .chain(Recipe::ALL.map(|(_, name)| name))
            .collect();
        std::fs::write(path, plot::svg(&legend, "FLIP", &panels)?)?;
    }
    Ok(())
}

impl<'a> Sheet<'a> {
    fn new(studio: &'a mut Studio, file: &Path) -> Result<Self> {
        let scene = studio.load(file)?;
        let spawn = |_| studio.world().spawn(WorldAssetRoot(scene.clone())).id();
        let roots: Vec<_> = (0..COPIES).map(spawn).collect();
        studio.settle_at(0.0);
        let world = studio.world();
        let corners = meshes_under(world, roots[0])
            .into_iter()
            .filter_map(|it| world_box(world, it));
        let bounds = Bounds::around(corners.flatten());
        for (copy, &root) in roots.iter().enumerate() {
            let (pixel, diagonal) = cell(copy);
            let offset = (pixel - SIZE.as_vec2() / 2.0) / focal_length();
            let mut transform = Transform {
                rotation: Quat::from_rotation_x(0.25) * Quat::from_rotation_y(2.4 * copy as f32),
                scale: Vec3::splat(diagonal / focal_length() * DEPTH / bounds.diagonal()),
                ..default()
            };
            transform.translation =
                Vec3::new(offset.x, -offset.y, -1.0) * DEPTH - transform * bounds.center();
            world.entity_mut(root).insert(transform);
        }
        studio.settle_at(0.0);
        let name = file
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let full_detail = studio.picture(&format!("{name} full"))?;
        Ok(Self {
            studio,
            name,
            roots,
            full_detail,
        })
    }

    fn triangles(&mut self) -> f64 {
        let world = self.studio.world();
        geometric_mean(self.roots.iter().map(|&root| {
            let drawn = meshes_under(world, root)
                .into_iter()
                .filter_map(|it| Studio::drawn(world, it));
            drawn.map(|(_, triangles)| triangles).sum::<usize>().max(1) as f64
        }))
    }

    fn measure(&mut self, method: &str, pixels: f32) -> Result<Point> {
        let picture = self
            .studio
            .picture(&format!("{} {method} {pixels}", self.name))?;
        let errors = scores::flip(&self.full_detail, &picture);
        let covered = scores::covered(&self.full_detail, *self.full_detail.get_pixel(0, 0));
        let cells: [_; COPIES] = std::array::from_fn(cell);
        let mut sums = [(0.0, 0.0f64); COPIES];
        for ((index, error), is_covered) in (0..).zip(errors).zip(covered) {
            if error > 0.0 || is_covered {
                let pixel = UVec2::new(index % SIZE.x, index / SIZE.x).as_vec2();
                let gap = |copy: usize| pixel.distance(cells[copy].0) - cells[copy].1 / 2.0;
                let nearest = (0..COPIES)
                    .min_by(|&a, &b| gap(a).total_cmp(&gap(b)))
                    .unwrap_or(0);
                sums[nearest].0 += f64::from(error);
                sums[nearest].1 += f64::from(is_covered);
            }
        }
        let flip = sums
            .iter()
            .map(|(error, area)| error / area.max(1.0))
            .sum::<f64>()
            / COPIES as f64;
        Ok(Point {
            pixels,
            triangles: self.triangles(),
            flip,
        })
    }

    /// One for each recipe. A level is chosen by its distance from the camera, as a game would.
    fn peer_curves(&mut self) -> Result<Vec<Vec<Point>>> {
        self.studio.settle_at(0.0);
        let world = self.studio.world();
        let entities = self
            .roots
            .iter()
            .flat_map(|&root| meshes_under(world, root));
        let describe = |entity: Entity| {
            let [min, max] = world_box(world, entity)?;
            let scale = world
                .get::<GlobalTransform>(entity)?
                .scale()
                .abs()
                .max_element();
            let pixels_per_unit = scale * focal_length() / Vec3::ZERO.clamp(min, max).length();
            Some((
                entity,
                world.get::<Mesh3d>(entity)?.0.clone(),
                pixels_per_unit,
            ))
        };
        let parts: Vec<_> = entities.filter_map(describe).collect();
        let mut curves = Vec::new();
        for (recipe, name) in Recipe::ALL {
            let mut meshes = self.studio.world().resource_mut::<Assets<Mesh>>();
            let mut chains: HashMap<AssetId<Mesh>, Vec<(Handle<Mesh>, f32)>> = HashMap::new();
            for (_, source, _) in &parts {
                if !chains.contains_key(&source.id()) {
                    let levels = peer::levels(meshes.get(source).ok_or("a mesh is gone")?, recipe)?;
                    let added = levels
                        .into_iter()
                        .map(|(mesh, error)| (meshes.add(mesh), error));
                    chains.insert(source.id(), added.collect());
                }
            }
            let points = PEER_PIXELS.into_iter().map(|pixels| {
                for (entity, source, pixels_per_unit) in &parts {
                    let chain = &chains[&source.id()];
                    let within =
                        chain.partition_point(|(_, error)| error * pixels_per_unit <= pixels);
                    let mesh = Mesh3d(chain[within.max(1) - 1].0.clone());
                    self.studio.world().entity_mut(*entity).insert(mesh);
                }
                self.studio.settle_at(0.0);
                self.measure(name, pixels)
            });
            curves.push(points.collect::<Result<_>>()?);
        }
        Ok(curves)
    }
}

/// The center of a copy and its diagonal, in pixels.
fn cell(copy: usize) -> (Vec2, f32) {
    let (row, [largest, smallest]) = (copy / COLUMNS.len(), DIAGONALS);
    let diagonal = largest * (smallest / largest).powf(copy as f32 / (COPIES - 1) as f32);
    (
        Vec2::new(COLUMNS[(copy + row) % COLUMNS.len()], ROWS[row]),
        diagonal,
    )
}

fn focal_length() -> f32 {
    0.5 * SIZE.y as f32 / (0.5 * PerspectiveProjection::default().fov).tan()
}

fn meshes_under(world: &World, root: Entity) -> Vec<Entity> {
    let children = world.get::<Children>(root).into_iter().flatten();
    let below = children.flat_map(|&child| meshes_under(world, child));
    world
        .get::<Mesh3d>(root)
        .map(|_| root)
        .into_iter()
        .chain(below)
        .collect()
}

/// The least and the greatest corner of a box around an entity's mesh.
fn world_box(world: &World, entity: Entity) -> Option<[Vec3; 2]> {
    let aabb = world
        .resource::<Assets<Mesh>>()
        .get(world.get::<Mesh3d>(entity)?)?
        .compute_aabb()?;
    let transform = world.get::<GlobalTransform>(entity)?.affine();
    let (center, half) = (
        transform.transform_point3a(aabb.center),
        transform.matrix3.abs() * aabb.half_extents,
    );
    Some([center - half, center + half].map(Vec3::from))
}

/// Interpolates on logarithmic axes. Toward no error the curve leads to `source`, and past its other end it stays.
fn triangles_at(curve: &[Point], source: Point, flip: f64) -> f64 {
    let to_logs = |point: &Point| [point.flip.max(MIN_FLIP).ln(), point.triangles.ln()];
    let mut points: Vec<_> = curve.iter().chain([&source]).map(to_logs).collect();
    points.sort_by(|a, b| a[0].total_cmp(&b[0]).then(b[1].total_cmp(&a[1])));
    let wanted = flip.max(MIN_FLIP).ln();
    let after = points.partition_point(|point| point[0] <= wanted);
    let [from, start] = points[after - 1];
    let interpolated = points
        .get(after)
        .map(|[to, end]| start + (end - start) * (wanted - from) / (to - from));
    interpolated.unwrap_or(start).exp()
}

fn geometric_mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    (values.map(f64::ln).sum::<f64>() / count).exp()
}
