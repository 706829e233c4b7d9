//! How well boosted trees tell drawn rows from real ones, on rows that they have not seen.

use std::hash::{DefaultHasher, Hash, Hasher};

use rayon::prelude::*;

use super::aligned::AlignedTables;
use super::bins::Bins;

/// The boosted trees. They are few and shallow, so that a report takes seconds.
struct Boosting {
    /// Per feature.
    bins: usize,
    /// Rows of each table, and features, at most.
    rows: usize,
    features: usize,
    trees: usize,
    depth: usize,
    rate: f64,
    /// Added to a leaf's curvature, which keeps small leaves cautious.
    damping: f64,
}

const BOOSTING: Boosting =
    Boosting { bins: 32, rows: 6000, features: 256, trees: 100, depth: 4, rate: 0.2, damping: 5.0 };

/// The area under the ROC curve, and its standard error if both tables are of one law.
pub(super) fn auc(aligned: &AlignedTables) -> [f64; 2] {
    let each = BOOSTING.rows.min(aligned.cells[0].nrows()).min(aligned.cells[1].nrows());
    let Bins { cells, rows, .. } = Bins::new(aligned, each, BOOSTING.bins);
    let features: Vec<&[u8]> =
        cells.iter().step_by(cells.len().div_ceil(BOOSTING.features)).map(Vec::as_slice).collect();
    // Twins stay on one side, or remembering a row would look like skill.
    let fold = |row: usize| {
        let mut hasher = DefaultHasher::new();
        aligned.cells[row / each]
            .row(rows[row / each][row % each])
            .iter()
            .for_each(|cell| cell.to_bits().hash(&mut hasher));
        hasher.finish() % 2
    };
    let folds: Vec<u64> = (0..2 * each).map(fold).collect();
    let ordered_pairs = |judged: u64| {
        let (held, learned): (Vec<usize>, Vec<usize>) =
            (0..2 * each).partition(|&row| folds[row] == judged);
        let mut booster = Booster {
            features: &features,
            first_drawn: each,
            scores: vec![0.0; 2 * each],
            slopes: vec![[0.0; 2]; 2 * each],
        };
        (0..BOOSTING.trees).for_each(|_| booster.add_tree(&learned, &held));
        count_pairs(held.iter().map(|&row| (booster.scores[row], row >= each)).collect())
    };
    let [right, all] = [0, 1]
        .into_par_iter()
        .map(ordered_pairs)
        .reduce(|| [0.0; 2], |a, b| [a[0] + b[0], a[1] + b[1]]);
    // Each fold's trees learn from the other's rows, which doubles the variance at most.
    [if all > 0.0 { right / all } else { 0.5 }, (3.0 * each as f64).sqrt().recip()]
}

/// The pairs of a real and a drawn row whose scores are in that order, and all such pairs.
fn count_pairs(mut scored: Vec<(f64, bool)>) -> [f64; 2] {
    scored.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut real, mut drawn, mut right) = (0.0, 0.0, 0.0);
    for ties in scored.chunk_by(|a, b| a.0 == b.0) {
        let tied_drawn = ties.iter().filter(|row| row.1).count() as f64;
        right += tied_drawn * (real + (ties.len() as f64 - tied_drawn) / 2.0);
        (real, drawn) = (real + ties.len() as f64 - tied_drawn, drawn + tied_drawn);
    }
    [right, real * drawn]
}

struct Booster<'a> {
    features: &'a [&'a [u8]],
    first_drawn: usize,
    /// Per row: the log odds of being drawn, and the slope and curvature of its logistic loss.
    scores: Vec<f64>,
    slopes: Vec<[f64; 2]>,
}

impl Booster<'_> {
    fn add_tree(&mut self, learned: &[usize], held: &[usize]) {
        for &row in learned {
            let chance = (1.0 + (-self.scores[row]).exp()).recip();
            self.slopes[row] =
                [f64::from(row >= self.first_drawn) - chance, chance * (1.0 - chance)];
        }
        self.grow([learned, held], BOOSTING.depth);
    }

    fn grow(&mut self, rows: [&[usize]; 2], depth: usize) {
        let total = rows[0].iter().fold([0.0; 2], |sum, &row| {
            [sum[0] + self.slopes[row][0], sum[1] + self.slopes[row][1]]
        });
        let Some((feature, last)) = (depth > 0).then(|| self.best_split(rows[0], total)).flatten()
        else {
            rows.into_iter().flatten().for_each(|&row| {
                self.scores[row] += BOOSTING.rate * total[0] / (total[1] + BOOSTING.damping)
            });
            return;
        };
        let [learned, held] = rows.map(|rows| {
            rows.iter().partition::<Vec<usize>, _>(|&&row| self.features[feature][row] <= last)
        });
        self.grow([&learned.0, &held.0], depth - 1);
        self.grow([&learned.1, &held.1], depth - 1);
    }

    /// A feature, and the last bin of the lower side.
    fn best_split(&self, rows: &[usize], total: [f64; 2]) -> Option<(usize, u8)> {
        let merit = |[slope, curvature]: [f64; 2]| slope * slope / (curvature + BOOSTING.damping);
        let (mut best, mut most) = (None, merit(total));
        for (feature, bins) in self.features.iter().enumerate() {
            let mut sums = [[0.0; 2]; BOOSTING.bins + 1];
            for &row in rows {
                let sum = &mut sums[usize::from(bins[row])];
                *sum = [sum[0] + self.slopes[row][0], sum[1] + self.slopes[row][1]];
            }
            let mut below = [0.0; 2];
            for (bin, sum) in (0..).zip(sums) {
                below = [below[0] + sum[0], below[1] + sum[1]];
                let gain = merit(below) + merit([total[0] - below[0], total[1] - below[1]]);
                if gain > most + 1e-9 {
                    (best, most) = (Some((feature, bin)), gain);
                }
            }
        }
        best
    }
}
