//! Numbers as spreadsheets write them.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
}

pub const MARKS: [(&str, DecimalMark); 4] = [
    ("point", DecimalMark::Point),
    ("comma", DecimalMark::Comma),
    (".", DecimalMark::Point),
    (",", DecimalMark::Comma),
];

/// Besides the mark that is not the decimal one: spaces of three widths, and the Swiss apostrophe.
const GROUPERS: [char; 6] = [' ', '\u{A0}', '\u{202F}', '\u{2009}', '\'', '’'];

impl DecimalMark {
    pub fn name(self) -> &'static str {
        match self {
            Self::Point => "point",
            Self::Comma => "comma",
        }
    }

    /// The number, if it is well formed with this decimal mark. NaN and infinity are not numbers here.
    pub fn parse(self, text: &str) -> Option<f64> {
        let (decimal, other) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let (sign, unsigned) = match text.strip_prefix(['-', '−']) {
            Some(rest) => (-1.0, rest),
            None => (1.0, text.strip_prefix('+').unwrap_or(text)),
        };
        // A comma with no digit after it is a delimiter.
        if !unsigned.starts_with(|c: char| c.is_ascii_digit() || c == decimal) || unsigned.ends_with(',') {
            return None;
        }
        let (whole, fraction) = unsigned.split_at(unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len()));
        let grouper = whole.chars().find(|&c| c == other || GROUPERS.contains(&c));
        let digits = match grouper {
            None if self == Self::Point => return Some(sign * unsigned.parse::<f64>().ok()?),
            None => whole.to_owned(),
            Some(grouper) => {
                let mut groups = whole.split(grouper);
                let leads = groups.next().is_some_and(|first| first.len() <= 3 && !first.starts_with('0'));
                let is_plain = !fraction.starts_with(['e', 'E']);
                (leads && is_plain && groups.all(|group| group.len() == 3)).then(|| whole.replace(grouper, ""))?
            }
        };
        if digits.contains(other) || fraction.contains(other) {
            return None;
        }
        Some(sign * (digits + &fraction.replace(',', ".")).parse::<f64>().ok()?)
    }
}

pub fn is_number(text: &str) -> bool {
    DecimalMark::Point.parse(text).or_else(|| DecimalMark::Comma.parse(text)).is_some()
}

/// The likelier value, before the file's decimal mark is known.
pub fn value(text: &str) -> Option<f64> {
    let marks = if text.contains(',') {
        [DecimalMark::Comma, DecimalMark::Point]
    } else {
        [DecimalMark::Point, DecimalMark::Comma]
    };
    marks.into_iter().find_map(|mark| mark.parse(text))
}

/// Whether it is a number that is written with decimals, even if they are zeros.
pub fn has_decimals(text: &str) -> bool {
    [(DecimalMark::Point, '.'), (DecimalMark::Comma, ',')]
        .iter()
        .any(|(mark, sign)| text.contains(*sign) && mark.parse(text).is_some())
}
