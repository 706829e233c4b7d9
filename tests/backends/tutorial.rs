//! The tutorial shows the code of an example that runs.

#[path = "../../examples/tutorial.rs"]
mod example;

use lsbs::Backend;

use crate::device::OPENING;
use crate::{Test, tests};

pub const TESTS: &[Test] = tests![the_tutorial_runs_and_shows_its_own_code];

fn the_tutorial_runs_and_shows_its_own_code(_: &Backend) {
    let words = |text: &str| Vec::from_iter(text.split_whitespace()).join(" ");
    let source = words(include_str!("../../examples/tutorial.rs"));
    let blocks = include_str!("../../docs/tutorial.md").split("```rust").skip(1);
    let blocks = Vec::from_iter(blocks.map(|rest| words(rest.split("```").next().unwrap())));
    assert!(blocks.len() > 3);
    blocks.iter().for_each(|block| assert!(source.contains(block), "{block}"));

    let _alone = OPENING.lock();
    example::main().unwrap();
}
