//! What the inspector renders. `windowed` tests its controls.

use crate::{
    pictures::differing,
    stage::{Setup, ball, to_mesh},
};
use bevy::prelude::*;
use bevy_progressive_mesh::{LodInspector, LodInspectorPlugin, LodOverride};

#[test]
fn it_draws_with_or_without_the_apps_own_egui_and_undoes_its_views() {
    let setups: [fn(&mut App); 3] = [
        |app| _ = app.add_plugins(LodInspectorPlugin::default()),
        |app| {
            _ = app.add_plugins((
                bevy_egui::EguiPlugin::default(),
                LodInspectorPlugin::default(),
            ))
        },
        |app| {
            _ = app.add_plugins((
                LodInspectorPlugin::default(),
                bevy_egui::EguiPlugin::default(),
            ))
        },
    ];
    for extend in setups {
        let mut stage = Setup {
            extend,
            ..default()
        }
        .start();
        stage.camera(4.0);
        stage.sun();
        let entity = stage.auto_lod(to_mesh(&ball()));
        let material = stage
            .get::<MeshMaterial3d<StandardMaterial>>(entity)
            .cloned();
        let with_window = stage.picture();
        let mut view = |tint, wireframe| {
            let mut inspector = stage.resource_mut::<LodInspector>();
            (inspector.visible, inspector.tint, inspector.wireframe) = (false, tint, wireframe);
            stage.picture()
        };
        let plain = view(false, false);
        for changed in [with_window, view(true, false), view(false, true)] {
            assert!(differing(&plain, &changed) > 3000);
        }
        assert_eq!(differing(&plain, &view(false, false)), 0);
        assert_eq!(stage.get(entity), material.as_ref());
    }
}

#[test]
fn the_tint_shows_on_a_mesh_with_vertex_colours() {
    let mut stage = Setup {
        extend: |app| _ = app.add_plugins(LodInspectorPlugin::default()),
        ..default()
    }
    .start();
    stage.camera(4.0);
    stage.sun();
    let mesh = to_mesh(&ball());
    let green = vec![[0.0, 0.3, 0.0, 1.0]; mesh.count_vertices()];
    let entity = stage.auto_lod(mesh.with_inserted_attribute(Mesh::ATTRIBUTE_COLOR, green));
    let mut inspector = stage.resource_mut::<LodInspector>();
    (inspector.visible, inspector.tint) = (false, true);
    let picture = stage.put(entity, LodOverride::off()).picture();
    let [red, green, _] = picture[(picture.width() / 2, picture.height() / 2)].0;
    assert!(red > green, "full detail is red, not {red}, {green}");
}
