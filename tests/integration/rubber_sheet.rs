use crate::common::smooth::*;
use crate::common::{ORIGIN, Random, assert_near};
use nalgebra::{DMatrix, DVector};
use pg_rubbersheet::controls::{Controls, Pair};
use pg_rubbersheet::geometry::Point;
use pg_rubbersheet::methods::smooth::{RUBBER_SHEET, spread};
use serde_json::Value;
use std::rc::Rc;

fn sheet(pairs: &[Pair]) -> Fit {
    fit(&RUBBER_SHEET, pairs, &Value::Null)
}

fn pair([x, y, to_x, to_y]: [f64; 4]) -> Pair {
    Pair::exact(Point::new(x, y), Point::new(to_x, to_y))
}

#[test]
fn the_dutch_house_lands_where_the_paper_puts_it() {
    let controls = [
        [2003.0, 1992.0, 155003.032, 462992.079],
        [1997.007, 1991.998, 154997.052, 462992.039],
        [1991.994, 2036.0, 154992.035, 463036.095],
        [1999.994, 2036.002, 155000.085, 463036.052],
        [2015.0, 2008.0, 155015.041, 463008.0],
    ];
    let house = [
        [1992.0, 2009.0, 154992.041545, 463009.060413],
        [2000.0, 2009.0, 155000.044754, 463009.044571],
        [1991.997, 2021.0, 154992.043140, 463021.069249],
        [2000.001, 2021.001, 155000.057397, 463021.048331],
    ];
    let sheet = sheet(&controls.map(pair));
    house.map(pair).iter().for_each(|corner| assert_near(sheet.at(corner.source), corner.target, 1e-6));
}

/// Van Gastel and Uitermark's form: a similarity through the first two pairs, then e_f = H_fc · H_cc⁻¹ · e_c.
fn basis_form(pairs: &[Pair], free: Point) -> Point {
    let (r, s, others) = (pairs[0], pairs[1], &pairs[2..]);
    let coordinates = |p: Point, from: Point, to: Point| {
        let base = to - from;
        ((p - from).dot(base) / base.norm_squared(), (p - from).perpendicular().dot(base) / base.norm_squared())
    };
    let similar = |p: Point| {
        let ((a, b), base) = (coordinates(p, r.source, s.source), s.target - r.target);
        r.target + (base * a - base.perpendicular() * b)
    };
    let block = |i: Point, j: Point| {
        let (i, j, r, s) = (similar(i), similar(j), r.target, s.target);
        let ((ai, bi), (aj, bj)) = (coordinates(i, r, s), coordinates(j, r, s));
        let (ir, is, jr, js, rs) = (i.distance(r), i.distance(s), j.distance(r), j.distance(s), r.distance(s));
        let xx = -i.distance(j)
            + (1.0 - aj) * ir
            + aj * is
            + (1.0 - ai) * jr
            + ai * js
            + rs * (2.0 * (ai * aj + bi * bj) - ai - aj);
        let xy = bj * (ir - is) - bi * (jr - js) - (bi - bj + 2.0 * (ai * bj - aj * bi)) * rs;
        [[xx, xy], [-xy, xx]]
    };
    let size = 2 * others.len();
    let covariances = |places: &[Point]| {
        DMatrix::from_fn(2 * places.len(), size, |i, j| block(places[i / 2], others[j / 2].source)[i % 2][j % 2])
    };
    let gaps = others.iter().flat_map(|pair| (pair.target - similar(pair.source)).to_array());
    let among_controls = covariances(&others.iter().map(|pair| pair.source).collect::<Vec<_>>());
    let correction = covariances(&[free]) * among_controls.lu().solve(&DVector::from_iterator(size, gaps)).unwrap();
    similar(free) + Point::new(correction[0], correction[1])
}

#[test]
fn it_agrees_with_the_papers_form_on_any_basis() {
    let mut random = Random::seeded(2);
    for count in [3, 4, 9, 10, 30, 75] {
        let mut pairs = random.net(count, 2000.0, 0.1);
        let turn = random.noise(1.0);
        let turned = |p: Point| p * turn.x + p.perpendicular() * turn.y;
        pairs.iter_mut().for_each(|pair| pair.target = ORIGIN + turned(pair.target - ORIGIN));
        let sheet = sheet(&pairs);
        sheet.assert_interpolates(1e-8);
        for _ in 0..6 {
            random.0.shuffle(&mut pairs);
            let free = random.point(3000.0);
            assert_near(sheet.at(free), basis_form(&pairs, free), 1e-6);
        }
    }
}

#[test]
fn two_controls_give_a_similarity_and_collinear_ones_are_fine() {
    let two = sheet(&[[0.0, 0.0, 5.0, 5.0], [1.0, 0.0, 5.0, 7.0]].map(pair));
    assert_near(two.at(Point::new(3.0, 4.0)), Point::new(-3.0, 11.0), 1e-12);
    assert_eq!(two.all_left_out(), [None, None]);
    let free = ORIGIN + Point::new(500.0, -300.0);
    assert_near(sheet(&line(7)).at(free), basis_form(&line(7), free), 1e-6);
}

#[test]
fn one_control_and_a_mirror_are_refused() {
    assert_refused(try_fit(&RUBBER_SHEET, &line(1), &Value::Null), "at least 2");
    let mut pairs = Random::seeded(3).net(8, 2000.0, 0.1);
    pairs.iter_mut().for_each(|pair| pair.target = Point::new(pair.target.y, pair.target.x));
    assert_refused(try_fit(&RUBBER_SHEET, &pairs, &Value::Null), "mirror");
}

#[test]
fn pins_give_the_identity_and_sigma_is_ignored() {
    let mut random = Random::seeded(4);
    let pairs = random.net(40, 2000.0, 0.1);
    let still = sheet(&pins(&pairs));
    assert!((0..100).map(|_| random.point(1e5)).all(|p| still.at(p) == p));
    assert_eq!(sheet(&with_sigmas(&pairs, 0.5)).bytes(), sheet(&pairs).bytes());
}

#[test]
fn any_units_keep_their_digits() {
    let pairs = Random::seeded(5).net(30, 2000.0, 0.1);
    let free = ORIGIN + Point::new(700.0, 900.0);
    let expected = sheet(&pairs).at(free) - ORIGIN;
    for (from, to) in [(1e-17, 1e-17), (1e11, 1e11), (1.0, 1e-5), (1e-5, 1.0), (1e11, 1e-30), (1e-17, 1e11)] {
        let scaled = |pair: &Pair| Pair::exact((pair.source - ORIGIN) * from, (pair.target - ORIGIN) * to);
        let sheet = sheet(&pairs.iter().map(scaled).collect::<Vec<_>>());
        assert_near(sheet.at((free - ORIGIN) * from) / to, expected, 1e-9);
    }
}

#[test]
fn controls_a_hair_apart_work_unless_they_tear_the_sheet() {
    // Few enough to be summed directly: a larger net promises only a micrometre.
    for side in [100.0, 1e4, 1e6] {
        let mut pairs = Random::seeded(6).net(190, side, 0.01);
        let hair = Point::new(1e-9, 1e-9);
        pairs.extend([3, 50, 120].map(|index| Pair::exact(pairs[index].source + hair, pairs[index].target + hair)));
        sheet(&pairs).assert_interpolates(1e-7);
    }
    let torn = [[0.0, 0.0, 0.0, 0.0], [1e-14, 0.0, 1.0, 0.0], [1e3, 0.0, 1e3, 0.0], [0.0, 1e3, 0.0, 1e3]].map(pair);
    assert_refused(try_fit(&RUBBER_SHEET, &torn, &Value::Null), "singular");
}

#[test]
fn leaving_one_out_is_refitting() {
    for pairs in [Random::seeded(7).net(3, 2000.0, 0.1), Random::seeded(8).net(27, 2000.0, 0.1), line(6)] {
        assert_leave_one_out_is_refitting(&RUBBER_SHEET, &pairs, &Value::Null);
    }
}

#[test]
fn spreading_lands_any_number_of_controls_and_stays_bounded() {
    for count in [1, 2, 25] {
        let controls = Rc::new(Controls::new(&Random::seeded(9).net(count, 2000.0, 0.1)).unwrap());
        let fit = Fit { field: spread(&controls).unwrap(), controls };
        fit.assert_interpolates(1e-8);
        fit.assert_survives_storage();
        let far = Point::new(1e9, -1e9);
        assert!(fit.at(far).distance(far) < 20.0);
    }
}

#[test]
fn it_survives_storage_and_forgery() {
    sheet(&Random::seeded(10).net(60, 2000.0, 0.1)).assert_survives_storage();
    sheet(&Random::seeded(11).net(5, 2000.0, 0.1)).assert_survives_forgery();
}

#[test]
#[ignore = "needs the real data"]
fn it_has_the_known_accuracy_on_real_controls() {
    for (set, expected, digit) in [("finland", 0.124, 1e-3), ("switzerland", 0.087, 1e-3), ("germany", 2.91, 1e-2)] {
        let (sheet, held_out) = hold_out(&RUBBER_SHEET, set, &Value::Null);
        let miss = rms_miss(&sheet, &held_out);
        assert!((miss - expected).abs() <= digit / 2.0, "{set}: {miss}");
        sheet.assert_interpolates(1e-5);
    }
}
