//! On the controls that people really bring, a fit is right or says that it may not be.

use crate::common::*;
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::quality::{compare, plot};
use serde_json::{Value, json};
use std::f64::consts::TAU;

fn warnings(method: &str, options: Value, pairs: &[Pair]) -> Vec<String> {
    let (model, warnings) = with_warnings(|| try_model(method, options, pairs));
    model.unwrap();
    warnings
}

#[track_caller]
fn assert_warned(method: &str, options: Value, pairs: &[Pair], words: &str) {
    let said = warnings(method, options, pairs);
    assert!(said.iter().any(|warning| warning.contains(words)), "{method}: {said:?}");
}

fn pairs(rows: &[[f64; 4]]) -> Vec<Pair> {
    rows.iter().map(|&[x, y, u, v]| Pair::exact(Point::new(x, y), Point::new(u, v))).collect()
}

/// A kilometre of straight road, stored to the millimetre, whose controls move by less than 0.4 m.
fn road(random: &mut Random, count: usize, noise: f64) -> Vec<Pair> {
    let pair = |step: usize| {
        let p = ORIGIN + Point::new(0.8, 0.6) * ((step as f64 + random.0.f64() / 2.0) * 1000.0 / count as f64);
        let shift = Point::new(0.3 * (p.x / 250.0).sin(), 0.2 * (p.y / 300.0).cos());
        Pair::exact(millimetres(p), millimetres(p + shift + random.noise(noise)))
    };
    (0..count).map(pair).collect()
}

#[test]
fn auto_and_compare_prefer_no_fit_that_a_road_does_not_determine() {
    let beside = ORIGIN + Point::new(388.0, 316.0);
    for seed in 0..200 {
        let pairs = road(&mut Random::seeded(seed), 8 + seed as usize % 20, [0.0, 0.001, 0.005][seed as usize % 3]);
        let (auto, said) = with_warnings(|| model("auto", &pairs));
        assert!(auto.at(beside).unwrap().distance(beside) < 1.0 && said.is_empty(), "seed {seed}: {said:?}");
        if seed % 10 == 0 {
            let rows = compare(&auto).unwrap();
            let best =
                rows.iter().filter_map(|row| Some((row.cv_rmse?, row.method))).min_by(|a, b| a.0.total_cmp(&b.0));
            assert!(model(best.unwrap().1, &pairs).at(beside).unwrap().distance(beside) < 1.0, "seed {seed}: {best:?}");
            for method in ["affine", "tps", "spline"] {
                assert_warned(method, Value::Null, &pairs, "rubber_sheet is safer");
            }
        }
    }
}

#[test]
fn the_amplification_of_an_affine_fit_is_that_of_least_squares() {
    // With corners at (±a, ±b), the variance at (x, y) is (1 + x²/a² + y²/b²)/4. The margin is 15% of the diagonal.
    let (a, b) = (500.0_f64, 1.0);
    let corners = [(a, b), (a, -b), (-a, b), (-a, -b)].map(|(x, y)| ORIGIN + Point::new(x, y));
    let figure =
        model("affine", &corners.map(|p| Pair::exact(p, smooth_field(p)))).describe().unwrap()["amplification"]
            .as_f64();
    let expected = ((2.0 + (b + 0.3 * a).powi(2) / (b * b)) / 4.0).sqrt();
    assert!((figure.unwrap() / expected - 1.0).abs() < 0.01, "{figure:?} is not {expected}");
}

/// Sources of one of eight awkward kinds, within about a kilometre.
fn awkward_sources(random: &mut Random, kind: u64) -> Vec<Point> {
    let count =
        if kind == 0 { random.0.usize(2..=5) } else { 4 + random.0.usize(0..6).pow(2) * 4 + random.0.usize(0..8) };
    let (jitter, angle) =
        (10f64.powf(random.0.f64() * 5.0 - 3.5), if random.0.bool() { random.0.f64() * TAU } else { 0.0 });
    let (side, clusters) = ((count as f64).sqrt().ceil() as usize, random.0.usize(2..=3));
    let source = |index: usize| {
        let along = random.0.f64() * 1000.0;
        let place = match kind {
            1 => Point::new(along, 0.0),
            2 => Point::new(along, (index % 2) as f64 * 400.0),
            3 => turned(Point::new(500.0, 0.0), (index % clusters) as f64 * 2.0),
            4 => turned(Point::new(500.0, 0.0), along * TAU / 1000.0),
            5 => Point::new((index % side) as f64, (index / side) as f64) * 100.0,
            6 => {
                if index.is_multiple_of(2) {
                    Point::new(along, 0.0)
                } else {
                    Point::new(0.0, along)
                }
            }
            _ => Point::new(along, random.0.f64() * 1000.0),
        };
        millimetres(turned(place + random.noise(jitter), angle))
    };
    (0..count).map(source).collect()
}

#[test]
fn no_method_throws_a_point_near_an_awkward_net_without_a_word() {
    let (mut silent, mut worst) = (0, 0.0_f64);
    for seed in 0..2000 {
        let mut random = Random::seeded(seed);
        let sources = awkward_sources(&mut random, seed % 8);
        let (noise, bend, angle) = (
            10f64.powf(random.0.f64() * 3.0 - 3.0),
            random.0.f64(),
            random.0.f64() * TAU * f64::from(random.0.u8(0..2)),
        );
        let trend = |p: Point| turned(p, angle) + Point::new(30.0, -20.0);
        let bent = |p: Point| trend(p) + Point::new((p.y / 250.0).sin(), (p.x / 300.0).cos()) * bend;
        let mut targets: Vec<Point> = sources.iter().map(|&p| millimetres(bent(p) + random.noise(noise))).collect();
        if seed % 5 == 0 {
            targets[0].x += 10f64.powi(random.0.i32(0..4));
        }
        let allowed = sources.iter().zip(&targets).map(|(&p, &q)| trend(p).distance(q)).fold(0.0, f64::max);
        let extent = pg_rubbersheet::geometry::Bounds::of(sources.iter().copied()).extent();
        let mut near = |_| {
            let [a, b] = [0; 2].map(|_| sources[random.0.usize(..sources.len())]);
            a.lerp(b, random.0.f64().powi(2))
                + turned(Point::new(0.1 * extent * random.0.f64(), 0.0), random.0.f64() * TAU)
        };
        let probes: Vec<Point> = (0..40).map(&mut near).collect();
        let is_in_degrees = seed % 7 == 0;
        let place = |p: Point| if is_in_degrees { on_the_globe(Point::new(179.999, 55.0), p) } else { ORIGIN + p };
        let pairs: Vec<Pair> = sources.iter().zip(&targets).map(|(&p, &q)| Pair::exact(place(p), place(q))).collect();
        // These two cannot turn, or scale to the controls, and their residuals say so. The slow ones take turns.
        let is_tried = |method: &&str| match *method {
            "translation" => angle == 0.0,
            "auto" | "kriging" => seed % 3 == 0,
            _ => true,
        };
        for method in method_names().filter(is_tried) {
            let srid = if is_in_degrees { 4326 } else { 0 };
            let (Ok(model), said) = with_warnings(|| try_model_in([srid; 2], method, Value::Null, &pairs)) else {
                continue;
            };
            for &p in probes.iter().filter(|_| said.is_empty()) {
                let (Ok(image), truth) = (model.at(place(p)), place(trend(p))) else { continue };
                let stray = if is_in_degrees { metres_between(image, truth) } else { image.distance(truth) };
                worst = worst.max(stray / allowed);
                assert!(
                    stray <= 20.0 * allowed,
                    "seed {seed}: {method} moves {p} by {stray}, and no control by over {allowed}"
                );
            }
            silent += usize::from(said.is_empty());
        }
    }
    println!("{silent} fits without a word; the worst moved a point {worst:.1} times as far as a control");
    assert!(silent > 12_000, "most of these fits are sound, and only {silent} were let through");
}

#[test]
fn well_spread_nets_raise_no_warning() {
    let mut alarms = Vec::new();
    for seed in 0..1000 {
        let mut random = Random::seeded(seed);
        let (side, noise) = (random.0.usize(5..=12), [0.0, 0.01, 0.1][seed as usize % 3]);
        let mut pairs = grid(side, 100.0, |p| p);
        for pair in &mut pairs {
            let source = pair.source + (random.point(80.0) - ORIGIN);
            *pair = Pair::exact(source, smooth_field(source) + random.noise(noise));
        }
        for method in method_names().filter(|&method| !["auto", "kriging"].contains(&method) || seed % 10 == 0) {
            let (model, said) = with_warnings(|| model(method, &pairs));
            // A mesh says so when it folds, which a thin triangle on the hull can.
            if !said.is_empty() && (method != "tin" || model.folds().unwrap().is_empty()) {
                alarms.push((seed, method, said));
            }
        }
    }
    assert!(alarms.is_empty(), "{} of them, such as {:?}", alarms.len(), &alarms[..alarms.len().min(5)]);
}

#[test]
fn a_mirror_shows_in_the_triangles_and_rows_down_follows_it() {
    let sketch = pairs(&[
        [0., 0., 7000., 3500.],
        [1000., 0., 8000., 3500.],
        [0., 400., 7000., 3100.],
        [1000., 400., 7700., 3100.],
    ]);
    for method in ["rubber_sheet", "similarity", "rigid"] {
        let error = try_model(method, Value::Null, &sketch).err().unwrap();
        assert!(error.message.contains("mirror") && error.hint.as_ref().unwrap().contains(r#""rows": "down""#));
    }
    let scan = |p: Point| ORIGIN + Point::new(p.x, -p.y);
    let mut random = Random::seeded(1);
    let wide: Vec<Point> = (0..30).map(|_| random.point(1000.0) - ORIGIN).collect();
    let thin = [Point::new(0.0, 500.0), Point::new(400.0, 500.001), Point::new(1000.0, 500.0)];
    let p = Point::new(500.0, 0.0);
    for method in method_names() {
        for sources in [&wide[..], &thin, &thin[1..]] {
            let pairs: Vec<Pair> = sources.iter().map(|&p| Pair::exact(p, scan(p))).collect();
            let Ok(model) = try_model(method, json!({"rows": "down"}), &pairs) else {
                assert!(sources.len() < 4, "{method}");
                continue;
            };
            // A millimetre across the thin net is rounded in the seventh digit.
            assert_near(model.at(p).unwrap(), scan(p), 1e-3);
            assert_near(model.inverse().unwrap().at(scan(p)).unwrap(), p, 1e-3);
        }
    }
    let pairs: Vec<Pair> = wide.iter().map(|&p| Pair::exact(p, scan(p))).collect();
    let report = try_model("similarity", json!({"rows": "down"}), &pairs).unwrap().describe().unwrap();
    let expected = [1.0, 0.0, 0.0, -1.0, ORIGIN.x, ORIGIN.y];
    assert!(
        expected
            .iter()
            .enumerate()
            .all(|(term, value)| (report["st_affine"][term].as_f64().unwrap() - value).abs() < 1e-6)
    );
}

#[test]
fn hardly_a_mirrored_sketch_passes_in_silence() {
    let mut silent = 0;
    for seed in 0..2000 {
        let mut random = Random::seeded(seed);
        let (count, height, noise) =
            (random.0.usize(3..12), [1.0, 0.6, 0.25][seed as usize % 3], random.0.f64() * 30.0);
        let pair = |_| {
            let source = Point::new(random.0.f64(), random.0.f64() * height) * 1000.0;
            Pair::exact(source, Point::new(source.x, -source.y) + random.noise(noise))
        };
        let pairs: Vec<Pair> = (0..count).map(pair).collect();
        let (model, said) = with_warnings(|| try_model("rubber_sheet", Value::Null, &pairs));
        if model.is_ok() && said.is_empty() {
            // The noise has undone the mirror, or the controls are all but in line.
            let controls = pg_rubbersheet::controls::Controls::new(&pairs).unwrap();
            assert!(count <= 4 || controls.trend().determinant() > 0.0, "seed {seed}");
            silent += 1;
        }
    }
    println!("{silent} of 2000 pass");
    assert!(silent <= 30, "{silent}");
}

#[test]
fn one_blunder_among_four_is_no_mirror_to_a_robust_fit() {
    let pairs = pairs(&[[0., 0., 0., 0.], [100., 0., 100., 0.], [0., 100., 0., 100.], [90., 90., -300., -300.]]);
    let p = Point::new(50.0, 50.0);
    assert_near(try_model("similarity", json!({"robust": true}), &pairs).unwrap().at(p).unwrap(), p, 1e-9);
}

#[test]
fn every_method_warns_of_crossed_links() {
    for (count, seed) in [(30, 1), (30, 2), (5000, 3)] {
        let mut pairs = Random::seeded(seed).net(count, 1000.0, 0.0);
        let nearest = (1..count).min_by(|&a, &b| {
            pairs[a].source.distance(pairs[0].source).total_cmp(&pairs[b].source.distance(pairs[0].source))
        });
        let other = if seed == 1 { 1 } else { nearest.unwrap() };
        (pairs[0].target, pairs[other].target) = (pairs[other].target, pairs[0].target);
        for method in method_names().filter(|&method| count < 100 || !["auto", "tps", "kriging"].contains(&method)) {
            assert_warned(method, Value::Null, &pairs, "flipped");
        }
    }
    let corners = pairs(&[
        [0., 0., 1000., 5000.],
        [800., 0., 1400., 5000.],
        [0., 600., 1400., 5300.],
        [800., 600., 1000., 5300.],
    ]);
    assert_warned("rubber_sheet", Value::Null, &corners, "crossed links");
    assert!(refusal(try_model("projective", Value::Null, &corners)).contains("crossed links"));
    let mut road = road(&mut Random::seeded(4), 12, 0.0);
    (road[4].target, road[5].target) = (road[5].target, road[4].target);
    assert_warned("rubber_sheet", Value::Null, &road, "crossed links");
}

#[test]
fn a_perspective_photograph_raises_no_alarm() {
    for seed in 0..30 {
        let mut random = Random::seeded(seed);
        let ground = |p: Point| Point::new(p.x - 2000.0, p.y) / (1.0 + p.y / 750.0);
        let pixel = |pair: &Pair| pair.source - ORIGIN + (random.point(400.0) - ORIGIN);
        let pairs: Vec<Pair> = grid(6, 550.0, |p| p).iter().map(pixel).map(|p| Pair::exact(p, ground(p))).collect();
        assert_eq!(warnings("projective", Value::Null, &pairs), [""; 0]);
        assert!(!warnings("tps", Value::Null, &pairs).concat().contains("tear"), "seed {seed}");
    }
}

#[test]
fn thin_nets_are_not_taken_for_mirrors() {
    for seed in 0..1000 {
        let mut random = Random::seeded(seed);
        let pair = |_| {
            let source = Point::new(random.0.f64() * 1000.0, random.0.f64() * 0.1);
            Pair::exact(source, source + random.noise(0.08))
        };
        let road: Vec<Pair> = (0..4 + seed % 3).map(pair).collect();
        // Rarely the noise is itself a reflection, to a fifth.
        assert!(try_model("similarity", Value::Null, &road).is_ok() || road.len() == 4, "seed {seed}");
    }
    let scan = pairs(&[[0., 0., 0., 0.], [300., 4., 300.5, -3.6], [600., -3., 600., 3.5], [1000., 1., 1000., -1.2]]);
    assert_eq!(warnings("auto", json!({"rows": "down"}), &scan), [""; 0]);
    let sheared = pairs(&[[1420., 504., 1221., 4279.], [1393., 831., 1698., 4585.], [2351., 406., 2173., 4796.]]);
    assert_warned("rubber_sheet", Value::Null, &sheared, "folds");
}

#[test]
fn collapsed_targets_are_an_error() {
    let net = Random::seeded(5).net(100, 1000.0, 0.0);
    for method in method_names() {
        let moved = |to: fn(Point) -> Point| {
            net.iter().map(|pair| Pair::exact(pair.source, to(pair.target))).collect::<Vec<_>>()
        };
        assert!(refusal(try_model(method, Value::Null, &moved(|_| Point::ZERO))).contains("lie at (0, 0)"));
        assert!(
            refusal(try_model(method, Value::Null, &moved(|p| millimetres(Point::new(p.x, 0.7 * p.x)))))
                .contains("on one line")
        );
    }
    let straightened = pairs(&[[0., 0., 0., 0.], [50., 0.1, 50., 0.], [100., 0., 100., 0.]]);
    assert_eq!(warnings("rubber_sheet", Value::Null, &straightened), [""; 0]);
}

#[test]
fn pins_that_move_are_counted() {
    let mut pairs = Random::seeded(6).net(30, 1000.0, 0.0);
    pairs.iter_mut().for_each(|pair| (pair.target, pair.sigma) = (pair.source.lerp(pair.target, 0.05), 0.02));
    pairs[..4].iter_mut().for_each(|pair| pair.target = pair.source);
    for method in ["similarity", "spline", "kriging", "tps"] {
        let (model, said) = with_warnings(|| model(method, &pairs));
        let largest =
            pairs[..4].iter().map(|pin| model.at(pin.source).unwrap().distance(pin.source)).fold(0.0, f64::max);
        let words = format!("moves 4 pins by up to {},", pg_rubbersheet::statistics::figure(largest));
        assert!(said.iter().any(|warning| warning.contains(&words) && warning.contains("exact")), "{said:?}");
        assert_eq!(warnings(method, json!({"exact": true}), &pairs), [""; 0]);
    }
}

#[test]
fn sources_a_hair_apart_with_different_targets() {
    let mut pairs = grid(5, 50.0, |p| p + Point::new(0.1, 0.05));
    let (corner, monument) = (pairs[12].source, pairs[12].source + Point::new(0.0004, 0.0));
    pairs[12].target = corner + Point::new(0.3, 0.1);
    pairs.push(Pair::exact(monument, monument));
    for method in ["rubber_sheet", "tin", "natural_neighbor", "kriging", "auto"] {
        let said = warnings(method, Value::Null, &pairs);
        assert!(
            said.iter().any(|warning| warning.contains(&corner.to_string()) && warning.contains(&monument.to_string())),
            "{said:?}"
        );
        assert!(refusal(try_model(method, json!({"snap": 0.001}), &pairs)).contains("different targets"));
        let merged = try_model(method, json!({"snap": 0.001, "duplicates": "mean"}), &pairs).unwrap();
        assert_eq!([merged.at(corner).unwrap(), merged.at(monument).unwrap()], [monument; 2]);
    }
    // Two that move alike are no duplicates, and both land.
    pairs[25].target = monument + Point::new(0.3, 0.1);
    let (both, said) = with_warnings(|| try_model("rubber_sheet", json!({"snap": 0.001}), &pairs).unwrap());
    assert!(said.is_empty() && pairs.iter().all(|pair| both.at(pair.source).unwrap() == pair.target));
}

#[test]
fn the_hull_of_a_grid_is_no_more_strained_than_its_inside() {
    for (jitter, method) in [0.0, 0.001, 0.05, 1.0]
        .into_iter()
        .flat_map(|jitter| ["tin", "natural_neighbor"].map(|method| (jitter, method)))
    {
        let mut random = Random::seeded(7);
        let place = |p: Point| ORIGIN + turned(p, 0.3);
        let pair = |index: usize| {
            let (i, j) = ((index % 10) as f64, (index / 10) as f64);
            let source = place(Point::new(i, j) * 100.0) + random.noise(jitter);
            Pair::exact(source, source + Point::new(0.3 * (i / 2.0).sin(), 0.2 * (j / 3.0).cos()))
        };
        let pairs: Vec<Pair> = (0..100).map(pair).collect();
        let (model, said) = with_warnings(|| model(method, &pairs));
        assert!(said.is_empty() && model.folds().unwrap().is_empty(), "{said:?}");
        // The field's own steepest slope is 0.0015.
        let shift = |p: Point| model.at(p).unwrap() - p;
        let inverse = stored(&model).inverse().unwrap();
        for _ in 0..20_000 {
            let (step, across) = (10f64.powi(-random.0.i32(2..6)), random.noise(0.002 + 2.0 * jitter).x);
            let on_edge = turned(
                Point::new(random.0.f64() * 900.0 - 450.0, across - 450.0),
                TAU / 4.0 * f64::from(random.0.u8(0..4)),
            );
            let p = place(on_edge + Point::new(450.0, 450.0));
            let gap = shift(p).distance(shift(p + turned(Point::new(step, 0.0), random.0.f64() * TAU)));
            assert!(gap <= 0.003 * step + 3e-9, "{method}, jitter {jitter}: {gap} over {step} at {p}");
            assert_near(inverse.at(p + shift(p)).unwrap(), p, 1e-6);
        }
    }
}

fn assert_no_cusps(pairs: &[Pair]) {
    for (method, options) in
        [("auto", Value::Null), ("kriging", Value::Null), ("kriging", json!({"variogram": "power"}))]
    {
        let model = try_model(method, options, pairs).unwrap();
        let median = |measure: &dyn Fn(&Pair) -> f64| pg_rubbersheet::statistics::median(pairs.iter().map(measure));
        let wall =
            median(&|pair| (model.at(pair.source + Point::new(6.0, 8.0)).unwrap().distance(pair.target) - 10.0).abs());
        let beside = median(&|pair| {
            (model.at(pair.source + Point::new(1e-3, 0.0)).unwrap() - pair.target).distance(Point::new(1e-3, 0.0))
        });
        println!(
            "{method} on {} controls: a wall changes by {wall:.2e}, and a vertex is {beside:.2e} off",
            pairs.len()
        );
        assert!(wall <= 2e-3 && beside <= 1e-4);
    }
}

#[test]
fn kriging_and_auto_put_no_cusp_on_noisy_controls() {
    let mut random = Random::seeded(8);
    let sources: Vec<Point> = grid(15, 1000.0, |p| p).iter().map(|pair| pair.source + random.noise(300.0)).collect();
    assert_no_cusps(&sources.into_iter().map(|p| Pair::exact(p, p + random.noise(0.02))).collect::<Vec<_>>());
}

#[test]
#[ignore = "needs the real data"]
fn kriging_and_auto_put_no_cusp_on_the_swiss_controls() {
    assert_no_cusps(&real_controls("switzerland"));
}

#[test]
fn a_plot_of_a_wide_fold_is_small() {
    let pairs = pairs(&[
        [0., 0., 0., 0.],
        [1e3, 0., 1e3, 0.],
        [0., 800., 0., 800.],
        [1e3, 800., 1e3, 800.],
        [500., 400., 5e3, 400.],
    ]);
    let svg = plot(&model("rubber_sheet", &pairs), None, &options(Value::Null)).unwrap();
    assert!(svg.len() < 12_000 && svg.contains(r#"<path class="fold""#), "{} bytes", svg.len());
}
