//! libFuzzer on the target that `FUZZ_TARGET` names. The targets are in `tests/cli/fuzzing`, and the tests run them too.

#![no_main]
#![allow(dead_code)]

#[path = "../../tests/cli/compressed.rs"]
mod compressed;
#[path = "../../tests/cli/fixtures.rs"]
mod fixtures;
#[path = "../../tests/cli/fuzzing/mod.rs"]
mod fuzzing;

use bevy_progressive_mesh::{fuzzing::cache, terrain::BakedTerrain};
use fuzzing::forgery::{from_plain, to_plain};
use std::{env, fs, path::Path, sync::OnceLock};

static CHECK: OnceLock<fn(&[u8]) -> bool> = OnceLock::new();

/// The content of the bake cache's entries, whose readers only the fuzzer can reach.
const CACHE: (&str, fn(&[u8]) -> bool, fn() -> Vec<Vec<u8>>, usize) = (
    "cache",
    |bytes| {
        let mut content = bytes.to_vec();
        fuzzing::forgery::fix_checksums(&mut content);
        cache::read_entry(&content) | BakedTerrain::from_bytes(&content).is_ok()
    },
    || {
        let mesh = include_bytes!("../../tests/stored/foliage-1.pmesh");
        let terrain = include_bytes!("../../tests/stored/terrain-2.pmesh");
        let [mesh, terrain] = [&mesh[..], terrain].map(|it| from_plain(&to_plain(it)));
        vec![cache::atlas_entry(), mesh, terrain]
    },
    0,
);

/// Chooses the target, and puts its seeds in the folder that `FUZZ_CORPUS` names.
fn start() {
    let [wanted, corpus] = ["FUZZ_TARGET", "FUZZ_CORPUS"].map(|key| env::var(key).expect(key));
    let mut targets = fuzzing::seeds::TARGETS.into_iter().chain([CACHE]);
    let (_, check, seeds, _) = targets.find(|it| it.0 == wanted).expect("no such target");
    for (number, seed) in seeds().into_iter().enumerate() {
        fs::write(Path::new(&corpus).join(format!("seed-{number}")), seed).unwrap();
    }
    CHECK.get_or_init(|| check);
}

libfuzzer_sys::fuzz_target!(init: start(), |bytes: &[u8]| {
    CHECK.wait()(bytes);
});
