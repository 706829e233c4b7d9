//! Builds a new row column by column.
//!
//! Each cell is the value of a *donor*: a training row that resembles the cells drawn so far. The
//! value is shifted by how much the linear predictions of the two rows differ. Every cell has a
//! donor of its own, so no row is a copy.

use std::sync::{Arc, OnceLock};

use ndarray::{Array2, Axis};

use super::tree::{Examples, Node};
use crate::localization::Regression;
use crate::model::Data;
use crate::noise::{Key, Purpose, below};
use crate::{Model, Result};

const TREES: usize = 8;

/// Earlier columns in a linear prediction, and the χ² that admits one.
const MOST_PREDICTORS: usize = 16;
const SIGNIFICANCE: f64 = 4.0;

/// Earlier columns that a tree may split on.
const MOST_FEATURES: usize = 24;

/// The donors are a subsample of about this many cells, which bounds the trees' memory,
const DONOR_CELLS: usize = 1 << 21;

/// but of a number of rows within these bounds.
const DONOR_ROWS: [usize; 2] = [2048, 32_768];

/// What all fresh starts of a model share.
pub(super) struct Donors {
    data: Arc<Data>,
    /// d × donors, scaled.
    cells: Array2<f64>,
    order: Vec<usize>,
    fewest: usize,
}

impl Donors {
    pub fn new(model: &Model) -> Result<Self> {
        let data = model.data.clone();
        let wanted = (DONOR_CELLS / data.width()).clamp(DONOR_ROWS[0], DONOR_ROWS[1]);
        let rows = Key::FIXED.derive(Purpose::Trees, 1, 0).stream().choose(wanted, data.len());
        Ok(Self {
            cells: data.scaled.select(Axis(1), &rows).as_standard_layout().into_owned(),
            order: data.dependence()?.most_informative_first(),
            fewest: model.settings.donors,
            data,
        })
    }

    /// The rows in a leaf. With few features there are plenty nearby, and the best number grows
    /// as M^(4 / (4 + features)), as for any nearest-neighbour estimate.
    fn plenty(&self, features: usize) -> usize {
        let plenty = (self.cells.ncols() as f64).powf(4.0 / (4 + features) as f64) / 10.0;
        self.fewest.max(plenty as usize)
    }

    fn column(&self, column: usize) -> &[f64] {
        self.cells.row(column).to_slice().unwrap_or_default()
    }
}

/// Draws the columns that are not known already.
pub(super) struct Fresh {
    donors: Arc<Donors>,
    drawers: Vec<Drawer>,
    /// Many chains may share their known cells, and would then all draw on the same few donors.
    /// They get larger leaves, so that the conditional law is not that of a handful of rows.
    conditional: bool,
}

/// Draws one column.
struct Drawer {
    column: usize,
    regression: Regression,
    features: Vec<usize>,
    /// Of each donor.
    predictions: Vec<f64>,
    /// Scaled values that a shift would smear.
    atoms: Vec<f64>,
    trees: [OnceLock<Node>; TREES],
}

impl Fresh {
    pub fn new(donors: Arc<Donors>, known: &[usize]) -> Result<Self> {
        let (data, dependence) = (&donors.data, donors.data.dependence()?);
        let free = donors.order.iter().filter(|column| known.binary_search(column).is_err());
        let order: Vec<usize> = known.iter().chain(free).copied().collect();
        let drawer = |position: usize| {
            let (column, earlier) = (order[position], &order[..position]);
            let regression = dependence.regress(column, earlier, MOST_PREDICTORS, SIGNIFICANCE);
            let varies = |&other: &usize| dependence.deviations[other] > 0.0;
            let mut features: Vec<usize> = earlier.iter().copied().filter(varies).collect();
            let relevance = |other: &usize| {
                f64::from(regression.columns.contains(other))
                    + dependence.correlation[[column, *other]].abs()
            };
            features.sort_by(|a, b| relevance(b).total_cmp(&relevance(a)));
            features.truncate(MOST_FEATURES);
            let predict = |donor: usize| regression.predict(|other| donors.cells[[other, donor]]);
            Drawer {
                column,
                features,
                predictions: (0..donors.cells.ncols()).map(predict).collect(),
                regression,
                atoms: data.columns[column]
                    .atoms
                    .iter()
                    .map(|atom| data.to_scaled(column, atom.value))
                    .collect(),
                trees: Default::default(),
            }
        };
        Ok(Self {
            drawers: (known.len()..order.len()).map(drawer).collect(),
            donors,
            conditional: !known.is_empty(),
        })
    }

    /// Fills in `states`, one row per key. It goes a column at a time, while its trees are cached.
    pub fn complete(&self, keys: &[Key], states: &mut [f64]) {
        let (donors, data) = (&self.donors, &self.donors.data);
        for drawer in &self.drawers {
            let Drawer { column, regression, features, predictions, atoms, trees } = drawer;
            let values = donors.column(*column);
            let tables = features.iter().map(|&feature| donors.column(feature));
            let features: Vec<&[f64]> = [&predictions[..]].into_iter().chain(tables).collect();
            let examples = Examples {
                values,
                predictions,
                features: &features,
                pooled: self.conditional,
                fewest: if self.conditional {
                    donors.plenty(drawer.features.len())
                } else {
                    donors.fewest
                },
            };
            let ([low, high], categorical) =
                (data.range(*column), data.columns[*column].is_categorical());

            for (state, key) in states.chunks_exact_mut(data.width()).zip(keys) {
                let [tree, donor] = key.derive(Purpose::Start, 0, *column).0;
                let tree = below(tree, TREES);
                let root = || {
                    Node::root(
                        values.len(),
                        Key::FIXED.derive(Purpose::Trees, 2 + tree as u32, *column),
                    )
                };
                let prediction = regression.predict(|other| state[other]);
                let feature = |at: usize| {
                    at.checked_sub(1).map_or(prediction, |at| state[drawer.features[at]])
                };
                let leaf = trees[tree].get_or_init(root).find(&examples, feature);

                let donor = leaf.rows[below(donor, leaf.rows.len())] as usize;
                let sharp = categorical || atoms.contains(&values[donor]);
                let shift =
                    if sharp { 0.0 } else { leaf.slope * (prediction - predictions[donor]) };
                state[*column] = (values[donor] + shift).clamp(low, high);
            }
        }
    }
}
