//! Every limit on what a file may hold, so that bad input gets an error before it exhausts memory
//! or time. `docs/internals/limits.md` lists them, and a test keeps that page true.

#![cfg_attr(not(feature = "formats"), allow(dead_code))]

/// A file or a mesh is over one of the limits on size.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("it is over the limit of {} {}", .0.max, .0.description)]
pub struct LimitError(Limit);

/// The maximum count of something.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Limit {
    pub max: u64,
    /// What is counted, as the error message words it.
    description: &'static str,
}

impl Limit {
    const fn new(max: u64, description: &'static str) -> Self {
        Self { max, description }
    }

    /// Fails if `count` is over the maximum.
    pub fn check(self, count: impl TryInto<u64>) -> Result<(), LimitError> {
        match count.try_into() {
            Ok(count) if count <= self.max => Ok(()),
            _ => Err(LimitError(self)),
        }
    }
}

/// A limit that grows with a file's size, so that a small file cannot ask for much memory.
#[derive(Clone, Copy)]
pub(crate) struct ScaledLimit {
    /// Allowed whatever the size.
    base: u64,
    /// Allowed in addition, for each byte of the file.
    pub per_byte: u64,
    /// Never exceeded, whatever the size.
    ceiling: Limit,
}

impl ScaledLimit {
    /// The limit for a file of this size.
    pub fn for_bytes(self, bytes: u64) -> Limit {
        let scaled = self
            .base
            .saturating_add(bytes.saturating_mul(self.per_byte));
        Limit::new(scaled.min(self.ceiling.max), self.ceiling.description)
    }
}

pub(crate) const FILE_BYTES: Limit = Limit::new(1 << 32, "bytes in a file");
pub(crate) const REPEATED_BYTES: Limit =
    Limit::new(1 << 26, "bytes in buffers or images that repeat another");
pub(crate) const NAME_BYTES: Limit = Limit::new(4096, "bytes in a name or a path");
pub(crate) const MATERIAL_LIBRARIES: Limit = Limit::new(1024, "MTL files");
/// Ear clipping takes quadratic time.
pub(crate) const CONCAVE_CORNERS: Limit = Limit::new(1 << 14, "corners in a concave polygon");

pub(crate) const INSTANCES: Limit = Limit::new(1 << 21, "instances");
/// For output formats in which each instance needs its own copy of its mesh.
pub(crate) const WORLD_TRIANGLES: Limit = Limit::new(100_000_000, "triangles in all instances");
pub(crate) const PARTS: Limit = Limit::new(1 << 16, "parts in a mesh");
/// A morph target counts as up to three.
pub(crate) const ATTRIBUTES: Limit = Limit::new(8192, "attributes in a part");
/// The floats in a wedge's row, times the triangles beyond eight for each wedge.
pub(crate) const REPEATED_VALUES: Limit =
    Limit::new(1 << 26, "numbers that stacked triangles repeat");
pub(crate) const LEVELS: Limit = Limit::new(256, "levels in a mesh");

/// Accessors may share their bytes or have none, so their values can far outnumber the bytes.
pub(crate) const GLTF_VALUES: ScaledLimit = ScaledLimit {
    base: 1 << 25,
    per_byte: 64,
    ceiling: Limit::new(1 << 31, "numbers of geometry for a glTF file of its size"),
};
pub(crate) const DECOMPRESSED_BYTES: ScaledLimit = ScaledLimit {
    base: 1 << 26,
    per_byte: 256,
    ceiling: Limit::new(1 << 31, "decompressed bytes for a glTF file of its size"),
};
/// Each mesh reads the clips that move it, so these are read many times over, and not kept.
pub(crate) const CLIP_VALUES: ScaledLimit = ScaledLimit {
    base: 1 << 25,
    per_byte: 256,
    ceiling: Limit::new(1 << 35, "numbers of clips for a glTF file of its size"),
};
pub(crate) const POSE_VALUES: Limit = Limit::new(1 << 28, "numbers in the poses of all meshes");

/// The writer pads a block that compresses better than this, so lowering it would refuse old files.
pub(crate) const PMESH_MEMORY: ScaledLimit = ScaledLimit {
    base: 1 << 20,
    per_byte: 256,
    ceiling: Limit::new(1 << 35, "bytes of memory for a .pmesh file of its size"),
};

pub(crate) const PICTURE_SIDE: Limit = Limit::new(1 << 14, "pixels along a side of a picture");
pub(crate) const PICTURE_BYTES: Limit = Limit::new(1 << 29, "bytes in a decoded picture");

pub(crate) const TERRAIN_SIDE: Limit = Limit::new(1 << 15, "samples along a side of a terrain");
pub(crate) const TERRAIN_SAMPLES: Limit = Limit::new(1 << 27, "samples in a terrain");
pub(crate) const WORLD_SIDE: Limit = Limit::new(1 << 17, "samples along a side of a world");

#[cfg(test)]
mod tests {
    use super::*;

    fn with_commas(number: u64) -> String {
        match (number / 1000, number % 1000) {
            (0, units) => units.to_string(),
            (thousands, units) => format!("{},{units:03}", with_commas(thousands)),
        }
    }

    #[test]
    fn the_manual_states_every_limit() {
        let limits = [
            FILE_BYTES,
            REPEATED_BYTES,
            NAME_BYTES,
            MATERIAL_LIBRARIES,
            CONCAVE_CORNERS,
            INSTANCES,
            WORLD_TRIANGLES,
            PARTS,
            ATTRIBUTES,
            REPEATED_VALUES,
            LEVELS,
            POSE_VALUES,
            PICTURE_SIDE,
            PICTURE_BYTES,
            TERRAIN_SIDE,
            TERRAIN_SAMPLES,
            WORLD_SIDE,
        ];
        let scaled_limits = [GLTF_VALUES, DECOMPRESSED_BYTES, CLIP_VALUES, PMESH_MEMORY];
        let fixed =
            limits.map(|limit| format!("| {} | {} |", with_commas(limit.max), limit.description));
        let scaled = scaled_limits.map(|limit| {
            let [base, per_byte, max] =
                [limit.base, limit.per_byte, limit.ceiling.max].map(with_commas);
            format!(
                "| {base} | {per_byte} | {max} | {} |",
                limit.ceiling.description
            )
        });
        for row in fixed.iter().chain(&scaled) {
            assert!(
                include_str!("../docs/internals/limits.md").contains(row),
                "{row}"
            );
        }
        let defined = include_str!("limits.rs").matches("\npub(crate) const ");
        assert_eq!(defined.count(), fixed.len() + scaled.len());
    }
}
