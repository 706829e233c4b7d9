//! The precision with which a column was written down.

/// The share of the rows that may lie off a grid, such as one 23.5 among whole ages.
const ODD_SHARE: f64 = 0.01;

/// With fewer rows than this, none may.
const ROWS_FOR_AN_ODD_ONE: usize = 30;

/// Up to so many distinct values can share a divisor by chance.
const CHANCE_DIVISORS: usize = 12;

/// The values (`origin` + n × `step`) / `power`, with integers throughout so that rounding lands
/// on the very `f64` that the decimal text parses to.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct DecimalGrid {
    pub origin: f64,
    pub step: f64,
    pub power: f64,
}

impl DecimalGrid {
    /// The coarsest decimal grid that holds nearly all of the `sorted` values.
    pub fn of(sorted: &[f64]) -> Option<Self> {
        // A table that was once `f32` holds 0.1 as 0.100000001….
        let single = sorted.iter().all(|&value| f64::from(value as f32) == value);
        let slack = if single { f64::from(f32::EPSILON) } else { 4.0 * f64::EPSILON };
        let fits = |value: f64, power: f64| {
            let scaled = value * power;
            let (miss, allowed) = ((scaled - scaled.round()).abs(), scaled.abs() * slack);
            // Beyond this the test could not fail, and so would prove nothing.
            if allowed < 0.05 {
                miss <= allowed
            } else {
                power == 1.0 && miss == 0.0 && scaled.abs() < 9e15
            }
        };
        // A value that fills the column, such as zero, says nothing about the others' precision.
        let runs = || sorted.chunk_by(|a, b| a == b).map(<[f64]>::len);
        let telling = sorted.len() - runs().max()?;
        let spared = match telling {
            ..ROWS_FOR_AN_ODD_ONE => 0,
            rows => (ODD_SHARE * rows as f64).ceil() as usize,
        };
        let holds = |&power: &f64| {
            sorted.iter().filter(|&&value| !fits(value, power)).nth(spared).is_none()
        };
        let power = (0..=12).map(|decimals| 10f64.powi(decimals)).find(holds)?;

        let on_grid = sorted.iter().filter(|&&value| fits(value, power));
        let points: Vec<i64> = on_grid.map(|value| (value * power).round() as i64).collect();
        let origin = points[points.len() / 2];
        let step =
            if runs().count() > CHANCE_DIVISORS { common_step(&points, origin, spared) } else { 1 };
        Some(Self { origin: origin as f64, step: step as f64, power })
    }

    #[inline(always)]
    pub fn round(self, value: f64) -> f64 {
        let Self { origin, step, power } = self;
        (origin + ((value * power - origin) / step).round() * step) / power
    }

    /// What rounds to the values within an interval, unless it holds none.
    pub fn rounding_interval(self, [low, high]: [f64; 2]) -> Option<[f64; 2]> {
        let (half, [below, above]) = (self.spacing() / 2.0, [low, high].map(|end| self.round(end)));
        let first = if below < low { self.round(low + half) } else { below };
        let last = if above > high { self.round(high - half) } else { above };
        (first <= last).then_some([first - 0.99 * half, last + 0.99 * half])
    }

    /// The distance between adjacent values.
    pub fn spacing(self) -> f64 {
        self.step / self.power
    }
}

/// The usual gap between the ascending `points`, if all but the `spared` keep to it, and otherwise
/// the divisor of all gaps.
fn common_step(points: &[i64], origin: i64, spared: usize) -> u64 {
    let mut gaps: Vec<u64> =
        points.windows(2).map(|pair| pair[0].abs_diff(pair[1])).filter(|&gap| gap > 0).collect();
    gaps.sort_unstable();
    let usual = gaps.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map_or(1, |run| run[0]);
    let strays = points.iter().filter(|point| !point.abs_diff(origin).is_multiple_of(usual));
    if strays.count() <= spared { usual } else { gaps.into_iter().fold(0, gcd) }
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spacing(value: impl Fn(f64) -> f64) -> Option<f64> {
        let mut values: Vec<f64> = (0..200).map(|row| value(f64::from(row))).collect();
        values.sort_by(f64::total_cmp);
        DecimalGrid::of(&values).map(DecimalGrid::spacing)
    }

    #[test]
    fn one_odd_value_does_not_cost_the_grid() {
        assert_eq!(spacing(|j| if j == 7.0 { 23.5 } else { j }), Some(1.0));
        assert_eq!(spacing(|j| if j == 7.0 { 33.0 } else { 5.0 * j }), Some(5.0));
        assert_eq!(spacing(|j| if j == 7.0 { 2f64.sqrt() } else { j / 10.0 }), Some(0.1));
    }

    #[test]
    fn a_few_amounts_among_zeros_keep_their_cents() {
        assert_eq!(spacing(|j| if j < 2.0 { j + 0.37 } else { 0.0 }), Some(0.01));
    }
}
