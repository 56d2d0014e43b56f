//! Turns a decoded mesh into a [`BakedMesh`]: renumbers it from the file's order to the baker's, so
//! that a round trip gives an equal value, and checks the rules that span all its records.

use super::decoder::MeshDecoder;
use crate::{
    geometry::{TriangleId, VertexId},
    mesh::{Wedge, WedgeId, WeldedMesh, WeldedTriangle},
    pmesh::Flaw,
    progressive::{BakedMesh, CollapseHistory, CollapseLists, Cut, Level, Merge},
};
use glam::Vec3;

impl MeshDecoder {
    /// The mesh as far as it has been read. If splits are missing, the finest cut so far stands in
    /// for the source.
    pub fn assemble(&self) -> Result<BakedMesh, Flaw> {
        Flaw::Structure.unless(self.has_base_mesh())?;
        let renumbering = Renumbering::new(self)?;
        let mut baked = BakedMesh {
            name: self.header.name.clone(),
            finest: self.finest_mesh(&renumbering)?,
            history: self.history(&renumbering),
            errors: self.errors.iter().rev().copied().collect(),
            tight_errors: Default::default(),
            levels: self.available_levels(),
            clusters: None,
            bounds: self.header.bounds,
            baker_version: self.baker_version,
        };
        let has_true_count = |level: &Level| level.triangles == baked.triangle_count(level.cut);
        Flaw::Levels.unless(baked.levels.iter().all(has_true_count))?;
        if self.is_complete() {
            Flaw::Count.unless(self.source_indices.len() == self.header.triangles)?;
        } else {
            // The signs of zeros describe the source's positions, which these are not.
            for wedge in &mut baked.finest.wedges {
                wedge.flipped_zeros = 0;
            }
        }
        Ok(baked)
    }

    fn finest_mesh(&self, renumbering: &Renumbering) -> Result<WeldedMesh, Flaw> {
        let decoded = &self.decoded.mesh;
        let vertex_order = renumbering.vertices.old_ids.iter();
        let mut finest = WeldedMesh {
            layouts: self.header.layouts.clone(),
            positions: vertex_order
                .map(|&vertex| decoded.positions[vertex as usize])
                .collect(),
            wedges: Vec::with_capacity(decoded.wedges.len()),
            stride: decoded.stride,
            rows: Vec::with_capacity(decoded.rows.len()),
            triangles: Vec::with_capacity(decoded.triangles.len()),
        };
        for id in renumbering.wedges.old_ids.iter().copied().map(WedgeId) {
            let wedge = decoded.wedges[id];
            if wedge.flipped_zeros != 0 && self.is_complete() {
                let zero_axes = decoded.positions[wedge.vertex].cmpeq(Vec3::ZERO).bitmask() as u8;
                Flaw::Number.unless(wedge.flipped_zeros & !zero_axes == 0)?;
            }
            let vertex = renumbering.vertex(wedge.vertex);
            finest.wedges.push(Wedge { vertex, ..wedge });
            finest.rows.extend_from_slice(decoded.row(id));
        }
        let mut previous = None;
        for id in renumbering
            .triangles
            .old_ids
            .iter()
            .copied()
            .map(TriangleId)
        {
            let triangle = decoded.triangles[id];
            let source_index = self.source_indices[id];
            let part = decoded.part_of(id);
            let mut continues_polygon = false;
            if let Some((previous_part, previous_index)) = previous {
                Flaw::TriangleOrder.unless(previous_part <= part)?;
                continues_polygon =
                    previous_part == part && previous_index >= source_index.polygon_start;
            }
            previous = Some((part, source_index.triangle));
            finest.triangles.push(WeldedTriangle {
                corners: triangle.corners.map(|wedge| renumbering.wedge(wedge)),
                faceted: triangle.faceted,
                continues_polygon,
            });
        }
        Ok(finest)
    }

    /// The collapses, renumbered and finest first.
    fn history(&self, renumbering: &Renumbering) -> CollapseHistory {
        let mut history = CollapseHistory::default();
        let mut lists = CollapseLists::default();
        for split in (0..self.collapses.len()).rev() {
            let collapse = self.collapses.get(split);
            lists.clear();
            for merge in collapse.vertex_merges {
                lists.vertex_merges.push(Merge {
                    from: renumbering.vertex(merge.from),
                    into: renumbering.vertex(merge.into),
                });
            }
            for merge in collapse.wedge_merges {
                lists.wedge_merges.push(Merge {
                    from: renumbering.wedge(merge.from),
                    into: renumbering.wedge(merge.into),
                });
            }
            for &(vertex, position) in collapse.moves {
                lists.moves.push((renumbering.vertex(vertex), position));
            }
            for &wedge in collapse.edited_wedges {
                lists.edited_wedges.push(renumbering.wedge(wedge));
            }
            lists.edited_rows.extend_from_slice(collapse.edited_rows);
            for &triangle in collapse.removed_triangles {
                lists.removed_triangles.push(renumbering.triangle(triangle));
            }
            history.push(lists.as_collapse());
        }
        history
    }

    /// The levels that have been read. If the finest cut lies between two levels it becomes a level
    /// too, with the errors of the blend that spans it.
    fn available_levels(&self) -> Vec<Level> {
        let missing = self.missing_splits();
        let all = &self.header.levels;
        let (unread, read) = all.split_at(all.partition_point(|level| level.cut.0 < missing));
        debug_assert!(!read.is_empty(), "the header's last level is the base mesh");
        let mut levels = Vec::with_capacity(read.len() + 1);
        let coarser = &read[0];
        if let Some(finer) = unread.last()
            && coarser.cut.0 > missing
        {
            levels.push(Level {
                cut: Cut::FULL,
                triangles: self.source_indices.len(),
                surface_error: finer.blend_surface_error.min(coarser.surface_error),
                appearance_error: finer.blend_appearance_error.min(coarser.appearance_error),
                solid_errors: finer
                    .solid_errors
                    .map(|[_, blend]| [blend.min(coarser.solid_bounds()[0]), blend]),
                ..*finer
            });
        }
        levels.extend(read.iter().map(|level| Level {
            cut: Cut(level.cut.0 - missing),
            ..*level
        }));
        // A cut between levels has only a loose bound. Selection goes on by that of the levels.
        let bound = self.errors.last().copied().unwrap_or_default();
        if levels.len() > read.len() && bound > levels[0].surface_error {
            for level in &mut levels {
                level.solid_errors = Some(level.solid_bounds());
                level.surface_error = level.surface_error.max(bound);
                level.blend_surface_error = level.blend_surface_error.max(bound);
            }
        }
        levels
    }
}

/// From the file's ids to those of a [`WeldedMesh`]: triangles in the source's order, and wedges and
/// vertices in order of first use. Those that no triangle uses yet come last.
struct Renumbering {
    triangles: Permutation,
    wedges: Permutation,
    vertices: Permutation,
}

impl Renumbering {
    fn new(decoder: &MeshDecoder) -> Result<Self, Flaw> {
        let mesh = &decoder.decoded.mesh;
        // The index in the source is in the high half of a key, and the file's id in the low half.
        let mut keys: Vec<u64> = (0..)
            .zip(&decoder.source_indices)
            .map(|(id, index)| u64::from(index.triangle) << 32 | id)
            .collect();
        keys.sort_unstable();
        Flaw::TriangleOrder.unless(keys.is_sorted_by(|a, b| a >> 32 < b >> 32))?;
        let triangles = Permutation::by_first_use(keys.len(), keys.iter().map(|&key| key as u32));
        let wedge_uses = triangles
            .old_ids
            .iter()
            .flat_map(|&id| mesh.triangles[id as usize].corners);
        let wedges = Permutation::by_first_use(mesh.wedges.len(), wedge_uses.map(|wedge| wedge.0));
        let vertex_uses = wedges
            .old_ids
            .iter()
            .map(|&id| mesh.wedges[id as usize].vertex.0);
        let vertices = Permutation::by_first_use(mesh.positions.len(), vertex_uses);
        Ok(Self {
            triangles,
            wedges,
            vertices,
        })
    }

    fn triangle(&self, file_id: TriangleId) -> TriangleId {
        TriangleId(self.triangles.new_ids[file_id])
    }

    fn wedge(&self, file_id: WedgeId) -> WedgeId {
        WedgeId(self.wedges.new_ids[file_id])
    }

    fn vertex(&self, file_id: VertexId) -> VertexId {
        VertexId(self.vertices.new_ids[file_id])
    }
}

/// A permutation and its inverse.
struct Permutation {
    /// By new id.
    old_ids: Vec<u32>,
    /// By old id.
    new_ids: Vec<u32>,
}

impl Permutation {
    /// Orders `count` ids by their first occurrence in `uses`. The rest follow in their old order.
    fn by_first_use(count: usize, uses: impl Iterator<Item = u32>) -> Self {
        const UNUSED: u32 = u32::MAX;
        let mut old_ids = Vec::with_capacity(count);
        let mut new_ids = vec![UNUSED; count];
        // `for_each` lets the chained and flattened iterators run as plain nested loops.
        uses.chain(0..count as u32).for_each(|id| {
            if new_ids[id as usize] == UNUSED {
                new_ids[id as usize] = old_ids.len() as u32;
                old_ids.push(id);
            }
        });
        debug_assert_eq!(old_ids.len(), count);
        Self { old_ids, new_ids }
    }
}
