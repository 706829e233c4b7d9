//! Submissions and readbacks, with proof that the device has run all of them.
//!
//! A driver may report a submission as done and never run it, as Metal does under memory pressure.
//! So each submission ends by counting itself on the device (`receipt.wgsl`), and each readback
//! brings that count along. If it falls short, any buffer may be wrong, and the device is given up.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use wgpu::{Buffer, BufferUsages, CommandEncoder, ComputePass, SubmissionIndex};

use super::context::{Context, Receipt};
use super::error_log::device_error;
use super::shaders::{Bindings, Shader};
use crate::Result;
use crate::base::monitor::lock;

const RECEIPT_WORDS: usize = 2;

/// What a submission can be waited for by. A browser gives none.
pub(super) type Ticket = Option<SubmissionIndex>;

/// Dispatches that are still to be submitted.
pub(super) struct Submission {
    /// It comes first, so that it is dropped first.
    pub pass: ComputePass<'static>,
    encoder: CommandEncoder,
}

/// Host memory for readbacks.
pub(super) struct Staging(Buffer);

/// A copy that is on its way to the host.
pub(super) struct Readback {
    #[cfg_attr(target_family = "wasm", expect(dead_code))]
    pub submission: Ticket,
    staging: Buffer,
    bytes: u64,
    /// The count that its receipt should show.
    sent: u32,
    is_lost: Arc<AtomicBool>,
}

impl Readback {
    /// Once it has arrived.
    pub fn finish<T>(self, consume: impl FnOnce(&[u32]) -> Result<T>) -> Result<T> {
        let mapped = self.staging.get_mapped_range(..self.bytes).map_err(device_error)?;
        let result = match bytemuck::cast_slice::<u8, u32>(&mapped) {
            [_, done, words @ ..] if *done == self.sent => consume(words),
            _ => {
                self.is_lost.store(true, Relaxed);
                Err(device_error("the driver dropped part of the work"))
            }
        };
        drop(mapped);
        self.staging.unmap();
        result
    }
}

impl Context {
    pub(super) fn begin(&self) -> Submission {
        let descriptor = wgpu::CommandEncoderDescriptor { label: Some("lsbs") };
        let mut encoder = self.device.create_command_encoder(&descriptor);
        let pass = encoder.begin_compute_pass(&Default::default()).forget_lifetime();
        Submission { pass, encoder }
    }

    pub(super) fn submit(&self, submission: Submission) -> Result<Ticket> {
        self.submit_with(submission, |_, _| ()).map(|(index, _)| index)
    }

    /// `finish` may add commands that read the receipt. Also returns the count that it should show.
    fn submit_with(
        &self,
        Submission { mut pass, mut encoder }: Submission,
        finish: impl FnOnce(&mut CommandEncoder, &Buffer),
    ) -> Result<(Ticket, u32)> {
        pass.set_pipeline(&self.pipeline(Shader::Receipt, "acknowledge")?.compiled);
        // Held until the submission is queued, so that the threads' numbers arrive in order.
        let mut receipt = lock(&self.receipt);
        let Receipt { sent, buffer, bindings } = receipt.get_or_insert_with(|| {
            let buffer = self.buffer(0, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
            Receipt { sent: 0, bindings: self.bind(Bindings::Output, &[&buffer]), buffer }
        });
        pass.set_bind_group(0, &*bindings, &[]);
        pass.dispatch_workgroups(1, 1, 1);
        drop(pass);
        if self.to_drop.try_update(Relaxed, Relaxed, |left| left.checked_sub(1)) == Ok(1) {
            encoder = self.device.create_command_encoder(&Default::default());
        }
        finish(&mut encoder, buffer);
        let number = sent.wrapping_add(1);
        self.write(buffer, 0, &[number]);
        let index = self.queue.submit([encoder.finish()]);
        if index.is_none() && cfg!(not(target_family = "wasm")) {
            return Err(device_error("the device takes no more work"));
        }
        *sent = number;
        Ok((index, number))
    }

    pub(super) fn staging(&self, words: usize) -> Staging {
        Staging(self.buffer(4 * (RECEIPT_WORDS + words), BufferUsages::MAP_READ))
    }

    /// Sends some `words` of `source` to the host, after all earlier work.
    pub(super) fn read_back(
        &self,
        source: &Buffer,
        words: Range<usize>,
        Staging(staging): &Staging,
        on_arrival: impl FnOnce(Result<(), wgpu::BufferAsyncError>) + Send + 'static,
    ) -> Result<Readback> {
        let [head, first, length] =
            [RECEIPT_WORDS, words.start, words.len()].map(|words| 4 * words as u64);
        let (submission, sent) = self.submit_with(self.begin(), |encoder, receipt| {
            encoder.copy_buffer_to_buffer(source, first, staging, head, length);
            encoder.copy_buffer_to_buffer(receipt, 0, staging, 0, head);
            encoder.map_buffer_on_submit(staging, wgpu::MapMode::Read, ..head + length, on_arrival);
        })?;
        let (staging, is_lost) = (staging.clone(), self.is_lost.clone());
        Ok(Readback { submission, staging, bytes: head + length, sent, is_lost })
    }
}
