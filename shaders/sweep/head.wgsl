// One head of the sweep: where a query lies on its axes, and in which of its leaves.
//
// Where queries come from is up to another file, `row.wgsl` or `site.wgsl`. It defines `is_asked`,
// `features`, `share`, `path` and `store`. `add_layer` is in `layer.wgsl`, or else does nothing.

alias Point = array<vec4<f32>, 2>;

// What a source adds to a query. Its flags' loadings are in `head_data`, each as two quads of axes and
// one that begins with the prediction.
struct Term {
    // The source, its atoms, and its first flag's loading.
    places: vec4<u32>,
    // What its score and its value add to the prediction, and its conversion to this column's units.
    slopes: vec4<f32>,
    by_score: Point,
    by_x: Point,
}

struct Draw {
    column: u32,
    slot: u32,
    pattern: u32,
    is_weighted: u32,
    // In `head_data`: the number of terms, which come first; the root of the tree; and where the
    // splits, the leaves and the source's own extras begin and end.
    terms: u32,
    root: u32,
    splits: u32,
    leaves: u32,
    extras: vec2<u32>,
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
    leaf_count: u32,
    // The prediction and the axes of a query whose sources are all numbers at zero.
    origin_shift: f32,
    origin: Point,
    // In `head_data`: where the sources of its hidden layer begin and end.
    layer: vec4<u32>,
    // Every invocation reads the same terms, which is cheapest from a uniform buffer.
    first_terms: array<Term, UNIFORM_TERMS>,
}

@group(1) @binding(0) var<uniform> params: Draw;
// Terms and loadings; then splits as (axis, threshold, below, above), leaves as (first tile,
// donors), any layer, and the extras.
@group(1) @binding(2) var<storage> head_data: array<vec4<u32>>;

const LEAF = 1u << 31u;
const TERM_QUADS = 6u;

var<private> query: Point;
// A number's coordinate is the prediction plus the scale times its donor's residual.
var<private> shift: f32;
var<private> scale: f32;

fn planned(at: u32) -> vec4<f32> {
    return bitcast<vec4<f32>>(head_data[at]);
}

fn add_term(term: Term) {
    let source = features(term.places.x);
    let x = clamp(source.x, -FEATURE_CLIP, FEATURE_CLIP);
    query[0] += source.score * term.by_score[0] + x * term.by_x[0];
    query[1] += source.score * term.by_score[1] + x * term.by_x[1];
    shift += source.score * term.slopes.x + x * term.slopes.y;
    if source.entry < term.places.y {
        let at = term.places.z + 3u * source.entry;
        query[0] += planned(at);
        query[1] += planned(at + 1u);
        shift += planned(at + 2u).x;
    }
}

fn project() {
    scale = 1.0;
    query = params.origin;
    shift = params.origin_shift;
    for (var term = 0u; term < min(params.terms, UNIFORM_TERMS); term++) {
        add_term(params.first_terms[term]);
    }
    for (var at = UNIFORM_TERMS * TERM_QUADS; at < params.terms * TERM_QUADS; at += TERM_QUADS) {
        let by_score = Point(planned(at + 2u), planned(at + 3u));
        add_term(Term(head_data[at], planned(at + 1u), by_score, Point(planned(at + 4u), planned(at + 5u))));
    }
    add_layer();
}

// The cell of `source` in this column's units.
fn copy_of(source: u32) -> f32 {
    var term = 0u;
    while term + 1u < params.terms && head_data[TERM_QUADS * term].x != source {
        term++;
    }
    let conversion = planned(TERM_QUADS * term + 1u).zw;
    return conversion.x * features(source).x + conversion.y;
}

fn hash32(word: u32, index: u32) -> u32 {
    var bits = word + (index + 1u) * 0x9E3779B9u;
    bits = (bits ^ (bits >> 16u)) * 0x7FEB352Du;
    bits = (bits ^ (bits >> 15u)) * 0x846CA68Bu;
    return bits ^ (bits >> 16u);
}

// The number of the query's leaf. The depth is bounded in case the tree never reached the device.
fn descend() -> u32 {
    let own_path = hash32(path(), params.slot);
    var node = params.root;
    for (var depth = 0u; node < LEAF && depth <= MAX_DEPTH; depth++) {
        let split = head_data[params.splits + node];
        let quad = select(query[0], query[1], split.x >= 4u);
        let pair = select(quad.xy, quad.zw, (split.x & 2u) != 0u);
        var position = select(pair.x, pair.y, (split.x & 1u) != 0u);
        position += (f32(hash32(own_path, depth) >> 8u) / 8388608.0 - 1.0) * JITTER;
        node = select(split.z, split.w, position >= bitcast<f32>(split.y));
    }
    return node & ~LEAF;
}

// A leaf's donors, in the page that is bound.
struct Leaf {
    first_tile: u32,
    // Zero if the leaf is in another page.
    tiles: u32,
    // The effective number of donors that a query needs.
    enough: f32,
}

fn leaf_at(index: u32) -> Leaf {
    let leaf = head_data[params.leaves + index];
    let is_here = leaf.x >= params.tiles.x && leaf.x < params.tiles.y;
    let tiles = min((leaf.y + TILE - 1u) / TILE, MAX_TILES);
    return Leaf(leaf.x - params.tiles.x, select(0u, tiles, is_here), min(params.donors, 0.5 * f32(leaf.y)));
}
