//! Any bytes as a small mesh and its settings, and what must hold of the bake.

use super::{
    distance::{ROUNDING, hausdorff},
    targets::use_baked,
};
use bevy_progressive_mesh::{
    Area, BakeSettings, Clusters, LevelSettings, Mark, Method, Placement, Polygons, Progress,
    RegionSettings, SweepSettings, Topology, bake,
    mesh::{Attribute, Part, Semantic, SourceMesh},
    progressive::Cut,
};
use glam::Vec3;

const MAX_TRIANGLES: usize = 64;
/// Each is a scale and an offset.
const FRAMES: [(f32, f32); 5] = [
    (1.0, 0.0),
    (1e-20, 0.0),
    (1e20, 0.0),
    (1.0, 1e5),
    (1e-3, 1.0),
];
const VALUES: [f32; 8] = [0.0, 1.0, 0.5, -1.0, 3.0, -1e38, f32::INFINITY, f32::NAN];
const ATTRIBUTES: [(Semantic, usize); 7] = [
    (Semantic::Normal, 3),
    (Semantic::Uv(0), 2),
    (Semantic::Color(0), 4),
    (Semantic::Tangent, 4),
    (Semantic::Joints(0), 4),
    (Semantic::Weights(0), 4),
    (Semantic::MorphPosition(0), 3),
];

/// Takes a byte each for the method, the switches, the attributes and the frame, and one for the
/// count of vertices. Then each vertex has three coordinates and a byte for its attributes, and each
/// triangle has three indices and its flags.
pub fn check(bytes: &[u8]) -> bool {
    let Some((&[method, switches, attributes, frame, count], rest)) = bytes.split_first_chunk()
    else {
        return false;
    };
    let records = rest.as_chunks().0.split_at_checked(count.into());
    let Some((vertices @ [_, ..], triangles)) = records else {
        return false;
    };
    let (scale, offset) = FRAMES[usize::from(frame) % FRAMES.len()];
    let mut part = Part::default();
    for &[x, y, z, _] in vertices {
        let point = Vec3::from([x, y, z].map(|it| f32::from(it as i8) / 128.0));
        part.positions.push(point * scale + offset);
    }
    let chosen = (0..).zip(ATTRIBUTES).filter(|it| bit(attributes, it.0));
    for (shift, (semantic, width)) in chosen {
        let values = vertices.iter().flat_map(|&[.., choice]| {
            (0..width as u32)
                .map(move |it| [VALUES[usize::from(choice.rotate_right(shift + it) & 7)]])
        });
        let mut attribute = Attribute::new(semantic, values);
        attribute.width = width;
        part.attributes.push(attribute);
    }
    part.material.cut_out = bit(attributes, 7);
    let mut parts = vec![part; 2];
    for &[a, b, c, flags] in triangles.iter().take(MAX_TRIANGLES) {
        let part = &mut parts[usize::from(bit(flags, 1))];
        part.continues_polygon
            .push(bit(flags, 0) && !part.triangles.is_empty());
        part.triangles
            .push([a, b, c].map(|index| u32::from(index % count)));
    }
    let mark = Area::sphere(parts[0].positions[0], 0.4 * scale);
    let settings = settings(method, switches, mark);
    assert_bakes(&SourceMesh::new(parts), &settings, scale + offset);
    true
}

fn bit(byte: u8, place: u32) -> bool {
    byte >> place & 1 == 1
}

fn settings(method: u8, switches: u8, area: Area) -> BakeSettings {
    let sweep = SweepSettings::default()
        .with_threshold([0.99, 0.0, 0.7, 1.0][usize::from(method >> 2 & 3)])
        .with_share(if bit(method, 4) { 1.0 } else { 0.02 })
        .with_polygons([Polygons::Keep, Polygons::Reduce][usize::from(bit(method, 5))])
        .with_relax(!bit(method, 6));
    let levels = match bit(method, 7) {
        true => LevelSettings::default()
            .with_spacing(1.1)
            .with_min_triangles(6),
        false => LevelSettings::default(),
    };
    let method = match method & 3 {
        0 => Method::TwoSided,
        1 => Method::Quadric,
        2 => Method::NormalSweep(sweep),
        _ => Method::Regions(RegionSettings::default()),
    };
    let placements = [Placement::Optimal, Placement::Endpoint, Placement::Midpoint];
    let settings = BakeSettings::default()
        .with_method(method)
        .with_levels(levels)
        .with_placement(placements[usize::from(switches & 3) % 3])
        .with_topology([Topology::Simplify, Topology::Preserve][usize::from(bit(switches, 2))])
        .with_lock_border(bit(switches, 3))
        .with_avoid_self_intersection(bit(switches, 4))
        .with_clusters([Clusters::Auto, Clusters::On][usize::from(bit(switches, 7))]);
    if bit(switches, 5) {
        settings.with_mark(Mark::new(area).with_lock(bit(switches, 6)))
    } else {
        settings
    }
}

/// No coordinate is larger than `max_coordinate`.
fn assert_bakes(source: &SourceMesh, settings: &BakeSettings, max_coordinate: f32) {
    let baked = bake(source, settings, &Progress::default()).unwrap();
    assert!(corner_bits(&baked.extract(Cut::FULL)) == corner_bits(source));
    use_baked(&baked);
    for &[fine, coarse] in baked.levels().array_windows() {
        let cut = (baked.extract(coarse.cut), coarse.surface_error);
        let blend = baked.extract_blend(fine.cut, coarse.cut, 0.5);
        for (mesh, bound) in [cut, (blend, fine.blend_surface_error)] {
            if mesh.triangle_count() > 0 {
                let distance = hausdorff(&mesh, source);
                let limit = bound + ROUNDING * max_coordinate;
                assert!(distance <= limit, "{distance} > {bound}, {settings:?}");
            }
        }
    }
}

/// For each part, every number of every corner, and where the polygons start.
fn corner_bits(mesh: &SourceMesh) -> Vec<Vec<u32>> {
    let of_part = |part: &Part| {
        let mut bits = Vec::new();
        for (index, triangle) in part.triangles.iter().enumerate() {
            bits.push((part.continues_polygon.get(index) == Some(&true)).into());
            for vertex in triangle.map(|it| it as usize) {
                let values = part.attributes.iter().flat_map(|it| it.get(vertex));
                let position = part.positions[vertex].to_array();
                bits.extend(position.iter().chain(values).map(|it| it.to_bits()));
            }
        }
        bits
    };
    mesh.parts.iter().map(of_part).collect()
}

/// For each method, a bumpy sheet of quads with attributes, and a closed solid of two parts.
pub fn seeds() -> Vec<Vec<u8>> {
    let points = (0..16).map(|it: u8| [it % 4 * 40, it / 4 * 40, it * it % 23, it % 3]);
    let quads = [0, 1, 2, 4, 5, 6, 8, 9, 10].into_iter();
    let quads = quads.flat_map(|it| [[it, it + 1, it + 5, 0], [it, it + 5, it + 4, 1]]);
    let sheet = Vec::from_iter(points.chain(quads));

    let ring = [[90, 0], [30, 80], [-70, 50], [-70, -50], [30, -80]];
    let ring = ring.map(|[x, y]: [i8; 2]| [x as u8, y as u8, 0, 0]);
    let tips = [[0, 0, 60, 0], [9, 0, 200, 0]];
    let sides = (0..5).flat_map(|it| [[it, (it + 1) % 5, 5, 0], [(it + 1) % 5, it, 6, 2]]);
    let solid = Vec::from_iter(ring.into_iter().chain(tips).chain(sides));
    let with_method = |method| {
        [
            [&[method, 0, 7, 0, 16], sheet.as_flattened()].concat(),
            [&[method, 0, 0, 0, 7], solid.as_flattened()].concat(),
        ]
    };
    (0..4).flat_map(with_method).collect()
}
