// Ends a step of a series: its row enters its memory. The host defines FEATURE_CLIP.

struct MemoryUpdate {
    target_column: u32,
    source: u32,
    // The share of the way that the target moves. At 1 it becomes a copy.
    rate: f32,
}

// In order, so that a lag is passed on before it is replaced.
@group(1) @binding(0) var<storage> memory_updates: array<MemoryUpdate>;

@compute @workgroup_size(LANES)
fn memory_update(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if select_chain(group, lane) > 0u {
        return;
    }
    for (var at = 0u; at < arrayLength(&memory_updates); at++) {
        let rate = memory_updates[at].rate;
        let updated = cell_row(memory_updates[at].target_column);
        let other = cell_row(memory_updates[at].source);
        if rate == 1.0 {
            for (var field = 0u; field < 5u; field++) { // unrolled
                arena[word(updated + field)] = arena[word(other + field)];
            }
        } else {
            let x = clamp(read(other + 2u), -FEATURE_CLIP, FEATURE_CLIP);
            write(updated + 2u, read(updated + 2u) + rate * (x - read(updated + 2u)));
            write(updated + 3u, read(updated + 3u) + rate * (read(other + 3u) - read(updated + 3u)));
        }
    }
}
