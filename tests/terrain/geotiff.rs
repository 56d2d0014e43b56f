//! What a GeoTIFF says beyond its pixels: tiles that it leaves out, its scale and offset, and its cell size.

use crate::images::{SCALE_AND_OFFSET, geotiff, read};
use bevy_progressive_mesh::{
    formats::{HeightMapFlaw, HeightMapWarning, TerrainFile, Warning},
    terrain::{HeightField, TerrainSettings},
};
use std::fs;

fn read_with_warnings(keys: &str, file: &[u8]) -> (HeightField, Vec<HeightMapWarning>) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.terrain.ron");
    fs::write(folder.path().join("a.tif"), file).unwrap();
    fs::write(&path, format!("(heightmap: \"a.tif\", {keys})")).unwrap();
    let (mut file, content) = TerrainFile::read(&path).unwrap().unwrap();
    let warnings = file
        .take_warnings()
        .into_iter()
        .map(|warning| match warning {
            Warning::HeightMap(warning) => warning,
            other => panic!("{other}"),
        });
    (content.field().clone(), warnings.collect())
}

#[test]
fn a_tile_that_is_left_out_has_no_data() {
    let size = [40, 20];
    let tiles = [Some(5), None, Some(9), None, Some(7), Some(-3)];
    let sparse = read("a.tif", "", &geotiff(size, &tiles, None, None)).unwrap();
    let marked = geotiff(size, &tiles.map(|tile| tile.or(Some(-999))), None, None);
    assert_eq!(sparse, read("a.tif", "no_data: -999", &marked).unwrap());
    let corners = [0, 39, 19 * 40 + 20, 799].map(|index| sparse.heights()[index]);
    assert_eq!(corners, [5.0, 9.0, 7.0, -3.0]);
}

#[test]
fn its_scale_and_offset_apply_unless_a_height_scale_is_given() {
    let file = geotiff([2, 2], &[Some(1000)], Some(SCALE_AND_OFFSET), None);
    let ignored = [HeightMapWarning::ScaleIgnored {
        scale: 0.25,
        offset: -100.0,
    }];
    for (keys, height, warnings) in [
        ("", 150.0, &[][..]),
        ("height_scale: 0.5", 500.0, &ignored),
        ("height_scale: 1", 1000.0, &ignored),
        ("file_scale: false", 1000.0, &ignored),
    ] {
        let (field, found) = read_with_warnings(keys, &file);
        assert_eq!(
            (field.heights()[0], &found[..]),
            (height, warnings),
            "{keys}"
        );
    }
    let plain = TerrainSettings::new("a.tif");
    for settings in [plain.clone(), plain.with_height_scale(1.0)] {
        let written = ron::to_string(&settings).unwrap();
        assert_eq!(TerrainSettings::from_ron(&written), Ok(settings));
    }
}

#[test]
fn its_cell_size_is_used_if_asked_for_and_named_otherwise() {
    let file = geotiff([2, 2], &[Some(1)], None, Some(([30.0; 2], None)));
    for (keys, cell_size, warnings) in [
        ("file_cell_size: true", 30.0, &[][..]),
        ("cell_size: 30", 30.0, &[]),
        ("", 1.0, &[HeightMapWarning::CellSizeIgnored(30.0)]),
    ] {
        let (field, found) = read_with_warnings(keys, &file);
        assert_eq!(
            (field.cell_size(), &found[..]),
            (cell_size, warnings),
            "{keys}"
        );
    }
    let without = geotiff([2, 2], &[Some(1)], None, None);
    let error = read("a.tif", "file_cell_size: true", &without).unwrap_err();
    assert_eq!(error.cause, HeightMapFlaw::NoCellSize);
}

/// At 60°, a second of longitude is 15.50 m, and one of latitude 30.95 m.
#[test]
fn degrees_become_meters() {
    let file = geotiff(
        [2, 2],
        &[Some(1)],
        None,
        Some(([1.0 / 3600.0; 2], Some(60.0))),
    );
    let (field, warnings) = read_with_warnings("file_cell_size: true", &file);
    assert!((field.cell_size() - 15.5).abs() < 0.01);
    let [HeightMapWarning::CellsNotSquare(ratio)] = warnings[..] else {
        panic!("{warnings:?}");
    };
    assert!((ratio - 30.95 / 15.5).abs() < 0.002);
}
