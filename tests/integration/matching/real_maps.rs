//! Parcels and buildings of the real data.

use super::*;

fn real_map(name: &str) -> (Vec<String>, Features) {
    real_geometries(name).into_iter().map(|(id, geometry)| (id, Some(geometry))).unzip()
}

/// About 2,500 parcels of Cambridge, and their middle.
fn district() -> (Features, Point) {
    let (_, mut city) = real_map("parcels/cambridge");
    let first_vertex = |feature: &Option<Geometry>| feature.as_ref().unwrap().shape.points()[0];
    let middle = city.iter().map(first_vertex).sum::<Point>() / city.len() as f64;
    city.retain(|feature| feature.as_ref().unwrap().shape.points().iter().all(|p| p.distance(middle) < 1100.0));
    (city, middle)
}

#[test]
#[ignore = "needs the real data"]
fn cambridge_matches_its_distorted_copy() {
    let (_, city) = real_map("parcels/cambridge");
    Trial::new(&city, smooth_field, 0.05, 0.0).expect(10.0, 0.995, 0.85);
    Trial::new(&city, smooth_field, 0.05, 0.1).expect(15.0, 0.99, 0.85);
}

#[test]
#[ignore = "needs the real data"]
fn cambridge_matches_under_other_fields_and_more_noise() {
    let (map, middle) = district();
    let wavy = |p: Point| p + Point::new((p.y / 60.0).sin(), (p.x / 80.0).cos()) * 5.0;
    Trial::new(&map, wavy, 0.05, 0.1).expect(10.0, 0.99, 0.85);
    Trial::new(&map, |p| p + (p - middle).perpendicular() * 0.04, 0.05, 0.1).expect(60.0, 0.99, 0.85);
    Trial::new(&map, |p| smooth_field(p) + Point::new(300.0, 250.0), 0.05, 0.1).expect(600.0, 0.99, 0.85);
    Trial::new(&map, smooth_field, 0.2, 0.1).expect(15.0, 0.99, 0.85);
    Trial::new(&map, smooth_field, 0.5, 0.1).expect(15.0, 0.99, 0.7);
}

#[test]
#[ignore = "needs the real data"]
fn a_tight_limit_loses_pairs_but_makes_none_up() {
    let (map, _) = district();
    Trial::new(&map, smooth_field, 0.05, 0.1).expect(5.0, 0.995, 0.1);
}

#[test]
#[ignore = "needs the real data"]
fn a_district_turned_upside_down_gives_few_pairs() {
    let (map, middle) = district();
    assert_few_pairs(&moved(&map, |p| middle * 2.0 - p), &map);
}

#[test]
#[ignore = "needs the real data"]
fn links_between_labelled_buildings_join_matching_pairs() {
    let (government_ids, government) = real_map("pairs/buildings_government");
    let (osm_ids, osm) = real_map("pairs/buildings_osm");
    let text = real_data("pairs/buildings_labels.csv");
    let rows = text.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let labels: HashMap<_, _> = rows.map(|row| ((row[0], row[1]), row[2] == "true")).collect();
    let label = |pair: &Match| labels.get(&(&*government_ids[pair.subject_index], &*osm_ids[pair.reference_index]));
    let labelled: Vec<bool> = matches(&government, &osm, 10.0).iter().filter_map(label).copied().collect();
    let right = labelled.iter().filter(|&&is_match| is_match).count();
    assert!(right > 5000 && right * 100 >= labelled.len() * 99, "{right} of {}", labelled.len());
}
