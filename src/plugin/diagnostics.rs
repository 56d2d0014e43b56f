//! What the plugin draws and holds, in Bevy's `DiagnosticsStore`.

use super::{
    assets::Registry,
    components::{LodSettings, LodState, LodStatus},
    impostors::Models,
    select::{Budget, FarField, LodBinding, PlainMeshes, count_gpu_only_meshes},
    terrain::TerrainTotals,
};
use bevy::{
    diagnostic::{Diagnostic, DiagnosticPath, Diagnostics, RegisterDiagnostic},
    prelude::*,
};

/// Measures level of detail in each frame, for `LogDiagnosticsPlugin` or a game's own overlay.
/// It needs [`ProgressiveMeshPlugin`](crate::ProgressiveMeshPlugin).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LodDiagnosticsPlugin;

impl LodDiagnosticsPlugin {
    /// The triangles of all meshes and terrains that are not hidden, in view or not.
    pub const TRIANGLES: DiagnosticPath = DiagnosticPath::const_new("lod/triangles");
    /// The same at full detail.
    pub const FULL_TRIANGLES: DiagnosticPath = DiagnosticPath::const_new("lod/full_triangles");
    /// The pixel error in force: the setting, or the most that the budget has raised it to for any mesh.
    pub const PIXEL_ERROR: DiagnosticPath = DiagnosticPath::const_new("lod/pixel_error");
    /// The bytes of the levels and terrain chunks that are on the GPU, without the source meshes.
    pub const LEVEL_BYTES: DiagnosticPath = DiagnosticPath::const_new("lod/level_bytes");
    /// The bakes that are under way or waiting.
    pub const BAKES: DiagnosticPath = DiagnosticPath::const_new("lod/bakes");
    /// The impostors that are drawn, in view or not. Each stands for all the parts of its model.
    pub const IMPOSTORS: DiagnosticPath = DiagnosticPath::const_new("lod/impostors");
    /// The entities that are too small to see, and so are not drawn.
    pub const CULLED: DiagnosticPath = DiagnosticPath::const_new("lod/culled");
    /// The bytes of the impostors' atlases on the GPU.
    pub const ATLAS_BYTES: DiagnosticPath = DiagnosticPath::const_new("lod/atlas_bytes");
}

impl Plugin for LodDiagnosticsPlugin {
    fn build(&self, app: &mut App) {
        for (path, unit) in [
            (Self::TRIANGLES, ""),
            (Self::FULL_TRIANGLES, ""),
            (Self::PIXEL_ERROR, " px"),
            (Self::LEVEL_BYTES, " B"),
            (Self::BAKES, ""),
            (Self::IMPOSTORS, ""),
            (Self::CULLED, ""),
            (Self::ATLAS_BYTES, " B"),
        ] {
            let unsmoothed = Diagnostic::new(path).with_smoothing_factor(0.0);
            app.register_diagnostic(unsmoothed.with_suffix(unit));
        }
        app.add_systems(
            Last,
            measure
                .after(count_gpu_only_meshes)
                .run_if(resource_exists::<Registry>),
        );
    }
}

fn measure(
    mut diagnostics: Diagnostics,
    instances: Query<(
        Entity,
        &LodBinding,
        &FarField,
        &LodState,
        &InheritedVisibility,
    )>,
    models: Res<Models>,
    plain_meshes: PlainMeshes,
    registry: Res<Registry>,
    terrains: Res<TerrainTotals>,
    settings: Res<LodSettings>,
    budget: Res<Budget>,
    status: Res<LodStatus>,
) {
    let plain = plain_meshes.triangles();
    let mut drawn = plain + terrains.triangles;
    let mut full = plain + terrains.full_triangles;
    let (mut impostors, mut culled) = (0, 0);
    for (entity, binding, far_field, state, _) in
        instances.iter().filter(|(.., visibility)| visibility.get())
    {
        let chain = binding.chain.get();
        drawn += state.triangles;
        impostors += u32::from(state.impostor_fade > 0.0 && far_field.is_led_by(entity));
        culled += u32::from(state.is_culled);
        full += chain.map_or(state.triangles, |chain| chain.triangles(binding.source, 0));
    }
    let pixels = budget.pixel_error(settings.pixel_error);
    let bytes = registry.level_bytes() + terrains.bytes;
    for (path, value) in [
        (LodDiagnosticsPlugin::TRIANGLES, drawn as f64),
        (LodDiagnosticsPlugin::FULL_TRIANGLES, full as f64),
        (LodDiagnosticsPlugin::PIXEL_ERROR, f64::from(pixels)),
        (LodDiagnosticsPlugin::LEVEL_BYTES, bytes as f64),
        (LodDiagnosticsPlugin::BAKES, status.bakes as f64),
        (LodDiagnosticsPlugin::IMPOSTORS, f64::from(impostors)),
        (LodDiagnosticsPlugin::CULLED, f64::from(culled)),
        (
            LodDiagnosticsPlugin::ATLAS_BYTES,
            models.atlas_bytes() as f64,
        ),
    ] {
        diagnostics.add_measurement(&path, || value);
    }
}
