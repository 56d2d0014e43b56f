// Bevy's own fragment shaders, without the pixels that the impostor has.
#ifdef PREPASS_PIPELINE
#import bevy_pbr::prepass_io::VertexOutput
#ifdef PREPASS_FRAGMENT
#import bevy_pbr::prepass_io::FragmentOutput
#endif
#import "embedded://bevy_pbr/render/pbr_prepass.wgsl"::fragment as stock
#else
#import bevy_pbr::forward_io::{VertexOutput, FragmentOutput}
#import "embedded://bevy_pbr/render/pbr.wgsl"::fragment as stock
#endif
#import bevy_pbr::mesh_bindings::mesh
#import bevy_progressive_mesh::dither

fn discard_faded(in: VertexOutput) {
    let tag = mesh[in.instance_index].tag;
    if dither::threshold(in.position.xy, tag) < dither::fade_of(tag) {
        discard;
    }
}

#ifndef PREPASS_PIPELINE
@fragment
fn fragment(in: VertexOutput, @builtin(front_facing) is_front: bool) -> FragmentOutput {
    let out = stock(in, is_front);
    discard_faded(in);
    return out;
}
#else ifdef PREPASS_FRAGMENT
@fragment
fn fragment(in: VertexOutput, @builtin(front_facing) is_front: bool) -> FragmentOutput {
    let out = stock(in, is_front);
    discard_faded(in);
    return out;
}
#else
@fragment
fn fragment(in: VertexOutput) {
    stock(in);
    discard_faded(in);
}
#endif
