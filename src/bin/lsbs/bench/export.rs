//! Writes a job's inputs and our answers, for the rivals in `benches/hardware/rivals`.

use std::path::Path;

use lsbs::ndarray::{Array2, ArrayView2, s};
use lsbs::{Backend, Head, Model, Request, Sampler, Table};
use serde_json::json;

use crate::failure::{Failure, Result};
use crate::output::Output;

/// The states whose means are written.
const CHECKED_STATES: usize = 256;

/// The default tolerance of a fit.
const RESIDUAL: f64 = 1e-5;

pub enum Task {
    Fit,
    Means { states: Array2<f64> },
    Walk { states: Array2<f64>, request: Box<Request>, steps: usize },
}

pub struct Case {
    pub task: Task,
    pub model: Model,
}

impl Case {
    /// `seconds` is our own time on the `backend`.
    pub fn write(&self, folder: &Path, backend: &Backend, seconds: f64) -> Result<()> {
        std::fs::create_dir_all(folder).map_err(|error| Failure::writing(folder, error))?;
        let array = |name: &str, cells: ArrayView2<'_, f64>| {
            Table::from_array(cells, None)?.write(folder.join(name))
        };
        let (model, heads) = (&self.model, self.model.heads());
        let scaling = |(head, row): (usize, usize)| heads[head].log_scaling()[row];
        let scalings = Array2::from_shape_fn((heads.len(), model.rows().nrows()), scaling);
        array("rows.npy", model.rows())?;
        array("log_scaling.npy", scalings.view())?;

        if let Task::Means { states } | Task::Walk { states, .. } = &self.task {
            let checked = states.slice(s![..CHECKED_STATES.min(states.nrows()), ..]);
            let exact = Sampler::new(model, &backend.clone().tolerance(0.0));
            array("states.npy", states.view())?;
            array("means.npy", exact.means(checked)?.view())?;
        }
        let (task, steps) = match &self.task {
            Task::Fit => ("fit", 0),
            Task::Means { .. } => ("means", 0),
            Task::Walk { request, steps, .. } => {
                array("paths.npy", model.on(backend).sample(request)?.view())?;
                ("walk", *steps)
            }
        };
        let case = json!({
            "task": task,
            "epsilon": model.settings().epsilon,
            "keys": Vec::from_iter(heads.iter().map(Head::keys)),
            "outputs": Vec::from_iter(heads.iter().map(Head::outputs)),
            "residual": RESIDUAL,
            "steps": steps,
            "seconds": seconds,
        });
        // Last, so that it marks a whole case.
        Output::new(Some(&folder.join("case.json")), &[])?.finish_with(case.to_string())
    }
}
