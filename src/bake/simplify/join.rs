//! What the wedges of two vertices become when the vertices merge.
//!
//! Wedges that a dying triangle joins merge in pairs. Any other wedge stays a wedge of the merged
//! vertex, with its attributes carried to the new position. So a collapse can cross any seam.

use super::{pricing::Model, star::Star, working::WorkingMesh};
use crate::{
    geometry::VertexId,
    mesh::{Influences, Layout, Semantic, WedgeId},
};
use glam::{Vec2, Vec3, Vec3A};
use smallvec::SmallVec;

/// How many wedges of a merged vertex can have their UVs set by the method.
pub(super) const FITTED_WEDGES: usize = 3;

/// Where a method puts the merged vertex, on the surface and in the texture.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Seat {
    pub position: Vec3A,
    /// Added to the UVs that the first wedges would have at `position`.
    pub uv_shifts: [Vec2; FITTED_WEDGES],
}

impl From<Vec3A> for Seat {
    fn from(position: Vec3A) -> Self {
        Self {
            position,
            ..Self::default()
        }
    }
}

/// A wedge of the merged vertex.
#[derive(Clone, Copy)]
pub(super) struct WedgePair {
    pub wedge: WedgeId,
    /// The end of the edge that `wedge` comes from.
    pub end: usize,
    /// The wedge of the other end that merges into it.
    pub partner: Option<WedgeId>,
    /// Whether any triangle is left to it.
    pub in_use: bool,
}

/// The wedges that merge: one of each end, and each in at most one pair.
pub(super) fn paired_wedges(
    mesh: &WorkingMesh,
    ends: [VertexId; 2],
) -> SmallVec<[[WedgeId; 2]; 2]> {
    let mut pairs: SmallVec<[[WedgeId; 2]; 2]> = SmallVec::new();
    let fans = ends.map(|vertex| mesh.fan(vertex));
    let smaller = if fans[0].len() <= fans[1].len() {
        fans[0]
    } else {
        fans[1]
    };
    for &triangle in smaller {
        if let [Some(a), Some(b)] = ends.map(|vertex| mesh.wedge_at(triangle, vertex))
            && pairs.iter().all(|pair| pair[0] != a && pair[1] != b)
        {
            pairs.push([a, b]);
        }
    }
    pairs
}

/// Reused from one edge to the next.
#[derive(Default)]
pub(super) struct Join {
    pub wedges: Vec<WedgePair>,
    /// For each blade of the star, its entry in `wedges`.
    pub of_blade: Vec<usize>,
    rows: Vec<f32>,
    stride: usize,
}

impl Join {
    /// Decides which wedges merge. Those of the star's first end are the ones that stay.
    pub fn pair_up(&mut self, model: &Model, star: &Star) {
        let (mesh, source) = (&model.mesh, model.reference.mesh);
        self.wedges.clear();
        self.of_blade.clear();
        let pairs = paired_wedges(mesh, star.ends).into_iter();
        self.wedges.extend(pairs.map(|[wedge, partner]| WedgePair {
            wedge,
            end: 0,
            partner: Some(partner),
            in_use: false,
        }));
        for blade in &star.blades {
            let known = self
                .wedges
                .iter()
                .position(|pair| pair.wedge == blade.wedge || pair.partner == Some(blade.wedge));
            // Across a gap no triangle joins two wedges, so they merge if they are equal.
            let twin = || {
                let is_twin = |pair: &WedgePair| {
                    (pair.end, blade.end, pair.partner) == (0, 1, None)
                        && source.wedges[pair.wedge].part == source.wedges[blade.wedge].part
                        && mesh.row(pair.wedge) == mesh.row(blade.wedge)
                };
                let place = self
                    .wedges
                    .iter()
                    .position(is_twin)
                    .filter(|_| star.dying.is_empty())?;
                self.wedges[place].partner = Some(blade.wedge);
                Some(place)
            };
            let place = known.or_else(twin).unwrap_or_else(|| {
                self.wedges.push(WedgePair {
                    wedge: blade.wedge,
                    end: blade.end,
                    partner: None,
                    in_use: true,
                });
                self.wedges.len() - 1
            });
            self.wedges[place].in_use = true;
            self.of_blade.push(place);
        }
    }

    /// The new row of an entry of `wedges`, after [`Self::fill_rows`].
    pub fn row(&self, place: usize) -> &[f32] {
        &self.rows[place * self.stride..][..self.stride]
    }

    /// Finds each wedge's attributes at `seat`. At an end of the edge, that end's stay as they are.
    pub fn fill_rows(&mut self, model: &Model, star: &Star, seat: &Seat) {
        let position = seat.position;
        let (mesh, source) = (&model.mesh, model.reference.mesh);
        self.stride = source.stride;
        self.rows.clear();
        if self.stride == 0 {
            return;
        }
        let at = star.ends.map(|vertex| mesh.positions[vertex]);
        let resting = at.iter().position(|&end| end == position);
        let along = resting.map_or_else(
            || {
                ((position - at[0]).dot(at[1] - at[0])
                    / at[0].distance_squared(at[1]).max(f32::MIN_POSITIVE))
                .clamp(0.0, 1.0)
            },
            |end| end as f32,
        );
        let side = |wedge: WedgeId| Side {
            layout: &source.layouts[source.wedges[wedge].part],
            row: mesh.row(wedge),
        };
        // Every wedge of a vertex deforms alike, so any of them speaks for it.
        let carriers = star.ends.map(|vertex| {
            mesh.fan(vertex)
                .first()
                .and_then(|&triangle| mesh.wedge_at(triangle, vertex))
        });

        for (place, pair) in self.wedges.iter().enumerate() {
            let own = side(pair.wedge);
            let start = self.rows.len();
            let original = pair.partner.filter(|_| along > 0.5).unwrap_or(pair.wedge);
            self.rows.extend_from_slice(mesh.row(original));
            if !pair.in_use || resting.is_some_and(|end| end == pair.end || pair.partner.is_some())
            {
                continue;
            }
            let row = &mut self.rows[start..];
            for (column, range) in own.layout.ranges() {
                let first = &own.row[range.clone()];
                let second = pair
                    .partner
                    .map_or(first, |partner| &mesh.row(partner)[range.clone()]);
                let value = &mut row[range];
                match (
                    &column.semantic,
                    model.quadrics.channel_of(&column.semantic),
                ) {
                    (Semantic::Normal | Semantic::Color(_), _) if pair.partner.is_none() => {}
                    (_, Some(channel)) => {
                        let fields = &model.quadrics.attributes;
                        let patch = fields.patch(pair.wedge.index(), at[pair.end]);
                        let other = pair
                            .partner
                            .map_or(patch, |partner| fields.patch(partner.index(), at[1]));
                        for (slot, value) in value.iter_mut().enumerate() {
                            *value = patch.mean_with(&other, channel + slot, position).w;
                        }
                        if let Some(shift) = seat
                            .uv_shifts
                            .get(place)
                            .filter(|_| column.semantic == Semantic::Uv(0))
                        {
                            (Vec2::from_slice(value) + shift).write_to_slice(value);
                        }
                    }
                    (Semantic::Custom(_) | Semantic::Joints(_) | Semantic::Weights(_), _) => {}
                    (Semantic::MorphPosition(_), _) => {
                        let [first, second] = carriers
                            .map(|wedge| wedge.and_then(|wedge| side(wedge).get(&column.semantic)));
                        lerp(
                            value,
                            first.unwrap_or(&[0.0; 3]),
                            second.unwrap_or(&[0.0; 3]),
                            along,
                        );
                    }
                    (Semantic::Tangent, _) => lerp(&mut value[..3], first, second, along),
                    _ => lerp(value, first, second, along),
                }
                tidy(&column.semantic, value, first, second);
            }
            if let [Some(first), Some(second)] = carriers {
                mix_skin(own.layout, row, [side(first), side(second)], along);
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Side<'a> {
    layout: &'a Layout,
    row: &'a [f32],
}

impl<'a> Side<'a> {
    fn get(self, semantic: &Semantic) -> Option<&'a [f32]> {
        self.layout.range_of(semantic).map(|range| &self.row[range])
    }
}

fn lerp(value: &mut [f32], first: &[f32], second: &[f32], along: f32) {
    for ((value, first), second) in value.iter_mut().zip(first).zip(second) {
        *value = first + (second - first) * along;
    }
}

/// Brings a fitted value back to what its attribute allows.
fn tidy(semantic: &Semantic, value: &mut [f32], first: &[f32], second: &[f32]) {
    match semantic {
        Semantic::Normal | Semantic::Tangent => {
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

fn mix_skin(layout: &Layout, row: &mut [f32], sides: [Side; 2], along: f32) {
    let count = layout.skin_sets().count();
    if count == 0 {
        return;
    }
    let mut influences = Influences::default();
    for (side, share) in sides.into_iter().zip([1.0 - along, along]) {
        for (joints, weights) in side.layout.skin_sets() {
            influences.add(&side.row[joints], &side.row[weights], share);
        }
    }
    influences.keep_strongest(4 * count);
    for (set, (joints, weights)) in layout.skin_sets().enumerate() {
        let (new_joints, new_weights) = influences.set(set);
        row[joints].copy_from_slice(&new_joints);
        row[weights].copy_from_slice(&new_weights);
    }
}
