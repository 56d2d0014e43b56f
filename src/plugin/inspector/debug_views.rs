//! Tints and wireframes. Each is undone when it is turned off.

use super::LodInspector;
use crate::plugin::runtime::{LodState, Terrain3d};
use bevy::{
    pbr::wireframe::{Wireframe, WireframeColor},
    prelude::*,
};

/// Neighbouring levels are far apart in hue. Full detail is red.
pub(super) fn level_color(level: usize) -> Color {
    Color::hsl(level as f32 * 137.5 % 360.0, 0.75, 0.55)
}

/// Vertex colours multiply the base colour, and may be of any hue. So a part of the tint glows.
fn level_material(level: usize) -> StandardMaterial {
    let color = level_color(level).to_linear();
    StandardMaterial {
        base_color: (color * 0.7).with_alpha(1.0).into(),
        emissive: color * 0.3,
        perceptual_roughness: 1.0,
        double_sided: true,
        cull_mode: None,
        ..default()
    }
}

/// The material that the game gave the entity.
#[derive(Component, Clone)]
pub(super) struct Untinted(Handle<StandardMaterial>);

pub(super) fn tint(
    mut commands: Commands,
    inspector: Res<LodInspector>,
    materials: Option<ResMut<Assets<StandardMaterial>>>,
    mut entities: Query<
        (
            Entity,
            Option<&LodState>,
            &mut MeshMaterial3d<StandardMaterial>,
            Option<&Untinted>,
        ),
        Or<(With<LodState>, With<Untinted>)>,
    >,
    mut tints: Local<Vec<Handle<StandardMaterial>>>,
) {
    let Some(mut materials) = materials.filter(|_| inspector.tint || !tints.is_empty()) else {
        return;
    };
    for (entity, state, mut material, untinted) in &mut entities {
        let is_tinted = tints.contains(&material.0);
        let Some(level) = state.map(LodState::level).filter(|_| inspector.tint) else {
            if let Some(Untinted(own)) = untinted.filter(|_| is_tinted) {
                material.0 = own.clone();
            }
            commands.entity(entity).try_remove::<Untinted>();
            continue;
        };
        if !is_tinted {
            (commands.entity(entity)).try_insert(Untinted(material.0.clone()));
        }
        for new in tints.len()..=level {
            tints.push(materials.add(level_material(new)));
        }
        if material.0 != tints[level] {
            material.0 = tints[level].clone();
        }
    }
    if !inspector.tint {
        tints.clear();
    }
}

/// Marks a wireframe that is the inspector's, and not the game's.
#[derive(Component, Clone)]
pub(super) struct Outlined;

pub(super) fn outline(
    mut commands: Commands,
    inspector: Res<LodInspector>,
    meshes: Query<Entity, (With<LodState>, Without<Wireframe>)>,
    terrains: Query<&Children, With<Terrain3d>>,
    chunks: Query<Entity, (With<Mesh3d>, Without<Wireframe>)>,
    outlined: Query<Entity, With<Outlined>>,
) {
    if inspector.wireframe {
        let color = Color::srgb(0.02, 0.02, 0.03);
        for entity in meshes
            .iter()
            .chain(chunks.iter_many(terrains.iter().flatten()))
        {
            (commands.entity(entity)).try_insert((Outlined, Wireframe, WireframeColor { color }));
        }
    } else {
        for entity in &outlined {
            (commands.entity(entity)).try_remove::<(Outlined, Wireframe, WireframeColor)>();
        }
    }
}
