//! What the mathematics needs from the process it runs in: cancellation, a memory limit and a way to speak.

use crate::error::{Error, Result};
use std::borrow::Cow;
use std::cell::Cell;

/// The default of `warp.max_memory`, in bytes.
pub const DEFAULT_MAX_MEMORY: usize = 2 << 30;

/// How much a message matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Notice,
    Warning,
}

/// The server installs one at load; a test may install its own.
#[derive(Clone, Copy)]
pub struct Host {
    /// Unwinds if the user has cancelled.
    pub checkpoint: fn(),
    pub max_memory: fn() -> usize,
    pub say: fn(Level, &str),
}

impl Host {
    /// Never cancels and says nothing.
    pub const QUIET: Self = Self { checkpoint: || (), max_memory: || DEFAULT_MAX_MEMORY, say: |_, _| () };
}

thread_local! {
    static HOST: Cell<Host> = const { Cell::new(Host::QUIET) };
}

pub fn install(host: Host) {
    HOST.set(host);
}

/// Lets the user cancel. It costs a few nanoseconds; call it at least every tenth of a second.
///
/// It may unwind, so a cache must be whole whenever it is called.
#[inline]
pub fn checkpoint() {
    (HOST.get().checkpoint)();
}

pub fn max_memory() -> usize {
    (HOST.get().max_memory)()
}

/// Refuses `work` if its peak of `bytes` is past the limit. Call it before allocating: a failed
/// allocation would restart the whole cluster. The estimate is a float so that it cannot overflow.
pub fn admit(bytes: f64, work: &str) -> Result<()> {
    const MB: f64 = (1 << 20) as f64;
    // Below this a probe costs more than the work.
    const WORTH_PROBING: f64 = 8.0 * MB;
    let limit = max_memory() as f64;
    let needed = (bytes / MB).ceil();
    if bytes > limit || bytes.is_nan() {
        let allowed = (limit / MB).ceil();
        return Err(Error::limit(format!("{work} needs about {needed} MB, but warp.max_memory is {allowed} MB"))
            .with_hint("Use less input, or raise warp.max_memory."));
    }
    // The process may be capped below the setting. Untouched pages cost nothing.
    if bytes > WORTH_PROBING {
        let mut probe = Vec::<u8>::new();
        if probe.try_reserve_exact(bytes as usize).is_err() {
            return Err(Error::limit(format!("{work} needs about {needed} MB, which the system refused"))
                .with_hint("Use less input, or give the server more memory."));
        }
        std::hint::black_box(&probe);
    }
    Ok(())
}

/// The memory of one piece of work, for when its size shows only as it goes.
pub struct Budget {
    work: Cow<'static, str>,
    bytes: f64,
    admitted: f64,
}

impl Budget {
    /// `work` is as for [`admit`].
    pub fn new(work: impl Into<Cow<'static, str>>) -> Self {
        Self { work: work.into(), bytes: 0.0, admitted: 0.0 }
    }

    /// Admits `count` more items of `size` bytes, which stay until the work ends.
    pub fn add(&mut self, count: usize, size: usize) -> Result<()> {
        self.bytes += count as f64 * size as f64;
        self.check(0, 0)
    }

    /// Admits them on top of what stays, without counting them afterwards.
    pub fn check(&mut self, count: usize, size: usize) -> Result<()> {
        let peak = self.bytes + count as f64 * size as f64;
        // Asking the system costs an allocation, so that waits for a sixteenth more.
        if peak > self.admitted * (17.0 / 16.0) || peak > max_memory() as f64 {
            admit(peak, &self.work)?;
            self.admitted = peak;
        }
        Ok(())
    }
}

pub fn notice(message: &str) {
    (HOST.get().say)(Level::Notice, message);
}

pub fn warning(message: &str) {
    (HOST.get().say)(Level::Warning, message);
}

/// Runs `work` without its notices and warnings, for trial fits that the user did not ask for.
pub fn quietly<T>(work: impl FnOnce() -> T) -> T {
    let own = scopeguard::guard(HOST.get(), install);
    install(Host { say: Host::QUIET.say, ..*own });
    work()
}
