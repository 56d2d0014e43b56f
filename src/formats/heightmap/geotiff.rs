//! What a GeoTIFF says of its units: the scale and offset that GDAL stores, and the size of its cells.

use super::{HeightMapFlaw, HeightMapWarning};
use crate::terrain::TerrainSettings;
use glam::{DVec2, Vec2};
use std::io::{Read, Seek};
use tiff::{decoder::Decoder, tags::Tag};

const GDAL_METADATA: Tag = Tag::Unknown(42_112);
/// The GeoKey for the kind of coordinates, and its value for longitude and latitude.
const MODEL_TYPE_KEY: u16 = 1024;
const GEOGRAPHIC: u16 = 2;
/// Those of WGS 84. The radius is in meters.
const EQUATORIAL_RADIUS: f64 = 6_378_137.0;
const ECCENTRICITY_SQUARED: f64 = 6.694_38e-3;
/// Cell sizes that differ by a smaller fraction count as equal.
const CELL_SIZE_TOLERANCE: f32 = 1e-3;

/// A file of any other format has the default.
#[derive(Clone, Copy, Default)]
pub(super) struct FileUnits {
    /// The scale and the offset from a stored value to a height, unless they change nothing.
    value_transform: Option<(f64, f64)>,
    /// Along X and Z.
    cell_size: Option<Vec2>,
}

impl FileUnits {
    /// A tag that cannot be read counts as absent.
    pub fn read(decoder: &mut Decoder<impl Read + Seek>, rows: usize) -> Self {
        let cell_size = read_cell_size(decoder, rows).map(|size| size.as_vec2());
        Self {
            value_transform: read_value_transform(decoder).filter(|&it| it != (1.0, 0.0)),
            cell_size: cell_size.filter(|size| size.is_finite() && size.min_element() > 0.0),
        }
    }

    /// The scale and the offset, if `settings` let them apply.
    pub fn value_transform(&self, settings: &TerrainSettings) -> Option<(f64, f64)> {
        let applies = settings.file_scale && settings.height_scale == 1.0;
        self.value_transform.filter(|_| applies)
    }

    pub fn cell_size(&self, settings: &TerrainSettings) -> Result<f32, HeightMapFlaw> {
        match self.cell_size {
            _ if !settings.file_cell_size => Ok(settings.cell_size),
            Some(size) => Ok(size.x),
            None => Err(HeightMapFlaw::NoCellSize),
        }
    }

    pub fn warnings(&self, settings: &TerrainSettings) -> impl Iterator<Item = HeightMapWarning> {
        let differ = |a: f32, b: f32| (a / b - 1.0).abs() > CELL_SIZE_TOLERANCE;
        let ignored = self
            .value_transform
            .filter(|_| self.value_transform(settings).is_none());
        let ignored =
            ignored.map(|(scale, offset)| HeightMapWarning::ScaleIgnored { scale, offset });
        let cells = self.cell_size.and_then(|Vec2 { x, y: z }| {
            if settings.file_cell_size {
                differ(z, x).then_some(HeightMapWarning::CellsNotSquare(z / x))
            } else {
                differ(settings.cell_size, x).then_some(HeightMapWarning::CellSizeIgnored(x))
            }
        });
        ignored.into_iter().chain(cells)
    }
}

/// Those of the first band.
fn read_value_transform(decoder: &mut Decoder<impl Read + Seek>) -> Option<(f64, f64)> {
    let text = decoder.get_tag_ascii_string(GDAL_METADATA).ok()?;
    // The parser recurses into elements, and GDAL nests none within an item.
    let items = text.split_inclusive("</Item>").filter_map(|piece| {
        let item = &piece[piece.rfind("<Item")?..];
        let is_flat = item.matches('<').count() == 2;
        is_flat.then(|| roxmltree::Document::parse(item).ok())?
    });
    let (mut scale, mut offset) = (1.0, 0.0);
    for item in items {
        let item = item.root_element();
        let number = item.text().and_then(|text| text.trim().parse().ok());
        let number = number.filter(|number: &f64| number.is_finite());
        match (item.attribute("sample"), item.attribute("role"), number) {
            (Some("0"), Some("scale"), Some(number)) if number != 0.0 => scale = number,
            (Some("0"), Some("offset"), Some(number)) => offset = number,
            _ => {}
        }
    }
    Some((scale, offset))
}

/// In the file's own unit of length. Degrees become meters, at the latitude of the middle row.
fn read_cell_size(decoder: &mut Decoder<impl Read + Seek>, rows: usize) -> Option<DVec2> {
    let mut numbers = |tag| decoder.get_tag_f64_vec(tag).unwrap_or_default();
    let (scale, matrix) = (
        numbers(Tag::ModelPixelScaleTag),
        numbers(Tag::ModelTransformationTag),
    );
    let (size, first_row_at) = match (&scale[..], &matrix[..]) {
        (&[x, y, ..], _) => match numbers(Tag::ModelTiepointTag)[..] {
            [_, row, _, _, latitude, ..] => (DVec2::new(x, y), latitude + row * y),
            _ => (DVec2::new(x, y), 0.0),
        },
        (_, &[xx, xy, _, _, yx, yy, _, top, ..]) => {
            (DVec2::new(xx.hypot(yx), xy.hypot(yy).copysign(-yy)), top)
        }
        _ => return None,
    };
    let keys = decoder
        .get_tag_u16_vec(Tag::GeoKeyDirectoryTag)
        .unwrap_or_default();
    let mut keys = keys.as_chunks().0.iter().skip(1);
    if !keys.any(|key| *key == [MODEL_TYPE_KEY, 0, 1, GEOGRAPHIC]) {
        return Some(size.abs());
    }
    let latitude = (first_row_at - 0.5 * rows as f64 * size.y).to_radians();
    let (sin, cos) = libm::sincos(latitude);
    let flattening = 1.0 - ECCENTRICITY_SQUARED * sin * sin;
    // The radii of the parallel and of the meridian.
    let radii = DVec2::new(cos, (1.0 - ECCENTRICITY_SQUARED) / flattening)
        * (EQUATORIAL_RADIUS / flattening.sqrt());
    Some(size.abs().map(f64::to_radians) * radii)
}
