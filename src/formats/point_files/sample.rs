//! What the numbers in a file's columns look like, where no header says what they are.
//! Its thresholds are empirical, and held to the sample files and generated lists of the tests.

use super::fields::is_missing;
use super::number::{self, has_decimals};
use super::table::Table;
use crate::error::Result;
use crate::geometry::Point;
use crate::statistics::{median, quantile};

/// Enough rows for a median, spread over the whole file.
const MAX_ROWS: usize = 60;
/// No layout without a header has its coordinates further to the right.
const MAX_COLUMNS: usize = 32;
/// Their triangles are compared, 220 of them.
const MAX_CORNERS: usize = 12;

/// The highest summit, in feet.
const MAX_HEIGHT: f64 = 30_000.0;
/// Coordinates in a national grid are larger than this, and than ten times a height. Pixels seldom are.
const LEAST_GRID_COORDINATE: f64 = 10_000.0;
/// A surveyed point is known to better than this, in metres or feet.
const MAX_SIGMA: f64 = 0.2;
/// Triangles are alike if their apexes agree to this share of their height. A scan's stretch is far less, and by
/// chance one in fifty is.
const LIKENESS: f64 = 0.15;
/// A triangle that is flatter than this share of its base has a shape made of rounding.
const FLATNESS: f64 = 1e-6;

#[derive(Clone, Copy)]
enum Token {
    Empty,
    Text,
    Whole(f64),
    Decimal(f64),
}

impl Token {
    fn number(self) -> Option<f64> {
        if let Self::Whole(number) | Self::Decimal(number) = self { Some(number) } else { None }
    }
}

pub struct ColumnSample {
    rows: Vec<Vec<Token>>,
    /// The rows of the file from one of these to the next.
    stride: usize,
}

/// How the triangles between sources compare with those between targets.
#[derive(Default)]
struct Triangles {
    count: usize,
    alike: usize,
    /// Those that turn the same way on both sides, less those that do not.
    turns: f64,
}

impl ColumnSample {
    pub fn of(table: &Table) -> Result<Self> {
        let (mut sample, mut index) = (Self { rows: Vec::new(), stride: 1 }, 0);
        let cell = |text: &str| match number::value(text) {
            Some(number) if has_decimals(text) => Token::Decimal(number),
            Some(number) => Token::Whole(number),
            None if is_missing(text) => Token::Empty,
            None => Token::Text,
        };
        table.for_each_row(|_, fields| {
            if sample.rows.len() == MAX_ROWS {
                // Thirds, since halves would follow one line of a grid.
                sample.rows = std::mem::take(&mut sample.rows).into_iter().step_by(3).collect();
                sample.stride *= 3;
            }
            if index % sample.stride == 0 {
                sample.rows.push(fields.iter().take(MAX_COLUMNS).map(|field| cell(field)).collect());
            }
            index += 1;
            Ok(())
        })?;
        Ok(sample)
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The most fields in a row.
    pub fn width(&self) -> usize {
        self.rows.iter().map(Vec::len).max().unwrap_or(0)
    }

    pub fn usual_width(&self) -> usize {
        median(self.rows.iter().map(|row| row.len() as f64)) as usize
    }

    fn cells(&self, column: usize) -> impl Iterator<Item = Token> {
        self.rows.iter().filter_map(move |row| row.get(column).copied())
    }

    fn numbers(&self, column: usize) -> impl Iterator<Item = f64> {
        self.cells(column).filter_map(Token::number)
    }

    pub fn has_text(&self, column: usize) -> bool {
        self.cells(column).any(|cell| matches!(cell, Token::Text))
    }

    /// Most of what it holds is text.
    pub fn is_text(&self, column: usize) -> bool {
        self.cells(column).filter(|cell| matches!(cell, Token::Text)).count() > self.numbers(column).count()
    }

    pub fn is_numeric(&self, column: usize) -> bool {
        self.numbers(column).next().is_some() && !self.is_text(column)
    }

    pub fn numeric_columns(&self) -> usize {
        (0..self.width()).filter(|&column| self.is_numeric(column)).count()
    }

    fn decimals(&self, column: usize) -> usize {
        self.cells(column).filter(|cell| matches!(cell, Token::Decimal(_))).count()
    }

    pub fn is_whole(&self, column: usize) -> bool {
        self.is_numeric(column) && self.decimals(column) == 0
    }

    /// Most of its numbers have decimals.
    pub fn is_decimal(&self, column: usize) -> bool {
        self.is_numeric(column) && 2 * self.decimals(column) > self.numbers(column).count()
    }

    pub fn median(&self, column: usize) -> f64 {
        median(self.numbers(column))
    }

    pub fn size(&self, column: usize) -> f64 {
        median(self.numbers(column).map(f64::abs))
    }

    /// The median distance of its numbers from their median.
    pub fn deviation(&self, column: usize) -> f64 {
        let middle = self.median(column);
        median(self.numbers(column).map(|number| (number - middle).abs()))
    }

    /// How many numbers most rows have side by side, from `column` on.
    pub fn usual_run(&self, column: usize) -> usize {
        median(self.rows.iter().map(|row| row.iter().skip(column).map_while(|cell| cell.number()).count() as f64))
            as usize
    }

    /// The range of its numbers, without the outer tenths.
    pub fn spread(&self, column: usize) -> f64 {
        let mut numbers: Vec<f64> = self.numbers(column).collect();
        let [low, high] = [0.1, 0.9].map(|share| quantile(&mut numbers, share).unwrap_or(0.0));
        high - low
    }

    pub fn could_be_heights(&self, column: usize) -> bool {
        self.is_numeric(column) && self.size(column) <= MAX_HEIGHT
    }

    /// Whether `column` and the next two are a position in a national grid and a height.
    pub fn is_grid_with_height(&self, column: usize) -> bool {
        let least = LEAST_GRID_COORDINATE.max(10.0 * self.size(column + 2));
        self.could_be_heights(column + 2) && [column, column + 1].iter().all(|&column| self.size(column) > least)
    }

    /// Whether it counts the rows, perhaps with gaps, and perhaps as 1.0, 2.0, 3.0.
    pub fn counts_up(&self, column: usize) -> bool {
        let numbers: Vec<f64> = self.numbers(column).collect();
        let is_step = |pair: &&[f64]| pair[0] < pair[1] && pair[1] - pair[0] <= 1.5 * self.stride as f64;
        let steps = numbers.windows(2).filter(is_step).count();
        numbers.iter().all(|number| number.fract() == 0.0) && numbers.len() >= 2 && 3 * steps >= 2 * (numbers.len() - 1)
    }

    /// The share of its numbers that differ.
    pub fn variety(&self, column: usize) -> f64 {
        let mut numbers: Vec<f64> = self.numbers(column).collect();
        let count = numbers.len();
        numbers.sort_by(f64::total_cmp);
        numbers.dedup();
        numbers.len() as f64 / count.max(1) as f64
    }

    /// The four columns from `first` as pairs.
    fn pairs(&self, first: usize) -> Vec<[Point; 2]> {
        let pair = |row: &Vec<Token>| {
            let [a, b, c, d] = [0, 1, 2, 3].map(|column| row.get(first + column)?.number());
            Some([Point::new(a?, b?), Point::new(c?, d?)])
        };
        let pairs: Vec<_> = self.rows.iter().filter_map(pair).collect();
        pairs.iter().copied().step_by(pairs.len().div_ceil(MAX_CORNERS).max(1)).collect()
    }

    fn triangles(&self, first: usize) -> Triangles {
        let (pairs, mut triangles) = (self.pairs(first), Triangles::default());
        // Either side may be in degrees, where a step east is shorter than it looks.
        let shrink = |x: usize| {
            let is_degrees = self.size(x) <= 360.0 && self.size(x + 1) < 90.0;
            if is_degrees { libm::cos(self.size(x + 1).to_radians()) } else { 1.0 }
        };
        let shrinks = [[1.0, 1.0], [shrink(first), 1.0], [1.0, shrink(first + 2)]];
        for (i, j) in (0..pairs.len()).flat_map(|i| (0..i).map(move |j| (i, j))) {
            for k in 0..j {
                let mut corners = [pairs[i], pairs[j], pairs[k]];
                let base = |at: usize| corners[at][0].distance(corners[(at + 1) % 3][0]);
                let longest = (0..3).max_by(|&a, &b| base(a).total_cmp(&base(b))).unwrap_or(0);
                corners.rotate_left(longest);
                let apexes =
                    shrinks.map(|shrink| [0, 1].map(|side| apex(corners.map(|pair| pair[side]), shrink[side])));
                let [source, target] = apexes[0];
                if source.y.abs() > FLATNESS {
                    let is_alike = |[source, target]: &[Point; 2]| {
                        let miss = Point::new(source.x - target.x, source.y.abs() - target.y.abs());
                        miss.norm() < LIKENESS * source.y.abs()
                    };
                    triangles.count += 1;
                    triangles.alike += usize::from(apexes.iter().any(is_alike));
                    triangles.turns += if target.y.abs() > FLATNESS { (source.y * target.y).signum() } else { 0.0 };
                }
            }
        }
        triangles
    }

    /// Whether the four columns from `first` show one figure twice, as sources and targets do, mirrored or not.
    pub fn shows_pairs(&self, first: usize) -> bool {
        // A blunder spoils three fifths of the triangles of five points.
        let Triangles { count, alike, .. } = self.triangles(first);
        // Two points, or points on a line, show it only by a common shift.
        let pairs = self.pairs(first);
        let is_shifted = |two: &[[Point; 2]]| {
            let [source, target] = [0, 1].map(|side| two[1][side] - two[0][side]);
            source.distance(target) < LIKENESS * source.norm()
        };
        if count > 0 { 3 * alike >= count } else { pairs.len() >= 2 && pairs.windows(2).all(is_shifted) }
    }

    /// Whether the rows are pairs, with or without an id in front.
    pub fn holds_pairs(&self) -> bool {
        [0, 1].iter().any(|&first| self.shows_pairs(first) && !self.shows_one_side(first))
    }

    /// Whether the four columns from `first` are one position among numbers, heights and codes.
    pub fn shows_one_side(&self, first: usize) -> bool {
        let ([a, b, c, d], rows) = ([0, 1, 2, 3].map(|column| first + column), self.pairs(first).len());
        let Triangles { count, alike, turns } = self.triangles(first);
        let is_unrelated = count > 0 && 10 * alike < count && turns.abs() < 0.75 * count as f64;
        // Some points of a list may be measured twice.
        let has_ids = self.is_whole(a) && self.variety(a) > 0.7 && self.median(a) >= 0.0;
        let is_flat = |height: usize, x: usize| {
            self.could_be_heights(height) && self.spread(height) < 0.2 * self.spread(x).max(self.spread(x + 1))
        };

        let in_grid = self.is_grid_with_height(b) && (self.is_whole(a) || 10.0 * self.size(a) < self.size(b));
        let is_numbered = self.counts_up(a) && (rows >= 3 || self.is_decimal(b) || self.spread(b) == 0.0);
        let is_measured = self.is_decimal(b) && self.is_decimal(c) && self.could_be_heights(d);
        let is_local = has_ids
            && ((is_measured && (rows >= 3 || (rows == 2 && is_flat(d, b))))
                || (rows >= 4 && is_unrelated && is_flat(d, c) && self.spread(b) < 20.0 * self.spread(c)));
        // `id code x y`
        let is_coded = has_ids && rows >= 3 && self.is_whole(b) && self.variety(b) <= 0.5 && is_unrelated;
        // `x y z code`, or `x y z sigma`
        let ends_in_code = self.is_decimal(c) && self.is_whole(d);
        let starts_in_position = if self.is_grid_with_height(a) {
            ends_in_code || is_unrelated
        } else {
            let ends_in_class = self.is_whole(d) && self.variety(d) <= 0.5 && is_unrelated;
            let ends_in_sigma = self.is_decimal(d) && self.size(d) < MAX_SIGMA && self.size(c) > 1.0;
            let is_measured = self.is_decimal(a) && self.is_decimal(b) && (ends_in_code || ends_in_sigma);
            rows >= 3 && is_flat(c, a) && (is_measured || ends_in_class)
        };
        // `x y sigma sigma`
        let is_sigma = |column: usize| {
            self.is_decimal(column) && self.size(column) < MAX_SIGMA && self.numbers(column).all(|sigma| sigma >= 0.0)
        };
        let ends_in_sigmas = self.is_decimal(a) && self.size(a) > 1.0 && is_sigma(c) && is_sigma(d);
        let is_suspect = in_grid || is_numbered || is_local || is_coded || starts_in_position || ends_in_sigmas;
        (in_grid && is_numbered) || (is_suspect && !self.shows_pairs(first))
    }
}

/// Where the third corner lies if the first is at (0, 0) and the second at (1, 0), once x is scaled by `shrink`.
fn apex(corners: [Point; 3], shrink: f64) -> Point {
    let [a, b, c] = corners.map(|corner| Point::new(corner.x * shrink, corner.y));
    (c - a).over(b - a)
}
