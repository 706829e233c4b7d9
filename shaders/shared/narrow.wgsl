// Sums for heads of up to eight axes, in registers. The host defines WIDTH, TRACKED and SECOND.

const CHANNELS = 1u + TRACKED + u32(SECOND) * TRACKED * (TRACKED + 1u) / 2u;

alias Point = array<f32, WIDTH>;

// The total weight, the first moments, and with SECOND the second moments.
alias Channels = array<f32, CHANNELS>;

// Four training rows: a vector for each axis, and then their biases.
alias Quad = array<vec4<f32>, WIDTH + 1u>;

fn load_query(head: u32) -> Point {
    var query: Point;
    for (var axis = 0u; axis < WIDTH; axis++) {
        query[axis] = on_axis(head, axis, false);
    }
    return query;
}

// Adds four rows. Second moments are taken about `origin`, so that they do not cancel.
fn accumulate(sums: ptr<function, Channels>, rows: Quad, weights: vec4<f32>, origin: Point) {
    (*sums)[0] += dot(weights, vec4(1.0));
    for (var a = 0u; a < TRACKED; a++) {
        let offsets = select(rows[a], rows[a] - origin[a], SECOND);
        (*sums)[1u + a] += dot(weights, offsets);
        for (var b = 0u; b < u32(SECOND) * TRACKED; b++) {
            if b <= a {
                (*sums)[1u + TRACKED + triangle(a, b)] += dot(weights * offsets, rows[b] - origin[b]);
            }
        }
    }
}

// Writes the means and the covariance of sums that were taken about `origin`.
fn normalise(head: u32, sums: Channels, origin: Point) {
    let moments = scratch(head) + MOMENTS;
    let scale = 1.0 / sums[0];
    for (var a = 0u; a < TRACKED; a++) {
        let mean = sums[1u + a] * scale;
        write(moments + a, mean + origin[a]);
        for (var b = 0u; b < u32(SECOND) * TRACKED; b++) {
            if b <= a {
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
