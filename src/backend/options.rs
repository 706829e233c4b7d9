//! The allowances within which a device works.

#[derive(Clone, Copy, Debug)]
pub(crate) struct BackendOptions {
    pub tolerance: f64,
    pub memory_budget: usize,
    pub half_precision: bool,
}

impl BackendOptions {
    pub const DEFAULT: Self =
        Self { tolerance: 1e-3, memory_budget: 512 << 20, half_precision: false };
}
