// Uses what release 65287b2 added to the API. Takes the folder of `orders.csv` and `load.csv`.

use lsbs::ndarray::{Array2, array};
use lsbs::*;

fn main() -> Result<()> {
    let folder = std::path::PathBuf::from(std::env::args().nth(1).unwrap_or(".".into()));
    let (cpu, request) = (Backend::cpu(), Request::new(60).seed(1));

    let rows = Array2::from_shape_fn((400, 3), |(j, k)| match k {
        2 => (j % 3) as f64,
        _ => (0.3 * j as f64 + k as f64).sin(),
    });
    let model = Model::builder().categorical([2]).find_rules(false).donors(5).fit(&rows)?;
    let (low, high) = (array![[0.2, f64::NAN, f64::NAN]], array![[0.6, f64::NAN, f64::NAN]]);
    let sampler = Sampler::new(&model, &cpu);
    let drawn = sampler.sample(&request.clone().within(&low, &high))?;
    assert!(drawn.column(0).iter().all(|x| (0.2..=0.6).contains(x)));

    let dynamics = Dynamics::builder().period(3.0).fit(&rows)?.on(&cpu);
    assert_eq!(dynamics.simulate(&Request::new(2).seed(1), 7)?.dim(), (2, 7, 3));
    let mut runs: Runs = dynamics.runs(&Request::new(4).seed(1))?;
    runs.advance(2)?;
    assert_eq!((runs.read()?.dim(), runs.steps_taken()), ((4, 3), 2));

    let orders = TableReader::new().header(true).read(folder.join("orders.csv"))?;
    let builder = TableModel::builder().column_type("rating", ColumnType::Category);
    let fitted = builder.options(Model::builder().donors(8)).fit(&orders)?;
    let fitted = TableModel::from_bytes(&fitted.to_bytes()?)?.on(&cpu);
    assert!(!fitted.rules().is_empty() && fitted.names() == orders.names());
    let south: Table = fitted.sample(&request, &Given::new().cell("region", "south"))?;
    assert_eq!(south.cell(59, south.find("region")?[0]).as_deref(), Some("south"));
    assert!(!TableWriter::new(TableFormat::Csv, 60).encode(&south)?.is_empty());
    assert_eq!(Report::new(&orders, &south)?.verdict(), Verdict::Unfaithful);
    let imputer: Imputer = TableModel::builder().imputer(&orders)?;
    assert_eq!(imputer.impute(&orders, &Request::new(1).seed(1))?.shape(), orders.shape());

    let series =
        SeriesModel::builder().periods([24.0]).fit(&Table::read(folder.join("load.csv"))?)?;
    assert_eq!(series.dynamics().periods(), [24.0]);
    let ahead = series.on(&cpu).simulate(&Request::new(3).seed(1), &Horizon::new(5).continued())?;
    assert_eq!(ahead.shape().0, 15);

    println!("the released API works");
    Ok(())
}
