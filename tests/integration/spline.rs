//! Multiresolution splines.

use crate::common::*;
use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::Point;
use serde_json::json;

/// A thin net over 4 km, and a dense one on a local deformation in its corner.
fn clustered(random: &mut Random) -> Vec<Pair> {
    let mut pair = |side: f64| {
        let source = random.point(side);
        let bump = (-(source - ORIGIN - Point::new(250.0, 250.0)).norm_squared() / 2e4).exp();
        Pair::exact(source, source + Point::new(3.0, -2.0) * bump + random.noise(0.03))
    };
    [4000.0, 500.0, 500.0, 500.0].repeat(300).into_iter().map(&mut pair).collect()
}

#[test]
fn a_local_deformation_is_followed_where_the_controls_are_dense() {
    for seed in 0..5 {
        let pairs = clustered(&mut Random::seeded(seed));
        let (spline, affine) = (hold_out_error("spline", &pairs), hold_out_error("affine", &pairs));
        assert!(spline < 0.2 * affine, "seed {seed}: {spline} against {affine}");
        let fitted = model("spline", &pairs);
        let report = fitted.describe().unwrap();
        let levels = report["levels"].as_u64().unwrap();
        // The cluster is a 64th of the box. The finest level has splines there, and hardly elsewhere.
        let (splines, nodes) =
            (report["level_tests"][levels as usize - 1]["splines"].as_u64().unwrap(), 1 << (2 * (levels - 1)));
        assert!(levels >= 6 && splines > 0 && splines < nodes / 10, "{report:?}");
        // Nothing swings in the gaps between the sparse controls.
        let far = grid(60, 50.0, |p| p + Point::new(1000.0, 1000.0));
        assert!(far.iter().all(|pair| fitted.at(pair.target).unwrap().distance(pair.target) < 0.5));
    }
}

#[test]
fn pure_noise_stays_at_the_first_level() {
    const RUNS: usize = 200;
    for alpha in [0.01, 0.05] {
        let stays = |&seed: &usize| {
            let mut random = Random::seeded(seed as u64);
            let sources: Vec<Point> = (0..200).map(|_| random.point(1000.0)).collect();
            let pairs: Vec<Pair> = sources.into_iter().map(|p| Pair::exact(p, p + random.noise(0.1))).collect();
            try_model("spline", json!({"alpha": alpha}), &pairs).unwrap().describe().unwrap()["levels"] == 1
        };
        assert!((0..RUNS).filter(stays).count() as f64 >= RUNS as f64 * (1.0 - 3.0 * alpha));
    }
}

#[test]
fn controls_along_lines_cause_no_rank_failure() {
    let on_roads =
        (0..600).map(|step| ORIGIN + Point::new(f64::from(step), if step % 2 == 0 { f64::from(step) } else { 0.0 }));
    let pairs: Vec<Pair> = on_roads.map(|p| Pair::exact(p, smooth_field(p))).collect();
    let fitted = try_model("spline", json!({"levels": 8, "min_points": 1}), &pairs).unwrap();
    assert!(fitted.describe().unwrap()["rmse"].as_f64().unwrap() < 0.01);
    assert!(
        grid(20, 30.0, smooth_field).iter().all(|pair| fitted.at(pair.source).unwrap().distance(pair.target) < 5.0)
    );
}

#[test]
fn leave_one_out_is_close_to_refitting() {
    let options = json!({"levels": 6});
    let fitted = try_model("spline", options.clone(), &clustered(&mut Random::seeded(9))).unwrap();
    let pairs: Vec<Pair> = fitted.pairs().collect();
    let misses = fitted.fit().leave_one_out(&(0..pairs.len()).collect::<Vec<_>>()).unwrap();
    let gap = |left_out: usize| {
        let refit =
            try_model("spline", options.clone(), &[&pairs[..left_out], &pairs[left_out + 1..]].concat()).unwrap();
        misses[left_out].unwrap().distance(pairs[left_out].target - refit.at(pairs[left_out].source).unwrap())
    };
    // A refit may also move the box and switch splines off, so most agree, not all.
    let agreeing = (0..pairs.len()).step_by(20).filter(|&left_out| gap(left_out) < 0.002).count();
    assert!(agreeing >= 48, "{agreeing} of 60");
}
