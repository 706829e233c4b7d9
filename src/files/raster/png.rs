//! PNG files, with their samples as they are stored.

use std::io::Cursor;

use png::{BitDepth, ColorType};

use super::pixels::{Palette, Raster, unpacked};
use super::sample::Sample;

/// Deflate shrinks nothing by more than about this.
const BEST_COMPRESSION: usize = 1100;

pub fn decode(name: &str, bytes: &[u8]) -> Result<Raster, String> {
    let damaged =
        |error: png::DecodingError| format!("it is no valid PNG ({error}): save it again");
    let limits = png::Limits { bytes: 1 << 30 };
    let mut reader =
        png::Decoder::new_with_limits(Cursor::new(bytes), limits).read_info().map_err(damaged)?;
    let info = reader.info().clone();
    let shape = [1, info.height as usize, info.width as usize, info.color_type.samples()];
    Raster::check_size(&shape)?;
    let length =
        reader.output_buffer_size().filter(|length| length / BEST_COMPRESSION <= bytes.len());
    let mut raw =
        vec![0; length.ok_or("its header claims more than the file holds: copy the file again")?];
    reader.next_frame(&mut raw).map_err(damaged)?;
    if info.animation_control.is_some() {
        log::warn!("{name}: read its first frame, and left out the others");
    }

    let bits = info.bit_depth as u8;
    let words = |bytes: &[u8]| {
        bytes.as_chunks().0.iter().map(|&word| u16::from_be_bytes(word).into()).collect()
    };
    let values = if bits == 16 { words(&raw) } else { unpacked(&raw, shape[2] * shape[3], bits) };
    let mut pixels = Raster::of_picture(shape, values, Sample::Unsigned(bits))?;
    let transparency = info.trns.as_deref().unwrap_or_default();
    match info.color_type {
        ColorType::Indexed => {
            pixels.palette = Some(info.palette.as_deref().unwrap_or_default().as_chunks().0.into());
            let clear = (0..).zip(transparency).filter(|&(_, &alpha)| alpha == 0);
            clear.for_each(|(position, _)| pixels.remove(position.into()));
        }
        ColorType::GrayscaleAlpha | ColorType::Rgba => pixels.remove_alpha(name),
        ColorType::Grayscale | ColorType::Rgb => {
            // The decoder has cut the transparent colour to bytes, unless it has 16 bits.
            let clear: Vec<f64> =
                if bits == 16 { words(transparency) } else { unpacked(transparency, 1, 8) };
            for cell in pixels.values.as_slice_mut().unwrap_or_default().chunks_exact_mut(shape[3])
            {
                if *cell == *clear {
                    cell.fill(f64::NAN);
                }
            }
        }
    }
    pixels.is_rgb = shape[3] >= 3;
    Ok(pixels)
}

/// `values` are rows × columns × one or three samples, each of so many `bits`.
pub fn encode(
    [rows, columns]: [usize; 2],
    values: &[f64],
    bits: u8,
    palette: Option<&Palette>,
) -> Result<Vec<u8>, png::EncodingError> {
    let (per_row, mut raw, mut file) = (values.len() / rows, Vec::new(), Vec::new());
    for row in values.chunks(per_row) {
        if bits == 16 {
            raw.extend(row.iter().flat_map(|&value| (value as u16).to_be_bytes()));
        } else {
            let packed = |samples: &[f64]| {
                (1..)
                    .zip(samples)
                    .map(|(at, &sample)| (sample as u8) << (8 - at * bits))
                    .sum::<u8>()
            };
            raw.extend(row.chunks(usize::from(8 / bits)).map(packed));
        }
    }
    let mut encoder = png::Encoder::new(&mut file, columns as u32, rows as u32);
    encoder.set_depth(BitDepth::from_u8(bits).unwrap_or(BitDepth::Eight));
    encoder.set_color(match palette {
        Some(_) => ColorType::Indexed,
        None if per_row > columns => ColorType::Rgb,
        None => ColorType::Grayscale,
    });
    palette.into_iter().for_each(|palette| encoder.set_palette(palette.concat()));
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&raw)?;
    writer.finish().map(|()| file)
}
