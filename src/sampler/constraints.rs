//! Holds drawn rows to the model's rules, whatever its kind and backend.

use ndarray::{ArrayView2, ArrayViewMut2};
use rayon::prelude::*;

use super::request::{Evidence, Request};
use crate::base::noise::Seed;
use crate::model::rules::OPEN;
use crate::{Model, Result};

/// Rows that repay a task.
const PIECE: usize = 512;

/// Given cells, with the first chain that they serve and the chains for each row.
pub(super) type Given<'a> = (ArrayView2<'a, f64>, u64, u64);

/// `rows` belong to the chains from `first` on. `given` replaces the request's given cells.
pub(super) fn enforce_rules(
    model: &Model,
    request: &Request,
    given: Option<Given<'_>>,
    first: u64,
    mut rows: ArrayViewMut2<'_, f64>,
) -> Result<()> {
    let (rules, width) = (&model.rules, rows.ncols());
    let Some(cells) = rows.as_slice_mut().filter(|_| !request.raw && !rules.list.is_empty()) else {
        return Ok(());
    };
    let given = match (given, &request.observed) {
        (Some((cells, origin, run)), _) => Some((cells.reborrow(), origin, run)),
        (None, Evidence::Given(cells)) => Some((cells.view(), 0, request.count)),
        _ => None,
    };
    let enforce = |(at, row): (usize, &mut [f64])| {
        if rules.are_satisfied(row) {
            return None;
        }
        let chain = first + at as u64;
        let cell = |(table, origin, run): Given<'_>, column: usize| {
            let case = (((chain - origin) / run) as usize).min(table.nrows() - 1);
            Some(table[[case, column]]).filter(|value| !value.is_nan())
        };
        let limits = |column: usize| {
            let bound =
                |end: usize| cell((request.bounds.as_ref()?[end].view(), 0, request.count), column);
            [0, 1].map(|end| {
                given.and_then(|given| cell(given, column)).or(bound(end)).unwrap_or(OPEN[end])
            })
        };
        let limits: Vec<[f64; 2]> = (0..width).map(limits).collect();
        let broken = rules
            .enforce(row, &limits, model.rows(), Seed::chain(request.seed, chain).0[0])
            .err()?;
        Some(
            rules
                .contradiction(broken, &limits, model.column_names(), |_, value| value.to_string()),
        )
    };
    cells
        .par_chunks_mut(width)
        .enumerate()
        .with_min_len(PIECE)
        .find_map_first(enforce)
        .map_or(Ok(()), Err)
}
