//! A four-wide bounding volume hierarchy (BVH), for nearest-item, ray and overlap queries.
//!
//! `obvhs` builds a binary tree by parallel locally-ordered clustering (PLOC). That is collapsed to
//! four children for each node, whose boxes are tested together with SIMD.

use super::{Bounds, NONE, Ray, oriented_box::OrientedBox};
use glam::{Vec3A, Vec3Swizzles, Vec4};
use obvhs::{
    aabb::Aabb,
    bvh2::node::Bvh2Node,
    ploc::{PlocBuilder, PlocSearchDistance, SortPrecision},
};
use smallvec::{SmallVec, smallvec};

/// Set in a child that is an item, not a node.
const ITEM: u32 = 1 << 31;

/// The child in an unused lane. It is the index of the root, which is no node's child.
const UNUSED: u32 = 0;

/// A subtree is crowded if the boxes of its items have this many times the area of its own. A point
/// is then inside many of them, as among the slivers of a fan.
const CROWDED_AREA_RATIO: f32 = 32.0;

/// The boxes of four children, by axis, one child to a lane. An unused lane has an empty box.
#[derive(Clone, Copy)]
struct Node {
    min: [Vec4; 3],
    max: [Vec4; 3],
    children: [u32; 4],
}

impl Node {
    const EMPTY: Self = Self {
        min: [Vec4::INFINITY; 3],
        max: [Vec4::NEG_INFINITY; 3],
        children: [UNUSED; 4],
    };

    fn bounds(&self) -> Bounds {
        Bounds {
            min: self.min.map(Vec4::min_element).into(),
            max: self.max.map(Vec4::max_element).into(),
        }
    }

    fn set_bounds(&mut self, lane: usize, bounds: Bounds) {
        for axis in 0..3 {
            self.min[axis][lane] = bounds.min[axis];
            self.max[axis][lane] = bounds.max[axis];
        }
    }

    /// A bit for each lane whose box overlaps or touches `bounds`.
    #[inline]
    fn intersecting_lanes(&self, bounds: &Bounds) -> u32 {
        let overlaps = |axis: usize| {
            self.min[axis].cmple(Vec4::splat(bounds.max[axis]))
                & self.max[axis].cmpge(Vec4::splat(bounds.min[axis]))
        };
        (overlaps(0) & overlaps(1) & overlaps(2)).bitmask()
    }

    /// From a point, given with each coordinate in every lane, to each box.
    #[inline]
    fn distances_squared(&self, point: [Vec4; 3]) -> Vec4 {
        let gap = |axis: usize| {
            (self.min[axis] - point[axis])
                .max(point[axis] - self.max[axis])
                .max(Vec4::ZERO)
        };
        let (x, y, z) = (gap(0), gap(1), gap(2));
        x * x + y * y + z * z
    }

    /// How far along a ray it enters each box, or infinity where it misses.
    #[inline]
    fn ray_entries(&self, origin: Vec3A, inverse_direction: Vec3A) -> Vec4 {
        let (mut entry, mut exit) = (Vec4::ZERO, Vec4::INFINITY);
        for axis in 0..3 {
            let [near, far] = match inverse_direction[axis] < 0.0 {
                true => [self.max[axis], self.min[axis]],
                false => [self.min[axis], self.max[axis]],
            };
            entry = entry.max((near - origin[axis]) * inverse_direction[axis]);
            exit = exit.min((far - origin[axis]) * inverse_direction[axis]);
        }
        Vec4::select(entry.cmple(exit), entry, Vec4::INFINITY)
    }
}

/// Where each item and each node hangs in the tree, as `4 * parent + lane`.
struct ParentLinks {
    of_item: Vec<u32>,
    /// [`NONE`] for the root.
    of_node: Vec<u32>,
}

impl ParentLinks {
    fn new(nodes: &[Node], item_count: usize) -> Self {
        let mut links = Self {
            of_item: vec![NONE; item_count],
            of_node: vec![NONE; nodes.len()],
        };
        let children = nodes.iter().flat_map(|node| node.children);
        for (child, link) in children.zip(0..) {
            if child & ITEM != 0 {
                links.of_item[(child & !ITEM) as usize] = link;
            } else if child != UNUSED {
                links.of_node[child as usize] = link;
            }
        }
        links
    }
}

/// A BVH over items that it knows only by their boxes. An item is named by its index in the order
/// given.
pub(crate) struct Bvh {
    /// The root is first.
    nodes: Vec<Node>,
    item_count: usize,
    /// Built by the first [`refit`](Self::refit), since most trees never change.
    parents: Option<ParentLinks>,
    /// Tighter boxes of the children of each node in a crowded subtree. Empty if there is none.
    oriented: Vec<Option<Box<[OrientedBox; 4]>>>,
}

impl Bvh {
    /// Each item is a set of points, such as the corners of a triangle.
    pub fn new(items: impl Iterator<Item = impl IntoIterator<Item = Vec3A>>) -> Self {
        Self::from_bounds(items.map(Bounds::enclosing))
    }

    pub fn from_bounds(boxes: impl Iterator<Item = Bounds>) -> Self {
        let boxes: Vec<Aabb> = boxes
            .enumerate()
            .map(|(item, bounds)| padded(item, bounds))
            .collect();
        let item_count = boxes.len();
        debug_assert!(item_count <= ITEM as usize);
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
            item_count,
            parents: None,
            oriented: Vec::new(),
        }
    }

    /// Gives the crowded subtrees oriented boxes, or [`nearest`](Self::nearest) would visit most of their items.
    /// `push_hull` adds points whose convex hull holds an item. The tree cannot be refitted afterwards.
    pub fn orient_crowded(&mut self, push_hull: impl Fn(usize, &mut Vec<Vec3A>)) {
        let mut item_areas = vec![0.0; self.nodes.len()];
        let mut crowded = Vec::new();
        // Children come after their parents.
        for (index, node) in self.nodes.iter().enumerate().rev() {
            let [x, y, z] = [0, 1, 2].map(|axis| node.max[axis] - node.min[axis]);
            let areas = x * y + y * z + z * x;
            let area_of = |lane: usize| match node.children[lane] {
                UNUSED => 0.0,
                child if child & ITEM != 0 => areas[lane],
                child => item_areas[child as usize],
            };
            item_areas[index] = (0..4).map(area_of).sum::<f32>();
            let size = node.bounds().size();
            if item_areas[index] > CROWDED_AREA_RATIO * size.dot(size.yzx()) {
                crowded.push(index);
            }
        }
        if !crowded.is_empty() {
            self.oriented = vec![None; self.nodes.len()];
        }
        for &root in crowded.iter().rev() {
            if self.oriented[root].is_none() {
                self.orient_subtree(root, &push_hull);
            }
        }
    }

    fn orient_subtree(&mut self, root: usize, push_hull: impl Fn(usize, &mut Vec<Vec3A>)) {
        // In depth-first order, the points of each child are one run, from its entry in `starts`.
        let mut points = Vec::new();
        let mut stack = vec![(root, SmallVec::<[usize; 5]>::new())];
        while let Some((index, starts)) = stack.last_mut() {
            starts.push(points.len());
            match self.nodes[*index].children.get(starts.len() - 1) {
                Some(&UNUSED) => {}
                Some(&child) if child & ITEM != 0 => {
                    push_hull((child & !ITEM) as usize, &mut points)
                }
                Some(&child) => stack.push((child as usize, SmallVec::new())),
                None => {
                    let of = |lane| OrientedBox::enclosing(&points[starts[lane]..starts[lane + 1]]);
                    self.oriented[*index] = Some(Box::new(std::array::from_fn(of)));
                    stack.pop();
                }
            }
        }
    }

    /// Changes an item's box, and those of its ancestors. The tree keeps its shape, so queries slow
    /// down as items move far. [`Bounds::EMPTY`] hides the item from every query.
    pub fn refit(&mut self, item: usize, mut bounds: Bounds) {
        debug_assert!(self.oriented.is_empty());
        let parents = self
            .parents
            .get_or_insert_with(|| ParentLinks::new(&self.nodes, self.item_count));
        let mut link = parents.of_item[item];
        while link != NONE {
            let (parent, lane) = (link as usize / 4, link as usize % 4);
            let node = &mut self.nodes[parent];
            let before = node.bounds();
            node.set_bounds(lane, bounds);
            bounds = node.bounds();
            if bounds == before {
                break;
            }
            link = parents.of_node[parent];
        }
    }

    /// Visits every item whose box intersects `bounds`, which must be finite or empty. Boxes are
    /// padded a little, so it may also visit items that only come close.
    #[inline]
    pub fn for_each_intersecting(&self, bounds: &Bounds, mut visit: impl FnMut(usize)) {
        let mut stack: SmallVec<[u32; 64]> = smallvec![0];
        while let Some(index) = stack.pop() {
            let node = &self.nodes[index as usize];
            let mut lanes = node.intersecting_lanes(bounds);
            while lanes != 0 {
                let child = node.children[lanes.trailing_zeros() as usize & 3];
                lanes &= lanes - 1;
                if child & ITEM != 0 {
                    visit((child & !ITEM) as usize);
                } else if child != UNUSED {
                    stack.push(child);
                }
            }
        }
    }

    /// The item with the smallest `distance_squared` below `within_squared`, and that distance.
    ///
    /// The callback's distance should be at least that to the item's box. It may return infinity to
    /// skip an item, or zero to end the search.
    #[inline]
    pub fn nearest(
        &self,
        point: Vec3A,
        within_squared: f32,
        distance_squared: impl FnMut(usize) -> f32,
    ) -> Option<(usize, f32)> {
        let lanes = point.to_array().map(Vec4::splat);
        let to_boxes = |index: usize| {
            let distances = self.nodes[index].distances_squared(lanes);
            match self.oriented.get(index) {
                Some(Some(boxes)) => {
                    distances.max(boxes.each_ref().map(|it| it.distance_squared(point)).into())
                }
                _ => distances,
            }
        };
        self.smallest(within_squared, to_boxes, distance_squared)
    }

    /// The item that a ray hits first, within `ray.length`. `hit` gives how far along the ray it hits
    /// an item, or infinity.
    pub fn first_hit(&self, ray: Ray, hit: impl FnMut(usize) -> f32) -> Option<(usize, f32)> {
        let inverse_direction = ray.direction.recip().clamp(Vec3A::MIN, Vec3A::MAX);
        let to_boxes = |index: usize| self.nodes[index].ray_entries(ray.origin, inverse_direction);
        self.smallest(ray.length, to_boxes, hit)
    }

    /// The item of the smallest distance below `within`, where `to_boxes` gives lower bounds for a node's children.
    #[inline(always)]
    fn smallest(
        &self,
        mut within: f32,
        to_boxes: impl Fn(usize) -> Vec4,
        mut to_item: impl FnMut(usize) -> f32,
    ) -> Option<(usize, f32)> {
        let mut best = None;
        let mut stack = SmallVec::<[(u32, f32); 64]>::new();
        let mut next = 0;
        loop {
            if next & ITEM == 0 {
                let node = &self.nodes[next as usize];
                let distances = to_boxes(next as usize);
                let mut lanes = distances.cmplt(Vec4::splat(within)).bitmask();
                let entry = |lanes: u32| {
                    let lane = lanes.trailing_zeros() as usize & 3;
                    (node.children[lane], distances[lane])
                };
                // Descend into the nearest child, and leave the others on the stack.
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
                let distance = to_item(item);
                if distance < within {
                    within = distance;
                    best = Some((item, distance));
                }
            }
            next = loop {
                match stack.pop() {
                    Some((child, distance)) if distance < within => break child,
                    Some(_) => {}
                    None => return best,
                }
            };
        }
    }
}

/// In a run of equal boxes the builder merges one pair in each pass, which takes quadratic time.
/// Padding each box by a small, geometrically distributed amount breaks the ties at every scale.
fn padded(item: usize, bounds: Bounds) -> Aabb {
    let (min, max) = (Vec3A::from(bounds.min), Vec3A::from(bounds.max));
    let hash = (item as u32 + 1).wrapping_mul(0x9e37_79b9);
    let rank = (hash ^ hash >> 15)
        .wrapping_mul(0x85eb_ca6b)
        .leading_zeros();
    let rounding = min.abs().max(max.abs()).max_element() * f32::EPSILON;
    let unit = ((max - min).max_element() / 8192.0)
        .max(rounding)
        .max(1e-15);
    let padding = unit * rank as f32;
    // Arrays, because `obvhs` may be built with another version of `glam`.
    Aabb::new(
        (min - padding).to_array().into(),
        (max + padding).to_array().into(),
    )
}

/// Collapses a binary tree into a four-wide one, opening the largest boxes first.
fn widen(binary: &[Bvh2Node]) -> Vec<Node> {
    let mut nodes = Vec::with_capacity(binary.len() / 4 + 1);
    nodes.push(Node::EMPTY);
    let mut pending = Vec::from_iter(binary.first().map(|root| (0, root)));
    while let Some((index, subtree)) = pending.pop() {
        let (mut children, mut count) = ([subtree; 4], 1);
        while count < 4 {
            let area = |lane: usize| children[lane].aabb().half_area();
            let inner = (0..count).filter(|&lane| !children[lane].is_leaf());
            let Some(largest) = inner.max_by(|&a, &b| area(a).total_cmp(&area(b))) else {
                break;
            };
            let first = children[largest].first_index as usize;
            (children[largest], children[count]) = (&binary[first], &binary[first + 1]);
            count += 1;
        }
        let mut node = Node::EMPTY;
        for (lane, &child) in children[..count].iter().enumerate() {
            for axis in 0..3 {
                node.min[axis][lane] = child.aabb().min[axis];
                node.max[axis][lane] = child.aabb().max[axis];
            }
            node.children[lane] = if child.is_leaf() {
                child.first_index | ITEM
            } else {
                pending.push((nodes.len(), child));
                nodes.push(Node::EMPTY);
                nodes.len() as u32 - 1
            };
        }
        nodes[index] = node;
    }
    nodes
}
