// Where a head is asked.

// sqrt(2 epsilon rho).
fn amplitude(head: u32) -> f32 {
    if has(WIDENED) {
        return read(scratch(head) + AMPLITUDE);
    }
    return task.noise;
}

fn query_value(head: u32, column: u32) -> f32 {
    let centre = read(chunk.centre + column);
    if has(SPLIT_STEP) {
        return centre + amplitude(head) * read(chunk.noise + column);
    }
    return centre;
}

// The query along one axis, or with `unmoved` the state before a split step's noise.
fn on_axis(head: u32, axis: u32, unmoved: bool) -> f32 {
    let column = keys[heads[head].first_key + axis].column;
    if unmoved {
        return read(chunk.state + column);
    }
    return query_value(head, column);
}
