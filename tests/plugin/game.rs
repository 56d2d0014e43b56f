//! The rest of the game keeps working.

use crate::{
    files::{BOULDER_TRIANGLES, Folder},
    geomorph::assert_seamless,
    materials::{manuals_shader, own_vertex_stage, with_own_vertex_shader},
    pictures::{covered, differing},
    shapes,
    stage::{Setup, Stage, ball, distinct_levels, to_mesh},
    warnings,
};
use bevy::{
    asset::{AssetMut, RenderAssetUsages},
    camera::primitives::Aabb,
    ecs::{message::MessageCursor, system::RunSystemOnce},
    mesh::{MeshTag, MeshVertexAttribute, PrimitiveTopology, VertexAttributeValues, VertexFormat},
    prelude::*,
};
use bevy_progressive_mesh::{LodStatus, Method, prelude::*};
use std::{collections::BTreeSet, time::Duration};

fn far_ball() -> (Stage, Entity) {
    let mut stage = Stage::without_gpu();
    stage.camera(150.0);
    let entity = stage.auto_lod(to_mesh(&ball()));
    assert!(stage.detail(entity) >= 2.0);
    (stage, entity)
}

fn tag(value: u32) -> MeshTag {
    let mut tag = MeshTag::default();
    *tag = value;
    tag
}

#[test]
fn picking_hits_the_games_own_mesh_at_any_distance() {
    let (mut stage, entity) = far_ball();
    let cast = |mut rays: MeshRayCast| {
        let settings = MeshRayCastSettings::default().with_visibility(RayCastVisibility::Any);
        rays.cast_ray(Ray3d::new(Vec3::Z * 5.0, Dir3::NEG_Z), &settings)
            .first()
            .map(|(hit, at)| (*hit, at.distance, at.triangle_index))
            .unwrap()
    };
    let far = stage.run_system_once(cast).unwrap();
    stage.put(entity, LodOverride::off()).settle();
    assert_eq!(far, stage.run_system_once(cast).unwrap());
}

#[test]
fn a_flight_through_every_level_writes_none_of_the_games_components() {
    let mut stage = Stage::without_gpu();
    let (camera, entity) = (stage.camera(2.0), stage.auto_lod(to_mesh(&ball())));
    let untagged = stage.entity_mut(entity).clone_and_spawn();
    stage.settle();
    let bounds = Aabb::from_min_max(Vec3::splat(-9.0), Vec3::splat(9.0));
    stage.put(entity, (tag(77), bounds)).settle();
    let ticks = |stage: &Stage| {
        let entity = stage.entity(entity);
        let ticks = [
            entity.get_change_ticks::<Mesh3d>(),
            entity.get_change_ticks::<MeshTag>(),
            entity.get_change_ticks::<Aabb>(),
        ];
        ticks.map(|ticks| ticks.unwrap().changed)
    };
    let (before, source) = (ticks(&stage), stage.get::<Mesh3d>(entity).unwrap().id());
    let mut events = MessageCursor::<AssetEvent<Mesh>>::default();
    let mut blended_levels = BTreeSet::new();
    for step in 0..200 {
        stage
            .put(
                camera,
                Transform::from_xyz(0.0, 0.0, 2.0 * 1.03f32.powi(step)),
            )
            .settle();
        let state = stage.state(entity);
        blended_levels.extend((state.blend() > 0.0).then_some(state.level()));
        assert!(
            !events
                .read(stage.resource())
                .any(|event| event.is_modified(source))
        );
    }
    assert!(blended_levels.len() >= 4, "{blended_levels:?}");
    assert_eq!(ticks(&stage), before);
    assert_eq!(stage.get::<Aabb>(entity), Some(&bounds));
    assert!(stage.get::<MeshTag>(untagged).is_none());
}

#[test]
fn a_games_tag_reaches_its_shader_while_the_entity_blends() {
    let shader = manuals_shader()
        .replace(
            "= vertex.normal;",
            "= vec3(f32(mesh_functions::get_tag(fine.instance_index) == 0xffffffffu), 0.0, 1.0);",
        )
        .replace("0.5 + 0.5 * in.world_normal", "in.world_normal");
    let mut stage = own_vertex_stage();
    let entity = with_own_vertex_shader(&mut stage, &shader);
    stage.put(entity, distinct_levels());
    let centre = |stage: &mut Stage| stage.picture().get_pixel(128, 128).0;
    assert_eq!(
        centre(stage.put(entity, LodOverride::forced(2, 0.5))),
        [0, 0, 255]
    );
    assert_eq!(centre(stage.put(entity, tag(u32::MAX))), [255, 0, 255]);
    assert_seamless(&mut stage, entity, "tagged");
}

#[test]
fn colliders_that_are_built_from_mesh_3d_in_update_are_the_sources() {
    #[derive(Component)]
    struct Collider(usize);

    fn add_colliders(
        mut commands: Commands,
        new: Query<(Entity, &Mesh3d), Without<Collider>>,
        meshes: Res<Assets<Mesh>>,
    ) {
        for (entity, mesh) in &new {
            let triangles = meshes.get(mesh).unwrap().triangles().unwrap().count();
            commands.entity(entity).insert(Collider(triangles));
        }
    }

    let folder = Folder::new();
    let mut stage = folder.write_baked(&["rock.glb"]).open();
    stage.0.app.add_systems(Update, add_colliders);
    for _ in 0..2 {
        let root = stage.load_scene("rock.glb");
        let rock = stage.meshes_under(root)[0];
        assert!(stage.state(rock).level() > 0);
        assert_eq!(stage.get::<Collider>(rock).unwrap().0, BOULDER_TRIANGLES);
    }
}

#[test]
fn an_edit_through_mesh_3d_shows_in_the_same_frame_and_at_every_distance() {
    let mut stage = Stage::drawing();
    stage.camera(4.0);
    let white = stage.add_asset::<StandardMaterial>(StandardMaterial {
        unlit: true,
        ..default()
    });
    let painted = |color| {
        let mesh = to_mesh(&ball());
        let colors = vec![color; mesh.count_vertices()];
        mesh.with_inserted_attribute(Mesh::ATTRIBUTE_COLOR, colors)
    };
    // Bevy skips a draw while its pipeline compiles, so another entity has that done first.
    let other = stage.auto_lod(painted([1.0f32; 4]));
    stage.put(other, MeshMaterial3d(white.clone())).settle();
    stage.despawn(other);
    let entity = stage.auto_lod(to_mesh(&ball()));
    stage
        .put(entity, (MeshMaterial3d(white), LodOverride::forced(3, 0.5)))
        .settle();

    let mesh = stage.get::<Mesh3d>(entity).unwrap().id();
    *stage.resource_mut::<Assets<Mesh>>().get_mut(mesh).unwrap() = painted([1.0, 0.0, 0.0, 1.0]);
    let mut frames = stage.record_frames(40, |_, _| {});
    frames.push(stage.picture());
    assert_eq!(stage.state(entity).level(), 3);
    frames.push(stage.put(entity, LodOverride::off()).picture());
    for (index, frame) in frames.iter().enumerate() {
        assert_eq!(frame.get_pixel(128, 128).0, [255, 0, 0], "frame {index}");
    }
}

#[test]
fn a_game_may_read_and_touch_every_mesh_asset() {
    fn touch_new(mut events: MessageReader<AssetEvent<Mesh>>, mut meshes: ResMut<Assets<Mesh>>) {
        for event in events.read() {
            if let AssetEvent::Added { id } = *event {
                meshes.get_mut(id).map(AssetMut::into_inner);
            }
        }
    }

    let mut stage = Stage::drawing();
    stage.camera(4.0);
    let entity = stage.auto_lod(to_mesh(&ball()));
    let before = stage.put(entity, LodOverride::forced(3, 0.5)).picture();
    stage.0.app.add_systems(Update, touch_new);
    let mut meshes = stage.resource_mut::<Assets<Mesh>>();
    let vertices = meshes.iter_mut().map(|(_, mesh)| mesh.count_vertices());
    assert!(vertices.sum::<usize>() >= ball().positions.len());
    let frames = stage.record_frames(12, |_, _| {});
    assert!(
        frames
            .iter()
            .all(|frame| covered(frame) * 10 > covered(&before) * 9)
    );
    assert_eq!(differing(&before, &stage.picture()), 0);
}

#[test]
fn a_swapped_mesh_gets_levels_of_its_own() {
    let (mut stage, entity) = far_ball();
    let torus = stage.add_asset(to_mesh(&shapes::torus(48, 24, 0.4)));
    assert!(stage.put(entity, Mesh3d(torus.clone())).detail(entity) >= 1.0);
    assert_eq!(stage.state(entity).full_detail(), &torus);

    stage.entity_mut(entity).remove::<AutoLod>();
    stage.settle();
    assert!(!stage.entity(entity).contains::<LodState>());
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
    let drawn = stage.drawn_mesh(entity);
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
    let [first, twin, other] = [first, twin, other]
        .map(|entity| (stage.drawn_id(entity), stage.state(entity).level() > 0));
    assert!(first == twin && first.0 != other.0 && other.1);
}

#[test]
fn a_still_scene_writes_nothing() {
    let (mut stage, entity) = far_ball();
    let ticks = |stage: &Stage| {
        stage
            .entity(entity)
            .get_change_ticks::<LodState>()
            .unwrap()
            .changed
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
        let [.., stays, moves, swapped] = all[..] else {
            unreachable!()
        };
        let far = stage.detail(stays);
        assert!(far >= 2.0);
        let cube = Mesh3d(stage.add_asset(Cuboid::default()));
        stage
            .put(moves, Transform::from_xyz(0.0, 0.0, 58.5))
            .put(swapped, cube);
        assert_eq!((stage.detail(moves), stage.detail(stays)), (0.0, far));
        assert!(stage.state(swapped).triangles() <= 12);

        let budget = stage.all_triangles() / 2;
        stage.settings().triangle_budget = Some(budget);
        stage.settle_when(|world| crate::common::drawn_triangles(world) <= budget);
        stage
            .put(stays, Transform::from_xyz(0.0, 0.0, 58.5))
            .0
            .frame();
        assert!(stage.all_triangles() <= budget);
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
    let level = stage.drawn_mesh(entity);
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
        let given = stage.drawn_id(entity);
        stage.settle();
        assert_eq!(stage.drawn_id(entity), given);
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
