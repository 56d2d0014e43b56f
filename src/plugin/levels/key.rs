//! The forms in which a level is built.

use super::blend::Transition;

/// The order of a level's triangles.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum TriangleOrder {
    /// That of the source, which an alpha-blended material shows.
    Source,
    #[default]
    VertexCache,
}

/// Names one set of level meshes. Those for a geomorph also hold each vertex's place in the next level.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LevelKey {
    pub level: usize,
    pub transition: Transition,
    pub order: TriangleOrder,
}

impl LevelKey {
    /// The game's own mesh, which is always there.
    pub const SOURCE: Self = Self::plain(0);

    /// The level with the source's vertex layout and order. It suits any material, and needs no
    /// pipeline that the source does not.
    pub const fn plain(level: usize) -> Self {
        Self {
            level,
            transition: Transition::Instant,
            order: TriangleOrder::Source,
        }
    }

    pub fn is_plain(self) -> bool {
        self == Self::plain(self.level)
    }

    /// Another level in the same form. A level 0 that does not blend is the source.
    #[inline]
    pub fn at_level(self, level: usize) -> Self {
        match (level, self.transition) {
            (0, Transition::Instant) => Self::SOURCE,
            _ => Self { level, ..self },
        }
    }
}
