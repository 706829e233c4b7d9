//! Files as their publishers save them, and as we write them.

use crate::{Folder, QUICK, WEATHER};

/// Checks that `messy` gives the rows that `clean` does, and says all of `clues`.
#[track_caller]
fn assert_same(messy: &str, flags: &str, clean: &str, clues: &[&str]) {
    let folder = Folder::new();
    folder.write("messy.txt", messy);
    folder.write("clean.csv", clean);
    let (found, messages) = folder.run(&format!("sample messy.txt -n 20 --seed 1 {flags}"));
    assert_eq!(found, folder.run("sample clean.csv -n 20 --seed 1").0);
    assert!(clues.iter().all(|clue| messages.contains(clue)), "{messages}");
}

#[test]
fn a_climate_table_with_a_title_and_stars() {
    let messy = "Anomalies: Yearly Means\nYear,Jan,D-N\n1901,-.21,***\n1902,-.07,.04\n1903,.12,-.30\n1904,1.02,.55\n";
    let clean = "Year,Jan,D-N\n1901,-0.21,\n1902,-0.07,0.04\n1903,0.12,-0.3\n1904,1.02,0.55\n";
    assert_same(messy, "", clean, &["line(s) 1", "filled 1 gap"]);
}

#[test]
fn a_yield_table_with_dates_and_a_mostly_empty_column() {
    let messy = "Date,\"1 Mo\",\"4Mo\",\"2 Yr\"\n03/04/2021,4.1,4.6,3.9\n03/03/2021,4.0,,3.7\n03/02/2021,3.8,,3.6\n";
    assert_same(messy, "--drop 4Mo", "1 Mo,2 Yr\n4.1,3.9\n4,3.7\n3.8,3.6\n", &["\"Date\""]);
    let folder = Folder::new();
    folder.write("yields.csv", messy);
    let (drawn, messages) = folder.run("sample yields.csv -n 5");
    assert!(drawn.matches(",4.6,").count() == 5 && messages.contains("filled 2 gap"), "{drawn}");
}

#[test]
fn a_series_archive_with_runs_of_spaces() {
    let messy = "   2.0000000e+00  -4.5000000e-01\r\n   1.0000000e+00   1.2500000e+00\r\n   2.0000000e+00   3.0000000e-02\r\n";
    assert_same(messy, "", "2,-0.45\n1,1.25\n2,0.03\n", &[]);
}

#[test]
fn every_output_format_reads_back_the_same() {
    let folder = Folder::new();
    let [csv, tsv, txt, npy] = ["csv", "tsv", "txt", "npy"].map(|kind| {
        folder.run(&format!("sample weather.csv -n 30 --seed 1 --raw {QUICK} -o out.{kind}"));
        folder.run(&format!("denoise weather.csv --input out.{kind} {QUICK}")).0
    });
    assert_eq!([&tsv, &txt, &npy], [&csv; 3]);
}

#[test]
fn names_like_formulas_stay_text_and_still_match() {
    let folder = Folder::new();
    folder.write("odd.csv", WEATHER.replacen("temperature,humidity,rain,wind", "=A1,+b,-c,@d", 1));
    folder.run(&format!("sample odd.csv -n 2 {QUICK} -o out.csv"));
    let drawn = folder.read("out.csv");
    assert!(drawn.starts_with("'=A1,'+b,'-c,'@d,sunshine"), "{drawn}");
    assert_eq!(folder.run(&format!("sample odd.csv -n 1 {QUICK} --given out.csv")).0, drawn);
}

#[test]
fn names_that_are_numbers_still_match() {
    let folder = Folder::new();
    folder.write("spectra.csv", "850,852\n0.1,0.2\n0.3,0.5\n");
    folder.write("given.csv", "852,850\n0.25,\n");
    folder.run("fit spectra.csv --header yes -o spectra.lsbs");
    let drawn = crate::rows(&folder.run("sample spectra.lsbs -n 1 --given given.csv").0);
    assert_eq!((drawn.len(), drawn[0][1]), (1, 0.25));
}
