//! The connected components of a triangle mesh.

use super::{DisjointSets, VertexId};

/// Which vertices are joined by triangles. A component is named by its lowest vertex.
pub(crate) struct Components {
    /// By vertex.
    lowest: Vec<VertexId>,
    /// By lowest vertex.
    triangle_counts: Vec<u32>,
}

impl Components {
    pub fn new(vertex_count: usize, triangles: impl Iterator<Item = [VertexId; 3]>) -> Self {
        let mut sets = DisjointSets::new(vertex_count);
        let mut triangle_counts = vec![0; vertex_count];
        for [a, b, c] in triangles {
            sets.union(a.index(), b.index());
            sets.union(a.index(), c.index());
            triangle_counts[a] += 1;
        }
        let lowest: Vec<_> = (0..vertex_count)
            .map(|it| VertexId::new(sets.find(it)))
            .collect();
        for (vertex, &lowest) in lowest.iter().enumerate() {
            triangle_counts[lowest] += std::mem::take(&mut triangle_counts[vertex]);
        }
        Self {
            lowest,
            triangle_counts,
        }
    }

    pub fn of(&self, vertex: VertexId) -> VertexId {
        self.lowest[vertex]
    }

    /// The triangles of the vertex's component.
    pub fn triangle_count(&self, vertex: VertexId) -> usize {
        self.triangle_counts[self.of(vertex)] as usize
    }

    /// Each component that has triangles.
    pub fn all(&self) -> impl Iterator<Item = VertexId> {
        let vertices = (0..self.lowest.len()).map(VertexId::new);
        vertices.filter(|&vertex| self.triangle_counts[vertex] > 0)
    }
}
