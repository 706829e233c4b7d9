//! What single training columns look like, before any model relates them.

#[cfg(feature = "table")]
mod correlation;
mod grid;
pub(crate) mod normal;
mod profile;
mod ranks;
mod summary;
mod wild;

#[cfg(feature = "table")]
pub(crate) use self::correlation::correlations;
pub(crate) use self::grid::DecimalGrid;
pub(crate) use self::profile::{Cell, FEATURE_CLIP, Profile, ProfileSpec};
pub(crate) use self::ranks::{median, mid_rank, sorted};
pub(crate) use self::summary::{FEW_LEVELS, SHORT_TABLE, Summary};
#[cfg(feature = "table")]
pub(crate) use self::wild::Tame;
pub(crate) use self::wild::blank_wild_cells;
