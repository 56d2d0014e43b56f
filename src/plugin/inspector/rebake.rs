//! Other settings for the picked mesh: edited, baked in the background, and shown as RON.

use crate::{
    bake::settings::{BakeSettings, Method, Placement, Topology},
    plugin::{
        import::bake_and_prepare,
        runtime::{LodError, Prepared, inspect::Inspection},
    },
};
use bevy::{
    prelude::*,
    tasks::{AsyncComputeTaskPool, Task, futures::check_ready},
};
use bevy_egui::egui::{Button, ComboBox, TextEdit, Ui};

pub(super) struct Rebake {
    /// The text is the truth, so that it can hold every key. The menus rewrite it.
    ron: String,
    asked: Option<BakeSettings>,
    baking: Option<(BakeSettings, Task<Result<Prepared, LodError>>)>,
    fault: Option<LodError>,
}

impl Rebake {
    pub fn new(settings: &BakeSettings) -> Self {
        Self {
            ron: to_ron(settings),
            asked: None,
            baking: None,
            fault: None,
        }
    }

    pub fn advance(&mut self, entity: Entity, inspection: &mut Inspection) {
        if let Some(settings) = self.asked.take() {
            let bake = inspection.sources(entity).map(|(source, meshes)| {
                let bake = bake_and_prepare(source, settings.clone(), meshes);
                (settings, AsyncComputeTaskPool::get().spawn(bake))
            });
            (self.baking, self.fault) =
                bake.map_or_else(|it| (None, Some(it)), |it| (Some(it), None));
        }
        let ended = self.baking.as_mut().and_then(|(_, task)| check_ready(task));
        if let Some(result) = ended
            && let Some((settings, _)) = self.baking.take()
        {
            let adopted = result.map(|prepared| inspection.adopt(entity, settings, prepared));
            self.fault = adopted.err();
        }
    }

    pub fn show(&mut self, ui: &mut Ui) {
        let parsed = BakeSettings::from_ron(&self.ron);
        if let Ok(before) = &parsed {
            let mut settings = before.clone();
            ui.horizontal(|ui| {
                let methods = [
                    Method::TwoSided,
                    Method::Quadric,
                    Method::NormalSweep(default()),
                    Method::Regions(default()),
                ];
                let placements = [Placement::Optimal, Placement::Endpoint, Placement::Midpoint];
                menu(ui, &mut settings.method, &methods);
                menu(ui, &mut settings.placement, &placements);
                menu(
                    ui,
                    &mut settings.topology,
                    &[Topology::Simplify, Topology::Preserve],
                );
            });
            if settings != *before {
                self.ron = to_ron(&settings);
            }
        }
        ui.horizontal(|ui| {
            if ui
                .add_enabled(parsed.is_ok(), Button::new("Bake"))
                .clicked()
            {
                self.asked = parsed.clone().ok();
            }
            if ui.button("Copy settings").clicked() {
                ui.ctx().copy_text(self.ron.clone());
            }
            if ui.button("Copy .meta").clicked() {
                ui.ctx().copy_text(to_meta(&self.ron));
            }
            if self.baking.is_some() {
                ui.spinner();
            }
        });
        let fault = self.fault.as_ref().map(ToString::to_string);
        if let Some(cause) = parsed.err().map(|cause| cause.to_string()).or(fault) {
            ui.colored_label(ui.visuals().error_fg_color, cause);
        }
        ui.add(
            TextEdit::multiline(&mut self.ron)
                .code_editor()
                .desired_width(f32::INFINITY),
        );
    }
}

fn menu<T: std::fmt::Debug + PartialEq + Clone>(ui: &mut Ui, value: &mut T, choices: &[T]) {
    let name = |choice: &T| {
        let text = format!("{choice:?}");
        text.chars()
            .take_while(char::is_ascii_alphabetic)
            .collect::<String>()
    };
    let menu = ComboBox::from_id_salt(std::any::type_name::<T>()).width(80.0);
    menu.selected_text(name(value)).show_ui(ui, |ui| {
        for choice in choices {
            let is_chosen = name(choice) == name(value);
            if ui.selectable_label(is_chosen, name(choice)).clicked() && !is_chosen {
                *value = choice.clone();
            }
        }
    });
}

fn to_ron(settings: &BakeSettings) -> String {
    let layout = ron::ser::PrettyConfig::new().depth_limit(1);
    ron::ser::to_string_pretty(settings, layout).unwrap_or_default()
}

fn to_meta(settings: &str) -> String {
    let settings = settings.trim().replace('\n', "\n        ");
    format!(
        "(\n    meta_format_version: \"1.0\",\n    asset: Process(\n        \
         processor: \"ProgressiveMeshProcessor\",\n        settings: {settings},\n    ),\n)\n"
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plugin::import::ProgressiveMeshProcessor;
    use bevy::asset::meta::{AssetAction, AssetMeta};

    #[test]
    fn what_is_copied_reads_back_as_settings_and_as_a_meta_file() {
        for method in [Method::NormalSweep(default()), Method::Regions(default())] {
            let settings = BakeSettings::default()
                .with_method(method)
                .with_lock_border(true);
            assert_eq!(
                BakeSettings::from_ron(&to_ron(&settings)).as_ref(),
                Ok(&settings)
            );
            let meta = to_meta(&to_ron(&settings));
            let meta = AssetMeta::<(), ProgressiveMeshProcessor>::deserialize(meta.as_bytes());
            let AssetAction::Process { settings: read, .. } = meta.unwrap().asset else {
                panic!("it does not say Process");
            };
            assert_eq!(read, settings);
        }
    }
}
