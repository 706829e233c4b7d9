// Evidence on the cell: its likelihood is 1 between two ends, and falls off as a Gaussian. A narrow
// window is widened about its middle for numbers, and the number drawn is pulled back in.
// It moves down by the head's extras, which are (column, weight).

var<private> ends: vec2<f32>;
var<private> softness: f32;
var<private> widening: f32;

fn has_evidence() -> bool {
    return arena[condition(params.column)] == WITHIN;
}

fn open_evidence() {
    let at = condition(params.column);
    ends = bitcast<vec2<f32>>(vec2(arena[at + 1u], arena[at + 2u]));
    softness = bitcast<f32>(arena[at + 3u]);
    var known = 0.0;
    for (var term = params.extras.x; term < params.extras.y; term++) {
        known += planned(term).y * features(head_data[term].x).x;
    }
    ends -= known;

    var resolution = select(0.0, scale * params.resolution, params.numbers > 0u);
    if params.numbers > 0u && params.is_linear == 0u {
        let score = nearest(0.5 * (ends.x + ends.y)).score;
        resolution = 0.5 * (number_at(score + resolution) - number_at(score - resolution));
    }
    widening = max(resolution / (WINDOW_REACH * (ends.y - ends.x) + max(softness, MIN_SOFTNESS)), 1.0);
}

// Log2 of the likelihood of what a donor gives, before any rounding.
fn tilt(outcome: u32, residual: f32) -> f32 {
    var x: f32;
    if outcome < FIRST_COPY {
        x = entries[outcome].x;
    } else if outcome < NUMBER {
        x = clipped(copy_of(outcome - FIRST_COPY));
    } else if params.is_linear != 0u {
        x = clipped(scale * residual + shift);
    } else {
        x = number_at(scale * residual + shift);
    }
    let reach = select(1.0, widening, outcome == NUMBER);
    let margin = select(0.0, 0.5 * (reach - 1.0) * (ends.y - ends.x), reach > 1.0);
    let beyond = max(max(ends.x - margin - x, x - ends.y - margin), 0.0);
    let length = reach * max(softness, MIN_SOFTNESS);
    let miss = min(beyond, 1e15 * min(length, 1e20)) / length;
    return -0.72134752 * miss * miss - log2(reach);
}

fn tilts(tile: u32, quad: u32) -> vec4<f32> {
    var found: vec4<f32>;
    for (var donor = 0u; donor < 4u; donor++) { // unrolled
        found[donor] = tilt(tiles[tile].outcomes[4u * quad + donor], tiles[tile].residuals[4u * quad + donor]);
    }
    return found;
}

fn pulled_in(x: f32) -> f32 {
    let middle = 0.5 * (ends.x + ends.y);
    let pulled = select(x, middle + (x - middle) / widening, widening > 1.0);
    return select(clamp(pulled, ends.x, ends.y), pulled, softness > 0.0);
}

// Receives the logarithm of the evidence's probability, and returns the cell to store.
fn close_evidence(log_chance: f32, cell: Cell, outcome: u32) -> Cell {
    write(sweep.state + LOG_WEIGHT, read(sweep.state + LOG_WEIGHT) + f32(params.is_weighted) * log_chance);
    if outcome == NUMBER && pulled_in(cell.x) != cell.x {
        return nearest(pulled_in(cell.x));
    }
    return cell;
}
