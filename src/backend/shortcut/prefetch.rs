//! Bringing a table back into the cache before a block of chains reads it.
//!
//! The other heads' tables evict it between steps. Queries would fetch it a few scattered lines at
//! a time, and wait for each; a pass in order has many fetches under way at once.

/// Values in a cache line.
const LINE: usize = 16;

/// The most lines to fetch, which fit any recent second-level cache.
const MAX_LINES: usize = 8192;

/// Queries gather where the total weight does, so lines with this share of it serve nearly all.
const SHARE: f64 = 0.998;

/// The cache lines of a table that most queries read, in order.
#[derive(Debug, Default)]
pub(super) struct Prefetch(Vec<u32>);

impl Prefetch {
    /// Each node has `stride` values, of which the first is the total weight.
    pub fn of(values: &[f32], stride: usize) -> Self {
        let weight = |line: u32| values[line as usize * LINE / stride * stride];
        let mut lines: Vec<u32> = (0..(values.len() / LINE) as u32).collect();
        lines.sort_unstable_by(|&a, &b| weight(b).total_cmp(&weight(a)));
        let mut wanted = SHARE * lines.iter().map(|&line| f64::from(weight(line))).sum::<f64>();
        let is_wanted = |&line: &u32| {
            wanted -= f64::from(weight(line));
            wanted > 0.0
        };
        let mut prefetch: Vec<u32> =
            lines.iter().copied().take(MAX_LINES).take_while(is_wanted).collect();
        prefetch.sort_unstable();
        Self(prefetch)
    }

    /// Touches the lines, if so many scattered `reads` would reach most of them anyway.
    pub fn fetch(&self, values: &[f32], reads: usize) {
        if reads >= 2 * self.0.len() {
            let touch = |bits: u32, &line: &u32| bits | values[line as usize * LINE].to_bits();
            std::hint::black_box(self.0.iter().fold(0, touch));
        }
    }
}
