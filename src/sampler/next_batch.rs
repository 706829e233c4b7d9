//! Keeps a device at work on the next batch while the host reads this one.

use std::ops::Range;

use crate::Result;

/// The chains of a batch, and those that will be asked for after it, which may be none.
pub(super) struct Batch {
    pub chains: Range<u64>,
    pub next: Range<u64>,
}

/// A run that was begun early, or its error, which waits for its turn.
pub(super) struct NextBatch<Run>(Option<(Range<u64>, Result<Run>)>);

impl<Run> Default for NextBatch<Run> {
    fn default() -> Self {
        Self(None)
    }
}

impl<Run: Send> NextBatch<Run> {
    /// `begin` hands some chains' work to the backend, and `read` waits for their rows. They overlap
    /// only if the backend `is_asynchronous`.
    pub fn draw<Rows: Send>(
        &mut self,
        Batch { chains, next }: Batch,
        is_asynchronous: bool,
        begin: impl Fn(Range<u64>) -> Result<Run> + Sync,
        read: impl FnOnce(&mut Run) -> Result<Rows> + Send,
    ) -> Result<Rows> {
        let begun = self.0.take().filter(|(begun, _)| *begun == chains);
        let mut run = begun.map_or_else(|| begin(chains.clone()), |(_, run)| run)?;
        if cfg!(target_family = "wasm") {
            // A browser's first read fails, and is repeated when the rows have arrived.
            return read(&mut run).inspect_err(|_| self.0 = Some((chains, Ok(run))));
        }
        if next.is_empty() || !is_asynchronous {
            return read(&mut run);
        }
        let (rows, ahead) = rayon::join(move || read(&mut run), || begin(next.clone()));
        self.0 = rows.is_ok().then_some((next, ahead));
        rows
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;
    use crate::Error;

    #[test]
    fn each_batch_is_begun_once_and_an_error_waits_for_its_turn() {
        let (begun, mut ahead) = (Mutex::new(Vec::new()), NextBatch::default());
        let begin = |chains: Range<u64>| {
            begun.lock().unwrap().push(chains.start);
            if chains.start < 2 { Ok(chains.start) } else { Err(Error::Cancelled) }
        };
        let mut draw = |at: u64| {
            ahead
                .draw(Batch { chains: at..at + 1, next: at + 1..at + 2 }, true, begin, |run| {
                    Ok(*run)
                })
                .ok()
        };
        assert_eq!((draw(0), begun.lock().unwrap().len()), (Some(0), 2));
        assert_eq!([draw(1), draw(2)], [Some(1), None]);
        assert_eq!(*begun.lock().unwrap(), [0, 1, 2]);
    }
}
