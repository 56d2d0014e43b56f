//! The source's attributes that the bake does not have, such as tangents that a loader has generated.
//! A level's vertex copies those of a source vertex.

use crate::{
    geometry::TriangleId,
    mesh::{WedgeId, WeldedMesh},
};
use bevy::{
    mesh::{Indices, MeshVertexAttribute, VertexAttributeValues},
    prelude::*,
};

pub(super) struct UnbakedAttributes {
    mesh: Mesh,
    /// The source's wedges are those from here on. Other sources have the rest.
    first_wedge: usize,
    vertex_of_wedge: Vec<u32>,
    /// The corners whose vertex is not that of their wedge, in order, each with its vertex.
    other_vertices: Box<[(u32, u32)]>,
}

impl UnbakedAttributes {
    /// `None` if `mesh` has no attributes. `triangles` are the source's indices for `baked_triangles`.
    pub fn new(
        mesh: Mesh,
        finest: &WeldedMesh,
        baked_triangles: &[TriangleId],
        triangles: &[[u32; 3]],
    ) -> Option<Self> {
        debug_assert_eq!(baked_triangles.len(), triangles.len());
        mesh.attributes().next()?;
        let wedges = baked_triangles
            .iter()
            .flat_map(|&id| finest.triangles[id].corners);
        let wedges = wedges.map(WedgeId::index);
        let first_wedge = wedges.clone().min().unwrap_or(0);
        let count = wedges
            .clone()
            .max()
            .map_or(0, |last| last + 1 - first_wedge);
        let corners = wedges
            .map(|wedge| wedge - first_wedge)
            .zip(triangles.as_flattened());
        let mut vertex_of_wedge = vec![0; count];
        for (wedge, &vertex) in corners.clone() {
            vertex_of_wedge[wedge] = vertex;
        }
        let other_vertices = (0..).zip(corners).filter_map(|(corner, (wedge, &vertex))| {
            (vertex_of_wedge[wedge] != vertex).then_some((corner, vertex))
        });
        Some(Self {
            mesh,
            first_wedge,
            other_vertices: other_vertices.collect(),
            vertex_of_wedge,
        })
    }

    /// One of the source's vertices that have been welded into `wedge`.
    pub fn vertex_of_wedge(&self, wedge: WedgeId) -> u32 {
        let index = wedge.index().checked_sub(self.first_wedge);
        let vertex = index.and_then(|index| self.vertex_of_wedge.get(index));
        vertex.copied().unwrap_or(0)
    }

    /// The very vertex of a corner of the source, which is at `wedge`.
    pub fn vertex_of_corner(&self, corner: usize, wedge: WedgeId) -> u32 {
        let others = &self.other_vertices;
        match others.binary_search_by_key(&corner, |&(corner, _)| corner as usize) {
            Ok(index) => others[index].1,
            Err(_) => self.vertex_of_wedge(wedge),
        }
    }

    /// Each attribute, with its values at these vertices of the source.
    pub fn gather(&self, vertices: Vec<u32>) -> Vec<(MeshVertexAttribute, VertexAttributeValues)> {
        let indexed = self
            .mesh
            .clone()
            .with_inserted_indices(Indices::U32(vertices));
        let gathered = indexed.with_duplicated_vertices();
        let attributes = gathered.attributes();
        attributes
            .map(|(attribute, values)| (*attribute, values.clone()))
            .collect()
    }

    pub fn bytes(&self) -> usize {
        self.mesh.get_vertex_buffer_size()
            + size_of_val(&*self.vertex_of_wedge)
            + size_of_val(&*self.other_vertices)
    }
}
