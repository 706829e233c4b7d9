//! Records as people keep them.

use jiff::ToSpan;
use lsbs::ndarray::{Array2, Axis, s};
use lsbs::{Dynamics, Given, Horizon, Report, Request, SeriesModel, Table, Verdict};

use crate::csv::*;
use crate::simulate;

/// Unit variance, and this correlation from row to row.
pub fn autoregression(rows: usize, memory: f64, seed: u64) -> Vec<f64> {
    let step = |x: &mut f64, noise: f64| {
        *x = memory * *x + (1.0 - memory * memory).sqrt() * noise;
        Some(*x)
    };
    simulate::normals(rows, 1, seed).into_iter().scan(0.0, step).collect()
}

pub fn run(model: &SeriesModel, runs: usize, horizon: &Horizon) -> Vec<Vec<String>> {
    cells(&model.simulate(&Request::new(runs).seed(1), horizon).unwrap())
}

fn column(rows: &[Vec<String>], at: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows.len(), 1), |(row, _)| number(&rows[row][at]))
}

fn lag_one(path: &Array2<f64>) -> f64 {
    simulate::time_lag(path.view(), 1) / path.var(0.0)
}

fn weather(seed: u64) -> Table {
    let x = autoregression(3000, 0.8, seed);
    table("day,low,high,rain,sky", 3000, seed + 50, |t, z| {
        let low = 8.0 * (t as f64 / 58.13).sin() + 3.0 * x[t];
        format!(
            "{},{low:.1},{:.1},{:.1},{}",
            day(t),
            low + z[0].exp(),
            (4.0 * (x[t] + z[1])).max(0.0),
            ["clear", "grey"][usize::from(x[t] > 0.0)]
        )
    })
}

#[test]
fn runs_of_a_million_steps_stay_stationary() {
    let skewed: Vec<f64> = autoregression(1_000_000, 0.98, 1)
        .into_iter()
        .map(|x| (10.0 * (0.6 * x).exp()).round())
        .collect();
    let record = Array2::from_shape_vec((8000, 1), skewed[..8000].to_vec()).unwrap();
    let path = Dynamics::fit(&record)
        .unwrap()
        .simulate(&Request::new(1).seed(1), 1_000_000)
        .unwrap()
        .remove_axis(Axis(0))
        .ln();
    let (centre, spread) = (record.ln().mean().unwrap(), record.ln().std(0.0));
    // A fifth of the run is worth 2,000 independent rows, and the record, which sets the law, 80.
    for part in path.axis_chunks_iter(Axis(0), 200_000) {
        assert!(
            (part.mean().unwrap() - centre).abs() < 2.0 * spread / 80f64.sqrt()
                && (part.std(0.0) / spread - 1.0).abs() < 2.0 / 160f64.sqrt(),
            "{} {}",
            part.mean().unwrap(),
            part.std(0.0)
        );
    }
    assert!((lag_one(&path) - lag_one(&record.ln())).abs() < 0.01);
    let longest = |path: Vec<f64>| path.chunk_by(|a, b| a == b).map(<[f64]>::len).max().unwrap();
    // The longest spell grows with the length, so it is compared with that of the true process over as
    // many steps. That alone varies from 30 to 80, and a run that sticks has thousands.
    assert!(longest(path.into_iter().collect()) < 3 * longest(skewed));
}

/// Finely sampled, and with no noise of their own: Lorenz's x, and a skewed, smoothed noise.
fn smooth_records() -> [Array2<f64>; 2] {
    let (mut state, noise) = ([1.0; 3], simulate::normals(8100, 1, 1));
    let lorenz = Array2::from_shape_fn((9000, 1), |_| {
        for _ in 0..10 {
            let [x, y, z] = state;
            let rates = [10.0 * (y - x), x * (28.0 - z) - y, x * y - 8.0 / 3.0 * z];
            state = [0, 1, 2].map(|k| state[k] + 1e-3 * rates[k]);
        }
        state[0]
    });
    let smoothed = |t: usize| {
        (0..100)
            .map(|k| noise[[t + k, 0]] * (-(k as f64 - 50.0).powi(2) / 128.0).exp())
            .sum::<f64>()
    };
    [
        lorenz.slice_move(s![1000.., ..]),
        Array2::from_shape_fn((8000, 1), |(t, _)| (0.15 * smoothed(t)).exp()),
    ]
}

#[test]
fn smooth_records_neither_swing_nor_stick() {
    for record in smooth_records() {
        let (dynamics, request) = (Dynamics::fit(&record).unwrap(), Request::new(16).seed(1));
        let runs =
            dynamics.simulate(&request, 10_000).unwrap().remove_axis(Axis(2)).reversed_axes();
        let change = |paths: &Array2<f64>, lag: usize| {
            (&paths.slice(s![lag.., ..]) - &paths.slice(s![..paths.nrows() - lag, ..]))
                .abs()
                .mean_axis(Axis(0))
                .unwrap()
        };
        // The least blur, of half a mean change, makes the next 1.12 times as large, and the one after
        // it 1.41 times. A run's own pace has a deviation of 0.06.
        let pace = change(&runs, 1) / change(&record, 1)[0];
        let usual = pace.mean().unwrap();
        assert!((1.0..1.35).contains(&usual), "{pace}");
        assert!(pace.iter().all(|pace| (pace - usual).abs() < 4.0 * 0.06), "{pace}");
        // The records have some 250 independent stretches, which leave a standard error of 0.06.
        for lag in [10, 30, 300] {
            let ratio = change(&runs, lag).mean().unwrap() / change(&record, lag)[0];
            assert!(ratio.ln().abs() < 4.0 * 0.06, "{ratio} at lag {lag}");
        }
        let loaded = Dynamics::from_bytes(&dynamics.to_bytes().unwrap()).unwrap();
        assert_eq!(loaded.rows(), record);
        assert_eq!(
            loaded.simulate(&request, 20).unwrap(),
            dynamics.simulate(&request, 20).unwrap()
        );
    }
}

#[test]
fn seasons_types_and_rules_come_back_and_pass_the_report() {
    let record = weather(1);
    let model =
        SeriesModel::from_bytes(&SeriesModel::fit(&record).unwrap().to_bytes().unwrap()).unwrap();
    assert_eq!(
        (model.dynamics().periods(), model.rules()),
        (&[365.2425][..], vec!["low <= high".to_owned()])
    );
    let drawn = model.simulate(&Request::new(2).seed(1), &Horizon::new(3000)).unwrap();
    let rows = cells(&drawn);
    assert!(
        rows.iter()
            .enumerate()
            .all(|(at, row)| row[..2] == [(at / 3000).to_string(), day(at % 3000).to_string()]
                && number(&row[2]) <= number(&row[3]))
    );
    let anomalies = column(&rows, 2)
        - Array2::from_shape_fn((6000, 1), |(t, _)| 8.0 * ((t % 3000) as f64 / 58.13).sin());
    // Four standard errors for the record and the runs together.
    assert!(
        (anomalies.std(0.0) - 3.0).abs() < 0.42 && (lag_one(&anomalies) - 0.8).abs() < 0.055,
        "{} {}",
        anomalies.std(0.0),
        lag_one(&anomalies)
    );

    let verdict = |runs: &Table| {
        Report::new(&record, runs)
            .map(|report| (report.verdict(), report.summary().to_owned()))
            .unwrap()
    };
    for runs in [&drawn, &weather(2)] {
        assert_eq!(verdict(runs).0, Verdict::Faithful, "{}", verdict(runs).1);
    }
    let (first, other) = (cells(&record), cells(&weather(2)));
    let mixed = |source: &dyn Fn(usize) -> Vec<String>| {
        table("day,low,high,rain,sky", 2900, 0, |t, _| {
            format!("{},{}", day(t), source(t)[1..].join(","))
        })
    };
    // Each day is right for its season, and unrelated to the day before.
    let forgetful =
        verdict(&mixed(&|t| other[(t % 365 + 365 * (t * t % 7) + t % 3 * 365) % 2920].clone()));
    assert_eq!(forgetful.0, Verdict::Unfaithful, "{}", forgetful.1);
    let replayed = verdict(&mixed(&|t| {
        if (700..760).contains(&t) { first[t + 365].clone() } else { other[t].clone() }
    }));
    assert!(replayed.0 == Verdict::Copies && replayed.1.contains("60 rows"), "{}", replayed.1);
}

/// Each y is x², with a little noise.
fn squares(seed: u64) -> Table {
    let x = autoregression(2000, 0.9, seed);
    table("day,x,y", 2000, seed + 1, |t, z| {
        format!("{},{:.2},{:.2}", day(t), x[t], x[t] * x[t] + 0.1 * z[0])
    })
}

fn swinging_driver() -> Given {
    let line = |t: usize| format!("{},{:.2}", day(9 + t), 1.5 * (t as f64 / 9.0).sin());
    Given::new().rows(&table("day,x", 200, 0, |t, _| line(t)))
}

#[test]
fn a_curved_response_follows_its_driver_and_not_its_own_past() {
    let mut misses = [1, 3, 5].map(|seed| {
        let model = SeriesModel::fit(&squares(seed)).unwrap();
        let rows = run(&model, 1, &Horizon::following(&swinging_driver()));
        mean(&rows, |row| (number(&row[2]) - number(&row[1]).powi(2)).abs())
    });
    // The noise alone leaves 0.08, and as much again from the donors 0.113. The median is judged, since
    // one record in a hundred shows a season by chance.
    misses.sort_by(f64::total_cmp);
    assert!(misses[1] < 0.113, "{misses:?}");
}

#[test]
fn forecasts_start_at_the_end_and_drivers_are_followed() {
    let record = squares(1);
    let model = SeriesModel::fit(&record).unwrap();
    assert_eq!(run(&model, 1, &Horizon::new(2).continued())[1][0], day(2001).to_string());
    let ahead = |horizon: Horizon| run(&model, 3, &horizon);
    assert_eq!(ahead(Horizon::new(4).continued()), ahead(Horizon::new(4).after(&record)));
    let after = |last: f64| {
        let history =
            table("day,x,y", 30, 0, |t, _| format!("{},{last},{}", day(5000 + t), last * last));
        let rows = run(&model, 400, &Horizon::new(1).after(&history));
        assert_eq!(rows[0][1], day(5030).to_string());
        let next = column(&rows, 2);
        [next.mean().unwrap() - 0.9 * last, next.std(0.0) - 0.44]
    };
    // The next row has a deviation of 0.44. Some 20 donors show its mean to 0.1 and that deviation to
    // 0.07, and four starts with other donors to half of that.
    for sign in [-1.0, 1.0] {
        let misses = Array2::from(Vec::from([0.6, 0.9, 1.2, 1.5].map(|size| after(sign * size))));
        let [centre, spread] = [0, 1].map(|at| misses.column(at).mean().unwrap());
        assert!(centre.abs() < 0.25 && spread.abs() < 0.15, "{misses}");
    }
    // One record in ninety shows a season by chance, which blurs a curve. The test above allows for that.
    let (model, drivers) =
        (SeriesModel::builder().periods([]).fit(&record).unwrap(), swinging_driver());
    let rows = run(&model, 1, &Horizon::following(&drivers));
    assert!(rows.len() == 200 && rows[0][0] == day(9).to_string() && rows[14][1] == "1.50");
    assert!(mean(&rows, |row| (number(&row[2]) - number(&row[1]).powi(2)).abs()) < 0.15);
    let too_long =
        model.simulate(&Request::new(1), &Horizon::new(201).given(&drivers)).unwrap_err();
    assert!(too_long.to_string().contains("200 of"), "{too_long}");
}

#[test]
fn stations_gaps_clock_changes_and_reversed_rows_are_sorted_out() {
    let (x, zone) = (
        autoregression(12_000, 0.9, 1),
        jiff::tz::TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap(),
    );
    let first = jiff::civil::date(2021, 3, 1).to_zoned(zone).unwrap();
    for pattern in ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S%:z"] {
        let line = |j: usize| {
            let (hours, station) = (5999 - j / 2, j % 2);
            let time = &first + (hours as i64 + if hours > 2000 { 100 } else { 0 }).hours();
            let value = 20.0 * station as f64
                + x[6000 * station + hours]
                + 3.0 * f64::from((8..18).contains(&time.hour()));
            format!("{},{},{value:.1}", time.strftime(pattern), ["hill", "vale"][station])
        };
        let model = SeriesModel::fit(&table("time,site,value", 12_000, 0, |j, _| line(j))).unwrap();
        let rows = run(&model, 1, &Horizon::new(3000));
        assert_eq!(
            (rows.len(), &*rows[0][0], model.dynamics().periods()),
            (6000, &*first.strftime(pattern).to_string(), &[24.0][..])
        );
        for (station, rows) in rows.chunks(3000).enumerate() {
            let at = |hour: &str| {
                mean(&rows[1000..], |row| {
                    if &row[0][11..13] == hour {
                        number(&row[2]) - 20.0 * station as f64
                    } else {
                        f64::NAN
                    }
                })
            };
            // In summer time the day's edge is where the local clock has it.
            assert!(
                rows.iter().all(|row| row[1] == ["hill", "vale"][station])
                    && at("07").abs() < 1.0
                    && (at("08") - 3.0).abs() < 1.0,
                "{} {}",
                at("07"),
                at("08")
            );
        }
    }
}

/// The mean and the deviation of the logarithm of a price's growth in 250 days.
fn growth_of_prices(seed: u64) -> [f64; 2] {
    let walk: Vec<f64> = simulate::normals(1500, 1, 4 + seed)
        .into_iter()
        .scan(4.0, |sum, z| Some((*sum += 0.001 + 0.01 * z, sum.exp()).1))
        .collect();
    let record = table("date,close,high", 1500, 2, |t, z| {
        format!(
            "{},{:.2},{:.2}",
            day(t / 5 * 7 + t % 5),
            walk[t],
            walk[t] * (1.0 + 0.01 * z[0].abs())
        )
    });
    let rows = run(&SeriesModel::fit(&record).unwrap(), 100, &Horizon::new(250).continued());
    assert_eq!(
        [&rows[0][1], &rows[5][1]],
        [2100, 2107].map(|days| day(days).to_string()).each_ref()
    );
    assert!(rows.iter().all(|row| (1.0..1.06).contains(&(number(&row[3]) / number(&row[2])))));
    let growth = (column(&rows, 2) / walk[1499]).ln();
    let ends = growth.slice(s![249..;250, 0]);
    assert!(growth[[0, 0]].abs() < 0.05);
    [ends.mean().unwrap(), ends.std(0.0)]
}

#[test]
fn prices_go_on_by_their_changes_on_working_days() {
    let growths = Array2::from(Vec::from_iter((0..12).map(growth_of_prices)));
    let [drift, spread] = [0, 1].map(|at| growths.column(at).mean().unwrap());
    // 250 steps of 0.01 spread by 0.16. One record holds six such stretches, which show that to 24%,
    // so twelve records leave a standard error of 7%.
    assert!((spread / 0.158 - 1.0).abs() < 0.35 && drift > 0.0, "{growths}");
}

#[test]
fn other_clocks_are_continued_and_uneven_ones_refused() {
    let next = |header: &str, time: &dyn Fn(usize) -> String| {
        let model = SeriesModel::fit(&table(&format!("{header},x"), 96, 1, |t, z| {
            format!("{},{:.2}", time(t), z[0])
        }))?;
        Ok::<_, lsbs::Error>(
            run(&model, 1, &Horizon::new(2).continued())[1].split_last().unwrap().1.join(","),
        )
    };
    let month = |t: usize| day(0) + (t as i64).months();
    assert_eq!(next("month", &|t| month(t).last_of_month().to_string()).unwrap(), "2026-02-28");
    assert_eq!(
        next("year,month", &|t| format!("{},{}", month(t).year(), month(t).month())).unwrap(),
        "2026,2"
    );
    assert_eq!(next("t", &|t| format!("{:.3}", t as f64 * 0.005)).unwrap(), "0.485");
    assert_eq!(next("step", &|t| t.to_string()).unwrap(), "97");
    assert_eq!(
        next("date,hour", &|t| format!("{},{:02}:00", day(t / 24), t % 24 + 1)).unwrap(),
        "2018-01-05,02:00"
    );
    assert!(
        next("day", &|t| day(t * 4 + t * t % 7).to_string())
            .unwrap_err()
            .to_string()
            .contains("unevenly")
    );
    assert!(next("day", &|t| day(t / 3).to_string()).unwrap_err().to_string().contains("station"));
}

#[test]
fn calendars_go_on_as_they_are_written() {
    let month = |t: usize| (2000 + t / 12, 1 + t % 12);
    let berlin = |t: usize| {
        format!("{}T00:00:00+0{}:00", day(t), if (4..11).contains(&day(t).month()) { 2 } else { 1 })
    };
    let quarter = |t: usize, sign: &str| format!("{}{sign}{}", 1980 + t / 4, 1 + t % 4);
    let late =
        |t: usize| day(t / 24).at((t % 24) as i8, if t == 0 { 3 } else { 0 }, 0, 0).to_string();
    let clocks: [(&str, &dyn Fn(usize) -> String); 6] = [
        ("ym", &|t| format!("{}{:02}", month(t).0, month(t).1)),
        ("year,quarter", &|t| quarter(t, ",")),
        ("when", &|t| quarter(t, "Q")),
        ("when", &|t| day(28 * t).to_string()),
        ("when", &berlin),
        ("when", &late),
    ];
    for (header, time) in clocks {
        let record =
            table(&format!("{header},x"), 118, 1, |t, z| format!("{},{:.2}", time(t), z[0]));
        let rows = run(&SeriesModel::fit(&record).unwrap(), 1, &Horizon::new(5).continued());
        assert_eq!(
            Vec::from_iter(rows.iter().map(|row| row[..row.len() - 1].join(","))),
            Vec::from_iter((118..123).map(time))
        );
    }
}

#[test]
fn a_season_neither_hides_a_trend_nor_passes_for_one() {
    let trends =
        |record: &Table| SeriesModel::fit(record).unwrap().columns()[1].ends_with("trends");
    let x = autoregression(365, 0.8, 1);
    assert!(!trends(&table("day,x", 365, 1, |t, _| format!(
        "{},{:.1}",
        day(t),
        10.0 * (t as f64 / 58.13).cos() + 2.0 * x[t]
    ))));
    let sales = |t: f64| 100.0 + 0.3 * t + 15.0 * (t / 1.91).sin();
    assert!(trends(&table("month,x", 120, 1, |t, z| format!(
        "{}-{:02},{:.1}",
        2000 + t / 12,
        1 + t % 12,
        sales(t as f64) + z[0]
    ))));
}
