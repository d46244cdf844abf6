//! Draws SVG. Styles are attributes, not CSS, which word processors often ignore.

use crate::geometry::{Bounds, Point};
use crate::quality::round_below;
use std::collections::{BTreeSet, HashSet};

/// The map's frame, in pixels.
pub const MAP: Bounds = Bounds { min: Point::new(48.0, 68.0), max: Point::new(748.0, 668.0) };
const PAGE: Point = Point::new(990.0, 704.0);
/// Room around the data for the arrows, in pixels.
const PADDING: f64 = 50.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mark {
    Control,
    /// A control among so many that black would hide the arrows.
    Speck,
    Pin,
    Suspect,
    Arrow,
    Fold,
    Before,
    After,
    Rule,
    Grid,
}

impl Mark {
    /// The colours are from Okabe and Ito's palette, which colour-blind readers can tell apart.
    fn style(self) -> &'static str {
        match self {
            Self::Control => r##"class="control" fill="#222""##,
            Self::Speck => r##"class="control" fill="#a0a0a0""##,
            Self::Pin => r##"class="pin" fill="#009e73""##,
            Self::Suspect => r##"class="suspect" stroke="#d55e00" stroke-width="1.6""##,
            Self::Arrow => r##"class="arrow" stroke="#0b4f8a" stroke-width="1.1""##,
            Self::Fold => r##"class="fold" fill="#cc79a7" stroke="#cc79a7" stroke-width="5" opacity="0.7""##,
            Self::Before => r##"class="before" stroke="#b4b4b4""##,
            Self::After => r##"class="after" stroke="#56b4e9" stroke-width="1.2""##,
            Self::Rule => r##"stroke="#444""##,
            Self::Grid => r##"stroke="#ececec""##,
        }
    }
}

pub struct Canvas {
    svg: String,
    centre: Point,
    pub pixels_per_unit: f64,
}

impl Canvas {
    pub fn new(data: Bounds) -> Self {
        let room = MAP.grown(-PADDING).size();
        let fitting = (room.x / data.size().x).min(room.y / data.size().y);
        let Point { x: width, y: height } = PAGE;
        let svg = format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="Helvetica, Arial, sans-serif" fill="none" stroke-linecap="round" stroke-linejoin="round">
<rect width="{width}" height="{height}" fill="white"/>
"#
        );
        Self { svg, centre: data.centre(), pixels_per_unit: if fitting < 1e20 { fitting } else { PADDING } }
    }

    pub fn pixel(&self, p: Point) -> Point {
        let offset = (p - self.centre) * self.pixels_per_unit;
        MAP.centre() + Point::new(offset.x, -offset.y)
    }

    /// What the frame holds.
    pub fn view(&self) -> Bounds {
        let half = MAP.size() * (0.5 / self.pixels_per_unit);
        Bounds { min: self.centre - half, max: self.centre + half }
    }

    /// `role` is one of title, heading, label, note, name, halo, tick and upright.
    pub fn text(&mut self, Point { x, y }: Point, role: &str, text: &str) {
        let style = match role {
            "title" => r##"font-size="19" font-weight="bold" fill="#111""##.to_owned(),
            "heading" => r##"font-size="13" font-weight="bold" fill="#111""##.to_owned(),
            "label" => r##"font-size="13" fill="#111""##.to_owned(),
            "note" => r##"font-size="13" fill="#555""##.to_owned(),
            "name" => r##"class="name" font-size="11" fill="#111""##.to_owned(),
            "halo" => r##"font-size="11" stroke="white" stroke-width="3" opacity="0.8""##.to_owned(),
            "upright" => {
                format!(r##"font-size="11" fill="#555" text-anchor="middle" transform="rotate(-90 {x:.1} {y:.1})""##)
            }
            _ => r##"font-size="11" fill="#555" text-anchor="middle""##.to_owned(),
        };
        // XML has no way to write these characters.
        let text = text.replace(|letter: char| letter.is_control() || matches!(letter, '\u{fffe}' | '\u{ffff}'), " ");
        let escaped = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        self.svg += &format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {style}>{escaped}</text>\n");
    }

    /// A line through pixels, less the steps too small to see. A single pixel is a dot.
    pub fn path(&mut self, mark: Mark, pixels: &[Point]) {
        let Some((&first, rest)) = pixels.split_first() else { return };
        if rest.is_empty() && MAP.contains(first) {
            return self.symbol(mark, first, 2.0);
        }
        let (mut steps, mut pen) = (String::new(), None);
        for (count, (&from, &to)) in (1..).zip(pixels.iter().zip(rest)) {
            let Some([start, end]) = on_page(from, to) else { continue };
            let last = pen.filter(|_| start == from).unwrap_or_else(|| {
                steps += &format!("M{:.1} {:.1}", start.x, start.y);
                start
            });
            let is_drawn = end.distance(last) >= 0.5 || count == rest.len();
            if is_drawn {
                steps += &format!("L{:.1} {:.1}", end.x, end.y);
            }
            pen = Some(if is_drawn { end } else { last });
        }
        if !steps.is_empty() {
            self.svg += &format!("<path {} d=\"{steps}\"/>\n", mark.style());
        }
    }

    /// The union of convex polygons, as runs of small squares, which bounds its size however many there are.
    /// The mark's stroke smooths the steps, and shows what is smaller than a square.
    pub fn area(&mut self, mark: Mark, polygons: &[Vec<Point>]) {
        const SIDE: f64 = 3.0;
        let cell = |at: f64, min: f64, max: f64| (at.clamp(min - 3.0 * SIDE, max + 3.0 * SIDE) / SIDE) as i32;
        let mut squares = BTreeSet::new();
        for polygon in polygons {
            crate::host::checkpoint();
            let bounds = Bounds::of(polygon.iter().copied());
            for row in cell(bounds.min.y, MAP.min.y, MAP.max.y)..=cell(bounds.max.y, MAP.min.y, MAP.max.y) {
                let (top, bottom) = (f64::from(row) * SIDE, f64::from(row + 1) * SIDE);
                let sides = polygon.iter().zip(polygon.iter().cycle().skip(1));
                let in_row =
                    sides.filter(|(a, b)| a.y.max(b.y) >= top && a.y.min(b.y) <= bottom).flat_map(|(&a, &b)| {
                        [top, bottom]
                            .map(|y| if a.y == b.y { a } else { a.lerp(b, ((y - a.y) / (b.y - a.y)).clamp(0.0, 1.0)) })
                    });
                let span = Bounds::of(in_row);
                let columns = cell(span.min.x, MAP.min.x, MAP.max.x)..=cell(span.max.x, MAP.min.x, MAP.max.x);
                squares.extend(columns.map(|column| (row, column)));
            }
        }
        let squares: Vec<(i32, i32)> = squares.into_iter().collect();
        let run = |run: &[(i32, i32)]| {
            let [y, x] = [run[0].0, run[0].1].map(|cell| (f64::from(cell) + 0.5) * SIDE);
            format!("M{x} {y}h{}", (run.len() - 1) as f64 * SIDE)
        };
        let runs: String = squares.chunk_by(|a, b| *b == (a.0, a.1 + 1)).map(run).collect();
        if !runs.is_empty() {
            self.svg += &format!("<path {} d=\"{runs}\"/>\n", mark.style());
        }
    }

    pub fn block(&mut self, colour: &str, Point { x, y }: Point, Point { x: width, y: height }: Point) {
        self.svg += &format!(
            "<path fill=\"{colour}\" shape-rendering=\"crispEdges\" d=\"M{x} {y}h{width}v{height}h-{width}z\"/>\n"
        );
    }

    /// A filled shape on the page. A ring of one pixel is a small square.
    pub fn polygon(&mut self, colour: &str, is_marked: bool, rings: &[Vec<Point>]) {
        let outline = |ring: &Vec<Point>| match ring[..] {
            [] => String::new(),
            [Point { x, y }] => format!("M{:.1} {:.1}h9v9h-9z", x - 4.5, y - 4.5),
            _ => {
                let mut ring = ring.clone();
                ring.dedup_by(|later, kept| later.distance(*kept) < 0.5);
                format!("M{}z", ring.iter().map(|p| format!("{:.1} {:.1}", p.x, p.y)).collect::<Vec<_>>().join(" "))
            }
        };
        let (stroke, width) = if is_marked { ("#c00", 2.0) } else { ("#888", 0.5) };
        let steps: String = rings.iter().map(outline).collect();
        self.svg += &format!(
            "<path fill=\"{colour}\" fill-rule=\"evenodd\" stroke=\"{stroke}\" stroke-width=\"{width}\" d=\"{steps}\"/>\n"
        );
    }

    pub fn symbol(&mut self, mark: Mark, Point { x, y }: Point, radius: f64) {
        let style = mark.style();
        self.svg += &if matches!(mark, Mark::Pin | Mark::Fold) {
            let half = radius + if mark == Mark::Pin { 0.7 } else { -1.5 };
            format!(
                "<rect {style} x=\"{:.1}\" y=\"{:.1}\" width=\"{2:.1}\" height=\"{2:.1}\"/>\n",
                x - half,
                y - half,
                2.0 * half
            )
        } else {
            format!("<circle {style} cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\"/>\n")
        };
    }

    pub fn arrow(&mut self, mark: Mark, from: Point, to: Point) {
        let length = from.distance(to);
        if length >= 1.0 {
            let back = (from - to) * ((0.35 * length).min(7.0) / length);
            let barb = back.perpendicular() * 0.4;
            self.path(mark, &[from, to, to + back + barb, to, to + back - barb]);
        }
    }

    /// The frame, with a grid of round coordinates.
    pub fn axes(&mut self) {
        let step = round_below(220.0 / self.pixels_per_unit);
        let half = MAP.size() * (0.5 / self.pixels_per_unit);
        let decimals = (-libm::log10(step).floor()).clamp(0.0, 15.0) as usize;
        let ticks = |centre: f64, half: f64| {
            let first = ((centre - half) / step).ceil();
            (0..12)
                .map(move |tick| (first + f64::from(tick)) * step + 0.0)
                .filter(move |at| (at - centre).abs() <= half)
        };
        for x in ticks(self.centre.x, half.x) {
            let at = self.pixel(Point::new(x, self.centre.y)).x;
            self.path(Mark::Grid, &[Point::new(at, MAP.min.y), Point::new(at, MAP.max.y)]);
            self.text(Point::new(at, MAP.max.y + 17.0), "tick", &format!("{x:.decimals$}"));
        }
        for y in ticks(self.centre.y, half.y) {
            let at = self.pixel(Point::new(self.centre.x, y)).y;
            self.path(Mark::Grid, &[Point::new(MAP.min.x, at), Point::new(MAP.max.x, at)]);
            self.text(Point::new(MAP.min.x - 9.0, at), "upright", &format!("{y:.decimals$}"));
        }
        self.path(Mark::Rule, &[&MAP.corners()[..], &[MAP.min]].concat());
    }

    /// Runs `draw`, and hides what falls outside the frame.
    pub fn clipped(&mut self, draw: impl FnOnce(&mut Self)) {
        let (Point { x, y }, Point { x: width, y: height }) = (MAP.min, MAP.size());
        self.svg += &format!(
            "<clipPath id=\"map\"><rect x=\"{x}\" y=\"{y}\" width=\"{width}\" height=\"{height}\"/></clipPath>\n<g clip-path=\"url(#map)\">\n"
        );
        draw(self);
        self.svg += "</g>\n";
    }

    pub fn finish(self) -> String {
        self.svg + "</svg>\n"
    }
}

/// The part of a segment that is on the page, by Liang and Barsky's method. Renderers choke on huge numbers.
fn on_page(from: Point, to: Point) -> Option<[Point; 2]> {
    let (mut enter, mut leave) = (0.0f64, 1.0f64);
    for (at, step, size) in [(from.x, to.x - from.x, PAGE.x), (from.y, to.y - from.y, PAGE.y)] {
        if step != 0.0 {
            let (near, far) = (-at / step, (size - at) / step);
            (enter, leave) = (enter.max(near.min(far)), leave.min(near.max(far)));
        } else if !(0.0..=size).contains(&at) {
            return None;
        }
    }
    let at = |share: f64| from.lerp(to, share);
    (enter <= leave).then(|| [at(enter), at(leave)].map(|p| Point::new(p.x.clamp(0.0, PAGE.x), p.y.clamp(0.0, PAGE.y))))
}

/// Admits one mark per square of the page, which bounds a plot's size however many controls there are.
pub struct Thinner {
    side: f64,
    taken: HashSet<(i32, i32)>,
}

impl Thinner {
    pub fn new(side: f64) -> Self {
        Self { side, taken: HashSet::new() }
    }

    pub fn admits(&mut self, pixel: Point) -> bool {
        self.taken.insert(((pixel.x / self.side) as i32, (pixel.y / self.side) as i32))
    }
}
