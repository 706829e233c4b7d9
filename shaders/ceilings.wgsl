// Kernels that do one thing as fast as the device can. The host defines ROUNDS, REPEATS and CHAINS.

@group(0) @binding(0) var<storage, read_write> quads: array<vec4<f32>>;

const LANES = 64u;

// Independent chains of four, which keep every pipe busy.
var<private> sums: array<vec4<f32>, CHAINS>;

// The compiler cannot know that the buffer holds zeros, and so can fold nothing.
fn begin(lane: u32) {
    for (var chain = 0u; chain < CHAINS; chain++) { // unrolled
        sums[chain] = quads[chain] + f32(lane);
    }
}

fn end() {
    var total = vec4(0.0);
    for (var chain = 0u; chain < CHAINS; chain++) { // unrolled
        total += sums[chain];
    }
    if any(total < vec4(0.0)) {
        quads[0] = total;
    }
}

@compute @workgroup_size(LANES)
fn multiply_adds(@builtin(local_invocation_index) lane: u32) {
    begin(lane);
    let factor = quads[CHAINS].x + 0.5;
    for (var round = 0u; round < ROUNDS; round++) {
        for (var repeat = 0u; repeat < REPEATS; repeat++) { // unrolled
            for (var chain = 0u; chain < CHAINS; chain++) { // unrolled
                sums[chain] = fma(sums[chain], vec4(factor), vec4(factor));
            }
        }
    }
    end();
}

@compute @workgroup_size(LANES)
fn exponentials(@builtin(local_invocation_index) lane: u32) {
    begin(lane);
    for (var round = 0u; round < ROUNDS; round++) {
        for (var repeat = 0u; repeat < REPEATS; repeat++) { // unrolled
            for (var chain = 0u; chain < CHAINS; chain++) { // unrolled
                sums[chain] = exp2(-sums[chain]);
            }
        }
    }
    end();
}

// From the buffer's first half to its second.
@compute @workgroup_size(LANES)
fn copy(
    @builtin(workgroup_id) group: vec3<u32>,
    @builtin(num_workgroups) groups: vec3<u32>,
    @builtin(local_invocation_index) lane: u32,
) {
    let half = arrayLength(&quads) / 2u;
    let at = (group.y * groups.x + group.x) * LANES + lane;
    if at < half {
        quads[half + at] = quads[at];
    }
}
