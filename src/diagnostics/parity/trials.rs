//! Small jobs that between them run every kernel.

use ndarray::{Array2, array, s};

use super::comparison::Comparison;
use super::simulated::{chain, hills, mixed};
use crate::backend::Family;
use crate::{
    Backend, Field, FieldModel, Gradients, Localization, Model, ModelBuilder, Region, Request,
    Result, Scheme, Start, Weights,
};

pub(super) struct Trial {
    pub name: &'static str,
    pub comparison: Comparison,
    /// What it sets on the backend.
    pub options: fn(Backend) -> Backend,
    /// Whether `auto` runs it before it trusts a GPU.
    pub is_essential: bool,
}

impl Trial {
    /// With every row summed.
    fn new(name: &'static str, comparison: Comparison) -> Self {
        Self { name, comparison, options: |backend| backend.tolerance(0.0), is_essential: false }
    }

    fn essential(self) -> Self {
        Self { is_essential: true, ..self }
    }

    fn with(self, options: fn(Backend) -> Backend) -> Self {
        Self { options, ..self }
    }
}

pub(super) fn trials(family: Family, runs_wgsl: bool) -> Result<Vec<Trial>> {
    match family {
        Family::Fit => Ok(fits()),
        Family::Step => steps(runs_wgsl),
        Family::Sweep => sweeps(runs_wgsl),
        Family::Field => fields(),
    }
}

const RING: Localization = Localization::Ring { radius: 1 };

fn on_cpu() -> ModelBuilder {
    Model::builder().backend(&Backend::cpu())
}

fn paper(localization: Localization, epsilon: f64) -> ModelBuilder {
    on_cpu().localization(localization).epsilon(epsilon)
}

fn fits() -> Vec<Trial> {
    let fit = |name, builder, rows| Trial::new(name, Comparison::Fit(Box::new(builder), rows));
    let (ring, narrow) = (|| paper(RING, 0.1), || chain(500, 4));
    vec![
        fit("fit, recomputed kernel", ring(), narrow()).essential(),
        fit("fit, stored kernel", paper(Localization::Full, 1.0), chain(200, 12)).essential(),
        fit("fit, stored in f16", ring(), narrow()).with(|backend| backend.half_precision(true)),
        fit("fit, variable bandwidth", ring().bandwidth_exponent(-0.3), narrow()),
        fit("fit, default model", on_cpu(), mixed(600, 4)).essential(),
    ]
}

fn steps(runs_wgsl: bool) -> Result<Vec<Trial>> {
    let (narrow, wide) = (chain(500, 4), chain(200, 12));
    let ring = paper(RING, 0.1).fit(&narrow)?;
    let wide_ring = paper(Localization::Ring { radius: 4 }, 1.0).fit(&wide)?;
    let full = paper(Localization::Full, 1.0).fit(&wide)?;
    let widened = paper(RING, 0.1).bandwidth_exponent(-0.3).fit(&narrow)?;
    let sparse = paper(Localization::Full, 0.0003).weights(Weights::Kde).fit(&chain(30_000, 4))?;

    let request = |chains| Request::new(chains).start(Start::Rows).raw(true).forecast(1);
    let plain = || request(200);
    // So many chains that an invocation serves several, and so many calls that shortcuts pay.
    let many = || request(1100).scheme(Scheme::SplitStep);
    let huge = || plain().scheme(Scheme::Euler).forecast(1 << 30);
    let shortcuts = |backend: Backend| backend.tolerance(1e-3);
    let seen = narrow.slice(s![..1, ..]).mapv(|value| if value > 0.0 { value } else { f64::NAN });
    let map = array![[1.0, 0.5, 0.0, -1.0]];
    let step = |name, model: &Model, request| {
        Trial::new(name, Comparison::Step(model.clone(), twice(request)))
    };
    Ok(vec![
        step("step, split", &ring, many()).essential(),
        step("step, data-aware", &ring, plain()).essential(),
        step("step, wide heads", &wide_ring, plain()),
        step("step, one wide head", &full, plain()).essential(),
        step("step, variable bandwidth", &widened, plain()),
        step("step, from tables", &ring, huge()).with(shortcuts).essential(),
        step("step, pruned", &sparse, huge()).with(shortcuts),
        step("step, observed cells", &ring, plain().observed(&seen, 0.3)),
        step("step, linear observation", &ring, plain().observed_linear(&map, &[[1.0]], 0.3)),
        Trial::new("step, likelihood", Comparison::Step(ring.clone(), pulled(plain(), runs_wgsl))),
        Trial::new("step, same bytes", Comparison::Bytes(ring.clone(), many().into())),
    ])
}

/// Heads with several leaves, the later ones on all 8 axes, and a product that takes a hidden layer.
fn swept() -> Result<Model> {
    let mut rows = mixed(1100, 10);
    rows.rows_mut().into_iter().for_each(|mut row| row[9] = row[3] * row[7] + 0.1 * row[9]);
    // So many donors make queries flatten.
    on_cpu().donors(40).fit(&rows)
}

fn sweeps(runs_wgsl: bool) -> Result<Vec<Trial>> {
    let model = swept()?;
    // A GPU sorts the larger number by leaf.
    let (few, many) = (|| Request::new(400), || Request::new(4096));
    let mut seen = Array2::from_elem((1, 10), f64::NAN);
    seen.slice_mut(s![0, 2..4]).assign(&array![0.5, 1.0]);
    let rows = |name, requests| Trial::new(name, Comparison::Rows(model.clone(), requests));
    Ok(vec![
        rows("default rows", twice(few())).essential(),
        rows("default rows, sorted by leaf", twice(many())).essential(),
        rows("default rows, observed cells", twice(few().observed(&seen, 0.3))),
        rows("default rows, likelihood", pulled(few(), runs_wgsl)),
        Trial::new("default rows, same bytes", Comparison::Bytes(model.clone(), many().into())),
    ])
}

fn fields() -> Result<Vec<Trial>> {
    let example = hills(48);
    let model = FieldModel::builder().options(on_cpu()).fit(&[Field::new(&example)?])?;
    let mut known = example.slice(s![..8, ..12]).to_owned();
    known.slice_mut(s![.., 1..9]).fill(f64::NAN);
    let (plain, known) = (|| Region::new(&[8, 12]), Field::new(&known)?);
    let field = |name, region| Trial::new(name, Comparison::Fields(model.clone().into(), region));
    Ok(vec![
        field("field", plain()).essential(),
        field("field, known cells and periodic", plain().given(&known).periodic(true)),
    ])
}

fn twice(request: Request) -> Box<[Request; 2]> {
    [request.clone(), request].into()
}

/// With a likelihood that pulls the first column to a half. A GPU gets it in WGSL.
fn pulled(request: Request, runs_wgsl: bool) -> Box<[Request; 2]> {
    let twin = request.clone().likelihood(|mut batch: Gradients<'_>| {
        batch.out.column_mut(0).assign(&(0.5 - &batch.states.column(0)));
    });
    match runs_wgsl {
        #[cfg(feature = "gpu")]
        true => [request.likelihood_wgsl(PULL), twin].into(),
        _ => twice(twin),
    }
}

#[cfg(feature = "gpu")]
const PULL: &str = "
    fn log_likelihood_gradient(x: array<f32, COLUMNS>, chain: u32) -> array<f32, COLUMNS> {
        var gradient: array<f32, COLUMNS>;
        gradient[0] = 0.5 - x[0];
        return gradient;
    }";

#[cfg(test)]
mod tests {
    #[test]
    fn the_checks_cover_a_layer_and_a_bridge() {
        let sweep = super::swept().unwrap().sweep.unwrap();
        assert!(sweep.heads.iter().any(|head| head.layer.is_some() && !head.bridge.is_empty()));
    }
}
