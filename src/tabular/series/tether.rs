//! Keeps a trending run within reach of the record.
//!
//! A record shows how a level moves over its own length. Carried much further, a smoother's rare
//! parameters add up to values that nothing in the record suggests, and on logarithms they explode.

use super::trend::ChangeScale;

/// How far a run may leave the record's range, in widths of that range.
struct Reach {
    /// In the record's own time.
    within: f64,
    /// And then in as long again, widening as a random walk spreads.
    beyond: f64,
}

const REACH: Reach = Reach { within: 0.5, beyond: 1.25 };

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tether {
    /// The run's time since the record's end, in lengths of the record.
    lead: f64,
    /// Beyond the record, where the drift alone would have taken the level. The range extends to it.
    course: Option<f64>,
}

impl Tether {
    /// Moves on from a `level` to a row with this `lead`, which is negative within the record.
    pub fn advance(&mut self, lead: f64, level: f64, drift: f64) {
        self.course = (lead >= 0.0).then(|| self.course.unwrap_or(level) + drift);
        self.lead = lead.max(0.0);
    }

    /// A `value` on a `scale`, reflected at the bounds that a record of this range sets.
    pub fn hold(&self, value: f64, scale: ChangeScale, [least, most]: [f64; 2]) -> f64 {
        let reach = (REACH.within + REACH.beyond * self.lead.sqrt()) * (most - least);
        let course = self.course.map_or(least, |course| scale.undo(course));
        let (low, high) = (least.min(course), most.max(course));
        let lowest = if scale == ChangeScale::Logarithmic {
            low / (1.0 + reach / most)
        } else {
            low - reach
        };
        let [lowest, highest] = [lowest, high + reach].map(|bound| scale.apply(bound));
        let held = |value: f64| value.max(lowest).min(highest);
        held(2.0 * held(value) - value)
    }
}
