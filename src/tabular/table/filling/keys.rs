//! Finds whole numbers that are labels, such as those of patients with several visits each.
//!
//! Rows with equal keys are alike in some other column, and rows with neighbouring keys are not. A
//! measurement would make both alike.

use std::sync::OnceLock;

use ndarray::{ArrayView1, ArrayView2};
use rayon::prelude::*;

use crate::base::noise::hash32;
use crate::model::columns;
use crate::tabular::table::limits::MAX_LEVELS;

struct KeyTest {
    /// With fewer values, a head tells them apart as they are.
    min_keys: usize,
    /// Rows that are compared, and other columns to either side.
    rows: usize,
    reach: usize,
    /// Neighbours differ by this many times as much as equals, by this share of what any two rows do,
    /// and by so many standard errors more.
    ratio: f64,
    unrelated: f64,
    deviations: f64,
}

const KEY_TEST: KeyTest =
    KeyTest { min_keys: 13, rows: 8192, reach: 32, ratio: 2.0, unrelated: 0.3, deviations: 4.0 };

/// The `labels`, and the keys among the other columns. NaN marks a gap.
pub(crate) fn with_repeating_keys(rows: ArrayView2<'_, f64>, labels: &[usize]) -> Vec<usize> {
    let ranked = vec![OnceLock::new(); rows.ncols()];
    let is_key = |&key: &usize| {
        let keys = rows.column(key);
        let mut order = Vec::from_iter((0..keys.len()).filter(|&row| !keys[row].is_nan()));
        if order.iter().any(|&row| keys[row].fract() != 0.0) {
            return false;
        }
        order.sort_by(|&a, &b| {
            keys[a].total_cmp(&keys[b]).then(hash32(a as u32, 0).cmp(&hash32(b as u32, 0)))
        });
        let distinct = order.chunk_by(|&a, &b| keys[a] == keys[b]).count();
        let (equal, next): (Vec<&[usize]>, Vec<&[usize]>) =
            order.windows(2).partition(|pair| keys[pair[0]] == keys[pair[1]]);
        let groups = |other: usize| {
            let ranks = ranked[other].get_or_init(|| ranks(rows.column(other)));
            let difference = |pair: &&[usize]| {
                let gap = f64::from(ranks[pair[0]] - ranks[pair[1]]);
                if labels.contains(&other) { gap.abs().ceil() } else { gap * gap }
            };
            let [equal, next] = [&equal, &next]
                .map(|pairs| estimate(pairs.iter().take(KEY_TEST.rows).map(difference)));
            let far = order.iter().zip(order.iter().cycle().skip(order.len() / 2));
            let any = estimate(far.take(KEY_TEST.rows).map(|(&a, &b)| difference(&&[a, b][..])));
            next[0] > (KEY_TEST.ratio * equal[0]).max(KEY_TEST.unrelated * any[0])
                && next[0] - equal[0] > KEY_TEST.deviations * (equal[1] + next[1]).sqrt()
        };
        let near = key.saturating_sub(KEY_TEST.reach)..rows.ncols().min(key + KEY_TEST.reach);
        (KEY_TEST.min_keys..=MAX_LEVELS.min(2 * order.len() / 3)).contains(&distinct)
            && near.filter(|&other| other != key).any(groups)
    };
    (0..rows.ncols())
        .into_par_iter()
        .filter(|column| labels.contains(column) || is_key(column))
        .collect()
}

/// From 0 to 1, and NaN for a gap.
fn ranks(cells: ArrayView1<'_, f64>) -> Vec<f32> {
    let sorted = columns::sorted(cells.iter());
    let rank = |cell: f64| columns::mid_rank(&sorted, cell) as f32 / sorted.len() as f32;
    cells.iter().map(|&cell| if cell.is_nan() { f32::NAN } else { rank(cell) }).collect()
}

/// The mean of the `values` other than NaN, with its variance.
fn estimate(values: impl Iterator<Item = f64>) -> [f64; 2] {
    let values = Vec::from_iter(values.filter(|value| !value.is_nan()));
    let count = if values.len() > 1 { values.len() as f64 } else { f64::NAN };
    let values = values.iter().copied();
    [columns::mean(values.clone()), columns::variance(values) / (count - 1.0)]
}
