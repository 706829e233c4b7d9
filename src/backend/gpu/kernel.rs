//! The kernel matrices of a batch of heads, cut into pieces that fit the device.

use std::ops::Range;

use wgpu::{BindGroup, Buffer, BufferUsages};

use super::context::{Context, LANES};
use super::group::{Page, paginate};
use super::records::{Balance, SinkhornParams};
use super::shaders::{Bindings, Shader};
use super::submitter::Submitter;
use crate::Result;
use crate::backend::packed::{KernelShape, Spread, TILE, Tiles};
use crate::backend::sinkhorn::StoppingRule;

/// Quads of rows per residual.
const BLOCK: usize = 64;

/// Quads that one invocation goes through, at most.
const MAX_SUM_LENGTH: usize = 1024;

/// A piece is not narrowed for time below this, or most of a GPU would idle.
const MIN_INVOCATIONS: usize = 1 << 13;

/// Sums are split to keep the device busy, but keep so many quads each.
const MIN_SUM_LENGTH: usize = 32;

/// `f16` rounds an entry by up to 5e-4, so after this many iterations its matrices have no more to
/// give.
const HALF_ITERATIONS: usize = 6;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Storage {
    None,
    Single,
    Half,
}

impl Storage {
    pub fn entry_bytes(self) -> usize {
        if self == Self::Half { 2 } else { 4 }
    }
}

/// Where each section of the vectors begins, in words.
pub(super) struct Sections {
    /// Of one head's vector.
    pub length: usize,
    pub product: usize,
    pub statuses: usize,
    pub end: usize,
}

impl Sections {
    pub fn new(heads: usize, rows: usize, splits: usize) -> Self {
        let length = rows.next_multiple_of(TILE);
        let statuses = (2 + splits) * heads * length + 4 * heads * length.div_ceil(4 * BLOCK);
        Self { length, product: 2 * heads * length, statuses, end: statuses + 4 * heads }
    }
}

/// One block of every head's matrix.
pub(super) struct MatrixBlock {
    pub targets: Range<usize>,
    pub other: Range<usize>,
    pages: [usize; 2],
}

/// A part with its bindings.
pub(super) struct BoundBlock {
    pub stored: Buffer,
    bindings: BindGroup,
    invocations: usize,
    cost: f64,
}

pub(super) struct Kernels<'a> {
    pub context: &'a Context,
    pub sections: Sections,
    pub vectors: Buffer,
    pub parts: Vec<MatrixBlock>,
    pages: Vec<Page>,
    storage: Storage,
    shader: Shader,
    params: SinkhornParams,
    /// Of one entry in every head.
    cost: f64,
    submitter: Submitter,
}

impl<'a> Kernels<'a> {
    /// Starts with v = 1. Without `stopping` it serves one product, which is then not split.
    pub fn new(
        context: &'a Context,
        heads: &[Tiles],
        storage: Storage,
        stopping: Option<StoppingRule>,
    ) -> Result<Self> {
        let (count, Tiles { width, stride, rows, .. }) = (heads.len(), &heads[0]);
        let busy = context.tuning.busy_invocations;
        let by_memory =
            (context.binding_bytes / (4 * count * rows.next_multiple_of(TILE))).saturating_sub(3);
        let splits = match (storage, stopping) {
            (Storage::None, Some(_)) => (4 * busy / (count * rows))
                .min((rows / 4).min(MAX_SUM_LENGTH) / MIN_SUM_LENGTH)
                .min(by_memory)
                .max(1),
            _ => 1,
        };
        let sections = Sections::new(count, *rows, splits);
        context.check_limit(4 * sections.end, "bytes of scaling vectors")?;
        let vectors =
            context.buffer(4 * sections.end, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
        let ones: Vec<f32> = (0..count * sections.length)
            .map(|at| f32::from(at % sections.length < *rows))
            .collect();
        context.write(&vectors, 0, &ones);

        let pages = paginate(context, &heads.iter().collect::<Vec<_>>())?;
        let shape = KernelShape { width: *width, tracked: 1, spread: Spread::None };
        let cost = 4.0 * count as f64 * context.cost_model.sum(shape, TILE) / TILE as f64;
        // Pieces stay long and become narrow, since each one adds to the product once.
        let by_time = (context.submission_cost() / (16.0 * cost * MAX_SUM_LENGTH as f64)) as usize;
        let by_grid = context.grid[0] * context.grid[1] * LANES / (count * splits);
        let own_quads = by_time.max(MIN_INVOCATIONS / count).min(by_grid);
        let target_span = 4 * own_quads.min(context.binding_bytes / (128 * count)).max(1);
        let mut parts = Vec::new();
        for (target_page, targets) in spans(&pages, target_span) {
            let by_memory =
                context.binding_bytes / (4 * count * targets.len() * storage.entry_bytes());
            let by_time =
                (context.submission_cost() / (4.0 * cost * targets.len() as f64)) as usize;
            let by_loops = (context.tuning.loop_iterations / (width + 8)).min(MAX_SUM_LENGTH);
            let quads = by_time.min(by_loops).min(if storage == Storage::None {
                usize::MAX
            } else {
                by_memory
            });
            let part = |(page, other)| MatrixBlock {
                targets: targets.clone(),
                other,
                pages: [target_page, page],
            };
            parts.extend(spans(&pages, 8 * (quads / 2).max(1)).map(part));
        }
        let stopping = stopping.unwrap_or(StoppingRule::DEFAULT);
        let Balance { steps, momenta, tolerance, max_iterations, .. } = Balance::new(stopping, 0);
        let warm_up = if storage == Storage::Half {
            HALF_ITERATIONS.min(stopping.max_iterations - 1)
        } else {
            0
        };
        let params = SinkhornParams {
            heads: count as u32,
            quads: (sections.length / 4) as u32,
            rows: *rows as u32,
            grid_width: context.grid[0] as u32,
            half_precision: u32::from(storage == Storage::Half),
            splits: splits as u32,
            warm_up: warm_up as f32,
            tolerance,
            max_iterations,
            steps,
            momenta,
            ..SinkhornParams::default()
        };
        let shader = Shader::Sinkhorn { width: *width, widened: *stride > width + 1 };
        Ok(Self {
            context,
            sections,
            vectors,
            parts,
            pages,
            storage,
            shader,
            params,
            cost,
            submitter: Submitter::default(),
        })
    }

    /// Also allocates the part's storage, if there is any.
    pub fn bind(&self, part: &MatrixBlock) -> BoundBlock {
        let (context, [target_page, other_page]) =
            (self.context, part.pages.map(|page| &self.pages[page]));
        let quads = |rows: &Range<usize>| [rows.start, rows.len()].map(|rows| (rows / 4) as u32);
        let params = SinkhornParams {
            target_page: quads(&target_page.rows),
            other_page: quads(&other_page.rows),
            targets: quads(&part.targets),
            other: quads(&part.other),
            ..self.params
        };
        let (heads, entries) = (self.params.heads as usize, part.targets.len() * part.other.len());
        let bytes = if self.storage == Storage::None {
            0
        } else {
            heads * entries * self.storage.entry_bytes()
        };
        let stored = context.buffer(bytes, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
        let params = context.upload(&[params], BufferUsages::UNIFORM);
        let bindings = context.bind(
            Bindings::Fit,
            &[&params, &target_page.buffer, &other_page.buffer, &stored, &self.vectors],
        );
        BoundBlock {
            stored,
            bindings,
            invocations: heads * self.params.splits as usize * part.targets.len() / 4,
            cost: self.cost * entries as f64,
        }
    }

    /// The stage that multiplies by T in this iteration, from 0.
    pub fn multiplication(&self, iteration: usize) -> &'static str {
        match self.storage {
            Storage::Single => "multiply_stored",
            Storage::Half if iteration < self.params.warm_up as usize => "multiply_stored",
            _ => "multiply_afresh",
        }
    }

    /// Runs a stage on one part.
    pub fn on_part(&mut self, entry: &'static str, part: &BoundBlock) -> Result<()> {
        self.run(entry, part, part.invocations, part.cost)
    }

    /// Runs a stage on the vectors; `any` part lends its bindings.
    pub fn on_vectors(&mut self, entry: &'static str, any: &BoundBlock) -> Result<()> {
        self.run(entry, any, self.sections.product / 8, 0.0)
    }

    fn run(
        &mut self,
        entry: &'static str,
        part: &BoundBlock,
        invocations: usize,
        cost: f64,
    ) -> Result<()> {
        let pipeline = self.context.pipeline(self.shader, entry)?;
        let pass = self.submitter.pass(
            self.context,
            self.context.cost_model.dispatch(cost / invocations as f64, invocations, 1.0),
        )?;
        pass.set_bind_group(0, &part.bindings, &[]);
        let workgroups = invocations.div_ceil(LANES);
        self.context.run(pass, &pipeline, |pass| self.context.dispatch(pass, workgroups));
        Ok(())
    }

    /// Waits for all stages, and copies out some words of `buffer`.
    pub fn read(&mut self, buffer: &Buffer, words: Range<usize>) -> Result<Vec<f32>> {
        self.submitter.flush(self.context)?;
        let staging = self.context.staging(words.len());
        self.context.read(buffer, words, &staging, |words| Ok(bytemuck::cast_slice(words).to_vec()))
    }
}

/// Each page's rows, in ranges of at most `span`.
fn spans(pages: &[Page], span: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
    pages.iter().enumerate().flat_map(move |(index, Page { rows, .. })| {
        rows.clone().step_by(span).map(move |first| (index, first..rows.end.min(first + span)))
    })
}
