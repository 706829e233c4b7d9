//! Where the chains of the paper's model lie in an arena, as `shared/arena.wgsl` describes.

use std::ops::Range;

use wgpu::BufferUsages;

use super::arena::{Arena, ArenaBindings};
use super::context::{Context, HEADER};
use super::dispatch::Dispatch;
use super::program::Program;
use super::records::Chunk;
use super::shaders::Bindings;
use crate::backend::engine::Launch;
use crate::{Error, Result};

/// What the arenas of one ensemble share.
pub(super) struct ArenaLayout {
    /// With the fields that count rows.
    pub chunk: Chunk,
    rows: usize,
    /// Each column's scales, and then any directions.
    constants: Vec<f32>,
}

impl ArenaLayout {
    /// A `steered` split step has a centre apart from its state.
    pub fn new(program: &Program, coordinates: usize, directions: &[f32], steered: bool) -> Self {
        let (model, columns) = (&program.model, program.model.data.width());
        // The row of faults comes first, so that one copy reads it with the header.
        let mut rows = 1;
        let mut take = |count: usize| {
            rows += count;
            (rows - count) as u32
        };
        let state = take(columns);
        let chunk = Chunk {
            columns: columns as u32,
            coordinates: coordinates as u32,
            grid_width: program.context.grid[0] as u32,
            state,
            seeds: take(2),
            noise: take(columns),
            centre: if steered { take(columns) } else { state },
            means: take(columns),
            kicks: take(columns),
            push: take(columns),
            evidence: take(4 * coordinates),
            changes: take(directions.len() / columns),
            list: take(program.list_rows),
            scratch: take(program.scratch_rows),
            ..Chunk::default()
        };
        let scales = |(column, push): (usize, f64)| {
            let gain = program.units.gain;
            [model.data.columns[column].centre, model.data.scales[column] / gain, push * gain]
                .map(|value| value as f32)
        };
        let scales = model.pushes().into_iter().enumerate().flat_map(scales);
        Self { chunk, rows, constants: scales.chain(directions.iter().copied()).collect() }
    }

    /// The most chains in an arena: by memory, by the dispatch grid, and by time.
    pub fn capacity(&self, context: &Context, dispatches: &[Dispatch]) -> Result<usize> {
        let fixed = HEADER + self.constants.len();
        context.check_limit(4 * (fixed + self.rows), "bytes for one chain")?;
        let (by_memory, workgroups) =
            ((context.binding_bytes / 4 - fixed) / self.rows, context.grid[0] * context.grid[1]);
        let remedy = "raise the device's limit on workgroups, or use the cpu backend";
        match dispatches
            .iter()
            .map(|dispatch| dispatch.capacity(context))
            .fold(by_memory, usize::min)
        {
            0 => Err(Error::TooLarge {
                what: "items per chain",
                found: self.rows as u64,
                limit: workgroups as u64,
                remedy,
            }),
            chains => Ok(chains),
        }
    }

    pub fn arena(&self, context: &Context, launch: &Launch<'_>, chains: Range<usize>) -> Arena {
        let word = |row: usize| HEADER + row * chains.len();
        let (end, scales) = (word(self.rows), 3 * self.chunk.columns as usize);
        let chunk = Chunk {
            chains: chains.len() as u32,
            first_chain: (launch.first_chain + chains.start as u64) as u32,
            // Means and kicks are free between steps.
            published: word(self.chunk.means as usize) as u32,
            gradients: word(self.chunk.kicks as usize) as u32,
            scales: end as u32,
            directions: if self.constants.len() > scales { (end + scales) as u32 } else { 0 },
            ..self.chunk
        };
        let buffer = context.buffer(
            4 * (end + self.constants.len()),
            BufferUsages::STORAGE | BufferUsages::COPY_SRC,
        );
        context.write(&buffer, end, &self.constants);
        let chunk = context.upload(&[chunk], BufferUsages::UNIFORM);
        let queue =
            context.upload(&[1u32, 1, 1, 0], BufferUsages::STORAGE | BufferUsages::INDIRECT);
        let choices = [&queue, &context.buffer(0, BufferUsages::STORAGE)]
            .map(|queue| context.bind(Bindings::Chunk, &[&chunk, &buffer, queue]));
        let (seeds, results) = (word(self.chunk.seeds as usize), word(self.chunk.means as usize));
        let bindings = ArenaBindings { group: 1, choices, queue, bins: None };
        let arena = Arena { chains, buffer, results, conditions: Vec::new(), bindings };
        context.write(
            &arena.buffer,
            seeds,
            &arena.rows(2, |chain, word| launch.seeds[chain].0[word]),
        );
        arena
    }
}
