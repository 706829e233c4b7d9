// Queries that come from the rows of chains, and the cells that go back into them.

fn is_asked() -> bool {
    return arena[own_case()] == turn.pattern && arena[condition(turn.column)] != GIVEN;
}

fn features(source: u32) -> Features {
    let row = cell_row(source);
    return Features(arena[word(row)], read(row + 2u), read(row + 3u));
}

fn noise() -> f32 {
    return read(walk.state + XI + turn.slot);
}

fn path() -> u32 {
    return arena[word(walk.state + PATH)];
}

fn store(cell: Cell) {
    let row = cell_row(turn.column);
    arena[word(row)] = cell.entry;
    write(row + 1u, cell.offset);
    write(row + 2u, cell.x);
    write(row + 3u, cell.score);
    write(row + 4u, cell.value);
}
