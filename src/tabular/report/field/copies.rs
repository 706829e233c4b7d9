//! How much of the drawn fields is copied from an example.

use ndarray::{Array4, ArrayView4, s};
use rayon::prelude::*;

use crate::Field;
use crate::base::noise::{Purpose, Seed};
use crate::model::columns::median;
use crate::tabular::report::finding::{Finding, most_by_chance};

/// The length of a window on a line, in a picture and in a volume.
const SIDES: [usize; 3] = [128, 24, 8];

/// Windows of each side, and the comparisons that they may take in all.
const WINDOWS: [usize; 2] = [16, 100];
const BUDGET: usize = 1 << 28;

/// A copy differs from its source by less than this share of the variance within it.
const CLOSE: f64 = 0.02;

/// If the example repeats itself that closely, a copy is so many times closer than its repeats.
const CLOSER: f64 = 4.0;

/// The share of copied windows that passes, beyond what chance gives.
const TOLERATED: f64 = 0.1;

pub(super) fn finding(examples: &[Field], drawn: &[Array4<f64>]) -> Option<Finding> {
    let side = SIDES[examples[0].axes - 1];
    let size: [usize; 3] = std::array::from_fn(|axis| side.min(drawn[0].shape()[axis].div_ceil(2)));
    let real = Vec::from_iter(examples.iter().map(|example| example.values.view()));
    let count = (BUDGET / real.iter().map(|example| example.len()).sum::<usize>())
        .clamp(WINDOWS[0], WINDOWS[1]);
    let distances = |fields: &[ArrayView4<'_, f64>], is_real: bool| {
        let distance = |number: usize| {
            let mut random =
                Seed::FIXED.derive(Purpose::Subsample, is_real.into(), number).stream();
            let chosen = random.below(fields.len());
            let at = [0, 1, 2].map(|axis| {
                random.below(fields[chosen].shape()[axis].saturating_sub(size[axis]) + 1)
            });
            let window = window(&fields[chosen], at, size)?;
            // A window of the example must not find itself.
            let is_own = |example: usize, other: [usize; 3]| {
                is_real
                    && example == chosen
                    && (0..3).all(|axis| at[axis].abs_diff(other[axis]) < size[axis])
            };
            let nearest = |least, (number, example)| {
                least_distance(example, &window, size, least, |at| is_own(number, at))
            };
            Some(real.iter().enumerate().fold(CLOSE, nearest))
        };
        let found: Vec<f64> = (0..count).into_par_iter().filter_map(distance).collect();
        (!found.is_empty()).then_some(found)
    };
    let drawn = Vec::from_iter(drawn.iter().map(|field| field.view()));
    let sides = [distances(&real, true)?, distances(&drawn, false)?];
    let repeats = median(sides[0].clone());
    let is_copied = |distance: &&f64| {
        **distance < CLOSE && (repeats == CLOSE || **distance <= repeats / CLOSER)
    };
    let windows = sides[1].len() as f64;
    let [usual, value] =
        sides.map(|side| side.iter().filter(is_copied).count() as f64 / side.len() as f64);
    let cells = size.iter().product::<usize>();
    Some(Finding {
        key: Finding::COPIES,
        title: "Copies",
        detail: format!(
            "the share of windows of {cells} cells that stand in the example, or elsewhere in it"
        ),
        value: Some(value),
        usual,
        severity: (value - usual).max(0.0)
            / (most_by_chance(usual, windows / 2.0) - usual + TOLERATED),
        failure_message: format!(
            "The generated fields copy the example: {:.0}% of their windows stand in it.",
            100.0 * value
        ),
    })
}

/// Its values in raster order, and their sum of squares about the mean. `None` if it does not
/// fit, has a gap, or is of one value, which would match by chance.
fn window(
    field: &ArrayView4<'_, f64>,
    [z, y, x]: [usize; 3],
    size: [usize; 3],
) -> Option<(Vec<f64>, f64)> {
    (0..3).all(|axis| size[axis] <= field.shape()[axis]).then_some(())?;
    let window = field.slice(s![z..z + size[0], y..y + size[1], x..x + size[2], ..]);
    let squares: f64 =
        window.axis_iter(ndarray::Axis(3)).map(|cells| cells.var(0.0) * cells.len() as f64).sum();
    (squares > 0.0).then(|| (window.iter().copied().collect(), squares))
}

/// From a `window` to those of an `example`, as a share of its variance, if that is below the `least`
/// so far.
fn least_distance(
    example: &ArrayView4<'_, f64>,
    (window, squares): &(Vec<f64>, f64),
    size: [usize; 3],
    least: f64,
    is_left_out: impl Fn([usize; 3]) -> bool,
) -> f64 {
    let ((planes, rows, columns, variables), values) =
        (example.dim(), example.as_slice().unwrap_or_default());
    let lesser = |least: f64, (z, y, x): (usize, usize, usize)| {
        let mut distance = 0.0;
        let is_still_close = |(line, wanted): (usize, &[f64])| {
            let first =
                (((z + line / size[1]) * rows + y + line % size[1]) * columns + x) * variables;
            distance +=
                wanted.iter().zip(&values[first..]).map(|(a, b)| (a - b) * (a - b)).sum::<f64>();
            distance < least * squares
        };
        let is_closer = window.chunks(size[2] * variables).enumerate().all(is_still_close);
        if is_closer && !is_left_out([z, y, x]) { distance / squares } else { least }
    };
    let places =
        [0, 1, 2].map(|axis| ([planes, rows, columns][axis] + 1).saturating_sub(size[axis]));
    ndarray::indices(places).into_iter().fold(least, lesser)
}
