//! Keeps an alignment within the memory limit as its networks grow.

use crate::error::Result;
use crate::host;

/// A vertex in the geometries in and out, as a stop, and while the places are sorted or the edges numbered.
const BYTES_PER_VERTEX: f64 = 130.0;

/// A geometry and its path, in and out.
const BYTES_PER_PATH: f64 = 200.0;

/// A node and its edges, their indexes and candidates, and the new node and edge that it causes in the other map.
/// Measured on lines that share no vertex, which cost the most.
const BYTES_PER_NODE: f64 = 900.0;

#[derive(Default)]
pub struct Budget {
    vertices: usize,
    bytes: f64,
    admitted: f64,
}

impl Budget {
    pub fn for_input(vertices: usize, paths: usize) -> Result<Self> {
        let mut budget = Self { vertices, ..Self::default() };
        budget.add_bytes(BYTES_PER_VERTEX * vertices as f64 + BYTES_PER_PATH * paths as f64)?;
        Ok(budget)
    }

    pub fn add_vertices(&mut self, count: usize) -> Result<()> {
        self.add_bytes(BYTES_PER_VERTEX * count as f64)
    }

    pub fn add_nodes(&mut self, count: usize) -> Result<()> {
        self.add_bytes(BYTES_PER_NODE * count as f64)
    }

    pub fn add_bytes(&mut self, bytes: f64) -> Result<()> {
        self.bytes += bytes;
        // Asking the system costs an allocation, so that waits for a sixteenth more.
        if self.bytes > self.admitted * (17.0 / 16.0) {
            self.admit(self.bytes)?;
            self.admitted = self.bytes;
        }
        self.check_passing(0.0)
    }

    /// Refuses `bytes` more, which will soon be freed, if they are past the limit.
    pub fn check_passing(&self, bytes: f64) -> Result<()> {
        if self.bytes + bytes > host::max_memory() as f64 { self.admit(self.bytes + bytes) } else { Ok(()) }
    }

    fn admit(&self, bytes: f64) -> Result<()> {
        host::admit(bytes, &format!("aligning {} vertices", self.vertices))
    }
}
