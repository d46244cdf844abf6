//! Parcels and seams, and what follows them.

use super::*;

#[test]
fn neighbours_settle_a_shift_wider_than_half_a_parcel() {
    let reference = parcels(15, 1);
    let subject = moved(&reference, |p| p + Point::new(7.0 + (p.y - ORIGIN.y) / 300.0, -3.0));
    assert_eq!(run(&subject, &reference, 10.0, json!({})).subject, reference);
}

#[test]
fn shared_edges_and_t_junctions_stay_closed() {
    // The upper parcel has no vertex where the two lower ones meet.
    let subject = vec![rectangle(0, 0, 100, 50), rectangle(0, -50, 40, 0), rectangle(40, -50, 100, 0)];
    let reference = vec![line(&[(0, 1), (20, 2), (70, -1), (100, 1)])];
    let aligned = run(&subject, &reference, 3.0, json!({})).subject;
    let on_border = |features: &[Option<Geometry>]| -> HashSet<_> {
        features.iter().flat_map(vertices).filter(|p| p.y.abs() < 10.0).map(Point::key).collect()
    };
    assert_eq!(on_border(&aligned[..1]), on_border(&aligned[1..]));
    assert_eq!(on_border(&aligned[..1]).len(), 5);
    assert!(vertices(&reference[0]).iter().all(|p| on_border(&aligned[..1]).contains(&p.key())));
}

#[test]
fn unmatched_features_follow_and_far_ones_stay() {
    let well = feature(Shape::point(Point::new(29.5, 20.0)));
    let before = vec![rectangle(0, 0, 30, 40), rectangle(20, 1, 29, 12), well, rectangle(500, 0, 530, 40)];
    let shift = Point::new(-2.0, 1.5);
    let expected = moved(&before, |p| p + shift);
    let aligned = run(&before, &expected[..1].to_vec(), 4.0, json!({})).subject;
    for (actual, expected) in aligned[..3].iter().flat_map(vertices).zip(expected.iter().flat_map(vertices)) {
        assert_near(actual, expected, 1e-9);
    }
    assert_eq!(aligned[3], before[3]);
}

#[test]
fn an_assignment_that_would_cross_a_pinned_hole_is_dropped_with_a_notice() {
    let mut subject = vec![rectangle(0, 0, 100, 100)];
    let hole = Shape::polygon(&points(&[(48, 1), (50, 9), (52, 1)]));
    subject[0].as_mut().unwrap().shape.paths.extend(hole.paths);
    let reference =
        vec![feature(Shape::polygon(&points(&[(0, 0), (30, 0), (50, 4), (70, 0), (100, 0), (100, 100), (0, 100)])))];
    let aligned = run(&subject, &reference, 5.0, json!({"pins": [[48, 1], [50, 9], [52, 1]]}));
    let rings = &aligned.subject[0].as_ref().unwrap().shape.paths;
    assert!(rings[0].iter().all(|vertex| vertex.at.y < 1.0 || vertex.at.y > 99.0), "{rings:?}");
    assert!(SAID.take().iter().any(|said| said.starts_with("dropped 1 ")));
}

#[test]
fn a_seam_closes_beside_a_sliver_at_its_corner() {
    let subject = moved(&vec![rectangle(0, 0, 7, 30)], |p| p + Point::new(0.6, 0.0));
    for (sliver, sigma) in [0.0, 0.01, 0.3, 0.5, 1.5].into_iter().flat_map(|sliver| [(sliver, 0), (sliver, 1)]) {
        let mut reference = moved(&vec![rectangle(7, 0, 14, 30)], |p| Point::new(p.x, p.y.max(sliver)));
        reference.push(rectangle(-10, -20, 14, 0));
        let aligned = run(&subject, &reference, 2.0, json!({"reference_sigma": sigma}));
        let seam = segments(&aligned.reference[..1]).into_iter().filter(|[a, b]| a.x.max(b.x) < 10.0);
        let (outline, mut length) = (segments(&aligned.subject), 0.0);
        for [a, b] in seam {
            assert!(distance_to(a.lerp(b, 0.5), &outline) < 1e-9, "{sliver}, {sigma}: {outline:?}");
            length += a.distance(b);
        }
        assert!(length > 28.0, "{sliver}, {sigma}");
        // The corner comes along, and leaves no spike in the sliver.
        let east = |geometry| vertices(geometry).into_iter().map(|p| p.x).fold(0.0, f64::max);
        assert!(east(&aligned.subject[0]) < 7.5, "{sliver}, {sigma}: {outline:?}");
    }
}
