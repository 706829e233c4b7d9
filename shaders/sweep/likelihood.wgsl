// The change in the application's log-likelihood from each chain's row to the one proposed. Its
// source comes first, and one that defines `lsbs_change` follows. The host defines COLUMNS. Every
// other name has a prefix, so that none collides with the application's.

// The first fields of `SweepParams`.
struct lsbs_SweepParams {
    chains: u32,
    first_chain: u32,
    state: u32,
    now: u32,
    proposed: u32,
    cells: u32,
}

@group(0) @binding(0) var<uniform> lsbs_sweep: lsbs_SweepParams;
@group(0) @binding(1) var<storage, read_write> lsbs_arena: array<u32>;

var<private> lsbs_chain: u32;

fn lsbs_word(row: u32) -> u32 {
    return 2u + row * lsbs_sweep.chains + lsbs_chain;
}

fn lsbs_value(state: u32, column: u32) -> f32 {
    return bitcast<f32>(lsbs_arena[lsbs_word(state + lsbs_sweep.cells + 5u * column + 4u)]);
}

// The row so far along the way from the present one to the one proposed.
fn lsbs_row(share: f32) -> array<f32, COLUMNS> {
    var x: array<f32, COLUMNS>;
    for (var column = 0u; column < COLUMNS; column++) {
        let ends = vec2(lsbs_value(lsbs_sweep.now, column), lsbs_value(lsbs_sweep.proposed, column));
        x[column] = select(ends.x + share * (ends.y - ends.x), ends.y, share == 1.0);
    }
    return x;
}

@compute @workgroup_size(64)
fn lsbs_main(@builtin(global_invocation_id) id: vec3<u32>) {
    const FAULT = 0u;
    const CHANGE = 4u;
    lsbs_chain = id.x;
    if id.x < lsbs_sweep.chains {
        lsbs_arena[lsbs_word(CHANGE)] = bitcast<u32>(lsbs_change(lsbs_sweep.first_chain + id.x));
        if lsbs_has_failed && lsbs_arena[lsbs_word(FAULT)] == 0u {
            lsbs_arena[lsbs_word(FAULT)] = lsbs_arena[1] + 1u;
        }
    }
}
