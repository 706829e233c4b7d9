// Sums every row of a narrow head. A workgroup stages 256 rows at a time, and each invocation
// applies them to QUERIES chains. Biases are at most zero, so no running maximum is needed.

@group(0) @binding(3) var<storage> page: array<vec4<f32>>;

var<workgroup> staged: array<Quad, LANES>;

@compute @workgroup_size(LANES)
fn sum(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    sum_span(group, lane, false);
}

// For a span that has all the rows.
@compute @workgroup_size(LANES)
fn sum_and_finish(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    sum_span(group, lane, true);
}

fn sum_span(group: vec3<u32>, lane: u32, is_whole: bool) {
    let blocks = (chunk.chains + LANES * QUERIES - 1u) / (LANES * QUERIES);
    let item = workgroup_number(group) / blocks;
    if item >= task.items {
        return;
    }
    let head = item / task.splits;
    let split = item % task.splits;
    let first_chain = workgroup_number(group) % blocks * LANES * QUERIES + lane;

    var queries: array<Point, QUERIES>;
    var sums: array<Channels, QUERIES>;
    for (var q = 0u; q < QUERIES; q++) { // unrolled
        chain = min(first_chain + q * LANES, chunk.chains - 1u);
        queries[q] = load_query(head);
    }

    let first = (task.first + split * task.span) / 4u;
    let end = min(first + task.span / 4u, task.end / 4u);
    for (var start = first; start < end; start += LANES) {
        let source = min(start + lane, end - 1u);
        for (var line = 0u; line < WIDTH + 1u; line++) { // unrolled
            staged[lane][line] = page[heads[head].tiles + (source / 8u * (WIDTH + 1u) + line) * 8u + source % 8u];
        }
        workgroupBarrier();
        for (var quad = 0u; quad < min(LANES, end - start); quad++) {
            let rows = staged[quad];
            for (var q = 0u; q < QUERIES; q++) { // unrolled
                var exponents = rows[WIDTH];
                for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
                    let offsets = rows[axis] - queries[q][axis];
                    exponents = fma(-offsets, offsets, exponents);
                }
                var own_sums = sums[q];
                accumulate(&own_sums, rows, exp2(exponents), queries[q]);
                sums[q] = own_sums;
            }
        }
        workgroupBarrier();
    }

    for (var q = 0u; q < QUERIES; q++) { // unrolled
        chain = first_chain + q * LANES;
        if chain < chunk.chains && is_whole {
            write_or_enqueue(head, sums[q], queries[q]);
        } else if chain < chunk.chains {
            add_to_partials(partials(head, split), sums[q]);
        }
    }
}

fn add_to_partials(first: u32, sums: Channels) {
    for (var channel = 0u; channel < CHANNELS; channel++) { // unrolled
        write(first + channel, select(read(first + channel), 0.0, task.first == 0u) + sums[channel]);
    }
}

// Adds the splits.
@compute @workgroup_size(LANES)
fn reduce_splits(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let head = select_chain(group, lane);
    if head >= task.items {
        return;
    }
    var sums: Channels;
    for (var split = 0u; split < task.splits; split++) {
        for (var channel = 0u; channel < CHANNELS; channel++) { // unrolled
            sums[channel] += read(partials(head, split) + channel);
        }
    }
    write_or_enqueue(head, sums, load_query(head));
}

fn write_or_enqueue(head: u32, sums: Channels, query: Point) {
    if sums[0] < task.min_total {
        enqueue(head);
    } else {
        normalise(head, sums, origin_of(query));
    }
}
