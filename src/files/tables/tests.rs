use ndarray::{Array2, array};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::Result;

#[derive(Debug, PartialEq)]
struct Table {
    names: Option<Vec<String>>,
    rows: Array2<f64>,
}

fn read_with(bytes: impl AsRef<[u8]>, reader: TableReader) -> Result<Table> {
    let table = reader.parse("t", bytes.as_ref())?.numeric_part()?;
    Ok(Table { names: table.names(), rows: table.to_array()? })
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Table> {
    read_with(bytes, TableReader::new())
}

fn read_for_clean(bytes: &[u8], allows_gaps: bool) -> Result<Array2<f64>> {
    TableReader::new().blank_rows(allows_gaps).parse("t", bytes)?.to_array_for(
        3,
        clean().names.as_deref(),
        allows_gaps,
    )
}

fn problem(bytes: impl AsRef<[u8]>) -> String {
    read(bytes).unwrap_err().to_string()
}

fn names(names: &[&str]) -> Option<Vec<String>> {
    Some(names.iter().map(|&name| name.into()).collect())
}

const CLEAN: &str = "a,é,c\n1.5,-2,1000\n0.25,4,-0.17\n7,8.125,9\n";

fn clean() -> Table {
    Table {
        names: names(&["a", "é", "c"]),
        rows: array![[1.5, -2.0, 1000.0], [0.25, 4.0, -0.17], [7.0, 8.125, 9.0]],
    }
}

#[test]
fn every_dialect_gives_the_clean_table() {
    let german = CLEAN.replace(',', ";").replace('.', ",");
    for text in [
        CLEAN.into(),
        CLEAN.trim_end().into(),
        german.clone(),
        format!("sep=;\n{}", german.replace("1000", "1.000,0")),
        german.replace(';', "\t"),
        german.replace(';', "  "),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', " \t  ").replace('\n', " \n  "),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",\n"),
        CLEAN.replace('\n', "\n\n,,\n"),
        CLEAN.replace('-', "−").replace("0.17", ".17"),
        CLEAN.replace("1000", "\"1,000\"").replace("1.5", "1.5D+00"),
        CLEAN.replace("1000", "1.0D3").replace("1.5", "1.5d0"),
        format!("700,FIELD,-5.0\n{CLEAN}"),
        format!(
            "\"{}",
            CLEAN.replace(',', "\",\"").replace('\n', "\"\n\"").strip_suffix('"').unwrap()
        ),
        format!("\u{FEFF}Results of 2020\n\n# by \"us\n{CLEAN}# done\nSource: the office\n"),
        format!("Results,,\n,,\n{CLEAN}"),
        format!("# {CLEAN}"),
        CLEAN.replace("\n1.5", "\nm,kg,s\n1.5").replace("\n7", "\na,é,c\n7"),
        ",a,é,c\n0,1.5,-2,1000\n1,0.25,4,-0.17\n2,7,8.125,9\n".into(),
        "a é c\n\"1\" 1.5 -2 1000\n\"2\" 0.25 4 -0.17\n\"3\" 7 8.125 9\n".into(),
        "day,a,é,note,c\n1/2/2020,1.5,-2,\"x,\ny\",1000\n#2,0.25,4,,-0.17\n3 May,7,8.125,z,9\n"
            .into(),
        format!("{CLEAN}NA,***,#N/A\n"),
    ] {
        assert_eq!(read(&text).map_err(|error| error.to_string()), Ok(clean()), "{text}");
    }
    let gappy = |[a, b, c]: [&str; 3]| read(format!("{CLEAN}1,{a},3\n{b},2,\n{c},1,1\n")).unwrap();
    assert_eq!(gappy(["NA", "***", "#N/A"]), gappy([""; 3]));
}

#[test]
fn every_encoding_gives_the_clean_table() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        assert_eq!(read(utf16(&format!("\u{FEFF}{CLEAN}"), order)).unwrap(), clean());
        assert!(problem(utf16(CLEAN, order)).contains("UTF-8"));
    }
    // As Excel saves them in each country.
    for (encoding, header) in [
        (encoding_rs::WINDOWS_1252, ["Größe", "Gewicht", "Einkommen €"]),
        (encoding_rs::WINDOWS_1252, ["Price £", "PM10", "Income"]),
        (encoding_rs::WINDOWS_1252, ["Ozone µg/m³", "Wind", "Café"]),
        (encoding_rs::WINDOWS_1250, ["Výška", "Hmotnost", "Příjem"]),
        (encoding_rs::WINDOWS_1251, ["Рост", "Вес", "Доход"]),
        (encoding_rs::SHIFT_JIS, ["身長", "体重", "年収"]),
        (encoding_rs::GBK, ["身高", "体重", "收入"]),
    ] {
        let text = CLEAN.replace("a,é,c", &header.join(",")).replace('\n', "\r\n");
        assert_eq!(
            read(encoding.encode(&text).0).unwrap(),
            Table { names: names(&header), ..clean() }
        );
    }
}

#[test]
fn headers_are_found_or_done_without() {
    let body = CLEAN.split_once('\n').unwrap().1;
    for text in
        [body.into(), format!("A title\n{body}"), body.replace(',', "   ").replace('\n', "\r\n")]
    {
        assert_eq!(read(&text).unwrap(), Table { names: None, ..clean() }, "{text}");
    }
    assert_eq!(read("0,1\n0.5,0.25\n1.5,2.5\n").unwrap().names, names(&["0", "1"]));
    assert_eq!(read("0,1\n1,0\n1,1\n").unwrap().rows.nrows(), 3);
    assert_eq!(read("x\n1,5\n2\n-3,25\n").unwrap().rows, array![[1.5], [2.0], [-3.25]]);
    assert_eq!(read("'=x,'@y\n1,2\n3,4\n").unwrap().names, names(&["=x", "@y"]));
    assert_eq!(read(",850,852\n0,1,2\n1,3,4\n").unwrap().names, names(&["850", "852"]));
    let yearly = format!("land,2019,2020\n{}", "a,1.5,2\nb,3,4.5\n".repeat(3));
    assert_eq!(read(yearly).unwrap().names, names(&["2019", "2020"]));
    let numbered = TableReader::new().header(true);
    assert_eq!(
        read_with(format!("850,852,854\n{body}"), numbered).unwrap().names,
        names(&["850", "852", "854"])
    );
}

#[test]
fn doubts_name_their_line_column_and_cause() {
    for (text, clues) in [
        (CLEAN.replace(",4,", ",4x,"), &["line 3", "\"é\"", "4x"][..]),
        (CLEAN.replace("-2", "two"), &["line 2", "\"é\"", "two"]),
        (CLEAN.replace("\n7", "\n\n\ninf"), &["line 6", "\"a\"", "infinite"]),
        (CLEAN.replace(",-0.17", ""), &["line 3", "2 cell"]),
        (CLEAN.replace(",-0.17", ",1,2"), &["line 3", "4 cell"]),
        (CLEAN.replace("-0.17", "\"1"), &["line 3", "quote"]),
        (CLEAN.replace("a,", ""), &["line 1", "2 names"]),
        ("a\tb\n1,234\t5\n2,500\t6\n".into(), &["line 2", "thousands"]),
        ("a,b\n".into(), &["no row"]),
        (String::new(), &["no rows"]),
        ("PK\x03\x04\x14\0".into(), &["workbook"]),
    ] {
        let problem = problem(&text);
        assert!(clues.iter().all(|clue| problem.contains(clue)), "{text}: {problem}");
    }
}

#[test]
fn columns_are_chosen_by_name_index_or_range() {
    let choose = |columns: &str, drop: &str| {
        let reader = columns.split_whitespace().fold(TableReader::new(), TableReader::columns);
        read_with(CLEAN, drop.split_whitespace().fold(reader, TableReader::without_columns))
            .map(|table| table.names)
    };
    assert_eq!(choose("c,0", "").unwrap(), names(&["c", "a"]));
    assert_eq!(choose("1- 0-1", "é").unwrap(), names(&["c", "a"]));
    assert_eq!(choose("", "a-é").unwrap(), names(&["c"]));
    assert!(
        ["3", "x", "2-1"].iter().all(|bad| choose(bad, "").is_err()) && choose("", "0-").is_err()
    );
}

#[test]
fn other_files_are_matched_by_name_and_keep_every_row() {
    let matched = |text: &str, blanks| {
        let rows = read_for_clean(text.as_bytes(), blanks);
        rows.map(|rows| rows.mapv(|value| if value.is_nan() { -1.0 } else { value }))
    };
    assert_eq!(
        matched("c,id,a\n,,\n3,x,1\n,y,2\n", true).unwrap(),
        array![[-1.0; 3], [1.0, -1.0, 3.0], [2.0, -1.0, -1.0]]
    );
    assert_eq!(matched("é\n\n5\n\n6\n", true).unwrap().column(1), array![-1.0, 5.0, -1.0, 6.0]);
    assert_eq!(matched("day,A\n1 May,\n2 May,3\n", true).unwrap().column(0), array![-1.0, 3.0]);
    assert_eq!(matched("a,é,c\n,,\n", true).unwrap(), array![[-1.0; 3]]);
    assert_eq!(
        matched(",2,\n1,nan,\n", true).unwrap(),
        array![[-1.0, 2.0, -1.0], [1.0, -1.0, -1.0]]
    );
    for (text, blanks) in [
        ("x,y\n1,2\n", true),
        ("day,a\n1 May,about 2\n2 May,3\n3 May,4\n", true),
        ("1,2\n", true),
        ("a,c\n1,2\n", false),
        ("1,,3\n", false),
    ] {
        assert!(matched(text, blanks).is_err(), "{text}");
    }
}

fn npy(descriptor: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let text =
        format!("{{'descr': {descriptor}, 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
    [crate::files::npy::MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes(), data]
        .concat()
}

#[test]
fn npy_takes_any_number_type_and_order() {
    let values = [1i16, -2, 3, 300];
    for (descriptor, data) in [
        ("'<f2'", values.map(|value| half::f16::from_f32(value.into()).to_le_bytes()).concat()),
        ("'>f4'", values.map(|value| f32::from(value).to_be_bytes()).concat()),
        ("'<f8'", values.map(|value| f64::from(value).to_le_bytes()).concat()),
        ("'>i2'", values.map(i16::to_be_bytes).concat()),
        ("'<i8'", values.map(|value| i64::from(value).to_le_bytes()).concat()),
    ] {
        assert_eq!(
            read(npy(descriptor, "False", "(2, 2)", &data)).unwrap().rows,
            array![[1.0, -2.0], [3.0, 300.0]]
        );
        assert_eq!(
            read(npy(descriptor, "True", "(2, 2)", &data)).unwrap().rows,
            array![[1.0, 3.0], [-2.0, 300.0]]
        );
    }
    assert_eq!(
        read(npy("'|u1'", "False", "(2,)", &[7, 255])).unwrap().rows,
        array![[7.0], [255.0]]
    );
    assert!(
        problem(npy("'<f8'", "False", "(99999999999, 99999999999)", &[0; 8])).contains("claims")
    );
    let of_python_2 = npy("'|u1'", "False", "(2L, 1L)", &[7, 255]);
    for bytes in [of_python_2.clone(), of_python_2.repeat(2)] {
        assert_eq!(read(bytes).unwrap().rows, array![[7.0], [255.0]]);
    }
    assert!(problem(npy("'<c8'", "False", "(1, 1)", &[0; 8])).contains("astype"));
    assert!(problem(npy(&"[".repeat(500), "False", "(1, 1)", &[0; 8])).contains("astype"));
    assert!(problem(npy("'|u1'", "False", "(1, 1, 1)", &[0])).contains("reshape"));
}

#[test]
fn an_archive_of_one_array_is_that_array() {
    let zipped = |names: &[&str]| {
        let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
        for name in names {
            archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
            std::io::Write::write_all(&mut archive, &npy("'|u1'", "False", "(2,)", &[7, 255]))
                .unwrap();
        }
        archive.finish().unwrap().into_inner()
    };
    assert_eq!(read(zipped(&["x.npy"])).unwrap().rows, array![[7.0], [255.0]]);
    assert!(problem(zipped(&["x.npy", "y.npy"])).contains(r#"["x", "y"]"#));
    assert!(problem(zipped(&["xl/workbook.xml"])).contains("workbook"));
}

proptest! {
    #![proptest_config(Config { cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn mutated_files_give_a_finite_table_or_an_error(
        kind in 0..4usize,
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![any::<u8>(), prop::sample::select(b",;\t \n\"#.-09e")], 0..4), 1..8),
    ) {
        let texts = [CLEAN.into(), format!("# t\n;{}", CLEAN.replace(',', ";")), CLEAN.replace(',', " ")].map(String::into_bytes);
        let mut bytes = texts.get(kind).cloned().unwrap_or_else(|| npy("'<f4'", "False", "(2, 3)", &[63; 24]));
        for (index, byte, edit) in edits {
            let at = index.index(bytes.len());
            match edit {
                0 => bytes[at] = byte,
                1 if at > 0 => drop(bytes.remove(at)),
                2 if byte < 32 => bytes.truncate(at + 1),
                _ => bytes.insert(at, byte),
            }
        }
        for reader in [TableReader::new(), TableReader::new().header(true), TableReader::new().header(false)] {
            if let Ok(table) = reader.parse("t", &bytes) {
                prop_assert!(table.to_arrow().is_ok_and(|batch| batch.num_rows() == table.shape().0));
            }
            if let Ok(table) = read_with(&bytes, reader) {
                prop_assert!(table.rows.iter().all(|value| value.is_finite()));
                prop_assert!(table.names.is_none_or(|names| names.len() == table.rows.ncols()));
            }
        }
        if let Ok(rows) = read_for_clean(&bytes, true) {
            prop_assert!(rows.ncols() == 3 && !rows.iter().any(|value| value.is_infinite()));
        }
    }
}
