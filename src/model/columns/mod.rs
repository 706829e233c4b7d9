//! What single training columns look like, before any model relates them.

mod grid;
mod moments;
pub(crate) mod normal;
mod profile;
mod ranks;
mod summary;
mod wild;

pub(crate) use self::grid::DecimalGrid;
pub(crate) use self::moments::{correlations, mean, slope, variance};
pub(crate) use self::profile::{Cell, FEATURE_CLIP, Profile, ProfileSpec};
pub(crate) use self::ranks::{median, mid_rank, sorted};
pub(crate) use self::summary::{FEW_LEVELS, SHORT_TABLE, Summary};
pub(crate) use self::wild::Tame;
pub(crate) use self::wild::blank_wild_cells;
