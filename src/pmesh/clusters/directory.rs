//! The directory block: the groups and clusters of every hierarchy in a file, and where their geometry is.

use crate::{
    geometry::Bounds,
    mesh::PartId,
    pmesh::{
        Flaw,
        bytes::{ByteReader, ByteWriter},
        container::{Block, CLUSTERS_BLOCK, DIRECTORY_BLOCK},
    },
    progressive::{
        BakedMesh, Cluster, ClusterGroupId, ClusterHierarchy, ClusteredMesh, Group, GroupErrors,
        SharedBytes,
    },
};
use glam::Vec3;
use std::sync::Arc;

/// A hierarchy whose blocks are in a file.
#[derive(Clone)]
pub(in crate::pmesh) struct StoredHierarchy {
    pub mesh: usize,
    pub hierarchy: Arc<ClusterHierarchy>,
    /// Where the first of them starts.
    pub offset: u64,
}

impl StoredHierarchy {
    /// With its blocks from the whole `file`. Their content is checked only when it is read.
    pub fn with_blocks(&self, file: &SharedBytes) -> Result<ClusteredMesh, Flaw> {
        let hierarchy = self.hierarchy.clone();
        let length = hierarchy.groups[hierarchy.root()].block.end;
        let blocks = file.slice(self.offset..self.offset.saturating_add(length));
        let blocks = blocks.ok_or(Flaw::Count)?;
        for group in &hierarchy.groups {
            let framed = blocks.slice(group.block.clone()).ok_or(Flaw::Count)?;
            let block = Block::from_framed(&framed).ok_or(Flaw::Structure)?;
            Flaw::Structure.unless(block.kind == CLUSTERS_BLOCK)?;
        }
        Ok(ClusteredMesh { hierarchy, blocks })
    }
}

/// The meshes' blocks follow each other from `offset` on. The block's length does not depend on that.
pub(in crate::pmesh) fn write_directory(meshes: &[BakedMesh], offset: u64) -> Block<'static> {
    let mut out = ByteWriter::default();
    for (index, mesh) in meshes.iter().enumerate() {
        let Some(clusters) = &mesh.clusters else {
            continue;
        };
        out.varint(index);
        out.varint(clusters.hierarchy.groups.len());
        for (id, group) in clusters.hierarchy.groups.iter().enumerate() {
            out.varint(group.level);
            out.varint((group.block.end - group.block.start) as usize);
            let GroupErrors { surface, selection } = group.errors;
            out.floats(&[surface, selection, group.longest_new_edge]);
            out.varint(group.clusters.len());
            for cluster in &group.clusters {
                out.varint(cluster.maker.map_or(0, |maker| id - maker.index()));
                out.floats(&cluster.bounds.min.to_array());
                out.floats(&cluster.bounds.max.to_array());
                out.varint(cluster.parts.len());
                for &(part, triangles) in &cluster.parts {
                    out.varint(part.index());
                    out.varint(triangles as usize);
                }
            }
        }
    }
    Block::pack(DIRECTORY_BLOCK, &[offset.to_le_bytes().to_vec(), out.0])
}

/// `counts_of` gives the number of levels and of parts of a mesh, if the file has it.
pub(in crate::pmesh) fn read_directory(
    block: &Block,
    counts_of: impl Fn(usize) -> Option<[usize; 2]>,
) -> Result<Vec<StoredHierarchy>, Flaw> {
    let sections = block.unpack(2)?;
    let mut offset = u64::from_le_bytes(ByteReader(&sections[0]).array()?);
    let (mut input, mut all) = (ByteReader(&sections[1]), Vec::<StoredHierarchy>::new());
    while !input.is_empty() {
        let mesh = input.varint()?;
        Flaw::Structure.unless(all.last().is_none_or(|last| last.mesh < mesh))?;
        let counts = counts_of(mesh).ok_or(Flaw::Index)?;
        let mut groups = Vec::new();
        for _ in 0..input.varint()? {
            groups.push(read_group(&mut input, &groups, counts)?);
        }
        let [finer @ .., root] = &groups[..] else {
            return Err(Flaw::Count);
        };
        Flaw::Levels.unless(finer.iter().all(|group| group.level < root.level))?;
        let end = offset.checked_add(root.block.end).ok_or(Flaw::Count)?;
        all.push(StoredHierarchy {
            mesh,
            hierarchy: Arc::new(ClusterHierarchy::new(groups)),
            offset: std::mem::replace(&mut offset, end),
        });
    }
    Ok(all)
}

fn read_group(
    input: &mut ByteReader,
    earlier: &[Group],
    [levels, parts]: [usize; 2],
) -> Result<Group, Flaw> {
    let level = input.varint()?;
    Flaw::Levels.unless(level < levels && earlier.last().is_none_or(|it| it.level <= level))?;
    let start = earlier.last().map_or(0, |it| it.block.end);
    let block = start..start + input.varint()? as u64;
    let lengths @ [surface, selection, longest_new_edge] = input.finite_floats()?;
    Flaw::Number.unless(lengths.iter().all(|&length| length >= 0.0))?;
    let mut clusters = Vec::<Cluster>::new();
    for _ in 0..input.varint()? {
        let maker = match input.varint()? {
            0 => None,
            back => Some(earlier.len().checked_sub(back).ok_or(Flaw::Index)?),
        };
        Flaw::Levels.unless(maker.is_none_or(|maker| earlier[maker].level < level))?;
        let mut cluster = Cluster {
            maker: maker.map(ClusterGroupId::new),
            bounds: Bounds {
                min: Vec3::from_array(input.finite_floats()?),
                max: Vec3::from_array(input.finite_floats()?),
            },
            parts: Default::default(),
        };
        Flaw::Number.unless(cluster.bounds.min.cmple(cluster.bounds.max).all())?;
        Flaw::Structure.unless(clusters.last().is_none_or(|it| it.maker < cluster.maker))?;
        for _ in 0..input.varint()? {
            let (part, triangles) = (input.varint()?, input.varint()?);
            let is_in_order = cluster.parts.last().is_none_or(|it| it.0.index() < part);
            Flaw::Index.unless(part < parts && is_in_order)?;
            Flaw::Count.unless(triangles > 0)?;
            cluster.parts.push((PartId::new(part), triangles as u32));
        }
        clusters.push(cluster);
    }
    Flaw::Count.unless(!clusters.is_empty())?;
    Ok(Group {
        level,
        errors: GroupErrors { surface, selection },
        longest_new_edge,
        clusters,
        block,
    })
}
