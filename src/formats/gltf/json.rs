//! Parses a file's JSON, as leniently as the specification asks and within the limits.

use super::{GltfError, uri};
use crate::limits;
use gltf::json::Root;
use serde_json::{Value, json};

/// The JSON with nothing left out, and what the `gltf` crate makes of it.
pub(super) fn parse(text: &str) -> Result<(Value, Root), GltfError> {
    // Serde would take an array for a struct's fields.
    let mut json = Value::Object(serde_json::from_str(text)?);
    check_version(&json["asset"])?;
    let root: Root = serde_json::from_str(text).or_else(|error| {
        make_whole(&mut json);
        serde_json::from_value(within_the_parsers_reach(json.clone())).map_err(|later| {
            // Only the first error knows its line, but it may be of something that is mended now.
            let is_same = error.to_string().starts_with(&later.to_string());
            if is_same { error } else { later }
        })
    })?;
    check_sizes(&root)?;
    Ok((json, root))
}

/// Any 2.x can be read as 2.0, unless it says that it cannot.
fn check_version(asset: &Value) -> Result<(), GltfError> {
    match (asset["minVersion"].as_str(), asset["version"].as_str()) {
        (_, Some(version)) if version.split('.').next() != Some("2") => Err(version),
        (Some(least), _) if least.parse().is_ok_and(|least: f32| least > 2.0) => Err(least),
        _ => Ok(()),
    }
    .map_err(|version| GltfError::Version(version.chars().take(20).collect()))
}

/// Each primitive gets a copy of its material's name and its texture's path.
fn check_sizes(root: &Root) -> Result<(), GltfError> {
    let images = root.images.iter().map(|image| &image.uri);
    let uris = images.chain(root.buffers.iter().map(|buffer| &buffer.uri));
    let names = root.materials.iter().filter_map(|it| it.name.clone());
    for name in names.chain(uris.flatten().filter_map(|uri| uri::path(uri))) {
        limits::NAME_BYTES.check(name.len())?;
    }
    for mesh in &root.meshes {
        limits::PARTS.check(mesh.primitives.len())?;
        for primitive in &mesh.primitives {
            let targets = primitive.targets.iter().flatten();
            let changes = targets.flat_map(|it| [it.positions, it.normals, it.tangents]);
            limits::ATTRIBUTES.check(primitive.attributes.len() + changes.flatten().count())?;
        }
    }
    Ok(())
}

/// glTF lets an integer be written as `100.0` or `1e2`. The parser limits how deep this recurses.
fn make_whole(json: &mut Value) {
    match json {
        Value::Array(items) => items.iter_mut().for_each(make_whole),
        Value::Object(entries) => entries.values_mut().for_each(make_whole),
        Value::Number(number) if number.is_f64() => {
            let is_whole = |it: &f64| it.is_sign_positive() && *it < 1e15 && it.fract() == 0.0;
            if let Some(whole) = number.as_f64().filter(is_whole) {
                *number = (whole as u64).into();
            }
        }
        _ => {}
    }
}

/// Mends what glTF allows and the `gltf` crate refuses: a scene with no nodes, a channel that
/// targets no node, and a texture whose image an extension names.
fn within_the_parsers_reach(mut json: Value) -> Value {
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

/// The items of the array under `key`, if there is one.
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
