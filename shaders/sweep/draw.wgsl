// A whole draw in one dispatch, for few queries or with evidence. Each invocation weighs the donors
// of its own leaf, and takes the one at which their running sum passes its share. The host defines
// HAS_EVIDENCE and the constants of the model. `window.wgsl` or `lookahead.wgsl` has the evidence.

// The weights are 2^(exponent * factor + tilt - peak).
var<private> factor: f32;
var<private> peak: f32;
var<private> is_tilted: bool;

fn log_weights(tile: u32, quad: u32) -> vec4<f32> {
    let donors = tiles[tile].quads[quad];
    var sum = exponents(donors, query) * factor;
    if HAS_EVIDENCE && is_tilted {
        sum += select(vec4(-1e37), tilts(tile, quad), donors.bias > vec4(-1e36));
    }
    return sum;
}

// A compiler may round a huge exponent differently each time, so the heaviest donor is known by
// being near the peak.
fn weights_at(leaf: Leaf, tile: u32, quad: u32) -> vec4<f32> {
    let below = log_weights(leaf.first_tile + tile, quad) - peak;
    return tiles[leaf.first_tile + tile].quads[quad].bridge * exp2(select(below, vec4(0.0), below > vec4(-1e-6 * abs(peak))));
}

// Flattens the weights until enough donors count.
fn attend(leaf: Leaf) -> Ends {
    var ends: Ends;
    factor = 1.0;
    for (var flattenings = 0u; ; flattenings++) {
        ends = Ends();
        var sums = vec3(0.0);
        for (var tile = leaf.first_tile; tile < leaf.first_tile + leaf.tiles; tile++) {
            sums.x = 0.0;
            for (var quad = 0u; quad < QUADS; quad++) { // unrolled
                let donors = tiles[tile].quads[quad];
                sums = with_quad(sums, exp2(exponents(donors, query) * factor), donors.bridge);
            }
            ends = with_tile(ends, sums.x);
        }
        let change = flattening(sums.z, sums.y, leaf.enough, flattenings);
        if change == 1.0 {
            break;
        }
        factor *= change;
    }
    return ends;
}

// Weighs the donors again, each with its likelihood.
fn attend_to_evidence(leaf: Leaf) -> Ends {
    var peaks = vec4(-1e37);
    for (var at = 0u; at < leaf.tiles * QUADS; at++) {
        peaks = max(peaks, log_weights(leaf.first_tile + at / QUADS, at % QUADS));
    }
    peak = max(max(peaks.x, peaks.y), max(peaks.z, peaks.w));
    var ends: Ends;
    for (var tile = 0u; tile < leaf.tiles; tile++) {
        var sum = 0.0;
        for (var quad = 0u; quad < QUADS; quad++) {
            sum += dot(weights_at(leaf, tile, quad), vec4(1.0));
        }
        ends = with_tile(ends, sum);
    }
    return ends;
}

@compute @workgroup_size(LANES)
fn draw(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if select_chain(group, lane) > 0u || !is_asked() {
        return;
    }
    project();
    let leaf = leaf_at(descend());
    if leaf.tiles == 0u {
        return;
    }
    var ends = attend(leaf);

    let prior = max(ends[0], 1e-37);
    is_tilted = HAS_EVIDENCE && has_evidence();
    if is_tilted {
        open_evidence();
        ends = attend_to_evidence(leaf);
    }

    let choice = find_donor(leaf, find_tile(ends, leaf.tiles, share()));
    var cell = cell_of(choice);
    if is_tilted {
        cell = close_evidence(0.69314718 * peak + log(ends[0]) - log(prior), cell, choice.outcome);
    }
    store(cell);
}
