// Ends a step of a series: its row enters its memory. The host defines FARTHEST_FEATURE.

struct Carry {
    target_column: u32,
    source: u32,
    // The share of the way that the target moves. At 1 it becomes a copy.
    rate: f32,
}

// In order, so that a lag is passed on before it is replaced.
@group(1) @binding(0) var<storage> carries: array<Carry>;

@compute @workgroup_size(LANES)
fn carry(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if place(group, lane) > 0u {
        return;
    }
    for (var at = 0u; at < arrayLength(&carries); at++) {
        let rate = carries[at].rate;
        let own = cell_row(carries[at].target_column);
        let other = cell_row(carries[at].source);
        if rate == 1.0 {
            for (var field = 0u; field < 5u; field++) { // unrolled
                arena[word(own + field)] = arena[word(other + field)];
            }
        } else {
            let x = clamp(read(other + 2u), -FARTHEST_FEATURE, FARTHEST_FEATURE);
            write(own + 2u, read(own + 2u) + rate * (x - read(own + 2u)));
            write(own + 3u, read(own + 3u) + rate * (read(other + 3u) - read(own + 3u)));
        }
    }
}
