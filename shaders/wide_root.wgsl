// Data-aware kicks for more than eight axes. The workspace replaces the partial sums in the
// arena, so that the rotations can go on over several dispatches.

var<private> workspace: u32;

fn load(entry: u32) -> f32 {
    return read(workspace + entry);
}

fn store(entry: u32, value: f32) {
    write(workspace + entry, value);
}

@compute @workgroup_size(LANES)
fn begin_root(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let item = select_chain(group, lane);
    if item < task.items {
        let head = item / SIZE;
        workspace = partials(head, 0u);
        begin(head, item % SIZE, trace(head));
    }
}

// Makes `task.span` rotations, from entry (`task.first`, `task.end`) on.
@compute @workgroup_size(LANES)
fn rotations(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let head = select_chain(group, lane);
    if head >= task.items {
        return;
    }
    workspace = partials(head, 0u);
    var p = task.first;
    var q = task.end;
    for (var done = 0u; done < task.span; done++) {
        rotate(p, q);
        p = (p + 1u) % q;
        q = select(q, q % (SIZE - 1u) + 1u, p == 0u);
    }
}

@compute @workgroup_size(LANES)
fn end_root(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let item = select_chain(group, lane);
    if item < task.items {
        let head = item / task.outputs;
        workspace = partials(head, 0u);
        write_kick(head, item % task.outputs, trace(head));
    }
}
