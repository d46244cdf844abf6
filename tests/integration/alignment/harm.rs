//! Maps that really differ, where the nearest line is not always the same line.

use super::*;
use pg_rubbersheet::geometry::signed_area;

fn polygon(corners: &[(f64, f64)]) -> Option<Geometry> {
    feature(Shape::polygon(&corners.iter().map(|&(x, y)| Point::new(x, y)).collect::<Vec<_>>()))
}

fn area(feature: &Option<Geometry>) -> f64 {
    signed_area(&vertices(feature)).abs()
}

fn sharpest_turn(feature: &Option<Geometry>) -> f64 {
    let mut ring = vertices(feature);
    ring.push(ring[1]);
    let turn = |three: &[Point]| (three[1] - three[0], three[2] - three[1]);
    ring.windows(3).map(turn).map(|(a, b)| a.cross(b).atan2(a.dot(b)).abs().to_degrees()).fold(0.0, f64::max)
}

#[test]
fn a_straight_front_is_not_drawn_to_an_unrelated_notch() {
    let subject = vec![rectangle(0, -50, 100, 0)];
    let front = points(&[(0, 6), (48, 6), (48, 3), (52, 3), (52, 6), (100, 6), (100, -50), (0, -50)]);
    let reference = vec![feature(Shape::polygon(&front)), rectangle(48, 3, 52, 6)];
    assert_eq!(run(&subject, &reference, 5.0, json!({})).subject, subject);
}

#[test]
fn a_plot_keeps_its_area_and_is_named_unless_the_limit_is_raised() {
    let subject = vec![rectangle(100, 0, 130, 30), rectangle(0, 0, 6, 30)];
    let reference = vec![rectangle(100, 0, 130, 30), rectangle(0, 0, 4, 30)];
    let aligned = run(&subject, &reference, 3.0, json!({})).subject;
    assert!(area(&aligned[1]) >= 0.75 * 180.0, "{aligned:?}");
    assert!(SAID.take().contains(&"held back in subject: elements 2".to_owned()));
    assert_eq!(run(&subject, &reference, 3.0, json!({"max_area_change": 0.4})).subject, reference);
    assert!(!SAID.take().iter().any(|said| said.starts_with("held back")));
}

#[test]
fn a_parcel_gets_no_needle_and_a_line_only_one_that_the_reference_has() {
    // The tip is 33° wide, and 27° in the reference.
    let tip = |width: f64| [(40.0, -width), (0.0, 0.0), (40.0, width)];
    let [ours, theirs] = [11.8, 9.6].map(|width| vec![feature(Shape::line(tip(width).map(|(x, y)| Point::new(x, y))))]);
    assert_eq!(run(&ours, &theirs, 3.0, json!({})).subject, theirs);
    let subject = vec![polygon(&tip(11.8))];
    assert!(sharpest_turn(&run(&subject, &vec![polygon(&tip(9.6))], 3.0, json!({})).subject[0]) <= 150.0);
    // Each side has a counterpart that stops short of the tip, which only the move would make sharp.
    let sides = vec![line(&[(10, -2), (40, -9)]), line(&[(10, 2), (40, 9)])];
    let aligned = run(&subject, &sides, 3.0, json!({"pins": [[0, 0]], "max_area_change": 1})).subject;
    assert!(sharpest_turn(&aligned[0]) <= 150.0 && aligned != subject, "{aligned:?}");
}

/// The outer corners of two neighbours. While they stay, the areas tell the gap.
const FRAME: [[i32; 2]; 6] = [[0, -40], [100, -40], [0, 0], [100, 0], [0, 40], [100, 40]];

#[test]
fn both_sides_of_a_hairline_follow_a_bend() {
    for (off, bend) in [0.05, -0.05].into_iter().flat_map(|off| [(off, 3.0), (off, -3.0)]) {
        let north = |x: f64, y: f64| polygon(&[(0.0, 0.0), (x, y), (100.0, 0.0), (100.0, 40.0), (0.0, 40.0)]);
        let south = polygon(&[(0.0, 0.0), (0.0, -40.0), (100.0, -40.0), (100.0, 0.0), (60.0, bend)]);
        let (subject, reference) = (vec![north(30.0, off), rectangle(0, -40, 100, 0)], vec![north(60.0, bend), south]);
        // The second reference has only one of the two.
        for reference in [reference.clone(), reference[1..].to_vec()] {
            let aligned = run(&subject, &reference, 5.0, json!({"pins": FRAME})).subject;
            assert!(aligned.iter().all(|parcel| vertices(parcel).contains(&Point::new(60.0, bend))), "{aligned:?}");
            assert!((area(&aligned[0]) + area(&aligned[1]) - 8000.0).abs() < 1e-6);
        }
    }
}

#[test]
fn a_gap_or_overlap_that_is_wider_than_the_tolerance_does_not_grow() {
    for (off, bend) in [0.5, -0.5].into_iter().flat_map(|off| [(off, 3.0), (off, -3.0)]) {
        let north = |x: f64, y: f64| polygon(&[(0.0, 0.0), (x, y), (100.0, 0.0), (100.0, 40.0), (0.0, 40.0)]);
        let (subject, reference) = (vec![north(30.0, off), rectangle(0, -40, 100, 0)], vec![north(60.0, bend)]);
        let gap = |map: &Map| 8000.0 - area(&map[0]) - area(&map[1]);
        let aligned = run(&subject, &reference, 5.0, json!({"pins": FRAME})).subject;
        assert!((0.0..=1.01).contains(&(gap(&aligned) / gap(&subject))), "{off}, {bend}: {aligned:?}");
        let joined = run(&subject, &reference, 5.0, json!({"tolerance": 0.6, "pins": FRAME})).subject;
        assert!(gap(&joined).abs() < 1e-6 && vertices(&joined[1]).contains(&Point::new(60.0, bend)));
    }
}

#[test]
fn a_hairline_that_the_reference_has_too_stays_open() {
    let reference = vec![polygon(&[(0.0, 0.0), (30.0, 0.05), (100.0, 0.0), (50.0, 40.0)]), rectangle(0, -40, 100, 0)];
    assert_eq!(run(&moved(&reference, |p| p + Point::new(1.0, 2.0)), &reference, 5.0, json!({})).subject, reference);
}

#[test]
fn a_track_stays_on_one_of_two_rails() {
    let track = [(0.0, 1.0), (50.0, 1.5), (95.0, 2.2), (105.0, 2.8), (150.0, 3.5), (200.0, 4.0)];
    let rails = vec![line(&[(-50, 0), (60, 0), (130, 0), (250, 0)]), line(&[(-50, 5), (70, 5), (140, 5), (250, 5)])];
    for (rise, allowed) in [(0.0, [0.0, 5.0]), (-0.4, [0.0; 2]), (0.4, [5.0; 2])] {
        let subject = vec![feature(Shape::line(track.map(|(x, y)| Point::new(x, y + rise))))];
        let aligned = vertices(&run(&subject, &rails, 10.0, json!({})).subject[0]);
        assert!(allowed.iter().any(|&y| aligned.iter().all(|p| p.y == y)), "{rise}: {aligned:?}");
    }
}

#[test]
fn lots_that_straddle_a_border_align_while_the_rest_of_the_seam_closes() {
    let lots = || (0..3).flat_map(|column| (0..26).map(move |row| (30 * column, 14 * row)));
    let reach = |x: i32, y: i32| if x == 0 && (140..224).contains(&y) { 12 } else { -x };
    let west: Map = lots().map(|(x, y)| rectangle(-x - 30, y, reach(x, y), y + 14)).collect();
    let east: Map = lots().map(|(x, y)| rectangle((x - 18).max(0), y, x + 12, y + 14)).collect();
    let east = moved(&east, |p| p + Point::new(0.6, 0.5));
    let (lines, plain, straddling) = (segments(&west), 2, 12);
    let is_on_lines = |lot: &Option<Geometry>| vertices(lot).iter().all(|&p| distance_to(p, &lines) < 1e-9);
    let aligned = run(&east, &west, 3.0, json!({})).subject;
    assert!(is_on_lines(&aligned[straddling]) && vertices(&aligned[straddling]).contains(&Point::new(12.0, 168.0)));
    assert_eq!(vertices(&aligned[plain])[0].x, 0.0);
    assert!(!is_on_lines(&run(&east, &west, 3.0, json!({"relation": "adjacent"})).subject[straddling]));
    assert!(vertices(&run(&east, &west, 3.0, json!({"relation": "overlaid"})).subject[plain])[0].x > 0.5);
}

/// The furthest that any corner is from square or straight, in degrees.
fn skew(feature: &Option<Geometry>) -> f64 {
    let mut ring = vertices(feature);
    ring.push(ring[1]);
    let turns = ring.windows(3).map(|three| (three[1] - three[0], three[2] - three[1]));
    let quarters = turns.map(|(a, b)| a.cross(b).atan2(a.dot(b)).to_degrees() / 90.0);
    quarters.map(|turn| 90.0 * (turn - turn.round()).abs()).fold(0.0, f64::max)
}

#[test]
fn unmatched_houses_follow_a_bent_border_and_stay_square() {
    let ell = points(&[(-20, 5), (-6, 5), (-6, 12), (-12, 12), (-12, 22), (-20, 22)]);
    let houses = [
        feature(Shape::polygon(&ell)),
        // A terrace, whose second house meets the first in the middle of a wall.
        rectangle(-14, 30, -4, 38),
        rectangle(-11, 38, -4, 46),
        // One on the border, and one where the move fades out.
        rectangle(-9, 60, 0, 72),
        rectangle(-35, 75, -18, 90),
    ];
    let subject: Map = [rectangle(-60, 0, 0, 100)].into_iter().chain(houses).collect();
    let border = [(0.4, 0.0), (2.0, 25.0), (0.6, 50.0), (1.8, 100.0)];
    let reference = vec![polygon(&[&border[..], &[(60.0, 100.0), (60.0, 0.0)]].concat())];
    let aligned = run(&subject, &reference, 3.0, json!({})).subject;
    for (before, after) in subject.iter().zip(&aligned).skip(1) {
        assert!(skew(after) < 1e-8 && after != before, "{:?}", vertices(after));
        assert!((area(after) / area(before) - 1.0).abs() < 0.1);
    }
    let [wall, stem] = [vertices(&aligned[2]), vertices(&aligned[3])];
    assert!(wall.windows(2).any(|side| stem[0].distance_to_segment(side[0], side[1]) < 1e-9));
    let on_border = |p: &&Point| p.distance_to_segment(Point::new(0.6, 50.0), Point::new(1.8, 100.0)) < 1e-9;
    assert_eq!(vertices(&aligned[4]).iter().filter(on_border).count(), 2);
}
