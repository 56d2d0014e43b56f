//! Turns what has arrived of a mesh into a baked mesh, numbered as the baker numbers it.

use super::{Flaw, read_records::ArrivingMesh};
use crate::{
    geometry::{TriangleId, VertexId},
    mesh::{Triangle, Wedge, WedgeId, WeldedMesh},
    progressive::{BakedMesh, CollapseLists, Cut, History, Level, Merge},
};

impl ArrivingMesh {
    /// If splits are still missing, the finest cut that has arrived stands in for the source.
    pub fn assemble(&self) -> Result<BakedMesh, Flaw> {
        Flaw::Structure.unless(!self.errors.is_empty())?;
        let numbering = Numbering::new(self)?;
        let mut baked = BakedMesh {
            name: self.header.name.clone(),
            finest: self.finest(&numbering)?,
            history: self.history(&numbering),
            errors: self.errors.iter().rev().copied().collect(),
            levels: self.levels(),
            bounds: self.header.bounds,
        };
        let counted = |level: &Level| level.triangles == baked.triangle_count(level.cut);
        Flaw::Levels.unless(baked.levels.iter().all(counted))?;
        if self.is_complete() {
            Flaw::Count.unless(self.places.len() == self.header.triangles)?;
        } else {
            let wedges = baked.finest.wedges.iter_mut();
            wedges.for_each(|wedge| wedge.flipped_zeros = 0);
        }
        Ok(baked)
    }

    /// Whether the splits that have arrived make a whole level.
    pub fn is_at_level(&self) -> bool {
        let missing = Cut(self.header.splits - self.undo.len());
        !self.errors.is_empty() && self.header.levels.iter().any(|level| level.cut == missing)
    }

    fn finest(&self, numbering: &Numbering) -> Result<WeldedMesh, Flaw> {
        let arrived = &self.growing.mesh;
        let mut finest = WeldedMesh {
            layouts: self.header.layouts.clone(),
            positions: (numbering.vertices.order.iter())
                .map(|&vertex| arrived.positions[vertex as usize])
                .collect(),
            wedges: Vec::with_capacity(arrived.wedges.len()),
            stride: arrived.stride,
            rows: Vec::with_capacity(arrived.rows.len()),
            triangles: Vec::with_capacity(arrived.triangles.len()),
        };
        for id in numbering.wedges.order.iter().copied().map(WedgeId) {
            let wedge = arrived.wedges[id];
            if wedge.flipped_zeros != 0 && self.is_complete() {
                let zeros = arrived.positions[wedge.vertex].cmpeq(glam::Vec3::ZERO);
                Flaw::Number.unless(wedge.flipped_zeros & !zeros.bitmask() as u8 == 0)?;
            }
            let vertex = numbering.vertex(wedge.vertex);
            finest.wedges.push(Wedge { vertex, ..wedge });
            finest.rows.extend_from_slice(arrived.row(id));
        }
        let mut previous = None;
        for id in numbering.triangles.order.iter().copied().map(TriangleId) {
            let (triangle, place) = (arrived.triangles[id], self.places[id]);
            let part = arrived.part_of(id);
            let continues_polygon = match previous.replace((part, place.index)) {
                Some((part_before, index_before)) => {
                    Flaw::TriangleOrder.unless(part_before <= part)?;
                    part_before == part && index_before >= place.polygon_start
                }
                None => false,
            };
            finest.triangles.push(Triangle {
                corners: triangle.corners.map(|wedge| numbering.wedge(wedge)),
                faceted: triangle.faceted,
                continues_polygon,
            });
        }
        Ok(finest)
    }

    fn history(&self, numbering: &Numbering) -> History {
        let (mut history, mut lists) = (History::default(), CollapseLists::default());
        for step in (0..self.undo.len()).rev().map(|split| self.undo.get(split)) {
            (lists.vertex_merges).extend(step.vertex_merges.iter().map(|merge| Merge {
                from: numbering.vertex(merge.from),
                into: numbering.vertex(merge.into),
            }));
            (lists.wedge_merges).extend(step.wedge_merges.iter().map(|merge| Merge {
                from: numbering.wedge(merge.from),
                into: numbering.wedge(merge.into),
            }));
            let moved = |&(vertex, position): &(_, _)| (numbering.vertex(vertex), position);
            lists.moves.extend(step.moves.iter().map(moved));
            (lists.edits).extend(step.edits.iter().map(|&wedge| numbering.wedge(wedge)));
            lists.rows.extend_from_slice(step.rows);
            let renumbered =
                |&triangle: &TriangleId| TriangleId(numbering.triangles.numbers[triangle]);
            lists.dropped.extend(step.dropped.iter().map(renumbered));
            lists.move_into(&mut history);
        }
        history
    }

    /// The levels that have arrived. A finest cut between two levels becomes a level too, with the
    /// errors of the blend that spans it.
    fn levels(&self) -> Vec<Level> {
        let (all, missing) = (&self.header.levels, self.header.splits - self.undo.len());
        let (finer, arrived) = all.split_at(all.partition_point(|level| level.cut.0 < missing));
        let between = finer.last().filter(|_| arrived[0].cut.0 > missing);
        let between = between.map(|level| Level {
            cut: Cut::FULL,
            triangles: self.places.len(),
            surface_error: level.blend_surface_error.min(arrived[0].surface_error),
            appearance_error: (level.blend_appearance_error).min(arrived[0].appearance_error),
            ..*level
        });
        let arrived = arrived.iter().map(|level| Level {
            cut: Cut(level.cut.0 - missing),
            ..*level
        });
        between.into_iter().chain(arrived).collect()
    }
}

/// Triangles in the source's order, and the rest in order of first use. What no triangle uses yet comes last.
struct Numbering {
    triangles: FirstUse,
    wedges: FirstUse,
    vertices: FirstUse,
}

impl Numbering {
    fn new(arriving: &ArrivingMesh) -> Result<Self, Flaw> {
        let mesh = &arriving.growing.mesh;
        let mut keys: Vec<u64> = (0..)
            .zip(&arriving.places)
            .map(|(id, place)| u64::from(place.index) << 32 | id)
            .collect();
        keys.sort_unstable();
        Flaw::TriangleOrder.unless(keys.is_sorted_by(|a, b| a >> 32 < b >> 32))?;
        let triangles = FirstUse::new(keys.len(), keys.iter().map(|&key| key as u32));
        let corners = (triangles.order.iter()).flat_map(|&id| mesh.triangles[id as usize].corners);
        let wedges = FirstUse::new(mesh.wedges.len(), corners.map(|wedge| wedge.0));
        let used = (wedges.order.iter()).map(|&id| mesh.wedges[id as usize].vertex.0);
        let vertices = FirstUse::new(mesh.positions.len(), used);
        Ok(Self {
            triangles,
            wedges,
            vertices,
        })
    }

    fn vertex(&self, arrived: VertexId) -> VertexId {
        VertexId(self.vertices.numbers[arrived])
    }

    fn wedge(&self, arrived: WedgeId) -> WedgeId {
        WedgeId(self.wedges.numbers[arrived])
    }
}

struct FirstUse {
    /// The old ids, in their new order.
    order: Vec<u32>,
    /// The new id of each old one.
    numbers: Vec<u32>,
}

impl FirstUse {
    fn new(count: usize, uses: impl Iterator<Item = u32>) -> Self {
        const UNUSED: u32 = u32::MAX;
        let (mut order, mut numbers) = (Vec::with_capacity(count), vec![UNUSED; count]);
        uses.chain(0..count as u32).for_each(|id| {
            if numbers[id as usize] == UNUSED {
                numbers[id as usize] = order.len() as u32;
                order.push(id);
            }
        });
        Self { order, numbers }
    }
}
