//! Replaces the triangles of a glTF file, and keeps everything else.

use super::{
    GltfFile,
    editor::{Editor, as_index, put_array, take_array},
    mesh::{DRACO_EXTENSION, surface_positions},
    nodes::INSTANCING_EXTENSION,
};
use crate::mesh::SourceMesh;
use serde_json::Value;
use std::collections::BTreeSet;

impl<'a> Editor<'a> {
    /// `file` with the parts of `cuts` in place of its primitives' triangles, and no baked data.
    /// Points and lines stay. So does a mesh that would be left with no primitive.
    pub fn with_cuts(file: &'a GltfFile, cuts: &[SourceMesh]) -> Self {
        let mut editor = Self::of(file);
        editor.set_baked(std::iter::empty());
        let mut old_accessors = BTreeSet::new();
        let mut old_views = BTreeSet::new();
        // All old geometry goes first, so that the new can take its places.
        let mut rewritten = Vec::new();
        for (index, (mesh, cut)) in file.root().meshes.iter().zip(cuts).enumerate() {
            let Some(json) = editor.mesh_mut(index).filter(|_| cut.triangle_count() > 0) else {
                continue;
            };
            let mut kept = Vec::new();
            let primitives = take_array(json, "primitives")
                .into_iter()
                .zip(&mesh.primitives);
            for ((mut json, primitive), part) in primitives.zip(&cut.parts) {
                if surface_positions(primitive).is_none() || !json.is_object() {
                    kept.push((json, None));
                    continue;
                }
                old_accessors.extend(accessors_of(&json));
                old_views.extend(Self::remove_extension(
                    [&mut json].into_iter(),
                    DRACO_EXTENSION,
                ));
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
            .flat_map(|(json, _)| accessors_of(json))
            .chain(accessors_in_use(&editor.json));
        for accessor in in_use {
            old_accessors.remove(&accessor);
        }
        old_views.extend(editor.free_accessors(old_accessors.into_iter()));
        editor.free_views(old_views);

        for (index, kept) in rewritten {
            let primitives = kept.into_iter().map(|(mut json, part)| {
                part.into_iter()
                    .for_each(|part| editor.write_geometry(&mut json, part));
                json
            });
            let primitives = primitives.collect();
            put_array(&mut editor.json["meshes"][index], "primitives", primitives);
        }
        editor
    }
}

fn items<'a>(owner: &'a Value, key: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    owner[key].as_array().into_iter().flatten()
}

fn entries(object: &Value) -> impl Iterator<Item = &Value> {
    object
        .as_object()
        .into_iter()
        .flat_map(|object| object.values())
}

fn accessors_of(primitive: &Value) -> impl Iterator<Item = usize> {
    let attributes =
        entries(&primitive["attributes"]).chain(items(primitive, "targets").flat_map(entries));
    attributes
        .chain([&primitive["indices"]])
        .filter_map(as_index)
}

/// Those that meshes, clips, skins and instancing name.
fn accessors_in_use(json: &Value) -> impl Iterator<Item = usize> {
    let primitives = items(json, "meshes").flat_map(|mesh| items(mesh, "primitives"));
    let samplers = items(json, "animations").flat_map(|clip| items(clip, "samplers"));
    let keys = samplers.flat_map(|sampler| [&sampler["input"], &sampler["output"]]);
    let binds = items(json, "skins").map(|skin| &skin["inverseBindMatrices"]);
    let instancing = items(json, "nodes")
        .flat_map(|node| entries(&node["extensions"][INSTANCING_EXTENSION]["attributes"]));
    keys.chain(binds)
        .chain(instancing)
        .filter_map(as_index)
        .chain(primitives.flat_map(accessors_of))
}
