//! Writes loops out before a shader is compiled.
//!
//! naga gives every loop a 64-bit guard counter. Drivers then leave even short loops rolled, and
//! turn each array index in them into branches and selects. So there is one rule: a loop written
//!
//! ```wgsl
//! for (var i = START; i < END; i++) { // unrolled
//! ```
//!
//! becomes one block per value of `i`, in which `i` is a constant. `START` and `END` are sums of
//! literals, `u32` constants defined above, and the counters of enclosing unrolled loops. The file
//! is valid WGSL, and means the same, with or without the rule.

use std::fmt::Write;

pub(super) fn unroll(source: &str) -> String {
    let mut out = String::with_capacity(source.len());
    expand(&source.lines().collect::<Vec<_>>(), &mut Vec::new(), &mut out);
    out
}

fn expand<'a>(mut lines: &[&'a str], known: &mut Vec<(&'a str, usize)>, out: &mut String) {
    while let [line, rest @ ..] = lines {
        lines = rest;
        let text = line.trim_start();
        known.extend(constant(text, known));
        let Some((counter, values)) = unrolled_loop(text, known) else {
            writeln!(out, "{line}").ok();
            continue;
        };
        let end = format!("{}}}", &line[..line.len() - text.len()]);
        let body = &rest[..rest.iter().take_while(|line| **line != end).count()];
        lines = &rest[rest.len().min(body.len() + 1)..];
        for value in values {
            let outer = known.len();
            known.push((counter, value));
            writeln!(out, "{{ const {counter} = {value}u;").ok();
            expand(body, known, out);
            out.push_str("}\n");
            known.truncate(outer);
        }
    }
}

fn constant<'a>(line: &'a str, known: &[(&str, usize)]) -> Option<(&'a str, usize)> {
    let (name, value) = line.strip_prefix("const ")?.strip_suffix(';')?.split_once(" = ")?;
    Some((name, sum(value, known)?))
}

fn unrolled_loop<'a>(
    line: &'a str,
    known: &[(&str, usize)],
) -> Option<(&'a str, std::ops::Range<usize>)> {
    let (counter, rest) =
        line.strip_prefix("for (var ")?.strip_suffix("++) { // unrolled")?.split_once(" = ")?;
    let (start, rest) = rest.split_once(';')?;
    let (end, _) = rest.split_once(" < ")?.1.split_once(';')?;
    Some((counter, sum(start, known)?..sum(end, known)?))
}

fn sum(terms: &str, known: &[(&str, usize)]) -> Option<usize> {
    let value = |term: &str| match known.iter().rfind(|(name, _)| *name == term) {
        Some(&(_, value)) => Some(value),
        None => term.strip_suffix('u')?.parse().ok(),
    };
    terms.split(" + ").map(value).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nested_loops_become_blocks_and_others_stay() {
        let source = "const N = 2u;\nfor (var a = 0u; a < N; a++) { // unrolled\n  for (var b = a + 1u; b < N; b++) { // unrolled\n    f(a, b);\n  }\n}\nfor (var c = 0u; c < N; c++) {\n}\n";
        let expected = "const N = 2u;\n{ const a = 0u;\n{ const b = 1u;\n    f(a, b);\n}\n}\n{ const a = 1u;\n}\nfor (var c = 0u; c < N; c++) {\n}\n";
        assert_eq!(unroll(source), expected);
    }
}
