//! Replaces the triangles of a glTF file, and keeps everything else.

use crate::{
    formats::gltf::{
        GltfFile,
        editor::GltfEditor,
        json::{as_index, put_array, take_array},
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
    pub fn with_cuts(file: &'a GltfFile, cuts: &[SourceMesh]) -> Self {
        let mut editor = Self::from_file(file);
        editor.set_baked(std::iter::empty());
        let mut old_accessors = BTreeSet::new();
        let mut old_views = BTreeSet::new();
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
        editor
    }
}

fn array_items<'a>(owner: &'a Value, key: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    owner[key].as_array().into_iter().flatten()
}

fn object_values(object: &Value) -> impl Iterator<Item = &Value> {
    object
        .as_object()
        .into_iter()
        .flat_map(|object| object.values())
}

fn primitive_accessors(primitive: &Value) -> impl Iterator<Item = usize> {
    let attributes = object_values(&primitive["attributes"])
        .chain(array_items(primitive, "targets").flat_map(object_values));
    attributes
        .chain([&primitive["indices"]])
        .filter_map(as_index)
}

/// The accessors that meshes, clips, skins and instancing refer to.
fn accessors_in_use(json: &Value) -> impl Iterator<Item = usize> {
    let primitives = array_items(json, "meshes").flat_map(|mesh| array_items(mesh, "primitives"));
    let samplers = array_items(json, "animations").flat_map(|clip| array_items(clip, "samplers"));
    let keyframes = samplers.flat_map(|sampler| [&sampler["input"], &sampler["output"]]);
    let inverse_binds = array_items(json, "skins").map(|skin| &skin["inverseBindMatrices"]);
    let instancing = array_items(json, "nodes")
        .flat_map(|node| object_values(&node["extensions"][INSTANCING_EXTENSION]["attributes"]));
    keyframes
        .chain(inverse_binds)
        .chain(instancing)
        .filter_map(as_index)
        .chain(primitives.flat_map(primitive_accessors))
}
