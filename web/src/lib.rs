//! lsbs for JavaScript. Arrays are flat and in row order, and errors are thrown as `Error`s.

mod fields;
mod reporting;
mod rows;
mod tables;

use std::cell::RefCell;
use std::rc::{Rc, Weak};

use lsbs::internal::Family;
use wasm_bindgen::prelude::*;

/// Where rows and fields are drawn.
#[wasm_bindgen]
pub struct Backend(Rc<lsbs::Backend>);

#[wasm_bindgen]
impl Backend {
    /// One core, with WebAssembly's vector instructions.
    pub fn cpu() -> Self {
        Self(lsbs::Backend::cpu().into())
    }

    /// Plain 64-bit arithmetic. It is slow, and exists to check the others.
    pub fn reference() -> Self {
        Self(lsbs::Backend::reference().into())
    }

    /// WebGPU. It is rejected if the browser offers no adapter.
    pub async fn gpu() -> Result<Backend, JsError> {
        Ok(Self(lsbs::Backend::gpu_async().await?.into()))
    }

    /// Runs small jobs that between them use every kernel, and compares each with the reference.
    pub async fn check(&self) -> Result<Vec<Check>, JsError> {
        Ok(self.0.check_async().await?.into_iter().map(Check::from).collect())
    }

    /// Runs the essential checks of the kernels that a `job` needs, and is rejected if one fails.
    #[wasm_bindgen(js_name = selfTest)]
    pub async fn self_test(&self, job: Kernels) -> Result<(), JsError> {
        let family = match job {
            Kernels::Default => Family::Sweep,
            Kernels::Paper => Family::Step,
            Kernels::Field => Family::Field,
        };
        Ok(self.0.self_test(family).await?)
    }

    /// A description for people.
    #[wasm_bindgen(getter)]
    pub fn name(&self) -> String {
        self.0.name()
    }
}

/// Those of the default model, of the paper's, and of fields.
#[wasm_bindgen]
#[derive(Clone, Copy)]
pub enum Kernels {
    Default,
    Paper,
    Field,
}

/// How far one small job was from the reference.
#[wasm_bindgen(getter_with_clone)]
pub struct Check {
    /// The job.
    pub name: String,
    /// Whether rounding can explain its error.
    pub passes: bool,
    /// Its error and what is allowed, or why it did not run.
    pub detail: String,
}

impl From<lsbs::Check> for Check {
    fn from(check: lsbs::Check) -> Self {
        let (passes, allowed) = (check.passes(), check.allowed);
        let measured = |error: f64| format!("error {error:.1e}, allowed {allowed:.1e}");
        Self {
            name: check.name.into(),
            passes,
            detail: check.error.map_or_else(|why| why, measured),
        }
    }
}

/// What a model has prepared on each backend that still lives, so that a second draw needs no set-up.
struct Prepared<T>(RefCell<Vec<(Weak<lsbs::Backend>, T)>>);

impl<T: Clone> Prepared<T> {
    fn new() -> Self {
        Self(RefCell::default())
    }

    fn on(&self, Backend(backend): &Backend, prepare: impl FnOnce(&lsbs::Backend) -> T) -> T {
        let mut all = self.0.borrow_mut();
        all.retain(|(known, _)| known.strong_count() > 0);
        match all.iter().find(|(known, _)| known.as_ptr() == Rc::as_ptr(backend)) {
            Some((_, prepared)) => prepared.clone(),
            None => all.push_mut((Rc::downgrade(backend), prepare(backend))).1.clone(),
        }
    }
}
