// From the weights of a leaf's donors to one of them. The kernel defines `weights_at`.

@group(1) @binding(1) var<storage> tiles: array<Tile>;

// Keeps a mark below the sum that it is a share of, whatever the rounding.
const JUST_BELOW = 0.9999995;

fn exponents(quad: Quad, point: Point) -> vec4<f32> {
    var sum = quad.bias;
    for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
        let offset = quad.axes[axis] - point[axis / 4u][axis % 4u];
        sum = fma(-offset, offset, sum);
    }
    return sum;
}

// Adds four weights to three sums: bridged, squared, and as they are. Flattening goes by the last two.
fn with_quad(sums: vec3<f32>, w: vec4<f32>, bridge: vec4<f32>) -> vec3<f32> {
    let bridged = fma(w.w, bridge.w, fma(w.z, bridge.z, fma(w.y, bridge.y, fma(w.x, bridge.x, sums.x))));
    let squares = fma(w.w, w.w, fma(w.z, w.z, fma(w.y, w.y, fma(w.x, w.x, sums.y))));
    return vec3(bridged, squares, sums.z + ((w.x + w.y) + (w.z + w.w)));
}

// The running sum at the end of each tile, latest first. Shifting them keeps every index constant,
// and so keeps them in registers.
alias Ends = array<f32, MAX_TILES>;

fn with_tile(earlier: Ends, sum: f32) -> Ends {
    var ends: Ends;
    ends[0] = earlier[0] + sum;
    for (var at = 1u; at < MAX_TILES; at++) { // unrolled
        ends[at] = earlier[at - 1u];
    }
    return ends;
}

// What to multiply the exponents by before weighing again, or 1 if enough donors count.
fn flattening(total: f32, squares: f32, enough: f32, flattenings: u32) -> f32 {
    let share = select(0.0, total * total / max(enough * squares, 1e-30), total >= MIN_TOTAL);
    let factor = max(GENTLEST_FLATTENING * sqrt(share), HARDEST_FLATTENING);
    return select(factor, 1.0, share >= 1.0 || flattenings == MAX_FLATTENINGS);
}

// A tile of a leaf, and how much of the running sum is left at its start.
struct Mark {
    tile: u32,
    left: f32,
}

// The first of so many tiles at whose end the running sum is past a `share` of the total.
fn find_tile(ends: Ends, count: u32, share: f32) -> Mark {
    let goal = min(share, JUST_BELOW) * ends[0];
    var later = 0u;
    var passed = 0.0;
    for (var at = 0u; at < MAX_TILES; at++) { // unrolled
        later += u32(ends[at] > goal);
        passed = max(passed, select(ends[at], 0.0, ends[at] > goal));
    }
    return Mark(select(0u, count - later, later > 0u), goal - passed);
}

// The last donor with any weight that begins at or before the mark.
fn find_donor(leaf: Leaf, mark: Mark) -> Choice {
    var left = mark.left;
    var chosen = 0u;
    var fraction = 0.5;
    for (var quad = 0u; quad < QUADS && left >= 0.0; quad++) {
        let weights = weights_at(leaf, mark.tile, quad);
        for (var donor = 0u; donor < 4u; donor++) { // unrolled
            if weights[donor] > 1e-30 && left >= 0.0 {
                chosen = 4u * quad + donor;
                fraction = min(left / weights[donor], 1.0);
            }
            left -= weights[donor];
        }
    }
    let tile = leaf.first_tile + mark.tile;
    return Choice(tiles[tile].outcomes[chosen], tiles[tile].residuals[chosen], fraction);
}
