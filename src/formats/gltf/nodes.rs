//! The node hierarchy, and the mesh instances that it places in world space.

use super::{GltfError, accessor::AccessorReader, error::lookup};
use crate::{
    limits,
    mesh::{Instance, MeshId},
};
use glam::{Affine3A, DAffine3, DMat4, DQuat, DVec3, DVec4, Mat4, Quat, Vec3, Vec4};
use gltf::json::{Accessor, Index, Node, Root};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;
use std::collections::BTreeMap;

pub(crate) const INSTANCING_EXTENSION: &str = "EXT_mesh_gpu_instancing";

/// A file's nodes, checked to form a forest. Nothing here recurses, so it may have any depth.
pub(super) struct NodeHierarchy {
    pub parents: Vec<Option<usize>>,
    /// All nodes in breadth-first order, so that each comes after its parent.
    pub order: Vec<usize>,
}

impl NodeHierarchy {
    pub fn new(root: &Root) -> Result<Self, GltfError> {
        let mut parents = vec![None; root.nodes.len()];
        let mut shared = None;
        for (parent, node) in root.nodes.iter().enumerate() {
            for child in children(node) {
                lookup(&root.nodes, child, "node")?;
                if parents[child].replace(parent).is_some() {
                    shared = Some(child);
                }
            }
        }
        if let Some(node) = shared {
            return Err(GltfError::SharedNode(node));
        }
        let mut order: Vec<usize> = (0..parents.len())
            .filter(|&node| parents[node].is_none())
            .collect();
        let mut reached = vec![false; parents.len()];
        let mut next = 0;
        while let Some(&node) = order.get(next) {
            reached[node] = true;
            order.extend(children(&root.nodes[node]));
            next += 1;
        }
        match reached.iter().position(|reached| !reached) {
            Some(node) => Err(GltfError::NodeCycle(node)),
            None => Ok(Self { parents, order }),
        }
    }
}

/// A transform relative to the parent, in the three components that a clip can animate.
#[derive(Clone, Copy)]
pub(super) struct NodeTransform {
    pub translation: Vec3,
    pub rotation: Quat,
    pub scale: Vec3,
}

impl NodeTransform {
    pub fn from_node(node: &Node) -> Self {
        let (scale, rotation, translation) = match node.matrix {
            Some(matrix) => affine(&matrix).to_scale_rotation_translation(),
            None => (
                node.scale.map_or(Vec3::ONE, Vec3::from),
                node.rotation
                    .map_or(Quat::IDENTITY, |rotation| unit_rotation(rotation.0.into())),
                node.translation.map_or(Vec3::ZERO, Vec3::from),
            ),
        };
        Self {
            translation,
            rotation,
            scale,
        }
    }

    pub fn matrix(&self) -> Affine3A {
        Affine3A::from_scale_rotation_translation(self.scale, self.rotation, self.translation)
    }
}

/// Normalizes a quaternion. One that cannot be normalized becomes the identity.
pub(super) fn unit_rotation(components: Vec4) -> Quat {
    components
        .try_normalize()
        .map_or(Quat::IDENTITY, Quat::from_vec4)
}

/// Converts a column-major 4 × 4 matrix.
pub(super) fn affine(matrix: &[f32]) -> Affine3A {
    Affine3A::from_mat4(Mat4::from_cols_slice(matrix))
}

/// A node's transform when no clip plays.
pub(super) fn rest_matrix(node: &Node) -> Affine3A {
    node.matrix.map_or_else(
        || NodeTransform::from_node(node).matrix(),
        |matrix| affine(&matrix),
    )
}

/// The same from the node's JSON, whose numbers may have more digits than an `f32`.
fn precise_rest_matrix(node: &Node, json: &Value) -> DAffine3 {
    fn numbers<T: DeserializeOwned>(json: &Value) -> Option<T> {
        json.as_array().and_then(|_| T::deserialize(json).ok())
    }
    if json.is_null() {
        return rest_matrix(node).as_daffine3();
    }
    if let Some(matrix) = numbers(&json["matrix"]) {
        return DAffine3::from_mat4(DMat4::from_cols_array(&matrix));
    }
    let rotation = numbers(&json["rotation"]).and_then(|it| DVec4::from_array(it).try_normalize());
    DAffine3::from_scale_rotation_translation(
        numbers(&json["scale"]).map_or(DVec3::ONE, DVec3::from_array),
        rotation.map_or(DQuat::IDENTITY, DQuat::from_vec4),
        numbers(&json["translation"]).map_or(DVec3::ZERO, DVec3::from_array),
    )
}

/// The instances of the default scene, or else of the first. A file with no scene shows all its
/// nodes, and one in which no node has a mesh shows each mesh at the origin.
///
/// `json` is the file's root object, or null if only the rounded numbers are at hand.
pub(super) fn instances(
    accessors: &AccessorReader,
    json: &Value,
) -> Result<Vec<Instance>, GltfError> {
    let root = accessors.root;
    let hierarchy = NodeHierarchy::new(root)?;
    if root.nodes.iter().all(|node| node.mesh.is_none()) {
        limits::INSTANCES.check(root.meshes.len())?;
        let at_origin = |mesh| Instance::new(MeshId::new(mesh), Affine3A::IDENTITY);
        return Ok((0..root.meshes.len()).map(at_origin).collect());
    }
    let scene = match root.scene {
        Some(scene) => Some(lookup(&root.scenes, scene.value(), "scene")?),
        None => root.scenes.first(),
    };
    let mut in_scene = vec![scene.is_none(); root.nodes.len()];
    for node in scene.iter().flat_map(|scene| &scene.nodes) {
        lookup(&root.nodes, node.value(), "node")?;
        in_scene[node.value()] = true;
    }
    let mut world: Vec<Affine3A> = root.nodes.iter().map(rest_matrix).collect();
    let mut precise: Vec<DAffine3> = (root.nodes.iter().enumerate())
        .map(|(index, node)| precise_rest_matrix(node, &json["nodes"][index]))
        .collect();
    for &node in &hierarchy.order {
        if let Some(parent) = hierarchy.parents[node].filter(|&parent| in_scene[parent]) {
            world[node] = world[parent] * world[node];
            precise[node] = precise[parent] * precise[node];
            in_scene[node] = true;
        }
    }
    let mut instances = Vec::new();
    for (index, node) in root.nodes.iter().enumerate() {
        if let Some(mesh) = node.mesh.filter(|_| in_scene[index]) {
            lookup(&root.meshes, mesh.value(), "mesh")?;
            let copies = match gpu_instances(accessors, node)? {
                Some(copies) => copies.iter().map(|copy| Some(copy.matrix())).collect(),
                None => vec![None],
            };
            for copy in copies {
                let transform = copy.map_or(world[index], |copy| world[index] * copy);
                let offset = copy.unwrap_or_default().translation.as_dvec3();
                let instance = Instance::new(MeshId::new(mesh.value()), transform)
                    .with_precise_translation(precise[index].transform_point3(offset));
                if !instance.precise_transform().is_finite() {
                    return Err(GltfError::TransformNotFinite(index));
                }
                instances.push(instance);
            }
            limits::INSTANCES.check(instances.len())?;
        }
    }
    Ok(instances)
}

/// The transforms, relative to `node`, at which `EXT_mesh_gpu_instancing` draws its mesh. `None` if
/// the node does not use the extension, and so draws its mesh once.
fn gpu_instances(
    accessors: &AccessorReader,
    node: &Node,
) -> Result<Option<Vec<NodeTransform>>, GltfError> {
    let extension = node.extensions.as_ref();
    let Some(extension) =
        extension.and_then(|extensions| extensions.others.get(INSTANCING_EXTENSION))
    else {
        return Ok(None);
    };
    let attributes = BTreeMap::<String, Index<Accessor>>::deserialize(&extension["attributes"])?;
    let mut count = None;
    for index in attributes.values().map(Index::value) {
        let accessor = lookup(&accessors.root.accessors, index, "accessor")?;
        if *count.get_or_insert(accessor.count.0) != accessor.count.0 {
            return Err(GltfError::AccessorMismatch(index));
        }
    }
    let Some(count) = count else {
        return Ok(None);
    };
    limits::INSTANCES.check(count)?;
    let read = |name: &str, default: &[f32]| match attributes.get(name) {
        Some(&accessor) => accessors.floats(accessor, default.len()),
        None => Ok(default.repeat(count as usize)),
    };
    let translations = read("TRANSLATION", &[0.0; 3])?;
    let rotations = read("ROTATION", &Quat::IDENTITY.to_array())?;
    let scales = read("SCALE", &[1.0; 3])?;
    let copies = (0..count as usize).map(|copy| NodeTransform {
        translation: Vec3::from_slice(&translations[3 * copy..]),
        rotation: unit_rotation(Vec4::from_slice(&rotations[4 * copy..])),
        scale: Vec3::from_slice(&scales[3 * copy..]),
    });
    Ok(Some(copies.collect()))
}

fn children(node: &Node) -> impl Iterator<Item = usize> {
    node.children.iter().flatten().map(|child| child.value())
}
