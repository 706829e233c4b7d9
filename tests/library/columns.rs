//! Awkward columns under the default model.

use std::collections::HashSet;

use lsbs::ndarray::{Array2, Axis};
use lsbs::{Backend, Error, Model, Request, Sampler};

use crate::simulate;

fn draw(model: &Model, count: usize) -> Array2<f64> {
    Sampler::new(model, &Backend::cpu()).sample(&Request::new(count).seed(1)).unwrap()
}

fn share(rows: &Array2<f64>, holds: impl Fn(&[f64]) -> bool) -> f64 {
    rows.rows().into_iter().filter(|row| holds(&row.to_vec())).count() as f64 / rows.nrows() as f64
}

#[test]
fn hundreds_of_levels_keep_their_region_and_their_price() {
    let (region, price) =
        (|town: f64| (town * 7919.0) % 23.0, |town: f64| (town * town).sin() * 10.0);
    let noise = simulate::normals(9000, 1, 1);
    let rows = Array2::from_shape_fn((9000, 3), |(j, k)| {
        let town = (j % 300) as f64;
        [price(town) + noise[[j, 0]], region(town), town][k]
    });
    let model = Model::builder().categorical([1, 2]).fit(&rows).unwrap();
    let drawn = draw(&model, 9000);
    assert_eq!(drawn.column(2).iter().map(|&town| town as u64).collect::<HashSet<_>>().len(), 300);
    // Unrelated columns would give 0.04 and 0.3; the training rows give 1 and 0.997.
    assert!(share(&drawn, |x| x[1] == region(x[2])) > 0.98);
    assert!(share(&drawn, |x| (x[0] - price(x[2])).abs() < 3.0) > 0.97);

    let unseen = Request::new(1).given(&[[f64::NAN, f64::NAN, 300.0]]);
    assert!(matches!(
        Sampler::new(&model, &Backend::cpu()).sample(&unseen),
        Err(Error::InvalidSetting { .. })
    ));
    assert!(matches!(
        Model::builder().categorical([3]).fit(&rows),
        Err(Error::InvalidSetting { .. })
    ));
}

#[test]
fn the_papers_model_keeps_declared_levels_too() {
    let rows = Array2::from_shape_fn((100, 2), |(j, k)| ((j % 50).pow(2) + k * j) as f64);
    let drawn = draw(&Model::builder().epsilon(0.1).categorical([0]).fit(&rows).unwrap(), 200);
    assert_eq!(share(&drawn, |x| x[0].sqrt().fract() == 0.0), 1.0);
}

#[test]
fn very_heavy_tails_keep_their_quantiles_and_their_dependence() {
    let logs = (simulate::normals(3000, 1, 1) * 0.9
        + simulate::normals(3000, 3, 2) * 0.19f64.sqrt())
        * 3.0;
    let drawn = draw(&Model::fit(&logs.exp()).unwrap(), 20_000).ln();
    for (column, level) in
        (0..3).flat_map(|column| [-6.0, -3.0, 0.0, 3.0, 6.0].map(|level| (column, level)))
    {
        let [real, found] = [&logs, &drawn].map(|rows| share(rows, |x| x[column] < level));
        // As near as another sample of the training size would be.
        assert!(
            (found - real).abs() < 3.0 * (real * (1.0 - real) / 3000.0).sqrt(),
            "{found} for {real}"
        );
    }
    let [real, found] = [&logs, &drawn].map(|rows| (&rows.column(0) - &rows.column(2)).std(0.0));
    assert!((found / real - 1.0).abs() < 4.0 / 6000f64.sqrt(), "{found} for {real}");
}

#[test]
fn cells_that_equal_another_still_do() {
    let z = simulate::normals(2000, 2, 1);
    let rows = Array2::from_shape_fn(z.dim(), |(j, k)| {
        z[[j, 0]].exp() * if k == 1 && z[[j, 1]] > 0.5 { 1.0 + z[[j, 1]] } else { 1.0 }
    });
    let [real, found] =
        [&rows, &draw(&Model::fit(&rows).unwrap(), 4000)].map(|rows| share(rows, |x| x[0] == x[1]));
    assert!((found - real).abs() < 4.0 * (0.25 / 4000f64).sqrt(), "{found} for {real}");
}

#[test]
fn no_training_row_is_beyond_reach() {
    // More rows than any subsample holds. Each is missed with probability e⁻²⁰.
    let rows = Array2::from_shape_fn((40_000, 2), |(j, k)| [j, j * 7919 % 40_000][k] as f64);
    let drawn = draw(&Model::builder().categorical([1]).fit(&rows).unwrap(), 800_000);
    for column in drawn.columns() {
        assert_eq!(column.iter().map(|&value| value as u64).collect::<HashSet<_>>().len(), 40_000);
    }
}

#[test]
fn the_order_of_the_columns_in_the_file_does_not_choose_the_heads() {
    let (rows, shuffled) = (simulate::ring(1500, 7, 1).exp(), [4, 2, 6, 0, 5, 1, 3]);
    let [plain, moved] =
        [rows.clone(), rows.select(Axis(1), &shuffled)].map(|rows| Model::fit(&rows).unwrap());
    // Neighbours on the ring read each other one way, which shows who came first.
    for (at, &column) in shuffled.iter().enumerate() {
        let next = (column + 1) % 7;
        let reads_next = moved.heads()[at].keys().iter().any(|&key| shuffled[key] == next);
        assert_eq!(reads_next, plain.heads()[column].keys().contains(&next), "column {column}");
    }
}

#[test]
fn a_lone_column_is_not_handed_back() {
    let rows = simulate::normals(1000, 1, 1);
    assert!(
        !lsbs::Novelty::new(&rows, &draw(&Model::fit(&rows).unwrap(), 1000))
            .unwrap()
            .mostly_copies()
    );
}
