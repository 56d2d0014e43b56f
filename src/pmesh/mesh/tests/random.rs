//! Seeded meshes with arbitrary histories: all that a collapse may do, not only what a bake does.

use crate::{
    geometry::{Bounds, VertexId},
    mesh::{
        Attribute, Encoding, Instance, Material, MeshId, Part, Scene, Semantic, SourceMesh,
        UvMapping, WedgeId, WeldedMesh,
    },
    progressive::{BakedMesh, Collapse, CollapseHistory, Cut, Level, Merge},
};
use glam::{Affine2, Affine3A, Vec2, Vec3};

/// A linear congruential generator.
pub struct Lcg(pub u64);

impl Lcg {
    pub fn below(&mut self, limit: usize) -> usize {
        self.0 = self
            .0
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % limit
    }

    fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    /// One of a few values, so that corners weld. Both zeros are among them.
    fn float_from_small_set(&mut self) -> f32 {
        [-1.5, -0.0, 0.0, 0.1, 1.0, 7e9][self.below(6)]
    }

    fn float(&mut self) -> f32 {
        self.below(20_001) as f32 / 1e4 - 1.0
    }

    fn point(&mut self) -> Vec3 {
        Vec3::new(self.float(), self.float(), self.float())
    }
}

fn columns() -> [(Semantic, usize, Encoding); 11] {
    [
        (Semantic::Normal, 3, Encoding::Snorm8),
        (Semantic::Tangent, 4, Encoding::Snorm16),
        (Semantic::Uv(1), 2, Encoding::Unorm16),
        (Semantic::Color(0), 4, Encoding::Unorm8),
        (Semantic::Joints(0), 4, Encoding::U8),
        (Semantic::Weights(0), 4, Encoding::F32),
        (Semantic::MorphPosition(2), 3, Encoding::I16),
        (Semantic::MorphNormal(2), 3, Encoding::I8),
        (Semantic::MorphTangent(300), 3, Encoding::F32),
        (Semantic::Custom("_größe".into()), 1, Encoding::U32),
        (Semantic::Custom(String::new()), 2, Encoding::U16),
    ]
}

fn part(random: &mut Lcg, triangles: usize) -> Part {
    let vertices = triangles + 1;
    let positions = (0..vertices).map(|_| [(); 3].map(|_| random.float_from_small_set()).into());
    let positions = positions.collect();
    let corners = (0..triangles).map(|_| [(); 3].map(|_| random.below(vertices) as u32));
    let mut part = Part::new(positions, corners.collect());
    part.continues_polygon = (0..triangles).map(|_| random.one_in(3)).collect();
    part.material = Material {
        name: format!("material {}", random.below(9)),
        base_color: random.point().abs().extend(1.0).into(),
        texture: random.one_in(2).then(|| "maps/bark.png".into()),
        cut_out: random.one_in(2),
        double_sided: random.one_in(2),
        uv_mapping: UvMapping {
            set: random.below(2) as u32,
            transform: Affine2::from_scale(Vec2::splat([1.0, 0.25][random.below(2)])),
        },
    };
    for (semantic, width, encoding) in columns() {
        if random.one_in(4) {
            let values = (0..vertices * width).map(|_| random.float_from_small_set());
            part.attributes.push(Attribute {
                semantic,
                width,
                encoding,
                values: values.collect(),
            });
        }
    }
    part
}

/// Up to three parts, of fewer than `size` triangles each.
pub fn mesh(random: &mut Lcg, size: usize) -> BakedMesh {
    let parts = (0..random.below(4)).map(|_| {
        let triangles = random.below(size);
        part(random, triangles)
    });
    let mut finest = WeldedMesh::new(&SourceMesh::new(parts.collect()));
    for triangle in &mut finest.triangles {
        triangle.faceted = random.one_in(5);
    }
    let mut baked = BakedMesh {
        baker_version: 1,
        name: format!("mesh {}", random.below(100)),
        bounds: Bounds::around(finest.positions.iter().copied()),
        history: CollapseHistory::default(),
        errors: vec![0.0],
        tight_errors: Default::default(),
        levels: Vec::new(),
        clusters: None,
        finest,
    };
    for _ in 0..random.below(2 * baked.finest.positions.len() + 1) {
        collapse(random, &mut baked);
        let increase = if random.one_in(6) {
            random.float()
        } else {
            0.0
        };
        baked
            .errors
            .push(baked.error(Cut(baked.errors.len() - 1)) + increase.abs());
    }
    let cuts = baked
        .cuts()
        .filter(|&cut| cut.0 % 23 == 0 || cut == baked.base());
    let levels = cuts.map(|cut| Level {
        cut,
        triangles: baked.triangle_count(cut),
        surface_error: baked.error(cut),
        blend_surface_error: baked.error(Cut(cut.0 + 23)),
        appearance_error: cut.0 as f32,
        blend_appearance_error: cut.0 as f32 + 0.5,
        solid_errors: baked
            .history
            .len()
            .is_multiple_of(2)
            .then(|| [cut, Cut(cut.0 + 23)].map(|cut| 0.5 * baked.error(cut))),
    });
    baked.levels = levels.collect();
    baked
}

/// Appends a random step to the history.
fn collapse(random: &mut Lcg, baked: &mut BakedMesh) {
    let (mesh, before) = (&baked.finest, baked.snapshot(baked.base()));
    let mut vertices: Vec<_> = (0..mesh.positions.len()).map(VertexId::new).collect();
    vertices.retain(|&vertex| before.vertex_remap[vertex] == vertex);
    let mut wedges: Vec<_> = (0..mesh.wedges.len()).map(WedgeId::new).collect();
    wedges.retain(|&wedge| before.wedge_remap[wedge] == wedge);

    let removed_count = [0, 0, 0, 1, 1, 3][random.below(6)].min(vertices.len() - 1);
    let removed: Vec<_> = (0..removed_count)
        .map(|_| vertices.swap_remove(random.below(vertices.len())))
        .collect();
    let mut into = vertices[random.below(vertices.len())];
    let mut vertex_merges = Vec::new();
    for from in removed {
        vertex_merges.push(Merge { from, into });
        if random.one_in(2) {
            into = vertices[random.below(vertices.len())];
        }
    }
    let after = |vertex: VertexId| {
        let merge = vertex_merges.iter().find(|merge| merge.from == vertex);
        merge.map_or(vertex, |merge| merge.into)
    };

    let vertex_and_part = |wedge: WedgeId| {
        let wedge = mesh.wedges[wedge];
        (after(before.vertex_remap[wedge.vertex]), wedge.part)
    };
    let (mut surviving, mut wedge_merges) = (Vec::new(), Vec::new());
    while !wedges.is_empty() {
        let from = wedges.swap_remove(random.below(wedges.len()));
        let may_merge = random.one_in(8);
        match surviving
            .iter()
            .find(|&&other| may_merge && vertex_and_part(other) == vertex_and_part(from))
        {
            Some(&into) => wedge_merges.push(Merge { from, into }),
            None => surviving.push(from),
        }
    }
    surviving.truncate(random.below(4));
    let rows: Vec<_> = (0..surviving.len() * mesh.stride)
        .map(|_| random.float())
        .collect();
    let moves: Vec<_> = (0..random.below(3).min(vertices.len()))
        .map(|_| {
            (
                vertices.swap_remove(random.below(vertices.len())),
                random.point(),
            )
        })
        .collect();
    let mut dropped = before.triangles.clone();
    dropped.retain(|&triangle| {
        let [a, b, c] = before.vertices_of(triangle).map(after);
        a == b || b == c || c == a
    });
    dropped.reverse();
    baked.history.push(Collapse {
        vertex_merges: &vertex_merges,
        wedge_merges: &wedge_merges,
        moves: &moves,
        edited_wedges: &surviving,
        edited_rows: &rows,
        removed_triangles: &dropped,
    });
}

/// `meshes` random meshes, and twice as many instances.
pub fn scene(seed: u64, meshes: usize, size: usize) -> Scene<BakedMesh> {
    let random = &mut Lcg(seed);
    let instances = (0..2 * meshes).map(|_| {
        let [x, y, z, translation] = [(); 4].map(|_| random.point().into());
        let transform = Affine3A::from_cols(x, y, z, translation);
        let mut instance = Instance::new(MeshId::new(random.below(meshes)), transform);
        if random.one_in(2) {
            instance.translation_remainder = random.point();
        }
        instance
    });
    let instances = instances.collect();
    Scene::new((0..meshes).map(|_| mesh(random, size)).collect(), instances)
}
