//! Bytes to text with `\n` line ends.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

pub fn decode<'a>(name: &str, bytes: &'a [u8]) -> Result<Cow<'a, str>, String> {
    if [&b"PK\x03\x04"[..], b"\xD0\xCF\x11\xE0", b"\x1F\x8B"]
        .iter()
        .any(|magic| bytes.starts_with(magic))
    {
        return Err("it is a workbook or an archive: save the table as CSV".into());
    }
    // Digits in UTF-16 have a zero in every other byte.
    let start = &bytes[..bytes.len().min(1024)];
    let zeros_at = |parity: usize| {
        4 * start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count() > start.len()
    };
    let (encoding, mark) =
        Encoding::for_bom(bytes).unwrap_or_else(|| match (zeros_at(0), zeros_at(1)) {
            (false, true) => (UTF_16LE, 0),
            (true, false) => (UTF_16BE, 0),
            _ if str::from_utf8(bytes).is_ok() => (UTF_8, 0),
            _ => (WINDOWS_1252, 0),
        });
    let (mut text, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if text.contains('\0') {
        return Err(
            "it is not text in UTF-8, UTF-16 or Windows-1252: save it as CSV in UTF-8".into()
        );
    }
    // Western words seldom have two accents in a row, and other scripts hardly anything else.
    if encoding == WINDOWS_1252
        && bytes.windows(2).any(|pair| !pair[0].is_ascii() && !pair[1].is_ascii())
    {
        log::warn!(
            "{name}: it is not UTF-8, and was read as Windows-1252: if its text comes out garbled, save it as UTF-8"
        );
    }
    // Besides line ends: the marks that joined files leave within, and DOS's end of file.
    if text.contains(['\r', '\u{FEFF}', '\u{1A}']) {
        text = text
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n")
            .replace(['\u{FEFF}', '\u{1A}'], "")
            .into();
    }
    Ok(text)
}
