//! `synth`, `impute` and `simulate`, with their files and flags.

use crate::{Folder, cells};

fn with_examples() -> Folder {
    let folder = Folder::with_cases();
    folder.write("orders.csv", include_str!("../../examples/data/orders.csv"));
    folder.write("load.csv", include_str!("../../examples/data/load.csv"));
    folder
}

#[test]
fn synth_says_how_it_read_the_table_and_warns_of_nothing() {
    let folder = with_examples();
    let (drawn, messages) = folder.run("synth orders.csv --seed 1");
    assert_eq!(
        (drawn.lines().count(), drawn.lines().next()),
        (401, folder.read("orders.csv").lines().next())
    );
    assert!(
        ["key", "87 gap(s)", "total = quantity * price"].iter().all(|clue| messages.contains(clue))
            && !messages.contains("warning"),
        "{messages}"
    );

    folder.run("fit orders.csv --whole-table -o orders.lsbs");
    let shards = [0, 1, 2]
        .map(|index| folder.run(&format!("synth orders.lsbs --seed 1 --shard {index}/3")).0);
    assert_eq!(shards.concat(), drawn);
    assert!(folder.run("info orders.lsbs").0.contains("ordered < delivered"));
    folder.fails("sample orders.lsbs -n 1", 1, &["lsbs synth"]);
    assert!(folder.run("sample orders.csv -n 1").1.contains("lsbs synth"));
    folder.run("synth orders.lsbs --seed 1 -o new.parquet");
    assert!(folder.run("report orders.csv new.parquet --json").0.contains("\"faithful\""));
    assert_eq!(folder.run("synth new.parquet -n 3").0.lines().next(), drawn.lines().next());
}

#[test]
fn flags_settle_types_rules_and_conditions() {
    let folder = with_examples();
    let (drawn, _) = folder.run("synth orders.csv -n 50 --given region=islands,price=$20..30,ordered=2025-03-01..2025-04-30");
    let is_right = |row: &Vec<String>| {
        row[3] == "islands"
            && ("$20.00"..="$30.00").contains(&&*row[6])
            && ("2025-03".."2025-05").contains(&&*row[1])
    };
    assert_eq!(cells(&drawn).into_iter().filter(is_right).count(), 50, "{drawn}");
    folder.fails(
        "synth orders.csv --given quantity=2,price=$10.00,total=$30.00",
        1,
        &["total = quantity * price", "total=$30.00"],
    );
    assert!(!folder.run("synth orders.csv --given quantity=2,price=$10.00,total=$30.00 --drop-rule total=quantity*price").1.contains("total ="));
    folder.write("wanted.csv", "region,quantity\nnorth,3..4\nsouth,\n");
    let rows = cells(&folder.run("synth orders.csv --given wanted.csv").0);
    assert!(rows.len() == 2 && ["3", "4"].contains(&&*rows[0][5]) && rows[1][3] == "south");

    folder.write(
        "days.csv",
        format!(
            "day,x\n{}",
            (0..144)
                .map(|j| format!("{:02}/{:02}/2020,{}\n", 1 + j / 12, 1 + j % 12, j % 7))
                .collect::<String>()
        ),
    );
    assert!(folder.run("synth days.csv").1.contains("--type 'day=dmy'"));
    let (_, messages) = folder.run("synth days.csv --type day=dmy,x=category");
    assert!(!messages.contains("warning") && messages.contains("7 levels"), "{messages}");
    let (drawn, _) = folder.run("synth days.csv --type day=dmy -n 1 --given day=2020-03-01");
    assert!(drawn.contains("01/03/2020"), "{drawn}");
    folder.fails("synth days.csv --type day=colour", 2, &["dmy"]);
    folder.fails("synth orders.csv -o out.npy", 1, &[".parquet"]);
}

#[test]
fn cell_text_stays_text_in_a_spreadsheet_and_on_the_page() {
    let folder = Folder::new();
    let levels = ["=cmd|calc", "@SUM(A1)", "<img src=x>", "+1+1"];
    folder.write(
        "odd.csv",
        format!(
            "note,x\n{}",
            (0..80).map(|j| format!("{},-{j}.5\n", levels[j % 4])).collect::<String>()
        ),
    );
    for command in ["synth", "impute"] {
        folder.run(&format!("{command} odd.csv -o out.csv"));
        assert!(
            cells(&folder.read("out.csv"))
                .iter()
                .all(|row| row[0].starts_with(['\'', '<']) && row[1].starts_with('-'))
        );
    }
    let (page, _) = folder.run("report odd.csv out.csv");
    assert!(page.contains("&lt;img src=x&gt;") && !page.contains("<img src=x"));
}

#[test]
fn simulate_streams_runs_whose_shards_add_up() {
    let folder = with_examples();
    let (runs, messages) = folder.run("simulate load.csv --length 1344 -n 3 --seed 1");
    assert!(
        runs.starts_with("run,time,temperature,load\n0,2025-09-01 00:00,")
            && messages.contains("seasons of 24, 168 rows"),
        "{messages}"
    );
    folder.run("fit load.csv --series -o load.lsbs");
    assert_eq!(
        [0, 1]
            .map(|index| folder
                .run(&format!("simulate load.lsbs --length 1344 -n 3 --seed 1 --shard {index}/2"))
                .0)
            .concat(),
        runs
    );
    assert!(
        folder
            .run("simulate load.lsbs --length 1 --continue")
            .0
            .starts_with("time,temperature,load\n2025-10-27 00:00,")
    );
    let load = |given: &str| {
        cells(&folder.run(&format!("simulate load.lsbs --length 500 --seed 1 --given {given}")).0)
            .iter()
            .map(|row| row[2].parse::<f64>().unwrap())
            .sum::<f64>()
    };
    assert!(load("temperature=9") > 1.05 * load("temperature=18"));

    folder.write("runs.csv", runs);
    let (page, summary) = folder.run("report load.csv runs.csv");
    assert!(
        ["Autocorrelation", "Spells", "copied stretch", "season"]
            .iter()
            .all(|clue| page.contains(clue))
            && summary.contains("are new"),
        "{summary}"
    );
    folder.fails("simulate load.lsbs --length 1 --period 12", 2, &["fitting flags"]);
    folder.fails("simulate orders.csv --length 1", 1, &["lsbs synth"]);
}

#[test]
fn saved_tables_and_series_draw_what_they_drew() {
    let folder = Folder::with_cases();
    for (name, job) in [
        ("table", "synth table.lsbs -n 20"),
        ("series", "simulate series.lsbs --length 10 -n 2"),
        ("smooth", "simulate smooth.lsbs --length 10 -n 2"),
        ("visits", "synth visits.lsbs -n 20"),
        ("panel", "simulate panel.lsbs --length 5 -n 2 --continue"),
        ("sites", "simulate sites.lsbs --length 5 -n 2 --continue"),
        ("curved", "sample curved.lsbs -n 20"),
        ("bodies-2", "sample bodies-2.lsbs -n 20 --steps 5 --start rows"),
        ("bodies", "sample bodies.lsbs -n 20 --steps 5 --start rows"),
    ] {
        assert_eq!(
            folder.run(&format!("{job} --seed 1 --backend reference")).0,
            folder.read(&format!("{name}.rows.csv"))
        );
    }
}
