//! SQLite's errors as the host's, and columns that may be damaged.

use rusqlite::{ErrorCode, Row, ffi};

use crate::checksum::checksum;
use crate::error::{Error, ErrorKind};
use crate::pure::lossy;

pub fn storage(why: impl ToString) -> Error {
    ErrorKind::Storage.because(why.to_string())
}

pub fn refusal(error: rusqlite::Error) -> Error {
    match error.sqlite_error_code() {
        Some(ErrorCode::DiskFull) => ErrorKind::DiskFull.because("the disk is full"),
        Some(ErrorCode::NotADatabase) => ErrorKind::Foreign.because("the file is not a database"),
        _ => storage(error),
    }
}

pub fn io_refusal(error: std::io::Error) -> Error {
    match error.kind() {
        std::io::ErrorKind::StorageFull => ErrorKind::DiskFull.because("the disk is full"),
        _ => storage(error),
    }
}

/// The error for damage that a checksum has shown. It is of the same sort as what SQLite finds.
pub fn damaged(what: &str) -> rusqlite::Error {
    let message = format!("{what} is damaged");
    rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_CORRUPT), Some(message))
}

/// Whether trying again is of no use. A column of the wrong type, and a key that is there though a
/// search has missed it, can only come from damage.
pub fn is_damage(error: &rusqlite::Error) -> bool {
    use ErrorCode::{ConstraintViolation, DatabaseCorrupt};
    error.sqlite_error_code().is_none_or(|it| matches!(it, DatabaseCorrupt | ConstraintViolation))
}

/// Reads a column as text, whatever its bytes, and leaves it to a checksum to judge them.
pub fn text(row: &Row<'_>, column: usize) -> String {
    let bytes = row.get_ref(column).ok().and_then(|value| value.as_bytes().ok());
    lossy(bytes.unwrap_or_default().to_vec())
}

/// Reads a column as a number in the same way.
pub fn number(row: &Row<'_>, column: usize) -> i64 {
    row.get(column).unwrap_or_default()
}

/// The checksum of a row of numbers.
pub fn sum_of_numbers<const N: usize>(numbers: [i64; N]) -> i64 {
    sum(&[numbers.map(i64::to_le_bytes).as_flattened()])
}

/// A checksum as SQLite stores it.
pub fn sum(parts: &[&[u8]]) -> i64 {
    checksum(parts).cast_signed()
}
