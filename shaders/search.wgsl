// One workgroup answers one query of a narrow head, wherever it lies. The lanes share out the
// tiles, and skip those whose bounds show that they cannot matter.
//
// Distances leave out that to the anchor, the nearest point of the rows' bounding box, which all
// rows share and which would swamp their differences.

@group(0) @binding(3) var<storage> page: array<vec4<f32>>;

// Whether the queries come from the queue, and not from the workgroup's number.
const QUEUED = 1u;

// With a lower bound above this, weights need no shift and moments no nearer origin.
const TRUSTED = -16.0;

var<workgroup> assignment: u32;
var<workgroup> maxima: array<atomic<u32>, 3>;
var<workgroup> lane_sums: array<Channels, LANES>;

var<private> own_head: u32;
var<private> query: Point;
var<private> anchor: Point;

// Maps floats to integers in the same order, and back.
fn ordered(value: f32) -> u32 {
    let bits = bitcast<u32>(value);
    return select(bits | 0x80000000u, ~bits, bits >= 0x80000000u);
}

fn unordered(rank: u32) -> f32 {
    return bitcast<f32>(select(~rank, rank & 0x7FFFFFFFu, rank >= 0x80000000u));
}

fn workgroup_max(slot: u32, value: u32) -> u32 {
    atomicMax(&maxima[slot], value);
    workgroupBarrier();
    return atomicLoad(&maxima[slot]);
}

fn excess(axis: u32, coordinates: vec4<f32>) -> vec4<f32> {
    let offsets = coordinates - anchor[axis];
    return offsets * (offsets + 2.0 * (anchor[axis] - query[axis]));
}

// The bounds' lines are WIDTH each of centroids, lower and upper corners, and then the mass and
// the mass less the variance.
fn bound(tile: u32, line: u32) -> f32 {
    let lines = tile / 32u * (3u * WIDTH + 2u) + line;
    return page[heads[own_head].bounds + lines * 8u + tile % 32u / 4u][tile % 4u];
}

fn lower_bound(tile: u32) -> f32 {
    var exponent = bound(tile, 3u * WIDTH + 1u);
    for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
        exponent -= excess(axis, vec4(bound(tile, axis))).x;
    }
    return exponent;
}

fn upper_bound(tile: u32) -> f32 {
    var exponent = bound(tile, 3u * WIDTH);
    for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
        let nearest = clamp(query[axis], bound(tile, WIDTH + axis), bound(tile, 2u * WIDTH + axis));
        exponent -= excess(axis, vec4(nearest)).x;
    }
    return exponent;
}

fn load_quad(quad: u32) -> Quad {
    var rows: Quad;
    for (var line = 0u; line < WIDTH + 1u; line++) { // unrolled
        rows[line] = page[heads[own_head].tiles + (quad / 8u * (WIDTH + 1u) + line) * 8u + quad % 8u];
    }
    return rows;
}

fn exponents(rows: Quad) -> vec4<f32> {
    var exponents = rows[WIDTH];
    for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
        exponents -= excess(axis, rows[axis]);
    }
    return exponents;
}

// The lane's next tile that reaches `cut`. Lanes search apart, and then sum in step.
fn next_tile(start: u32, tiles: u32, cut: f32) -> u32 {
    var tile = start;
    while tile < tiles && upper_bound(tile) < cut {
        tile += LANES;
    }
    return tile;
}

// 1 + the query's number, or 0 for none.
fn take_assignment(number: u32) -> u32 {
    if number >= task.items * chunk.chains {
        return 0u;
    }
    if task.mode != QUEUED {
        return 1u + number;
    }
    let slot = HEADER + chunk.list * chunk.chains + number;
    let taken = arena[slot];
    arena[slot] = 0u;
    return taken;
}

@compute @workgroup_size(LANES)
fn search(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if lane == 0u {
        assignment = take_assignment(workgroup_number(group));
    }
    if lane < 3u {
        atomicStore(&maxima[lane], 0u);
    }
    // Without a query the workgroup goes on with no tiles, since FXC refuses a return before a barrier.
    let assigned = workgroupUniformLoad(&assignment);
    let number = max(assigned, 1u);
    own_head = (number - 1u) / chunk.chains;
    chain = (number - 1u) % chunk.chains;
    query = load_query(own_head);
    for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
        let extent = keys[heads[own_head].first_key + axis].extent;
        anchor[axis] = clamp(query[axis], extent.x, extent.y);
    }

    let tiles = select(0u, task.end / 32u, assigned > 0u);
    var lower = LOWEST;
    for (var tile = lane; tile < tiles; tile += LANES) {
        lower = max(lower, lower_bound(tile));
    }
    lower = unordered(workgroup_max(0u, ordered(lower)));
    // The slack keeps the best tile, whatever the rounding of its two bounds.
    let cut = lower - heads[own_head].depth - 1e-5 * abs(lower);

    // Far from all rows, weights and moments are taken relative to the best row.
    var best = LOWEST;
    var best_row = 0u;
    if lower < TRUSTED {
        for (var tile = next_tile(lane, tiles, cut); tile < tiles; tile = next_tile(tile + LANES, tiles, cut)) {
            for (var quad = 8u * tile; quad < 8u * tile + 8u; quad++) {
                let found = exponents(load_quad(quad));
                let most = max(max(found.x, found.y), max(found.z, found.w));
                if most > best {
                    best = most;
                    best_row = 4u * quad + select(select(3u, 2u, found.z == most), u32(found.x != most), max(found.x, found.y) == most);
                }
            }
        }
    }
    var shift = unordered(workgroup_max(1u, ordered(best)));
    best_row = workgroup_max(2u, select(0u, best_row, best == shift));
    var origin = anchor;
    if lower < TRUSTED {
        let rows = load_quad(best_row / 4u);
        for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
            origin[axis] = rows[axis][best_row % 4u];
        }
    } else {
        shift = 0.0;
    }

    var sums: Channels;
    for (var tile = next_tile(lane, tiles, cut); tile < tiles; tile = next_tile(tile + LANES, tiles, cut)) {
        for (var quad = 8u * tile; quad < 8u * tile + 8u; quad++) {
            let rows = load_quad(quad);
            // The best row weighs exactly 1, even if its exponent rounds otherwise this time.
            let is_best = 4u * quad + vec4(0u, 1u, 2u, 3u) == vec4(select(~0u, best_row, lower < TRUSTED));
            let relative = select(min(exponents(rows) - shift, vec4(1.0)), vec4(0.0), is_best);
            accumulate(&sums, rows, exp2(relative), origin);
        }
    }
    lane_sums[lane] = sums;
    workgroupBarrier();
    if lane < CHANNELS {
        for (var other = 1u; other < min(LANES, tiles); other++) {
            lane_sums[0][lane] += lane_sums[other][lane];
        }
    }
    workgroupBarrier();
    if lane == 0u && assigned > 0u {
        normalise(own_head, lane_sums[0], origin_of(origin));
    }
}
