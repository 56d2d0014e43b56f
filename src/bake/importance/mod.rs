//! Turns the importance marks of the settings into a cost weight and a lock for each vertex.

mod sampler;

pub(crate) use sampler::TextureSampler;

use super::{
    failure::BakeError,
    settings::{Area, Channel, Mark},
};
use crate::{
    geometry::{Bounds, VertexId},
    mesh::{Encoding, Semantic, SourceMesh, WedgeId, WeldedMesh},
};
use glam::{Affine3A, Vec3};

/// A mark with `lock` locks the vertices at which its strength is at least this.
const MIN_LOCK_STRENGTH: f32 = 0.5;

/// The effect of all marks on one mesh. Both lists are by vertex, and empty if there are no marks.
#[derive(Default)]
pub(crate) struct Importance {
    /// Factors on the cost of collapses.
    weights: Vec<f32>,
    locks: Vec<bool>,
}

impl Importance {
    /// `mesh` is `source` welded, and not yet scaled.
    pub fn new(mesh: &WeldedMesh, source: &SourceMesh, marks: &[Mark]) -> Result<Self, BakeError> {
        if marks.is_empty() || mesh.triangles.is_empty() {
            return Ok(Self::default());
        }
        let mut weights = vec![1.0f32; mesh.positions.len()];
        let mut locks = vec![false; mesh.positions.len()];
        for mark in marks {
            for (vertex, strength) in strengths(mesh, source, &mark.area)?.into_iter().enumerate() {
                let weight = 1.0 + (mark.weight - 1.0) * strength;
                // Where marks overlap, the largest weight over 1 wins, or else the smallest.
                let max = weights[vertex].max(weight);
                weights[vertex] = if max > 1.0 {
                    max
                } else {
                    weights[vertex].min(weight)
                };
                locks[vertex] |= mark.lock && strength >= MIN_LOCK_STRENGTH;
            }
        }
        Ok(Self { weights, locks })
    }

    /// `weights` may be empty for all 1.
    pub fn from_vertices(mut weights: Vec<f32>, locks: Vec<bool>) -> Self {
        if weights.is_empty() && !locks.contains(&true) {
            return Self::default();
        }
        weights.resize(locks.len(), 1.0);
        Self { weights, locks }
    }

    /// That of a mesh of `count` vertices, each of which stands for those that have merged `into` it.
    pub fn merged(&self, count: usize, into: impl Fn(VertexId) -> Option<VertexId>) -> Self {
        let count = if self.is_uniform() { 0 } else { count };
        let (mut weights, mut locks) = (vec![0.0f32; count], vec![false; count]);
        for vertex in (0..self.weights.len()).map(VertexId::new) {
            if let Some(merged) = into(vertex) {
                weights[merged] = weights[merged].max(self.weights[vertex]);
                locks[merged] |= self.locks[vertex];
            }
        }
        Self { weights, locks }
    }

    /// Whether there are no marks, so that every weight is 1.
    pub fn is_uniform(&self) -> bool {
        self.weights.is_empty()
    }

    /// Whether each vertex is locked. Empty if there are no marks.
    pub fn locks(&self) -> &[bool] {
        &self.locks
    }

    /// The largest weight among some vertices.
    #[inline]
    pub fn max_weight(&self, vertices: impl IntoIterator<Item = VertexId>) -> f32 {
        if self.is_uniform() {
            return 1.0;
        }
        let weights = vertices.into_iter().map(|vertex| self.weights[vertex]);
        weights.reduce(f32::max).unwrap_or(1.0)
    }
}

/// How strongly `area` marks each vertex, from 0 to 1.
fn strengths(mesh: &WeldedMesh, source: &SourceMesh, area: &Area) -> Result<Vec<f32>, BakeError> {
    match *area {
        Area::Sphere { .. } | Area::Box { .. } => {
            let mut strengths = vec![0.0; mesh.positions.len()];
            for vertex in positions_inside(area, &mesh.positions, source.instance_transforms()) {
                strengths[vertex] = 1.0;
            }
            Ok(strengths)
        }
        Area::Attribute { ref name, channel } => attribute_strengths(mesh, source, name, channel),
        Area::Mask {
            ref path,
            channel,
            flip_v,
        } => {
            let mask = TextureSampler::from_path(mesh, source, path, flip_v)?;
            Ok(mask_strengths(mesh, &mask, channel))
        }
    }
}

/// The index of each position that lies in a sphere or a box, once for each of the instance
/// `transforms` that puts it there.
pub(crate) fn positions_inside(
    volume: &Area,
    positions: &[Vec3],
    transforms: &[Affine3A],
) -> impl Iterator<Item = usize> {
    let bounds = Bounds::around(positions.iter().copied());
    // Skips the instances that are further away than the diagonal of their transformed box.
    let nearby = transforms.iter().filter(move |transform| {
        let extent = (transform.matrix3.abs() * (bounds.max - bounds.min)).as_dvec3();
        distance_to(volume, transform.transform_point3(bounds.center())) <= extent.length()
    });
    nearby.flat_map(move |transform| {
        (0..positions.len()).filter(move |&index| {
            distance_to(volume, transform.transform_point3(positions[index])) <= 0.0
        })
    })
}

/// At most 0 inside a sphere or a box, and infinite for any other area.
fn distance_to(volume: &Area, point: Vec3) -> f64 {
    let distance = |other: Vec3| point.as_dvec3().distance(other.as_dvec3());
    match *volume {
        Area::Sphere { center, radius } => distance(center.into()) - f64::from(radius),
        Area::Box { min, max } => distance(point.max(min.into()).min(max.into())),
        Area::Attribute { .. } | Area::Mask { .. } => f64::INFINITY,
    }
}

/// Ignores case and leading underscores, since exporters change the one and add the other.
fn has_name(semantic: &Semantic, name: &str) -> bool {
    let matches = |own: &str| {
        own.trim_start_matches('_')
            .eq_ignore_ascii_case(name.trim_start_matches('_'))
    };
    match semantic {
        Semantic::Custom(own) => matches(own),
        Semantic::Color(set) => matches(&format!("COLOR_{set}")),
        _ => false,
    }
}

fn attribute_strengths(
    mesh: &WeldedMesh,
    source: &SourceMesh,
    name: &str,
    channel: Channel,
) -> Result<Vec<f32>, BakeError> {
    if !source.file_has(|semantic| has_name(semantic, name)) {
        return Err(BakeError::MissingAttribute(name.to_owned()));
    }
    // For each part that has the attribute: where the channel is in a row, and its encoding.
    let mut channels = Vec::new();
    for layout in &mesh.layouts {
        let found = layout
            .ranges()
            .find(|(column, _)| has_name(&column.semantic, name));
        channels.push(match found {
            Some((column, _)) if column.width <= channel as usize => {
                let name = name.to_owned();
                return Err(BakeError::MissingChannel { name, channel });
            }
            Some((column, range)) => Some((range.start + channel as usize, column.encoding)),
            None => None,
        });
    }
    let mut strengths = vec![0.0f32; mesh.positions.len()];
    for (index, wedge) in mesh.wedges.iter().enumerate() {
        if let Some((offset, encoding)) = channels[wedge.part] {
            let value = match (mesh.row(WedgeId::new(index))[offset], encoding) {
                (bits, Encoding::U32) => bits.to_bits() as f32,
                (value, _) => value,
            };
            if value.is_finite() {
                strengths[wedge.vertex] = strengths[wedge.vertex].max(value);
            }
        }
    }
    // Values over 1, such as unnormalized bytes, are scaled by the largest.
    let max = strengths.iter().copied().fold(1.0, f32::max);
    Ok(strengths.into_iter().map(|value| value / max).collect())
}

fn mask_strengths(mesh: &WeldedMesh, mask: &TextureSampler, channel: Channel) -> Vec<f32> {
    let mut strengths = vec![0.0f32; mesh.positions.len()];
    for triangle in mesh.triangle_ids() {
        // The color of a transparent texel was never painted, so it is weighted by alpha.
        let strength_at = |barycentric| match (mask.sample(triangle, barycentric), channel) {
            (None, _) => 0.0,
            (Some(texel), Channel::Alpha) => texel.w,
            (Some(texel), _) => texel[channel as usize] * texel.w,
        };
        // A brush stroke may pass between the vertices, so the centroid is sampled too.
        let at_centroid = strength_at(Vec3::splat(1.0 / 3.0));
        for (vertex, corner) in mesh.vertices_of(triangle).into_iter().zip(Vec3::AXES) {
            strengths[vertex] = strengths[vertex].max(at_centroid).max(strength_at(corner));
        }
    }
    strengths
}
