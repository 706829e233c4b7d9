//! Waits by [resumption](crate::base::resumption).

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;

use futures_intrusive::channel::shared::oneshot_channel;
use wgpu::Buffer;

use crate::Result;
use crate::backend::gpu::context::Context;
use crate::backend::gpu::error_log::device_error;
use crate::backend::gpu::queue::{Staging, Ticket};
use crate::base::resumption;

impl Context {
    /// Submissions simply queue up.
    pub(in crate::backend::gpu) fn wait(&self, _: Ticket) -> Result<()> {
        Ok(())
    }

    /// Passes some `words` of `source` to `consume`, once all earlier work is known to have run.
    pub(in crate::backend::gpu) fn read<T>(
        &self,
        source: &Buffer,
        words: Range<usize>,
        _: &Staging,
        consume: impl FnOnce(&[u32]) -> Result<T>,
    ) -> Result<T> {
        let key = BuildHasherDefault::<DefaultHasher>::new().hash_one((source, &words));
        consume(&resumption::answer(key, || {
            // Its own, since a dropped future would leave the caller's mapped.
            let ((sender, receiver), staging) = (oneshot_channel(), self.staging(words.len()));
            let readback =
                self.read_back(source, words, &staging, move |end| drop(sender.send(end)))?;
            Ok(Box::pin(async move {
                let end = receiver.receive().await.and_then(Result::ok);
                end.ok_or_else(|| device_error("the device was lost"))?;
                readback.finish(|words| Ok(words.into()))
            }))
        })?)
    }
}
