//! The values that flags take, and their parsers.

use std::path::PathBuf;

use lsbs::{ColumnType, Localization};

#[derive(Clone, Copy, PartialEq)]
pub enum Epsilon {
    Auto,
    Fixed(f64),
}

#[derive(Clone, PartialEq)]
pub enum Sets {
    Named(Localization),
    File(PathBuf),
}

/// Lists of columns, each with its type.
#[derive(Clone, PartialEq)]
pub struct Types(pub Vec<(String, ColumnType)>);

/// In `a,b=category,c=key` the first type goes with both a and b.
pub fn types(text: &str) -> Result<Types, String> {
    let (mut types, mut list) = (Vec::new(), Vec::new());
    for piece in text.split(',') {
        let Some((last, kind)) = piece.rsplit_once('=') else {
            list.push(piece);
            continue;
        };
        let kind = kind.trim().parse().map_err(|error: lsbs::Error| error.to_string())?;
        types.push(([std::mem::take(&mut list), vec![last.trim()]].concat().join(","), kind));
    }
    if list.is_empty() {
        Ok(Types(types))
    } else {
        Err("it must be COLUMN=TYPE, with commas between".into())
    }
}

fn positive(text: &str) -> Result<f64, String> {
    let value = text.parse().ok().filter(|value: &f64| *value > 0.0 && value.is_finite());
    value.ok_or_else(|| "it must be a positive, finite number".into())
}

pub fn seconds(text: &str) -> Result<f64, String> {
    within(text, 0.0, 3600.0)
}

pub fn period(text: &str) -> Result<Option<f64>, String> {
    (text != "none").then(|| within(text, 2.0, 1e12)).transpose()
}

pub fn noise_sd(text: &str) -> Result<(Option<String>, f64), String> {
    match text.rsplit_once('=') {
        Some((name, value)) => Ok((Some(name.trim().into()), positive(value.trim())?)),
        None => Ok((None, positive(text.trim())?)),
    }
}

pub fn within(text: &str, low: f64, high: f64) -> Result<f64, String> {
    let value = text.parse().ok().filter(|value| (low..=high).contains(value));
    value.ok_or_else(|| format!("it must be a number from {low} to {high}"))
}

pub fn epsilon(text: &str) -> Result<Epsilon, String> {
    if text == "auto" { Ok(Epsilon::Auto) } else { positive(text).map(Epsilon::Fixed) }
}

pub fn sets(text: &str) -> Result<Sets, String> {
    match text.parse() {
        Ok(named) => Ok(Sets::Named(named)),
        Err(_)
            if text.to_lowercase().ends_with(".json") || std::fs::exists(text).unwrap_or(false) =>
        {
            Ok(Sets::File(text.into()))
        }
        Err(error) => Err(format!("{error}, or a JSON file")),
    }
}

pub fn shard(text: &str) -> Result<(usize, usize), String> {
    let parts =
        text.split_once('/').and_then(|(index, parts)| index.parse().ok().zip(parts.parse().ok()));
    parts
        .filter(|(index, parts)| index < parts)
        .ok_or_else(|| "it must be I/K with I from 0 to K - 1".into())
}

#[derive(Clone)]
pub struct Size(pub Vec<usize>);

pub fn size(text: &str) -> Result<Size, String> {
    let length = |text: &str| text.trim().parse().ok().filter(|&length| length > 0);
    let lengths: Option<Vec<usize>> = text.split(['x', 'X', '×', ',']).map(length).collect();
    let lengths = lengths.filter(|lengths| lengths.len() <= 3);
    lengths
        .map(Size)
        .ok_or_else(|| "it must be one to three lengths from 1 on, as in 200x300".into())
}
