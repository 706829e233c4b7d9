//! Pictures and volumes in files: NPY, PNG and TIFF, and as input JPEG and NPZ too.
//!
//! A [`Raster`] is what one file holds. [`Examples`] turns some into fields and learns from them. The
//! model keeps their [`Style`], so that other files are read alike, and new fields are written alike.
//!
//! ```
//! use lsbs::raster::{Examples, Raster, Style};
//! use lsbs::{Model, Region, Request};
//!
//! # let folder = tempfile::tempdir().unwrap();
//! # let path = folder.path().join("new.png");
//! let rivers = Raster::read("examples/data/rivers.png")?.cropped(96);
//! let model = Examples::new(vec![rivers])?.fit(Model::builder())?;
//! let fields = model.sample(&Request::new(1).seed(1), &Region::new(&[40, 60]))?;
//! Style::of(&model).write(&fields[0], &path)?;
//! assert_eq!(Raster::read(&path)?.shape(), [40, 60]);
//! # Ok::<(), lsbs::Error>(())
//! ```

mod axes;
mod examples;
mod jpeg;
mod known;
mod pixels;
mod png;
mod reader;
mod sample;
mod style;
mod tiff;
mod writer;

pub use self::examples::Examples;
pub use self::known::Known;
pub use self::pixels::Raster;
pub use self::sample::Sample;
pub use self::style::Style;
pub use self::writer::{Format, Writer};
