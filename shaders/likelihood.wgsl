// Calls the application's gradient, whose source comes first. The host defines COLUMNS. Every
// other name has a prefix, so that none collides with the application's.

// The first fields of `Chunk`.
struct lsbs_Chunk {
    chains: u32,
    first_chain: u32,
    published: u32,
    gradients: u32,
    columns: u32,
    coordinates: u32,
    grid_width: u32,
    scales: u32,
}

@group(1) @binding(0) var<uniform> lsbs_chunk: lsbs_Chunk;
@group(1) @binding(1) var<storage, read_write> lsbs_arena: array<u32>;

@compute @workgroup_size(64)
fn lsbs_main(@builtin(global_invocation_id) id: vec3<u32>) {
    const STEP = 1u;
    const FAULTS = 2u;
    if id.x >= lsbs_chunk.chains {
        return;
    }
    let row = id.x * COLUMNS;
    var x: array<f32, COLUMNS>;
    for (var column = 0u; column < COLUMNS; column++) {
        x[column] = bitcast<f32>(lsbs_arena[lsbs_chunk.published + row + column]);
    }
    var gradient: array<f32, COLUMNS> = log_likelihood_gradient(x, lsbs_chunk.first_chain + id.x);
    for (var column = 0u; column < COLUMNS; column++) {
        lsbs_arena[lsbs_chunk.gradients + row + column] = bitcast<u32>(lsbs_finite(lsbs_bits(gradient[column])));
    }
    if lsbs_has_failed && lsbs_arena[FAULTS + id.x] == 0u {
        lsbs_arena[FAULTS + id.x] = lsbs_arena[STEP] + 1u;
    }
}
