// Interpolates a head's table with cubic B-splines. Axis 0 is the innermost. The host defines PAIRS,
// the pairs of channels per node, and ROWS and LAYERS, the stencil's size along axes 1 and 2.

@group(0) @binding(3) var<storage> page: array<vec2<f32>>;

fn spline(t: f32) -> vec4<f32> {
    let near = vec2(t, 1.0 - t);
    let edge = near * near * near / 6.0;
    let middle = (0.5 * near - 1.0) * near * near + 2.0 / 3.0;
    return vec4(edge.y, middle, edge.x);
}

@compute @workgroup_size(LANES)
fn lookup(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let head = select_chain(group, lane);
    if head >= task.items {
        return;
    }
    let query = load_query(head);
    var weights = array(vec4(1.0), vec4(1.0), vec4(1.0));
    var cell = vec3(0u);
    var centre: Point;
    var inside = true;
    for (var axis = 0u; axis < WIDTH; axis++) { // unrolled
        let wanted = (query[axis] - heads[head].origin[axis]) * heads[head].inverse_spacing;
        let position = clamp(wanted, heads[head].low[axis], heads[head].high[axis]);
        inside &= position == wanted;
        cell[axis] = u32(position);
        weights[axis] = spline(fract(position));
        centre[axis] = heads[head].centre[axis];
    }

    let nodes = heads[head].nodes.xy;
    let table = 2u * heads[head].table;
    var pairs: array<vec2<f32>, PAIRS>;
    for (var z = 0u; z < LAYERS; z++) { // unrolled
        for (var y = 0u; y < ROWS; y++) { // unrolled
            let run = table + (((cell.z + z) * nodes.y + cell.y + y) * nodes.x + cell.x) * PAIRS;
            for (var pair = 0u; pair < PAIRS; pair++) { // unrolled
                let at = run + pair;
                let values = mat4x2(page[at], page[at + PAIRS], page[at + 2u * PAIRS], page[at + 3u * PAIRS]);
                pairs[pair] += weights[2][z] * weights[1][y] * (values * weights[0]);
            }
        }
    }

    var sums: Channels;
    for (var channel = 0u; channel < CHANNELS; channel++) { // unrolled
        sums[channel] = pairs[channel / 2u][channel % 2u];
    }
    if inside && sums[0] >= heads[head].min_total {
        normalise(head, sums, centre);
    } else {
        enqueue(head);
    }
}
