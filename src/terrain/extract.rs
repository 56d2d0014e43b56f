//! The cuts that `pmesh extract` writes, whose error is taken at the samples alone, as other tools take it.

use super::{
    BakedTerrain, HeightField, TerrainMesh, cut::Cut, deviation::sample_deviation, grid::Sample,
    hierarchy::Triangle,
};
use glam::{DVec2, DVec3, Vec3Swizzles};
use rustc_hash::FxHashMap;

/// Which cut to extract.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ExtractTarget {
    /// The coarsest within this vertical distance of every sample.
    Error(f32),
    /// The most exact of at most this many triangles.
    Triangles(usize),
}

impl BakedTerrain {
    /// A cut, moved by `blend` toward the cut of half its triangles. Its `error` holds only at the samples.
    #[doc(hidden)]
    pub fn extract(&self, target: ExtractTarget, blend: f32) -> TerrainMesh {
        let hierarchy = &self.hierarchy;
        let cut = match target {
            ExtractTarget::Triangles(count) => self.cut_of_at_most(count),
            ExtractTarget::Error(error) => Cut::without(hierarchy, |triangle| {
                hierarchy.error(triangle).get() > error
                    && self.error_at_samples(triangle) > error.into()
            }),
        };
        let (mesh, error) = if blend == 0.0 {
            let vertices = cut.vertices.iter();
            let triangles = vertices.flat_map(|&vertex| cut.selection.triangles_of(vertex));
            let errors = triangles.map(|triangle| self.error_at_samples(triangle));
            let mesh = self.mesh_of(&cut, |vertex| self.position(vertex));
            (mesh, errors.fold(0.0, f64::max))
        } else {
            let mesh = self.blended(&cut, blend);
            let error = self.field.distance_to(&mesh);
            (mesh, error)
        };
        let error = match error as f32 {
            rounded if f64::from(rounded) < error => rounded.next_up(),
            rounded => rounded,
        };
        TerrainMesh { error, ..mesh }
    }

    fn error_at_samples(&self, triangle: Triangle) -> f64 {
        let corners = self.hierarchy.corners(triangle);
        let corners = corners.map(|corner| self.hierarchy.vertices[corner].sample);
        sample_deviation(&self.field, corners, f64::INFINITY)
    }

    fn blended(&self, fine: &Cut, blend: f32) -> TerrainMesh {
        let coarse = self.cut_of_at_most(fine.selection.triangle_count() / 2);
        let mut ancestors = FxHashMap::default();
        for &vertex in &fine.vertices {
            let ancestor = match coarse.selection.is_active(vertex) {
                true => vertex,
                false => ancestors[&self.hierarchy.parent(vertex)],
            };
            ancestors.insert(vertex, ancestor);
        }
        self.mesh_of(fine, |vertex| {
            let [from, to] = [vertex, ancestors[&vertex]].map(|it| self.position(it).as_dvec3());
            from.lerp(to, blend.into()).as_vec3()
        })
    }
}

impl HeightField {
    /// The largest vertical distance from a sample to a mesh whose vertices may lie anywhere.
    fn distance_to(&self, mesh: &TerrainMesh) -> f64 {
        let mut worst = 0.0f64;
        for triangle in &mesh.triangles {
            let corners = triangle.map(|index| mesh.positions[index as usize].as_dvec3());
            let [a, b, c] = corners.map(|corner| corner.xz());
            let area = (b - a).perp_dot(c - a);
            if area == 0.0 {
                continue;
            }
            let cell_size = f64::from(self.cell_size());
            let first = (a.min(b).min(c) / cell_size).floor().as_uvec2();
            let last = (a.max(b).max(c) / cell_size).ceil().min(self.far_corner());
            for row in first.y as usize..=last.y as usize {
                for column in first.x as usize..=last.x as usize {
                    let sample = Sample::new(column, row);
                    let point = self.position(sample, self.height(sample)).as_dvec3();
                    let weight = |from: DVec2, to: DVec2| {
                        (from - point.xz()).perp_dot(to - point.xz()) / area
                    };
                    let weights = DVec3::new(weight(b, c), weight(c, a), weight(a, b));
                    if weights.min_element() >= -1e-9 {
                        let height = weights.dot(corners.map(|corner| corner.y).into());
                        worst = worst.max((height - point.y).abs());
                    }
                }
            }
        }
        worst
    }
}
