//! Drops an impostor in the frame in which one of its materials or textures changes. Another is baked once they are left alone.

use super::{input::textures_of, models::Models};
use bevy::{
    asset::UntypedAssetId,
    platform::collections::{HashMap, HashSet},
    prelude::*,
};

const DEBOUNCE_FRAMES: u32 = 30;

#[derive(Default)]
pub(super) struct RecentEdits {
    /// By asset: for how many more frames it counts as being edited.
    frames_left: HashMap<UntypedAssetId, u32>,
    /// The same since an impostor was last dropped. Further edits do not prolong this, so an app
    /// that animates a material can be idle.
    frames_waited_for: u32,
    /// Whether a material or a texture has come, changed or come to rest.
    has_news: bool,
}

impl RecentEdits {
    pub fn contains(&self, asset: impl Into<UntypedAssetId>) -> bool {
        self.frames_left.contains_key(&asset.into())
    }

    pub fn is_waited_for(&self) -> bool {
        self.frames_waited_for > 0
    }

    /// Adds the assets that `events` change to `edited`.
    fn read<A: Asset>(
        &mut self,
        events: &mut MessageReader<AssetEvent<A>>,
        edited: &mut HashSet<UntypedAssetId>,
    ) {
        for event in events.read() {
            match *event {
                AssetEvent::Modified { id } | AssetEvent::Removed { id } => {
                    edited.insert(id.untyped());
                    let before = self.frames_left.insert(id.untyped(), DEBOUNCE_FRAMES);
                    self.has_news |= before.is_none();
                }
                AssetEvent::Added { .. } => self.has_news = true,
                _ => {}
            }
        }
    }
}

impl Models {
    /// Whether a material or a texture has come, changed or come to rest since the last call.
    pub fn take_asset_news(&mut self) -> bool {
        std::mem::take(&mut self.recent_edits.has_news)
    }
}

pub fn follow_edits(
    models: ResMut<Models>,
    materials: Res<Assets<StandardMaterial>>,
    mut material_events: MessageReader<AssetEvent<StandardMaterial>>,
    mut image_events: MessageReader<AssetEvent<Image>>,
) {
    let models = models.into_inner();
    let edits = &mut models.recent_edits;
    edits.frames_waited_for = edits.frames_waited_for.saturating_sub(1);
    edits.frames_left.retain(|_, frames| {
        *frames -= 1;
        edits.has_news |= *frames == 0;
        *frames > 0
    });
    let mut edited = HashSet::new();
    edits.read(&mut material_events, &mut edited);
    edits.read(&mut image_events, &mut edited);
    if edited.is_empty() {
        return;
    }
    let is_edited = |&(_, id): &(usize, AssetId<StandardMaterial>)| {
        let mut textures = materials.get(id).into_iter().flat_map(textures_of);
        edited.contains(&id.untyped())
            || textures.any(|texture| edited.contains(&texture.untyped()))
    };
    let outdated = models.active.iter().copied();
    let outdated =
        Vec::from_iter(outdated.filter(|id| models.all[id].key.parts.iter().any(is_edited)));
    for id in outdated {
        models.reset(id);
        models.all.entry(id).and_modify(|model| model.edits += 1);
        models.recent_edits.frames_waited_for = DEBOUNCE_FRAMES + 1;
    }
}
