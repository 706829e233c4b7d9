//! Other settings or shaders than the usual ones, to be raced against them without a new build.

use super::tuning::Tuning;
use crate::{Error, Result};

macro_rules! files {
    ($($name:literal)+) => {
        &[$(($name, include_str!(concat!("../../../shaders/", $name, ".wgsl")))),+]
    };
}

/// Each file of `shaders/`, with its text.
pub(super) const FILES: &[(&str, &str)] = files!(
    "assemble" "ceilings"
    "differences" "finish" "likelihood" "lookup" "merge" "perturb" "publish" "receipt"
    "root" "search" "shared/arena" "shared/finite" "shared/jacobi" "shared/narrow" "shared/noise"
    "shared/query" "shared/queue" "sinkhorn" "sum" "sweep/arena" "sweep/balance" "sweep/binned"
    "sweep/bins" "sweep/by_gradient" "sweep/by_value" "sweep/column" "sweep/draw" "sweep/fill"
    "sweep/grid" "sweep/head" "sweep/layer" "sweep/likelihood" "sweep/lookahead"
    "sweep/memory_update" "sweep/publish_field" "sweep/row" "sweep/site" "sweep/sort" "sweep/step"
    "sweep/tile" "sweep/weights" "sweep/window" "weigh" "wide_root"
);

type Setting = fn(&mut Tuning) -> &mut usize;

const SETTINGS: [(&str, Setting); 10] = [
    ("group_queries", |tuning| &mut tuning.group_queries[0]),
    ("lane_queries", |tuning| &mut tuning.lane_queries[0]),
    ("second_group_queries", |tuning| &mut tuning.group_queries[1]),
    ("second_lane_queries", |tuning| &mut tuning.lane_queries[1]),
    ("sum_registers", |tuning| &mut tuning.sum_registers),
    ("busy_invocations", |tuning| &mut tuning.busy_invocations),
    ("loop_iterations", |tuning| &mut tuning.loop_iterations),
    ("binding_kib", |tuning| &mut tuning.binding_kib),
    ("submission_ms", |tuning| &mut tuning.submission_ms),
    ("timeout_ms", |tuning| &mut tuning.timeout_ms),
];

/// No product of a setting overflows below this, and shaders index a binding with 32 bits.
const MAX_SETTING: usize = 1 << 21;

/// Changes to the kernels of a GPU. The default has none.
#[derive(Clone, Default)]
#[must_use]
pub struct Variant {
    has_hardware_kernels: bool,
    settings: Vec<(Setting, usize)>,
    /// The usual text of a file, and what takes its place.
    shaders: Vec<(&'static str, String)>,
}

fn find<T: Copy>(what: &'static str, name: &str, known: &[(&str, T)]) -> Result<T> {
    let names = || Vec::from_iter(known.iter().map(|(name, _)| *name)).join(", ");
    let found = known.iter().find(|(known_name, _)| *known_name == name).map(|&(_, value)| value);
    found.ok_or_else(|| Error::setting(what, name, format!("one of {}", names())))
}

impl Variant {
    /// Has a software adapter run the kernels that hardware gets.
    pub fn hardware_kernels(self) -> Self {
        Self { has_hardware_kernels: true, ..self }
    }

    /// Changes one of the sizes in `tuning.rs`.
    ///
    /// # Errors
    /// If there is no such setting, or the value is out of range.
    pub fn setting(mut self, name: &str, value: usize) -> Result<Self> {
        let setting = find("a variant's setting", name, &SETTINGS)?;
        if !(1..=MAX_SETTING).contains(&value) {
            let expected = format!("from 1 to {MAX_SETTING}");
            return Err(Error::setting("the value of a variant's setting", value, expected));
        }
        self.settings.push((setting, value));
        Ok(self)
    }

    /// Replaces a file of `shaders/`, such as `sweep/binned`, by what `edit` makes of its text.
    ///
    /// # Errors
    /// If there is no such file.
    pub fn shader(mut self, name: &str, edit: impl FnOnce(&str) -> String) -> Result<Self> {
        let usual = find("a variant's shader", name, FILES)?;
        self.shaders.push((usual, edit(usual)));
        Ok(self)
    }

    pub(super) fn tuning(&self, is_software: bool) -> Tuning {
        let mut tuning = Tuning::of(is_software);
        if self.has_hardware_kernels {
            let Tuning { loop_iterations, submission_ms, .. } = tuning;
            tuning = Tuning { loop_iterations, submission_ms, ..Tuning::HARDWARE };
        }
        self.settings.iter().for_each(|&(setting, value)| *setting(&mut tuning) = value);
        tuning
    }

    /// A whole shader's `source`, with this variant's files in it.
    pub(super) fn edited(&self, source: String) -> String {
        self.shaders.iter().fold(source, |source, (usual, other)| source.replace(usual, other))
    }
}
