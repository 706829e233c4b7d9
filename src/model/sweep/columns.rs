//! The training table as the sweep's heads read it.

use std::sync::Arc;

use rayon::prelude::*;

use crate::model::columns::{Cell, FEATURE_CLIP, Profile, ProfileSpec};
use crate::model::data::Data;

/// The most axes of a head.
pub(crate) const AXES: usize = 8;

/// What one unit of a feature adds to each axis, and at [`SHIFT`] to the linear prediction.
pub(crate) type Loading = [f32; AXES + 1];
pub(crate) const SHIFT: usize = AXES;

/// A row as a head sees it: the axes, the prediction at [`SHIFT`], and the logarithm of its scale.
pub(crate) type Projection<T = f64> = [T; AXES + 2];
pub(crate) const LOG_SCALE: usize = SHIFT + 1;

/// What a cell offers to later heads.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Features {
    pub score: f32,
    /// The standardised value, clipped.
    pub x: f32,
    /// The position among the atoms, or their number if the cell is none of them.
    pub flag: u32,
}

impl Features {
    pub fn of(profile: &Profile, cell: Cell) -> Self {
        Self {
            score: cell.score as f32,
            x: cell.x.clamp(-FEATURE_CLIP, FEATURE_CLIP) as f32,
            flag: cell.entry.min(profile.atoms()) as u32,
        }
    }

    /// Adds what they give a head with these `loadings` for their column.
    #[inline(always)]
    pub fn add_to<T: Copy + Into<f64>>(self, sum: &mut Projection, loadings: &[[T; AXES + 1]]) {
        let (by_score, by_x, by_flag) =
            (&loadings[0], &loadings[1], &loadings[2 + self.flag as usize]);
        let (score, x) = (f64::from(self.score), f64::from(self.x));
        for (axis, sum) in sum[..=SHIFT].iter_mut().enumerate() {
            *sum += by_score[axis].into() * score + by_x[axis].into() * x + by_flag[axis].into();
        }
    }
}

#[derive(Debug)]
pub(crate) struct Columns {
    pub data: Arc<Data>,
    pub profiles: Vec<Arc<Profile>>,
    /// d × M.
    pub features: Vec<Vec<Features>>,
}

impl Columns {
    pub fn recognise(data: &Arc<Data>) -> Self {
        Self::new(data, |column, sorted| {
            ProfileSpec::of(sorted, data.categorical.contains(&column))
        })
    }

    /// `spec` receives each column's number and sorted values.
    pub fn new(data: &Arc<Data>, spec: impl Fn(usize, &[f64]) -> ProfileSpec + Sync) -> Self {
        let column = |column: usize| {
            let values = data.rows.column(column);
            let sorted = crate::model::columns::sorted(values.iter());
            let profile = Profile::new(&sorted, spec(column, &sorted));
            let features =
                values.iter().map(|&value| Features::of(&profile, profile.cell(value))).collect();
            (Arc::new(profile), features)
        };
        let (profiles, features) = (0..data.width()).into_par_iter().map(column).unzip();
        Self { data: data.clone(), profiles, features }
    }

    /// The loadings that a head has for a source: for its score, its value, and each flag.
    pub fn loadings(&self, column: usize) -> usize {
        3 + self.profiles[column].atoms()
    }

    /// Each of the `sources` with its part of a list that has their [`loadings`](Self::loadings) in turn.
    pub fn by_source<'a, T>(
        &'a self,
        sources: &'a [usize],
        mut rest: &'a [T],
    ) -> impl Iterator<Item = (usize, &'a [T])> {
        sources.iter().map(move |&source| {
            let part;
            (part, rest) = rest.split_at(self.loadings(source));
            (source, part)
        })
    }
}
