//! Trends, levels and gaps in records.

use std::f64::consts::TAU;

use lsbs::{Horizon, Request, SeriesModel, Table, TableModel};

use crate::csv::*;
use crate::series::{autoregression, run};
use crate::simulate;

/// Of the last column, in ascending order, so many `steps` ahead.
fn ahead(record: &Table, steps: usize) -> Vec<f64> {
    let rows = run(&SeriesModel::fit(record).unwrap(), 400, &Horizon::new(steps).continued());
    let last = rows.iter().skip(steps - 1).step_by(steps);
    let mut values = Vec::from_iter(last.map(|row| number(&row[row.len() - 1])));
    values.sort_by(f64::total_cmp);
    values
}

fn hour(hours: usize) -> String {
    format!("{} {:02}:00", day(hours / 24), hours % 24)
}

#[test]
fn twelve_yearly_values_give_a_forecast_that_does_not_explode() {
    let record = table("year,sales", 12, 1, |t, z| {
        format!("{},{:.0}", 2010 + t, 1000.0 * (0.2 * t as f64 + 0.02 * z[0]).exp())
    });
    let (last, next) = (1000.0 * 2.2f64.exp(), ahead(&record, 1));
    assert!((1.05..1.35).contains(&(next[200] / last)), "{}", next[200] / last);
    // Linear growth at the last year's rate would come to 11 times, and compound growth to 22,000 times.
    // A few runs take the growth for a random walk of the logarithm, whose tail has no smaller bound.
    let far = Vec::from_iter(ahead(&record, 50).iter().map(|value| value / last));
    assert!(far[200] > 1.0 && far[380] < 11.0 && far[399] < 22_000.0, "{far:?}");
}

#[test]
fn a_rate_that_returns_to_its_level_is_no_trend() {
    let rate = autoregression(400, 0.85, 1);
    let record = table("year,quarter,rate", 400, 1, |t, _| {
        format!("{},{},{:.1}", 1920 + t / 4, 1 + t % 4, 6.0 + 1.4 * rate[t])
    });
    // The record is worth 32 rows for a mean and 64 for a deviation. A random walk would have 3.5 times
    // this width.
    let far = ahead(&record, 40);
    let width = (far[380] - far[20]) / (2.0 * 1.645 * 1.4);
    assert!((far[200] - 6.0).abs() < 4.0 * 0.25 && width.ln().abs() < 4.0 * 0.11, "{far:?}");
}

#[test]
fn one_year_of_hours_gets_its_year_and_rain_keeps_its_bursts() {
    let (weather, clouds) = (autoregression(8760, 0.98, 1), autoregression(8760, 0.9, 2));
    let record = table("time,temperature,rain", 8760, 3, |t, z| {
        let [year, day] = [8766.0, 24.0].map(|period| (TAU * t as f64 / period).cos());
        let rain = (clouds[t] - 1.3).max(0.0) * (0.5 * z[0]).exp();
        format!("{},{:.1},{rain:.2}", hour(t), 14.0 - 10.0 * year - 3.0 * day + 3.0 * weather[t])
    });
    let model = SeriesModel::fit(&record).unwrap();
    // Its spread may follow a season by chance.
    let described = &model.columns()[1];
    assert!(described.contains("; follows the time of day and the time of year"), "{described}");
    assert!(!described.contains("trends"), "{described}");
    let (real, rows) = (cells(&record), run(&model, 8, &Horizon::new(8760)));
    for quarter in real.chunks(2190).enumerate() {
        let drawn = rows.chunks(2190).skip(quarter.0).step_by(4).flatten().cloned();
        let miss = mean(&Vec::from_iter(drawn), |row| number(&row[2]))
            - mean(quarter.1, |row| number(&row[1]));
        // A quarter's mean has a standard error of 0.64, and without the year it would be 6.4 off.
        assert!(miss.abs() < 4.0 * 0.68, "{miss}");
    }
    let wet = |rows: &[Vec<String>]| {
        let is_wet = Vec::from_iter(rows.iter().map(|row| number(&row[row.len() - 1]) > 0.0));
        let hours = is_wet.iter().filter(|&&wet| wet).count() as f64;
        [hours / rows.len() as f64, hours / (is_wet.chunk_by(|a, b| a == b).count() / 2) as f64]
    };
    // Some 270 spells, which come in clusters. Independent hours would give spells a third as long.
    for (drawn, real) in wet(&rows).into_iter().zip(wet(&real)) {
        assert!((drawn / real).ln().abs() < 4.0 * 0.08, "{drawn} for {real}");
    }
}

#[test]
fn half_a_year_of_weather_stays_weather() {
    let (weather, level) = (autoregression(4380, 0.97, 1), |t: usize| 30.0 + 0.01 * t as f64);
    let record = table("time,temperature,sun", 4380, 2, |t, z| {
        let daylight = -(TAU * t as f64 / 24.0).cos();
        let sun = (daylight - 0.1).max(0.0) * (100.0 + 0.2 * t as f64) * (0.2 * z[0]).exp();
        // So coarse that the temperature often rests, as a tariff does.
        let temperature = 2.0 * ((level(t) + 2.0 * daylight + 5.0 * weather[t]) / 2.0).round();
        format!("{},{temperature},{sun:.0}", hour(t))
    });
    let (real, rows) =
        (cells(&record), run(&SeriesModel::fit(&record).unwrap(), 8, &Horizon::new(4380)));
    for run in rows.chunks(4380) {
        let misses = run.iter().enumerate().map(|(t, row)| (number(&row[2]) - level(t)).powi(2));
        // A run and the record are each worth 130 rows for a deviation. A random walk would have 60.
        let spread = (misses.sum::<f64>() / 4380.0).sqrt();
        assert!((spread / 5.2).ln().abs() < 4.0 * 0.09, "{spread}");
        assert!(
            mean(run, |row| f64::from(&row[1][11..] == "00:00" && row[3] != "0")) < 0.01 / 24.0
        );
        assert!(run.iter().all(|row| &row[1][11..] != "12:00" || row[3] != "0"), "a dark noon");
    }
    // The last third has three times the sun of the first. Without the time they would have the same,
    // and the bound lies halfway.
    let growth = |rows: &[Vec<String>]| {
        let third = |at: usize| rows.chunks(1460).skip(at).step_by(3).flatten();
        let [first, last] = [0, 2].map(|at| third(at).map(|row| number(&row[row.len() - 1])));
        (last.sum::<f64>() / first.sum::<f64>()).ln()
    };
    assert!((growth(&rows) / growth(&real) - 1.0).abs() < 0.5, "{}", growth(&rows));
}

#[test]
fn a_line_goes_on_from_a_newer_record() {
    for header in ["day,x", "x"] {
        let record = |days: std::ops::Range<usize>, jump: f64| {
            table(header, days.len(), 1, |j, z| {
                let t = days.start + j;
                let x = 100.0 + 0.1 * t as f64 + jump * f64::from(t >= 780) + 2.0 * z[0];
                if header == "x" { format!("{x:.1}") } else { format!("{},{x:.1}", day(t)) }
            })
        };
        let model = SeriesModel::fit(&record(0..600, 0.0)).unwrap();
        // The forecast stays within two deviations of the noise. After a late jump, a line through the
        // recent rows alone would be 44 off, and the bound lies halfway.
        for (days, jump, allowed) in
            [(0..800, 0.0, 4.0), (700..800, 0.0, 4.0), (0..800, 60.0, 22.0)]
        {
            let rows = run(&model, 100, &Horizon::new(1).after(&record(days, jump)));
            let miss = mean(&rows, |row| number(&row[row.len() - 1])) - 180.0 - jump;
            assert!(miss.abs() < allowed, "{miss} after {jump} with {header}");
        }
    }
}

#[test]
fn promotions_stay_steps_and_a_late_launch_goes_on_growing() {
    let price = table("day,price", 800, 1, |t, _| {
        format!("{},{:.1}", day(t), 10.0 + 0.2 * (t / 80) as f64 - f64::from(t % 23 < 3))
    });
    // The price rests on 90% of the days. About a line it would move on most.
    let rows = run(&SeriesModel::fit(&price).unwrap(), 1, &Horizon::new(800));
    assert!(rows.windows(2).filter(|pair| pair[0][1] == pair[1][1]).count() > 600);

    let sales = table("day,sales", 800, 1, |t, z| {
        format!("{},{:.1}", day(t), (0.1 * t as f64 - 30.0 + 3.0 * z[0]).max(0.0))
    });
    // It ends at 50 and would reach 90, but growth fades. Its largest value is below 60.
    let far = ahead(&sales, 400);
    assert!(far[200] > 60.0, "{}", far[200]);
}

/// The root mean squared error of one imputation of hourly `paths`, over that of straight lines.
fn against_interpolation(paths: &[Vec<f64>], is_hidden: impl Fn(usize) -> bool) -> f64 {
    let (count, length) = (paths.len(), paths[0].len());
    let record = table("time,site,x", count * length, 1, |j, _| {
        let (t, site) = (j / count, j % count);
        let cell = if is_hidden(t) { String::new() } else { format!("{:.2}", paths[site][t]) };
        format!("{},site {site},{cell}", hour(t))
    });
    let imputer = TableModel::builder().imputer(&record).unwrap();
    let filled = cells(&imputer.impute(&record, &Request::new(1).seed(1)).unwrap());
    let mut squares = [0.0; 2];
    for (site, path) in paths.iter().enumerate() {
        for t in (0..length).filter(|&t| is_hidden(t)) {
            let before = (0..t).rfind(|&other| !is_hidden(other)).unwrap();
            let after = (t..length).find(|&other| !is_hidden(other)).unwrap();
            let share = (t - before) as f64 / (after - before) as f64;
            let line = path[before] + share * (path[after] - path[before]);
            squares[0] += (number(&filled[t * count + site][2]) - path[t]).powi(2);
            squares[1] += (line - path[t]).powi(2);
        }
    }
    (squares[0] / squares[1]).sqrt()
}

#[test]
fn gaps_in_a_record_follow_their_own_stations_neighbours() {
    let walk = |seed: u64| {
        let steps = simulate::normals(6000, 1, seed).into_iter();
        Vec::from_iter(steps.scan(0.0, |sum, step| Some((*sum += step, *sum).1)))
    };
    // A right draw has √2 times the error of the mean. 3,600 gaps leave that within 1.5%.
    let ratio = against_interpolation(&[walk(1), walk(2)], |t| [2, 5, 6].contains(&(t % 10)));
    assert!((ratio / 2f64.sqrt() - 1.0).abs() < 4.0 * 0.015, "{ratio}");

    let noise = autoregression(2400, 0.9, 1).into_iter().enumerate();
    let daily = Vec::from_iter(noise.map(|(t, error)| 6.0 * (TAU * t as f64 / 24.0).sin() + error));
    // A line misses the cycle by over 4.2, and a draw about it has an error of 1.4 at most.
    let ratio = against_interpolation(&[daily], |t| (50..80).contains(&(t % 173)));
    assert!(ratio < 0.5, "{ratio}");
}
