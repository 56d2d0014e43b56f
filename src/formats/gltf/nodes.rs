//! The tree of nodes, and the instances that it places.

use super::{GltfError, accessor::Accessors, error::lookup};
use crate::{
    limits,
    mesh::{Instance, MeshId},
};
use glam::{Affine3A, Mat4, Quat, Vec3, Vec4};
use gltf::json::{Accessor, Index, Node, Root};
use serde::Deserialize;
use std::collections::BTreeMap;

pub(super) const INSTANCING_EXTENSION: &str = "EXT_mesh_gpu_instancing";

/// Nodes that are known to form trees. Nothing here recurses, so they may be of any depth.
pub(super) struct Hierarchy {
    pub parents: Vec<Option<usize>>,
    /// Every node, after its parent.
    pub order: Vec<usize>,
}

impl Hierarchy {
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

/// A node's transform, in the parts that a clip can replace.
#[derive(Clone, Copy)]
pub(super) struct Local {
    pub translation: Vec3,
    pub rotation: Quat,
    pub scale: Vec3,
}

impl Local {
    pub fn of(node: &Node) -> Self {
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

pub(super) fn unit_rotation(components: Vec4) -> Quat {
    components
        .try_normalize()
        .map_or(Quat::IDENTITY, Quat::from_vec4)
}

/// From 16 numbers, column by column.
pub(super) fn affine(matrix: &[f32]) -> Affine3A {
    Affine3A::from_mat4(Mat4::from_cols_slice(matrix))
}

/// A node's transform when no clip plays.
pub(super) fn rest_matrix(node: &Node) -> Affine3A {
    node.matrix
        .map_or_else(|| Local::of(node).matrix(), |matrix| affine(&matrix))
}

/// The instances of the default scene, or else of the first. A file with no scene shows all its
/// nodes, and one in which no node has a mesh shows each mesh at the origin.
pub(super) fn instances(accessors: &Accessors) -> Result<Vec<Instance>, GltfError> {
    let root = accessors.root;
    let hierarchy = Hierarchy::new(root)?;
    if root.nodes.iter().all(|node| node.mesh.is_none()) {
        limits::INSTANCES.check(root.meshes.len())?;
        let at_origin = |mesh| Instance::new(MeshId::new(mesh), Affine3A::IDENTITY);
        return Ok((0..root.meshes.len()).map(at_origin).collect());
    }
    let scene = match root.scene {
        Some(scene) => Some(lookup(&root.scenes, scene.value(), "scene")?),
        None => root.scenes.first(),
    };
    let mut shown = vec![scene.is_none(); root.nodes.len()];
    for node in scene.iter().flat_map(|scene| &scene.nodes) {
        lookup(&root.nodes, node.value(), "node")?;
        shown[node.value()] = true;
    }
    let mut world: Vec<Affine3A> = root.nodes.iter().map(rest_matrix).collect();
    for &node in &hierarchy.order {
        if let Some(parent) = hierarchy.parents[node].filter(|&parent| shown[parent]) {
            world[node] = world[parent] * world[node];
            shown[node] = true;
        }
    }
    let mut instances = Vec::new();
    for (index, node) in root.nodes.iter().enumerate() {
        if let Some(mesh) = node.mesh.filter(|_| shown[index]) {
            lookup(&root.meshes, mesh.value(), "mesh")?;
            let copies = copies(accessors, node)?.map(|copies| {
                let in_world = |copy: Local| world[index] * copy.matrix();
                copies.into_iter().map(in_world).collect()
            });
            for transform in copies.unwrap_or_else(|| vec![world[index]]) {
                if !transform.is_finite() {
                    return Err(GltfError::TransformNotFinite(index));
                }
                instances.push(Instance::new(MeshId::new(mesh.value()), transform));
            }
            limits::INSTANCES.check(instances.len())?;
        }
    }
    Ok(instances)
}

/// The transforms within its node at which the instancing extension draws a mesh, in place of once.
fn copies(accessors: &Accessors, node: &Node) -> Result<Option<Vec<Local>>, GltfError> {
    let extension = node.extensions.as_ref();
    let Some(extension) = extension.and_then(|it| it.others.get(INSTANCING_EXTENSION)) else {
        return Ok(None);
    };
    let attributes = BTreeMap::<String, Index<Accessor>>::deserialize(&extension["attributes"])?;
    let mut count = None;
    for index in attributes.values().map(Index::value) {
        let own = lookup(&accessors.root.accessors, index, "accessor")?
            .count
            .0;
        if count.replace(own).is_some_and(|other| other != own) {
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
    let copies = (0..count as usize).map(|copy| Local {
        translation: Vec3::from_slice(&translations[3 * copy..]),
        rotation: unit_rotation(Vec4::from_slice(&rotations[4 * copy..])),
        scale: Vec3::from_slice(&scales[3 * copy..]),
    });
    Ok(Some(copies.collect()))
}

fn children(node: &Node) -> impl Iterator<Item = usize> {
    node.children.iter().flatten().map(|child| child.value())
}
