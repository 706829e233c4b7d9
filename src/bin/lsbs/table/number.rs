//! What one cell says.

const MISSING: [&str; 12] =
    ["na", "n/a", "n.a.", "nan", "-nan", "<na>", "null", "none", "nil", "missing", "\\n", "nat"];

/// What spreadsheets put where a formula has no value.
const SPREADSHEET_ERRORS: [&str; 7] =
    ["#n/a", "#na", "#div/0!", "#value!", "#num!", "#ref!", "#null!"];

/// Signs that group thousands and never mark decimals.
const SPACERS: [char; 5] = [' ', '\u{A0}', '\u{202F}', '\'', '’'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell {
    Number(f64),
    Missing,
    Word,
}

/// The decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mark {
    Point,
    Comma,
}

impl Mark {
    /// `text` has no space at either end.
    pub fn read(self, text: &str) -> Cell {
        let plain = (self == Self::Point || !text.contains('.'))
            .then(|| text.parse::<f64>().ok())
            .flatten();
        match plain.or_else(|| self.read_decorated(text)) {
            Some(value) if value.is_nan() => Cell::Missing,
            Some(value) => Cell::Number(value),
            None if is_missing(text) => Cell::Missing,
            None => Cell::Word,
        }
    }

    /// With a typographic minus, grouped thousands, a decimal comma or Fortran's exponent.
    fn read_decorated(self, text: &str) -> Option<f64> {
        let (mark, grouper) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let text = text.replace(['−', '–', '‐', '‑'], "-");
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(&text);
        let (whole, rest) =
            unsigned.split_at(unsigned.find([mark, 'e', 'E', 'D']).unwrap_or(unsigned.len()));
        let groups: Vec<&str> =
            whole.split(|sign| sign == grouper || SPACERS.contains(&sign)).collect();
        let leads = (1..=3).contains(&groups[0].len()) && !groups[0].starts_with('0');
        let grouped =
            groups.len() == 1 || (leads && groups[1..].iter().all(|group| group.len() == 3));
        if !grouped || rest.contains(grouper) || rest == mark.to_string() && self == Self::Comma {
            return None;
        }
        let rest = rest.replace(mark, ".").replace("D+", "e+").replace("D-", "e-");
        format!("{}{}{rest}", &text[..text.len() - unsigned.len()], groups.concat()).parse().ok()
    }
}

pub fn is_missing(text: &str) -> bool {
    text.chars().all(|sign| "*-–—.?".contains(sign))
        || MISSING.iter().chain(&SPREADSHEET_ERRORS).any(|marker| marker.eq_ignore_ascii_case(text))
}

/// What `text` says under whichever mark suits it.
pub fn read_either(text: &str) -> Cell {
    match Mark::Point.read(text) {
        Cell::Word => Mark::Comma.read(text),
        cell => cell,
    }
}
