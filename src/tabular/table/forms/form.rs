//! A column's type and spelling: between its cells and the numbers that are learned.

use std::fmt::Write;

use arrow_schema::{DataType, TimeUnit};
use serde::{Deserialize, Serialize};

use super::key::KeyForm;
use super::number::NumberForm;
use super::stand_ins::StandIns;
use super::time::{Span, TimeForm};
use crate::tabular::table::cell::{bare, is_gap, is_missing};
use crate::tabular::table::texts::{NULL, Texts};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum ValueShape {
    Number(NumberForm),
    Time(TimeForm),
    /// A value is a position among the ascending `levels`. One beyond them stands for all other
    /// text, if that has a `placeholder`.
    Levels {
        levels: Vec<String>,
        placeholder: Option<String>,
        /// If the cells identify people. The levels and the placeholders are then made up.
        #[serde(default)]
        stand_ins: Option<StandIns>,
    },
    /// Every value is zero.
    Key(KeyForm),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Form {
    pub shape: ValueShape,
    /// The cells that have no value, as they are written: gaps, and strays such as `<5`.
    pub words: Vec<String>,
}

/// The cells of a column.
#[derive(Clone, Debug, Default)]
pub(crate) struct Values {
    /// NaN where a cell has no value.
    pub numbers: Vec<f64>,
    /// 0 with a value; otherwise 1 plus the position of the word, or [`Values::UNKNOWN`].
    pub states: Vec<u8>,
}

impl Values {
    pub const UNKNOWN: u8 = u8::MAX;
}

impl ValueShape {
    pub fn is_gap(&self, text: &str) -> bool {
        if matches!(self, Self::Number(_) | Self::Time(_)) {
            is_missing(text)
        } else {
            is_gap(text)
        }
    }

    /// `text` is bare.
    pub fn read(&self, text: &str) -> Option<f64> {
        match self {
            Self::Number(form) => form.read(text),
            Self::Time(form) => form.read(text),
            Self::Levels { levels, placeholder, stand_ins } => {
                let other = || placeholder.as_ref().filter(|_| !is_gap(text)).map(|_| levels.len());
                (stand_ins.as_ref().and_then(|stand_ins| stand_ins.level(text)))
                    .or_else(|| levels.binary_search_by(|level| bare(level).cmp(text)).ok())
                    .or_else(other)
                    .map(|at| at as f64)
            }
            Self::Key(_) => (!is_gap(text)).then_some(0.0),
        }
    }

    /// Also takes a plain number, an ISO date or a level in another case. Gives the first and the
    /// last value that the text covers.
    pub fn read_loosely(&self, text: &str) -> Option<[f64; 2]> {
        let value = match self {
            Self::Number(form) => form.read_loosely(text),
            Self::Time(form) => return form.read_loosely(text),
            Self::Levels { levels, .. } => self.read(text).or_else(|| {
                let is_same = |level: &str| {
                    level.eq_ignore_ascii_case(text)
                        || text.parse::<f64>().is_ok_and(|number| level.parse() == Ok(number))
                };
                levels.iter().position(|level| is_same(bare(level))).map(|at| at as f64)
            }),
            Self::Key(_) => self.read(text),
        };
        value.map(|value| [value; 2])
    }

    /// `row` counts within the job of this `seed`.
    pub fn write(&self, value: f64, row: u64, seed: u64, text: &mut String) {
        match self {
            Self::Number(form) => form.write(value, text),
            Self::Time(form) => form.write(value, text),
            Self::Levels { levels, placeholder, stand_ins } => {
                match (levels.get(value as usize), stand_ins) {
                    (Some(level), _) => text.push_str(level),
                    (None, Some(stand_ins)) => stand_ins.write(row, seed, text),
                    (None, None) => {
                        write!(text, "{} {}", placeholder.as_deref().unwrap_or_default(), row + 1)
                            .unwrap_or(())
                    }
                }
            }
            Self::Key(form) => form.write(row, seed, text),
        }
    }

    pub fn show(&self, value: f64) -> String {
        let mut text = String::new();
        self.write(value, 0, 0, &mut text);
        text
    }

    pub fn stand_ins(&self) -> Option<&StandIns> {
        if let Self::Levels { stand_ins, .. } = self { stand_ins.as_ref() } else { None }
    }

    /// Whether drawn cells are new ones, which no real cell should equal.
    pub fn is_made_up(&self) -> bool {
        matches!(self, Self::Key(_)) || self.stand_ins().is_some()
    }

    /// Whether the order and size of its values mean nothing.
    pub fn is_label(&self) -> bool {
        matches!(self, Self::Levels { .. } | Self::Key(_))
    }
}

impl Form {
    pub fn read(&self, texts: &Texts) -> Values {
        let cell = |text: &str| match self.shape.read(bare(text)) {
            Some(value) => (value, 0),
            None => (f64::NAN, self.state_of(bare(text)).unwrap_or(Values::UNKNOWN)),
        };
        let (numbers, states) = texts.iter().map(cell).unzip();
        Values { numbers, states }
    }

    /// A gap in a new spelling counts as the first known one.
    pub fn state_of(&self, text: &str) -> Option<u8> {
        let gap = || {
            self.words.iter().position(|word| self.shape.is_gap(word) && self.shape.is_gap(text))
        };
        self.words.iter().position(|word| word == text).or_else(gap).map(|at| at as u8 + 1)
    }

    /// `cells` are values with their states. The first is row `first` of the job of this `seed`.
    pub fn write(&self, cells: impl Iterator<Item = (f64, u8)>, first: u64, seed: u64) -> Texts {
        let mut texts = Texts::default();
        for (row, (value, state)) in (first..).zip(cells) {
            match usize::from(state).checked_sub(1).and_then(|at| self.words.get(at)) {
                Some(word) => texts.push(word),
                None => texts.push_with(|text| self.shape.write(value, row, seed, text)),
            }
        }
        texts
    }

    /// An Arrow type other than strings, if it loses nothing but spelling; and the cells as it reads them.
    pub fn standardised(&self, texts: &Texts) -> Option<(DataType, Texts)> {
        if !self.words.iter().all(|word| self.shape.is_gap(word)) {
            return None;
        }
        let fits = |number: u128| number < i64::MAX as u128 / 2;
        let is_boolean = |level: &String| ["true", "false"].contains(&&*level.to_lowercase());
        let is_integer =
            |level: &String| level.parse().is_ok_and(|number: i64| number.to_string() == *level);
        let data_type = match &self.shape {
            ValueShape::Number(form)
                if !form.is_plain()
                    || form.whole_digits > 1
                    || !fits(form.origin.unsigned_abs()) =>
            {
                return None;
            }
            ValueShape::Number(form) if form.is_whole() => DataType::Int64,
            ValueShape::Number(_) => DataType::Float64,
            ValueShape::Time(form) if form.is_bare() => DataType::Int64,
            ValueShape::Time(form) => {
                let is_fine = texts.iter().any(|text| form.nanoseconds(bare(text)) % 1000 != 0);
                let unit = if is_fine { TimeUnit::Nanosecond } else { TimeUnit::Microsecond };
                match form.span {
                    Span::Date => DataType::Date32,
                    Span::DateAndTime => {
                        DataType::Timestamp(unit, form.has_offsets().then(|| "UTC".into()))
                    }
                    Span::TimeOfDay => DataType::Time64(unit),
                }
            }
            ValueShape::Levels { levels, placeholder: None, .. }
                if levels.iter().all(is_boolean) =>
            {
                DataType::Boolean
            }
            ValueShape::Levels { levels, placeholder: None, .. }
                if levels.iter().all(is_integer) =>
            {
                DataType::Int64
            }
            ValueShape::Key(KeyForm::Counter { prefix, suffix, digits: 1, next })
                if prefix.is_empty() && suffix.is_empty() && fits(*next) =>
            {
                DataType::Int64
            }
            _ => return None,
        };
        let mut plain = Texts::default();
        for text in texts.iter().map(bare) {
            plain.push_with(|plain| match (&self.shape, self.shape.read(text)) {
                (_, None) => plain.push_str(NULL),
                // Its value may lack the last digits.
                (ValueShape::Number(form), _)
                    if form.is_whole() && text.parse::<i128>().is_ok() =>
                {
                    plain.push_str(text)
                }
                (ValueShape::Number(form), Some(value)) => form.write_plainly(value, plain),
                (ValueShape::Time(form), Some(value)) if !form.is_bare() => {
                    form.write_plainly(text, value, plain)
                }
                _ => plain.push_str(&text.to_lowercase()),
            });
        }
        Some((data_type, plain))
    }

    /// For people. `values` are the column's.
    pub fn describe(&self, values: &Values) -> String {
        let present = || values.numbers.iter().copied().filter(|value| !value.is_nan());
        let range = || match (present().reduce(f64::min), present().reduce(f64::max)) {
            (Some(low), Some(high)) => {
                format!(" from {} to {}", self.shape.show(low), self.shape.show(high))
            }
            _ => String::new(),
        };
        let mut text = match &self.shape {
            ValueShape::Number(_) => format!("number{}", range()),
            ValueShape::Time(form) => {
                format!("{}{}", if form.span == Span::Date { "date" } else { "time" }, range())
            }
            ValueShape::Levels { stand_ins: Some(stand_ins), .. } => {
                format!(
                    "{}, replaced by stand-ins such as {}",
                    stand_ins.kind.plural(),
                    self.shape.show(f64::MAX)
                )
            }
            ValueShape::Levels { levels, placeholder: None, .. } => match &levels[..] {
                [] => "empty".into(),
                [only] => format!("always {only:?}"),
                [first, second] => format!("category: {first:?} or {second:?}"),
                _ => format!("category of {} levels", levels.len()),
            },
            ValueShape::Levels { levels, .. } if levels.is_empty() => {
                "text, replaced by placeholders".into()
            }
            ValueShape::Levels { levels, .. } => {
                format!("text, replaced by placeholders but for {} common value(s)", levels.len())
            }
            ValueShape::Key(_) => format!("key, with new values such as {}", self.shape.show(0.0)),
        };
        let count = |state: usize| {
            values.states.iter().filter(|&&other| usize::from(other) == state).count()
        };
        let (gaps, strays): (Vec<_>, Vec<_>) =
            self.words.iter().zip(1..).partition(|(word, _)| self.shape.is_gap(word));
        if !gaps.is_empty() {
            write!(text, "; {} gap(s)", gaps.iter().map(|&(_, state)| count(state)).sum::<usize>())
                .ok();
        }
        const SHOWN: usize = 12;
        let shown = strays.iter().take(SHOWN);
        text.extend(shown.map(|&(word, state)| format!("; {word:?} {} time(s)", count(state))));
        text.extend(
            (strays.len() > SHOWN).then(|| format!("; {} more words", strays.len() - SHOWN)),
        );
        text
    }
}
