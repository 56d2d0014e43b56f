//! Debug views: a color for each level, and wireframes. Each is undone when it is turned off.

use super::LodInspector;
use crate::plugin::{
    assets::Terrain3d,
    compat::ManyEntities,
    components::LodState,
    render::{AreImpostorsTinted, ClusterTints},
    select::{ClusterInstances, OriginalMaterial},
};
use bevy::{
    pbr::wireframe::{Wireframe, WireframeColor},
    prelude::*,
};

/// Adjacent levels are far apart in hue. Full detail is red.
pub(super) fn level_color(level: usize) -> Color {
    Color::hsl(level as f32 * 137.5 % 360.0, 0.75, 0.55)
}

/// The brightness of a level's materials. An entity has the first, and its clusters take turns.
const SHADES: [f32; 3] = [1.0, 0.6, 0.35];

/// Vertex colors multiply the base color, and may be of any hue. So a part of the tint is emissive.
fn level_material(level: usize, shade: f32) -> StandardMaterial {
    let color = level_color(level).to_linear() * shade;
    StandardMaterial {
        base_color: (color * 0.7).with_alpha(1.0).into(),
        emissive: color * 0.3,
        perceptual_roughness: 1.0,
        double_sided: true,
        cull_mode: None,
        ..default()
    }
}

pub(super) fn tint_levels(
    mut commands: Commands,
    inspector: Res<LodInspector>,
    materials: Option<ResMut<Assets<StandardMaterial>>>,
    mut entities: Query<
        (
            Entity,
            Option<&LodState>,
            &mut MeshMaterial3d<StandardMaterial>,
            Option<&OriginalMaterial>,
        ),
        Or<(With<LodState>, With<OriginalMaterial>)>,
    >,
    clusters: Res<ClusterInstances>,
    mut cluster_tints: ResMut<ClusterTints>,
    mut are_impostors_tinted: ResMut<AreImpostorsTinted>,
    mut tints: Local<Vec<[Handle<StandardMaterial>; 3]>>,
) {
    are_impostors_tinted.set_if_neq(AreImpostorsTinted(inspector.tint));
    let Some(mut materials) = materials.filter(|_| inspector.tint || !tints.is_empty()) else {
        return;
    };
    let levels = entities
        .iter()
        .filter_map(|(_, state, ..)| Some(state?.level()));
    let of_clusters = clusters
        .drawn()
        .filter_map(|(_, it)| Some(it.last()?.level));
    // A cut may reach one level further before it is drawn.
    let coarsest = levels.chain(of_clusters.map(|level| level + 1)).max();
    for level in tints.len()..coarsest.map_or(0, |level| level + 1) {
        tints.push(SHADES.map(|shade| materials.add(level_material(level, shade))));
    }
    for (entity, state, mut material, original) in &mut entities {
        let is_tinted = tints.as_flattened().contains(&material.0);
        let Some(level) = state.map(LodState::level).filter(|_| inspector.tint) else {
            if let Some(OriginalMaterial(own)) = original.filter(|_| is_tinted) {
                material.0 = own.clone();
            }
            commands.entity(entity).try_remove::<OriginalMaterial>();
            continue;
        };
        if !is_tinted {
            commands
                .entity(entity)
                .try_insert(OriginalMaterial(material.0.clone()));
        }
        if material.0 != tints[level][0] {
            material.0 = tints[level][0].clone();
        }
    }
    if !inspector.tint {
        tints.clear();
    }
    let ids = |shades: &[Handle<_>; 3]| shades.each_ref().map(|it| it.id().untyped());
    cluster_tints.0 = tints.iter().map(ids).collect();
}

/// Marks a wireframe that is the inspector's, and not the game's.
#[derive(Component, Clone)]
pub(super) struct InspectorWireframe;

pub(super) fn toggle_wireframes(
    mut commands: Commands,
    inspector: Res<LodInspector>,
    meshes: Query<Entity, (With<LodState>, Without<Wireframe>)>,
    terrains: Query<&Children, With<Terrain3d>>,
    chunks: Query<Entity, (With<Mesh3d>, Without<Wireframe>)>,
    wireframes: Query<Entity, With<InspectorWireframe>>,
) {
    if inspector.wireframe {
        let color = Color::srgb(0.02, 0.02, 0.03);
        for entity in meshes
            .iter()
            .chain(chunks.iter_many(terrains.iter().flatten()).matching())
        {
            commands.entity(entity).try_insert((
                InspectorWireframe,
                Wireframe,
                WireframeColor { color },
            ));
        }
    } else {
        for entity in &wireframes {
            commands
                .entity(entity)
                .try_remove::<(InspectorWireframe, Wireframe, WireframeColor)>();
        }
    }
}
