//! The other meshes of a file that lie against a mesh. A bake keeps clear of them, so that a label in
//! one mesh stays on the barrel in another.

use super::{Digest, Instance, MeshId, Part, SourceMesh};
use crate::geometry::{Bounds, Bvh, Corners, Ray, area_normal};
use glam::{Affine3A, Vec3, Vec3A};
use std::{
    fmt,
    sync::{Arc, OnceLock},
};

/// A mesh is looked at in this many of its instances, and keeps this many neighbors from all of them.
const MAX_INSTANCES: usize = 4;
const MAX_NEIGHBORS: usize = 8;
/// The nearest neighbors are chosen from at most this many, so that a pile of meshes takes linear time.
const MAX_CANDIDATES: usize = 256;
/// Two instances are neighbors if their boxes touch, when grown by this fraction of their diagonals.
const MARGIN: f32 = 0.02;

/// What can be told of a part's color without its texture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Paint {
    /// Linear RGB.
    pub color: Vec3A,
    /// Whether a texture or vertex colors may vary it.
    pub is_varied: bool,
    /// Whether it hides what is behind its back faces.
    pub is_solid: bool,
}

impl Paint {
    pub fn of(part: &Part) -> Self {
        let has = |semantic| part.attribute(&semantic).is_some();
        let color = Vec3A::from_slice(&part.material.base_color);
        Self {
            // `max` also replaces a NaN.
            color: color.max(Vec3A::ZERO).min(Vec3A::ONE),
            is_varied: has(super::Semantic::Color(0))
                || (has(super::Semantic::Uv(0)) && !part.untextured),
            is_solid: !part.material.cut_out && !part.material.double_sided,
        }
    }
}

/// The triangles of a mesh, which all its neighbors share.
struct Surface {
    triangles: Vec<[Vec3; 3]>,
    /// For each part, where its triangles end.
    parts: Vec<(usize, Paint)>,
    /// Built by the first ray.
    bvh: OnceLock<Bvh>,
    /// Of the triangles and the parts, once it has been asked for.
    hash: OnceLock<blake3::Hash>,
}

/// One instance of another mesh, as seen from the mesh that is baked.
#[derive(Clone)]
pub(crate) struct Neighbor {
    surface: Arc<Surface>,
    /// From the baked mesh's space to the neighbor's.
    from_mesh: Affine3A,
}

impl Neighbor {
    /// Where a ray in the baked mesh's space first meets a face that points as `normal` does.
    /// `normal` is the ray's direction or its opposite. Hits nearer than `min_length` do not count.
    pub fn first_hit(&self, ray: Ray, normal: Vec3A, min_length: f32) -> Option<(f32, Paint)> {
        let Surface {
            triangles,
            parts,
            bvh,
            ..
        } = &*self.surface;
        let corners = |index: usize| -> Corners { triangles[index].map(Vec3A::from) };
        let ray = Ray {
            origin: self.from_mesh.transform_point3a(ray.origin),
            direction: self.from_mesh.transform_vector3a(ray.direction),
            ..ray
        };
        let normal = self.from_mesh.transform_vector3a(normal);
        let bvh = bvh.get_or_init(|| Bvh::new((0..triangles.len()).map(corners)));
        let (index, length) = bvh.first_hit(ray, |index| {
            let length = ray.hit(corners(index));
            let counts = length > min_length && area_normal(corners(index)).dot(normal) > 0.0;
            if counts { length } else { f32::INFINITY }
        })?;
        let (_, paint) = parts[parts.partition_point(|&(end, _)| end <= index)];
        Some((length, paint))
    }

    pub(super) fn add_to(&self, digest: &mut Digest) {
        let Self { surface, from_mesh } = self;
        let Surface {
            triangles,
            parts,
            hash,
            bvh: _,
        } = &**surface;
        let hash = hash.get_or_init(|| Digest::default().values(triangles).fields(parts).finish());
        digest.fields(hash).transforms(&[*from_mesh]);
    }
}

impl PartialEq for Neighbor {
    fn eq(&self, other: &Self) -> bool {
        let (own, theirs) = (&self.surface, &other.surface);
        self.from_mesh == other.from_mesh
            && own.parts == theirs.parts
            && own.triangles == theirs.triangles
    }
}

impl fmt::Debug for Neighbor {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("Neighbor").finish_non_exhaustive()
    }
}

impl Surface {
    fn new(mesh: &SourceMesh) -> Self {
        let parts = mesh.parts.iter().scan(0, |end, part| {
            *end += part.triangles.len();
            Some((*end, Paint::of(part)))
        });
        Self {
            triangles: mesh.corners().collect(),
            parts: parts.collect(),
            bvh: OnceLock::new(),
            hash: OnceLock::new(),
        }
    }
}

/// The neighbors of each of a file's `meshes`, which must be valid. One that cannot be read is `None`.
pub(crate) fn find_neighbors(
    meshes: impl Iterator<Item = Option<impl std::borrow::Borrow<SourceMesh>>>,
    instances: &[Instance],
) -> Vec<Vec<Neighbor>> {
    let surfaces: Vec<Option<(Arc<Surface>, Bounds)>> = meshes
        .map(|mesh| {
            let surface = Surface::new(mesh?.borrow());
            let bounds = Bounds::around(surface.triangles.as_flattened().iter().copied());
            (!surface.triangles.is_empty()).then(|| (Arc::new(surface), bounds))
        })
        .collect();
    let placed: Vec<(&Instance, &Arc<Surface>, Bounds)> = instances
        .iter()
        .filter_map(|instance| {
            let (surface, bounds) = surfaces.get(instance.mesh.index())?.as_ref()?;
            Some((instance, surface, in_world(*bounds, instance.transform)?))
        })
        .collect();
    let bvh = Bvh::from_bounds(placed.iter().map(|&(.., bounds)| bounds));

    let mut all = vec![Vec::new(); surfaces.len()];
    let mut instances_seen = vec![0; surfaces.len()];
    for &(own, _, bounds) in &placed {
        let mesh: MeshId = own.mesh;
        instances_seen[mesh] += 1;
        if instances_seen[mesh] > MAX_INSTANCES || all[mesh].len() == MAX_NEIGHBORS {
            continue;
        }
        let (mut candidates, mut visited) = (Vec::new(), 0);
        let reach = 0.5 * bounds.diagonal();
        bvh.nearest(bounds.center().into(), reach * reach, |index| {
            let (other, _, other_bounds) = placed[index];
            if other.mesh != mesh && other_bounds.intersects(&bounds) {
                candidates.push((other_bounds.center().distance(bounds.center()), index));
            }
            visited += 1;
            if visited < MAX_CANDIDATES {
                f32::INFINITY
            } else {
                0.0
            }
        });
        candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
        let found = candidates.into_iter().map(|(_, index)| Neighbor {
            surface: placed[index].1.clone(),
            from_mesh: placed[index].0.transform.inverse() * own.transform,
        });
        let room = MAX_NEIGHBORS - all[mesh].len();
        all[mesh].extend(found.filter(|it| it.from_mesh.is_finite()).take(room));
    }
    all
}

/// The box around an instance, with its [`MARGIN`]. `None` if it is too large to compute with.
fn in_world(bounds: Bounds, transform: Affine3A) -> Option<Bounds> {
    let corners = bounds.corners().map(|it| transform.transform_point3a(it));
    let is_usable = corners.iter().all(|corner| corner.length() < 1e15);
    let bounds = Bounds::enclosing(corners);
    let margin = MARGIN * bounds.diagonal();
    is_usable.then(|| Bounds {
        min: bounds.min - margin,
        max: bounds.max + margin,
    })
}
