//! Waits by [resumption](crate::resumption).

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::ops::Range;
use std::pin::Pin;
use std::sync::Mutex;
use std::task::{self, Poll, Waker};

use futures_intrusive::channel::shared::oneshot_channel;
use wgpu::Buffer;

use crate::backend::gpu::context::{Context, device_error};
use crate::backend::gpu::queue::{Staging, Ticket};
use crate::monitor::lock;
use crate::{Result, resumption};

type Scope = Pin<Box<dyn Future<Output = Option<wgpu::Error>> + Send>>;

/// The scopes whose errors are not known yet. A later call reports them. No wrong row gets out
/// meanwhile, since an invalid submission leaves no receipt.
#[derive(Default)]
pub(in crate::backend::gpu) struct ErrorLog(Mutex<Vec<Scope>>);

impl ErrorLog {
    pub fn first_error(&self, scopes: [wgpu::ErrorScopeGuard; 3]) -> Option<wgpu::Error> {
        let (mut open, mut first) = (lock(&self.0), None);
        open.extend(scopes.into_iter().rev().map(|scope| Box::pin(scope.pop()) as Scope));
        open.retain_mut(|scope| {
            match scope.as_mut().poll(&mut task::Context::from_waker(Waker::noop())) {
                Poll::Pending => true,
                Poll::Ready(error) => {
                    first = first.take().or(error);
                    false
                }
            }
        });
        first
    }

    /// A browser's errors hold the compiler's words already.
    pub fn first_message(&self, _: &wgpu::ShaderModule) -> Option<String> {
        None
    }
}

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
