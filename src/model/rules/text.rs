//! Rules as people read and write them.

use super::calendar::{Age, End, Period};
use super::dates;
use super::rule::{Factor, Rule};

pub(super) const FORMS: &str = "write it as in 'a <= b', 'total = a + b', 'a + b + c = 100', \
    'c = a * b', 'c = a / b^2', 'one of a, b, c', 'a -> b', 'known pairs of a, b' or \
    'age = years from a to b', with #0 for the first column";

const GROUPS: [(&str, bool); 2] = [("one of ", false), ("at most one of ", true)];

const PAIRS: &str = "known pairs of ";

const DATE: &str = " is YYYYMMDD";

const PROVISO: &str = ", unless ";

/// The longer ones first.
const SIGNS: [&str; 12] = ["<=", ">=", "->", "<", ">", "=", "+", "-", "*", "/", "^", ","];

/// A column's name as a rule spells it.
pub(super) fn spell(names: Option<&[String]>, column: usize) -> String {
    let is_inner = |sign: char| sign.is_alphanumeric() || "_.".contains(sign);
    let is_unique =
        |name: &&String| names.into_iter().flatten().filter(|other| other == name).count() == 1;
    match names.map(|names| &names[column]).filter(is_unique) {
        Some(name) if name.starts_with(char::is_alphabetic) && name.chars().all(is_inner) => {
            name.clone()
        }
        Some(name)
            if !name.is_empty()
                && !name.contains(|sign: char| sign == '"' || sign.is_control()) =>
        {
            format!("\"{name}\"")
        }
        _ => format!("#{column}"),
    }
}

pub(super) fn write(rule: &Rule, names: Option<&[String]>) -> String {
    let name = |column: usize| spell(names, column);
    let times = |factor: f64| if factor == 1.0 { String::new() } else { format!("{factor} * ") };
    match *rule {
        Rule::Order { low, high, is_strict, .. } | Rule::DayOrder { low, high, is_strict, .. } => {
            format!("{} {} {}", name(low), if is_strict { "<" } else { "<=" }, name(high))
        }
        Rule::Sum { ref terms, total, .. } => {
            // The side with fewer terms comes first.
            let positive = terms.iter().filter(|term| term.1 > 0.0).count();
            let sign = if positive == 0 || positive < terms.len() && 2 * positive > terms.len() {
                -1.0
            } else {
                1.0
            };
            let side = |sign: f64| {
                let mut side: Vec<&(usize, f64)> =
                    terms.iter().filter(|term| sign * term.1 > 0.0).collect();
                side.sort_by_key(|term| term.0);
                side.iter()
                    .map(|term| times(term.1.abs()) + &name(term.0))
                    .collect::<Vec<_>>()
                    .join(" + ")
            };
            match (side(sign), side(-sign), sign * total + 0.0) {
                (left, right, total) if right.is_empty() => format!("{left} = {total}"),
                (left, right, 0.0) => format!("{left} = {right}"),
                (left, right, total) => format!(
                    "{left} = {right} {} {}",
                    if total < 0.0 { '-' } else { '+' },
                    total.abs()
                ),
            }
        }
        Rule::Product { result, ref factors, scale, .. } => {
            let side = |sign: f64| {
                let side = factors.iter().filter(move |factor| sign * factor.1 > 0.0);
                side.map(|&(column, power)| match power.abs() {
                    1.0 => name(column),
                    power => format!("{}^{power}", name(column)),
                })
            };
            let mut above = Vec::from_iter(side(1.0));
            if scale != 1.0 || above.is_empty() {
                above.insert(0, scale.to_string());
            }
            let below: String = side(-1.0).map(|divisor| format!(" / {divisor}")).collect();
            format!("{} = {}{below}", name(result), above.join(" * "))
        }
        Rule::OneHot { ref members, may_be_empty } => {
            let members: Vec<String> = members.iter().map(|&member| name(member)).collect();
            GROUPS[usize::from(may_be_empty)].0.to_owned() + &members.join(", ")
        }
        Rule::Lookup { key, value, .. } => format!("{} -> {}", name(key), name(value)),
        Rule::Date { column } => name(column) + DATE,
        Rule::Age(Age { result, from, to, period, .. }) => {
            let to = match to {
                End::Column(to) => name(to),
                End::Day(day) => dates::civil(day).to_string(),
            };
            format!("{} = {} from {} to {to}", name(result), period.name(), name(from))
        }
        Rule::Pairs { columns: [a, b], .. } => format!("{PAIRS}{}, {}", name(a), name(b)),
    }
}

/// What follows a rule that would divide by a column which `has_zero`.
pub(super) fn proviso(
    rule: &Rule,
    names: Option<&[String]>,
    has_zero: impl Fn(usize) -> bool,
) -> String {
    let Rule::Product { factors, .. } = rule else { return String::new() };
    let divisors = factors.iter().filter(|&&(column, power)| power < 0.0 && has_zero(column));
    let names = Vec::from_iter(divisors.map(|&(column, _)| spell(names, column)));
    if names.is_empty() { String::new() } else { format!("{PROVISO}{} is 0", names.join(" or ")) }
}

#[derive(Clone, Copy, PartialEq)]
enum Token {
    Column(usize),
    Number(f64),
    Sign(&'static str),
}

/// A rule with no slack or pairs yet, or what is wrong with its text.
pub(super) fn read(text: &str, names: Option<&[String]>, width: usize) -> Result<Rule, String> {
    use Token::{Column, Sign};
    let proviso = text.trim().strip_suffix(" is 0").and_then(|text| text.rsplit_once(PROVISO));
    let text = proviso.map_or(text, |(rule, _)| rule);
    let group = GROUPS
        .iter()
        .find_map(|&(words, may_be_empty)| Some((text.trim().strip_prefix(words)?, may_be_empty)));
    if let Some(age) = age(text, names.unwrap_or_default(), width) {
        return Ok(Rule::Age(age));
    }
    let (date, pairs) = (text.trim().strip_suffix(DATE), text.trim().strip_prefix(PAIRS));
    let tokens = tokens(
        date.or(pairs).or(group.map(|group| group.0)).unwrap_or(text),
        names.unwrap_or_default(),
        width,
    )?;
    let rule = match (group, &tokens[..]) {
        (_, &[Column(column)]) if date.is_some() => return Ok(Rule::Date { column }),
        (_, &[Column(a), Sign(","), Column(b)]) if pairs.is_some() => {
            Some(Rule::Pairs { columns: [a, b], pairs: Vec::new() })
        }
        _ if pairs.is_some() => None,
        (Some((_, may_be_empty)), _) => {
            let member =
                |part: &[Token]| if let [Column(member)] = *part { Some(member) } else { None };
            let members =
                tokens.split(|&token| token == Sign(",")).map(member).collect::<Option<_>>();
            members.map(|members| Rule::OneHot { members, may_be_empty })
        }
        (
            _,
            &[Column(low), Sign(sign @ ("<" | "<=")), Column(high)]
            | &[Column(high), Sign(sign @ (">" | ">=")), Column(low)],
        ) => Some(Rule::order(low, high, sign.len() == 1)),
        (_, &[Column(key), Sign("->"), Column(value)]) => {
            Some(Rule::Lookup { key, value, pairs: Vec::new() })
        }
        _ => product(&tokens).or_else(|| sum(&tokens)),
    };
    let is_valid = |rule: &Rule| {
        let mut columns = rule.columns();
        columns.sort_unstable();
        columns.len() > 1 && columns.is_sorted_by(|a, b| a < b)
    };
    rule.filter(is_valid).ok_or_else(|| "it is no relation between distinct columns".into())
}

impl Rule {
    /// Whether it is like the rule with this `text`, in a table of this `width`.
    pub fn is_spelled(&self, text: &str, names: Option<&[String]>, width: usize) -> bool {
        read(text, names, width).is_ok_and(|other| self.is_like(&other))
    }
}

/// With no calendars yet.
fn age(text: &str, names: &[String], width: usize) -> Option<Age> {
    let column = |text: &str| match tokens(text, names, width).ok()?[..] {
        [Token::Column(column)] => Some(column),
        _ => None,
    };
    let day = |text: &str| text.trim().parse().ok().map(dates::days_to);
    Period::ALL.into_iter().find_map(|(name, period)| {
        let (result, ends) = text.split_once(&format!("= {name} from "))?;
        let (from, to) = ends.match_indices(" to ").find_map(|(at, sign)| {
            let to = &ends[at + sign.len()..];
            Some((column(&ends[..at])?, column(to).map(End::Column).or(day(to).map(End::Day))?))
        })?;
        Some(Age { result: column(result)?, from, to, period, calendars: Default::default() })
    })
}

/// Of several columns, or of a power of one.
fn product(tokens: &[Token]) -> Option<Rule> {
    use Token::{Column, Number, Sign};
    let [Column(result), Sign("="), ref rest @ ..] = *tokens else { return None };
    let (mut factors, mut scale, mut sign, mut rest) = (Vec::<Factor>::new(), 1.0, 1.0, rest);
    loop {
        let (base, power, next) = match *rest {
            [base, Sign("^"), Number(power), ref next @ ..] => (base, power, next),
            [base, ref next @ ..] => (base, 1.0, next),
            [] => return None,
        };
        match base {
            Column(column) if power != 0.0 => factors.push((column, sign * power)),
            Number(number) => scale *= libm::pow(number, sign * power),
            _ => return None,
        }
        (sign, rest) = match next {
            [Sign("*"), next @ ..] => (1.0, next),
            [Sign("/"), next @ ..] => (-1.0, next),
            [] => break,
            _ => return None,
        };
    }
    let is_sum = matches!(factors[..], [] | [(_, 1.0)]);
    (!is_sum && scale.is_normal()).then_some(Rule::Product { result, factors, scale, slack: 0.0 })
}

fn sum(mut tokens: &[Token]) -> Option<Rule> {
    use Token::{Column, Number, Sign};
    let (mut terms, mut total, mut side, mut sign) = (Vec::new(), 0.0, 1.0, 1.0);
    loop {
        if let [Sign("-"), rest @ ..] = tokens {
            (sign, tokens) = (-sign, rest);
        }
        tokens = match *tokens {
            [Number(weight), Sign("*"), Column(column), ref rest @ ..] if weight != 0.0 => {
                terms.push((column, side * sign * weight));
                rest
            }
            [Column(column), ref rest @ ..] => {
                terms.push((column, side * sign));
                rest
            }
            [Number(number), ref rest @ ..] => {
                total -= side * sign * number;
                rest
            }
            _ => return None,
        };
        (side, sign, tokens) = match tokens {
            [] if side < 0.0 => return Some(Rule::Sum { terms, total, slack: 0.0 }),
            [Sign("="), rest @ ..] if side > 0.0 => (-1.0, 1.0, rest),
            [Sign("+"), rest @ ..] => (side, 1.0, rest),
            [Sign("-"), rest @ ..] => (side, -1.0, rest),
            _ => return None,
        };
    }
}

fn tokens(text: &str, names: &[String], width: usize) -> Result<Vec<Token>, String> {
    let (mut rest, mut tokens) = (text.trim(), Vec::new());
    while !rest.is_empty() {
        let word = rest
            .split(|sign: char| !sign.is_alphanumeric() && !"_.#".contains(sign))
            .next()
            .unwrap_or_default();
        let named = names.iter().enumerate().flat_map(|(column, name)| {
            let is_bare = rest.starts_with(name)
                && name.len() >= word.len().max(1)
                && name.parse::<f64>().is_err();
            let is_quoted = rest.starts_with(&format!("\"{name}\""));
            (is_bare || is_quoted)
                .then_some((Token::Column(column), name.len() + 2 * usize::from(is_quoted)))
        });
        let numbered = word
            .strip_prefix('#')
            .and_then(|index| index.parse().ok())
            .filter(|&index| index < width);
        let number = word.parse().ok().filter(|number: &f64| number.is_finite());
        let (token, length) = named
            .max_by_key(|&(_, length)| length)
            .or(numbered
                .map(Token::Column)
                .or(number.map(Token::Number))
                .map(|token| (token, word.len())))
            .or_else(|| {
                SIGNS
                    .into_iter()
                    .find(|sign| rest.starts_with(sign))
                    .map(|sign| (Token::Sign(sign), sign.len()))
            })
            .ok_or_else(|| {
                format!("there is no column {:?}", if word.is_empty() { rest } else { word })
            })?;
        tokens.push(token);
        rest = rest[length..].trim_start();
    }
    Ok(tokens)
}
