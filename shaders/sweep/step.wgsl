// Everything in a step of the sweep but its draws. The host defines STRIDES and MAX_GAIN.

// What `tick` adds, or for `perturb` the steps between the counter and the noise.
@group(1) @binding(0) var<uniform> amount: vec4<u32>;

const PROPOSAL = 6u << 28u;

// From the state `now` to the one that draws work on. With no steps between, it starts the chain.
// An item is eight elements of xi.
@compute @workgroup_size(LANES)
fn perturb(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let first = 8u * select_chain(group, lane);
    if first >= sweep.slots {
        return;
    }
    let key = vec2(arena[word(SEEDS)], arena[word(SEEDS + 1u)]);
    let step = vec4(arena[STEP] + amount.x);
    let choices = threefry(key, Words(step, PROPOSAL + vec4(0u, 1u, 0u, 0u)));
    var stride = select(sweep.stride, 1.0, amount.x == 0u);
    for (var choice = 0u; choice < 8u; choice++) { // unrolled
        if stride == 0.0 && choices.a.x >> 29u == choice {
            stride = STRIDES[choice];
        }
    }
    if first == 0u {
        let is_renewed = open_unit(choices.a).y < stride * stride;
        arena[word(sweep.state + PATH)] = select(arena[word(sweep.now + PATH)], choices.b.y, is_renewed);
        write(sweep.state + LOG_WEIGHT, 0.0);
        write(STRIDE, stride);
        write(ACCEPT_THRESHOLD, log(open_unit(choices.b).x));
    }
    let noise = normals(key, Words(step, first / 2u + vec4(0u, 1u, 2u, 3u)));
    let memory = sqrt(max(1.0 - stride * stride, 0.0));
    for (var at = 0u; at < 8u; at++) { // unrolled
        if first + at < sweep.slots {
            let xi = read(sweep.now + XI + first + at);
            write(sweep.state + XI + first + at, memory * xi + stride * noise[at % 2u][at / 2u]);
        }
    }
}

@compute @workgroup_size(1)
fn tick() {
    arena[STEP] += amount.x;
}

// Puts each given cell into the state, whose draws then begin again.
@compute @workgroup_size(LANES)
fn apply_given(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let column = select_chain(group, lane);
    if column == 0u {
        write(sweep.state + LOG_WEIGHT, 0.0);
    }
    if column < sweep.columns && arena[condition(column)] == GIVEN {
        for (var field = 0u; field < 5u; field++) { // unrolled
            arena[word(cell_row(column) + field)] = arena[condition(column) + 1u + field];
        }
    }
}

// Metropolis's test.
@compute @workgroup_size(LANES)
fn metropolis(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if select_chain(group, lane) > 0u {
        return;
    }
    let gain = read(sweep.proposed + LOG_WEIGHT) - read(sweep.now + LOG_WEIGHT) + read(CHANGE);
    let accepted = gain > read(ACCEPT_THRESHOLD);
    arena[word(ACCEPTED)] = u32(accepted);
    if accepted && arena[STEP] + 1u >= sweep.stats_from {
        write(RENEWAL, read(RENEWAL) + read(STRIDE) * read(STRIDE));
        write(GAIN, read(GAIN) + min(gain, MAX_GAIN));
    }
}

// Ends a tested step. An item is one row of a state.
@compute @workgroup_size(LANES)
fn commit(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let row = select_chain(group, lane);
    if row == 0u && chain == 0u {
        arena[STEP] += 1u;
    }
    if row < sweep.state_rows && arena[word(ACCEPTED)] != 0u {
        arena[word(sweep.now + row)] = arena[word(sweep.proposed + row)];
    }
}

// Each cell's entry and offset, from which the host makes its value in f64.
@compute @workgroup_size(LANES)
fn gather(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let column = select_chain(group, lane);
    if column < sweep.output_columns {
        let at = sweep.results + 2u * (chain * sweep.output_columns + column);
        arena[at] = arena[word(cell_row(column))];
        arena[at + 1u] = arena[word(cell_row(column) + 1u)];
    }
}

// Each cell's value, for the application.
@compute @workgroup_size(LANES)
fn publish(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let column = select_chain(group, lane);
    if column < sweep.output_columns {
        arena[sweep.results + chain * sweep.output_columns + column] = arena[word(cell_row(column) + 4u)];
    }
}
