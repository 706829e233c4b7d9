// Queries that come from the rows of chains, and the cells that go back into them.

fn is_asked() -> bool {
    return arena[own_case()] == params.pattern && arena[condition(params.column)] != GIVEN;
}

fn features(source: u32) -> Features {
    let row = cell_row(source);
    return Features(arena[word(row)], read(row + 2u), read(row + 3u));
}

// The share of the weights at which the donor lies.
fn share() -> f32 {
    return probability(read(sweep.state + XI + params.slot));
}

fn path() -> u32 {
    return arena[word(sweep.state + PATH)];
}

fn store(cell: Cell) {
    let row = cell_row(params.column);
    arena[word(row)] = cell.entry;
    write(row + 1u, cell.offset);
    write(row + 2u, cell.x);
    write(row + 3u, cell.score);
    write(row + 4u, cell.value);
}
