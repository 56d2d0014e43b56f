//! Third-party models, which are not in the repository. CONTRIBUTING.md says where they come from.
//!
//! The environment variable `PMESH_TEST_MODELS` names the folder that holds them. A relative path starts at the
//! root of the repository. A test that needs them is an ordinary `#[test]` that opens with:
//!
//! ```text
//! let Some(models) = real_models::folder() else { return };
//! let fox = real_models::file(&models, "gltf/Fox.glb");
//! ```
//!
//! Without the variable, the test prints a `SKIPPED` line and passes, since Rust's test harness cannot mark a test as
//! ignored once it runs. With it, a missing folder or file is a failure.

use std::{
    io::Write,
    panic::Location,
    path::{Path, PathBuf},
};

const VARIABLE: &str = "PMESH_TEST_MODELS";

/// The absolute path of the folder of models, or `None` after reporting that the calling test is skipped.
#[track_caller]
pub fn folder() -> Option<PathBuf> {
    let Some(value) = std::env::var_os(VARIABLE).filter(|value| !value.is_empty()) else {
        // The harness names each thread after its test, unless it runs the test on the main thread.
        let test = match std::thread::current().name() {
            Some(name) if name != "main" => name.to_owned(),
            _ => Location::caller().to_string(),
        };
        let line = format!("SKIPPED {test}: it needs real models, and {VARIABLE} is not set\n");
        // The harness hides what a passing test prints with `eprintln!`, but not a direct write.
        std::io::stderr().write_all(line.as_bytes()).unwrap();
        return None;
    };
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(value);
    assert!(
        folder.is_dir(),
        "{VARIABLE} names {}, which is not a folder",
        folder.display()
    );
    Some(folder)
}

/// The path of the file `name` in `folder`. If there is no such file, the test fails with that path.
#[allow(dead_code)]
#[track_caller]
pub fn file(folder: &Path, name: &str) -> PathBuf {
    let path = folder.join(name);
    assert!(
        path.is_file(),
        "{} is missing: CONTRIBUTING.md says where to get it",
        path.display()
    );
    path
}
