//! The plugin's shaders, as naga writes them for DirectX 12, Metal and OpenGL.

use crate::{
    geomorph::limb,
    materials::{manuals_shader, own_vertex_stage, with_own_vertex_shader},
    stage::{Stage, ball, to_mesh},
};
use bevy::{
    core_pipeline::prepass::{DepthPrepass, MotionVectorPrepass, NormalPrepass},
    prelude::*,
    render::{
        RenderApp,
        render_resource::{PipelineCache, PipelineDescriptor, VertexState},
        renderer::RenderDevice,
    },
    shader::{ShaderCache, ShaderCacheSource, ShaderDefVal},
};
use bevy_progressive_mesh::prelude::*;
use naga::{
    Expression, Module, ShaderStage, Statement,
    back::{glsl, hlsl, msl},
    valid::{Capabilities, ModuleInfo, ValidationFlags, Validator},
};

fn storage_buffers(stage: &Stage) -> u32 {
    stage
        .resource::<RenderDevice>()
        .limits()
        .max_storage_buffers_per_shader_stage
}

fn geomorph_modules(stage: &Stage) -> Vec<(VertexState, Module)> {
    modules(stage, ShaderStage::Vertex, "GEOMORPH")
}

#[cfg(not(feature = "bevy_0_20"))]
fn shader_cache(stage: &Stage) -> ShaderCache<Module, ()> {
    let features = stage.resource::<RenderDevice>().features();
    let flags = bevy::render::render_resource::DownlevelFlags::all();
    ShaderCache::new((), features, flags, |(), source, _| match source {
        ShaderCacheSource::Naga(module) => Ok(module),
        _ => panic!("Bevy's shaders are composed by naga"),
    })
}

#[cfg(feature = "bevy_0_20")]
fn shader_cache(_: &Stage) -> ShaderCache<Module, ()> {
    ShaderCache::new((), |(), source, _| match source {
        ShaderCacheSource::Wgsl(source) => Ok(naga::front::wgsl::parse_str(&source).unwrap()),
        _ => panic!("Bevy's shaders are compiled to WGSL"),
    })
}

/// One stage of each pipeline that defines `name`, composed as Bevy does.
fn modules(stage: &Stage, wanted: ShaderStage, name: &str) -> Vec<(VertexState, Module)> {
    let mut shaders = shader_cache(stage);
    for (id, shader) in stage.resource::<Assets<Shader>>().iter() {
        let mut shader = shader.clone();
        let name = "AVAILABLE_STORAGE_BUFFER_BINDINGS".into();
        shader
            .shader_defs
            .push(ShaderDefVal::UInt(name, storage_buffers(stage)));
        // Bevy adds these in a build for the web.
        let on_web = [
            "NO_ARRAY_TEXTURES_SUPPORT",
            "NO_CUBE_ARRAY_TEXTURES_SUPPORT",
            "SIXTEEN_BYTE_ALIGNMENT",
        ];
        if storage_buffers(stage) == 0 {
            shader.shader_defs.extend(on_web.map(ShaderDefVal::from));
        }
        shaders.set_shader(id, shader);
    }
    let cache = stage
        .0
        .app
        .sub_app(RenderApp)
        .world()
        .resource::<PipelineCache>();
    let stages = cache
        .pipelines()
        .filter_map(|pipeline| match &pipeline.descriptor {
            PipelineDescriptor::RenderPipelineDescriptor(descriptor) => match wanted {
                ShaderStage::Vertex => Some(descriptor.vertex.clone()),
                _ => descriptor.fragment.clone().map(|it| VertexState {
                    shader: it.shader,
                    shader_defs: it.shader_defs,
                    ..default()
                }),
            },
            _ => None,
        });
    let compose = |vertex: VertexState| {
        let mut module = Module::clone(
            &shaders
                .get(0, vertex.shader.id(), &vertex.shader_defs)
                .unwrap(),
        );
        module.entry_points.retain(|entry| entry.stage == wanted);
        naga::compact::compact(&mut module, naga::compact::KeepUnused::No);
        (vertex, module)
    };
    stages
        .filter(|vertex| defines(vertex, name))
        .map(compose)
        .collect()
}

fn defines(vertex: &VertexState, name: &str) -> bool {
    let is_it = |def: &ShaderDefVal| matches!(def, ShaderDefVal::Bool(own, true) | ShaderDefVal::UInt(own, _) if own == name);
    vertex.shader_defs.iter().any(is_it)
}

fn to_hlsl(module: &Module, info: &ModuleInfo) -> String {
    // As wgpu sets it up, since DirectX leaves the draw's first instance and vertex out of its indices.
    let options = hlsl::Options {
        special_constants_binding: Some(default()),
        ..default()
    };
    let mut text = String::new();
    hlsl::Writer::new(&mut text, &options, &default())
        .write(module, info, None)
        .unwrap();
    text
}

fn to_msl(module: &Module, info: &ModuleInfo) -> String {
    let options = msl::Options {
        lang_version: (2, 4),
        ..default()
    };
    let (text, translation) = msl::write_string(module, info, &options, &default()).unwrap();
    assert!(translation.entry_point_names.iter().all(Result::is_ok));
    text
}

fn to_glsl(module: &Module, info: &ModuleInfo, is_webgl: bool) -> String {
    let version = if is_webgl { 300 } else { 310 };
    let options = glsl::Options {
        version: glsl::Version::Embedded { version, is_webgl },
        ..default()
    };
    let entry = glsl::PipelineOptions {
        shader_stage: module.entry_points[0].stage,
        entry_point: module.entry_points[0].name.clone(),
        multiview: None,
    };
    let mut text = String::new();
    let writer = glsl::Writer::new(&mut text, module, info, &options, &entry, default());
    writer.unwrap().write().unwrap();
    text
}

/// Writes the module for each back end, and returns the HLSL.
fn translate(stage: &Stage, module: &Module) -> String {
    let mut validator = Validator::new(ValidationFlags::all(), Capabilities::all());
    let info = validator.validate(module).unwrap();
    assert!(to_msl(module, &info).contains("[[instance_id]]"));
    let glsl = to_glsl(module, &info, storage_buffers(stage) == 0);
    assert!(glsl.contains("uint(gl_InstanceID) + naga_vs_first_instance"));
    to_hlsl(module, &info)
}

/// Writes the impostor's shaders for DirectX 12 and Metal or, under WebGL2's limits, for that.
pub fn translate_impostor_shaders(stage: &Stage) {
    for wanted in [ShaderStage::Vertex, ShaderStage::Fragment] {
        let mut all = modules(stage, wanted, "DITHER_SAMPLES");
        all.retain(|(_, module)| {
            module
                .types
                .iter()
                .any(|(_, it)| it.name.as_deref() == Some("Atlas"))
        });
        assert!(all.len() >= 2, "the main pass and a shadow");
        for (_, module) in &all {
            let mut validator = Validator::new(ValidationFlags::all(), Capabilities::all());
            let info = validator.validate(module).unwrap();
            if storage_buffers(stage) == 0 {
                assert!(!to_glsl(module, &info, true).contains("gl_SampleMask"));
            } else {
                to_msl(module, &info);
                assert_eq!(
                    to_hlsl(module, &info).contains(".first_instance + "),
                    wanted == ShaderStage::Vertex
                );
            }
        }
    }
}

/// Whether the entry point hands its input to a function whole, where the indices in it are not corrected.
fn passes_on_its_input(module: &Module) -> bool {
    let entry = &module.entry_points[0].function;
    let is_input =
        |&argument: &_| matches!(entry.expressions[argument], Expression::FunctionArgument(0));
    let passes = |statement: &Statement| matches!(statement, Statement::Call { arguments, .. } if arguments.iter().any(is_input));
    entry.body.iter().any(passes)
}

fn has_line(text: &str, pieces: [&str; 2]) -> bool {
    text.lines()
        .any(|line| pieces.iter().all(|piece| line.contains(piece)))
}

#[test]
fn every_back_end_compiles_the_shaders_and_gives_each_instance_its_own_data() {
    let mut stage = Stage::drawing();
    let (camera, morphs) = (stage.camera(4.0), storage_buffers(&stage) > 0);
    stage
        .put(camera, (DepthPrepass, NormalPrepass, MotionVectorPrepass))
        .sun();
    for entity in [stage.auto_lod(to_mesh(&ball())), limb(&mut stage, morphs).0] {
        stage.put(entity, LodOverride::forced(1, 0.5));
    }
    stage.settle();
    let modules = geomorph_modules(&stage);
    for name in ["MOTION_VECTOR_PREPASS", "SKINNED"]
        .into_iter()
        .chain(morphs.then_some("MORPH_TARGETS"))
    {
        let with = modules
            .iter()
            .filter(|(vertex, _)| defines(vertex, name))
            .count();
        assert!(0 < with && with < modules.len(), "{name}");
    }
    for (vertex, module) in &modules {
        let hlsl = translate(&stage, module);
        assert!(!passes_on_its_input(module));
        assert!(
            has_line(&hlsl, [".instance_index = ", ".first_instance + "]),
            "{hlsl}"
        );
        if defines(vertex, "MORPH_TARGETS") {
            assert!(has_line(&hlsl, [".index = ", ".first_vertex + "]), "{hlsl}");
        }
    }
}

#[test]
fn the_manuals_shader_gets_its_own_blend_on_directx_and_the_released_form_still_compiles() {
    let call = "blended_instance(fine, coarse, fine.instance_index)";
    let released = manuals_shader().replace(call, "blended(fine, coarse)");
    for (source, is_corrected) in [(manuals_shader(), true), (&released, false)] {
        let mut stage = own_vertex_stage();
        let entity = with_own_vertex_shader(&mut stage, source);
        assert_eq!(
            stage
                .put(entity, LodOverride::forced(1, 1.0))
                .detail(entity),
            2.0
        );
        let modules = geomorph_modules(&stage);
        let own: Vec<_> = modules
            .iter()
            .filter(|(vertex, _)| !defines(vertex, "PREPASS_PIPELINE"))
            .collect();
        assert!(!own.is_empty());
        for (_, module) in own {
            let hlsl = translate(&stage, module);
            assert_eq!(
                has_line(&hlsl, ["(fine, coarse", ".first_instance + "]),
                is_corrected,
                "{hlsl}"
            );
        }
    }
}
