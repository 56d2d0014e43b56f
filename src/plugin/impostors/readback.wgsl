// Copies one mip of a texture to the viewport. The instance is the number of the mip.

@group(0) @binding(0) var source: texture_2d<f32>;

struct Varyings {
    @builtin(position) position: vec4<f32>,
    @location(0) uv: vec2<f32>,
    @location(1) @interpolate(flat) mip: u32,
}

@vertex
fn vertex(@builtin(vertex_index) index: u32, @builtin(instance_index) mip: u32) -> Varyings {
    let uv = 2.0 * vec2<f32>(vec2(index & 1u, index >> 1u));
    return Varyings(vec4(2.0 * uv.x - 1.0, 1.0 - 2.0 * uv.y, 0.0, 1.0), uv, mip);
}

// A smaller copy takes one texel of many, and not their mean, so that an alpha mask keeps its coverage.
// Which one varies, or else stripes could vanish.
@fragment
fn fragment(in: Varyings) -> @location(0) vec4<f32> {
    let phase = dot(floor(in.position.xy), vec2(0.7548777, 0.5698403));
    let jitter = 0.9 * (fract(phase * vec2(1.0, 1.618034)) - 0.5) * fwidth(in.uv);
    let size = vec2<f32>(textureDimensions(source, i32(in.mip)));
    return textureLoad(source, vec2<i32>((in.uv + jitter) * size), i32(in.mip));
}
