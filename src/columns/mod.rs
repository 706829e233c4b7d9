//! What single training columns look like, before any model relates them.

mod grid;
pub(crate) mod normal;
mod profile;
mod summary;

pub(crate) use self::grid::DecimalGrid;
pub(crate) use self::profile::{Cell, FEATURE_CLIP, Profile, ProfileSpec};
pub(crate) use self::summary::{FEW_LEVELS, SHORT_TABLE, Summary, median, mid_rank, sorted};
