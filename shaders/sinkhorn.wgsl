// Kernel matrices and Sinkhorn's iteration, for a batch of heads at once. The host defines WIDTH
// and WIDENED. An invocation owns four rows of one head, and works in 4 x 4 blocks of T.

// Rows count in quads. One piece of T lies between the `own` and the `other` quads.
struct Piece {
    heads: u32,
    // Per head, and the rows that are not padding.
    quads: u32,
    rows: u32,
    grid_width: u32,
    // The first quad and the length of each page, which holds every head of the batch in turn.
    own_page: vec2<u32>,
    other_page: vec2<u32>,
    // The first quad and the number of quads.
    own: vec2<u32>,
    other: vec2<u32>,
    // Whether the stored piece is in f16.
    half_precision: u32,
    sharpness: f32,
    padding: vec2<u32>,
}

@group(0) @binding(0) var<uniform> piece: Piece;
@group(0) @binding(1) var<storage> own_page: array<vec4<f32>>;
@group(0) @binding(2) var<storage> other_page: array<vec4<f32>>;
@group(0) @binding(3) var<storage, read_write> stored: array<vec4<u32>>;

// Five sections, each with a part per head: v, Tv and the last change of log v; then the
// residuals of blocks of quads; and then the host's (step, momentum, iteration, active).
@group(0) @binding(4) var<storage, read_write> vectors: array<vec4<f32>>;

const LANES = 64u;
const LINES = WIDTH + 1u + u32(WIDENED);
const BLOCK = 256u;

// The axes of the invocation's own rows that stay in registers.
const CACHED = min(WIDTH, 8u);

var<private> head: u32;
var<private> quad: u32;
var<private> cached: array<vec4<f32>, CACHED>;

fn vector(section: u32, at: u32) -> u32 {
    return (section * piece.heads + head) * piece.quads + at;
}

fn blocks() -> u32 {
    return (piece.quads + BLOCK - 1u) / BLOCK;
}

fn orders() -> vec4<f32> {
    return vectors[piece.heads * (3u * piece.quads + blocks()) + head];
}

// Sets `head` and `quad`, and returns whether there is work.
fn place(group: vec3<u32>, lane: u32, quads: vec2<u32>) -> bool {
    let number = (group.y * piece.grid_width + group.x) * LANES + lane;
    head = number / quads.y;
    quad = quads.x + number % quads.y;
    return head < piece.heads && orders().w > 0.0;
}

fn address(page: vec2<u32>, at: u32, line: u32) -> u32 {
    let position = head * page.y + at - page.x;
    return (position / 8u * LINES + line) * 8u + position % 8u;
}

fn cache_own_rows() {
    for (var axis = 0u; axis < CACHED; axis++) {
        cached[axis] = own_page[address(piece.own_page, quad, axis)];
    }
}

fn squares(own: vec4<f32>, other: vec4<f32>) -> mat4x4<f32> {
    let offsets = mat4x4(own - other.x, own - other.y, own - other.z, own - other.w);
    return mat4x4(offsets[0] * offsets[0], offsets[1] * offsets[1], offsets[2] * offsets[2], offsets[3] * offsets[3]);
}

// Column k is T between the own rows and row k of quad `other`.
fn kernel_block(other: u32) -> mat4x4<f32> {
    var sum = mat4x4<f32>();
    for (var axis = 0u; axis < CACHED; axis++) {
        sum += squares(cached[axis], other_page[address(piece.other_page, other, axis)]);
    }
    for (var axis = CACHED; axis < WIDTH; axis++) {
        let own = own_page[address(piece.own_page, quad, axis)];
        sum += squares(own, other_page[address(piece.other_page, other, axis)]);
    }
    sum *= -piece.sharpness;
    if WIDENED {
        let own = 0.5 * own_page[address(piece.own_page, quad, LINES - 1u)];
        let rho = 0.5 * other_page[address(piece.other_page, other, LINES - 1u)];
        sum = mat4x4(sum[0] / (own + rho.x), sum[1] / (own + rho.y), sum[2] / (own + rho.z), sum[3] / (own + rho.w));
    }
    return mat4x4(exp2(sum[0]), exp2(sum[1]), exp2(sum[2]), exp2(sum[3]));
}

// A block is four vectors, or two in f16. Neighbouring invocations are adjacent.
fn slot(offset: u32, part: u32) -> u32 {
    let parts = 4u >> piece.half_precision;
    return ((head * piece.other.y + offset) * parts + part) * piece.own.y + quad - piece.own.x;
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
    if piece.half_precision == 1u {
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
    let earlier = select(vectors[vector(1u, quad)], vec4(0.0), piece.other.x == 0u);
    vectors[vector(1u, quad)] = earlier + (sums[0] + sums[1]);
}

// The row sums of P, and 1 for padding.
fn row_sums(at: u32) -> vec4<f32> {
    let present = 4u * at + vec4(0u, 1u, 2u, 3u) < vec4(piece.rows);
    return select(vec4(1.0), vectors[vector(0u, at)] * vectors[vector(1u, at)], present);
}

@compute @workgroup_size(LANES)
fn store(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if !place(group, lane, piece.own) {
        return;
    }
    cache_own_rows();
    for (var offset = 0u; offset < piece.other.y; offset++) {
        let block = kernel_block(piece.other.x + offset);
        if piece.half_precision == 1u {
            stored[slot(offset, 0u)] = to_halves(block[0], block[1]);
            stored[slot(offset, 1u)] = to_halves(block[2], block[3]);
        } else {
            for (var part = 0u; part < 4u; part++) {
                stored[slot(offset, part)] = bitcast<vec4<u32>>(block[part]);
            }
        }
    }
}

@compute @workgroup_size(LANES)
fn multiply_stored(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if !place(group, lane, piece.own) {
        return;
    }
    var sums = mat2x4<f32>();
    for (var offset = 0u; offset < piece.other.y; offset++) {
        sums = accumulate(sums, stored_block(offset) * vectors[vector(0u, piece.other.x + offset)], offset);
    }
    add_to_product(sums);
}

@compute @workgroup_size(LANES)
fn multiply_afresh(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if !place(group, lane, piece.own) {
        return;
    }
    cache_own_rows();
    var sums = mat2x4<f32>();
    for (var other = piece.other.x; other < piece.other.x + piece.other.y; other++) {
        sums = accumulate(sums, kernel_block(other) * vectors[vector(0u, other)], other);
    }
    add_to_product(sums);
}

// The iteration goes back with each residual, which exposes work that a driver dropped.
@compute @workgroup_size(LANES)
fn measure(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if !place(group, lane, vec2(0u, blocks())) {
        return;
    }
    var worst = vec4(0.0);
    for (var at = quad * BLOCK; at < min((quad + 1u) * BLOCK, piece.quads); at++) {
        worst = max(worst, abs(row_sums(at) - 1.0));
    }
    let residual = max(max(worst.x, worst.y), max(worst.z, worst.w));
    vectors[3u * piece.heads * piece.quads + head * blocks() + quad] = vec4(residual, orders().z, 0.0, 0.0);
}

@compute @workgroup_size(LANES)
fn update(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if !place(group, lane, vec2(0u, piece.quads)) {
        return;
    }
    let change = orders().y * vectors[vector(2u, quad)] - orders().x * log(row_sums(quad));
    vectors[vector(2u, quad)] = change;
    vectors[vector(0u, quad)] *= exp(change);
}
