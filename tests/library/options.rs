//! Every option of a fit and of a request acts on every kind of model, or draws a warning.

use std::cell::Cell;

use lsbs::ndarray::Array2;
use lsbs::*;

use crate::simulate;

thread_local! {
    /// The warnings of an ignored option that this test's thread has logged.
    static WARNINGS: Cell<usize> = const { Cell::new(0) };
}

struct Counter;

impl log::Log for Counter {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        WARNINGS.set(WARNINGS.get() + usize::from(record.args().to_string().contains(" ignores ")));
    }

    fn flush(&self) {}
}

/// Enough that a slight change in the weights picks another donor for some row.
const ROWS: usize = 400;

/// A skewed series of three columns, the last the sum of the others.
fn rows() -> Array2<f64> {
    let mut rows = simulate::normals(150, 3, 1);
    let mut level = 0.0;
    for mut row in rows.rows_mut() {
        level = 0.7 * level + row[0];
        (row[0], row[1]) =
            ((100.0 * level).round(), (30.0 * (0.5 * level + 0.3 * row[1]).exp()).round());
        row[2] = row[0] + row[1];
    }
    rows
}

fn builders() -> Vec<(&'static str, ModelBuilder)> {
    let usual = Model::builder;
    vec![
        ("epsilon", usual().epsilon(0.1)),
        ("localization", usual().localization(Localization::Learn { neighbours: 0 })),
        ("weights", usual().weights(Weights::Kde)),
        ("scale", usual().scale(Scale::None)),
        ("metric", usual().metric(Metric::Euclidean)),
        ("bandwidth_exponent", usual().bandwidth_exponent(-0.5)),
        ("steps", usual().steps(3)),
        ("donors", usual().donors(70)),
        ("categorical", usual().categorical([1])),
        ("column_names", usual().column_names(["x"])),
        ("rule", usual().rule("#9 <= #0")),
        ("without_rule", usual().without_rule("#9 <= #0")),
        ("fit_tolerance", usual().fit_tolerance(0.9)),
        ("max_iterations", usual().max_iterations(1)),
        ("allow_unconverged", usual().max_iterations(1).allow_unconverged(true)),
    ]
}

fn requests() -> Vec<(&'static str, Request)> {
    let (usual, row) = (|| Request::new(ROWS).seed(1), [[50.0, f64::NAN, f64::NAN]]);
    vec![
        ("seed", usual().seed(2)),
        ("scheme", usual().scheme(Scheme::Euler)),
        ("steps", usual().steps(3)),
        ("start", usual().start(Start::Rows)),
        ("start_at", usual().start_at(&[[50.0, 30.0, 80.0]])),
        ("raw", usual().raw(true)),
        ("given", usual().given(&row)),
        ("within", usual().within(&row, &[[f64::NAN; 3]])),
        ("noisy_given", usual().noisy_given(true)),
        ("observed", usual().observed(&row, 1.0)),
        (
            "log_likelihood",
            usual().steps(3).log_likelihood(|mut batch| batch.out.assign(&batch.states.column(0))),
        ),
        ("shard", usual().shard(1, 2)),
    ]
}

/// `fit` gives a model, and `draw` its cells.
fn walk<M>(
    fit: impl Fn(ModelBuilder) -> Result<M>,
    draw: impl Fn(&M, &Request) -> Result<Vec<f64>>,
) {
    log::set_logger(&Counter).ok();
    log::set_max_level(log::LevelFilter::Warn);
    let (model, request) = (fit(Model::builder()).unwrap(), Request::new(ROWS).seed(1));
    let plain = draw(&model, &request).unwrap();
    let is_idle = |cells: &dyn Fn() -> Result<Vec<f64>>| {
        WARNINGS.set(0);
        cells().is_ok_and(|cells| cells == plain) && WARNINGS.get() == 0
    };
    assert!(is_idle(&|| draw(&fit(Model::builder())?, &request)), "a fit does not repeat");
    for (name, builder) in builders() {
        assert!(!is_idle(&|| draw(&fit(builder.clone())?, &request)), "{name} is silently ignored");
    }
    for (name, request) in requests() {
        assert!(!is_idle(&|| draw(&model, &request)), "{name} is silently ignored");
    }
}

#[test]
fn models_of_numbers_heed_every_option() {
    walk(
        |builder| builder.fit(&rows()),
        |model, request| model.sample(request).map(Vec::from_iter),
    );
    walk(
        |builder| Dynamics::builder().options(builder).fit(&rows()),
        |model, request| model.simulate(request, 5).map(Vec::from_iter),
    );
}

#[cfg(feature = "table")]
#[test]
fn models_of_tables_heed_every_option() {
    let cells = |table: Table| table.to_array().map(Vec::from_iter);
    let (mut rows, typed) = (rows(), |builder| TableModel::builder().options(builder));
    let table = Table::from_array(&rows, None).unwrap();
    walk(
        |builder| typed(builder).fit(&table),
        |model, request| cells(model.sample(request, &Given::new())?),
    );
    walk(
        |builder| SeriesModel::builder().table(typed(builder)).fit(&table),
        |model, request| cells(model.simulate(request, &Horizon::new(5))?),
    );
    rows.slice_mut(ndarray::s![..;3, 1..]).fill(f64::NAN);
    let table = Table::from_array(&rows, None).unwrap();
    walk(
        |builder| typed(builder).imputer(&table),
        |model, request| cells(model.impute(&table, request)?),
    );
}

#[cfg(feature = "table")]
#[test]
fn heads_for_new_drivers_keep_the_options_of_a_saved_series() {
    let table = Table::from_array(&rows(), None).unwrap();
    let driven = |options: ModelBuilder| {
        let model = SeriesModel::builder()
            .table(TableModel::builder().options(options))
            .fit(&table)
            .unwrap();
        let horizon = Horizon::new(30).given(&Given::new().cell("1", "30"));
        let run = |model: &SeriesModel| {
            model.simulate(&Request::new(1).seed(1), &horizon).unwrap().to_array().unwrap()
        };
        let runs = run(&model);
        assert_eq!(runs, run(&SeriesModel::from_bytes(&model.to_bytes().unwrap()).unwrap()));
        runs
    };
    let usual = driven(Model::builder());
    assert_ne!(driven(Model::builder().weights(Weights::Kde)), usual);
    assert_ne!(driven(Model::builder().localization(Localization::Learn { neighbours: 0 })), usual);
}

/// A query whose weights are flattened draws on further rows, which blurs a sharp relation.
#[test]
fn more_donors_give_less_detail() {
    let mut rows = simulate::normals(400, 2, 1);
    rows.rows_mut().into_iter().for_each(|mut row| row[1] = (3.0 * row[0]).sin() + 0.05 * row[1]);
    let miss = |donors: usize| {
        let drawn = Model::builder()
            .donors(donors)
            .fit(&rows)
            .unwrap()
            .sample(&Request::new(2000).seed(1))
            .unwrap();
        (&drawn.column(1) - (&drawn.column(0) * 3.0).sin()).abs().mean().unwrap()
    };
    assert!(miss(100) > 1.5 * miss(3), "{} {}", miss(100), miss(3));
}

/// A rule that cannot be read is refused after the search for rules, so this shows the order.
#[test]
fn too_many_columns_are_refused_before_any_search() {
    let (rows, late) = (simulate::normals(4, 8193, 1), Model::builder().rule("nonsense"));
    let mut outcomes = vec![
        late.fit(&rows).err(),
        late.clone().epsilon(0.1).fit(&rows).err(),
        late.clone().epsilon(0.1).localization(Localization::Full).fit(&rows).err(),
        Dynamics::fit(rows.slice(ndarray::s![.., ..4097])).err(),
    ];
    #[cfg(feature = "table")]
    {
        let (table, typed) =
            (Table::from_array(&rows, None).unwrap(), TableModel::builder().options(late));
        let narrower = Table::from_array(rows.slice(ndarray::s![.., ..1025]), None).unwrap();
        outcomes.extend([
            typed.fit(&table).err(),
            typed.imputer(&narrower).err(),
            Report::new(&table, &table).err(),
        ]);
    }
    assert!(
        outcomes.iter().all(|error| matches!(error, Some(Error::TooLarge { .. }))),
        "{outcomes:?}"
    );
}
