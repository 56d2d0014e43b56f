//! Finds the mesh under a click, and outlines its bounds on the screen.

use super::{LodInspector, widgets::HIGHLIGHT_COLOR};
use crate::plugin::components::LodState;
use bevy::{
    camera::{RenderTarget, primitives::Aabb},
    ecs::system::SystemParam,
    prelude::*,
    window::{PrimaryWindow, WindowRef},
};
use bevy_egui::{EguiContexts, egui, input::EguiWantsInput};

/// A press that moves further than this many logical pixels is a drag.
const MAX_CLICK_DISTANCE: f32 = 4.0;

#[derive(SystemParam)]
pub(super) struct WindowCameras<'w, 's>(
    Query<
        'w,
        's,
        (
            &'static Camera,
            &'static GlobalTransform,
            &'static RenderTarget,
        ),
        With<Camera3d>,
    >,
);

impl WindowCameras<'_, '_> {
    fn iter(&self) -> impl Iterator<Item = (&Camera, &GlobalTransform)> {
        self.0.iter().filter_map(|(camera, transform, target)| {
            let is_primary = matches!(target, RenderTarget::Window(WindowRef::Primary));
            (camera.is_active && is_primary).then_some((camera, transform))
        })
    }
}

pub(super) fn pick(
    mut inspector: ResMut<LodInspector>,
    buttons: Res<ButtonInput<MouseButton>>,
    egui: Res<EguiWantsInput>,
    window: Single<&Window, With<PrimaryWindow>>,
    cameras: WindowCameras,
    with_levels: Query<(), With<LodState>>,
    mut rays: MeshRayCast,
    mut pressed_at: Local<Option<Vec2>>,
) {
    let cursor = window.cursor_position();
    if buttons.just_pressed(MouseButton::Left) {
        *pressed_at = cursor.filter(|_| !egui.wants_any_pointer_input());
    }
    if buttons.just_released(MouseButton::Left)
        && let Some((start, end)) = pressed_at.take().zip(cursor)
        && start.distance(end) <= MAX_CLICK_DISTANCE
    {
        let is_under_cursor = |camera: &Camera| {
            camera
                .logical_viewport_rect()
                .is_some_and(|viewport| viewport.contains(end))
        };
        let top = cameras
            .iter()
            .filter(|(camera, _)| is_under_cursor(camera))
            .max_by_key(|(camera, _)| camera.order);
        let ray = top.and_then(|(camera, transform)| camera.viewport_to_world(transform, end).ok());
        let has_levels = |entity| with_levels.contains(entity);
        let settings = MeshRayCastSettings::default().with_filter(&has_levels);
        inspector.picked = ray.and_then(|ray| Some(rays.cast_ray(ray, &settings).first()?.0));
    }
}

pub(super) fn outline_picked(
    mut contexts: EguiContexts,
    inspector: Res<LodInspector>,
    cameras: WindowCameras,
    boxes: Query<(&Aabb, &GlobalTransform)>,
) {
    let picked = inspector.picked.and_then(|entity| boxes.get(entity).ok());
    let (Some((bounds, transform)), Ok(context)) = (picked, contexts.ctx_mut()) else {
        return;
    };
    for (camera, camera_transform) in cameras.iter() {
        let corners = (0..8).map(|corner| {
            let side = BVec3::new(corner & 1 > 0, corner & 2 > 0, corner & 4 > 0);
            let corner = Vec3::select(side, bounds.max().into(), bounds.min().into());
            let point =
                camera.world_to_viewport(camera_transform, transform.transform_point(corner));
            Some((point.ok()? / context.zoom_factor()).to_array().into())
        });
        if let Some(corners) = corners.collect::<Option<Vec<egui::Pos2>>>() {
            let painter = context.layer_painter(egui::LayerId::background());
            let frame = egui::Rect::from_points(&corners);
            painter.rect_stroke(
                frame,
                3.0,
                (1.5, HIGHLIGHT_COLOR),
                egui::StrokeKind::Outside,
            );
        }
    }
}
