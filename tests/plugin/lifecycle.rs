//! What games do to entities and assets: saving, restoring, cloning, disabling and removing.

use crate::{
    geomorph::assert_seamless,
    pictures::{covered, differing},
    stage::{Setup, Stage, ball, distinct_levels, to_mesh},
    terrain::{hills, spawn_terrain},
};
use bevy::{
    ecs::{entity::EntityHashMap, entity_disabling::Disabled},
    prelude::*,
    world_serialization::DynamicWorldBuilder,
};
use bevy_progressive_mesh::prelude::*;

fn save(stage: &Stage, entities: &[Entity]) -> DynamicWorld {
    let types = stage.resource::<AppTypeRegistry>().read();
    let builder = DynamicWorldBuilder::from_world(stage, &types);
    builder.extract_entities(entities.iter().copied()).build()
}

fn at(distance: f32) -> Transform {
    Transform::from_xyz(0.0, 0.0, distance)
}

#[test]
fn a_saved_world_has_the_games_meshes_and_blends_again_once_loaded() {
    let mut stage = Stage::drawing();
    stage.camera(4.0);
    let entity = stage.auto_lod(to_mesh(&ball()));
    let source = stage.get::<Mesh3d>(entity).unwrap().clone();
    let before = stage.put(entity, LodOverride::forced(3, 0.5)).picture();
    let saved = save(&stage, &[entity]);
    stage.despawn(entity);
    assert_eq!(covered(&stage.picture()), 0);

    let mut entities = EntityHashMap::default();
    saved.write_to_world(&mut stage, &mut entities).unwrap();
    let restored = entities[&entity];
    assert_eq!(stage.get::<Mesh3d>(restored), Some(&source));
    assert_eq!(differing(&before, &stage.picture()), 0);
    assert_seamless(&mut stage, restored, "restored");
}

#[test]
fn a_state_that_is_restored_over_a_live_entity_or_removed_is_put_right() {
    let mut stage = Stage::without_gpu();
    let (camera, entity) = (stage.camera(150.0), stage.auto_lod(to_mesh(&ball())));
    let far = stage.detail(entity);
    let saved = save(&stage, &[entity]);
    assert!(far >= 2.0 && stage.put(camera, at(2.0)).detail(entity) == 0.0);
    let mut same_entity = EntityHashMap::from_iter([(entity, entity)]);
    saved.write_to_world(&mut stage, &mut same_entity).unwrap();
    assert_eq!(stage.detail(entity), 0.0);

    stage.entity_mut(entity).remove::<LodState>();
    assert_eq!(stage.put(camera, at(150.0)).detail(entity), far);
}

#[test]
fn a_clone_is_drawn_as_its_original_from_its_first_frame_and_then_goes_its_own_way() {
    let mut stage = Stage::drawing();
    stage.camera(4.0);
    let original = stage.auto_lod(to_mesh(&ball()));
    let before = stage.put(original, LodOverride::forced(3, 0.5)).picture();
    let clone = stage.entity_mut(original).clone_and_spawn();
    let first = stage.put(original, Visibility::Hidden).0.picture();
    assert_eq!(differing(&before, &first), 0);
    assert_seamless(&mut stage, clone, "cloned");
    assert_eq!(stage.state(original).level(), 3);
}

#[test]
fn a_restored_or_cloned_terrain_has_one_set_of_chunks() {
    let mut stage = Stage::without_gpu();
    stage.camera(300.0);
    let terrain = stage.add_asset(Terrain::new(hills(65)));
    let ground = spawn_terrain(&mut stage, terrain);
    let (chunks, triangles) = (
        stage.get::<Children>(ground).unwrap().to_vec(),
        stage.triangles(ground),
    );
    let mut entities = EntityHashMap::default();
    let saved = save(&stage, &[&[ground][..], &chunks].concat());
    saved.write_to_world(&mut stage, &mut entities).unwrap();
    let clone = stage
        .entity_mut(ground)
        .clone_and_spawn_with_opt_out(|cloner| {
            cloner.linked_cloning(true);
        });
    stage.settle();
    for copy in [entities[&ground], clone] {
        assert_eq!(stage.get::<Children>(copy).unwrap().len(), chunks.len());
        assert_eq!(stage.triangles(copy), triangles);
    }
}

#[test]
fn an_entity_that_is_enabled_again_catches_up_with_all_that_changed() {
    #[derive(Component, Default)]
    #[component(storage = "SparseSet")]
    struct Asleep;

    fn check<Off: Component + Default>(extend: fn(&mut App)) {
        let mut stage = Setup {
            draws: false,
            extend,
            ..default()
        }
        .start();
        let (camera, entity) = (stage.camera(1e5), stage.auto_lod(to_mesh(&ball())));
        let twin = stage.entity_mut(entity).clone_and_spawn();
        let torus = Mesh3d(stage.add_asset(to_mesh(&crate::shapes::torus(48, 24, 0.4))));
        let changes: [&dyn Fn(&mut Stage, Entity); 5] = [
            // A new lens starts the cameras' odometer again.
            &|stage, _| {
                let lens = PerspectiveProjection {
                    fov: 0.5,
                    ..default()
                };
                stage.put(camera, (at(20.0), Projection::from(lens)));
            },
            &|stage, entity| _ = stage.put(entity, LodOverride::forced(2, 1.0)),
            &|stage, _| stage.settings().geomorph = false,
            &|stage, entity| _ = stage.put(entity, torus.clone()),
            &|stage, entity| _ = stage.put(entity, LodOverride::off()),
        ];
        stage.put(camera, at(900.0)).settle();
        for (index, change) in changes.into_iter().enumerate() {
            let describe =
                |stage: &mut Stage, entity| (stage.detail(entity), stage.drawn_id(entity));
            let before = describe(&mut stage, entity);
            stage.put(entity, Off::default()).settle();
            change(&mut stage, entity);
            change(&mut stage, twin);
            stage.settle();
            stage.entity_mut(entity).remove::<Off>();
            let after = describe(&mut stage, entity);
            assert!(
                after != before && after == describe(&mut stage, twin),
                "change {index}"
            );
        }
    }

    check::<Disabled>(|_| {});
    check::<Asleep>(|app| app.world_mut().register_disabling_component::<Asleep>());
}

#[test]
fn an_entity_that_is_enabled_again_is_drawn_at_its_new_level() {
    let mut stage = Stage::drawing();
    stage.camera(4.0);
    let entity = stage.auto_lod(to_mesh(&ball()));
    let expected = stage.put(entity, LodOverride::forced(3, 0.5)).picture();
    stage.put(entity, LodOverride::off()).settle();
    stage
        .put(entity, (Disabled, LodOverride::forced(3, 0.5)))
        .settle();
    stage.entity_mut(entity).remove::<Disabled>();
    assert_eq!(differing(&expected, &stage.picture()), 0);
}

#[test]
fn a_removed_mesh_is_drawn_as_bevy_draws_it_and_has_its_levels_when_it_is_put_back() {
    let [without, with] = [None, Some(default())].map(|plugin| {
        let mut stage = Setup {
            plugin,
            ..default()
        }
        .start();
        stage.camera(4.0);
        let entity = stage.auto_lod_with(to_mesh(&ball()), distinct_levels());
        let before = stage.put(entity, LodOverride::forced(3, 0.5)).picture();
        let id = stage.get::<Mesh3d>(entity).unwrap().id();
        let mesh = stage.resource_mut::<Assets<Mesh>>().remove(id).unwrap();
        let removed = stage.picture();
        assert!(stage.get::<LodState>(entity).is_none());
        stage
            .resource_mut::<Assets<Mesh>>()
            .insert(id, mesh)
            .unwrap();
        assert_eq!(differing(&before, &stage.picture()), 0);
        (before, removed)
    });
    assert!(differing(&without.0, &with.0) > 1000);
    assert_eq!(differing(&without.1, &with.1), 0);
}

#[test]
fn many_different_meshes_release_their_levels_and_are_freed_over_a_few_frames() {
    const COUNT: usize = 600;
    let mut stage = Stage::without_gpu();
    let camera = stage.camera(400.0);
    stage.settle();
    let meshes = |stage: &Stage| stage.resource::<Assets<Mesh>>().len();
    let at_start = meshes(&stage);
    let baked =
        bevy_progressive_mesh::bake(&crate::shapes::icosphere(2).into(), &default(), &default());
    let baked = std::sync::Arc::new(baked.unwrap());
    let spawn = |_| {
        let mesh = stage.add_asset(ProgressiveMesh::new(baked.clone()));
        stage.spawn(ProgressiveMesh3d(mesh)).id()
    };
    let entities: Vec<_> = (0..COUNT).map(spawn).collect();
    stage.settle();
    assert!(meshes(&stage) >= at_start + 2 * COUNT);

    stage.settings().keep_unused_for = std::time::Duration::ZERO;
    stage.put(camera, at(0.0)).settle();
    stage.run_frames(60);
    assert_eq!(meshes(&stage), at_start + COUNT);

    stage.put(camera, at(400.0)).settle();
    for entity in entities {
        stage.despawn(entity);
    }
    stage.settle();
    stage.run_frames(3);
    assert_eq!(meshes(&stage), at_start);
}

#[test]
fn a_bake_does_not_wait_for_a_mesh_that_has_been_removed_from_its_file() {
    let folder = crate::files::Folder::new();
    let mut stage = folder.write_baked(&["rock.glb"]).open();
    let root = stage.load_scene("rock.glb");
    let rock = stage.meshes_under(root)[0];
    let id = stage.get::<Mesh3d>(rock).unwrap().id();
    let mesh = stage.resource_mut::<Assets<Mesh>>().remove(id).unwrap();
    let settings = BakeSettings::from_ron(crate::files::QUICK).unwrap();
    stage.put(rock, AutoLod::new(settings)).settle();
    stage
        .resource_mut::<Assets<Mesh>>()
        .insert(id, mesh)
        .unwrap();
    assert!(stage.detail(rock) >= 1.0);
}
