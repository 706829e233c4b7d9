// One of Sinkhorn's iterations in each of many leaves. A workgroup has a leaf, and an invocation
// one quad of its donors. The kernel is recomputed, which costs less than reading it would.

struct Balance {
    // The update's step and momentum after the first, the second and any later iteration.
    steps: vec4<f32>,
    momenta: vec4<f32>,
    // The leaves of this dispatch, and where the quads' part of `scalings` begins.
    first_leaf: u32,
    quads: u32,
    tolerance: f32,
    max_iterations: f32,
}

@group(0) @binding(0) var<uniform> balance: Balance;
@group(0) @binding(1) var<storage> tiles: array<Tile>;
// The first tile, and the number of tiles.
@group(0) @binding(2) var<storage> leaves: array<vec2<u32>>;
// Per leaf: its iterations, its residual, and 1 once it is done. Then per quad: log v, and the
// last change in it.
@group(0) @binding(3) var<storage, read_write> scalings: array<vec4<f32>>;

const LEAF_QUADS = MAX_TILES * QUADS;

var<workgroup> v: array<vec4<f32>, LEAF_QUADS>;
// The bits of a positive number, which order as it does.
var<workgroup> residual: atomic<u32>;

@compute @workgroup_size(LEAF_QUADS)
fn iterate(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let index = balance.first_leaf + group.x;
    let leaf = leaves[index];
    let status = scalings[index];
    let is_busy = status.z == 0.0 && lane < leaf.y * QUADS;
    let quad = leaf.x * QUADS + select(0u, lane, is_busy);
    let ours = tiles[quad / QUADS].quads[quad % QUADS];
    let is_present = ours.bias > vec4(-1e36);
    let log_v = scalings[balance.quads + 2u * quad];
    v[lane] = select(vec4(0.0), exp(log_v), is_present);
    if lane == 0u {
        atomicStore(&residual, 0u);
    }
    workgroupBarrier();
    storageBarrier();

    var row_sums = vec4(1.0);
    if is_busy {
        var product = vec4(0.0);
        for (var tile = 0u; tile < leaf.y; tile++) {
            // Each tile has its own sum, because the rounding errors of equal donors all point one way.
            var part = vec4(0.0);
            for (var other = 0u; other < QUADS; other++) { // unrolled
                let theirs = tiles[leaf.x + tile].quads[other].axes;
                let weights = v[tile * QUADS + other];
                for (var donor = 0u; donor < 4u; donor++) { // unrolled
                    var exponent = vec4(0.0);
                    for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
                        let offset = ours.axes[axis] - theirs[axis][donor];
                        exponent = fma(-offset, offset, exponent);
                    }
                    part = fma(exp2(exponent), vec4(weights[donor]), part);
                }
            }
            product += part;
        }
        row_sums = select(row_sums, v[lane] * product, is_present);
        let misses = abs(row_sums - 1.0);
        atomicMax(&residual, bitcast<u32>(max(max(misses.x, misses.y), max(misses.z, misses.w))));
    }
    workgroupBarrier();

    let largest = bitcast<f32>(atomicLoad(&residual));
    let is_done = largest <= balance.tolerance || status.x + 1.0 >= balance.max_iterations;
    if is_busy && lane == 0u {
        scalings[index] = vec4(status.x + 1.0, largest, f32(is_done), 0.0);
    }
    if is_busy && !is_done {
        let stage = min(u32(status.x), 2u);
        let change = balance.momenta[stage] * scalings[balance.quads + 2u * quad + 1u] - balance.steps[stage] * log(row_sums);
        scalings[balance.quads + 2u * quad] = log_v + change;
        scalings[balance.quads + 2u * quad + 1u] = change;
    }
}
