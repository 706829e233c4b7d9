//! TIFF files, with their pages, bands, palette and no-data value.

use std::borrow::Cow;
use std::io::Cursor;

use tiff::decoder::{Decoder, DecodingResult, Limits};
use tiff::encoder::TiffEncoder;
use tiff::tags::{ByteOrder, Tag};
use tiff::{ColorType, TiffError, TiffResult};

use super::pixels::{Palette, Raster, unpacked};
use super::sample::Sample;

/// Values of `PhotometricInterpretation`.
const WHITE_IS_ZERO: u16 = 0;
const GREY: u16 = 1;
const RGB: u16 = 2;
const INDEXED: u16 = 3;

/// In `NewSubfileType`: the page is an overview of another, or a mask.
const AUXILIARY: u32 = 0b101;

/// No method shrinks a page by more than about this.
const BEST_COMPRESSION: usize = 1 << 13;

type Reader<'a> = Decoder<Cursor<&'a [u8]>>;

fn unreadable(error: TiffError) -> String {
    format!("it is no TIFF that can be read ({error}): save it again, with LZW or no compression")
}

fn open(bytes: &[u8]) -> TiffResult<Reader<'_>> {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = BEST_COMPRESSION.saturating_mul(bytes.len());
    limits.intermediate_buffer_size = limits.intermediate_buffer_size.max(bytes.len());
    Ok(Decoder::new(Cursor::new(bytes))?.with_limits(limits))
}

/// Calls `visit` on each page that is a picture of its own.
fn for_pages<E>(
    reader: &mut Reader<'_>,
    failed: fn(TiffError) -> E,
    mut visit: impl FnMut(&mut Reader<'_>) -> Result<(), E>,
) -> Result<(), E> {
    loop {
        let kind: Option<u32> = reader.find_tag_unsigned(Tag::NewSubfileType).map_err(failed)?;
        if kind.is_none_or(|kind| kind & AUXILIARY == 0) {
            visit(reader)?;
        }
        if !reader.more_images() {
            return Ok(());
        }
        reader.next_image().map_err(failed)?;
    }
}

/// The decoder refuses a page with a palette, inverts one whose zero is white, and drops the bands
/// after red, green and blue. It gives the samples as they are stored if the page says it is grey.
fn as_grey<'a>(name: &str, bytes: &'a [u8]) -> TiffResult<(Cow<'a, [u8]>, Option<Palette>)> {
    let (mut patched, mut palette) = (Cow::Borrowed(bytes), None);
    for_pages(
        &mut open(bytes)?,
        |error| error,
        |page| {
            let extra: Option<Vec<u16>> = page.find_tag_unsigned_vec(Tag::ExtraSamples)?;
            match page.find_tag_unsigned(Tag::PhotometricInterpretation)? {
                Some(INDEXED) => {
                    let map = page.get_tag_u16_vec(Tag::ColorMap)?;
                    let colour = |at: usize| {
                        [0, 1, 2].map(|part| (map[part * (map.len() / 3) + at] >> 8) as u8)
                    };
                    palette.get_or_insert_with(|| (0..map.len() / 3).map(colour).collect());
                }
                Some(WHITE_IS_ZERO) if matches!(patched, Cow::Borrowed(_)) => {
                    log::info!("{name}: its zero is white, and a drawn zero will be black");
                }
                Some(WHITE_IS_ZERO) => {}
                Some(RGB) if !matches!(extra.as_deref(), None | Some([] | [1 | 2])) => {}
                _ => return Ok(()),
            }

            let is_little = page.byte_order() == ByteOrder::LittleEndian;
            let short =
                |value: u16| if is_little { value.to_le_bytes() } else { value.to_be_bytes() };
            let (count, entry, value) =
                if bytes[2..4] == short(43) { (8, 20, 12) } else { (2, 12, 8) };
            let first = page.ifd_pointer().map_or(0, |pointer| pointer.0 as usize) + count;
            let mut entries = patched.to_mut()[first.min(bytes.len())..].chunks_exact_mut(entry);
            if let Some(entry) =
                entries.find(|entry| entry[..2] == short(Tag::PhotometricInterpretation.to_u16()))
            {
                entry[value..value + 2].copy_from_slice(&short(GREY));
            }
            Ok(())
        },
    )?;
    Ok((patched, palette))
}

pub fn decode(name: &str, bytes: &[u8]) -> Result<Raster, String> {
    let (bytes, palette) = as_grey(name, bytes).map_err(unreadable)?;
    let mut reader = open(&bytes).map_err(unreadable)?;
    let no_data =
        reader.get_tag_ascii_string(Tag::GdalNodata).ok().and_then(|text| text.trim().parse().ok());
    let extra: Option<Vec<u16>> =
        reader.find_tag_unsigned_vec(Tag::ExtraSamples).map_err(unreadable)?;
    let (mut values, mut kind, mut pages) = (Vec::new(), None, 0);
    for_pages(&mut reader, unreadable, |page| {
        let ((columns, rows), colour) =
            (page.dimensions().map_err(unreadable)?, page.colortype().map_err(unreadable)?);
        if matches!(colour, ColorType::YCbCr(_)) {
            return Err("its colours are YCbCr: save it as RGB".into());
        }
        let shape = [rows as usize, columns as usize, colour.num_samples().into()];
        pages += 1;
        Raster::check_size(&[pages, shape[0], shape[1], shape[2]])?;
        let sample = read_page(page, shape, colour.bit_depth(), &mut values)?;
        match *kind.get_or_insert((shape, colour, sample)) == (shape, colour, sample) {
            true => Ok(()),
            false => {
                Err("its pages differ in size or type: save each as a file of its own".to_owned())
            }
        }
    })?;
    let ([rows, columns, samples], colour, sample) =
        kind.ok_or("it has no picture: save it again")?;
    let mut pixels = Raster::of_picture([pages, rows, columns, samples], values, sample)?;
    let is_alpha = matches!(extra.as_deref(), Some([1 | 2]));
    if matches!(colour, ColorType::RGBA(_) | ColorType::GrayA(_)) || is_alpha && samples == 2 {
        pixels.remove_alpha(name);
    }
    let is_rgb = matches!(colour, ColorType::RGB(_) | ColorType::RGBA(_));
    Ok(Raster { palette: palette.filter(|_| samples == 1), is_rgb, no_data, ..pixels })
}

/// Appends a page's values as rows × columns × samples.
fn read_page(
    page: &mut Reader<'_>,
    [rows, columns, samples]: [usize; 3],
    bits: u8,
    out: &mut Vec<f64>,
) -> Result<Sample, String> {
    fn all<T: Copy>(values: &[T], convert: impl Fn(T) -> f64) -> Vec<f64> {
        values.iter().copied().map(convert).collect()
    }
    let mut raw = DecodingResult::U8(Vec::new());
    let planes = page.read_image_to_buffer(&mut raw).map_err(unreadable)?.planes.max(1);
    let (values, sample) = match &raw {
        DecodingResult::U8(raw) if matches!(bits, 1 | 2 | 4 | 8) => {
            (unpacked(raw, columns * samples / planes, bits), Sample::Unsigned(bits))
        }
        _ if !matches!(bits, 8 | 16 | 32 | 64) => {
            return Err(format!("its samples have {bits} bits: save it with 8 or 16"));
        }
        DecodingResult::U8(raw) => (all(raw, f64::from), Sample::Unsigned(8)),
        DecodingResult::U16(raw) => (all(raw, f64::from), Sample::Unsigned(16)),
        DecodingResult::U32(raw) => (all(raw, f64::from), Sample::Unsigned(32)),
        DecodingResult::U64(raw) => (all(raw, |value| value as f64), Sample::Unsigned(64)),
        DecodingResult::I8(raw) => (all(raw, f64::from), Sample::Signed(8)),
        DecodingResult::I16(raw) => (all(raw, f64::from), Sample::Signed(16)),
        DecodingResult::I32(raw) => (all(raw, f64::from), Sample::Signed(32)),
        DecodingResult::I64(raw) => (all(raw, |value| value as f64), Sample::Signed(64)),
        DecodingResult::F16(raw) => (all(raw, f64::from), Sample::Float(32)),
        DecodingResult::F32(raw) => (all(raw, f64::from), Sample::Float(32)),
        DecodingResult::F64(raw) => (raw.clone(), Sample::Float(64)),
    };
    let cells = rows * columns;
    if values.len() != cells * samples {
        return Err("its bands cannot all be read: save it with plain samples".into());
    }
    let interleaved = |at: usize| if planes > 1 { at % samples * cells + at / samples } else { at };
    out.extend((0..values.len()).map(|at| values[interleaved(at)]));
    Ok(sample)
}

/// What a file says besides its values.
#[derive(Clone, Copy)]
pub struct Tags<'a> {
    pub sample: Sample,
    pub palette: Option<&'a Palette>,
    pub is_rgb: bool,
    pub no_data: Option<f64>,
}

/// `values` are pages × rows × columns × samples. Each page is one strip, without compression.
pub fn encode(
    [pages, rows, columns]: [usize; 3],
    mut values: impl ExactSizeIterator<Item = f64>,
    tags: &Tags<'_>,
) -> TiffResult<Vec<u8>> {
    let (Tags { sample, palette, is_rgb, no_data }, mut file) = (*tags, Cursor::new(Vec::new()));
    let (samples, bits) = (values.len() / (pages * rows * columns), 8 * sample.bytes() as u16);
    let (format, photometric) = (
        match sample {
            Sample::Bool | Sample::Unsigned(_) => 1u16,
            Sample::Signed(_) => 2,
            Sample::Float(_) => 3,
        },
        if palette.is_some() {
            INDEXED
        } else if is_rgb {
            RGB
        } else {
            GREY
        },
    );
    let mut encoder = TiffEncoder::new(&mut file)?;
    for _ in 0..pages {
        let mut raw = Vec::new();
        values
            .by_ref()
            .take(rows * columns * samples)
            .for_each(|value| sample.push(value, &mut raw));
        if cfg!(target_endian = "big") {
            raw.chunks_mut(sample.bytes()).for_each(<[u8]>::reverse);
        }
        let mut page = encoder.image_directory()?;
        let offset = u32::try_from(page.write_data(&raw[..])?)?;
        page.write_tag(Tag::ImageWidth, columns as u32)?;
        page.write_tag(Tag::ImageLength, rows as u32)?;
        page.write_tag(Tag::BitsPerSample, &vec![bits; samples][..])?;
        page.write_tag(Tag::Compression, 1u16)?;
        page.write_tag(Tag::PhotometricInterpretation, photometric)?;
        page.write_tag(Tag::StripOffsets, offset)?;
        page.write_tag(Tag::SamplesPerPixel, samples as u16)?;
        page.write_tag(Tag::RowsPerStrip, rows as u32)?;
        page.write_tag(Tag::StripByteCounts, u32::try_from(raw.len())?)?;
        page.write_tag(Tag::PlanarConfiguration, 1u16)?;
        page.write_tag(Tag::SampleFormat, &vec![format; samples][..])?;
        if samples > 1 && !is_rgb {
            page.write_tag(Tag::ExtraSamples, &vec![0u16; samples - 1][..])?;
        }
        if let Some(palette) = palette {
            let part = |at: usize| {
                palette
                    .get(at % (1 << bits))
                    .map_or(0, |colour| 257 * u16::from(colour[at >> bits]))
            };
            page.write_tag(Tag::ColorMap, &Vec::from_iter((0..3 << bits).map(part))[..])?;
        }
        if let Some(no_data) = no_data {
            page.write_tag(
                Tag::GdalNodata,
                if no_data.abs() < 1e16 { no_data.to_string() } else { format!("{no_data:e}") }
                    .as_str(),
            )?;
        }
        page.finish()?;
    }
    Ok(file.into_inner())
}
