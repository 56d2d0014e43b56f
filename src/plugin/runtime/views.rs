//! What each camera makes of a length in the world.

use super::{LodCamera, LodSettings, extent::Placed};
use crate::terrain::TerrainView;
use bevy::{
    camera::{primitives::Frustum, visibility::RenderLayers},
    prelude::*,
};

/// The pixels that a budget adds count from this share of a mesh's size further away, so that even
/// a mesh around the camera can be made to fit.
const NEAREST_SHARE: f32 = 0.02;

pub(super) type CameraData<'a> = (
    &'a Camera,
    &'a GlobalTransform,
    Option<&'a RenderLayers>,
    Option<&'a LodCamera>,
);

/// An error in world units that grows with distance.
#[derive(Clone, Copy, PartialEq)]
struct Cone {
    per_distance: f32,
    constant: f32,
}

impl Cone {
    #[inline]
    fn at(self, distance: f32) -> f32 {
        self.per_distance * distance + self.constant
    }
}

pub(super) struct View {
    pub layers: RenderLayers,
    position: Vec3A,
    /// What the pixel error allows, and what each further pixel does.
    allowed: Cone,
    per_pixel: Cone,
}

impl View {
    /// `None` for a camera that draws nothing, or has no say.
    pub fn new(pixel_error: f32, (camera, transform, layers, say): CameraData) -> Option<Self> {
        let say = say.copied().unwrap_or_default();
        let size = camera
            .physical_viewport_size()
            .filter(|size| camera.is_active && !say.ignored && size.min_element() > 0)?;
        let pixels = (pixel_error * say.bias).clamp(0.0, 1e9).max(0.0);
        let clip = camera.clip_from_view();
        let scale = Vec2::new(clip.x_axis.x, clip.y_axis.y).abs();
        // Pixels per unit, at a depth of 1 under a perspective.
        let focal = (0.5 * scale * size.as_vec2()).max_element();
        let (per_distance, constant) = if clip.z_axis.w == 0.0 {
            (0.0, transform.scale().abs().min_element() / focal)
        } else {
            // At a given distance a length looks longest in the corner of the view, by 1/cos² of the
            // angle there. Taking that for every direction lets a camera turn without a level changing.
            let corner = (Vec2::ONE + Vec2::new(clip.z_axis.x, clip.z_axis.y).abs()) / scale;
            // The displaced point may itself be nearer by the error, hence the second term.
            let focal = focal * (1.0 + corner.length_squared());
            ((focal + pixels).recip(), 0.0)
        };
        let cone = |pixels: f32| Cone {
            per_distance: per_distance * pixels,
            constant: constant * pixels,
        };
        Some(Self {
            layers: layers.cloned().unwrap_or_default(),
            position: transform.translation_vec3a(),
            allowed: cone(pixels),
            per_pixel: cone(say.bias.max(0.0)),
        })
    }

    /// The same camera, in the space of a terrain whose cells are `cell` wide, and with `extra`
    /// pixels. As in Bevy's own culling, the far plane does not count.
    pub fn of_terrain(
        &self,
        frustum: &Frustum,
        terrain: &GlobalTransform,
        cell: f32,
        extra: f32,
    ) -> TerrainView {
        let to_local = terrain.to_matrix().transpose();
        let mut planes = frustum
            .half_spaces
            .map(|half_space| to_local * half_space.normal_d());
        planes[5] = Vec4::ZERO;
        let position = terrain.affine().inverse().transform_point3a(self.position);
        let scale = terrain.scale().abs();
        let per_distance = self.allowed.per_distance + extra * self.per_pixel.per_distance;
        let constant = self.allowed.constant + extra * self.per_pixel.at(cell * scale.x);
        TerrainView::new(position.into(), per_distance, constant)
            .with_planes(planes)
            .with_scale(scale)
    }
}

/// The error that the cameras allow a mesh, in world units.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    pub at_setting: f32,
    pub per_pixel: f32,
}

impl Allowance {
    #[inline]
    pub fn with(self, extra_pixels: f32) -> f32 {
        self.at_setting + extra_pixels * self.per_pixel
    }
}

/// The cameras that have a say in this frame.
#[derive(Resource, Default)]
pub(super) struct Views {
    all: Vec<View>,
    /// Whether anything but their positions has changed since the last frame.
    pub have_changed_in_kind: bool,
    /// Grows each frame by the furthest that one has moved, and starts anew when they change in kind.
    pub travelled: f64,
}

impl Views {
    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// The least that any camera which can see the mesh allows.
    #[inline]
    pub fn allowance(&self, layers: Option<&RenderLayers>, mesh: &Placed) -> Option<Allowance> {
        let layers = layers.unwrap_or_default();
        let seeing = self
            .all
            .iter()
            .filter(|view| view.layers.intersects(layers));
        let allowances = seeing.map(|view| {
            let distance = mesh.distance(view.position);
            Allowance {
                at_setting: view.allowed.at(distance),
                per_pixel: view.per_pixel.at(distance + NEAREST_SHARE * mesh.size()),
            }
        });
        allowances.reduce(|first, second| Allowance {
            at_setting: first.at_setting.min(second.at_setting),
            per_pixel: first.per_pixel.min(second.per_pixel),
        })
    }

    /// The most that an allowed error changes for each unit that the cameras travel.
    pub fn growth(&self, extra_pixels: f32) -> f32 {
        let most = |of: fn(&View) -> f32| self.all.iter().map(of).fold(0.0, f32::max);
        most(|view| view.allowed.per_distance)
            + extra_pixels * most(|view| view.per_pixel.per_distance)
    }
}

pub(super) fn gather_views(
    settings: Res<LodSettings>,
    cameras: Query<CameraData, With<Camera3d>>,
    mut views: ResMut<Views>,
) {
    let now = cameras.iter();
    let now = now.filter_map(|camera| View::new(settings.pixel_error, camera));
    let before = std::mem::replace(&mut views.all, now.collect());
    let step = |(old, new): (&View, &View)| {
        let is_alike =
            (&old.layers, old.allowed, old.per_pixel) == (&new.layers, new.allowed, new.per_pixel);
        Some(old.position.distance(new.position)).filter(|step| is_alike && step.is_finite())
    };
    let furthest = (before.iter().zip(&views.all).map(step))
        .try_fold(0.0, |furthest, step| Some(step?.max(furthest)))
        .filter(|_| before.len() == views.all.len());
    views.have_changed_in_kind = furthest.is_none();
    views.travelled = furthest.map_or(0.0, |step| views.travelled + f64::from(step));
}
