// What comes before and after each pass of `weigh.wgsl`. An item is a head and one of its rows.

// Whether the query is the state before a split step's noise, which sets that noise's amplitude.
const UNMOVED = 1u;

// Returns the head and the row, or a row of `rows` if there is no work.
fn take_row(group: vec3<u32>, lane: u32, rows: u32) -> vec2<u32> {
    let item = select_chain(group, lane);
    return vec2(item / rows, select(rows, item % rows, item < task.items));
}

fn added(head: u32, row: u32) -> f32 {
    var sum = 0.0;
    for (var split = 0u; split < task.splits; split++) {
        sum += read(partials(head, split) + row);
    }
    return sum;
}

@compute @workgroup_size(LANES)
fn project(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let at = take_row(group, lane, task.width);
    if at.y < task.width {
        write(scratch(at.x) + task.queries + at.y, on_axis(at.x, at.y, task.mode == UNMOVED));
    }
}

@compute @workgroup_size(LANES)
fn clear(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let rows = task.splits * task.partial_rows;
    let at = take_row(group, lane, rows);
    if at.y < rows {
        write(partials(at.x, 0u) + at.y, 0.0);
    }
}

@compute @workgroup_size(LANES)
fn widen(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let head = select_chain(group, lane);
    if head >= task.items {
        return;
    }
    let factor = pow(max(added(head, 0u), 1.0) / heads[head].mean_density, task.exponent);
    write(scratch(head) + FACTOR, factor);
    if task.mode == UNMOVED || !has(SPLIT_STEP) {
        write(scratch(head) + AMPLITUDE, task.noise * sqrt(factor));
    }
}

@compute @workgroup_size(LANES)
fn merge_first(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let at = take_row(group, lane, task.tracked);
    if at.y == task.tracked {
        return;
    }
    var top = LOWEST;
    var sums = vec2(0.0);
    for (var split = 0u; split < task.splits; split++) {
        let row = partials(at.x, split);
        if read(row + 1u) > 0.0 {
            let higher = max(top, read(row));
            let scales = exp2(max(vec2(top, read(row)) - higher, vec2(-200.0)));
            sums = sums * scales.x + vec2(read(row + 1u), read(row + 2u + at.y)) * scales.y;
            top = higher;
        }
    }
    write(scratch(at.x) + MOMENTS + at.y, sums.y / sums.x);
    if at.y == 0u {
        write(scratch(at.x) + TOP, top);
        write(scratch(at.x) + TOTAL, sums.x);
    }
}

@compute @workgroup_size(LANES)
fn merge_spread(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let rows = select(triangle(task.tracked, 0u), task.tracked, has(ROW_NOISE));
    let at = take_row(group, lane, rows);
    if at.y < rows {
        write(scratch(at.x) + MOMENTS + task.tracked + at.y, added(at.x, at.y));
    }
}
