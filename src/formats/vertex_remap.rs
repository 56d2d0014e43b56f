//! Reorders, duplicates and compacts the vertices of a part.

use crate::mesh::{Attribute, Part};

/// A part with no triangles, whose vertex *i* is a copy of vertex `vertices[i]`.
pub(super) fn select_vertices(part: &Part, vertices: &[u32]) -> Part {
    let vertices = vertices.iter().map(|&vertex| vertex as usize);
    let positions = vertices.clone().map(|vertex| part.positions[vertex]);
    let select = |attribute: &Attribute| {
        let values = vertices.clone().flat_map(|vertex| attribute.get(vertex));
        Attribute {
            semantic: attribute.semantic.clone(),
            values: values.copied().collect(),
            ..*attribute
        }
    };
    Part {
        positions: positions.collect(),
        attributes: part.attributes.iter().map(select).collect(),
        ..Part::default()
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
    let selected = select_vertices(part, &used);
    (part.positions, part.attributes) = (selected.positions, selected.attributes);
    for vertex in part.triangles.as_flattened_mut() {
        *vertex = remap[*vertex as usize];
    }
}
