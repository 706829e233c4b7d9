//! The jobs that are timed. Each has a full size, and smaller ones for slower devices.

use lsbs::internal::simulated::{chain, hills, mixed, normals};
use lsbs::ndarray::{Array2, Axis, s};
use lsbs::{
    Backend, Field, FieldModel, Localization, Model, ModelBuilder, Region, Request, Result,
    Sampler, Scale, Scheme, Start,
};

use super::export::{Case, Task};

/// Readies a job on a backend. At a `level` it has 4^−level of its full work.
type Prepare = Box<dyn Fn(&Backend, u32) -> Result<Run>>;

type Longer = Box<dyn Fn(f64) -> (Model, Request)>;

pub struct Job {
    pub name: &'static str,
    pub unit: &'static str,
    /// Of its smallest size.
    pub last_level: u32,
    /// Does what all sizes and backends share, with the examples halved so many times.
    pub set_up: fn(u32) -> Result<Prepare>,
}

pub static JOBS: [Job; 9] = [
    Job { name: "draw", unit: "cells", last_level: 4, set_up: draw },
    Job { name: "draw-to-host", unit: "cells", last_level: 5, set_up: draw_to_host },
    Job { name: "closure", unit: "sites", last_level: 2, set_up: closure },
    Job { name: "field", unit: "cells", last_level: 7, set_up: field },
    Job { name: "means", unit: "pairs", last_level: 4, set_up: narrow_means },
    Job { name: "fit", unit: "pairs", last_level: 8, set_up: |_| Ok(fit(ring(), 101)) },
    Job { name: "bimodal", unit: "paths", last_level: 4, set_up: bimodal },
    Job { name: "wide-means", unit: "pairs", last_level: 7, set_up: wide_means },
    Job { name: "wide-fit", unit: "pairs", last_level: 7, set_up: |_| Ok(fit(wide(), WIDE)) },
];

/// A job at one size, ready to be timed.
pub struct Run {
    pub size: String,
    pub units: f64,
    pub work: Box<dyn FnMut() -> Result<()>>,
    /// The same work for rivals.
    pub case: Option<Case>,
    /// A job of this kind with so many units, for which `auto` can be asked.
    pub longer: Option<Longer>,
}

impl Run {
    fn new(size: String, units: usize, work: impl FnMut() -> Result<()> + 'static) -> Self {
        Self { size, units: units as f64, work: Box::new(work), case: None, longer: None }
    }
}

const COLUMNS: usize = 24;
const WIDE: usize = 64;

fn default_model(columns: usize, halvings: u32) -> Result<Model> {
    Model::builder().backend(&Backend::cpu()).fit(&mixed(20_000 >> halvings, columns))
}

fn paper(localization: Localization, epsilon: f64) -> ModelBuilder {
    let builder = Model::builder().scale(Scale::None).find_rules(false).backend(&Backend::cpu());
    builder.localization(localization).epsilon(epsilon)
}

fn ring() -> ModelBuilder {
    paper(Localization::Ring { radius: 1 }, 0.1)
}

fn wide() -> ModelBuilder {
    paper(Localization::Full, 4.0)
}

/// Split steps from the `states`, as in the paper.
fn walk(states: &Array2<f64>) -> Request {
    Request::new(states.nrows()).start_at(states).scheme(Scheme::SplitStep).raw(true).seed(1)
}

/// The default model's rows, which a GPU keeps.
fn draw(halvings: u32) -> Result<Prepare> {
    let model = default_model(COLUMNS, halvings)?;
    Ok(Box::new(move |backend, level| {
        let rows = (1 << 20) >> (2 * level);
        let mut chains = Sampler::new(&model, backend).chains(&Request::new(rows).seed(1))?;
        let (size, cells) = (format!("{rows} x {COLUMNS}"), rows * COLUMNS);
        #[cfg(feature = "gpu")]
        if let Some(gpu) = backend.instruments() {
            return Ok(Run::new(size, cells, move || gpu.run(|encoder| chains.record(encoder, 1))));
        }
        let mut drawn = Array2::zeros(chains.shape());
        Ok(Run::new(size, cells, move || {
            chains.advance(1)?;
            chains.read_into(drawn.view_mut())
        }))
    }))
}

fn draw_to_host(halvings: u32) -> Result<Prepare> {
    let model = default_model(COLUMNS, halvings)?;
    Ok(Box::new(move |backend, level| {
        let (rows, model) = ((1 << 22) >> (2 * level), model.clone());
        let sampler = Sampler::new(&model, backend);
        let work = move || sampler.sample(&Request::new(rows).seed(1)).map(drop);
        let longer = move |cells: f64| (model.clone(), Request::new(cells as usize / COLUMNS));
        let run = Run::new(format!("{rows} x {COLUMNS}"), rows * COLUMNS, work);
        Ok(Run { longer: Some(Box::new(longer)), ..run })
    }))
}

/// One cell at each site given three others, from the host and back.
fn closure(halvings: u32) -> Result<Prepare> {
    let model = default_model(4, halvings)?;
    Ok(Box::new(move |backend, level| {
        let sites = (1 << 16) >> (2 * level);
        let (mut given, mut drawn) = (mixed(sites, 4), Array2::zeros((sites, 4)));
        given.column_mut(1).mapv_inplace(|level| level.clamp(-2.0, 2.0));
        given.column_mut(3).fill(f64::NAN);
        let request = Request::new(sites).given(given.slice(s![..1, ..])).seed(1);
        let mut chains = Sampler::new(&model, backend).chains(&request)?;
        Ok(Run::new(format!("{sites} sites"), sites, move || {
            chains.set_given(&given)?;
            chains.advance(1)?;
            chains.read_into(drawn.view_mut())
        }))
    }))
}

fn field(halvings: u32) -> Result<Prepare> {
    let options = Model::builder().backend(&Backend::cpu());
    let model = FieldModel::builder()
        .options(options)
        .fit(&[Field::new(&hills((256 >> halvings).max(48)))?])?;
    Ok(Box::new(move |backend, level| {
        let (side, model) = (4096 >> level, model.on(backend));
        Ok(Run::new(format!("{side} x {side}"), side * side, move || {
            model.sample(&Request::new(1).seed(1), &Region::new(&[side, side])).map(drop)
        }))
    }))
}

/// One step of so many `chains`, with every row summed.
fn means(model: &Model, backend: &Backend, chains: usize) -> Result<Run> {
    let ((rows, columns), heads) = (model.rows().dim(), model.heads().len());
    let states = chain(rows + chains, columns).slice_move(s![rows.., ..]);
    let mut live = Sampler::new(model, &backend.clone().tolerance(0.0)).chains(&walk(&states))?;
    let size = format!("{chains} x {rows} x {heads}");
    let run = Run::new(size, chains * rows * heads, move || live.advance(1));
    Ok(Run { case: Some(Case { task: Task::Means { states }, model: model.clone() }), ..run })
}

fn narrow_means(halvings: u32) -> Result<Prepare> {
    let model = ring().fit(&chain(10_000 >> halvings, 32))?;
    Ok(Box::new(move |backend, level| means(&model, backend, (1 << 16) >> (2 * level))))
}

fn wide_means(_: u32) -> Result<Prepare> {
    Ok(Box::new(|backend, level| {
        let rows = (1 << 15) >> level;
        means(&wide().backend(backend).fit(&chain(rows, WIDE))?, backend, rows)
    }))
}

/// It counts each entry of each matrix once, however many iterations a backend takes.
fn fit(builder: ModelBuilder, columns: usize) -> Prepare {
    Box::new(move |backend, level| {
        let (builder, table) = (builder.clone().backend(backend), chain(50_000 >> level, columns));
        let model = builder.fit(&table)?;
        let (rows, heads) = (table.nrows(), model.heads().len());
        let work = move || builder.fit(&table).map(drop);
        let run = Run::new(format!("{rows} rows, {heads} heads"), rows * rows * heads, work);
        Ok(Run { case: Some(Case { task: Task::Fit, model }), ..run })
    })
}

/// The paper's whole job: the fit, and 100 steps from the training paths.
fn bimodal(halvings: u32) -> Result<Prepare> {
    const STEPS: usize = 100;
    let (builder, table) =
        (paper(Localization::Markov { block: 1 }, 0.0025), double_well(1000 >> halvings, 101));
    Ok(Box::new(move |backend, level| {
        let (builder, table) = (builder.clone().backend(backend), table.clone());
        let (paths, model) = (25_000 >> (2 * level), builder.fit(&table)?);
        let states = table.select(Axis(0), &Vec::from_iter((0..table.nrows()).cycle().take(paths)));
        let request = walk(&states).steps(STEPS);
        let (task, fitted) =
            (Task::Walk { states, request: request.clone().into(), steps: STEPS }, model.clone());
        let longer = move |paths: f64| {
            let request = Request::new(paths as usize).start(Start::Rows).raw(true);
            (fitted.clone(), request.scheme(Scheme::SplitStep).steps(STEPS))
        };
        let work = move || builder.fit(&table)?.sample(&request).map(drop);
        let run = Run::new(format!("{paths} paths"), paths, work);
        Ok(Run { case: Some(Case { task, model }), longer: Some(Box::new(longer)), ..run })
    }))
}

/// Paths of dZ = (Z − Z³) dt + √0.2 dB from Z ~ N(0, 1), seen every 5 units of time.
fn double_well(paths: usize, length: usize) -> Array2<f64> {
    const DT: f64 = 0.05;
    const SUBSTEPS: usize = 100;
    let mut fine = normals(paths, SUBSTEPS * (length - 1) + 1, 1);
    fine.accumulate_axis_inplace(Axis(1), |&z, next| {
        *next = z + (z - z.powi(3)) * DT + (0.2 * DT).sqrt() * *next;
    });
    fine.slice(s![.., ..;SUBSTEPS]).to_owned()
}
