//! Each command's contract.

use crate::{Folder, QUICK, WEATHER, rows};

#[test]
fn the_printed_choices_repeat_a_run() {
    let folder = Folder::new();
    let (drawn, messages) = folder.run("sample weather.csv -n 200");
    assert_eq!((drawn.lines().next(), rows(&drawn).len()), (WEATHER.lines().next(), 200));
    let flags = messages.replace("chose", "").replace("drew", "");
    assert_eq!(folder.run(&format!("sample weather.csv -n 200 {flags}")), (drawn, String::new()));
}

#[test]
fn a_saved_model_draws_the_same_rows_and_describes_itself() {
    let folder = Folder::new();
    folder.run("fit weather.csv -o weather.lsbs");
    let [from_data, from_model] =
        ["csv", "lsbs"].map(|kind| folder.run(&format!("sample weather.{kind} -n 50 --seed 3")).0);
    assert_eq!(from_data, from_model);
    let (info, _) = folder.run("info weather.lsbs");
    assert!(["600", "\"rentals\"", "converged"].iter().all(|fact| info.contains(fact)), "{info}");
    assert!(!info.contains("NOT"), "{info}");

    folder.write("cut.lsbs", &std::fs::read(folder.path("weather.lsbs")).unwrap()[..5000]);
    folder.fails("sample cut.lsbs -n 1", 1, &["cut.lsbs", "cut short"]);
    folder.fails("sample weather.lsbs -n 1 --epsilon 1", 2, &["fitted model"]);
}

#[test]
fn shards_and_threads_change_no_byte() {
    let folder = Folder::new();
    let job = |more: &str| folder.run(&format!("sample weather.csv -n 1001 --seed 1 {more}")).0;
    let parts = [0, 1, 2].map(|part| job(&format!("--shard {part}/3 --threads {}", part + 1)));
    assert_eq!(parts.concat(), job(""));
}

#[test]
fn no_rows_is_a_header() {
    let (drawn, _) = Folder::new().run(&format!("sample weather.csv -n 0 {QUICK}"));
    assert_eq!(drawn.lines().collect::<Vec<_>>(), [WEATHER.lines().next().unwrap()]);
}

#[test]
fn given_cells_are_matched_by_name_and_far_ones_reported() {
    let folder = Folder::new();
    folder.write("given.csv", "rain,temperature\n12.345,\n,900\n");
    let (drawn, messages) = folder.run("sample weather.csv -n 3 --given given.csv");
    let drawn = rows(&drawn);
    assert_eq!(drawn.len(), 6);
    assert!(
        drawn[..3].iter().all(|row| row[2] == 12.345)
            && drawn[3..].iter().all(|row| row[0] == 900.0)
    );
    assert!(messages.contains("warning") && messages.contains("\"temperature\""), "{messages}");
}

#[test]
fn observed_cells_stay_within_their_noise() {
    let folder = Folder::new();
    folder.write("seen.csv", "temperature\n20\n");
    let job = "sample weather.csv -n 400 --seed 1 --observed seen.csv --noise-sd 0.05 --raw";
    let squares = rows(&folder.run(job).0).into_iter().map(|row| (row[0] - 20.0).powi(2));
    // The kernel is many times as wide, so the prior is flat. Allowed: four standard errors.
    let rms = (squares.sum::<f64>() / 400.0).sqrt();
    assert!((rms / 0.05 - 1.0).abs() < 4.0 / 800f64.sqrt(), "{rms}");
}

#[test]
fn denoising_gives_the_unrounded_mean() {
    let folder = Folder::new();
    folder.write("two.csv", "x\n0\n1\n");
    folder.write("query.csv", "x\n0.75\n");
    let job = "denoise two.csv --input query.csv --epsilon 0.125 --scale none --backend reference";
    // The rows weigh exp(−0.75² / 0.5) and exp(−0.25² / 0.5).
    assert!((rows(&folder.run(job).0)[0][0] - 1.0 / (1.0 + (-1f64).exp())).abs() < 1e-12);
}

#[test]
fn copying_is_announced_even_when_quiet() {
    let job = "sample weather.csv -n 100 --epsilon 1e-4 --localization full --start rows --quiet";
    assert!(Folder::new().run(job).1.contains("mostly copy"));
}

#[test]
fn the_report_tells_new_rows_from_copies_and_from_unrelated_columns() {
    let folder = Folder::new();
    folder.run("sample weather.csv -n 1000 --seed 1 -o new.npy");
    folder.run("sample weather.csv -n 1000 --seed 1 -o apart.csv --localization line:0 --epsilon 0.05 --start rows --steps 300");
    for (samples, verdict) in
        [("new.npy", "faithful"), ("weather.csv", "copies"), ("apart.csv", "unfaithful")]
    {
        let (json, _) = folder.run(&format!("report weather.csv {samples} --json"));
        assert_eq!(serde_json::from_str::<serde_json::Value>(&json).unwrap()["verdict"], verdict);
    }
}

#[test]
fn the_report_stands_alone_and_keeps_names_as_text() {
    let folder = Folder::new();
    folder.write("odd.csv", WEATHER.replacen("rain", "<script>alert(1)</script>", 1));
    folder.run("report odd.csv odd.csv -o page.html");
    let page = folder.read("page.html");
    assert!(page.contains("&lt;script&gt;alert(1)") && !page.contains("<script"));
    assert_eq!(page.matches(" src=").count(), page.matches(" src=\"data:").count());
}

#[test]
fn devices_lists_the_cpu_and_the_reference() {
    let (list, _) = Folder::new().run("devices");
    assert!(list.contains("cpu (") && list.ends_with("reference\n"), "{list}");
}

#[test]
fn wrong_calls_exit_with_2_and_failures_with_1() {
    let folder = Folder::new();
    for (flags, clue) in [
        ("--epsilon -1", "positive"),
        ("--epsilon nan", "positive"),
        ("--localization ring", "ring:R"),
        ("--shard 3/3 --seed 1", "K - 1"),
        ("--shard 0/3", "--seed"),
        ("--noise-sd 1", "--observed"),
        ("-o out.xlsx", ".csv"),
        ("-o weather.csv", "also an input"),
    ] {
        folder.fails(&format!("sample weather.csv -n 1 {flags}"), 2, &[clue]);
    }
    folder.write("sets.json", "[[0], [0], [2], [3], [4], [5]]");
    folder.write("one.csv", "a,b\n1,2\n");
    folder.fails("sample weather.csv -n 1 --localization sets.json", 1, &["column 1"]);
    folder.fails("sample one.csv -n 1", 1, &["at least 2"]);
    folder.fails("sample absent.csv -n 1", 1, &["absent.csv"]);
    assert_eq!(folder.read("weather.csv"), WEATHER);
}

#[test]
fn conditions_and_noise_can_be_typed() {
    let folder = Folder::new();
    let drawn = rows(
        &folder
            .run("sample weather.csv -n 200 --seed 1 --given temperature=5..8,rain=0,humidity=..80")
            .0,
    );
    assert!(
        drawn.iter().all(|row| (5.0..=8.0).contains(&row[0]) && row[1] <= 80.0 && row[2] == 0.0)
    );
    folder.fails("sample weather.csv -n 1 --given heat=5", 2, &["heat"]);
    folder.fails("sample weather.csv -n 1 --given rain=much", 2, &["LOW..HIGH"]);

    folder.write("seen.csv", "temperature,humidity\n20,70\n");
    let job = "sample weather.csv -n 200 --seed 1 --observed seen.csv --noise-sd temperature=0.001";
    let drawn = rows(&folder.run(&format!("{job},humidity=500")).0);
    assert!(
        drawn.iter().all(|row| row[0] == 20.0)
            && drawn.iter().any(|row| (row[1] - 70.0).abs() > 10.0)
    );
    folder.fails(job, 2, &["humidity=X"]);
}

#[test]
fn a_flag_without_meaning_gives_one_notice() {
    for flag in ["--scheme euler", "--bandwidth-exponent -0.5"] {
        let (_, messages) = Folder::new().run(&format!("sample weather.csv -n 5 --seed 1 {flag}"));
        assert!(messages.lines().count() == 1 && messages.contains("ignores"), "{messages}");
    }
}

#[test]
fn bench_checks_every_kernel_and_times_every_job() {
    let folder = Folder::new();
    let figures = folder.run("bench --json --profile --seconds 0 --export cases").0;
    let figures: serde_json::Value = serde_json::from_str(&figures).unwrap();
    let list = |name: &str| figures[name].as_array().unwrap();
    let is_positive = |value: &serde_json::Value| value.as_f64().unwrap() > 0.0;
    assert!(figures["passed"] == true && list("checks").len() == 23, "{figures}");
    // No `f32` fit or step equals the reference exactly, unless it was not run.
    assert!(list("checks")[..15].iter().all(|check| is_positive(&check["error"])));
    assert!(
        list("timings").len() == 9 && list("timings").iter().all(|job| is_positive(&job["cpu"]))
    );
    for job in ["means", "fit", "bimodal", "wide-means", "wide-fit"] {
        assert!(folder.read(&format!("cases/{job}/case.json")).contains("epsilon"));
    }

    let has_gpu = figures["gpu"].is_string();
    assert!(has_gpu || std::env::var_os("CI").is_none() || !cfg!(feature = "gpu"));
    assert_eq!(
        list("ceilings").iter().filter(|ceiling| is_positive(&ceiling["value"])).count(),
        6 * usize::from(has_gpu)
    );
    // Vulkan has timestamps within a pass.
    if figures["gpu"].to_string().contains("Vulkan") {
        for profile in list("timings").iter().map(|job| &job["profile"]) {
            assert!(is_positive(&profile["kernels"][0]["seconds"]), "{profile}");
        }
    }
    folder.fails("bench --only drew", 2, &["drew", "draw-to-host"]);
    if has_gpu {
        folder.fails("bench --variant lanes=2", 1, &["lanes", "lane_queries"]);
    }
}
