//! Cells of every type keep their spelling: through files, through a model, and through Arrow.

use std::sync::Arc;

use lsbs::arrow_array::types::Int8Type;
use lsbs::arrow_array::*;
use lsbs::{Given, Request, Table, TableFormat, TableModel};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::csv::*;

const SPELLINGS: usize = 22;

/// A cell of one spelling, from a random number below 100,000.
fn cell(spelling: usize, n: usize) -> String {
    let (x, date) = (n as f64 - 30_000.0, day(n % 2000));
    let time = date.at((n % 24) as i8, (n % 60) as i8, (n % 59) as i8, 0);
    match spelling {
        0 => format!("{x}"),
        1 => format!("{:.2}", x / 100.0),
        2 => format!("${},{:03}.{:02}", 1 + n / 1000, n % 1000, n % 97),
        3 => format!("{:.1}%", x / 1000.0),
        4 => format!("{}.{:03},{} €", 1 + n / 1000, n % 1000, n % 10),
        5 => format!("{} kg", n / 7),
        6 => format!("{:05}", n % 7 * 1357),
        7 => (1_234_567_890_123_456_789 + n as u64 % 5).to_string(),
        8 => ["True", "False"][n % 2].into(),
        9 => ["a, b", "say \"hi\"", "=1+1", "Zürich", "-x", "two\nlines", "None"][n % 7].into(),
        10 => date.to_string(),
        11 => date.strftime("%-m/%-d/%Y").to_string(),
        12 => date.strftime("%d.%m.%Y").to_string(),
        13 => date.strftime("%Y%m%d").to_string(),
        14 => date.strftime("%d %b %Y").to_string(),
        15 => time.strftime("%Y-%m-%d %H:%M:%S").to_string(),
        16 => time.strftime("%Y-%m-%dT%H:%M:%S.250+05:30").to_string(),
        17 => time.strftime("%m/%d/%Y %I:%M %p").to_string(),
        18 => time.strftime("%H:%M").to_string(),
        19 => format!("{}.{:04}E+{:02}", 1 + n % 9, n % 10_000, n % 4),
        20 if x < 0.0 => format!("(£{:.2})", -x / 100.0),
        20 => format!("£{:.2}", x / 100.0),
        _ => (1_600_000_000 + n * 997).to_string(),
    }
}

fn random_table(columns: &[(usize, &str)], numbers: &[usize]) -> (Vec<Vec<String>>, Table) {
    let cell = |row: usize, column: usize| match (columns[column], numbers[row * 6 + column]) {
        ((_, gap), n) if n % 11 == 0 && row > 0 && column > 0 => gap.to_owned(),
        ((spelling, _), n) => cell(spelling, n),
    };
    let rows: Vec<Vec<String>> =
        (0..60).map(|row| (0..columns.len()).map(|column| cell(row, column)).collect()).collect();
    let names: Vec<String> = columns
        .iter()
        .enumerate()
        .map(|(at, column)| format!("{}{at}", if column.0 == 21 { "time" } else { "c" }))
        .collect();
    let line = |cells: &Vec<String>| {
        cells
            .iter()
            .map(|cell| format!("\"{}\"", cell.replace('"', "\"\"")))
            .collect::<Vec<_>>()
            .join(",")
            + "\n"
    };
    let table = parse([&names].into_iter().chain(&rows).map(line).collect::<String>());
    (rows, table)
}

proptest! {
    #![proptest_config(Config { cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 40, ..Config::default() })]

    #[test]
    fn tables_of_random_types_come_back_unchanged(
        columns in prop::collection::vec((0..SPELLINGS, prop::sample::select(&["", "NA", "?"][..])), 2..6),
        numbers in prop::collection::vec(0..100_000usize, 360),
    ) {
        let (rows, table) = random_table(&columns, &numbers);
        prop_assert_eq!(&cells(&table), &rows);
        for format in [TableFormat::Csv, TableFormat::Tsv] {
            prop_assert_eq!(&cells(&parse(encode(&table, format))), &rows);
        }
        prop_assert_eq!(parse(encode(&table, TableFormat::Parquet)).to_arrow().unwrap(), table.to_arrow().unwrap());
        // A model holds numbers alone, and has to spell each of them as it was.
        let model = TableModel::from_bytes(&TableModel::fit(&table).unwrap().to_bytes().unwrap()).unwrap();
        prop_assert_eq!(&cells(&model.rows()), &rows, "{:#?}", model.columns());
    }
}

#[test]
fn arrow_types_survive_parquet_and_a_model() {
    let n = |row: i64| row * row % 89;
    let rows = || (0..120).map(|row| (row % 17 != 3).then_some(n(row)));
    let columns: [(&str, ArrayRef); 12] = [
        ("i8", Arc::new(Int8Array::from_iter(rows().map(|n| Some(n? as i8 - 40))))),
        ("u64", Arc::new(UInt64Array::from_iter(rows().map(|n| Some(u64::MAX - n? as u64 % 3))))),
        (
            "f32",
            Arc::new(Float32Array::from_iter_values((0..120).map(|row| (row as f32).sin() * 1e-7))),
        ),
        (
            "f64",
            Arc::new(Float64Array::from_iter_values(
                (0..120).map(|row| f64::from(row).exp().sqrt()),
            )),
        ),
        ("bool", Arc::new(BooleanArray::from_iter(rows().map(|n| Some(n? % 2 == 0))))),
        (
            "text",
            Arc::new(LargeStringArray::from_iter(
                rows().map(|n| Some(["", "NA", "a"][n? as usize % 3])),
            )),
        ),
        (
            "level",
            Arc::new(DictionaryArray::<Int8Type>::from_iter(
                rows().map(|n| Some(["z", "1", "m"][n? as usize % 3])),
            )),
        ),
        (
            "money",
            Arc::new(
                Decimal128Array::from_iter(rows().map(|n| Some(i128::from(n?) * 137 - 900)))
                    .with_precision_and_scale(9, 2)
                    .unwrap(),
            ),
        ),
        ("date", Arc::new(Date32Array::from_iter(rows().map(|n| Some(n? as i32 * 31 - 500))))),
        (
            "zoned",
            Arc::new(
                TimestampMillisecondArray::from_iter(
                    rows().map(|n| Some(1_600_000_000_123 + n? * 400_000_007)),
                )
                .with_timezone("Europe/Berlin"),
            ),
        ),
        (
            "clock",
            Arc::new(Time64MicrosecondArray::from_iter(rows().map(|n| Some(n? * 900_000_000)))),
        ),
        ("span", Arc::new(DurationSecondArray::from_iter(rows()))),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let table = Table::from_arrow(&batch.schema(), std::slice::from_ref(&batch)).unwrap();
    assert_eq!(table.to_arrow().unwrap(), batch);
    assert_eq!(parse(encode(&table, TableFormat::Parquet)).to_arrow().unwrap(), batch);
    let model =
        TableModel::from_bytes(&TableModel::fit(&table).unwrap().to_bytes().unwrap()).unwrap();
    assert_eq!(model.rows().to_arrow().unwrap(), batch, "{:#?}", model.columns());
    let drawn =
        model.sample(&Request::new(300).seed(1), &Given::new()).unwrap().to_arrow().unwrap();
    assert_eq!((drawn.schema(), drawn.num_rows()), (batch.schema(), 300));
}

#[test]
fn damaged_parquet_is_refused() {
    let bytes = encode(
        &table("a,b", 40, 1, |j, z| format!("x{},{:.2}", j % 3, z[0])),
        TableFormat::Parquet,
    );
    let damaged = |at: usize| [&bytes[..at], &[!bytes[at]], &bytes[at + 1..]].concat();
    let refusals = (0..bytes.len())
        .step_by(3)
        .filter(|&at| lsbs::TableReader::new().parse("t.parquet", &damaged(at)).is_err());
    assert!(refusals.count() > bytes.len() / 30);
}

#[test]
fn parquet_keeps_the_order_of_a_categorys_levels() {
    // More levels than a byte holds, and more rows than one run of Parquet's does.
    let levels =
        StringArray::from_iter_values((0..300).map(|level| format!("size {}", 300 - level)));
    let keys = (0..1500).map(|row| (row % 7 > 0).then_some(row * 37 % 290));
    let sizes = DictionaryArray::new(Int32Array::from_iter(keys), Arc::new(levels));
    let batch =
        RecordBatch::try_from_iter([("size", Arc::new(sizes.clone()) as ArrayRef)]).unwrap();
    let table = Table::from_arrow(&batch.schema(), &[batch]).unwrap();
    let again = parse(encode(&table, TableFormat::Parquet)).to_arrow().unwrap();
    let again = cast::as_dictionary_array::<types::Int32Type>(again.column(0));
    assert_eq!((again.values(), again.keys()), (sizes.values(), sizes.keys()));
}
