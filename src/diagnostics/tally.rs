//! How often each value or row occurs, among real rows and drawn ones. Every test of copies, and of a
//! single column, counts with this.

use ndarray::ArrayView1;

/// Each pair is the real rows' and then the drawn ones'.
pub(crate) struct Tally<T> {
    /// Of the distinct items, in ascending order.
    pub counts: Vec<(T, [f64; 2])>,
    pub totals: [f64; 2],
}

/// A key that sorts as the numbers do, with −0 as 0 and NaN last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Number(i64);

impl Number {
    pub fn of(value: f64) -> Self {
        let bits = if value.is_nan() { i64::MAX } else { (value + 0.0).to_bits().cast_signed() };
        Self(mirrored(bits))
    }

    pub fn value(self) -> f64 {
        f64::from_bits(mirrored(self.0).cast_unsigned())
    }
}

/// The bits of negative numbers grow as they fall.
fn mirrored(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

impl Tally<Number> {
    pub fn of_numbers(sides: [ArrayView1<'_, f64>; 2]) -> Self {
        Self::new(sides.map(|cells| cells.into_iter().map(|&cell| Number::of(cell))))
    }
}

impl<T: Ord + Copy> Tally<T> {
    pub fn new(sides: [impl IntoIterator<Item = T>; 2]) -> Self {
        let sides = sides.map(|items| {
            let mut items = Vec::from_iter(items);
            items.sort_unstable();
            items
        });
        let (mut rest, mut counts) = (sides.each_ref().map(Vec::as_slice), Vec::new());
        while let Some(&least) = rest.iter().filter_map(|items| items.first()).min() {
            let take = |items: &mut &[T]| {
                let count = items.iter().take_while(|&&item| item == least).count();
                *items = &items[count..];
                count as f64
            };
            counts.push((least, rest.each_mut().map(take)));
        }
        Self { counts, totals: sides.map(|items| items.len() as f64) }
    }

    fn as_shares(&self, counts: [f64; 2]) -> [f64; 2] {
        [0, 1].map(|side| counts[side] / self.totals[side])
    }

    /// Each item with its shares, and with those of all items up to it.
    pub fn shares(&self) -> impl Iterator<Item = (T, [f64; 2], [f64; 2])> {
        self.counts.iter().scan([0.0; 2], |sums, &(item, counts)| {
            *sums = [sums[0] + counts[0], sums[1] + counts[1]];
            Some((item, self.as_shares(counts), self.as_shares(*sums)))
        })
    }

    /// The largest gaps between the shares of one item, and between the cumulative distributions.
    pub fn largest_gaps(&self) -> [f64; 2] {
        self.shares().fold([0.0; 2], |[single, cumulative], (_, shares, sums)| {
            [single.max((shares[0] - shares[1]).abs()), cumulative.max((sums[0] - sums[1]).abs())]
        })
    }

    pub fn is_real(&self, item: T) -> bool {
        let place = self.counts.binary_search_by_key(&item, |&(other, _)| other);
        place.is_ok_and(|place| self.counts[place].1[0] > 0.0)
    }

    fn share_where(&self, side: usize, fewest_real: f64) -> f64 {
        let counts = self.counts.iter().filter(|(_, counts)| counts[0] >= fewest_real);
        counts.fold(0.0, |sum, (_, counts)| sum + counts[side]) / self.totals[side]
    }

    /// The share of the drawn items that are real ones.
    pub fn copied(&self) -> f64 {
        self.share_where(1, 1.0)
    }

    /// The share of the real items that have a twin. By Good and Turing, further real items would be
    /// [`copied`](Self::copied) about this often.
    pub fn twins(&self) -> f64 {
        self.share_where(0, 2.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_twins_and_gaps_are_counted() {
        let sides = [vec![-2.0, 0.0, -0.0, f64::NAN], vec![-1.0, 0.0, 7.0, 7.0, -f64::NAN]];
        let tally = Tally::of_numbers(sides.each_ref().map(ArrayView1::from));
        let counts = tally.counts.iter().map(|(_, counts)| *counts);
        assert!(counts.eq([[1.0, 0.0], [0.0, 1.0], [2.0, 1.0], [0.0, 2.0], [1.0, 1.0]]));
        assert_eq!((tally.copied(), tally.twins(), tally.largest_gaps()), (0.4, 0.5, [0.4, 0.35]));
    }
}
