//! Decides a column's form from its cells.

use arrow_schema::DataType;

use super::form::{Form, ValueShape, Values};
use super::header::Header;
use super::identifier::Identifier;
use super::key::KeyForm;
use super::kind::ColumnType;
use super::levels::LevelCounts;
use super::number::{NumberForm, is_amount};
use super::stand_ins::StandIns;
use super::time::TimeForm;
use crate::Result;
use crate::base::check;
use crate::tabular::table::cell::{bare, is_gap, is_missing};
use crate::tabular::table::data::{Heading, Table};
use crate::tabular::table::limits::{MAX_CELL_BYTES, MAX_LEVELS};
use crate::tabular::table::texts::{NULL, Texts};

/// The evidence that settles a column's type.
struct Recognition {
    /// Distinct words among numbers or dates, besides gaps and limits such as `<5`; and with them.
    max_strays: usize,
    max_words: usize,
    /// Unnamed whole numbers are no keys in a shorter column, where they may differ by chance.
    min_keys: usize,
    /// So many digits in every cell are an account's or a telephone's, and not an amount's.
    long_key: usize,
    /// Among nearly unique text, a value is kept only if so many rows have it, and this share of them.
    common: usize,
    common_share: f64,
    /// Keys differ in at least this share of the rows, if the column's name says what they are.
    distinct_keys: f64,
}

const RECOGNITION: Recognition = Recognition {
    max_strays: 12,
    max_words: 250,
    min_keys: 20,
    long_key: 9,
    common: 5,
    common_share: 0.02,
    distinct_keys: 0.95,
};

/// One column's cells, and what is known about them.
struct TypeInference<'a> {
    heading: &'a Heading,
    header: Header,
    texts: &'a Texts,
    is_index: bool,
}

impl Table {
    /// A column's form, and its cells in that form.
    pub(crate) fn recognise(
        &self,
        column: usize,
        declared: Option<ColumnType>,
    ) -> Result<(Form, Values)> {
        let (heading, texts) = (&self.columns[column].heading, &*self.columns[column].texts());
        if let Some(row) = texts.iter().position(|text| text.len() > MAX_CELL_BYTES) {
            return Err(self.problem_at(
                row,
                column,
                format!("the cell is over the limit of {MAX_CELL_BYTES} bytes: shorten it"),
            ));
        }
        let inference = TypeInference {
            heading,
            header: Header::new(&heading.name),
            texts,
            is_index: self.is_index(column) || heading.name.starts_with("__index_level"),
        };
        let refuse =
            |problem: &str| self.problem(format!("column {} {problem}", self.label(column)));
        let dates = |day_first| {
            let form = TimeForm::of(inference.present(is_missing), day_first)
                .or_else(|| inference.epoch());
            form.and_then(|form| inference.read(ValueShape::Time(form))).ok_or_else(|| {
                refuse(
                    "does not hold dates in one spelling that lsbs knows: give it another type with `TableModelBuilder::column_type`",
                )
            })
        };
        let (form, values) = match declared {
            Some(ColumnType::Number) => {
                inference.durations().or_else(|| inference.numbers()).ok_or_else(|| {
                    refuse("does not hold numbers in one spelling: give it another type with `TableModelBuilder::column_type`")
                })?
            }
            Some(ColumnType::Date) => dates(None)?,
            Some(ColumnType::DayFirst) => dates(Some(true))?,
            Some(ColumnType::MonthFirst) => dates(Some(false))?,
            _ => {
                let measured = declared.is_none().then(|| inference.unlabelled()).flatten();
                let labelled = || inference.read(inference.labelled(declared));
                measured
                    .or_else(labelled)
                    .ok_or_else(|| refuse("has too many spellings of a gap: use one"))?
            }
        };
        if let ValueShape::Levels { levels, .. } = &form.shape
            && levels.len() > MAX_LEVELS
        {
            let (levels, name) = (levels.len(), &heading.name);
            return Err(refuse(&format!(
                "has {levels} levels, over the limit of {MAX_LEVELS}: drop it, or give `column_type({name:?}, \"text\")`"
            )));
        }
        match values.numbers.iter().position(|&value| check::is_too_large(value)) {
            Some(row) => Err(self.problem_at(
                row,
                column,
                "the number is too large: correct it, or leave the cell blank",
            )),
            None => Ok((form, values)),
        }
    }
}

impl<'a> TypeInference<'a> {
    fn present(&self, is_gap: fn(&str) -> bool) -> impl Iterator<Item = &'a str> + Clone {
        self.texts.iter().map(bare).filter(move |text| !is_gap(text))
    }

    fn data_type(&self) -> Option<&DataType> {
        self.heading.field.as_ref().map(|field| field.data_type())
    }

    fn is_listed(&self) -> bool {
        matches!(self.data_type(), Some(DataType::Dictionary(..)))
    }

    fn counts(&self) -> LevelCounts<'a> {
        let has_typed_text = self.heading.has_typed_text();
        let is_level =
            |text: &&str| if has_typed_text { *text != NULL } else { !is_gap(bare(text)) };
        LevelCounts::new(self.texts.iter().filter(is_level))
    }

    /// Whether so many `distinct` cells among all are as many as keys would be.
    fn are_distinct(&self, distinct: usize, count: usize) -> bool {
        count > 1
            && distinct as f64
                >= count as f64
                    * if self.header.names_key() { RECOGNITION.distinct_keys } else { 1.0 }
    }

    /// The cells in a `shape`, unless too many of them have no value in it.
    fn read(&self, shape: ValueShape) -> Option<(Form, Values)> {
        let (mut words, mut values) = (Vec::<String>::new(), Values::default());
        let (mut strays, mut stray_cells, mut count) = (0, 0, 0);
        for text in self.texts.iter().map(bare) {
            let value = shape.read(text);
            let mut state = 0;
            if value.is_none() {
                let is_endless = matches!(shape, ValueShape::Time(_)) && text.contains("9999");
                let is_limit = text
                    .strip_prefix(['<', '>', '≤', '≥'])
                    .is_some_and(|rest| is_amount(rest.trim_start_matches(['=', ' '])));
                let is_stray = usize::from(!shape.is_gap(text) && !is_endless && !is_limit);
                state = 1 + words.iter().position(|word| word == text).unwrap_or_else(|| {
                    strays += is_stray;
                    words.push(text.into());
                    words.len() - 1
                });
                stray_cells += is_stray;
                (strays <= RECOGNITION.max_strays && words.len() <= RECOGNITION.max_words)
                    .then_some(())?;
            }
            count += usize::from(value.is_some());
            values.numbers.push(value.unwrap_or(f64::NAN));
            values.states.push(state as u8);
        }
        // Most cells may say "not detected", if the others hold more values than a category would.
        let is_varied = || {
            let sorted = crate::model::columns::sorted(values.numbers.iter());
            sorted.chunk_by(|a, b| a == b).count() > RECOGNITION.max_strays + strays
        };
        (stray_cells == 0 || 2 * stray_cells < count || is_varied())
            .then_some((Form { shape, words }, values))
    }

    fn numbers(&self) -> Option<(Form, Values)> {
        self.read(ValueShape::Number(NumberForm::of(self.present(is_missing), self.heading.mark)?))
    }

    fn durations(&self) -> Option<(Form, Values)> {
        self.read(ValueShape::Number(NumberForm::of_durations(self.present(is_missing))?))
    }

    fn epoch(&self) -> Option<TimeForm> {
        TimeForm::epoch(
            self.present(is_missing)
                .map(|text| text.parse::<i64>().map_or(f64::NAN, |number| number as f64)),
        )
    }

    /// As times, identifiers or numbers, if that is what they are.
    fn unlabelled(&self) -> Option<(Form, Values)> {
        if self.is_listed() {
            return self.identifiers();
        }
        // A duration or a period, whose numbers count time.
        let extension = self.heading.field.as_ref().and_then(|field| field.extension_type_name());
        if matches!(self.data_type(), Some(DataType::Duration(_)))
            || extension == Some("pandas.period")
        {
            return self.numbers();
        }
        let fewer_words = |a: (Form, Values), b: (Form, Values)| {
            if b.0.words.len() < a.0.words.len() { b } else { a }
        };
        // Times of day that pass 24 hours are durations.
        let times = self.times();
        let is_sure = times.as_ref().is_some_and(|(form, _)| form.words.is_empty());
        let durations = (!is_sure).then(|| self.durations()).flatten();
        (times.into_iter().chain(durations).reduce(fewer_words))
            .or_else(|| self.identifiers())
            .or_else(|| self.measurements())
    }

    fn times(&self) -> Option<(Form, Values)> {
        let is_temporal = self.header.names_time();
        let is_plausible = |(form, values): &(Form, Values)| match &form.shape {
            ValueShape::Time(time) if time.is_bare() => {
                let years = || {
                    values
                        .numbers
                        .iter()
                        .filter(|value| !value.is_nan())
                        .map(|&value| time.civil(value).year())
                };
                // Six digits are a month by chance more often than eight are a day.
                let fewest = if self.present(is_missing).all(|text| text.len() >= 8) {
                    3
                } else {
                    RECOGNITION.min_keys
                };
                let is_informative = is_temporal || years().count() > fewest;
                is_informative
                    && form.words.iter().all(|word| is_missing(word))
                    && years().all(|year| (1800..2200).contains(&year))
            }
            _ => true,
        };
        let epoch = || self.epoch().filter(|_| is_temporal && !self.header.names_key());
        let as_time =
            |form: Option<TimeForm>| self.read(ValueShape::Time(form?)).filter(is_plausible);
        as_time(TimeForm::of(self.present(is_missing), None)).or_else(|| as_time(epoch()))
    }

    fn identifiers(&self) -> Option<(Form, Values)> {
        const TRIED_FIRST: usize = 64;
        self.present(is_gap).take(TRIED_FIRST).find_map(Identifier::of_cell)?;
        let counts = self.counts();
        let kind = Identifier::of_column(&counts, &self.header)?;
        let is_key = kind == Identifier::Number
            && self.are_distinct(counts.distinct(), counts.rows)
            && self.key().is_some_and(|key| key.avoids(&Vec::from_iter(counts.bare())));
        let is_narrow = self.data_type().is_some_and(|kind| {
            kind.is_floating() || kind.primitive_width().is_some_and(|bytes| bytes < 8)
        });
        self.read(if is_key {
            ValueShape::Key(self.key()?)
        } else {
            let (stand_ins, levels) = StandIns::new(kind, &counts, is_narrow);
            let placeholder = (levels.len() < counts.distinct()).then(String::new);
            ValueShape::Levels { levels, placeholder, stand_ins: Some(stand_ins) }
        })
    }

    /// As numbers, unless they are keys or codes.
    fn measurements(&self) -> Option<(Form, Values)> {
        let (form, values) = self.numbers()?;
        let ValueShape::Number(number) = &form.shape else { return None };
        let (is_whole, is_code) = (
            number.is_whole() && number.is_plain(),
            number.is_whole() && number.whole_digits > 1 || number.origin != 0,
        );
        if self.heading.has_typed_text() && number.is_plain() {
            // Its type says that `1.5` and `1.50` differ, and that there is nothing between two codes.
            let counts = self.counts();
            let is_category = counts.repeat() || counts.distinct() <= RECOGNITION.min_keys;
            (!is_category || counts.distinct() > MAX_LEVELS).then_some(())?;
        }
        if !is_whole {
            return Some((form, values));
        }
        let sorted = crate::model::columns::sorted(values.numbers.iter());
        let (count, distinct) = (sorted.len(), sorted.chunk_by(|a, b| a == b).count());
        // Measurements that are neighbours so often would be equal at times.
        let neighbours = sorted.windows(2).filter(|pair| pair[1] - pair[0] <= 2.0).count();
        let is_dense = sorted[count - 1] - sorted[0] < 2.0 * count as f64
            || neighbours >= (2 * RECOGNITION.min_keys).max(count / 2);
        let is_years = sorted[0] >= 1500.0 && sorted[count - 1] <= 2200.0;
        let lengths = || self.present(is_missing).map(str::len);
        let is_long =
            lengths().min() == lengths().max() && lengths().min() >= Some(RECOGNITION.long_key);
        let is_serial = count >= RECOGNITION.min_keys
            && (is_long || is_dense && !self.header.names_time() && !is_years);
        let is_key = self.are_distinct(distinct, count)
            && (self.is_index || self.header.names_key() || is_code || is_serial);
        let is_label = is_key && self.key().is_some()
            || is_code && 2 * distinct <= count && distinct <= MAX_LEVELS;
        (!is_label).then_some((form, values))
    }

    fn key(&self) -> Option<KeyForm> {
        KeyForm::of(&self.present(is_gap).collect::<Vec<_>>(), self.is_index)
    }

    /// As a category, a key or free text.
    fn labelled(&self, declared: Option<ColumnType>) -> ValueShape {
        let name = if self.heading.name.is_empty() { "text" } else { &self.heading.name };
        let (counts, is_listed) = (self.counts(), self.is_listed());
        let (count, distinct) = (counts.rows, counts.distinct());
        let singles = counts.levels.iter().filter(|entry| entry.1 == 1).count();
        // A remark in place of a level.
        let longest =
            counts.levels.iter().filter(|entry| entry.1 > 1).map(|entry| entry.0.len()).max();
        let is_remark = |&(text, count): &(&str, usize)| {
            count == 1
                && (text.contains('@') || text.split(' ').count() > 3)
                && longest.is_some_and(|longest| text.len() > 2 * longest)
        };
        let levels = |fewest: usize, placeholder: Option<String>| {
            let is_kept = |entry: &&(&str, usize)| {
                entry.1 >= fewest && !(placeholder.is_some() && is_remark(entry))
            };
            let levels = counts.levels.iter().filter(is_kept).map(|entry| entry.0.into()).collect();
            ValueShape::Levels { levels, placeholder, stand_ins: None }
        };
        let has_digits = || {
            2 * counts
                .bare()
                .filter(|text| text.contains(|sign: char| sign.is_ascii_digit()))
                .count()
                > distinct
        };
        let is_key = self.are_distinct(distinct, count) && !is_listed;
        match declared {
            Some(ColumnType::Category) => levels(1, None),
            Some(ColumnType::Text) => levels(usize::MAX, Some(name.into())),
            Some(_) => ValueShape::Key(self.key().unwrap_or_else(|| KeyForm::plain(name))),
            None => match is_key
                .then(|| self.key())
                .flatten()
                .filter(|_| has_digits() || self.header.names_key())
            {
                Some(key) => ValueShape::Key(key),
                None if is_listed || matches!(self.data_type(), Some(DataType::Boolean)) => {
                    levels(1, None)
                }
                None if 2 * distinct > count && distinct > 2 => levels(
                    RECOGNITION.common.max((RECOGNITION.common_share * count as f64) as usize),
                    Some(name.into()),
                ),
                // Remarks among a few stock phrases.
                None if 2 * singles > distinct
                    && singles >= RECOGNITION.min_keys
                    && 20 * singles > count =>
                {
                    levels(RECOGNITION.common, Some(name.into()))
                }
                None => levels(1, counts.levels.iter().any(is_remark).then(|| name.into())),
            },
        }
    }
}
