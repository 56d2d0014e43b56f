//! Divides points into compact sets of equal size, by the median splits of a k-d tree.

use super::Bounds;
use glam::{Mat3A, Quat, Vec3, Vec3A};

/// A set of more points is split on several threads.
const MIN_PARALLEL_POINTS: usize = 1 << 16;

/// The indices of each set, in order. Equal points stay together, so a set may exceed `max_size`.
///
/// Each `turn` has other axes, so the borders of two turns cross, and do not run along each other.
/// Turn 0 has those of the mesh, which suit buildings.
pub(crate) fn partition(
    points: impl Iterator<Item = Vec3A>,
    max_size: usize,
    turn: usize,
) -> Vec<Vec<u32>> {
    let step = Quat::from_xyzw(0.31, 0.47, 0.13, 0.82).normalize();
    let axes = Mat3A::from_quat((0..turn).fold(Quat::IDENTITY, |all, _| all * step));
    let points = points.map(|point| Vec3::from(axes * point));
    let mut points: Vec<_> = points.zip(0..).collect();
    let sets = points.len().div_ceil(max_size);
    split(&mut points, sets)
}

fn split(points: &mut [(Vec3, u32)], sets: usize) -> Vec<Vec<u32>> {
    if points.is_empty() {
        return Vec::new();
    }
    let bounds = Bounds::around(points.iter().map(|it| it.0));
    let axis = bounds.size().max_position();
    if sets <= 1 || bounds.min[axis] == bounds.max[axis] {
        let mut indices: Vec<u32> = points.iter().map(|it| it.1).collect();
        indices.sort_unstable();
        return vec![indices];
    }
    let rank = (points.len() as u64 * (sets / 2) as u64 / sets as u64) as usize;
    let by_axis = |a: &(Vec3, u32), b: &(Vec3, u32)| a.0[axis].total_cmp(&b.0[axis]);
    let median = points.select_nth_unstable_by(rank, by_axis).1.0[axis];
    let mut below = 0;
    for index in 0..points.len() {
        let value = points[index].0[axis];
        if value < median || value == bounds.min[axis] {
            points.swap(index, below);
            below += 1;
        }
    }
    let is_large = points.len() >= MIN_PARALLEL_POINTS;
    let share = (sets as f64 * below as f64 / points.len() as f64).round() as usize;
    let low_sets = share.clamp(1, sets - 1);
    let (low, high) = points.split_at_mut(below);
    let (mut low, mut high) = (|| split(low, low_sets), || split(high, sets - low_sets));
    let (mut all, rest) = match is_large {
        true => rayon::join(low, high),
        false => (low(), high()),
    };
    all.extend(rest);
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sets_are_even_and_keep_equal_points_together() {
        let point = |index: u32| Vec3A::new((index / 3 % 40) as f32, (index / 120) as f32, 0.0);
        for turn in 0..4 {
            let sets = partition((0..4800).map(point), 500, turn);
            assert_eq!(sets.len(), 10);
            assert!(sets.iter().all(|set| (470..=490).contains(&set.len())));
            for triple in sets.iter().flat_map(|set| set.chunks(3)) {
                assert!(triple.iter().all(|index| index / 3 == triple[0] / 3));
            }
            let mut all = sets.concat();
            all.sort_unstable();
            assert!(all.into_iter().eq(0..4800));
        }
        assert_eq!(partition([Vec3A::ONE; 9].into_iter(), 2, 0).len(), 1);
    }
}
