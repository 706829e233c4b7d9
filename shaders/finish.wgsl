// Hands each output its mean and, unless a root has, its kick.

// The conditional metric's longest pull, in units of sqrt(2 epsilon).
const LONGEST_PULL = 2.0;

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

    var mean = read(moments + output);
    if has(CONDITIONAL) {
        let longest = LONGEST_PULL * task.noise;
        let pull = clamp(mean - on_axis(head, 0u, false), -longest, longest);
        mean = clamp(asked(head, column) + pull, keys[key].range.x, keys[key].range.y);
    }
    write(chunk.means + column, mean);

    if has(ROW_NOISE) {
        write(chunk.kicks + column, read(moments + task.tracked + output));
    } else if !has(COVARIANCE) {
        write(chunk.kicks + column, amplitude(head) * read(chunk.noise + column));
    }
}
