// For a log-likelihood by value.

fn lsbs_log_likelihood(share: f32, chain: u32) -> f32 {
    const MINUS_INFINITY = 0xFF800000u;
    let bits = lsbs_bits(log_likelihood(lsbs_row(share), chain));
    return clamp(lsbs_finite(select(bits, bitcast<u32>(-1e30f), bits == MINUS_INFINITY)), -1e30, 1e30);
}

fn lsbs_change(chain: u32) -> f32 {
    return lsbs_log_likelihood(1.0, chain) - lsbs_log_likelihood(0.0, chain);
}
