//! Every option of a fit and of a request acts on every kind of model, or is named in a warning or an error.

use std::cell::RefCell;

use lsbs::ndarray::Array2;
use lsbs::*;

use crate::simulate;

thread_local! {
    /// The warnings of an ignored option that this test's thread has logged.
    static WARNINGS: RefCell<String> = const { RefCell::new(String::new()) };
}

struct Recorder;

impl log::Log for Recorder {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        let message = record.args().to_string();
        WARNINGS
            .with_borrow_mut(|all| all.extend(message.contains(" ignores ").then_some(message)));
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

/// What an option does to a `Model`, `Dynamics`, a `TableModel`, a `SeriesModel`, an `Imputer` and a
/// `FieldModel`: it **a**cts on the cells, is ignored with a **w**arning, or is **r**efused. Last come
/// some words of that warning or refusal, with bars between choices.
type Effects = (&'static str, &'static str);

fn builders() -> Vec<(ModelBuilder, Effects)> {
    let usual = Model::builder;
    vec![
        (usual().epsilon(0.1), ("ararww", "epsilon")),
        (usual().localization(Localization::Learn { neighbours: 0 }), ("aaaaaw", "localization")),
        (usual().weights(Weights::Kde), ("aaaaaa", "weights")),
        (usual().scale(Scale::None), ("wwwwww", "scale")),
        (usual().metric(Metric::Euclidean), ("ararww", "the default model|metric")),
        (usual().bandwidth_exponent(-0.5), ("wwwwww", "bandwidth")),
        (usual().steps(3), ("awawww", "steps")),
        (usual().donors(70), ("aaaaaa", "donors")),
        (usual().categorical([0]), ("aawwwa", "categorical")),
        (usual().column_names(["x"]), ("rwwwww", "column names")),
        (usual().rule("#9 <= #0"), ("rwrrrw", "rule")),
        (usual().without_rule("#2 = #0 + #1"), ("awaaaw", "rule")),
        (usual().find_rules(false), ("awaaaw", "rule")),
        (usual().fit_tolerance(0.9), ("aaaaaa", "tolerance")),
        (usual().max_iterations(1), ("rrrrrr", "iteration")),
        (usual().max_iterations(1).allow_unconverged(true), ("aaaaaa", "unconverged")),
    ]
}

fn requests() -> Vec<(Request, Effects)> {
    let (usual, row) = (|| Request::new(ROWS).seed(1), [[50.0, f64::NAN, f64::NAN]]);
    let likelihood = |mut batch: LogLikelihoods<'_>| batch.out.assign(&batch.states.column(0));
    vec![
        (usual().seed(2), ("aaaaaa", "seed")),
        (usual().scheme(Scheme::Euler), ("wwwwww", "scheme")),
        (usual().steps(3), ("awawww", "steps")),
        (usual().start(Start::Rows), ("awawww", "start")),
        (usual().start_at(&[[50.0, 30.0, 80.0]]), ("arrrrr", "start")),
        (usual().raw(true), ("awwwww", "raw")),
        (usual().given(&row), ("arrrrr", "no evidence")),
        (usual().within(&row, &[[f64::NAN; 3]]), ("arrrrr", "no evidence")),
        (usual().noisy_given(true), ("wwwwww", "nois")),
        (usual().observed(&row, 1.0), ("arrrrr", "no evidence")),
        (usual().steps(3).log_likelihood(likelihood), ("arrrrr", "no evidence")),
        (usual().shard(1, 2), ("aaaaaa", "shard")),
    ]
}

/// For the `kind` of model at this place among the [`Effects`]. `draw` gives a model's cells.
fn walk<M>(
    kind: usize,
    fit: impl Fn(ModelBuilder) -> Result<M>,
    draw: impl Fn(&M, &Request) -> Result<Vec<f64>>,
) {
    log::set_logger(&Recorder).ok();
    log::set_max_level(log::LevelFilter::Warn);
    let (model, request) = (fit(Model::builder()).unwrap(), Request::new(ROWS).seed(1));
    let (plain, mut surprises) = (draw(&model, &request).unwrap(), Vec::new());
    let mut expect = |(effects, words): Effects, cells: &dyn Fn() -> Result<Vec<f64>>| {
        WARNINGS.take();
        let (effect, message) = match (cells(), WARNINGS.take()) {
            (Err(error), _) => ("r", error.to_string()),
            (_, warnings) if !warnings.is_empty() => ("w", warnings),
            (Ok(cells), _) => (if cells == plain { "-" } else { "a" }, words.into()),
        };
        if effect != &effects[kind..=kind] || !words.split('|').any(|words| message.contains(words))
        {
            surprises.push(format!("{kind}, {words}: {effect}, {message}"));
        }
    };
    expect(("------", "a second fit"), &|| draw(&fit(Model::builder())?, &request));
    for (builder, effects) in builders() {
        expect(effects, &|| draw(&fit(builder.clone())?, &request));
    }
    for (request, effects) in requests() {
        expect(effects, &|| draw(&model, &request));
    }
    assert!(surprises.is_empty(), "{surprises:#?}");
}

#[test]
fn a_model_heeds_every_option() {
    walk(
        0,
        |builder| builder.fit(&rows()),
        |model, request| model.sample(request).map(Vec::from_iter),
    );
}

#[test]
fn dynamics_heed_every_option() {
    walk(
        1,
        |builder| Dynamics::builder().options(builder).fit(&rows()),
        |model, request| model.simulate(request, 5).map(Vec::from_iter),
    );
}

#[cfg(feature = "tabular")]
mod tabular {
    use super::*;

    fn typed(options: ModelBuilder) -> TableModelBuilder {
        TableModel::builder().options(options)
    }

    fn cells(table: Table) -> Result<Vec<f64>> {
        table.to_array().map(Vec::from_iter)
    }

    #[test]
    fn a_table_heeds_every_option() {
        let table = Table::from_array(&rows(), None).unwrap();
        walk(
            2,
            |builder| typed(builder).fit(&table),
            |model, request| cells(model.sample(request, &Given::new())?),
        );
    }

    #[test]
    fn a_series_heeds_every_option() {
        let table = Table::from_array(&rows(), None).unwrap();
        walk(
            3,
            |builder| SeriesModel::builder().table(typed(builder)).fit(&table),
            |model, request| cells(model.simulate(request, &Horizon::new(5))?),
        );
    }

    #[test]
    fn an_imputer_heeds_every_option() {
        let mut rows = rows();
        rows.slice_mut(ndarray::s![..;3, 1..]).fill(f64::NAN);
        let table = Table::from_array(&rows, None).unwrap();
        walk(
            4,
            |builder| typed(builder).imputer(&table),
            |model, request| cells(model.impute(&table, request)?),
        );
    }
}

#[test]
fn fields_heed_every_option() {
    let line = [Field::new(rows().column(1)).unwrap()];
    let cells = |fields: Vec<Field>| fields.iter().flat_map(Field::view).copied().collect();
    walk(
        5,
        |builder| FieldModel::builder().options(builder).fit(&line),
        |model, request| model.sample(request, &Region::new(&[8])).map(cells),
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
