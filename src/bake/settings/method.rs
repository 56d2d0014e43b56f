//! The simplification methods, and the settings that only one of them has.

use serde::{Deserialize, Serialize};

/// How the next edge collapse is chosen.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Method {
    /// By measured distances, both to the source and from it. It needs the fewest triangles for a
    /// given error.
    #[default]
    TwoSided,
    /// By the quadric error metric: squared distances to the source's planes. It bakes faster.
    Quadric,
    /// In sweeps of collapses that hardly change any polygon's normal. Quads and larger polygons
    /// stay polygons.
    NormalSweep(SweepSettings),
    /// Keeps the outlines of regions of one color and curvature, such as a face's eyes and lips.
    /// Every vertex is one of the source's, whatever the placement.
    Regions(RegionSettings),
}

impl Method {
    /// The settings of the segmentation, if this method uses one.
    pub(crate) fn region_settings(&self) -> Option<&RegionSettings> {
        match self {
            Self::Regions(regions) => Some(regions),
            Self::TwoSided | Self::Quadric | Self::NormalSweep(_) => None,
        }
    }
}

/// What a sweep does with polygons of more than three corners.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Polygons {
    /// Prefers to collapse the edges of triangles.
    #[default]
    Keep,
    /// Prefers to collapse the edges of larger polygons, so that the mesh soon has only triangles.
    Reduce,
}

/// The settings of [`Method::NormalSweep`].
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename = "NormalSweep")]
#[non_exhaustive]
pub struct SweepSettings {
    /// The minimum cosine of the angle between a polygon's normals before and after a collapse.
    /// From 0 to 1. Default: 0.99.
    pub threshold: f32,
    /// The maximum fraction of the edges that one sweep collapses. From 0.001 to 1. Default: 0.02.
    pub share: f32,
    /// Each collapse is the best of this many edges, drawn at random. From 1 to 1000. Default: 16.
    pub candidates: u32,
    /// Whether polygons of more than three corners are collapsed last or first.
    /// Default: [`Polygons::Keep`].
    pub polygons: Polygons,
    /// The seed of the random draws. Any value. Default: 0.
    pub seed: u64,
    /// Whether to go on with looser rules once `threshold` allows no more collapses.
    /// Default: `true`.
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

/// Sets the weight of the region that is closest to a point.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RegionWeight {
    /// A point on or near the region, in the space and units of the file's scene. Required.
    pub at: [f32; 3],
    /// A factor on the cost of the region's collapses, where a large, plain region has 1.
    /// From 0.01 to 1000. Required.
    pub weight: f32,
}

/// The settings of [`Method::Regions`].
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename = "Regions")]
#[non_exhaustive]
pub struct RegionSettings {
    /// A PNG or JPEG file, relative to the model, to use in place of the materials' color
    /// textures. Default: none. RON takes the path alone, without `Some`.
    #[serde(deserialize_with = "super::method_serde::implicit_some")]
    pub texture: Option<String>,
    /// Whether `texture` is upside down, and so is sampled at (u, 1 − v). Default: `false`.
    pub flip_v: bool,
    /// The distance in YUV that separates two regions, where black to white is 1. A lower value
    /// finds more regions. From 0.001 to 1. Default: 0.08.
    pub contrast: f32,
    /// A factor on how much curvature counts beside color. From 0 to 10. Default: 1.
    pub curvature: f32,
    /// The factor on the cost of collapses in the smallest and most distinct regions.
    /// From 1 to 1000. Default: 6.
    pub emphasis: f32,
    /// Weights that replace the automatic ones. Default: none.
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
