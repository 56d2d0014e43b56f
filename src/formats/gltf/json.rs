//! Parses a file's JSON, accepting all that the specification allows and the `gltf` crate does not.
//! Also holds the helpers for editing JSON values.

use super::{GltfError, uri};
use crate::limits;
use gltf::json::Root;
use serde_json::{Value, json};

/// Returns the complete JSON, and the `gltf` crate's typed view of it.
pub(super) fn parse(text: &str) -> Result<(Value, Root), GltfError> {
    // Parse a map first, because Serde would also accept an array as a struct's fields.
    let mut json = Value::Object(serde_json::from_str(text)?);
    check_version(&json["asset"])?;
    let root: Root = serde_json::from_str(text).or_else(|error| {
        floats_to_integers(&mut json);
        serde_json::from_value(patch_for_gltf_crate(json.clone())).map_err(|later| {
            // Only the first error has a line number, but its cause may have been repaired since.
            let is_same = error.to_string().starts_with(&later.to_string());
            if is_same { error } else { later }
        })
    })?;
    check_limits(&root)?;
    Ok((json, root))
}

/// Any 2.x can be read as 2.0, unless it says that it cannot.
fn check_version(asset: &Value) -> Result<(), GltfError> {
    let unsupported = match (asset["minVersion"].as_str(), asset["version"].as_str()) {
        (_, Some(version)) if version.split('.').next() != Some("2") => version,
        (Some(min), _) if min.parse().is_ok_and(|min: f32| min > 2.0) => min,
        _ => return Ok(()),
    };
    Err(GltfError::Version(unsupported.chars().take(20).collect()))
}

/// Checks the limits on counts and on names. Names are limited because each primitive gets a copy of
/// its material's name and its texture's path.
fn check_limits(root: &Root) -> Result<(), GltfError> {
    let images = root.images.iter().map(|image| &image.uri);
    let uris = images.chain(root.buffers.iter().map(|buffer| &buffer.uri));
    let names = root
        .materials
        .iter()
        .filter_map(|material| material.name.clone());
    for name in names.chain(uris.flatten().filter_map(|uri| uri::path(uri))) {
        limits::NAME_BYTES.check(name.len())?;
    }
    for mesh in &root.meshes {
        limits::PARTS.check(mesh.primitives.len())?;
        for primitive in &mesh.primitives {
            let targets = primitive.targets.iter().flatten();
            let morph_attributes =
                targets.flat_map(|target| [target.positions, target.normals, target.tangents]);
            limits::ATTRIBUTES
                .check(primitive.attributes.len() + morph_attributes.flatten().count())?;
        }
    }
    Ok(())
}

/// Turns whole floats into integers, because glTF lets an integer be written as `100.0` or `1e2`.
/// The JSON parser limits the depth of nesting, and so of this recursion.
fn floats_to_integers(json: &mut Value) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(floats_to_integers),
        Value::Object(entries) => entries.values_mut().for_each(floats_to_integers),
        Value::Number(number) if number.is_f64() => {
            let is_whole =
                |value: &f64| value.is_sign_positive() && *value < 1e15 && value.fract() == 0.0;
            if let Some(whole) = number.as_f64().filter(is_whole) {
                *number = (whole as u64).into();
            }
        }
        _ => {}
    }
}

/// Patches what glTF allows and the `gltf` crate rejects: a scene with no nodes, a channel that
/// targets no node, and a texture whose image an extension names.
fn patch_for_gltf_crate(mut json: Value) -> Value {
    for (list, key, default) in [
        ("scenes", "nodes", json!([])),
        ("textures", "source", json!(u32::MAX)),
    ] {
        for item in items_mut(&mut json, list).filter_map(Value::as_object_mut) {
            item.entry(key).or_insert_with(|| default.clone());
        }
    }
    for clip in items_mut(&mut json, "animations") {
        if let Some(Value::Array(channels)) = clip.get_mut("channels") {
            channels.retain(|channel| !channel["target"]["node"].is_null());
        }
    }
    json
}

/// As [`items`].
pub(super) fn items_mut<'a>(
    parent: &'a mut Value,
    key: &str,
) -> impl Iterator<Item = &'a mut Value> + use<'a> {
    parent
        .get_mut(key)
        .and_then(Value::as_array_mut)
        .into_iter()
        .flatten()
}

/// The items of the array under `key`, if there is one.
pub(crate) fn items<'a>(owner: &'a Value, key: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    owner[key].as_array().into_iter().flatten()
}

/// The keys and values of an object. Anything else has none.
pub(crate) fn entries(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

/// The primitives of all meshes.
pub(crate) fn primitives(root: &Value) -> impl Iterator<Item = &Value> {
    items(root, "meshes").flat_map(|mesh| items(mesh, "primitives"))
}

/// Removes the array under `key`, and returns its items.
pub(crate) fn take_array(owner: &mut Value, key: &str) -> Vec<Value> {
    match owner.as_object_mut().and_then(|owner| owner.remove(key)) {
        Some(Value::Array(items)) => items,
        _ => Vec::new(),
    }
}

/// Stores `items` under `key`, unless there are none: glTF forbids empty arrays.
pub(crate) fn put_array(owner: &mut Value, key: &str, items: Vec<Value>) {
    if !items.is_empty() {
        owner[key] = items.into();
    }
}

pub(crate) fn as_index(value: &Value) -> Option<usize> {
    value.as_u64()?.try_into().ok()
}
