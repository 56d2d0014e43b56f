#import bevy_pbr::{
    forward_io::VertexOutput,
    pbr_fragment::pbr_input_from_standard_material,
    pbr_functions::{apply_pbr_lighting, main_pass_post_lighting_processing},
}

// The water level, the highest ground, and the width of one repeat of a texture.
@group(#{MATERIAL_BIND_GROUP}) @binding(100) var<uniform> extent: vec4<f32>;
@group(#{MATERIAL_BIND_GROUP}) @binding(101) var layers: texture_2d_array<f32>;
@group(#{MATERIAL_BIND_GROUP}) @binding(102) var layer_sampler: sampler;

const SAND = 0;
const GRASS = 1;
const ROCK = 2;
const SNOW = 3;

// Two sizes of one texture hide its repeats. Alpha is a noise for the borders between layers.
fn layer(index: i32, uv: vec2<f32>) -> vec4<f32> {
    let near = textureSample(layers, layer_sampler, uv, index);
    return mix(near, textureSample(layers, layer_sampler, uv.yx * 0.137, index), 0.55);
}

@fragment
fn fragment(in: VertexOutput, @builtin(front_facing) is_front: bool) -> @location(0) vec4<f32> {
    var surface = pbr_input_from_standard_material(in, is_front);
    let point = in.world_position.xyz / extent.z;
    // `N` comes from the terrain's normal map, so the layers do not change with the level of detail.
    let normal = surface.N;

    let grass = layer(GRASS, point.xz);
    let facing_x = normal.x * normal.x / (dot(normal.xz, normal.xz) + 1e-6);
    let rock = mix(layer(ROCK, point.xy), layer(ROCK, point.zy), facing_x);
    let altitude = (in.world_position.y - extent.x) / (extent.y - extent.x);
    let patches = grass.a - 0.5;
    let steepness = 1.0 - normal.y + 0.25 * patches;

    var color = mix(layer(SAND, point.xz), grass, smoothstep(0.008, 0.022, altitude + 0.03 * patches));
    color = mix(color, layer(SNOW, point.xz), smoothstep(0.56, 0.62, altitude + 0.4 * patches));
    color = mix(color, rock, smoothstep(0.24, 0.34, steepness));
    surface.material.base_color *= vec4(color.rgb, 1.0);
    return main_pass_post_lighting_processing(surface, apply_pbr_lighting(surface));
}
