// Shares the pixels between an impostor and the mesh that it replaces. Each has a threshold from 0 to 1. The
// impostor has those below its fade, and the mesh the others.
#define_import_path bevy_progressive_mesh::dither

#import bevy_pbr::mesh_view_bindings::view

const SAMPLES: u32 = #{DITHER_SAMPLES}u;

// `fade_tag` packs these.
fn fade_of(tag: u32) -> f32 {
    return f32(tag & 127u) / 32.0;
}

fn is_tinted(tag: u32) -> bool {
    return (tag & 128u) != 0u;
}

fn hash(value: u32) -> u32 {
    let first = (value ^ (value >> 16u)) * 0x7feb352du;
    let second = (first ^ (first >> 15u)) * 0x846ca68bu;
    return second ^ (second >> 16u);
}

// A jittered view is averaged over frames, so its noise changes with each. Any other has 0.
fn frame_of_average() -> u32 {
#ifdef SHADOW
    return 0u;
#else
    return select(0u, view.frame_count & 63u, any(view.clip_from_world[2] != view.unjittered_clip_from_world[2]));
#endif
}

// An even noise that is fixed to the screen, so that a small move changes few pixels. Copies of a model have
// different ones, and so add up where they overlap. After Jimenez, "Next Generation Post Processing in Call of Duty".
fn threshold(pixel: vec2<f32>, tag: u32) -> f32 {
    let seed = ((tag >> 8u) * 0x9e3779b9u) >> 16u;
    let place = floor(pixel) + vec2<f32>(vec2(seed & 255u, seed >> 8u));
    var noise = 52.9829189 * fract(dot(place, vec2(0.06711056, 0.00583715)));
    noise += 0.618034 * f32(frame_of_average());
    return min(fract(noise), 0.9999);
}

// Three more noises, each from 0 to 1, with no pattern to see. Each block of 2 by 2 pixels has one value
// from each quarter of that range, in a random order.
fn grain(pixel: vec2<f32>, tag: u32) -> vec3<f32> {
    let place = vec2<u32>(pixel);
    let seed = (tag >> 8u) + 0x632be5abu * frame_of_average();
    let block = hash(hash(seed + (place.x >> 1u)) + (place.y >> 1u));
    let bits = vec3(block) >> vec3(0u, 10u, 20u);
    let x = place.x & 1u;
    let y = place.y & 1u;
    // The upper half of the range is a row, a column or a diagonal.
    let kind = (bits >> vec3(2u)) & vec3(3u);
    let other = select(vec3(x + 2u * y), vec3(y + 2u * x), kind == vec3(1u));
    let quarter = (select(other, vec3(x + 2u * (x ^ y)), kind > vec3(1u)) ^ bits) & vec3(3u);
    return (vec3<f32>(quarter) + (vec3<f32>((bits >> vec3(4u)) & vec3(63u)) + 0.5) / 64.0) / 4.0;
}

// A mask of `count` samples, which starts at a random one.
fn sample_mask(count: u32, pixel: vec2<f32>, tag: u32) -> u32 {
    let whole = vec2<u32>(pixel);
    let first = ((((tag >> 8u) + 7919u * whole.x + 104729u * whole.y) * 0x9e3779b9u) >> 24u) % SAMPLES;
    let mask = ((1u << count) - 1u) << first;
    return (mask | (mask >> SAMPLES)) & ((1u << SAMPLES) - 1u);
}
