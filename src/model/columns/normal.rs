//! The standard normal law.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

/// φ.
pub(crate) fn density(score: f64) -> f64 {
    libm::exp(-0.5 * score * score) / TAU.sqrt()
}

/// Φ.
pub(crate) fn probability(score: f64) -> f64 {
    0.5 * libm::erfc(-score * FRAC_1_SQRT_2)
}

/// Φ⁻¹, for a probability strictly between 0 and 1.
pub(crate) fn score(probability: f64) -> f64 {
    // In the lower tail, where Φ keeps its relative precision.
    let tail = probability.min(1.0 - probability);
    // Abramowitz and Stegun's 26.2.23 is within 5e-4, and each of Halley's steps cubes that.
    let t = (-2.0 * libm::log(tail)).sqrt();
    let mut score = (2.515_517 + t * (0.802_853 + t * 0.010_328))
        / (1.0 + t * (1.432_788 + t * (0.189_269 + t * 0.001_308)))
        - t;
    for _ in 0..2 {
        let newton = (self::probability(score) - tail) / density(score);
        score -= newton / (1.0 + 0.5 * score * newton);
    }
    if probability > 0.5 { -score } else { score }
}

/// The score of a value's middle rank among `sorted` ones.
pub(crate) fn score_among(sorted: &[f64], value: f64) -> f64 {
    let count = sorted.len() as f64;
    score(super::mid_rank(sorted, value).clamp(0.5, count - 0.5) / count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scores_invert_probabilities() {
        assert!((score(0.975) - 1.959_963_984_540_054).abs() < 1e-14);
        for tail in [1e-12, 1e-7, 0.01, 0.3, 0.5] {
            assert!((probability(score(tail)) / tail - 1.0).abs() < 1e-13);
        }
    }
}
