//! Submissions and readbacks, with proof that the device has run all of them.
//!
//! A driver may report a submission as done and never run it, as Metal does under memory pressure.
//! So each submission ends by counting itself on the device (`receipt.wgsl`), and each readback
//! brings that count along. If it falls short, any buffer may be wrong, and the device is given up.

use std::ops::Range;
#[cfg(test)]
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use wgpu::{Buffer, BufferUsages, CommandEncoder, ComputePass, SubmissionIndex};

use super::context::{Context, Receipt, device_error};
use super::shaders::{Bindings, Shader};
use crate::Result;
use crate::monitor::lock;

/// Submissions are meant to take a fraction of a second, but may queue behind others' work.
const TIMEOUT: Duration = Duration::from_secs(120);

const RECEIPT_WORDS: usize = 2;

/// Dispatches that are still to be submitted.
pub(super) struct Submission {
    /// It comes first, so that it is dropped first.
    pub pass: ComputePass<'static>,
    encoder: CommandEncoder,
}

/// Host memory for readbacks.
pub(super) struct Staging(Buffer);

impl Context {
    pub(super) fn begin(&self) -> Submission {
        let descriptor = wgpu::CommandEncoderDescriptor { label: Some("lsbs") };
        let mut encoder = self.device.create_command_encoder(&descriptor);
        let pass = encoder.begin_compute_pass(&Default::default()).forget_lifetime();
        Submission { pass, encoder }
    }

    pub(super) fn submit(&self, submission: Submission) -> Result<SubmissionIndex> {
        self.submit_with(submission, |_, _| ()).map(|(index, _)| index)
    }

    /// `finish` may add commands that read the receipt. Also returns the count that it should show.
    fn submit_with(
        &self,
        Submission { mut pass, mut encoder }: Submission,
        finish: impl FnOnce(&mut CommandEncoder, &Buffer),
    ) -> Result<(SubmissionIndex, u32)> {
        pass.set_pipeline(&self.pipeline(Shader::Receipt, "acknowledge")?);
        // Held until the submission is queued, so that the threads' numbers arrive in order.
        let mut receipt = lock(&self.receipt);
        let Receipt { sent, buffer, bindings } = receipt.get_or_insert_with(|| {
            let buffer = self.buffer(0, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
            Receipt { sent: 0, bindings: self.bind(Bindings::Output, &[&buffer]), buffer }
        });
        pass.set_bind_group(0, &*bindings, &[]);
        pass.dispatch_workgroups(1, 1, 1);
        drop(pass);
        #[cfg(test)]
        if self.to_drop.try_update(Relaxed, Relaxed, |left| left.checked_sub(1)) == Ok(1) {
            encoder = self.device.create_command_encoder(&Default::default());
        }
        finish(&mut encoder, buffer);
        let number = sent.wrapping_add(1);
        self.write(buffer, 0, &[number]);
        let index = self.queue.submit([encoder.finish()]);
        let index = index.ok_or_else(|| device_error("the device takes no more work"))?;
        *sent = number;
        Ok((index, number))
    }

    pub(super) fn wait(&self, submission: SubmissionIndex) -> Result<()> {
        let began = Instant::now();
        loop {
            let wait = wgpu::PollType::Wait {
                submission_index: Some(submission.clone()),
                timeout: Some(TIMEOUT),
            };
            match self.device.poll(wait) {
                // OpenGL cuts any wait to 2.1 s.
                Err(wgpu::PollError::Timeout) if began.elapsed() < TIMEOUT => {}
                other => return other.map(drop).map_err(device_error),
            }
        }
    }

    pub(super) fn staging(&self, words: usize) -> Staging {
        Staging(self.buffer(4 * (RECEIPT_WORDS + words), BufferUsages::MAP_READ))
    }

    /// Passes some `words` of `source` to `consume`, once all earlier work is known to have run.
    pub(super) fn read<T>(
        &self,
        source: &Buffer,
        words: Range<usize>,
        Staging(staging): &Staging,
        consume: impl FnOnce(&[u32]) -> Result<T>,
    ) -> Result<T> {
        let [head, first, length] =
            [RECEIPT_WORDS, words.start, words.len()].map(|words| 4 * words as u64);
        let (sender, receiver) = mpsc::sync_channel(1);
        let (index, sent) = self.submit_with(self.begin(), |encoder, receipt| {
            encoder.copy_buffer_to_buffer(source, first, staging, head, length);
            encoder.copy_buffer_to_buffer(receipt, 0, staging, 0, head);
            encoder.map_buffer_on_submit(
                staging,
                wgpu::MapMode::Read,
                ..head + length,
                move |end| {
                    drop(sender.send(end));
                },
            );
        })?;
        self.wait(index)?;
        // Another thread's poll may be the one that runs the callback.
        receiver.recv_timeout(TIMEOUT).map_err(device_error)?.map_err(device_error)?;
        let result = match bytemuck::cast_slice::<u8, u32>(
            &staging.get_mapped_range(..head + length).map_err(device_error)?,
        ) {
            [_, done, words @ ..] if *done == sent => consume(words),
            _ => Err(self.give_up("the driver dropped part of the work")),
        };
        staging.unmap();
        result
    }
}
