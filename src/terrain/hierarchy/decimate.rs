//! Builds a hierarchy by removing vertices from a mesh until only its corners are left.
//!
//! It works in passes under a rising limit on the error. A pass removes an independent set: no two of
//! its vertices are neighbors, which keeps the hierarchy shallow.

use super::{
    Hierarchy, InsertionId, LinkedMesh, Surface, Triangle,
    border::{SharedVertex, is_shared, removal_order},
    polygon::Polygon,
};
use crate::geometry::VertexId;
use rustc_hash::FxHashMap;

/// The limit rises by this factor, after a pass that has removed less than one in `BUSY_PASS` vertices.
const LIMIT_GROWTH: f32 = 1.15;
const BUSY_PASS: usize = 16;
/// A vertex with more neighbors waits until no other can go, since the time of a removal is cubic in that.
const MAX_VALENCE: usize = 8;
/// Even then it waits above this, while the mesh can still be drawn.
const MAX_DRAWN_VALENCE: usize = 16;

/// One removal: its vertex, and where its entries start.
struct Removal {
    vertex: VertexId,
    fan: u32,
    patch: u32,
}

#[derive(Clone, Copy)]
struct VertexState {
    /// What its removal cost when it was last tried. It is tried again once the limit reaches that.
    cost: f32,
    /// The last pass in which a neighbor was removed.
    blocked_in: u32,
}

struct Decimator<'a, S> {
    mesh: LinkedMesh,
    surface: &'a S,
    polygon: Polygon,
    states: Vec<VertexState>,
    pass: u32,
    removals: Vec<Removal>,
    /// The faces of each removal's fan in turn.
    fans: Vec<u32>,
}

/// `stride` is the distance between the surface's samples. `keep_going` is told the number of removals
/// of each pass, and can give up.
pub(crate) fn decimate<S: Surface>(
    mesh: LinkedMesh,
    surface: &S,
    stride: i32,
    mut keep_going: impl FnMut(usize) -> bool,
) -> Option<Hierarchy> {
    let rect = mesh.rect;
    let (mut free, mut shared_ids) = (Vec::new(), FxHashMap::default());
    for (vertex, id) in mesh.vertices.iter().zip((0..).map(VertexId)) {
        if is_shared(surface.layout(), rect, vertex.sample) {
            shared_ids.insert(vertex.sample, id);
        } else if !rect.corners().contains(&vertex.sample) {
            free.push(id);
        }
    }
    let mut shared = removal_order(surface, rect, stride);
    shared.retain(|vertex| shared_ids.contains_key(&vertex.sample));
    shared.reverse();

    let first_state = |vertex| VertexState {
        cost: mesh.estimated_cost(vertex),
        blocked_in: 0,
    };
    let mut decimator = Decimator {
        states: (0..mesh.vertices.len()).map(first_state).collect(),
        removals: Vec::with_capacity(mesh.vertices.len()),
        fans: Vec::with_capacity(6 * mesh.vertices.len()),
        mesh,
        surface,
        polygon: Polygon::new(),
        pass: 0,
    };
    let mut limit = 0.0;
    let mut max_valence = MAX_VALENCE;
    while !free.is_empty() || !shared.is_empty() {
        decimator.pass += 1;
        let before = free.len() + shared.len();
        // A side thins out no faster than the inside does, or the triangles between them would be slivers.
        for _ in 0..=shared.len() / 6 {
            let is_due = |it: &mut SharedVertex| it.error.to_f32() <= limit;
            if let Some(vertex) = shared.pop_if(is_due) {
                decimator.try_remove(shared_ids[&vertex.sample], f32::INFINITY, usize::MAX);
            }
        }
        free.retain(|&vertex| {
            let state = decimator.states[vertex];
            state.cost > limit
                || state.blocked_in == decimator.pass
                || !decimator.try_remove(vertex, limit, max_valence)
        });
        let removed = before - free.len() - shared.len();
        if !keep_going(removed) {
            return None;
        }
        if removed * BUSY_PASS >= before {
            continue;
        }
        let costs = free.iter().map(|&vertex| decimator.states[vertex].cost);
        let costs = costs.chain(shared.last().map(|it| it.error.to_f32()));
        let waiting = costs.filter(|&cost| cost > limit && cost.is_finite());
        if let Some(next) = waiting.reduce(f32::min) {
            limit = next.max(limit * LIMIT_GROWTH);
        } else if removed == 0 {
            max_valence += 2;
            if max_valence > MAX_DRAWN_VALENCE && limit.is_finite() {
                (limit, max_valence) = (f32::INFINITY, MAX_VALENCE);
            }
            free.iter().for_each(|&it| decimator.states[it].cost = 0.0);
        }
    }
    Some(decimator.into_hierarchy())
}

impl<S: Surface> Decimator<'_, S> {
    /// Removes the vertex if that costs no more than `limit`, and otherwise notes what it would cost.
    #[inline]
    fn try_remove(&mut self, vertex: VertexId, limit: f32, max_valence: usize) -> bool {
        let polygon = &mut self.polygon;
        polygon.gather(&self.mesh, self.surface, vertex);
        if polygon.neighbors().len() > max_valence {
            self.states[vertex].cost = f32::INFINITY;
            return false;
        }
        let mut cost = polygon.triangulate(self.surface);
        if cost <= limit {
            cost = polygon.measure(self.surface, limit);
        }
        if cost > limit {
            self.states[vertex].cost = cost;
            return false;
        }
        self.removals.push(Removal {
            vertex,
            fan: self.fans.len() as u32,
            patch: self.mesh.faces.len() as u32,
        });
        self.fans.extend(&polygon.fan);
        polygon.replace_fan(&mut self.mesh);
        for neighbor in polygon.neighbors() {
            let state = &mut self.states[neighbor];
            state.blocked_in = self.pass;
            if state.cost == f32::INFINITY {
                state.cost = 0.0;
            }
        }
        true
    }

    /// Reverses the removals.
    fn into_hierarchy(self) -> Hierarchy {
        let Self {
            mesh,
            removals,
            fans,
            ..
        } = self;
        let corners = mesh.rect.corners();
        let mut ids = vec![VertexId(0); mesh.vertices.len()];
        let mut base_vertices = vec![Default::default(); corners.len()];
        for (vertex, id) in mesh.vertices.iter().zip(&mut ids) {
            if let Some(index) = corners.iter().position(|&corner| corner == vertex.sample) {
                (*id, base_vertices[index]) = (VertexId::new(index), *vertex);
            }
        }
        let mut makers = vec![InsertionId::NONE; mesh.faces.len()];
        let mut replacers = makers.clone();
        let mut ranges = Vec::with_capacity(removals.len());
        let (mut fan_end, mut patch_end) = (fans.len(), mesh.faces.len());
        for (removal, insertion) in removals.iter().rev().zip((0..).map(InsertionId)) {
            let (fan, patch) = (removal.fan as usize, removal.patch as usize);
            ids[removal.vertex] = VertexId::new(corners.len() + insertion.index());
            replacers[patch..patch_end].fill(insertion);
            for &face in &fans[fan..fan_end] {
                makers[face as usize] = insertion;
            }
            ranges.push((removal.vertex, fan..fan_end, patch..patch_end));
            (fan_end, patch_end) = (fan, patch);
        }

        let triangle = |face: usize| Triangle {
            corners: mesh.faces[face].corners.map(|corner| ids[corner]),
            replaced_by: replacers[face],
            fit: mesh.faces[face].fit,
        };
        let mut hierarchy = Hierarchy::new(mesh.rect, base_vertices);
        hierarchy.triangles.reserve_exact(mesh.faces.len());
        let base = (0..mesh.faces.len()).filter(|&face| makers[face] == InsertionId::NONE);
        hierarchy.triangles.extend(base.map(triangle));
        for (vertex, fan, patch) in ranges {
            hierarchy.push_insertion(mesh.vertices[vertex], makers[patch].iter().copied());
            let fan = fans[fan].iter().map(|&face| triangle(face as usize));
            hierarchy.triangles.extend(fan);
        }
        hierarchy
    }
}
