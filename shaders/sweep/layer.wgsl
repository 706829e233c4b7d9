// A head's hidden layer. Heads without one are compiled without it, which saves their registers.

// Each source of a layer is (source, atoms, inputs), and its inputs are the units' quads for its score,
// its value and each atom. The sources are followed by the biases, and by three quads for each unit:
// two of axes, and one that begins with the prediction and the logarithm of the scale.
fn add_layer() {
    var units: array<vec4<f32>, UNIT_QUADS>;
    for (var quad = 0u; quad < UNIT_QUADS; quad++) { // unrolled
        units[quad] = planned(params.layer.y + quad);
    }
    for (var term = params.layer.x; term < params.layer.y; term++) {
        let places = head_data[term];
        let source = features(places.x);
        let x = clamp(source.x, -FEATURE_CLIP, FEATURE_CLIP);
        for (var quad = 0u; quad < UNIT_QUADS; quad++) { // unrolled
            units[quad] += source.score * planned(places.z + quad) + x * planned(places.z + UNIT_QUADS + quad);
        }
        if source.entry < places.y {
            for (var quad = 0u; quad < UNIT_QUADS; quad++) { // unrolled
                units[quad] += planned(places.z + (2u + source.entry) * UNIT_QUADS + quad);
            }
        }
    }
    var rest = vec2(0.0);
    for (var quad = 0u; quad < UNIT_QUADS; quad++) { // unrolled
        let active_units = max(units[quad], vec4(0.0));
        for (var unit = 0u; unit < 4u; unit++) { // unrolled
            let at = params.layer.y + UNIT_QUADS + 3u * (4u * quad + unit);
            query[0] += active_units[unit] * planned(at);
            query[1] += active_units[unit] * planned(at + 1u);
            rest += active_units[unit] * planned(at + 2u).xy;
        }
    }
    shift += rest.x;
    scale = exp(clamp(rest.y, -MAX_LOG_SCALE, MAX_LOG_SCALE));
}
