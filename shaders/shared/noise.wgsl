// Threefry-2x32-20 and Box-Muller, four counters at a time.

struct Words {
    a: vec4<u32>,
    b: vec4<u32>,
}

fn mix_once(words: Words, rotation: u32) -> Words {
    let a = words.a + words.b;
    return Words(a, ((words.b << vec4(rotation)) | (words.b >> vec4(32u - rotation))) ^ a);
}

fn four_rounds(words: Words, rotations: vec4<u32>, key_a: u32, key_b: u32) -> Words {
    let half_way = mix_once(mix_once(words, rotations.x), rotations.y);
    let mixed = mix_once(mix_once(half_way, rotations.z), rotations.w);
    return Words(mixed.a + key_a, mixed.b + key_b);
}

fn threefry(key: vec2<u32>, counter: Words) -> Words {
    const ODD = vec4(13u, 15u, 26u, 6u);
    const EVEN = vec4(17u, 29u, 16u, 24u);
    let parity = key.x ^ key.y ^ 0x1BD11BDAu;
    var words = Words(counter.a + key.x, counter.b + key.y);
    words = four_rounds(words, ODD, key.y, parity + 1u);
    words = four_rounds(words, EVEN, parity, key.x + 2u);
    words = four_rounds(words, ODD, key.x, key.y + 3u);
    words = four_rounds(words, EVEN, key.y, parity + 4u);
    return four_rounds(words, ODD, parity, key.x + 5u);
}

fn open_unit(bits: vec4<u32>) -> vec4<f32> {
    return (vec4<f32>(bits >> vec4(9u)) + 0.5) / 8388608.0;
}

// Two standard normals per counter, one in each column.
fn normals(key: vec2<u32>, counter: Words) -> mat2x4<f32> {
    let bits = threefry(key, counter);
    // A GPU's logarithm may have the wrong sign just below 1.
    let radius = sqrt(max(-2.0 * log(open_unit(bits.a)), vec4(0.0)));
    // A driver's own sine may be off by 5e-4, so half the angle goes through Taylor's series.
    let half = 3.14159265 * (open_unit(bits.b) - 0.5);
    let s = half * half;
    let sine = half * (1.0 - s * (1.0 / 6.0 - s * (1.0 / 120.0 - s * (1.0 / 5040.0 - s * (1.0 / 362880.0 - s / 39916800.0)))));
    let cosine = 1.0 - s * (0.5 - s * (1.0 / 24.0 - s * (1.0 / 720.0 - s * (1.0 / 40320.0 - s / 3628800.0))));
    return mat2x4(radius * (1.0 - 2.0 * sine * sine), radius * 2.0 * sine * cosine);
}
