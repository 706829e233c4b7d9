// One variable of the finished fields, in the data's units, for the application. The lattice is
// that of the field's own cells.

@group(2) @binding(0) var<storage, read_write> published: array<f32>;

@compute @workgroup_size(LANES)
fn publish(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if select_chain(group, lane) > 0u {
        return;
    }
    // As in `Layout::position`, with smaller products.
    let skipped = (2u * steps + 1u) * (front.extent - front.size) + front.size;
    let cell = cells[own_cell(front.variable, front.margin + steps + skipped / (2u * front.size))];
    var value = entries[min(flag_of(cell), params.atoms + params.numbers - 1u)].value;
    if flag_of(cell) >= params.atoms {
        value = nearest(bitcast<f32>(cell.x)).value;
    }
    published[(field * volume(front.size) + raster(steps, front.size)) * front.variables + front.variable] = value;
}
