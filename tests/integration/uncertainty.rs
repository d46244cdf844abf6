//! Error bars hold the shares of held-out misses that they claim.

use crate::common::*;
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::model::Model;
use pg_rubbersheet::quality::control_errors;
use serde_json::{Value, json};

/// Each miss over its uncertainty.
fn ratios(model: &Model, held_out: &[Pair]) -> Vec<f64> {
    let [east, north] =
        [0, 1].map(|axis| move |y: f64| model.systems()[1].map_or(1.0, |system| system.metres(y)[axis]));
    let ratio = |pair: &Pair| {
        let miss = model.at(pair.source).unwrap() - pair.target;
        (miss.x * east(pair.target.y) / north(pair.target.y)).hypot(miss.y) / model.uncertainty(pair.source).unwrap()
    };
    held_out.iter().map(ratio).collect()
}

/// The shares inside the 50% and the 95% circle of a normal error.
fn coverage(ratios: &[f64]) -> [f64; 2] {
    let inside = |share: f64| ratios.iter().filter(|&&ratio| ratio <= (-(1.0 - share).ln()).sqrt()).count();
    [0.5, 0.95].map(|share| inside(share) as f64 / ratios.len() as f64)
}

#[track_caller]
fn assert_calibrated(ratios: &[f64], what: &str) {
    let [half, most] = coverage(ratios);
    println!("{what}: {half:.3} and {most:.3}");
    assert!((0.40..=0.65).contains(&half) && (0.92..=0.98).contains(&most), "{what}: {half} and {most}");
}

#[test]
#[ignore = "needs the real data"]
fn the_circles_hold_their_shares_of_national_nets() {
    // One fifth of Finland is 153 points, which cannot tell 92% from 94%. So all five count.
    for (name, srid, fifths) in [("finland", 0, 5), ("switzerland", 0, 1), ("norway", 4326, 1), ("germany", 0, 5)] {
        let pairs = real_controls(name);
        for method in ["rubber_sheet", "tin", "kriging"] {
            let of_fifth = |fifth: usize| {
                let part = |is_held: bool| -> Vec<Pair> {
                    (0..pairs.len()).filter(|index| (index % 5 == fifth) == is_held).map(|index| pairs[index]).collect()
                };
                ratios(&try_model_in([srid; 2], method, Value::Null, &part(false)).unwrap(), &part(true))
            };
            let (all, what) = ((0..fifths).flat_map(of_fifth).collect::<Vec<_>>(), format!("{name}, {method}"));
            if name == "germany" {
                // Its noise has heavy tails, which no one radius describes.
                println!("{what}: {:.3?}", coverage(&all));
                assert!(coverage(&all)[0] > 0.6 && coverage(&all)[1] > 0.85);
            } else {
                assert_calibrated(&all, &what);
            }
        }
    }
}

#[test]
fn every_method_knows_a_rough_district_from_a_quiet_one() {
    let mut random = Random::seeded(1);
    let side = |pair: &Pair| (pair.source.x - ORIGIN.x - 1000.0) / 1000.0;
    let noisy = |_| {
        let mut pair = Pair::exact(random.point(2000.0), Point::ZERO);
        pair.target = pair.source + random.noise(if side(&pair) > 0.0 { 0.2 } else { 0.02 });
        pair
    };
    let pairs: Vec<Pair> = (0..6000).map(noisy).collect();
    let (controls, held_out) = pairs.split_at(2000);
    for method in method_names() {
        let fitted = model(method, controls);
        for sign in [-1.0, 1.0] {
            let district: Vec<Pair> = held_out.iter().filter(|pair| side(pair) * sign > 0.25).copied().collect();
            assert_calibrated(&ratios(&fitted, &district), &format!("{method}, side {sign}"));
        }
    }
}

#[test]
fn it_includes_what_a_method_fails_to_follow_and_grows_outside() {
    let mut random = Random::seeded(2);
    let (controls, held_out) = (random.net(400, 2000.0, 0.005), random.net(1000, 2000.0, 0.005));
    for method in method_names() {
        let fitted = model(method, &controls);
        let missed = rms(held_out.iter().map(|pair| fitted.at(pair.source).unwrap().distance(pair.target)));
        let stated = rms(held_out.iter().map(|pair| fitted.uncertainty(pair.source).unwrap()));
        assert!((0.6..1.6).contains(&(stated / missed)), "{method}: {stated} for {missed}");
        let at = |beyond: f64| fitted.uncertainty(ORIGIN + Point::new(2000.0 + beyond, 1000.0)).unwrap();
        assert!([0.0, 300.0, 1000.0, 3000.0].map(at).is_sorted() && at(3000.0) > 3.0 * at(0.0), "{method}");
        assert_eq!(fitted.uncertainty(controls[0].source).unwrap() == 0.0, fitted.holds(0), "{method}");
    }
}

#[test]
fn small_nets_allow_for_how_little_they_know() {
    let mut random = Random::seeded(3);
    for (method, count) in [("similarity", 4), ("similarity", 8), ("affine", 6), ("rubber_sheet", 5), ("tin", 8)] {
        let survey = |_| {
            let mut noisy = |_| {
                let source = random.point(100.0);
                Pair::exact(source, source + random.noise(0.02))
            };
            let pairs: Vec<Pair> = (0..count + 4).map(&mut noisy).collect();
            try_model(method, Value::Null, &pairs[4..]).map_or(Vec::new(), |model| ratios(&model, &pairs[..4]))
        };
        let [_, most] = coverage(&(0..400).flat_map(survey).collect::<Vec<_>>());
        println!("{method} on {count}: {most:.3}");
        assert!((0.90..0.98).contains(&most), "{method} on {count}: {most}");
    }
}

#[test]
fn with_sigmas_it_is_the_error_against_the_truth() {
    let mut random = Random::seeded(4);
    for (method, is_bent) in [("affine", false), ("affine", true), ("kriging", true), ("rubber_sheet", true)] {
        let (mut missed, mut stated) = (Vec::new(), Vec::new());
        for _ in 0..10 {
            let truth = |p: Point| if is_bent { p.lerp(smooth_field(p), 0.05) } else { p };
            let mut measure = |_| {
                let (source, sigma) = (random.point(2000.0), 0.02 + 0.04 * random.0.f64());
                Pair { source, target: truth(source) + random.noise(sigma), sigma }
            };
            let fitted = model(method, &(0..60).map(&mut measure).collect::<Vec<_>>());
            for p in (0..50).map(|_| random.point(2000.0)) {
                missed.push(fitted.at(p).unwrap().distance(truth(p)));
                stated.push(fitted.uncertainty(p).unwrap());
            }
        }
        let ratio = rms(stated) / rms(missed);
        println!("{method}, bent {is_bent}: {ratio:.2}");
        assert!((0.8..1.6).contains(&ratio), "{method}: {ratio}");
    }
}

#[test]
fn a_given_scale_keeps_the_textbooks_answer_and_a_rejected_blunder_does_not_count() {
    // Between two controls a linear variogram is a Brownian bridge, whose variance is 2·scale·a·b/(a + b) on each axis.
    let ends = [0.0, 100.0].map(|x| Pair::exact(Point::new(x, 0.0), Point::new(x, 0.3 * x)));
    let bridge = try_model("kriging", json!({"variogram": "linear", "scale": 1e-4, "trend": "translation"}), &ends);
    assert!((bridge.unwrap().uncertainty(Point::new(20.0, 0.0)).unwrap().powi(2) - 4e-4 * 16.0).abs() < 1e-12);
    assert!(refusal(model("rubber_sheet", &ends).uncertainty(Point::ZERO)).contains("too few"));
    // The mean of two, on two axes.
    let weighed = model("similarity", &ends.map(|pair| Pair { sigma: 0.1, ..pair }));
    assert!((weighed.uncertainty(Point::new(50.0, 0.0)).unwrap() - 0.1).abs() < 1e-12);

    let mut random = Random::seeded(5);
    let mut pairs = grid(6, 50.0, |p| p);
    pairs.iter_mut().for_each(|pair| pair.target += random.noise(0.02));
    pairs[14].target.x += 9.0;
    let near =
        |robust: bool| try_model("affine", json!({"robust": robust}), &pairs).unwrap().uncertainty(pairs[15].source);
    assert!(near(true).unwrap() < 0.05 && near(false).unwrap() > 1.0);
}

#[test]
fn control_errors_are_those_of_fitting_again_in_either_direction() {
    let mut random = Random::seeded(6);
    let feet = |pair: Pair| Pair::exact(pair.source, turned(pair.target - ORIGIN, 2.0) / 0.3048);
    // An inverse's misses are carried over by the trend, so they are off by the local strain. Here that is below 2%.
    let jolted = |pair: Pair| Pair::exact(pair.source + random.noise(3.0), Point::ZERO);
    let places: Vec<Pair> = grid(6, 50.0, |p| p).into_iter().map(jolted).collect();
    let measured = |pair: Pair| Pair::exact(pair.source, smooth_field(pair.source) + random.noise(0.03));
    let pairs: Vec<Pair> = places.into_iter().map(measured).map(feet).collect();
    for method in ["affine", "rubber_sheet", "tin"] {
        let (forward, inverse) = (model(method, &pairs), model(method, &pairs).inverse().unwrap());
        for (row, back) in control_errors(&forward).unwrap().zip(control_errors(&inverse).unwrap()) {
            let Pair { source, target, .. } = row.pair;
            let others = model(method, &pairs.iter().filter(|pair| pair.source != source).copied().collect::<Vec<_>>());
            assert_near(row.residual.unwrap(), target - forward.at(source).unwrap(), 1e-8);
            assert_near(row.miss.unwrap(), target - others.at(source).unwrap(), 1e-6);
            let miss_back = source - others.inverse().unwrap().at(target).unwrap();
            assert_near(back.miss.unwrap(), miss_back, 0.02 * miss_back.norm());
        }
    }
}

#[test]
fn standardized_errors_are_near_one_but_for_a_blunder() {
    let mut random = Random::seeded(7);
    let mut pairs = random.net(800, 1000.0, 0.05);
    pairs[0].target.y += 2.0;
    let rows: Vec<_> = control_errors(&model("rubber_sheet", &pairs)).unwrap().collect();
    let (blunder, sound): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row.pair == pairs[0]);
    assert!(blunder[0].suspect && blunder[0].standardized.unwrap() > 10.0);
    assert_calibrated(&sound.iter().map(|row| row.standardized.unwrap()).collect::<Vec<_>>(), "sound controls");
}
