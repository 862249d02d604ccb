//! Why a call was refused.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

pub type Result<T> = std::result::Result<T, Error>;

/// The sorts of [`Error`]. After `Storage`, `Unavailable` and `Stopped` a call may have taken effect.
/// After any other it has not, except that a machine can be resumed and then `SetAside` again, and
/// that a `call` can fail after its event was accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// No machine has the id, or the key is of one that has been deleted.
    NotFound,
    /// The machine takes no more events, or has finished without the state that was waited for.
    Halted,
    /// The machine that was waited for or resumed is set aside.
    SetAside,
    /// The machine has halted, or has dropped the process, before there was a result.
    NoResult,
    /// The call needs a machine that is finished, or one that is set aside.
    WrongStatus,
    /// An id, a key, a value or a setting cannot be used.
    Invalid,
    /// The reply is of the wrong variant, or the machine has not issued that query.
    Mismatch,
    /// An input or a machine is beyond one of the [`limits`](crate::limits).
    TooLarge,
    /// The machine is set aside, and keeps as many inputs as it may.
    Backlog,
    /// The machine's snapshot does not load in this program.
    Unloadable,
    /// Another host has the file.
    InUse,
    /// The file is not a host's database.
    Foreign,
    /// A later release has written the database.
    NewerFormat,
    /// The disk is full, or the database is as large as it may be.
    DiskFull,
    /// The database cannot be read or written.
    Storage,
    /// The host has been shut down.
    Stopped,
    /// Restate cannot be reached or has refused, or the worker cannot listen.
    #[serde(other)]
    Unavailable,
}

/// A refused call.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// What is wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn within(self, context: impl Display) -> Self {
        self.kind.because(format!("{context}: {}", self.message))
    }

    pub(crate) fn not_found() -> Self {
        ErrorKind::NotFound.because("there is no such machine")
    }

    pub(crate) fn halted() -> Self {
        ErrorKind::Halted.because("the machine has halted")
    }

    pub(crate) fn no_result() -> Self {
        ErrorKind::NoResult.because(asm_runtime::NoResult.to_string())
    }

    pub(crate) fn stopped() -> Self {
        ErrorKind::Stopped.because("the host has stopped")
    }
}

impl ErrorKind {
    pub(crate) fn because(self, message: impl Into<String>) -> Error {
        Error { kind: self, message: message.into() }
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// The text of a panic in users' code.
pub fn panic_text(panic: &(dyn std::any::Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    format!("a panic: {}", text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message"))
}
