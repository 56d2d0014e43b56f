//! Changes to a terrain while a game runs, and the message that names them.

use super::Terrain;
use crate::{
    pmesh::DecodeError,
    terrain::{SampleRect, TerrainError},
};
use bevy::prelude::*;

/// Sent in `PostUpdate` for each edit that has changed a [`Terrain`], so that a game can update its colliders.
/// [`Terrain::restore_edits`] sends one for each tile.
#[derive(Message, Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct TerrainEdited {
    /// The asset.
    pub terrain: AssetId<Terrain>,
    /// The columns and rows of the corners of every cell that has changed, with `max` included.
    /// [`Terrain::heights_in`] takes it.
    pub samples: URect,
    /// The same as x and z, in the terrain's own space.
    pub area: Rect,
}

impl Terrain {
    /// Gives each sample in `area` the height that `edit` returns for its position. Both are in the
    /// terrain's own space, and `area` is in x and z.
    ///
    /// Queries see the change at once. The picture follows within a few frames, since only the tiles
    /// that it touches are baked again. After an error, nothing has changed.
    ///
    /// ```
    /// # use bevy::prelude::*;
    /// # use bevy_progressive_mesh::{prelude::*, terrain::HeightField};
    /// # let mut terrain = Terrain::new(HeightField::new(9, 9, 1.0, vec![0.0; 81]).unwrap());
    /// let (center, radius) = (Vec2::new(4.0, 4.0), 3.0);
    /// let crater = |point: Vec3| point.y - (radius - point.xz().distance(center)).max(0.0);
    /// terrain.edit_heights(Rect::from_center_half_size(center, Vec2::splat(radius)), crater)?;
    /// assert_eq!(terrain.field().height_at(4.0, 4.0), Some(-3.0));
    /// # Ok::<(), bevy_progressive_mesh::terrain::TerrainError>(())
    /// ```
    pub fn edit_heights(
        &mut self,
        area: Rect,
        edit: impl FnMut(Vec3) -> f32,
    ) -> Result<(), TerrainError> {
        let changed = self.ground.edit_heights([area.min, area.max], edit)?;
        // A sample is a corner of the cells on all its sides.
        self.unreported.extend(changed.map(|rect| rect.grown(1)));
        Ok(())
    }

    /// Cuts or fills holes, as [`Self::edit_heights`] changes heights. For each cell whose center is in
    /// `area`, `edit` gets that center and whether the cell is a hole, and returns whether it is to be one.
    pub fn edit_holes(
        &mut self,
        area: Rect,
        edit: impl FnMut(Vec2, bool) -> bool,
    ) -> Result<(), TerrainError> {
        let changed = self.ground.edit_holes([area.min, area.max], edit)?;
        self.unreported.extend(changed);
        Ok(())
    }

    /// All edits so far, for a saved game. It holds only the tiles that they have touched.
    pub fn save_edits(&self) -> Vec<u8> {
        self.ground.save_edits()
    }

    /// Replaces all edits with those that [`Self::save_edits`] gave for the same height maps. A world need
    /// not be loaded for it. After an error, nothing has changed.
    pub fn restore_edits(&mut self, bytes: &[u8]) -> Result<(), DecodeError> {
        let changed = self.ground.restore_edits(bytes)?;
        self.unreported.extend(changed);
        Ok(())
    }
}

pub fn report_edits(
    mut terrains: ResMut<Assets<Terrain>>,
    mut messages: MessageWriter<TerrainEdited>,
) {
    let edited = terrains.iter().filter(|(_, it)| !it.unreported.is_empty());
    for id in edited.map(|(id, _)| id).collect::<Vec<_>>() {
        let Some(terrain) = terrains.get_mut_untracked(id) else {
            continue;
        };
        let layout = *terrain.ground.layout();
        messages.write_batch(terrain.unreported.drain(..).map(|rect| {
            let SampleRect { min, max } = rect.intersection(layout.rect());
            let [near, far] = [min, max].map(|corner| corner.as_vec2() * layout.cell_size);
            TerrainEdited {
                terrain: id,
                samples: URect::from_corners(min.as_uvec2(), max.as_uvec2()),
                area: Rect::from_corners(near, far),
            }
        }));
    }
}
