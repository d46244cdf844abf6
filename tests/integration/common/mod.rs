//! Seeded nets, and the real data.

pub mod radial;
pub mod smooth;

use pg_rubbersheet::controls::Pair;
use pg_rubbersheet::geometry::{Geometry, Point, ewkb};
use pg_rubbersheet::model::{Model, Recipe, format};
use std::io::Read;
use std::path::PathBuf;

/// The text of a file of real data. A test that calls this is marked `ignore`, and `make test` runs it where the
/// data is present.
pub fn real_data(name: &str) -> String {
    let default = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../shared/data");
    let path = std::env::var_os("RUBBERSHEET_DATA").map_or(default, PathBuf::from).join(name);
    let mut file = std::fs::File::open(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    let mut text = String::new();
    if name.ends_with(".gz") {
        flate2::read::GzDecoder::new(file).read_to_string(&mut text).unwrap();
    } else {
        file.read_to_string(&mut text).unwrap();
    }
    text
}

/// The pairs of `control/<name>.csv`, in the order of their ids.
pub fn real_controls(name: &str) -> Vec<Pair> {
    let pair = |line: &str| {
        let v: Vec<f64> = line.split(',').map(|field| field.parse().unwrap()).collect();
        Pair::exact(Point::new(v[1], v[2]), Point::new(v[3], v[4]))
    };
    real_data(&format!("control/{name}.csv")).lines().skip(1).map(pair).collect()
}

/// The ids and geometries of `<name>.csv.gz`, less the NULLs.
pub fn real_geometries(name: &str) -> Vec<(String, Geometry)> {
    let row = |line: &str| {
        let (id, hex) = line.rsplit_once(',')?;
        (!hex.is_empty()).then(|| (id.to_owned(), ewkb::read(&hex::decode(hex).unwrap()).unwrap()))
    };
    real_data(&format!("{name}.csv.gz")).lines().skip(1).filter_map(row).collect()
}

/// The lower left corner of generated nets: as large as national grids get.
pub const ORIGIN: Point = Point::new(2_600_000.0, 7_200_000.0);

pub struct Random(pub fastrand::Rng);

impl Random {
    pub fn seeded(seed: u64) -> Self {
        Self(fastrand::Rng::with_seed(seed))
    }

    /// Uniform in the square of that side above [`ORIGIN`].
    pub fn point(&mut self, side: f64) -> Point {
        ORIGIN + Point::new(self.0.f64(), self.0.f64()) * side
    }

    /// Normal, with standard deviation `sigma` per axis.
    pub fn noise(&mut self, sigma: f64) -> Point {
        let (sine, cosine) = (std::f64::consts::TAU * self.0.f64()).sin_cos();
        Point::new(cosine, sine) * (sigma * (-2.0 * (1.0 - self.0.f64()).ln()).sqrt())
    }

    /// Pairs in a square, moved by [`smooth_field`] and by noise.
    pub fn net(&mut self, count: usize, side: f64, sigma: f64) -> Vec<Pair> {
        let mut pair = || {
            let source = self.point(side);
            Pair::exact(source, smooth_field(source) + self.noise(sigma))
        };
        (0..count).map(|_| pair()).collect()
    }
}

/// Moves points by a few metres, varying over a few kilometres.
pub fn smooth_field(p: Point) -> Point {
    p + Point::new(4.0 + 3.0 * (p.y / 400.0).sin(), -3.0 + 3.0 * (p.x / 500.0).cos())
}

pub fn rms(misses: impl IntoIterator<Item = f64>) -> f64 {
    let (count, sum) = misses.into_iter().fold((0.0, 0.0), |(count, sum), miss| (count + 1.0, sum + miss * miss));
    (sum / count).sqrt()
}

#[track_caller]
pub fn assert_near(actual: Point, expected: Point, tolerance: f64) {
    let miss = actual.distance(expected);
    assert!(miss <= tolerance, "{actual} is {miss:e} from {expected}");
}

pub fn options(json: serde_json::Value) -> pg_rubbersheet::options::Options {
    pg_rubbersheet::options::Options::new(json).unwrap()
}

/// A model as a query would have it: fitted, stored and read back.
pub fn try_model(method: &str, json: serde_json::Value, pairs: &[Pair]) -> pg_rubbersheet::error::Result<Model> {
    try_model_in([0, 0], method, json, pairs)
}

#[track_caller]
pub fn model(method: &str, pairs: &[Pair]) -> Model {
    try_model(method, serde_json::Value::Null, pairs).unwrap()
}

pub fn stored(model: &Model) -> Model {
    format::from_bytes(&format::to_bytes(model)).unwrap()
}

/// The message of the error that was expected.
#[track_caller]
pub fn refusal<T>(result: pg_rubbersheet::error::Result<T>) -> String {
    result.err().expect("an error").message.clone()
}

/// The RMS miss at every fifth pair that lies inside the hull of the rest, when fitted on the rest.
pub fn hold_out_error(method: &str, pairs: &[Pair]) -> f64 {
    rms(hold_out_misses(method, pairs))
}

pub fn hold_out_misses(method: &str, pairs: &[Pair]) -> Vec<f64> {
    let rest: Vec<Pair> = pairs.iter().enumerate().filter(|(index, _)| index % 5 != 0).map(|(_, &pair)| pair).collect();
    let hull = try_model("tin", serde_json::json!({"outside": "error"}), &rest).unwrap();
    let fitted = model(method, &rest);
    let inside = pairs.iter().step_by(5).filter(|pair| hull.at(pair.source).is_ok());
    inside.map(|pair| fitted.at(pair.source).unwrap().distance(pair.target)).collect()
}

/// Pairs on a square grid above [`ORIGIN`], whose points are cocircular and collinear in every way.
pub fn grid(side: usize, step: f64, field: impl Fn(Point) -> Point) -> Vec<Pair> {
    let node = |index: usize| ORIGIN + Point::new((index % side) as f64, (index / side) as f64) * step;
    (0..side * side).map(node).map(|source| Pair::exact(source, field(source))).collect()
}

/// The bytes of one stored model of every kind.
pub fn released_models() -> Vec<Vec<u8>> {
    let tables = [include_str!("../../releases/0.1.0/models.tsv"), include_str!("../../releases/0.2.0/models.tsv")];
    tables
        .into_iter()
        .flat_map(str::lines)
        .map(|row| format::from_text(row.split('\t').nth(1).unwrap().as_bytes()).unwrap())
        .collect()
}

thread_local! {
    static WARNINGS: std::cell::RefCell<Vec<String>> = const { std::cell::RefCell::new(Vec::new()) };
}

/// What `work` gives, and the warnings that it raises.
pub fn with_warnings<T>(work: impl FnOnce() -> T) -> (T, Vec<String>) {
    use pg_rubbersheet::host::{Host, Level, install};
    let say = |level, message: &str| {
        WARNINGS.with_borrow_mut(|all| all.extend((level == Level::Warning).then(|| message.to_owned())))
    };
    install(Host { say, ..Host::QUIET });
    let result = work();
    install(Host::QUIET);
    (result, WARNINGS.take())
}

/// A stored model between two systems, where 4326 is WGS 84 and any other a plane.
pub fn try_model_in(
    srids: [i32; 2],
    method: &str,
    json: serde_json::Value,
    pairs: &[Pair],
) -> pg_rubbersheet::error::Result<Model> {
    let systems = srids.map(|srid| (srid == 4326).then_some(pg_rubbersheet::geometry::Geographic::WGS84));
    let recipe = Recipe { systems, ..Recipe::new(method, options(json))? };
    Ok(stored(&Model::new(recipe.fit(pairs)?, srids[0], srids[1])))
}

/// The longitude and latitude on WGS 84 that lie `offset` metres east and north of `centre`, in its tangent plane.
pub fn on_the_globe(centre: Point, offset: Point) -> Point {
    let (a, e2) = (6_378_137.0, 0.006_694_379_990_14);
    let ((sin_x, cos_x), (sin_y, cos_y)) = (centre.x.to_radians().sin_cos(), centre.y.to_radians().sin_cos());
    let normal = a / (1.0 - e2 * sin_y * sin_y).sqrt();
    let (out, z) = (normal * cos_y - offset.y * sin_y, normal * (1.0 - e2) * sin_y + offset.y * cos_y);
    let (x, y) = (out * cos_x - offset.x * sin_x, out * sin_x + offset.x * cos_x);
    let latitude = (0..12).fold(centre.y.to_radians(), |latitude: f64, _| {
        (z + e2 * a * latitude.sin() / (1.0 - e2 * latitude.sin().powi(2)).sqrt()).atan2(x.hypot(y))
    });
    Point::new(y.atan2(x).to_degrees(), latitude.to_degrees())
}

/// The metres between two longitudes and latitudes that are close together, to a percent.
pub fn metres_between(a: Point, b: Point) -> f64 {
    let east = ((a.x - b.x + 540.0) % 360.0 - 180.0) * a.y.to_radians().cos();
    111_200.0 * east.hypot(a.y - b.y)
}

pub fn turned(p: Point, radians: f64) -> Point {
    p * radians.cos() + p.perpendicular() * radians.sin()
}

pub fn millimetres(p: Point) -> Point {
    Point::new((p.x * 1e3).round(), (p.y * 1e3).round()) / 1e3
}

pub fn method_names() -> impl Iterator<Item = &'static str> {
    pg_rubbersheet::methods::ALL.iter().map(|method| method.name)
}
