// Fields in device memory. A dispatch works on one front of a stage, and a chain is one slot of that
// front in one field. `model/field` has the host's side of all this. Vectors run (z, y, x).

struct FrontParams {
    // The stage's lattice, and the chains of this dispatch.
    first: vec3<u32>,
    chains: u32,
    step: vec3<u32>,
    first_chain: u32,
    count: vec3<u32>,
    // The fronts in a band, this one's number, and its slots on each of its lines.
    period: u32,
    slopes: vec3<u32>,
    number: u32,
    first_line: vec2<u32>,
    lines: vec2<u32>,
    // The layout.
    padded: vec3<u32>,
    per_line: u32,
    margin: vec3<u32>,
    variable: u32,
    extent: vec3<u32>,
    variables: u32,
    size: vec3<u32>,
    channels: u32,
    // The training image.
    image: vec3<u32>,
    examples: u32,
    // From a cell back to the coarser one just before it; zero at the coarsest stage.
    back: u32,
    is_periodic: u32,
    fields: u32,
    // Workgroups along x, when a dispatch needs y too.
    grid_width: u32,
    // In `inputs`: the shared planes, and the lookahead. Then the known plane. Zero stands for none.
    planes: u32,
    lookahead: u32,
    known_plane: u32,
    // The neighbours among the head's extras, which the donors' places follow.
    neighbours: u32,
}

@group(0) @binding(0) var<uniform> front: FrontParams;
// Each field's seed, and then its planes. A cell is its standardised value, and its score above its flag.
@group(0) @binding(1) var<storage, read_write> cells: array<vec2<u32>>;
// The training image's cells, the planes that all fields share, and the lookaheads.
@group(0) @binding(2) var<storage> inputs: array<vec2<u32>>;

const LANES = 64u;

var<private> chain: u32;
var<private> field: u32;
// The chain's steps on the lattice, and its position in the layout.
var<private> steps: vec3<u32>;
var<private> site: vec3<u32>;

fn set_chain(number: u32) {
    chain = number;
    let slot = front.first_chain + number;
    let line = slot / front.per_line;
    let plane = line / front.lines.y;
    field = plane / front.lines.x;
    let zy = front.first_line + vec2(plane % front.lines.x, line % front.lines.y);
    let passed = (front.slopes.x * zy.x + front.slopes.y * zy.y) % front.period;
    steps = vec3(zy, (front.number + front.period - passed) % front.period + slot % front.per_line * front.period);
    site = front.first + steps * front.step;
}

// Sets `chain`, and returns more than zero for a spare invocation.
fn select_chain(group: vec3<u32>, lane: u32) -> u32 {
    let invocation = (group.y * front.grid_width + group.x) * LANES + lane;
    set_chain(invocation % front.chains);
    return invocation / front.chains;
}

fn raster(at: vec3<u32>, size: vec3<u32>) -> u32 {
    return (at.x * size.y + at.y) * size.z + at.z;
}

fn volume(size: vec3<u32>) -> u32 {
    return size.x * size.y * size.z;
}

// A cell of the chain's own field, in `cells`.
fn own_cell(variable: u32, at: vec3<u32>) -> u32 {
    return front.fields + (field * front.variables + variable) * volume(front.padded) + raster(at, front.padded);
}

fn cell_at(plane: u32, at: vec3<u32>) -> vec2<u32> {
    if plane < front.variables {
        return cells[own_cell(plane, at)];
    }
    return inputs[front.planes + (plane - front.variables) * volume(front.padded) + raster(at, front.padded)];
}

// The position within a periodic field that the site repeats.
fn twin() -> vec3<u32> {
    if front.is_periodic == 0u {
        return site;
    }
    return front.margin + (site + front.extent - front.margin % front.extent) % front.extent;
}

fn flag_of(cell: vec2<u32>) -> u32 {
    return cell.y % (1u << FLAG_BITS);
}

fn score_of(cell: vec2<u32>) -> f32 {
    return f32(bitcast<i32>(cell.y) >> FLAG_BITS) / SCORE_UNIT;
}

fn random_bits(counter: vec2<u32>) -> vec2<u32> {
    let bits = threefry(cells[field], Words(vec4(counter.x), vec4(counter.y)));
    return vec2(bits.a.x, bits.b.x);
}
