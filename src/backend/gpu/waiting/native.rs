//! Waits by blocking.

use std::ops::Range;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use wgpu::Buffer;

use crate::Result;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::error_log::device_error;
use crate::backend::gpu::queue::{Staging, Ticket};

impl Context {
    fn timeout(&self) -> Duration {
        Duration::from_millis(self.tuning.timeout_ms as u64)
    }

    /// A device that does not answer is given up, since all later work would queue behind.
    pub(in crate::backend::gpu) fn wait(&self, submission: Ticket) -> Result<()> {
        let (began, timeout) = (Instant::now(), self.timeout());
        loop {
            let submission_index = submission.clone();
            let wait = wgpu::PollType::Wait { submission_index, timeout: Some(timeout) };
            match self.device.poll(wait) {
                // OpenGL cuts any wait to 2.1 s.
                Err(wgpu::PollError::Timeout) if began.elapsed() < timeout => {}
                other => return other.map(drop).map_err(|error| self.give_up(error)),
            }
        }
    }

    /// Passes some `words` of `source` to `consume`, once all earlier work is known to have run.
    pub(in crate::backend::gpu) fn read<T>(
        &self,
        source: &Buffer,
        words: Range<usize>,
        staging: &Staging,
        consume: impl FnOnce(&[u32]) -> Result<T>,
    ) -> Result<T> {
        let (sender, receiver) = mpsc::sync_channel(1);
        let readback = self.read_back(source, words, staging, move |end| drop(sender.send(end)))?;
        self.wait(readback.submission.clone())?;
        // Another thread's poll may be the one that runs the callback.
        let end = receiver.recv_timeout(self.timeout()).map_err(|error| self.give_up(error))?;
        end.map_err(device_error)?;
        readback.finish(consume)
    }
}
