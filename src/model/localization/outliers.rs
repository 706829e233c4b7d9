//! Rows so far out that one of them would decide a correlation, such as those with −9999 for
//! "unknown". Whole rows go, because clipping cells would break exact relations between columns.

use ndarray::ArrayView2;

/// Which rows count as outliers.
struct Trimming {
    /// The share of a column at each end that lies outside its bulk.
    tail: f64,
    /// An outlier lies this many widths of the bulk beyond it: 14 deviations out, for a Gaussian.
    outlier_ranges: f64,
    /// At most this share of the rows goes, the remotest first.
    max_removed: f64,
}

const TRIMMING: Trimming = Trimming { tail: 0.02, outlier_ranges: 3.0, max_removed: 0.05 };

/// Takes the outliers out of `rows`. `columns` is d × M.
pub(crate) fn take_outliers(columns: ArrayView2<'_, f64>, rows: &mut Vec<usize>) {
    let (count, mut remoteness) = (rows.len(), vec![0.0f64; rows.len()]);
    let (tail, most) = (
        (TRIMMING.tail * count as f64).ceil() as usize,
        (TRIMMING.max_removed * count as f64) as usize,
    );
    if most == 0 {
        return;
    }
    for column in columns.rows() {
        let mut values: Vec<f64> = rows.iter().map(|&row| column[row]).collect();
        let [low, high] = [tail, count - 1 - tail]
            .map(|rank| *values.select_nth_unstable_by(rank, f64::total_cmp).1);
        // Where the bulk is one value, the rest is all that the column has to say.
        for (remoteness, &row) in remoteness.iter_mut().zip(&*rows).filter(|_| low < high) {
            let beyond = (column[row] - high).max(low - column[row]);
            *remoteness = remoteness.max(beyond / (high - low));
        }
    }
    let least_spared = *remoteness.clone().select_nth_unstable_by(most, |a, b| b.total_cmp(a)).1;
    let mut spared = remoteness
        .iter()
        .map(|&remoteness| remoteness <= least_spared.max(TRIMMING.outlier_ranges));
    rows.retain(|_| spared.next() == Some(true));
}
