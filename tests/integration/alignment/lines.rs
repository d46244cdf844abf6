//! What a line is matched to, and how a gap is shared.

use super::*;

#[test]
fn a_gap_is_shared_in_proportion_to_the_variances() {
    let (subject, reference) = (vec![line(&[(0, 5), (100, 5)])], vec![line(&[(0, 0), (40, 0), (100, 0)])]);
    for (sigmas, y) in [([1, 0], 0.0), ([1, 1], 2.5), ([2, 1], 1.0), ([1, 2], 4.0), ([0, 3], 5.0)] {
        let aligned = run(&subject, &reference, 6.0, json!({"subject_sigma": sigmas[0], "reference_sigma": sigmas[1]}));
        for p in vertices(&aligned.subject[0]).into_iter().chain(vertices(&aligned.reference[0])) {
            assert!((p.y - y).abs() < 1e-12 && [0.0, 40.0, 100.0].contains(&p.x), "{p} with {sigmas:?}");
        }
    }
    run(&subject, &reference, 6.0, json!({"subject_sigma": 2, "reference_sigma": 1}));
    let said = SAID.take();
    assert_eq!(said[0], "iteration 1: 3 assignments, sum of squares 4.800000e1 in subject and 3.000000e0 in reference");
    assert!(said[1].starts_with("iteration 2: 0 assignments") && said.len() == 2, "{said:?}");
}

#[test]
fn the_coarser_line_gains_vertices_with_z_and_m() {
    let mut subject = vec![line(&[(0, 1), (100, 1)])];
    let geometry = subject[0].as_mut().unwrap();
    (geometry.has_z, geometry.has_m) = (true, true);
    (geometry.shape.paths[0][1].z, geometry.shape.paths[0][1].m) = (8.0, -40.0);
    let reference = vec![line(&[(0, 0), (25, -2), (50, 3), (100, 0)])];
    let aligned = run(&subject, &reference, 4.0, json!({}));
    assert_eq!(vertices(&aligned.subject[0]), vertices(&reference[0]));
    let path = &aligned.subject[0].as_ref().unwrap().shape.paths[0];
    let measures: Vec<(f64, f64)> = path.iter().map(|vertex| (vertex.z, vertex.m)).collect();
    assert_eq!(measures, [(0.0, 0.0), (2.0, -10.0), (4.0, -20.0), (8.0, -40.0)]);
    assert_eq!(bytes(&aligned.reference), bytes(&reference));
}

#[test]
fn nothing_outside_the_buffer_is_assigned() {
    let (subject, reference) = (vec![line(&[(0, 5), (100, 5)])], vec![line(&[(0, 0), (100, 0)])]);
    for sigma in [0, 1] {
        let aligned = run(&subject, &reference, 4.9, json!({"reference_sigma": sigma}));
        assert_eq!((aligned.subject, aligned.reference), (subject.clone(), reference.clone()));
    }
}

#[test]
fn a_vertex_past_the_end_comes_onto_the_extension() {
    let (subject, reference) = (vec![line(&[(0, 10), (900, 10), (1060, 26)])], vec![line(&[(0, 0), (1000, 0)])]);
    let end = |options: Value| {
        let aligned = run(&subject, &reference, 30.0, options);
        (*vertices(&aligned.subject[0]).last().unwrap(), vertices(&aligned.reference[0]))
    };
    assert!(end(json!({"max_extension": 70})).0.y.abs() < 1e-9);
    assert!(end(json!({"max_extension": 50})).0.y > 5.0);
    // When the reference moves too, the condition ties three unknowns together.
    let (p, host) = end(json!({"max_extension": 70, "reference_sigma": 1}));
    let [.., a, b] = host[..] else { panic!() };
    assert!(((b - a).cross(p - a) / a.distance(b)).abs() < 1e-9 && p.y > 10.0 && p.y < 20.0, "{p}");
}

#[test]
fn a_sharp_angle_does_not_pull_a_vertex_to_its_tip() {
    let reference = vec![line(&[(-100, 1), (2000, 0), (-100, -2)])];
    let aligned = run(&vec![line(&[(-50, 0), (0, 0), (50, 0)])], &reference, 5.0, json!({}));
    for (p, x) in vertices(&aligned.subject[0]).into_iter().zip([-50.0, 0.0, 50.0]) {
        assert!((p.x - x).abs() < 0.01 && p.y > 0.9 && distance_to(p, &segments(&reference)) < 1e-9, "{p}");
    }
}

#[test]
fn a_jittery_track_comes_onto_a_straight_road() {
    let track = vec![line(&(0..=30).map(|step| (10 + 2 * step, 1 + step % 2 * 2)).collect::<Vec<_>>())];
    let aligned = vertices(&run(&track, &vec![line(&[(0, 0), (100, 0)])], 4.0, json!({})).subject[0]);
    assert!(aligned.iter().all(|p| p.y == 0.0) && aligned.is_sorted_by(|a, b| a.x < b.x), "{aligned:?}");
}

#[test]
fn a_dual_carriageway_does_not_collapse() {
    let road = |y: i32, step: usize| line(&(0..=600).step_by(step).map(|x| (x, y)).collect::<Vec<_>>());
    for (middle, sigma, swapped) in (0..12).map(|case| (case % 3, case / 3 % 2, case >= 6)) {
        let (dual, single) = (vec![road(4, 20), road(-4, 30)], vec![road(middle, 50)]);
        let (subject, reference) = if swapped { (&single, &dual) } else { (&dual, &single) };
        let aligned = run(subject, reference, 10.0, json!({"reference_sigma": sigma}));
        let (dual, single) =
            if swapped { (aligned.reference, aligned.subject) } else { (aligned.subject, aligned.reference) };
        let width = vertices(&dual[0]).into_iter().map(|p| distance_to(p, &segments(&dual[1..]))).fold(9.0, f64::min);
        assert!((width - 8.0).abs() < 1e-6, "{width} with {middle}, {sigma}, {swapped}");
        let is_on =
            |side: &[Option<Geometry>]| vertices(&single[0]).iter().all(|&p| distance_to(p, &segments(side)) < 1e-9);
        assert!(is_on(&dual[..1]) || (middle == 0 && is_on(&dual[1..])), "{middle}, {sigma}, {swapped}");
    }
}

#[test]
fn a_crossroads_goes_to_where_two_lines_cross() {
    let subject: Map = [(-50, 1), (50, 1), (2, -60), (2, 60)].map(|end| line(&[(2, 1), end])).into();
    let reference = vec![line(&[(-70, 0), (70, 0)]), line(&[(0, -80), (0, 80)])];
    let aligned = run(&subject, &reference, 4.0, json!({}));
    for road in &aligned.subject {
        assert_near(vertices(road)[0], Point::ZERO, 1e-12);
        assert!(vertices(road).iter().all(|&p| distance_to(p, &segments(&reference)) < 1e-12));
    }
    assert_eq!(aligned.reference, reference);
}
