// The chains of a sweep. Their arena is a header, then rows of one word per chain, so that
// neighbouring invocations touch neighbouring words, and then tables in row order.

struct SweepParams {
    chains: u32,
    first_chain: u32,
    // The first rows of the state that draws work on, and of the two states by their role.
    state: u32,
    now: u32,
    proposed: u32,
    // A state's rows: its path, its log weight, xi, and from `cells` on five for each column.
    cells: u32,
    state_rows: u32,
    columns: u32,
    slots: u32,
    // Offsets in words: a pattern and six words per column for each case, and the results.
    cases: u32,
    results: u32,
    // Workgroups along x, when a dispatch needs y too.
    grid_width: u32,
    // The first step that the acceptance statistics count.
    stats_from: u32,
    // Zero if each chain picks its own, and its step is tested.
    stride: f32,
    // The leading columns, which make up the results.
    output_columns: u32,
    padding: u32,
}

@group(0) @binding(0) var<uniform> sweep: SweepParams;
@group(0) @binding(1) var<storage, read_write> arena: array<u32>;

const LANES = 64u;
const STEP = 1u;
const HEADER = 2u;

// Rows that all states share. A fault is 1 plus the step at which the likelihood first failed.
const FAULT = 0u;
const RENEWAL = 1u;
const GAIN = 2u;
const ACCEPTED = 3u;
const CHANGE = 4u;
const STRIDE = 5u;
const ACCEPT_THRESHOLD = 6u;
const SEEDS = 7u;
const CASE = 9u;

// Within a state.
const PATH = 0u;
const LOG_WEIGHT = 1u;
const XI = 2u;

// The first word of a condition. A cell follows it, or a window's ends and softness.
const FREE = 0u;
const GIVEN = 1u;
const WITHIN = 2u;

var<private> chain: u32;

fn set_chain(number: u32) {
    chain = number;
}

// Sets `chain`, and returns which of its items this invocation has.
fn select_chain(group: vec3<u32>, lane: u32) -> u32 {
    let invocation = (group.y * sweep.grid_width + group.x) * LANES + lane;
    chain = invocation % sweep.chains;
    return invocation / sweep.chains;
}

fn word(row: u32) -> u32 {
    return HEADER + row * sweep.chains + chain;
}

fn read(row: u32) -> f32 {
    return bitcast<f32>(arena[word(row)]);
}

fn write(row: u32, value: f32) {
    arena[word(row)] = bitcast<u32>(value);
}

fn cell_row(column: u32) -> u32 {
    return sweep.state + sweep.cells + 5u * column;
}

// The offset of the chain's pattern, which its conditions follow.
fn own_case() -> u32 {
    return sweep.cases + arena[word(CASE)] * (1u + 6u * sweep.columns);
}

fn condition(column: u32) -> u32 {
    return own_case() + 1u + 6u * column;
}
