// One turn: each chain weighs the donors of its leaf, and takes the one at which their running sum
// passes Phi(xi). The host defines HAS_WINDOW and the constants of the model.

// Each lane's sum for each tile of its leaf.
var<workgroup> sums: array<f32, MOST_TILES * LANES>;

// The weights are 2^(exponent * factor + tilt - peak).
var<private> factor: f32;
var<private> peak: f32;
var<private> is_tilted: bool;

fn log_weights(tile: u32, quad: u32) -> vec4<f32> {
    let donors = tiles[tile].quads[quad];
    var sum = exponents(donors) * factor;
    if HAS_WINDOW && is_tilted {
        sum += select(vec4(-1e37), tilts(donors), donors.bias > vec4(-1e36));
    }
    return sum;
}

// Flattens the weights until enough donors count, and returns their total.
fn attend(first: u32, count: u32, enough: f32, lane: u32) -> f32 {
    var total = 0.0;
    factor = 1.0;
    for (var flattenings = 0u; ; flattenings++) {
        total = 0.0;
        var squares = vec4(0.0);
        for (var tile = 0u; tile < count; tile++) {
            var sum = vec4(0.0);
            for (var quad = 0u; quad < QUADS; quad++) { // unrolled
                let weights = exp2(exponents(tiles[first + tile].quads[quad]) * factor);
                sum += weights;
                squares = fma(weights, weights, squares);
            }
            sums[tile * LANES + lane] = sum_of(sum);
            total += sum_of(sum);
        }
        let share = select(0.0, total * total / max(enough * sum_of(squares), 1e-30), total >= LEAST_TOTAL);
        if share >= 1.0 || flattenings == MOST_FLATTENINGS {
            break;
        }
        factor *= max(GENTLEST_FLATTENING * sqrt(share), HARDEST_FLATTENING);
    }
    return total;
}

// Weighs the donors again, each with its likelihood, and returns their total.
fn attend_to_window(first: u32, count: u32, lane: u32) -> f32 {
    var peaks = vec4(-1e37);
    for (var at = 0u; at < count * QUADS; at++) {
        peaks = max(peaks, log_weights(first + at / QUADS, at % QUADS));
    }
    peak = max(max(peaks.x, peaks.y), max(peaks.z, peaks.w));
    var total = 0.0;
    for (var tile = 0u; tile < count; tile++) {
        var sum = 0.0;
        for (var quad = 0u; quad < QUADS; quad++) {
            sum += sum_of(weights_of(first + tile, quad));
        }
        sums[tile * LANES + lane] = sum;
        total += sum;
    }
    return total;
}

// A compiler may round a huge exponent differently each time, so the heaviest donor is known by
// being near the peak.
fn weights_of(tile: u32, quad: u32) -> vec4<f32> {
    let below = log_weights(tile, quad) - peak;
    return exp2(select(below, vec4(0.0), below > vec4(-1e-6 * abs(peak))));
}

struct Choice {
    outcome: u32,
    residual: f32,
    // How far into the donor's weight the noise fell.
    fraction: f32,
}

// The last donor with any weight that begins at or before `mark`.
fn pick(first: u32, count: u32, mark: f32, lane: u32) -> Choice {
    var chosen = 0u;
    var left = mark;
    var passed = 0.0;
    for (var tile = 0u; tile < count; tile++) {
        let sum = sums[tile * LANES + lane];
        if sum > 0.0 && passed <= mark {
            chosen = tile;
            left = mark - passed;
        }
        passed += sum;
    }
    var choice = Choice(tiles[first].quads[0].outcomes.x, tiles[first].quads[0].residuals.x, 0.5);
    for (var quad = 0u; quad < QUADS && left >= 0.0; quad++) {
        let weights = weights_of(first + chosen, quad);
        let outcomes = tiles[first + chosen].quads[quad].outcomes;
        let residuals = tiles[first + chosen].quads[quad].residuals;
        for (var donor = 0u; donor < 4u; donor++) { // unrolled
            if weights[donor] > 1e-30 && left >= 0.0 {
                choice = Choice(outcomes[donor], residuals[donor], min(left / weights[donor], 1.0));
            }
            left -= weights[donor];
        }
    }
    return choice;
}

fn gift(choice: Choice) -> Cell {
    if choice.outcome < FIRST_COPY {
        return offset_from(choice.outcome, 0.0);
    }
    var x = choice.residual + shift;
    if choice.outcome < NUMBER {
        x = copy_of(choice.outcome - FIRST_COPY);
    } else if turn.is_linear == 0u {
        return ranked(x, choice.fraction - 0.5);
    }
    return nearest(x);
}

@compute @workgroup_size(LANES)
fn draw(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let is_spare = place(group, lane) > 0u;
    if is_spare || arena[own_case()] != turn.pattern || arena[condition(turn.column)] == GIVEN {
        return;
    }
    project();
    let leaf = descend();
    if leaf.x < turn.tiles.x || leaf.x >= turn.tiles.y {
        return;
    }
    let first = leaf.x - turn.tiles.x;
    let count = (leaf.y + 4u * QUADS - 1u) / (4u * QUADS);
    var total = attend(first, count, min(turn.donors, 0.5 * f32(leaf.y)), lane);

    is_tilted = HAS_WINDOW && arena[condition(turn.column)] == WITHIN;
    if is_tilted {
        open_window();
        let prior = max(total, 1e-37);
        total = attend_to_window(first, count, lane);
        let log_chance = 0.69314718 * peak + log(total) - log(prior);
        write(walk.state + LOG_WEIGHT, read(walk.state + LOG_WEIGHT) + f32(turn.weighs) * log_chance);
    }

    let choice = pick(first, count, probability(read(walk.state + XI + turn.slot)) * total, lane);
    var cell = gift(choice);
    if is_tilted && choice.outcome == NUMBER && pulled_in(cell.x) != cell.x {
        cell = nearest(pulled_in(cell.x));
    }
    let row = cell_row(turn.column);
    arena[word(row)] = cell.entry;
    write(row + 1u, cell.offset);
    write(row + 2u, cell.x);
    write(row + 3u, cell.score);
    write(row + 4u, cell.value);
}
