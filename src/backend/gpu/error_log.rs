//! Collects the errors of wgpu's scopes, which a browser reports only later.

#[cfg(target_family = "wasm")]
use {
    crate::base::monitor::lock,
    std::pin::Pin,
    std::sync::Mutex,
    std::task::{self, Poll, Waker},
};

use crate::Error;

pub(super) fn device_error(cause: impl std::fmt::Display) -> Error {
    Error::Device(cause.to_string().split_whitespace().collect::<Vec<_>>().join(" "))
}

/// With its causes, which hold a driver's own words.
pub(super) fn explain(error: &wgpu::Error) -> String {
    match error {
        wgpu::Error::OutOfMemory { source } => format!("out of memory: {source}"),
        wgpu::Error::Validation { description, .. } | wgpu::Error::Internal { description, .. } => {
            description.clone()
        }
    }
}

/// It needs no state, since a scope knows its error as soon as it ends.
#[cfg(not(target_family = "wasm"))]
#[derive(Default)]
pub(super) struct ErrorLog {}

#[cfg(not(target_family = "wasm"))]
impl ErrorLog {
    pub fn first_error(&self, scopes: [wgpu::ErrorScopeGuard; 3]) -> Option<wgpu::Error> {
        let errors = scopes.into_iter().rev().filter_map(|scope| pollster::block_on(scope.pop()));
        Vec::from_iter(errors).into_iter().next()
    }

    /// The compiler's own words.
    pub fn first_message(&self, module: &wgpu::ShaderModule) -> Option<String> {
        let messages = pollster::block_on(module.get_compilation_info()).messages;
        messages.into_iter().next().map(|first| first.message)
    }
}

#[cfg(target_family = "wasm")]
type Scope = Pin<Box<dyn Future<Output = Option<wgpu::Error>> + Send>>;

/// The scopes whose errors are not known yet. A later call reports them. No wrong row gets out
/// meanwhile, since an invalid submission leaves no receipt.
#[cfg(target_family = "wasm")]
#[derive(Default)]
pub(super) struct ErrorLog(Mutex<Vec<Scope>>);

#[cfg(target_family = "wasm")]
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
