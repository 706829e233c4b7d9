//! The sweep's chains: the map from noise to a row, and Metropolis's test.

use std::sync::Arc;

use ndarray::Array2;
use rayon::prelude::*;

use super::sweep_head::Query;
use crate::Result;
use crate::backend::sweep::{
    AcceptanceStats, Condition, Conditions, Draw, Launch, MAX_GAIN, Schedule, Stride, SweepEngine,
    SweepEnsemble,
};
use crate::base::noise::{Seed, hash32};
use crate::model::columns::{Cell, normal};

pub(super) struct ReferenceSweepEngine {
    schedule: Arc<Schedule>,
    /// Each head's donors on its axes.
    points: Vec<Array2<f64>>,
}

#[derive(Clone)]
struct State {
    xi: Vec<f64>,
    path: u32,
}

struct Chain {
    seed: Seed,
    state: State,
    stats: AcceptanceStats,
    /// As the last step left them, if the schedule has memory.
    cells: Vec<Cell>,
}

impl ReferenceSweepEngine {
    pub fn new(schedule: &Arc<Schedule>) -> Self {
        let points = schedule.heads.par_iter().map(|head| head.points(&schedule.columns)).collect();
        Self { schedule: schedule.clone(), points }
    }

    /// The row that some `draws` make of a state, and its log weight. `memory` has the cells that
    /// no draw sets.
    fn row(
        &self,
        draws: &[Draw],
        state: &State,
        (pattern, conditions): (u32, &[Condition]),
        memory: &[Cell],
    ) -> (Vec<Cell>, f64) {
        let first = |(column, condition): (usize, &Condition)| match *condition {
            Condition::Given(cell) => cell,
            _ => memory.get(column).copied().unwrap_or_default(),
        };
        let (mut cells, mut log_weight): (Vec<Cell>, f64) =
            (conditions.iter().enumerate().map(first).collect(), 0.0);
        for draw in draws.iter().filter(|draw| draw.pattern == pattern) {
            let head = &self.schedule.heads[draw.head];
            let window = match conditions[head.column] {
                Condition::Given(_) => continue,
                Condition::Free => None,
                Condition::Within(mut window) => {
                    let known: f64 =
                        draw.mix.iter().map(|&(column, weight)| weight * cells[column].x).sum();
                    (window.low, window.high) = (window.low - known, window.high - known);
                    Some(window)
                }
            };
            let query = Query {
                columns: &self.schedule.columns,
                donors: self.schedule.donors,
                raw: self.schedule.raw,
                head,
                points: &self.points[draw.head],
                cells: &cells,
            };
            let noise =
                (normal::probability(state.xi[draw.slot]), hash32(state.path, draw.slot as u32));
            let (cell, log_chance) = query.cell(noise, window, |_| 0.0);
            cells[head.column] = cell;
            log_weight += if draw.is_weighted { log_chance } else { 0.0 };
        }
        (cells, log_weight)
    }
}

impl State {
    fn stepped(&self, stride: Stride, seed: Seed, step: u32) -> Self {
        let proposal = stride.propose(seed, step);
        let b = f64::from(proposal.stride);
        let stepped =
            |(slot, xi): (usize, &f64)| (1.0 - b * b).sqrt() * xi + b * seed.normal(step, slot);
        Self {
            xi: self.xi.iter().enumerate().map(stepped).collect(),
            path: proposal.path.unwrap_or(self.path),
        }
    }
}

impl SweepEngine for ReferenceSweepEngine {
    fn granularity(&self) -> f64 {
        2e4
    }

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn SweepEnsemble>> {
        let slots = self.schedule.slots;
        let chain = |(chain, &seed): (usize, &Seed)| {
            let state = match launch.states {
                Some(states) => State {
                    xi: states.noise[chain * slots..][..slots]
                        .iter()
                        .map(|&xi| xi.into())
                        .collect(),
                    path: states.paths[chain],
                },
                None => State { xi: vec![0.0; slots], path: 0 }.stepped(
                    Stride::Fixed(1.0),
                    seed,
                    launch.step,
                ),
            };
            Chain { seed, state, stats: AcceptanceStats::default(), cells: Vec::new() }
        };
        let chains = launch.seeds.iter().enumerate().map(chain).collect();
        let (conditions, step, stats_from) =
            (launch.conditions.clone(), launch.step, launch.stats_from);
        Ok(Box::new(ReferenceSweepChains { engine: self, chains, conditions, step, stats_from }))
    }
}

struct ReferenceSweepChains {
    engine: Arc<ReferenceSweepEngine>,
    chains: Vec<Chain>,
    conditions: Conditions,
    step: u32,
    stats_from: u32,
}

impl ReferenceSweepChains {
    /// Takes a step, given its `change` in the host's log-likelihood; returns who accepted it.
    /// The host may supply its `noise`.
    fn step(&mut self, change: impl Fn(usize) -> f64 + Sync, noise: &[f32]) -> Vec<bool> {
        self.step = self.step.wrapping_add(1);
        let Self { engine, chains, conditions, step, stats_from } = self;
        let Schedule { stride, ref draws, .. } = *engine.schedule;
        let tested_draws =
            draws.iter().rposition(|draw| draw.is_weighted).map_or(0, |last| last + 1);
        let test = |(index, chain): (usize, &mut Chain)| {
            let (mut next, proposal) =
                (chain.state.stepped(stride, chain.seed, *step), stride.propose(chain.seed, *step));
            if let Some(chain_noise) = noise.chunks(next.xi.len()).nth(index) {
                next.xi = chain_noise.iter().map(|&xi| xi.into()).collect();
            }
            let log_weight = |state: &State| {
                engine.row(&draws[..tested_draws], state, conditions.of(index), &[]).1
            };
            let gain = log_weight(&next) - log_weight(&chain.state) + change(index);
            let accepted = gain > proposal.accept_threshold.ln();
            if accepted {
                chain.state = next;
            }
            if accepted && *step >= *stats_from {
                chain.stats.renewal += f64::from(proposal.stride).powi(2);
                chain.stats.gain += gain.min(MAX_GAIN);
            }
            if let Some(memory_updates) = &engine.schedule.memory_updates {
                chain.cells = engine.row(draws, &chain.state, conditions.of(index), &chain.cells).0;
                memory_updates
                    .iter()
                    .for_each(|memory_update| memory_update.apply(&mut chain.cells));
            }
            accepted
        };
        chains.par_iter_mut().enumerate().map(test).collect()
    }

    fn write(&self, state: impl Fn(&Chain) -> State + Sync, rows: &mut [f64]) {
        let Self { engine, chains, conditions, .. } = self;
        let rows = rows.par_chunks_mut(engine.schedule.output_columns);
        rows.zip(chains).enumerate().for_each(|(index, (row, chain))| {
            let cells = match engine.schedule.memory_updates {
                Some(_) => chain.cells.clone(),
                None => {
                    engine.row(&engine.schedule.draws, &state(chain), conditions.of(index), &[]).0
                }
            };
            for (column, (value, cell)) in row.iter_mut().zip(cells).enumerate() {
                let profile = &engine.schedule.columns.profiles[column];
                *value = profile.value(cell.entry, cell.offset, engine.schedule.raw);
            }
        });
    }
}

impl SweepEnsemble for ReferenceSweepChains {
    fn set_conditions(&mut self, conditions: &Conditions) -> Result<()> {
        self.conditions.clone_from(conditions);
        Ok(())
    }

    fn advance(&mut self, count: usize) -> Result<()> {
        (0..count).for_each(|_| drop(self.step(|_| 0.0, &[])));
        Ok(())
    }

    fn step_with(&mut self, noise: &[f32]) -> Result<()> {
        self.step(|_| 0.0, noise);
        Ok(())
    }

    fn propose(&mut self, rows: &mut [f64]) -> Result<()> {
        let (stride, step) = (self.engine.schedule.stride, self.step.wrapping_add(1));
        self.write(|chain| chain.state.stepped(stride, chain.seed, step), rows);
        Ok(())
    }

    fn decide(&mut self, changes: &[f64], accepted: &mut [bool]) -> Result<()> {
        accepted.copy_from_slice(&self.step(|chain| changes[chain], &[]));
        Ok(())
    }

    fn read(&mut self, rows: &mut [f64]) -> Result<()> {
        self.write(|chain| chain.state.clone(), rows);
        Ok(())
    }

    fn chain_stats(&mut self) -> Result<Vec<AcceptanceStats>> {
        Ok(self.chains.iter().map(|chain| chain.stats).collect())
    }
}
