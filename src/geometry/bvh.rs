//! A bounding volume hierarchy for nearest-item queries.

use super::box_around;
use glam::{Vec3A, Vec4};
use obvhs::{
    aabb::Aabb,
    bvh2::node::Bvh2Node,
    ploc::{PlocBuilder, PlocSearchDistance, SortPrecision},
};
use smallvec::SmallVec;

/// Set in a child that is an item, not a node.
const ITEM: u32 = 1 << 31;

/// Four boxes, one to a lane. An unused lane is infinitely far from everything.
#[derive(Clone, Copy)]
struct Node {
    low: [Vec4; 3],
    high: [Vec4; 3],
    children: [u32; 4],
}

impl Node {
    const EMPTY: Self = Self {
        low: [Vec4::INFINITY; 3],
        high: [Vec4::NEG_INFINITY; 3],
        children: [0; 4],
    };

    #[inline]
    fn distances_squared(&self, point: [Vec4; 3]) -> Vec4 {
        let gap = |axis: usize| {
            (self.low[axis] - point[axis])
                .max(point[axis] - self.high[axis])
                .max(Vec4::ZERO)
        };
        let (x, y, z) = (gap(0), gap(1), gap(2));
        x * x + y * y + z * z
    }
}

/// Knows its items by their boxes alone, and by their place in the order given.
pub(crate) struct Bvh {
    nodes: Vec<Node>,
}

impl Bvh {
    /// Each box is its lowest and its highest corner.
    pub fn new(boxes: impl Iterator<Item = [Vec3A; 2]>) -> Self {
        let boxes: Vec<Aabb> = boxes.enumerate().map(padded).collect();
        let items = (0..boxes.len() as u32).collect();
        let binary = PlocBuilder::new().build(
            PlocSearchDistance::Minimum,
            &boxes,
            items,
            SortPrecision::U64,
            0,
        );
        drop(boxes);
        Self {
            nodes: widen(&binary.nodes),
        }
    }

    /// Each item is some points.
    pub fn around(items: impl Iterator<Item = impl IntoIterator<Item = Vec3A>>) -> Self {
        Self::new(items.map(|points| box_around(points.into_iter())))
    }

    /// The item with the least `distance_squared` below `within_squared`, and that distance.
    /// The callback may return infinity to skip an item.
    #[inline]
    pub fn nearest(
        &self,
        point: Vec3A,
        mut within_squared: f32,
        mut distance_squared: impl FnMut(usize) -> f32,
    ) -> Option<(usize, f32)> {
        let point = point.to_array().map(Vec4::splat);
        let mut best = None;
        let mut stack = SmallVec::<[(u32, f32); 64]>::new();
        let mut next = 0;
        loop {
            if next & ITEM == 0 {
                let node = &self.nodes[next as usize];
                let distances = node.distances_squared(point);
                let mut lanes = distances.cmplt(Vec4::splat(within_squared)).bitmask();
                let entry = |lanes: u32| {
                    let lane = lanes.trailing_zeros() as usize & 3;
                    (node.children[lane], distances[lane])
                };
                if lanes != 0 {
                    let mut nearest = entry(lanes);
                    lanes &= lanes - 1;
                    while lanes != 0 {
                        let other = entry(lanes);
                        let farther = if other.1 < nearest.1 {
                            std::mem::replace(&mut nearest, other)
                        } else {
                            other
                        };
                        stack.push(farther);
                        lanes &= lanes - 1;
                    }
                    next = nearest.0;
                    continue;
                }
            } else {
                let item = (next & !ITEM) as usize;
                let distance = distance_squared(item);
                if distance < within_squared {
                    within_squared = distance;
                    best = Some((item, distance));
                }
            }
            next = loop {
                match stack.pop() {
                    Some((child, distance)) if distance < within_squared => break child,
                    Some(_) => {}
                    None => return best,
                }
            };
        }
    }
}

/// The builder joins one pair per pass in a run of equal boxes, which takes quadratic time.
/// Padding each box by a small, geometrically distributed amount breaks ties at every scale.
fn padded((item, [low, high]): (usize, [Vec3A; 2])) -> Aabb {
    let hash = (item as u32 + 1).wrapping_mul(0x9e37_79b9);
    let rank = (hash ^ hash >> 15)
        .wrapping_mul(0x85eb_ca6b)
        .leading_zeros();
    let rounding = low.abs().max(high.abs()).max_element() * f32::EPSILON;
    let unit = ((high - low).max_element() / 8192.0)
        .max(rounding)
        .max(1e-15);
    let padding = unit * rank as f32;
    // Arrays, because `obvhs` may be built with another version of `glam`.
    Aabb::new(
        (low - padding).to_array().into(),
        (high + padding).to_array().into(),
    )
}

/// Turns a binary tree into one of four children to a node, opening the largest boxes first.
fn widen(binary: &[Bvh2Node]) -> Vec<Node> {
    let mut nodes = Vec::with_capacity(binary.len() / 4 + 1);
    nodes.push(Node::EMPTY);
    let mut pending = Vec::from_iter(binary.first().map(|root| (0, root)));
    while let Some((place, top)) = pending.pop() {
        let (mut members, mut count) = ([top; 4], 1);
        while count < 4 {
            let area = |lane: usize| members[lane].aabb().half_area();
            let inner = (0..count).filter(|&lane| !members[lane].is_leaf());
            let Some(largest) = inner.max_by(|&a, &b| area(a).total_cmp(&area(b))) else {
                break;
            };
            let first = members[largest].first_index as usize;
            (members[largest], members[count]) = (&binary[first], &binary[first + 1]);
            count += 1;
        }
        let mut node = Node::EMPTY;
        for (lane, &member) in members[..count].iter().enumerate() {
            for axis in 0..3 {
                node.low[axis][lane] = member.aabb().min[axis];
                node.high[axis][lane] = member.aabb().max[axis];
            }
            node.children[lane] = if member.is_leaf() {
                member.first_index | ITEM
            } else {
                pending.push((nodes.len(), member));
                nodes.push(Node::EMPTY);
                nodes.len() as u32 - 1
            };
        }
        nodes[place] = node;
    }
    nodes
}
