//! How a request runs.

use std::ops::Range;

use super::request::Request;
use crate::base::check;
use crate::{Method, Result};

/// How a request runs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// The [`name`](crate::Backend::name) of the backend, with `auto` resolved.
    pub backend: String,
    /// The rows of this request, or of its shard.
    pub rows: u64,
    /// Steps per chain.
    pub steps: usize,
    /// The seed, which repeats the request.
    pub seed: u64,
    /// One per head of the model.
    pub methods: Vec<Method>,
    /// Doubts about the input, and once rows are drawn about the chains. They are logged as well.
    pub warnings: Vec<String>,
}

impl Plan {
    /// Without a backend or methods yet.
    pub(super) fn new(request: &Request, shard: &Shard, steps: usize) -> Self {
        let rows = shard.chains.end - shard.chains.start;
        Self {
            backend: String::new(),
            rows,
            steps,
            seed: request.seed,
            methods: Vec::new(),
            warnings: Vec::new(),
        }
    }

    pub(super) fn warn(&mut self, warning: String) {
        log::warn!("{warning}");
        self.warnings.push(warning);
    }
}

/// The part of a job that a shard does.
#[derive(Clone)]
pub(super) struct Shard {
    /// Chains in the whole job.
    pub total: u64,
    pub chains: Range<u64>,
}

impl Shard {
    pub fn of(request: &Request) -> Result<Self> {
        let total = request.count.saturating_mul(request.cases() as u64);
        check::CHAINS.check_limit(usize::try_from(total).unwrap_or(usize::MAX))?;
        Ok(Self { total, chains: request.shard_of(total) })
    }
}
