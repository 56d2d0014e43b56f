//! Bounds one round of a cluster hierarchy, with a threshold for each of its groups.
//!
//! A group answers for its own triangles, and for each source triangle that has a corner nearest to them.
//! So one that lies across a border is proven for the groups on both sides.

use super::{
    frame::ProofFrame,
    levels::MAX_HASTY_FRACTION,
    prover::Prover,
    proxies::{Proxy, SourceProxies},
    replay::Blend,
    surface::{IndexedSurface, TargetSurface},
    thresholds::{BLEND_SLOT, DistanceThresholds},
};
use crate::{
    bake::progress::Progress,
    geometry::{Corners, NONE, centroid},
};
use glam::Vec3A;
use rayon::prelude::*;
use rustc_hash::FxHashSet;
use std::{cell::RefCell, sync::Arc};

/// A search of the source around one triangle gives up at this many times the source triangles for each of its kind.
const MAX_VISITS: usize = 512;
/// This many points share the hint of a search.
const POINTS_PER_TASK: usize = 1024;

pub(super) struct GroupProver<'a> {
    pub frame: &'a ProofFrame,
    pub proxies: &'a SourceProxies,
    pub blend: &'a Blend,
    /// The level that the blend ends at.
    pub coarser: &'a IndexedSurface,
    pub progress: &'a Progress,
}

impl GroupProver<'_> {
    /// The bound of each group. `None` if it is cancelled, or the triangles are too tangled to tell groups apart.
    ///
    /// `indices` has the group of each triangle of the source. The other two are by group: the bound on
    /// its triangles at the start, and an error that it has anyway.
    pub fn bound(
        &self,
        indices: &[u32],
        finer_bounds: &[f32],
        other_errors: &[f32],
    ) -> Option<Vec<f32>> {
        let Self { frame, proxies, .. } = *self;
        let (interval, allowance) = (&self.blend.interval, frame.allowance(proxies));
        // A triangle that is in no group has no area, and counts toward the first.
        let group_of = |&id| Some(indices[id]).filter(|&it| it != NONE).unwrap_or(0);
        let groups: Vec<u32> = self.blend.triangle_ids.iter().map(group_of).collect();
        let lists = |groups: &mut dyn Iterator<Item = [u32; 3]>| {
            let mut lists = vec![Vec::new(); finer_bounds.len()];
            for (own, item) in groups.zip(0..) {
                for (index, &group) in own.iter().enumerate() {
                    if !own[..index].contains(&group) {
                        lists[group as usize].push(item);
                    }
                }
            }
            lists
        };
        let own = lists(&mut groups.iter().map(|&group| [group; 3]));
        let new_prover = || Prover::new(frame.thresholds(proxies, 0.0));
        let prove_own =
            |prover: &mut Prover, ((own, &finer_bound), other): ((&Vec<u32>, &f32), &f32)| {
                let mut thresholds = frame.thresholds(proxies, finer_bound);
                thresholds.max_hasty = MAX_HASTY_FRACTION * frame.diagonal;
                thresholds.max_loose = other - allowance - frame.blend_rounding;
                let finer_distance = finer_bound + proxies.source.bound;
                thresholds.run_in_turn(own, prover, self.progress, |prover, triangle| {
                    prover.prove_blend_triangle(interval, triangle, proxies, finer_distance);
                })?;
                Some(thresholds)
            };
        let inputs = own.par_iter().zip(finer_bounds).zip(other_errors);
        let thresholds = inputs.map_init(new_prover, prove_own);
        let mut thresholds: Vec<_> = thresholds.collect::<Option<_>>()?;

        let mut so_far: Vec<f32> = thresholds.iter().map(|it| it.get(BLEND_SLOT)).collect();
        so_far.sort_unstable_by(f32::total_cmp);
        let proxy = proxies.preferred(so_far[so_far.len() / 2]).map(|it| it.1);
        let subject = proxy.map_or(&proxies.source.surface, |proxy| &proxy.surface);
        let nearby = if Arc::ptr_eq(subject, &interval.surface) {
            own
        } else {
            let of_vertex = self.nearest_groups(&subject.positions, &groups);
            let corners = subject.triangles.iter();
            lists(&mut corners.map(|corners| corners.map(|it| of_vertex[it as usize])))
        };
        let inputs = thresholds.par_iter_mut().zip(nearby);
        inputs.try_for_each_init(new_prover, |prover, (thresholds, nearby)| {
            self.prove_source(thresholds, prover, proxy, nearby)
        })?;

        // The blend's proof may have counted on a remnant, at any group's threshold.
        let remnants = &self.blend.remnants;
        let reach = thresholds.iter().map(|it| it.get(BLEND_SLOT));
        let reach = reach.fold(0.0, f32::max) + frame.rounding();
        let centers: Vec<_> = remnants.iter().copied().map(centroid).collect();
        let of_remnant = self.nearest_groups(&centers, &groups).into_iter();
        let inputs = (thresholds.par_iter_mut()).zip(lists(&mut of_remnant.map(|it| [it; 3])));
        inputs.try_for_each_init(new_prover, |prover, (thresholds, own)| {
            let around = own.iter().map(|&it| remnants[it as usize]);
            let near = self.source_near(around, reach, interval.surface.triangles.len())?;
            let source = &proxies.source.surface;
            thresholds.run_in_turn(&near, prover, self.progress, |prover, triangle| {
                prover.prove_static(source.corners(triangle), self.coarser, BLEND_SLOT);
            })
        })?;
        let bounds = thresholds.iter().map(|it| it.get(BLEND_SLOT) + allowance);
        Some(bounds.collect())
    }

    /// For each point, the group of the nearest triangle at the start of the blend.
    fn nearest_groups(&self, points: &[Vec3A], groups: &[u32]) -> Vec<u32> {
        let surface = &self.blend.interval.surface;
        let in_turn = |points: &[Vec3A]| {
            let mut hint = 0;
            let nearest = |&point: &Vec3A| {
                hint = surface.nearest(point, 0.0, hint, 0.0).triangle;
                groups[hint as usize]
            };
            Vec::from_iter(points.iter().map(nearest))
        };
        let tasks = points.par_chunks(POINTS_PER_TASK);
        tasks.flat_map_iter(in_turn).collect()
    }

    /// From the source to the blend. `triangles` are those of the `proxy`, or else of the source.
    fn prove_source(
        &self,
        thresholds: &mut DistanceThresholds,
        prover: &mut Prover,
        proxy: Option<&Proxy>,
        mut triangles: Vec<u32>,
    ) -> Option<()> {
        let (interval, source) = (&self.blend.interval, &self.proxies.source);
        if let Some(proxy) = proxy {
            let mut unproven = Vec::new();
            thresholds.run_in_turn(&triangles, prover, self.progress, |prover, triangle| {
                let corners = proxy.surface.corners(triangle);
                let error = self.proxies.proxy_error(proxy, triangle);
                if prover.try_blend(corners, interval, error) != 0 {
                    unproven.push(corners);
                }
            })?;
            let (reach, count) = (proxy.bound + source.bound, proxy.surface.triangles.len());
            triangles = self.source_near(unproven.into_iter(), reach, count)?;
        }
        thresholds.run_in_turn(&triangles, prover, self.progress, |prover, triangle| {
            prover.prove_source_triangle(&source.surface, triangle, interval);
        })
    }

    /// The source triangles within `distance` of any of `around`, in order. Those are from a surface of `count`
    /// triangles. `None` if a search meets too many.
    fn source_near(
        &self,
        around: impl Iterator<Item = Corners>,
        distance: f32,
        count: usize,
    ) -> Option<Vec<u32>> {
        let source = &self.proxies.source.surface;
        let max_visits = MAX_VISITS * source.triangles.len().div_ceil(count);
        let near = RefCell::new(FxHashSet::default());
        for corners in around {
            let is_known = |triangle| near.borrow().contains(&triangle);
            let visit = |triangle| _ = near.borrow_mut().insert(triangle);
            let is_complete = source.visit_near(corners, distance, max_visits, is_known, visit);
            is_complete.then_some(())?;
        }
        let mut near = Vec::from_iter(near.into_inner());
        near.sort_unstable();
        Some(near)
    }
}
