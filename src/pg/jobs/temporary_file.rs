//! A temporary file of byte strings. The server counts it against `temp_file_limit`, and removes it on any error.

use crate::error::{Error, Result};
use crate::jobs::batching::Spool;
use pgrx::pg_sys;
use std::ops::Range;

pub struct TemporaryFile {
    file: *mut pg_sys::BufFile,
    length: usize,
}

impl TemporaryFile {
    /// It lives in the current memory context.
    pub fn new() -> Self {
        // SAFETY: it only opens a file.
        Self { file: unsafe { pg_sys::BufFileCreateTemp(false) }, length: 0 }
    }

    /// Not a `Drop`, since the server must not be called while its error unwinds.
    pub fn close(self) {
        // SAFETY: the file is open.
        unsafe { pg_sys::BufFileClose(self.file) };
    }
}

impl Spool for TemporaryFile {
    fn write(&mut self, bytes: &[u8]) -> Range<usize> {
        // SAFETY: the file is open, and the bytes are only read.
        unsafe { pg_sys::BufFileWrite(self.file, bytes.as_ptr().cast_mut().cast(), bytes.len()) };
        self.length += bytes.len();
        self.length - bytes.len()..self.length
    }

    fn read(&mut self, extent: Range<usize>) -> Result<Vec<u8>> {
        const FROM_START: i32 = 0;
        let (offset, length, mut bytes) = (extent.start, extent.len(), vec![0_u8; extent.len()]);
        // SAFETY: the file is open, and the buffer has room. A seek finds its way to later segments.
        let is_whole = length == 0
            || unsafe {
                pg_sys::BufFileSeek(self.file, 0, offset as pg_sys::off_t, FROM_START) == 0
                    && pg_sys::BufFileRead(self.file, bytes.as_mut_ptr().cast(), length) == length
            };
        if is_whole { Ok(bytes) } else { Err(Error::data("a temporary file ends early")) }
    }
}
