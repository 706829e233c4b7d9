//! Gives drawn rows the range, precision and point masses of the training columns.

use std::sync::Arc;

use ndarray::Array2;

use crate::backend::engine::Workload;
use crate::base::lru_cache::LruCache;
use crate::model::Data;
use crate::sampler::request::{Request, Start};
use crate::{Model, Result, Scheme};

/// A point mass captures values from at most this many √(2ε) away.
const MAX_SNAP_RADIUS: f64 = 3.0;

/// The pilot run has as many chains as the request, within these bounds.
const PILOT_CHAINS: [u64; 2] = [256, 2048];

/// The pilot's scheme, start, steps and chains.
pub(super) type PostprocessorCache = LruCache<(Scheme, Start, u64, u64), Postprocessor>;

/// Steps smear a point mass. Each one takes back the values nearest to it, as far out as restores
/// its training share in an unconditional pilot run.
#[derive(Clone)]
pub(super) struct Postprocessor {
    snap_radii: Arc<[SnapRadius]>,
}

struct SnapRadius {
    column: usize,
    value: f64,
    radius: f64,
}

impl Postprocessor {
    /// `run` draws the rows of the pilot's request.
    pub fn new(
        model: &Model,
        known: &PostprocessorCache,
        request: &Request,
        workload: &Workload,
        run: impl FnOnce(&Request) -> Result<Array2<f64>>,
    ) -> Result<Self> {
        let data = &model.data;
        let smeared = |&column: &usize| {
            !data.columns[column].is_categorical() && !data.columns[column].atoms.is_empty()
        };
        let columns: Vec<usize> = (0..data.width()).filter(smeared).collect();
        if columns.is_empty() || workload.chains == 0 {
            return Ok(Self { snap_radii: Arc::new([]) });
        }
        let start = if request.start_at.is_some() { Start::Rows } else { request.start };
        // The smear settles within a few steps.
        let (steps, chains) =
            (workload.steps.min(64), workload.chains.clamp(PILOT_CHAINS[0], PILOT_CHAINS[1]));
        known.get_or_try(&(request.scheme, start, steps, chains), || {
            let pilot =
                Request::new(chains as usize).seed(0).raw(true).monitor(&request.monitor.silent());
            let pilot = pilot.scheme(request.scheme).start(start).steps(steps as usize);
            let rows = run(&pilot)?;
            let (lengths, noise) = (&data.scales, (2.0 * model.settings.epsilon).sqrt());

            let mut snap_radii = Vec::new();
            for index in columns {
                let (column, farthest) =
                    (&data.columns[index], MAX_SNAP_RADIUS * noise * lengths[index]);
                for atom in &column.atoms {
                    let distance =
                        |value: &f64| (value.clamp(column.low, column.high) - atom.value).abs();
                    let mut distances: Vec<f64> = rows.column(index).iter().map(distance).collect();
                    let rank = (atom.share * (distances.len() - 1) as f64) as usize;
                    let radius =
                        distances.select_nth_unstable_by(rank, f64::total_cmp).1.min(farthest);
                    snap_radii.push(SnapRadius { column: index, value: atom.value, radius });
                }
            }
            Ok(Self { snap_radii: snap_radii.into() })
        })
    }

    pub fn apply(&self, data: &Data, row: &mut [f64]) {
        for &SnapRadius { column, value, radius } in self.snap_radii.iter() {
            if (row[column] - value).abs() <= radius {
                row[column] = value;
            }
        }
        row.iter_mut().zip(&data.columns).for_each(|(value, column)| *value = column.snap(*value));
    }
}
