//! What a vertex carries besides its position.

/// What an [`Attribute`] means. A number is a set, or a morph target, counted from 0.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Semantic {
    /// A unit normal: 3 components.
    Normal,
    /// A unit tangent and its handedness: 4 components.
    Tangent,
    /// Texture coordinates with the origin at the top left, as in glTF: 2 components.
    Uv(u32),
    /// A linear colour: 3 or 4 components.
    Color(u32),
    /// Joint indices: 4 components.
    Joints(u32),
    /// The weights of those joints: 4 components.
    Weights(u32),
    /// A morph target's change of position: 3 components.
    MorphPosition(u32),
    /// A morph target's change of normal: 3 components.
    MorphNormal(u32),
    /// A morph target's change of tangent: 3 components.
    MorphTangent(u32),
    /// Anything else, by name: 1 to 4 components. Values are kept, and never interpolated.
    Custom(String),
}

impl Semantic {
    /// Whether it moves the vertex. Corners that differ in such a value can come apart.
    pub(crate) fn deforms(&self) -> bool {
        matches!(
            self,
            Self::Joints(_) | Self::Weights(_) | Self::MorphPosition(_)
        )
    }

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
    /// A float.
    #[default]
    F32,
    /// A whole number from 0 to 255.
    U8,
    /// A whole number from -128 to 127.
    I8,
    /// A whole number from 0 to 65,535.
    U16,
    /// A whole number from -32,768 to 32,767.
    I16,
    /// A whole number, held as the bits of the `f32`. For [`Semantic::Custom`] only.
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

    /// The components of one vertex.
    pub fn get(&self, vertex: usize) -> &[f32] {
        &self.values[vertex * self.width..][..self.width]
    }
}
