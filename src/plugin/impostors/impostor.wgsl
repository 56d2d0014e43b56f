// Draws an octahedral impostor, in every pass. A quad faces the viewer, and each of its pixels follows its ray
// into the three frames around that direction. `src/impostor/` defines the frames and atlas space.
#import bevy_pbr::{mesh_bindings::mesh, mesh_functions, mesh_view_bindings::view}
#import bevy_progressive_mesh::dither

#ifndef PREPASS_PIPELINE
#import bevy_pbr::{
    decal::clustered::apply_decals,
    mesh_types::MESH_FLAGS_SHADOW_RECEIVER_BIT,
    mesh_view_bindings::lights,
    mesh_view_types::DIRECTIONAL_LIGHT_FLAGS_SHADOWS_ENABLED_BIT,
    pbr_functions,
    pbr_types::{PbrInput, STANDARD_MATERIAL_FLAGS_UNLIT_BIT, pbr_input_new},
    shadows::fetch_directional_shadow,
}
#ifdef SCREEN_SPACE_AMBIENT_OCCLUSION
#import bevy_pbr::{mesh_view_bindings::screen_space_ambient_occlusion_texture, ssao_utils::ssao_multibounce}
#endif
#else ifdef MOTION_VECTOR_PREPASS
#import bevy_pbr::pbr_prepass_functions::calculate_motion_vector
#endif
#import bevy_render::maths::{HALF_PI, PI}

struct Atlas {
    mesh_from_atlas: mat4x4<f32>,
    atlas_from_mesh: mat4x4<f32>,
    half_size: vec3<f32>,
    grid_steps: i32,
    reflectance: vec3<f32>,
    material_flags: u32,
    extents: vec2<f32>,
    size: vec2<f32>,
    emission_scale: f32,
    emissive_exposure_weight: f32,
    foliage_share: f32,
}

@group(#{MATERIAL_BIND_GROUP}) @binding(0) var<uniform> atlas: Atlas;
@group(#{MATERIAL_BIND_GROUP}) @binding(1) var color_frames: texture_2d_array<f32>;
@group(#{MATERIAL_BIND_GROUP}) @binding(2) var frame_sampler: sampler;
@group(#{MATERIAL_BIND_GROUP}) @binding(3) var normal_frames: texture_2d_array<f32>;
@group(#{MATERIAL_BIND_GROUP}) @binding(4) var surface_frames: texture_2d_array<f32>;
@group(#{MATERIAL_BIND_GROUP}) @binding(5) var light_frames: texture_2d_array<f32>;

// Filtering, and three frames, blur by about this much already.
const MIP_BIAS: f32 = -1.0;
// The quad is larger than the model by this many pixels, since a pixel shows the mean over its area.
const MARGIN_PIXELS: f32 = 0.75;
// In texels or pixels, whichever are larger: how far the depth is moved toward a camera, so that the ground
// hides no part of what lies on it, and away from a light, so that the surface does not shadow itself.
const CAMERA_DEPTH_BIAS: f32 = 1.0;
const SHADOW_DEPTH_BIAS: f32 = 2.0;
// Leaves do shadow each other. Those that cast the shadow lie up to this far before the mean depth.
const FOLIAGE_SHADOW_LEAD: f32 = 2.0;
// An alpha mask is tested once in a pixel, and a leaf is lit as one. So foliage has a grain, which a mean over each
// pixel lacks, and without which it looks pale and soft. This much is given back, to its coverage and to its color.
const COVERAGE_GRAIN: f32 = 0.7;
const COLOR_GRAIN: f32 = 0.4;
// Under MSAA a card's mask is read up to a pixel away from its samples. The gaps of overlapping cards then line up
// less, and foliage is about this many times as dense.
const MSAA_DENSITY: f32 = 1.07;

struct Varyings {
    @builtin(position) position: vec4<f32>,
    // A point on the quad and its ray toward the viewer, in atlas space and in the world.
    @location(0) point: vec3<f32>,
    @location(1) ray: vec3<f32>,
    @location(2) world_point: vec3<f32>,
    @location(3) world_ray: vec3<f32>,
    // The direction and the layer of each frame.
    @location(4) @interpolate(flat) first: vec4<f32>,
    @location(5) @interpolate(flat) second: vec4<f32>,
    @location(6) @interpolate(flat) third: vec4<f32>,
    @location(7) @interpolate(flat) weights: vec3<f32>,
    @location(8) @interpolate(flat) tag_and_flags: vec2<u32>,
    // The columns of the matrix that takes normals to the world.
    @location(9) @interpolate(flat) normal_x: vec3<f32>,
    @location(10) @interpolate(flat) normal_y: vec3<f32>,
    @location(11) @interpolate(flat) normal_z: vec3<f32>,
#ifdef PREPASS_PIPELINE
#ifdef MOTION_VECTOR_PREPASS
    @location(12) previous_point: vec3<f32>,
    @location(13) previous_ray: vec3<f32>,
#endif
#endif
}

// Its columns are right, up, and `toward_viewer`.
fn atlas_from_view(toward_viewer: vec3<f32>) -> mat3x3<f32> {
    let side = vec3(toward_viewer.z, 0.0, -toward_viewer.x);
    let right = select(vec3(1.0, 0.0, 0.0), side * inverseSqrt(max(dot(side, side), 1e-12)), dot(side, side) > 1e-12);
    return mat3x3(right, cross(toward_viewer, right), toward_viewer);
}

// The direction and the layer of the frame at a cell of the octant that `signs` names.
fn frame_at(cell: vec2<i32>, signs: vec3<i32>) -> vec4<f32> {
    let steps = atlas.grid_steps;
    let ring = cell.x + cell.y;
    let point = vec3(cell.x, steps - ring, cell.y) * signs;
    let index = 2 * ring * (ring - 1) + min(ring, 1) + select(3 * ring + point.x, ring - point.x, point.z >= 0);
    let layer = select(4 * steps * steps + 1 - index, index, point.y >= 0);
    return vec4(normalize(sin(vec3<f32>(point) * HALF_PI / f32(steps))), f32(layer));
}

fn choose_frames(out: ptr<function, Varyings>, direction: vec3<f32>) {
    let angles = asin(min(abs(direction), vec3(1.0)));
    let place = angles.xz * (0.9999 * f32(atlas.grid_steps) / (angles.x + angles.y + angles.z));
    let cell = vec2<i32>(place);
    let within = fract(place);
    let signs = select(vec3(-1), vec3(1), direction >= vec3(0.0));
    let is_lower = within.x + within.y < 1.0;
    (*out).first = frame_at(cell + select(1, 0, is_lower), signs);
    (*out).second = frame_at(cell + vec2(1, 0), signs);
    (*out).third = frame_at(cell + vec2(0, 1), signs);
    let weights = vec3(abs(1.0 - within.x - within.y), select(1.0 - within.yx, within, is_lower));
    // The nearest frame has the least parallax.
    (*out).weights = weights * weights / dot(weights, weights);
}

@vertex
fn vertex(@builtin(instance_index) instance: u32, @location(0) corner: vec3<f32>) -> Varyings {
    let world_from_atlas = mesh_functions::get_world_from_local(instance) * atlas.mesh_from_atlas;
    let inverse = atlas.atlas_from_mesh * mesh_functions::get_local_from_world(instance);
    let atlas_from_world = mat3x3(inverse[0].xyz, inverse[1].xyz, inverse[2].xyz);
    let is_orthographic = view.clip_from_view[3].w == 1.0;
    let to_viewer = select(view.world_position - world_from_atlas[3].xyz, view.world_from_view[2].xyz, is_orthographic);
    let viewer = atlas_from_world * to_viewer;
    let nearness = select(1.0 / length(viewer), 0.0, is_orthographic);
    let axes = atlas_from_view(normalize(viewer));

    // Under perspective the near side of the model looks larger.
    let in_box = vec2(dot(abs(axes[0]), atlas.half_size), dot(abs(axes[1]), atlas.half_size));
    let outline = min(in_box, 0.5 * atlas.extents) * (1.0 + 2.0 / atlas.size) / max(1.0 - nearness, 0.2);
    let pixel = 2.0 * select(length(to_viewer), 1.0, is_orthographic) / abs(view.clip_from_view[1].y * view.viewport.w);
    let sides = vec2(length(world_from_atlas * vec4(axes[0], 0.0)), length(world_from_atlas * vec4(axes[1], 0.0)));
    // A light that is inside the model has no view of it.
    let half_size = select(outline + MARGIN_PIXELS * pixel / sides, vec2(0.0), nearness > 1.0);

    var out: Varyings;
    choose_frames(&out, axes[2]);
    out.point = axes * vec3(corner.xy * half_size, 0.0);
    out.ray = axes[2] - nearness * out.point;
    out.world_point = (world_from_atlas * vec4(out.point, 1.0)).xyz;
    out.world_ray = (world_from_atlas * vec4(out.ray, 0.0)).xyz;
    out.position = view.clip_from_world * vec4(out.world_point, 1.0);
#ifdef SUN_SHADOW
    out.position.z = min(out.position.z, 1.0);
#endif
    out.tag_and_flags = vec2(mesh[instance].tag, mesh[instance].flags);
    let normals = transpose(atlas_from_world) * (1.0 / length(atlas_from_world[0]));
    out.normal_x = normals[0];
    out.normal_y = normals[1];
    out.normal_z = normals[2];
#ifdef PREPASS_PIPELINE
#ifdef MOTION_VECTOR_PREPASS
    let previous = mesh_functions::get_previous_world_from_local(instance) * atlas.mesh_from_atlas;
    out.previous_point = (previous * vec4(out.point, 1.0)).xyz;
    out.previous_ray = (previous * vec4(out.ray, 0.0)).xyz;
#endif
#endif
    return out;
}

// What a pixel shows. Until all frames are added, each value is multiplied by the coverage.
struct Surface {
    // With the coverage.
    color: vec4<f32>,
    // The mean normal in atlas space, and how far along the ray the surface is.
    shape: vec4<f32>,
    // Roughness and metallic.
    finish: vec2<f32>,
    // The emission, and the occlusion.
    light: vec4<f32>,
}

fn signed(stored: vec2<f32>) -> vec2<f32> {
    return (stored * 255.0 - 128.0) / 127.0;
}

// `across` and `down` are the steps in atlas space to the next pixels.
fn add_frame(sum: ptr<function, Surface>, frame: vec4<f32>, weight: f32, in: Varyings, across: vec3<f32>, down: vec3<f32>) {
    let axes = atlas_from_view(frame.xyz);
    let layer = i32(frame.w);
    let point = in.point * axes;
    let ray = in.ray * axes;
    let slope = ray.xy / max(ray.z, 0.1) / atlas.extents;
    let origin = point.xy / atlas.extents + 0.5 - slope * point.z;
    let steps = mat2x2((across * axes).xy, (down * axes).xy);
    let footprint = max(sqrt(steps[0] * steps[0] + steps[1] * steps[1]) / atlas.extents, vec2(1e-4));
    let texels = footprint * atlas.size;
    let mip = log2(max(texels.x, texels.y)) + MIP_BIAS;

    var depth = 0.0;
    var surface: vec4<f32>;
    for (var read = 0; read < 3; read++) {
        surface = textureSampleLevel(surface_frames, frame_sampler, origin + depth * slope, layer, mip - 1.0);
        depth = signed(surface.yw).y;
    }
    let uv = origin + depth * slope;
    // The share of the pixel that is on the frame. With it, a model smaller than a pixel keeps its coverage.
    let inside = max(min(uv + 0.5 * footprint, vec2(1.0)) - max(uv - 0.5 * footprint, vec2(0.0)), vec2(0.0)) / footprint;
    let color = textureSampleLevel(color_frames, frame_sampler, uv, layer, mip);
    let share = weight * inside.x * inside.y * color.a;
    let normal = vec3(signed(textureSampleLevel(normal_frames, frame_sampler, uv, layer, mip).xy), signed(surface.yw).x);
    (*sum).color += share * vec4(color.rgb, 1.0);
    (*sum).shape += share * vec4(axes * normal, (depth - point.z) / max(ray.z, 0.1));
    (*sum).finish += share * surface.xz;
    if atlas.emission_scale >= 0.0 {
        (*sum).light += share * textureSampleLevel(light_frames, frame_sampler, uv, layer, mip);
    }
}

// An uneven scale turns each normal by another angle. Where they differ, their mean turns less than one would.
fn world_normal(in: Varyings, mean: vec3<f32>) -> vec3<f32> {
    let facing = mean + 1e-4 * in.ray;
    let scaled = normalize(mat3x3(in.normal_x, in.normal_y, in.normal_z) * facing);
    let turned = normalize(mat3x3(normalize(in.normal_x), normalize(in.normal_y), normalize(in.normal_z)) * facing);
    return normalize(mix(scaled, turned, saturate(3.0 * (1.0 - dot(mean, mean)))));
}

#ifndef PREPASS_PIPELINE
// A pixel has many normals, and their mean is shorter the more they differ. Some of them then face a light that the
// mean does not, and fewer face one that it does. This is what that adds to the diffuse light of each sun.
// Foliage takes the one normal that `grain` picks, from -1 to 1, in place of them all.
fn light_of_spread_normals(in: PbrInput, mean_normal: vec3<f32>, spread: f32, grain: f32) -> vec3<f32> {
    let view_z = (view.view_from_world * in.world_position).z;
    var sum = vec3(0.0);
    for (var index = 0u; index < lights.n_directional_lights; index++) {
        let light = &lights.directional_lights[index];
        let mean = dot(mean_normal, (*light).direction_to_light);
        // The cosines are taken to be spread evenly over this much on either side of their mean.
        let reach = max(sqrt(spread), 1e-4);
        let within = clamp(mean + reach, 0.0, 2.0 * reach);
        let of_all = within * within / (4.0 * reach) + max(mean - reach, 0.0);
        let facing = mix(of_all, max(mean + reach * grain, 0.0), atlas.foliage_share);
        var added = facing - max(dot(in.N, (*light).direction_to_light), 0.0);
        if (in.flags & MESH_FLAGS_SHADOW_RECEIVER_BIT) != 0u && ((*light).flags & DIRECTIONAL_LIGHT_FLAGS_SHADOWS_ENABLED_BIT) != 0u {
            added *= fetch_directional_shadow(index, in.world_position, in.world_normal, view_z, in.frag_coord.xy);
        }
        sum += added * (*light).color.rgb;
    }
    return view.exposure * sum * in.material.base_color.rgb * (1.0 - in.material.metallic) / PI;
}

fn shade(in: Varyings, surface: Surface, world_position: vec3<f32>, normal: vec3<f32>, depth: f32, grain: vec2<f32>) -> vec4<f32> {
    // What rounding takes off a normal's length is no spread.
    let normal_length = min(length(surface.shape.xyz) * 1.01, 1.0);
    let spread = 1.0 - normal_length * normal_length;
    var pbr = pbr_input_new();
    pbr.flags = in.tag_and_flags.y;
    pbr.is_orthographic = view.clip_from_view[3].w == 1.0;
    pbr.world_position = vec4(world_position, 1.0);
    pbr.frag_coord = vec4(in.position.xy, depth, in.position.w);
    pbr.V = pbr_functions::calculate_view(pbr.world_position, pbr.is_orthographic);
    pbr.world_normal = normal;
    pbr.N = normal;
    pbr.material.flags = atlas.material_flags;
    pbr.material.base_color = vec4(select(surface.color.rgb, vec3(0.9), dither::is_tinted(in.tag_and_flags.x)), 1.0);
    // Spread normals blur a highlight: Toksvig, "Mipmapping Normal Maps".
    pbr.material.perceptual_roughness = min(sqrt(sqrt(pow(surface.finish.x, 4.0) + spread)), 1.0);
    pbr.material.metallic = surface.finish.y;
    pbr.material.reflectance = atlas.reflectance;
    if atlas.emission_scale >= 0.0 {
        pbr.material.emissive = vec4(surface.light.rgb * atlas.emission_scale, atlas.emissive_exposure_weight);
        pbr.diffuse_occlusion = vec3(surface.light.a);
    }
#ifdef SCREEN_SPACE_AMBIENT_OCCLUSION
    let occlusion = textureLoad(screen_space_ambient_occlusion_texture, vec2<i32>(in.position.xy), 0).r;
    pbr.diffuse_occlusion = min(pbr.diffuse_occlusion, ssao_multibounce(occlusion, pbr.material.base_color.rgb));
    pbr.specular_occlusion = occlusion;
#endif
    apply_decals(&pbr);
    var color = pbr.material.base_color;
    if (atlas.material_flags & STANDARD_MATERIAL_FLAGS_UNLIT_BIT) == 0u {
        let lit = pbr_functions::apply_pbr_lighting(pbr).rgb + light_of_spread_normals(pbr, normal * normal_length, spread, grain.x);
        color = vec4(max(lit * (1.0 + COLOR_GRAIN * atlas.foliage_share * sqrt(spread) * grain.y), vec3(0.0)), 1.0);
    }
    return pbr_functions::main_pass_post_lighting_processing(pbr, color);
}
#endif

struct Output {
#ifndef PREPASS_PIPELINE
    @location(0) color: vec4<f32>,
#else
#ifdef NORMAL_PREPASS
    @location(0) normal: vec4<f32>,
#endif
#ifdef MOTION_VECTOR_PREPASS
    @location(1) motion_vector: vec2<f32>,
#endif
#endif
#ifdef DITHER_SAMPLE_MASK
    @builtin(sample_mask) samples: u32,
#endif
    @builtin(frag_depth) depth: f32,
}

@fragment
fn fragment(in: Varyings) -> Output {
    let across = dpdx(in.point);
    let down = dpdy(in.point);
    var sum: Surface;
    add_frame(&sum, in.first, in.weights.x, in, across, down);
    add_frame(&sum, in.second, in.weights.y, in, across, down);
    add_frame(&sum, in.third, in.weights.z, in, across, down);
    let coverage = sum.color.a;

    var out: Output;
    let tag = in.tag_and_flags.x;
    let fade = dither::fade_of(tag);
    let threshold = dither::threshold(in.position.xy, tag);
    let grain = dither::grain(in.position.xy, tag);
    // Rounding must leave no holes in a solid.
    var share = min(coverage * 1.002, 1.0);
    var samples = 1.0;
#ifdef DITHER_SAMPLE_MASK
    samples = f32(dither::SAMPLES);
#else ifdef DITHER_ALPHA_TO_COVERAGE
    samples = f32(dither::SAMPLES);
#endif
    if samples > 1.0 {
        share = 1.0 - pow(max(1.0 - share, 1e-6), mix(1.0, MSAA_DENSITY, atlas.foliage_share));
        share = mix(share, f32(grain.x < share), COVERAGE_GRAIN * atlas.foliage_share);
    }
    // Among the pixels that the impostor has, this quotient is again an even noise.
    let count = ceil(share * samples - threshold / fade);
    if threshold >= fade || count < 1.0 {
        discard;
    }
#ifdef DITHER_SAMPLE_MASK
    out.samples = dither::sample_mask(u32(count), in.position.xy, tag);
#endif

    let scale = 1.0 / max(coverage, 1e-6);
    let surface = Surface(sum.color * scale, sum.shape * scale, sum.finish * scale, sum.light * scale);
    let world_position = in.world_point + surface.shape.w * in.world_ray;
    let normal = world_normal(in, surface.shape.xyz);
#ifdef SHADOW
    let bias = mix(-SHADOW_DEPTH_BIAS, FOLIAGE_SHADOW_LEAD * grain.y, atlas.foliage_share);
#else ifdef PREPASS_PIPELINE
    // The main pass must not fail its depth test by a difference in rounding.
    let bias = 0.9 * CAMERA_DEPTH_BIAS;
#else
    let bias = CAMERA_DEPTH_BIAS;
#endif
    let texel = max(length(across), atlas.extents.y / atlas.size.y);
    let clip = view.clip_from_world * vec4(world_position + bias * texel * in.world_ray, 1.0);
    out.depth = saturate(clip.z / clip.w);

#ifndef PREPASS_PIPELINE
    out.color = shade(in, surface, world_position, normal, out.depth, 2.0 * grain.yz - 1.0);
#ifdef DITHER_ALPHA_TO_COVERAGE
    out.color.a = count / samples;
#endif
#else
#ifdef NORMAL_PREPASS
    out.normal = vec4(0.5 + 0.5 * normal, 1.0);
#endif
#ifdef MOTION_VECTOR_PREPASS
    let previous = in.previous_point + surface.shape.w * in.previous_ray;
    out.motion_vector = calculate_motion_vector(vec4(world_position, 1.0), vec4(previous, 1.0));
#endif
#endif
    return out;
}
