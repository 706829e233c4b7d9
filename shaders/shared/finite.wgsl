// Tests the application's results for NaN and infinity. Under fast-math, as on Metal, a compiler
// assumes that a float is neither, and may fold even a test of its bits. So the bits are first mixed
// with a word of the arena that only the host knows to be zero.

fn lsbs_bits(value: f32) -> u32 {
    return bitcast<u32>(value) ^ lsbs_arena[0];
}

var<private> lsbs_has_failed: bool;

// The number with these bits; or zero, with a failure noted.
fn lsbs_finite(bits: u32) -> f32 {
    let is_finite = (bits & 0x7F800000u) != 0x7F800000u;
    lsbs_has_failed = lsbs_has_failed || !is_finite;
    return bitcast<f32>(select(0u, bits, is_finite));
}
