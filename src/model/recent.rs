//! The latest images under costly models. Neighbours share their corners, so in a table that is sorted by place, a third
//! of the vertices have just been warped.

use super::Model;
use crate::error::Result;
use crate::geometry::Point;
use crate::mesh::GROUP;
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

/// Some hundreds of parcels, in 320 kB. More would outgrow a processor's second cache.
const SLOTS: usize = 1 << 13;
/// Looking pays if one vertex in this many is found. Empirical, like the next two, and it bears only on speed.
const WORTHWHILE: isize = 8;
/// The most vertices that are looked up in vain before a pause, and the vertices that are warped in the pause.
const PATIENCE: isize = 1 << 13;
const PAUSE: isize = 1 << 16;

/// A model's serial number with the bits of a source, and the image. A newcomer pushes out what is there.
type KnownImage = Cell<([u64; 3], Point)>;

thread_local! {
    static IMAGES: Box<[KnownImage]> = vec![KnownImage::default(); SLOTS].into();
}

/// A model's use of the slots.
pub(super) struct Recent {
    /// No other model of this process has it. It is never 0, which marks an empty slot.
    serial: u64,
    /// Falls while too little is found. Below 0 it counts a pause.
    credit: Cell<isize>,
}

impl Recent {
    pub fn new() -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self { serial: NEXT.fetch_add(1, Ordering::Relaxed), credit: Cell::new(PATIENCE) }
    }

    /// Gives the bits of [`Model::warp_unwrapped`].
    pub fn warp(&self, model: &Model, points: &mut [Point]) -> Result<()> {
        let is_ring = matches!(*points, [first, .., last] if self.key(first) == self.key(last));
        let (open, end) = points.split_at_mut(points.len() - usize::from(is_ring));
        let (credit, count) = (self.credit.get(), open.len() as isize);
        if credit < 0 {
            model.warp_unwrapped(open)?;
            self.credit.set(if credit + count < 0 { credit + count } else { PATIENCE });
        } else {
            let found = IMAGES.with(|slots| self.warp_unknown(model, open, slots))? as isize;
            let credit = PATIENCE.min(credit + WORTHWHILE * found - count);
            self.credit.set(if credit < 0 { -PAUSE } else { credit });
        }
        end.iter_mut().for_each(|last| *last = open[0]);
        Ok(())
    }

    fn key(&self, p: Point) -> [u64; 3] {
        [self.serial, p.x.to_bits(), p.y.to_bits()]
    }

    /// Gives how many of the points were known.
    fn warp_unknown(&self, model: &Model, points: &mut [Point], slots: &[KnownImage]) -> Result<usize> {
        let mut found = points.len();
        for group in points.chunks_mut(GROUP) {
            let (mut sources, mut members, mut count) = ([Point::ZERO; GROUP], [0_u8; GROUP], 0);
            // Without a branch, which would be mispredicted.
            for (member, p) in (0..).zip(&mut *group) {
                let ((held, image), own) = (slots[p.slot(SLOTS)].get(), self.key(*p));
                (sources[count], members[count], *p) = (*p, member, image);
                count += usize::from((held[0] ^ own[0]) | (held[1] ^ own[1]) | (held[2] ^ own[2]) != 0);
            }
            let mut images = sources;
            model.warp_unwrapped(&mut images[..count])?;
            for ((&source, &image), &member) in sources.iter().zip(&images).zip(&members[..count]) {
                slots[source.slot(SLOTS)].set((self.key(source), image));
                group[usize::from(member)] = image;
            }
            found -= count;
        }
        Ok(found)
    }
}
