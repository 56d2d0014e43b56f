//! Bad settings, heights and height maps each get an error that names the cause.

use crate::{images::*, random::Random};
use bevy_progressive_mesh::terrain::{HeightField, TerrainSettings};
use png::ColorType::{Grayscale, Rgb};
use tiff::encoder::{Compression, DeflateLevel, colortype};

#[track_caller]
fn assert_message_contains(error: impl ToString, words: &str) {
    let message = error.to_string();
    assert!(message.contains(words), "{message:?} lacks {words:?}");
}

#[test]
fn bad_settings() {
    for (keys, words) in [
        ("cellsize: 3", "cellsize"),
        ("encoding: Gray", "Gray"),
        ("neighbours: (west: \"b.png\")", "west"),
        ("neighbours: (south_east: \"b.png\")", "`south_east` must"),
        ("cell_size: 0", "`cell_size` must"),
        ("cell_size: NaN", "`cell_size` must"),
        ("height_scale: inf", "`height_scale` must"),
        ("size: (-1, 4)", "line 1, column"),
    ] {
        let text = format!("(heightmap: \"a.png\", {keys})");
        assert_message_contains(TerrainSettings::from_ron(&text).unwrap_err(), words);
    }
    assert_message_contains(TerrainSettings::from_ron("()").unwrap_err(), "`heightmap`");
    assert!(TerrainSettings::from_ron(&"(".repeat(100_000)).is_err());
}

#[test]
fn a_path_from_windows_needs_no_doubled_backslashes() {
    for name in ["alps.png", "tile.png", "north.png", "u.png", "0.png"] {
        let text = format!(r#"(heightmap: "maps\{name}")"#);
        let settings = TerrainSettings::from_ron(&text).unwrap();
        assert_eq!(settings.heightmap, format!("maps/{name}"));
    }
    let escaped = TerrainSettings::from_ron(r#"(heightmap: "maps\\h\u{f6}he.png")"#);
    assert_eq!(escaped.unwrap().heightmap, r"maps\höhe.png");
}

#[test]
fn bad_heights() {
    for (columns, rows, heights, words) in [
        (1, 4, vec![0.0; 4], "1 × 4 samples"),
        (usize::MAX, usize::MAX, vec![], "each side"),
        (30_000, 30_000, vec![], "the whole at most"),
        (2, 2, vec![0.0; 5], "5 heights"),
        (
            2,
            2,
            vec![0.0, f32::INFINITY, 0.0, 0.0],
            "column 1 of row 0",
        ),
        (2, 2, vec![f32::NAN; 4], "no data"),
    ] {
        let error = HeightField::new(columns, rows, 1.0, heights).unwrap_err();
        assert_message_contains(error, words);
    }
}

#[test]
fn bad_height_maps() {
    let grey = png([3, 2], Grayscale, &[9; 6]);
    let color = png([2, 2], Rgb, &[1, 2, 3].repeat(4));
    let pointer = b"version https://git-lfs.github.com/spec/v1\n";
    let cases: [(&str, &str, &[u8], &str); 13] = [
        ("a.png", "", b"", "empty"),
        ("a.raw", "", pointer, "Git LFS"),
        ("a.jpg", "", b"\xff\xd8\xff\xe0", "not a PNG or TIFF"),
        ("a.png", "", &grey[..45], "cannot be read as PNG"),
        ("a.tif", "", b"II*\0\xff\xff\0\0", "cannot be read as TIFF"),
        ("a.png", "size: (2, 3)", &grey, "3 × 2 samples, not 2 × 3"),
        ("a.png", "encoding: Terrarium", &grey, "red, green and blue"),
        ("a.png", "", &color, "use TerrainRgb or Terrarium"),
        ("a.png", "no_data: 9", &grey, "no data"),
        ("a.png", "height_scale: 1e30", &grey, "beyond"),
        ("a.hgt", "", &[0; 20], "20 bytes are no square"),
        ("a.raw", "size: (9000, 9000)", &[0; 20], "take 162000000"),
        ("a.raw", "", &[0; 2], "1 × 1 samples"),
    ];
    for (name, keys, bytes, words) in cases {
        let error = read(name, keys, bytes).unwrap_err();
        assert_message_contains(&error, &format!("{name}: "));
        assert_message_contains(&error, words);
    }
}

#[test]
fn a_bad_neighbour_is_named() {
    let text = r#"(heightmap: "a.png", neighbours: (east: "b.png"))"#;
    let settings = TerrainSettings::from_ron(text).unwrap();
    let files = [[3, 2], [2, 3]].map(|size| png(size, Grayscale, &[0; 6]));
    let error = HeightField::read(&settings, &files).unwrap_err();
    assert_message_contains(error, "b.png: it has 2 × 3 samples, not 3 × 2");
    let error = HeightField::read(&settings, &files[..1]).unwrap_err();
    assert_message_contains(error, "b.png: its content was not given");
}

/// Gives each whole chunk the checksum of its content, so that damage reaches the decoder.
fn fix_png_checksums(file: &mut [u8]) {
    let mut start = 8;
    while let Some(length) = file.get(start..).and_then(|rest| rest.first_chunk()) {
        let end = start + 8 + u32::from_be_bytes(*length) as usize;
        if end + 4 > file.len() {
            return;
        }
        let checksum = crc32fast::hash(&file[start + 4..end]);
        file[end..end + 4].copy_from_slice(&checksum.to_be_bytes());
        start = end + 4;
    }
}

#[test]
fn a_header_with_a_false_size_is_refused_before_its_pixels_are_read() {
    let mut file = png([2, 2], Grayscale, &[0; 4]);
    file[16..24].copy_from_slice(&raw([10_000; 2], u32::to_be_bytes));
    fix_png_checksums(&mut file);
    let error = read("a.png", "", &file).unwrap_err();
    assert_message_contains(error, "cannot hold 10000 × 10000 pixels");

    let mut file = tiff::<colortype::Gray16>([2, 2], Compression::Lzw, None, &[0; 4]);
    // The entries for the width and the length: a tag, the type of a long, and a count of one.
    for tag in [256u16, 257] {
        let entry = [raw([tag, 4], u16::to_ne_bytes), 1u32.to_ne_bytes().into()].concat();
        let offset = file.windows(8).position(|bytes| bytes == entry).unwrap() + 8;
        file[offset..offset + 4].copy_from_slice(&10_000u32.to_ne_bytes());
    }
    let error = read("a.tif", "", &file).unwrap_err();
    assert_message_contains(error, "cannot hold 10000 × 10000 pixels");
}

#[test]
fn mutated_height_maps_give_an_error_or_finite_heights() {
    let numbers: Vec<u16> = (0..35).map(|index| index * 1801).collect();
    let floats: Vec<f32> = numbers.iter().map(|&number| number.into()).collect();
    let bytes = raw(numbers.clone(), u16::to_be_bytes);
    let deflate = Compression::Deflate(DeflateLevel::Fast);
    let files = [
        ("a.png", "", png([7, 5], Grayscale, &bytes)),
        (
            "a.png",
            "encoding: Terrarium",
            png([4, 5], Rgb, &bytes[..60]),
        ),
        (
            "a.tif",
            "",
            tiff::<colortype::Gray16>([7, 5], Compression::Lzw, Some("0"), &numbers),
        ),
        (
            "a.tif",
            "",
            tiff::<colortype::Gray32Float>([7, 5], deflate, None, &floats),
        ),
        (
            "a.tif",
            "encoding: TerrainRgb",
            tiff::<colortype::RGB8>([4, 5], Compression::Packbits, None, &bytes[..60]),
        ),
        ("a.r32", "size: (7, 5)", raw(floats, f32::to_le_bytes)),
    ];
    let mut random = Random::new(1);
    for (name, keys, file) in files {
        assert!(read(name, keys, &file).is_ok());
        let mut mutants: Vec<_> = (0..file.len()).map(|end| file[..end].to_vec()).collect();
        mutants.extend((0..6000).map(|_| {
            let mut mutant = file.clone();
            for _ in 0..=random.below(3) {
                let limit = [4, 20, 256][random.below(3)];
                mutant[random.below(file.len())] = random.below(limit) as u8;
            }
            mutant
        }));
        for mut mutant in mutants {
            if name == "a.png" {
                fix_png_checksums(&mut mutant);
            }
            match read(name, keys, &mutant) {
                Ok(field) => assert!(field.heights().iter().all(|height| height.is_finite())),
                Err(error) => assert_eq!(error.file, name),
            }
        }
    }
}
