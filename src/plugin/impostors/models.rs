//! The models that entities have, and the state of each one's impostor.

use super::{admission::Plan, baking::AtlasJob, edits::RecentEdits, materials::Impostor};
use crate::plugin::{
    assets::GroupId,
    levels::{LodChain, WeakChain},
};
use bevy::{
    platform::collections::{HashMap, HashSet},
    prelude::*,
};
use smallvec::SmallVec;
use std::{collections::BTreeSet, sync::Arc, time::Duration};

/// All that decides how a model looks.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct ModelKey {
    pub chain: WeakChain,
    /// The chain's sources that are drawn, each with its material.
    pub parts: SmallVec<[(usize, AssetId<StandardMaterial>); 2]>,
    /// A mirrored transform shows the other side of each triangle.
    pub is_mirrored: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ModelId(u64);

/// Each entity of a model holds one.
#[derive(Clone, PartialEq)]
pub struct ModelHandle(Arc<ModelName>);

#[derive(PartialEq)]
struct ModelName {
    id: ModelId,
    is_mirrored: bool,
}

impl ModelHandle {
    #[inline]
    pub fn id(&self) -> ModelId {
        self.0.id
    }

    /// False once an entity's transform has become mirrored, or has ceased to be.
    #[inline]
    pub fn suits(&self, transform: &GlobalTransform) -> bool {
        self.0.is_mirrored == is_mirrored(transform)
    }
}

#[inline]
pub fn is_mirrored(transform: &GlobalTransform) -> bool {
    transform.affine().matrix3.determinant() < 0.0
}

/// ```text
/// Absent ─▶ Baking ─▶ Resident, or Failed ─(an edit, or no room or use for it)─▶ Absent
/// ```
pub(super) enum ImpostorState {
    Absent,
    Baking {
        job: AtlasJob,
        bytes: usize,
    },
    /// It is drawn once its pipelines are ready, and fades out before it leaves.
    Resident {
        impostor: Box<Impostor>,
        is_leaving: bool,
    },
    Failed,
}

pub(super) struct Model {
    pub key: ModelKey,
    pub group: GroupId,
    pub plan: Plan,
    pub state: ImpostorState,
    /// What its impostor saves, or would, in triangles. 0 if that is not worth one.
    pub saving: u64,
    pub last_used: Duration,
    /// How many impostors it has lost to edits.
    pub edits: u32,
    handle: ModelHandle,
}

impl Model {
    pub fn has_entities(&self) -> bool {
        Arc::strong_count(&self.handle.0) > 1
    }

    /// What it has on the GPU, or has reserved there.
    pub fn bytes(&self) -> usize {
        match &self.state {
            ImpostorState::Baking { bytes, .. } => *bytes,
            ImpostorState::Resident { impostor, .. } => impostor.bytes,
            ImpostorState::Absent | ImpostorState::Failed => 0,
        }
    }
}

#[derive(Resource, Default)]
pub struct Models {
    pub(super) all: HashMap<ModelId, Model>,
    ids: HashMap<ModelKey, ModelId>,
    last_id: ModelId,
    /// Those whose state is not `Absent`. A frame visits no others.
    pub(super) active: BTreeSet<ModelId>,
    /// Those whose entities must be looked at again.
    pub(super) changed: HashSet<ModelId>,
    /// Whether the savings or the free memory have changed since models were last admitted.
    pub(super) is_admission_due: bool,
    pub(super) recent_edits: RecentEdits,
}

impl Models {
    pub fn find_or_add(&mut self, key: ModelKey, group: GroupId, chain: &LodChain) -> ModelHandle {
        let id = *self.ids.entry(key).or_insert_with_key(|key| {
            self.last_id.0 += 1;
            let model = Model {
                key: key.clone(),
                group,
                plan: Plan::new(key, chain),
                state: ImpostorState::Absent,
                saving: 0,
                last_used: Duration::ZERO,
                edits: 0,
                handle: ModelHandle(Arc::new(ModelName {
                    id: self.last_id,
                    is_mirrored: key.is_mirrored,
                })),
            };
            self.all.insert(self.last_id, model);
            self.last_id
        });
        self.all[&id].handle.clone()
    }

    /// `None` unless it can be drawn.
    #[inline]
    pub fn impostor(&self, model: &ModelHandle) -> Option<&Impostor> {
        match &self.all.get(&model.id())?.state {
            ImpostorState::Resident { impostor, .. } if impostor.fade_limit > 0 => Some(impostor),
            _ => None,
        }
    }

    pub fn materials_of(
        &self,
        model: &ModelHandle,
    ) -> impl Iterator<Item = AssetId<StandardMaterial>> {
        let parts = self.all[&model.id()].key.parts.iter();
        parts.map(|&(_, material)| material)
    }

    /// Of all atlases on the GPU.
    pub fn atlas_bytes(&self) -> usize {
        let active = self.active.iter().map(|id| &self.all[id]);
        let resident = active.filter(|model| matches!(model.state, ImpostorState::Resident { .. }));
        resident.map(Model::bytes).sum()
    }

    /// The models whose impostors have come, gone, or begun or ended a fade, since the last call.
    pub fn take_changed(&mut self) -> HashSet<ModelId> {
        std::mem::take(&mut self.changed)
    }

    /// Gives up the model's impostor, or its bake.
    pub(super) fn reset(&mut self, id: ModelId) {
        let Some(model) = self.all.get_mut(&id) else {
            return;
        };
        if let ImpostorState::Resident { .. } =
            std::mem::replace(&mut model.state, ImpostorState::Absent)
        {
            self.changed.insert(id);
        }
        self.active.remove(&id);
        self.is_admission_due = true;
    }

    /// Forgets those that have neither entities nor an impostor.
    pub(super) fn remove_unused(&mut self) {
        self.all.retain(|id, model| {
            let is_kept = model.has_entities() || self.active.contains(id);
            if !is_kept {
                self.ids.remove(&model.key);
            }
            is_kept
        });
    }
}
