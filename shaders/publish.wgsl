// Between the arena and tables with one row per chain.

// A column's mean, its data units per kernel unit, and the push of a unit gradient.
fn scale(column: u32, which: u32) -> f32 {
    return bitcast<f32>(arena[chunk.scales + 3u * column + which]);
}

@compute @workgroup_size(LANES)
fn publish(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let column = select_chain(group, lane);
    if column < chunk.columns {
        let value = scale(column, 0u) + scale(column, 1u) * read(chunk.state + column);
        arena[chunk.published + chain * chunk.columns + column] = bitcast<u32>(value);
    }
}

// Turns the caller's gradients into pushes.
@compute @workgroup_size(LANES)
fn scale_gradients(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let column = select_chain(group, lane);
    if column >= chunk.columns {
        return;
    }
    let push = scale(column, 2u) * bitcast<f32>(arena[chunk.gradients + chain * chunk.columns + column]);
    write(chunk.push + column, clamp(push, -1e15, 1e15));
}

// The states as they are, for the host.
@compute @workgroup_size(LANES)
fn gather(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let column = select_chain(group, lane);
    if column < chunk.columns {
        arena[chunk.published + chain * chunk.columns + column] = arena[word(chunk.state + column)];
    }
}

// The reverse, into the rows from `task.mode` on.
@compute @workgroup_size(LANES)
fn scatter(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let column = select_chain(group, lane);
    if column < chunk.columns {
        arena[word(task.mode + column)] = arena[chunk.published + chain * chunk.columns + column];
    }
}
