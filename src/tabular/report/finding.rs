//! The outcome of one check.

pub(super) struct Finding {
    /// For scripts.
    pub key: &'static str,
    pub title: &'static str,
    /// What is measured, and where it is worst.
    pub detail: String,
    pub value: Option<f64>,
    /// What more real rows would give.
    pub usual: f64,
    /// The excess over that, in units of what passes.
    pub severity: f64,
    /// The verdict, if this is the worst finding and fails.
    pub failure_message: String,
}

impl Finding {
    pub const COPIES: &str = "copies";
    pub const REPLAY: &str = "replay";

    pub fn json(&self) -> serde_json::Value {
        let Self { key, detail, value, usual, severity, .. } = self;
        serde_json::json!({ "check": key, "detail": detail, "value": value, "usual": usual, "severity": severity, "passes": self.passes() })
    }

    pub fn passes(&self) -> bool {
        self.severity <= 1.0
    }
}

/// The largest share of so many `rows` that an event of this `chance` explains.
pub(super) fn most_by_chance(chance: f64, rows: f64) -> f64 {
    chance + 4.0 * (chance * (1.0 - chance).max(0.0) / rows).sqrt() + 2.0 / rows
}
