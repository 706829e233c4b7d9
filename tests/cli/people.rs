//! Nobody's name or number leaves a table unannounced.

use std::collections::{HashMap, HashSet};

use crate::*;

/// Made up, and in no list of names.
fn name(person: usize) -> String {
    let word = |number: usize| {
        let syllables = ["ka", "lo", "mi", "ru", "te", "zo", "qua"];
        (0..3).map(|at| syllables[number / 7usize.pow(at) % 7]).collect::<String>()
    };
    format!("X{} Y{}", word(person), word(person * 37 + 5))
}

/// Under headers that give nothing away.
fn visits(rows: usize, person: impl Fn(usize) -> usize) -> String {
    lines("a,b,c,d,e,ward,fee", rows, |row, z| {
        let person = person(row);
        let number = person * 7919 + 13;
        format!(
            "{},{}@mail.test,({}) 555-01{:02},{},DE{:02} 1000 {:04} {:04},{},{:.2}",
            name(person),
            name(person).replace(' ', ".").to_lowercase(),
            200 + person,
            person % 100,
            4_000_000_000_000_007 + number * 123_456_791,
            number % 97,
            number % 9973,
            number % 7001,
            ["north", "south"][person % 2],
            (4.0 + 0.5 * z[0]).exp()
        )
    })
}

fn shape(cell: &str) -> String {
    let class = |sign: char| match sign {
        '0'..='9' => '9',
        'A'..='Z' => 'A',
        'a'..='z' => 'a',
        other => other,
    };
    let mut signs = Vec::from_iter(cell.chars().map(class));
    signs.dedup_by(|a, b| a == b && *a == 'a');
    String::from_iter(signs)
}

#[test]
fn identifiers_get_stand_ins_however_often_they_repeat() {
    let folder = Folder::new();
    let persons: [fn(usize) -> usize; 3] =
        [|row| row, |row| row % 60, |row| if row < 60 { row % 10 } else { row }];
    for (kind, person) in persons.into_iter().enumerate() {
        let table = visits(300, person);
        folder.write("in.csv", &table);
        for flags in ["", "--epsilon 0.05 --localization full"] {
            folder.run(&format!("fit in.csv --whole-table -o model.lsbs {flags}"));
            let (drawn, _) = folder.run("synth model.lsbs -n 600 --seed 1");
            let model = std::fs::read(folder.path("model.lsbs")).unwrap();
            let (model, real, rows) =
                (String::from_utf8_lossy(&model), cells(&table), cells(&drawn));
            for column in 0..5 {
                let shapes: HashSet<String> = real.iter().map(|row| shape(&row[column])).collect();
                assert!(
                    real.iter()
                        .all(|row| !drawn.contains(&row[column]) && !model.contains(&row[column]))
                );
                assert!(
                    rows.iter().all(|row| shapes.contains(&shape(&row[column]))),
                    "{:?}",
                    rows[0]
                );
            }
            let mut known = HashMap::new();
            assert!(rows.iter().all(|row| known.entry(&row[0]).or_insert(&row[..6]) == &&row[..6]));
            assert!(
                if kind == 1 { known.len() <= 60 } else { known.len() > 400 },
                "{}",
                known.len()
            );
        }
        let (_, log) = folder.run("synth in.csv --seed 1 -o new.csv");
        assert!(
            log.contains("\"a\" seems to hold names") && log.contains("\"b\" seems to hold mail"),
            "{log}"
        );
        assert!(folder.run("report in.csv new.csv --json").0.contains("\"verdict\": \"faithful\""));
        let (_, log) = folder.run("synth in.csv --seed 1 --type c=category -o kept.csv");
        assert!(log.contains("column(s) \"c\" are copied out"), "{log}");
        let report = folder.run("report in.csv kept.csv --json").0;
        assert!(
            report.contains("\"verdict\": \"copies\"") && report.contains("c holds real phone"),
            "{report}"
        );
    }
}

#[test]
fn places_amounts_and_times_are_no_people() {
    let folder = Folder::new();
    folder.write(
        "in.csv",
        lines("a,b,c,d,e", 400, |row, z| {
            let (county, band) = (name(row % 40).replace(" Y", ""), 10_000 * (1 + row % 30));
            let (amount, seconds) =
                (((z[0].abs() * 1e15) % 1e9).round(), 1_700_000_000 + row / 2 * 3607);
            format!(
                "{county} County,{band}-{},{amount},{seconds},{}",
                band + 9999,
                ["New York", "San Jose"][row % 2]
            )
        }),
    );
    let (_, log) = folder.run("synth in.csv --seed 1");
    assert!(!log.contains("stand-ins") && log.contains("\"a\", \"b\" are copied out"), "{log}");
}

#[test]
fn a_filled_name_is_real_and_a_station_keeps_its_own() {
    let folder = Folder::new();
    let table = visits(300, |row| row % 60);
    let gappy = table.replacen(&format!("{},", name(7)), ",", 1);
    folder.write("in.csv", gappy);
    assert_eq!(folder.run("impute in.csv --seed 1").0, table);

    let sellers = ["Mary Ash", "John Elm", "Maria Oak"];
    folder.write(
        "in.csv",
        lines("day,seller,sold", 180, |row, z| {
            format!("{},{},{:.1}", row / 3, sellers[row % 3], z[0])
        }),
    );
    let (drawn, _) = folder.run("simulate in.csv --continue --length 2 --by seller --seed 1");
    assert!(sellers.iter().all(|seller| drawn.contains(seller)), "{drawn}");
}
