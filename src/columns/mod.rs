//! What single training columns look like, before any model relates them.

mod grid;
pub(crate) mod normal;
mod profile;
mod summary;

pub(crate) use self::grid::Grid;
pub(crate) use self::profile::{Cell, FARTHEST_FEATURE, Profile, Traits};
pub(crate) use self::summary::{Summary, median};
