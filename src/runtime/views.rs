//! What each camera makes of a length in the world.

use super::{LodCamera, extent::Placed};
use crate::terrain::TerrainView;
use bevy::{
    camera::{primitives::Frustum, visibility::RenderLayers},
    prelude::*,
};

pub(super) struct View {
    pub layers: RenderLayers,
    position: Vec3A,
    /// The error that is allowed, in world units, is `per_distance × distance + constant`.
    per_distance: f32,
    constant: f32,
}

impl View {
    /// `None` for a camera that draws nothing, or has no say.
    pub fn new(
        pixel_error: f32,
        (camera, transform, layers, say): (
            &Camera,
            &GlobalTransform,
            Option<&RenderLayers>,
            Option<&LodCamera>,
        ),
    ) -> Option<Self> {
        let say = say.copied().unwrap_or_default();
        let size = camera
            .physical_viewport_size()
            .filter(|size| camera.is_active && !say.ignored && size.min_element() > 0)?;
        let pixels = (pixel_error * say.bias).max(0.0);
        let clip = camera.clip_from_view();
        let scale = Vec2::new(clip.x_axis.x, clip.y_axis.y).abs();
        // Pixels per unit, at a depth of 1 under a perspective.
        let focal = (0.5 * scale * size.as_vec2()).max_element();
        let (per_distance, constant) = if clip.z_axis.w == 0.0 {
            (0.0, pixels / focal * transform.scale().abs().min_element())
        } else {
            // At a given distance a length looks longest in the corner of the view, by 1/cos² of the
            // angle there. Taking that for every direction lets a camera turn without a level changing.
            let corner = (Vec2::ONE + Vec2::new(clip.z_axis.x, clip.z_axis.y).abs()) / scale;
            // The displaced point may itself be nearer by the error, hence the second term.
            (
                pixels / (focal * (1.0 + corner.length_squared()) + pixels),
                0.0,
            )
        };
        Some(Self {
            layers: layers.cloned().unwrap_or_default(),
            position: transform.translation_vec3a(),
            per_distance,
            constant,
        })
    }

    /// The same camera, in the space of a terrain. As in Bevy's own culling, the far plane does not count.
    pub fn of_terrain(&self, frustum: &Frustum, terrain: &GlobalTransform) -> TerrainView {
        let to_local = terrain.to_matrix().transpose();
        let mut planes = frustum
            .half_spaces
            .map(|half_space| to_local * half_space.normal_d());
        planes[5] = Vec4::ZERO;
        let position = terrain.affine().inverse().transform_point3a(self.position);
        TerrainView::new(position.into(), self.per_distance, self.constant)
            .with_planes(planes)
            .with_scale(terrain.scale().abs())
    }

    /// The error that the camera allows the mesh, in world units.
    #[inline]
    pub fn allowed_error(&self, mesh: &Placed) -> f32 {
        self.per_distance * mesh.distance(self.position) + self.constant
    }
}
