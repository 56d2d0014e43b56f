//! Each format of height map gives the heights that it holds.

use crate::images::*;
use bevy_progressive_mesh::terrain::{HeightEncoding, TerrainSettings};
use png::ColorType::{Grayscale, GrayscaleAlpha, Rgb, Rgba};
use tiff::encoder::{Compression, DeflateLevel, colortype};

const U16_HEIGHTS: [u16; 6] = [0, 1, 258, 40_000, 65_535, 7];

fn heights(name: &str, keys: &str, bytes: &[u8]) -> Vec<f32> {
    read(name, keys, bytes).unwrap().heights().to_vec()
}

#[test]
fn every_key_but_the_height_map_is_optional() {
    let full = r#"(heightmap: "alps.png", encoding: Grey, cell_size: 30.0, height_scale: 0.1)"#;
    let built = TerrainSettings::new("alps.png").with_cell_size(30.0);
    assert_eq!(
        TerrainSettings::from_ron(full),
        Ok(built.with_height_scale(0.1))
    );
    let minimal = TerrainSettings::from_ron("\u{feff}(heightmap: \"a.png\")").unwrap();
    assert_eq!(
        (minimal.encoding, minimal.cell_size, minimal.height_scale),
        (HeightEncoding::Grey, 1.0, 1.0)
    );
}

#[test]
fn grey_png() {
    let file = png([3, 2], Grayscale, &[0, 1, 2, 100, 200, 255]);
    let field = read("a.png", "cell_size: 30, height_scale: 0.5", &file).unwrap();
    assert_eq!(field.heights(), [0.0, 0.5, 1.0, 50.0, 100.0, 127.5]);
    assert_eq!(field.height_at(60.0, 0.0), Some(1.0));
    assert_eq!(field.height_at(0.0, 30.0), Some(50.0));

    let sixteen_bit = png([2, 3], Grayscale, &raw(U16_HEIGHTS, u16::to_be_bytes));
    assert_eq!(
        heights("a.png", "", &sixteen_bit),
        U16_HEIGHTS.map(f32::from)
    );
    let as_color = png([2, 2], Rgb, &[1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4]);
    assert_eq!(heights("a.png", "", &as_color), [1.0, 2.0, 3.0, 4.0]);
}

#[test]
fn terrain_rgb_and_terrarium() {
    let pixels = [[1, 134, 160], [1, 134, 165], [0, 0, 0], [2, 0, 0]];
    let expected = [0.0, 0.5, -10_000.0, 3107.2];
    let image = png([2, 2], Rgb, pixels.as_flattened());
    assert_eq!(heights("a.png", "encoding: TerrainRgb", &image), expected);
    let image = tiff::<colortype::RGB8>([2, 2], Compression::Lzw, None, pixels.as_flattened());
    assert_eq!(heights("a.tif", "encoding: TerrainRgb", &image), expected);

    let pixels = [[128, 0, 0], [128, 1, 128], [127, 255, 0], [137, 219, 64]];
    let image = png([2, 2], Rgba, &raw(pixels, |[r, g, b]| [r, g, b, 255]));
    assert_eq!(
        heights("a.png", "encoding: Terrarium, height_scale: 2", &image),
        [0.0, 3.0, -2.0, 5046.5]
    );
}

#[test]
fn tiff_of_each_number_and_compression() {
    for compression in [
        Compression::Uncompressed,
        Compression::Lzw,
        Compression::Deflate(DeflateLevel::Fast),
        Compression::Packbits,
    ] {
        let file = tiff::<colortype::Gray16>([3, 2], compression, None, &U16_HEIGHTS);
        assert_eq!(heights("a.tif", "", &file), U16_HEIGHTS.map(f32::from));
        let signed = [-400, 0, 8848, -1];
        let file = tiff::<colortype::GrayI16>([2, 2], compression, None, &signed);
        assert_eq!(heights("a.tiff", "", &file), signed.map(f32::from));
        let floats = [-0.25, 1e-3, 4807.81, 9.0];
        let file = tiff::<colortype::Gray32Float>([2, 2], compression, None, &floats);
        assert_eq!(heights("a.TIF", "", &file), floats);
    }
}

#[test]
fn raw_and_srtm() {
    let expected = U16_HEIGHTS.map(f32::from);
    let (little, big) = (
        raw(U16_HEIGHTS, u16::to_le_bytes),
        raw(U16_HEIGHTS, u16::to_be_bytes),
    );
    assert_eq!(heights("a.r16", "size: (3, 2)", &little), expected);
    let keys = "size: Some((2, 3)), byte_order: Big";
    assert_eq!(heights("a.RAW", keys, &big), expected);

    let signed = [-400, 0, 8848, -1];
    let expected = signed.map(f32::from);
    let little = raw(signed, i16::to_le_bytes);
    assert_eq!(heights("a.raw", "signed: true", &little), expected);
    let big = raw(signed, i16::to_be_bytes);
    assert_eq!(heights("N46E007.hgt", "", &big), expected);
    let floats = raw(expected, f32::to_le_bytes);
    assert_eq!(heights("a.r32", "", &floats), expected);
}

#[test]
fn each_way_of_marking_no_data_is_filled() {
    /// 3 × 3 samples, with `marker` in the middle.
    fn around<Number: Copy>(ground: Number, marker: Number) -> [Number; 9] {
        std::array::from_fn(|index| if index == 4 { marker } else { ground })
    }
    let floats = |marker, tag| {
        tiff::<colortype::Gray32Float>([3, 3], Compression::Lzw, tag, &around(90.0, marker))
    };
    let transparent = around([90, 255], [0, 0]);
    for (name, keys, file) in [
        ("a.hgt", "", raw(around(90, i16::MIN), i16::to_be_bytes)),
        ("a.raw", "no_data: 0", raw(around(90, 0), u16::to_le_bytes)),
        (
            "a.png",
            "no_data: 255",
            png([3, 3], Grayscale, &around(90, 255)),
        ),
        (
            "a.png",
            "",
            png([3, 3], GrayscaleAlpha, transparent.as_flattened()),
        ),
        ("a.tif", "", floats(-9999.9, Some("-9999.9"))),
        ("a.tif", "", floats(f32::NAN, Some("nan"))),
        ("a.tif", "", floats(f32::MIN, None)),
    ] {
        assert_eq!(heights(name, keys, &file), [90.0; 9], "{name} {keys}");
    }
}

#[test]
fn a_highly_compressed_image_is_not_taken_for_one_with_a_false_size() {
    let zeros = vec![0; 1500 * 1500];
    let best = Compression::Deflate(DeflateLevel::Best);
    for file in [
        png([1500, 1500], Grayscale, &zeros),
        tiff::<colortype::Gray8>([1500, 1500], Compression::Lzw, None, &zeros),
        tiff::<colortype::Gray8>([1500, 1500], best, None, &zeros),
    ] {
        assert_eq!(read("flat", "", &file).unwrap().rows(), 1500);
    }
}
