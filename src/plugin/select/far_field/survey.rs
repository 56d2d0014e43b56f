//! Goes over all entities now and then, some thousands a frame. It adds up what an impostor would save for each
//! model, and finds how crowded each tiny entity is.

use super::{
    FarField, Sight,
    crowding::{AreaSums, Crowding, MAX_COUNTED_SIZE},
};
use crate::plugin::{
    components::{FarFieldStatus, LodSettings},
    impostors::{Demands, Models},
    levels::WorldBounds,
    select::{
        budget::Budget,
        instance::{LodBinding, LodPolicy, LodSelection, NextCheck},
        views::{EntityBounds, Views},
    },
};
use bevy::{
    camera::visibility::RenderLayers,
    ecs::{query::QueryData, system::SystemParam},
    mesh::skinning::SkinnedMesh,
    prelude::*,
};

const ENTITIES_PER_FRAME: usize = 4096;
/// While things keep changing, there are this many frames between two passes.
const FRAMES_BETWEEN_PASSES: u32 = 30;

/// What has happened in one frame.
#[derive(Clone, Copy, Default, PartialEq)]
pub(in crate::plugin::select) struct Changes {
    pub entities_moved: bool,
    pub regrouped: bool,
    views_changed: bool,
    assets_changed: bool,
    /// The budget's extra pixels, or another setting.
    settings_changed: bool,
}

#[derive(Resource, Default)]
pub(in crate::plugin::select) struct Survey {
    pub changes: Changes,
    last_changes: Changes,
    last_pose_count: u64,
    last_extra_pixels: f32,
    /// A kind of change has begun or ended since the last pass began. Only such a pass counts as work under
    /// way, so that an app in which something always moves can be idle.
    is_urgent: bool,
    frames_since_pass: u32,
    pass: Option<Pass>,
}

struct Pass {
    /// As they were at its start, so that all sums are of one picture.
    views: Views,
    is_urgent: bool,
    uncounted: Vec<Entity>,
    /// Those whose crowding is to be found, once all are counted.
    tiny: Vec<(Entity, WorldBounds)>,
    areas: AreaSums,
    demands: Demands,
}

#[derive(QueryData)]
#[query_data(mutable)]
struct Surveyed {
    entity: Entity,
    binding: &'static LodBinding,
    policy: &'static LodPolicy,
    transform: &'static GlobalTransform,
    visibility: &'static InheritedVisibility,
    layers: Option<&'static RenderLayers>,
    skin: Option<&'static SkinnedMesh>,
    material: Option<&'static MeshMaterial3d<StandardMaterial>>,
    far_field: &'static mut FarField,
    selection: &'static mut LodSelection,
    next_check: &'static mut NextCheck,
}

impl SurveyedItem<'_, '_> {
    /// Returns whether that is new.
    fn set_crowding(&mut self, crowding: Crowding) -> bool {
        let is_new = self.far_field.crowding.goal != crowding;
        if is_new {
            self.far_field.crowding.goal = crowding;
            (*self.next_check, self.selection.shortcut) = (NextCheck::NEXT_FRAME, None);
        }
        is_new
    }
}

#[derive(SystemParam)]
pub(super) struct Surveyor<'w, 's> {
    entities: Query<'w, 's, Surveyed>,
    bounds: EntityBounds<'w, 's>,
    settings: Res<'w, LodSettings>,
    budget: Res<'w, Budget>,
    materials: Res<'w, Assets<StandardMaterial>>,
    models: ResMut<'w, Models>,
    status: ResMut<'w, FarFieldStatus>,
}

pub(super) fn survey(survey: ResMut<Survey>, views: Res<Views>, mut surveyor: Surveyor) {
    let survey = survey.into_inner();
    let extra_pixels = surveyor.budget.extra_pixels();
    let changes = Changes {
        views_changed: std::mem::replace(&mut survey.last_pose_count, views.pose_count)
            != views.pose_count,
        assets_changed: surveyor.models.take_asset_news(),
        settings_changed: std::mem::replace(&mut survey.last_extra_pixels, extra_pixels)
            != extra_pixels
            || surveyor.settings.is_changed(),
        ..std::mem::take(&mut survey.changes)
    };
    survey.is_urgent |= std::mem::replace(&mut survey.last_changes, changes) != changes;
    let settings = &surveyor.settings;
    if settings.frozen || views.is_empty() || !(settings.impostors || settings.size_culling) {
        (survey.pass, survey.is_urgent) = (None, true);
        return;
    }
    let is_due = changes != Changes::default() && survey.frames_since_pass >= FRAMES_BETWEEN_PASSES;
    if survey.pass.is_none() && (survey.is_urgent || is_due) {
        survey.pass = Some(Pass {
            views: views.clone(),
            is_urgent: std::mem::take(&mut survey.is_urgent),
            uncounted: surveyor.entities.iter().map(|it| it.entity).collect(),
            tiny: Vec::new(),
            areas: default(),
            demands: default(),
        });
    }
    survey.frames_since_pass = survey.frames_since_pass.saturating_add(1);
    if let Some(pass) = survey.pass.take_if(|pass| surveyor.advance(pass)) {
        surveyor.models.set_demands(&pass.demands);
        surveyor.status.levels += usize::from(surveyor.models.has_work());
        survey.frames_since_pass = 0;
    }
    let is_waited_for = survey.is_urgent || survey.pass.as_ref().is_some_and(|pass| pass.is_urgent);
    surveyor.status.levels += usize::from(is_waited_for);
}

impl Surveyor<'_, '_> {
    /// Returns whether the pass is over.
    fn advance(&mut self, pass: &mut Pass) -> bool {
        let mut has_news = false;
        for _ in 0..ENTITIES_PER_FRAME {
            if let Some(entity) = pass.uncounted.pop() {
                has_news |= self.count(entity, pass).unwrap_or(false);
            } else if let Some((entity, bounds)) = pass.tiny.pop() {
                has_news |= self.classify(entity, &bounds, pass).unwrap_or(false);
            } else {
                break;
            }
        }
        self.status.levels += usize::from(has_news);
        pass.uncounted.is_empty() && pass.tiny.is_empty()
    }

    /// Returns whether the entity is to be drawn in another way.
    fn count(&mut self, entity: Entity, pass: &mut Pass) -> Option<bool> {
        let mut it = self.entities.get_mut(entity).ok()?;
        let chain = it.binding.chain.get().filter(|_| it.visibility.get())?;
        let bounds = self.bounds.of(chain, it.transform, it.skin);
        let seen = pass.views.see(it.layers, &bounds)?;
        let sight = Sight::new(seen, bounds, it.policy, self.budget.extra_pixels());
        let (model, is_leader) = (it.far_field.model.as_ref(), it.far_field.is_led_by(entity));
        if model.is_some_and(|model| !model.suits(it.transform)) {
            // An ancestor has mirrored it, which grouping does not look for.
            *it.next_check = NextCheck::NOW;
            return Some(true);
        }
        if let Some(model) = model.filter(|_| is_leader && it.policy.allows_impostor()) {
            self.models
                .add_demand(&mut pass.demands, model, chain, sight.error);
        }
        let is_tiny = sight.size(it.policy) < MAX_COUNTED_SIZE;
        if is_tiny && is_leader {
            for view in pass.views.seeing(it.layers) {
                pass.areas.add(view.camera, &view.project(&bounds));
            }
        }
        // A lamp shows however small it is.
        let glows = |material| {
            let material = self.materials.get(material);
            material.is_some_and(|it| it.emissive.to_vec3().max_element() > 0.0)
        };
        let is_lamp = || match model {
            Some(model) => self.models.materials_of(model).any(glows),
            None => it.material.is_some_and(|own| glows(own.id())),
        };
        if is_tiny && !is_lamp() {
            pass.tiny.push((entity, bounds));
            return None;
        }
        Some(it.set_crowding(Crowding::Kept))
    }

    fn classify(&mut self, entity: Entity, bounds: &WorldBounds, pass: &Pass) -> Option<bool> {
        let mut it = self.entities.get_mut(entity).ok()?;
        let before = it.far_field.crowding.goal;
        let views = pass.views.seeing(it.layers);
        let crowdings = views.map(|view| {
            pass.areas
                .crowding(view.camera, &view.project(bounds), before)
        });
        Some(
            it.set_crowding(match crowdings.min_by_key(|&it| it as u8)? {
                // Its joints place it, so it cannot be drawn larger.
                Crowding::Thinned if it.skin.is_some() => Crowding::Kept,
                crowding => crowding,
            }),
        )
    }
}
