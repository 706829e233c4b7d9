//! What a caller knows about a record's columns.

use crate::model::rules::Rules;

/// What a column's head may read. Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub(crate) enum Sources {
    /// The column is always given.
    None,
    /// The columns of its row that are drawn before it.
    Row,
    /// Earlier rows and their running means.
    Past,
    /// The phase of each period.
    All,
}

pub(crate) struct Design {
    pub periods: Vec<f64>,
    /// The columns that may be given.
    pub drivers: Vec<usize>,
    /// Per column.
    pub sources: Vec<Sources>,
    /// The column that is the time, if one is. Its earlier rows say nothing more, so no head reads them.
    pub time: Option<usize>,
    /// One-hot groups, which shape the heads.
    pub groups: Rules,
    /// Of the first columns, for warnings.
    pub names: Vec<String>,
}

impl Design {
    /// For a record of so many columns, of which nothing is known.
    pub(super) fn plain(width: usize) -> Self {
        let (periods, drivers, time, groups, names) = Default::default();
        Self { periods, drivers, sources: vec![Sources::All; width], time, groups, names }
    }

    /// Whether a `column` follows its past, and so could drift.
    pub(super) fn remembers(&self, column: usize) -> bool {
        self.sources[column] >= Sources::Past
    }
}
