//! The vertex hierarchy of one rectangle of a terrain: a base mesh, and a list of vertex insertions.
//!
//! An insertion replaces some triangles, its *patch*, with the triangles around a new vertex, its *fan*.
//!
//! ```text
//!     +-----+                    +-----+
//!     | \   |     insert v       | \ / |
//!     |  \  |     ------->       |  v  |
//!     |   \ |                    | / \ |
//!     +-----+                    +-----+
//!      patch                       fan
//! ```
//!
//! It depends on the insertions that made its patch. Any set of insertions that holds all that they
//! depend on is a valid mesh, made only of triangles whose errors are known.

mod border;
pub(crate) mod collapses;
mod decimate;
pub(crate) mod encoding;
pub(crate) mod measure;
mod mesh;
mod polygon;
mod shore;
mod surface;

pub(crate) use {
    border::border_step,
    decimate::decimate,
    mesh::LinkedMesh,
    surface::{Cover, ExactSurface, Fit, QuantizedError, Surface},
};

use super::{
    layout::{Layout, SampleRect},
    window::Vertex,
};
use crate::geometry::VertexId;
use std::ops::Range;

/// The position of an insertion in its hierarchy. It depends only on earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct InsertionId(pub u32);

impl InsertionId {
    /// Beyond the end of every hierarchy.
    pub const NONE: Self = Self(u32::MAX);

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Triangle {
    /// Counter-clockwise from above.
    pub corners: [VertexId; 3],
    /// The insertion whose patch it is in. If the hierarchy ends before that, nothing in it is finer.
    pub replaced_by: InsertionId,
    pub fit: Fit,
}

/// Where an insertion's entries start in the arrays of its hierarchy.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Insertion {
    fan: u32,
    dependencies: u32,
}

/// How much of a tile's hierarchy is needed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Detail {
    /// Every triangle of a higher [cost](Fit::cost) can be refined.
    pub error: f32,
    /// Every sample of the border whose [`border_step`] is at least this can be inserted.
    pub border_step: i32,
}

impl Detail {
    pub const FULL: Self = Self {
        error: -1.0,
        border_step: 1,
    };

    pub fn within(error: f32) -> Self {
        Self {
            error: error.min(f32::MAX),
            border_step: i32::MAX,
        }
    }

    /// Enough for both.
    pub fn and(self, other: Self) -> Self {
        Self {
            error: self.error.min(other.error),
            border_step: self.border_step.min(other.border_step),
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Hierarchy {
    pub rect: SampleRect,
    /// Those of the base mesh, and then one for each insertion.
    pub vertices: Vec<Vertex>,
    /// Those of the base mesh, and then the fan of each insertion.
    pub triangles: Vec<Triangle>,
    insertions: Vec<Insertion>,
    dependencies: Vec<InsertionId>,
}

impl Hierarchy {
    /// The base mesh's triangles are to be pushed next.
    fn new(rect: SampleRect, base_vertices: Vec<Vertex>) -> Self {
        Self {
            rect,
            vertices: base_vertices,
            triangles: Vec::new(),
            insertions: Vec::new(),
            dependencies: Vec::new(),
        }
    }

    /// `makers` made its patch, and are `NONE` for the base mesh. Its fan is to be pushed next.
    fn push_insertion(&mut self, vertex: Vertex, makers: impl Iterator<Item = InsertionId>) {
        let first = self.dependencies.len();
        self.vertices.push(vertex);
        self.insertions.push(Insertion {
            fan: self.triangles.len() as u32,
            dependencies: first as u32,
        });
        for maker in makers {
            // A repeat is harmless, so a huge patch is not searched for one.
            let mut recent = self.dependencies[first..].iter().rev().take(8);
            if maker != InsertionId::NONE && !recent.any(|&other| other == maker) {
                self.dependencies.push(maker);
            }
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.insertions.len()
    }

    pub fn insertions(&self) -> impl DoubleEndedIterator<Item = InsertionId> + use<> {
        (0..self.len() as u32).map(InsertionId)
    }

    #[inline]
    pub fn vertex_of(&self, insertion: InsertionId) -> &Vertex {
        &self.vertices[self.vertices.len() - self.len() + insertion.index()]
    }

    /// The indices of an insertion's triangles, or of the base mesh's for `NONE`.
    #[inline]
    pub fn fan(&self, insertion: InsertionId) -> Range<usize> {
        let start = |index: usize| self.insertions.get(index).map(|it| it.fan as usize);
        let end = start(insertion.0.wrapping_add(1) as usize);
        start(insertion.index()).unwrap_or(0)..end.unwrap_or(self.triangles.len())
    }

    #[inline]
    pub fn dependencies(&self, insertion: InsertionId) -> &[InsertionId] {
        let next = self.insertions.get(insertion.index() + 1);
        let end = next.map_or(self.dependencies.len(), |it| it.dependencies as usize);
        &self.dependencies[self.insertions[insertion.index()].dependencies as usize..end]
    }

    #[inline]
    pub fn corners(&self, triangle: &Triangle) -> [&Vertex; 3] {
        triangle.corners.map(|corner| &self.vertices[corner])
    }

    /// The highest [cost](Fit::cost) of the triangles that it cannot refine.
    pub fn finest_cost(&self, layout: &Layout) -> f32 {
        let triangles = self.triangles.iter();
        let finest = triangles.filter(|it| it.replaced_by.index() >= self.len());
        let costs = finest.map(|it| it.fit.cost(self.corners(it), layout));
        costs.fold(0.0, f32::max)
    }

    /// How many of the first insertions give this detail, as far as it has it.
    pub fn len_for(&self, detail: Detail, layout: &Layout) -> usize {
        let too_coarse = self.triangles.iter().filter(|triangle| {
            triangle.replaced_by.index() < self.len()
                && triangle.fit.cost(self.corners(triangle), layout) > detail.error
        });
        let on_border = self.insertions().rfind(|&insertion| {
            border_step(self.rect, self.vertex_of(insertion).sample) >= detail.border_step
        });
        let needed = too_coarse.map(|it| it.replaced_by).chain(on_border);
        needed.max().map_or(0, |last| last.index() + 1)
    }

    /// A copy with only the first `len` insertions.
    pub fn prefix(&self, len: usize) -> Self {
        let end = self.insertions.get(len).copied().unwrap_or(Insertion {
            fan: self.triangles.len() as u32,
            dependencies: self.dependencies.len() as u32,
        });
        Self {
            rect: self.rect,
            vertices: self.vertices[..self.vertices.len() - self.len() + len].into(),
            triangles: self.triangles[..end.fan as usize].into(),
            insertions: self.insertions[..len].into(),
            dependencies: self.dependencies[..end.dependencies as usize].into(),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.vertices)
            + size_of_val(&*self.triangles)
            + size_of_val(&*self.insertions)
            + size_of_val(&*self.dependencies)
    }
}
