use crate::common::smooth::*;
use crate::common::{ORIGIN, Random, assert_near, rms, smooth_field};
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::methods::smooth::{KRIGING, RUBBER_SHEET};
use pg_rubbersheet::options::Options;
use serde_json::{Value, json};

const TRENDS: [&str; 3] = ["translation", "similarity", "affine"];

fn krige(pairs: &[Pair], options: &Value) -> Fit {
    fit(&KRIGING, pairs, options)
}

fn noisy(pairs: &[Pair], sigma: f64) -> Vec<Pair> {
    pairs.iter().map(|&pair| Pair { sigma, ..pair }).collect()
}

fn covariance(a: &Pair, b: &Pair, value: f64) -> Value {
    json!([a.source.x, a.source.y, b.source.x, b.source.y, value])
}

/// The actual misses over the predicted ones.
fn calibration(fit: &Fit, pairs: &[Pair]) -> f64 {
    rms_miss(fit, pairs) / rms(pairs.iter().map(|pair| fit.uncertainty(pair.source)))
}

#[test]
fn example_1_has_the_papers_weights_and_error() {
    let (west, east, shift) = (Point::new(-1000.0, 0.0), Point::new(1000.0, 0.0), Point::new(0.3, -0.2));
    let pairs = noisy(&[Pair::exact(west, west), Pair::exact(east, east + shift)], 0.1);
    for options in [json!({"relative_accuracy": 2e-4}), json!({"variogram": "quadratic", "relative_accuracy": 2e-4})] {
        let fit = krige(&pairs, &options);
        for (x, y) in [(0.0, 0.0), (1.0, 0.0), (-0.4, 0.7), (3.0, -2.0)] {
            let p = Point::new(x, y) * 1000.0;
            assert_near(fit.at(p), p + shift * (0.5 + 4.0 * x / 9.0), 1e-12);
            assert!((fit.uncertainty(p).powi(2) - 0.01 * (8.0 * x * x / 9.0 + 8.0 * y * y + 1.0)).abs() < 1e-12);
        }
    }
}

type Gamma = fn(f64) -> f64;

fn variograms() -> [(Value, Gamma); 7] {
    [
        (json!({"variogram": "linear", "scale": 1e-3}), |d| 1e-3 * d),
        (json!({"variogram": "power", "scale": 2e-4, "exponent": 1.4}), |d| 2e-4 * d.powf(1.4)),
        (json!({"variogram": "exponential", "sill": 2, "range": 900}), |d| 2.0 * (1.0 - (-d / 300.0).exp())),
        (json!({"variogram": "spherical", "sill": 2, "range": 900}), |d| {
            let h = (d / 900.0).min(1.0);
            3.0 * h - h.powi(3)
        }),
        (json!({"variogram": "nested", "scale": 1e-3, "range": 60}), |d| {
            1e-3 * (d + 240.0 * (1.0 - (-d / 20.0).exp()))
        }),
        (json!({"variogram": "gaussian", "sill": 2, "range": 600}), |d| 2.0 * (1.0 - (-d * d / 120e3).exp())),
        (json!({"variogram": "quadratic", "relative_accuracy": 1e-4}), |d| 1e-8 * d * d / 2.0),
    ]
}

/// Every variogram and trend, with and without a nugget, on pairs of which four are correlated.
fn each_model(count: usize, mut check: impl FnMut(&[Pair], &Value, &Textbook)) {
    for (mut options, gamma) in variograms() {
        let mut pairs = with_sigmas(&Random::seeded(1).net(count, 2000.0, 0.1), 0.15);
        if options["variogram"] == "quadratic" {
            pairs.iter_mut().enumerate().skip(1).for_each(|(index, pair)| pair.sigma += 0.05 + index as f64 * 1e-3);
        }
        let correlated = [(1, 2, 0.012), (2, 4, -0.005), (4, 5, 0.01)];
        options["covariances"] =
            correlated.iter().map(|&(a, b, value)| covariance(&pairs[b], &pairs[a], value)).collect();
        for (trend, nugget) in TRENDS.into_iter().flat_map(|trend| [(trend, 0.0), (trend, 0.03)]) {
            (options["trend"], options["nugget"]) = (trend.into(), nugget.into());
            let noise =
                |a: usize, b: usize| match correlated.iter().find(|entry| (entry.0, entry.1) == (a.min(b), a.max(b))) {
                    None if a == b => pairs[a].sigma.powi(2) + nugget,
                    entry => entry.map_or(0.0, |entry| entry.2),
                };
            check(&pairs, &options, &Textbook { pairs: &pairs, gamma: &gamma, noise: &noise, trend });
        }
    }
}

#[test]
fn every_variogram_and_trend_solves_the_textbook_system() {
    let mut random = Random::seeded(2);
    each_model(90, |pairs, options, textbook| {
        let fit = krige(pairs, options);
        for p in [random.point(2000.0), random.point(6000.0), pairs[1].source] {
            let (image, error) = textbook.at(p);
            assert_near(fit.at(p), image, 1e-6);
            let expected = (error * error + 2.0 * options["nugget"].as_f64().unwrap()).sqrt();
            assert!((fit.uncertainty(p) / expected - 1.0).abs() < 1e-6, "{options}");
        }
        assert_eq!(fit.uncertainty(pairs[0].source), 0.0);
        for (key, value) in options.as_object().unwrap().iter().filter(|entry| entry.0 != "covariances") {
            let described = &fit.report()[key];
            assert!(described == value || described.as_f64().is_some_and(|number| Some(number) == value.as_f64()));
        }
    });
}

#[test]
fn leaving_one_out_is_refitting() {
    each_model(14, |pairs, options, _| assert_leave_one_out_is_refitting(&KRIGING, pairs, options));
    let pairs = Random::seeded(3).net(150, 2000.0, 0.1);
    assert_leave_one_out_is_refitting(&KRIGING, &noisy(&pairs, 0.1), &json!({"relative_accuracy": 1e-4}));
    assert_leave_one_out_is_refitting(&KRIGING, &pairs[..30], &Value::Null);
    assert_leave_one_out_is_refitting(&KRIGING, &with_sigmas(&pairs[..30], 0.1), &Value::Null);
}

#[test]
fn the_linear_variogram_with_a_similarity_trend_is_the_rubber_sheet() {
    let pairs = Random::seeded(4).net(50, 2000.0, 0.1);
    let kriged = krige(&pairs, &json!({"variogram": "linear", "trend": "similarity"}));
    assert_near(kriged.at(ORIGIN), fit(&RUBBER_SHEET, &pairs, &Value::Null).at(ORIGIN), 1e-9);
}

#[test]
fn auto_takes_the_richest_trend_that_the_net_allows() {
    let mut random = Random::seeded(5);
    let net = random.net(7, 2000.0, 0.1);
    let mut jitter = |pair: Pair| Pair::exact(pair.source + random.noise(0.05), pair.target + random.noise(0.05));
    let road: Vec<Pair> = line(9).into_iter().map(&mut jitter).collect();
    let cases: [(&[Pair], usize); 7] =
        [(&net[..1], 0), (&net[..2], 1), (&line(9), 1), (&road, 1), (&net[..3], 2), (&net[..4], 2), (&net, 2)];
    for (pairs, trend) in cases {
        for pairs in [pairs.to_vec(), with_sigmas(pairs, 0.1), noisy(pairs, 0.1)] {
            let fit = krige(&pairs, &Value::Null);
            assert_eq!(fit.report()["trend"], TRENDS[trend]);
            fit.assert_interpolates(1e-8);
            fit.assert_survives_storage();
            let uncertainty = fit.field.uncertainty(ORIGIN + Point::new(1.0, 0.0)).unwrap();
            assert_eq!(uncertainty.ok().map(|value| value > 0.0), (pairs.len() > 1).then_some(true));
        }
    }
}

#[test]
fn pins_give_the_identity() {
    let mut random = Random::seeded(6);
    for count in [1, 2, 3, 40, 700] {
        let still = pins(&random.net(count, 2000.0, 0.0));
        let p = random.point(5000.0);
        let fit = krige(&still, &Value::Null);
        assert_eq!((fit.at(p), krige(&with_sigmas(&still, 0.1), &Value::Null).at(p)), (p, p));
        assert!(count == 1 || fit.uncertainty(p) == 0.0);
        assert_eq!(krige(&still, &fit.field.settled_options(Options::default()).to_json()).at(p), p);
    }
}

/// Pairs moved by a random field with the variogram `gamma`.
fn simulate(random: &mut Random, count: usize, gamma: Gamma) -> Vec<Pair> {
    let sources: Vec<Point> = (0..count).map(|_| random.point(2000.0)).collect();
    let from_origin = |index: usize| gamma(sources[index].distance(ORIGIN));
    let covariance = |a: usize, b: usize| from_origin(a) + from_origin(b) - gamma(sources[a].distance(sources[b]));
    let root = nalgebra::DMatrix::from_fn(count, count, covariance).cholesky().unwrap().unpack();
    let white: Vec<Point> = (0..count).map(|_| random.noise(1.0)).collect();
    let shift = |row: usize| (0..=row).map(|column| white[column] * root[(row, column)]).sum::<Point>();
    (0..count).map(|row| Pair::exact(sources[row], sources[row] + shift(row))).collect()
}

#[test]
fn estimates_predict_as_well_as_the_true_variogram_and_know_their_error() {
    let mut random = Random::seeded(7);
    for (truth, gamma) in variograms().into_iter().take(5) {
        let field = simulate(&mut random, 700, gamma);
        let (exact, held_out) = field.split_at(300);
        let blur = |pair: &Pair| Pair { target: pair.target + random.noise(0.3), sigma: 0.3, ..*pair };
        let blurred: Vec<Pair> = exact.iter().map(blur).collect();
        for pairs in [exact, &blurred] {
            for options in [Value::Null, json!({"variogram": truth["variogram"]})] {
                let fit = krige(pairs, &options);
                assert!(rms_miss(&fit, held_out) < 1.05 * rms_miss(&krige(pairs, &truth), held_out), "{truth}");
                assert!((0.8..1.25).contains(&calibration(&fit, held_out)), "{truth}: {:?}", fit.report());
            }
        }
    }
}

#[test]
fn one_close_pair_or_remote_control_does_not_set_the_scale() {
    let mut pairs = simulate(&mut Random::seeded(8), 200, |d| 1e-3 * d);
    pairs.push(Pair::exact(pairs[0].source + Point::new(1e-4, 0.0), pairs[0].target + Point::new(0.2, 0.0)));
    pairs.push(Pair::exact(ORIGIN * 1.1, ORIGIN * 1.1));
    assert!((0.7e-3..1.4e-3).contains(&krige(&pairs, &json!({"variogram": "linear"})).number("scale")));
}

#[test]
fn given_parameters_stay_and_settled_options_repeat_the_fit() {
    let pairs = Random::seeded(9).net(80, 2000.0, 0.05);
    let requests = [
        json!({}),
        json!({"exponent": 0.75}),
        json!({"range": 700.0}),
        json!({"sill": 3.0, "nugget": 0.01}),
        json!({"variogram": "power", "scale": 0.5}),
        json!({"variogram": "gaussian"}),
        json!({"variogram": "gaussian", "nugget": 0.01}),
        json!({"variogram": "quadratic", "nugget": 0.01}),
    ];
    for options in requests {
        let fit = krige(&pairs, &options);
        assert!(options.as_object().unwrap().iter().all(|(key, value)| fit.report()[key] == *value), "{options}");
        let again = krige(&pairs, &fit.field.settled_options(Options::new(options).unwrap()).to_json());
        assert!(fit.report().contains_key("estimated_from") && !again.report().contains_key("estimated_from"));
        assert_near(again.at(ORIGIN), fit.at(ORIGIN), 1e-8);
        assert!((again.uncertainty(ORIGIN) / fit.uncertainty(ORIGIN) - 1.0).abs() < 1e-9);
    }
}

#[test]
fn repeated_observations_are_weighed_by_sigma() {
    let mut pairs = noisy(&Random::seeded(10).net(12, 2000.0, 0.1), 0.1);
    let options = json!({"scale": 1e-3});
    let single = krige(&pairs, &options);
    let (first, gap) = (pairs.swap_remove(0), Point::new(0.01, 0.02));
    pairs.push(Pair { target: first.target + gap, sigma: 0.0125_f64.sqrt(), ..first });
    pairs.push(Pair { target: first.target - gap * 4.0, sigma: 0.05_f64.sqrt(), ..first });
    pairs.push(Pair { target: ORIGIN, sigma: 1e15, ..first });
    assert_near(krige(&pairs, &options).at(first.source), single.at(first.source), 1e-8);
}

#[test]
fn bad_options_and_singular_systems_are_refused() {
    let exact = Random::seeded(11).net(200, 2000.0, 0.1);
    let pairs = noisy(&exact[..9], 0.1);
    let among = |entries: &[(usize, usize, f64)]| json!({"covariances": entries.iter().map(|&(a, b, value)| covariance(&pairs[a], &pairs[b], value)).collect::<Value>()});
    let cases: [(&[Pair], Value, &str); 17] = [
        (&pairs, json!({"variogram": "cubic"}), "one of auto, linear"),
        (&pairs, json!({"variogram": "linear", "range": 5}), "does not belong to the linear"),
        (&pairs, json!({"sill": 1, "exponent": 1}), "no variogram takes"),
        (&pairs, json!({"exponent": 2}), "below 2"),
        (&pairs, json!({"range": 1e300}), "must be a number from"),
        (&pairs, json!({"nugget": -1}), "must be a number from"),
        (&line(5), json!({"trend": "affine"}), "collinear"),
        (&line(1), json!({"trend": "similarity"}), "at least 2"),
        (&exact, json!({"variogram": "gaussian", "sill": 1, "range": 3000}), "singular"),
        (&exact, json!({"relative_accuracy": 1e-4}), "needs a sigma"),
        (&with_sigmas(&exact, 0.1), json!({"relative_accuracy": 1e-4}), "singular"),
        (&pairs, json!({"covariances": [[1, 2, 3]]}), "an array of"),
        (&pairs, json!({"covariances": [[1, 2, 3, 4, 0]]}), "names (1, 2)"),
        (&pairs, among(&[(0, 1, 0.011)]), "does not suit their sigmas"),
        (&pairs, among(&[(0, 0, 0.001)]), "does not suit their sigmas"),
        (&pairs, among(&[(0, 1, 0.001), (1, 0, 0.002)]), "gives both"),
        (&pairs, among(&[(0, 1, 0.009), (1, 2, 0.009), (0, 2, -0.009)]), "not positive definite"),
    ];
    for (pairs, options, words) in cases {
        assert_refused(try_fit(&KRIGING, pairs, &options), words);
    }
    krige(&pairs, &among(&[(0, 0, 0.01), (0, 1, 0.009), (1, 0, 0.009), (1, 2, 0.009), (0, 2, 0.009)]));
}

#[test]
fn extreme_parameters_give_a_finite_field_or_an_error() {
    let net = Random::seeded(12).net(12, 2000.0, 0.1);
    let shapes = ["exponential", "spherical", "gaussian"];
    for (unit, sigma) in
        [1e-17, 1.0, 1e11].into_iter().flat_map(|unit| [0.0, 1e-160, 1.0, 1e15].map(|sigma| (unit, sigma)))
    {
        let scaled = |pair: &Pair| Pair::exact((pair.source - ORIGIN) * unit, (pair.target - ORIGIN) * unit);
        let pairs = with_sigmas(&net.iter().map(scaled).collect::<Vec<_>>(), sigma * 0.75);
        let mut requests =
            vec![json!({"exponent": 1e-300}), json!({"relative_accuracy": 1e19}), json!({"nugget": 1e40})];
        for (sill, range) in [(1e-40, 1e-40), (1e-40, 1e40), (1e40, 1e-40), (1e40, 1e40)] {
            requests.extend(shapes.map(|name| json!({"variogram": name, "sill": sill, "range": range})));
        }
        let fits = requests.iter().filter_map(|options| try_fit(&KRIGING, &pairs, options).ok());
        for fit in fits.chain([krige(&pairs, &Value::Null)]) {
            assert!(fit.at(Point::new(unit, unit)).is_in_range(), "{:?}", fit.report());
            fit.assert_survives_storage();
        }
    }
}

#[test]
fn it_survives_storage_and_forgery() {
    each_model(6, |pairs, options, _| {
        let fit = krige(pairs, options);
        fit.assert_survives_storage();
        if options["trend"] == "affine" && options["nugget"] == 0.0 {
            fit.assert_survives_forgery();
        }
    });
}

#[test]
fn the_quadratic_variogram_takes_any_number_of_controls() {
    let mut random = Random::seeded(13);
    let truth = |p: Point| p + (p - ORIGIN).perpendicular() * 1e-4;
    let observe = |source: Point| Pair { source, target: truth(source) + random.noise(0.1), sigma: 0.1 };
    let sources: Vec<Point> = Random::seeded(14).net(40_000, 1e5, 0.0).iter().map(|pair| pair.source).collect();
    let fit = krige(&sources.into_iter().map(observe).collect::<Vec<_>>(), &json!({"relative_accuracy": 1e-4}));
    let centre = ORIGIN + Point::new(5e4, 5e4);
    let of_the_mean = 0.1 * (2.0_f64 / 40_000.0).sqrt();
    assert!((fit.uncertainty(centre) / of_the_mean - 1.0).abs() < 1e-3);
    assert_near(fit.at(centre), truth(centre), 3.0 * of_the_mean);
}

#[test]
#[ignore = "needs the real data"]
fn it_knows_its_error_on_real_controls_and_agrees_with_numpy() {
    let table = [("finland", 1.6, 0.109), ("switzerland", 0.3, 0.077), ("germany", 0.3, 2.71)];
    for (set, exponent, of_power) in table {
        let (auto, held_out) = hold_out(&KRIGING, set, &Value::Null);
        assert!((0.67..1.5).contains(&calibration(&auto, &held_out)), "{set}");
        let (power, _) = hold_out(&KRIGING, set, &json!({"exponent": exponent, "scale": 1}));
        assert!((rms_miss(&power, &held_out) / of_power - 1.0).abs() < 0.007, "{set}");
    }
}

#[test]
fn auto_follows_a_smooth_field_closely() {
    let mut random = Random::seeded(15);
    let fit = krige(&random.net(400, 2000.0, 0.0), &Value::Null);
    let p = ORIGIN + Point::new(900.0, 1100.0);
    assert_near(fit.at(p), smooth_field(p), 0.01);
}
