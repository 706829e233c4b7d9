// The bindings of every sampling stage. Coordinates are in kernel units, where training row j
// weighs 2^(bias_j - |q - y_j|^2).

// One dispatch.
struct Task {
    // Invocations per chain.
    items: u32,
    // A constant of `assemble.wgsl` or `finish.wgsl`, or what `weigh.wgsl` and `merge.wgsl` are to do.
    mode: u32,
    // The heads' shape: axes, axes with moments, most outputs, and lines per tile.
    width: u32,
    tracked: u32,
    outputs: u32,
    stride: u32,
    // Split s of `splits` sums `span` training rows from `first + s * span`, but none from `end`.
    first: u32,
    span: u32,
    end: u32,
    splits: u32,
    // The first training row in the page.
    page_first: u32,
    // Each head's scratch: its length, and where the queries and the partial sums begin.
    head_rows: u32,
    queries: u32,
    partials: u32,
    // The length of one split's partial sums.
    partial_rows: u32,
    flags: u32,
    // sqrt(2 epsilon).
    noise: f32,
    // The variable bandwidth's kernel sharpness and exponent.
    sharpness: f32,
    exponent: f32,
    // A plain sum below this has lost its precision.
    min_total: f32,
}

const SPLIT_STEP = 1u;
const WIDENED = 2u;
const COVARIANCE = 4u;
const ROW_NOISE = 8u;

struct HeadParams {
    // The position among the model's heads.
    index: u32,
    first_key: u32,
    keys: u32,
    outputs: u32,
    // Offsets into the page, in vec4s.
    tiles: u32,
    bounds: u32,
    table: u32,
    // Tiles this many powers of two below the best are skipped.
    depth: f32,
    origin: vec3<f32>,
    inverse_spacing: f32,
    nodes: vec3<u32>,
    min_total: f32,
    low: vec3<f32>,
    mean_density: f32,
    high: vec3<f32>,
    widest: f32,
    centre: vec4<f32>,
}

// Key k of a head, outputs first.
struct Key {
    extent: vec2<f32>,
    column: u32,
    padding: u32,
}

// The chains in one arena. The arena is a header, then rows of one word per chain, so that
// neighbouring invocations touch neighbouring words, and then constants.
struct Chunk {
    chains: u32,
    first_chain: u32,
    // Offsets in words of two chains x columns tables, for the caller's likelihood.
    published: u32,
    gradients: u32,
    columns: u32,
    // Observed coordinates: the columns, or else directions.
    coordinates: u32,
    // Workgroups along x, when a dispatch needs y too.
    grid_width: u32,
    // Offsets in words of three constants per column, and of the directions (0 without any).
    scales: u32,
    directions: u32,
    // First rows.
    state: u32,
    seeds: u32,
    noise: u32,
    centre: u32,
    means: u32,
    kicks: u32,
    push: u32,
    evidence: u32,
    changes: u32,
    list: u32,
    scratch: u32,
}

@group(0) @binding(0) var<uniform> task: Task;
@group(0) @binding(1) var<uniform> heads: array<HeadParams, 128>;
@group(0) @binding(2) var<storage> keys: array<Key>;
@group(1) @binding(0) var<uniform> chunk: Chunk;
@group(1) @binding(1) var<storage, read_write> arena: array<u32>;

const LANES = 64u;

// Words of the header, and the one that counts steps. The first row after it holds 1 + the step of
// each chain's first non-finite gradient.
const HEADER = 2u;
const STEP = 1u;

// The first rows of a head's scratch.
const AMPLITUDE = 0u;
const FACTOR = 1u;
const TOP = 2u;
const TOTAL = 3u;
const MOMENTS = 4u;

// Stands in for minus infinity, which shader compilers assume away.
const LOWEST = -3e38;

var<private> chain: u32;

fn workgroup_number(group: vec3<u32>) -> u32 {
    return group.y * chunk.grid_width + group.x;
}

// Sets `chain` and returns the invocation's item, which may be past `task.items`.
fn select_chain(group: vec3<u32>, lane: u32) -> u32 {
    let number = workgroup_number(group) * LANES + lane;
    let item = number / chunk.chains;
    chain = number - item * chunk.chains;
    return item;
}

fn has(flag: u32) -> bool {
    return (task.flags & flag) != 0u;
}

fn word(row: u32) -> u32 {
    return HEADER + row * chunk.chains + chain;
}

fn read(row: u32) -> f32 {
    return bitcast<f32>(arena[word(row)]);
}

fn write(row: u32, value: f32) {
    arena[word(row)] = bitcast<u32>(value);
}

fn scratch(head: u32) -> u32 {
    return chunk.scratch + head * task.head_rows;
}

fn partials(head: u32, split: u32) -> u32 {
    return scratch(head) + task.partials + split * task.partial_rows;
}

// The position of entry (a, b) of a symmetric matrix in its packed lower triangle.
fn triangle(a: u32, b: u32) -> u32 {
    let high = max(a, b);
    return high * (high + 1u) / 2u + min(a, b);
}

fn chain_seed() -> vec2<u32> {
    return vec2(arena[word(chunk.seeds)], arena[word(chunk.seeds + 1u)]);
}
