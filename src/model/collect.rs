//! Gathers the rows of an aggregate into control pairs.

use super::{Model, Recipe};
use crate::controls::{Pair, check_count};
use crate::error::{Error, Result};
use crate::geometry::{Geographic, Geometry, Kind, Point, common_srid};
use crate::host;

/// The SRID and vertices of one side of a row.
pub type Vertices<'a> = (i32, &'a [Point]);

#[derive(Default)]
pub struct Collector {
    pub pairs: Vec<Pair>,
    /// Of the sources and the targets, once a row has been kept.
    srids: Option<[i32; 2]>,
    skipped: usize,
    /// Whether any control came with a Z.
    pub has_heights: bool,
}

impl Collector {
    /// Pairs the vertices in order. A side that is NULL or empty skips the row.
    pub fn add(&mut self, source: Option<Vertices>, target: Option<Vertices>, sigma: Option<f64>) -> Result<()> {
        let present = |side: &Vertices| !side.1.is_empty();
        let (Some(source), Some(target)) = (source.filter(present), target.filter(present)) else {
            self.skipped += 1;
            return Ok(());
        };
        self.check_srids([source.0, target.0])?;
        if source.1.len() != target.1.len() {
            return Err(Error::invalid(format!(
                "the source at {} has {} vertices, but its target has {}",
                source.1[0],
                source.1.len(),
                target.1.len()
            ))
            .with_hint("Vertices are paired in order. Use warp.match to pair geometries that differ."));
        }
        self.make_room(source.1.len())?;
        for (&source, &target) in source.1.iter().zip(target.1) {
            self.pairs.push(Pair { source, target, sigma: sigma.unwrap_or(0.0) + 0.0 }.checked()?);
        }
        Ok(())
    }

    /// Pairs the first and last vertex of each line.
    pub fn add_link(&mut self, link: Option<&Geometry>, sigma: Option<f64>) -> Result<()> {
        let Some(link) = link else { return self.add(None, None, sigma) };
        self.has_heights |= link.has_z;
        let (mut starts, mut ends, mut stray) = (Vec::new(), Vec::new(), None);
        link.shape.for_each_path(&mut |kind, path| match (kind, path) {
            (_, []) => {}
            (Kind::LineString, [first, .., last]) => {
                starts.push(first.at);
                ends.push(last.at);
            }
            (_, [first, ..]) => stray = Some((kind, first.at)),
        });
        if let Some((kind, at)) = stray {
            return Err(Error::invalid(format!(
                "a link must be a line from source to target, not the {kind:?} at {at}"
            ))
            .with_hint("Use ST_MakeLine(source, target), or warp.fit."));
        }
        self.add(Some((link.srid, &starts)), Some((link.srid, &ends)), sigma)
    }

    fn check_srids(&mut self, srids: [i32; 2]) -> Result<()> {
        let known = *self.srids.get_or_insert(srids);
        for (side, name) in ["sources", "targets"].into_iter().enumerate() {
            common_srid([(known[side], ()), (srids[side], ())], |[(first, ()), (other, ())]| {
                format!("the control {name} have mixed SRIDs, {first} and {other}")
            })?;
        }
        Ok(())
    }

    fn make_room(&mut self, more: usize) -> Result<()> {
        let needed = self.pairs.len() + more;
        check_count(needed)?;
        if needed > self.pairs.capacity() {
            host::admit((2 * needed * size_of::<Pair>()) as f64, "collecting these controls")?;
            self.pairs.reserve(more);
        }
        Ok(())
    }

    /// `system_of` says which SRIDs are geographic.
    pub fn fit(&self, recipe: &Recipe, system_of: impl Fn(i32) -> Option<Geographic>) -> Result<Model> {
        let recipe = Recipe { systems: self.srids.unwrap_or_default().map(system_of), ..recipe.clone() };
        self.finish(|pairs| recipe.fit(pairs))
    }

    /// Wraps what `fit` makes of the pairs, and reports the skipped rows.
    pub fn finish(&self, fit: impl FnOnce(&[Pair]) -> Result<super::Fit>) -> Result<Model> {
        if self.skipped > 0 {
            let rows = if self.skipped == 1 { "row" } else { "rows" };
            host::notice(&format!("skipped {} control {rows} with a NULL or empty side", self.skipped));
        }
        if self.has_heights {
            host::notice(
                "the controls have heights, which are ignored: a warp changes only x and y, and keeps Z as it is",
            );
        }
        check_count(self.pairs.len())?;
        let mut fit = fit(&self.pairs)?;
        fit.notes.insert("skipped".into(), self.skipped.into());
        let [source_srid, target_srid] = self.srids.unwrap_or_default();
        Ok(Model::new(fit, source_srid, target_srid))
    }
}
