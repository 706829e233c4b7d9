//! `field`, and the other commands on fields.

use std::fs::File;
use std::io::BufReader;

use lsbs::ndarray::{ArrayD, Axis, s, stack};
use ndarray_npy::{ReadableElement, WritableElement};
use tiff::decoder::{Decoder, DecodingResult};
use tiff::encoder::{TiffEncoder, colortype};
use tiff::tags::Tag;

use crate::Folder;
use crate::laws::{beds, hills};

const SIZE: [usize; 2] = [40, 48];
const PALETTE: [u8; 9] = [200, 30, 30, 30, 200, 30, 30, 30, 200];

impl Folder {
    pub fn write_npy(&self, name: &str, cells: &ArrayD<impl WritableElement>) {
        ndarray_npy::write_npy(self.path(name), cells).unwrap();
    }

    fn read_npy<T: ReadableElement>(&self, name: &str) -> ArrayD<T> {
        ndarray_npy::read_npy(self.path(name)).unwrap()
    }

    fn write_png(&self, name: &str, colour: png::ColorType, bytes: &[u8]) {
        self.write_png_with(name, colour, &PALETTE, bytes);
    }

    fn write_png_with(&self, name: &str, colour: png::ColorType, palette: &[u8], bytes: &[u8]) {
        let file = File::create(self.path(name)).unwrap();
        let mut encoder = png::Encoder::new(file, SIZE[1] as u32, SIZE[0] as u32);
        encoder.set_color(colour);
        let bits = 8 * bytes.len() / (SIZE[0] * SIZE[1] * colour.samples());
        encoder.set_depth(png::BitDepth::from_u8(bits as u8).unwrap());
        if colour == png::ColorType::Indexed {
            encoder.set_palette(palette);
        }
        encoder.write_header().unwrap().write_image_data(bytes).unwrap();
    }

    fn read_png(&self, name: &str) -> (png::Info<'static>, Vec<u8>) {
        let file = BufReader::new(File::open(self.path(name)).unwrap());
        let mut reader = png::Decoder::new(file).read_info().unwrap();
        let mut bytes = vec![0; reader.output_buffer_size().unwrap()];
        reader.next_frame(&mut bytes).unwrap();
        (reader.info().clone(), bytes)
    }
}

fn labels(seed: u64) -> ArrayD<u8> {
    beds(&SIZE, seed).mapv(|label| label as u8 / 10)
}

#[test]
fn an_array_keeps_its_type_through_a_model_and_its_shards() {
    let folder = Folder::new();
    folder.write_npy("e.npy", &beds(&SIZE, 1).mapv(|label| label as i16 - 10));
    folder.run("field e.npy -n 3 --size 20x70 --seed 1 -o all.npy");
    let all = folder.read_npy::<i16>("all.npy");
    assert!(all.shape() == [3, 20, 70] && all.iter().all(|label| [-10, 0, 10].contains(label)));

    folder.run("fit e.npy --field -o m.lsbs");
    assert!(folder.run("info m.lsbs").0.contains("3 labels"));
    folder.run("field m.lsbs -n 3 --size 20x70 --seed 1 --shard 1/2 -o part.npy");
    assert_eq!(folder.read_npy::<i16>("part.npy"), all.slice(s![1.., .., ..]).into_dyn());
    folder.run("field m.lsbs -o one.npy");
    assert_eq!(folder.read_npy::<i16>("one.npy").shape(), SIZE);
    folder.fails("sample m.lsbs -n 1", 1, &["lsbs field"]);
}

#[test]
fn a_png_keeps_its_palette_its_depth_and_its_colours() {
    let folder = Folder::new();
    folder.write_png("p.png", png::ColorType::Indexed, labels(1).as_slice().unwrap());
    folder.run("field p.png -n 2 --size 30x20 -o p-new.png");
    let (info, indices) = folder.read_png("p-new-1.png");
    assert_eq!((info.size(), info.palette.as_deref()), ((20, 30), Some(&PALETTE[..])));
    assert!(indices.iter().all(|&index| index < 3) && indices != folder.read_png("p-new-0.png").1);

    let heights = hills(&SIZE, 1).mapv(|height| (5000.0 * height) as u16);
    let bytes = Vec::from_iter(heights.iter().flat_map(|height| height.to_be_bytes()));
    folder.write_png("g.png", png::ColorType::Grayscale, &bytes);
    folder.run("field g.png --given g.png -o g-new.png");
    assert_eq!(folder.read_png("g-new.png").1, bytes);

    let colour = |&height: &u16| [(height / 256) as u8, 255 - (height / 256) as u8, 7];
    folder.write_png(
        "c.png",
        png::ColorType::Rgb,
        &Vec::from_iter(heights.iter().flat_map(colour)),
    );
    folder.run("field c.png -o c-new.png");
    let (info, bytes) = folder.read_png("c-new.png");
    let fits = |pixel: &&[u8]| {
        pixel[2] == 7 && (i32::from(pixel[0]) + i32::from(pixel[1]) - 255).abs() <= 2
    };
    assert_eq!(info.color_type, png::ColorType::Rgb);
    assert!(100 * bytes.chunks(3).filter(fits).count() > 95 * heights.len());
}

#[test]
fn a_tiff_keeps_its_pages_and_floats_and_has_its_gaps_filled() {
    let (folder, mut volume) =
        (Folder::new(), hills(&[16, 20, 24], 1).mapv(|height| height as f32));
    volume.slice_mut(s![3..6, 4..9, 5..10]).fill(-9999.0);
    let mut encoder = TiffEncoder::new(File::create(folder.path("v.tif")).unwrap()).unwrap();
    for page in volume.outer_iter() {
        let mut image = encoder.new_image::<colortype::Gray32Float>(24, 20).unwrap();
        image.encoder().write_tag(Tag::GdalNodata, "-9999").unwrap();
        image.write_data(page.as_slice().unwrap()).unwrap();
    }
    folder.run("field v.tif --given v.tif -o full.tif");

    let mut decoder = Decoder::new(File::open(folder.path("full.tif")).unwrap()).unwrap();
    assert_eq!(decoder.get_tag_ascii_string(Tag::GdalNodata).unwrap(), "-9999");
    for (number, page) in volume.outer_iter().enumerate() {
        decoder.seek_to_image(number).unwrap();
        let Ok(DecodingResult::F32(found)) = decoder.read_image() else { panic!("no floats") };
        assert!(
            found
                .iter()
                .zip(page)
                .all(|(&cell, &known)| cell > 0.0 && (known < 0.0 || cell == known))
        );
    }
    assert!(!decoder.more_images());
}

#[test]
fn a_palettes_order_means_nothing_in_known_cells_and_drivers() {
    use png::ColorType::{Grayscale, Indexed};
    let (folder, zones) = (Folder::new(), labels(1));
    let (greys, turned) = (zones.mapv(|zone| 100 * zone), zones.mapv(|zone| 2 - zone));
    let palette = [200, 200, 200, 100, 100, 100, 0, 0, 0];
    folder.write_png("grey.png", Grayscale, greys.as_slice().unwrap());
    folder.write_png_with("turned.png", Indexed, &palette, turned.as_slice().unwrap());
    folder.run("field grey.png --given turned.png -o same.npy");
    assert_eq!(folder.read_npy::<u8>("same.npy"), greys);

    let palette = Vec::from_iter(PALETTE.chunks(3).rev().flatten().copied());
    folder.write_png("zones.png", Indexed, zones.as_slice().unwrap());
    folder.write_png_with("turned.png", Indexed, &palette, turned.as_slice().unwrap());
    folder.write_npy("e.npy", &(hills(&SIZE, 2) + greys.mapv(f64::from)));
    folder.run("field e.npy --example-driver zones.png --driver turned.png -o new.npy");
    let misses = (folder.read_npy::<f64>("new.npy") - greys.mapv(f64::from)).abs();
    // Zones lie 100 apart. With their order ignored, most cells would miss by 200.
    assert!(misses.mapv(|miss| f64::from(miss < 50.0)).mean().unwrap() > 0.75);
    folder.fails("field zones.png grey.png -o mixed.npy", 1, &["grey.png", "palette"]);
}

#[test]
fn a_tiff_gives_its_samples_as_they_are_stored() {
    let (folder, values) =
        (Folder::new(), hills(&[24, 24, 4], 1).mapv(|height| (900.0 * height) as u16));
    for (photometric, bands) in [(0u16, 1), (2, 4)] {
        let stored = values.slice(s![.., .., ..bands]).as_standard_layout().into_owned();
        let mut encoder = TiffEncoder::new(File::create(folder.path("e.tif")).unwrap()).unwrap();
        let mut page = encoder.image_directory().unwrap();
        let offset = page.write_data(stored.as_slice().unwrap()).unwrap() as u32;
        for (tag, value) in [
            (Tag::ImageWidth, 24),
            (Tag::ImageLength, 24),
            (Tag::RowsPerStrip, 24),
            (Tag::PhotometricInterpretation, photometric),
            (Tag::SamplesPerPixel, bands as u16),
            (Tag::StripByteCounts, 2 * stored.len() as u16),
            (Tag::BitsPerSample, 16),
        ] {
            page.write_tag(tag, value).unwrap();
        }
        page.write_tag(Tag::StripOffsets, offset).unwrap();
        if bands == 4 {
            page.write_tag(Tag::ExtraSamples, 0u16).unwrap();
        }
        page.finish().unwrap();
        folder.run("field e.tif --given e.tif -o same.npy");
        assert!(folder.read_npy::<u16>("same.npy").iter().eq(&stored));
    }
}

#[test]
fn no_drawn_cell_passes_for_a_gap() {
    let folder = Folder::new();
    folder.write_npy("e.npy", &hills(&SIZE, 1).mapv(|height| (15.0 * height) as i16 - 14));
    folder.run("field e.npy --no-data 0 --size 100x100 -o new.npy");
    assert!(folder.read_npy::<i16>("new.npy").iter().all(|&value| value != 0));
    folder.fails("field e.npy --no-data 0 --example-driver e.npy --driver e.npy", 1, &["gaps"]);
}

#[test]
fn known_points_come_from_a_table_by_the_names_of_its_columns() {
    let folder = Folder::new();
    folder.write_npy("e.npy", &hills(&SIZE, 1));
    folder.write("wells.csv", "depth,x,y\n1.25,3,17\n0.75,45,0\n");
    folder.run("field e.npy --given wells.csv -o new.npy");
    let drawn = folder.read_npy::<f64>("new.npy");
    assert_eq!([drawn[[17, 3]], drawn[[0, 45]]], [1.25, 0.75]);
    folder.write("named.csv", "well,depth,x,y,\nnorth,1.25,3,17,\nsouth,0.75,45,0,\n");
    let notices = folder.run("field e.npy --given named.csv -o new.npy").1;
    assert!(folder.read_npy::<f64>("new.npy")[[17, 3]] == 1.25 && notices.contains("well"));
    folder.write("blank.csv", "depth,x,y\n,3,17\n");
    assert!(folder.run("field e.npy --given blank.csv -o new.npy").1.contains("no known cell"));
    assert!(!notices.contains("no known cell"));
    folder.fails("field e.npy --given wells.csv --size 20x20 -o new.npy", 1, &["point 2", "20x20"]);
}

#[test]
fn axes_come_back_in_their_order() {
    let folder = Folder::new();
    folder.write_npy("e.npy", &stack![Axis(0), hills(&SIZE, 1), hills(&SIZE, 2) + 100.0]);
    folder.fails("field e.npy -o new.npy", 1, &["--axes"]);
    folder.run("field e.npy --axes cyx --size 9x11 -o new.npy");
    let drawn = folder.read_npy::<f64>("new.npy");
    assert_eq!(drawn.shape(), [2, 9, 11]);
    assert!(drawn.indexed_iter().all(|(at, &value)| (value > 100.0) == (at[0] == 1)));
}

#[test]
fn what_cannot_be_drawn_is_refused_and_leaves_no_file() {
    let folder = Folder::new();
    folder.write_npy("e.npy", &labels(1));
    folder.write_npy("tiny.npy", &hills(&[9, 9], 1));
    folder.write("cut.png", b"\x89PNG\r\n\x1a\n\0\0");
    folder.fails("field tiny.npy -o new.npy", 1, &["9x9", "too small"]);
    folder.fails("field e.npy --size 99999x99999 -o new.npy", 1, &["values in one field"]);
    folder.fails("field e.npy --size 5x5x5 -o new.npy", 1, &["each axis"]);
    folder.fails("field e.npy --driver e.npy -o new.npy", 2, &["--example-driver"]);
    folder.fails("field cut.png -o new.npy", 1, &["cut.png"]);
    folder.fails("field weather.csv -o new.npy", 1, &["no NPY, PNG"]);
    folder.fails("field e.npy -o new.jpg", 2, &[".png"]);
    assert!(!folder.path("new.npy").exists());
}

#[test]
fn an_example_of_few_patches_gets_a_warning() {
    let folder = Folder::new();
    for (size, warns) in [([24, 24], true), ([96, 96], false)] {
        folder.write_npy("e.npy", &beds(&size, 1));
        let notices = folder.run("field e.npy --size 8x8 -o new.npy").1;
        assert_eq!(notices.contains("independent patches"), warns, "{notices}");
    }
}

#[test]
fn the_report_shows_pictures_and_names_a_copy() {
    let folder = Folder::new();
    folder.write_png("e.png", png::ColorType::Indexed, labels(1).as_slice().unwrap());
    folder.write_png("other.png", png::ColorType::Indexed, labels(2).as_slice().unwrap());
    let page = folder.run("report e.png other.png").0;
    for part in ["data:image/png", "Variogram", "Connectivity"] {
        assert!(page.contains(part), "{part}");
    }
    assert!(folder.run("report e.png e.png --json").0.contains(r#""verdict": "copies""#));
}
