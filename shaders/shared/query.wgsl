// Where a head is asked.

// sqrt(2 epsilon rho).
fn amplitude(head: u32) -> f32 {
    if has(WIDENED) {
        return read(scratch(head) + AMPLITUDE);
    }
    return task.noise;
}

fn asked(head: u32, column: u32) -> f32 {
    let centre = read(chunk.centre + column);
    if has(SPLIT_STEP) {
        return centre + amplitude(head) * read(chunk.noise + column);
    }
    return centre;
}

// The query along one axis, or with `unmoved` the state before a split step's noise.
fn on_axis(head: u32, axis: u32, unmoved: bool) -> f32 {
    let first = heads[head].first_key;
    if !has(CONDITIONAL) {
        return key_value(head, first + axis, unmoved);
    }
    var sum = 0.0;
    for (var key = first; key < first + heads[head].keys; key++) {
        sum += keys[key].mix[axis] * key_value(head, key, unmoved);
    }
    return sum;
}

fn key_value(head: u32, key: u32, unmoved: bool) -> f32 {
    if unmoved {
        return read(chunk.state + keys[key].column);
    }
    return asked(head, keys[key].column);
}
