// For a gradient, which is integrated along the step. The host defines the quadrature.

fn lsbs_change(chain: u32) -> f32 {
    var quadrature = lsbs_QUADRATURE;
    var change = 0.0;
    for (var node = 0u; node < 5u; node++) {
        var gradient = log_likelihood_gradient(lsbs_row(quadrature[node].x), chain);
        for (var column = 0u; column < COLUMNS; column++) {
            let run = lsbs_value(lsbs_sweep.proposed, column) - lsbs_value(lsbs_sweep.now, column);
            let slope = clamp(lsbs_finite(lsbs_bits(gradient[column])), -1e30, 1e30);
            change += quadrature[node].y * clamp(slope * run, -1e30, 1e30);
        }
    }
    return change;
}
