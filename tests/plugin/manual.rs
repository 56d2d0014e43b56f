//! The manual's snippets and links. Its Rust snippets are the crate's doc tests.

use bevy::asset::meta::AssetMeta;
use bevy_progressive_mesh::{BakeSettings, ProgressiveMeshProcessor, terrain::TerrainSettings};
use std::{
    fs,
    path::{Path, PathBuf},
};

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let files = [root.to_owned(), root.join("docs")]
        .into_iter()
        .flat_map(|folder| fs::read_dir(folder).unwrap())
        .map(|entry| entry.unwrap().path());
    files
        .filter(|path| path.extension().is_some_and(|it| it == "md"))
        .map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
        .collect()
}

/// What stands between each `start` and the next `end`.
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
    for (path, text) in pages() {
        let name = format!("/{}\")", path.file_name().unwrap().display());
        let is_tested = include_str!("../../src/lib.rs").contains(&name);
        assert!(is_tested || !text.contains("```rust"), "{name}");
        assert!(!text.contains("```rust,ignore"), "{name}");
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
                !page.is_empty() && (wanted.is_empty() || headings.any(|it| anchor(it) == wanted)),
                "{}: {link}",
                path.display()
            );
        }
    }
}
