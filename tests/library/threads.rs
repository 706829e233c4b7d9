//! Threads that share the heads and the rows of a few chains.

use lsbs::ndarray::Array2;
use lsbs::{Backend, Localization, Method, Model, Sampler, Scheme, Weights};

use crate::simulate;

#[test]
fn a_team_of_any_size_draws_what_one_thread_does() {
    let builder = Model::builder().epsilon(0.3).localization(Localization::Ring { radius: 2 });
    // So many rows that a step repays several threads, even when they are folded.
    let model = builder.weights(Weights::Kde).fit(&simulate::ring(40_000, 24, 1)).unwrap();
    let mut methods = Vec::new();
    // With three free columns, eight threads also share each head's rows.
    for (tolerance, scheme, count, spacing) in [
        (1e-3, Scheme::SplitStep, 1, 3),
        (0.0, Scheme::SplitStep, 1, 8),
        (0.0, Scheme::DataAware, 2, 8),
    ] {
        let given = |x: f64| {
            Array2::from_shape_fn((1, 24), |(_, k)| if k % spacing == 1 { f64::NAN } else { x })
        };
        let request = simulate::as_in_the_paper(count, scheme, 50).given(&given(0.0));
        let paths = [1, 2, 3, 8].map(|threads| {
            let backend = Backend::cpu().tolerance(tolerance).threads(threads);
            let mut chains = Sampler::new(&model, &backend).chains(&request).unwrap();
            methods.extend(chains.plan().methods.clone());
            [0.3, -0.5, 0.1].map(|x| {
                chains.set_given(&given(x)).unwrap();
                chains.advance(50).unwrap();
                chains.read().unwrap()
            })
        });
        assert!(
            paths.iter().all(|path| *path == paths[0])
                && paths[0][0][[0, 1]] != paths[0][1][[0, 1]]
        );
    }
    assert!(methods.contains(&Method::Fold) && methods.contains(&Method::Sum));
}

#[test]
fn a_backend_runs_on_as_many_threads_as_it_is_given() {
    let model = Model::fit(&simulate::ring(50, 3, 1)).unwrap().on(&Backend::cpu().threads(3));
    let request = lsbs::Request::new(1)
        .steps(1)
        .log_likelihood(|_| assert_eq!(rayon::current_num_threads(), 3));
    model.sample(&request).unwrap();
}
