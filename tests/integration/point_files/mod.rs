//! Reading and writing control-point files.

mod lists;
mod programs;
mod sides;

use crate::common::{Random, real_data};
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::error::{Code, Error};
use pg_rubbersheet::formats::point_files::{self, MAX_FILE_BYTES, PointFile};
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::host::{self, Host};
use pg_rubbersheet::options::Options;
use serde_json::{Value, json};
use std::cell::RefCell;

/// Every sample below holds these pairs: source, then target.
const PAIRS: [[f64; 4]; 2] = [[10.5, -20.25, 2600010.75, 1200020.5], [30.0, -40.0, 2600030.0, 1200040.125]];

const QGIS: &str = "#CRS: EPSG:2056\nmapX,mapY,sourceX,sourceY,enable\n2600010.75,1200020.5,10.5,-20.25,1\n2600030,1200040.125,30,-40,0\n";
const ARCGIS: &str = "1\t10.5\t-20.25\t2600010.75\t1200020.5\n2\t30\t-40\t2600030\t1200040.125\n";
const GRASS: &str = "# Ground Control Points File\n#\n 10.5  -20.25  2600010.75  1200020.5  1\n 7 7 7 7 -1\n 30 -40 2600030 1200040.125 0\n";
const CSV: &str = "id,source_x,source_y,target_x,target_y,sigma\nA,10.5,-20.25,2600010.75,1200020.5,0.02\nB,30,-40,2600030,1200040.125,\n";

fn read(bytes: impl AsRef<[u8]>, options: Value) -> Result<PointFile, Error> {
    point_files::read(bytes.as_ref(), &Options::new(options).unwrap())
}

fn plain(bytes: impl AsRef<[u8]>) -> PointFile {
    read(bytes, json!({})).unwrap()
}

fn coordinates(file: &PointFile) -> Vec<[f64; 4]> {
    file.rows.iter().map(|row| [row.source.x, row.source.y, row.target.x, row.target.y]).collect()
}

/// Expects the message and the hint to hold all the `words` between them.
#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, options: Value, words: &[&str]) {
    assert_says(read(&bytes, options), bytes.as_ref(), words);
}

#[track_caller]
fn assert_says<T: std::fmt::Debug>(outcome: Result<T, Error>, file: &[u8], words: &[&str]) {
    let file = String::from_utf8_lossy(file);
    let error = outcome.expect_err(&file);
    let text = format!("{} {}", error.message, error.hint.as_deref().unwrap_or(""));
    assert!(words.iter().all(|word| text.contains(word)), "{text}\n{file}");
}

/// [`PAIRS`] under a header, with the columns in the given order.
fn table(header: &str, order: [usize; 4], delimiter: &str) -> String {
    let rows = PAIRS.map(|pair| order.map(|column| pair[column].to_string()).join(delimiter));
    format!("{header}\n{}\n", rows.join("\n"))
}

fn notices(work: impl FnOnce()) -> Vec<String> {
    thread_local!(static SAID: RefCell<Vec<String>> = const { RefCell::new(Vec::new()) });
    host::install(Host { say: |_, text| SAID.with_borrow_mut(|said| said.push(text.into())), ..Host::QUIET });
    SAID.take();
    work();
    SAID.take()
}

#[test]
fn each_format_gives_its_own_columns() {
    let summary = |text: &str| {
        let file = plain(text);
        assert_eq!(coordinates(&file), PAIRS, "{text}");
        let rows = file.rows.iter().map(|row| format!("{} {} {:?}", row.id.as_ref().unwrap(), row.enabled, row.sigma));
        format!("{}: {}", file.target_srid, rows.collect::<Vec<_>>().join(", "))
    };
    assert_eq!(summary(QGIS), "2056: 1 true None, 2 false None");
    assert_eq!(summary(ARCGIS), "0: 1 true None, 2 true None");
    assert_eq!(summary(&ARCGIS.replace("1\t10", "Bolt 7\t10")), "0: Bolt 7 true None, 2 true None");
    assert_eq!(summary(&ARCGIS.replace("\t30\t", " 30  ")), "0: 1 true None, 2 true None");
    assert_eq!(summary(GRASS), "0: 1 true None, 2 false None");
    assert_eq!(summary(GRASS.split_once("#\n").unwrap().1), "0: 1 true None, 2 false None");
    assert_eq!(summary(CSV), "0: A true Some(0.02), B true None");
    assert_eq!(summary(&CSV.replace("A,", "#1,").replace("B,", "#2,")), "0: #1 true Some(0.02), #2 true None");
    let said = notices(|| assert_eq!(coordinates(&plain(CSV.replace("A,", "#A,"))), PAIRS[1..]));
    assert!(said[0].contains("line 2: rows that start with #"));
}

#[test]
fn a_header_split_by_spaces_is_not_taken_for_a_title() {
    assert_refused(table("mapE mapN locE locN", [2, 3, 0, 1], " "), json!({}), &["which columns", "columns"]);
    assert_eq!(coordinates(&plain(table("Links of sheet twelve", [0, 1, 2, 3], " "))), PAIRS);
}

#[test]
fn headers_say_which_side_is_the_source() {
    for (header, order, delimiter) in [
        ("mapX\tmapY\tpixelX\tpixelY", [2, 3, 0, 1], "\t"),
        ("mapX,mapY,pixelX,pixelY,enable,dX,dY,residual", [2, 3, 0, 1], ","),
        ("X Source\tY Source\tX Map\tY Map", [0, 1, 2, 3], "\t"),
        ("\"To Y (m)\"; \"To X (m)\"; \"FROM-Y [m]\"; \"FROM-X [m]\"", [3, 2, 1, 0], ";"),
        ("X (new)|Y (new)|X (old)|Y (old)", [2, 3, 0, 1], "|"),
        ("# dst_lon dst_lat src_e src_n", [2, 3, 0, 1], " "),
        ("sx, sy, tx, ty", [0, 1, 2, 3], ", "),
        ("Links of sheet 12 in 1987", [0, 1, 2, 3], " "),
    ] {
        assert_eq!(coordinates(&plain(table(header, order, delimiter))), PAIRS, "{header}");
    }
}

#[test]
fn a_file_as_people_save_it_gives_the_same_rows() {
    let utf16 = |text: &str, to_bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(to_bytes).collect::<Vec<u8>>();
    for clean in [QGIS, ARCGIS, GRASS, CSV] {
        let marked = format!("\u{FEFF}{clean}");
        let texts = [
            marked.clone(),
            clean.replace('\n', "\r\n"),
            clean.replace('\n', "\r"),
            clean.replace('\n', " \n\n"),
            clean.trim_end().to_owned(),
            format!("{clean}\x1A"),
            format!("Survey of 3 May 2024, \"final\n\n{clean}# checked\n"),
            clean.replace(',', ";").replace('.', ","),
            clean.replace("source", "SOURCE").replace("map", "MAP"),
        ];
        let encoded = [
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(clean, u16::to_le_bytes),
            utf16(clean, u16::to_be_bytes),
            [b"Z\xFCrich\n", clean.as_bytes()].concat(),
        ];
        for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
            assert_eq!(plain(&bytes), plain(clean), "{}", String::from_utf8_lossy(&bytes));
        }
    }
    let spreadsheet = "sep=;\nControl;;;;;;\n;;;;;;\nID;Source X;Source Y;Target X;Target Y;Sigma;Note\n;[m];[m];m;m;m\n\
        A;10,5;−20,25;2.600.010,75;1'200'020,5;0,02;\"by the \"\"oak\"\";\nlost\"\n;;;;;;\n\
        \"B\" ;+30;-4E+01;2 600 030;1200040,125;NULL;\n";
    assert_eq!(plain(spreadsheet), plain(CSV));
    assert_eq!(plain(CSV.repeat(2)).rows.len(), 4);
}

#[test]
fn an_unknown_direction_is_refused_until_an_option_settles_it() {
    for delimiter in [",", "\t", " "] {
        let numbered = table(&["x1", "y1", "x2", "y2"].join(delimiter), [2, 3, 0, 1], delimiter);
        assert_refused(&numbered, json!({}), &["line 1", "source", "columns"]);
        for options in [
            json!({"columns": {"source_x": "X2", "source_y": "y2", "target_x": "x1", "target_y": 2}}),
            json!({"columns": {"source_x": 3, "source_y": 4, "target_x": 1, "target_y": 2}}),
            json!({"format": "QGIS"}),
        ] {
            assert_eq!(coordinates(&read(&numbered, options).unwrap()), PAIRS);
        }
        assert_refused(&numbered, json!({"columns": {"source_x": "x3"}}), &["x3"]);
    }
    let bare = table("", [0, 1, 2, 3], ",");
    assert_refused(&bare, json!({}), &["line 2", "source", "format"]);
    assert_eq!(coordinates(&read(&bare, json!({"format": "arcgis"})).unwrap()), PAIRS);
    assert_refused("from_x,from_y,to_x,to_y,new_x\n1,2,3,4,5", json!({}), &["line 1", "to_x", "new_x", "columns"]);

    let five = "1 2 3 4 1\n5 6 7 8 0";
    assert_refused(five, json!({}), &["line 1", "ArcGIS", "GRASS", "format"]);
    assert_refused("1.5 2 3 4 0.02", json!({}), &["ambiguous"]);
    assert_eq!(coordinates(&read(five, json!({"format": "grass"})).unwrap())[1], [5.0, 6.0, 7.0, 8.0]);
    assert_eq!(coordinates(&read(five, json!({"format": "arcgis"})).unwrap())[1], [6.0, 7.0, 8.0, 0.0]);
}

#[test]
fn a_mark_that_could_group_thousands_is_not_guessed_silently() {
    let file = |row: &str, delimiter: &str| format!("sx_sy_tx_ty\n{row}").replace('_', delimiter);
    let first = |text: &str, options| coordinates(&read(text, options).unwrap())[0][0];
    for text in [file("1.234_2_3_4", ";"), file("1,234_2_3_4", "\t"), file("\"1,234\"_2_3_4", ",")] {
        assert_refused(&text, json!({}), &["line 2", "234", "decimal"]);
        let mut values = ["point", "comma"].map(|mark| first(&text, json!({"decimal": mark})));
        values.sort_by(f64::total_cmp);
        assert_eq!(values, [1.234, 1234.0]);
    }
    assert_eq!(first(&file("1.234_2,5_3_4", ";"), json!({})), 1234.0);
    assert_eq!(first(&file("1.234_2_3_4", ","), json!({})), 1.234);
    let said = notices(|| assert_eq!(first(&file("1,234_2_3_4", ";"), json!({})), 1.234));
    assert!(said[0].contains("decimal comma"));
    assert_refused(file("1.5_2_3_4\n1,5_2_3_4", ";"), json!({}), &["line 3", "1,5", "1.5"]);
    assert_refused(file("1,5_2,5_3,5_4,5", ","), json!({}), &["line 2", "8 fields"]);
}

#[test]
fn a_code_page_matters_only_in_ids() {
    let bytes = b"id,sx,sy,tx,ty\nA,1,2,3,4\n\xC8ep,1,2,3,4\n";
    assert_refused(bytes, json!({}), &["line 3", "encoding"]);
    assert_refused(bytes, json!({"encoding": "UTF8"}), &["line 3", "UTF-8"]);
    assert_refused(bytes, json!({"encoding": "klingon"}), &["klingon", "windows-1250"]);
    for (encoding, id) in [("windows-1252", "Èep"), ("LATIN1", "Èep"), ("WIN1250", "Čep"), ("cp1251", "Иep")] {
        assert_eq!(read(bytes, json!({"encoding": encoding})).unwrap().rows[1].id.as_deref(), Some(id));
    }
}

#[test]
fn the_crs_line_gives_the_targets_srid() {
    let srid = |crs: &str| plain(QGIS.replace("EPSG:2056", crs)).target_srid;
    assert_eq!(srid(r#"PROJCRS["a",BASEGEOGCRS["b",ID["EPSG",4150]],USAGE[AREA["6°E"]],ID["EPSG",2056]]"#), 2056);
    assert_eq!(srid(r#"PROJCS["a",GEOGCS["b",AUTHORITY["EPSG","4150"]],AUTHORITY["EPSG","21781"]]"#), 21781);
    assert_eq!(notices(|| assert_eq!(srid(r#"PROJCRS["own",BASEGEOGCRS["b",ID["EPSG",4150]]]"#), 0)).len(), 1);
    assert!(notices(|| assert_eq!(srid(""), 0)).is_empty());
    let file = read(QGIS, json!({"source_srid": 21781, "target_srid": 3857})).unwrap();
    assert_eq!((file.source_srid, file.target_srid), (21781, 3857));
}

#[test]
fn no_damaged_row_is_passed_over() {
    for (text, words) in [
        (CSV.replace("-40", "-4O"), ["line 3", "source_y \"-4O\""]),
        (CSV.replace("-40", ""), ["line 3", "source_y is missing"]),
        (CSV.replace("-40", "NaN"), ["line 3", "NaN"]),
        (CSV.replace("-40", "1e999"), ["line 3", "out of range"]),
        (CSV.replace("0.02", "-1"), ["line 2", "sigma"]),
        (CSV.replace("0.02", "\"0.02"), ["line 2", "quote"]),
        (CSV.replace("A,", "\"A\n\",").replace("-40", "?").replace('\n', "\r\n"), ["line 4", "?"]),
        (QGIS.replace(",0\n", ",maybe\n"), ["line 4", "maybe"]),
        (ARCGIS.replace("\t30", ""), ["line 2", "4 fields"]),
        (ARCGIS.replace("10.5", "ten"), ["line 1", "ten"]),
        ("1 2 x 4\n1 2 3 4".into(), ["line 1", "\"x\""]),
        ("1 2 3\n1 2 3 4".into(), ["line 1", "3 fields"]),
        (QGIS.replace("2600010.75", "#DIV/0!"), ["line 3", "#DIV/0!"]),
        ("#N/A\t2\t3\t4\n1\t2\t3\t4".into(), ["line 1", "#N/A"]),
        (format!("{CSV}Total,40.5,-60.25,5200040.75,2400060.625"), ["line 4", "summary"]),
        ("Dear Sir".into(), ["header", "four numbers"]),
        (String::new(), ["file", "empty"]),
        ("PK\x03\x04".into(), ["workbook", "CSV"]),
    ] {
        assert_refused(text, json!({}), &words);
    }
    assert!(plain("mapX,mapY,pixelX,pixelY").rows.is_empty() && plain("# Ground Control Points File").rows.is_empty());
}

#[test]
fn limits_are_refused() {
    assert_eq!(read(vec![0; MAX_FILE_BYTES + 1], json!({})).unwrap_err().code, Code::Limit);
    assert_eq!(read(vec![b','; 2 << 20], json!({})).unwrap_err().code, Code::Limit);
    host::install(Host { max_memory: || 1 << 20, ..Host::QUIET });
    assert_eq!(read("1 2 3 4\n".repeat(20_000), json!({})).unwrap_err().code, Code::Limit);
}

#[test]
#[ignore = "needs the real data"]
fn the_allmaps_samples_agree() {
    let arcgis = real_data("formats/allmaps_gcps-arcgis-tsv.txt");
    let qgis = plain(real_data("formats/allmaps_gcps-qgis.points"));
    assert_eq!(plain(arcgis), qgis);
    assert_eq!(coordinates(&qgis)[0], [3899.0, -6412.0, 9.9301538, 53.5814021]);
    let projected = plain(real_data("formats/allmaps_gcps-qgis-projection.points"));
    assert_eq!((projected.target_srid, projected.rows[4].source), (3035, qgis.rows[4].source));
}

#[test]
fn written_files_read_back_bit_for_bit() {
    let mut random = Random::seeded(1);
    let mut pairs = random.net(50, 1000.0, 0.1);
    pairs.push(Pair { source: Point::new(-0.0, 1e-300), target: Point::new(1e15, 1.0 / 3.0), sigma: 0.1 + 0.2 });
    let small = [Pair::exact(Point::new(1.234, 2.0), Point::new(3.0, 1.0))];
    for format in ["qgis", "arcgis", "grass", "csv", "TSV"] {
        for pairs in [&pairs[..], &small] {
            let text = point_files::write(pairs.iter().copied(), 2056, format).unwrap();
            let file = plain(&text);
            assert_eq!(file.rows.len(), pairs.len());
            assert_eq!(file.target_srid, if format == "qgis" { 2056 } else { 0 });
            for (row, pair) in file.rows.iter().zip(pairs) {
                assert_eq!(format!("{:?}", (row.source, row.target)), format!("{:?}", (pair.source, pair.target)));
                assert!(row.enabled && row.sigma.is_none_or(|sigma| sigma == pair.sigma));
            }
            assert_eq!(file.rows[0].sigma.is_some(), pairs.len() > 1 && ["csv", "TSV"].contains(&format));
        }
    }
    let long = Point::new(-1.2345678901234567e-200, -1.2345678901234567e-200);
    assert!(point_files::write([Pair::exact(long, long)].into_iter(), 0, "grass").is_err());
    assert!(point_files::write(small.into_iter(), 0, "dxf").unwrap_err().hint.as_ref().unwrap().contains("qgis"));
}

#[test]
fn mutated_files_give_sound_rows_or_an_error() {
    let pieces: Vec<&[u8]> =
        "\"~\"\"~\n~\r~\t~ ~,~;~.~#~-~e~1e999~0~é~\u{A0}~[~]~ID[~\0~−~#CRS:~sx".split('~').map(str::as_bytes).collect();
    let options = [
        json!({}),
        json!({"format": "grass"}),
        json!({"format": "qgis", "decimal": "comma"}),
        json!({"encoding": "shift_jis"}),
        json!({"columns": {"source_x": 9, "source_y": 1, "target_x": 2, "target_y": 3, "id": 4}}),
        json!({"columns": {"source_x": "id", "sigma": null}}),
    ];
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(1), 0);
    for _ in 0..30_000 {
        let mut bytes = [QGIS, ARCGIS, GRASS, CSV][random.usize(..4)].as_bytes().to_vec();
        for _ in 0..random.usize(1..6) {
            let start = random.usize(..=bytes.len());
            let end = (start + random.usize(..4).pow(3)).min(bytes.len());
            let byte = [random.u8(..)];
            let piece = pieces.get(random.usize(..pieces.len() + 4)).copied().unwrap_or(&byte);
            bytes.splice(start..end, piece.iter().copied());
        }
        match read(&bytes, options[random.usize(..2 * options.len()).saturating_sub(options.len())].clone()) {
            Ok(file) => {
                accepted += 1;
                assert!(file.rows.iter().all(|row| row.source.is_in_range() && row.target.is_in_range()));
                assert!(file.rows.iter().all(|row| row.id.as_ref().is_none_or(|id| !id.contains('\0'))));
            }
            Err(error) => assert!(matches!(error.code, Code::File | Code::Range), "{error}"),
        }
    }
    assert!(accepted > 500, "only {accepted} files reached the rows");
}

#[test]
fn a_position_with_two_sigmas_is_no_pair() {
    let list = "P1 2600000.123 1200000.456 0.012 0.013\nP2 2600100.123 1200050.456 0.011 0.015\n";
    let error = point_files::read(list.as_bytes(), &Default::default()).err().unwrap();
    assert!(error.hint.as_ref().unwrap().contains("warp.read_coordinates"));
}
