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
