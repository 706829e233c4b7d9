//! Tells of the columns whose cells are replaced, are copied out, or may have been misread.

use super::data::{Table, some_of};
use super::forms::{TimeForm, ValueShape};
use super::schema::Schema;

/// A category with more levels may list people or places.
const HARMLESS_LEVELS: usize = 20;

impl Schema {
    /// For a model whose rows will stand in for those of the `table`.
    pub fn announce(&self, table: &Table) {
        self.warn_of_ambiguous_dates(table);
        let (origin, mut copied) = (&table.origin.name, Vec::new());
        for (column, form) in self.forms.iter().enumerate() {
            let ValueShape::Levels { levels, placeholder, stand_ins } = &form.shape else {
                continue;
            };
            let replaced = match (stand_ins, placeholder) {
                (Some(stand_ins), _) => {
                    Some(format!("seems to hold {}, and gets stand-ins", stand_ins.kind.plural()))
                }
                (None, Some(_)) => {
                    Some("is free or nearly unique text, and gets placeholders".into())
                }
                (None, None) => None,
            };
            if let Some(replaced) = replaced {
                log::warn!(
                    "{origin}: column {} {replaced}: to copy its cells out, give `column_type({:?}, \"category\")`",
                    table.label(column),
                    self.name(column)
                );
            }
            copied
                .extend((stand_ins.is_none() && levels.len() > HARMLESS_LEVELS).then_some(column));
        }
        for columns in copied.chunks(8) {
            log::warn!(
                "{origin}: the many labels in column(s) {} are copied out: if they identify people, give `column_type({:?}, \"text\")`",
                some_of(&Vec::from_iter(columns.iter().map(|&column| table.label(column)))),
                self.name(columns[0])
            );
        }
    }

    pub fn warn_of_ambiguous_dates(&self, table: &Table) {
        for (column, form) in self.forms.iter().enumerate() {
            if let ValueShape::Time(time @ TimeForm { is_ambiguous: true, .. }) = &form.shape {
                let [taken, other, flag] = if time.day_first() == Some(true) {
                    ["day", "month", "mdy"]
                } else {
                    ["month", "day", "dmy"]
                };
                let heading = &table.columns[column].heading;
                let name =
                    if heading.name.is_empty() { heading.label() } else { heading.name.clone() };
                log::warn!(
                    "{}: day and month cannot be told apart in column {}, and the {taken} was taken to come first: if it is the {other}, give `column_type({name:?}, {flag:?})`",
                    table.origin.name,
                    heading.label()
                );
            }
        }
    }
}
