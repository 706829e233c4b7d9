// Consecutive donors of a head, in eight quads. The host defines WIDTH. At a query z, donor j
// weighs bridge_j 2^(bias_j - |z - z_j|^2), and padding has a bias that leaves it no weight.

const QUADS = 8u;

struct Quad {
    axes: array<vec4<f32>, WIDTH>,
    bias: vec4<f32>,
    bridge: vec4<f32>,
}

struct Tile {
    quads: array<Quad, QUADS>,
    outcomes: array<u32, TILE>,
    residuals: array<f32, TILE>,
}
