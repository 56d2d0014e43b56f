//! Samples the poses that a file's own clips give a mesh.

use super::{
    GltfError,
    accessor::Accessors,
    error::lookup,
    nodes::{Hierarchy, Local, affine, rest_matrix, unit_rotation},
    track::Track,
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
const MOST_POSES: usize = 128;
/// Of the nodes that use one mesh with skins or weights of their own, this many are sampled.
const MOST_RIGS: usize = 16;

/// The rest pose and key frames of every clip that moves the mesh. Empty if none does.
pub(super) fn sample(
    accessors: &Accessors,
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
    let hierarchy = Hierarchy::new(root)?;
    let rigs = users(root, mesh, skinned, morphed)
        .into_iter()
        .map(|node| Rig::new(accessors, &hierarchy, node, skinned, morphed))
        .collect::<Result<Vec<_>, _>>()?;
    let mut plays = Vec::new();
    for rig in &rigs {
        let moves_rig =
            |clip: &&Animation| clip.channels.iter().any(|channel| rig.is_moved_by(channel));
        plays.extend(
            root.animations
                .iter()
                .filter(moves_rig)
                .map(|clip| (rig, clip)),
        );
    }
    if plays.is_empty() {
        return Ok(Vec::new());
    }

    let mut clips = spread(&plays, MOST_POSES - rigs.len())
        .map(|(rig, clip)| Clip::read(accessors, rig, clip))
        .collect::<Result<Vec<_>, _>>()?;
    let keys: usize = clips.iter().map(|clip| clip.times.len()).sum();
    let tracks = clips.iter().flat_map(|clip| &clip.tracks);
    let largest = rigs
        .iter()
        .map(Rig::size)
        .chain(tracks.map(|track| track.width))
        .max();
    let most_poses = (rigs.len() + keys).min(MOST_POSES);
    (accessors.pose_values).add(most_poses as u64 * largest.unwrap_or(0) as u64)?;

    let mut poses: Vec<Pose> = rigs.iter().map(|rig| rig.pose(&[], 0.0)).collect();
    // Short clips go first, and leave what they do not need of their share to the longer ones.
    clips.sort_by_key(|clip| clip.times.len());
    for (done, clip) in clips.iter().enumerate() {
        let share = (MOST_POSES - poses.len()) / (clips.len() - done);
        for time in clip.sample_times(share) {
            let pose = clip.rig.pose(&clip.tracks, time);
            if !poses.contains(&pose) {
                poses.push(pose);
            }
        }
    }
    poses.retain(|pose| {
        pose.joints.iter().all(Affine3A::is_finite)
            && pose.morph_weights.iter().all(|weight| weight.is_finite())
    });
    Ok(poses)
}

/// The nodes that show the mesh, leaving out those that must deform it as an earlier one does.
fn users(root: &Root, mesh: usize, skinned: bool, morphed: bool) -> Vec<usize> {
    let channels = root.animations.iter().flat_map(|clip| &clip.channels);
    let with_animated_weights: FxHashSet<usize> = channels
        .filter(|channel| morphed && channel.target.path == Valid(Property::MorphTargetWeights))
        .map(|channel| channel.target.node.value())
        .collect();
    let mut seen = FxHashSet::default();
    let mut users = Vec::new();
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
                users.push(index);
            }
        }
    }
    spread(&users, MOST_RIGS).collect()
}

/// At most `count` items, evenly spaced, with both ends if there is room for them.
fn spread<T: Copy>(items: &[T], count: usize) -> impl Iterator<Item = T> {
    let count = count.min(items.len());
    (0..count).map(move |place| match count {
        1 => items[items.len() / 2],
        _ => items[place * (items.len() - 1) / (count - 1)],
    })
}

/// What deforms the mesh on one node.
struct Rig<'a> {
    nodes: &'a [Node],
    /// The node, if the mesh has morph targets.
    morphed_node: Option<usize>,
    rest_weights: Vec<f32>,
    /// The joints and their ancestors, parents first, each with its parent's place in this list.
    bones: Vec<(usize, Option<usize>)>,
    bone_of_node: FxHashMap<usize, usize>,
    /// Each joint's bone and inverse bind matrix.
    joints: Vec<(usize, Affine3A)>,
}

impl<'a> Rig<'a> {
    fn new(
        accessors: &Accessors<'a>,
        hierarchy: &Hierarchy,
        user: usize,
        skinned: bool,
        morphed: bool,
    ) -> Result<Self, GltfError> {
        let root = accessors.root;
        let node = &root.nodes[user];
        let mesh_weights = node.mesh.and_then(|mesh| root.get(mesh)?.weights.as_ref());
        let mut rig = Self {
            nodes: &root.nodes,
            morphed_node: morphed.then_some(user),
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

    /// The numbers that one pose takes.
    fn size(&self) -> usize {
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

    /// Every one of `tracks` moves this rig.
    fn pose(&self, tracks: &[Track], time: f32) -> Pose {
        let mut weights = self.rest_weights.clone();
        let mut moved: FxHashMap<usize, Local> = FxHashMap::default();
        for track in tracks {
            let value = track.at(time);
            let local = moved.entry(track.node);
            let rest = || Local::of(&self.nodes[track.node]);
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
                .map_or_else(|| rest_matrix(&self.nodes[node]), Local::matrix);
            world.push(parent.map_or(local, |parent| world[parent] * local));
        }
        let joints = self
            .joints
            .iter()
            .map(|&(bone, inverse_bind)| world[bone] * inverse_bind);
        Pose::new(joints.collect(), weights)
    }
}

/// As much of a clip as moves one rig.
struct Clip<'a> {
    rig: &'a Rig<'a>,
    tracks: Vec<Track>,
    /// The times of all keys, in order, each once.
    times: Vec<f32>,
}

impl<'a> Clip<'a> {
    fn read(accessors: &Accessors, rig: &'a Rig<'a>, clip: &Animation) -> Result<Self, GltfError> {
        let mut tracks = Vec::new();
        for channel in clip
            .channels
            .iter()
            .filter(|channel| rig.is_moved_by(channel))
        {
            tracks.extend(Track::read(accessors, clip, channel)?);
        }
        let times = in_order(tracks.iter().flat_map(|track| track.times.iter().copied()));
        Ok(Self { rig, tracks, times })
    }

    /// At most `count` key times. Even spacing could step over a morph target's only peak, so
    /// those come first.
    fn sample_times(&self, count: usize) -> Vec<f32> {
        if self.times.len() <= count {
            return self.times.clone();
        }
        let weights = self
            .tracks
            .iter()
            .filter(|track| track.property == Property::MorphTargetWeights);
        let peaks = in_order(weights.flat_map(Track::peak_times));
        let rest = count.saturating_sub(peaks.len());
        in_order(spread(&peaks, count).chain(spread(&self.times, rest)))
    }
}

fn in_order(times: impl Iterator<Item = f32>) -> Vec<f32> {
    let mut times: Vec<f32> = times.collect();
    times.sort_by(f32::total_cmp);
    times.dedup();
    times
}
