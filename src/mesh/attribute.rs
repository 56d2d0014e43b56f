//! Vertex attributes: their meaning, their storage format and their values.

/// What an [`Attribute`] means. A number is the index of a set or of a morph target, from 0.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Semantic {
    /// A unit normal: 3 components.
    Normal,
    /// A unit tangent and its handedness: 4 components.
    Tangent,
    /// Texture coordinates with the origin at the top left, as in glTF: 2 components.
    Uv(u32),
    /// A linear color: 3 or 4 components.
    Color(u32),
    /// Joint indices: 4 components.
    Joints(u32),
    /// The weights of those joints: 4 components.
    Weights(u32),
    /// A morph target's position offset: 3 components.
    MorphPosition(u32),
    /// A morph target's normal offset: 3 components.
    MorphNormal(u32),
    /// A morph target's tangent offset: 3 components.
    MorphTangent(u32),
    /// Anything else, by name: 1 to 4 components. Values are kept, and never interpolated.
    Custom(String),
}

impl Semantic {
    /// Whether it moves the vertex. Corners that differ in such a value can come apart in a pose,
    /// so they are not welded.
    pub(crate) fn deforms(&self) -> bool {
        matches!(
            self,
            Self::Joints(_) | Self::Weights(_) | Self::MorphPosition(_)
        )
    }

    /// Whether it can have this many components.
    pub(crate) fn allows_width(&self, width: usize) -> bool {
        match self {
            Self::Uv(_) => width == 2,
            Self::Normal
            | Self::MorphPosition(_)
            | Self::MorphNormal(_)
            | Self::MorphTangent(_) => width == 3,
            Self::Tangent | Self::Joints(_) | Self::Weights(_) => width == 4,
            Self::Color(_) => width == 3 || width == 4,
            Self::Custom(_) => (1..=4).contains(&width),
        }
    }
}

/// How a file stores each component. In memory all are `f32`, which holds each of these exactly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Encoding {
    /// A 32-bit float.
    #[default]
    F32,
    /// An integer from 0 to 255.
    U8,
    /// An integer from -128 to 127.
    I8,
    /// An integer from 0 to 65,535.
    U16,
    /// An integer from -32,768 to 32,767.
    I16,
    /// An unsigned 32-bit integer, held as the bits of the `f32`. For [`Semantic::Custom`] only.
    U32,
    /// 0 to 1, in 8 bits.
    Unorm8,
    /// -1 to 1, in 8 bits.
    Snorm8,
    /// 0 to 1, in 16 bits.
    Unorm16,
    /// -1 to 1, in 16 bits.
    Snorm16,
}

/// One value for each vertex of a [`Part`](super::Part).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Attribute {
    /// What the values mean.
    pub semantic: Semantic,
    /// Components per vertex.
    pub width: usize,
    /// How the source stored each component.
    pub encoding: Encoding,
    /// `width` components for each vertex in turn.
    pub values: Vec<f32>,
}

impl Attribute {
    /// An attribute of floats, from one array per vertex.
    pub fn new<const WIDTH: usize>(
        semantic: Semantic,
        values: impl IntoIterator<Item = [f32; WIDTH]>,
    ) -> Self {
        Self {
            semantic,
            width: WIDTH,
            encoding: Encoding::F32,
            values: values.into_iter().flatten().collect(),
        }
    }

    /// Sets how a file stores each component.
    pub fn with_encoding(mut self, encoding: Encoding) -> Self {
        self.encoding = encoding;
        self
    }

    /// The components of one vertex. Panics if there is no such vertex.
    pub fn get(&self, vertex: usize) -> &[f32] {
        &self.values[vertex * self.width..][..self.width]
    }
}
