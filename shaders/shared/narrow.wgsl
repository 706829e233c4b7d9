// Sums for heads of up to eight axes, in registers. The host defines WIDTH, TRACKED, SECOND and
// CHANNELS.

alias Point = array<f32, WIDTH>;

// The total weight, the first moments, and with SECOND the second moments.
alias Channels = array<f32, CHANNELS>;

// Four training rows: a vector for each axis, and then their biases.
alias Quad = array<vec4<f32>, WIDTH + 1u>;

fn load_query(head: u32) -> Point {
    var query: Point;
    for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
        query[axis] = on_axis(head, axis, false);
    }
    return query;
}

// Four multiply-adds, where `dot` would take five instructions.
fn add_products(sum: f32, a: vec4<f32>, b: vec4<f32>) -> f32 {
    return fma(a.w, b.w, fma(a.z, b.z, fma(a.y, b.y, fma(a.x, b.x, sum))));
}

// Adds four rows. Second moments are taken about `origin`, so that they do not cancel.
fn accumulate(sums: ptr<function, Channels>, rows: Quad, weights: vec4<f32>, origin: Point) {
    (*sums)[0] += (weights.x + weights.y) + (weights.z + weights.w);
    for (var a = 0u; a < TRACKED; a++) { // unrolled
        let offsets = select(rows[a], rows[a] - origin[a], SECOND);
        (*sums)[1u + a] = add_products((*sums)[1u + a], weights, offsets);
        for (var b = 0u; b < a + 1u; b++) { // unrolled
            if SECOND {
                let at = 1u + TRACKED + triangle(a, b);
                (*sums)[at] = add_products((*sums)[at], weights * offsets, rows[b] - origin[b]);
            }
        }
    }
}

// Writes the means and the covariance of sums that were taken about `origin`.
fn normalise(head: u32, sums: Channels, origin: Point) {
    let moments = scratch(head) + MOMENTS;
    let scale = 1.0 / sums[0];
    for (var a = 0u; a < TRACKED; a++) { // unrolled
        let mean = sums[1u + a] * scale;
        write(moments + a, mean + origin[a]);
        for (var b = 0u; b < a + 1u; b++) { // unrolled
            if SECOND {
                let entry = TRACKED + triangle(a, b);
                write(moments + entry, (sums[1u + entry] - mean * sums[1u + b]) * scale);
            }
        }
    }
}

// The origin of sums from `accumulate`.
fn origin_of(origin: Point) -> Point {
    if SECOND {
        return origin;
    }
    return Point();
}
