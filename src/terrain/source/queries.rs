//! Rays and bounds of a terrain in a running game, which may be a world that is only partly loaded.

use super::EditableTerrain;
use crate::{
    geometry::Bounds,
    terrain::{
        HeightField, NotLoaded, TerrainHit,
        height_field::{MAX_HEIGHT, widest},
        layout::{LEAF_CELLS, SampleRect, TileId},
        ray_cast::GridRay,
        window::copy_overlap,
    },
};
use glam::{IVec2, Vec3, Vec3Swizzles};

impl EditableTerrain {
    /// In local space. Its heights are those of all ground that has been loaded, and of all edits.
    pub fn bounds(&self) -> Bounds {
        let range = widest(self.source.height_range(), self.edits.height_range());
        self.bounds_of(if range[0] <= range[1] {
            range
        } else {
            [0.0; 2]
        })
    }

    /// As [`HeightField::cast_ray`](crate::terrain::HeightField::cast_ray). It fails where the ray might
    /// hit ground that is not loaded, but passes over any that is known to be lower.
    pub fn cast_ray(
        &self,
        origin: Vec3,
        direction: Vec3,
        max_distance: f32,
    ) -> Result<Option<TerrainHit>, NotLoaded> {
        let bounds = match self.source.field() {
            Some(field) if self.edits.is_empty() => {
                return Ok(field.cast_ray(origin, direction, max_distance));
            }
            Some(_) => self.bounds(),
            None => self.bounds_of([-MAX_HEIGHT, MAX_HEIGHT]),
        };
        let ray = GridRay::new(origin, direction, max_distance, self.layout().cell_size);
        let Some(ray) = ray.and_then(|ray| ray.clipped(bounds)) else {
            return Ok(None);
        };
        let hits = ray.parts(LEAF_CELLS).map(|part| self.cast_over_leaf(part));
        hits.filter_map(Result::transpose).next().transpose()
    }

    /// A copy of the part of `rect` that is on the terrain, unless that has no cell. Where a height map is
    /// missing, it has holes at a height of 0.
    pub fn heights_in(&self, rect: SampleRect) -> Result<Option<HeightField>, NotLoaded> {
        let (layout, rect) = (self.layout(), rect.intersection(self.layout().rect()));
        if rect.is_empty() || rect.cells().min_element() < 1 {
            return Ok(None);
        }
        let windows = self.windows_of(layout.tiles_in(0, rect))?;
        let mut heights = vec![0.0; rect.sample_count()];
        let mut holes = vec![false; rect.cell_corners().sample_count()];
        for (_, window) in windows {
            copy_overlap(
                (window.field.heights(), window.rect()),
                (&mut heights, rect),
            );
            if let window_holes @ [_, ..] = window.field.holes() {
                let cells = window.rect().cell_corners();
                copy_overlap((window_holes, cells), (&mut holes, rect.cell_corners()));
            }
        }
        heights
            .iter_mut()
            .filter(|it| it.is_nan())
            .for_each(|it| *it = 0.0);
        let field = HeightField::unchecked(rect.cells(), layout.cell_size, heights, holes);
        Ok(Some(field.with_water_level(layout.water_level)))
    }

    fn cast_over_leaf(&self, ray: GridRay) -> Result<Option<TerrainHit>, NotLoaded> {
        let cell = ray.middle().as_ivec2();
        let leaf = TileId::over(0, cell.clamp(IVec2::ZERO, self.layout().cells - 1));
        let edited = self.edits.get(leaf).cloned();
        let window = edited.or_else(|| self.source.loaded_page(leaf.page()));
        let range = match &window {
            Some(window) => window.field.height_range(),
            None => self
                .source
                .world()
                .and_then(|world| world.page_height_range(leaf.page()))
                .ok_or_else(|| self.not_loaded(leaf))?,
        };
        let ray = ray.clipped(self.bounds_of(range));
        let Some(ray) = ray.filter(|_| range[0] <= range[1]) else {
            return Ok(None);
        };
        let window = window.ok_or_else(|| self.not_loaded(leaf))?;
        Ok(ray.cast(&window.field, window.origin))
    }

    fn bounds_of(&self, [low, high]: [f32; 2]) -> Bounds {
        Bounds {
            min: Vec3::Y * low,
            max: self.layout().size().extend(high).xzy(),
        }
    }
}
