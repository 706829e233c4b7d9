//! One column of one station, in time.

use super::cycle::Moment;
use crate::model::columns::{mean, slope, variance};

#[derive(Clone, Copy, Debug)]
pub(super) struct Point {
    pub tick: i64,
    pub moment: Moment,
    pub value: f64,
}

/// The points that have a value, in order.
#[derive(Clone, Debug, Default)]
pub(super) struct Path(pub Vec<Point>);

impl FromIterator<Point> for Path {
    fn from_iter<I: IntoIterator<Item = Point>>(points: I) -> Self {
        Self(points.into_iter().filter(|point| !point.value.is_nan()).collect())
    }
}

impl Path {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn values(&self) -> impl Iterator<Item = f64> + Clone {
        self.0.iter().map(|point| point.value)
    }

    /// From each point to the next.
    pub fn changes(&self) -> impl Iterator<Item = f64> + Clone {
        self.0.windows(2).map(|pair| pair[1].value - pair[0].value)
    }

    pub fn map(&self, value: impl Fn(&Point) -> f64) -> Self {
        Self(self.0.iter().map(|point| Point { value: value(point), ..*point }).collect())
    }

    pub fn mean(&self) -> f64 {
        mean(self.values())
    }

    /// Its least value and its greatest.
    pub fn range(&self) -> Option<[f64; 2]> {
        Some([self.values().reduce(f64::min)?, self.values().reduce(f64::max)?])
    }

    pub fn variance(&self) -> f64 {
        variance(self.values())
    }

    /// About the straight line that fits it best.
    pub fn detrended(&self) -> Self {
        let (middle, centre) = (self.map(|point| point.tick as f64).mean(), self.mean());
        let slope = slope(self.0.iter().map(|point| [point.tick as f64, point.value]));
        self.map(|point| point.value - centre - slope * (point.tick as f64 - middle))
    }

    /// The mean square of its changes over so many points.
    pub fn variogram(&self, lag: usize) -> f64 {
        mean(self.values().zip(self.values().skip(lag)).map(|(from, to)| (to - from).powi(2)))
    }

    /// About its running mean over a `period`, which a season of that length does not move.
    pub fn high_passed(&self, period: f64) -> Self {
        let (Some(first), Some(last)) = (self.0.first(), self.0.last()) else {
            return Self::default();
        };
        let sums = self.values().scan(0.0, |sum, value| Some((*sum += value, *sum).1));
        let sums = Vec::from_iter([0.0].into_iter().chain(sums));
        let mean_from = |start: f64| {
            let [from, to] = [start, start + period]
                .map(|tick| self.0.partition_point(|point| (point.tick as f64) < tick));
            (sums[to] - sums[from]) / (to - from).max(1) as f64
        };
        let earliest = first.tick as f64;
        let latest = (last.tick as f64 + 1.0 - period).max(earliest);
        // Near the ends the window cannot be centred, and the overall slope makes up for that.
        let slope = (mean_from(latest) - mean_from(earliest)) / (latest - earliest).max(period);
        self.map(|point| {
            let start = point.tick as f64 - (period - 1.0) / 2.0;
            let [early, late] =
                [start.floor(), start.ceil()].map(|tick| tick.clamp(earliest, latest));
            point.value
                - (mean_from(early) + mean_from(late)) / 2.0
                - slope * (start - (early + late) / 2.0)
        })
    }
}
