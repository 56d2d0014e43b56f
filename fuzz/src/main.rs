//! libFuzzer on the target that `FUZZ_TARGET` names. The targets are in `tests/cli/fuzzing`, and the tests run them too.

#![no_main]
#![allow(dead_code)]

#[path = "../../tests/cli/compressed.rs"]
mod compressed;
#[path = "../../tests/cli/fixtures.rs"]
mod fixtures;
#[path = "../../tests/cli/fuzzing/mod.rs"]
mod fuzzing;

use std::{env, fs, path::Path, sync::OnceLock};

static CHECK: OnceLock<fn(&[u8]) -> bool> = OnceLock::new();

/// Chooses the target, and puts its seeds in the folder that `FUZZ_CORPUS` names.
fn start() {
    let [wanted, corpus] = ["FUZZ_TARGET", "FUZZ_CORPUS"].map(|key| env::var(key).expect(key));
    let mut targets = fuzzing::seeds::TARGETS.into_iter();
    let (_, check, seeds, _) = targets.find(|it| it.0 == wanted).expect("no such target");
    for (number, seed) in seeds().into_iter().enumerate() {
        fs::write(Path::new(&corpus).join(format!("seed-{number}")), seed).unwrap();
    }
    CHECK.get_or_init(|| check);
}

libfuzzer_sys::fuzz_target!(init: start(), |bytes: &[u8]| {
    CHECK.wait()(bytes);
});
