//! What differs between the uses of a head.

use crate::model::LEAF_ROWS;

/// How the heads of one use are learned.
#[derive(Clone, Copy)]
pub(crate) struct HeadTuning {
    /// The likelihood prefers a smoother law than a classifier does, so the axes are stretched by this.
    pub sharpness: f64,
    /// Unless it is zero, a last axis is this multiple of the linear prediction.
    pub anchor: f32,
    /// Slopes start at their least-squares values, so they move by this share of the axes' pace.
    pub slope_rate: f32,
    /// Whether slopes may move at the full pace where least squares misleads. If y is x², a line credits
    /// the last y with what x explains, and donors would then have to be near in both.
    pub may_free_slopes: bool,
    /// The most donors in a leaf.
    pub leaf_rows: usize,
    /// The most rows and terms in a regression, and the χ² that admits a term.
    pub regressed_rows: usize,
    pub max_terms: usize,
    pub significance: f64,
    /// On a long table, standardised values replace scores if their residual, relative to their
    /// spread, is at most this share of the scores'. They give up the column's exact quantiles.
    pub linear_share: f64,
    /// Below this variance of the scores' residual, values need only do as well. Such a column moves
    /// by less than the gaps between the ranks in its tails.
    pub smooth_residual: f64,
}

impl HeadTuning {
    pub const TABLE: Self = Self {
        sharpness: 1.5,
        anchor: 0.0,
        slope_rate: 0.03,
        may_free_slopes: false,
        leaf_rows: LEAF_ROWS,
        regressed_rows: 4096,
        max_terms: 24,
        significance: 3.0,
        linear_share: 0.6,
        smooth_residual: 0.0,
    };

    /// A field is fed its own draws from many collinear neighbours, so a small error in a slope
    /// shows in its spectrum. Its regression is fuller, and the slopes stay as it leaves them.
    pub const FIELD: Self = Self {
        sharpness: 1.3,
        anchor: 0.0,
        slope_rate: 0.0,
        may_free_slopes: false,
        leaf_rows: LEAF_ROWS,
        regressed_rows: 1 << 14,
        max_terms: 48,
        significance: 1.0,
        linear_share: 1.0,
        smooth_residual: 0.0,
    };
}
