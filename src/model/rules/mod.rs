//! Relations that drawn rows keep: found in the training rows, and repaired in drawn ones.
//! `docs/tables.md` lists them.

mod arithmetic;
mod calendar;
mod dates;
mod discovery;
mod domain;
mod orders;
mod pairs;
mod products;
mod repair;
mod rule;
#[cfg(feature = "persist")]
mod stored_factors;
mod text;
mod times;
mod training;

use ndarray::{ArrayView1, ArrayView2};

pub(crate) use self::calendar::Calendar;
use self::calendar::Period;
use self::domain::Domain;
use self::repair::Repairer;
pub(crate) use self::rule::Rule;
use self::text::spell;
use self::training::TrainingRows;
use crate::base::noise::{below, hash32};
use crate::{Error, Result};

/// A row that no small move repairs borrows cells from a training row: the nearest of so many, and
/// so many times over.
const REPLACEMENT_CANDIDATES: usize = 32;
const MAX_REPLACEMENTS: u32 = 48;

/// The limits of a cell without a condition.
pub(crate) const OPEN: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// What the caller has said about rules.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct RuleOptions {
    pub finds_none: bool,
    pub added: Vec<String>,
    pub dropped: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Rules {
    pub list: Vec<Rule>,
    /// Per column, unless there is no rule.
    domains: Vec<Domain>,
}

impl Rules {
    /// `rows` has NaN for gaps, and `labels` are the columns whose size means nothing.
    pub fn learn(
        rows: ArrayView2<'_, f64>,
        labels: &[usize],
        names: Option<&[String]>,
        rule_options: &RuleOptions,
    ) -> Result<Self> {
        Self::learn_from(|| TrainingRows::new(rows, labels), names, rule_options)
    }

    /// Like [`learn`](Self::learn), with the rules for times and for pairs of labels too.
    pub fn learn_with_calendars(
        rows: ArrayView2<'_, f64>,
        (labels, calendars): (&[usize], Vec<Option<Calendar>>),
        names: Option<&[String]>,
        rule_options: &RuleOptions,
    ) -> Result<Self> {
        let training =
            || TrainingRows { calendars: Some(calendars), ..TrainingRows::new(rows, labels) };
        Self::learn_from(training, names, rule_options)
    }

    fn learn_from(
        training: impl FnOnce() -> TrainingRows,
        names: Option<&[String]>,
        rule_options: &RuleOptions,
    ) -> Result<Self> {
        if rule_options.finds_none && rule_options.added.is_empty() {
            return Ok(Self::default());
        }
        let training = training();
        let mut list =
            if rule_options.finds_none { Vec::new() } else { discovery::find(&training) };
        let refuse =
            |rule: &str, problem: String| Error::InvalidRule { rule: rule.into(), problem };
        let read = |rule: &str| {
            text::read(rule, names, training.domains.len())
                .map_err(|problem| refuse(rule, format!("{problem}: {}", text::FORMS)))
        };
        for rule_text in rule_options.dropped.iter().filter(|_| !rule_options.finds_none) {
            let unwanted = read(rule_text)?;
            if list.extract_if(.., |rule| rule.is_like(&unwanted)).count() == 0 {
                return Err(refuse(
                    rule_text,
                    "no such rule was found: copy one that is printed".into(),
                ));
            }
        }
        for rule_text in &rule_options.added {
            let rule = completed(read(rule_text)?, &training).ok_or_else(|| {
                refuse(rule_text, "an age runs between dates: name columns that hold them".into())
            })?;
            let is_unfit = |column: &usize| match rule {
                Rule::OneHot { .. } => !training.domains[*column].is_binary(),
                Rule::Lookup { .. } => false,
                Rule::Pairs { .. } => !training.domains[*column].is_discrete,
                _ => training.labels.contains(column),
            };
            if let Some(column) = rule.columns().into_iter().find(is_unfit) {
                let problem = format!(
                    "{} does not hold the numbers that it needs: name another column",
                    spell(names, column)
                );
                return Err(refuse(rule_text, problem));
            }
            match training.violations(&rule).count() {
                0 => {}
                count if 2 * count > training.len() => {
                    return Err(refuse(
                        rule_text,
                        format!("{count} of {} training rows break it: correct it", training.len()),
                    ));
                }
                count => log::warn!(
                    "{count} of {} training rows break the rule {rule_text}, which drawn rows will keep",
                    training.len()
                ),
            }
            list.retain(|other| !other.is_like(&rule));
            list.push(rule);
        }
        Ok(Self { domains: if list.is_empty() { Vec::new() } else { training.domains }, list })
    }

    /// The rules that `revise` leaves of those found, if it `finds` any, or adds to them.
    pub fn revised(
        rows: ArrayView2<'_, f64>,
        labels: &[usize],
        finds: bool,
        revise: impl FnOnce(&mut Vec<Rule>),
    ) -> Self {
        let training = std::cell::LazyCell::new(|| TrainingRows::new(rows, labels));
        let mut list = if finds { discovery::find(&training) } else { Vec::new() };
        revise(&mut list);
        Self { domains: if list.is_empty() { Vec::new() } else { training.domains.clone() }, list }
    }

    /// The lookups and the known pairs among columns of labels.
    pub fn among_labels(rows: ArrayView2<'_, f64>) -> Vec<Rule> {
        let (labels, calendars) = (Vec::from_iter(0..rows.ncols()), Some(vec![None; rows.ncols()]));
        let mut list =
            discovery::find(&TrainingRows { calendars, ..TrainingRows::new(rows, &labels) });
        list.retain(|rule| matches!(rule, Rule::Lookup { .. } | Rule::Pairs { .. }));
        list
    }

    /// Drops the rule with this `text`, if there is one.
    pub fn drop_like(&mut self, text: &str, names: Option<&[String]>) {
        self.list.retain(|rule| !rule.is_spelled(text, names, self.domains.len()));
    }

    /// Lets a column take values beyond those of the training rows.
    pub fn lift_range(&mut self, column: usize) {
        self.domains.get_mut(column).into_iter().for_each(Domain::lift_range);
    }

    /// Whether `text` is a rule about these columns.
    pub fn has(&self, text: &str, names: Option<&[String]>) -> bool {
        self.list.iter().any(|rule| rule.is_spelled(text, names, self.domains.len()))
    }

    pub fn can_read(text: &str, names: Option<&[String]>, width: usize) -> bool {
        text::read(text, names, width).is_ok()
    }

    pub fn texts(&self, names: Option<&[String]>) -> Vec<String> {
        let has_zero = |column: usize| self.domains[column].has_zero();
        let text = |rule: &Rule| text::write(rule, names) + &text::proviso(rule, names, has_zero);
        self.list.iter().map(text).collect()
    }

    /// The members of each one-hot group.
    pub fn groups(&self) -> Vec<Vec<usize>> {
        self.list
            .iter()
            .filter(|rule| matches!(rule, Rule::OneHot { .. }))
            .map(Rule::columns)
            .collect()
    }

    /// Whether rules from a file can be applied to rows of this `width`.
    #[cfg(feature = "persist")]
    pub fn is_valid(&self, width: usize) -> bool {
        self.list.is_empty()
            || self.domains.len() == width
                && self.list.iter().flat_map(Rule::columns).all(|column| column < width)
    }

    /// Of those that have no exceptions.
    pub fn first_broken(&self, row: &[f64]) -> Option<&Rule> {
        self.list.iter().find(|rule| rule.exceptions() == 0.0 && rule.is_broken(|at| row[at]))
    }

    pub fn are_satisfied(&self, row: &[f64]) -> bool {
        !self.list.iter().any(|rule| rule.is_broken(|column| row[column]) || rule.lacks_key(row))
    }

    /// Makes a row keep every rule, with each cell within its `limits`; or returns a rule that it
    /// cannot keep. `examples` are the training rows.
    pub fn enforce(
        &self,
        row: &mut [f64],
        limits: &[[f64; 2]],
        examples: ArrayView2<'_, f64>,
        random_bits: u32,
    ) -> Result<(), &Rule> {
        self.enforce_all(row, limits, examples, random_bits).or_else(|broken| {
            // The conditions may ask for one of the exceptions.
            let is_firm = |rule: &Rule| rule.exceptions() == 0.0;
            if self.list.iter().all(is_firm) {
                return Err(broken);
            }
            let mut firm = self.clone();
            firm.list.retain(is_firm);
            let listed =
                |rule: &Rule| self.list.iter().find(|&other| other == rule).unwrap_or(broken);
            firm.enforce_all(row, limits, examples, random_bits).map_err(listed)
        })
    }

    fn enforce_all(
        &self,
        row: &mut [f64],
        limits: &[[f64; 2]],
        examples: ArrayView2<'_, f64>,
        random_bits: u32,
    ) -> Result<(), &Rule> {
        let drawn = row.to_vec();
        let narrowed = self.narrowed(limits);
        let repairer = |keeps_ranges, random_bits| Repairer {
            rules: &self.list,
            domains: &self.domains,
            limits,
            narrowed: &narrowed,
            keeps_ranges,
            random_bits,
        };
        let Some(mut broken) = repairer(true, random_bits).repair(row) else { return Ok(()) };
        for attempt in 0..MAX_REPLACEMENTS {
            let (random_bits, linked) = (hash32(random_bits, attempt), self.linked(broken));
            let distance = |example: &ArrayView1<'_, f64>| {
                let gaps = linked.iter().map(|&at| {
                    (example[at] - drawn[at]).abs() / self.domains[at].spread.max(f64::MIN_POSITIVE)
                });
                gaps.map(|gap| if gap.is_nan() { 2.0 } else { gap.min(4.0) }).sum::<f64>()
            };
            let source_rows = (0..REPLACEMENT_CANDIDATES as u32)
                .map(|at| examples.row(below(hash32(random_bits, at), examples.nrows())));
            // Near rows keep the dependence, and in the end any will do.
            let source_rows = source_rows.take(if attempt < MAX_REPLACEMENTS / 4 {
                REPLACEMENT_CANDIDATES
            } else {
                1
            });
            let Some(source_row) = source_rows.min_by(|a, b| distance(a).total_cmp(&distance(b)))
            else {
                break;
            };
            for &column in linked.iter().filter(|&&column| !drawn[column].is_nan()) {
                let is_allowed =
                    (limits[column][0]..=limits[column][1]).contains(&source_row[column]);
                row[column] = if is_allowed { source_row[column] } else { drawn[column] };
            }
            // Conditions beyond the training rows may need other cells beyond them too.
            match repairer(attempt < MAX_REPLACEMENTS * 3 / 4, random_bits).repair(row) {
                Some(rule) => broken = rule,
                None => return Ok(()),
            }
        }
        row.copy_from_slice(&drawn);
        Err(broken)
    }

    /// The `limits`, with those that chains of orderings pass on.
    fn narrowed(&self, limits: &[[f64; 2]]) -> Vec<[f64; 2]> {
        let mut narrowed = limits.to_vec();
        let mut pass_on = |rule: &Rule| {
            let Rule::Order { low, high, .. } = *rule else { return false };
            let before = [narrowed[high][0], narrowed[low][1]];
            let after = [before[0].max(narrowed[low][0]), before[1].min(narrowed[high][1])];
            [narrowed[high][0], narrowed[low][1]] = after;
            after != before
        };
        while self.list.iter().filter(|rule| pass_on(rule)).count() > 0 {}
        narrowed
    }

    /// The columns that rules connect with those of one `rule`, in ascending order.
    fn linked(&self, rule: &Rule) -> Vec<usize> {
        self.linked_to(rule.columns())
    }

    /// The same, for some columns.
    pub fn linked_to(&self, mut linked: Vec<usize>) -> Vec<usize> {
        let mut rest = Vec::from_iter(self.list.iter().map(Rule::columns));
        while let Some(at) =
            rest.iter().position(|columns| columns.iter().any(|column| linked.contains(column)))
        {
            linked.extend(rest.swap_remove(at));
            linked.sort_unstable();
            linked.dedup();
        }
        linked
    }

    /// The error for a rule that [`enforce`](Self::enforce) returned. `show` spells a column's value.
    pub fn contradiction(
        &self,
        rule: &Rule,
        limits: &[[f64; 2]],
        names: Option<&[String]>,
        show: impl Fn(usize, f64) -> String,
    ) -> Error {
        let mut linked = self.linked(rule);
        linked.sort_by_key(|column| !rule.columns().contains(column));
        let condition = |&column: &usize| {
            spell_condition(&spell(names, column), limits[column], |end| show(column, end))
        };
        let conditions: Vec<String> = linked.iter().filter_map(condition).take(6).collect();
        // A condition may reach the rule through others.
        let is_free = |column: &usize| limits[*column] == OPEN;
        let is_involved = |&position: &usize| {
            let other = &self.list[position];
            other == rule
                || other
                    .columns()
                    .iter()
                    .any(|column| is_free(column) && rule.columns().contains(column))
        };
        let positions = Vec::from_iter((0..self.list.len()).filter(is_involved));
        let rules =
            Vec::from_iter(positions.iter().take(4).map(|&at| text::write(&self.list[at], names)));
        let conditions =
            if conditions.is_empty() { "the other rules".into() } else { conditions.join(",") };
        Error::Contradiction { rule: rules.join(" and "), positions, conditions }
    }
}

/// A column's `limits` as a caller would write them, unless they are open. `show` spells a value.
pub(crate) fn spell_condition(
    name: &str,
    limits: [f64; 2],
    show: impl Fn(f64) -> String,
) -> Option<String> {
    let [low, high] = limits.map(|end| if end.is_finite() { show(end) } else { String::new() });
    let value = if low == high { low } else { format!("{low}..{high}") };
    (!value.is_empty()).then(|| format!("{name}={value}"))
}

/// A rule from its text, with what only the rows can tell. `None` for an age without dates.
fn completed(rule: Rule, training: &TrainingRows) -> Option<Rule> {
    Some(match rule {
        Rule::Order { low, high, is_strict, .. } => {
            training.day_order(low, high, is_strict).unwrap_or(rule)
        }
        Rule::Lookup { key, value, .. } => {
            Rule::Lookup { key, value, pairs: training.pairs(&training.sorted_by(key), key, value) }
        }
        Rule::Pairs { columns, .. } => {
            Rule::Pairs { columns, pairs: training.counted_pairs(columns) }
        }
        Rule::Age(age) => {
            let periods = Period::ALL.into_iter().filter(|named| named.0 == age.period.name());
            let ages = periods
                .filter_map(|(_, period)| training.age(age.result, age.from, age.to, period));
            ages.map(Rule::Age).min_by_key(|rule| training.violations(rule).count())?
        }
        _ => training.with_slack(rule),
    })
}
