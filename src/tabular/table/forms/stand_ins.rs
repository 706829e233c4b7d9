//! Made-up identifiers in the shape of real ones.

use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::identifier::{Identifier, PARTICLES, TITLES, whole_number};
use super::key::KeyForm;
use super::levels::LevelCounts;
use crate::base::noise::{below, hash32};
use crate::tabular::table::cell::{bare, digest, is_missing};
use crate::tabular::table::limits::MAX_LEVELS;

/// The shapes that new identifiers take.
const SHAPES: usize = 16;

/// The fewest and the most letters in a made-up word. Six can be spelled in half a million ways.
const LETTERS: [usize; 2] = [6, 12];

/// The rows that someone needs for a lasting stand-in: if most cells repeat, and otherwise. The others
/// get a new one in each drawn row.
const MIN_ROWS: [usize; 2] = [2, 5];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StandIns {
    pub kind: Identifier,
    shapes: Vec<KeyForm>,
    /// No file holds them, and nothing in a file leads back to them.
    #[serde(skip)]
    originals: Arc<Originals>,
}

/// The real cells that have a level.
#[derive(Debug, Default, PartialEq)]
struct Originals {
    by_level: Vec<String>,
    levels: HashMap<String, usize>,
}

impl StandIns {
    /// Also returns the lasting stand-ins, in ascending order. Numbers must not grow if their type `is_narrow`.
    pub(super) fn new(
        kind: Identifier,
        counts: &LevelCounts<'_>,
        is_narrow: bool,
    ) -> (Self, Vec<String>) {
        // It rests on every cell, so a guess at one cannot be checked against its stand-in.
        let salt = counts.bare().fold(0, digest);
        let mut real = counts.levels.clone();
        real.sort_by_cached_key(|&(text, _)| digest(salt, text));
        let is_stock = |&(text, rows): &(&str, usize)| {
            let is_wordy = kind != Identifier::Name
                && !text.contains(|sign: char| sign == '@' || sign.is_numeric());
            let capitals =
                text.split(' ').filter(|word| word.starts_with(char::is_uppercase)).count();
            is_missing(bare(text))
                || bare(text).eq_ignore_ascii_case("unknown")
                || is_wordy && capitals < 2 && rows >= MIN_ROWS[1]
        };
        let shape = |text: &str| shape(bare(text), is_narrow);
        let shapes = real.iter().filter(|level| !is_stock(level)).take(SHAPES);
        let shapes = shapes.map(|level| shape(level.0)).collect();

        real.retain(|level| is_stock(level) || level.1 >= MIN_ROWS[usize::from(!counts.repeat())]);
        let mut real = Vec::from_iter(real.into_iter().zip(0..));
        real.sort_by_key(|((_, rows), _)| std::cmp::Reverse(*rows));
        real.truncate(MAX_LEVELS);
        let is_real =
            |text: &String| counts.levels.binary_search_by(|level| bare(level.0).cmp(text)).is_ok();
        let stand_in = |(level, rank): ((&str, usize), u64)| {
            let attempt = |number: u64| {
                let mut text = String::new();
                shape(level.0).write_scrambled(
                    rank + number * counts.distinct() as u64,
                    salt,
                    &mut text,
                );
                text
            };
            let new = (0..).map(attempt).find(|text| !is_real(text)).filter(|_| !is_stock(&level));
            (new.unwrap_or_else(|| level.0.into()), level.0.to_owned())
        };
        let mut pairs = Vec::from_iter(real.into_iter().map(stand_in));
        pairs.sort_unstable_by(|a, b| bare(&a.0).cmp(bare(&b.0)));
        let (levels, by_level): (Vec<String>, Vec<String>) = pairs.into_iter().unzip();
        let originals = Originals {
            levels: by_level.iter().map(|text| bare(text).to_owned()).zip(0..).collect(),
            by_level,
        };
        (Self { kind, shapes, originals: Arc::new(originals) }, levels)
    }

    /// The level of a real cell, unless the model comes from a file.
    pub fn level(&self, text: &str) -> Option<usize> {
        self.originals.levels.get(text).copied()
    }

    /// The reverse of [`level`](Self::level).
    pub fn original(&self, level: usize) -> Option<&str> {
        self.originals.by_level.get(level).map(String::as_str)
    }

    /// Different `rows` of one job get different identifiers.
    pub fn write(&self, row: u64, seed: u64, text: &mut String) {
        if let Some(shape) = self.shapes.get(below(hash32(row as u32, 1), self.shapes.len())) {
            shape.write_scrambled(row, seed, text);
        }
    }
}

/// A pattern that keeps a cell's signs and capitals, and of a number its first digit.
fn shape(text: &str, is_narrow: bool) -> KeyForm {
    let kind = Identifier::of_cell(text);
    let (varied, ending) = match (kind, text.split_once('@'), text.strip_suffix(".0")) {
        (_, Some((user, host)), _) => {
            (user, if host.ends_with('>') { "@example.com>" } else { "@example.com" })
        }
        (Some(Identifier::Number), _, Some(whole)) => (whole, ".0"),
        _ => (text, ""),
    };
    let (signs, mut alphabets) = (Vec::from_iter(varied.chars()), Vec::<Vec<char>>::new());
    let kept = |text: &str| Vec::from_iter(text.chars().map(|sign| vec![sign]));
    let first_digit = signs.iter().position(char::is_ascii_digit);
    if let (Some(Identifier::Number), Some(first)) = (kind, first_digit) {
        alphabets.extend(signs.iter().enumerate().map(|(at, &sign)| match sign {
            '2'..='9' if at == first && (is_narrow || whole_number(text) > Some(1 << 62)) => {
                vec!['1']
            }
            '0'..='9' if at > first => ('0'..='9').collect(),
            'A'..='Z' if at > first => ('A'..='Z').collect(),
            _ => vec![sign],
        }));
    } else {
        for run in signs.chunk_by(|a, b| a.is_alphabetic() && b.is_alphabetic()) {
            let word = String::from_iter(run);
            let is_title = TITLES.contains(&&*word.to_lowercase()) || PARTICLES.contains(&&*word);
            match run[0] {
                sign if sign.is_numeric() => alphabets.push(('0'..='9').collect()),
                sign if !sign.is_alphabetic() || is_title && run.len() < signs.len() => {
                    alphabets.extend(kept(&word))
                }
                _ => alphabets.extend(syllables(run, run.len() == 1 && signs.len() > 3)),
            }
        }
    }
    KeyForm::Pattern([alphabets, kept(ending)].concat())
}

/// Consonants and vowels in turn, which can be said aloud.
fn syllables(word: &[char], is_initial: bool) -> impl Iterator<Item = Vec<char>> {
    let length = if is_initial { 1 } else { word.len().clamp(LETTERS[0], LETTERS[1]) };
    (0..length).map(move |at| {
        let letters = if at % 2 == 0 { "bdfghjklmnprstvz" } else { "aeiou" };
        match word[if at == 0 { 0 } else { word.len() - 1 }].is_uppercase() {
            true => letters.to_uppercase().chars().collect(),
            false => letters.chars().collect(),
        }
    })
}
