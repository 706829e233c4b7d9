// What a stage does to all its cells of a field, before and after it draws them.

const START = 2u << 28u;

// What is known of the cell; or else the coarser cell before it, or a cell of an example.
@compute @workgroup_size(LANES)
fn guess(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if select_chain(group, lane) > 0u {
        return;
    }
    let place = own_cell(front.variable, site);
    if front.known_plane > 0u && cell_at(front.known_plane, site).y != UNKNOWN {
        cells[place] = cell_at(front.known_plane, site);
    } else if front.back > 0u {
        cells[place] = cells[place - front.back];
    } else {
        let bits = random_bits(vec2(0u, START));
        let at = (site + vec3(bits.x >> 16u, bits.y & 0xFFFFu, bits.y >> 16u)) % front.image;
        let example = front.variable * front.examples + (bits.x & 0xFFFFu) % front.examples;
        cells[place] = inputs[example * volume(front.image) + raster(at, front.image)];
    }
}

// Makes the margin of a periodic field repeat it.
@compute @workgroup_size(LANES)
fn repeat(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    if select_chain(group, lane) == 0u && any(twin() != site) {
        cells[own_cell(front.variable, site)] = cells[own_cell(front.variable, twin())];
    }
}
