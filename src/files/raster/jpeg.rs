//! JPEG files, which are only read.

use exif::{In, Tag};
use ndarray::Axis;
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::pixels::Raster;
use super::sample::Sample;

pub fn decode(bytes: &[u8]) -> Result<Raster, String> {
    let damaged = |error| format!("it is no JPEG that can be read ({error}): save it as a PNG");
    // Otherwise the rest of a file that is cut short would be grey.
    let options = DecoderOptions::default().set_strict_mode(true);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options);
    let values = decoder.decode().map_err(damaged)?.into_iter().map(f64::from).collect();
    let (columns, rows) = decoder.dimensions().unwrap_or_default();
    let mut raster = Raster::of_picture([1, rows, columns, 3], values, Sample::Unsigned(8))?;
    // A camera stores the picture as its sensor lay, and notes how to turn it upright.
    let exif = decoder.exif().and_then(|bytes| exif::Reader::new().read_raw(bytes.clone()).ok());
    let orientation = exif
        .and_then(|exif| exif.get_field(Tag::Orientation, In::PRIMARY)?.value.get_uint(0))
        .unwrap_or(1);
    if (5..=8).contains(&orientation) {
        raster.values.swap_axes(0, 1);
    }
    for (axis, mirrored) in [[3, 4, 7, 8], [2, 3, 6, 7]].iter().enumerate() {
        if mirrored.contains(&orientation) {
            raster.values.invert_axis(Axis(axis));
        }
    }
    raster.is_rgb = true;
    raster.grey_if_possible();
    Ok(raster)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_photograph_is_turned_upright() {
        // It is stored with its left half white, and with a note to turn it clockwise.
        let raster = super::decode(include_bytes!("../../../tests/fixtures/turned.jpg")).unwrap();
        assert_eq!(raster.shape(), [16, 8]);
        assert!(raster.values[[0, 7]] > 250.0 && raster.values[[15, 0]] < 5.0);
    }
}
