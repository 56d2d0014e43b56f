#import bevy_pbr::{
    forward_io::VertexOutput,
    pbr_fragment::pbr_input_from_standard_material,
    pbr_functions::{apply_pbr_lighting, main_pass_post_lighting_processing},
}

@group(#{MATERIAL_BIND_GROUP}) @binding(100) var<uniform> band_color: vec4<f32>;

@fragment
fn fragment(in: VertexOutput, @builtin(front_facing) is_front: bool) -> @location(0) vec4<f32> {
    var surface = pbr_input_from_standard_material(in, is_front);
    let band = smoothstep(-0.1, 0.1, sin(6.2831853 * (8.0 * in.uv.x + in.uv.y)));
    surface.material.base_color = mix(surface.material.base_color, band_color, band);
    return main_pass_post_lighting_processing(surface, apply_pbr_lighting(surface));
}
