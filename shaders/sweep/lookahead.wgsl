// Evidence on a cell of a field: the example has to fit some cells beyond the stencil, at the same
// offsets from the donor.

// Each such cell, and the way from a donor's place to its match. Absent ones count for nothing.
var<private> known: array<vec2<u32>, LOOKAHEAD>;
var<private> displacements: array<i32, LOOKAHEAD>;
var<private> counts: array<f32, LOOKAHEAD>;

fn has_evidence() -> bool {
    return lookahead_pair(0u).x < KEPT;
}

fn open_evidence() {
    for (var at = 0u; at < LOOKAHEAD; at++) { // unrolled
        let number = lookahead_pair(at / 2u)[at % 2u];
        let neighbour = head_data[params.extras.x + select(0u, number, number < KEPT)];
        let channel = neighbour.w % front.channels * front.examples * volume(front.image);
        known[at] = neighbour_cell(neighbour);
        displacements[at] = bitcast<i32>(channel + raster(neighbour.xyz, front.image));
        counts[at] = f32(number < KEPT);
    }
}

fn tilts(tile: u32, quad: u32) -> vec4<f32> {
    let places = head_data[params.extras.x + front.neighbours + (params.tiles.x + tile) * QUADS + quad];
    var found = vec4(0.0);
    for (var at = 0u; at < LOOKAHEAD; at++) { // unrolled
        let matches = clamp(vec4<i32>(places) + displacements[at], vec4(0), vec4(i32(front.planes) - 1));
        for (var donor = 0u; donor < 4u; donor++) { // unrolled
            let candidate = inputs[matches[donor]];
            let gap = score_of(candidate) - score_of(known[at]);
            let mismatch = MISMATCH / f32(1u << at);
            found[donor] -= counts[at] * select(mismatch, DISTANCE * gap * gap, flag_of(candidate) == flag_of(known[at]));
        }
    }
    return found;
}

fn close_evidence(log_chance: f32, cell: Cell, outcome: u32) -> Cell {
    return cell;
}
