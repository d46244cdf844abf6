//! Lists with one side.

use super::{ARCGIS, CSV, GRASS, QGIS, assert_says, notices};
use pg_rubbersheet::error::{Code, Error};
use pg_rubbersheet::formats::point_files::{self, List};
use pg_rubbersheet::host::{self, Host};
use pg_rubbersheet::options::Options;
use serde_json::{Value, json};

/// Id, easting, northing, height, code.
const POINTS: [[&str; 5]; 3] = [
    ["101", "431200.125", "5612400.5", "88.25", "stone"],
    ["102", "431260.75", "5612415.25", "88.9", "iron pin 2"],
    ["117", "431231.5", "5612470.125", "-9.4", "wall"],
];

fn read(bytes: impl AsRef<[u8]>, options: Value) -> Result<List, Error> {
    point_files::read_list(bytes.as_ref(), &Options::new(options).unwrap())
}

/// Each row as its five cells.
#[track_caller]
fn cells(text: &str, options: Value) -> Vec<[String; 5]> {
    let rows = read(text, options).unwrap_or_else(|error| panic!("{error}\n{text}")).rows.into_iter();
    rows.map(|row| {
        let z = row.z.map(|z| z.to_string()).unwrap_or_default();
        [row.id.unwrap_or_default(), row.at.x.to_string(), row.at.y.to_string(), z, row.code.unwrap_or_default()]
    })
    .collect()
}

/// The columns of [`POINTS`] that `order` names by the letters of PENZD: as a file, and as they must be read.
fn list(order: &str, separator: &str) -> (String, Vec<[String; 5]>) {
    let columns: Vec<usize> = order.chars().map(|letter| "penzd".find(letter).unwrap()).collect();
    let text =
        POINTS.map(|point| columns.iter().map(|&column| point[column]).collect::<Vec<_>>().join(separator) + "\n");
    let expected = (1..).zip(POINTS).map(|(number, point)| {
        std::array::from_fn(|column| match column {
            _ if columns.contains(&column) => point[column].to_owned(),
            0 => format!("{number}"),
            _ => String::new(),
        })
    });
    (text.concat(), expected.collect())
}

#[track_caller]
fn assert_refused(text: &str, options: Value, words: &[&str]) {
    assert_says(read(text, options), text.as_bytes(), words);
}

#[test]
fn without_a_header_the_easting_comes_first_and_the_guess_is_stated() {
    for separator in [" ", "    ", "\t", ",", ", ", ";", "|"] {
        for order in ["pen", "penz", "penzd", "pend", "en", "enz", "enzd"] {
            let (text, expected) = list(order, separator);
            let said = notices(|| assert_eq!(cells(&text, json!({})), expected, "{text}"));
            assert!(said.len() == 1 && said[0].contains("easting (x)") && said[0].contains("pnezd"), "{said:?}");
            assert_eq!(cells(&format!("Survey of 3 May 2024\n# checked\n\n{text}"), json!({})), expected);
            if !separator.contains(',') {
                assert_eq!(cells(&text.replace('.', ","), json!({})), expected, "{text}");
            }
        }
        for order in ["pnezd", "pnez", "nez", "pne", "zenp"] {
            let (text, expected) = list(order, separator);
            assert!(notices(|| assert_eq!(cells(&text, json!({"format": order.to_uppercase()})), expected)).is_empty());
        }
        let (text, expected) = list("pnezd", separator);
        assert_eq!(cells(&text, json!({"columns": {"x": 3, "y": 2}})), expected);
    }
    for (text, expected) in [
        ("7 100 200 5", ["7", "100", "200", "5", ""]),
        ("007 65.5 287.5 2.1 20", ["007", "65.5", "287.5", "2.1", "20"]),
        ("1.10 431200.1 5612400.5 88.2", ["1.10", "431200.1", "5612400.5", "88.2", ""]),
        ("431200 5612400 88", ["1", "431200", "5612400", "88", ""]),
        ("A\t\t431200.1\t\t5612400.5", ["A", "431200.1", "5612400.5", "", ""]),
        ("A 20 431200.1 5612400.5", ["A", "431200.1", "5612400.5", "", "20"]),
        ("TP 1\t2 600 030,5\t1 200 020,5", ["TP 1", "2600030.5", "1200020.5", "", ""]),
        ("A;431200.1;5612400.5;;bolt", ["A", "431200.1", "5612400.5", "", "bolt"]),
        ("A 431200.1 5612400.5 88.2 0.01 0.01 0.02", ["A", "431200.1", "5612400.5", "88.2", ""]),
    ] {
        assert_eq!(cells(text, json!({})), [expected]);
    }
    let counted = "1.0 65.5 287.5\n2.0 96.3 218.4\n3.0 16.3 238.4";
    assert_eq!(cells(counted, json!({}))[2], ["3.0", "16.3", "238.4", "", ""]);
    let with_record_type = "05 1001 20 431200.1 5612400.5\n05 1002 21 431260.1 5612410.5";
    assert_eq!(cells(with_record_type, json!({}))[1], ["1002", "431260.1", "5612410.5", "", "21"]);
}

#[test]
fn a_header_gives_the_order_in_several_languages() {
    for (header, order) in [
        ("Point,Northing,Easting,Elevation,Description", "pnezd"),
        ("P,N,E,Z,D", "pnezd"),
        ("Points,Northing,Easting,Z", "pnez"),
        ("Point No,North (m),East (m),Height (m),Code", "pnezd"),
        ("name,latitude,longitude", "pne"),
        ("Punktnummer,Hochwert,Rechtswert,Höhe,Vermarkung", "pnezd"),
        ("Nr.,R,H,Z", "penz"),
        ("Nr,X (Nord),Y (Ost),H", "pnez"),
        ("N°,E,N,Altitude", "penz"),
        ("N,X,Y,Z", "penz"),
        ("Matricule,Nord,Est,Z,Code", "pnezd"),
        ("Punto,Norte,Este,Cota,Descripción", "pnezd"),
        ("Номер,Север,Восток,Высота,Код", "pnezd"),
        ("点号,北坐标,东坐标,高程,编码", "pnezd"),
        ("POINT_X,POINT_Y,ID", "enp"),
        ("Mark,X-Koordinate,Y-Koordinate", "pen"),
        ("#Label,X/East,Y/North,Z/Altitude", "penz"),
        ("#,x,y,z", "penz"),
        ("N,E,H", "pnez"),
    ] {
        for separator in [",", ";", "\t", " ", "   "] {
            let (rows, expected) = list(order, separator);
            let text = format!("Job 12 2024\n{}\n{rows}", header.replace(',', separator));
            assert_eq!(notices(|| assert_eq!(cells(&text, json!({})), expected, "{text}")), [""; 0]);
        }
    }
    let (rows, expected) = list("penz", " ");
    assert_eq!(cells(&format!("# id E N H\n-- --- ---\n{rows}"), json!({})), expected);
    assert_eq!(cells(&format!("id E N H\n- m m m\n{rows}"), json!({})), expected);
    let wide =
        "Name,Easting RMS,Easting,Northing,Antenna height,Ellipsoidal height,Northing RMS\nA,0.01,1.5,2.5,2,88,0.01";
    assert_eq!(cells(wide, json!({})), [["A", "1.5", "2.5", "88", ""]]);
    assert_eq!(cells(wide, json!({"columns": {"z": null, "code": "Antenna height"}})), [["A", "1.5", "2.5", "", "2"]]);
}

#[test]
fn x_may_be_the_northing() {
    let (rows, expected) = list("penz", ";");
    let gauss = format!("Nr;Y;X;H\n{rows}");
    let said = notices(|| assert_eq!(cells(&gauss, json!({}))[0][1], POINTS[0][2]));
    assert!(said[0].contains(r#""X" is read as x, the easting, though it follows "Y""#), "{said:?}");
    for options in
        [json!({"format": "penz"}), json!({"columns": {"x": "Y", "y": "X"}}), json!({"columns": {"x": 2, "y": 3}})]
    {
        assert!(notices(|| assert_eq!(cells(&gauss, options), expected)).is_empty());
    }
    assert_eq!(cells(&format!("Nr;East;North;H\n{rows}"), json!({"format": "pnez"})), expected);
}

#[test]
fn rows_may_lack_a_height_or_a_code_but_not_slip() {
    let (rows, mut expected) = list("penzd", " ");
    let uneven = rows.replace(" 88.25 stone", "").replace(" -9.4", "");
    (expected[0][3], expected[0][4], expected[2][3]) = Default::default();
    for header in ["", "Nr E N Z Code\n"] {
        assert_eq!(cells(&format!("{header}{uneven}"), json!({})), expected);
        let rows = format!("{header}{}", list("penz", " ").0);
        for row in ["118 5612400.5 88.2", "TP 118 431200.1 5612400.5 88.2", "Sheet 12 1987"] {
            assert_refused(&format!("{rows}{row}"), json!({}), &["wrong columns"]);
        }
        assert_refused(&rows.replace("88.9", "88.9O"), json!({}), &["z \"88.9O\""]);
        assert_refused(&rows.replace("5612400.5", "56124OO.5"), json!({}), &["y \"56124OO.5\""]);
        assert_refused(&format!("{rows}Total 1293692.3 16837285.8 167.7"), json!({}), &["summary"]);
    }
    assert_refused("A 4312OO.1 5612400.5\nB 431200.1 5612400.5", json!({}), &["line 1", "4312OO.1"]);
}

#[test]
fn what_a_list_leaves_open_is_refused() {
    let rows = list("penz", " ").0;
    for (text, words) in [
        (format!("Nokta Yukarı Sağa Kot\n{rows}"), ["line 1", "does not say", "pnezd"]),
        (format!("Nokta No  Yukarı  Sağa  Kot\n{rows}"), ["line 1", "does not say", "pnezd"]),
        (format!("Station Mark Easting Northing Height\n{rows}"), ["line 1", "line up", "columns"]),
        ("Name,E,N,Lon,Lat\nA,1,2,3,4".into(), ["line 1", "more than one position", "columns"]),
        ("A 47 30 12.5 7 35 1.2".into(), ["line 1", "position", "columns"]),
        ("1,431200,125,5612400,500".into(), ["line 1", "position", "columns"]),
        ("id,x,y\n1,431200,125,5612400,500".into(), ["line 2", "5 fields", "header has 3"]),
        ("A;100.125;200.500".into(), ["line 1", "ambiguous", "decimal"]),
        (String::new(), ["file", "is", "empty"]),
    ] {
        assert_refused(&text, json!({}), &words);
    }
    for pairs in [QGIS, CSV, GRASS, "x,y,lon,lat\n1,2,3,4", "0 0 10.5 20\n0 1 10.5 21\n1 0 11.5 20"] {
        assert_refused(pairs, json!({}), &["pairs", "warp.read_points"]);
    }
    assert_refused(ARCGIS, json!({}), &["columns"]);
    assert_eq!(
        cells(CSV, json!({"columns": {"x": "target_x", "y": "target_y"}}))[1][..3],
        ["B", "2600030", "1200040.125"]
    );
    assert_refused(&rows, json!({"format": "pxyz"}), &["format", "pnezd"]);
    assert_refused(&rows, json!({"columns": {"x": 2, "y": 2}}), &["both column 2"]);
    assert_refused(&rows, json!({"columns": {"x": "East", "y": "North"}}), &["no header with \"East\""]);
    host::install(Host { max_memory: || 1 << 20, ..Host::QUIET });
    assert_eq!(read(rows.repeat(3000), json!({})).unwrap_err().code, Code::Limit);
}

#[test]
fn the_srid_repeated_ids_and_code_pages() {
    let text = format!("#CRS: EPSG:25832\nid,x,y\n{}", list("pen", ",").0);
    assert_eq!([json!({}), json!({"srid": 2056})].map(|options| read(&text, options).unwrap().srid), [25832, 2056]);
    assert!(
        notices(|| drop(read(text.replace("117", "101"), json!({}))))[0].contains("\"101\" stands in more than one")
    );
    let said = notices(|| {
        assert_eq!(read(b"id,x,y,code\nA,1,2,S\xE4ule", json!({})).unwrap().rows[0].code.as_deref(), Some("Säule"))
    });
    assert!(said[0].contains("windows-1252"));
    assert_says(read(b"id,x,y\n\xC8,1,2", json!({})), b"", &["line 2", "encoding"]);
}
