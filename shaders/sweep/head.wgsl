// One head of the sweep: where a chain asks it, and how it weighs its donors there.

struct Turn {
    column: u32,
    slot: u32,
    pattern: u32,
    weighs: u32,
    // In `plan`: the number of terms, which come first; the root of the tree; and where the
    // splits, the leaves and the window's mix begin and end.
    terms: u32,
    root: u32,
    splits: u32,
    leaves: u32,
    mix: vec2<u32>,
    // The tiles in the page.
    tiles: vec2<u32>,
    // The column's entries, what its numbers are clipped to, and its standardised grid.
    atoms: u32,
    numbers: u32,
    range: vec2<f32>,
    step: f32,
    // The grid and the unit in the data's units.
    spacing: f32,
    scale: f32,
    is_linear: u32,
    resolution: f32,
    // The least effective number of donors.
    donors: f32,
    padding: vec2<u32>,
}

@group(1) @binding(0) var<uniform> turn: Turn;
@group(1) @binding(1) var<storage> tiles: array<Tile>;
// A term is (source, its atoms, its first loading, 0), and then the source's conversion to this
// column's units. A loading is two quads of axes and one that begins with the prediction. A split
// is (axis, threshold, below, above), a leaf (first tile, donors), and a mix (column, weight).
@group(1) @binding(2) var<storage> plan: array<vec4<u32>>;

const LEAF = 1u << 31u;
const FIRST_COPY = 1u << 23u;
const NUMBER = 1u << 24u;

var<private> query: array<vec4<f32>, 2>;
// The linear prediction.
var<private> shift: f32;

fn add_loading(at: u32, size: f32) {
    query[0] += size * bitcast<vec4<f32>>(plan[at]);
    query[1] += size * bitcast<vec4<f32>>(plan[at + 1u]);
    shift += size * bitcast<f32>(plan[at + 2u].x);
}

fn project() {
    for (var at = 0u; at < turn.terms; at++) {
        let term = plan[2u * at];
        let cell = cell_row(term.x);
        add_loading(term.z, read(cell + 3u));
        add_loading(term.z + 3u, clamp(read(cell + 2u), -FARTHEST_FEATURE, FARTHEST_FEATURE));
        add_loading(term.z + 6u + 3u * min(arena[word(cell)], term.y), 1.0);
    }
}

// The cell of `source` in this column's units.
fn copy_of(source: u32) -> f32 {
    var at = 0u;
    while at + 1u < turn.terms && plan[2u * at].x != source {
        at++;
    }
    let conversion = bitcast<vec4<f32>>(plan[2u * at + 1u]);
    return conversion.x * read(cell_row(source) + 2u) + conversion.y;
}

fn scramble(word: u32, index: u32) -> u32 {
    var bits = word + (index + 1u) * 0x9E3779B9u;
    bits = (bits ^ (bits >> 16u)) * 0x7FEB352Du;
    bits = (bits ^ (bits >> 15u)) * 0x846CA68Bu;
    return bits ^ (bits >> 16u);
}

// The query's leaf: its first tile among all of the head's, and its donors.
fn descend() -> vec2<u32> {
    let path = scramble(arena[word(walk.state + PATH)], turn.slot);
    var node = turn.root;
    for (var depth = 0u; node < LEAF; depth++) {
        let split = plan[turn.splits + node];
        var position = 0.0;
        for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
            position = select(position, query[axis / 4u][axis % 4u], split.x == axis);
        }
        position += (f32(scramble(path, depth) >> 8u) / 8388608.0 - 1.0) * JITTER;
        node = select(split.z, split.w, position >= bitcast<f32>(split.y));
    }
    return plan[turn.leaves + node - LEAF].xy;
}

fn exponents(quad: Quad) -> vec4<f32> {
    var sum = quad.bias;
    for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
        let offset = quad.axes[axis] - query[axis / 4u][axis % 4u];
        sum = fma(-offset, offset, sum);
    }
    return sum;
}
