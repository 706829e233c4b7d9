//! What is measured on one variable of a field.

use ndarray::{Array1, Array3, ArrayView3, Axis, Zip};

use crate::tabular::report::charts::short;

/// A variable with up to so many values has the connectivity of each measured.
const LABELS: usize = 6;
const QUANTILES: usize = 19;
const LONGEST_LAG: usize = 64;

pub(super) const AXIS_NAMES: [&str; 3] = ["z", "y", "x"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Statistic {
    Histogram,
    Variogram,
    Connectivity,
}

impl Statistic {
    pub const ALL: [Self; 3] = [Self::Histogram, Self::Variogram, Self::Connectivity];

    pub fn key(self) -> &'static str {
        ["histogram", "variogram", "connectivity"][self as usize]
    }

    pub fn title(self) -> &'static str {
        ["Histograms", "Variograms", "Connectivity"][self as usize]
    }

    /// What a difference from the `usual` value may be without any chance in it.
    pub fn tolerance(self, usual: f64) -> f64 {
        match self {
            Self::Histogram => 0.03,
            // Relative at short lags, where a smooth field has hardly any variance.
            Self::Variogram => (0.5 * usual + 1e-3).min(0.15),
            Self::Connectivity => 0.2,
        }
    }
}

/// Where the statistics are taken, which the examples decide.
pub(super) struct Measures {
    thresholds: Vec<f64>,
    variance: f64,
    /// Each is an axis and a distance along it.
    pub lags: Vec<(usize, usize)>,
    /// The cells between two such values are one class, and connect to each other.
    pub classes: Vec<[f64; 2]>,
}

impl Measures {
    pub fn new(examples: &[ArrayView3<'_, f64>]) -> Self {
        let sorted = crate::model::columns::sorted(
            examples.iter().flatten().filter(|value| !value.is_nan()),
        );
        let mut thresholds =
            Vec::from_iter((1..=QUANTILES).map(|at| sorted[at * sorted.len() / (QUANTILES + 1)]));
        thresholds.dedup();
        let labels =
            Vec::from_iter(sorted.chunk_by(|a, b| a == b).take(LABELS + 1).map(|run| [run[0]; 2]));
        // Not the halves: those of a symmetric law just percolate, so chance decides whether they connect.
        let [low, high] = [1, 3].map(|quarters| sorted[quarters * sorted.len() / 4]);
        let classes = if labels.len() <= LABELS {
            labels
        } else {
            vec![[f64::MIN, low], [high.max(low.next_up()), f64::MAX]]
        };
        let lags = |axis: usize| {
            let longest = LONGEST_LAG.min(examples[0].len_of(Axis(axis)) / 4);
            std::iter::successors(Some(1), |lag| Some(2 * lag))
                .take_while(move |&lag| lag <= longest)
                .map(move |lag| (axis, lag))
        };
        let variance = Array1::from(sorted).var(0.0);
        Self {
            thresholds,
            variance: if variance > 0.0 { variance } else { 1.0 },
            lags: (0..3).flat_map(lags).collect(),
            classes,
        }
    }

    /// NaN where there is nothing to measure.
    pub fn of(&self, statistic: Statistic, field: ArrayView3<'_, f64>) -> Vec<f64> {
        match statistic {
            Statistic::Histogram => {
                let count = |most: f64| field.iter().filter(|&&value| value <= most).count() as f64;
                let all = count(f64::MAX);
                self.thresholds.iter().map(|&most| count(most) / all).collect()
            }
            Statistic::Variogram => {
                let term = |a: &f64, b: &f64| {
                    Some((a - b).powi(2) / (2.0 * self.variance)).filter(|term| !term.is_nan())
                };
                self.lags.iter().map(|&lag| mean_of_pairs(field, lag, term)).collect()
            }
            Statistic::Connectivity => {
                let class = |&value: &f64| {
                    self.classes.iter().position(|&[low, high]| (low..=high).contains(&value))
                };
                let cells = components(field.map(class));
                let of_class = |(class, lag): (usize, &(usize, usize))| {
                    mean_of_pairs(cells.view(), *lag, |a, b| {
                        (a.0 == Some(class) && a.0 == b.0).then_some(f64::from(a.1 == b.1))
                    })
                };
                (0..self.classes.len())
                    .flat_map(|class| std::iter::repeat(class).zip(&self.lags))
                    .map(of_class)
                    .collect()
            }
        }
    }

    pub fn class_name(&self, class: usize) -> String {
        match self.classes[class] {
            [f64::MIN, high] => format!("cells up to {}", short(high)),
            [low, f64::MAX] => format!("cells from {} up", short(low)),
            [label, _] => format!("cells of {}", short(label)),
        }
    }

    /// Words for the value `at` a position of a statistic.
    pub fn describe(&self, statistic: Statistic, at: usize) -> String {
        let lag = || {
            let (axis, lag) = self.lags[at % self.lags.len()];
            format!("{lag} apart along {}", AXIS_NAMES[axis])
        };
        match statistic {
            Statistic::Histogram => {
                format!("the share of cells up to {}", short(self.thresholds[at]))
            }
            Statistic::Variogram => format!("the share of the variance between cells {}", lag()),
            Statistic::Connectivity => format!(
                "the chance that {} are connected when {}",
                self.class_name(at / self.lags.len()),
                lag()
            ),
        }
    }
}

fn mean_of_pairs<T>(
    field: ArrayView3<'_, T>,
    (axis, lag): (usize, usize),
    term: impl Fn(&T, &T) -> Option<f64>,
) -> f64 {
    let (length, axis) = (field.len_of(Axis(axis)), Axis(axis));
    let lag = lag.min(length);
    let pairs = Zip::from(field.slice_axis(axis, (..length - lag).into()))
        .and(field.slice_axis(axis, (lag..).into()));
    let (sum, count) = pairs.fold((0.0, 0.0), |(sum, count), a, b| {
        term(a, b).map_or((sum, count), |value| (sum + value, count + 1.0))
    });
    sum / count
}

/// Each cell's class, with the first cell that it is connected to through the faces of that class.
fn components(classes: Array3<Option<usize>>) -> Array3<(Option<usize>, usize)> {
    fn root(parents: &mut [usize], mut at: usize) -> usize {
        while parents[at] != at {
            parents[at] = parents[parents[at]];
            at = parents[at];
        }
        at
    }
    let ((_, rows, columns), mut parents) = (classes.dim(), Vec::from_iter(0..classes.len()));
    let number = |[z, y, x]: [usize; 3]| (z * rows + y) * columns + x;
    for ((z, y, x), class) in classes.indexed_iter() {
        for before in
            [[z.wrapping_sub(1), y, x], [z, y.wrapping_sub(1), x], [z, y, x.wrapping_sub(1)]]
        {
            if classes.get(before) == Some(class) {
                let [a, b] = [[z, y, x], before].map(|at| root(&mut parents, number(at)));
                parents[a.max(b)] = a.min(b);
            }
        }
    }
    Array3::from_shape_fn(classes.dim(), |(z, y, x)| {
        (classes[[z, y, x]], root(&mut parents, number([z, y, x])))
    })
}
