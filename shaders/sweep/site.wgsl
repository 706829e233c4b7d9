// Queries that come from the cells of fields. The head's extras begin with neighbours, as an offset
// and a plane: one for each column, and then those of the lookahead.

fn lookahead_pair(pair: u32) -> vec2<u32> {
    return inputs[front.lookahead + LOOKAHEAD / 2u * raster(steps, front.count) + pair];
}

fn is_asked() -> bool {
    return steps.z < front.count.z && (front.lookahead == 0u || lookahead_pair(0u).x != KEPT);
}

fn neighbour_cell(neighbour: vec4<u32>) -> vec2<u32> {
    var at = site + neighbour.xyz;
    // The coarsest stage reads the start of a periodic field in place of what lies beyond its end.
    if front.is_periodic != 0u && front.back == 0u {
        at = select(at, front.margin + (at - front.margin) % front.extent, at >= front.margin);
    }
    return cell_at(neighbour.w, at);
}

fn features(source: u32) -> Features {
    let cell = neighbour_cell(head_data[params.extras.x + source]);
    return Features(flag_of(cell), bitcast<f32>(cell.x), score_of(cell));
}

fn noise() -> vec2<u32> {
    return random_bits(vec2(raster(twin(), front.padded), front.variable));
}

fn share() -> f32 {
    return open_unit(vec4(noise().x)).x;
}

fn path() -> u32 {
    return noise().y;
}

fn store(cell: Cell) {
    let score = bitcast<u32>(i32(round(cell.score * SCORE_UNIT)));
    cells[own_cell(front.variable, site)] = vec2(bitcast<u32>(cell.x), (score << FLAG_BITS) | min(cell.entry, params.atoms));
}
