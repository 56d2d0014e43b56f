//! Chooses which vertices a part has.

use crate::mesh::Part;

/// Gives the part these vertices of its own, in this order. Its triangles are the caller's to renumber.
pub(super) fn select_vertices(part: &mut Part, vertices: &[u32]) {
    let vertices = vertices.iter().map(|&vertex| vertex as usize);
    part.positions = vertices.clone().map(|it| part.positions[it]).collect();
    for attribute in &mut part.attributes {
        let values = vertices.clone().flat_map(|it| attribute.get(it));
        attribute.values = values.copied().collect();
    }
}

/// A valid part may hold anything at a vertex that no triangle uses, as scanners put NaN there.
pub(super) fn drop_unused_vertices(part: &mut Part) {
    let mut is_used = vec![false; part.positions.len()];
    for &vertex in part.triangles.as_flattened() {
        is_used[vertex as usize] = true;
    }
    let mut used = Vec::new();
    let mut numbers = Vec::with_capacity(is_used.len());
    for (vertex, is_used) in (0..).zip(is_used) {
        numbers.push(used.len() as u32);
        used.extend(is_used.then_some(vertex));
    }
    select_vertices(part, &used);
    for vertex in part.triangles.as_flattened_mut() {
        *vertex = numbers[*vertex as usize];
    }
}
