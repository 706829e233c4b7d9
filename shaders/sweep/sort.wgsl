// A counting sort of a draw's queries by leaf. `scan` and `scatter` run again for those that the
// first pass leaves undone.

@compute @workgroup_size(LANES)
fn locate(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if select_chain(group, lane) > 0u {
        return;
    }
    if !is_asked() {
        queries[chain].bin.x = NONE;
        return;
    }
    project();
    let leaf = descend();
    let rank = atomicAdd(&bins[leaf].arrivals, 1u);
    queries[chain] = Query(query, vec2(leaf, rank), shift, scale, share(), 1.0, 0u, 0.0);
}

// The queries and the workgroups of each invocation's run of leaves.
var<workgroup> runs: array<vec2<u32>, LANES>;

fn sizes(count: u32) -> vec2<u32> {
    return vec2(count, (count + GROUP_QUERIES - 1u) / GROUP_QUERIES);
}

// One workgroup.
@compute @workgroup_size(LANES)
fn scan(@builtin(local_invocation_index) lane: u32) {
    let length = (params.leaf_count + LANES - 1u) / LANES;
    let end = min((lane + 1u) * length, params.leaf_count);
    var sum = vec2(0u);
    for (var leaf = lane * length; leaf < end; leaf++) {
        sum += sizes(atomicLoad(&bins[leaf].arrivals));
    }
    runs[lane] = sum;
    workgroupBarrier();

    sum = vec2(0u);
    for (var other = 0u; other < lane; other++) {
        sum += runs[other];
    }
    for (var leaf = lane * length; leaf < end; leaf++) {
        let count = atomicExchange(&bins[leaf].arrivals, 0u);
        bins[leaf].count = count;
        bins[leaf].first = sum;
        sum += sizes(count);
    }
}

@compute @workgroup_size(LANES)
fn scatter(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let is_spare = select_chain(group, lane) > 0u;
    let sorted = queries[chain].bin;
    if !is_spare && sorted.x != NONE {
        order[bins[sorted.x].first.x + sorted.y] = chain;
    }
}
