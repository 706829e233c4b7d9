//! Builds a new row column by column.
//!
//! Each cell is the value of a *donor*: a training row that resembles the cells drawn so far. The
//! value is shifted by how much the linear predictions of the two rows differ. Every cell has a
//! donor of its own, so no row is a copy.

use std::sync::{Arc, OnceLock};

use ndarray::{Array2, Axis};

use super::tree::{Examples, Node};
use crate::localization::{Regression, take_outliers};
use crate::model::Data;
use crate::noise::{Key, Purpose, below};
use crate::{Model, Result};

const TREES: usize = 8;

/// Chains that descend the trees together.
const CHAINS_AT_ONCE: usize = 128;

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
    first_outlier: u32,
    order: Vec<usize>,
    fewest: usize,
}

impl Donors {
    pub fn new(model: &Model) -> Result<Self> {
        let data = model.data.clone();
        let wanted = (DONOR_CELLS / data.width()).clamp(DONOR_ROWS[0], DONOR_ROWS[1]);
        let mut rows = Key::FIXED.derive(Purpose::Trees, 1, 0).stream().choose(wanted, data.len());
        let outliers = take_outliers(data.scaled.view(), &mut rows);
        let first_outlier = rows.len() as u32;
        rows.extend(outliers);
        Ok(Self {
            first_outlier,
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
        for drawer in &self.drawers {
            let Self { donors, conditional, .. } = self;
            let tables = drawer.features.iter().map(|&feature| donors.column(feature));
            let features: Vec<&[f64]> =
                [&drawer.predictions[..]].into_iter().chain(tables).collect();
            let examples = Examples {
                values: donors.column(drawer.column),
                predictions: &drawer.predictions,
                features: &features,
                first_outlier: donors.first_outlier,
                pooled: *conditional,
                fewest: if *conditional {
                    donors.plenty(drawer.features.len())
                } else {
                    donors.fewest
                },
            };
            let states = states.chunks_mut(CHAINS_AT_ONCE * donors.data.width());
            for (keys, states) in keys.chunks(CHAINS_AT_ONCE).zip(states) {
                drawer.draw(&donors.data, &examples, keys, states);
            }
        }
    }
}

impl Drawer {
    fn draw(&self, data: &Data, examples: &Examples<'_>, keys: &[Key], states: &mut [f64]) {
        let (column, width, values) = (self.column, data.width(), examples.values);
        let bits: Vec<[u32; 2]> =
            keys.iter().map(|key| key.derive(Purpose::Start, 0, column).0).collect();
        let predict = |state: &[f64]| self.regression.predict(|other| state[other]);
        let predictions: Vec<f64> = states.chunks_exact(width).map(predict).collect();
        let root = |&[bits, _]: &[u32; 2]| {
            let tree = below(bits, TREES);
            let key = || Key::FIXED.derive(Purpose::Trees, 2 + tree as u32, column);
            self.trees[tree].get_or_init(|| Node::root(values.len(), key()))
        };
        let mut nodes: Vec<&Node> = bits.iter().map(root).collect();
        Node::descend(&mut nodes, examples, |chain, feature| match feature.checked_sub(1) {
            Some(at) => states[chain * width + self.features[at]],
            None => predictions[chain],
        });

        let ([low, high], categorical) =
            (data.range(column), data.columns[column].is_categorical());
        for (chain, leaf) in nodes.into_iter().filter_map(Node::leaf).enumerate() {
            let donor = leaf.rows[below(bits[chain][1], leaf.rows.len())] as usize;
            let sharp = categorical || self.atoms.contains(&values[donor]);
            let shift = leaf.slope * (predictions[chain] - self.predictions[donor]);
            let value = if sharp { values[donor] } else { values[donor] + shift };
            states[chain * width + column] = value.clamp(low, high);
        }
    }
}
