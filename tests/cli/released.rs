//! The model files of every release open whole, and draw what they drew.

use crate::{Folder, rows};

fn release(name: &str) -> Folder {
    Folder::new().with(&format!("released/{name}"))
}

#[test]
fn models_of_the_first_release_draw_the_rows_that_they_drew() {
    let folder = release("7e229ae");
    for name in ["paper", "kde-bandwidth"] {
        let job = format!(
            "sample {name}.lsbs -n 40 --seed 1 --steps 5 --start rows --raw --backend reference"
        );
        let [found, expected] = [folder.run(&job).0, folder.read(&format!("{name}.rows.csv"))]
            .map(|csv| rows(&csv).concat());
        assert!(
            found.len() == expected.len()
                && found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-5)
        );
    }
    let (info, _) = folder.run("info defaults.lsbs");
    assert!(info.split_whitespace().take(2).eq(["format", "1"]), "{info}");
    folder.run("sample defaults.lsbs -n 1000 --seed 1 -o new.csv");
    assert!(folder.run("report training.csv new.csv --json").0.contains("\"faithful\""));
}

#[test]
fn later_files_draw_the_same_bytes() {
    let forecast = "simulate series.lsbs --length 10 -n 2 --continue";
    for (name, job, expected) in [
        ("65287b2", "sample numbers.lsbs -n 20", "numbers.rows.csv"),
        ("65287b2", "synth table.lsbs -n 20", "table.rows.csv"),
        ("65287b2", forecast, "series.rows.csv"),
        ("77df1e0", "synth table.lsbs -n 20", "table.rows.csv"),
        ("77df1e0", forecast, "series.rows.csv"),
        ("77df1e0", "field field.lsbs --size 16x16", "field.npy"),
    ] {
        let (folder, output) = (release(name), format!("new.{expected}"));
        folder.run(&format!("{job} --seed 1 --backend reference -o {output}"));
        let [found, expected] =
            [&output, expected].map(|name| std::fs::read(folder.path(name)).unwrap());
        assert!(found == expected, "{name}: {job}");
    }
}
