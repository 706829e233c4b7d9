// Kernel matrices and Sinkhorn's iteration, for a batch of heads at once. The host defines WIDTH,
// WIDENED and CACHED, the axes that stay in registers. An invocation owns four rows of one head,
// and works in 4 x 4 blocks of T.

// Rows count in quads. One piece of T lies between the `targets` and the `other` quads.
struct SinkhornParams {
    heads: u32,
    // Per head, and the rows that are not padding.
    quads: u32,
    rows: u32,
    grid_width: u32,
    // The first quad and the length of each page, which holds every head of the batch in turn.
    target_page: vec2<u32>,
    other_page: vec2<u32>,
    // The first quad and the number of quads.
    targets: vec2<u32>,
    other: vec2<u32>,
    // Whether the stored piece is in f16.
    half_precision: u32,
    // Invocations that share the `other` quads of each own one.
    splits: u32,
    // Iterations before the first that may end the fit; and when it ends.
    warm_up: f32,
    tolerance: f32,
    max_iterations: f32,
    padding: u32,
    more_padding: vec2<u32>,
    // The update's step and momentum after the first, the second and any later iteration.
    steps: vec4<f32>,
    momenta: vec4<f32>,
}

@group(0) @binding(0) var<uniform> params: SinkhornParams;
@group(0) @binding(1) var<storage> target_page: array<vec4<f32>>;
@group(0) @binding(2) var<storage> other_page: array<vec4<f32>>;
@group(0) @binding(3) var<storage, read_write> stored: array<vec4<u32>>;

// Sections with a part per head: v, the last change of log v, and each split's share of Tv; then the
// residuals of blocks of quads; and then the status: iterations, residual, and 1 once it is done.
@group(0) @binding(4) var<storage, read_write> vectors: array<vec4<f32>>;

const LANES = 64u;
const LINES = WIDTH + 1u + u32(WIDENED);
const BLOCK = 64u;

const V = 0u;
const CHANGE = 1u;
const PRODUCT = 2u;

var<private> head: u32;
var<private> quad: u32;
var<private> split: u32;
var<private> cached: array<vec4<f32>, CACHED>;

fn vector(section: u32, at: u32) -> u32 {
    return (section * params.heads + head) * params.quads + at;
}

fn blocks() -> u32 {
    return (params.quads + BLOCK - 1u) / BLOCK;
}

fn residual_at(block: u32) -> u32 {
    return (PRODUCT + params.splits) * params.heads * params.quads + head * blocks() + block;
}

fn status_at() -> u32 {
    return params.heads * ((PRODUCT + params.splits) * params.quads + blocks()) + head;
}

// Sets `head`, `split` and `quad`, and returns whether there is work.
fn select_chain(group: vec3<u32>, lane: u32, quads: vec2<u32>, splits: u32) -> bool {
    let number = (group.y * params.grid_width + group.x) * LANES + lane;
    head = number / quads.y / splits;
    split = number / quads.y % splits;
    quad = quads.x + number % quads.y;
    return head < params.heads && vectors[status_at()].z == 0.0;
}

fn address(page: vec2<u32>, at: u32, line: u32) -> u32 {
    let position = head * page.y + at - page.x;
    return (position / 8u * LINES + line) * 8u + position % 8u;
}

fn cache_own_rows() {
    for (var axis = 0u; axis < CACHED; axis++) { // unrolled
        cached[axis] = target_page[address(params.target_page, quad, axis)];
    }
}

fn less_squares(sum: mat4x4<f32>, position: vec4<f32>, other: vec4<f32>) -> mat4x4<f32> {
    var result = sum;
    for (var row = 0u; row < 4u; row++) { // unrolled
        let offsets = position - other[row];
        result[row] = fma(-offsets, offsets, sum[row]);
    }
    return result;
}

// Column k is T between the own rows and row k of the quad at `other` in its page.
fn kernel_block(other: u32) -> mat4x4<f32> {
    var sum = mat4x4<f32>();
    for (var axis = 0u; axis < CACHED; axis++) { // unrolled
        sum = less_squares(sum, cached[axis], other_page[other + 8u * axis]);
    }
    if WIDTH > CACHED {
        for (var axis = CACHED; axis < WIDTH; axis++) {
            sum = less_squares(sum, target_page[address(params.target_page, quad, axis)], other_page[other + 8u * axis]);
        }
    }
    if WIDENED {
        let half_width = 0.5 * target_page[address(params.target_page, quad, LINES - 1u)];
        let rho = 0.5 * other_page[other + 8u * (LINES - 1u)];
        sum = mat4x4(sum[0] / (half_width + rho.x), sum[1] / (half_width + rho.y), sum[2] / (half_width + rho.z), sum[3] / (half_width + rho.w));
    }
    return mat4x4(exp2(sum[0]), exp2(sum[1]), exp2(sum[2]), exp2(sum[3]));
}

// A block is four vectors, or two in f16. Neighbouring invocations are adjacent.
fn slot(offset: u32, part: u32) -> u32 {
    let parts = 4u >> params.half_precision;
    return ((head * params.other.y + offset) * parts + part) * params.targets.y + quad - params.targets.x;
}

fn to_halves(a: vec4<f32>, b: vec4<f32>) -> vec4<u32> {
    return vec4(pack2x16float(a.xy), pack2x16float(a.zw), pack2x16float(b.xy), pack2x16float(b.zw));
}

fn from_halves(words: vec2<u32>) -> vec4<f32> {
    return vec4(unpack2x16float(words.x), unpack2x16float(words.y));
}

fn stored_block(offset: u32) -> mat4x4<f32> {
    let a = stored[slot(offset, 0u)];
    let b = stored[slot(offset, 1u)];
    if params.half_precision == 1u {
        return mat4x4(from_halves(a.xy), from_halves(a.zw), from_halves(b.xy), from_halves(b.zw));
    }
    let c = bitcast<vec4<f32>>(stored[slot(offset, 2u)]);
    return mat4x4(bitcast<vec4<f32>>(a), bitcast<vec4<f32>>(b), c, bitcast<vec4<f32>>(stored[slot(offset, 3u)]));
}

// Sums in runs of 32, because the rounding errors of repeated rows all point one way.
fn accumulate(sums: mat2x4<f32>, term: vec4<f32>, count: u32) -> mat2x4<f32> {
    let ends = f32(count % 32u == 31u);
    let run = sums[0] + term;
    return mat2x4((1.0 - ends) * run, sums[1] + ends * run);
}

fn add_to_product(sums: mat2x4<f32>) {
    let earlier = select(vectors[vector(PRODUCT + split, quad)], vec4(0.0), params.other.x == 0u);
    vectors[vector(PRODUCT + split, quad)] = earlier + (sums[0] + sums[1]);
}

// The row sums of P, and 1 for padding.
fn row_sums(at: u32) -> vec4<f32> {
    var product = vec4(0.0);
    for (var share = 0u; share < params.splits; share++) {
        product += vectors[vector(PRODUCT + share, at)];
    }
    let present = 4u * at + vec4(0u, 1u, 2u, 3u) < vec4(params.rows);
    return select(vec4(1.0), vectors[vector(V, at)] * product, present);
}

@compute @workgroup_size(LANES)
fn store(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if !select_chain(group, lane, params.targets, 1u) {
        return;
    }
    cache_own_rows();
    for (var offset = 0u; offset < params.other.y; offset++) {
        let block = kernel_block(address(params.other_page, params.other.x + offset, 0u));
        if params.half_precision == 1u {
            stored[slot(offset, 0u)] = to_halves(block[0], block[1]);
            stored[slot(offset, 1u)] = to_halves(block[2], block[3]);
        } else {
            for (var part = 0u; part < 4u; part++) { // unrolled
                stored[slot(offset, part)] = bitcast<vec4<u32>>(block[part]);
            }
        }
    }
}

@compute @workgroup_size(LANES)
fn multiply_stored(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if !select_chain(group, lane, params.targets, 1u) {
        return;
    }
    var sums = mat2x4<f32>();
    for (var offset = 0u; offset < params.other.y; offset++) {
        sums = accumulate(sums, stored_block(offset) * vectors[vector(V, params.other.x + offset)], offset);
    }
    add_to_product(sums);
}

@compute @workgroup_size(LANES)
fn multiply_afresh(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if !select_chain(group, lane, params.targets, params.splits) {
        return;
    }
    cache_own_rows();
    var sums = mat2x4<f32>();
    // Two quads at a time: a piece has an even number, and a tile never parts them.
    let span = 2u * ((params.other.y / 2u + params.splits - 1u) / params.splits);
    let end = params.other.x + min((split + 1u) * span, params.other.y);
    for (var other = params.other.x + split * span; other < end; other += 2u) {
        let at = address(params.other_page, other, 0u);
        let term = kernel_block(at) * vectors[vector(V, other)] + kernel_block(at + 1u) * vectors[vector(V, other + 1u)];
        sums = accumulate(sums, term, other / 2u);
    }
    add_to_product(sums);
}

@compute @workgroup_size(LANES)
fn measure(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if !select_chain(group, lane, vec2(0u, blocks()), 1u) {
        return;
    }
    var worst = vec4(0.0);
    for (var at = quad * BLOCK; at < min((quad + 1u) * BLOCK, params.quads); at++) {
        worst = max(worst, abs(row_sums(at) - 1.0));
    }
    vectors[residual_at(quad)] = worst;
}

// Ends a head's fit, so that the host need not look at every iteration.
@compute @workgroup_size(LANES)
fn decide(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if !select_chain(group, lane, vec2(0u, 1u), 1u) {
        return;
    }
    var worst = vec4(0.0);
    for (var block = 0u; block < blocks(); block++) {
        worst = max(worst, vectors[residual_at(block)]);
    }
    let residual = max(max(worst.x, worst.y), max(worst.z, worst.w));
    let iterations = vectors[status_at()].x + 1.0;
    let is_done = iterations > params.warm_up && (residual <= params.tolerance || iterations >= params.max_iterations);
    vectors[status_at()] = vec4(iterations, residual, f32(is_done), 0.0);
}

@compute @workgroup_size(LANES)
fn update(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if !select_chain(group, lane, vec2(0u, params.quads), 1u) {
        return;
    }
    let stage = min(u32(vectors[status_at()].x), 3u) - 1u;
    let change = params.momenta[stage] * vectors[vector(CHANGE, quad)] - params.steps[stage] * log(row_sums(quad));
    vectors[vector(CHANGE, quad)] = change;
    vectors[vector(V, quad)] *= exp(change);
}
