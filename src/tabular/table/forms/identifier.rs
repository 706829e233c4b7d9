//! Recognises columns that identify people: names, mail addresses, and long numbers such as those
//! of phones, cards and accounts.

use serde::{Deserialize, Serialize};

use super::header::Header;
use super::levels::LevelCounts;
use super::number::is_amount;

/// The evidence that is needed. Shares are those of the distinct cells.
struct IdentifierTest {
    /// The cells that have the shape of their kind.
    shaped: f64,
    /// Mail addresses are unmistakable, so fewer will do.
    mails: f64,
    /// Distinct cells, if nothing but their shape speaks for them; and if their header does too.
    many: usize,
    several: usize,
    /// The digits of a number, likewise.
    long: usize,
    short: usize,
    /// The plain numbers that have the usual length, if nothing else speaks for them.
    even: f64,
    /// The cells that begin with a common given name, among those of several words and of one.
    given_names: [f64; 2],
    /// No word is in more of a list of people than this share, as "County" or "Manager" would be.
    commonest_word: f64,
}

const IDENTIFIER_TEST: IdentifierTest = IdentifierTest {
    shaped: 0.8,
    mails: 0.2,
    many: 21,
    several: 8,
    long: 9,
    short: 6,
    even: 0.99,
    given_names: [0.15, 0.3],
    commonest_word: 0.2,
};

/// Common in several languages, and seldom anything else.
const GIVEN_NAMES: &str = "aaron adam ahmed aisha alan alex alexander ali alice amanda amy ana \
    andrea andrew angela ann anna anne anthony antonio ashley barbara ben benjamin betty bob brian \
    carlos carmen carol catherine charles chris christopher daniel dave david deborah diana dmitri \
    donald donna edward elena elizabeth emily emma eric eva eve fatima francesco frank gary george \
    giulia hans hannah helen henry hiroshi ivan jack jacob james jan jane jason jean jeffrey \
    jennifer jessica joao john jonathan jose joseph joshua juan julia julie karen kenneth kevin \
    kimberly laura liam linda lisa lucas luis marco margaret maria marie mark martin mary matthew \
    mehmet melissa michael michelle miguel mike mohammed muhammad nancy nicholas nicole noah olga \
    oliver olivia omar patricia patrick paul pedro peter pierre priya rachel rahul rebecca richard \
    robert ryan sam samuel sandra sara sarah scott sophie stephanie stephen steven susan thomas \
    timothy tom wei william yuki";

pub(super) const TITLES: [&str; 10] =
    ["mr", "mrs", "ms", "miss", "dr", "prof", "jr", "sr", "md", "phd"];
pub(super) const PARTICLES: [&str; 12] =
    ["van", "von", "der", "den", "de", "del", "da", "di", "la", "le", "bin", "al"];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Identifier {
    Name,
    Mail,
    Number,
}

impl Identifier {
    /// What one cell could be.
    pub fn of_cell(text: &str) -> Option<Self> {
        let digits = digits(text);
        let is_in_number = |sign: char| {
            sign.is_ascii_digit() || sign.is_ascii_uppercase() || " ()-+./x".contains(sign)
        };
        let letters = || text.chars().filter(|sign| sign.is_alphabetic()).count();
        if text.split_once('@').is_some_and(|(user, host)| !user.is_empty() && host.contains('.')) {
            (text.split(' ').count() <= 4).then_some(Self::Mail)
        } else if (IDENTIFIER_TEST.short..=34).contains(&digits) && text.chars().all(is_in_number) {
            let is_measurement = text.parse::<f64>().is_ok() && whole_number(text).is_none();
            (2 * letters() <= digits && !is_measurement).then_some(Self::Number)
        } else {
            let is_in_name = |sign: char| sign.is_alphabetic() || " '’-.,".contains(sign);
            (text.chars().all(is_in_name) && (1..=4).contains(&words(text).count()))
                .then_some(Self::Name)
        }
    }

    pub(super) fn of_column(counts: &LevelCounts<'_>, header: &Header) -> Option<Self> {
        let shaped = |kind: Self| {
            Vec::from_iter(counts.bare().filter(|text| Self::of_cell(text) == Some(kind)))
        };
        let [mails, numbers, names] = [Self::Mail, Self::Number, Self::Name].map(shaped);
        // One stock word, such as "unknown", is no evidence against a short list.
        let are_most = |cells: usize| {
            cells > 0 && is_share(cells + 1, counts.distinct(), IDENTIFIER_TEST.shaped)
        };
        if !mails.is_empty() && is_share(mails.len(), counts.distinct(), IDENTIFIER_TEST.mails) {
            Some(Self::Mail)
        } else if are_most(numbers.len()) {
            are_numbers(&numbers, header).then_some(Self::Number)
        } else {
            (are_most(names.len()) && are_names(&names, header)).then_some(Self::Name)
        }
    }

    /// For people.
    pub fn plural(self) -> &'static str {
        match self {
            Self::Name => "names",
            Self::Mail => "mail addresses",
            Self::Number => "phone, card or account numbers",
        }
    }
}

fn is_share(some: usize, all: usize, share: f64) -> bool {
    some as f64 >= share * all as f64
}

fn share_of(cells: &[&str], holds: impl Fn(&str) -> bool) -> f64 {
    cells.iter().filter(|text| holds(text)).count() as f64 / cells.len() as f64
}

fn digits(text: &str) -> usize {
    text.strip_suffix(".0").unwrap_or(text).bytes().filter(u8::is_ascii_digit).count()
}

/// A column of floats adds the `.0`.
pub(super) fn whole_number(text: &str) -> Option<u128> {
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

fn are_numbers(cells: &[&str], header: &Header) -> bool {
    let mostly = |holds: &dyn Fn(&str) -> bool| share_of(cells, holds) >= IDENTIFIER_TEST.shaped;
    // Amounts and their ranges are often round.
    let is_round = |text: &str| {
        ["000", "999"].iter().any(|end| text.strip_suffix(".0").unwrap_or(text).ends_with(end))
    };
    if cells.len() > 1 && share_of(cells, is_round) > 0.5 {
        return false;
    }
    let is_dialled = |text: &str| {
        let groups = Vec::from_iter(text.split('-').map(str::len));
        text.starts_with(['+', '(']) && !is_amount(text)
            || matches!(groups[..], [3, 4] | [3, 3, 4] | [1, 3, 3, 4])
    };
    let mut lengths = Vec::from_iter(cells.iter().map(|text| digits(text)));
    let length = *lengths.select_nth_unstable(cells.len() / 2).1;
    // Amounts differ in length. Cards and phones may too, by a digit.
    let is_even = |text: &str, slack: usize| {
        text.starts_with('+') || !is_amount(text) || digits(text).abs_diff(length) <= slack
    };
    let is_named = header.names_personal_number(length >= IDENTIFIER_TEST.long);
    let slack = usize::from(length > IDENTIFIER_TEST.long);
    if is_named && mostly(&|text| is_even(text, slack)) || cells.len() > 1 && mostly(&is_dialled) {
        return true;
    }
    if cells.len() > 2 && mostly(&|text| digits(text) >= 13 && has_check_digit(text)) {
        return true;
    }
    // Seconds, or some thousandths of them, between the years 2000 and 2040.
    let is_time = |text: &str| {
        let seconds = |number: u128| [0, 3, 6, 9].map(|power| number / 10u128.pow(power));
        let is_recent = |seconds: &u128| (946_684_800..2_208_988_800).contains(seconds);
        whole_number(text).is_some_and(|number| seconds(number).iter().any(is_recent))
    };
    cells.len() >= IDENTIFIER_TEST.many
        && length >= IDENTIFIER_TEST.long
        && share_of(cells, |text| is_even(text, 0)) >= IDENTIFIER_TEST.even
        && !mostly(&is_time)
}

/// Luhn's, which payment cards have.
fn has_check_digit(text: &str) -> bool {
    let digits = text.chars().rev().filter_map(|sign| sign.to_digit(10)).enumerate();
    let term =
        |(at, digit): (usize, u32)| if at % 2 == 0 { digit } else { 2 * digit % 10 + digit / 5 };
    digits.map(term).sum::<u32>() % 10 == 0
}

/// Without titles and particles.
fn words(text: &str) -> impl DoubleEndedIterator<Item = &str> {
    text.split([' ', ',', '.']).filter(|word| {
        !word.is_empty()
            && !PARTICLES.contains(word)
            && !TITLES.iter().any(|title| title.eq_ignore_ascii_case(word))
    })
}

fn are_names(cells: &[&str], header: &Header) -> bool {
    let is_full = share_of(cells, |text| words(text).count() > 1) >= IDENTIFIER_TEST.shaped;
    let has_given_name = |text: &str| {
        let first = words(text.split_once(',').map_or(text, |(_, given)| given)).next();
        first.is_some_and(|first| {
            GIVEN_NAMES.split(' ').any(|known| known.eq_ignore_ascii_case(first))
        })
    };
    let sample = Vec::from_iter(cells.iter().copied().step_by(cells.len().div_ceil(1000)));
    let known = share_of(&sample, has_given_name);
    if known >= IDENTIFIER_TEST.given_names[usize::from(!is_full)]
        && known * cells.len() as f64 > 1.5
    {
        return true;
    }
    let is_capitalised = |text: &str| !words(text).any(|word| word.starts_with(char::is_lowercase));
    let is_full = is_full && share_of(cells, is_capitalised) >= IDENTIFIER_TEST.shaped;
    if cells.len() >= IDENTIFIER_TEST.several
        && (header.names_part_of_name() || is_full && header.names_person())
    {
        return true;
    }
    let mut all = Vec::from_iter(sample.iter().flat_map(|text| words(text)));
    all.sort_unstable();
    let commonest = all.chunk_by(|a, b| a == b).map(<[&str]>::len).max().unwrap_or(0);
    is_full
        && !header.names_thing()
        && cells.len() >= IDENTIFIER_TEST.many
        && !is_share(commonest, sample.len(), IDENTIFIER_TEST.commonest_word)
}
