//! The rest of the game keeps working.

use crate::{
    shapes,
    stage::{Setup, Stage, ball, to_mesh},
    warnings,
};
use bevy::{
    asset::RenderAssetUsages,
    camera::primitives::Aabb,
    ecs::system::RunSystemOnce,
    mesh::{MeshTag, MeshVertexAttribute, PrimitiveTopology, VertexAttributeValues, VertexFormat},
    prelude::*,
};
use bevy_progressive_mesh::{LodStatus, Method, prelude::*};
use std::time::Duration;

fn far_ball() -> (Stage, Entity) {
    let mut stage = Stage::without_gpu();
    stage.camera(150.0);
    let entity = stage.auto_lod(to_mesh(&ball()));
    assert!(stage.detail(entity) >= 2.0);
    (stage, entity)
}

#[test]
fn picking_and_bounds_follow_the_full_detail_mesh() {
    let (mut stage, entity) = far_ball();
    let cast = |mut rays: MeshRayCast| {
        let settings = MeshRayCastSettings::default().with_visibility(RayCastVisibility::Any);
        rays.cast_ray(Ray3d::new(Vec3::Z * 5.0, Dir3::NEG_Z), &settings)
            .first()
            .map(|(hit, at)| (*hit, at.distance))
            .unwrap()
    };
    let (coarse, bounds) = (
        stage.run_system_once(cast).unwrap(),
        *stage.get::<Aabb>(entity).unwrap(),
    );
    stage.put(entity, LodOverride::off()).settle();
    let full = stage.run_system_once(cast).unwrap();
    assert!(coarse.0 == entity && (coarse.1 - full.1).abs() < 0.15);
    let full_bounds = stage.get::<Aabb>(entity).unwrap();
    assert!(bounds.min().abs_diff_eq(full_bounds.min(), 1e-6));
    assert!(bounds.max().abs_diff_eq(full_bounds.max(), 1e-6));
}

#[test]
fn a_collider_can_be_built_from_the_full_detail_mesh() {
    let (stage, entity) = far_ball();
    let full = stage
        .resource::<Assets<Mesh>>()
        .get(stage.state(entity).full_detail())
        .unwrap();
    assert_eq!(full.triangles().unwrap().count(), ball().triangles.len());
}

#[test]
fn a_swapped_mesh_gets_levels_of_its_own_and_a_copied_level_finds_its_source() {
    let (mut stage, entity) = far_ball();
    let (level, source) = (
        stage.get::<Mesh3d>(entity).unwrap().clone(),
        stage.state(entity).full_detail().clone(),
    );
    let copy = stage
        .spawn((level, AutoLod::default(), LodOverride::off()))
        .id();
    let torus = stage.add_asset(to_mesh(&shapes::torus(48, 24, 0.4)));
    assert!(stage.put(entity, Mesh3d(torus.clone())).detail(entity) >= 1.0);
    assert_eq!(stage.state(entity).full_detail(), &torus);
    assert_eq!(stage.get::<Mesh3d>(copy).unwrap().0, source);

    stage.entity_mut(entity).remove::<AutoLod>();
    stage.settle();
    let entity = stage.entity(entity);
    assert!(
        entity.get::<Mesh3d>().unwrap().0 == torus
            && !entity.contains::<LodState>()
            && !entity.contains::<MeshTag>()
    );
}

#[test]
fn an_edited_mesh_is_baked_again() {
    let (mut stage, entity) = far_ball();
    let source = stage.state(entity).full_detail().clone();
    stage
        .resource_mut::<Assets<Mesh>>()
        .get_mut(&source)
        .unwrap()
        .translate_by(Vec3::X * 7.0);
    assert!(stage.detail(entity) >= 2.0);
    let drawn = stage
        .resource::<Assets<Mesh>>()
        .get(stage.get::<Mesh3d>(entity).unwrap())
        .unwrap();
    assert!(
        drawn
            .triangles()
            .unwrap()
            .all(|triangle| triangle.centroid().x > 5.0)
    );
}

#[test]
fn instances_share_levels_unless_their_settings_differ() {
    let (mut stage, first) = far_ball();
    let twin = stage.entity_mut(first).clone_and_spawn();
    let other = stage.entity_mut(first).clone_and_spawn();
    stage
        .put(
            other,
            AutoLod::new(BakeSettings::default().with_method(Method::Quadric)),
        )
        .settle();
    let [first, twin, other] = [first, twin, other].map(|entity| {
        (
            stage.get::<Mesh3d>(entity).unwrap().id(),
            stage.state(entity).level() > 0,
        )
    });
    assert!(first == twin && first.0 != other.0 && other.1);
}

#[test]
fn a_still_scene_writes_nothing() {
    let (mut stage, entity) = far_ball();
    let ticks = |stage: &Stage| {
        let entity = stage.entity(entity);
        [
            entity.get_change_ticks::<Mesh3d>(),
            entity.get_change_ticks::<MeshTag>(),
            entity.get_change_ticks::<LodState>(),
        ]
        .map(|ticks| ticks.unwrap().changed)
    };
    let before = ticks(&stage);
    stage.run_frames(20);
    assert_eq!(ticks(&stage), before);
}

#[test]
fn one_change_among_thousands_is_seen_with_or_without_contiguous_queries() {
    #[derive(Component)]
    #[component(storage = "SparseSet")]
    struct Asleep;

    // A sparse-set component that disables entities stops queries from reading whole tables.
    let setups: [fn(&mut App); 2] = [
        |_| {},
        |app| app.world_mut().register_disabling_component::<Asleep>(),
    ];
    for extend in setups {
        let mut stage = Setup {
            draws: false,
            extend,
            ..default()
        }
        .start();
        stage.camera(60.0);
        let bundle = (
            Mesh3d(stage.add_asset(to_mesh(&ball()))),
            MeshMaterial3d(stage.checkered()),
            AutoLod::default(),
        );
        let all: Vec<_> = stage.spawn_batch(vec![bundle; 5000]).collect();
        let [.., stays, moves, tagged] = all[..] else {
            unreachable!()
        };
        let far = stage.detail(stays);
        assert!(far >= 2.0);
        stage
            .put(moves, Transform::from_xyz(0.0, 0.0, 58.5))
            .put(tagged, MeshTag(77));
        assert_eq!((stage.detail(moves), stage.detail(stays)), (0.0, far));
        stage.put(tagged, Transform::from_xyz(0.0, 0.0, 58.5));
        assert_eq!(stage.detail(tagged), 0.0);
        assert_eq!(stage.get(tagged), Some(&MeshTag(77)));
    }
}

#[test]
fn unused_levels_are_released_and_despawning_frees_everything() {
    let (mut stage, entity) = far_ball();
    let meshes = |world: &World| world.resource::<Assets<Mesh>>().len();
    let (with_levels, source) = (meshes(&stage), stage.state(entity).full_detail().id());
    stage.settings().keep_unused_for = Duration::ZERO;
    stage.put(entity, LodOverride::off()).settle();
    let without_levels = meshes(&stage);
    assert!(without_levels + 3 <= with_levels);

    stage.entity_mut(entity).remove::<LodOverride>();
    assert!(stage.detail(entity) >= 2.0);
    stage.despawn(entity);
    stage.settle();
    assert!(
        meshes(&stage) == without_levels - 1 && !stage.resource::<Assets<Mesh>>().contains(source)
    );
}

#[test]
fn a_bake_stops_when_its_mesh_is_dropped() {
    let mut stage = Stage::without_gpu();
    let entity = stage.auto_lod(to_mesh(&shapes::bumpy(shapes::icosphere(6), 0.1, 1)));
    stage.0.frame();
    assert_eq!(stage.resource::<LodStatus>().bakes, 1);
    stage.despawn(entity);
    stage.0.frame();
    assert!(stage.resource::<LodStatus>().is_idle());
}

#[test]
fn custom_attributes_reach_every_level() {
    const HEAT: MeshVertexAttribute = MeshVertexAttribute::new("Heat", 77, VertexFormat::Uint32);
    let mut stage = Stage::without_gpu();
    let heats: Vec<u32> = ball()
        .positions
        .iter()
        .map(|position| if position.y > 0.0 { u32::MAX } else { 7 })
        .collect();
    let entity = stage.auto_lod(to_mesh(&ball()).with_inserted_attribute(HEAT, heats));
    stage.put(entity, LodOverride::forced(3, 0.5)).settle();
    let level = stage
        .resource::<Assets<Mesh>>()
        .get(stage.get::<Mesh3d>(entity).unwrap())
        .unwrap();
    let Some(VertexAttributeValues::Uint32(heats)) = level.attribute(HEAT) else {
        panic!("no heat")
    };
    let positions = level
        .attribute(Mesh::ATTRIBUTE_POSITION)
        .unwrap()
        .as_float3()
        .unwrap();
    let clear = positions
        .iter()
        .zip(heats)
        .filter(|(position, _)| position[1].abs() > 0.5);
    assert!(
        clear.clone().count() > 10
            && clear
                .into_iter()
                .all(|(position, &heat)| heat == if position[1] > 0.0 { u32::MAX } else { 7 })
    );
}

#[test]
fn what_cannot_be_baked_stays_as_it_is_with_one_warning() {
    let mut stage = Stage::without_gpu();
    stage.camera(500.0);
    // All tests share one log, and these warnings name only the entity. So use indices that no other test reaches.
    stage.spawn_batch((0..9000).map(|_| ())).count();
    let points = |topology, x: f32| {
        Mesh::new(topology, RenderAssetUsages::default())
            .with_inserted_attribute(Mesh::ATTRIBUTE_POSITION, vec![[x, 0.0, 0.0]; 6])
    };
    let meshes = [
        (points(PrimitiveTopology::LineList, 0.0), "no triangles"),
        (points(PrimitiveTopology::PointList, 0.0), "no triangles"),
        (
            points(PrimitiveTopology::TriangleList, f32::NAN),
            "not a finite number",
        ),
        (
            Mesh::new(PrimitiveTopology::TriangleList, default()),
            "no triangles",
        ),
    ];
    for (mesh, cause) in meshes {
        let entity = stage.auto_lod(mesh);
        let given = stage.get::<Mesh3d>(entity).unwrap().clone();
        stage.settle();
        assert_eq!(stage.get::<Mesh3d>(entity), Some(&given));
        let warned = warnings::about(&format!("entity {entity} "));
        assert!(warned.len() == 1 && warned[0].contains(cause), "{warned:?}");
    }
}

#[test]
fn it_runs_in_a_server_with_next_to_no_plugins() {
    let mut app = App::new();
    app.add_plugins((
        MinimalPlugins,
        AssetPlugin::default(),
        ProgressiveMeshPlugin::default(),
    ));
    app.init_asset::<Image>().init_asset::<StandardMaterial>();
    let mut stage = Stage(crate::headless::Headless::new(app, UVec2::ONE));
    let entity = stage.auto_lod(to_mesh(&ball()));
    assert_eq!(stage.detail(entity), 0.0);
    assert_eq!(
        stage
            .put(entity, LodOverride::forced(2, 0.0))
            .detail(entity),
        2.0
    );
}

#[test]
fn its_systems_have_no_order_ambiguity() {
    let mut app = App::new();
    app.add_plugins((
        TaskPoolPlugin::default(),
        AssetPlugin::default(),
        ProgressiveMeshPlugin::default(),
    ));
    app.add_plugins(bevy_progressive_mesh::GeomorphPlugin::<
        bevy::pbr::ExtendedMaterial<StandardMaterial, crate::materials::Nothing>,
    >::default());
    app.edit_schedule(PostUpdate, |schedule| {
        let ambiguity_detection = bevy::ecs::schedule::LogLevel::Error;
        schedule.set_build_settings(bevy::ecs::schedule::ScheduleBuildSettings {
            ambiguity_detection,
            ..default()
        });
    });
    assert!(
        app.world_mut()
            .schedule_scope(PostUpdate, |world, schedule| schedule
                .initialize(world)
                .is_ok())
    );
}

#[test]
fn meshes_kept_in_only_one_world_settle_and_never_show_stale_levels() {
    let mut stage = Stage::drawing();
    stage.camera(100.0);
    let kept_in = |asset_usage| {
        let mut mesh = to_mesh(&ball());
        mesh.asset_usage = asset_usage;
        mesh
    };
    let [unseen, uploaded] = [
        RenderAssetUsages::MAIN_WORLD,
        RenderAssetUsages::RENDER_WORLD,
    ]
    .map(|usage| stage.auto_lod(kept_in(usage)));
    assert!(stage.detail(unseen) >= 2.0 && stage.detail(uploaded) >= 2.0);
    let source = stage.state(uploaded).full_detail().clone();
    stage
        .resource_mut::<Assets<Mesh>>()
        .insert(
            &source,
            kept_in(RenderAssetUsages::RENDER_WORLD).translated_by(Vec3::X),
        )
        .unwrap();
    assert_eq!(stage.detail(uploaded), 0.0);
}
