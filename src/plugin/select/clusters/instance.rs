//! One entity's cut: the clusters that it holds, and the list of those that it draws.

use crate::{
    plugin::levels::{
        BlendFrames, ChainData, ClusterForm, ClusterHandle, Transition, quantize_blend,
    },
    progressive::{ClusterCut, ClusterHierarchy, ClusterId, CutStep, CutTarget},
};
use bevy::{camera::primitives::Aabb, prelude::*};
use rustc_hash::FxHashMap;
use std::{ops::Range, sync::Arc};

/// What the render world needs to draw a cluster.
#[derive(Clone, PartialEq)]
pub struct DrawnCluster {
    pub id: ClusterId,
    pub level: usize,
    pub mesh: AssetId<Mesh>,
    /// In the entity's own space.
    pub aabb: Aabb,
    pub blend: BlendFrames,
}

/// What the game is told of a cut.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct CutSummary {
    /// The finest detail anywhere in it.
    pub level: usize,
    pub blend: u8,
    pub triangles: usize,
}

pub(super) struct ClusterInstance {
    pub form: ClusterForm,
    pub cut: ClusterCut,
    pub target: CutTarget,
    /// The count of the cameras' poses, and the pixel error, that `target` was made for.
    pub circumstances: Option<(u64, f32)>,
    pub has_started: bool,
    /// Whether it waits for the ordinary level that is to replace it.
    pub is_leaving: bool,
    /// Sorted by id. `None` until all clusters of the cut are resident, and the entity draws a level meanwhile.
    pub drawn: Option<Arc<[DrawnCluster]>>,
    summary: Option<CutSummary>,
    held: FxHashMap<ClusterId, ClusterHandle>,
    /// Whether the last frame changed nothing.
    is_still: bool,
    /// Whether it has stepped with all that it holds resident.
    is_complete: bool,
}

impl ClusterInstance {
    pub fn new(hierarchy: &ClusterHierarchy, form: ClusterForm) -> Self {
        Self {
            form,
            cut: ClusterCut::coarsest(hierarchy, form.transition == Transition::Geomorph),
            target: default(),
            circumstances: None,
            has_started: false,
            is_leaving: false,
            drawn: None,
            summary: None,
            held: default(),
            is_still: false,
            is_complete: false,
        }
    }

    pub fn is_at_rest(&self) -> bool {
        self.is_still && self.is_complete && !self.is_leaving
    }

    /// Ends the motion of its blends, where they are.
    pub fn rest(&mut self) {
        let is_moving = |it: &DrawnCluster| it.blend.current != it.blend.previous;
        if let Some(drawn) = self.drawn.as_mut().filter(|it| it.iter().any(is_moving)) {
            let mut clusters = drawn.to_vec();
            for cluster in &mut clusters {
                cluster.blend.previous = cluster.blend.current;
            }
            *drawn = clusters.into();
        }
    }

    fn is_resident(held: &FxHashMap<ClusterId, ClusterHandle>, id: ClusterId) -> bool {
        held.get(&id).is_some_and(ClusterHandle::is_resident)
    }

    /// The triangles of `parts` that it would have above its target after a step, for want of coarser clusters.
    pub fn surplus(
        &self,
        hierarchy: &ClusterHierarchy,
        parts: &Range<usize>,
        max_change: f32,
    ) -> usize {
        let mut cut = self.cut.clone();
        let is_resident = |id| Self::is_resident(&self.held, id);
        cut.step(hierarchy, &self.target, max_change, is_resident);
        let overdue = cut.overdue(hierarchy, &self.target);
        overdue.map(|it| hierarchy.triangles_shed(it, parts)).sum()
    }

    /// A cut that is not yet drawn keeps its shape, so that its clusters can all arrive.
    pub fn step(&mut self, hierarchy: &ClusterHierarchy, max_change: f32) -> CutStep {
        let held = &self.held;
        let is_resident = |id| Self::is_resident(held, id);
        let step = if self.cut.drawn(hierarchy).all(is_resident) {
            self.cut
                .step(hierarchy, &self.target, max_change, is_resident)
        } else {
            CutStep {
                has_changed: false,
                has_jumped: self.cut.is_far_from(hierarchy, &self.target),
            }
        };
        self.is_still = !step.has_changed && self.cut.may_open;
        self.is_complete = held.values().all(ClusterHandle::is_resident);
        step
    }

    pub fn restart_at_target(&mut self, hierarchy: &ClusterHierarchy) {
        let geomorphs = self.form.transition == Transition::Geomorph;
        self.cut = ClusterCut::at(hierarchy, geomorphs, &self.target);
        (self.drawn, self.summary) = (None, None);
    }

    /// Holds the clusters that it wants, and no others. Returns whether it has yet to step with them all.
    pub fn request_clusters(
        &mut self,
        hierarchy: &ClusterHierarchy,
        must_shed_at_once: bool,
        mut request: impl FnMut(ClusterId) -> ClusterHandle,
    ) -> bool {
        let mut before = std::mem::take(&mut self.held);
        let mut wanted = self.cut.wanted(hierarchy, &self.target);
        if must_shed_at_once {
            wanted.extend(self.cut.next_coarser(hierarchy));
        }
        for id in wanted {
            // One that is new to it may be resident already, and allow another step.
            let find = || {
                before.remove(&id).unwrap_or_else(|| {
                    self.is_complete = false;
                    request(id)
                })
            };
            self.held.entry(id).or_insert_with(find);
        }
        !self.is_complete
    }

    /// Lists what the cut draws of `source`, once it can be drawn. Returns its summary if that has changed.
    pub fn publish(
        &mut self,
        data: &ChainData,
        hierarchy: &ClusterHierarchy,
        source: usize,
    ) -> Option<CutSummary> {
        let parts = &data.builders[source].parts;
        let before = self.drawn.as_deref().unwrap_or_default();
        let (mut clusters, mut finest, mut triangles) = (Vec::new(), (usize::MAX, 0), 0);
        for id in self.cut.drawn(hierarchy) {
            let handle = self.held.get(&id).filter(|it| it.is_resident())?;
            let level = hierarchy.groups[id.group].level;
            let current = match self.form.transition {
                Transition::Geomorph => quantize_blend((255.0 * self.cut.blend(id.group)) as u8),
                Transition::Instant => 0,
            };
            finest = finest.min((level, current));
            let Some(mesh) = handle.mesh(source) else {
                continue;
            };
            let previous = match before.binary_search_by_key(&id, |it| it.id) {
                Ok(index) => before[index].blend.current,
                Err(_) => current,
            };
            let cluster = hierarchy.cluster(id);
            triangles += cluster.triangles(parts);
            clusters.push(DrawnCluster {
                id,
                level,
                mesh: mesh.id(),
                aabb: data.aabb_of(cluster.bounds),
                blend: BlendFrames { current, previous },
            });
        }
        if self.drawn.as_deref() != Some(&clusters) {
            self.drawn = Some(clusters.into());
            self.is_still = false;
        }
        let summary = Some(CutSummary {
            level: finest.0,
            blend: finest.1,
            triangles,
        });
        summary.filter(|_| std::mem::replace(&mut self.summary, summary) != summary)
    }
}
