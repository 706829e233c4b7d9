//! Passes progress and warnings on to JavaScript's functions.

use std::cell::RefCell;

use js_sys::Function;
use lsbs::Monitor;
use wasm_bindgen::prelude::*;

#[wasm_bindgen(typescript_custom_section)]
const TYPES: &str = r#"
/** Receives the share of a stage that is done, from 0 to 1. */
export type OnProgress = (stage: "Tuning" | "Fitting" | "Sampling", share: number) => void;
"#;

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(typescript_type = "OnProgress", extends = Function)]
    pub type OnProgress;

    #[wasm_bindgen(typescript_type = "(message: string) => void", extends = Function)]
    pub type OnWarning;
}

pub fn monitor(callback: Option<OnProgress>) -> Monitor {
    let Some(callback) = callback else { return Monitor::new() };
    Monitor::new().on_progress(move |progress| {
        let share = progress.done as f64 / progress.total.max(1) as f64;
        let stage = format!("{:?}", progress.stage);
        callback.call2(&JsValue::NULL, &stage.into(), &share.into()).ok();
    })
}

thread_local! {
    static ON_WARNING: RefCell<Option<OnWarning>> = const { RefCell::new(None) };
}

struct Logger;

impl log::Log for Logger {
    fn enabled(&self, metadata: &log::Metadata<'_>) -> bool {
        metadata.target().starts_with("lsbs")
    }

    fn log(&self, record: &log::Record<'_>) {
        let callback = ON_WARNING.with_borrow(|callback| callback.as_deref().cloned());
        if let Some(callback) = callback.filter(|_| self.enabled(record.metadata())) {
            callback.call1(&JsValue::NULL, &record.args().to_string().into()).ok();
        }
    }

    fn flush(&self) {}
}

/// Sends all later warnings to `callback`.
#[wasm_bindgen(js_name = onWarning)]
pub fn on_warning(callback: OnWarning) {
    ON_WARNING.set(Some(callback));
    log::set_logger(&Logger).ok();
    log::set_max_level(log::LevelFilter::Warn);
}
