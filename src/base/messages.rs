//! Parts of messages, which the front ends share with the library.

/// Warns of those `options` that are set, although `what` has no use for them.
pub fn warn_of_unused<'a>(what: &str, options: impl IntoIterator<Item = (bool, &'a str)>) {
    let unused =
        Vec::from_iter(options.into_iter().filter_map(|(is_set, name)| is_set.then_some(name)));
    if !unused.is_empty() {
        log::warn!("{what} ignores {}", unused.join(" and "));
    }
}

/// A size, as in "48x64".
pub fn spelled(size: &[usize]) -> String {
    Vec::from_iter(size.iter().map(usize::to_string)).join("x")
}

/// Spells the remedies in a `message` as a front end does. The library names a remedy by its own item in
/// backticks, as in `` `column_type("zip", "text")` ``.
///
/// Each of the `spellings` is such an item without its arguments, and what replaces it. There,
/// `{0}` and `{1}` stand for the arguments, without their quotes.
pub fn respell(message: &str, spellings: &[(&str, &str)]) -> String {
    let piece = |(at, piece): (usize, &str)| {
        if at % 2 == 0 {
            return piece.to_owned();
        }
        let (name, arguments) =
            piece.strip_suffix(')').and_then(|call| call.split_once('(')).unwrap_or((piece, ""));
        let (first, second) = arguments.rsplit_once(", ").unwrap_or((arguments, ""));
        match spellings.iter().find(|(item, _)| *item == name) {
            Some((_, spelling)) => spelling
                .replace("{1}", second.trim_matches('"'))
                .replace("{0}", first.trim_matches('"')),
            None => format!("`{piece}`"),
        }
    };
    // A lone backtick comes from a user's cell.
    match message.matches('`').count() % 2 {
        0 => message.split('`').enumerate().map(piece).collect(),
        _ => message.into(),
    }
}
