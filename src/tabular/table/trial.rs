//! A fit checks itself: it draws some rows as a caller would, reads them back, and compares each
//! column with the data's.

use std::sync::Arc;

use ndarray::Array2;
use rayon::prelude::*;

use super::copies::CopiedColumns;
use super::data::Table;
use super::given::Given;
use super::model::{TableMetadata, TableModel, TableRule};
use super::schema::EncodedTable;
use crate::diagnostics::{Number, Tally};
use crate::model::columns;
use crate::model::rules::Rule;
use crate::{Error, Model, ModelBuilder, Request, Result};

struct Trial {
    /// Rows within these bounds, aiming at so many cells.
    rows: [usize; 2],
    cells: usize,
    /// The pairs of a chain and a training cell that the paper's model may weigh.
    pairs: f64,
    /// A share may be off by this, beyond chance.
    negligible: f64,
    /// Times the root of the rows, the error that chance passes once in a million columns.
    chance: f64,
    /// A label or a gap is lost if it was expected in so many rows, and is in none.
    lost: f64,
    /// The rules that are tried, at most.
    suspects: usize,
    /// Beyond chance: the share of copies that is left alone, and the one that gets a warning.
    copies: [f64; 2],
    /// The error that fewer of them may cost in a correlation and in a share, beyond its standard error.
    correlation: f64,
    share: f64,
}

const TRIAL: Trial = Trial {
    rows: [500, 4000],
    cells: 1 << 20,
    pairs: 4e9,
    negligible: 0.04,
    chance: 2.7,
    lost: 25.0,
    suspects: 16,
    copies: [0.015, 0.05],
    correlation: 0.06,
    share: 0.03,
};

/// A column that is far off.
struct Fault {
    column: usize,
    /// Above 1.
    severity: f64,
    description: String,
}

impl TableModel {
    /// The model without the rules that spoil a column. It warns of any that stays far off.
    pub(super) fn checked(
        mut self,
        table: &Table,
        real: &EncodedTable,
        options: &ModelBuilder,
    ) -> Result<Self> {
        let (model, origin) = (self.sampler.model(), &table.origin.name);
        let mut rows = (TRIAL.cells / self.shape().1).clamp(TRIAL.rows[0], TRIAL.rows[1]);
        if model.sweep.is_none() {
            rows = rows.min(
                (TRIAL.pairs / (model.rows().len() * model.settings().steps.max(1)) as f64)
                    as usize,
            );
        }
        if rows < TRIAL.rows[0] {
            return Ok(self);
        }
        let mut tried = Vec::new();
        let mut drawn = loop {
            let broken = match self.trial_rows(rows)? {
                Ok(drawn) => break drawn,
                Err(broken) => broken,
            };
            // Rules that were asked for stay, and the caller's own draw then names them.
            let is_suspect = |rule: &TableRule| broken.contains(rule) && !tried.contains(rule);
            let Some(rule) = self.suspects(|_| true, options).into_iter().rfind(is_suspect) else {
                return Ok(self);
            };
            log::warn!(
                "{origin}: lifted the rule {}, since some drawn rows could not keep it",
                rule.text
            );
            self = self.without(&rule);
            tried.push(rule);
        };
        let mut faults = self.faults([real, &drawn]);
        while let Some(rule) = self
            .suspects(|column| faults.iter().any(|fault| fault.column == column), options)
            .into_iter()
            .find(|rule| !tried.contains(rule))
            && tried.len() < TRIAL.suspects
        {
            options.monitor.check()?;
            let without = self.without(&rule);
            let Ok(again) = without.trial_rows(rows)? else { break };
            let left = without.faults([real, &again]);
            let is_mended = |fault: &&Fault| {
                left.iter().all(|other| {
                    other.column != fault.column || 2.0 * other.severity < fault.severity
                })
            };
            if let Some(fault) =
                faults.iter().find(is_mended).filter(|_| total(&left) < total(&faults))
            {
                log::warn!(
                    "{origin}: lifted the rule {}, since with it column {} would have {}",
                    rule.text,
                    table.label(fault.column),
                    fault.description
                );
                (self, drawn, faults) = (without, again, left);
            }
            tried.push(rule);
        }
        for Fault { column, description, .. } in faults.iter().take(8) {
            log::warn!(
                "{origin}: in a trial, column {} has {description}: check how it was read, and give it another type if need be",
                table.label(*column)
            );
        }
        // The paper's model is left as the paper has it.
        if self.sampler.model().sweep.is_some() {
            self.with_fewer_copies([real, &drawn], origin)
        } else {
            Ok(self)
        }
    }

    /// The model before and after its trial, had the fit found that its first two columns differ by
    /// `gap`. It serves a test, which within this crate would compile most of it a second time.
    ///
    /// # Errors
    /// If the trial fails.
    #[doc(hidden)]
    pub fn checked_with_gap(&self, table: &Table, gap: f64) -> Result<[Self; 2]> {
        let mut encoder = self.metadata.encoder.clone();
        let found = Rule::Sum { terms: vec![(0, 1.0), (1, -1.0)], total: gap, slack: 0.0 };
        Arc::make_mut(&mut encoder).rules.list.push(found);
        let metadata = TableMetadata { encoder, ..TableMetadata::clone(&self.metadata) };
        let spoiled = Self::new(metadata, self.sampler.model(), &self.backend);
        Ok([spoiled.clone(), spoiled.checked(table, self.training(), &Model::builder())?])
    }

    /// The model with as many of its [copies](super::copies) made new as exceed chance, or as can be
    /// without spoiling a column.
    fn with_fewer_copies(self, [real, drawn]: [&EncodedTable; 2], origin: &str) -> Result<Self> {
        let (columns, rows) =
            (CopiedColumns::new(&self.metadata.encoder.schema), drawn.values.nrows());
        let share_in = |table: &EncodedTable| columns.tally([self.training(), table]).copied();
        let copies = share_in(drawn);
        let usual = if copies > TRIAL.copies[0] {
            columns.share_by_chance(self.training(), rows)
        } else {
            0.0
        };
        if copies - usual <= TRIAL.copies[0] {
            return Ok(self);
        }
        // All trials have the same first draws, so only the changed rows add noise.
        let noise = 2.0 * ((copies - usual) / rows as f64).sqrt();
        // New rows fill in what the real ones missed by chance, and so undo what chance put there.
        let chance = (real.values.nrows() as f64).sqrt().recip();
        let allowed = TRIAL.share + 0.5 * chance + noise;
        let exact = correlations(real);
        let before = (correlations(drawn) - &exact).abs();
        let spoils = |again: &EncodedTable| {
            ((correlations(again) - &exact).abs() - &before)
                .iter()
                .any(|&error| error > TRIAL.correlation + chance)
                || (0..self.shape().1).any(|at| self.fault([drawn, again], at, allowed).is_some())
        };
        let least =
            self.redrawing(1.0).trial_rows(rows)?.map_or(copies, |renewed| share_in(&renewed));
        let needed = ((copies - usual) / (copies - least).max(f64::MIN_POSITIVE)).min(1.0);
        let mut redrawn = 0.0;
        for share in [1.0, 0.75, 0.5, 0.25] {
            if self.redrawing(share * needed).trial_rows(rows)?.is_ok_and(|again| !spoils(&again)) {
                redrawn = share * needed;
                break;
            }
        }
        let left = copies - redrawn * (copies - least);
        if left - usual > TRIAL.copies[1] {
            log::warn!(
                "{origin}: {:.0}% of the drawn rows equal real ones, where chance gives {:.0}%, since its cells allow too few new rows: do not take them for anonymous",
                100.0 * left,
                100.0 * usual
            );
        }
        Ok(self.redrawing(redrawn))
    }

    /// Some rows, or the rules that one of them could not keep. They are drawn on the cpu, so that the
    /// model does not depend on the device.
    fn trial_rows(&self, rows: usize) -> Result<Result<EncodedTable, Vec<TableRule>>> {
        let schema = &self.metadata.encoder.schema;
        match self.on(&self.backend.on_cpu()).sample(&Request::new(rows).seed(0), &Given::new()) {
            Err(Error::Contradiction { positions, .. }) => {
                let broken =
                    self.table_rules().enumerate().filter(|(at, _)| positions.contains(at));
                Ok(Err(broken.map(|(_, rule)| rule).collect()))
            }
            drawn => Ok(Ok(schema.read(&drawn?, &Vec::from_iter((0..schema.width()).map(Some))))),
        }
    }

    /// Of the real table and a drawn one; the worst first.
    fn faults(&self, tables: [&EncodedTable; 2]) -> Vec<Fault> {
        let [real, drawn] = tables.map(|table| table.values.nrows() as f64);
        // A number that occurs once is spread over its neighbours' places.
        let allowed = TRIAL.negligible + TRIAL.chance / drawn.sqrt() + 2.0 / real;
        let mut faults: Vec<Fault> = (0..self.shape().1)
            .into_par_iter()
            .filter_map(|column| self.fault(tables, column, allowed))
            .collect();
        faults.sort_by(|a, b| b.severity.total_cmp(&a.severity));
        faults
    }

    fn fault(&self, tables: [&EncodedTable; 2], column: usize, allowed: f64) -> Option<Fault> {
        let form = &self.metadata.encoder.schema.forms[column];
        let tally = Tally::new(tables.map(|table| {
            let cells = table.states.column(column).into_iter().zip(table.values.column(column));
            cells.map(|(&state, &value)| (state, Number::of(if state == 0 { value } else { 0.0 })))
        }));
        let judged = tally.shares().map(|((state, value), single, cumulative)| {
            let is_level = state > 0 || form.shape.is_label();
            let [real, drawn] = if is_level { single } else { cumulative };
            let lost = f64::from(is_level && drawn == 0.0) * real * tally.totals[1] / TRIAL.lost;
            (((real - drawn).abs() / allowed).max(lost), (state, value.value()), [real, drawn])
        });
        let worst = judged.filter(|judged| judged.0 > 1.0).min_by(|a, b| b.0.total_cmp(&a.0));
        let (severity, (state, value), [real, drawn]) = worst?;
        let what = match form.words.get(usize::from(state).wrapping_sub(1)) {
            Some(word) if form.shape.is_gap(word) => "a gap".into(),
            Some(word) => format!("{word:?}"),
            None if state > 0 => "cells that do not read".into(),
            None if form.shape.is_label() => format!("{:?}", form.shape.show(value)),
            None => format!("at most {}", form.shape.show(value)),
        };
        let description = format!(
            "{what} in {:.1}% of the rows, where the data has {:.1}%",
            100.0 * drawn,
            100.0 * real
        );
        Some(Fault { column, severity, description })
    }

    /// The rules that were found and that touch a faulty column, with those of parts first.
    fn suspects(
        &self,
        is_faulty: impl Fn(usize) -> bool,
        options: &ModelBuilder,
    ) -> Vec<TableRule> {
        let (encoder, names) = (&self.metadata.encoder, self.names());
        let is_faulty_part = |part: usize| match part < encoder.layout.width() {
            true => is_faulty(encoder.layout.column_of(part)),
            false => (0..)
                .zip(&self.metadata.states)
                .any(|(at, &state)| state == Some(part) && is_faulty(at)),
        };
        let is_asked_for = |rule: &Rule| {
            options
                .rule_options
                .added
                .iter()
                .any(|text| rule.is_spelled(text, names.as_deref(), encoder.schema.width()))
        };
        let is_suspect = |TableRule { rule, is_of_parts, .. }: &TableRule| match rule {
            // The heads themselves keep a one-hot group.
            Rule::OneHot { .. } => false,
            _ if *is_of_parts => rule.columns().into_iter().any(is_faulty_part),
            _ => rule.columns().into_iter().any(&is_faulty) && !is_asked_for(rule),
        };
        let mut suspects = Vec::from_iter(self.table_rules().filter(is_suspect));
        suspects.sort_by_key(|suspect| !suspect.is_of_parts);
        suspects
    }

    fn without(&self, unwanted: &TableRule) -> Self {
        let (mut encoder, model) = (self.metadata.encoder.clone(), self.sampler.model());
        let mut inner = model.rules.clone();
        let rules = match unwanted.is_of_parts {
            true => Arc::make_mut(&mut inner),
            false => &mut Arc::make_mut(&mut encoder).rules,
        };
        rules.list.retain(|rule| *rule != unwanted.rule);
        let metadata = TableMetadata { encoder, ..TableMetadata::clone(&self.metadata) };
        Self::new(metadata, &Model { rules: inner, ..model.clone() }, &self.backend)
    }
}

fn total(faults: &[Fault]) -> f64 {
    faults.iter().map(|fault| fault.severity).sum()
}

/// Between the columns' ranks, with a gap as the lowest.
fn correlations(table: &EncodedTable) -> Array2<f64> {
    let mut ranks = table.values.clone();
    for mut column in ranks.columns_mut() {
        let sorted = columns::sorted(column.iter());
        column.mapv_inplace(|value| 2.0 * columns::mid_rank(&sorted, value));
    }
    columns::correlations(ranks)
}
