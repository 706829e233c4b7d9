//! The choices that define a model and its steps.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Localization, Result};

/// The most columns that a head of the default model reads.
pub(crate) const MAX_SOURCES: usize = 24;

/// Gives an enum the spellings that the command line and model files use.
macro_rules! spellings {
    ($kind:ident, $name:literal, $($variant:ident = $text:literal),+) => {
        impl fmt::Display for $kind {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self { $(Self::$variant => $text),+ })
            }
        }

        impl FromStr for $kind {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                match text {
                    $($text => Ok(Self::$variant),)+
                    _ => Err(Error::setting($name, format!("{text:?}"), [$($text),+].join(" or "))),
                }
            }
        }
    };
}

/// How a head weights training row j at a query q.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Weights {
    /// vⱼ exp(−|q − yⱼ|² / 4ε), with v from Sinkhorn's iteration.
    #[default]
    Bridge,
    /// exp(−|q − yⱼ|² / 2ε), which needs no fit.
    Kde,
}
spellings!(Weights, "the kind of weights", Bridge = "bridge", Kde = "kde");

/// The units of ε. Arguments and results are always in the data's units.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scale {
    /// Each column's standard deviation.
    #[default]
    Standard,
    /// The data's own.
    None,
}
spellings!(Scale, "the scale", Standard = "standard", None = "none");

/// How a head measures distance, and with that which kind of model it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Metric {
    /// Plain distance between the keys: the paper's model.
    Euclidean,
    /// Along axes that are learned for predicting each column from earlier ones: the default
    /// model.
    Conditional,
}
spellings!(Metric, "the metric", Euclidean = "euclidean", Conditional = "conditional");

/// One Langevin step, from the mean m, the local covariance S and standard normal noise Ξ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scheme {
    /// m(X) + √S(X) Ξ. Keeps the data's variance at any ε.
    #[default]
    DataAware,
    /// m(X + √(2ε) Ξ). The cheapest; stays within each column's range, and shrinks the variance.
    SplitStep,
    /// m(X) + √(2ε) Ξ. Inflates the variance.
    Euler,
}
spellings!(
    Scheme,
    "the scheme",
    DataAware = "data-aware",
    SplitStep = "split-step",
    Euler = "euler"
);

/// The settings of a fitted model, with every automatic choice resolved.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The kernel's bandwidth and the step size. The default model learns its bandwidths, and
    /// uses ε for steps from a row and for [`means`](crate::Sampler::means).
    pub epsilon: f64,
    /// Never [`Localization::Auto`].
    pub localization: Localization,
    /// Bridge or KDE weights.
    pub weights: Weights,
    /// The units of `epsilon`.
    pub scale: Scale,
    /// How heads measure distance.
    pub metric: Metric,
    /// β of the variable bandwidth; 0 when it is off.
    pub bandwidth_exponent: f64,
    /// Steps after a fresh start, unless a request says otherwise.
    pub steps: usize,
    /// The least effective number of training rows among which a new cell is drawn.
    pub donors: usize,
}

impl Settings {
    /// Those of the default model.
    pub(crate) fn of_sweep() -> Self {
        Self {
            epsilon: 0.03,
            localization: Localization::Learn { neighbours: MAX_SOURCES },
            weights: Weights::Bridge,
            scale: Scale::Standard,
            metric: Metric::Conditional,
            bandwidth_exponent: 0.0,
            steps: 1,
            donors: 10,
        }
    }

    /// The kernel is exp(−distance² / this).
    pub(crate) fn kernel_width(&self) -> f64 {
        match self.weights {
            Weights::Bridge => 4.0 * self.epsilon,
            Weights::Kde => 2.0 * self.epsilon,
        }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        crate::base::check::positive("epsilon", self.epsilon)?;
        crate::base::check::STEPS.check_limit(self.steps)?;
        if !(-2.0..=0.0).contains(&self.bandwidth_exponent) {
            let name = "the bandwidth exponent";
            return Err(Error::setting(name, self.bandwidth_exponent, "from -2 to 0"));
        }
        if self.donors == 0 {
            return Err(Error::setting("the number of donors", 0, "at least 1"));
        }
        Ok(())
    }
}
