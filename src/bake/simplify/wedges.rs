//! Wedge merges: what becomes of the attributes of two vertices when the vertices merge.
//!
//! A wedge is the set of a vertex's corners that have equal attributes, so a vertex on a seam has
//! several. Two wedges that a removed face joins merge. Any other wedge stays a wedge of the merged
//! vertex, with its attributes extrapolated to the new position. So a collapse can cross any seam.

use super::{
    one_ring::{OneRing, SurvivingFace},
    state::SimplifyState,
    working_mesh::WorkingMesh,
};
use crate::{
    geometry::VertexId,
    mesh::{Influences, PartLayout, Semantic, WedgeId},
};
use glam::{Vec2, Vec3, Vec3A, Vec4};
use smallvec::SmallVec;

/// How many wedges of a merged vertex can have their attributes adjusted by the method.
pub(super) const FITTED_WEDGES: usize = 3;

/// Where a method puts the merged vertex, and how it adjusts its attributes.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct VertexPlacement {
    pub position: Vec3A,
    /// Each is added to what one of the first [`WedgeMerger::wedges`] would have at `position`.
    pub uv_shifts: [Vec2; FITTED_WEDGES],
    pub normal_shifts: [Vec3; FITTED_WEDGES],
    pub color_shifts: [Vec4; FITTED_WEDGES],
}

impl VertexPlacement {
    /// Applies the shift, if there is one for this attribute of this wedge.
    fn adjust(&self, wedge: usize, semantic: &Semantic, value: &mut [f32]) {
        match semantic {
            _ if wedge >= FITTED_WEDGES => {}
            Semantic::Uv(0) => {
                (Vec2::from_slice(value) + self.uv_shifts[wedge]).write_to_slice(value)
            }
            Semantic::Normal if self.normal_shifts[wedge] != Vec3::ZERO => {
                let normal = Vec3::from_slice(value);
                (normal + self.normal_shifts[wedge])
                    .normalize_or(normal)
                    .write_to_slice(value);
            }
            Semantic::Color(0) => {
                for (value, shift) in value.iter_mut().zip(self.color_shifts[wedge].to_array()) {
                    *value += shift;
                }
            }
            _ => {}
        }
    }
}

impl From<Vec3A> for VertexPlacement {
    fn from(position: Vec3A) -> Self {
        Self {
            position,
            ..Self::default()
        }
    }
}

/// A wedge of the merged vertex.
#[derive(Clone, Copy)]
pub(super) struct MergedWedge {
    pub wedge: WedgeId,
    /// The end of the edge that `wedge` comes from. It is 0 if there is a partner.
    pub end: usize,
    /// The wedge of the other end that merges into it.
    pub partner: Option<WedgeId>,
    /// Whether any surviving face uses it.
    pub in_use: bool,
}

/// The wedges that removed faces join: one of each end, and each in at most one pair.
pub(super) fn paired_wedges(
    mesh: &WorkingMesh,
    ends: [VertexId; 2],
) -> SmallVec<[[WedgeId; 2]; 2]> {
    let mut pairs: SmallVec<[[WedgeId; 2]; 2]> = SmallVec::new();
    let fans = ends.map(|vertex| mesh.fan(vertex));
    let smaller_fan = if fans[0].len() <= fans[1].len() {
        fans[0]
    } else {
        fans[1]
    };
    for &triangle in smaller_fan {
        if let [Some(a), Some(b)] = ends.map(|vertex| mesh.wedge_at(triangle, vertex))
            && pairs.iter().all(|pair| pair[0] != a && pair[1] != b)
        {
            pairs.push([a, b]);
        }
    }
    pairs
}

/// Works out the wedges of a merged vertex. Reused from one edge to the next.
#[derive(Default)]
pub(super) struct WedgeMerger {
    pub wedges: Vec<MergedWedge>,
    /// For each surviving face, the index of its wedge in `wedges`.
    pub face_wedges: Vec<usize>,
    /// The attributes of each of `wedges`: a row of `stride` values.
    rows: Vec<f32>,
    stride: usize,
}

impl WedgeMerger {
    /// Decides which wedges merge. Of each pair, that of the ring's first end keeps its id.
    pub fn pair_up(&mut self, state: &SimplifyState, ring: &OneRing) {
        self.wedges.clear();
        self.face_wedges.clear();
        for [wedge, partner] in paired_wedges(&state.mesh, ring.ends) {
            self.wedges.push(MergedWedge {
                wedge,
                end: 0,
                partner: Some(partner),
                in_use: false,
            });
        }
        for face in &ring.surviving {
            let index = self.find_or_add(state, ring, face);
            self.wedges[index].in_use = true;
            self.face_wedges.push(index);
        }
    }

    /// The index in `wedges` that a surviving face's wedge ends up as.
    #[inline]
    fn find_or_add(
        &mut self,
        state: &SimplifyState,
        ring: &OneRing,
        face: &SurvivingFace,
    ) -> usize {
        let has_wedge =
            |merged: &MergedWedge| merged.wedge == face.wedge || merged.partner == Some(face.wedge);
        if let Some(index) = self.wedges.iter().position(has_wedge) {
            return index;
        }
        // On a virtual edge no triangle joins two wedges, so they merge if they are equal.
        if ring.removed.is_empty() && face.end == 1 {
            let (mesh, source) = (&state.mesh, state.reference.mesh);
            let is_equal = |merged: &MergedWedge| {
                merged.end == 0
                    && merged.partner.is_none()
                    && source.wedges[merged.wedge].part == source.wedges[face.wedge].part
                    && mesh.row(merged.wedge) == mesh.row(face.wedge)
            };
            if let Some(index) = self.wedges.iter().position(is_equal) {
                self.wedges[index].partner = Some(face.wedge);
                return index;
            }
        }
        self.wedges.push(MergedWedge {
            wedge: face.wedge,
            end: face.end,
            partner: None,
            in_use: true,
        });
        self.wedges.len() - 1
    }

    /// The new attributes of an entry of `wedges`, after [`Self::compute_rows`].
    pub fn row(&self, index: usize) -> &[f32] {
        &self.rows[index * self.stride..][..self.stride]
    }

    /// Computes each wedge's attributes at `placement`. If that is at an end of the edge, as in a
    /// half-edge collapse, the attributes of that end stay exactly as they are.
    pub fn compute_rows(
        &mut self,
        state: &SimplifyState,
        ring: &OneRing,
        placement: &VertexPlacement,
    ) {
        let position = placement.position;
        let (mesh, source) = (&state.mesh, state.reference.mesh);
        self.stride = source.stride;
        self.rows.clear();
        if self.stride == 0 {
            return;
        }
        let ends = ring.ends.map(|vertex| mesh.positions[vertex]);
        let fixed_end = ends.iter().position(|&end| end == position);
        // The fraction of the way from the first end to the second.
        let along = match fixed_end {
            Some(end) => end as f32,
            None => {
                let length_squared = ends[0].distance_squared(ends[1]).max(f32::MIN_POSITIVE);
                ((position - ends[0]).dot(ends[1] - ends[0]) / length_squared).clamp(0.0, 1.0)
            }
        };
        let attributes_of = |wedge: WedgeId| WedgeRow {
            layout: &source.layouts[source.wedges[wedge].part],
            values: mesh.row(wedge),
        };
        // All wedges of a vertex have the same skin weights and morph targets, so any one will do.
        let deforming = ring.ends.map(|vertex| mesh.any_wedge(vertex));

        for (index, merged) in self.wedges.iter().enumerate() {
            let own = attributes_of(merged.wedge);
            // Start from the nearer end's attributes. Those that cannot be interpolated stay so.
            let nearer = match merged.partner {
                Some(partner) if along > 0.5 => partner,
                _ => merged.wedge,
            };
            let start = self.rows.len();
            self.rows.extend_from_slice(mesh.row(nearer));
            let is_at_fixed_end =
                fixed_end.is_some_and(|end| end == merged.end || merged.partner.is_some());
            if !merged.in_use || is_at_fixed_end {
                continue;
            }
            let row = &mut self.rows[start..];
            for (column, range) in own.layout.ranges() {
                let semantic = &column.semantic;
                let first = &own.values[range.clone()];
                let second = merged
                    .partner
                    .map_or(first, |partner| &mesh.row(partner)[range.clone()]);
                let value = &mut row[range];
                match (semantic, state.quadrics.first_channel_of(semantic)) {
                    (Semantic::Custom(_) | Semantic::Joints(_) | Semantic::Weights(_), _) => {}
                    // Without a partner, normals and colors are kept and not extrapolated.
                    (Semantic::Normal | Semantic::Color(_), _) if merged.partner.is_none() => {}
                    (_, Some(channel)) => {
                        let fields = &state.quadrics.attributes;
                        let patch = fields.patch(merged.wedge.index(), ends[merged.end]);
                        let other = merged
                            .partner
                            .map_or(patch, |partner| fields.patch(partner.index(), ends[1]));
                        for (offset, value) in value.iter_mut().enumerate() {
                            *value = patch.mean_with(&other, channel + offset, position).w;
                        }
                    }
                    (Semantic::MorphPosition(_), _) => {
                        let [first, second] = deforming.map(|wedge| {
                            let offset = wedge.and_then(|wedge| attributes_of(wedge).get(semantic));
                            offset.unwrap_or(&[0.0; 3])
                        });
                        lerp(value, first, second, along);
                    }
                    // The fourth value is the handedness.
                    (Semantic::Tangent, _) => lerp(&mut value[..3], first, second, along),
                    _ => lerp(value, first, second, along),
                }
                normalize_or_clamp(semantic, value, first, second);
                placement.adjust(index, semantic, value);
            }
            if let [Some(first), Some(second)] = deforming {
                let ends = [attributes_of(first), attributes_of(second)];
                lerp_skin_weights(own.layout, row, ends, along);
            }
        }
    }
}

/// The attributes of one wedge.
#[derive(Clone, Copy)]
struct WedgeRow<'a> {
    layout: &'a PartLayout,
    values: &'a [f32],
}

impl<'a> WedgeRow<'a> {
    fn get(self, semantic: &Semantic) -> Option<&'a [f32]> {
        let range = self.layout.range_of(semantic)?;
        Some(&self.values[range])
    }
}

fn lerp(value: &mut [f32], first: &[f32], second: &[f32], along: f32) {
    for ((value, first), second) in value.iter_mut().zip(first).zip(second) {
        *value = first + (second - first) * along;
    }
}

/// Gives a direction unit length, and keeps a color between those of the two ends.
fn normalize_or_clamp(semantic: &Semantic, value: &mut [f32], first: &[f32], second: &[f32]) {
    match semantic {
        Semantic::Normal | Semantic::Tangent => {
            // Where the ends agree, their exact bits are kept.
            let direction = Vec3::from_slice(value)
                .try_normalize()
                .filter(|_| first[..3] != second[..3]);
            direction
                .unwrap_or(Vec3::from_slice(first))
                .write_to_slice(value);
        }
        Semantic::Color(_) => {
            for ((value, first), second) in value.iter_mut().zip(first).zip(second) {
                *value = value.max(first.min(*second)).min(first.max(*second));
            }
        }
        _ => {}
    }
}

/// Blends the joints of both ends, and writes as many of the strongest as `layout` has room for.
fn lerp_skin_weights(layout: &PartLayout, row: &mut [f32], ends: [WedgeRow; 2], along: f32) {
    let set_count = layout.skin_sets().count();
    if set_count == 0 {
        return;
    }
    let mut influences = Influences::default();
    for (end, fraction) in ends.into_iter().zip([1.0 - along, along]) {
        for (joints, weights) in end.layout.skin_sets() {
            influences.add(&end.values[joints], &end.values[weights], fraction);
        }
    }
    influences.keep_strongest(4 * set_count);
    for (set, (joints, weights)) in layout.skin_sets().enumerate() {
        let (new_joints, new_weights) = influences.joint_set(set);
        row[joints].copy_from_slice(&new_joints);
        row[weights].copy_from_slice(&new_weights);
    }
}
