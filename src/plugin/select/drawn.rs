//! The result of selection, which the render world puts in place of what Bevy extracts. The game's own
//! components are never written.

use crate::plugin::{
    components::LodState,
    levels::{BlendFrames, LevelMesh},
};
use bevy::prelude::*;

/// What an entity draws.
#[derive(Component, Default)]
#[component(clone_behavior = Ignore)]
pub struct DrawnLod {
    /// The mesh that `level_mesh` is a level of. The game may have put another in `Mesh3d` since.
    source: AssetId<Mesh>,
    /// `None` at full detail. Holding it keeps the level resident.
    level_mesh: Option<Handle<Mesh>>,
    pub blend: BlendFrames,
}

impl DrawnLod {
    /// The mesh to draw for an entity that has `own` in its `Mesh3d`.
    #[inline]
    pub fn mesh_for(&self, own: AssetId<Mesh>) -> AssetId<Mesh> {
        match &self.level_mesh {
            Some(level) if self.source == own => level.id(),
            _ => own,
        }
    }

    /// Draws `mesh`, which is the entity's own at full detail, and tells the game so in `state`.
    #[inline]
    pub fn set_mesh(&mut self, state: &mut LodState, level: usize, mesh: LevelMesh) {
        self.source = state.full_detail.id();
        self.level_mesh = Some(mesh.handle).filter(|handle| handle.id() != self.source);
        state.level_mesh.clone_from(&self.level_mesh);
        state.level = level;
        state.triangles = mesh.triangles;
    }

    #[inline]
    pub fn set_blend(&mut self, state: &mut LodState, blend: BlendFrames) {
        self.blend = blend;
        state.blend = self.blend_fraction();
    }

    /// False once the game has written an older `state` over the plugin's, as by restoring a saved world.
    pub(super) fn is_described_by(&self, state: &LodState, level: usize) -> bool {
        (state.level, state.blend, &state.level_mesh)
            == (level, self.blend_fraction(), &self.level_mesh)
    }

    fn blend_fraction(&self) -> f32 {
        f32::from(self.blend.current) / 255.0
    }
}

/// The entities whose [`DrawnLod`] has changed since the render world last took them.
#[derive(Resource, Default)]
pub struct DrawChanges {
    /// Those that draw another mesh.
    pub meshes: Vec<Entity>,
    /// Those of which only the blend has changed.
    pub blends: Vec<(Entity, BlendFrames)>,
}

impl DrawChanges {
    pub fn clear(&mut self) {
        self.meshes.clear();
        self.blends.clear();
    }
}
