//! The polygons that the working mesh's triangles make up, and what a collapse does to them.

use crate::{
    bake::simplify::{star::Star, working::WorkingMesh},
    geometry::{TriangleId, VertexId},
    mesh::WeldedMesh,
};
use glam::Vec3A;
use smallvec::SmallVec;

/// Lets a threshold of 1 pass a polygon that only rounding turns.
const ROUNDING: f32 = 1e-6;
/// A polygon that keeps less than this share of its area has no normal to speak of.
const LEAST_AREA_SHARE: f32 = 1e-4;

#[derive(Clone, Copy, PartialEq)]
struct FaceId(u32);

#[derive(Clone, Copy, Default)]
struct Face {
    /// The sum of its triangles' cross products. That is the same for any triangulation, also of a
    /// concave or a twisted polygon.
    normal: Vec3A,
    triangles: u32,
    /// The last sweep that chose a collapse at it.
    claimed_in: u32,
}

pub(super) struct Faces {
    of_triangle: Vec<FaceId>,
    faces: Vec<Face>,
}

/// What a collapse adds to a polygon's normal, and how many triangles it takes from it.
type Changes = SmallVec<[(FaceId, Vec3A, u32); 16]>;

fn cross([a, b, c]: [Vec3A; 3]) -> Vec3A {
    (b - a).cross(c - a)
}

impl Faces {
    pub fn new(source: &WeldedMesh, mesh: &WorkingMesh) -> Self {
        let mut faces: Vec<Face> = Vec::new();
        let of_triangle = source.triangle_ids().map(|triangle| {
            if !source.triangles[triangle].continues_polygon {
                faces.push(Face::default());
            }
            let last = faces.len() - 1;
            if mesh.alive[triangle] {
                faces[last].normal += cross(mesh.corners_of(triangle));
                faces[last].triangles += 1;
            }
            FaceId(last as u32)
        });
        Self {
            of_triangle: of_triangle.collect(),
            faces,
        }
    }

    fn face(&self, triangle: TriangleId) -> &Face {
        &self.faces[self.of_triangle[triangle].0 as usize]
    }

    /// Adds each edge from `vertex` to a later one, but for the diagonals of polygons.
    pub fn edges_from(&self, mesh: &WorkingMesh, vertex: VertexId, edges: &mut Vec<[VertexId; 2]>) {
        let mut sides: SmallVec<[(VertexId, u32); 32]> = SmallVec::new();
        for &triangle in mesh.fan(vertex) {
            let later = mesh.vertices[triangle]
                .into_iter()
                .filter(|&it| it > vertex);
            sides.extend(later.map(|other| (other, self.of_triangle[triangle].0)));
        }
        sides.sort_unstable();
        let is_real = |sides: &&[_]| sides.windows(2).all(|pair| pair[0] != pair[1]);
        let real = sides.chunk_by(|a, b| a.0 == b.0).filter(is_real);
        edges.extend(real.map(|sides| [vertex, sides[0].0]));
    }

    /// The share of the triangles that lie in polygons of more than three corners.
    pub fn share_of_large(&self) -> f32 {
        let sizes = self.faces.iter().map(|face| face.triangles);
        let large: u32 = sizes.clone().filter(|&size| size > 1).sum();
        large as f32 / sizes.sum::<u32>().max(1) as f32
    }

    /// How many polygons of more than three corners have this edge.
    pub fn large_at(&self, mesh: &WorkingMesh, [a, b]: [VertexId; 2]) -> usize {
        let is_large = |&&triangle: &&TriangleId| {
            self.face(triangle).triangles > 1 && mesh.vertices[triangle].contains(&b)
        };
        mesh.fan(a).iter().filter(is_large).count()
    }

    /// Whether no polygon at either end has been claimed in this sweep.
    pub fn is_free(&self, mesh: &WorkingMesh, ends: [VertexId; 2], sweep: u32) -> bool {
        let mut triangles = ends.iter().flat_map(|&vertex| mesh.fan(vertex));
        triangles.all(|&triangle| self.face(triangle).claimed_in != sweep)
    }

    pub fn claim(&mut self, mesh: &WorkingMesh, ends: [VertexId; 2], sweep: u32) {
        for &triangle in ends.iter().flat_map(|&vertex| mesh.fan(vertex)) {
            self.faces[self.of_triangle[triangle].0 as usize].claimed_in = sweep;
        }
    }

    /// Whether some polygon has both ends as corners, and not as an edge. It would be pinched in two.
    pub fn pinches(&self, star: &Star) -> bool {
        let at = |end| {
            let blades = star.blades.iter().filter(move |blade| blade.end == end);
            blades.map(|blade| self.of_triangle[blade.triangle])
        };
        at(0).any(|face| {
            at(1).any(|other| other == face)
                && star.dying.iter().all(|&it| self.of_triangle[it] != face)
        })
    }

    /// Whether every polygon that is left keeps a cosine of `threshold` with its normal.
    pub fn hold(&self, mesh: &WorkingMesh, star: &Star, position: Vec3A, threshold: f32) -> bool {
        let changes = self.changes(mesh, star, position);
        changes.into_iter().all(|(id, change, lost)| {
            let face = &self.faces[id.0 as usize];
            let (before, after) = (face.normal, face.normal + change);
            let (was, is) = (before.length(), after.length());
            face.triangles == lost
                || was == 0.0
                || (is > LEAST_AREA_SHARE * was
                    && before.dot(after) >= (threshold - ROUNDING) * was * is)
        })
    }

    /// Follows a collapse, before the mesh does.
    pub fn follow(&mut self, mesh: &WorkingMesh, star: &Star, position: Vec3A) {
        for (id, change, lost) in self.changes(mesh, star, position) {
            let face = &mut self.faces[id.0 as usize];
            face.normal += change;
            face.triangles -= lost;
        }
        // Sums of changes drift, so a polygon that lies whole in the star is summed afresh.
        for id in star
            .blades
            .iter()
            .map(|blade| self.of_triangle[blade.triangle])
        {
            let own = || {
                star.blades
                    .iter()
                    .filter(|it| self.of_triangle[it.triangle] == id)
            };
            let face = &mut self.faces[id.0 as usize];
            if face.triangles <= 2 && own().count() == face.triangles as usize {
                let corners = own().map(|blade| blade.rim.map(|vertex| mesh.positions[vertex]));
                face.normal = corners.map(|[b, c]| cross([position, b, c])).sum();
            }
        }
    }

    fn changes(&self, mesh: &WorkingMesh, star: &Star, position: Vec3A) -> Changes {
        let mut changes = Changes::new();
        let mut add = |triangle: TriangleId, change: Vec3A, lost: u32| {
            let face = self.of_triangle[triangle];
            match changes.iter_mut().find(|known| known.0 == face) {
                Some(known) => *known = (face, known.1 + change, known.2 + lost),
                None => changes.push((face, change, lost)),
            }
        };
        for blade in &star.blades {
            let [b, c] = blade.rim.map(|vertex| mesh.positions[vertex]);
            let shift = position - mesh.positions[star.ends[blade.end]];
            add(blade.triangle, (c - b).cross(shift), 0);
        }
        for &triangle in &star.dying {
            add(triangle, -cross(mesh.corners_of(triangle)), 1);
        }
        changes
    }
}
