//! Waits by blocking.

use std::ops::Range;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use wgpu::Buffer;

use crate::Result;
use crate::backend::gpu::context::{Context, device_error};
use crate::backend::gpu::queue::{Staging, Ticket};

/// Submissions are meant to take a fraction of a second, but may queue behind others' work.
const TIMEOUT: Duration = Duration::from_secs(120);

impl Context {
    pub(in crate::backend::gpu) fn wait(&self, submission: Ticket) -> Result<()> {
        let began = Instant::now();
        loop {
            let wait = wgpu::PollType::Wait {
                submission_index: submission.clone(),
                timeout: Some(TIMEOUT),
            };
            match self.device.poll(wait) {
                // OpenGL cuts any wait to 2.1 s.
                Err(wgpu::PollError::Timeout) if began.elapsed() < TIMEOUT => {}
                other => return other.map(drop).map_err(device_error),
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
        receiver.recv_timeout(TIMEOUT).map_err(device_error)?.map_err(device_error)?;
        readback.finish(consume)
    }
}
