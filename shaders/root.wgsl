// Data-aware kicks for up to eight axes, in registers. The host defines SIZE, RIDERS and SWEEPS.

var<private> workspace: array<f32, SIZE * (SIZE + 1u) / 2u + RIDERS * SIZE>;

fn size() -> u32 {
    return SIZE;
}

fn riders() -> u32 {
    return RIDERS;
}

fn load(entry: u32) -> f32 {
    return workspace[entry];
}

fn store(entry: u32, value: f32) {
    workspace[entry] = value;
}

@compute @workgroup_size(LANES)
fn root(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let head = place(group, lane);
    if head >= task.items {
        return;
    }
    let scale = trace(head);
    for (var axis = 0u; axis < SIZE; axis++) {
        begin(head, axis, scale);
    }
    for (var sweep = 0u; sweep < SWEEPS; sweep++) {
        for (var q = 1u; q < SIZE; q++) {
            for (var p = 0u; p < SIZE; p++) {
                if p < q {
                    rotate(p, q);
                }
            }
        }
    }
    for (var output = 0u; output < RIDERS - 1u; output++) {
        write_kick(head, output, scale);
    }
}
