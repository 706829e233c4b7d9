//! Lets a blocking call run in a browser, where nothing may block.
//!
//! Where the call would wait for the device, it fails instead. It is then repeated once the device
//! has answered, and finds that answer ready. So it must change nothing that a repeat would change
//! again. This keeps one implementation for both the native calls and the browser's.

use std::cell::RefCell;
use std::pin::Pin;
use std::rc::Rc;

use crate::{Error, Result};

type Answer = Pin<Box<dyn Future<Output = Result<Rc<[u32]>>>>>;

/// What one call has asked for so far, each under the key of its question.
#[derive(Default)]
struct Call {
    answers: Vec<(u64, Rc<[u32]>)>,
    asked: usize,
    awaited: Option<(u64, Answer)>,
}

thread_local! {
    static RUNNING: RefCell<Option<Call>> = const { RefCell::new(None) };
}

/// Repeats `call` until it needs to wait no more.
pub(crate) async fn resumed<T>(mut call: impl FnMut() -> Result<T>) -> Result<T> {
    let mut answers = Vec::new();
    loop {
        let outer = RUNNING.replace(Some(Call { answers, ..Call::default() }));
        let result = call();
        let Some(Call { answers: known, awaited: Some((key, answer)), .. }) =
            RUNNING.replace(outer)
        else {
            return result;
        };
        answers = known;
        answers.push((key, answer.await?));
    }
}

/// The answer to the running call's next question. If that is new, `ask` puts it and this fails.
#[cfg_attr(not(feature = "gpu"), expect(dead_code))]
pub(crate) fn answer(key: u64, ask: impl FnOnce() -> Result<Answer>) -> Result<Rc<[u32]>> {
    let would_block = || {
        Error::unsupported(
            "a browser cannot wait for its GPU: use an `_async` call with no closure, or the cpu",
        )
    };
    RUNNING.with_borrow_mut(|call| {
        let call = call.as_mut().ok_or_else(would_block)?;
        call.asked += 1;
        match call.answers.get(call.asked - 1) {
            Some((known, words)) if *known == key => return Ok(words.clone()),
            // The repeat has gone another way, and would never end.
            Some(_) => {}
            None => call.awaited = Some((key, ask()?)),
        }
        Err(would_block())
    })
}
