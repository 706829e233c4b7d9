// Hands each output its mean and, unless a root has, its kick.

@compute @workgroup_size(LANES)
fn finish(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let item = place(group, lane);
    if item == 0u && chain == 0u {
        empty_queue();
    }
    let head = item / task.outputs;
    let output = item - head * task.outputs;
    if item >= task.items || output >= heads[head].outputs {
        return;
    }
    let key = heads[head].first_key + output;
    let column = keys[key].column;
    let moments = scratch(head) + MOMENTS;

    write(chunk.means + column, read(moments + output));
    if has(ROW_NOISE) {
        write(chunk.kicks + column, read(moments + task.tracked + output));
    } else if !has(COVARIANCE) {
        write(chunk.kicks + column, amplitude(head) * read(chunk.noise + column));
    }
}
