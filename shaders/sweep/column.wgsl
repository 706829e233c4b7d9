// From what a donor gives to a finished cell.

// An entry of a column's profile with a standardised offset; then the whole standardised value,
// its normal score, and its value in the data's units.
struct Cell {
    entry: u32,
    offset: f32,
    x: f32,
    score: f32,
    value: f32,
}

// The parts of a cell that later heads read.
struct Features {
    entry: u32,
    x: f32,
    score: f32,
}

// A donor, and how far into its weight the noise fell.
struct Choice {
    outcome: u32,
    residual: f32,
    fraction: f32,
}

// Lower outcomes are atoms.
const FIRST_COPY = 1u << 23u;
const NUMBER = 1u << 24u;

struct Entry {
    x: f32,
    width: f32,
    score: f32,
    value: f32,
}

// The atoms, then the numbers, each in ascending order.
@group(1) @binding(3) var<storage> entries: array<Entry>;

// Phi, by the Chebyshev fit to erfc of Press and others, Numerical Recipes.
fn probability(score: f32) -> f32 {
    let z = min(abs(score), 12.0) * 0.70710678;
    let t = 1.0 / (1.0 + 0.5 * z);
    let high = 0.27886807 + t * (-1.135204 + t * (1.4885159 + t * (-0.82215223 + t * 0.17087277)));
    let fit = -1.2655122 + t * (1.0000237 + t * (0.37409196 + t * (0.09678418 + t * (-0.18628806 + t * high))));
    let tail = 0.5 * t * exp(fit - z * z);
    return select(tail, 1.0 - tail, score > 0.0);
}

fn clipped(x: f32) -> f32 {
    return clamp(x, params.range.x, params.range.y);
}

fn offset_from(index: u32, offset: f32) -> Cell {
    let entry = entries[index];
    var cell = Cell(index, offset, 0.0, entry.score, entry.value + params.scale * offset);
    if params.step > 0.0 {
        let steps = round(offset / params.step);
        cell.offset = steps * params.step;
        cell.value = entry.value + steps * params.spacing;
    }
    cell.x = entry.x + cell.offset;
    return cell;
}

// The number at a position among all numbers.
fn rank(position: f32) -> u32 {
    return min(u32(max(position, 0.0)), params.numbers - 1u);
}

// The standardised number whose stretch holds a score.
fn number_at(score: f32) -> f32 {
    return entries[params.atoms + rank(probability(score) * f32(params.numbers))].x;
}

// The same as a cell, moved by so many `ranks`.
fn ranked(score: f32, ranks: f32) -> Cell {
    let position = probability(score) * f32(params.numbers) + ranks;
    let index = params.atoms + rank(position);
    return offset_from(index, (position - f32(rank(position)) - 0.5) * entries[index].width);
}

// The number `unclipped`, clipped and rounded.
fn nearest(unclipped: f32) -> Cell {
    let x = clipped(unclipped);
    var above = params.atoms;
    var last = params.atoms + params.numbers - 1u;
    while above < last {
        let middle = (above + last) / 2u;
        let is_below = entries[middle].x < x;
        above = select(above, middle + 1u, is_below);
        last = select(middle, last, is_below);
    }
    let below = max(above, params.atoms + 1u) - 1u;
    let low = entries[below];
    let high = entries[above];
    let share = select(0.0, saturate((x - low.x) / max(high.x - low.x, 1e-30)), high.x > low.x);
    var cell = offset_from(select(above, below, share < 0.5), x - select(high.x, low.x, share < 0.5));
    cell.score = mix(low.score, high.score, share);
    return cell;
}

fn cell_of(choice: Choice) -> Cell {
    if choice.outcome < FIRST_COPY {
        return offset_from(choice.outcome, 0.0);
    }
    var x = scale * choice.residual + shift;
    if choice.outcome < NUMBER {
        x = copy_of(choice.outcome - FIRST_COPY);
    } else if params.is_linear == 0u {
        return ranked(x, choice.fraction - 0.5);
    }
    return nearest(x);
}
