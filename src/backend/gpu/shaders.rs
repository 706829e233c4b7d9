//! Each shader's files, constants and bindings.

use std::fmt;

use wgpu::BufferBindingType;

use super::records::UNIFORM_TERMS;
use super::tuning::Tuning;
use super::unroll::unroll;
use crate::backend::engine::NARROW;
use crate::backend::packed::{KernelShape, Spread, TILE};
use crate::backend::simd::root::sweeps;
use crate::backend::sweep::{MAX_GAIN, MIN_SOFTNESS, QUADRATURE, STRIDES, WINDOW_REACH, Wgsl};
use crate::model::columns::FEATURE_CLIP;
use crate::model::{
    AXES, FLATTENING, GridCell, LEAF_ROWS, Lookahead, MAX_FLATTENINGS, MAX_LOG_SCALE, MIN_TOTAL,
    TILT, Tree, UNITS,
};

macro_rules! wgsl {
    ($($name:literal),+) => {
        concat!($(include_str!(concat!("../../../shaders/", $name, ".wgsl"))),+)
    };
}

/// The loops of `ceilings.wgsl`. A round is long, so that its counter costs next to nothing.
pub(super) const CEILING_SIZES: [(&str, usize); 3] =
    [("ROUNDS", 64), ("REPEATS", 16), ("CHAINS", 4)];

/// How one pass of `binned.wgsl` shares the loads of a leaf.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Binning {
    /// The queries that share one copy of a leaf in workgroup memory.
    pub per_workgroup: usize,
    /// The queries that share one load from that copy.
    per_invocation: usize,
    fills_lanes: bool,
    is_last: bool,
}

impl Binning {
    pub fn first_pass(tuning: &Tuning) -> Self {
        Self::of(tuning, false)
    }

    /// For the few queries that flatten.
    pub fn second_pass(tuning: &Tuning) -> Self {
        Self::of(tuning, true)
    }

    fn of(tuning: &Tuning, is_last: bool) -> Self {
        let [per_workgroup, per_invocation] =
            [tuning.group_queries, tuning.lane_queries].map(|sizes| sizes[usize::from(is_last)]);
        Self { per_workgroup, per_invocation, fills_lanes: tuning.fills_lanes, is_last }
    }

    /// Its workgroups are dispatched in so many rows.
    pub const ROWS: usize = 4;

    fn constants(self) -> String {
        let sizes = constants(&[
            ("GROUP_QUERIES", self.per_workgroup),
            ("QUERIES", self.per_invocation),
            ("DISPATCH_ROWS", Self::ROWS),
        ]);
        let Self { fills_lanes, is_last, .. } = self;
        format!("{sizes}const FILLS_LANES = {fills_lanes};\nconst IS_LAST = {is_last};\n")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Shader {
    Perturb,
    Assemble,
    Publish,
    Sum {
        shape: KernelShape,
        queries: usize,
    },
    Lookup(KernelShape),
    Search(KernelShape),
    Weigh,
    Merge,
    Root {
        size: usize,
        outputs: usize,
    },
    WideRoot {
        size: usize,
        outputs: usize,
    },
    Finish,
    Sinkhorn {
        width: usize,
        widened: bool,
    },
    Step,
    MemoryUpdate,
    Draw {
        source: Source,
        width: usize,
        has_evidence: bool,
        has_layer: bool,
    },
    Sort {
        source: Source,
        binning: Binning,
        has_layer: bool,
    },
    Binned {
        source: Source,
        width: usize,
        binning: Binning,
    },
    Fill,
    PublishField,
    Balance {
        width: usize,
    },
    Receipt,
    #[cfg_attr(target_family = "wasm", expect(dead_code))]
    Ceilings,
}

/// Where a head's queries come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Source {
    Rows,
    Grid,
}

impl Source {
    /// A head of so many axes, with these queries.
    fn head(self, width: usize, has_layer: bool) -> String {
        let layer = if has_layer { wgsl!("sweep/layer") } else { "fn add_layer() {}\n" };
        let queries = match self {
            Self::Rows => wgsl!("sweep/arena", "sweep/row").into(),
            Self::Grid => grid() + wgsl!("sweep/site"),
        };
        sweep(width) + &queries + layer + wgsl!("sweep/head", "sweep/column")
    }

    fn evidence(self) -> &'static str {
        match self {
            Self::Rows => wgsl!("sweep/window"),
            Self::Grid => wgsl!("sweep/lookahead"),
        }
    }
}

/// Its name in profiles, and in `benches/isa.py`.
impl fmt::Display for Shader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let when = |is_so: bool, suffix: &'static str| if is_so { suffix } else { "" };
        let grid = |source: Source| when(source == Source::Grid, "-grid");
        let narrow = |KernelShape { width, tracked, spread }| match spread {
            Spread::Covariance => format!("{width}-covariance"),
            _ => format!("{width}-mean{}", when(tracked > 1, "s")),
        };
        match *self {
            Self::Sum { shape, .. } => write!(f, "sum-{}", narrow(shape)),
            Self::Lookup(shape) => write!(f, "lookup-{}", narrow(shape)),
            Self::Search(shape) => write!(f, "search-{}", narrow(shape)),
            Self::Root { size, outputs } => write!(f, "root-{size}{}", when(outputs > 1, "-all")),
            Self::WideRoot { .. } => write!(f, "wide-root"),
            Self::Sinkhorn { width, widened } => {
                write!(f, "sinkhorn-{width}{}", when(widened, "-widened"))
            }
            Self::Draw { source, width, has_evidence, has_layer } => {
                let (window, layer) = (when(has_evidence, "-window"), when(has_layer, "-layer"));
                write!(f, "draw-{width}{}{window}{layer}", grid(source))
            }
            Self::Sort { source, has_layer, .. } => {
                write!(f, "sort{}{}", grid(source), when(has_layer, "-layer"))
            }
            Self::Binned { source, width, binning } => {
                write!(f, "binned-{width}{}{}", grid(source), when(binning.is_last, "-last"))
            }
            Self::Balance { width } => write!(f, "balance-{width}"),
            plain => f.write_str(&format!("{plain:?}").to_lowercase()),
        }
    }
}

impl Shader {
    /// Its `source` with the marked loops written out.
    pub fn unrolled(self, source: String) -> String {
        match self {
            // Its matrix is in memory, and too large to write out.
            Self::WideRoot { .. } => source,
            _ => unroll(&source),
        }
    }

    /// Sizes are constants and not overrides, because they set the lengths of arrays and loops.
    pub fn rolled_source(self) -> String {
        let (constants, files) = match self {
            Self::Perturb => (String::new(), wgsl!("shared/noise", "perturb")),
            Self::Assemble => (String::new(), wgsl!("assemble")),
            Self::Publish => (String::new(), wgsl!("publish")),
            Self::Sum { shape, queries } => (
                narrow(shape) + &constants(&[("QUERIES", queries)]),
                wgsl!("shared/query", "shared/narrow", "shared/queue", "sum"),
            ),
            Self::Lookup(shape) => {
                let [rows, layers] = [1, 2].map(|axis| if shape.width > axis { 4 } else { 1 });
                let sizes = constants(&[
                    ("PAIRS", shape.channels().div_ceil(2)),
                    ("ROWS", rows),
                    ("LAYERS", layers),
                ]);
                (
                    narrow(shape) + &sizes,
                    wgsl!("shared/query", "shared/narrow", "shared/queue", "lookup"),
                )
            }
            Self::Search(shape) => {
                (narrow(shape), wgsl!("shared/query", "shared/narrow", "search"))
            }
            Self::Weigh => (String::new(), wgsl!("shared/noise", "weigh")),
            Self::Merge => (String::new(), wgsl!("shared/query", "merge")),
            Self::Root { size, outputs } => (
                constants(&[("SIZE", size), ("EXTRA_ROWS", 1 + outputs), ("SWEEPS", sweeps(size))]),
                wgsl!("shared/jacobi", "root"),
            ),
            Self::WideRoot { size, outputs } => (
                constants(&[("SIZE", size), ("EXTRA_ROWS", 1 + outputs)]),
                wgsl!("shared/jacobi", "wide_root"),
            ),
            Self::Finish => (String::new(), wgsl!("shared/query", "shared/queue", "finish")),
            Self::Sinkhorn { width, widened } => {
                return format!(
                    "{}const WIDENED = {widened};\n{}",
                    constants(&[("WIDTH", width), ("CACHED", width.min(NARROW))]),
                    wgsl!("sinkhorn")
                );
            }
            Self::Step => {
                let strides = format!(
                    "const STRIDES = array({});\n",
                    STRIDES.map(|stride| format!("{stride:?}f")).join(", ")
                );
                return strides
                    + &reals(&[("MAX_GAIN", MAX_GAIN)])
                    + wgsl!("shared/noise", "sweep/arena", "sweep/step");
            }
            Self::MemoryUpdate => {
                return reals(&[("FEATURE_CLIP", FEATURE_CLIP)])
                    + wgsl!("sweep/arena", "sweep/memory_update");
            }
            Self::Draw { source, width, has_evidence, has_layer } => {
                let (head, evidence) = (source.head(width, has_layer), source.evidence());
                let [weights, draw] = [wgsl!("sweep/tile", "sweep/weights"), wgsl!("sweep/draw")];
                return format!(
                    "const HAS_EVIDENCE = {has_evidence};\n{head}{weights}{evidence}{draw}"
                );
            }
            Self::Sort { source, binning, has_layer } => {
                return binning.constants()
                    + &source.head(AXES, has_layer)
                    + wgsl!("sweep/bins", "sweep/sort");
            }
            Self::Binned { source, width, binning } => {
                let files = wgsl!("sweep/tile", "sweep/weights", "sweep/bins", "sweep/binned");
                return binning.constants() + &source.head(width, false) + files;
            }
            Self::Fill => return grid() + wgsl!("sweep/fill"),
            Self::PublishField => {
                return Source::Grid.head(AXES, false) + wgsl!("sweep/publish_field");
            }
            Self::Balance { width } => return sweep(width) + wgsl!("sweep/tile", "sweep/balance"),
            Self::Receipt => return wgsl!("receipt").into(),
            Self::Ceilings => return constants(&CEILING_SIZES) + wgsl!("ceilings"),
        };
        constants + wgsl!("shared/arena") + files
    }

    pub fn bindings(self) -> &'static [Bindings] {
        match self {
            Self::Sinkhorn { .. } => &[Bindings::Fit],
            Self::Step => &[Bindings::SweepParams, Bindings::Amount],
            Self::MemoryUpdate => &[Bindings::SweepParams, Bindings::MemoryUpdates],
            Self::Draw { source: Source::Rows, .. } => &[Bindings::SweepParams, Bindings::Draw],
            Self::Draw { source: Source::Grid, .. } => &[Bindings::Front, Bindings::Draw],
            Self::Sort { source, .. } | Self::Binned { source, .. } => match source {
                Source::Rows => &[Bindings::SweepParams, Bindings::Draw, Bindings::Bins],
                Source::Grid => &[Bindings::Front, Bindings::Draw, Bindings::Bins],
            },
            Self::Fill => &[Bindings::Front],
            Self::PublishField => &[Bindings::Front, Bindings::Draw, Bindings::Output],
            Self::Balance { .. } => &[Bindings::Balance],
            Self::Receipt | Self::Ceilings => &[Bindings::Output],
            _ => &[Bindings::Task, Bindings::Chunk],
        }
    }
}

/// The most chains that one invocation of `sum` serves: a power of two.
pub(super) fn queries_per_invocation(shape: KernelShape, tuning: &Tuning) -> usize {
    1 << (tuning.sum_registers / (shape.width + shape.channels())).clamp(1, 16).ilog2()
}

const FINITE: &str = wgsl!("shared/finite");

/// The caller's source comes first, so that the compiler's line numbers are its own.
pub(super) fn likelihood(wgsl: Wgsl<'_>, columns: usize) -> String {
    let (source, files) = match wgsl {
        Wgsl::Gradient(source) => (source, wgsl!("likelihood")),
        Wgsl::Value(source) => (source, wgsl!("likelihood", "differences")),
    };
    format!("{source}\n{}{files}{FINITE}", constants(&[("COLUMNS", columns)]))
}

/// Like [`likelihood`], for a sweep.
pub(super) fn sweep_likelihood(wgsl: Wgsl<'_>, columns: usize) -> String {
    let (source, files) = match wgsl {
        Wgsl::Gradient(source) => (source, wgsl!("sweep/likelihood", "sweep/by_gradient")),
        Wgsl::Value(source) => (source, wgsl!("sweep/likelihood", "sweep/by_value")),
    };
    let nodes = QUADRATURE.map(|[node, weight]| format!("vec2f({node}, {weight})")).join(", ");
    format!(
        "{source}\n{}const lsbs_QUADRATURE = array({nodes});\n{files}{FINITE}",
        constants(&[("COLUMNS", columns)])
    )
}

fn sweep(width: usize) -> String {
    constants(&[
        ("WIDTH", width),
        ("TILE", TILE),
        ("MAX_DEPTH", Tree::MAX_DEPTH as usize),
        ("UNIFORM_TERMS", UNIFORM_TERMS),
        ("MAX_TILES", LEAF_ROWS / TILE),
        ("MAX_FLATTENINGS", MAX_FLATTENINGS),
        ("UNIT_QUADS", UNITS / 4),
    ]) + &reals(&[
        ("MIN_TOTAL", MIN_TOTAL.into()),
        ("HARDEST_FLATTENING", FLATTENING[0].into()),
        ("GENTLEST_FLATTENING", FLATTENING[1].into()),
        ("JITTER", Tree::JITTER.into()),
        ("FEATURE_CLIP", FEATURE_CLIP),
        ("MAX_LOG_SCALE", MAX_LOG_SCALE.into()),
        ("WINDOW_REACH", WINDOW_REACH),
        ("MIN_SOFTNESS", MIN_SOFTNESS),
    ])
}

fn grid() -> String {
    constants(&[
        ("FLAG_BITS", GridCell::FLAG_BITS as usize),
        ("UNKNOWN", GridCell::UNKNOWN.tag.cast_unsigned() as usize),
        ("LOOKAHEAD", Lookahead::WIDTH),
        ("KEPT", Lookahead::KEPT as usize),
    ]) + &reals(&[
        ("SCORE_UNIT", GridCell::SCORE_UNIT.into()),
        ("MISMATCH", TILT.mismatch.into()),
        ("DISTANCE", TILT.distance.into()),
    ]) + wgsl!("shared/noise", "sweep/grid")
}

fn reals(values: &[(&str, f64)]) -> String {
    values.iter().map(|(name, value)| format!("const {name} = {value:e}f;\n")).collect()
}

fn constants(values: &[(&str, usize)]) -> String {
    values.iter().map(|(name, value)| format!("const {name} = {value}u;\n")).collect()
}

fn narrow(shape: KernelShape) -> String {
    let sizes = constants(&[
        ("WIDTH", shape.width),
        ("TRACKED", shape.tracked),
        ("CHANNELS", shape.channels()),
    ]);
    format!("{sizes}const SECOND = {};\n", shape.spread == Spread::Covariance)
}

/// The layout of a bind group.
#[derive(Clone, Copy)]
pub(super) enum Bindings {
    /// A task, its heads, their keys and a page.
    Task,
    /// A chunk, its arena and its queue.
    Chunk,
    /// The parameters, two pages, the stored piece and the vectors.
    Fit,
    /// A sweep's parameters and its arena.
    SweepParams,
    /// One number.
    Amount,
    /// A draw, a page of its head, that head's data, and its column's entries.
    Draw,
    /// A balance, a page of leaves, their spans and their scalings.
    Balance,
    /// The moves of a series' memory.
    MemoryUpdates,
    /// Queries, their bins and their order.
    Bins,
    /// A front, at a dynamic offset; the cells of fields; and what they all read.
    Front,
    /// One buffer to write.
    Output,
}

impl Bindings {
    pub const ALL: [Self; 11] = [
        Self::Task,
        Self::Chunk,
        Self::Fit,
        Self::SweepParams,
        Self::Amount,
        Self::Draw,
        Self::Balance,
        Self::MemoryUpdates,
        Self::Bins,
        Self::Front,
        Self::Output,
    ];

    pub fn types(self) -> &'static [BufferBindingType] {
        const UNIFORM: BufferBindingType = BufferBindingType::Uniform;
        const READ: BufferBindingType = BufferBindingType::Storage { read_only: true };
        const WRITE: BufferBindingType = BufferBindingType::Storage { read_only: false };
        match self {
            Self::Task => &[UNIFORM, UNIFORM, READ, READ],
            Self::Chunk => &[UNIFORM, WRITE, WRITE],
            Self::Fit => &[UNIFORM, READ, READ, WRITE, WRITE],
            Self::SweepParams => &[UNIFORM, WRITE],
            Self::Amount => &[UNIFORM],
            Self::MemoryUpdates => &[READ],
            Self::Bins => &[WRITE, WRITE, WRITE],
            Self::Front => &[UNIFORM, WRITE, READ],
            Self::Output => &[WRITE],
            Self::Draw => &[UNIFORM, READ, READ, READ],
            Self::Balance => &[UNIFORM, READ, READ, WRITE],
        }
    }
}

#[cfg(test)]
mod tests;
