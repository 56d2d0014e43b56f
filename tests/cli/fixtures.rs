//! Small models, built in code.

use base64::{Engine, engine::general_purpose::STANDARD};
use bevy_progressive_mesh::{formats::gltf::GltfFile, mesh::Part};
use glam::Vec3;
use serde_json::{Value, json};
use std::{f32::consts::FRAC_1_SQRT_2, io::Cursor};

pub const TRIANGLE: [f32; 9] = [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0];
pub const TRIANGLE_OBJ: &str = "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n";

pub const PANELS_OBJ: &str = "mtllib materials\\my panels.mtl
o Tür
v 0 0 0
v 1 0 0 # a comment
v 1 1 0
v 0 1 0
vt 0 0.25
vt 1
vn 0 0 1
usemtl Material #1
f 1/1/1 2/2/1 \\
  3/1/1 4/1/1
usemtl glass
f -4 -3 -2
usemtl Material #1
f 1/1/1 2/1/1 4/2/1
";
pub const PANELS_MTL: &str = "newmtl Material #1\nKd 0.5\nmap_Kd -s 2 2 -clamp on .\\old wood.png\nnewmtl glass\nKd 0 0.25 1\nTr 0.75\n";

pub const QUAD_PLY: &str = "ply
format ascii 1.0
comment Tür
element vertex 4
property float x
property float y
property float z
property float s
property float t
property uchar red
property uchar green
property uchar blue
element face 1
property list uchar int vertex_indices
end_header
0 0 0 0 .25 255 188 0
1. 0 0 1 0 0 0 0
1 1 0 1 1 0 0 0
0 1 0 0 1 0 0 0
4 0 1 2 3
";

pub const FACET: &str = "facet normal nan nan nan\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\nendloop\nendfacet\n";

/// A unit square of `2 × cells²` triangles that face +Z, with waves of this height.
pub fn sheet(cells: u32, height: f32) -> Part {
    let side = cells + 1;
    let position = |index: u32| {
        let [x, y] = [index % side, index / side].map(|step| step as f32 / cells as f32);
        Vec3::new(x, y, height * (7.0 * x).sin() * (5.0 * y).cos())
    };
    let corners = (0..cells * cells).map(|cell| cell / cells * side + cell % cells);
    let triangles =
        corners.flat_map(|at| [[at, at + 1, at + side + 1], [at, at + side + 1, at + side]]);
    Part::new(
        (0..side * side).map(position).collect(),
        triangles.collect(),
    )
}

pub fn obj(part: &Part) -> String {
    let vertices = part
        .positions
        .iter()
        .map(|at| format!("v {} {} {}\n", at.x, at.y, at.z));
    let faces = part
        .triangles
        .iter()
        .map(|[a, b, c]| format!("f {} {} {}\n", a + 1, b + 1, c + 1));
    vertices.chain(faces).collect()
}

pub fn png() -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    image::RgbImage::new(2, 2)
        .write_to(&mut bytes, image::ImageFormat::Png)
        .unwrap();
    bytes.into_inner()
}

/// The JSON chunk of a GLB file.
pub fn json_of(glb: &[u8]) -> Value {
    serde_json::from_slice(&gltf::Glb::from_slice(glb).unwrap().json).unwrap()
}

/// A glTF file with one buffer, in a data URI.
#[derive(Clone)]
pub struct Gltf {
    pub json: Value,
    pub buffer: Vec<u8>,
}

impl Gltf {
    pub fn new() -> Self {
        Self {
            json: json!({"asset": {"version": "2.0"}}),
            buffer: Vec::new(),
        }
    }

    /// One mesh of one triangle, whose positions are accessor 0.
    pub fn triangle() -> Self {
        let mut gltf = Self::new();
        let positions = gltf.floats("VEC3", &TRIANGLE);
        gltf.push(
            "meshes",
            json!({"primitives": [{"attributes": {"POSITION": positions}}]}),
        );
        gltf
    }

    /// A sheet with a texture, a morph target and a skin of one joint under a moved parent, and a
    /// clip in which the joint turns a quarter about Z while the target's weight goes from 0 to 1.
    pub fn character() -> Self {
        let (mut gltf, part) = (Self::new(), sheet(8, 0.1));
        let mesh = gltf.mesh(&part);
        let per_vertex = |value: &dyn Fn(Vec3) -> Vec<f32>| {
            part.positions
                .iter()
                .flat_map(|&at| value(at))
                .collect::<Vec<_>>()
        };
        let uvs = gltf.floats("VEC2", &per_vertex(&|at| vec![at.x, at.y]));
        let weights = gltf.floats("VEC4", &per_vertex(&|_| vec![1.0, 0.0, 0.0, 0.0]));
        let joints = gltf.accessor(
            &vec![0; 4 * part.positions.len()],
            5121,
            "VEC4",
            part.positions.len(),
        );
        let bulge = gltf.floats("VEC3", &per_vertex(&|at| vec![0.0, 0.0, at.x * at.x]));
        let primitive = &mut gltf.json["meshes"][mesh]["primitives"][0];
        for (name, accessor) in [
            ("TEXCOORD_0", uvs),
            ("WEIGHTS_0", weights),
            ("JOINTS_0", joints),
        ] {
            primitive["attributes"][name] = accessor.into();
        }
        primitive["targets"] = json!([{"POSITION": bulge}]);
        primitive["material"] = 0.into();
        gltf.json["meshes"][mesh]["weights"] = json!([0.25]);
        gltf.push("materials", json!({"name": "skin", "alphaMode": "MASK", "pbrMetallicRoughness": {"baseColorTexture": {"index": 0}}}));
        gltf.push("textures", json!({"source": 0}));
        gltf.push("images", json!({"uri": "my%20skin.png"}));
        gltf.json["nodes"] = json!([{"mesh": mesh, "skin": 0}, {"translation": [0, 5, 0], "children": [2]}, {"translation": [1, 0, 0]}]);
        let inverse_bind = gltf.floats(
            "MAT4",
            &glam::Mat4::from_translation(Vec3::NEG_X).to_cols_array(),
        );
        gltf.push(
            "skins",
            json!({"joints": [2], "inverseBindMatrices": inverse_bind}),
        );
        let times = gltf.floats("SCALAR", &[0.0, 1.0]);
        let turns = gltf.floats(
            "VEC4",
            &[0.0, 0.0, 0.0, 1.0, 0.0, 0.0, FRAC_1_SQRT_2, FRAC_1_SQRT_2],
        );
        gltf.push(
            "animations",
            json!({
                "samplers": [{"input": times, "output": turns}, {"input": times, "output": times}],
                "channels": [
                    {"sampler": 0, "target": {"node": 2, "path": "rotation"}},
                    {"sampler": 1, "target": {"node": 0, "path": "weights"}},
                ],
            }),
        );
        gltf
    }

    pub fn push(&mut self, list: &str, item: Value) -> usize {
        let mut items = self.json[list].as_array().cloned().unwrap_or_default();
        items.push(item);
        self.json[list] = json!(items);
        items.len() - 1
    }

    pub fn view(&mut self, bytes: &[u8]) -> usize {
        self.buffer.resize(self.buffer.len().next_multiple_of(4), 0);
        let view = json!({"buffer": 0, "byteOffset": self.buffer.len(), "byteLength": bytes.len()});
        self.buffer.extend(bytes);
        self.push("bufferViews", view)
    }

    pub fn accessor(&mut self, bytes: &[u8], component: u32, shape: &str, count: usize) -> usize {
        let view = self.view(bytes);
        self.push(
            "accessors",
            json!({"bufferView": view, "componentType": component, "type": shape, "count": count}),
        )
    }

    pub fn floats(&mut self, shape: &str, values: &[f32]) -> usize {
        let width = match shape {
            "SCALAR" => 1,
            "MAT4" => 16,
            vector => vector["VEC".len()..].parse().unwrap(),
        };
        self.accessor(
            bytemuck::cast_slice(values),
            5126,
            shape,
            values.len() / width,
        )
    }

    pub fn mesh(&mut self, part: &Part) -> usize {
        let positions = self.floats("VEC3", bytemuck::cast_slice(&part.positions));
        let indices = self.accessor(
            bytemuck::cast_slice(&part.triangles),
            5125,
            "SCALAR",
            3 * part.triangles.len(),
        );
        self.push(
            "meshes",
            json!({"primitives": [{"attributes": {"POSITION": positions}, "indices": indices}]}),
        )
    }

    /// The JSON, with the buffer in it unless the test has set `buffers` itself.
    pub fn whole(&self) -> Value {
        let mut json = self.json.clone();
        if json["buffers"].is_null() {
            let uri = format!(
                "data:application/octet-stream;base64,{}",
                STANDARD.encode(&self.buffer)
            );
            json["buffers"] = json!([{"byteLength": self.buffer.len(), "uri": uri}]);
        }
        json
    }

    pub fn text(&self) -> String {
        self.whole().to_string()
    }

    /// With the first buffer in the binary chunk.
    pub fn glb(&self) -> Vec<u8> {
        let mut json = self.whole();
        json["buffers"][0].as_object_mut().unwrap().remove("uri");
        let glb = gltf::Glb {
            header: gltf::binary::Header {
                magic: *b"glTF",
                version: 2,
                length: 0,
            },
            json: json.to_string().into_bytes().into(),
            bin: Some((&self.buffer).into()),
        };
        glb.to_vec().unwrap()
    }

    pub fn parse(&self) -> GltfFile {
        GltfFile::parse(self.text().as_bytes()).unwrap()
    }
}
