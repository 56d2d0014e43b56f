//! meshoptimizer, on welded positions: no seam holds it back, and no attribute costs it time.

use bevy_progressive_mesh::mesh::SourceMesh;
use glam::Vec3;
use meshopt::{SimplifyOptions, VertexDataAdapter};
use std::collections::HashMap;

/// A chain of levels ends at this many triangles.
const CHAIN_END: usize = 64;
/// In units of the mesh's extent, so the count of triangles alone decides where it stops.
const ERROR_LIMIT: f32 = 1.0;

#[derive(Clone, Copy)]
pub struct Options {
    pub moves_vertices: bool,
    pub prunes: bool,
}

#[derive(Clone)]
pub struct Welded {
    positions: Vec<[f32; 3]>,
    indices: Vec<u32>,
}

impl Welded {
    pub fn new(source: &SourceMesh) -> Self {
        let (mut positions, mut numbers) = (Vec::new(), HashMap::new());
        let indices = source.corners().flatten().map(|corner| {
            let position = (corner + 0.0).to_array();
            *numbers
                .entry(position.map(f32::to_bits))
                .or_insert_with(|| {
                    positions.push(position);
                    positions.len() as u32 - 1
                })
        });
        let indices = indices.collect();
        Self { positions, indices }
    }

    /// Levels of half the triangles, each from the one before, until it ends or stalls.
    pub fn chain(&self) -> Vec<Vec<u32>> {
        let mut levels: Vec<Vec<u32>> = Vec::new();
        loop {
            let last = levels.last().unwrap_or(&self.indices);
            let triangles = last.len() / 3;
            if triangles <= CHAIN_END {
                return levels;
            }
            let (target, options) = (3 * (triangles / 2).max(CHAIN_END), SimplifyOptions::None);
            let next = meshopt::simplify(last, &self.adapter(), target, ERROR_LIMIT, options, None);
            if next.len() == last.len() {
                return levels;
            }
            levels.push(next);
        }
    }

    /// The triangles of one simplification from the source, and the error that it reports, in the mesh's units.
    pub fn simplified(&self, triangles: usize, options: Options) -> (Vec<[Vec3; 3]>, f32) {
        let mut flags = SimplifyOptions::None;
        flags.set(SimplifyOptions::Prune, options.prunes);
        let (mut result, target, mut error) = (self.clone(), 3 * triangles, 0.0);
        if options.moves_vertices {
            let count = meshopt::simplify_with_update(
                &mut result.indices,
                &mut result.positions,
                &mut [],
                &[],
                0,
                None,
                target,
                ERROR_LIMIT,
                flags,
                Some(&mut error),
            );
            result.indices.truncate(count);
        } else {
            let (vertices, error) = (self.adapter(), Some(&mut error));
            result.indices =
                meshopt::simplify(&self.indices, &vertices, target, ERROR_LIMIT, flags, error);
        }
        let corner = |index: u32| Vec3::from(result.positions[index as usize]);
        let triangles = result.indices.as_chunks().0.iter();
        let corners = triangles.map(|triangle| triangle.map(corner)).collect();
        (corners, error * meshopt::simplify_scale(&self.adapter()))
    }

    fn adapter(&self) -> VertexDataAdapter<'_> {
        let bytes = bytemuck::cast_slice(&self.positions);
        VertexDataAdapter::new(bytes, size_of::<[f32; 3]>(), 0).expect("the positions are whole")
    }
}
