//! Threads that share the heads and the rows of a few chains.

use lsbs::ndarray::array;
use lsbs::{Backend, Localization, Method, Model, Request, Sampler, Scheme};

use crate::simulate;

#[test]
fn a_crew_of_any_size_draws_what_one_thread_does() {
    let builder = Model::builder().epsilon(0.1).localization(Localization::Ring { radius: 2 });
    let model = builder.backend(&Backend::cpu()).fit(&simulate::ring(16_000, 7, 1)).unwrap();
    let given = |x: f64| array![[x, f64::NAN, -x, f64::NAN, x, f64::NAN, 0.0]];
    let mut methods = Vec::new();
    for (tolerance, scheme, count) in
        [(1e-3, Scheme::SplitStep, 1), (0.0, Scheme::SplitStep, 1), (0.0, Scheme::DataAware, 2)]
    {
        let request = simulate::as_in_the_paper(count, scheme, 50).given(&given(0.0));
        // Three heads have work, so eight threads also share their rows.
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
