//! Reads the geometry of single groups, from memory or from their file.

use super::geometry::decode_group;
use crate::{
    geometry::Bounds,
    mesh::{Part, PartLayout, SourceMesh},
    pmesh::{
        DecodeError,
        container::{Block, CLUSTERS_BLOCK},
    },
    progressive::{
        BakedMesh, ClusterCut, ClusterGroupId, ClusterHierarchy, CutTarget, GeomorphPart,
        SharedBytes,
    },
};
use std::{fmt, io, ops::Range, pin::Pin, sync::Arc};

/// A file of which any bytes can be read.
pub(crate) trait ReadRange: Send + Sync {
    fn read(
        &self,
        range: Range<u64>,
    ) -> Pin<Box<dyn Future<Output = io::Result<SharedBytes>> + Send + '_>>;
}

impl ReadRange for SharedBytes {
    fn read(
        &self,
        range: Range<u64>,
    ) -> Pin<Box<dyn Future<Output = io::Result<SharedBytes>> + Send + '_>> {
        let bytes = self.slice(range).ok_or(io::ErrorKind::UnexpectedEof.into());
        Box::pin(std::future::ready(bytes))
    }
}

/// Why a group's geometry cannot be had.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ClusterReadError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Decode(#[from] DecodeError),
}

/// A hierarchy, and the way to its geometry.
#[derive(Clone)]
pub(crate) struct ClusterStore {
    pub hierarchy: Arc<ClusterHierarchy>,
    pub(in crate::pmesh) layouts: Arc<[PartLayout]>,
    pub(in crate::pmesh) file: Arc<dyn ReadRange>,
    /// Where in it the first group's block starts.
    pub(in crate::pmesh) offset: u64,
}

impl fmt::Debug for ClusterStore {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} groups", self.hierarchy.groups.len())
    }
}

impl ClusterStore {
    /// `None` if the mesh has no hierarchy.
    pub fn in_memory(baked: &BakedMesh) -> Option<Self> {
        let clusters = baked.clusters.as_ref()?;
        Some(Self {
            hierarchy: clusters.hierarchy.clone(),
            layouts: baked.finest.layouts.clone().into(),
            file: Arc::new(clusters.blocks.clone()),
            offset: 0,
        })
    }

    /// For each of the group's clusters, each of the parts that it lists.
    pub async fn read(
        &self,
        group: ClusterGroupId,
    ) -> Result<Vec<Vec<GeomorphPart>>, ClusterReadError> {
        let group = &self.hierarchy.groups[group];
        let offset = self.offset + group.block.start;
        let framed = self
            .file
            .read(offset..self.offset + group.block.end)
            .await?;
        let block = Block::from_framed(&framed).filter(|it| it.kind == CLUSTERS_BLOCK);
        let block = block.ok_or(DecodeError::Damaged { offset })?;
        block.check_memory().map_err(DecodeError::from)?;
        Ok(decode_group(&block, group, &self.layouts).map_err(DecodeError::from)?)
    }

    /// The clusters that touch `region`, each within `error` of the source.
    pub async fn extract(
        &self,
        region: Bounds,
        error: f32,
    ) -> Result<SourceMesh, ClusterReadError> {
        let hierarchy = &*self.hierarchy;
        let target = CutTarget::new(hierarchy, 1.0, |group| {
            let may_finish = hierarchy.groups[group].errors.surface <= error
                || !hierarchy.bounds(group).intersects(&region);
            if may_finish { 0.0 } else { f32::INFINITY }
        });
        let mut ids = Vec::from_iter(ClusterCut::at(hierarchy, false, &target).drawn(hierarchy));
        ids.retain(|&id| hierarchy.cluster(id).bounds.intersects(&region));
        let mut parts: Vec<Option<Part>> = vec![None; self.layouts.len()];
        for ids in ids.chunk_by(|a, b| a.group == b.group) {
            let mut clusters = self.read(ids[0].group).await?;
            for &id in ids {
                let own = std::mem::take(&mut clusters[id.index as usize]);
                for (&(part, _), own) in hierarchy.cluster(id).parts.iter().zip(own) {
                    match &mut parts[part] {
                        Some(all) => all.append(&own.fine),
                        none => *none = Some(own.fine),
                    }
                }
            }
        }
        Ok(SourceMesh::new(parts.into_iter().flatten().collect()))
    }
}
