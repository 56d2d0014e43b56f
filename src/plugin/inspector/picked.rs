//! The part of the window that is about one entity: its error curve, and a slider through its splits.

use super::{
    LodInspector, grouped, plot,
    rebake::Rebake,
    scene::{DRAWN, MARK},
};
use crate::{
    plugin::runtime::inspect::{CutMeshes, Inspected, Inspection},
    progressive::{BakedMesh, Cut},
};
use bevy::{
    prelude::*,
    tasks::{Task, futures::check_ready},
};
use bevy_egui::egui::{Color32, Slider, Ui};
use egui_plot::{Line, Points, VLine};
use std::sync::Arc;

/// The curve has a point each time the splits have grown this many times.
const CURVE_STEP: f64 = 1.05;

#[derive(Resource, Default)]
pub(super) struct Picked(Option<Subject>);

struct Subject {
    entity: Entity,
    inspected: Inspected,
    /// The cut that the slider asks for, and the last that was built. `None` leaves it to selection.
    wanted: Option<Cut>,
    built: Option<Cut>,
    building: Option<Task<CutMeshes>>,
    rebake: Rebake,
}

/// Keeps the picked entity drawing what the window asks for.
pub(super) fn follow(
    inspector: Res<LodInspector>,
    mut picked: ResMut<Picked>,
    mut inspection: Inspection,
) {
    let entity = inspector.picked.filter(|_| inspector.visible);
    let now = entity.and_then(|entity| Some((entity, inspection.inspect(entity)?)));
    let is_stale = |subject: &mut Subject| {
        now.as_ref().is_none_or(|(entity, inspected)| {
            *entity != subject.entity || !Arc::ptr_eq(&inspected.baked, &subject.inspected.baked)
        })
    };
    if let Some(stale) = picked.0.take_if(is_stale) {
        inspection.pin(stale.entity, None);
    }
    let Some((entity, inspected)) = now else {
        return;
    };
    let subject = picked.0.get_or_insert_with(|| Subject {
        entity,
        rebake: Rebake::new(&inspected.settings),
        inspected,
        wanted: None,
        built: None,
        building: None,
    });
    if let Some(meshes) = subject.building.as_mut().and_then(check_ready) {
        subject.building = None;
        inspection.pin(entity, Some(meshes));
    }
    if subject.building.is_none() && subject.built != subject.wanted {
        subject.built = subject.wanted;
        match subject.wanted {
            Some(cut) => subject.building = inspection.build_cut(entity, cut),
            None => inspection.pin(entity, None),
        }
    }
    subject.rebake.advance(entity, &mut inspection);
}

impl Picked {
    pub fn show(&mut self, ui: &mut Ui, inspection: &Inspection) {
        let Some((subject, state)) = (self.0.as_mut()).and_then(|subject| {
            inspection
                .state(subject.entity)
                .map(|state| (subject, state))
        }) else {
            ui.weak("Click on a mesh to look into it.");
            return;
        };
        let baked = &*subject.inspected.baked;
        let level = baked.levels().get(state.level());
        let cut = (subject.wanted).unwrap_or(level.map_or(baked.base(), |level| level.cut));
        let splits = baked.cuts().len() - 1;

        ui.strong(&subject.inspected.name);
        let place = match subject.wanted {
            Some(_) => "Held".to_owned(),
            None => format!("Level {}, blend {:.2}", state.level(), state.blend()),
        };
        let (triangles, error) = (grouped(baked.triangle_count(cut)), baked.error(cut));
        ui.label(format!(
            "{place}: {triangles} triangles, within {error:.2e}"
        ));
        error_curve(ui, baked, cut);
        ui.horizontal(|ui| {
            let (mut applied, mut is_held) = (splits - cut.0, subject.wanted.is_some());
            let slider = Slider::new(&mut applied, 0..=splits).logarithmic(true);
            is_held |= ui.add(slider.smart_aim(false).text("splits")).changed();
            ui.checkbox(&mut is_held, "hold");
            subject.wanted = is_held.then_some(Cut(splits - applied.min(splits)));
        });
        ui.collapsing("Bake again", |ui| subject.rebake.show(ui));
    }
}

/// The bound against the triangles, with the error that selection uses at each level.
fn error_curve(ui: &mut Ui, baked: &BakedMesh, drawn: Cut) {
    let across = |cut| (baked.triangle_count(cut).max(1) as f64).log10();
    let point = |cut, error: f32| (error > 0.0).then(|| [across(cut), f64::from(error).log10()]);
    let splits = baked.cuts().len() - 1;
    let further = |&applied: &usize| {
        (applied < splits).then(|| ((applied as f64 * CURVE_STEP) as usize + 1).min(splits))
    };
    let cuts = std::iter::successors(Some(0), further).map(|applied| Cut(splits - applied));
    let bound: Vec<_> = cuts
        .filter_map(|cut| point(cut, baked.error(cut)))
        .collect();
    let levels = baked.levels().iter();
    let levels: Vec<_> = levels.filter_map(|it| point(it.cut, it.error())).collect();
    plot("error", [true, true]).show(ui, |plot| {
        plot.line(Line::new("bound", bound).color(DRAWN));
        plot.points(
            Points::new("levels", levels)
                .radius(2.5)
                .color(Color32::WHITE),
        );
        plot.vline(VLine::new("drawn", across(drawn)).color(MARK));
    });
    ui.weak("The bound by triangles; dots add texture and shading.");
}
