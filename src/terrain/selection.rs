//! A legal set of active vertices, and the triangles that it makes.

use super::hierarchy::{Hierarchy, Triangle};
use crate::geometry::VertexId;

/// Above the bits of any fan.
const ACTIVE: u16 = 1 << 15;

pub(super) struct Selection {
    /// For each vertex, whether it is active, and which triangles of its fan are in the mesh.
    states: Vec<u16>,
    triangle_count: usize,
    pub most_triangles: usize,
    /// Set when that has refused a split.
    pub is_starved: bool,
    /// Splits that wait for their rings.
    waiting: Vec<VertexId>,
}

impl Selection {
    /// The base mesh.
    pub fn new(hierarchy: &Hierarchy) -> Self {
        let mut selection = Self {
            states: vec![0; hierarchy.vertices.len()],
            triangle_count: 0,
            most_triangles: usize::MAX,
            is_starved: false,
            waiting: Vec::new(),
        };
        for vertex in hierarchy.base() {
            selection.activate(hierarchy, vertex);
        }
        selection
    }

    pub fn triangle_count(&self) -> usize {
        self.triangle_count
    }

    #[inline]
    pub fn is_active(&self, vertex: VertexId) -> bool {
        self.states[vertex] != 0
    }

    #[inline]
    pub fn contains(&self, triangle: Triangle) -> bool {
        self.states[triangle.owner] >> triangle.slot & 1 == 1
    }

    /// Those of the vertex's own fan that are in the mesh now.
    #[inline]
    pub fn triangles_of(&self, owner: VertexId) -> impl Iterator<Item = Triangle> + Clone + use<> {
        let mut slots = self.states[owner] & !ACTIVE;
        std::iter::from_fn(move || {
            let slot = slots.trailing_zeros() as u8;
            slots &= slots.checked_sub(1)?;
            Some(Triangle { owner, slot })
        })
    }

    /// Whether the vertex is active, and no other depends on it.
    #[inline]
    pub fn can_collapse(&self, hierarchy: &Hierarchy, vertex: VertexId) -> bool {
        vertex.index() < hierarchy.collapse_count
            && self.states[vertex] == ACTIVE | hierarchy.vertices[vertex].fan
    }

    /// Splits a vertex, and first all that it depends on. Each is added to `arrived`, in order.
    /// It stops short of going over [`most_triangles`](Self::most_triangles).
    pub fn split(&mut self, hierarchy: &Hierarchy, vertex: VertexId, arrived: &mut Vec<VertexId>) {
        if !self.is_active(vertex) {
            self.waiting.push(vertex);
        }
        while let Some(&vertex) = self.waiting.last() {
            let mut ring = hierarchy.ring(vertex).iter();
            if let Some(&missing) = ring.find(|&&neighbour| !self.is_active(neighbour)) {
                self.waiting.push(missing);
                continue;
            }
            // A split adds two triangles, or one on a border.
            if self.triangle_count + 2 > self.most_triangles {
                self.is_starved = true;
                return self.waiting.clear();
            }
            self.waiting.pop();
            for (corners, _) in hierarchy.patch(vertex) {
                let Triangle { owner, slot } = hierarchy.triangle(corners);
                self.states[owner] &= !(1 << slot);
                self.triangle_count -= 1;
            }
            self.activate(hierarchy, vertex);
            arrived.push(vertex);
        }
    }

    /// The vertex must be one that [can](Self::can_collapse).
    pub fn collapse(&mut self, hierarchy: &Hierarchy, vertex: VertexId) {
        self.states[vertex] = 0;
        self.triangle_count -= hierarchy.vertices[vertex].fan.count_ones() as usize;
        for (corners, _) in hierarchy.patch(vertex) {
            let Triangle { owner, slot } = hierarchy.triangle(corners);
            self.states[owner] |= 1 << slot;
            self.triangle_count += 1;
        }
    }

    fn activate(&mut self, hierarchy: &Hierarchy, vertex: VertexId) {
        let fan = hierarchy.vertices[vertex].fan;
        self.states[vertex] = ACTIVE | fan;
        self.triangle_count += fan.count_ones() as usize;
    }
}
