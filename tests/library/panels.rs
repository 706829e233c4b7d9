//! Many series in one table.

use std::collections::BTreeSet;

use lsbs::{Horizon, SeriesModel};

use crate::csv::*;
use crate::series::{autoregression, run};

fn distinct(rows: &[Vec<String>], columns: &[usize]) -> usize {
    let key = |row: &Vec<String>| Vec::from_iter(columns.iter().map(|&at| row[at].clone()));
    BTreeSet::from_iter(rows.iter().map(key)).len()
}

#[test]
fn firms_go_on_from_their_last_year() {
    let size = |firm: usize| 10.0 * 2f64.powi(firm as i32);
    let record = table("invest,firm,year", 160, 1, |j, z| {
        let level = size(j / 20) * (0.04 * (j % 20) as f64 + 0.05 * z[0]).exp();
        format!("{level:.1},firm {},{}", j / 20, 2000 + j % 20)
    });
    let rows = run(&SeriesModel::fit(&record).unwrap(), 1, &Horizon::new(2).continued());
    assert_eq!((rows.len(), distinct(&rows, &[1])), (16, 8));
    for (at, row) in rows.iter().enumerate() {
        // Five deviations of a year's noise and its level's error; the next firm is 0.69 away.
        let miss = (number(&row[0]) / size(at / 2)).ln() - 0.04 * (20 + at % 2) as f64;
        assert!(row[2] == (2020 + at % 2).to_string() && miss.abs() < 0.35, "{row:?}");
    }
}

#[test]
fn patients_are_the_stations_though_a_coarser_label_also_parts_their_times() {
    let pulse = autoregression(1200, 0.8, 1);
    let record = table("patient,time,sex,age,pulse", 1200, 1, |j, _| {
        let (patient, hour) = (j / 40, j % 40 + 37 * (j / 40) + j / 40 % 2 * 30);
        let (time, sex) = (format!("{} {:02}:00", day(hour / 24), hour % 24), patient % 2);
        let age = 30 + 7 * patient % 41;
        format!(
            "{},{time},{},{age},{:.0}",
            1000 + 13 * patient,
            ["F", "M"][sex],
            70.0 + 9.0 * pulse[j]
        )
    });
    let rows = run(&SeriesModel::fit(&record).unwrap(), 1, &Horizon::new(5));
    assert_eq!((rows.len(), distinct(&rows, &[0]), distinct(&rows, &[0, 2, 3])), (150, 30, 30));
    let real = cells(&record);
    assert!(
        rows.iter()
            .all(|row| real.iter().any(|other| other[0] == row[0] && other[2..4] == row[2..4]))
    );
}

#[test]
fn several_keys_are_found_or_named() {
    let level = |store: f64, item: f64| 100.0 * store + 20.0 * item;
    let record = table("date,store,item,sales", 12 * 60, 1, |j, z| {
        let (store, item) = (1 + j / 240, 1 + j / 60 % 4);
        format!(
            "{},{store},{item},{:.0}",
            day(j % 60),
            level(store as f64, item as f64) + 2.0 * z[0]
        )
    });
    for builder in [SeriesModel::builder(), SeriesModel::builder().station("store,item")] {
        let rows = run(&builder.fit(&record).unwrap(), 1, &Horizon::new(3).continued());
        assert_eq!((rows.len(), distinct(&rows, &[1, 2])), (36, 12));
        let miss = |row: &Vec<String>| number(&row[3]) - level(number(&row[1]), number(&row[2]));
        assert!(rows.iter().all(|row| miss(row).abs() <= 10.0), "{rows:?}");
    }
    let error = SeriesModel::builder().station("store").fit(&record).unwrap_err().to_string();
    assert!(error.contains("repeat a time"), "{error}");
}

#[test]
fn series_of_any_size_share_their_week_and_keep_their_own_noise() {
    const WEEK: [f64; 7] = [1.0, 1.0, 1.0, 1.1, 1.3, 1.8, 0.6];
    let size = |series: usize| 20.0 * 2f64.powi(series as i32);
    let record = table("id,day,count", 10 * 210, 1, |j, z| {
        let level = size(j / 210) * WEEK[j % 7];
        format!("s{},{},{:.0}", j / 210, day(j % 210), (level + level.sqrt() * z[0]).max(0.0))
    });
    let rows = run(&SeriesModel::fit(&record).unwrap(), 1, &Horizon::new(2100).continued());
    for (series, rows) in rows.chunks(2100).enumerate() {
        let on = |day: usize| {
            mean(&Vec::from_iter(rows[day..].iter().step_by(7).cloned()), |row| number(&row[2]))
        };
        let squares = rows.iter().enumerate().map(|(t, row)| {
            let level = size(series) * WEEK[t % 7];
            (number(&row[2]) - level).powi(2) / level
        });
        let (ratio, noise) = (on(5) / on(6), (squares.sum::<f64>() / 2100.0).sqrt());
        // Four standard errors: of 30 Sundays at the least size, and of a deviation from 210 rows.
        assert!((ratio / 3.0).ln().abs() < 4.0 * 0.06, "{ratio} in series {series}");
        assert!(noise.ln().abs() < 4.0 * 0.055, "{noise} in series {series}");
    }
}

#[test]
fn a_shop_that_differs_keeps_its_own_week() {
    // The last of eight shops is busy on Mondays, and the others on Saturdays.
    let level = |shop: usize, t: usize| if t % 7 == [5, 0][shop / 7] { 200.0 } else { 100.0 };
    let record = table("shop,day,sales", 8 * 56, 1, |j, z| {
        format!("s{},{},{:.1}", j / 56, day(j % 56), level(j / 56, j % 56) + 5.0 * z[0])
    });
    let rows = run(&SeriesModel::fit(&record).unwrap(), 1, &Horizon::new(700).continued());
    for (shop, weekday) in (0..8).flat_map(|shop| [(shop, 0), (shop, 5)]) {
        let days = Vec::from_iter(rows[700 * shop..][weekday..700].iter().step_by(7).cloned());
        // Eight weeks show a weekday's mean to 1.8, and the runs to 0.5.
        let miss = mean(&days, |row| number(&row[2])) - level(shop, weekday);
        assert!(miss.abs() < 5.0 * 1.9, "{miss} in shop {shop}");
    }
}
