// The gradient of the application's log-likelihood by value, by central differences over about a
// tenth of a step's noise.

fn log_likelihood_gradient(state: array<f32, COLUMNS>, chain: u32) -> array<f32, COLUMNS> {
    var x = state;
    var gradient: array<f32, COLUMNS>;
    for (var column = 0u; column < COLUMNS; column++) {
        let centre = x[column];
        let reach = 0.1 * bitcast<f32>(lsbs_arena[lsbs_chunk.scales + 3u * column + 1u]);
        x[column] = centre + reach;
        let ahead = lsbs_finite(lsbs_bits(log_likelihood(x, chain)));
        x[column] = centre - reach;
        let behind = lsbs_finite(lsbs_bits(log_likelihood(x, chain)));
        gradient[column] = (ahead - behind) / max(2.0 * reach, 1e-30);
        x[column] = centre;
    }
    return gradient;
}
