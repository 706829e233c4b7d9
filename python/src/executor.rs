//! Where work runs. Threads and devices do not survive a fork, so each process gets its own.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};

use lsbs::{Backend, Error};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::errors::InputError;

const MAX_THREADS: usize = 1024;

/// The process that first did any work.
static FIRST: OnceLock<u32> = OnceLock::new();

/// By process and size.
type Pools = HashMap<(u32, usize), Arc<ThreadPool>>;

/// It is locked only under the GIL, as a fork is made.
static POOLS: LazyLock<Mutex<Pools>> = LazyLock::new(Mutex::default);

#[pyclass(frozen, from_py_object, module = "lsbs._lsbs")]
#[derive(Clone)]
pub struct Executor {
    backend: String,
    threads: usize,
    tolerance: Option<f64>,
}

#[pymethods]
impl Executor {
    #[new]
    fn new(backend: String, threads: Option<usize>, tolerance: Option<f64>) -> PyResult<Self> {
        if !["auto", "gpu", "cpu", "reference"].contains(&&*backend) {
            return Err(InputError::new_err(format!(
                "the backend is {backend:?}, but must be auto, gpu, cpu or reference"
            )));
        }
        if let Some(threads) = threads.filter(|threads| !(1..=MAX_THREADS).contains(threads)) {
            return Err(InputError::new_err(format!(
                "the number of threads is {threads}, but must be from 1 to {MAX_THREADS}"
            )));
        }
        Ok(Self { backend, threads: threads.unwrap_or(0), tolerance })
    }

    /// With the instruction set or the adapter.
    fn name(&self, py: Python<'_>) -> PyResult<String> {
        py.detach(|| self.backend().map(|backend| backend.name())).map_err(crate::errors::to_py_err)
    }
}

impl Executor {
    pub fn pool(&self, _: Python<'_>) -> PyResult<Arc<ThreadPool>> {
        FIRST.get_or_init(std::process::id);
        let (mut pools, key) = (
            POOLS.lock().unwrap_or_else(PoisonError::into_inner),
            (std::process::id(), self.threads),
        );
        if let Some(pool) = pools.get(&key) {
            return Ok(pool.clone());
        }
        let pool = ThreadPoolBuilder::new()
            .num_threads(self.threads)
            .thread_name(|_| "lsbs".into())
            .build();
        let pool =
            pool.map_err(|error| InputError::new_err(format!("{error}: ask for fewer threads")))?;
        Ok(pools.entry(key).or_insert(Arc::new(pool)).clone())
    }

    pub fn backend(&self) -> lsbs::Result<Backend> {
        let is_forked = *FIRST.get_or_init(std::process::id) != std::process::id();
        let backend = match &*self.backend {
            "reference" => Backend::reference(),
            "gpu" if is_forked => return Err(forked()),
            "gpu" => Backend::gpu()?,
            "auto" if !is_forked => Backend::auto(),
            _ => Backend::cpu(),
        };
        Ok(self.tolerance.into_iter().fold(backend, Backend::tolerance))
    }
}

fn forked() -> Error {
    Error::Unsupported("a GPU and live chains do not survive a fork: use the cpu backend and new chains, or the spawn start method".into())
}

/// Something that may hold a device, with the process that made it.
pub struct ProcessLocal<T>(Mutex<Option<(u32, T)>>);

impl<T> ProcessLocal<T> {
    pub fn new(value: Option<T>) -> Self {
        Self(Mutex::new(value.map(|value| (std::process::id(), value))))
    }

    /// This process's value, which is made if it has none.
    pub fn get(&self, make: impl FnOnce() -> lsbs::Result<T>) -> lsbs::Result<T>
    where
        T: Clone,
    {
        self.with(|value| Ok(value.clone())).or_else(|_| {
            let value = make()?;
            drop(Self(Mutex::new(
                self.0
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .replace((std::process::id(), value.clone())),
            )));
            Ok(value)
        })
    }

    pub fn with<R>(&self, work: impl FnOnce(&mut T) -> lsbs::Result<R>) -> lsbs::Result<R> {
        match &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            Some((process, value)) if *process == std::process::id() => work(value),
            _ => Err(forked()),
        }
    }
}

impl<T> Drop for ProcessLocal<T> {
    /// Another process's device would wait for threads that are not here.
    fn drop(&mut self) {
        let value = self.0.get_mut().unwrap_or_else(PoisonError::into_inner);
        std::mem::forget(value.take_if(|(process, _)| *process != std::process::id()));
    }
}
