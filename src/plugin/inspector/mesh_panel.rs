//! The panel for the picked entity: its error curve, and a slider through its vertex splits.

use super::{
    LodInspector,
    access::{BakeInfo, LodAccess},
    rebake::Rebake,
    widgets::{CURVE_COLOR, HIGHLIGHT_COLOR, fixed_plot, with_commas},
};
use crate::{
    plugin::{background, levels::BuiltMesh},
    progressive::{BakedMesh, Cut},
};
use bevy::{
    prelude::*,
    tasks::{Task, futures::check_ready},
};
use bevy_egui::egui::{Color32, Slider, Ui};
use egui_plot::{Line, Points, VLine};

/// The curve has a point each time the splits have grown this many times.
const CURVE_STEP: f64 = 1.05;

#[derive(Resource, Default)]
pub(super) struct MeshPanel(Option<PickedMesh>);

struct PickedMesh {
    entity: Entity,
    bake: BakeInfo,
    /// The cut that the slider asks for, and the last that was built. `None` leaves it to selection.
    held_cut: Option<Cut>,
    built_cut: Option<Cut>,
    building: Option<Task<Vec<BuiltMesh>>>,
    rebake: Rebake,
    /// Proves the errors of the cuts between levels, which are loose until then.
    _proof: Task<f32>,
}

/// Keeps the picked entity drawing what the window asks for.
pub(super) fn follow_picked(
    inspector: Res<LodInspector>,
    mut panel: ResMut<MeshPanel>,
    mut access: LodAccess,
) {
    let entity = inspector.picked.filter(|_| inspector.visible);
    let is_stale = |picked: &mut PickedMesh| {
        entity != Some(picked.entity) || !access.has_bake(picked.entity, &picked.bake)
    };
    if let Some(stale) = panel.0.take_if(is_stale) {
        access.pin(stale.entity, None);
    }
    if panel.0.is_none()
        && let Some(entity) = entity
    {
        panel.0 = access.bake_info(entity).map(|bake| PickedMesh {
            entity,
            rebake: Rebake::new(&bake.settings),
            _proof: {
                let baked = bake.baked.clone();
                background::spawn(async move { baked.error(baked.base()) })
            },
            bake,
            held_cut: None,
            built_cut: None,
            building: None,
        });
    }
    let Some((entity, picked)) = entity.zip(panel.0.as_mut()) else {
        return;
    };
    if let Some(meshes) = picked.building.as_mut().and_then(check_ready) {
        picked.building = None;
        access.pin(entity, Some(meshes));
    }
    if picked.building.is_none() && picked.built_cut != picked.held_cut {
        picked.built_cut = picked.held_cut;
        match picked.held_cut {
            Some(cut) => picked.building = Some(picked.bake.build_cut(cut)),
            None => access.pin(entity, None),
        }
    }
    picked.rebake.advance(entity, &mut access);
}

impl MeshPanel {
    pub fn show(&mut self, ui: &mut Ui, access: &LodAccess) {
        let Some((picked, state)) = self
            .0
            .as_mut()
            .and_then(|picked| access.state(picked.entity).map(|state| (picked, state)))
        else {
            ui.weak("Click on a mesh to look into it.");
            return;
        };
        let baked = &*picked.bake.baked;
        let level = baked.levels().get(state.level());
        let cut = picked
            .held_cut
            .unwrap_or(level.map_or(baked.base(), |level| level.cut));
        let splits = baked.cuts().len() - 1;

        ui.strong(&picked.bake.name);
        let status = match picked.held_cut {
            Some(_) => "Held".to_owned(),
            None => format!("Level {}, blend {:.2}", state.level(), state.blend()),
        };
        let (triangles, error) = (
            with_commas(baked.triangle_count(cut)),
            baked.known_error(cut),
        );
        ui.label(format!(
            "{status}: {triangles} triangles, within {error:.2e}"
        ));
        error_curve(ui, baked, cut);
        ui.horizontal(|ui| {
            let (mut applied, mut is_held) = (splits - cut.0, picked.held_cut.is_some());
            let slider = Slider::new(&mut applied, 0..=splits).logarithmic(true);
            is_held |= ui.add(slider.smart_aim(false).text("splits")).changed();
            ui.checkbox(&mut is_held, "hold");
            picked.held_cut = is_held.then_some(Cut(splits - applied.min(splits)));
        });
        ui.collapsing("Bake again", |ui| picked.rebake.show(ui));
    }
}

/// The bound against the triangles, with the error that selection uses at each level.
fn error_curve(ui: &mut Ui, baked: &BakedMesh, drawn: Cut) {
    let x_of = |cut| (baked.triangle_count(cut).max(1) as f64).log10();
    let point = |cut, error: f32| (error > 0.0).then(|| [x_of(cut), f64::from(error).log10()]);
    let splits = baked.cuts().len() - 1;
    let next_count = |&applied: &usize| {
        (applied < splits).then(|| ((applied as f64 * CURVE_STEP) as usize + 1).min(splits))
    };
    let cuts = std::iter::successors(Some(0), next_count).map(|applied| Cut(splits - applied));
    let bound: Vec<_> = cuts
        .filter_map(|cut| point(cut, baked.known_error(cut)))
        .collect();
    let levels = baked.levels().iter();
    let levels: Vec<_> = levels
        .filter_map(|level| point(level.cut, level.error()))
        .collect();
    fixed_plot("error", [true, true]).show(ui, |plot| {
        plot.line(Line::new("bound", bound).color(CURVE_COLOR));
        plot.points(
            Points::new("levels", levels)
                .radius(2.5)
                .color(Color32::WHITE),
        );
        plot.vline(VLine::new("drawn", x_of(drawn)).color(HIGHLIGHT_COLOR));
    });
    ui.weak("The bound by triangles; dots add texture and shading.");
}
