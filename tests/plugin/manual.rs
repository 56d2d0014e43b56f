//! Checks the manual's snippets, links and source paths. Its Rust snippets are the crate's doc tests.

use bevy::asset::meta::AssetMeta;
use bevy_progressive_mesh::{BakeSettings, ProgressiveMeshProcessor, terrain::TerrainSettings};
use std::{
    fs,
    path::{Path, PathBuf},
};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The path and text of every Markdown file in the root and in the manual.
fn pages() -> Vec<(PathBuf, String)> {
    ["", "docs", "docs/internals"]
        .into_iter()
        .flat_map(|folder| fs::read_dir(Path::new(ROOT).join(folder)).unwrap())
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|extension| extension == "md"))
        .map(|path| {
            let text = fs::read_to_string(&path).unwrap();
            (path, text.replace("\r\n", "\n"))
        })
        .collect()
}

/// The text between each `start` and the next `end`.
fn between<'a>(text: &'a str, start: &'a str, end: &'a str) -> impl Iterator<Item = &'a str> {
    let rests = text.split(start).skip(1);
    rests.map(move |rest| rest.split(end).next().unwrap())
}

#[test]
fn every_ron_snippet_parses() {
    let mut counts = [0; 3];
    for (path, text) in pages() {
        for ron in between(&text, "```ron\n", "```") {
            let (kind, fault) = if ron.contains("meta_format_version") {
                let meta = AssetMeta::<(), ProgressiveMeshProcessor>::deserialize(ron.as_bytes());
                (0, meta.err().map(|cause| cause.to_string()))
            } else if ron.contains("heightmap") {
                let terrain = TerrainSettings::from_ron(ron);
                (1, terrain.err().map(|cause| cause.to_string()))
            } else {
                let bake = BakeSettings::from_ron(ron);
                (2, bake.err().map(|cause| cause.to_string()))
            };
            assert_eq!(fault, None, "{}: {ron}", path.display());
            counts[kind] += 1;
        }
    }
    assert!(!counts.contains(&0), "{counts:?}");
}

#[test]
fn every_page_with_a_rust_snippet_is_a_doc_test() {
    let crate_root = include_str!("../../src/lib.rs");
    let doc_tests: Vec<_> = between(crate_root, "include_str!(\"../", "\"")
        .map(|page| Path::new(ROOT).join(page))
        .collect();
    for (path, text) in pages() {
        let is_tested = doc_tests.contains(&path);
        assert!(is_tested || !text.contains("```rust"), "{}", path.display());
        assert!(!text.contains("```rust,ignore"), "{}", path.display());
    }
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| -> String {
        let words = heading.trim_start_matches('#').trim().to_lowercase();
        let is_kept = |letter: &char| letter.is_alphanumeric() || "-_".contains(*letter);
        words.replace(' ', "-").chars().filter(is_kept).collect()
    };
    for (path, text) in pages() {
        for link in between(&text, "](", ")").filter(|link| !link.contains("://")) {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = match file {
                "" => path.clone(),
                _ => path.with_file_name(file),
            };
            let bytes = fs::read(target).unwrap_or_default();
            let page = String::from_utf8_lossy(&bytes);
            let mut headings = page.lines().filter(|line| line.starts_with('#'));
            assert!(
                !page.is_empty()
                    && (wanted.is_empty() || headings.any(|line| anchor(line) == wanted)),
                "{}: {link}",
                path.display()
            );
        }
    }
}

#[test]
fn every_source_path_in_backticks_exists() {
    let mut checked = 0;
    for (page, text) in pages() {
        for folder in ["src/", "tests/", "benches/", "scripts/"] {
            for code in between(&text, &format!("`{folder}"), "`") {
                // A script's name may be followed by its arguments.
                let name = code.split(char::is_whitespace).next().unwrap();
                let path = Path::new(ROOT).join(folder).join(name);
                assert!(path.exists(), "{}: {folder}{name}", page.display());
                checked += 1;
            }
        }
    }
    assert_ne!(checked, 0);
}
