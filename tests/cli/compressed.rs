//! glTF files with meshopt or Draco compression, built in code.

use crate::fixtures::Gltf;
use bevy_progressive_mesh::mesh::Part;
use draco_core::{
    DataType, EncoderBuffer, EncoderOptions, GeometryAttributeType, Mesh, MeshEncoder,
    PointAttribute,
};
use glam::Vec3;
use meshoptimizer_rs::{Workspace, codec};
use serde_json::{Value, json};

pub const MESHOPT: &str = "EXT_meshopt_compression";
pub const DRACO: &str = "KHR_draco_mesh_compression";
/// The distance between two quantized positions.
pub const STEP: f32 = 1.0 / 4096.0;
pub const NORMAL: Vec3 = Vec3::new(0.6, 0.0, 0.8);

/// As gltfpack writes it: integer positions under a node that scales them, and octahedral normals.
/// `part` lies within 1 of the origin.
pub fn meshopt(part: &Part) -> Gltf {
    let count = part.positions.len();
    let positions = part.positions.iter();
    let positions =
        Vec::from_iter(positions.map(|&it| (it / STEP).round().extend(0.0).as_i16vec4()));
    let workspace = &mut Workspace::default();
    let octahedral = NORMAL / NORMAL.element_sum() * 127.0;
    let normals = [octahedral.x.round() as u8, 0, 127, 0].repeat(count);
    let mut vertices = |bytes, stride| {
        codec::encode_vertex_buffer(bytes, count, stride, Default::default(), workspace).unwrap()
    };
    let (positions, normals) = (
        vertices(bytemuck::cast_slice(&positions), 8),
        vertices(&normals, 4),
    );
    let indices = part.triangles.as_flattened();
    let triangles = codec::encode_index_buffer(indices, Default::default(), workspace).unwrap();

    let mut gltf = Gltf::new();
    let mut fallback_bytes = 0;
    let mut add = |bytes: &[u8], count: usize, stride: usize, mode, filter, mut accessor: Value| {
        let index = gltf.view(bytes);
        let mut stored = gltf.json["bufferViews"][index].take();
        for (key, value) in [
            ("count", json!(count)),
            ("byteStride", json!(stride)),
            ("mode", json!(mode)),
            ("filter", json!(filter)),
        ] {
            stored[key] = value;
        }
        let mut view = json!({"buffer": 1, "byteOffset": fallback_bytes, "byteLength": count * stride, "extensions": {MESHOPT: stored}});
        if mode == "ATTRIBUTES" {
            view["byteStride"] = stride.into();
        }
        fallback_bytes += count * stride;
        gltf.json["bufferViews"][index] = view;
        (accessor["bufferView"], accessor["count"]) = (index.into(), count.into());
        gltf.push("accessors", accessor);
    };
    add(
        &positions,
        count,
        8,
        "ATTRIBUTES",
        "NONE",
        json!({"componentType": 5122, "type": "VEC3"}),
    );
    add(
        &normals,
        count,
        4,
        "ATTRIBUTES",
        "OCTAHEDRAL",
        json!({"componentType": 5120, "type": "VEC3", "normalized": true}),
    );
    add(
        &triangles,
        indices.len(),
        4,
        "TRIANGLES",
        "NONE",
        json!({"componentType": 5125, "type": "SCALAR"}),
    );
    gltf.json["buffers"] = gltf.whole()["buffers"].take();
    gltf.push(
        "buffers",
        json!({"byteLength": fallback_bytes, "extensions": {MESHOPT: {"fallback": true}}}),
    );
    let primitive = json!({"attributes": {"POSITION": 0, "NORMAL": 1}, "indices": 2});
    finish(gltf, primitive, STEP, &[MESHOPT, "KHR_mesh_quantization"])
}

/// Its positions are quantized to [`STEP`] or finer, and its normals are not.
pub fn draco(part: &Part) -> Gltf {
    let count = part.positions.len();
    let mut mesh = Mesh::new();
    for (kind, values) in [
        (GeometryAttributeType::Position, &part.positions),
        (GeometryAttributeType::Normal, &vec![NORMAL; count]),
    ] {
        let mut attribute = PointAttribute::new();
        attribute.init(kind, 3, DataType::Float32, false, count);
        attribute
            .buffer_mut()
            .write(0, bytemuck::cast_slice(values));
        mesh.add_attribute(attribute);
    }
    for triangle in &part.triangles {
        mesh.add_face(triangle.map(Into::into));
    }
    let (mut encoder, mut options, mut encoded) = (
        MeshEncoder::new(),
        EncoderOptions::new(),
        EncoderBuffer::new(),
    );
    options.set_attribute_int(0, "quantization_bits", 14);
    encoder.set_mesh(mesh);
    encoder.encode(&options, &mut encoded).unwrap();

    let mut gltf = Gltf::new();
    let view = gltf.view(encoded.data());
    let vectors = json!({"componentType": 5126, "type": "VEC3", "count": count});
    gltf.json["accessors"] = json!([vectors, vectors, {"componentType": 5125, "type": "SCALAR", "count": 3 * part.triangles.len()}]);
    let attributes = json!({"POSITION": 0, "NORMAL": 1});
    let primitive = json!({"attributes": attributes, "indices": 2, "extensions": {DRACO: {"bufferView": view, "attributes": attributes}}});
    finish(gltf, primitive, 1.0, &[DRACO])
}

fn finish(mut gltf: Gltf, primitive: Value, scale: f32, extensions: &[&str]) -> Gltf {
    gltf.push("meshes", json!({"primitives": [primitive]}));
    gltf.push("nodes", json!({"mesh": 0, "scale": [scale, scale, scale]}));
    gltf.push("scenes", json!({"nodes": [0]}));
    gltf.json["extensionsUsed"] = json!(extensions);
    gltf.json["extensionsRequired"] = json!(extensions);
    gltf
}
