//! The crate's one error type.

use std::fmt::Display;
use std::path::PathBuf;

/// `Result` with this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Everything that can go wrong. Each message names the cause and the remedy.
///
/// Rows, columns, chains and steps count from 0.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's message documents its fields")]
pub enum Error {
    /// A cell is NaN, infinite, or too large to square.
    #[error(
        "{value:e} at row {row}, column {column} (from 0) of {table}: \
         replace it with a finite number below 1e150, or remove the row"
    )]
    #[non_exhaustive]
    NotFinite { table: &'static str, row: usize, column: usize, value: f64 },

    /// A table is too small to learn from or to measure.
    #[error("{table} has {rows} row(s): supply at least {needed}")]
    #[non_exhaustive]
    TooFewRows { table: &'static str, rows: usize, needed: usize },

    /// A setting is outside its range.
    #[error("{name} is {value}, but must be {expected}")]
    #[non_exhaustive]
    InvalidSetting { name: &'static str, value: String, expected: String },

    /// A localization set lacks its own column, or names one that does not exist.
    #[error("the localization set of column {column} {problem}")]
    #[non_exhaustive]
    InvalidSet { column: usize, problem: String },

    /// Two sizes that must agree do not.
    #[error("{what}: expected {expected}, found {found}")]
    #[non_exhaustive]
    Shape { what: &'static str, expected: usize, found: usize },

    /// The job is past one of the documented limits, or past one of the device's.
    #[error("{found} {what} is over the limit of {limit}: {remedy}")]
    #[non_exhaustive]
    TooLarge { what: &'static str, found: u64, limit: u64, remedy: &'static str },

    /// A rule that was to be added or dropped cannot be.
    #[error("the rule {rule:?}: {problem}")]
    #[non_exhaustive]
    InvalidRule { rule: String, problem: String },

    /// No row can meet both the conditions and the model's rules. `positions` has the places of the
    /// rules at fault among all of them.
    #[error(
        "no row can keep the rule {rule} under {conditions}: change the condition, or drop the rule"
    )]
    #[non_exhaustive]
    Contradiction { rule: String, positions: Vec<usize>, conditions: String },

    /// A table, or a condition on one, cannot be read or used. `origin` names its file.
    #[error("{origin}: {problem}")]
    #[non_exhaustive]
    InvalidTable { origin: String, problem: String },

    /// A picture, a volume or an array cannot be read or written as a field. `origin` names its file.
    #[error("{origin}: {problem}")]
    #[non_exhaustive]
    InvalidRaster { origin: String, problem: String },

    /// Sinkhorn's iteration stopped above its tolerance.
    #[error(
        "the fit for column {column} has residual {residual:.1e} after {iterations} iteration(s): \
         allow more iterations or a larger fit tolerance"
    )]
    #[non_exhaustive]
    NotConverged { column: usize, iterations: usize, residual: f64 },

    /// The call does not apply to this request or backend.
    #[error("{0}")]
    Unsupported(String),

    /// wgpu found no adapter that runs compute shaders.
    #[error(
        "no GPU adapter found: use the cpu backend, or install a Vulkan, Metal or DirectX 12 \
         driver (Debian's mesa-vulkan-drivers has a software one)"
    )]
    NoAdapter,

    /// The device was lost, ran out of memory or did not finish.
    #[error("the GPU failed ({0}): retry, lower the memory budget, or use the cpu backend")]
    Device(String),

    /// The caller's WGSL did not compile; this holds the compiler's message.
    #[error("the likelihood's WGSL does not compile:\n{0}")]
    Shader(String),

    /// The caller's likelihood returned NaN or infinity.
    #[error(
        "the likelihood gradient of chain {chain} is not finite at step {step}: \
         guard the gradient, or lower epsilon if the chain diverged"
    )]
    #[non_exhaustive]
    NonFiniteGradient { chain: u64, step: u64 },

    /// The caller's log-likelihood returned NaN or +∞.
    #[error(
        "the log-likelihood of chain {chain} is NaN or +∞ at step {step}: \
         guard it, and return −∞ to rule a row out"
    )]
    #[non_exhaustive]
    InvalidLikelihood { chain: u64, step: u64 },

    /// [`Monitor::cancel`](crate::Monitor::cancel) was called.
    #[error("cancelled")]
    Cancelled,

    /// A file could not be read or written.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io { path: PathBuf, source: std::io::Error },

    /// The bytes are not a whole, unaltered model.
    #[error("not a valid lsbs model ({0}): copy the file again, or refit")]
    DamagedModel(String),

    /// The model was written in a later format.
    #[error("the model has format {found}, and this release reads up to {supported}: upgrade lsbs")]
    #[non_exhaustive]
    NewerModel { found: u32, supported: u32 },
}

impl Error {
    pub(crate) fn unsupported(message: &str) -> Self {
        Self::Unsupported(message.into())
    }

    pub(crate) fn table(origin: impl Display, problem: impl Display) -> Self {
        Self::InvalidTable { origin: origin.to_string(), problem: problem.to_string() }
    }

    pub(crate) fn raster(origin: impl Display, problem: impl Display) -> Self {
        Self::InvalidRaster { origin: origin.to_string(), problem: problem.to_string() }
    }

    pub(crate) fn setting(name: &'static str, value: impl Display, expected: impl Display) -> Self {
        Self::InvalidSetting { name, value: value.to_string(), expected: expected.to_string() }
    }
}
