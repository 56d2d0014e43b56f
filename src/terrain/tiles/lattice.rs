//! The surface of the tiles above the leaves: the corners of the tiles one level down, and for each of
//! those how well its two triangles fit.
//!
//! It takes one pass over the heights, and no bake. So a terrain can be drawn before any leaf is baked.

use crate::terrain::{
    hierarchy::{
        Cover, Fit, QuantizedError, Surface,
        measure::{Plane, Scanlines, ceiling, larger},
    },
    layout::{Layout, SampleRect, TileId, tile_side},
    window::Vertex,
};
use glam::{DVec2, IVec2};
use smallvec::SmallVec;

pub(super) struct Lattice {
    layout: Layout,
    /// The terrain's cells along the side of one of its squares.
    stride: i32,
    /// The columns and rows of its points.
    points: SampleRect,
    vertices: Vec<Vertex>,
    squares: Vec<Fit>,
}

impl Lattice {
    /// Its squares are the tiles of `level`. Each is a hole until it is set.
    pub fn new(layout: Layout, level: u8) -> Self {
        let squares = layout.positions_in(level, layout.rect());
        let points = SampleRect::new(IVec2::ZERO, squares.max + 1);
        let stride = tile_side(level);
        let vertex = |point: IVec2| Vertex {
            sample: (point * stride).min(layout.cells),
            ..Vertex::default()
        };
        let hole = Fit::new(Cover::HOLE, QuantizedError::default);
        Self {
            layout,
            stride,
            points,
            vertices: points.samples().map(vertex).collect(),
            squares: vec![hole; squares.sample_count()],
        }
    }

    /// Takes a tile's corners and fit from the surface that the tile approximates.
    pub fn set(&mut self, tile: TileId, surface: &impl Surface) {
        let rect = self.layout.tile_rect(tile);
        for corner in rect.corners() {
            let index = self.points.index(self.point_of(corner));
            self.vertices[index] = surface.vertex(corner);
        }
        let [near, far] = rect.halves().map(|half| surface.fit(half));
        self.squares[self.points.cell_corners().index(tile.position)] =
            Fit::new(near.cover | far.cover, || near.error.max(far.error));
    }

    fn point_of(&self, sample: IVec2) -> IVec2 {
        (sample + self.stride - 1) / self.stride
    }

    fn vertex_at(&self, point: IVec2) -> &Vertex {
        &self.vertices[self.points.index(point)]
    }

    /// The largest error of the squares that a triangle overlaps, and all their covers.
    fn squares_under(&self, corners: [IVec2; 3]) -> Fit {
        let (squares, mut all) = (self.points.cell_corners(), Fit::default());
        Scanlines::new(corners).for_each_row_of_squares(self.stride, |first, last| {
            for fit in &self.squares[squares.index(first)..=squares.index(last)] {
                all.error = all.error.max(fit.error);
                all.cover = all.cover | fit.cover;
            }
        });
        all
    }

    /// The largest vertical distance from the lattice's triangles to a part of an edge in one square.
    /// Each end is a point and the edge's height there.
    fn error_in_square(&self, ends: [(DVec2, f64); 2]) -> f64 {
        let square = ends[0].0.midpoint(ends[1].0).as_ivec2() / self.stride;
        let square = square.min(self.points.max - 1);
        let corners = SampleRect::new(square, square + 1).corners();
        let corners = corners.map(|point| self.vertex_at(point));
        let [a, b, c, d] = corners.map(|corner| f64::from(corner.height));
        let (min, max) = (corners[0].sample.as_dvec2(), corners[3].sample.as_dvec2());
        let error = |at: DVec2, height: f64| match at.element_sum() <= 1.0 {
            true => (a + (b - a) * at.x + (c - a) * at.y - height).abs(),
            false => (d + (c - d) * (1.0 - at.x) + (b - d) * (1.0 - at.y) - height).abs(),
        };
        let [(from, from_height), (to, to_height)] =
            ends.map(|(point, height)| ((point - min) / (max - min), height));
        let to_diagonal = (1.0 - from.element_sum()) / (to - from).element_sum();
        let crossing = if to_diagonal.is_nan() {
            0.0
        } else {
            to_diagonal.clamp(0.0, 1.0)
        };
        let crossing_height = from_height + (to_height - from_height) * crossing;
        error(to, to_height).max(error(from.lerp(to, crossing), crossing_height))
    }
}

impl Surface for Lattice {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn vertex(&self, sample: IVec2) -> Vertex {
        *self.vertex_at(self.point_of(sample))
    }

    /// From the lattice's own triangles. [`Self::triangle_error`] adds their errors.
    fn edge_error(&self, from: IVec2, to: IVec2) -> f64 {
        let mut fractions: SmallVec<[f64; 36]> = [0.0, 1.0].into_iter().collect();
        for (from, to) in [(from.x, to.x), (from.y, to.y)] {
            let lines = (from.min(to)..from.max(to)).step_by(self.stride as usize);
            let fraction = |line: i32| f64::from(line - from) / f64::from(to - from);
            fractions.extend(lines.skip(1).map(fraction));
        }
        fractions.sort_unstable_by(f64::total_cmp);
        let [start, end] = [from, to].map(|sample| f64::from(self.vertex(sample).height));
        let at = |fraction: f64| {
            let point = from.as_dvec2() + (to - from).as_dvec2() * fraction;
            (point, start + (end - start) * fraction)
        };
        let parts = fractions.array_windows();
        let errors = parts.map(|ends| self.error_in_square(ends.map(at)));
        errors.fold(0.0, larger)
    }

    fn cover(&self, corners: [IVec2; 3]) -> Cover {
        self.squares_under(corners).cover
    }

    fn triangle_error(&self, corners: [IVec2; 3], on_edges: QuantizedError) -> QuantizedError {
        let plane = Plane::new(corners, corners.map(|corner| self.vertex(corner).height));
        let scanlines = Scanlines::new(corners);
        let [top, bottom] = scanlines.rows();
        let mut max_error = on_edges.to_f32().into();
        for row in (top..bottom).step_by(self.stride as usize).skip(1) {
            let [left, right] = scanlines.columns(row);
            let first = self.point_of(IVec2::new(ceiling(left), row));
            for column in first.x..=right as i32 / self.stride {
                let vertex = self.vertex_at(first.with_x(column));
                let error = plane.scaled_distance(vertex.sample, vertex.height) / plane.area;
                max_error = larger(max_error, error);
            }
        }
        let of_squares = self.squares_under(corners).error.to_f32();
        QuantizedError::round_up(max_error + f64::from(of_squares))
    }

    fn min_border_error(&self, sample: IVec2, _: IVec2) -> f64 {
        let (point, squares) = (self.point_of(sample), self.points.cell_corners());
        let around = SampleRect::new(point - 1, point).corners();
        let [a, b, c, d] = around.map(|square| self.squares[squares.index(square)]);
        let fit = Fit::new(a.cover | b.cover | c.cover | d.cover, || {
            a.error.max(b.error).max(c.error).max(d.error)
        });
        fit.error.to_f32().into()
    }
}
