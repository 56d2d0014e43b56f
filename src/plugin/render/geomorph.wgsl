// What a vertex shader needs to take part in the geomorph, where `GEOMORPH` is defined.
#define_import_path bevy_progressive_mesh::geomorph

#ifdef PREPASS_PIPELINE
#import bevy_pbr::prepass_io::Vertex
#else
#import bevy_pbr::forward_io::Vertex
#endif
#import bevy_pbr::mesh_bindings::mesh

// What the vertex becomes in the next coarser level.
struct Coarse {
    // With morph targets, `w` is how many vertices further on the coarse vertex's own are stored.
    @location(8) position: vec4<f32>,
#ifdef VERTEX_NORMALS
#ifdef GEOMORPH_PACKED_NORMAL
    @location(9) normal: vec2<f32>,
#else
    @location(9) normal: vec3<f32>,
#endif
#endif
#ifdef VERTEX_UVS_A
    @location(10) uv: vec2<f32>,
#endif
#ifdef VERTEX_UVS_B
    @location(11) uv_b: vec2<f32>,
#endif
#ifdef VERTEX_TANGENTS
    @location(12) tangent: vec4<f32>,
#endif
#ifdef VERTEX_COLORS
    @location(13) color: vec4<f32>,
#endif
#ifdef SKINNED
    @location(14) joint_indices: vec4<u32>,
    @location(15) joint_weights: vec4<f32>,
#endif
}

// The entity's blend in this frame and in the last, from 0 to 1. `BlendFrames::to_bits` packs them.
fn blends(instance_index: u32) -> vec2<f32> {
    let bits = mesh[instance_index].flags >> 16u;
    let moving = vec2(bits & 31u, (bits >> 5u) & 31u) * 255u / 31u;
    let steps = select(vec2(bits & 255u), moving, (bits & 1024u) != 0u);
    return select(vec2<f32>(steps) / 255.0, vec2(1.0), steps == vec2(255u));
}

// Unlike `mix`, this is exact at both ends, and for a value that does not change.
fn between(fine: vec4<f32>, coarse: vec4<f32>, blend: f32) -> vec4<f32> {
    return select(fine + (coarse - fine) * blend, coarse, blend >= 1.0);
}

// Decodes an octahedral normal, and rounds it as the next level stores it.
fn unfolded(point: vec2<f32>) -> vec3<f32> {
    let height = 1.0 - abs(point.x) - abs(point.y);
    let fold = vec2(max(-height, 0.0));
    let normal = normalize(vec3(point + select(fold, -fold, point >= vec2(0.0)), height));
    return round(normal * 32767.0) / 32767.0;
}

// The vertex at `blend`. Its joints and morph targets are those of the nearer end.
fn blended_by(fine: Vertex, coarse: Coarse, blend: f32) -> Vertex {
    var vertex = fine;
    vertex.position = between(fine.position.xyzz, coarse.position, blend).xyz;
#ifdef VERTEX_UVS_A
    vertex.uv = between(fine.uv.xyxy, coarse.uv.xyxy, blend).xy;
#endif
#ifdef VERTEX_UVS_B
    vertex.uv_b = between(fine.uv_b.xyxy, coarse.uv_b.xyxy, blend).xy;
#endif
#ifdef VERTEX_COLORS
    vertex.color = between(fine.color, coarse.color, blend);
#endif
#ifdef GEOMORPH_NORMALS
#ifdef VERTEX_NORMALS
#ifdef GEOMORPH_PACKED_NORMAL
    let normal = unfolded(coarse.normal);
#else
    let normal = coarse.normal;
#endif
    vertex.normal = between(fine.normal.xyzz, normal.xyzz, blend).xyz;
#endif
#ifdef VERTEX_TANGENTS
    let handedness = select(fine.tangent.w, coarse.tangent.w, blend > 0.5);
    vertex.tangent = vec4(between(fine.tangent, coarse.tangent, blend).xyz, handedness);
#endif
#endif
    if blend > 0.5 {
#ifdef SKINNED
        vertex.joint_indices = coarse.joint_indices;
        vertex.joint_weights = coarse.joint_weights;
#endif
#ifdef MORPH_TARGETS
        vertex.index += u32(coarse.position.w);
#endif
    }
    return vertex;
}

// The vertex at the entity's blend. Pass `fine.instance_index`, read in the entry point itself:
// only there does it include the draw's first instance on DirectX 12.
fn blended_instance(fine: Vertex, coarse: Coarse, instance_index: u32) -> Vertex {
    var vertex = blended_by(fine, coarse, blends(instance_index).x);
    vertex.instance_index = instance_index;
    return vertex;
}

// The same, but on DirectX 12 it may get the blend of another entity.
fn blended(fine: Vertex, coarse: Coarse) -> Vertex {
    return blended_instance(fine, coarse, fine.instance_index);
}
