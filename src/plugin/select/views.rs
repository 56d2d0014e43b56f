//! Screen-space error: how large an error in the world each camera allows at a distance.
//! Meshes and terrains use the same views.

use super::view_angle::{AngleSensitivity, Motion, ViewCone};
use crate::{
    plugin::{
        components::{LodCamera, LodSettings, finite_pixels},
        levels::{LodChain, WorldBounds},
    },
    terrain::TerrainView,
};
use bevy::{
    camera::{primitives::Frustum, visibility::RenderLayers},
    ecs::system::SystemParam,
    math::Affine3A,
    mesh::skinning::{SkinnedMesh, SkinnedMeshInverseBindposes},
    prelude::*,
};
use std::ops::{Range, RangeInclusive};

/// The pixels that a budget adds are projected from this fraction of a mesh's size further away, so
/// that even a mesh around the camera can be made to fit.
const BUDGET_DISTANCE_FRACTION: f32 = 0.02;

/// Of the travel that could change an entity's level, this fraction is used, to cover rounding.
const TRAVEL_MARGIN: f32 = 0.98;

/// The share of an entity's slack that is set aside for turning, while no camera turns and while one does.
const TURN_SHARES: [f32; 2] = [0.1, 0.6];

/// An error in world units that grows linearly with distance.
#[derive(Clone, Copy, PartialEq)]
struct ErrorCone {
    per_distance: f32,
    constant: f32,
}

impl ErrorCone {
    #[inline]
    fn at(self, distance: f32) -> f32 {
        self.per_distance * distance + self.constant
    }
}

/// What one camera allows at one pixel error, how much more for each further pixel, and the most.
#[derive(Clone, Copy, PartialEq)]
struct ViewTolerance {
    at_setting: ErrorCone,
    per_pixel: ErrorCone,
    at_max: ErrorCone,
}

/// How a camera turns lengths into pixels.
#[derive(Clone, Copy, PartialEq)]
enum PixelScale {
    Orthographic {
        units_per_pixel: f32,
    },
    Perspective {
        /// At a distance of 1, in the center of the view.
        pixels_per_unit: f32,
        cone: ViewCone,
    },
}

impl PixelScale {
    fn new(camera: &Camera, transform: &GlobalTransform, viewport: UVec2) -> Self {
        let clip_from_view = camera.clip_from_view();
        let scale = Vec2::new(clip_from_view.x_axis.x, clip_from_view.y_axis.y).abs();
        let focal_length = (0.5 * scale * viewport.as_vec2()).max_element();
        if clip_from_view.z_axis.w == 0.0 {
            return Self::Orthographic {
                units_per_pixel: transform.scale().abs().min_element() / focal_length,
            };
        }
        let corner_tangents = (Vec2::ONE + clip_from_view.z_axis.xy().abs()) / scale;
        Self::Perspective {
            pixels_per_unit: focal_length,
            cone: ViewCone::new(corner_tangents.length()),
        }
    }

    /// The scale where in the view a length looks longest.
    fn at_corner(self) -> Self {
        match self {
            Self::Orthographic { .. } => self,
            Self::Perspective {
                pixels_per_unit,
                cone,
            } => Self::Perspective {
                pixels_per_unit: pixels_per_unit / cone.corner_factor(),
                cone,
            },
        }
    }

    fn tolerance(self, pixel_errors: RangeInclusive<f32>, bias: f32) -> ViewTolerance {
        let [setting, max] = [*pixel_errors.start(), *pixel_errors.end()];
        let cone = |pixels: f32, nearer_by: f32| match self {
            Self::Orthographic { units_per_pixel } => ErrorCone {
                per_distance: 0.0,
                constant: units_per_pixel * pixels,
            },
            // The displaced point may itself be nearer by the error, hence the second term.
            Self::Perspective {
                pixels_per_unit, ..
            } => ErrorCone {
                per_distance: pixels / (pixels_per_unit + nearer_by),
                constant: 0.0,
            },
        };
        let [pixels, max_pixels] = [setting, max].map(|pixels| finite_pixels(pixels * bias));
        ViewTolerance {
            at_setting: cone(pixels, pixels),
            per_pixel: cone(finite_pixels(bias), pixels),
            at_max: if max.is_finite() {
                cone(max_pixels, max_pixels)
            } else {
                ErrorCone {
                    per_distance: 0.0,
                    constant: f32::INFINITY,
                }
            },
        }
    }
}

/// Where something is in a view, whichever way the camera looks.
pub(super) struct Projected {
    /// Of a cube around the camera. An orthographic view has one.
    pub face: u8,
    /// In pixels, at the scale of the center of the view.
    pub place: Vec2,
    pub area: f32,
}

/// A camera that takes part in selection.
#[derive(Clone)]
pub struct View {
    pub camera: Entity,
    layers: RenderLayers,
    position: Vec3A,
    forward: Vec3A,
    pixel_scale: PixelScale,
    bias: f32,
    /// At [`LodSettings::pixel_error`], in the center of the view.
    tolerance: ViewTolerance,
}

impl View {
    pub(super) fn project(&self, bounds: &WorldBounds) -> Projected {
        let offset = bounds.sphere().0 - self.position;
        let (face, place, direction, scale) = match self.pixel_scale {
            PixelScale::Orthographic { units_per_pixel } => {
                let (right, up) = self.forward.any_orthonormal_pair();
                let place = Vec2::new(offset.dot(right), offset.dot(up));
                (0, place, self.forward, units_per_pixel.recip())
            }
            PixelScale::Perspective {
                pixels_per_unit, ..
            } => {
                let axis = offset.abs().max_position();
                let place = Vec2::new(offset[(axis + 1) % 3], offset[(axis + 2) % 3]);
                let face = 2 * axis as u8 + u8::from(offset[axis] < 0.0);
                // The area of a face grows toward its edges, as this direction's length does.
                let depth = offset[axis].abs();
                (face, place, offset / depth, pixels_per_unit / depth)
            }
        };
        Projected {
            face,
            place: place * scale,
            area: bounds.projected_area(direction) * scale * scale,
        }
    }

    /// The same camera in the space of a terrain, at the terrain's own pixel error. As in Bevy's
    /// culling, the far plane does not count. `None` if either transform is degenerate.
    pub fn for_terrain(
        &self,
        frustum: &Frustum,
        terrain: &GlobalTransform,
        cell_size: f32,
        pixel_error: f32,
        extra_pixels: f32,
    ) -> Option<TerrainView> {
        let planes_to_local = terrain.to_matrix().transpose();
        let mut planes = frustum
            .half_spaces
            .map(|half_space| planes_to_local * half_space.normal_d());
        planes[5] = Vec4::ZERO;
        let position = terrain.affine().inverse().transform_point3a(self.position);
        let scale = terrain.scale().abs();
        let ViewTolerance {
            at_setting,
            per_pixel,
            ..
        } = self
            .pixel_scale
            .at_corner()
            .tolerance(pixel_error..=f32::INFINITY, self.bias);
        let per_distance = at_setting.per_distance + extra_pixels * per_pixel.per_distance;
        let constant = at_setting.constant + extra_pixels * per_pixel.at(cell_size * scale.x);
        // A frustum that is not finite excludes nothing.
        let planes = planes.map(|plane| if plane.is_finite() { plane } else { Vec4::ZERO });
        let view = TerrainView::new(position.into(), per_distance, constant)
            .with_planes(planes)
            .with_pixel(per_pixel.per_distance, per_pixel.constant)
            .with_scale(scale);
        view.is_valid().then_some(view)
    }
}

/// The error that the cameras allow one mesh, in world units.
#[derive(Clone, Copy, Default)]
pub(super) struct AllowedError {
    pub at_setting: f32,
    /// For each pixel that the budget adds.
    pub per_pixel: f32,
    /// At [`LodSettings::max_pixel_error`], or infinite.
    pub at_max: f32,
}

impl AllowedError {
    #[inline]
    pub fn with(self, extra_pixels: f32) -> f32 {
        self.uncapped(extra_pixels).min(self.at_max)
    }

    #[inline]
    pub fn scaled(self, factor: f32) -> Self {
        self.combine(self, |error, _| error * factor)
    }

    #[inline]
    fn uncapped(self, extra_pixels: f32) -> f32 {
        self.at_setting + extra_pixels * self.per_pixel
    }

    #[inline]
    fn combine(self, other: Self, combine: impl Fn(f32, f32) -> f32) -> Self {
        Self {
            at_setting: combine(self.at_setting, other.at_setting),
            per_pixel: combine(self.per_pixel, other.per_pixel),
            at_max: combine(self.at_max, other.at_max),
        }
    }
}

/// A mesh as the cameras that draw it see it.
#[derive(Clone, Copy)]
pub(super) struct SeenMesh {
    /// The least that any allows.
    pub allowed: AllowedError,
    angle: AngleSensitivity,
}

/// The active 3D cameras that are not ignored. They are gathered after transforms propagate, so
/// terrains, which refine before that, see those of the last frame.
#[derive(Resource, Clone, Default)]
pub struct Views {
    all: Vec<View>,
    /// Grows in each frame by the furthest that any camera has traveled, and turned. Each generation starts at 0.
    odometer: [f64; 2],
    /// How much it has grown in this frame, and in the last.
    motions: [Motion; 2],
    /// Counts the frames in which anything but the cameras' poses changed. After each, all entities are due.
    pub(super) generation: u64,
    /// The most that any allowed error changes for each unit of distance.
    slopes: AllowedError,
    /// Counts the frames in which anything changed.
    pub(super) pose_count: u64,
    /// The game's setting, and the most that a budget may raise it to.
    pub(super) pixel_error: f32,
    max_pixel_error: f32,
}

impl Views {
    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Rounded up, so that no check is late.
    pub(super) fn odometer(&self) -> Motion {
        let [travel, turn] = self.odometer.map(|reading| (reading as f32).next_up());
        Motion { travel, turn }
    }

    /// The reading once the cameras have moved this much further, rounded down.
    #[inline]
    pub(super) fn odometer_after(&self, motion: Motion) -> Motion {
        let after = |reading: f64, more: f32| {
            (reading + f64::from(more.max(0.0))) as f32 * (1.0 - f32::EPSILON)
        };
        Motion {
            travel: after(self.odometer[0], motion.travel),
            turn: after(self.odometer[1], motion.turn),
        }
    }

    /// The motion in a frame. A cut does not count.
    pub(super) fn speed(&self) -> Motion {
        let [now, before] = self.motions;
        Motion {
            travel: now.travel.min(before.travel),
            turn: now.turn.min(before.turn),
        }
    }

    /// How far the cameras may move while a mesh's distance, times its angle factor, changes by `slack`.
    #[inline]
    pub(super) fn motion_within(&self, seen: SeenMesh, slack: f32) -> Motion {
        let is_turning = self.motions.iter().any(|motion| motion.turn > 0.0);
        seen.angle
            .motion_within(slack, TURN_SHARES[usize::from(is_turning)])
    }

    /// Those that draw an entity on these layers.
    #[inline]
    pub fn seeing(&self, layers: Option<&RenderLayers>) -> impl Iterator<Item = &View> {
        let layers = layers.unwrap_or_default();
        self.all
            .iter()
            .filter(move |view| view.layers.intersects(layers))
    }

    /// `None` if no camera draws the mesh.
    #[inline]
    pub(super) fn see(
        &self,
        layers: Option<&RenderLayers>,
        bounds: &WorldBounds,
    ) -> Option<SeenMesh> {
        let seen = self.seeing(layers).map(|view| {
            let distance = bounds.distance(view.position);
            let budget_distance = distance + BUDGET_DISTANCE_FRACTION * bounds.longest_side();
            let (center, radius) = bounds.sphere();
            let (factor, angle) = match view.pixel_scale {
                PixelScale::Orthographic { .. } => (1.0, AngleSensitivity::NONE),
                PixelScale::Perspective { cone, .. } => cone.factor(
                    view.forward,
                    center - view.position,
                    radius,
                    budget_distance,
                ),
            };
            let allowed = AllowedError {
                at_setting: view.tolerance.at_setting.at(factor * distance),
                per_pixel: view.tolerance.per_pixel.at(factor * budget_distance),
                at_max: view.tolerance.at_max.at(factor * distance),
            };
            SeenMesh { allowed, angle }
        });
        seen.reduce(|first, second| SeenMesh {
            allowed: first.allowed.combine(second.allowed, f32::min),
            angle: first.angle.worst(second.angle),
        })
    }

    /// The least pixel error at which `error` is within `allowed`.
    #[inline]
    pub(super) fn pixels_for(&self, allowed: AllowedError, error: f32) -> f32 {
        let pixels = match error - allowed.at_setting {
            excess if excess < 0.0 => self.pixel_error * error / allowed.at_setting,
            excess => self.pixel_error + excess / allowed.per_pixel,
        };
        // With no maximum this is NaN, which is ignored.
        pixels.max(self.max_pixel_error * error / allowed.at_max)
    }

    /// How far the cameras can move, and between which values the budget's extra pixels can,
    /// while the allowed error stays in `stable`.
    #[inline]
    pub(super) fn slack(
        &self,
        seen: SeenMesh,
        extra_pixels: f32,
        stable: Range<f32>,
    ) -> (Motion, [f32; 2]) {
        let allowed = seen.allowed;
        let error = allowed.with(extra_pixels);
        let mut slack = TRAVEL_MARGIN * (error - stable.start).min(stable.end - error);
        let mut pixels = 0.0;
        // An error that the budget has raised keeps moving, so it gets half.
        if extra_pixels > 0.0 {
            slack *= 0.5;
            pixels = (slack / allowed.per_pixel).min(extra_pixels);
        }
        let slope = self.slopes.uncapped(extra_pixels + pixels);
        let to_cap = if error < allowed.at_max {
            TRAVEL_MARGIN * (allowed.at_max - stable.start)
        } else {
            slack
        };
        let distance = (slack / slope).min(to_cap / self.slopes.at_max);
        (
            self.motion_within(seen, distance.max(0.0)),
            [extra_pixels - pixels, extra_pixels + pixels],
        )
    }

    /// By how much a distance can change before any part of `allowed` has changed by its whole value.
    #[inline]
    pub(super) fn reach(&self, allowed: AllowedError) -> f32 {
        let travels = allowed.combine(self.slopes, |error, slope| error / slope);
        travels
            .at_setting
            .min(travels.per_pixel)
            .min(travels.at_max)
    }
}

pub(super) fn gather_views(
    settings: Res<LodSettings>,
    cameras: Query<
        (
            Entity,
            &Camera,
            &GlobalTransform,
            Option<&RenderLayers>,
            Option<&LodCamera>,
        ),
        With<Camera3d>,
    >,
    mut views: ResMut<Views>,
) {
    let mut current = Vec::new();
    for (entity, camera, transform, layers, lod_camera) in &cameras {
        let LodCamera { bias, ignored } = lod_camera.copied().unwrap_or_default();
        let viewport = camera.physical_viewport_size().unwrap_or_default();
        if camera.is_active && !ignored && viewport.min_element() > 0 {
            let pixel_scale = PixelScale::new(camera, transform, viewport);
            current.push(View {
                camera: entity,
                layers: layers.cloned().unwrap_or_default(),
                position: transform.translation_vec3a(),
                forward: -transform.affine().z_axis.normalize_or_zero(),
                pixel_scale,
                bias,
                tolerance: pixel_scale.tolerance(settings.pixel_error_range(), bias),
            });
        }
    }
    let motion = furthest_motion(&views.all, &current);
    let slopes = current.iter().map(|View { tolerance, .. }| AllowedError {
        at_setting: tolerance.at_setting.per_distance,
        per_pixel: tolerance.per_pixel.per_distance,
        at_max: tolerance.at_max.per_distance,
    });
    let (pixel_error, max_pixel_error) = settings.pixel_error_range().into_inner();
    *views = Views {
        pose_count: views.pose_count + u64::from(motion != Some(Motion::default())),
        pixel_error,
        max_pixel_error,
        slopes: slopes.fold(default(), |all, view| all.combine(view, f32::max)),
        all: current,
        motions: [motion.unwrap_or_default(), views.motions[0]],
        odometer: motion.map_or([0.0; 2], |Motion { travel, turn }| {
            [
                views.odometer[0] + f64::from(travel),
                views.odometer[1] + f64::from(turn),
            ]
        }),
        generation: views.generation + u64::from(motion.is_none()),
    };
}

/// `None` unless the two sets of cameras differ in their poses alone.
fn furthest_motion(before: &[View], after: &[View]) -> Option<Motion> {
    if before.len() != after.len() {
        return None;
    }
    let mut furthest = Motion::default();
    for (old, new) in before.iter().zip(after) {
        let travel = old.position.distance(new.position);
        let is_alike = old.layers == new.layers
            && old.tolerance == new.tolerance
            && old.pixel_scale == new.pixel_scale;
        if !is_alike || !travel.is_finite() {
            return None;
        }
        // Unlike a cosine, the chord keeps its precision for a small turn.
        let turn = 2.0 * (0.5 * old.forward.distance(new.forward)).min(1.0).asin();
        furthest.travel = furthest.travel.max(travel);
        furthest.turn = furthest.turn.max(turn);
    }
    Some(furthest)
}

/// Finds an entity's bounds in the world, from its joints if it has any.
#[derive(SystemParam)]
pub(super) struct EntityBounds<'w, 's> {
    joints: Query<'w, 's, &'static GlobalTransform>,
    bind_poses: Option<Res<'w, Assets<SkinnedMeshInverseBindposes>>>,
}

impl EntityBounds<'_, '_> {
    #[inline]
    pub fn of(
        &self,
        chain: &LodChain,
        transform: &GlobalTransform,
        skin: Option<&SkinnedMesh>,
    ) -> WorldBounds {
        let skinned = skin.and_then(|skin| {
            let bind_poses = self.bind_poses.as_ref()?.get(&skin.inverse_bindposes)?;
            chain.bounds.skinned(|joint| {
                let pose = self.joints.get(*skin.joints.get(joint)?).ok()?.affine();
                Some(pose * Affine3A::from_mat4(*bind_poses.get(joint)?))
            })
        });
        skinned.unwrap_or_else(|| chain.bounds.rigid(&transform.affine()))
    }
}
