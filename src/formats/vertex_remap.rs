//! Reorders, duplicates and compacts the vertices of a part.

use crate::mesh::Part;

/// Makes new vertex *i* a copy of old vertex `vertices[i]`. The caller must renumber the triangles.
pub(super) fn select_vertices(part: &mut Part, vertices: &[u32]) {
    let vertices = vertices.iter().map(|&vertex| vertex as usize);
    part.positions = vertices
        .clone()
        .map(|vertex| part.positions[vertex])
        .collect();
    for attribute in &mut part.attributes {
        let values = vertices.clone().flat_map(|vertex| attribute.get(vertex));
        attribute.values = values.copied().collect();
    }
}

/// Removes the vertices that no triangle uses. Validation ignores those, and scanners put NaN there.
pub(super) fn drop_unused_vertices(part: &mut Part) {
    let mut is_used = vec![false; part.positions.len()];
    for &vertex in part.triangles.as_flattened() {
        is_used[vertex as usize] = true;
    }
    let mut used = Vec::new();
    let mut remap = Vec::with_capacity(is_used.len());
    for (vertex, is_used) in (0..).zip(is_used) {
        remap.push(used.len() as u32);
        if is_used {
            used.push(vertex);
        }
    }
    select_vertices(part, &used);
    for vertex in part.triangles.as_flattened_mut() {
        *vertex = remap[*vertex as usize];
    }
}
