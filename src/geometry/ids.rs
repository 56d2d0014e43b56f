//! Typed indices. Each one indexes a `Vec` or a slice directly.

/// The index of no element, where an `Option` would cost memory or a branch.
pub(crate) const NONE: u32 = u32::MAX;

/// Defines a `u32` newtype that indexes slices and `Vec`s.
macro_rules! id {
    ($(#[$doc:meta])* $visibility:vis $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        $visibility struct $name(pub u32);

        impl $name {
            #[inline]
            pub(crate) fn new(index: usize) -> Self {
                Self(index as u32)
            }

            #[inline]
            pub(crate) fn index(self) -> usize {
                self.0 as usize
            }
        }

        id!(@index $name, [T]);
        id!(@index $name, Vec<T>);
    };
    (@index $name:ident, $list:ty) => {
        impl<T> std::ops::Index<$name> for $list {
            type Output = T;

            #[inline]
            fn index(&self, id: $name) -> &T {
                &self[id.index()]
            }
        }

        impl<T> std::ops::IndexMut<$name> for $list {
            #[inline]
            fn index_mut(&mut self, id: $name) -> &mut T {
                &mut self[id.index()]
            }
        }
    };
}
pub(crate) use id;

id!(
    /// A vertex of a welded mesh: a position, shared by every corner that meets there.
    pub(crate) VertexId
);
id!(
    /// A triangle, numbered in the source's order through all parts.
    pub(crate) TriangleId
);

impl VertexId {
    /// Whether a triangle's three vertices differ, so that its indices alone do not make it
    /// degenerate.
    pub(crate) fn are_distinct([a, b, c]: [Self; 3]) -> bool {
        a != b && b != c && c != a
    }
}
