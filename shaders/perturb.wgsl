// Draws a step's noise, eight columns per invocation.

@compute @workgroup_size(LANES)
fn perturb(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let item = select_chain(group, lane);
    if item >= task.items {
        return;
    }
    let pairs = 4u * item + vec4(0u, 1u, 2u, 3u);
    let noise = normals(chain_seed(), Words(vec4(arena[STEP]), pairs));
    for (var offset = 0u; offset < 8u; offset++) { // unrolled
        let column = 8u * item + offset;
        if column < chunk.columns {
            write(chunk.noise + column, noise[offset % 2u][offset / 2u]);
        }
    }
}

// Counts a dispatch of heads alone as a step.
@compute @workgroup_size(1)
fn tick() {
    arena[STEP] += 1u;
}
