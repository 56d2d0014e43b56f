//! The result of selection, which the render world puts in place of what Bevy extracts. The game's own
//! components are never written.

use super::far_field::FarLod;
use crate::plugin::{
    components::LodState,
    levels::{BlendFrames, LevelMesh},
};
use bevy::{asset::uuid::uuid, prelude::*};

/// No asset has this id, so an instance of it is not drawn.
pub const NO_MESH: AssetId<Mesh> = AssetId::Uuid {
    uuid: uuid!("b1f4c2d8-6a37-4e59-9c0b-3d8e7a15f264"),
};

/// What an entity draws.
#[derive(Component, Default)]
#[component(clone_behavior = Ignore)]
pub struct DrawnLod {
    /// The mesh that `level_mesh` is a level of. The game may have put another in `Mesh3d` since.
    source: AssetId<Mesh>,
    /// `None` at full detail. Holding it keeps the level resident.
    level_mesh: Option<Handle<Mesh>>,
    pub blend: BlendFrames,
    /// Whether clusters are drawn in its place.
    has_clusters: bool,
    /// Those of the level or the clusters, also while `far` hides them.
    mesh_triangles: u32,
    far: FarLod,
}

impl DrawnLod {
    /// For a new `state`, at full detail.
    pub(super) fn new(state: &LodState) -> Self {
        Self {
            source: state.full_detail.id(),
            mesh_triangles: state.triangles as u32,
            ..default()
        }
    }

    /// The mesh to draw for an entity that has `own` in its `Mesh3d`.
    #[inline]
    pub fn mesh_for(&self, own: AssetId<Mesh>) -> AssetId<Mesh> {
        match &self.level_mesh {
            _ if self.source != own => own,
            _ if self.has_clusters || self.far.hides_mesh() => NO_MESH,
            Some(level) => level.id(),
            None => own,
        }
    }

    #[inline]
    pub fn has_clusters_for(&self, own: AssetId<Mesh>) -> bool {
        self.has_clusters && self.source == own && !self.far.hides_mesh()
    }

    #[inline]
    pub fn far_for(&self, own: AssetId<Mesh>) -> FarLod {
        if self.source == own {
            self.far
        } else {
            FarLod::MESH
        }
    }

    #[inline]
    pub(super) fn far(&self) -> FarLod {
        self.far
    }

    pub(super) fn set_far(&mut self, state: &mut LodState, far: FarLod) {
        self.far = far;
        (state.impostor_fade, state.is_culled) = (far.fade_fraction(), far.is_culled());
        state.triangles = far.triangles(self.mesh_triangles as usize);
    }

    pub(super) fn has_clusters(&self) -> bool {
        self.has_clusters
    }

    /// Leaves the drawing to clusters, of which the finest is at `level`. Returns whether that is new.
    pub(super) fn set_clusters(
        &mut self,
        state: &mut LodState,
        level: usize,
        triangles: usize,
    ) -> bool {
        let (had_clusters, handle) = (self.has_clusters, state.full_detail.clone());
        self.set_mesh(state, level, LevelMesh { handle, triangles });
        self.has_clusters = true;
        !had_clusters
    }

    /// Draws `mesh`, which is the entity's own at full detail, and tells the game so in `state`.
    #[inline]
    pub fn set_mesh(&mut self, state: &mut LodState, level: usize, mesh: LevelMesh) {
        (self.source, self.has_clusters) = (state.full_detail.id(), false);
        self.level_mesh = Some(mesh.handle).filter(|handle| handle.id() != self.source);
        state.level_mesh.clone_from(&self.level_mesh);
        state.level = level;
        self.mesh_triangles = mesh.triangles as u32;
        state.triangles = self.far.triangles(mesh.triangles);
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
            && (state.impostor_fade, state.is_culled)
                == (self.far.fade_fraction(), self.far.is_culled())
    }

    fn blend_fraction(&self) -> f32 {
        f32::from(self.blend.current) / 255.0
    }
}

/// The entities whose [`DrawnLod`] has changed since the render world last took them.
#[derive(Resource, Default)]
pub struct DrawChanges {
    /// Those that draw another mesh, or have another [`FarLod`].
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
