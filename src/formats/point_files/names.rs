//! What the name of a column says, in the languages that surveyors' files come in.

use crate::host;
use std::collections::HashMap;
use std::sync::LazyLock;

/// Words in lower case, each with its place in the list.
pub type Words = LazyLock<HashMap<&'static str, usize>>;

macro_rules! words {
    ($text:literal) => {
        LazyLock::new(|| $text.split_whitespace().zip(0..).collect())
    };
}

static EAST: Words = words!(
    "e east easting eastings rechts rechtswert rw o ost ostwert est este leste oost øst öst östlig itä wschód \
     východ kelet istok восток 东"
);
static NORTH: Words = words!(
    "n north northing northings hoch hochwert hw nord nordwert norte noord norr nordlig pohjoinen północ sever \
     észak север 北"
);
static LONGITUDE: Words =
    words!("lon long lng longitude länge laenge längengrad longitud longitudine lengtegraad długość долгота 经度 経度");
static LATITUDE: Words =
    words!("lat latitude breite breitengrad latitud latitudine breedtegraad szerokość широта 纬度 緯度");
static COLUMN: Words = words!("col column pixel sample px spalte colonne columna colonna kolom");
static ROW: Words = words!("row line py zeile ligne fila riga rij");

static SOURCE: Words = words!(
    "source src from old original orig warp warpimage alt quelle start ancien origen origem origine antiguo \
     vecchio oud bron"
);
static IMAGE: Words = words!("image img pix raster scan photo left leftimage bild imagen immagine");
static MAP: Words = words!("map geo world ground grid utm gk karte carte mapa");
static TARGET: Words = words!(
    "target tgt destination dest dst to new reference ref base baseimage neu ziel nouveau cible destino \
     destinazione nuevo nuovo novo nieuw doel"
);
static ERROR: Words =
    words!("s d v σ sd std stdev stddev sigma rms err error res residual delta diff accuracy precision predict");

/// These add nothing to the name of a coordinate.
static FILLERS: Words = words!(
    "coord coords coordinate koord koordinate koordinat coordonnée coordonnee coordenada coordinata wert point pos \
     position gcp m ft deg dd wgs gps epsg lv 坐标 座標"
);

/// Best first.
pub static IDS: Words = words!(
    "id pointid gcpid linkid name pointname pointnumber pointno pointnr pointnum ptid ptname ptno ptnr point pt \
     pnt punktnummer punktnr punktname punktid pktnr pnr punkt pkt gcp link label number no nr n° nº num nummer \
     numéro numero número matricule nom nombre nome naam puntnummer punto ponto punt piste bod číslo čb numer nazwa \
     pont station номер имя точка № 点号 点名 p fid"
);
pub static HEIGHTS: Words = words!(
    "z elevation elev el height höhe hoehe hohe h altitude alt level rl hauteur cota altura altitud elevación \
     elevacion quota hoogte høyde höjd korkeus kote wysokość výška magasság высота отметка 高程 標高"
);
pub static CODES: Words = words!(
    "code featurecode pointcode punktcode kode kod kód código codigo codice koodi description desc descr \
     rawdescription punktart art vermarkung beschreibung descripción descripcion descrição descrizione omschrijving \
     opis popis код описание 编码 type typ remark remarks bemerkung note notes comment d"
);

/// Words of a title, which no header has between the names of its columns.
static PROSE: Words = words!(
    "of the for in at by and with are is von der die das für und im aus de du des la le les et pour del di per van \
     het voor points links pairs gcps sheet list file table survey coordinates control controls data export project \
     job passpunkte punkte koordinaten koordinatenliste koordinatenverzeichnis blatt gemarkung coordonnées puntos \
     coordenadas punti"
);

/// An x and a y make a position only if they are of one family: the `N` in `N, X, Y` is a number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AxisNames {
    Letters,
    Compass,
    Geographic,
    /// Rechtswert and Hochwert as `R` and `H`. Elsewhere `H` is a height.
    Initials,
}

/// What a name says beside its axis.
#[derive(Clone, PartialEq, Eq)]
pub enum SideName {
    Source,
    Image,
    Unmarked,
    Map,
    Target,
    /// Standard deviations and residuals, such as `sx` and `dY`.
    Error,
    Other(String),
}

#[derive(Clone, PartialEq, Eq)]
pub struct Axis {
    pub is_y: bool,
    pub family: AxisNames,
    pub side: SideName,
}

/// Two columns that belong together.
pub struct Position {
    pub columns: [usize; 2],
    pub family: AxisNames,
    pub side: SideName,
}

/// Letters and digits in lower case, without a unit in brackets.
pub fn simplified(name: &str) -> String {
    host::checkpoint();
    let name = name.rsplit_once(['(', '[']).filter(|split| is_unit(split.1)).map_or(name, |split| split.0);
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub fn is_unit(text: &str) -> bool {
    const UNITS: [&str; 13] =
        ["m", "metre", "metres", "meter", "meters", "ft", "feet", "px", "pixels", "°", "deg", "degrees", "map units"];
    let text = text.trim_matches(['(', ')', '[', ']', ' ']);
    UNITS.iter().any(|unit| unit.eq_ignore_ascii_case(text))
}

/// The place of a whole name in `words`.
pub fn rank(words: &Words, name: &str) -> Option<usize> {
    [name.to_lowercase(), simplified(name)].iter().find_map(|name| words.get(name.as_str())).copied()
}

/// Also `Ellipsoid height` and `Z_NAP`, but not `Z error` or `Antenna height`.
pub fn height_rank(name: &str) -> Option<usize> {
    let words = words_of(name);
    let is_height = words.iter().any(|word| word != "alt" && HEIGHTS.contains_key(word.as_str()));
    let is_other = words.iter().any(|word| ERROR.contains_key(word.as_str()) || word == "antenna");
    rank(&HEIGHTS, name).or((is_height && !is_other).then_some(usize::MAX))
}

pub fn is_prose(word: &str) -> bool {
    word.ends_with(':') || word.starts_with(|c: char| c.is_ascii_digit()) || rank(&PROSE, word).is_some()
}

pub fn is_side(word: &str) -> bool {
    side(&simplified(word)).is_some_and(|side| side != SideName::Error)
}

/// Whether a word could stand in a header.
pub fn is_known(word: &str) -> bool {
    let is_listed = [&IDS, &CODES, &ERROR].iter().any(|words| rank(words, word).is_some());
    is_listed || is_unit(word) || is_side(word) || height_rank(word).is_some() || axis(word).is_some()
}

/// Split at anything but letters, and where a capital follows a small letter.
fn words_of(name: &str) -> Vec<String> {
    host::checkpoint();
    let (mut words, mut previous) = (Vec::<String>::new(), ' ');
    for character in name.chars() {
        if character.is_alphabetic() {
            match words.last_mut() {
                Some(word) if previous.is_alphabetic() && !(previous.is_lowercase() && character.is_uppercase()) => {
                    word.extend(character.to_lowercase());
                }
                _ => words.push(character.to_lowercase().collect()),
            }
        }
        previous = character;
    }
    words
}

fn side(word: &str) -> Option<SideName> {
    let sides = [
        (&SOURCE, SideName::Source),
        (&IMAGE, SideName::Image),
        (&MAP, SideName::Map),
        (&TARGET, SideName::Target),
        (&ERROR, SideName::Error),
    ];
    let listed = sides.into_iter().find(|(words, _)| words.contains_key(word)).map(|found| found.1);
    listed.or((word == "pixel").then_some(SideName::Image))
}

fn axis_word(word: &str) -> Option<Axis> {
    let has = |x: &Words, y: &Words| (x.contains_key(word) || y.contains_key(word)).then(|| y.contains_key(word));
    let (is_y, family, side) = match word {
        // The second of each is Cyrillic.
        "x" | "х" | "y" | "у" => (matches!(word, "y" | "у"), AxisNames::Letters, SideName::Unmarked),
        "r" | "h" => (word == "h", AxisNames::Initials, SideName::Unmarked),
        _ => (has(&EAST, &NORTH).map(|is_y| (is_y, AxisNames::Compass, SideName::Unmarked)))
            .or_else(|| Some((has(&LONGITUDE, &LATITUDE)?, AxisNames::Geographic, SideName::Unmarked)))
            .or_else(|| Some((has(&COLUMN, &ROW)?, AxisNames::Letters, SideName::Image)))?,
    };
    Some(Axis { is_y, family, side })
}

/// The axis in a name such as `Y (Rechtswert)`, `pixelX` or `xalt`.
pub fn axis(name: &str) -> Option<Axis> {
    /// No name of a coordinate is longer, and the search within a word is quadratic.
    const MAX_BYTES: usize = 100;
    if name.len() > MAX_BYTES || ["n°", "nº"].iter().any(|number| name.to_lowercase().starts_with(number)) {
        return None;
    }
    let mut words = words_of(name);
    // By itself, `px` is a pixel's x and no unit.
    let is_filler = |word: &str| FILLERS.contains_key(word) || (is_unit(word) && !word.eq_ignore_ascii_case(name));
    words.retain(|word| !is_filler(word));
    if let [word] = &words[..]
        && axis_word(word).is_none()
    {
        words = word.char_indices().find_map(|(at, _)| {
            let (head, tail) = word.split_at(at);
            let (axis, rest) = [(head, tail), (tail, head)].into_iter().find(|(axis, rest)| {
                // "Code", "side" and "total" end or start like an axis with one letter.
                let is_sure =
                    ["x", "y"].contains(axis) || axis.len() > 2 || side(rest).is_some_and(|side| side == SideName::Map);
                is_sure && axis_word(axis).is_some() && (side(rest).is_some() || FILLERS.contains_key(rest))
            })?;
            Some([axis, rest].into_iter().filter(|word| !FILLERS.contains_key(word)).map(str::to_owned).collect())
        })?;
    }
    // A direction in words outranks a letter, since X is north in many countries.
    let weight = |word: &str, axis: &Axis| match axis.family {
        AxisNames::Compass | AxisNames::Geographic if word.len() > 1 => 3,
        AxisNames::Letters if word != "pixel" => 2,
        AxisNames::Letters => 1,
        _ => 0,
    };
    let axes: Vec<(&str, Axis)> = words.iter().filter_map(|word| Some((word.as_str(), axis_word(word)?))).collect();
    let (_, best) = axes.iter().max_by_key(|(word, axis)| weight(word, axis))?;
    let rest: String = words.iter().filter(|word| axis_word(word).is_none()).map(String::as_str).collect();
    let side = match rest.as_str() {
        "" if axes.iter().any(|(_, axis)| axis.side == SideName::Image) => SideName::Image,
        "" => SideName::Unmarked,
        _ if words.iter().any(|word| ERROR.contains_key(word.as_str())) => SideName::Error,
        _ => side(&rest).unwrap_or(SideName::Other(rest)),
    };
    Some(Axis { side, ..best.clone() })
}

/// The positions that a header names, in the order of their x columns.
pub fn positions(header: &[impl AsRef<str>]) -> Vec<Position> {
    let mut groups: Vec<(AxisNames, SideName, [Vec<usize>; 2])> = Vec::new();
    for (column, name) in header.iter().enumerate() {
        let Some(Axis { is_y, family, side }) = axis(name.as_ref()).filter(|axis| axis.side != SideName::Error) else {
            continue;
        };
        let group = groups.iter().position(|group| group.0 == family && group.1 == side).unwrap_or_else(|| {
            groups.push((family, side, Default::default()));
            groups.len() - 1
        });
        groups[group].2[usize::from(is_y)].push(column);
    }
    let mut positions = Vec::new();
    for (family, side, [xs, ys]) in groups.into_iter().filter(|group| group.2[0].len() == group.2[1].len()) {
        positions.extend(xs.into_iter().zip(ys).map(|(x, y)| Position { columns: [x, y], family, side: side.clone() }));
    }
    // Around another position, as in `N, X, Y, E`, these letters are a number and an elevation.
    let spans: Vec<[usize; 2]> = positions.iter().map(|position| position.columns).collect();
    positions.retain(|&Position { columns: [x, y], family, .. }| {
        family != AxisNames::Compass || !spans.iter().any(|span| span.iter().all(|column| (y + 1..x).contains(column)))
    });
    positions.sort_by_key(|position| position.columns);
    positions
}
