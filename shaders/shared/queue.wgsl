// Queries that a fast path declines wait here for `search.wgsl`.

// The first three words are the size of an indirect dispatch.
struct Queue {
    x: atomic<u32>,
    y: atomic<u32>,
    z: u32,
    length: atomic<u32>,
}

@group(1) @binding(2) var<storage, read_write> queue: Queue;

fn enqueue(head: u32) {
    let position = atomicAdd(&queue.length, 1u);
    arena[HEADER + chunk.list * chunk.chains + position] = 1u + head * chunk.chains + chain;
    atomicMax(&queue.x, min(position + 1u, chunk.grid_width));
    atomicMax(&queue.y, position / chunk.grid_width + 1u);
}

// One workgroup stays, because some drivers mishandle an empty dispatch.
fn empty_queue() {
    atomicStore(&queue.x, 1u);
    atomicStore(&queue.y, 1u);
    atomicStore(&queue.length, 0u);
}
