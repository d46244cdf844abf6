use crate::common::smooth::{Fit, assert_refused};
use crate::common::{ORIGIN, Random, assert_near, rms, smooth_field};
use nalgebra::{DMatrix, DVector};
use pg_rubbersheet::error::Result;
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::methods::smooth::{Baseline, MAX_BASELINES, fit_baselines};
use pg_rubbersheet::options::Options;
use serde_json::{Value, json};

fn try_fit(baselines: &[Baseline], origin: Point, options: &Value) -> Result<Fit> {
    let options = Options::new(options.clone())?.with("origin", origin.to_array().to_vec());
    fit_baselines(baselines, &options).map(|(controls, field)| Fit { controls, field })
}

fn fit(baselines: &[Baseline], origin: Point, options: &Value) -> Fit {
    try_fit(baselines, origin, options).unwrap()
}

fn measure(random: &mut Random, from: Point, to: Point, sigma: f64) -> Baseline {
    Baseline { from, to, vector: smooth_field(to) - smooth_field(from) + random.noise(sigma), sigma }
}

/// Two separate rings of stations, with chords and one repeat.
fn network(stations: usize, sigma: f64) -> Vec<Baseline> {
    let mut random = Random::seeded(1);
    let points: Vec<Point> = (0..stations).map(|_| random.point(2000.0)).collect();
    let mut ends = vec![(0, 2), (0, 2)];
    ends.extend((0..stations).map(|index| (index, (index + 2) % stations)));
    ends.extend((0..stations).step_by(3).map(|index| ((index + 4) % stations, index)));
    ends.into_iter().map(|(from, to)| measure(&mut random, points[from], points[to], sigma)).collect()
}

#[test]
fn example_2_has_the_papers_weight_and_the_error_of_its_equation_4_8() {
    let (from, to, change) = (Point::new(-1000.0, 0.0), Point::new(1000.0, 0.0), Point::new(0.3, -0.1));
    let baseline = Baseline { from, to, vector: to - from + change, sigma: 0.02 };
    let fit = fit(&[baseline], from, &json!({"relative_accuracy": 2e-4}));
    for p in [from, to, Point::new(500.0, 300.0), Point::new(-1000.0, 4000.0)] {
        assert_near(fit.at(p), p + change * (2.0 * (p.x / 1000.0 + 1.0) / 4.01), 1e-12);
    }
    assert!((fit.uncertainty(to).powi(2) - 7.98005e-4).abs() < 1e-9);
    assert!((fit.uncertainty(Point::new(500.0, 300.0)).powi(2) - 7.648878e-3).abs() < 1e-9);
    assert_eq!(fit.uncertainty(from), 0.0);
}

#[test]
fn loops_repeats_and_separate_parts_follow_the_covariance_of_increments() {
    type Gamma = fn(f64) -> f64;
    let variograms: [(Value, Gamma); 4] = [
        (json!({"scale": 1e-3}), |d| 1e-3 * d),
        (json!({"scale": 1e-4, "exponent": 1.5, "nugget": 0.01}), |d| 1e-4 * d.powf(1.5) + f64::from(d > 0.0) * 0.01),
        (json!({"variogram": "exponential", "sill": 2, "range": 900}), |d| 2.0 * (1.0 - (-d / 300.0).exp())),
        (json!({"relative_accuracy": 1e-3}), |d| 1e-6 * d * d / 2.0),
    ];
    let baselines = network(16, 0.02);
    let count = baselines.len();
    for (options, gamma) in variograms {
        let covariance = |a: Point, b: Point, other: &Baseline| {
            let (c, d) = (other.from, other.to);
            gamma(a.distance(d)) + gamma(b.distance(c)) - gamma(a.distance(c)) - gamma(b.distance(d))
        };
        let noise = DMatrix::identity(count, count) * 0.02_f64.powi(2);
        let among =
            DMatrix::from_fn(count, count, |i, j| covariance(baselines[i].from, baselines[i].to, &baselines[j]));
        let lu = (among + noise).lu();
        let fit = fit(&baselines, ORIGIN, &options);
        let mut random = Random::seeded(2);
        for p in (0..5).map(|_| random.point(3000.0)) {
            let side = DVector::from_fn(count, |index, _| covariance(ORIGIN, p, &baselines[index]));
            let weights = lu.solve(&side).unwrap();
            let change = |line: &Baseline| line.vector - (line.to - line.from);
            let shift: Point = baselines.iter().zip(&weights).map(|(line, &weight)| change(line) * weight).sum();
            assert_near(fit.at(p), p + shift, 1e-7);
            // The origin is held where it is mapped, so its own nugget is no error.
            let own_nugget = options["nugget"].as_f64().unwrap_or(0.0);
            let variance = 2.0 * gamma(p.distance(ORIGIN)) - weights.dot(&side) - own_nugget;
            assert!((fit.uncertainty(p).powi(2) / (2.0 * variance) - 1.0).abs() < 1e-6, "{options}");
        }
    }
}

#[test]
fn the_controls_are_the_pinned_origin_and_the_adjusted_stations_in_any_row_order() {
    let mut baselines = network(20, 0.02);
    for (origin, count) in [(ORIGIN, 21), (baselines[0].from, 20)] {
        let first = fit(&baselines, origin, &Value::Null);
        assert_eq!(first.controls.count(), count);
        for pair in first.controls.pairs() {
            assert_eq!((pair.sigma == 0.0, pair.is_pin()), (pair.source == origin, pair.source == origin));
            assert_near(first.at(pair.source), pair.target, 1e-8);
        }
        Random::seeded(3).0.shuffle(&mut baselines);
        let second = fit(&baselines, origin, &Value::Null);
        assert_eq!((&first.controls, first.bytes()), (&second.controls, second.bytes()));
    }
}

#[test]
fn exact_baselines_are_kept_if_their_loops_close() {
    let mut baselines = network(12, 0.0);
    let fit = fit(&baselines, ORIGIN, &Value::Null);
    baselines.iter().for_each(|line| assert_near(fit.at(line.to) - fit.at(line.from), line.vector, 1e-7));
    baselines[5].vector.x += 0.05;
    let error = assert_refused(try_fit(&baselines, ORIGIN, &Value::Null), "the baseline from");
    assert!(error.hint.as_ref().unwrap().contains("sigma"));
}

#[test]
fn with_no_variogram_it_recovers_the_field_and_does_not_understate_its_error() {
    let baselines = network(500, 0.02);
    let origin = baselines[0].from;
    let fit = fit(&baselines, origin, &Value::Null);
    let places: Vec<Point> = Random::seeded(4).net(100, 2000.0, 0.0).iter().map(|pair| pair.source).collect();
    let miss = rms(places.iter().map(|&p| (fit.at(p) - origin).distance(smooth_field(p) - smooth_field(origin))));
    let predicted = rms(places.iter().map(|&p| fit.uncertainty(p)));
    assert!(miss < 0.15 && (0.2..2.0).contains(&(miss / predicted)), "{miss} against {predicted}");
}

#[test]
fn leaving_a_station_out_is_refitting_without_its_baselines() {
    let mut random = Random::seeded(5);
    let mut baselines = network(12, 0.02);
    let hub = random.point(2000.0);
    baselines.extend(baselines.clone()[..11].iter().map(|line| measure(&mut random, hub, line.to, 0.03)));
    let options = json!({"scale": 1e-3});
    for baselines in [&baselines[..], &baselines[..1]] {
        let whole = fit(baselines, ORIGIN, &options);
        for (pair, miss) in whole.controls.pairs().zip(whole.all_left_out()).filter(|entry| entry.0.source != ORIGIN) {
            let is_other = |line: &Baseline| line.from != pair.source && line.to != pair.source;
            let others: Vec<Baseline> = baselines.iter().copied().filter(is_other).collect();
            let predicted =
                if others.is_empty() { pair.source } else { fit(&others, ORIGIN, &options).at(pair.source) };
            assert_near(miss.unwrap(), pair.target - predicted, 1e-7);
        }
    }
}

#[test]
fn bad_input_is_refused() {
    let good = network(6, 0.02)[0];
    let cases = [
        (vec![], Value::Null, "no baselines"),
        (vec![good; MAX_BASELINES + 1], Value::Null, "allowed"),
        (vec![Baseline { to: good.from, ..good }], Value::Null, "starts and ends"),
        (vec![Baseline { vector: Point::new(f64::NAN, 0.0), ..good }], Value::Null, "out of range"),
        (vec![Baseline { sigma: -1.0, ..good }], Value::Null, "sigma -1"),
        (vec![Baseline { sigma: 0.0, ..good }], json!({"relative_accuracy": 1e-4}), "needs a sigma"),
        (vec![good], json!({"trend": "affine"}), "one of translation"),
    ];
    for (baselines, options, words) in cases {
        assert_refused(try_fit(&baselines, ORIGIN, &options), words);
    }
    for options in [json!({}), json!({"origin": [1]})] {
        assert!(
            fit_baselines(&[good], &Options::new(options).unwrap())
                .is_err_and(|error| error.message.contains("origin"))
        );
    }
}

#[test]
fn it_survives_storage_and_forgery() {
    for options in [Value::Null, json!({"variogram": "quadratic"})] {
        fit(&network(30, 0.02), ORIGIN, &options).assert_survives_storage();
        fit(&network(6, 0.02)[..4], ORIGIN, &options).assert_survives_forgery();
    }
}
