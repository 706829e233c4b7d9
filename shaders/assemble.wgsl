// Puts a step together from an origin, a goal and a kick. An unobserved coordinate ends at
// goal + kick; an observed one follows an exact Ornstein-Uhlenbeck step.

// A whole euler or data-aware step.
const ADVANCE = 0u;
// The centre and the noise of a split step's query; the last spares no given cell.
const CENTRE = 1u;
const NOISE = 2u;
const NOISE_EVERYWHERE = 3u;
// From a split step's query to its mean.
const TO_MEAN = 4u;
// Trades as much of a kick for plain noise as the observation pulls.
const MIX_NOISE = 5u;

fn operands(column: u32) -> vec3<f32> {
    switch task.mode {
        case ADVANCE: {
            let goal = read(chunk.means + column) + read(chunk.push + column);
            return vec3(read(chunk.state + column), goal, read(chunk.kicks + column));
        }
        case CENTRE: {
            let state = read(chunk.state + column);
            return vec3(state, state + read(chunk.push + column), 0.0);
        }
        case TO_MEAN: {
            let query = read(chunk.centre + column) + read(chunk.kicks + column);
            return vec3(query, read(chunk.means + column), 0.0);
        }
        case MIX_NOISE: {
            return vec3(task.noise * read(chunk.noise + column), read(chunk.kicks + column), 0.0);
        }
        default: {
            return vec3(0.0, 0.0, read(chunk.noise + column));
        }
    }
}

fn destination() -> u32 {
    switch task.mode {
        case ADVANCE, TO_MEAN: { return chunk.state; }
        case CENTRE: { return chunk.centre; }
        case MIX_NOISE: { return chunk.kicks; }
        default: { return chunk.noise; }
    }
}

struct Coefficients {
    memory: f32,
    offset: f32,
    // Zero exactly when the cell is given; `offset` is then its value.
    drift: f32,
    noise: f32,
}

fn coefficients(coordinate: u32) -> Coefficients {
    let row = chunk.evidence + 4u * coordinate;
    return Coefficients(read(row), read(row + 1u), read(row + 2u), read(row + 3u));
}

fn blend(coordinate: u32, parts: vec3<f32>) -> f32 {
    let r = coefficients(coordinate);
    let given = r.drift == 0.0;
    switch task.mode {
        case NOISE, NOISE_EVERYWHERE: {
            return select(r.noise, 1.0, given && task.mode == NOISE_EVERYWHERE) * parts.z;
        }
        case TO_MEAN: {
            return select(mix(parts.x, parts.y, r.drift), r.offset, given);
        }
        case MIX_NOISE: {
            return mix(parts.x, parts.y, r.memory + r.drift);
        }
        default: {
            return dot(vec3(r.memory, r.drift, r.noise), parts) + r.offset;
        }
    }
}

fn direction(coordinate: u32, column: u32) -> f32 {
    return bitcast<f32>(arena[chunk.directions + coordinate * chunk.columns + column]);
}

// Per observed direction, how far the blend departs from goal + kick.
@compute @workgroup_size(LANES)
fn observe(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let coordinate = select_chain(group, lane);
    if coordinate >= chunk.coordinates {
        return;
    }
    var parts = vec3(0.0);
    for (var column = 0u; column < chunk.columns; column++) {
        parts += direction(coordinate, column) * operands(column);
    }
    write(chunk.changes + coordinate, blend(coordinate, parts) - (parts.y + parts.z));
}

@compute @workgroup_size(LANES)
fn assemble(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let column = select_chain(group, lane);
    if column >= chunk.columns {
        return;
    }
    // The host compares the count with its own, which exposes work that a driver dropped.
    if column == 0u && chain == 0u && destination() == chunk.state {
        arena[STEP] += 1u;
    }
    let parts = operands(column);
    var value = parts.y + parts.z;
    if chunk.directions != 0u {
        for (var coordinate = 0u; coordinate < chunk.coordinates; coordinate++) {
            value += direction(coordinate, column) * read(chunk.changes + coordinate);
        }
    } else if chunk.coordinates != 0u {
        value = blend(column, parts);
    }
    write(destination() + column, value);
}

// Moves given cells to their values.
@compute @workgroup_size(LANES)
fn apply_given(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let column = select_chain(group, lane);
    if column < chunk.columns && coefficients(column).drift == 0.0 {
        write(chunk.state + column, coefficients(column).offset);
    }
}
