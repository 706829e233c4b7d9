//! JPEG files, which are only read.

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
    raster.is_rgb = true;
    raster.grey_if_possible();
    Ok(raster)
}
