//! Pins, and maps of points.

use super::*;

#[test]
fn pins_hold_in_either_map() {
    let (subject, reference) = (vec![line(&[(0, 2), (50, 2), (100, 2)])], vec![line(&[(0, 0), (30, 0), (100, 0)])]);
    let pin = Point::new(50.0, 2.0);
    let point = json!({"type": "Point", "coordinates": [50, 2]});
    for pins in [json!([[50, 2]]), json!([point]), point, json!({"type": "MultiPoint", "coordinates": [[50, 2, 7]]})] {
        let aligned = vertices(&run(&subject, &reference, 3.0, json!({"pins": pins})).subject[0]);
        assert_eq!(aligned, [Point::ZERO, Point::new(30.0, 0.0), pin, Point::new(100.0, 0.0)]);
    }
    // The other map comes all the way. The second pin is on an edge.
    let aligned = run(&subject, &reference, 3.0, json!({"pins": [[50, 2], [80, 0]], "reference_sigma": 1}));
    assert_eq!(vertices(&aligned.subject[0]), points(&[(0, 1), (30, 1), (50, 2), (80, 0), (100, 1)]));
    assert_eq!(aligned.subject, aligned.reference);

    run(&subject, &reference, 3.0, json!({"pins": [[50, 9]]}));
    assert!(SAID.take()[0].starts_with("1 of 1 pins are on neither map"));
}

#[test]
fn a_map_of_points_goes_to_points_and_lines() {
    let point = |x: i32, y: i32| feature(Shape::point(points(&[(x, y)])[0]));
    let reference = vec![line(&[(0, 0), (100, 0)]), point(200, 50)];
    let aligned = run(&vec![point(30, 2), point(201, 51), point(900, 2)], &reference, 3.0, json!({}));
    assert_eq!(aligned.subject, [point(30, 0), point(200, 50), point(900, 2)]);
}

#[test]
fn corners_go_to_the_points_beside_them() {
    let subject = vec![rectangle(0, 0, 10, 10)];
    for (x, y) in [(0.2, 0.1), (-0.1, 0.6), (0.3, 0.0)] {
        let expected = moved(&subject, |p| p + Point::new(x, y));
        let stones: Map = vertices(&expected[0])[..4].iter().map(|&p| feature(Shape::point(p))).collect();
        assert_eq!(run(&subject, &stones, 1.0, json!({})).subject, expected);
    }
    // Of two points near a corner, the further one is a point of the line.
    let stones = [Point::new(0.2, 0.1), Point::new(0.8, 0.15)];
    let aligned = run(&subject, &stones.map(|p| feature(Shape::point(p))).into(), 1.0, json!({}));
    assert_eq!(vertices(&aligned.subject[0])[..2], stones);
}
