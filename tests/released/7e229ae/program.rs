// A program written against release 7e229ae. It must keep compiling and passing, unedited.
use lsbs::ndarray::{Array2, Axis, array};
use lsbs::*;

fn rows() -> Array2<f64> {
    let mut state = 1u64;
    let mut uniform = move || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 11) as f64 / (1u64 << 53) as f64
    };
    let mut x =
        Array2::from_shape_simple_fn((800, 5), || (0..12).map(|_| uniform()).sum::<f64>() - 6.0);
    x.accumulate_axis_inplace(Axis(1), |before, cell| *cell = 0.8 * before + 0.6 * *cell);
    x
}

fn mean(x: &Array2<f64>, k: usize) -> f64 {
    x.column(k).mean().unwrap()
}

fn main() -> Result<()> {
    let (x, nan) = (rows(), f64::NAN);
    let cpu =
        Backend::cpu().threads(2).tolerance(1e-3).memory_budget(1 << 28).half_precision(false);
    let monitor = Monitor::new().on_progress(|_: Progress| ());
    let paper = Model::builder()
        .epsilon(0.1)
        .localization(Localization::Line { radius: 1 })
        .weights(Weights::Bridge)
        .scale(Scale::None)
        .metric(Metric::Euclidean)
        .bandwidth_exponent(0.0)
        .fit_tolerance(1e-5)
        .max_iterations(100)
        .allow_unconverged(false)
        .column_names(["a", "b", "c", "d", "e"])
        .backend(&cpu)
        .monitor(&monitor)
        .fit(&x)?;
    assert_eq!(paper.heads()[1].keys(), [0, 1, 2]);
    assert!(paper.heads()[1].convergence().unwrap().converged);
    let named =
        Model::builder().metric(Metric::Conditional).epsilon(0.006).donors(9).steps(2).fit(&x)?;
    let learned = Model::builder()
        .localization(Localization::Learn { neighbours: 2 })
        .fit(&x.mapv(|v| v as f32))?;

    for model in [paper, Model::fit(&x)?, named, learned] {
        let model = Model::from_bytes(&model.to_bytes()?)?;
        let settings: &Settings = model.settings();
        assert!(settings.epsilon > 0.0 && settings.donors > 0 && model.rows().dim() == (800, 5));
        for backend in [cpu.clone(), Backend::gpu()?.fall_back_to_cpu(false)] {
            let sampler = Sampler::new(&model, &backend);
            let request = Request::new(600).seed(3).steps(10);
            for request in [
                request.clone(),
                request.clone().start(Start::Rows).scheme(Scheme::SplitStep).raw(true),
                request.clone().start_at(&x).scheme(Scheme::Euler).batch_size(100),
            ] {
                let new = sampler.sample(&request)?;
                assert!(mean(&new, 2).abs() < 0.25 && (new.column(2).std(0.0) - 1.0).abs() < 0.25);
            }
            assert_eq!(
                sampler
                    .batches(&request.clone().shard(1, 3))?
                    .map(|b| b.unwrap().nrows())
                    .sum::<usize>(),
                200
            );
            let wanted = array![[nan, nan, 1.0, nan, nan]];
            for request in [
                Request::new(600).given(&wanted),
                Request::new(600).observed(&wanted, 0.1),
                Request::new(600).observed_linear(
                    &array![[0.0, 0.0, 1.0, 0.0, 0.0]],
                    &array![[1.0]],
                    0.1,
                ),
            ] {
                assert!((mean(&sampler.sample(&request.seed(1))?, 3) - 0.8).abs() < 0.25);
            }
            let mut chains = sampler.chains(&request.clone().given(&wanted).forecast(3))?;
            chains.set_given(&array![[nan, nan, -1.0, nan, nan]])?;
            chains.advance(3)?;
            assert!(
                chains.read()?.column(2).iter().all(|&v| v == -1.0) && chains.shape() == (600, 5)
            );
            Mixing::new(&sampler.chains(&Request::new(8).seed(1))?.trace(20, 1)?)?;

            let some = x.slice(ndarray::s![..7, ..]);
            assert!((sampler.weights(1, some)?.row(0).sum() - 1.0).abs() < 1e-3);
            assert!((sampler.transition_matrix(1)?.row(0).sum() - 1.0).abs() < 1e-2);
            assert_eq!(sampler.kernel_matrix(1)?.dim(), (800, 800));
            sampler.covariances(1, some)?;
            sampler.effective_rows(some)?;
            for found in [
                sampler.means(some)?,
                sampler.scores(some)?,
                sampler.step(Scheme::DataAware, some, some)?,
            ] {
                assert!(found.dim() == (7, 5) && found.iter().all(|v| v.is_finite()));
            }
        }
        let new = Sampler::new(&model, &Backend::auto()).sample(&Request::new(500).seed(1))?;
        Comparison::new(&x, &new)?;
        assert!(!Novelty::new(&x, &new)?.mostly_copies());
    }
    assert!(matches!(Model::fit(&array![[1.0, nan], [2.0, 3.0]]), Err(Error::NotFinite { .. })));
    println!("the released API works");
    Ok(())
}
