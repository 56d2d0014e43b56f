use super::{
    filter::{Grid, Texel},
    frames::FrameGrid,
    *,
};
use crate::geometry::tests::{Random, grid};
use glam::{UVec2, Vec3, Vec4};

fn part_of(triangles: Vec<[Vec3; 3]>) -> ModelPart {
    ModelPart {
        triangles: (0..triangles.len() as u32)
            .map(|it| [0, 1, 2].map(|corner| 3 * it + corner))
            .collect(),
        positions: triangles.into_flattened(),
        material: Material {
            color: Vec4::ONE,
            normal_signs: [1.0, -1.0],
            ..Material::default()
        },
        ..ModelPart::default()
    }
}

fn needs(size: Vec3) -> AtlasNeeds {
    AtlasNeeds {
        size,
        has_light: false,
        has_alpha_mask: false,
        can_compress: false,
        max_bytes: usize::MAX,
    }
}

fn bake_smallest(triangles: Vec<[Vec3; 3]>) -> Result<Atlas, ImpostorError> {
    let layout = AtlasLayout::choose(needs(Vec3::ONE), |_| 0);
    Atlas::bake(
        &Model {
            parts: vec![part_of(triangles)],
            layout,
        },
        || false,
    )
}

fn ball(radius: f32) -> Vec<[Vec3; 3]> {
    grid(32, 16, |u, v| {
        let (around, down) = (u * std::f32::consts::TAU, v * std::f32::consts::PI);
        radius
            * Vec3::new(
                down.sin() * around.cos(),
                down.cos(),
                down.sin() * around.sin(),
            )
    })
}

#[test]
fn every_direction_has_three_frames_near_it_and_every_frame_its_own_layer() {
    let mut random = Random(1);
    for grid in (4..=7).map(|steps| FrameGrid { steps }) {
        let points = grid.points();
        assert!(points.iter().map(|&it| grid.index(it)).eq(0..grid.count()));
        let exact = points.iter().map(|&it| grid.direction(it));
        for direction in exact.chain((0..2000).map(|_| random.vector().normalize())) {
            let frames = grid.around(direction);
            let mean: Vec3 = frames
                .iter()
                .map(|&(it, weight)| weight * grid.direction(it))
                .sum();
            assert!((frames.iter().map(|it| it.1).sum::<f32>() - 1.0).abs() < 1e-5);
            assert!(
                frames
                    .iter()
                    .all(|(it, weight)| points.contains(it) && *weight >= 0.0)
            );
            assert!(mean.angle_between(direction) < 0.06, "{direction}");
        }
    }
}

#[test]
fn every_mip_of_any_size_has_the_same_coverage() {
    let mut random = Random(2);
    for _ in 0..50 {
        let size = UVec2::new(1 + random.below(40) as u32, 1 + random.below(40) as u32);
        let frame = Grid::from_fn(size, |_| Texel {
            color: Vec4::splat(random.fraction().powi(4)),
            ..Texel::default()
        });
        let mean = |mip: &Grid<Texel>| {
            mip.values.iter().map(Texel::coverage).sum::<f32>() / mip.values.len() as f32
        };
        let expected = mean(&frame);
        for mip in filter::filled(&frame.mips()) {
            assert!((mean(&mip) - expected).abs() < 1e-4, "{size}");
        }
    }
}

#[test]
fn a_ball_covers_a_disc_in_every_frame_and_has_about_the_error_of_its_texels() {
    let atlas = bake_smallest(ball(3.0)).unwrap();
    assert_eq!(atlas.header.size, UVec2::splat(16));
    let colors = atlas.images[AtlasImage::Color as usize].as_chunks::<4>().0;
    for frame in colors
        .chunks(256 + 64 + 16 + 4 + 1)
        .take(FrameGrid { steps: 4 }.count())
    {
        let covered = f32::from(frame[frame.len() - 1][3]) / 255.0;
        assert!(
            (covered - std::f32::consts::FRAC_PI_4).abs() < 0.02,
            "{covered}"
        );
    }
    assert!(
        (0.265..0.4).contains(&atlas.header.error),
        "{}",
        atlas.header.error
    );
    #[cfg(feature = "bake")]
    {
        let (bytes, layout) = (
            atlas.to_bytes(),
            AtlasLayout::choose(needs(Vec3::ONE), |_| 0),
        );
        let larger = AtlasLayout::choose(needs(Vec3::ONE), |_| usize::MAX);
        assert_eq!(Atlas::from_bytes(&bytes, larger), None);
        assert_eq!(Atlas::from_bytes(&bytes[..bytes.len() - 1], layout), None);
        assert_eq!(Atlas::from_bytes(&bytes, layout), Some(atlas));
    }
}

#[test]
fn surfaces_at_many_depths_have_more_error_than_their_texels() {
    let mut random = Random(3);
    let splinters = (0..400).map(|_| {
        let center = random.vector().normalize();
        random.triangle().map(|corner| center + 0.1 * corner)
    });
    let header = bake_smallest(splinters.collect()).unwrap().header;
    assert!(
        header.error > 2.0 * header.radius() * layout::texel_error(header.extents, header.size)
    );
}

#[test]
fn no_atlas_takes_more_than_its_layout_says_or_than_four_megabytes() {
    for (size, case) in [Vec3::ONE, Vec3::new(30.0, 1.0, 1.0)]
        .into_iter()
        .flat_map(|it| (0..4).map(move |case| (it, case)))
    {
        let mut needs = AtlasNeeds {
            has_light: case & 1 != 0,
            has_alpha_mask: true,
            can_compress: case & 2 != 0,
            ..needs(size)
        };
        loop {
            let layout = AtlasLayout::choose(needs, |_| usize::MAX);
            if layout.max_bytes() > needs.max_bytes {
                break;
            }
            let (mut images, mips) = (
                Default::default(),
                Grid::new(layout.frame_size(size.truncate())).mips(),
            );
            encode::push_layer(&mut images, &mips, layout, 1.0);
            let bytes = layout.layers() * images.iter().map(Vec::len).sum::<usize>();
            assert_eq!(
                AtlasImage::ALL.map(|image| layout.image_bytes(image, mips[0].size)),
                images.map(|layer| layout.layers() * layer.len())
            );
            assert!(
                bytes <= layout.max_bytes() && layout.max_bytes() <= 4_000_000,
                "{layout:?}: {bytes}"
            );
            assert!(!layout.layers().is_multiple_of(6) && layout.layers() <= 256);
            needs.max_bytes = layout.max_bytes() - 1;
        }
    }
}

#[test]
fn degenerate_and_stacked_triangles_give_an_error_and_no_panic() {
    for triangles in [
        vec![],
        vec![[Vec3::ONE; 3]],
        vec![[Vec3::NAN; 3]],
        ball(1e30),
        ball(1e-30),
        vec![[Vec3::ZERO, Vec3::X, Vec3::X]],
    ] {
        assert_eq!(bake_smallest(triangles), Err(ImpostorError::Empty));
    }
    assert_eq!(
        bake_smallest(vec![[Vec3::ZERO, Vec3::X, Vec3::Y]; 5000]),
        Err(ImpostorError::Overdraw)
    );
    assert!(
        bake_smallest([ball(1.0), vec![[Vec3::ZERO, Vec3::X, Vec3::INFINITY]]].concat()).is_ok()
    );
}
