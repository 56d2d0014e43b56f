//! The allowed range of every setting, and the errors of settings.
//!
//! Each struct is destructured in full, so a new field does not compile until it is listed here.

use super::{
    Area, BakeSettings, ErrorWeights, LevelSettings, Mark, Method, RegionSettings, RegionWeight,
    SweepSettings,
};
use std::ops::RangeInclusive;

/// Of each of the [`ErrorWeights`].
const ERROR_WEIGHT_RANGE: RangeInclusive<f32> = 0.0..=1000.0;
/// Of the weight of a mark or of a region.
const COST_WEIGHT_RANGE: RangeInclusive<f32> = 0.01..=1000.0;

/// Why settings cannot be used.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingsError {
    /// The text is not RON, or has a key or a value that does not exist.
    #[error("line {line}, column {column}: {cause}")]
    Syntax {
        /// Counted from 1.
        line: usize,
        /// Counted from 1.
        column: usize,
        /// What the parser found.
        cause: String,
    },
    /// A number is too small, too large or not a number.
    #[error("{key} is {value}, but must be {}", describe_range(.allowed))]
    OutOfRange {
        /// The path of its key, such as `weights.color`.
        key: String,
        /// Its value.
        value: f32,
        /// The range that it must be in.
        allowed: RangeInclusive<f32>,
    },
    /// An entry of `meshes` has `meshes` of its own.
    #[error("the settings of mesh {0:?} cannot have a `meshes` key of their own")]
    NestedMeshes(String),
}

impl BakeSettings {
    /// Checks every number against its range, also in the entries of `meshes`.
    pub(crate) fn validate(&self) -> Result<(), SettingsError> {
        let Self {
            method,
            placement: _,
            topology: _,
            lock_border: _,
            avoid_self_intersection: _,
            importance,
            weights,
            levels:
                LevelSettings {
                    spacing,
                    min_triangles: _,
                },
            clusters: _,
            skip: _,
            skip_below: _,
            meshes,
        } = self;
        check_range("levels.spacing", *spacing, 1.1..=16.0)?;
        check_error_weights(weights)?;
        match method {
            Method::TwoSided | Method::Quadric => {}
            Method::NormalSweep(sweep) => check_sweep(sweep)?,
            Method::Regions(regions) => check_regions(regions)?,
        }
        for (index, mark) in importance.iter().enumerate() {
            check_mark(index, mark)?;
        }
        for (name, settings) in meshes {
            if !settings.meshes.is_empty() {
                return Err(SettingsError::NestedMeshes(name.clone()));
            }
            if let Err(mut error) = settings.validate() {
                if let SettingsError::OutOfRange { key, .. } = &mut error {
                    *key = format!("meshes[{name:?}].{key}");
                }
                return Err(error);
            }
        }
        Ok(())
    }
}

fn check_error_weights(weights: &ErrorWeights) -> Result<(), SettingsError> {
    let ErrorWeights {
        texture,
        unused_uv,
        normal,
        color,
    } = *weights;
    check_range("weights.texture", texture, ERROR_WEIGHT_RANGE)?;
    check_range("weights.unused_uv", unused_uv, ERROR_WEIGHT_RANGE)?;
    check_range("weights.normal", normal, ERROR_WEIGHT_RANGE)?;
    check_range("weights.color", color, ERROR_WEIGHT_RANGE)
}

fn check_sweep(sweep: &SweepSettings) -> Result<(), SettingsError> {
    let SweepSettings {
        threshold,
        share,
        candidates,
        polygons: _,
        seed: _,
        relax: _,
    } = *sweep;
    check_range("method.threshold", threshold, 0.0..=1.0)?;
    check_range("method.share", share, 0.001..=1.0)?;
    check_range("method.candidates", candidates as f32, 1.0..=1000.0)
}

fn check_regions(regions: &RegionSettings) -> Result<(), SettingsError> {
    let RegionSettings {
        texture: _,
        flip_v: _,
        contrast,
        curvature,
        emphasis,
        weights,
    } = regions;
    check_range("method.contrast", *contrast, 0.001..=1.0)?;
    check_range("method.curvature", *curvature, 0.0..=10.0)?;
    check_range("method.emphasis", *emphasis, 1.0..=1000.0)?;
    for (index, &RegionWeight { at, weight }) in weights.iter().enumerate() {
        let key = |field: &str| format!("method.weights[{index}].{field}");
        check_finite(&key("at"), at)?;
        check_range(&key("weight"), weight, COST_WEIGHT_RANGE)?;
    }
    Ok(())
}

fn check_mark(index: usize, mark: &Mark) -> Result<(), SettingsError> {
    let Mark {
        area,
        weight,
        lock: _,
    } = mark;
    let key = |field: &str| format!("importance[{index}].{field}");
    check_range(&key("weight"), *weight, COST_WEIGHT_RANGE)?;
    match *area {
        Area::Sphere { center, radius } => {
            check_finite(&key("area.center"), center)?;
            check_range(&key("area.radius"), radius, 0.0..=f32::MAX)?;
        }
        Area::Box { min, max } => {
            check_finite(&key("area.min"), min)?;
            for (min, max) in min.into_iter().zip(max) {
                check_range(&key("area.max"), max, min..=f32::MAX)?;
            }
        }
        Area::Attribute { .. } | Area::Mask { .. } => {}
    }
    Ok(())
}

fn check_finite(key: &str, point: [f32; 3]) -> Result<(), SettingsError> {
    for coordinate in point {
        check_range(key, coordinate, f32::MIN..=f32::MAX)?;
    }
    Ok(())
}

/// NaN is in no range.
fn check_range(key: &str, value: f32, allowed: RangeInclusive<f32>) -> Result<(), SettingsError> {
    if allowed.contains(&value) {
        return Ok(());
    }
    Err(SettingsError::OutOfRange {
        key: key.to_owned(),
        value,
        allowed,
    })
}

fn describe_range(allowed: &RangeInclusive<f32>) -> String {
    match (*allowed.start(), *allowed.end()) {
        (f32::MIN, f32::MAX) => "a finite number".into(),
        (min, f32::MAX) => format!("a finite number, {min} or more"),
        (min, max) => format!("from {min} to {max}"),
    }
}
