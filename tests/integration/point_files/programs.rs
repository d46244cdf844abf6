//! The files of GDAL, ArcGIS and ENVI, and those of other programs that are only named.

use super::{PAIRS, assert_refused, assert_says, coordinates, notices, plain, read, table};
use pg_rubbersheet::error::Code;
use pg_rubbersheet::formats::point_files;
use pg_rubbersheet::host::{self, Host};
use pg_rubbersheet::options::Options;
use serde_json::json;

const VRT: &str = r#"<VRTDataset rasterXSize="50" rasterYSize="50">
  <!-- <GCP Id="old" Pixel="0" Line="0" X="0" Y="0" /> -->
  <GCPList Projection="PROJCS[&quot;a&quot;,AUTHORITY[&quot;EPSG&quot;,&quot;2056&quot;]]">
    <GCP Id="A&amp;B" Pixel="10.5" Line="-20.25" X="2.60001075E+06" Y="1200020.5" Z="4" />
    <GCP Id="" Y='1200040.125' X='2600030' Line='-40' Pixel='30'></GCP>
  </GCPList>
</VRTDataset>"#;

#[test]
fn gdal_arguments() {
    for text in [
        "-gcp 10.5 -20.25 2600010.75 1200020.5\n-gcp 30 -40 2600030 1200040.125 412.5\n",
        " -gcp 10.5, -20.25, 2600010.75, 1200020.5 -gcp 30, -40, 2600030, 1200040.125",
        "#!/bin/sh\n# -gcp 1 2 3 4\ngdal_translate -of GTiff \\\n -gcp 10.5 -20.25 \\\n 2600010.75 1200020.5 \\\n \
         -gcp 30 -40 2600030 1200040.125 \"1.tif\" 2.tif\ngdalwarp -order 1 -tr 1 1 2.tif 3.tif",
    ] {
        assert_eq!(notices(|| assert_eq!(coordinates(&plain(text)), PAIRS)), [""; 0]);
    }
    assert_eq!(plain("gdal_translate -a_srs 'EPSG:2056' -gcp 1 2 3 4 a b").target_srid, 2056);
    assert_refused("-gcp 1 2 3 4\n-gcp 1 2 3 -gcp 1 2 3 4", json!({}), &["line 2", "target_y"]);
    assert_refused("-gcp 1 2 3 4\n-gcp 1 2 3", json!({}), &["line 2", "target_y is missing"]);
    assert_refused("-gcp 1 2 3 4 5 6", json!({}), &["sixth"]);
    assert_refused("-gcp 1,234 2 3 4", json!({}), &["1,234", "decimal point"]);
    let said = notices(|| drop(plain("gdal_translate -gcp 1 2 3 4 a b\n".repeat(3))));
    assert!(said.len() == 1 && said[0].contains("line 2") && said[0].contains("several commands"));
}

#[test]
fn gcp_lists_in_xml() {
    for text in [VRT.to_owned(), format!("<?xml version=\"1.0\"?>\n{}", VRT.replace("VRTDataset", "PAMDataset"))] {
        let file = plain(text);
        assert_eq!((coordinates(&file), file.target_srid), (PAIRS.into(), 2056));
        assert_eq!(file.rows.iter().map(|row| row.id.as_deref().unwrap()).collect::<Vec<_>>(), ["A&B", "2"]);
    }
    assert_refused(VRT.replace(" X='2600030'", ""), json!({}), &["line 5", "target_x is missing"]);
    assert_refused(&VRT[..VRT.find("<GCP Id=\"\"").unwrap()], json!({}), &["XML", "ends within"]);
    assert_refused(VRT.repeat(2), json!({}), &["line 9", "second list"]);
    assert_says(point_files::read_list(VRT.as_bytes(), &Options::default()), b"", &["warp.read_points"]);

    let doubles = |at: usize| {
        PAIRS.map(|pair| format!("<Double>{}</Double><Double>{}</Double>", pair[at], pair[at + 1])).concat()
    };
    let esri = format!(
        "<GeodataXform><SpatialReference><WKID>102100</WKID><LatestWKID>3857</LatestWKID></SpatialReference>\
         <SourceGCPs>{}</SourceGCPs><TargetGCPs>{}</TargetGCPs><CoeffX><Double>1</Double></CoeffX></GeodataXform>",
        doubles(0),
        doubles(2)
    );
    assert_eq!((coordinates(&plain(&esri)), plain(&esri).target_srid), (PAIRS.into(), 3857));
    assert_refused(esri.replace("<Double>30</Double>", ""), json!({}), &["SourceGCPs has 3"]);

    host::install(Host { max_memory: || 1 << 20, ..Host::QUIET });
    for text in ["<a>".repeat(60_000), "-gcp 1 2 3 4 ".repeat(10_000)] {
        assert_eq!(read(text, json!({})).unwrap_err().code, Code::Limit);
    }
}

/// The layouts of "GCP File Formats" in ENVI's manual.
#[test]
fn envi_has_the_target_first() {
    for (names, row) in [
        ("Map (x,y), Image (x,y)", "431200.5 5612400.25 20 30"),
        ("Base Image (x,y), Warp Image (x,y)", "431200.5\t5612400.25\t20\t30"),
        ("Base X, Base Y, Warp X, Warp Y", "431200.5 5612400.25 20 30"),
        ("Map X, Map Y, Image X, Image Y", "431200.5 5612400.25 20 30"),
        ("Map (x,y,elev), Image (x,y)", "431200.5 5612400.25 88 20 30"),
        ("ImageFile#, Map (x,y,elev), Image (x,y)", "0 431200.5 5612400.25 88 20 30"),
        ("Left Image (x,y), Right Image (x,y), Map (x,y,z)", "20 30 25 35 4.312005e+005 5612400.25 88"),
    ] {
        let head =
            "; ENVI GCP File\n; projection info = {UTM, 32, North, WGS-84, units=Meters}\n; warp file: a 1 2.img";
        for names in [format!("; {names}\n;\n"), String::new()] {
            let text = format!("{head}\n{names}  {row}\n; end\n");
            let said =
                notices(|| assert_eq!(coordinates(&plain(&text)), [[20.0, 30.0, 431200.5, 5612400.25]], "{text}"));
            assert_eq!((said.len(), plain(&text).target_srid), (usize::from(names.is_empty()), 32632), "{said:?}");
        }
        assert_eq!(coordinates(&read(row, json!({"format": "envi"})).unwrap())[0][..2], [20.0, 30.0]);
    }
    let srid = |info: &str| {
        plain(table(
            &format!("; ENVI GCP File\n; projection info = {{{info}}}\n; Map (x,y), Image (x,y)"),
            [2, 3, 0, 1],
            " ",
        ))
        .target_srid
    };
    assert_eq!([srid("Geographic Lat/Lon, WGS-84, units=Degrees"), srid("UTM, 7, South, WGS-84")], [4326, 32707]);
    for info in [
        "UTM, 13, North, North America 1927",
        "UTM, 13, North, WGS-84, units=Feet",
        "3, 6378137.0, 6356752.3, 0.0, 9.0",
    ] {
        assert!(notices(|| assert_eq!(srid(info), 0))[0].contains("target_srid"));
    }

    let images = "; ImageFile#, Map (x,y,elev), Image (x,y)\n0 1.5 2 3 4 5\n2 6.5 7 8 9 10";
    assert!(notices(|| drop(plain(images)))[0].contains("line 3: the file has points of several images"));
    assert_eq!(read(images, json!({"columns": {"id": 1}})).unwrap().rows[1].id.as_deref(), Some("2"));
}

#[test]
fn other_known_files_are_named_with_what_to_do() {
    let files: [(&[u8], [&str; 2]); 19] = [
        (b"!table\n!version 300\nDefinition Table\n Type \"RASTER\"\n (1,9) (0,0) Label \"a\",", ["MapInfo", "map_x"]),
        (b"!table\nDefinition Table\n Type NATIVE", ["MapInfo", "ogr2ogr"]),
        (b"OziExplorer Map Data File Version 2.2\r\nPoint01,xy, 494, 235,in, deg, 24, 0,S", ["OziExplorer", "lon,lat"]),
        (b"OziExplorer Waypoint File Version 1.1\nWGS 84\n1,a, 56.7, 23.8,40414.3, 0", ["OziExplorer", "CSV"]),
        (b"0.5\r\n0.0\r\n0.0\r\n-0.5\r\n431200.25\r\n5612400.75\r\n", ["world file", "ST_Affine"]),
        (b"\0\0\x27\x0A\0\0\0\0", ["shapefile", "ogr2ogr"]),
        (b"\x03\x7C\x05\x11\x02\0\0\0", ["shapefile", "ogr2ogr"]),
        (b"PK\x03\x04\x14\0points.shp", ["zip", "shapefile"]),
        (b"PK\x03\x04\x14\0xl/workbook.xml", ["xlsx", "CSV"]),
        (b"SQLite format 3\0", ["GeoPackage", "ogr2ogr"]),
        (b"II*\0\x08\0", ["TIFF", "gdal_translate"]),
        (b"PROJCS[\"a\",SPHEROID[\"b\",6378137.0,298.25],TOWGS84[1,2,3,4,5,6,7]]", [".prj", "no control points"]),
        (b"  0\nSECTION\n  2\nHEADER", ["DXF", "ogr2ogr"]),
        (b"110001+00000101 81..00+00431200 82..00+05612400", ["GSI", "CSV"]),
        (b"{\"type\": \"FeatureCollection\", \"bbox\": [1, 2, 3, 4, 5, 6]}", ["GeoJSON", "ogr2ogr"]),
        (b"{\"file_type\": \"triangulation_file\"}", ["tinshift", "from_tinshift_file"]),
        (b"<?xml version=\"1.0\"?><kml><coordinates>1,2,3,4,5,6</coordinates></kml>", ["KML", "ogr2ogr"]),
        (b"<VRTDataset><GeoTransform>1, 2, 3, 4, 5, 6</GeoTransform></VRTDataset>", ["VRT", "no control points"]),
        (b"EPSG:25832\n431200 5612400 88 20 30 a.JPG", ["OpenDroneMap", "one photo"]),
    ];
    for (file, words) in files {
        assert_refused(file, json!({}), &words);
        assert_says(point_files::read_list(file, &Options::default()), file, &words);
    }
}
