//! What the axes of an array mean: n for examples, z, y and x for space, and c for variables.

use std::cmp::Ordering;

use ndarray::{ArrayRefD, ArrayViewD, Axis};

use crate::Field;
use crate::base::messages::spelled;

const ORDER: &str = "nzyxc";

/// An axis up to this long may well be one of variables or of examples.
const SHORT: usize = 8;

pub fn parse(text: &str) -> Result<String, String> {
    let text = text.to_lowercase();
    let is_once = |letter: char| ORDER.contains(letter) && text.matches(letter).count() == 1;
    match text.chars().all(is_once) && !spatial(&text).is_empty() {
        true => Ok(text),
        false => Err("each axis must have one of n, z, y, x and c, as in nyx or yxc".into()),
    }
}

/// The axes of space among these `letters`.
pub fn spatial(letters: &str) -> String {
    letters.replace(['n', 'c'], "")
}

/// The letters of an array of this `shape`, if there is one likely reading.
pub fn guess(shape: &[usize]) -> Result<&'static str, String> {
    let is_space = |lengths: &[usize]| lengths.iter().all(|&length| length > SHORT);
    let choices = match *shape {
        [_] => return Ok("x"),
        [1, _] => return Ok("nx"),
        [_, 1] => return Ok("xc"),
        [_, _] if is_space(shape) => return Ok("yx"),
        [_, _] => "xc for a line of several variables, nx for several lines, or yx for a picture",
        [1, _, _] if is_space(&shape[1..]) => return Ok("nyx"),
        [_, _, 1] if is_space(&shape[..2]) => return Ok("yxc"),
        [_, _, _] if is_space(shape) => return Ok("zyx"),
        [_, _, _] => {
            "yxc for a picture of several variables, nyx for several pictures, or zyx for a volume"
        }
        [_, _, _, _] => {
            "nyxc for several pictures of several variables, nzyx for several volumes, or zyxc"
        }
        [_, _, _, _, _] => "nzyxc",
        _ => return Err(format!("it has {} axes: give an array of 1 to 5", shape.len())),
    };
    Err(format!("its axes of {} are ambiguous: give `axes` {choices}", spelled(shape)))
}

/// The letters of another array with so many axes, beside fields that have these `letters`. It may have
/// one more for examples, or lack that of variables.
pub fn like(letters: &str, axes: usize) -> String {
    match axes.cmp(&letters.len()) {
        Ordering::Less => spatial(letters),
        Ordering::Equal => letters.into(),
        Ordering::Greater => format!("n{letters}"),
    }
}

/// The same for the drivers of so many `examples`, which may have variables of their own.
pub fn of_drivers(letters: &str, axes: usize, examples: usize) -> String {
    let (space, first) = (spatial(letters), if examples > 1 { "n" } else { "" });
    match letters.contains('c') {
        _ if axes <= first.len() + space.len() => format!("{first}{space}"),
        true => format!("{first}{letters}"),
        false => format!("{first}{space}c"),
    }
}

/// One field for each example in `values`, whose axes have these `letters`.
pub fn split(values: &ArrayRefD<f64>, letters: &str) -> Result<Vec<Field>, String> {
    if letters.len() != values.ndim() {
        return Err(format!(
            "its shape is {}, which does not suit the axes {letters}",
            spelled(values.shape())
        ));
    }
    let ordered = values
        .view()
        .permuted_axes(Vec::from_iter(ORDER.chars().filter_map(|letter| letters.find(letter))));
    let ordered = if letters.contains('n') { ordered } else { ordered.insert_axis(Axis(0)) };
    let field = |example: ArrayViewD<'_, f64>| {
        if letters.contains('c') { Field::of_variables(example) } else { Field::new(example) }
    };
    ordered.outer_iter().map(field).collect::<crate::Result<_>>().map_err(|error| error.to_string())
}

/// For each of the `letters`: its axis in the usual order, which a field's view has.
pub fn permutation(letters: &str) -> Vec<usize> {
    let ordered: String = ORDER.chars().filter(|&letter| letters.contains(letter)).collect();
    letters.chars().filter_map(|letter| ordered.find(letter)).collect()
}

/// A `shape` in the usual order, in that of the `letters`.
pub fn arranged(shape: &[usize], letters: &str) -> Vec<usize> {
    permutation(letters).into_iter().map(|axis| shape[axis]).collect()
}
