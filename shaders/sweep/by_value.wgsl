// For a log-likelihood by value.

fn lsbs_log_likelihood(share: f32, chain: u32) -> f32 {
    const MINUS_INFINITY = 0xFF800000u;
    let value = log_likelihood(lsbs_row(share), chain);
    return lsbs_finite(select(value, -1e30, bitcast<u32>(value) == MINUS_INFINITY));
}

fn lsbs_change(chain: u32) -> f32 {
    return lsbs_log_likelihood(1.0, chain) - lsbs_log_likelihood(0.0, chain);
}
