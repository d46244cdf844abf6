//! Settings, snapshots, messages and cancellation.

use crate::error::{Code, Error};
use crate::host::{self, Host, Level};
use pgrx::pg_sys::panic::ErrorReport;
use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting, PgLogLevel, PgSqlErrorCode, pg_guard, pg_sys};

const KB: usize = 1024;

static MAX_MEMORY: GucSetting<i32> = GucSetting::<i32>::new((host::DEFAULT_MAX_MEMORY / KB) as i32);
static CACHE_SIZE: GucSetting<i32> = GucSetting::<i32>::new(128 * KB as i32);

#[pg_guard]
extern "C-unwind" fn _PG_init() {
    let settings = [
        (c"warp.max_memory", c"The most memory that one pg_rubbersheet call may need.", &MAX_MEMORY, 64),
        (c"warp.cache_size", c"The memory in which a connection keeps models ready for use.", &CACHE_SIZE, 0),
    ];
    for (name, purpose, setting, least) in settings {
        GucRegistry::define_int_guc(
            name,
            purpose,
            c"",
            setting,
            least,
            i32::MAX,
            GucContext::Userset,
            GucFlags::UNIT_KB,
        );
    }
    host::install(Host { checkpoint, max_memory: || MAX_MEMORY.get() as usize * KB, say });
}

pub fn cache_size() -> usize {
    CACHE_SIZE.get() as usize * KB
}

pub fn snapshot() -> pg_sys::Snapshot {
    // SAFETY: a function runs within a transaction.
    unsafe { if pg_sys::ActiveSnapshotSet() { pg_sys::GetActiveSnapshot() } else { pg_sys::GetTransactionSnapshot() } }
}

fn checkpoint() {
    // SAFETY: this is CHECK_FOR_INTERRUPTS. A signal handler sets the flag, hence the volatile read.
    unsafe {
        if (&raw const pg_sys::InterruptPending).read_volatile() != 0 {
            pg_sys::ProcessInterrupts();
        }
    }
}

fn say(level: Level, message: &str) {
    let (level, code) = match level {
        Level::Notice => (PgLogLevel::NOTICE, PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION),
        Level::Warning => (PgLogLevel::WARNING, PgSqlErrorCode::ERRCODE_WARNING),
    };
    ErrorReport::new(code, printable(message), "warp").report(level);
}

#[cold]
pub fn raise(error: &Error) -> ! {
    let code = match error.code {
        Code::Invalid => PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE,
        Code::Null => PgSqlErrorCode::ERRCODE_NULL_VALUE_NOT_ALLOWED,
        Code::Data => PgSqlErrorCode::ERRCODE_DATA_EXCEPTION,
        Code::Range => PgSqlErrorCode::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
        Code::Damaged => PgSqlErrorCode::ERRCODE_INVALID_BINARY_REPRESENTATION,
        Code::File => PgSqlErrorCode::ERRCODE_BAD_COPY_FILE_FORMAT,
        Code::Limit => PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
    };
    let mut report = ErrorReport::new(code, printable(&error.message), "warp");
    if let Some(hint) = &error.hint {
        report = report.set_hint(printable(hint));
    }
    report.report(PgLogLevel::ERROR);
    unreachable!("an ERROR does not return")
}

/// Messages are sent as being in the database's encoding, so others than UTF-8 get escapes.
fn printable(message: &str) -> String {
    // SAFETY: it reads a global.
    let is_utf8 = unsafe { pg_sys::GetDatabaseEncoding() } == pg_sys::pg_enc::PG_UTF8 as i32;
    let shown =
        |c: char| if c != '\0' && (is_utf8 || c.is_ascii()) { c.to_string() } else { c.escape_unicode().to_string() };
    message.chars().map(shown).collect()
}
