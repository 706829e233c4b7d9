// The draw for sorted queries. A workgroup has up to GROUP_QUERIES of one leaf, and copies that
// leaf to workgroup memory. An invocation weighs each donor that it loads for QUERIES of them.
//
// About a tenth of the queries have to be flattened and weighed again. The first pass leaves those
// to be sorted anew, so that they hold up no wave in which all others are done. In the second pass,
// for which the host sets IS_LAST, each workgroup goes on until it has none left.

const GROUP_LANES = GROUP_QUERIES / QUERIES;

// A whole leaf of 8 axes would take 20 KiB, and WebGPU promises 16.
const STAGED_TILES = MAX_TILES / 2u;

// Quad by quad, so that the same quad of different tiles lies in different banks.
var<workgroup> staged: array<array<Quad, STAGED_TILES>, QUADS>;

struct Assignment {
    bin: u32,
    leaf: Leaf,
    // Its part of `order`.
    first: u32,
    count: u32,
}

var<workgroup> assignment: Assignment;

// The host cannot know how many workgroups have work, so the last ones get a count of zero.
// Counting down the columns of the dispatch spreads those evenly over it.
fn assign(id: vec3<u32>, lane: u32) -> Assignment {
    let group = id.x * DISPATCH_ROWS + id.y;
    if lane == 0u {
        var low = 0u;
        var high = params.leaf_count;
        while low + 1u < high {
            let middle = (low + high) / 2u;
            let has_begun = bins[middle].first.y <= group;
            low = select(low, middle, has_begun);
            high = select(middle, high, has_begun);
        }
        let leaf = leaf_at(low);
        let first = bins[low].first;
        let total = select(0u, bins[low].count, leaf.tiles > 0u);
        let done = min((group - first.y) * GROUP_QUERIES, total);
        assignment = Assignment(low, leaf, first.x + done, min(total - done, GROUP_QUERIES));
    }
    return workgroupUniformLoad(&assignment);
}

// Copies the tiles from `first` on, and returns how many they are.
fn stage(leaf: Leaf, first: u32, lane: u32) -> u32 {
    let count = min(leaf.tiles - first, STAGED_TILES);
    workgroupBarrier();
    for (var at = lane; at < count * QUADS; at += GROUP_LANES) {
        staged[at % QUADS][at / QUADS] = tiles[leaf.first_tile + first + at / QUADS].quads[at % QUADS];
    }
    workgroupBarrier();
    return count;
}

// The chains that are still to be weighed, packed together after each round, and their factors. A
// chain may change hands between rounds, and only workgroup memory is sure to show another's write.
var<workgroup> pending: array<u32, GROUP_QUERIES>;
var<workgroup> pending_factors: array<f32, GROUP_QUERIES>;
var<workgroup> arrivals: atomic<u32>;
var<workgroup> pending_count: u32;

// Those that are done go back to the workgroup's part of `order`: from its front if their mark is
// in the leaf's first half, and otherwise from its back. Places in between hold NONE.
var<workgroup> marked: array<atomic<u32>, 2>;

fn marked_position(work: Assignment, half: u32, rank: u32) -> u32 {
    return work.first + select(rank, work.count - 1u - rank, half > 0u);
}

// Where an invocation's queries are among the pending ones. On hardware a wave skips a branch that
// none of its lanes takes, so a short list goes across the lanes. A software adapter skips nothing
// and pays for each lane's loads, so there it fills one lane after another.
fn position(lane: u32, member: u32) -> u32 {
    return select(lane + GROUP_LANES * member, QUERIES * lane + member, FILLS_LANES);
}

@compute @workgroup_size(GROUP_LANES)
fn weigh(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let work = assign(id, lane);
    var count = work.count;
    for (var at = lane; at < count; at += GROUP_LANES) {
        pending[at] = order[work.first + at];
        if IS_LAST {
            pending_factors[at] = queries[pending[at]].factor;
        }
    }
    atomicStore(&arrivals, 0u);
    atomicStore(&marked[lane % 2u], 0u);

    for (var flattenings = u32(IS_LAST); count > 0u; flattenings++) {
        workgroupBarrier();
        var chains: array<u32, QUERIES>;
        var points: array<Point, QUERIES>;
        var factors: array<f32, QUERIES>;
        var sums = array<vec3<f32>, QUERIES>();
        var ends = array<Ends, QUERIES>();
        for (var member = 0u; member < QUERIES; member++) { // unrolled
            if position(lane, member) < count {
                chains[member] = pending[position(lane, member)];
                points[member] = queries[chains[member]].point;
                if IS_LAST {
                    factors[member] = pending_factors[position(lane, member)];
                }
            }
        }

        for (var first = 0u; first < work.leaf.tiles; first += STAGED_TILES) {
            let staged_tiles = stage(work.leaf, first, lane);
            for (var tile = 0u; tile < staged_tiles && position(lane, 0u) < count; tile++) {
                for (var quad = 0u; quad < QUADS; quad++) {
                    let donors = staged[quad][tile];
                    for (var member = 0u; member < QUERIES; member++) { // unrolled
                        if FILLS_LANES || position(lane, member) < count {
                            let factor = select(1.0, factors[member], IS_LAST);
                            let weights = exp2(exponents(donors, points[member]) * factor);
                            sums[member] = with_quad(sums[member], weights, donors.bridge);
                        }
                    }
                }
                for (var member = 0u; member < QUERIES; member++) { // unrolled
                    ends[member] = with_tile(ends[member], sums[member].x);
                    sums[member].x = 0.0;
                }
            }
        }

        for (var member = 0u; member < QUERIES; member++) { // unrolled
            if position(lane, member) < count {
                let change = flattening(sums[member].z, sums[member].y, work.leaf.enough, flattenings);
                if change == 1.0 {
                    let mark = find_tile(ends[member], work.leaf.tiles, queries[chains[member]].share);
                    if IS_LAST {
                        queries[chains[member]].factor = factors[member];
                    }
                    queries[chains[member]].tile = mark.tile;
                    queries[chains[member]].left = mark.left;
                    let half = mark.tile / STAGED_TILES;
                    order[marked_position(work, half, atomicAdd(&marked[half], 1u))] = chains[member];
                    queries[chains[member]].bin.x = NONE;
                } else if IS_LAST {
                    let at = atomicAdd(&arrivals, 1u);
                    pending[at] = chains[member];
                    pending_factors[at] = factors[member] * change;
                } else {
                    queries[chains[member]].factor = change;
                    queries[chains[member]].bin.y = atomicAdd(&bins[work.bin].arrivals, 1u);
                }
            }
        }
        if !IS_LAST {
            break;
        }
        workgroupBarrier();
        if lane == 0u {
            pending_count = atomicExchange(&arrivals, 0u);
        }
        count = workgroupUniformLoad(&pending_count);
    }

    workgroupBarrier();
    let end = work.count - atomicLoad(&marked[1]);
    for (var at = atomicLoad(&marked[0]) + lane; at < end; at += GROUP_LANES) {
        order[work.first + at] = NONE;
    }
}

var<private> factor: f32;

fn weights_at(leaf: Leaf, tile: u32, quad: u32) -> vec4<f32> {
    let donors = staged[quad][tile % STAGED_TILES];
    return donors.bridge * exp2(exponents(donors, query) * factor);
}

// Goes through each query's marked tile, and stores its cell.
@compute @workgroup_size(GROUP_LANES)
fn choose(@builtin(workgroup_id) id: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let work = assign(id, lane);
    for (var first = 0u; first < work.leaf.tiles && work.count > 0u; first += STAGED_TILES) {
        stage(work.leaf, first, lane);
        let half = first / STAGED_TILES;
        for (var rank = lane; rank < work.count; rank += GROUP_LANES) {
            let next = order[marked_position(work, half, rank)];
            if next == NONE || queries[next].tile / STAGED_TILES != half {
                break;
            }
            set_chain(next);
            query = queries[chain].point;
            shift = queries[chain].shift;
            scale = queries[chain].scale;
            factor = queries[chain].factor;
            store(cell_of(find_donor(work.leaf, Mark(queries[chain].tile, queries[chain].left))));
        }
    }
}
