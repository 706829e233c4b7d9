// Many queries of one draw, sorted by leaf so that a workgroup can share its leaf's loads.
// `sort.wgsl` fills these buffers, and `binned.wgsl` draws from them. The order within a leaf is
// up to the device, and changes no result.

struct Query {
    point: Point,
    // Its leaf, or NONE if it is done or not asked, and its rank there.
    bin: vec2<u32>,
    // The prediction with its scale, and Phi(xi).
    shift: f32,
    scale: f32,
    share: f32,
    // Once it has been weighed: its exponents' factor, and its mark.
    factor: f32,
    tile: u32,
    left: f32,
}

const NONE = 0xFFFFFFFFu;

// The queries in one leaf.
struct Bin {
    // Zero between draws.
    arrivals: atomic<u32>,
    count: u32,
    // Its first position in `order`, and the first workgroup that serves it.
    first: vec2<u32>,
}

@group(2) @binding(0) var<storage, read_write> queries: array<Query>;
@group(2) @binding(1) var<storage, read_write> bins: array<Bin>;
// The chains, leaf by leaf.
@group(2) @binding(2) var<storage, read_write> order: array<u32>;
