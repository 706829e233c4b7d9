// Data-aware kicks for up to eight axes, in registers. The host defines SWEEPS.

var<private> workspace: array<f32, SIZE * (SIZE + 1u) / 2u + EXTRA_ROWS * SIZE>;

fn load(entry: u32) -> f32 {
    return workspace[entry];
}

fn store(entry: u32, value: f32) {
    workspace[entry] = value;
}

@compute @workgroup_size(LANES)
fn root(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let head = select_chain(group, lane);
    if head >= task.items {
        return;
    }
    let scale = trace(head);
    for (var axis = 0u; axis < SIZE; axis++) { // unrolled
        begin(head, axis, scale);
    }
    for (var sweep = 0u; sweep < SWEEPS; sweep++) {
        for (var q = 1u; q < SIZE; q++) { // unrolled
            for (var p = 0u; p < q; p++) { // unrolled
                rotate(p, q);
            }
        }
    }
    for (var extra_row = 1u; extra_row < EXTRA_ROWS; extra_row++) { // unrolled
        write_kick(head, extra_row - 1u, scale);
    }
}
