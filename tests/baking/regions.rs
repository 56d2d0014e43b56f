//! What `Regions` finds, and what it keeps.

use crate::{baked, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    BakeSettings, Method, RegionSettings, Segmentation,
    mesh::{Attribute, Part, Picture, Semantic, SourceMesh},
};
use glam::{Vec2, Vec3};
use std::collections::{HashMap, HashSet};

const CELLS: u32 = 40;
const SPOT: Vec2 = Vec2::new(0.3, 0.4);
const RADIUS: f32 = 0.1;

fn by_regions(regions: RegionSettings) -> BakeSettings {
    BakeSettings::default().with_method(Method::Regions(regions))
}

fn by_color() -> RegionSettings {
    RegionSettings::default().with_curvature(0.0)
}

/// Skin with a red spot, and with a dark speck in every twentieth pixel.
fn paint(at: Vec2, random: &mut Random) -> [u8; 4] {
    match (random.below(20), at.distance(SPOT) < RADIUS) {
        (0, _) => [60, 40, 40, 255],
        (_, true) => [170, 60, 70, 255],
        (_, false) => [210, 160, 140, 255],
    }
}

fn picture(flipped: bool) -> Picture {
    let mut random = Random::new(1);
    let pixels = lattice(255, 255)
        .flat_map(|[u, v]| paint(Vec2::new(u, if flipped { 1.0 - v } else { v }), &mut random));
    Picture::from_rgba(256, 256, pixels.collect()).unwrap()
}

fn ground() -> Part {
    tile(CELLS, 0.0).with_attribute(Attribute::new(Semantic::Uv(0), lattice(CELLS, CELLS)))
}

fn spotted() -> SourceMesh {
    ground().with_color_texture(picture(false)).into()
}

fn from_the_spot(position: Vec3) -> f32 {
    Vec2::new(position.x, position.z).distance(SPOT)
}

#[test]
fn a_spot_is_a_heavy_region_wherever_its_colour_comes_from() {
    let mut by_path = SourceMesh::from(ground()).with_picture("skin.png", picture(false));
    by_path.parts[0].material.texture = Some("skin.png".into());
    let named = SourceMesh::from(ground()).with_picture("flipped.png", picture(true));
    let colors = lattice(CELLS, CELLS).map(|at| {
        [
            0.6,
            0.4 * f32::from(Vec2::from(at).distance(SPOT) > RADIUS),
            0.3,
        ]
    });
    let painted = ground().with_attribute(Attribute::new(Semantic::Color(0), colors));
    for (label, source, regions) in [
        ("the part's texture", spotted(), by_color()),
        ("the material's path", by_path, by_color()),
        (
            "the settings",
            named,
            by_color().with_texture("flipped.png").with_flip_v(true),
        ),
        (
            "vertex colours",
            painted.into(),
            by_color().with_contrast(0.3),
        ),
    ] {
        let found = Segmentation::of(&source, &by_regions(regions)).unwrap();
        // Vertex colours blend over one cell, and that ring is a region of its own.
        let count = if label == "vertex colours" { 3 } else { 2 };
        let regions = &found.regions;
        assert_eq!(
            (regions.len(), regions[0].weight),
            (count, 1.0),
            "{label}: {regions:?}"
        );
        assert!(
            regions[1..].iter().all(|it| it.weight > 3.0),
            "{label}: {regions:?}"
        );
        assert!(
            from_the_spot(regions[count - 1].point) < 0.03,
            "{label}: {regions:?}"
        );
        for ([a, b, c], &region) in source.corners().zip(&found.of_triangle) {
            let outside = from_the_spot((a + b + c) / 3.0) - RADIUS;
            assert!(
                outside.abs() < 0.025 || (outside < 0.0) == (region > 0),
                "{label}"
            );
        }
    }
}

#[test]
fn curvature_finds_a_bump_and_noise_is_no_region() {
    let mut random = Random::new(2);
    let bump = |x, z| 0.05 * (1.0 - (Vec2::new(x, z).distance(SPOT) / 0.06).powi(2)).max(0.0);
    let noisy = moved(grid(64, bump), |it| {
        it + Vec3::Y * random.between(-3e-4, 3e-4)
    });
    let found = Segmentation::of(&noisy.into(), &BakeSettings::default()).unwrap();
    let (heavy, plain): (Vec<_>, Vec<_>) = found.regions.iter().partition(|it| it.weight > 1.0);
    assert_eq!(plain.len(), 1, "{:?}", found.regions);
    assert!(
        !heavy.is_empty() && heavy.iter().all(|it| from_the_spot(it.point) < 0.09),
        "{heavy:?}"
    );
}

#[test]
fn a_border_vertex_goes_only_into_another() {
    let (source, settings) = (spotted(), by_regions(by_color()));
    let found = Segmentation::of(&source, &settings).unwrap();
    let mut region_at = HashMap::new();
    let mut border: HashSet<_> = Connections::of(&source)
        .border()
        .concat()
        .into_iter()
        .map(position_key)
        .collect();
    for (corners, region) in source.corners().zip(found.of_triangle) {
        let keys = corners.map(position_key).into_iter();
        border.extend(keys.filter(|&key| *region_at.entry(key).or_insert(region) != region));
    }
    assert!(border.len() > 4 * CELLS as usize + 12);
    let baked = baked(&source, &settings);
    for level in baked.levels() {
        let moved = baked.extract_blend(baked.levels()[0].cut, level.cut, 1.0);
        for (from, to) in source.corners().flatten().zip(moved.corners().flatten()) {
            assert!(!border.contains(&position_key(from)) || border.contains(&position_key(to)));
        }
    }
}

#[test]
fn vertices_keep_their_texture_coordinates() {
    let source: SourceMesh = bumpy(uv_sphere(40, 24), 0.1, 3).into();
    let vertices = |mesh: &SourceMesh| -> HashSet<_> {
        let uvs = corner_values(&mesh.parts[0], Semantic::Uv(0)).flatten();
        let corners = mesh.corners().flatten().map(position_key).zip(uvs);
        corners
            .map(|(position, uv)| (position, uv[0].to_bits(), uv[1].to_bits()))
            .collect()
    };
    let baked = baked(&source, &by_regions(RegionSettings::default()));
    for triangles in [900, 400, 180] {
        let cut = baked.extract(baked.cut_with_triangles(triangles));
        assert!(vertices(&cut).is_subset(&vertices(&source)), "{triangles}");
    }
}

#[test]
fn a_point_sets_the_weight_of_its_region() {
    let vertices_in_the_spot = |regions: RegionSettings| {
        let baked = baked(&spotted(), &by_regions(regions));
        let cut = baked.extract(baked.cut_with_triangles(300));
        let inside = cut.parts[0]
            .positions
            .iter()
            .filter(|&&it| from_the_spot(it) < RADIUS + 0.02);
        inside.count()
    };
    let weighing = |weight| by_color().with_weight([SPOT.x, 0.0, SPOT.y], weight);
    let counts = [weighing(1.0), by_color(), weighing(100.0)].map(vertices_in_the_spot);
    assert!(counts.is_sorted_by(|a, b| a < b), "{counts:?}");
}

#[test]
fn only_the_settings_that_read_pictures_ask_for_them() {
    let mut source = SourceMesh::from(ground());
    source.parts[0].material.texture = Some("skin.png".into());
    let paths =
        |ron: &str, source: &SourceMesh| BakeSettings::from_ron(ron).unwrap().picture_paths(source);
    assert!(paths("()", &source).is_empty());
    assert_eq!(paths("(method: Regions())", &source), ["skin.png"]);
    let both =
        r#"(method: Regions(texture: "a.jpg"), importance: [(area: Mask(path: "b\\c.png"))])"#;
    assert_eq!(paths(both, &source), ["a.jpg", "b/c.png"]);
    assert_eq!(
        paths(both, &source.with_picture("a.jpg", picture(false))),
        ["b/c.png"]
    );
}
