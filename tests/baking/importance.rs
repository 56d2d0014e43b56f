//! Marks, by shape, by attribute and by mask.

use crate::{baked, by_each_method, oracle::*, shapes::*};
use bevy_progressive_mesh::{
    Area, BakeError, BakeSettings, Channel, ErrorWeights, Mark, Method, Progress, bake,
    mesh::{Attribute, Part, Picture, Semantic, SourceMesh},
    progressive::BakedMesh,
};
use glam::{Affine3A, Vec3};
use std::collections::HashSet;

const CELLS: u32 = 32;
const MARK_CENTER: Vec3 = Vec3::new(0.3, 0.0, 0.4);

fn marking(mark: Mark) -> BakeSettings {
    BakeSettings::default().with_mark(mark)
}

fn ground() -> Part {
    tile(CELLS, 0.0).with_attribute(Attribute::new(Semantic::Uv(0), lattice(CELLS, CELLS)))
}

/// The furthest that the source's vertices around [`MARK_CENTER`] are from a cut.
fn error_near_the_mark(baked: &BakedMesh, triangles: usize) -> f32 {
    let cut = baked.extract(baked.cut_with_triangles(triangles));
    assert!((triangles - 1..=triangles).contains(&cut.triangle_count()));
    let vertices = ground().positions.into_iter();
    farthest(vertices.filter(|it| it.distance(MARK_CENTER) < 0.2), &cut)
}

#[test]
fn a_marked_region_keeps_more_vertices_at_default_weights() {
    let source = ground().into();
    let [usual, marked] = [1.0, 4.0].map(|weight| {
        let baked = baked(
            &source,
            &marking(Mark::new(Area::sphere(MARK_CENTER, 0.2)).with_weight(weight)),
        );
        let cut = baked.extract(baked.cut_with_triangles(200));
        let positions = cut.parts[0].positions.iter();
        positions
            .filter(|it| it.distance(MARK_CENTER) < 0.2)
            .count()
    });
    assert!(2 * marked > 3 * usual, "{marked} against {usual}");
}

#[test]
fn a_marked_region_has_less_error_at_the_same_triangle_count() {
    let source = ground().into();
    let mark = Mark::new(Area::sphere(MARK_CENTER, 0.2));
    // This compares distances, so shading must not count.
    let weights = ErrorWeights::default().with_normal(0.0);
    let [plain, marked, lowered] = [1.0, 4.0, 0.25].map(|weight| {
        by_each_method(
            &source,
            marking(mark.clone().with_weight(weight)).with_weights(weights),
        )
    });
    for (index, (method, plain)) in plain.iter().enumerate() {
        for triangles in [500, 200] {
            let [usual, less, more] = [plain, &marked[index].1, &lowered[index].1]
                .map(|baked| error_near_the_mark(baked, triangles));
            assert!(
                less < 0.7 * usual,
                "{method:?} at {triangles}: {less} against {usual}"
            );
            assert!(
                more > usual,
                "{method:?} at {triangles}: {more} against {usual}"
            );
        }
    }
}

#[test]
fn a_locked_region_keeps_its_triangles_in_every_cut() {
    let source: SourceMesh = tile(16, 0.0).into();
    let triangles = |mesh: &SourceMesh| -> HashSet<_> {
        let inside = mesh
            .corners()
            .filter(|it| it.iter().all(|it| it.distance(MARK_CENTER) <= 0.2));
        inside.map(|corners| corners.map(position_key)).collect()
    };
    let locked = triangles(&source);
    assert!(locked.len() > 20);
    let settings = marking(Mark::new(Area::sphere(MARK_CENTER, 0.2)).with_lock(true));
    for (method, baked) in by_each_method(&source, settings) {
        for cut in baked.cuts() {
            assert!(
                triangles(&baked.extract(cut)).is_superset(&locked),
                "{method:?}, {cut:?}"
            );
        }
        assert!(
            baked.triangle_count(baked.base()) < 2 * locked.len(),
            "{method:?}"
        );
    }
}

/// The vertices of the base mesh, when an area is locked.
fn survivors(source: &SourceMesh, area: Area) -> HashSet<[u32; 3]> {
    let settings = marking(Mark::new(area).with_lock(true)).with_method(Method::Quadric);
    let baked = baked(source, &settings);
    let base = baked.extract(baked.base());
    base.corners().flatten().map(position_key).collect()
}

#[test]
fn every_kind_of_area_marks_the_same_corner() {
    let is_in = |u: f32, v: f32| u < 0.255 && v < 0.505;
    let values = || lattice(CELLS, CELLS).map(|[u, v]| f32::from(is_in(u, v)));
    let part = ground()
        .with_attribute(Attribute::new(
            Semantic::Custom("_IMPORTANCE".into()),
            values().map(|it| [255.0 * it]),
        ))
        .with_attribute(Attribute::new(
            Semantic::Color(1),
            values().map(|it| [1.0, 0.0, it]),
        ));
    let picture = |pixel: &dyn Fn(f32, f32) -> [u8; 4]| {
        let pixels = lattice(127, 127).flat_map(|[u, v]| pixel(u, v));
        Picture::from_rgba(128, 128, pixels.collect()).unwrap()
    };
    let byte = |u, v| 255 * u8::from(is_in(u, v));
    let corner = part.positions.iter().filter(|it| is_in(it.x, it.z));
    let corner: HashSet<_> = corner.copied().map(position_key).collect();
    let source = SourceMesh::from(part)
        .with_picture("masks/grey.png", picture(&|u, v| [byte(u, v), 0, 0, 255]))
        .with_picture("clear.png", picture(&|u, v| [255, 255, 255, byte(u, v)]))
        .with_picture(
            "flipped.png",
            picture(&|u, v| [0, byte(u, 1.0 - v), 0, 255]),
        );
    for area in [
        Area::cuboid([-1.0; 3], [0.26, 1.0, 0.51]),
        Area::attribute("_IMPORTANCE"),
        Area::attribute("importance"),
        Area::attribute("COLOR_1").with_channel(Channel::Blue),
        Area::mask("masks\\grey.png"),
        Area::mask("clear.png"),
        Area::mask("flipped.png")
            .with_channel(Channel::Green)
            .with_flip_v(true),
    ] {
        let left = survivors(&source, area.clone());
        assert!(left.is_superset(&corner), "{area:?}");
        assert!(left.len() < corner.len() + 10, "{area:?}: {}", left.len());
    }
}

#[test]
fn shapes_are_in_the_space_of_the_scene() {
    let mut source = SourceMesh::from(tile(16, 0.0));
    let own = survivors(&source, Area::sphere(MARK_CENTER, 0.2));
    let placement =
        Affine3A::from_translation(Vec3::Y * 64.0) * Affine3A::from_scale(Vec3::splat(8.0));
    source.placements = vec![Affine3A::from_translation(Vec3::X * 9.0), placement];
    assert_eq!(
        survivors(
            &source,
            Area::sphere(placement.transform_point3(MARK_CENTER), 1.6)
        ),
        own
    );
    assert!(survivors(&source, Area::sphere(MARK_CENTER, 0.2)).len() < own.len() / 4);
}

#[test]
fn what_a_mark_names_must_be_there() {
    let broken = Picture::encoded(*b"\x89PNG\r\n\x1a\n and no more");
    let error = |part: Part, area: Area| {
        let source = SourceMesh::from(part).with_picture("broken.png", broken.clone());
        bake(&source, &marking(Mark::new(area)), &Progress::default()).unwrap_err()
    };
    assert_eq!(
        error(ground(), Area::mask("lost.png")),
        BakeError::MissingPicture("lost.png".into())
    );
    assert_eq!(
        error(icosphere(0), Area::mask("broken.png")),
        BakeError::NoUvs("broken.png".into())
    );
    assert_eq!(
        error(ground(), Area::attribute("_A")),
        BakeError::MissingAttribute("_A".into())
    );
    let message = error(ground(), Area::mask("broken.png")).to_string();
    assert!(
        message.contains("\"broken.png\" cannot be read"),
        "{message}"
    );
    let alpha = Area::attribute("COLOR_0").with_channel(Channel::Alpha);
    assert!(matches!(
        error(striped_grid(2, 0.1), alpha),
        BakeError::MissingChannel { .. }
    ));
}
