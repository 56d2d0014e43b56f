//! From the marks in the settings to a weight and a lock for each vertex.

mod painting;

pub(crate) use painting::Painting;

use super::{
    failure::BakeError,
    settings::{Area, Channel, Mark},
};
use crate::{
    geometry::VertexId,
    mesh::{Encoding, Semantic, SourceMesh, WedgeId, WeldedMesh},
};
use glam::Vec3;

/// A vertex that is at least this much marked is locked.
const LOCKED_FROM: f32 = 0.5;

/// Both lists are by vertex, and empty if there are no marks.
#[derive(Default)]
pub(crate) struct Importance {
    weights: Vec<f32>,
    locks: Vec<bool>,
}

impl Importance {
    /// `mesh` is `source` welded, in its own units.
    pub fn new(mesh: &WeldedMesh, source: &SourceMesh, marks: &[Mark]) -> Result<Self, BakeError> {
        if marks.is_empty() || mesh.triangles.is_empty() {
            return Ok(Self::default());
        }
        let mut weights = vec![1.0f32; mesh.positions.len()];
        let mut locks = vec![false; mesh.positions.len()];
        for mark in marks {
            for (vertex, strength) in strengths(mesh, source, &mark.area)?.into_iter().enumerate() {
                let weight = 1.0 + (mark.weight - 1.0) * strength;
                let (low, high) = (weights[vertex].min(weight), weights[vertex].max(weight));
                weights[vertex] = if high > 1.0 { high } else { low };
                locks[vertex] |= mark.lock && strength >= LOCKED_FROM;
            }
        }
        Ok(Self { weights, locks })
    }

    pub fn is_uniform(&self) -> bool {
        self.weights.is_empty()
    }

    pub fn locks(&self) -> &[bool] {
        &self.locks
    }

    /// The largest weight among some vertices.
    #[inline]
    pub fn of(&self, vertices: impl IntoIterator<Item = VertexId>) -> f32 {
        if self.is_uniform() {
            return 1.0;
        }
        let weights = vertices.into_iter().map(|vertex| self.weights[vertex]);
        weights.reduce(f32::max).unwrap_or(1.0)
    }

    /// A merged vertex stands for the surface of both ends.
    pub fn merge(&mut self, ends: [VertexId; 2]) {
        if !self.is_uniform() {
            self.weights[ends[0]] = self.of(ends);
        }
    }
}

/// How much each vertex is in an area, from 0 to 1.
fn strengths(mesh: &WeldedMesh, source: &SourceMesh, area: &Area) -> Result<Vec<f32>, BakeError> {
    match *area {
        Area::Sphere { .. } | Area::Box { .. } => {
            let mut strengths = vec![0.0; mesh.positions.len()];
            let held = area.held(&mesh.positions, source.placements());
            held.for_each(|vertex| strengths[vertex] = 1.0);
            Ok(strengths)
        }
        Area::Attribute { ref name, channel } => from_attribute(mesh, source, name, channel),
        Area::Mask {
            ref path,
            channel,
            flip_v,
        } => Ok(from_mask(
            mesh,
            &Painting::named(mesh, source, path, flip_v)?,
            channel,
        )),
    }
}

/// Exporters add the underscore, and change the case.
fn is_named(semantic: &Semantic, name: &str) -> bool {
    let is = |own: &str| {
        (own.trim_start_matches('_')).eq_ignore_ascii_case(name.trim_start_matches('_'))
    };
    match semantic {
        Semantic::Custom(own) => is(own),
        Semantic::Color(set) => is(&format!("COLOR_{set}")),
        _ => false,
    }
}

fn from_attribute(
    mesh: &WeldedMesh,
    source: &SourceMesh,
    name: &str,
    channel: Channel,
) -> Result<Vec<f32>, BakeError> {
    if !source.file_has(|semantic| is_named(semantic, name)) {
        return Err(BakeError::MissingAttribute(name.to_owned()));
    }
    let mut columns = Vec::new();
    for layout in &mesh.layouts {
        let found = (layout.ranges()).find(|(column, _)| is_named(&column.semantic, name));
        columns.push(match found {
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
        if let Some((column, encoding)) = columns[wedge.part] {
            let value = match (mesh.row(WedgeId::new(index))[column], encoding) {
                (bits, Encoding::U32) => bits.to_bits() as f32,
                (value, _) => value,
            };
            if value.is_finite() {
                strengths[wedge.vertex] = strengths[wedge.vertex].max(value);
            }
        }
    }
    // Whole numbers, such as bytes, have their own range.
    let most = strengths.iter().copied().fold(1.0, f32::max);
    Ok(strengths.into_iter().map(|value| value / most).collect())
}

fn from_mask(mesh: &WeldedMesh, mask: &Painting, channel: Channel) -> Vec<f32> {
    let mut strengths = vec![0.0f32; mesh.positions.len()];
    for triangle in mesh.triangle_ids() {
        // What a transparent pixel holds was never painted.
        let at = |weights| match (mask.at(triangle, weights), channel) {
            (None, _) => 0.0,
            (Some(pixel), Channel::Alpha) => pixel.w,
            (Some(pixel), _) => pixel[channel as usize] * pixel.w,
        };
        // A stroke may pass between the vertices.
        let middle = at(Vec3::splat(1.0 / 3.0));
        for (vertex, corner) in mesh.vertices_of(triangle).into_iter().zip(Vec3::AXES) {
            strengths[vertex] = strengths[vertex].max(middle).max(at(corner));
        }
    }
    strengths
}
