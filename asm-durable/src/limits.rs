//! The most that a host takes. Sizes are in bytes, and count what is stored.

use crate::error::{ErrorKind, Result};

/// The longest id, and the longest idempotency key of an event that is not the text of a
/// [`Key`](crate::Key).
pub const ID_BYTES: usize = 255;
/// The longest name of a machine type.
pub const NAME_BYTES: usize = 64;
/// The largest event, query, reply or result.
pub const PAYLOAD_BYTES: usize = 1 << 20;
/// The largest snapshot, counted together with the queries that are committed with it.
pub const MACHINE_BYTES: usize = 8 << 20;
/// How many queries and messages of one machine may be without a reply.
pub const OPEN_QUERIES: usize = 10_000;
/// A machine that is set aside refuses callers' inputs once it keeps this many.
pub const KEPT_INPUTS: usize = 1024;
/// A machine that is set aside also refuses callers' inputs once those that it keeps are this
/// large.
pub const KEPT_BYTES: usize = 4 << 20;

pub(crate) fn check_size(what: &str, size: usize, limit: usize) -> Result<()> {
    if size <= limit {
        return Ok(());
    }
    Err(ErrorKind::TooLarge.because(format!("{what} has {size} bytes, and the limit is {limit}")))
}

pub(crate) fn check_id(what: &str, id: &str) -> Result<()> {
    if id.is_empty() {
        return Err(ErrorKind::Invalid.because(format!("{what} is empty")));
    }
    check_size(what, id.len(), ID_BYTES)
}

/// A name needs no escape in a key, a URL or SQL, and can be that of a Restate service.
pub(crate) fn check_name(name: &str) -> Result<()> {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if is_plain && name.starts_with(char::is_alphabetic) && name.len() <= NAME_BYTES {
        return Ok(());
    }
    Err(ErrorKind::Invalid.because(format!(
        "{name:?} cannot name a machine type: give `Builder::named` up to {NAME_BYTES} ASCII \
         letters, digits and underscores, with a letter first"
    )))
}
