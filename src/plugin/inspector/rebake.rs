//! Trial bakes of the picked mesh: other settings are edited as RON, and baked in the background.

use super::access::LodAccess;
use crate::{
    bake::{
        input::MeshInput,
        settings::{BakeSettings, Method, Placement, Topology},
    },
    plugin::{
        assets::{BakeTicket, Job},
        events::LodError,
        levels::ChainData,
    },
};
use bevy::prelude::*;
use bevy_egui::egui::{Button, ComboBox, TextEdit, Ui};

#[derive(Default)]
enum TrialState {
    #[default]
    Idle,
    Requested(BakeSettings),
    Baking(BakeSettings, Job<std::sync::Arc<ChainData>>),
    Failed(LodError),
}

pub(super) struct Rebake {
    /// The settings are kept as text, so that any key can be typed. The menus rewrite it.
    ron: String,
    state: TrialState,
}

impl Rebake {
    pub fn new(settings: &BakeSettings) -> Self {
        Self {
            ron: to_ron(settings),
            state: TrialState::Idle,
        }
    }

    pub fn advance(&mut self, entity: Entity, access: &mut LodAccess) {
        self.state = match std::mem::take(&mut self.state) {
            TrialState::Requested(settings) => match access.bake_input(entity) {
                Ok((source, meshes)) => {
                    let (baker, own) = (access.baker.cached_if(false), settings.clone());
                    let job = Job::spawn(async move {
                        let input = MeshInput::new(source, &own);
                        baker.bake_chain(input, meshes, BakeTicket::urgent()).await
                    });
                    TrialState::Baking(settings, job)
                }
                Err(cause) => TrialState::Failed(cause),
            },
            TrialState::Baking(settings, mut job) => match job.poll() {
                Some(Ok(chain)) => {
                    access.replace_chain(entity, chain, settings);
                    TrialState::Idle
                }
                Some(Err(cause)) => TrialState::Failed(cause),
                None => TrialState::Baking(settings, job),
            },
            settled => settled,
        };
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
                && let Ok(settings) = &parsed
            {
                self.state = TrialState::Requested(settings.clone());
            }
            if ui.button("Copy settings").clicked() {
                ui.ctx().copy_text(self.ron.clone());
            }
            if ui.button("Copy .meta").clicked() {
                ui.ctx().copy_text(to_meta(&self.ron));
            }
            if matches!(self.state, TrialState::Baking(..)) {
                ui.spinner();
            }
        });
        let error = match (&parsed, &self.state) {
            (Err(cause), _) => Some(cause.to_string()),
            (_, TrialState::Failed(cause)) => Some(cause.to_string()),
            _ => None,
        };
        if let Some(cause) = error {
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
    use crate::plugin::assets::ProgressiveMeshProcessor;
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
