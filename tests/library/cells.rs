//! No cell or row is lost, and a wild one harms no other.

use lsbs::ndarray::{Array2, Axis, array, s};
use lsbs::{
    Backend, Given, Horizon, Model, Request, Sampler, SeriesModel, Table, TableFormat, TableModel,
    TableReader,
};

use crate::csv::*;
use crate::series::{autoregression, run};
use crate::simulate;

const WILD_ROW: usize = 300;

/// Two columns that go together. The first has a wild cell, and perhaps gaps.
fn readings(has_gaps: bool) -> Table {
    let slow = autoregression(600, 0.7, 1);
    table("day,a,b", 600, 2, |t, z| {
        let a = match t {
            WILD_ROW => "999999".into(),
            _ if has_gaps && t % 10 == 1 => String::new(),
            _ => format!("{:.2}", 20.0 + 5.0 * slow[t]),
        };
        format!("{},{a},{:.2}", day(t), 50.0 + 10.0 * slow[t] + 2.0 * z[0])
    })
}

/// Of a row's two numbers from their line, where the noise has the deviation 2.
fn miss(a: f64, b: f64) -> f64 {
    (b - 50.0 - 2.0 * (a - 20.0)).abs()
}

#[test]
fn a_wild_cell_fills_no_gap_and_enters_no_run() {
    let record = readings(true);
    let is_usual = |row: &[String]| miss(number(&row[0]), number(&row[1])) < 8.0 * 2.0;
    let imputer = TableModel::builder().imputer(&record).unwrap();
    for (at, row) in
        cells(&imputer.impute(&record, &Request::new(20).seed(1)).unwrap()).iter().enumerate()
    {
        assert!(
            if at % 600 == WILD_ROW { row[1] == "999999" } else { is_usual(&row[1..]) },
            "{row:?}"
        );
    }
    let rows = run(&SeriesModel::fit(&record).unwrap(), 10, &Horizon::new(600));
    assert!(rows.iter().all(|row| is_usual(&row[2..])));
}

#[test]
fn a_wild_cell_spoils_no_other_rows_mean_and_neither_model() {
    let rows = readings(false).numeric_part().unwrap().to_array().unwrap();
    for builder in [Model::builder(), Model::builder().epsilon(0.01)] {
        let model = Model::from_bytes(&builder.fit(&rows).unwrap().to_bytes().unwrap()).unwrap();
        let sampler = Sampler::new(&model, &Backend::cpu());
        let moves = (sampler.means(&rows).unwrap() - &rows).abs();
        // A spoiled column would move to its mean, by 4 on average.
        let usual = moves.slice(s![..WILD_ROW, 0]).mean().unwrap();
        assert!(usual < 1.0 && moves[[WILD_ROW, 1]] < 40.0, "{usual} {}", moves.row(WILD_ROW));

        let drawn = sampler.sample(&Request::new(500).seed(1)).unwrap();
        let far = drawn.rows().into_iter().filter(|row| miss(row[0], row[1]) > 4.0 * 2.0).count();
        assert!(far < 10, "{far}");
    }
}

#[test]
fn a_given_row_that_never_occurs_gets_a_warning_and_honest_ones_get_none() {
    // Twins, a ring, and a skewed sum.
    let rows = |count, seed| {
        let z = simulate::normals(count, 6, seed);
        Array2::from_shape_fn((count, 7), |(j, k)| match k {
            0 | 1 => z[[j, 0]] + 0.1 * z[[j, k + 1]],
            2 => z[[j, 3]].atan2(z[[j, 4]]).cos() + 0.03 * z[[j, 1]],
            3 => z[[j, 3]].atan2(z[[j, 4]]).sin() + 0.03 * z[[j, 2]],
            4 => z[[j, 5]].exp(),
            5 => (z[[j, 5]].exp() + z[[j, 0]].exp()).round(),
            _ => z[[j, 1]] + z[[j, 4]],
        })
    };
    let (real, mut honest, free) = (rows(1000, 1), rows(2000, 2), f64::NAN);
    honest.column_mut(6).fill(free);
    for builder in [Model::builder(), Model::builder().epsilon(0.05)] {
        let sampler = Sampler::new(&builder.fit(&real).unwrap(), &Backend::cpu());
        let warns = |given: &Array2<f64>| {
            let batches = sampler.batches(&Request::new(1).given(given)).unwrap();
            batches.plan().warnings.iter().any(|warning| warning.contains("together"))
        };
        assert!(warns(&array![[-0.7, 0.7, free, free, free, free, free]]));
        assert!(warns(&array![[free, free, 0.0, 0.0, free, free, free]]));
        assert!(!warns(&honest));
        for pair in [[0, 1], [2, 3], [4, 5]] {
            let mut given = Array2::from_elem(honest.dim(), free);
            pair.iter().for_each(|&at| given.column_mut(at).assign(&honest.column(at)));
            assert!(!warns(&given), "{pair:?}");
        }
    }
}

#[test]
fn rows_with_gaps_count_towards_a_model_of_numbers() {
    // The second column is missing where the first is high, and the third is their sum.
    let gappy = table("a,b,c", 1000, 1, |_, z| {
        let [a, b] = [z[0], 0.8 * z[0] + 0.6 * z[1]].map(|normal| (100.0 * normal).round());
        format!("{a},{},{}", if z[0] + z[2] > 0.5 { String::new() } else { b.to_string() }, a + b)
    });
    let rows = gappy.numeric_part().unwrap().to_array().unwrap();
    let model = Model::fit(&rows).unwrap();
    assert_eq!((rows.nrows(), model.rules()), (1000, vec!["#2 = #0 + #1".into()]));
    let means = model.sample(&Request::new(4000).seed(1)).unwrap().mean_axis(Axis(0)).unwrap();
    // The complete rows alone have the means −41 and −33.
    assert!(
        means[0].abs().max(means[1].abs()) < 4.0 * 100.0 * (1.25f64 / 1000.0).sqrt(),
        "{means}"
    );
}

#[test]
fn gaps_among_codes_get_codes() {
    let code = |z: f64| 100.0 + (2.5 * z + 7.0).clamp(0.0, 14.0).round().powi(2) * 7.0;
    let gappy = table("x,code,grade", 600, 1, |j, z| match j % 5 {
        0 => format!("{:.2},,", z[0]),
        _ => format!("{:.2},{},{:.1}", z[0], code(z[0] + 0.2 * z[1]), (20.0 * z[0]).round() * 0.7),
    });
    let known = gappy.to_array().unwrap();
    let filled = gappy.with_gaps_filled(&[2], &Backend::cpu()).unwrap().to_array().unwrap();
    for column in [1, 2] {
        assert!(
            filled
                .column(column)
                .iter()
                .all(|value| known.column(column).iter().any(|x| x == value))
        );
    }
}

#[test]
fn a_peak_that_recurs_is_no_slip() {
    let record = table("day,orders", 1096, 1, |t, z| {
        format!(
            "{},{:.0}",
            day(t),
            if t % 365 == 330 { 900.0 + t as f64 / 7.0 } else { 100.0 + 5.0 * z[0] }
        )
    });
    let rows = run(&SeriesModel::fit(&record).unwrap(), 5, &Horizon::new(1096));
    assert!(rows.iter().any(|row| number(&row[2]) > 500.0));
}

#[test]
fn nanoseconds_and_long_whole_numbers_reach_parquet() {
    let record = table("time,clock,count,x", 200, 1, |j, z| {
        let (nanoseconds, x) = (1 + 131 * j, if j == 7 { String::new() } else { z[0].to_string() });
        let count = 3_000_000_000_000_001 * (j as i64 * j as i64 % 211 - 100) + j as i64;
        format!("2023-11-14 22:13:20.{nanoseconds:09},23:59:59.{nanoseconds:09},{count},{x}")
    });
    let imputer = TableModel::builder().imputer(&record).unwrap();
    let filled = imputer.impute(&record, &Request::new(1).seed(1)).unwrap();
    let digits = |table: &Table| {
        let of_cell = |cell: &String| cell.replace('T', " ").trim_end_matches('0').to_owned();
        Vec::from_iter(cells(table).iter().map(|row| Vec::from_iter(row[..3].iter().map(of_cell))))
    };
    assert_eq!(digits(&parse(encode(&filled, TableFormat::Parquet))), digits(&record));
}

#[test]
fn a_parquet_footer_that_claims_more_rows_is_refused() {
    let bytes = encode(&table("x", 50, 1, |_, z| z[0].to_string()), TableFormat::Parquet);
    let footer = bytes.len()
        - 8
        - usize::from(u16::from_le_bytes([bytes[bytes.len() - 8], bytes[bytes.len() - 7]]));
    // Thrift writes a count of 50 after the field before it as these two bytes.
    let counts =
        Vec::from_iter((footer..bytes.len() - 8).filter(|&at| bytes[at - 1..=at] == [0x16, 100]));
    for changed in [&counts[..1], &counts] {
        let mut bytes = bytes.clone();
        changed.iter().for_each(|&at| bytes[at] = 120);
        let error = TableReader::new().parse("test", &bytes).unwrap_err().to_string();
        assert!(error.contains("claims 60 rows"), "{error}");
    }
}

#[test]
fn a_row_is_a_total_only_if_it_adds_up() {
    let firms =
        "firm,staff,sales\nShell,12,$1.50\nBP,7,$2.25\nEni,30,$0.75\nRepsol,9,$4.00\nOMV,2,$1.50\n";
    for (last, rows) in [
        ("Total,17,$3.10", 6),
        ("Total,60,$1.31", 5),
        ("Total,60,$10.00", 5),
        ("Average,12,$2.00", 5),
    ] {
        assert_eq!(parse(format!("{firms}{last}")).shape().0, rows, "{last}");
    }
}

#[test]
fn an_experiments_rows_are_copied_no_more_than_by_chance() {
    // Half of all settings, each tried once. The model alone would copy a third of its rows.
    let setting = |j: usize| [j % 3, j / 3 % 4, j / 12 % 10, j / 120];
    let all = cells(&table("heat,mask,pad,lot,faults", 720, 1, |j, z| {
        let [heat, mask, pad, lot] = setting(j);
        let faults = (0.8 * heat as f64 + 0.4 * mask as f64 - 1.0 + 0.3 * z[0]).exp().floor();
        format!("{heat},m{mask},p{pad},{lot},{faults}")
    }));
    let real = Vec::from_iter(
        all.iter()
            .zip(simulate::normals(720, 1, 2))
            .filter(|pair| pair.1 > 0.0)
            .map(|pair| pair.0.clone()),
    );
    let model = TableModel::fit(&table("heat,mask,pad,lot,faults", real.len(), 0, |j, _| {
        real[j].join(",")
    }))
    .unwrap();
    let draw =
        |request: Request, given: &Given| cells(&model.sample(&request.seed(1), given).unwrap());
    let drawn = draw(Request::new(4000), &Given::new());

    // Chance picks a setting that was tried half the time, and then its result as often as two agree.
    let agreeing = mean(&real, |row| mean(&real, |other| f64::from(row[4] == other[4])));
    let copies = mean(&drawn, |row| f64::from(real.iter().any(|other| other == row)));
    assert!(copies < 0.5 * agreeing + 0.05, "{copies} for {}", 0.5 * agreeing);
    let faults = |rows: &[Vec<String>]| mean(rows, |row| f64::from(row[4] == "0"));
    assert!((faults(&drawn) - faults(&real)).abs() < 0.03 + 4.0 * 0.5 / 4000f64.sqrt());

    assert_eq!(draw(Request::new(4000).shard(3, 4), &Given::new()), drawn[3000..]);
    assert!(
        draw(Request::new(300), &Given::new().cell("lot", "2..3"))
            .iter()
            .all(|row| ["2", "3"].contains(&&*row[3]))
    );
}
