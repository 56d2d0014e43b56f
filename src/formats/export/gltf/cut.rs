//! Replaces the triangles of a glTF file, and keeps everything else.

use crate::{
    formats::gltf::{
        GltfFile,
        editor::GltfEditor,
        extensions::{extensions_on_geometry, has_extension},
        json::{as_index, entries, items, primitives, put_array, take_array},
        mesh::{DRACO_EXTENSION, surface_positions},
        nodes::INSTANCING_EXTENSION,
    },
    mesh::SourceMesh,
};
use serde_json::Value;
use std::collections::BTreeSet;

impl<'a> GltfEditor<'a> {
    /// `file` with the parts of `cuts` in place of its primitives' triangles, and no baked data.
    /// Points and lines stay. So does a mesh that would be left with no primitive.
    ///
    /// Also returns the extensions that it drops, because they refer to the old triangles.
    pub fn with_cuts(file: &'a GltfFile, cuts: &[SourceMesh]) -> (Self, BTreeSet<String>) {
        let mut editor = Self::from_file(file);
        editor.set_baked(std::iter::empty());
        let mut old_accessors = BTreeSet::new();
        let mut old_views = BTreeSet::new();
        let mut dropped = BTreeSet::new();
        let mut drop_stale_extensions = |owner: &mut Value| {
            let mut views = Self::remove_extension([&mut *owner].into_iter(), DRACO_EXTENSION);
            for name in extensions_on_geometry(owner) {
                views.extend(Self::remove_extension([&mut *owner].into_iter(), &name));
                dropped.insert(name);
            }
            views
        };
        // Free all the old geometry first, so that the new can reuse its indices. This lists each
        // mesh's remaining primitives, with the new part or with `None` for one that is unchanged.
        let mut rewritten = Vec::new();
        for (index, (mesh, cut)) in file.root().meshes.iter().zip(cuts).enumerate() {
            if cut.triangle_count() == 0 {
                continue;
            }
            let Some(json) = editor.mesh_mut(index) else {
                continue;
            };
            old_views.extend(drop_stale_extensions(json));
            let mut kept = Vec::new();
            let primitives = take_array(json, "primitives")
                .into_iter()
                .zip(&mesh.primitives);
            for ((mut json, primitive), part) in primitives.zip(&cut.parts) {
                if surface_positions(primitive).is_none() || !json.is_object() {
                    kept.push((json, None));
                    continue;
                }
                old_accessors.extend(primitive_accessors(&json));
                old_views.extend(drop_stale_extensions(&mut json));
                if !part.triangles.is_empty() {
                    kept.push((json, Some(part)));
                }
            }
            rewritten.push((index, kept));
        }
        let untouched = rewritten
            .iter()
            .flat_map(|(_, kept)| kept)
            .filter(|(_, part)| part.is_none());
        let in_use = untouched
            .flat_map(|(json, _)| primitive_accessors(json))
            .chain(accessors_in_use(&editor.json));
        for accessor in in_use {
            old_accessors.remove(&accessor);
        }
        old_views.extend(editor.free_accessors(old_accessors.into_iter()));
        editor.free_views(old_views);

        for (index, kept) in rewritten {
            let mut primitives = Vec::new();
            for (mut json, part) in kept {
                if let Some(part) = part {
                    editor.write_geometry(&mut json, part);
                }
                primitives.push(json);
            }
            put_array(&mut editor.json["meshes"][index], "primitives", primitives);
        }
        for name in dropped.iter().map(String::as_str).chain([DRACO_EXTENSION]) {
            if !has_extension(&editor.json, name) {
                editor.unlist_extension(name);
            }
        }
        (editor, dropped)
    }
}

fn object_values(object: &Value) -> impl Iterator<Item = &Value> {
    entries(object).map(|(_, value)| value)
}

fn primitive_accessors(primitive: &Value) -> impl Iterator<Item = usize> {
    let attributes = object_values(&primitive["attributes"])
        .chain(items(primitive, "targets").flat_map(object_values));
    attributes
        .chain([&primitive["indices"]])
        .filter_map(as_index)
}

/// The accessors that meshes, clips, skins and instancing refer to.
fn accessors_in_use(json: &Value) -> impl Iterator<Item = usize> {
    let samplers = items(json, "animations").flat_map(|clip| items(clip, "samplers"));
    let keyframes = samplers.flat_map(|sampler| [&sampler["input"], &sampler["output"]]);
    let inverse_binds = items(json, "skins").map(|skin| &skin["inverseBindMatrices"]);
    let instancing = items(json, "nodes")
        .flat_map(|node| object_values(&node["extensions"][INSTANCING_EXTENSION]["attributes"]));
    keyframes
        .chain(inverse_binds)
        .chain(instancing)
        .filter_map(as_index)
        .chain(primitives(json).flat_map(primitive_accessors))
}
