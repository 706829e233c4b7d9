// sqrt(S) xi with the symmetric root, by cyclic Jacobi rotations.
//
// The workspace holds S over its trace as a packed triangle, and then the extra rows: xi, and a unit
// vector per output. They turn with S, so the eigenvectors are never formed. The including shader
// defines `load` and `store`, and the host SIZE and EXTRA_ROWS.

// Entries below this share of the trace are rounding error.
const NEGLIGIBLE = 3e-8;

fn extra_row(index: u32, axis: u32) -> u32 {
    return triangle(SIZE, 0u) + index * SIZE + axis;
}

fn covariance(head: u32, entry: u32) -> f32 {
    return read(scratch(head) + MOMENTS + SIZE + entry);
}

fn trace(head: u32) -> f32 {
    var sum = 1e-30;
    for (var axis = 0u; axis < SIZE; axis++) { // unrolled
        sum += abs(covariance(head, triangle(axis, axis)));
    }
    return sum;
}

// Fills in the matrix's row and the extra rows' entries for one axis.
fn begin(head: u32, axis: u32, trace: f32) {
    for (var other = 0u; other < SIZE; other++) { // unrolled
        if other <= axis {
            store(triangle(axis, other), covariance(head, triangle(axis, other)) / trace);
        }
    }
    store(extra_row(0u, axis), read(chunk.noise + keys[heads[head].first_key + axis].column));
    for (var index = 1u; index < EXTRA_ROWS; index++) { // unrolled
        store(extra_row(index, axis), f32(index == axis + 1u));
    }
}

fn rotate_pair(first: u32, second: u32, cosine: f32, sine: f32) {
    let x = load(first);
    let y = load(second);
    store(first, cosine * x - sine * y);
    store(second, sine * x + cosine * y);
}

// Zeroes entry (p, q).
fn rotate(p: u32, q: u32) {
    let entry = load(triangle(p, q));
    if abs(entry) > NEGLIGIBLE {
        let gap = 0.5 * (load(triangle(q, q)) - load(triangle(p, p)));
        let radius = length(vec2(gap, entry));
        let tangent = entry / (gap + select(radius, -radius, gap < 0.0));
        let cosine = inverseSqrt(1.0 + tangent * tangent);
        store(triangle(p, p), load(triangle(p, p)) - tangent * entry);
        store(triangle(q, q), load(triangle(q, q)) + tangent * entry);
        store(triangle(p, q), 0.0);
        for (var other = 0u; other < SIZE; other++) { // unrolled
            if other != p && other != q {
                rotate_pair(triangle(other, p), triangle(other, q), cosine, tangent * cosine);
            }
        }
        for (var index = 0u; index < EXTRA_ROWS; index++) { // unrolled
            rotate_pair(extra_row(index, p), extra_row(index, q), cosine, tangent * cosine);
        }
    }
}

fn write_kick(head: u32, output: u32, trace: f32) {
    var kick = 0.0;
    for (var axis = 0u; axis < SIZE; axis++) { // unrolled
        let deviation = sqrt(max(load(triangle(axis, axis)), 0.0) * trace);
        kick += deviation * load(extra_row(0u, axis)) * load(extra_row(1u + output, axis));
    }
    if output < heads[head].outputs {
        write(chunk.kicks + keys[heads[head].first_key + output].column, kick);
    }
}
