// Stands in for Bevy's vertex shader, and calls it, so skinning and the rest stay Bevy's own.
#ifdef PREPASS_PIPELINE
#import bevy_pbr::prepass_io::{Vertex, VertexOutput}
#import "embedded://bevy_pbr/prepass/prepass.wgsl"::vertex as stock
#else
#import bevy_pbr::forward_io::{Vertex, VertexOutput}
#import "embedded://bevy_pbr/render/mesh.wgsl"::vertex as stock
#endif
#import bevy_progressive_mesh::geomorph::{Coarse, between, blended_by, blends}

#ifdef GEOMORPH_DEFORMS
// Two ends can have different joints, so each is posed on its own and the results are blended.
fn at_blend(fine: Vertex, coarse: Coarse, blend: f32) -> VertexOutput {
    var out = stock(blended_by(fine, coarse, 0.0));
    if blend > 0.0 {
        let end = stock(blended_by(fine, coarse, 1.0));
        out.position = between(out.position, end.position, blend);
        out.world_position = between(out.world_position, end.world_position, blend);
#ifdef VERTEX_UVS_A
        out.uv = between(out.uv.xyxy, end.uv.xyxy, blend).xy;
#endif
#ifdef VERTEX_UVS_B
        out.uv_b = between(out.uv_b.xyxy, end.uv_b.xyxy, blend).xy;
#endif
#ifdef VERTEX_COLORS
        out.color = between(out.color, end.color, blend);
#endif
#ifdef GEOMORPH_NORMALS
        out.world_normal = between(out.world_normal.xyzz, end.world_normal.xyzz, blend).xyz;
#ifdef VERTEX_TANGENTS
        let handedness = select(out.world_tangent.w, end.world_tangent.w, blend > 0.5);
        out.world_tangent = vec4(between(out.world_tangent, end.world_tangent, blend).xyz, handedness);
#endif
#endif
#ifdef PREPASS_PIPELINE
#ifdef UNCLIPPED_DEPTH_ORTHO_EMULATION
        out.unclipped_depth = mix(out.unclipped_depth, end.unclipped_depth, blend);
#endif
#ifdef MOTION_VECTOR_PREPASS
        out.previous_world_position = between(out.previous_world_position, end.previous_world_position, blend);
#endif
#endif
    }
    return out;
}
#else
fn at_blend(fine: Vertex, coarse: Coarse, blend: f32) -> VertexOutput {
    return stock(blended_by(fine, coarse, blend));
}
#endif

@vertex
fn vertex(in: Vertex, coarse: Coarse) -> VertexOutput {
    // On DirectX 12 these include the draw's first instance and vertex only where an entry point reads them.
    var fine = in;
    fine.instance_index = in.instance_index;
#ifdef MORPH_TARGETS
    fine.index = in.index;
#endif
    let blend = blends(fine.instance_index);
    var out = at_blend(fine, coarse, blend.x);
#ifdef PREPASS_PIPELINE
#ifdef MOTION_VECTOR_PREPASS
    if blend.y != blend.x {
        out.previous_world_position = at_blend(fine, coarse, blend.y).previous_world_position;
    }
#endif
#endif
    return out;
}
