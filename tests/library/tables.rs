//! Whole tables: dates, gaps, keys, conditions and imputation.

use std::collections::HashSet;

use jiff::civil::DateTime;
use lsbs::ndarray::Array2;
use lsbs::{ColumnType, Given, Localization, Model, Monitor, Request, Table, TableModel};

use crate::csv::*;

fn draw(model: &TableModel, count: usize, given: &str) -> Vec<Vec<String>> {
    let given = if given.is_empty() { Given::new() } else { given.parse().unwrap() };
    cells(&model.sample(&Request::new(count).seed(1), &given).unwrap())
}

/// The default model and the paper's.
fn models(table: &Table) -> [TableModel; 2] {
    [Model::builder(), Model::builder().epsilon(0.005).localization(Localization::Full)]
        .map(|options| TableModel::builder().options(options).fit(table).unwrap())
}

/// Trips on working days, which are longer at 8 o'clock and colder in winter.
fn trips() -> Table {
    table("start,end,weekday,cold", 1500, 1, |j, z| {
        let start = day(j * 37 % 156 * 7 + j % 5).at(
            if z[0] > 0.0 { 8 } else { 17 },
            (z[3].abs() * 1e4 % 60.0) as i8,
            0,
            0,
        );
        let end = start
            + jiff::Span::new()
                .minutes((z[1] * 0.3 + if z[0] > 0.0 { 3.7 } else { 2.5 }).exp() as i64);
        format!(
            "{start},{end},{},{:.1}",
            start.strftime("%a"),
            10.0 * (f64::from(start.day_of_year()) / 58.1).cos() + z[2]
        )
    })
}

#[test]
fn times_keep_their_season_weekday_hour_and_distance() {
    let rows = draw(&TableModel::fit(&trips()).unwrap(), 3000, "");
    let time = |cell: &String| cell.parse::<DateTime>().unwrap();
    assert!(
        rows.iter().all(|row| time(&row[0]).strftime("%a").to_string() == row[2]
            && time(&row[0]) < time(&row[1]))
    );
    assert!(mean(&rows, |row| f64::from([8, 17].contains(&time(&row[0]).hour()))) > 0.99);
    // The noise alone leaves 0.8. With the right month and any day, the error would be 1.4.
    let season = |row: &[String]| 10.0 * (f64::from(time(&row[0]).day_of_year()) / 58.1).cos();
    let miss = mean(&rows, |row| (number(&row[3]) - season(row)).abs());
    assert!(miss < (0.8 + 1.4) / 2.0, "{miss}");
    let log_minutes = |rows: &[Vec<String>], hour: i8| {
        mean(rows, |row| match time(&row[0]).hour() == hour {
            true => (time(&row[1]).duration_since(time(&row[0])).as_secs_f64() / 60.0).ln(),
            false => f64::NAN,
        })
    };
    // Four standard errors of 1,500 draws. The two laws lie 1.2 apart.
    let allowed = 4.0 * 0.3 / 1500f64.sqrt();
    for hour in [8, 17] {
        let miss = log_minutes(&rows, hour) - log_minutes(&cells(&trips()), hour);
        assert!(miss.abs() < allowed, "{miss} at {hour}");
    }
}

#[test]
fn conditions_take_text_dates_and_intervals() {
    let model = TableModel::fit(&trips()).unwrap();
    let winter = draw(&model, 300, "start=2018-12-20..2019-01-10,weekday=tue");
    assert!(
        winter
            .iter()
            .all(|row| ("2018-12-20".."2019-01-11").contains(&&*row[0]) && row[2] == "Tue")
    );
    assert!(mean(&winter, |row| number(&row[3])) > 8.5);
    let warm = draw(&model, 300, "cold=..-8");
    assert!(
        warm.iter().all(|row| number(&row[3]) <= -8.0)
            && mean(&warm, |row| f64::from(("05".."09").contains(&&row[0][5..7]))) > 0.95
    );
    assert!(
        draw(&model, 50, "end=2019-07-02T08:50:00")
            .iter()
            .all(|row| row[1] == "2019-07-02T08:50:00" && row[0].starts_with("2019-07-02T0"))
    );
    for (given, clue) in [
        ("weekday=Sun", "Fri"),
        ("start=2030-01-01..", "no training row"),
        ("cold=much", "LOW..HIGH"),
        ("heat=1", "no column"),
    ] {
        let error =
            model.sample(&Request::new(1), &given.parse().unwrap()).unwrap_err().to_string();
        assert!(error.contains(clue), "{error}");
    }
}

#[test]
fn gaps_are_drawn_as_they_occur() {
    let table = table("age,income,job", 1500, 1, |_, z| {
        let income = if z[0] + 0.3 * z[2] > 0.7 {
            "NA".into()
        } else {
            format!("{:.0}", (10.0 + 0.5 * z[0] + 0.1 * z[1]).exp())
        };
        format!(
            "{:.1},{income},{}",
            40.0 + 10.0 * z[0],
            if z[0] < -1.0 { "" } else { ["a", "b"][usize::from(z[3] > 0.0)] }
        )
    });
    let share = |rows: &[Vec<String>], column: usize, gap: &str, ages: std::ops::Range<f64>| {
        mean(rows, |row| {
            if ages.contains(&number(&row[0])) { f64::from(row[column] == gap) } else { f64::NAN }
        })
    };
    for model in models(&table) {
        let rows = draw(&model, 3000, "");
        // A quarter of all incomes are missing, and a sixth of all jobs.
        let [old, young] = [52.0..99.0, 0.0..40.0].map(|ages| share(&rows, 1, "NA", ages));
        assert!(old > 0.9 && young < 0.02, "{old} {young}");
        assert!(share(&rows, 2, "", 0.0..28.0) > 0.9 && share(&rows, 2, "", 33.0..99.0) < 0.03);
        assert!(
            mean(&rows, |row| (number(&row[1]).ln() - 8.0 - 0.05 * number(&row[0])).abs()) < 0.13
        );
        assert!(draw(&model, 100, "income=NA,job=a").iter().all(|row| row[1..] == ["NA", "a"]));
    }
}

#[test]
fn keys_are_new_and_free_text_is_never_copied() {
    let name = |j: usize| format!("Name{} of {}", j * 7919 % 1000, ["Oak Rd", "Elm Street"][j % 2]);
    let table = table("id,ref,name,x", 300, 1, |j, z| {
        format!(
            "K-{:04},{:08x}-ab,{},{:.2}",
            j + 7,
            (j as u32).wrapping_mul(0x9E37_79B9),
            name(j),
            z[0]
        )
    });
    let model = TableModel::fit(&table).unwrap();
    assert!(!String::from_utf8_lossy(&model.to_bytes().unwrap()).contains("Elm Street"));
    let shard = |index| {
        cells(&model.sample(&Request::new(900).seed(1).shard(index, 2), &Given::new()).unwrap())
    };
    let rows = [shard(0), shard(1)].concat();
    assert_eq!(rows, draw(&model, 900, ""));
    for column in 0..3 {
        assert_eq!(
            rows.iter().chain(&cells(&table)).map(|row| &row[column]).collect::<HashSet<_>>().len(),
            1200
        );
    }
    assert!(rows.iter().all(|row| row[0].len() == 6
        && u32::from_str_radix(row[1].strip_suffix("-ab").unwrap(), 16).is_ok()
        && row[2].starts_with("name ")));
    let copying =
        TableModel::builder().column_type("name", ColumnType::Category).fit(&table).unwrap();
    assert!(draw(&copying, 9, "").iter().all(|row| row[2].starts_with("Name")));
}

#[test]
fn a_sum_may_fill_a_gap_with_a_key_that_no_row_has() {
    let tenths = |j: usize| (j % 80 + usize::from(j % 80 >= 11)) as f64 / 10.0;
    let complete = table("x,y,sum,level", 800, 1, |j, z| {
        let (x, y) = (tenths(j), (z[0] * 30.0).round() / 10.0);
        format!("{x:.1},{y:.1},{:.1},{}", x + y, ["low", "high"][usize::from(x > 3.0)])
    });
    let model = TableModel::fit(&complete).unwrap();
    assert!(model.rules().contains(&"x -> level".into()), "{:?}", model.rules());
    let gappy = table("x,y,sum,level", 1, 0, |_, _| ",0.5,1.6,low".into());
    let imputer = model.imputer(&Monitor::new()).unwrap();
    let filled = cells(&imputer.impute(&gappy, &Request::new(5).seed(1)).unwrap());
    assert!(filled.iter().all(|row| row[0] == "1.1"), "{filled:?}");
}

#[test]
fn imputation_follows_curves_and_rules_and_covers_the_truth() {
    let row = |z: lsbs::ndarray::ArrayView1<'_, f64>| {
        let [x, y] = [z[0], z[0] * z[0] + 0.1 * z[1]].map(|value| (100.0 * value).round() / 100.0);
        vec![
            format!("{x:.2}"),
            format!("{y:.2}"),
            format!("{:.2}", x + y),
            ["low", "high"][usize::from(z[0] > 0.5)].into(),
            format!("{:.3}", (z[0] + 0.2 * z[2]).exp()),
        ]
    };
    let truth = cells(&table("x,y,sum,level,skewed", 800, 1, |_, z| row(z).join(",")));
    // No row is complete, and there are many patterns.
    let is_hidden = |j: usize, k: usize| k == j % 5 || k == j / 5 % 11;
    let gappy = table("x,y,sum,level,skewed", 800, 1, |j, z| {
        row(z)
            .into_iter()
            .enumerate()
            .map(|(k, cell)| if is_hidden(j, k) { String::new() } else { cell })
            .collect::<Vec<_>>()
            .join(",")
    });
    let direct = TableModel::builder().imputer(&gappy).unwrap();
    for imputer in [direct, TableModel::fit(&gappy).unwrap().imputer(&Monitor::new()).unwrap()] {
        let filled = cells(&imputer.impute(&gappy, &Request::new(10).seed(1)).unwrap());
        for (at, row) in filled.iter().enumerate() {
            assert!((0..5).all(|k| if is_hidden(at % 800, k) {
                !row[k].is_empty()
            } else {
                row[k] == truth[at % 800][k]
            }));
            assert!((number(&row[2]) - number(&row[0]) - number(&row[1])).abs() < 1e-9, "{row:?}");
        }
        // The rule settles one gap among the first three columns, and two are left to the heads.
        let has_two = |&at: &usize| (0..3).filter(|&k| is_hidden(at % 800, k)).count() == 2;
        let miss = |at: usize| (number(&filled[at][1]) - number(&filled[at][0]).powi(2)).abs();
        let mut misses = Vec::from_iter((0..filled.len()).filter(has_two).map(miss));
        misses.sort_by(f64::total_cmp);
        // The noise leaves a median of 0.07, and a straight line 0.8. The bound is their geometric mean.
        assert!(misses[misses.len() / 2] < 0.24, "{}", misses[misses.len() / 2]);
        // The commoner label in every gap would be wrong in 8.5% of the rows. The bound lies halfway.
        let wrong = mean(&filled, |row| f64::from((row[3] == "high") != (number(&row[0]) > 0.5)));
        assert!(wrong < 0.0425, "{wrong}");
        let hidden: Vec<usize> = (0..800).filter(|&j| is_hidden(j, 4)).collect();
        let is_covered = |&&j: &&usize| {
            [false, true].map(|above| {
                (0..10).any(|k| (number(&filled[800 * k + j][4]) > number(&truth[j][4])) == above)
            }) == [true; 2]
        };
        // 9/11 is exact, with a standard error of 0.026.
        let covered = hidden.iter().filter(is_covered).count() as f64 / hidden.len() as f64;
        assert!((covered - 9.0 / 11.0).abs() < 4.0 * 0.026, "{covered}");
    }
}

#[test]
fn odd_tables_are_drawn_or_refused_with_a_remedy() {
    for text in [
        "id\nk1\nk2\nk3\n",
        "a,b\nx,\nx,\n",
        "a,b\nred,up\nblue,up\nred,down\nred,up\n",
        "x,y\n1,<5\n2,7\n3,8\n4,9\ninf,9\n",
        "1\n2\n",
    ] {
        let table = parse(text);
        let drawn =
            TableModel::fit(&table).unwrap().sample(&Request::new(5), &Given::new()).unwrap();
        assert_eq!((drawn.shape(), drawn.names()), ((5, table.shape().1), table.names()), "{text}");
        assert_eq!(
            TableModel::builder()
                .imputer(&table)
                .unwrap()
                .impute(&table, &Request::new(1))
                .unwrap()
                .shape(),
            table.shape()
        );
    }
    let levels = table("town,x", 30_003, 1, |j, _| format!("t{}x,1", j / 3));
    assert!(TableModel::fit(&levels).unwrap_err().to_string().contains("10001 levels"));
    let long = lsbs::TableReader::new()
        .parse("t", format!("a,b\n1,x\n2,{}\n", "y".repeat(70_000)).as_bytes());
    assert!(long.unwrap_err().to_string().contains("line 3"));
}

#[test]
fn columns_are_told_from_their_likenesses() {
    let table = table("order,user_id,number_of_cells,until,status", 200, 1, |j, z| {
        let until = if j % 3 > 0 { "9999-12-31".into() } else { day(j).to_string() };
        let status = if j == 7 { "call me on 555 0100 after six" } else { ["open", "paid"][j % 2] };
        format!(
            "#{},{},{},{until},{status}",
            1000 + j,
            500 + j.max(1),
            (1e6 + 1e5 * z[0]) as i64 * 200 + j as i64 - 195_000_000
        )
    });
    let model = TableModel::fit(&table).unwrap();
    for (line, kind) in
        model.columns().iter().zip(["key", "key", "number from", "date", "placeholders"])
    {
        assert!(line.contains(kind), "{line}");
    }
    let rows = draw(&model, 2000, "");
    assert!(
        rows.iter()
            .all(|row| !row[4].contains("555 ") && (*row[3] < *"2020" || row[3] == "9999-12-31"))
    );
    assert_eq!(parse("name,x\nann,<5\nbob,<5\nann,1\nbob,2\nann,3\nbob,4\nann,5\n").shape().0, 7);
}

#[test]
fn a_found_rule_that_no_row_can_keep_is_lifted() {
    let cell = |(row, column)| ((row * [37, 61][column]) % 101 + 60 * column) as f64;
    let mut rows = Array2::from_shape_fn((300, 2), cell);
    rows.rows_mut().into_iter().for_each(|mut row| row[1] = row[1].max(row[0] + 1.0));
    let table = Table::from_array(&rows, None).unwrap();
    let ordered = Model::builder().find_rules(false).rule("#0 < #1");
    let model = TableModel::builder().options(ordered).fit(&table).unwrap();

    let [spoiled, mended] = model.checked_with_gap(&table, 5.0).unwrap();
    let drawn = spoiled.sample(&Request::new(10), &Given::new());
    assert!(matches!(drawn, Err(lsbs::Error::Contradiction { .. })));
    assert_eq!(mended.rules(), model.rules());
}
