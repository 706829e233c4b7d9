// Sums for any head: wide ones, and those with a variable bandwidth. An invocation takes one query
// through one split's rows, 16 at a time, and keeps its running sums in the arena.

@group(0) @binding(3) var<storage> page: array<vec4<f32>>;

// Rows this many powers of two below the best weigh nothing in f32, however many they are.
const WEIGHTLESS = 48.0;

// Real rows have biases above this, and padding far below.
const PRESENT = -5e36;

// One value for each of 16 rows. It is only ever built whole, since FXC cannot write to a matrix at a
// variable index.
alias Block = mat4x4<f32>;

var<private> own_head: u32;
var<private> sums: u32;

// Returns the invocation's rows, which may be none.
fn take_rows(group: vec3<u32>, lane: u32) -> vec2<u32> {
    let item = select_chain(group, lane);
    own_head = min(item, task.items - 1u) / task.splits;
    sums = partials(own_head, item % task.splits);
    let first = task.first + item % task.splits * task.span;
    return vec2(first, select(0u, min(first + task.span, task.end), item < task.items));
}

fn load(row: u32, line: u32) -> Block {
    let offset = row - task.page_first;
    let at = heads[own_head].tiles + (offset / 32u * task.stride + line) * 8u + offset % 32u / 4u;
    return Block(page[at], page[at + 1u], page[at + 2u], page[at + 3u]);
}

fn splat(value: f32) -> Block {
    return Block(vec4(value), vec4(value), vec4(value), vec4(value));
}

fn times(a: Block, b: Block) -> Block {
    return Block(a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]);
}

fn inner(a: Block, b: Block) -> f32 {
    return dot(a[0], b[0]) + dot(a[1], b[1]) + dot(a[2], b[2]) + dot(a[3], b[3]);
}

fn largest(block: Block) -> f32 {
    let most = max(max(block[0], block[1]), max(block[2], block[3]));
    return max(max(most.x, most.y), max(most.z, most.w));
}

fn powers(exponents: Block, top: f32) -> Block {
    let relative = exponents - splat(top);
    return Block(exp2(relative[0]), exp2(relative[1]), exp2(relative[2]), exp2(relative[3]));
}

fn add(row: u32, term: f32) {
    write(row, read(row) + term);
}

// |q - y|^2 = excess + gap, where the gap is that to the rows' bounding box. All rows share it,
// and it would swamp their differences.
struct Distances {
    excess: Block,
    gap: f32,
}

fn distances(row: u32) -> Distances {
    var found = Distances(Block(), 0.0);
    for (var axis = 0u; axis < task.width; axis++) {
        let query = read(scratch(own_head) + task.queries + axis);
        let extent = keys[heads[own_head].first_key + axis].extent;
        let anchor = clamp(query, extent.x, extent.y);
        let offsets = load(row, axis) - splat(anchor);
        found.excess += times(offsets, offsets + splat(2.0 * (anchor - query)));
        found.gap += (anchor - query) * (anchor - query);
    }
    return found;
}

fn widened(excess: vec4<f32>, widths: vec4<f32>, gap: f32) -> vec4<f32> {
    let factor = read(scratch(own_head) + FACTOR);
    let widest = heads[own_head].widest;
    let unshared = (widest - widths) * (gap / (widest + factor));
    // The cap keeps real rows above padding, however far the query.
    return min(2.0 * (excess + unshared) / (widths + factor), vec4(-PRESENT));
}

fn exponents(row: u32) -> Block {
    var found = distances(row);
    if has(WIDENED) {
        let widths = load(row, task.width + 1u);
        found.excess = Block(
            widened(found.excess[0], widths[0], found.gap),
            widened(found.excess[1], widths[1], found.gap),
            widened(found.excess[2], widths[2], found.gap),
            widened(found.excess[3], widths[3], found.gap),
        );
    }
    return load(row, task.width) - found.excess;
}

// The kernel sum that sets the bandwidth.
@compute @workgroup_size(LANES)
fn density(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let rows = take_rows(group, lane);
    for (var row = rows.x; row < rows.y; row += 16u) {
        let found = distances(row);
        let terms = powers((found.excess + splat(found.gap)) * -task.sharpness, 0.0);
        let biases = load(row, task.width);
        for (var k = 0u; k < 4u; k++) {
            add(sums, dot(terms[k], step(vec4(PRESENT), biases[k])));
        }
    }
}

// The running top exponent, and under it the total weight and the first moments.
@compute @workgroup_size(LANES)
fn first_moments(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let rows = take_rows(group, lane);
    for (var row = rows.x; row < rows.y; row += 16u) {
        let found = exponents(row);
        let before = select(LOWEST, read(sums), read(sums + 1u) > 0.0);
        let top = max(before, largest(found));
        if largest(found) >= top - WEIGHTLESS {
            let weights = powers(found, top);
            let rescale = exp2(max(before - top, -200.0));
            write(sums, top);
            write(sums + 1u, read(sums + 1u) * rescale + inner(weights, splat(1.0)));
            for (var axis = 0u; axis < task.tracked; axis++) {
                write(sums + 2u + axis, read(sums + 2u + axis) * rescale + inner(weights, load(row, axis)));
            }
        }
    }
}

// Normalised weights, once the top and the total are known. The cap holds even if this shader
// rounds a huge exponent otherwise than the last one did.
fn final_weights(found: Block) -> Block {
    let top = max(read(scratch(own_head) + TOP), largest(found));
    return powers(found, top) * (1.0 / read(scratch(own_head) + TOTAL));
}

fn deviations(row: u32, axis: u32) -> Block {
    return load(row, axis) - splat(read(scratch(own_head) + MOMENTS + axis));
}

// sqrt(w) eta, with one standard normal eta per row.
fn noisy_roots(row: u32, weights: Block) -> Block {
    let purpose = (1u << 28u) | heads[own_head].index;
    let key = threefry(chain_seed(), Words(vec4(arena[STEP]), vec4(purpose)));
    var roots: array<vec4<f32>, 4>;
    for (var k = 0u; k < 4u; k++) {
        let counter = Words(row + 4u * k + vec4(0u, 1u, 2u, 3u), vec4(0u));
        roots[k] = sqrt(weights[k]) * normals(vec2(key.a.x, key.b.x), counter)[0];
    }
    return Block(roots[0], roots[1], roots[2], roots[3]);
}

// The covariance about the means, or a draw that has it.
@compute @workgroup_size(LANES)
fn spread(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let rows = take_rows(group, lane);
    for (var row = rows.x; row < rows.y; row += 16u) {
        var weights = final_weights(exponents(row));
        if largest(weights) < exp2(-WEIGHTLESS) {
            continue;
        }
        if has(ROW_NOISE) {
            weights = noisy_roots(row, weights);
        }
        for (var a = 0u; a < task.tracked; a++) {
            if has(ROW_NOISE) {
                add(sums + a, inner(weights, deviations(row, a)));
                continue;
            }
            let weighted = times(weights, deviations(row, a));
            for (var b = 0u; b <= a; b++) {
                add(sums + triangle(a, b), inner(weighted, deviations(row, b)));
            }
        }
    }
}

// The weights themselves, for callers who ask. They follow the head's scratch.
@compute @workgroup_size(LANES)
fn emit(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let rows = take_rows(group, lane);
    for (var row = rows.x; row < rows.y; row += 16u) {
        var weights = final_weights(exponents(row));
        for (var k = 0u; k < 16u; k++) {
            write(scratch(1u) + row + k, weights[k / 4u][k % 4u]);
        }
    }
}
