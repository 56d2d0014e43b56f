//! The other tests are only as good as their shapes and measures.

use super::*;
use crate::shapes::*;
use std::f32::consts::PI;

#[test]
fn solids_are_closed_and_face_outward() {
    for (part, volume, euler) in [
        (icosphere(3), 4.0 / 3.0 * PI, 2),
        (uv_sphere(40, 20), 4.0 / 3.0 * PI, 2),
        (torus(40, 40, 0.5), PI * PI / 2.0, 0),
        (cylinder(40, 1.0, 2.0), 2.0 * PI, 2),
        (hard_box(Vec3::new(1.0, 2.0, 3.0), 4), 6.0, 2),
    ] {
        let cones = part.corners().map(|[a, b, c]| a.dot(b.cross(c)) / 6.0);
        assert!((cones.sum::<f32>() / volume - 1.0).abs() < 0.02, "{volume}");
        let expected = Shape {
            pieces: 1,
            border_loops: 0,
            euler,
            is_manifold: true,
        };
        assert_eq!(Connections::of(&part.into()).shape(), expected);
    }
}

#[test]
fn pieces_and_borders_are_counted() {
    let shape = Connections::of(&joined([skinned_tube(6, 3), tile(4, 2.0)]).into()).shape();
    assert_eq!((shape.pieces, shape.border_loops, shape.euler), (2, 3, 1));
}

#[test]
fn distance_is_two_sided() {
    let square = grid(3, |_, _| 0.0);
    let longer = moved(square.clone(), |it| {
        it * Vec3::new(4.0, 1.0, 1.0) + Vec3::Y * 4.0
    })
    .into();
    let square = square.into();
    assert!((hausdorff(&square, &longer) - 5.0).abs() < 1e-5);
    assert!((hausdorff(&longer, &square) - 5.0).abs() < 1e-5);
    assert!((farthest([Vec3::new(0.4, 2.0, 0.5)], &square) - 2.0).abs() < 1e-5);
}

#[test]
fn a_sphere_covers_a_disc() {
    assert!((coverage(&icosphere(3).into()) / PI - 1.0).abs() < 0.02);
}
