//! Suspects, comparisons and `auto`.

use crate::common::*;
use pg_rubbersheet::controls::{Controls, Pair};
use pg_rubbersheet::geometry::{Geographic, Point, Stereographic};
use pg_rubbersheet::quality::{compare, suspects};
use pg_rubbersheet::statistics::median;

fn suspect_sources(pairs: &[Pair]) -> Vec<Point> {
    let controls = Controls::new(pairs).unwrap();
    controls.sources.iter().zip(suspects(&controls).unwrap()).filter(|pair| pair.1).map(|pair| *pair.0).collect()
}

#[test]
#[ignore = "needs the real data"]
fn finnish_blunders_of_three_metres_are_found() {
    let clean = real_controls("finland");
    let (mut planted, mut found, mut worst_false) = (0, 0, 0);
    for seed in 0..20 {
        let (mut pairs, mut random) = (clean.clone(), Random::seeded(seed));
        random.0.shuffle(&mut pairs);
        for pair in &mut pairs[..8] {
            let direction = random.noise(1.0);
            pair.target += direction * (3.0 / direction.norm());
        }
        let flagged = suspect_sources(&pairs);
        let hits = pairs[..8].iter().filter(|pair| flagged.contains(&pair.source)).count();
        (planted, found, worst_false) = (planted + 8, found + hits, worst_false.max(flagged.len() - hits));
    }
    println!("{found} of {planted} found; at most {worst_false} of 759 others");
    assert!(found as f64 >= 0.9 * f64::from(planted) && worst_false as f64 <= 0.02 * 759.0);
}

#[test]
fn one_blunder_does_not_condemn_its_neighbours() {
    for (count, seed) in [8, 12, 30, 300].into_iter().flat_map(|count| (0..10).map(move |seed| (count, seed))) {
        let mut pairs = Random::seeded(seed).net(count, 100.0, 0.02);
        assert_eq!(suspect_sources(&pairs), [], "{count} sound controls, seed {seed}");
        pairs[3].target += Point::new(4.0, 3.0);
        assert_eq!(suspect_sources(&pairs), [pairs[3].source], "{count} controls, seed {seed}");
    }
}

#[test]
fn the_level_of_error_is_local() {
    let mut random = Random::seeded(1);
    let mut pairs = grid(30, 10.0, |p| p);
    let is_rough = |pair: &Pair| pair.source.x > ORIGIN.x + 145.0;
    for pair in &mut pairs {
        pair.target += random.noise(if is_rough(pair) { 0.1 } else { 0.01 });
    }
    // No more than the rough half's noise, but far beyond its own half's.
    pairs[15 * 30 + 5].target += Point::new(0.3, 0.0);
    let flagged = suspect_sources(&pairs);
    assert!(flagged.contains(&pairs[15 * 30 + 5].source) && flagged.len() <= 5, "{flagged:?}");
}

#[test]
#[ignore = "needs the real data"]
fn auto_and_kriging_predict_real_controls_as_well_as_the_plain_methods() {
    for name in ["finland", "switzerland", "germany", "norway"] {
        let mut pairs = real_controls(name);
        if name == "norway" {
            let projection = Stereographic::new(Geographic::WGS84, Point::new(15.0, 65.0), 1.0);
            let project = |p: Point| projection.forward(p).unwrap();
            pairs.iter_mut().for_each(|pair| *pair = Pair::exact(project(pair.source), project(pair.target)));
        }
        let figures = |method: &str| {
            let misses = hold_out_misses(method, &pairs);
            let (error, usual) = (rms(misses.iter().copied()), median(misses.into_iter()));
            println!("{name}, {method}: RMS {error:.4}, median {usual:.4}");
            (error, usual)
        };
        let (tin, rubber_sheet) = (figures("tin"), figures("rubber_sheet"));
        for (error, usual) in ["auto", "kriging"].map(figures) {
            assert!(error <= 1.02 * tin.0.min(rubber_sheet.0) && usual <= 1.25 * tin.1, "{name}");
        }
    }
}

#[test]
fn compare_lists_what_fits_and_shows_overfitting() {
    let mut random = Random::seeded(2);
    let noisy = |p: Point| Pair::exact(p, p + random.noise(0.1));
    let pairs: Vec<Pair> = grid(12, 50.0, |p| p).iter().map(|pair| pair.source).map(noisy).collect();
    let rows = compare(&model("tin", &pairs)).unwrap();
    let row = |method: &str| rows.iter().find(|row| row.method == method).unwrap();
    assert_eq!(rows.len(), 14);
    assert_near(row("affine").rmse, Point::new(0.1, 0.1), 0.02);
    assert!(row("tps").rmse == Point::ZERO && row("tps").cv_rmse > row("affine").cv_rmse);
    let on_a_line: Vec<&str> =
        compare(&model("rubber_sheet", &pairs[..12])).unwrap().iter().map(|row| row.method).collect();
    assert_eq!(on_a_line, ["translation", "rigid", "similarity", "rubber_sheet", "kriging"]);
}

#[test]
fn neither_rounding_nor_pins_among_moved_controls_are_suspect() {
    let centimetres = |p: Point| Point::new((p.x * 100.0).round(), (p.y * 100.0).round()) / 100.0;
    for seed in 0..20 {
        let mut random = Random::seeded(seed);
        let sources: Vec<Point> = (0..60).map(|_| random.point(500.0)).collect();
        let rounded = |&p: &Point| Pair::exact(centimetres(p), centimetres(p + Point::new(100.001, 200.002)));
        let pairs: Vec<Pair> = sources[..20].iter().map(rounded).collect();
        assert_eq!(suspect_sources(&pairs), []);
        let robust = try_model("similarity", serde_json::json!({"robust": true}), &pairs).unwrap();
        assert_eq!(robust.describe().unwrap()["blunder_count"], 0);

        let moved =
            |(index, &p): (usize, &Point)| Pair::exact(p, if index % 6 == 0 { p + Point::new(0.02, 0.01) } else { p });
        let pairs: Vec<Pair> = sources.iter().enumerate().map(moved).collect();
        let flagged = suspect_sources(&pairs);
        assert!(pairs.iter().all(|pair| !pair.is_pin() || !flagged.contains(&pair.source)), "seed {seed}");
    }
}

#[test]
fn a_low_memory_limit_refuses_auto_and_leave_one_out_but_never_changes_them() {
    use pg_rubbersheet::host::{self, Host};
    thread_local!(static LIMIT: std::cell::Cell<usize> = const { std::cell::Cell::new(usize::MAX) });
    host::install(Host { max_memory: || LIMIT.get(), ..Host::QUIET });
    let pairs = crate::common::Random::seeded(1).net(300, 1000.0, 0.0);
    let few = crate::common::model("rubber_sheet", &pairs[..60]);
    let choice = || crate::common::try_model("auto", serde_json::Value::Null, &pairs)?.describe();
    let spline = crate::common::model("spline", &pairs[..60]);
    let misses = || Ok([few.fit().leave_one_out(&[0, 30])?, spline.fit().leave_one_out(&[0, 30])?]);
    let (free_choice, free_misses) = (choice().unwrap(), misses().unwrap());
    let is_limit = |error: pg_rubbersheet::error::Error| error.code == pg_rubbersheet::error::Code::Limit;
    let mut refusals = 0;
    for limit in (10..21).map(|power| 1 << power) {
        LIMIT.set(limit);
        refusals += usize::from(choice().is_err());
        assert!(choice().map_or_else(is_limit, |choice| choice == free_choice), "{limit}");
        assert!(misses().map_or_else(is_limit, |misses| misses == free_misses), "{limit}");
    }
    assert!((1..11).contains(&refusals), "{refusals}");
}
