//! Every flag of every command changes the output, or draws a warning or a refusal.

use crate::{Folder, LSBS};

/// A value other than the default for each flag. An option after it is what the flag needs.
const VALUES: &[(&str, &str)] = &[
    ("count", "3"),
    ("seed", "2"),
    ("shard", "1/2"),
    ("scheme", "euler"),
    ("steps", "3"),
    ("start", "rows"),
    ("raw", ""),
    ("given", "a=0.5"),
    ("noisy-given", "--given a=0.5"),
    ("observed", "row.csv --noise-sd 0.1"),
    ("noise-sd", "0.1 --observed row.csv"),
    ("epsilon", "0.1"),
    ("localization", "learn:0"),
    ("weights", "kde"),
    ("scale", "none"),
    ("metric", "euclidean"),
    ("bandwidth-exponent", "-0.5"),
    ("donors", "20"),
    ("rule", "b<=d"),
    ("drop-rule", "all"),
    ("columns", "a,b"),
    ("drop", "b"),
    ("categorical", "c"),
    ("type", "b=category"),
    ("header", "no"),
    ("model", "other.lsbs"),
    ("length", "5"),
    ("continue", ""),
    ("after", "other.csv"),
    ("period", "7"),
    ("time", "a"),
    ("by", "b"),
    ("whole-table", ""),
    ("series", ""),
    ("json", ""),
    ("field", ""),
    ("size", "9x9"),
    ("periodic", ""),
    ("driver", "other.npy --example-driver other.npy"),
    ("example-driver", "other.npy --driver other.npy"),
    ("axes", "nx"),
    ("no-data", "12"),
];

/// They name files, or say how work is run and shown. Other tests hold them to that.
const ELSEWHERE: &[&str] =
    &["output", "input", "help", "backend", "tolerance", "threads", "quiet", "verbose"];

/// Columns that depend on each other and on the row before, with `c` the product of `a` and `b`.
fn table(first: usize, has_gaps: bool) -> String {
    let row = |j: usize| {
        let noise = |salt: usize| ((j * j * salt + 7 * j) % 101) as f64 / 100.0;
        let a = (100.0 * ((0.4 * j as f64).sin() + noise(3))).round() / 100.0;
        let b = (100.0 * (2.0 * (4.0 * a).sin() + noise(11) / 2.0)).round() / 100.0;
        let d = format!("{:.2}", b + 2.0 * noise(29) - 0.3);
        match has_gaps && j.is_multiple_of(3) {
            true => format!("{a},,,{d}\n"),
            false => format!("{a},{b},{:.4},{d}\n", a * b),
        }
    };
    format!("a,b,c,d\n{}", (first..first + 120).map(row).collect::<String>())
}

fn walk(command: &str, usual: &[(&str, &str)]) {
    let folder = Folder::new();
    folder.write("data.csv", table(0, false));
    folder.write("gaps.csv", table(0, true));
    folder.write("other.csv", table(200, false));
    folder.write("row.csv", "a,b,c,d\n0.5,,,\n");
    for (name, seed) in [("data.npy", 1), ("other.npy", 2)] {
        folder.write_npy(name, &(crate::laws::hills(&[32, 32], seed) * 20.0).round());
    }
    folder.run("fit other.csv --whole-table -o other.lsbs");
    let run = |flag: &str, value: &str| {
        let usual = usual
            .iter()
            .filter(|(other, _)| *other != flag)
            .map(|(flag, value)| format!(" --{flag} {value}"));
        let words = format!(
            "{command}{} {}",
            usual.collect::<String>(),
            if flag.is_empty() { String::new() } else { format!("--{flag} {value}") }
        );
        folder.command(&LSBS, &words).output().unwrap()
    };
    let plain = run("", "");
    assert!(plain.status.success(), "{}", String::from_utf8_lossy(&plain.stderr));
    let warnings = |errors: &[u8]| {
        String::from_utf8_lossy(errors)
            .lines()
            .filter(|line| line.contains(" ignores "))
            .collect::<String>()
    };

    assert!(command.starts_with("denoise") || warnings(&plain.stderr).is_empty(), "{plain:?}");

    let help = folder.run(&format!("{} --help", command.split(' ').next().unwrap())).0;
    let flags = help.lines().filter(|line| line.len() - line.trim_start().len() <= 6);
    let flags = flags.filter(|line| line.trim_start().starts_with('-'));
    let flags = flags.filter_map(|line| line.split_once(" --")?.1.split(' ').next());
    let is_idle = |flag: &&str| {
        let (_, value) = VALUES
            .iter()
            .find(|(known, _)| known == flag)
            .unwrap_or_else(|| panic!("--{flag} is new"));
        let changed = run(flag, value);
        changed.status.success()
            && changed.stdout == plain.stdout
            && warnings(&changed.stderr) == warnings(&plain.stderr)
    };
    let flags: Vec<&str> =
        flags.filter(|flag| !ELSEWHERE.contains(flag) && !usual.contains(&(flag, ""))).collect();
    let idle: Vec<&str> = flags.iter().copied().filter(is_idle).collect();
    assert!(
        flags.len() >= 10 && idle.is_empty(),
        "{command} silently ignores {idle:?} of {flags:?}"
    );
}

const JOB: &[(&str, &str)] = &[("count", "60"), ("seed", "1")];

#[test]
fn sample_heeds_every_flag() {
    walk("sample data.csv", JOB);
}

#[test]
fn synth_heeds_every_flag() {
    walk("synth gaps.csv", JOB);
}

#[test]
fn impute_heeds_every_flag() {
    walk("impute gaps.csv", &[("count", "2"), ("seed", "1")]);
}

#[test]
fn simulate_heeds_every_flag() {
    walk("simulate data.csv", &[("count", "2"), ("seed", "1"), ("length", "40")]);
}

#[test]
fn fit_denoise_and_report_heed_every_flag() {
    walk("fit data.csv -o -", &[]);
    walk("denoise data.csv --input other.csv", &[]);
    walk("report data.csv other.csv", &[]);
}

#[test]
fn field_heeds_every_flag_and_so_do_its_fit_and_report() {
    walk("field data.npy", &[("count", "2"), ("seed", "1")]);
    walk("fit data.npy -o -", &[("field", "")]);
    walk("report data.npy other.npy", &[("field", "")]);
}
