//! The connectivity of a mesh, with vertices welded by position alone.

use bevy_progressive_mesh::mesh::SourceMesh;
use glam::Vec3;
use std::collections::{BTreeMap, HashMap};

pub fn position_key(position: Vec3) -> [u32; 3] {
    (position + 0.0).to_array().map(f32::to_bits)
}

/// Whether two corners coincide.
pub fn is_degenerate([a, b, c]: [Vec3; 3]) -> bool {
    a == b || b == c || c == a
}

/// The topological invariants of a mesh.
#[derive(Debug, PartialEq)]
pub struct Shape {
    pub pieces: usize,
    pub border_loops: usize,
    /// The Euler characteristic: vertices, less edges, plus triangles. Each handle lowers it by two.
    pub euler: isize,
    /// No edge is used twice in one direction.
    pub is_manifold: bool,
}

pub struct Connections {
    positions: Vec<Vec3>,
    /// How many triangles run along each edge in each direction.
    edges: BTreeMap<[usize; 2], usize>,
    triangles: usize,
}

impl Connections {
    pub fn of(mesh: &SourceMesh) -> Self {
        let (mut positions, mut edges, mut triangles) = (Vec::new(), BTreeMap::new(), 0);
        let mut numbers = HashMap::new();
        for corners in mesh.corners().filter(|&corners| !is_degenerate(corners)) {
            let [a, b, c] = corners.map(|corner| {
                *numbers.entry(position_key(corner)).or_insert_with(|| {
                    positions.push(corner);
                    positions.len() - 1
                })
            });
            for edge in [[a, b], [b, c], [c, a]] {
                *edges.entry(edge).or_default() += 1;
            }
            triangles += 1;
        }
        Self {
            positions,
            edges,
            triangles,
        }
    }

    fn open_edges(&self) -> impl Iterator<Item = [usize; 2]> {
        let edges = self.edges.iter();
        edges.filter_map(|(&[a, b], uses)| (self.edges.get(&[b, a]) < Some(uses)).then_some([a, b]))
    }

    pub fn border(&self) -> Vec<[Vec3; 2]> {
        let ends = |edge: [usize; 2]| edge.map(|end| self.positions[end]);
        self.open_edges().map(ends).collect()
    }

    pub fn is_closed(&self) -> bool {
        self.open_edges().next().is_none()
    }

    pub fn shape(&self) -> Shape {
        let counts_once = |&&[a, b]: &&[usize; 2]| a < b || !self.edges.contains_key(&[b, a]);
        let edges = self.edges.keys().filter(counts_once).count();
        Shape {
            pieces: self.components(self.edges.keys().copied()),
            border_loops: self.components(self.open_edges()),
            euler: (self.positions.len() + self.triangles) as isize - edges as isize,
            is_manifold: self.edges.values().all(|&uses| uses == 1),
        }
    }

    /// How many connected components the edges form, by union-find.
    fn components(&self, edges: impl Iterator<Item = [usize; 2]>) -> usize {
        let mut parents = vec![None; self.positions.len()];
        let mut components = 0;
        for edge in edges {
            let [a, b] = edge.map(|mut end| {
                components += usize::from(parents[end].is_none());
                while *parents[end].get_or_insert(end) != end {
                    end = parents[end].unwrap();
                }
                end
            });
            components -= usize::from(a != b);
            parents[a.max(b)] = Some(a.min(b));
        }
        components
    }
}
