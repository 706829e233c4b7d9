//! The host's side of the shaders' structs, whose WGSL documents their fields.

use bytemuck::{Pod, Zeroable};

use crate::Convergence;
use crate::backend::sinkhorn::{StoppingRule, Update};

/// The terms that a [`Draw`] holds itself. Hardly any head has more.
pub(super) const UNIFORM_TERMS: usize = 32;

/// Declares each struct, and for the tests its layout.
macro_rules! records {
    ($(struct $name:ident { $($field:ident: $kind:ty,)+ })+) => {
        $(
            #[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
            #[repr(C)]
            pub(super) struct $name { $(pub $field: $kind,)+ }
        )+

        #[cfg(test)]
        pub(super) fn layouts() -> Vec<(&'static str, Vec<(&'static str, usize)>, usize)> {
            vec![$((
                stringify!($name),
                vec![$((stringify!($field), std::mem::offset_of!($name, $field))),+],
                size_of::<$name>(),
            )),+]
        }
    };
}

records! {
    struct Task {
        items: u32,
        mode: u32,
        width: u32,
        tracked: u32,
        outputs: u32,
        stride: u32,
        first: u32,
        span: u32,
        end: u32,
        splits: u32,
        page_first: u32,
        head_rows: u32,
        queries: u32,
        partials: u32,
        partial_rows: u32,
        flags: u32,
        noise: f32,
        sharpness: f32,
        exponent: f32,
        min_total: f32,
    }

    struct HeadParams {
        index: u32,
        first_key: u32,
        keys: u32,
        outputs: u32,
        tiles: u32,
        bounds: u32,
        table: u32,
        depth: f32,
        origin: [f32; 3],
        inverse_spacing: f32,
        nodes: [u32; 3],
        min_total: f32,
        low: [f32; 3],
        mean_density: f32,
        high: [f32; 3],
        widest: f32,
        centre: [f32; 4],
    }

    struct Key {
        extent: [f32; 2],
        column: u32,
        padding: u32,
    }

    struct Chunk {
        chains: u32,
        first_chain: u32,
        published: u32,
        gradients: u32,
        columns: u32,
        coordinates: u32,
        grid_width: u32,
        scales: u32,
        directions: u32,
        state: u32,
        seeds: u32,
        noise: u32,
        centre: u32,
        means: u32,
        kicks: u32,
        push: u32,
        evidence: u32,
        changes: u32,
        list: u32,
        scratch: u32,
    }

    struct SweepParams {
        chains: u32,
        first_chain: u32,
        state: u32,
        now: u32,
        proposed: u32,
        cells: u32,
        state_rows: u32,
        columns: u32,
        slots: u32,
        cases: u32,
        results: u32,
        grid_width: u32,
        stats_from: u32,
        stride: f32,
        output_columns: u32,
        padding: u32,
    }

    struct Term {
        places: [u32; 4],
        slopes: [f32; 4],
        by_score: [f32; 8],
        by_x: [f32; 8],
    }

    struct Draw {
        column: u32,
        slot: u32,
        pattern: u32,
        is_weighted: u32,
        terms: u32,
        root: u32,
        splits: u32,
        leaves: u32,
        extras: [u32; 2],
        tiles: [u32; 2],
        atoms: u32,
        numbers: u32,
        range: [f32; 2],
        step: f32,
        spacing: f32,
        scale: f32,
        is_linear: u32,
        resolution: f32,
        donors: f32,
        leaf_count: u32,
        origin_shift: f32,
        origin: [f32; 8],
        layer: [u32; 4],
        first_terms: [Term; UNIFORM_TERMS],
    }

    struct FrontParams {
        first: [u32; 3],
        chains: u32,
        step: [u32; 3],
        first_chain: u32,
        count: [u32; 3],
        period: u32,
        slopes: [u32; 3],
        number: u32,
        first_line: [u32; 2],
        lines: [u32; 2],
        padded: [u32; 3],
        per_line: u32,
        margin: [u32; 3],
        variable: u32,
        extent: [u32; 3],
        variables: u32,
        size: [u32; 3],
        channels: u32,
        image: [u32; 3],
        examples: u32,
        back: u32,
        is_periodic: u32,
        fields: u32,
        grid_width: u32,
        planes: u32,
        lookahead: u32,
        known_plane: u32,
        neighbours: u32,
    }

    struct Balance {
        steps: [f32; 4],
        momenta: [f32; 4],
        first_leaf: u32,
        quads: u32,
        tolerance: f32,
        max_iterations: f32,
    }

    struct SinkhornParams {
        heads: u32,
        quads: u32,
        rows: u32,
        grid_width: u32,
        target_page: [u32; 2],
        other_page: [u32; 2],
        targets: [u32; 2],
        other: [u32; 2],
        half_precision: u32,
        splits: u32,
        warm_up: f32,
        tolerance: f32,
        max_iterations: f32,
        padding: u32,
        more_padding: [u32; 2],
        steps: [f32; 4],
        momenta: [f32; 4],
    }
}

impl Balance {
    /// For the leaves from the first, of so many in the page.
    pub fn new(stopping: StoppingRule, leaves: usize) -> Self {
        let updates = [1, 2, 3, 3].map(Update::after);
        Self {
            steps: updates.map(|update| update.step as f32),
            momenta: updates.map(|update| update.momentum as f32),
            first_leaf: 0,
            quads: leaves as u32,
            tolerance: (stopping.tolerance as f32).next_down(),
            max_iterations: stopping.max_iterations.min(1 << 24) as f32,
        }
    }
}

/// How a fit has ended, by its `status` on the device.
pub(super) fn check_convergence(status: [f32; 4], stopping: StoppingRule) -> Option<Convergence> {
    let [taken, residual, done, _] = status.map(f64::from);
    let converged = residual <= stopping.tolerance;
    (done != 0.0).then_some(Convergence { iterations: taken as usize, residual, converged })
}

impl Task {
    pub const SPLIT_STEP: u32 = 1;
    pub const WIDENED: u32 = 2;
    pub const COVARIANCE: u32 = 4;
    pub const ROW_NOISE: u32 = 8;

    /// The mode of `finish.wgsl` that writes the state.
    pub const ENDS_STEP: u32 = 1;

    /// The row of a head's scratch at which its moments begin.
    pub const MOMENTS: usize = 4;
}

impl HeadParams {
    /// The length of the shaders' array of heads.
    pub const PER_GROUP: usize = 128;
}
