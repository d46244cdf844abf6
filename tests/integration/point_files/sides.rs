//! Which columns are the source, and whether a file holds pairs at all.

use super::{PAIRS, assert_refused, coordinates, notices, plain, read, table};
use crate::common::Random;
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::formats::point_files;
use pg_rubbersheet::geometry::Point;
use serde_json::json;

const SEPARATORS: [&str; 7] = [",", ";", "\t", "|", " ", "   ", ", "];
const ONE_SIDE: [&str; 2] = ["one side", "warp.read_coordinates"];

#[test]
fn pixels_are_the_source_and_the_ground_is_the_target() {
    for (header, order) in [
        ("x,y,lon,lat", [0, 1, 2, 3]),
        ("Lat,Lng,X,Y", [3, 2, 0, 1]),
        ("pixel_x,pixel_y,lon,lat", [0, 1, 2, 3]),
        ("source_x,source_y,longitude,latitude", [0, 1, 2, 3]),
        ("easting,northing,col,row", [2, 3, 0, 1]),
        ("row,column,x,y", [1, 0, 2, 3]),
        ("Pixel,Line,X,Y", [0, 1, 2, 3]),
        ("GCPX,GCPY,GCPPixel,GCPLine", [2, 3, 0, 1]),
        ("px,py,utm_e,utm_n", [0, 1, 2, 3]),
        ("imgX,imgY,geoX,geoY", [0, 1, 2, 3]),
        ("x_new,y_new,x,y", [2, 3, 0, 1]),
        ("E,N,E_alt,N_alt", [2, 3, 0, 1]),
        ("Rechtswert,Hochwert,Spalte,Zeile", [2, 3, 0, 1]),
        ("Xneu,Yneu,Xalt,Yalt", [2, 3, 0, 1]),
        ("Map X,Map Y,Image X,Image Y", [2, 3, 0, 1]),
        ("X Target,Y Target,X Source,Y Source", [2, 3, 0, 1]),
        ("Easting (m),Northing (m),Column (px),Row (px)", [2, 3, 0, 1]),
    ] {
        for separator in SEPARATORS {
            let text = table(&header.replace(',', separator), order, separator);
            assert_eq!(notices(|| assert_eq!(coordinates(&plain(&text)), PAIRS, "{text}")), [""; 0]);
        }
    }
    let warper = plain("x,y,lon,lat,name\n10,20,7.5,47.5,church\n30,40,7.6,47.4,\n");
    assert_eq!(warper.rows.iter().map(|row| row.id.as_deref()).collect::<Vec<_>>(), [Some("church"), None]);
    let said = notices(|| assert_eq!(coordinates(&plain(table("E,N,x,y", [2, 3, 0, 1], ","))), PAIRS));
    assert!(said[0].contains(r#""x" and "y" are taken as the source"#), "{said:?}");
    // An order that the caller states outranks an inference.
    let stated = read(table("x,y,lon,lat", [2, 3, 0, 1], ","), json!({"format": "qgis"}));
    assert_eq!(coordinates(&stated.unwrap()), PAIRS);
    let like_sigmas = read("x,y,sx,sy\n10,20,0,0\n30,20,10,0\n10,40,0,10", json!({"format": "qgis"}));
    assert_eq!(coordinates(&like_sigmas.unwrap())[1], [10.0, 0.0, 30.0, 20.0]);
}

#[test]
fn no_header_is_dropped_whatever_separates_it_or_stands_around_it() {
    for separator in SEPARATORS {
        for rows in [" ", "\t", ","] {
            for frame in ["@", "# @", "; @", "// @", "Sheet 4\n@", "@\n# checked", "@\n----------", "@\nm m px px"] {
                let header = |names: &str| {
                    frame
                        .replace("m m px px", &"m m px px".replace(' ', rows))
                        .replace('@', &names.replace(' ', separator))
                };
                let text = table(&header("easting northing col row"), [2, 3, 0, 1], rows);
                assert_eq!(read(&text, json!({})).map(|file| coordinates(&file)).ok(), Some(PAIRS.into()), "{text}");
                assert_refused(table(&header("x1 y1 x2 y2"), [2, 3, 0, 1], rows), json!({}), &["which columns"]);
            }
            for unknown in ["Doğu Kuzey Sütun Satır", "alpha beta gamma kappa", "lon lat east north"] {
                let text = table(&unknown.replace(' ', separator), [2, 3, 0, 1], rows);
                assert_refused(text, json!({}), &["line 1", "which columns"]);
            }
        }
    }
    // A comment may leave a column out, and then only the rows show which.
    for row in ["120 340 431200.1 5612400.5 88.2", "P7 120 340 431200.1 5612400.5"] {
        assert_eq!(
            coordinates(&plain(format!("# pixel line easting northing\n{row}"))),
            [[120.0, 340.0, 431200.1, 5612400.5]]
        );
    }
    assert_refused("# easting northing col row\nP7 431200.1 5612400.5 120 340", json!({}), &["which columns"]);
    for title in ["Links of sheet twelve", "North East district links", "Old town hall square", "# x and y are in m"] {
        assert_eq!(coordinates(&plain(table(title, [0, 1, 2, 3], " "))), PAIRS, "{title}");
    }
}

#[test]
fn a_list_with_one_side_is_not_read_as_pairs() {
    for text in [
        "1 431200.125 5612400.500 88.25",
        "1 431200 5612400 88\n7 431260 5612415 89",
        "1.01 431200.1 5612400.5 88.2\n1.02 431260.7 5612415.2 88.9",
        "A1 431200.1 5612400.5 88.2\nA2 431260.7 5612415.2 88.9",
        "A1 431200.1 5612400.5\nA2 431260.7 5612415.2",
        "A1 431200.1 5612400.5 iron pin in wall",
        "1 431200.1 5612400.5 88.2 20\n2 431260.7 5612415.2 88.9 21",
        "1 431200.1 5612400.5 88.2 1\n2 431260.7 5612415.2 88.9 1",
        "1 20 431200.1 5612400.5 88.2\n2 20 431260.7 5612415.2 88.9",
        "431200.1 5612400.5 88.2 101\n431260.7 5612415.2 88.9 102",
        "1,5000.0,1000.0,100.0,IP\n2,5100.5,1020.5,101.0,IP",
        "5;65.5;287.5;2.1\n6;66.3;288.4;1.1",
        "5;65,5;287,5;2,1\n6;66,3;288,4;1,1",
        "12 65.5 287.5 2.1\n47 96.3 218.4 1.1",
        "1.0 65.5 287.5 2.1\n2.0 96.3 218.4 1.1\n3.0 16.3 238.4 1.7",
        "A 10 20 5 7\nB 30 45 6 7\nC 80 10 6 7",
        "1 65.5 287.5 2.1 0.01\n2 96.3 218.4 1.1 0.02\n3 16.3 238.4 1.7 0.01\n4 46.3 298.4 1.9 0.01",
        "101 1000 2000 50\n205 1100 2050 51\n17 1020 2130 49\n340 1150 2200 52",
        "Point Easting Northing Height\n1 431200.0 5612400.0 88.2",
        "Name,y,x\nA1,602.5,709.5\nA2,535.5,545.2",
        "Nr;Rechtswert;Hochwert;Höhe\n3;10;20;30",
        "id,x,y,z,sx,sy\n9,10,20,30,1,1",
        "N,X,Y,E\n1,10.5,20.5,3\n2,14.5,29.5,3",
        "id,x,y",
    ] {
        for options in [json!({}), json!({"format": "arcgis"}), json!({"format": "csv"})] {
            assert_refused(text, options, &ONE_SIDE);
        }
    }
    let columns = json!({"columns": {"source_x": 1, "source_y": 2, "target_x": 3, "target_y": 4}});
    assert_eq!(coordinates(&read("5;65.5;287.5;2.1\n6;66.3;288.4;1.1", columns).unwrap())[0], [5.0, 65.5, 287.5, 2.1]);
}

#[test]
fn seeded_lists_are_refused_and_seeded_pairs_are_read() {
    let mut random = fastrand::Rng::with_seed(3);
    for round in 0..3000 {
        let origin = [(0.0, 0.0), (1000.0, 5000.0), (431_000.0, 5_612_000.0), (-35_000.0, 260_000.0)][round % 4];
        let (count, reach) = (random.usize(3..40), 50.0 * 40f64.powf(random.f64()));
        let (is_numbered, is_road, has_code) = (random.bool(), random.bool(), random.bool());
        let (mut list, mut id) = (String::new(), random.u32(1..5000));
        for index in 0..count {
            id += if is_numbered { 1 } else { random.u32(1..300) };
            let along = if is_road { index as f64 / count as f64 } else { random.f64() };
            let across = if is_road { 0.6 * along + 0.02 * random.f64() } else { random.f64() };
            let z = 300.0 + 0.02 * reach * (along + random.f64());
            let code = if has_code { format!(" {}", random.u8(10..14)) } else { String::new() };
            list += &format!("{id} {:.3} {:.3} {z:.2}{code}\n", origin.0 + reach * along, origin.1 + reach * across);
        }
        assert_refused(&list, json!({}), &ONE_SIDE);

        // Whole pixels, to metres or to degrees, turned, and with rows that count up or down.
        let (turn, scale, flip) = (7.0 * random.f64(), reach / 5000.0, if random.bool() { 1.0 } else { -1.0 });
        let in_degrees = random.u8(..3) == 0;
        let pair = |_| {
            let (x, y) = (f64::from(random.u16(..8000)), f64::from(random.u16(..6000)));
            let east = scale * (x * turn.cos() - flip * y * turn.sin() + random.f64());
            let north = scale * (x * turn.sin() + flip * y * turn.cos() + random.f64());
            let degrees = [x, y, 10.0 + east / 55_600.0, 60.0 + north / 111_200.0];
            if in_degrees { degrees } else { [x, y, origin.0 + east, origin.1 + north] }
        };
        let pairs: Vec<[f64; 4]> = (0..count).map(pair).collect();
        for (has_id, end) in [(false, ""), (true, ""), (false, " 88.5"), (false, " 0"), (false, " 1")] {
            let row = |(index, [a, b, c, d]): (usize, &[f64; 4])| {
                format!("{}{a} {b} {c} {d}{end}\n", if has_id { format!("{} ", index + 1) } else { String::new() })
            };
            let text: String = pairs.iter().enumerate().map(row).collect();
            let said = notices(|| {
                assert_eq!(
                    read(&text, json!({})).map(|file| coordinates(&file)).map_err(|e| e.to_string()),
                    Ok(pairs.clone()),
                    "{text}"
                );
            });
            assert!(said.iter().any(|notice| notice.contains("no header")), "{text}");
        }
    }
}

#[test]
fn written_links_that_look_like_a_list_read_back() {
    // The sources count 1, 2, 3 in x, as ids would.
    for count in [2, 3, 10, 500] {
        let sources = Random::seeded(count).net(count as usize, 10.0, 0.0).into_iter().zip(1..);
        let sources = sources.map(|(pair, x)| Point::new(f64::from(x), pair.source.y % 10.0));
        let pairs: Vec<Pair> = sources.map(|source| Pair::exact(source, source + Point::new(100.5, 20.25))).collect();
        let file = plain(point_files::write(pairs.iter().copied(), 0, "arcgis").unwrap());
        assert!(file.rows.iter().map(|row| row.target).eq(pairs.iter().map(|pair| pair.target)));
    }
}

#[test]
fn a_stray_line_does_not_change_the_guess() {
    let rows = "120 340 431200.1 5612400.5 88.2\n";
    assert_refused(format!("{rows}End of file"), json!({}), &["line 2", "3 fields"]);
    assert_eq!(plain(format!("```\n{rows}```")), plain(rows));
}

#[test]
fn a_guess_at_the_sides_is_stated() {
    for (text, format, order) in [
        ("120 340 431200.1 5612400.5", "arcgis", "source, target"),
        ("A 120 340 431200.1 5612400.5", "arcgis", "id, source, target"),
        ("120.0 340 431200.1 5612400.5 1", "grass", "source, target, status"),
        ("120 340 431200.1 5612400.5 88.2", "gdal", "pixel and line), target, height"),
        ("120.0 340.0 431200.1 5612400.5 0", "gdal", "pixel and line), target, height"),
        ("#CRS: EPSG:25832\n431200.1,5612400.5,120,340", "qgis", "target, source"),
    ] {
        let guessed = plain(text);
        assert!(coordinates(&guessed) == [[120.0, 340.0, 431200.1, 5612400.5]] && guessed.rows[0].enabled, "{text}");
        let said = notices(|| drop(plain(text)));
        assert!(said.len() == 1 && said[0].contains(order), "{said:?}");
        assert!(notices(|| assert_eq!(read(text, json!({"format": format})).unwrap(), guessed)).is_empty());
    }
}
