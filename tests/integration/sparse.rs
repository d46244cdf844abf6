//! The sparse factorisation, against dense algebra.

use nalgebra::DMatrix;
use pg_rubbersheet::error::Code;
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::host::{self, Host};
use pg_rubbersheet::linalg::ordering::{Graph, minimum_degree, nested_dissection};
use pg_rubbersheet::linalg::sparse::{Ldl, Triplet};

/// The normal equations of random rows with three entries each, as triplets in either triangle and as a matrix.
fn normal_equations(seed: u64, rows: usize, size: usize) -> (Vec<Triplet>, DMatrix<f64>) {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut design = DMatrix::zeros(rows, size);
    let mut triplets = Vec::new();
    for row in 0..rows {
        let columns = random.choose_multiple(0..size, 3);
        columns.iter().for_each(|&column| design[(row, column)] = 1.0 + random.f64());
        for (position, &i) in columns.iter().enumerate() {
            let product = |&j: &usize| (i as u32, j as u32, design[(row, i)] * design[(row, j)]);
            triplets.extend(columns[position..].iter().map(product));
        }
    }
    (triplets, design.transpose() * design)
}

#[test]
fn finds_the_rank_and_solves_consistent_systems() {
    for (seed, rows) in (0..40).zip([15, 30, 50, 300].into_iter().cycle()) {
        let (triplets, matrix) = normal_equations(seed, rows, 60);
        let factor = Ldl::new(60, &triplets).unwrap();
        assert_eq!(factor.rank(), matrix.rank(1e-9), "seed {seed}");
        assert_eq!(factor.dropped().len(), 60 - factor.rank());

        let sides = &matrix * DMatrix::from_fn(60, 2, |row, side| (row + 7 * side) as f64 % 5.0);
        let solution = factor.solve(&sides.row_iter().map(|row| [row[0], row[1]]).collect::<Vec<_>>());
        assert!(factor.dropped().iter().all(|&row| solution[row] == [0.0; 2]));
        let miss = (&matrix * DMatrix::from_fn(60, 2, |row, side| solution[row][side]) - sides).amax();
        assert!(miss < 1e-7, "seed {seed} misses by {miss}");
    }
}

#[test]
fn judges_each_pivot_by_its_own_row() {
    let factor = Ldl::new(3, &[(0, 0, 1e-30), (2, 2, 1e30)]).unwrap();
    assert_eq!(factor.dropped(), [1]);
    let solution = factor.solve(&[[2e-30], [5.0], [3e30]]);
    assert!((solution[0][0] - 2.0).abs() < 1e-14 && solution[1] == [0.0] && (solution[2][0] - 3.0).abs() < 1e-14);
    assert_eq!(Ldl::new(0, &[]).unwrap().rank(), 0);
    assert_eq!(Ldl::new(4, &[]).unwrap().dropped(), [0, 1, 2, 3]);
}

#[test]
fn refuses_bad_entries_and_too_much_fill() {
    assert!(Ldl::new(2, &[(0, 2, 1.0)]).is_err());
    assert!(Ldl::new(2, &[(0, 1, f64::NAN)]).is_err());

    // A random graph has no small separators, so its factor is far larger than its matrix.
    let mut random = fastrand::Rng::with_seed(1);
    let triplets: Vec<Triplet> = (0..20_000).map(|_| (random.u32(..4000), random.u32(..4000), 1.0)).collect();
    host::install(Host { max_memory: || 4 << 20, ..Host::QUIET });
    assert_eq!(Ldl::new(4000, &triplets).err().map(|error| error.code), Some(Code::Limit));
}

#[test]
fn the_inverse_is_that_of_dense_algebra_in_either_order() {
    // Each vertex is linked to those near it, which gives panels of every width.
    let mut random = fastrand::Rng::with_seed(2);
    let places: Vec<Point> = (0..260).map(|_| Point::new(random.f64(), random.f64())).collect();
    let pairs = (0..260_u32).flat_map(|a| (0..=a).map(move |b| [a, b]));
    let links: Vec<[u32; 2]> = pairs.filter(|&[a, b]| places[a as usize].distance(places[b as usize]) < 0.2).collect();
    let mut budget = host::Budget::new("a test");
    let graph = Graph::new(260, || links.iter().copied(), &mut budget).unwrap();
    for order in [nested_dissection(&graph, &places), minimum_degree(&graph, &mut budget).unwrap()] {
        let (mut sparse, mut dense) = (Ldl::zeros(&graph, &order, 2, &mut budget).unwrap(), DMatrix::zeros(520, 520));
        let entries = links.iter().flat_map(|&[a, b]| (0..4).map(move |at| [2 * a + at / 2, 2 * b + at % 2]));
        let entries: Vec<_> = entries.map(|[i, j]| (i as usize, j as usize)).filter(|(i, j)| i >= j).collect();
        for &(i, j) in &entries {
            let value = if i == j { 9.0 } else { random.f64() - 0.5 };
            sparse.add(i, j, value);
            (dense[(i, j)], dense[(j, i)]) = (value, value);
        }
        sparse.factor(0.0);
        sparse.invert();
        let inverse = dense.try_inverse().unwrap();
        assert!(entries.iter().all(|&(i, j)| (sparse.entry(i, j) - inverse[(i, j)]).abs() < 1e-13));
    }
}
