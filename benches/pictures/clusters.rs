//! One large mesh from close by: its cut beside full detail, and beside that of meshoptimizer's `clod_build`.

use crate::{Arguments, scene::LIGHTING, scene_file::SceneFile, scores, studio::Studio};
use bevy::{
    camera::primitives::{Frustum, Sphere},
    diagnostic::DiagnosticsStore,
    mesh::Indices,
    prelude::*,
};
use bevy_progressive_mesh::{LodDiagnosticsPlugin, prelude::*};
use image::RgbImage;
use meshopt::{ClodBounds, ClodMesh, VertexDataAdapter};
use std::{path::Path, time::Duration};

/// Full detail, with the clusters out of view culled. At 0 the source would be drawn whole.
const NO_ERROR: f32 = 1e-6;
/// The peer's weights on normals, of which the best counts. The first is that of its own demo.
const NORMAL_WEIGHTS: [f32; 2] = [0.5, 2.0];
const PEER_CLUSTER_TRIANGLES: usize = 128;
/// The peer's threshold changes by this factor until it has passed our error, at most this many times.
const THRESHOLD_STEP: f32 = 1.5;
const MAX_THRESHOLD_STEPS: usize = 16;

pub fn run(file: &Path, arguments: &Arguments) -> Result {
    let scene = SceneFile::read(file)?;
    let [(name, transform)] = &scene.models[..] else {
        return Err("the scene must have one model".into());
    };
    let size = UVec2::new(arguments.height * 16 / 9, arguments.height);
    let mut studio = Studio::new(size, LIGHTING, arguments.save.clone());
    studio.settle_at(0.0);
    let sky = *studio.picture("sky")?.get_pixel(0, 0);
    let model = WorldAssetRoot(studio.load(&arguments.models.join(name))?);
    let ours = studio.world().spawn((model, *transform)).id();
    studio.settle_at(0.0);
    let world = studio.world();
    world.resource_mut::<LodSettings>().keep_unused_for = Duration::ZERO;
    let mut drawn = world.query::<(&Mesh3d, &MeshMaterial3d<StandardMaterial>, &GlobalTransform)>();
    let (mesh, material, place) = drawn.single(world)?;
    let mesh = world
        .resource::<Assets<Mesh>>()
        .get(mesh)
        .ok_or("no mesh")?;
    let mesh = mesh.clone().transformed_by(place.compute_transform());
    let (material, source_bytes) = (material.clone(), gpu_bytes(&mesh));
    let peers = NORMAL_WEIGHTS.map(|weight| Peer::new(&mesh, weight));
    println!(
        "| Camera | Pixel error | Triangles | Over 0 px | Over culled clusters | FLIP | Wrong patch, px | Over `clod_build` | Draws | GPU bytes over the source's |"
    );
    println!("|---|---|---|---|---|---|---|---|---|---|");
    for (index, pose) in scene.cameras.into_iter().enumerate() {
        let camera = studio.camera;
        studio.world().entity_mut(camera).insert(pose);
        studio.settle_at(0.0);
        let full = studio.picture(&format!("{index} full"))?;
        let [at_zero, culled] = [0.0, NO_ERROR].map(|pixels| -> usize {
            studio.settle_at(pixels);
            studio.headless.draws().iter().map(|it| it.triangles).sum()
        });
        let area = scores::covered(&full, sky).filter(|&it| it).count() as f32;
        let flip = |picture: &RgbImage| scores::flip(&full, picture).iter().sum::<f32>() / area;
        for &pixels in &arguments.pixels {
            studio.settle_at(pixels);
            let picture = studio.picture(&format!("{index} {pixels}"))?;
            let (draws, error) = (studio.headless.draws(), flip(&picture));
            let triangles: usize = draws.iter().map(|it| it.triangles).sum();
            let diagnostics = studio.world().resource::<DiagnosticsStore>();
            let bytes = diagnostics.get(&LodDiagnosticsPlugin::LEVEL_BYTES);
            let bytes = bytes.and_then(|it| it.value()).ok_or("no diagnostics")?;

            studio.world().entity_mut(ours).insert(Visibility::Hidden);
            let mut fewest = f32::INFINITY;
            for peer in peers.iter().filter(|_| !arguments.without_peer) {
                let draw = |threshold: f32| {
                    let indices = peer.cut(&mut studio, threshold)?;
                    let triangles = indices.len() as f32 / 3.0;
                    let cut = mesh.clone().with_inserted_indices(Indices::U32(indices));
                    let cut = (Mesh3d(studio.world().add_asset(cut)), material.clone());
                    let entity = studio.world().spawn(cut).id();
                    studio.settle_at(pixels);
                    let picture = studio.picture("peer")?;
                    studio.world().despawn(entity);
                    Ok((flip(&picture), triangles))
                };
                fewest = fewest.min(triangles_at_error(error, pixels, draw)?);
            }
            studio
                .world()
                .entity_mut(ours)
                .insert(Visibility::Inherited);
            println!(
                "| {index} | {pixels} | {triangles} | {:.1}% | {:.1}% | {error:.4} | {} | {:.2} | {} | {:.2} |",
                100.0 * triangles as f32 / at_zero as f32,
                100.0 * triangles as f32 / culled as f32,
                scores::largest_wrong_patch(&full, &picture),
                triangles as f32 / fewest,
                draws.len(),
                bytes / source_bytes as f64,
            );
        }
    }
    Ok(())
}

fn gpu_bytes(mesh: &Mesh) -> usize {
    mesh.get_vertex_buffer_size() + mesh.get_index_buffer_bytes().map_or(0, <[u8]>::len)
}

/// Interpolates between the two thresholds around `error`, or else gives the last that it has tried.
/// `draw` gives the error and the triangles of one.
fn triangles_at_error(
    error: f32,
    mut threshold: f32,
    mut draw: impl FnMut(f32) -> Result<(f32, f32)>,
) -> Result<f32> {
    let mut last = draw(threshold)?;
    let is_too_coarse = last.0 > error;
    for _ in 0..MAX_THRESHOLD_STEPS {
        threshold *= THRESHOLD_STEP.powi(if is_too_coarse { -1 } else { 1 });
        let next = draw(threshold)?;
        if (next.0 > error) != is_too_coarse {
            let along = (error - last.0) / (next.0 - last.0);
            return Ok(last.1 * (next.1 / last.1).powf(along));
        }
        last = next;
    }
    Ok(last.1)
}

struct PeerCluster {
    group: usize,
    maker: Option<usize>,
    bounds: ClodBounds,
    indices: Vec<u32>,
}

struct Peer {
    groups: Vec<ClodBounds>,
    clusters: Vec<PeerCluster>,
}

impl Peer {
    fn new(mesh: &Mesh, normal_weight: f32) -> Self {
        let values = |id| {
            mesh.attribute(id)
                .and_then(|it| it.as_float3())
                .unwrap_or_default()
        };
        let [positions, normals] = [Mesh::ATTRIBUTE_POSITION, Mesh::ATTRIBUTE_NORMAL].map(values);
        let stride = size_of::<[f32; 3]>();
        let vertices = VertexDataAdapter::new(bytemuck::cast_slice(positions), stride, 0);
        let vertices = vertices.expect("the positions are whole");
        let indices = mesh.indices().into_iter().flat_map(Indices::iter);
        let indices = Vec::from_iter(indices.map(|index| index as u32));
        let input = ClodMesh {
            vertex_attributes: normals.as_flattened(),
            vertex_attributes_stride: stride,
            attribute_weights: &[normal_weight; 3],
            ..ClodMesh::new(&indices, &vertices)
        };
        let (mut groups, mut clusters) = (Vec::new(), Vec::new());
        let config = meshopt::clod_default_config(PEER_CLUSTER_TRIANGLES);
        meshopt::clod_build(config, &input, |group, own| {
            clusters.extend(own.iter().map(|cluster| PeerCluster {
                group: groups.len(),
                maker: cluster.refined.try_into().ok(),
                bounds: cluster.bounds,
                indices: cluster.indices.to_vec(),
            }));
            groups.push(group.simplified);
            groups.len() as i32 - 1
        });
        Self { groups, clusters }
    }

    /// The indices of the clusters in view, by the rule that its documentation gives.
    fn cut(&self, studio: &mut Studio, pixels: f32) -> Result<Vec<u32>> {
        let world = studio.world();
        let mut cameras = world.query::<(&Camera, &Transform, &Frustum)>();
        let (camera, pose, frustum) = cameras.single(world)?;
        let height = camera.physical_viewport_size().ok_or("no viewport")?.y as f32;
        let focal_length = 0.5 * height * camera.clip_from_view().y_axis.y;
        let is_allowed = |group: usize| {
            let ClodBounds {
                center,
                radius,
                error,
            } = self.groups[group];
            let distance = pose.translation.distance(center.into()) - radius;
            error * focal_length <= pixels * distance.max(PerspectiveProjection::default().near)
        };
        let drawn = self.clusters.iter().filter(|cluster| {
            let sphere = Sphere {
                center: cluster.bounds.center.into(),
                radius: cluster.bounds.radius,
            };
            !is_allowed(cluster.group)
                && cluster.maker.is_none_or(is_allowed)
                && frustum.intersects_sphere(&sphere, false)
        });
        Ok(drawn.flat_map(|it| it.indices.iter().copied()).collect())
    }
}
