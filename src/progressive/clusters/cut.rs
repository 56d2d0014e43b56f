//! A cut through a cluster hierarchy, and how it follows a target without cracks or pops.
//!
//! A group is *open* until it has finished its blend. A cluster is drawn while its group is open and its
//! maker is not. One invariant keeps the surface closed: the consumers of an open group are open, at a blend of 0.

use super::{ClusterGroupId, ClusterHierarchy, ClusterId};
use crate::progressive::BLEND_RAMP;

/// A group's clusters are wanted from this many blends' widths before it needs them.
const PREFETCH_BLENDS: f32 = 1.0;
/// A cut has jumped if a group that was within its error now has this many times too much.
const JUMP_FACTOR: f32 = 2.0;

/// How far each group should have blended.
#[derive(Clone, Default)]
pub(crate) struct CutTarget {
    /// By group: the tolerance at which its blend starts.
    thresholds: Vec<f32>,
    /// In pixels, or in any unit that the thresholds share.
    pub tolerance: f32,
}

impl CutTarget {
    /// `least_tolerance` gives the least at which a group's own error is allowed: 0 makes it finish, and
    /// infinity keeps it from starting. A group also waits for its makers, so none needs bounds that hold theirs.
    pub fn new(
        hierarchy: &ClusterHierarchy,
        tolerance: f32,
        least_tolerance: impl Fn(ClusterGroupId) -> f32,
    ) -> Self {
        let mut thresholds: Vec<f32> = Vec::with_capacity(hierarchy.groups.len());
        for group in hierarchy.group_ids() {
            let own = least_tolerance(group);
            let own = if own.is_nan() { f32::INFINITY } else { own };
            let makers = hierarchy.makers(group).iter();
            thresholds.push(makers.fold(own, |all, &it| all.max(BLEND_RAMP * thresholds[it])));
        }
        Self {
            thresholds,
            tolerance,
        }
    }

    /// The tolerance from which on a group has finished.
    pub fn end_of(&self, group: ClusterGroupId) -> f32 {
        BLEND_RAMP * self.thresholds[group]
    }

    /// Raises the tolerance until the cut has at most this many triangles, or only the root is left.
    pub fn limit_triangles(&mut self, hierarchy: &ClusterHierarchy, max_triangles: usize) {
        let mut open = Vec::from_iter(hierarchy.group_ids());
        open.retain(|&group| self.end_of(group) > self.tolerance);
        open.sort_unstable_by(|&a, &b| self.end_of(b).total_cmp(&self.end_of(a)).then(b.cmp(&a)));
        let mut triangles = 0;
        for group in open {
            triangles += hierarchy.triangles_shed(group, &(0..usize::MAX));
            if triangles > max_triangles && group != hierarchy.root() {
                // What an override keeps open has no end, and stays.
                self.tolerance = self.end_of(group).min(f32::MAX);
                return;
            }
        }
    }

    fn is_far_below(&self, group: ClusterGroupId) -> bool {
        JUMP_FACTOR * self.tolerance < self.thresholds[group]
    }

    /// The group's blend, continued below 0 and above 1.
    fn progress(&self, group: ClusterGroupId) -> f32 {
        match self.thresholds[group] {
            0.0 => f32::INFINITY,
            threshold => (self.tolerance / threshold - 1.0) / (BLEND_RAMP - 1.0),
        }
    }
}

#[derive(Clone, Copy)]
struct GroupState {
    is_open: bool,
    /// 1 unless it is open.
    blend: f32,
    /// What its target was at the last step, from 0 to 1.
    goal: f32,
}

/// What one [step](ClusterCut::step) has done.
#[derive(Clone, Copy, Default)]
pub(crate) struct CutStep {
    pub has_changed: bool,
    /// The target has leapt to far more detail than is resident, as at a cut of the camera.
    pub has_jumped: bool,
}

/// The clusters that one instance draws, and their blends.
#[derive(Clone)]
pub(crate) struct ClusterCut {
    groups: Vec<GroupState>,
    /// Without it a group switches at once, and the width of its blend is its hysteresis.
    geomorphs: bool,
    /// While it is false no group opens, so the cut gains no triangles.
    pub may_open: bool,
}

impl ClusterCut {
    /// The root at the end of its blend, which looks the same as the ordinary level after it.
    pub fn coarsest(hierarchy: &ClusterHierarchy, geomorphs: bool) -> Self {
        let state = |group| GroupState {
            is_open: group == hierarchy.root(),
            blend: 1.0,
            goal: 1.0,
        };
        Self {
            groups: hierarchy.group_ids().map(state).collect(),
            geomorphs,
            may_open: true,
        }
    }

    /// Where a cut would come to rest.
    pub fn at(hierarchy: &ClusterHierarchy, geomorphs: bool, target: &CutTarget) -> Self {
        let mut cut = Self::coarsest(hierarchy, geomorphs);
        cut.step(hierarchy, target, 1.0, |_| true);
        cut
    }

    pub fn is_coarsest(&self, hierarchy: &ClusterHierarchy) -> bool {
        self.blend(hierarchy.root()) == 1.0
    }

    /// Whether it has far more error anywhere than `target` allows.
    pub fn is_far_from(&self, hierarchy: &ClusterHierarchy, target: &CutTarget) -> bool {
        let mut groups = hierarchy.group_ids();
        groups.any(|group| self.groups[group].blend == 1.0 && target.is_far_below(group))
    }

    /// The groups that `target` has finished, and that are still open.
    pub fn overdue(
        &self,
        hierarchy: &ClusterHierarchy,
        target: &CutTarget,
    ) -> impl Iterator<Item = ClusterGroupId> {
        hierarchy.group_ids().filter(|&group| {
            self.groups[group].is_open && group != hierarchy.root() && target.progress(group) >= 1.0
        })
    }

    /// The clusters that would replace those of its finest groups.
    pub fn next_coarser(&self, hierarchy: &ClusterHierarchy) -> impl Iterator<Item = ClusterId> {
        let is_open = |&it: &ClusterGroupId| self.groups[it].is_open;
        let open = hierarchy.group_ids().filter(is_open);
        open.filter(move |&it| !hierarchy.makers(it).iter().any(is_open))
            .flat_map(|it| hierarchy.outputs(it).iter().copied())
    }

    /// From 0 to 1.
    pub fn blend(&self, group: ClusterGroupId) -> f32 {
        self.groups[group].blend
    }

    /// Moves toward `target`, as far as the clusters that are resident allow. A blend follows its target
    /// exactly, unless it has had to wait. It then catches up by `max_change` in each step.
    pub fn step(
        &mut self,
        hierarchy: &ClusterHierarchy,
        target: &CutTarget,
        max_change: f32,
        is_resident: impl Fn(ClusterId) -> bool,
    ) -> CutStep {
        let mut step = CutStep::default();
        let geomorphs = self.geomorphs;
        // The blend that a group should have, and how far it may move toward that.
        let goal_of =
            |group: ClusterGroupId, state: GroupState| match target.progress(group).clamp(0.0, 1.0)
            {
                goal if geomorphs => (goal, max_change.max((goal - state.goal).abs())),
                goal if goal == 0.0 || goal == 1.0 => (goal, 1.0),
                _ => (state.goal, 1.0),
            };
        for group in hierarchy.group_ids().rev() {
            let mut state = self.groups[group];
            let (goal, change) = goal_of(group, state);
            if goal >= state.blend {
                continue;
            }
            let is_at_start = |&it: &ClusterGroupId| self.groups[it].blend == 0.0;
            state.is_open = state.is_open
                || (self.may_open
                    && hierarchy.consumers(group).iter().all(is_at_start)
                    && hierarchy.inputs(group).all(&is_resident));
            if state.is_open {
                state.blend = goal.max(state.blend - change);
                step.has_changed = true;
            } else {
                step.has_jumped |= state.goal == 1.0 && target.is_far_below(group);
            }
            self.groups[group] = state;
        }
        for group in hierarchy.group_ids() {
            let mut state = self.groups[group];
            let (goal, change) = goal_of(group, state);
            let is_open = |&it: &ClusterGroupId| self.groups[it].is_open;
            if state.is_open && goal >= state.blend && !hierarchy.makers(group).iter().any(is_open)
            {
                let is_made = || hierarchy.outputs(group).iter().all(|&it| is_resident(it));
                let blend = goal.min(state.blend + change);
                state.is_open = blend < 1.0 || group == hierarchy.root() || !is_made();
                step.has_changed |= blend != state.blend || !state.is_open;
                state.blend = blend;
            }
            self.groups[group] = GroupState { goal, ..state };
        }
        step
    }

    /// Each cluster that is drawn. It has its group's [`blend`](Self::blend).
    pub fn drawn(&self, hierarchy: &ClusterHierarchy) -> impl Iterator<Item = ClusterId> {
        let open = hierarchy.group_ids().filter(|&it| self.groups[it].is_open);
        open.flat_map(|it| hierarchy.inputs(it)).filter(|&it| {
            let maker = hierarchy.cluster(it).maker;
            maker.is_none_or(|maker| !self.groups[maker].is_open)
        })
    }

    /// The clusters that it draws, or will on its way to `target`, or after a small change of that. Some come twice.
    pub fn wanted(&self, hierarchy: &ClusterHierarchy, target: &CutTarget) -> Vec<ClusterId> {
        let mut wanted = Vec::from_iter(self.drawn(hierarchy));
        for group in hierarchy.group_ids() {
            let progress = target.progress(group);
            if !self.groups[group].is_open && progress < 1.0 + PREFETCH_BLENDS {
                wanted.extend(hierarchy.inputs(group));
            } else if self.groups[group].is_open && progress > 1.0 - PREFETCH_BLENDS {
                wanted.extend(hierarchy.outputs(group));
            }
        }
        wanted
    }
}
