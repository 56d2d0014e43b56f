//! Samples a file's animation clips into poses, at which a bake measures the deformation error of a
//! skinned or morphing mesh.

use super::{
    GltfError,
    accessor::AccessorReader,
    animation_track::AnimationTrack,
    error::lookup,
    nodes::{NodeHierarchy, NodeTransform, affine, rest_matrix, unit_rotation},
};
use crate::mesh::{Pose, Semantic, SourceMesh};
use glam::{Affine3A, Vec3, Vec4};
use gltf::json::{
    Animation, Node, Root,
    animation::{Channel, Property},
    validation::Checked::Valid,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// Each pose costs the baker a pass over the mesh.
const MAX_POSES: usize = 128;
/// Of the nodes that use one mesh with skins or weights of their own, this many are sampled.
const MAX_RIGS: usize = 16;

/// Returns the rest pose, and keyframes of every clip that moves the mesh. Empty if no clip does.
pub(super) fn sample(
    accessors: &AccessorReader,
    mesh: usize,
    source: &SourceMesh,
) -> Result<Vec<Pose>, GltfError> {
    let root = accessors.root;
    let has = |wanted: fn(&Semantic) -> bool| {
        let mut attributes = source.parts.iter().flat_map(|part| &part.attributes);
        attributes.any(|attribute| wanted(&attribute.semantic))
    };
    let skinned = has(|semantic| matches!(semantic, Semantic::Joints(_)));
    let morphed = has(|semantic| {
        matches!(
            semantic,
            Semantic::MorphPosition(_) | Semantic::MorphNormal(_) | Semantic::MorphTangent(_)
        )
    });
    if root.animations.is_empty() || !(skinned || morphed) {
        return Ok(Vec::new());
    }
    let hierarchy = NodeHierarchy::new(root)?;
    let rigs = rig_nodes(root, mesh, skinned, morphed)
        .into_iter()
        .map(|node| GltfRig::new(accessors, &hierarchy, node, skinned, morphed))
        .collect::<Result<Vec<_>, _>>()?;
    // Each pair of a rig and a clip that moves it.
    let mut rig_clips = Vec::new();
    for rig in &rigs {
        let moves_rig =
            |clip: &&Animation| clip.channels.iter().any(|channel| rig.is_moved_by(channel));
        rig_clips.extend(
            root.animations
                .iter()
                .filter(moves_rig)
                .map(|clip| (rig, clip)),
        );
    }
    if rig_clips.is_empty() {
        return Ok(Vec::new());
    }

    let mut clips = evenly_spaced(&rig_clips, MAX_POSES - rigs.len())
        .map(|(rig, clip)| RigClip::read(accessors, rig, clip))
        .collect::<Result<Vec<_>, _>>()?;
    // Check the limit on the size of the poses before computing any.
    let key_count: usize = clips.iter().map(|clip| clip.times.len()).sum();
    let tracks = clips.iter().flat_map(|clip| &clip.tracks);
    let max_pose_size = rigs
        .iter()
        .map(GltfRig::pose_size)
        .chain(tracks.map(|track| track.width))
        .max()
        .unwrap_or(0);
    let max_poses = (rigs.len() + key_count).min(MAX_POSES);
    accessors
        .pose_values
        .add(max_poses as u64 * max_pose_size as u64)?;

    let mut poses: Vec<Pose> = rigs.iter().map(|rig| rig.pose(&[], 0.0)).collect();
    // Short clips go first, so that the longer ones get the samples that the short ones do not use.
    clips.sort_by_key(|clip| clip.times.len());
    for (clips_done, clip) in clips.iter().enumerate() {
        let quota = (MAX_POSES - poses.len()) / (clips.len() - clips_done);
        for time in clip.sample_times(quota) {
            let pose = clip.rig.pose(&clip.tracks, time);
            if !poses.contains(&pose) {
                poses.push(pose);
            }
        }
    }
    debug_assert!(poses.len() <= MAX_POSES);
    poses.retain(|pose| {
        pose.joints.iter().all(Affine3A::is_finite)
            && pose.morph_weights.iter().all(|weight| weight.is_finite())
    });
    Ok(poses)
}

/// The nodes that use the mesh, without those that always deform it exactly as an earlier one does.
fn rig_nodes(root: &Root, mesh: usize, skinned: bool, morphed: bool) -> Vec<usize> {
    let channels = root.animations.iter().flat_map(|clip| &clip.channels);
    let with_animated_weights: FxHashSet<usize> = channels
        .filter(|channel| morphed && channel.target.path == Valid(Property::MorphTargetWeights))
        .map(|channel| channel.target.node.value())
        .collect();
    let mut seen = FxHashSet::default();
    let mut rig_nodes = Vec::new();
    for (index, node) in root.nodes.iter().enumerate() {
        if node.mesh.is_some_and(|used| used.value() == mesh) {
            let skin = node.skin.filter(|_| skinned).map(|skin| skin.value());
            let weights: Vec<u32> = node
                .weights
                .iter()
                .flatten()
                .map(|weight| weight.to_bits())
                .collect();
            if seen.insert((skin, weights, with_animated_weights.get(&index))) {
                rig_nodes.push(index);
            }
        }
    }
    evenly_spaced(&rig_nodes, MAX_RIGS).collect()
}

/// At most `count` items, evenly spaced, with both ends if there is room for them.
fn evenly_spaced<T: Copy>(items: &[T], count: usize) -> impl Iterator<Item = T> {
    let count = count.min(items.len());
    (0..count).map(move |index| match count {
        1 => items[items.len() / 2],
        _ => items[index * (items.len() - 1) / (count - 1)],
    })
}

/// The skeleton and morph weights that deform the mesh on one node.
struct GltfRig<'a> {
    nodes: &'a [Node],
    /// The node, if the mesh has morph targets.
    morphed_node: Option<usize>,
    rest_weights: Vec<f32>,
    /// The joints and their ancestors, parents first, each with its parent's index in this list.
    bones: Vec<(usize, Option<usize>)>,
    bone_of_node: FxHashMap<usize, usize>,
    /// Each joint's bone and inverse bind matrix.
    joints: Vec<(usize, Affine3A)>,
}

impl<'a> GltfRig<'a> {
    fn new(
        accessors: &AccessorReader<'a>,
        hierarchy: &NodeHierarchy,
        node_index: usize,
        skinned: bool,
        morphed: bool,
    ) -> Result<Self, GltfError> {
        let root = accessors.root;
        let node = &root.nodes[node_index];
        let mesh_weights = node.mesh.and_then(|mesh| root.get(mesh)?.weights.as_ref());
        let mut rig = Self {
            nodes: &root.nodes,
            morphed_node: morphed.then_some(node_index),
            rest_weights: node
                .weights
                .as_ref()
                .or(mesh_weights)
                .cloned()
                .unwrap_or_default(),
            bones: Vec::new(),
            bone_of_node: FxHashMap::default(),
            joints: Vec::new(),
        };
        let Some(skin) = node.skin.filter(|_| skinned) else {
            return Ok(rig);
        };
        let skin = lookup(&root.skins, skin.value(), "skin")?;
        let mut is_bone = vec![false; root.nodes.len()];
        for joint in &skin.joints {
            lookup(&root.nodes, joint.value(), "node")?;
            let mut next = Some(joint.value());
            while let Some(node) = next.filter(|&node| !is_bone[node]) {
                is_bone[node] = true;
                next = hierarchy.parents[node];
            }
        }
        for &node in hierarchy.order.iter().filter(|&&node| is_bone[node]) {
            let parent = hierarchy.parents[node].map(|parent| rig.bone_of_node[&parent]);
            rig.bone_of_node.insert(node, rig.bones.len());
            rig.bones.push((node, parent));
        }
        let mut inverse_binds = vec![Affine3A::IDENTITY; skin.joints.len()];
        if let Some(accessor) = skin.inverse_bind_matrices {
            inverse_binds = accessors
                .floats(accessor, 16)?
                .chunks(16)
                .map(affine)
                .collect();
            if inverse_binds.len() < skin.joints.len() {
                return Err(GltfError::AccessorMismatch(accessor.value()));
            }
        }
        let bones = skin
            .joints
            .iter()
            .map(|joint| rig.bone_of_node[&joint.value()]);
        rig.joints = bones.zip(inverse_binds).collect();
        Ok(rig)
    }

    /// An upper bound on the floats that one pose takes.
    fn pose_size(&self) -> usize {
        16 * self.bones.len().max(self.joints.len()) + self.rest_weights.len()
    }

    fn is_moved_by(&self, channel: &Channel) -> bool {
        let node = channel.target.node.value();
        match channel.target.path {
            Valid(Property::MorphTargetWeights) => self.morphed_node == Some(node),
            Valid(_) => self.bone_of_node.contains_key(&node),
            _ => false,
        }
    }

    /// Evaluates the joint matrices and morph weights at `time`. All `tracks` must target this rig.
    fn pose(&self, tracks: &[AnimationTrack], time: f32) -> Pose {
        let mut weights = self.rest_weights.clone();
        let mut moved: FxHashMap<usize, NodeTransform> = FxHashMap::default();
        for track in tracks {
            let value = track.sample(time);
            let local = moved.entry(track.node);
            let rest = || NodeTransform::from_node(&self.nodes[track.node]);
            match track.property {
                Property::Translation => {
                    local.or_insert_with(rest).translation = Vec3::from_slice(&value)
                }
                Property::Rotation => {
                    local.or_insert_with(rest).rotation = unit_rotation(Vec4::from_slice(&value))
                }
                Property::Scale => local.or_insert_with(rest).scale = Vec3::from_slice(&value),
                Property::MorphTargetWeights => weights = value,
            }
        }
        let mut world: Vec<Affine3A> = Vec::with_capacity(self.bones.len());
        for &(node, parent) in &self.bones {
            let local = moved
                .get(&node)
                .map_or_else(|| rest_matrix(&self.nodes[node]), NodeTransform::matrix);
            world.push(parent.map_or(local, |parent| world[parent] * local));
        }
        let joints = self
            .joints
            .iter()
            .map(|&(bone, inverse_bind)| world[bone] * inverse_bind);
        Pose::new(joints.collect(), weights)
    }
}

/// The tracks of an animation clip that move one rig.
struct RigClip<'a> {
    rig: &'a GltfRig<'a>,
    tracks: Vec<AnimationTrack>,
    /// The times of all keys, in order, each once.
    times: Vec<f32>,
}

impl<'a> RigClip<'a> {
    fn read(
        accessors: &AccessorReader,
        rig: &'a GltfRig<'a>,
        clip: &Animation,
    ) -> Result<Self, GltfError> {
        let mut tracks = Vec::new();
        for channel in clip
            .channels
            .iter()
            .filter(|channel| rig.is_moved_by(channel))
        {
            tracks.extend(AnimationTrack::read(accessors, clip, channel)?);
        }
        let times = sorted_unique(tracks.iter().flat_map(|track| track.times.iter().copied()));
        Ok(Self { rig, tracks, times })
    }

    /// At most `count` key times. Even spacing could miss a morph target's only peak, so the peaks
    /// have priority.
    fn sample_times(&self, count: usize) -> Vec<f32> {
        if self.times.len() <= count {
            return self.times.clone();
        }
        let weights = self
            .tracks
            .iter()
            .filter(|track| track.property == Property::MorphTargetWeights);
        let peaks = sorted_unique(weights.flat_map(AnimationTrack::peak_times));
        let rest = count.saturating_sub(peaks.len());
        sorted_unique(evenly_spaced(&peaks, count).chain(evenly_spaced(&self.times, rest)))
    }
}

fn sorted_unique(times: impl Iterator<Item = f32>) -> Vec<f32> {
    let mut times: Vec<f32> = times.collect();
    times.sort_by(f32::total_cmp);
    times.dedup();
    times
}
