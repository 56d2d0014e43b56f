//! Height maps in each format, made in memory.

use bevy_progressive_mesh::{
    formats::HeightMapError,
    terrain::{HeightField, TerrainSettings},
};
use std::io::Cursor;
use tiff::{
    encoder::{Compression, TiffEncoder, TiffValue, colortype::ColorType},
    tags::Tag,
};

/// Reads `bytes` as the height map `name`, with further RON `keys`.
pub fn read(name: &str, keys: &str, bytes: &[u8]) -> Result<HeightField, HeightMapError> {
    let settings = TerrainSettings::from_ron(&format!("(heightmap: {name:?}, {keys})")).unwrap();
    HeightField::read(&settings, &[bytes])
}

pub fn raw<Number, const BYTES: usize>(
    numbers: impl IntoIterator<Item = Number>,
    to_bytes: fn(Number) -> [u8; BYTES],
) -> Vec<u8> {
    numbers.into_iter().flat_map(to_bytes).collect()
}

/// The bit depth follows from the length of `pixels`.
pub fn png([columns, rows]: [u32; 2], color: png::ColorType, pixels: &[u8]) -> Vec<u8> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, columns, rows);
    encoder.set_color(color);
    if pixels.len() > (columns * rows) as usize * color.samples() {
        encoder.set_depth(png::BitDepth::Sixteen);
    }
    let mut writer = encoder.write_header().unwrap();
    writer.write_image_data(pixels).unwrap();
    writer.finish().unwrap();
    file
}

pub fn tiff<Color: ColorType>(
    [columns, rows]: [u32; 2],
    compression: Compression,
    no_data: Option<&str>,
    numbers: &[Color::Inner],
) -> Vec<u8>
where
    [Color::Inner]: TiffValue,
{
    let mut file = Cursor::new(Vec::new());
    let encoder = TiffEncoder::new(&mut file).unwrap();
    let mut encoder = encoder.with_compression(compression);
    let mut image = encoder.new_image::<Color>(columns, rows).unwrap();
    if let Some(marker) = no_data {
        image.encoder().write_tag(Tag::GdalNodata, marker).unwrap();
    }
    image.write_data(numbers).unwrap();
    file.into_inner()
}

/// The side of a tile of [`geotiff`].
pub const TILE_SIDE: usize = 16;

/// A GeoTIFF of signed 16-bit samples, in tiles that each hold one value or are left out. GDAL's `metadata` is
/// XML, and `cells` is the width and height of a cell, with the latitude of the top if those are in degrees.
pub fn geotiff(
    [columns, rows]: [u32; 2],
    tiles: &[Option<i16>],
    metadata: Option<&str>,
    cells: Option<([f64; 2], Option<f64>)>,
) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut file).unwrap();
    let mut image = encoder.image_directory().unwrap();
    let samples = TILE_SIDE * TILE_SIDE;
    let write_tile = |tile: &Option<i16>| {
        let offset = tile.map(|value| image.write_data(&vec![value; samples][..]).unwrap());
        offset.map_or((0, 0), |offset| (offset as u32, 2 * samples as u32))
    };
    let (offsets, lengths): (Vec<u32>, Vec<u32>) = tiles.iter().map(write_tile).unzip();
    image.write_tag(Tag::TileOffsets, &offsets[..]).unwrap();
    image.write_tag(Tag::TileByteCounts, &lengths[..]).unwrap();
    for (tag, value) in [
        (Tag::ImageWidth, columns),
        (Tag::ImageLength, rows),
        (Tag::TileWidth, TILE_SIDE as u32),
        (Tag::TileLength, TILE_SIDE as u32),
        (Tag::BitsPerSample, 16),
        (Tag::SampleFormat, 2),
        (Tag::PhotometricInterpretation, 1),
    ] {
        image.write_tag(tag, value as u16).unwrap();
    }
    if let Some(metadata) = metadata {
        image.write_tag(Tag::Unknown(42_112), metadata).unwrap();
    }
    if let Some(([x, y], latitude)) = cells {
        let tie_point = [0.0, 0.0, 0.0, 11.0, latitude.unwrap_or(5e6), 0.0];
        let keys = [1, 1, 0, 1, 1024, 0, 1, 1 + u16::from(latitude.is_some())];
        image
            .write_tag(Tag::ModelPixelScaleTag, &[x, y, 0.0][..])
            .unwrap();
        image
            .write_tag(Tag::ModelTiepointTag, &tie_point[..])
            .unwrap();
        image.write_tag(Tag::GeoKeyDirectoryTag, &keys[..]).unwrap();
    }
    image.finish().unwrap();
    file.into_inner()
}

pub const SCALE_AND_OFFSET: &str = r#"<GDALMetadata>
  <Item name="SCALE" sample="1" role="scale">7</Item>
  <Item name="OFFSET" sample="0" role="offset">-100</Item>
  <Item name="SCALE" sample="0" role="scale">0.25</Item>
</GDALMetadata>"#;
