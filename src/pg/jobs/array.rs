//! Builds arrays of geometries or texts, whose elements stay as PostgreSQL has them.

use pgrx::pg_sys::{self, Datum, Oid};

/// An array that grows in a memory context of its own, under the one that is current when it is made.
pub struct ArrayBuilder {
    state: *mut pg_sys::ArrayBuildState,
    element: Oid,
}

impl ArrayBuilder {
    pub fn new(element: Oid) -> Self {
        // SAFETY: it only allocates.
        Self { state: unsafe { pg_sys::initArrayResult(element, pg_sys::CurrentMemoryContext, true) }, element }
    }

    /// Adds a copy.
    ///
    /// # Safety
    /// `datum` is of the element type.
    pub unsafe fn push(&mut self, datum: Option<Datum>) {
        // SAFETY: the state exists, so no context is needed.
        unsafe {
            let value = datum.unwrap_or(Datum::null());
            pg_sys::accumArrayResult(self.state, value, datum.is_none(), self.element, std::ptr::null_mut());
        }
    }

    /// The array, in the current context: a list, or a table of rows that are `width` long.
    pub fn finish(self, width: Option<usize>) -> Datum {
        // SAFETY: the dimensions multiply to the number of elements.
        unsafe {
            let width = width.map(|width| width as i32);
            let mut sizes = [(*self.state).nelems / width.unwrap_or(1), width.unwrap_or(1)];
            let dimensions = if sizes[0] == 0 { 0 } else { 1 + i32::from(width.is_some()) };
            let context = pg_sys::CurrentMemoryContext;
            pg_sys::makeMdArrayResult(self.state, dimensions, sizes.as_mut_ptr(), [1, 1].as_mut_ptr(), context, true)
        }
    }
}
