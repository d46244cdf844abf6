//! Damaged input to the parsers must give a value or an error, never a panic or a hang.
//!
//! `FUZZ_ROUNDS=100000 cargo test --release fuzz` runs longer.

use crate::common::*;
use pg_rubbersheet::apply::{Treatment, warp_geometry};
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::formats::point_files;
use pg_rubbersheet::formats::tinshift::{from_tinshift, from_tinshift_file, to_tinshift};
use pg_rubbersheet::geometry::serialized::Layout;
use pg_rubbersheet::geometry::{Bounds, Ewkb, Geometry, Kind, Point, Shape, ewkb};
use pg_rubbersheet::model::adjust::{AdjustOptions, ConditionRows};
use pg_rubbersheet::model::{Model, format};
use pg_rubbersheet::options::Options;
use pg_rubbersheet::quality;
use pg_rubbersheet::topology::junction::{Candidates, Finder, Junctions, Outline, Placement};
use pg_rubbersheet::topology::validity::Validity;
use serde_json::{Value, json};

const NUMBERS: [f64; 10] = [0.0, -0.0, 1.0, -1.0, 1e300, -1e15, 1e-300, 5e-324, f64::NAN, f64::INFINITY];

/// Offers damaged copies of the seeds. `open` says whether it accepted one: some must pass, and some fail.
fn fuzz(seeds: &[Vec<u8>], share: usize, mut open: impl FnMut(Vec<u8>) -> bool) {
    let rounds = std::env::var("FUZZ_ROUNDS").map_or(3000, |rounds| rounds.parse().unwrap()) * share;
    let mut random = fastrand::Rng::with_seed(1);
    let mut accepted = 0;
    for _ in 0..rounds {
        let mut bytes = random.choice(seeds).unwrap().clone();
        for _ in 0..random.usize(1..4) {
            // Headers and parameters are at the ends, and deserve more than their share.
            let place = random.usize(..bytes.len());
            let place = [place, place % 160, bytes.len() - 1 - place % 160][random.usize(..3)];
            let patch = match random.u8(..6) {
                0 => vec![bytes[place] ^ (1 << random.u8(..8))],
                1 => vec![random.u8(..20)],
                2 => random.choice([0, 1, 3, u32::MAX, 1 << 31]).unwrap().to_le_bytes().to_vec(),
                3 => random.choice(NUMBERS).unwrap().to_le_bytes().to_vec(),
                4 => bytes[random.usize(..bytes.len())..].iter().take(16).copied().collect(),
                _ => vec![random.u8(..)],
            };
            bytes[place..].iter_mut().zip(patch).for_each(|(byte, new)| *byte = new);
        }
        if random.u8(..20) == 0 {
            bytes.truncate(random.usize(..bytes.len()));
        }
        accepted += usize::from(open(bytes));
    }
    assert!(accepted > rounds / 50 && accepted < rounds, "{accepted} of {rounds}");
}

/// Asks a model everything that is quick.
fn exercise(model: &Model) {
    let (first, last) = (model.ends().0[0], model.ends().0[model.ends().0.len() - 1]);
    for p in [first, first.lerp(last, 0.4), first.lerp(last, -3.0), Point::ZERO] {
        assert!(model.at(p).map_or(true, Point::is_in_range));
        assert!(model.uncertainty(p).map_or(true, f64::is_finite));
    }
    let _ = (model.describe(), model.memory(), model.creases(first, last), model.checks().count());
    let _ = quality::residuals(model).map(Iterator::count);
    let _ = quality::triangles(model).map(Iterator::count);
}

#[test]
fn model_bytes_with_a_valid_checksum() {
    let mut seeds: Vec<Vec<u8>> = released_models();
    // A grid across 180°, whose hull has slivers.
    let place = |p: Point| on_the_globe(Point::new(179.999, 60.0), p - ORIGIN);
    let net = grid(4, 100.0, smooth_field).into_iter().map(|pair| Pair::exact(place(pair.source), place(pair.target)));
    let net: Vec<Pair> = net.collect();
    for (method, options) in [
        ("tin", json!({})),
        ("natural_neighbor", json!({})),
        ("rigid", json!({"exact": true})),
        ("translation", json!({"rows": "down"})),
        ("kriging", json!({"variogram": "nested"})),
    ] {
        seeds.extend(vec![format::to_bytes(&try_model_in([4326; 2], method, options, &net).unwrap()); 4]);
    }
    let pins = vec![ORIGIN + Point::new(40.0, 70.0), ORIGIN + Point::new(230.0, 20.0)];
    let affine = || model("affine", &grid(3, 150.0, smooth_field));
    let area = Geometry::planar(0, Shape::polygon(&Bounds::of([ORIGIN]).grown(500.0).corners()));
    for base in [affine(), affine().confine(&area, None).unwrap()] {
        seeds.extend(vec![format::to_bytes(&base.pin(0, pins.clone()).unwrap()); 6]);
    }
    let mut rows = ConditionRows::default();
    let corner = [(20.0, 30.0), (20.0, 20.0), (35.0, 20.0)].map(|(x, y)| ORIGIN + Point::new(x, y));
    for (kind, count, value, sigma) in [("angle", 3, 90.0, 0.0), ("distance", 2, 10.01, 0.01), ("fixed", 1, 0.0, 0.0)] {
        let points = Geometry::planar(0, Shape::line(corner[..count].to_vec()));
        rows.add(Some(kind), Some(&points), [Some(value), Some(sigma)], None).unwrap();
    }
    let adjusted = affine().adjust(&rows, &AdjustOptions::new(&Options::default()).unwrap(), 1.0).unwrap();
    seeds.extend(vec![format::to_bytes(&adjusted); 12]);
    seeds.extend(vec![format::to_bytes(&adjusted.inverse().unwrap()); 4]);
    fuzz(&seeds, 1, |mut bytes| {
        assert!(seeds.contains(&bytes) || format::from_bytes(&bytes).is_err(), "the checksum let damage through");
        if bytes.len() >= format::HEADER_BYTES {
            format::seal(&mut bytes);
        }
        format::from_bytes(&bytes).map(|model| exercise(&model)).is_ok()
    });
}

fn shapes() -> Vec<Shape> {
    let corners = [(0.0, 0.0), (90.0, 10.0), (40.0, 80.0)].map(|(x, y)| ORIGIN + Point::new(x, y));
    let arc = Shape { kind: Kind::CircularString, ..Shape::line(corners) };
    let simple = vec![Shape::point(ORIGIN), Shape::line(corners), Shape::polygon(&corners)];
    let curved = Shape::collection(Kind::CurvePolygon, vec![Shape::collection(Kind::CompoundCurve, vec![arc])]);
    [simple.clone(), vec![Shape::collection(Kind::Collection, simple), curved]].concat()
}

#[test]
fn ewkb() {
    let model = model("tin", &grid(3, 50.0, smooth_field));
    let encode =
        |(shape, has_z): (Shape, bool)| ewkb::write(&Geometry { srid: 0, has_z, has_m: false, is_solid: false, shape });
    let seeds: Vec<Vec<u8>> =
        shapes().into_iter().flat_map(|shape| [(shape.clone(), false), (shape, true)]).map(encode).collect();
    fuzz(&seeds, 2, |bytes| {
        let Ok(geometry) = ewkb::read(&bytes) else { return false };
        let written = ewkb::write(&geometry);
        assert_eq!(ewkb::write(&ewkb::read(&written).unwrap()), written);
        let _ = (Ewkb::from(&geometry).linear("geometry"), Validity::default().of(&geometry.shape));
        // A tolerance in step with the size, since a million vertices take seconds.
        let size = Bounds::of(geometry.shape.points()).extent().clamp(1.0, 1e20);
        for json in [json!({"tolerance": 1e-4 * size}), json!({"shape": "rigid"})] {
            let _ = warp_geometry(&geometry, &model, Treatment::new(&options(json)).unwrap());
        }
        true
    });
}

#[test]
fn the_junctions_that_a_job_stores() {
    let neck =
        [(0.0, 0.0), (90.0, 10.0), (90.0, 60.0), (45.0, 5.0005), (0.0, 60.0)].map(|(x, y)| ORIGIN + Point::new(x, y));
    let (shapes, mut outline) = ([shapes(), vec![Shape::polygon(&neck)]].concat(), Outline::default());
    shapes.iter().for_each(|shape| outline.add_with_necks(shape, 0.001).unwrap());
    let seed = Finder::new(outline, 0.001, Some(0.0)).unwrap().finish().to_bytes();
    assert!(seed[..4] != [0; 4] && seed[4..8] != [0; 4], "it has points and necks");
    fuzz(&[seed], 2, |bytes| {
        let Ok(junctions) = Candidates::from_bytes(&bytes).and_then(|found| Junctions::new(found, 0.001)) else {
            return false;
        };
        for placement in [Placement::Corners, Placement::Mixed, Placement::Feet] {
            shapes.iter().for_each(|shape| drop(junctions.insert(shape, placement, None, &mut |_| Ok(true))));
        }
        true
    });
}

#[test]
fn postgis_stored_form() {
    // A collection with a box, of a point and a polygon of one ring.
    let words = |words: &[u32]| words.iter().flat_map(|word| word.to_ne_bytes()).collect::<Vec<u8>>();
    let seed = [vec![0, 8, 8, 0x44], vec![0; 16], words(&[7, 2, 1, 1]), vec![0; 16], words(&[3, 1, 4, 0]), vec![0; 64]]
        .concat();
    let (mut layout, mut points, mut again) = (Layout::default(), Vec::new(), Vec::new());
    fuzz(&[seed], 10, |mut bytes| {
        let is_known = layout.scan(&bytes).is_some();
        if is_known {
            layout.read(&bytes, &mut points);
            points.fill(ORIGIN);
            layout.write(&mut bytes, &points, 2056);
            layout.scan(&bytes).unwrap();
            layout.read(&bytes, &mut again);
            assert!(again == points && layout.srid == 2056);
        }
        is_known
    });
}

#[test]
fn tinshift() {
    /// Replaces one value, at any depth, by another of any type.
    fn damage(value: &mut Value, random: &mut fastrand::Rng) {
        let children: Vec<&mut Value> = match value {
            Value::Array(items) => items.iter_mut().collect(),
            Value::Object(members) => members.values_mut().collect(),
            _ => Vec::new(),
        };
        match random.choice(children).filter(|_| random.u8(..10) > 0) {
            Some(child) => damage(child, random),
            None => {
                let others = [
                    json!(random.u8(..10)),
                    json!(random.choice(NUMBERS)),
                    json!("nearest_side"),
                    json!([]),
                    json!([[0, 1, 2]]),
                ];
                *value = random.choice(others).unwrap();
            }
        }
    }
    let tin = model("tin", &grid(3, 50.0, smooth_field));
    let file =
        |strategy: &str| to_tinshift(&tin, &options(json!({"fallback_strategy": strategy}))).unwrap().into_bytes();
    let seeds = ["none", "nearest_side", "nearest_centroid"].map(file);
    let mut random = fastrand::Rng::with_seed(2);
    fuzz(&seeds, 2, |bytes| {
        // Damaged bytes seldom pass the JSON parser, so half the rounds damage the values instead.
        let mut text = String::from_utf8_lossy(&bytes).into_owned();
        if random.bool() {
            let mut file: Value = serde_json::from_slice(random.choice(&seeds).unwrap()).unwrap();
            (0..random.u8(1..4)).for_each(|_| damage(&mut file, &mut random));
            text = file.to_string();
        }
        let _ = from_tinshift_file(&bytes, &Options::default());
        let Ok(model) = from_tinshift(&text, &Options::default()) else { return false };
        exercise(&stored(&model));
        let _ = (to_tinshift(&model, &Options::default()), model.inverse().map(|inverse| exercise(&inverse)));
        true
    });
}

#[test]
fn point_files_and_lists() {
    let seeds = [
        "x,y,lon,lat,name\n10,20,7.5,47.5,a\n30,45,7.6,47.4,b\n",
        "120 340 431200.1 5612400.5 88.2\n900 355 431980.7 5612385.2 88.9\n130 990 431210.2 5611750.9 87.0\n",
        "; ENVI GCP File\n; projection info = {UTM, 12, North, WGS-84}\n; ImageFile#, Map (x,y,elev), Image (x,y)\n0 1.5 2 3 4 5\n",
        "gdal_translate -a_srs EPSG:4326 -gcp 1 2 7.5 47.5 -gcp 3 4 7.6 47.4 12 in.tif out.tif",
        "GCP Projection = \nGEOGCRS[\"a\",AXIS[\"b\",north],ID[\"EPSG\",4326]]\nGCP[ 0]: Id=1, Info=\n (1,2) -> (3,4,0)\n",
        r#"<VRTDataset><GCPList Projection="EPSG:4326"><GCP Id="é" Pixel="1" Line="2" X="3" Y="4"/></GCPList></VRTDataset>"#,
        "<a><SourceGCPs><Double>1</Double><Double>2</Double></SourceGCPs><TargetGCPs><Double>3</Double><Double>4</Double></TargetGCPs></a>",
        "Point No  Easting (m)  Northing (m)  Höhe  Code\n1 431200.1 5612400.5 88.2 iron pin\n2 431260.7 5612415.2 wall\n",
        "A1;431200,1;5612400,5;88,2;\"Stein; alt\"\nA2;431260,7;5612415,2;;\n",
    ];
    let far = json!({"columns": {"x": u64::MAX, "y": 2, "code": u64::MAX - 1}});
    let choices = [json!({}), json!({"format": "pnezd"}), json!({"columns": {"x": "code", "y": 1}}), far].map(options);
    fuzz(&seeds.map(Vec::from), 10, |bytes| {
        let lists = choices.iter().filter_map(|options| point_files::read_list(&bytes, options).ok());
        let mut read: Vec<Point> = lists.flat_map(|list| list.rows).map(|row| row.at).collect();
        let pairs = point_files::read(&bytes, &Options::default()).map(|file| file.rows).unwrap_or_default();
        read.extend(pairs.iter().flat_map(|row| [row.source, row.target]));
        assert!(read.iter().all(|point| point.is_in_range()));
        !read.is_empty()
    });
}
