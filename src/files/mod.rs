//! Every file format. The command, Python and the web page all read and write through this.

pub(crate) mod atomic_file;
pub(crate) mod models;
#[cfg(feature = "tabular")]
mod npy;
#[cfg(feature = "raster")]
pub mod raster;
#[cfg(feature = "tabular")]
pub(crate) mod tables;
