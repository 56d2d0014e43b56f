//! The second stage of a bake: splits a mesh into pieces that share no vertex, and that would hold each
//! other back.
//!
//! Foliage is one piece, since it is judged by another measure. So is each small, dense detail of a far
//! larger mesh, since precision is relative to the size of a piece. All else stays together, so that
//! its components can merge, and stand in for each other.

mod cards;

use super::{
    error::image::Content,
    settings::Topology,
    weld::{PreparedMethod, WeldedSource},
};
use crate::{
    geometry::{Bounds, Bvh, Components, DisjointSets, TriangleId},
    mesh::WeldedMesh,
};
use std::collections::BTreeMap;
use tracing::info_span;

/// A detail is at least this many times smaller than its mesh, and has at least this many triangles.
const MIN_DETAIL_RATIO: f32 = 32.0;
const MIN_DETAIL_TRIANGLES: usize = 128;
/// A piece never vanishes. So a detail's share of the triangles, times that ratio, must be at least
/// this, and only so many details are split off.
const MIN_DETAIL_DENSITY: f32 = 2.0;
const MAX_DETAILS: usize = 64;
/// A component is joined to at most this many that it touches, so that a pile takes linear time.
const MAX_CONTACTS: usize = 16;

/// Some whole connected components of a mesh.
pub(crate) struct Subset {
    /// `None` for all.
    pub triangles: Option<Vec<TriangleId>>,
    pub content: Content,
}

/// One connected component.
struct Component {
    triangles: Vec<TriangleId>,
    bounds: Bounds,
}

/// The subsets have each triangle once. There is at least one.
pub(crate) fn split(welded: &WeldedSource) -> Vec<Subset> {
    let _span = info_span!("split").entered();
    let (mesh, settings) = (&welded.mesh, welded.settings);
    let components = components_of(mesh);
    // `Regions` keeps the source's vertices, so its cards could not grow.
    let may_thin = settings.topology == Topology::Simplify
        && !matches!(welded.method, PreparedMethod::Regions(_));
    let (cards, solids) = match may_thin {
        true => cards::partition(mesh, components),
        false => (Vec::new(), components),
    };
    let (details, rest) = partition_details(mesh, solids);
    let solids = [rest]
        .into_iter()
        .chain(details)
        .map(|it| (it, Content::Solid));
    let mut subsets: Vec<_> = solids
        .chain([(cards, Content::Foliage)])
        .filter(|(components, _)| !components.is_empty())
        .map(|(components, content)| Subset {
            triangles: Some(components.into_iter().flat_map(|it| it.triangles).collect()),
            content,
        })
        .collect();
    let whole = |content| {
        vec![Subset {
            triangles: None,
            content,
        }]
    };
    match subsets.len() {
        1 => whole(subsets.remove(0).content),
        // One piece could cross another unseen.
        2.. if !settings.avoid_self_intersection => subsets,
        _ => whole(Content::Solid),
    }
}

/// The triangles of each detail, and all others. No group is empty.
pub(super) fn split_off_details(mesh: &WeldedMesh) -> impl Iterator<Item = Vec<TriangleId>> {
    let (details, rest) = partition_details(mesh, components_of(mesh));
    let groups = details
        .into_iter()
        .chain([rest])
        .filter(|it| !it.is_empty());
    groups.map(|group| group.into_iter().flat_map(|it| it.triangles).collect())
}

fn components_of(mesh: &WeldedMesh) -> Vec<Component> {
    let triangles = mesh.triangle_ids().map(|it| mesh.vertices_of(it));
    let labels = Components::new(mesh.positions.len(), triangles);
    let label_of = |triangle: &TriangleId| labels.of(mesh.vertices_of(*triangle)[0]);
    let mut triangles: Vec<_> = mesh.triangle_ids().collect();
    triangles.sort_by_key(label_of);
    let component = |triangles: &[TriangleId]| Component {
        bounds: Bounds::around(triangles.iter().flat_map(|&it| mesh.corners_of(it))),
        triangles: triangles.to_vec(),
    };
    triangles
        .chunk_by(|a, b| label_of(a) == label_of(b))
        .map(component)
        .collect()
}

/// The details, each a group of small components that touch, and all other components.
fn partition_details(
    mesh: &WeldedMesh,
    components: Vec<Component>,
) -> (Vec<Vec<Component>>, Vec<Component>) {
    let diagonal_of = |components: &[Component]| {
        let boxes = components.iter().map(|component| component.bounds);
        boxes.reduce(Bounds::union).map_or(0.0, |it| it.diagonal())
    };
    let triangles_of = |components: &[Component]| -> usize {
        components.iter().map(|it| it.triangles.len()).sum()
    };
    let diagonal = diagonal_of(&components);
    let (small, mut rest): (Vec<_>, Vec<_>) = components
        .into_iter()
        .partition(|it| MIN_DETAIL_RATIO * it.bounds.diagonal() < diagonal);

    let bvh = Bvh::from_bounds(small.iter().map(|component| component.bounds));
    let mut sets = DisjointSets::new(small.len());
    for (index, Component { bounds, .. }) in small.iter().enumerate() {
        let mut contacts = 0;
        bvh.nearest(bounds.center().into(), bounds.diagonal().powi(2), |other| {
            sets.union(index, other);
            contacts += 1;
            if contacts < MAX_CONTACTS {
                f32::INFINITY
            } else {
                0.0
            }
        });
    }
    let mut groups: BTreeMap<usize, Vec<Component>> = BTreeMap::new();
    for (index, component) in small.into_iter().enumerate() {
        groups.entry(sets.find(index)).or_default().push(component);
    }
    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_by_cached_key(|group| std::cmp::Reverse(triangles_of(group)));

    let mut details = Vec::new();
    for group in groups {
        let (ratio, triangles) = (diagonal / diagonal_of(&group), triangles_of(&group));
        let is_detail = ratio >= MIN_DETAIL_RATIO
            && triangles >= MIN_DETAIL_TRIANGLES
            && ratio * triangles as f32 >= MIN_DETAIL_DENSITY * mesh.triangles.len() as f32;
        if is_detail && details.len() < MAX_DETAILS {
            details.push(group);
        } else {
            rest.extend(group);
        }
    }
    (details, rest)
}
