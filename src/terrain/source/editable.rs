//! A terrain in a running game: its source, and the edits on top of that.

use super::{Edits, Heights, MapReader, TerrainSource, world::World};
use crate::terrain::{
    BakedTerrain, HeightField, NotLoaded, TerrainError, TerrainSettings,
    height_field::MAX_HEIGHT,
    layout::{Layout, SampleRect, TileId},
    window::{Window, copy_overlap},
};
use glam::{IVec2, UVec2, Vec2, Vec3};
use std::{
    fmt,
    sync::{Arc, OnceLock},
};

/// The part of the plugin's `Terrain` that needs no engine. A clone is edited apart from its original.
#[derive(Clone)]
pub struct EditableTerrain {
    pub(crate) source: Arc<TerrainSource>,
    pub(crate) edits: Arc<Edits>,
    /// With the edits. It is a copy of all the heights, so it is only made once a game asks for it.
    field: OnceLock<Arc<HeightField>>,
    /// It holds `field`, so it is dropped before each edit.
    edited_bake: OnceLock<Arc<BakedTerrain>>,
}

impl EditableTerrain {
    /// With no bake: each tile is baked when a view needs it.
    pub fn new(field: impl Into<Arc<HeightField>>) -> Self {
        let field = field.into();
        Self::of(TerrainSource::new(field.layout(), Heights::Field(field)))
    }

    /// Its tiles are read from the bake.
    pub fn from_baked(baked: Arc<BakedTerrain>) -> Self {
        let terrain = Self::new(baked.field.clone());
        terrain.source.baked.get_or_init(|| baked);
        terrain
    }

    /// A world whose height maps each have `map_samples`. Without a `grid`, it has one.
    pub fn world(
        settings: &TerrainSettings,
        map_samples: UVec2,
        reader: impl MapReader,
    ) -> Result<Self, TerrainError> {
        let grid = settings.grid.clone().unwrap_or_default();
        let world = World::new(settings, &grid, map_samples, Box::new(reader))?;
        Ok(Self::of(TerrainSource::new(
            world.layout(),
            Heights::World(Box::new(world)),
        )))
    }

    fn of(source: TerrainSource) -> Self {
        Self {
            source: Arc::new(source),
            edits: Arc::default(),
            field: OnceLock::new(),
            edited_bake: OnceLock::new(),
        }
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.source.layout
    }

    /// With the edits. That of a world is one cell, which is a hole.
    pub fn field(&self) -> &HeightField {
        self.shared_field()
    }

    fn shared_field(&self) -> &Arc<HeightField> {
        let make = || match self.source.field() {
            Some(field) => {
                let mut field = HeightField::clone(field);
                field.paste(self.edits.iter().map(|(_, it)| (&*it.field, it.rect())));
                field
            }
            None => HeightField::unchecked(
                IVec2::ONE,
                self.layout().cell_size,
                vec![0.0; 4],
                vec![true],
            )
            .with_water_level(self.layout().water_level),
        };
        let unedited = self.source.field().filter(|_| self.edits.is_empty());
        unedited.unwrap_or_else(|| self.field.get_or_init(|| Arc::new(make())))
    }

    /// With the edits, once the source is baked. The tiles that they touched are baked when they are needed.
    pub fn baked(&self) -> Option<&BakedTerrain> {
        let original = self.source.baked.get()?;
        if self.edits.is_empty() {
            return Some(original);
        }
        Some(self.edited_bake.get_or_init(|| {
            let mut baked = BakedTerrain::unbaked(self.shared_field().clone());
            baked.leaves.clone_from(&original.leaves);
            for (leaf, _) in self.edits.iter() {
                baked.leaves[self.layout().tile_index(leaf)] = None;
            }
            Arc::new(baked)
        }))
    }

    /// Gives each sample from `min` to `max`, in local x and z, the height that `edit` returns for its
    /// position. Returns the samples that have changed. After an error, none has.
    pub fn edit_heights(
        &mut self,
        [min, max]: [Vec2; 2],
        mut edit: impl FnMut(Vec3) -> f32,
    ) -> Result<Option<SampleRect>, TerrainError> {
        let layout = *self.layout();
        let rect = self.points_between([min, max], 0.0, layout.rect());
        let windows = self.windows_around(rect)?;
        let mut heights = vec![f32::NAN; rect.sample_count()];
        for (_, window) in &windows {
            copy_overlap(
                (window.field.heights(), window.rect()),
                (&mut heights, rect),
            );
        }
        let mut changed = None;
        // A sample of a missing height map stays missing.
        for (height, sample) in heights
            .iter_mut()
            .zip(rect.samples())
            .filter(|it| !it.0.is_nan())
        {
            let new = edit(layout.position(sample.as_vec2(), *height));
            if new.is_nan() || new.abs() > MAX_HEIGHT {
                let (column, row) = (sample.x as usize, sample.y as usize);
                return Err(TerrainError::HeightOutOfRange { column, row });
            }
            if std::mem::replace(height, new) != new {
                widen(&mut changed, SampleRect::new(sample, sample));
            }
        }
        if let Some(changed) = changed {
            self.edit_windows(windows, changed, |old| {
                let mut new = old.field.heights().to_vec();
                copy_overlap((&heights, rect), (&mut new, old.rect()));
                Window::new(
                    old.rect(),
                    layout.cell_size,
                    new,
                    old.field.holes().to_vec(),
                )
            });
        }
        Ok(changed)
    }

    /// Makes each cell whose center is from `min` to `max` a hole or not, as `edit` returns for that center
    /// and for whether it is one. Returns the corners of the cells that have changed.
    pub fn edit_holes(
        &mut self,
        [min, max]: [Vec2; 2],
        mut edit: impl FnMut(Vec2, bool) -> bool,
    ) -> Result<Option<SampleRect>, TerrainError> {
        let layout = *self.layout();
        let cells = self.points_between([min, max], 0.5, layout.rect().cell_corners());
        let windows = self.windows_around(cells)?;
        let mut holes = vec![false; cells.sample_count()];
        let mut changed = None;
        for (leaf, window) in &windows {
            let own_cells = layout.tile_rect(*leaf).cell_corners();
            for cell in own_cells.intersection(cells).samples() {
                let (rect, old) = (SampleRect::new(cell, cell + 1), window.is_hole(cell));
                let is_missing = rect.corners().iter().any(|&it| window.height(it).is_nan());
                let new = is_missing || edit((cell.as_vec2() + 0.5) * layout.cell_size, old);
                holes[cells.index(cell)] = new;
                if new != old {
                    widen(&mut changed, rect);
                }
            }
        }
        if let Some(changed) = changed {
            self.edit_windows(windows, changed, |old| {
                let (old_cells, mut new) = (old.rect().cell_corners(), old.field.holes().to_vec());
                new.resize(old_cells.sample_count(), false);
                copy_overlap((&holes, cells), (&mut new, old_cells));
                Window::new(
                    old.rect(),
                    layout.cell_size,
                    old.field.heights().to_vec(),
                    new,
                )
            });
        }
        Ok(changed)
    }

    /// Replaces all edits. Returns the tiles that may have changed, row by row.
    pub(crate) fn set_edits(&mut self, edits: Edits) -> Vec<SampleRect> {
        let (layout, mut changed) = (*self.layout(), edits.differences(&self.edits));
        changed.sort_unstable_by_key(|&leaf| layout.tile_index(leaf));
        self.edited_bake.take();
        self.field.take();
        self.edits = Arc::new(edits);
        changed.into_iter().map(|it| layout.tile_rect(it)).collect()
    }

    /// Replaces each window that overlaps `changed` with what `edit` makes of it.
    fn edit_windows(
        &mut self,
        mut windows: Vec<(TileId, Window)>,
        changed: SampleRect,
        edit: impl Fn(&Window) -> Window,
    ) {
        windows.retain(|(_, it)| !it.rect().intersection(changed).is_empty());
        for (leaf, window) in &mut windows {
            *window = edit(window);
            Arc::make_mut(&mut self.edits).insert(*leaf, window.clone());
        }
        self.edited_bake.take();
        if let (Some(field), Some(_)) = (self.field.get_mut(), self.source.field()) {
            Arc::make_mut(field).paste(windows.iter().map(|(_, it)| (&*it.field, it.rect())));
        }
    }

    /// The points of `all` that lie from `min` to `max` once they are moved by `offset` cells.
    fn points_between(&self, [min, max]: [Vec2; 2], offset: f32, all: SampleRect) -> SampleRect {
        let cell_size = self.layout().cell_size;
        let place = |point: IVec2| (point.as_vec2() + offset) * cell_size;
        // The division only finds the neighborhood, so that a bound that is on a point includes it.
        let near = |bound: Vec2| {
            let point = (bound / cell_size - offset).round().as_ivec2();
            point.clamp(all.min, all.max)
        };
        let (first, last) = (near(min), near(max));
        SampleRect::new(
            first + IVec2::from(!place(first).cmpge(min)),
            last - IVec2::from(!place(last).cmple(max)),
        )
    }

    /// Those of all leaves whose padded rectangles may hold a sample or a cell of `rect`.
    fn windows_around(&self, rect: SampleRect) -> Result<Vec<(TileId, Window)>, NotLoaded> {
        let leaves = self.layout().tiles_in(0, rect.grown(2));
        self.windows_of(leaves.filter(|_| !rect.is_empty()))
    }

    pub(super) fn windows_of(
        &self,
        leaves: impl Iterator<Item = TileId>,
    ) -> Result<Vec<(TileId, Window)>, NotLoaded> {
        let window = |leaf: TileId| {
            let edited = self.edits.get(leaf).cloned();
            let window = edited.or_else(|| {
                let page = self.source.loaded_page(leaf.page())?;
                Some(page.crop(self.layout().padded_rect(leaf)))
            });
            Ok((leaf, window.ok_or_else(|| self.not_loaded(leaf))?))
        };
        leaves.map(window).collect()
    }

    pub(super) fn not_loaded(&self, leaf: TileId) -> NotLoaded {
        let SampleRect { min, max } = self.layout().tile_rect(leaf);
        let point = (min + max).as_vec2() * 0.5 * self.layout().cell_size;
        NotLoaded { point }
    }
}

fn widen(rect: &mut Option<SampleRect>, by: SampleRect) {
    *rect = Some(rect.map_or(by, |rect| rect.union(by)));
}

impl fmt::Debug for EditableTerrain {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.layout().fmt(formatter)
    }
}
