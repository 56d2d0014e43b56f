//! The methods, and the settings that only one of them has.

use super::{SettingsError, check_point, check_range, check_weight};
use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{EnumAccess, MapAccess, VariantAccess, Visitor, value::MapAccessDeserializer},
    ser::SerializeStructVariant,
};
use std::fmt;

/// How the next collapse is chosen.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Method {
    /// Measured distances, to the source and from it. It needs the fewest triangles for an error.
    #[default]
    TwoSided,
    /// Squared distances to the source's planes. It bakes faster.
    Quadric,
    /// Sweeps of collapses that hardly turn any polygon. Quads and larger polygons stay polygons.
    NormalSweep(SweepSettings),
    /// Keeps the outlines of regions of one colour and curvature, such as a face's eyes and lips.
    /// Every vertex is one of the source's, whatever the placement.
    Regions(RegionSettings),
}

/// What a sweep does with polygons of more than three corners.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Polygons {
    /// Prefers the edges of triangles.
    #[default]
    Keep,
    /// Prefers the edges of larger polygons, so that the mesh soon has only triangles.
    Reduce,
}

/// The settings of [`Method::NormalSweep`].
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename = "NormalSweep")]
#[non_exhaustive]
pub struct SweepSettings {
    /// The least cosine between a polygon's normals before and after a collapse, from 0 to 1. Default: 0.99.
    pub threshold: f32,
    /// The most that one sweep collapses, as a share of the edges, from 0.001 to 1. Default: 0.02.
    pub share: f32,
    /// Each collapse is the best of this many edges, drawn at random. From 1 to 1000. Default: 16.
    pub candidates: u32,
    /// Whether polygons of more than three corners go last or first.
    pub polygons: Polygons,
    /// Decides the random draws. Default: 0.
    pub seed: u64,
    /// Whether to go on with looser rules once `threshold` allows no more. Default: `true`.
    pub relax: bool,
}

impl Default for SweepSettings {
    fn default() -> Self {
        Self {
            threshold: 0.99,
            share: 0.02,
            candidates: 16,
            polygons: Polygons::Keep,
            seed: 0,
            relax: true,
        }
    }
}

impl SweepSettings {
    /// Sets [`threshold`](Self::threshold).
    pub fn with_threshold(self, threshold: f32) -> Self {
        Self { threshold, ..self }
    }

    /// Sets [`share`](Self::share).
    pub fn with_share(self, share: f32) -> Self {
        Self { share, ..self }
    }

    /// Sets [`candidates`](Self::candidates).
    pub fn with_candidates(self, candidates: u32) -> Self {
        Self { candidates, ..self }
    }

    /// Sets [`polygons`](Self::polygons).
    pub fn with_polygons(self, polygons: Polygons) -> Self {
        Self { polygons, ..self }
    }

    /// Sets [`seed`](Self::seed).
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets [`relax`](Self::relax).
    pub fn with_relax(self, relax: bool) -> Self {
        Self { relax, ..self }
    }
}

/// The weight of the region that holds a point.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RegionWeight {
    /// A point on or near the region, in the space of the file's scene.
    pub at: [f32; 3],
    /// Multiplies the cost of the region's collapses, from 0.01 to 1000. A large, plain region has 1.
    pub weight: f32,
}

/// The settings of [`Method::Regions`].
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename = "Regions")]
#[non_exhaustive]
pub struct RegionSettings {
    /// A PNG or JPEG file, relative to the model, to use in place of the materials' colour
    /// textures. Default: none. RON takes the path alone, without `Some`.
    #[serde(deserialize_with = "some")]
    pub texture: Option<String>,
    /// Whether `texture` is upside down, and so is read at (u, 1 − v). Default: `false`.
    pub flip_v: bool,
    /// The difference in YUV that parts two regions, from 0.001 to 1, where black to white is 1. Default: 0.08.
    pub contrast: f32,
    /// How much curvature counts beside colour, from 0 to 10. Default: 1.
    pub curvature: f32,
    /// The weight of the smallest and most distinct regions, from 1 to 1000. Default: 6.
    pub emphasis: f32,
    /// Weights that take the place of the automatic ones.
    pub weights: Vec<RegionWeight>,
}

impl Default for RegionSettings {
    fn default() -> Self {
        Self {
            texture: None,
            flip_v: false,
            contrast: 0.08,
            curvature: 1.0,
            emphasis: 6.0,
            weights: Vec::new(),
        }
    }
}

impl RegionSettings {
    /// Sets [`texture`](Self::texture).
    pub fn with_texture(self, path: impl Into<String>) -> Self {
        let texture = Some(path.into());
        Self { texture, ..self }
    }

    /// Sets [`flip_v`](Self::flip_v).
    pub fn with_flip_v(self, flip_v: bool) -> Self {
        Self { flip_v, ..self }
    }

    /// Sets [`contrast`](Self::contrast).
    pub fn with_contrast(self, contrast: f32) -> Self {
        Self { contrast, ..self }
    }

    /// Sets [`curvature`](Self::curvature).
    pub fn with_curvature(self, curvature: f32) -> Self {
        Self { curvature, ..self }
    }

    /// Sets [`emphasis`](Self::emphasis).
    pub fn with_emphasis(self, emphasis: f32) -> Self {
        Self { emphasis, ..self }
    }

    /// Adds to [`weights`](Self::weights).
    pub fn with_weight(mut self, at: impl Into<[f32; 3]>, weight: f32) -> Self {
        let at = at.into();
        self.weights.push(RegionWeight { at, weight });
        self
    }
}

impl Method {
    pub(super) fn validate(&self) -> Result<(), SettingsError> {
        match self {
            Self::TwoSided | Self::Quadric => Ok(()),
            Self::NormalSweep(sweep) => {
                check_range("method.threshold", sweep.threshold, 0.0..=1.0)?;
                check_range("method.share", sweep.share, 0.001..=1.0)?;
                check_range("method.candidates", sweep.candidates as f32, 1.0..=1000.0)
            }
            Self::Regions(regions) => {
                check_range("method.contrast", regions.contrast, 0.001..=1.0)?;
                check_range("method.curvature", regions.curvature, 0.0..=10.0)?;
                check_range("method.emphasis", regions.emphasis, 1.0..=1000.0)?;
                for (index, region) in regions.weights.iter().enumerate() {
                    check_point(&format!("method.weights[{index}].at"), region.at)?;
                    check_weight(&format!("method.weights[{index}].weight"), region.weight)?;
                }
                Ok(())
            }
        }
    }
}

fn some<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    String::deserialize(deserializer).map(Some)
}

// A derived form would need double brackets in RON: `NormalSweep((threshold: 0.99))`.

const VARIANTS: [&str; 4] = ["TwoSided", "Quadric", "NormalSweep", "Regions"];

impl Serialize for Method {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        macro_rules! with_keys {
            ($index:literal, $settings:ident: $type:ident { $($key:ident),* $(; $optional:ident)? }) => {{
                let $type { $($key,)* $($optional)? } = $settings;
                let count = [$(stringify!($key)),*].len() $(+ usize::from($optional.is_some()))?;
                let mut keys =
                    serializer.serialize_struct_variant("Method", $index, VARIANTS[$index], count)?;
                $(if let Some(value) = $optional {
                    keys.serialize_field(stringify!($optional), value)?;
                })?
                $(keys.serialize_field(stringify!($key), $key)?;)*
                keys.end()
            }};
        }
        match self {
            Self::TwoSided => serializer.serialize_unit_variant("Method", 0, VARIANTS[0]),
            Self::Quadric => serializer.serialize_unit_variant("Method", 1, VARIANTS[1]),
            Self::NormalSweep(settings) => with_keys!(2, settings: SweepSettings {
                threshold, share, candidates, polygons, seed, relax
            }),
            Self::Regions(settings) => with_keys!(3, settings: RegionSettings {
                flip_v, contrast, curvature, emphasis, weights; texture
            }),
        }
    }
}

impl<'de> Deserialize<'de> for Method {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_enum("Method", &VARIANTS, MethodVisitor)
    }
}

#[derive(Deserialize)]
#[serde(variant_identifier)]
enum Variant {
    TwoSided,
    Quadric,
    NormalSweep,
    Regions,
}

/// Lets `Quadric()` stand beside `Regions()`, and names a key that it is given.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct NoKeys {}

struct MethodVisitor;

impl<'de> Visitor<'de> for MethodVisitor {
    type Value = Method;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a method")
    }

    fn visit_enum<A: EnumAccess<'de>>(self, access: A) -> Result<Method, A::Error> {
        match access.variant()? {
            (Variant::TwoSided, rest) => keys(rest).map(|NoKeys {}| Method::TwoSided),
            (Variant::Quadric, rest) => keys(rest).map(|NoKeys {}| Method::Quadric),
            (Variant::NormalSweep, rest) => keys(rest).map(Method::NormalSweep),
            (Variant::Regions, rest) => keys(rest).map(Method::Regions),
        }
    }
}

/// A name with no brackets after it stands for the defaults.
fn keys<'de, T: Deserialize<'de> + Default, A: VariantAccess<'de>>(rest: A) -> Result<T, A::Error> {
    struct Keys<'a, T>(&'a mut Option<T>);

    impl<'de, T: Deserialize<'de> + Default> Visitor<'de> for Keys<'_, T> {
        type Value = T;

        fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
            formatter.write_str("the method's keys")
        }

        fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<T, A::Error> {
            *self.0 = None;
            T::deserialize(MapAccessDeserializer::new(map))
        }
    }

    let mut without_brackets = Some(T::default());
    rest.struct_variant(&[], Keys(&mut without_brackets))
        .or_else(|error| without_brackets.ok_or(error))
}
