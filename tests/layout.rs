//! The layout of `src/`: imports go one way, only the plugin uses Bevy, and both packages build it alike.

use std::{
    fs,
    path::{Path, PathBuf},
};

/// For some modules, their children in order. A child may use only those before it. Those that are
/// not listed come last.
const LAYERS: [(&[&str], &[&str]); 3] = [
    (
        &[],
        &[
            "limits",
            "ron_text",
            "srgb",
            "yielding",
            "geometry",
            "mesh",
            "progressive",
            "terrain",
            "pmesh",
            "impostor",
            "bake",
            "formats",
            "fuzzing",
            "plugin",
        ],
    ),
    (
        &["bake"],
        &[
            "settings",
            "failure",
            "progress",
            "importance",
            "regions",
            "error",
            "weld",
            "split",
            "simplify",
            "interleave",
            "choose_levels",
            "measure",
            "hierarchy",
            "cut_errors",
        ],
    ),
    (
        &["plugin"],
        &[
            "compat",
            "background",
            "components",
            "events",
            "schedule",
            "convert",
            "tracking",
            "levels",
            "assets",
            "impostors",
            "select",
            "render",
            "terrain",
            "ready",
            "diagnostics",
            "inspector",
        ],
    ),
];

type ModulePath = Vec<String>;

struct SourceFile {
    path: PathBuf,
    module: ModulePath,
    /// Without its comments and its unit tests.
    code: String,
}

fn library_files(folder: &Path, module: &[String]) -> Vec<SourceFile> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        let module = match name.as_str() {
            "bin" | "lib" | "tests" => continue,
            "mod" => module.to_vec(),
            _ => [module, &[name]].concat(),
        };
        if path.is_dir() {
            files.extend(library_files(&path, &module));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = fs::read_to_string(&path).unwrap();
            let lines = text.lines().take_while(|line| *line != "mod tests {");
            let code = lines
                .map(|line| line.split("//").next().unwrap())
                .collect::<Vec<_>>()
                .join("\n");
            files.push(SourceFile { path, module, code });
        }
    }
    files
}

fn library() -> Vec<SourceFile> {
    let files = library_files(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &[]);
    assert!(files.len() > 100, "the sources were not found");
    files
}

/// Reads one path, or a tree of them in braces, from the start of `text`.
fn read_paths(text: &mut &str, mut prefix: ModulePath, paths: &mut Vec<ModulePath>) {
    *text = text.trim_start();
    if let Some(inside) = text.strip_prefix('{') {
        *text = inside;
        while !text.trim_start().starts_with('}') {
            read_paths(text, prefix.clone(), paths);
            *text = text[text.find([',', '}']).unwrap()..].trim_start_matches(',');
        }
        *text = &text.trim_start()[1..];
        return;
    }
    let length = text.find(|letter: char| !letter.is_alphanumeric() && letter != '_');
    let (name, rest) = text.split_at(length.unwrap_or(text.len()));
    match name {
        "crate" => prefix.clear(),
        "super" => {
            prefix.pop();
        }
        _ => prefix.push(name.to_owned()),
    }
    *text = rest.trim_start_matches("::");
    if rest.starts_with("::") {
        read_paths(text, prefix, paths);
    } else {
        paths.push(prefix);
    }
}

/// Every path into the crate that the code names, from the crate's root. A `pub use` does not count:
/// it keeps a released path for an item that lives elsewhere.
fn used_paths(code: &str, module: &[String]) -> Vec<ModulePath> {
    let mut paths = Vec::new();
    for (start, _) in code
        .match_indices("crate::")
        .chain(code.match_indices("super::"))
    {
        let before = &code[..start];
        if !["pub use ", "pub(in ", "::"]
            .iter()
            .any(|end| before.ends_with(end))
        {
            read_paths(&mut &code[start..], module.to_vec(), &mut paths);
        }
    }
    paths
}

/// Why `module` may not use `path`, if it may not.
fn violation(module: &[String], path: &[String]) -> Option<String> {
    if !LAYERS[0].1.contains(&path[0].as_str()) {
        return Some("it goes through lib.rs".to_owned());
    }
    LAYERS.iter().find_map(|&(parent, order)| {
        let rank = |path: &[String]| {
            let (start, rest) = path.split_at_checked(parent.len())?;
            let child = rest.first().filter(|_| start == parent)?;
            Some(
                order
                    .iter()
                    .position(|name| name == child)
                    .unwrap_or(order.len()),
            )
        };
        (rank(module)? < rank(path)?).then(|| format!("it comes later in {order:?}"))
    })
}

#[test]
fn a_module_uses_only_those_before_it() {
    let mut violations = Vec::new();
    for file in library() {
        for path in used_paths(&file.code, &file.module) {
            if let Some(reason) = violation(&file.module, &path) {
                violations.push(format!(
                    "{} uses {}, but {reason}",
                    file.path.display(),
                    path.join("::")
                ));
            }
        }
    }
    assert!(violations.is_empty(), "{}", violations.join("\n"));
}

#[test]
fn only_the_plugin_uses_bevy() {
    for file in library().iter().filter(|file| file.module[0] != "plugin") {
        assert!(!file.code.contains("bevy::"), "{}", file.path.display());
    }
}

#[test]
fn a_backward_import_is_found_in_any_form() {
    let module = ["plugin", "select", "budget"].map(str::to_owned);
    let count = |code| {
        let paths = used_paths(code, &module);
        paths
            .iter()
            .filter_map(|path| violation(&module, path))
            .count()
    };
    assert_eq!(
        count("use crate::{mesh::{Part as P, Scene}, plugin::levels::LodChain,};"),
        0
    );
    assert_eq!(
        count("use crate::{mesh::Part, plugin::{levels::A, terrain::B}};"),
        1
    );
    assert_eq!(count("use super::super::render::apply;"), 1);
    assert_eq!(count("let settings = crate::LodSettings::default();"), 1);
}

#[test]
fn the_two_manifests_differ_only_in_what_follows_bevys_version() {
    let shared_lines = |manifest: &'static str| {
        let own = [
            "bevy = ",
            "bevy_egui = ",
            "glam = ",
            "bevy_0_20",
            "# Chooses",
        ];
        let tables = &manifest[manifest.find("[features]").unwrap()..];
        let tables = &tables[..tables.find("[dev-dependencies]").unwrap()];
        Vec::from_iter(
            tables
                .lines()
                .filter(|line| !own.iter().any(|it| line.starts_with(it))),
        )
    };
    assert_eq!(
        shared_lines(include_str!("../Cargo.toml")),
        shared_lines(include_str!("../bevy-0.20/Cargo.toml"))
    );
}
