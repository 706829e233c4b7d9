//! Cuts a stream of dispatches into short submissions, and stays one ahead of the device.
//!
//! Costs are only estimates: a device may be weak, and the application's WGSL may take any time.
//! Submissions therefore start small, and follow the time that those before them took. Where they
//! are cut changes no result.

use std::time::Instant;

use super::context::Context;
use super::queue::{Submission, Ticket};
use crate::Result;

/// Dispatches in one submission, at most.
const MAX_DISPATCHES: usize = 1024;

/// How much slower than its estimates a device is taken to be, until it has been timed.
const FIRST_SLOWNESS: f64 = 16.0;

pub(super) struct Submitter {
    open: Option<Submission>,
    cost: f64,
    dispatches: usize,
    /// With its cost.
    running: Option<(Ticket, f64)>,
    /// The time from which the device was free for it. A browser has no such clock, and never waits.
    began: Option<Instant>,
    /// Nanoseconds taken per nanosecond of cost.
    slowness: f64,
}

impl Default for Submitter {
    fn default() -> Self {
        Self {
            open: None,
            cost: 0.0,
            dispatches: 0,
            running: None,
            began: None,
            slowness: FIRST_SLOWNESS,
        }
    }
}

impl Submitter {
    /// The pass for one more dispatch, of this `cost`.
    pub fn pass(
        &mut self,
        context: &Context,
        cost: f64,
    ) -> Result<&mut wgpu::ComputePass<'static>> {
        if (self.cost + cost) * self.slowness > context.submission_cost()
            || self.dispatches == MAX_DISPATCHES
        {
            self.submit(context)?;
        }
        (self.cost, self.dispatches) = (self.cost + cost, self.dispatches + 1);
        Ok(&mut self.open.get_or_insert_with(|| context.begin()).pass)
    }

    /// Submits what is left. The caller may then pause, so it will not be timed.
    pub fn flush(&mut self, context: &Context) -> Result<()> {
        self.submit(context)?;
        if let Some((_, cost)) = &mut self.running {
            *cost = 0.0;
        }
        Ok(())
    }

    fn submit(&mut self, context: &Context) -> Result<()> {
        let Some(submission) = self.open.take() else { return Ok(()) };
        let (next, next_cost) = (context.submit(submission)?, std::mem::take(&mut self.cost));
        self.dispatches = 0;
        if let Some((earlier, cost)) = self.running.replace((next, next_cost)) {
            context.wait(earlier)?;
            if let Some(began) = self.began.filter(|_| cost > 0.0) {
                self.slowness = revised(self.slowness, began.elapsed().as_nanos() as f64 / cost);
            }
        }
        self.began = cfg!(not(target_family = "wasm")).then(Instant::now);
        Ok(())
    }
}

/// Submissions shrink at once, grow by at most half each time, and never outgrow the estimates.
fn revised(slowness: f64, measured: f64) -> f64 {
    measured.max(slowness / 1.5).max(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_slow_submission_shortens_the_next_ones() {
        let after = |slowness: &mut f64, measured: f64| {
            *slowness = revised(*slowness, measured);
            Some(*slowness)
        };
        assert!(
            [0.1, 300.0, 0.1, 150.0].into_iter().scan(1.2, after).eq([1.0, 300.0, 200.0, 150.0])
        );
    }
}
