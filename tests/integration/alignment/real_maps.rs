//! The paper's experiment, and real maps.

use super::*;

#[test]
#[ignore = "needs the real data"]
fn table_2_of_the_paper_is_recovered() {
    let city = real_map("parcels/cambridge");
    let (angle, shift) = (0.5_f64.to_radians(), Point::new(-0.8, -0.2));
    for seed in city.iter().step_by(1500) {
        let centre = vertices(seed)[0];
        let patch = Bounds::of([centre]).grown(150.0);
        let reference: Map =
            city.iter().filter(|parcel| vertices(parcel).iter().all(|&p| patch.contains(p))).cloned().collect();
        let turn = |p: Point| centre + (p - centre) * angle.cos() + (p - centre).perpendicular() * angle.sin() + shift;
        let subject = moved(&reference, turn);
        for max_distance in [3.0, 5.0, 15.0] {
            // The first vertex of each parcel is the same vertex before and after, whatever is inserted.
            let aligned = run(&subject, &reference, max_distance, json!({})).subject;
            let pairs =
                aligned.iter().zip(&subject).map(|(from, to)| (vertices(from)[0] - centre, vertices(to)[0] - centre));
            let pairs: Vec<(Point, Point)> = pairs.collect();
            let from = pairs.iter().map(|pair| pair.0).sum::<Point>() / pairs.len() as f64;
            let to = pairs.iter().map(|pair| pair.1).sum::<Point>() / pairs.len() as f64;
            let sine: f64 = pairs.iter().map(|&(a, b)| (a - from).cross(b - to)).sum();
            let found = sine.atan2(pairs.iter().map(|&(a, b)| (a - from).dot(b - to)).sum());
            assert!((found - angle).to_degrees().abs() < 1e-4, "{}° at {centre}", found.to_degrees());
            assert_near(to - from * found.cos() - from.perpendicular() * found.sin(), shift, 1e-4);
        }
    }
}

#[test]
#[ignore = "needs the real data"]
fn the_two_road_networks_coincide_and_stay_joined() {
    let (tiger, city) = (real_map("pairs/roads_tiger"), real_map("pairs/roads_city"));
    for (subject, reference, sigma) in [(&tiger, &city, 0), (&city, &tiger, 0), (&tiger, &city, 1)] {
        let aligned = run(subject, reference, 10.0, json!({"reference_sigma": sigma}));
        let (of_city, of_tiger) = match subject == &city {
            true => (segments(&aligned.subject), segments(&aligned.reference)),
            false => (segments(&aligned.reference), segments(&aligned.subject)),
        };
        // The city's roads are nearly all in the other map; a fifth of their length is within 1 cm at the start.
        let length = |&[a, b]: &[Point; 2]| a.distance(b);
        let coincident = of_city.iter().filter(|[a, b]| distance_to(a.lerp(*b, 0.5), &of_tiger) < 0.01);
        let share = coincident.map(length).sum::<f64>() / of_city.iter().map(length).sum::<f64>();
        assert!(share > 0.95, "{share}");

        let mut roads_at: HashMap<_, HashSet<usize>> = HashMap::new();
        for (road, feature) in subject.iter().enumerate() {
            vertices(feature).iter().for_each(|p| _ = roads_at.entry(p.key()).or_default().insert(road));
        }
        for (before, after) in subject.iter().zip(&aligned.subject) {
            let (from, to) = (vertices(before)[0], vertices(after)[0]);
            assert!(from.distance(to) <= 10.0);
            assert!(roads_at[&from.key()].iter().all(|&road| vertices(&aligned.subject[road]).contains(&to)));
        }
    }
}

#[test]
#[ignore = "needs the real data"]
fn an_invalid_parcel_does_not_stop_the_rest() {
    let city = real_geometries("parcels/cambridge");
    let pair = city.into_iter().filter(|row| ["1312", "4408"].contains(&row.0.as_str()));
    let mut map: Map = pair.map(|row| feature(row.1.shape)).collect();
    let corner = vertices(&map[0])[0];
    map.extend(moved(&vec![rectangle(900, 0, 930, 40)], |p| p + corner));
    // Each turn rounds the coordinates differently, as a projection does.
    for turn in 0..40 {
        let (sine, cosine) = (0.01 * f64::from(turn)).sin_cos();
        let to_degrees =
            |p: Point| Point::new(-71.1, 42.4) + ((p - corner) * cosine + (p - corner).perpendicular() * sine) * 1e-5;
        let (subject, reference) = (moved(&map, |p| to_degrees(p + Point::new(-0.5, 0.4))), moved(&map, to_degrees));
        let aligned = run(&subject, &reference, 2.5e-5, json!({})).subject;
        assert_eq!(aligned[2], reference[2], "turn {turn}");
    }
}
