//! How kernels and submissions are sized for a kind of device.

/// None of these changes a result by more than rounding.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Tuning {
    /// Per pass of `binned.wgsl`: the queries that share one copy of a leaf in workgroup memory, and
    /// those that share one load from that copy.
    pub group_queries: [usize; 2],
    pub lane_queries: [usize; 2],
    /// Whether a short list of queries fills one lane after another, or goes across the lanes.
    pub fills_lanes: bool,
    /// Floats that an invocation of `sum.wgsl` may keep in registers.
    pub sum_registers: usize,
    /// Sums are split until a dispatch has this many invocations.
    pub busy_invocations: usize,
    /// An invocation's loop iterations in all, counted as if no loop were unrolled.
    pub loop_iterations: usize,
    /// The size of the largest storage buffer to make.
    pub binding_kib: usize,
    /// What one submission may take by the cost model.
    pub submission_ms: usize,
    /// How long the host waits for one. It may queue behind others' work.
    pub timeout_ms: usize,
}

impl Tuning {
    pub const HARDWARE: Self = Self {
        group_queries: [512, 128],
        // Four queries fill the registers. The few that flatten should be spread over many lanes.
        lane_queries: [4, 1],
        fills_lanes: false,
        sum_registers: 64,
        busy_invocations: 1 << 16,
        // Only the widest heads come near it, where one invocation could outlast a submission.
        loop_iterations: 1 << 18,
        binding_kib: 256 << 10,
        // A weak GPU may be twenty times slower, and must finish before the system resets it.
        submission_ms: 20,
        timeout_ms: 120_000,
    };

    /// A software adapter pays so dearly for each load that spilled registers are cheaper.
    pub const SOFTWARE: Self = Self {
        lane_queries: [16, 16],
        fills_lanes: true,
        sum_registers: 256,
        busy_invocations: 1 << 10,
        // Lavapipe silently ends an invocation's loops after 65,535 iterations in all.
        loop_iterations: 60_000,
        submission_ms: 500,
        ..Self::HARDWARE
    };

    pub fn of(is_software: bool) -> Self {
        if is_software { Self::SOFTWARE } else { Self::HARDWARE }
    }
}
