//! What the tests of the smooth methods share.

use crate::common::{Random, assert_near, real_controls};
use nalgebra::{DMatrix, DVector};
use pg_rubbersheet::codec::{Reader, Writer};
use pg_rubbersheet::controls::{Controls, Pair};
use pg_rubbersheet::error::{Error, Result};
use pg_rubbersheet::geometry::{Point, orientation};
use pg_rubbersheet::methods::smooth::{read, read_baselines};
use pg_rubbersheet::methods::{Field, Fitted, Method, Report, Tag};
use pg_rubbersheet::options::Options;
use serde_json::Value;
use std::rc::Rc;

pub struct Fit {
    pub controls: Rc<Controls>,
    pub field: Box<dyn Field>,
}

pub fn try_fit(method: &Method, pairs: &[Pair], options: &Value) -> Result<Fit> {
    let controls = Rc::new(Controls::new(pairs)?);
    Ok(Fit { field: (method.fit)(&controls, &Options::new(options.clone())?)?, controls })
}

#[track_caller]
pub fn fit(method: &Method, pairs: &[Pair], options: &Value) -> Fit {
    match try_fit(method, pairs, options) {
        Ok(fit) => fit,
        Err(error) => panic!("{options}: {error}"),
    }
}

/// The error must contain `words`.
#[track_caller]
pub fn assert_refused(outcome: Result<Fit>, words: &str) -> Error {
    let Err(error) = outcome else { panic!("no error about {words:?}") };
    assert!(error.message.contains(words), "{error}");
    error
}

impl Fit {
    pub fn at(&self, p: Point) -> Point {
        self.field.at(p).unwrap()
    }

    pub fn uncertainty(&self, p: Point) -> f64 {
        self.field.uncertainty(p).unwrap().unwrap()
    }

    pub fn report(&self) -> Report {
        let mut report = Report::new();
        self.field.describe(&mut report);
        report
    }

    pub fn number(&self, key: &str) -> f64 {
        self.report()[key].as_f64().unwrap()
    }

    pub fn all_left_out(&self) -> Vec<Option<Point>> {
        self.field.leave_one_out(&self.controls.sample(usize::MAX)).unwrap()
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut out = Writer::default();
        self.field.write(&mut out);
        out.bytes
    }

    fn reread(&self, bytes: &[u8]) -> Fitted {
        let mut input = Reader::new(&bytes[1..]);
        let reader = if bytes[0] == Tag::Baselines as u8 { read_baselines } else { read };
        let field = reader(&mut input, &self.controls)?;
        input.finish().map(|()| field)
    }

    #[track_caller]
    pub fn assert_interpolates(&self, tolerance: f64) {
        for pair in self.controls.pairs().filter(|pair| pair.sigma == 0.0) {
            assert_near(self.at(pair.source), pair.target, tolerance);
        }
    }

    /// A stored copy does all that the original does, to the bit.
    pub fn assert_survives_storage(&self) {
        let copy = Fit { controls: Rc::clone(&self.controls), field: self.reread(&self.bytes()).unwrap() };
        assert_eq!((copy.bytes(), copy.report()), (self.bytes(), self.report()));
        assert_eq!(copy.all_left_out(), self.all_left_out());
        let mut random = Random::seeded(1);
        let places: Vec<Point> = (0..70).map(|_| random.point(3000.0)).collect();
        let mut images = places.clone();
        copy.field.at_each(&mut images).unwrap();
        for (&p, image) in places.iter().zip(images) {
            assert_eq!(image, self.at(p));
            assert_eq!(copy.field.uncertainty(p).map(Result::ok), self.field.uncertainty(p).map(Result::ok));
        }
    }

    /// Whatever the reader accepts can be used without a panic, and gives no error figure that is NaN.
    pub fn assert_survives_forgery(&self) {
        let bytes = self.bytes();
        assert!((1..bytes.len()).all(|length| self.reread(&bytes[..length]).is_err()));
        let numbers = [0.0, -1.0, 5e-324, 1e-40, 1e-300, 1e40, f64::MAX].map(|number| number.to_le_bytes().to_vec());
        let patches: Vec<Vec<u8>> =
            [0, 1, 2, 3, 5, 6, 127, 255].map(|byte| vec![byte]).into_iter().chain(numbers).collect();
        for (position, patch) in
            (1..bytes.len()).flat_map(|position| patches.iter().map(move |patch| (position, patch)))
        {
            let mut forged = bytes.clone();
            forged[position..].iter_mut().zip(patch).for_each(|(byte, &value)| *byte = value);
            let Ok(field) = self.reread(&forged) else { continue };
            field.describe(&mut Report::new());
            for p in [self.controls.sources[0] + Point::new(1.0, 2.0), Point::new(1e15, -1e15)] {
                field.at(p).unwrap();
                assert!(field.uncertainty(p).and_then(Result::ok).is_none_or(f64::is_finite));
            }
            let misses = field.leave_one_out(&self.controls.sample(usize::MAX)).unwrap_or_default();
            assert!(misses.into_iter().flatten().all(|miss| miss.norm().is_finite()));
        }
    }
}

/// Compares the closed form with a fit to the others, under the options that the first fit settled on.
pub fn assert_leave_one_out_is_refitting(method: &Method, pairs: &[Pair], options: &Value) {
    let whole = fit(method, pairs, options);
    let settled = whole.field.settled_options(Options::new(options.clone()).unwrap());
    settled.allow(method.name, method.options).unwrap();
    for (index, miss) in whole.all_left_out().into_iter().enumerate() {
        let pair = whole.controls.pair(index);
        let others: Vec<Pair> = whole.controls.pairs().filter(|&other| other != pair).collect();
        let mut options = settled.to_json();
        if let Some(entries) = options.get_mut("covariances").and_then(Value::as_array_mut) {
            entries.retain(|entry| entry[0] != pair.source.x && entry[2] != pair.source.x);
        }
        match try_fit(method, &others, &options) {
            Ok(refit) => assert_near(miss.unwrap(), pair.target - refit.at(pair.source), 1e-6),
            Err(error) => assert_eq!(miss, None, "{error}"),
        }
    }
}

/// Universal kriging from the textbook: both axes in one bordered system, solved by LU for each place.
pub struct Textbook<'a> {
    pub pairs: &'a [Pair],
    /// The variogram of the distance, without its nugget.
    pub gamma: &'a dyn Fn(f64) -> f64,
    /// The covariance of two pairs' errors.
    pub noise: &'a dyn Fn(usize, usize) -> f64,
    pub trend: &'a str,
}

impl Textbook<'_> {
    /// The image of `p`, and its root mean square error.
    pub fn at(&self, p: Point) -> (Point, f64) {
        let basis = |p: Point| {
            let Point { x, y } = (p - self.pairs[0].source) / 1000.0;
            let slopes: &[[f64; 2]] = match self.trend {
                "translation" => &[],
                "similarity" => &[[x, y], [-y, x]],
                _ => &[[x, 0.0], [y, 0.0], [0.0, x], [0.0, y]],
            };
            [&[[1.0, 0.0], [0.0, 1.0]], slopes].concat()
        };
        let rows = 2 * self.pairs.len();
        let size = rows + basis(p).len();
        let column = |p: Point, axis: usize, noise: &dyn Fn(usize) -> f64| {
            DVector::from_fn(size, |row, _| match self.pairs.get(row / 2) {
                Some(pair) if row % 2 == axis => noise(row / 2) - (self.gamma)(pair.source.distance(p)),
                Some(_) => 0.0,
                None => basis(p)[row - rows][axis],
            })
        };
        let mut matrix = DMatrix::zeros(size, size);
        for row in 0..rows {
            let entries = column(self.pairs[row / 2].source, row % 2, &|other| (self.noise)(row / 2, other));
            matrix.set_column(row, &entries);
            matrix.set_row(row, &entries.transpose());
        }
        let lu = matrix.lu();
        let shifts: Vec<f64> = self.pairs.iter().flat_map(|pair| (pair.target - pair.source).to_array()).collect();
        let [x, y] = [0, 1].map(|axis| {
            let side = column(p, axis, &|_| 0.0);
            let weights = lu.solve(&side).unwrap();
            (weights.iter().zip(&shifts).map(|(weight, shift)| weight * shift).sum::<f64>(), -weights.dot(&side))
        });
        (p + Point::new(x.0, y.0), (x.1 + y.1).sqrt())
    }
}

/// A fit to four in five of a real set, and those of the fifth that lie inside its convex hull.
pub fn hold_out(method: &Method, set: &str, options: &Value) -> (Fit, Vec<Pair>) {
    let pairs = real_controls(set);
    let fitted: Vec<Pair> =
        pairs.iter().enumerate().filter(|(index, _)| index % 5 != 0).map(|entry| *entry.1).collect();
    let mut sources: Vec<Point> = fitted.iter().map(|pair| pair.source).collect();
    sources.sort_by(Point::order);
    let mut edges = Vec::new();
    for _ in 0..2 {
        let mut chain: Vec<Point> = Vec::new();
        for &p in &sources {
            while matches!(chain[..], [.., a, b] if orientation(a, b, p) <= 0.0) {
                chain.pop();
            }
            chain.push(p);
        }
        edges.extend(chain.windows(2).map(|edge| (edge[0], edge[1])));
        sources.reverse();
    }
    let is_inside = |pair: &Pair| edges.iter().all(|&(a, b)| orientation(a, b, pair.source) >= 0.0);
    (fit(method, &fitted, options), pairs.into_iter().step_by(5).filter(is_inside).collect())
}

pub fn rms_miss(fit: &Fit, pairs: &[Pair]) -> f64 {
    crate::common::rms(pairs.iter().map(|pair| fit.at(pair.source).distance(pair.target)))
}

/// Points along a slanting line, moved by the smooth field.
pub fn line(count: usize) -> Vec<Pair> {
    let source = |step: usize| crate::common::ORIGIN + Point::new(30.0, 40.0) * (step * step + step) as f64;
    (0..count).map(source).map(|source| Pair::exact(source, crate::common::smooth_field(source))).collect()
}

pub fn pins(pairs: &[Pair]) -> Vec<Pair> {
    pairs.iter().map(|&pair| Pair { target: pair.source, ..pair }).collect()
}

/// Gives two in three of the pairs a sigma of about `sigma`.
pub fn with_sigmas(pairs: &[Pair], sigma: f64) -> Vec<Pair> {
    pairs.iter().enumerate().map(|(index, &pair)| Pair { sigma: sigma * (index % 3) as f64 / 1.5, ..pair }).collect()
}
