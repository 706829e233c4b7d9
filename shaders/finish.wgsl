// Hands each output its mean and, unless a root has, its kick.

// The mode in which they go straight into the state, since nothing else moves the chains.
const ENDS_STEP = 1u;

@compute @workgroup_size(LANES)
fn finish(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let item = select_chain(group, lane);
    if item == 0u && chain == 0u {
        empty_queue();
        arena[STEP] += u32(task.mode == ENDS_STEP);
    }
    let head = item / task.outputs;
    let output = item - head * task.outputs;
    if item >= task.items || output >= heads[head].outputs {
        return;
    }
    let key = heads[head].first_key + output;
    let column = keys[key].column;
    let moments = scratch(head) + MOMENTS;

    let mean = read(moments + output);
    var kick: f32;
    if has(ROW_NOISE) {
        kick = read(moments + task.tracked + output);
    } else if has(COVARIANCE) {
        kick = read(chunk.kicks + column);
    } else {
        kick = amplitude(head) * read(chunk.noise + column);
    }
    if task.mode == ENDS_STEP {
        write(chunk.state + column, select(mean + kick, mean, has(SPLIT_STEP)));
    } else {
        write(chunk.means + column, mean);
        write(chunk.kicks + column, kick);
    }
}
