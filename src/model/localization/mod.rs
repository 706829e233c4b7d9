//! Which columns each column looks at.

mod dependence;
mod outliers;

use std::fmt;
use std::str::FromStr;

pub(crate) use dependence::{Dependence, Regression};

use crate::base::check;
use crate::{Error, Result};

/// The localization set Λ(α) of every column α: the columns that its head reads.
///
/// Every variant but `Sets` parses from and prints as the command line's spelling.
///
/// ```
/// use lsbs::Localization;
///
/// assert_eq!("ring:1".parse::<Localization>()?, Localization::Ring { radius: 1 });
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Localization {
    /// `auto`: like `Learn`, with the size chosen from the data. Under the Euclidean metric, up
    /// to three columns are `Full`.
    #[default]
    Auto,
    /// `full`: every column reads all columns, which is the unlocalized sampler.
    Full,
    /// `line:R`: the neighbours in column order.
    Line {
        /// Neighbours on each side.
        radius: usize,
    },
    /// `ring:R`: a line whose ends meet.
    Ring {
        /// Neighbours on each side.
        radius: usize,
    },
    /// `grid:HxW:R`: a square window on a row-major image.
    Grid {
        /// Image rows.
        height: usize,
        /// Image columns.
        width: usize,
        /// The window is 2 × `radius` + 1 pixels across.
        radius: usize,
    },
    /// `torus:HxW:R`: a grid whose opposite edges meet.
    Torus {
        /// Image rows.
        height: usize,
        /// Image columns.
        width: usize,
        /// The window is 2 × `radius` + 1 pixels across.
        radius: usize,
    },
    /// `markov:S`: each block of columns reads itself and the block before.
    Markov {
        /// Columns per time point.
        block: usize,
    },
    /// `learn:K`: each column reads the columns that best predict it, as far as they are
    /// statistically significant.
    Learn {
        /// The most neighbours that a column may have, itself aside.
        neighbours: usize,
    },
    /// One list of column indices per column. Each must contain its own column.
    Sets(Vec<Vec<usize>>),
}

impl Localization {
    /// Whether it can apply to so many columns.
    pub(crate) fn fits(&self, width: usize) -> bool {
        matches!(self, Self::Auto | Self::Learn { .. })
            || self.sets(width, |_| Ok(Vec::new())).is_ok()
    }

    /// The sorted set of each column. `learn` finds a column's neighbours, up to a given number
    /// or up to its own choice.
    pub(crate) fn sets(
        &self,
        columns: usize,
        learn: impl FnOnce(Option<usize>) -> Result<Vec<Vec<usize>>>,
    ) -> Result<Vec<Vec<usize>>> {
        let mut sets = match *self {
            Self::Auto => learn(None)?,
            Self::Learn { neighbours } => learn(Some(neighbours))?,
            Self::Full => windows([1, columns], columns, false)?,
            Self::Line { radius } => windows([1, columns], radius, false)?,
            Self::Ring { radius } => windows([1, columns], radius, true)?,
            Self::Grid { height, width, radius } | Self::Torus { height, width, radius } => {
                let pixels = height.saturating_mul(width);
                check::size("columns, one per pixel of the localization's grid", columns, pixels)?;
                windows([height, width], radius, matches!(self, Self::Torus { .. }))?
            }
            Self::Markov { block } => blocks(columns, block)?,
            Self::Sets(ref sets) => sets.clone(),
        };
        check::size("localization sets, one per column", sets.len(), columns)?;
        for (column, set) in sets.iter_mut().enumerate() {
            set.sort_unstable();
            set.dedup();
            validate(column, set, columns)?;
        }
        Ok(sets)
    }
}

fn validate(column: usize, set: &[usize], columns: usize) -> Result<()> {
    let problem = match set.last() {
        Some(last) if *last >= columns => {
            format!("names column {last}: use indices from 0 to {}", columns - 1)
        }
        _ if !set.contains(&column) => format!("lacks its own column: add {column} to it"),
        _ => return check::KEYS.check_limit(set.len()),
    };
    Err(Error::InvalidSet { column, problem })
}

fn windows([height, width]: [usize; 2], radius: usize, wrap: bool) -> Result<Vec<Vec<usize>>> {
    let across = |length: usize| length.min(radius.saturating_mul(2).saturating_add(1));
    let span = |centre: usize, length: usize| -> Vec<usize> {
        let radius = radius.min(length);
        if wrap {
            (0..across(length)).map(|offset| (centre + length - radius + offset) % length).collect()
        } else {
            (centre.saturating_sub(radius)..length.min(centre + radius + 1)).collect()
        }
    };
    check_limit(across(height) * across(width), height * width)?;
    let window = |pixel: usize| {
        let (ys, xs) = (span(pixel / width, height), span(pixel % width, width));
        ys.iter().flat_map(|y| xs.iter().map(move |x| y * width + x)).collect()
    };
    Ok((0..height * width).map(window).collect())
}

fn blocks(columns: usize, block: usize) -> Result<Vec<Vec<usize>>> {
    if block == 0 || !columns.is_multiple_of(block) {
        let expected = format!("a divisor of the {columns} columns");
        return Err(Error::setting("the Markov block size", block, expected));
    }
    check_limit(columns.min(2 * block), columns)?;
    let set = |column: usize| {
        let start = column / block * block;
        (start.saturating_sub(block)..start + block).collect()
    };
    Ok((0..columns).map(set).collect())
}

fn check_limit(keys: usize, columns: usize) -> Result<()> {
    check::KEYS.check_limit(keys)?;
    check::ALL_KEYS.check_limit(keys * columns)
}

impl FromStr for Localization {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parse = || {
            let number = |word: &str| word.parse::<usize>().ok();
            Some(match text.split(':').collect::<Vec<_>>()[..] {
                ["auto"] => Self::Auto,
                ["full"] => Self::Full,
                ["line", radius] => Self::Line { radius: number(radius)? },
                ["ring", radius] => Self::Ring { radius: number(radius)? },
                ["markov", block] => Self::Markov { block: number(block).filter(|&b| b > 0)? },
                ["learn", neighbours] => Self::Learn { neighbours: number(neighbours)? },
                [kind @ ("grid" | "torus"), shape, radius] => {
                    let (height, width) = shape.split_once('x')?;
                    let (height, width, radius) =
                        (number(height)?, number(width)?, number(radius)?);
                    match kind {
                        "grid" => Self::Grid { height, width, radius },
                        _ => Self::Torus { height, width, radius },
                    }
                }
                _ => return None,
            })
        };
        let expected = "auto, full, line:R, ring:R, grid:HxW:R, torus:HxW:R, markov:S or learn:K";
        parse().ok_or_else(|| Error::setting("the localization", format!("{text:?}"), expected))
    }
}

impl fmt::Display for Localization {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Auto => write!(f, "auto"),
            Self::Full => write!(f, "full"),
            Self::Line { radius } => write!(f, "line:{radius}"),
            Self::Ring { radius } => write!(f, "ring:{radius}"),
            Self::Grid { height, width, radius } => write!(f, "grid:{height}x{width}:{radius}"),
            Self::Torus { height, width, radius } => write!(f, "torus:{height}x{width}:{radius}"),
            Self::Markov { block } => write!(f, "markov:{block}"),
            Self::Learn { neighbours } => write!(f, "learn:{neighbours}"),
            Self::Sets(_) => write!(f, "sets"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sets(text: &str, columns: usize) -> Result<Vec<Vec<usize>>> {
        let localization: Localization = text.parse()?;
        assert_eq!(localization.to_string(), text);
        localization.sets(columns, |_| unreachable!())
    }

    #[test]
    fn lines_stop_and_rings_wrap() {
        assert_eq!(sets("line:1", 4).unwrap()[0], [0, 1]);
        assert_eq!(sets("ring:1", 4).unwrap()[0], [0, 1, 3]);
        assert_eq!(sets(&format!("ring:{}", usize::MAX), 3).unwrap()[1], [0, 1, 2]);
        assert_eq!(sets("full", 3).unwrap()[2], [0, 1, 2]);
    }

    #[test]
    fn grids_stop_and_tori_wrap() {
        assert_eq!(sets("grid:3x4:1", 12).unwrap()[3], [2, 3, 6, 7]);
        assert_eq!(sets("torus:4x4:1", 16).unwrap()[0], [0, 1, 3, 4, 5, 7, 12, 13, 15]);
        assert!(matches!(sets("grid:3x4:1", 13), Err(Error::Shape { .. })));
    }

    #[test]
    fn markov_blocks_reach_the_last_column() {
        let sets = sets("markov:2", 6).unwrap();
        assert_eq!((&sets[1], &sets[5]), (&vec![0, 1], &vec![2, 3, 4, 5]));
    }

    #[test]
    fn malformed_spellings_are_refused() {
        for text in ["", "ring", "ring:-1", "grid:3:1", "markov:0", "markov:4", "line:1:2"] {
            assert!(matches!(sets(text, 6), Err(Error::InvalidSetting { .. })), "{text}");
        }
    }
}
