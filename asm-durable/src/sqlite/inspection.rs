//! Has SQLite check its own pages once, on a thread and a connection of their own.
//!
//! The header of a page has no checksum, and damage to it can hide rows from every search. But the
//! header then no longer accounts for the bytes of its page.

use std::path::Path;
use std::thread::{self, JoinHandle};

use rusqlite::{Connection, InterruptHandle, OpenFlags, Result};

use super::faults::{is_damage, text};

/// Dropping this ends the check.
pub struct Inspection {
    thread: Option<JoinHandle<Result<String>>>,
    interrupt: InterruptHandle,
}

impl Inspection {
    pub fn start(path: &Path) -> Option<Self> {
        let db = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY).ok()?;
        let interrupt = db.get_interrupt_handle();
        let check = move || db.query_row("PRAGMA quick_check(1)", [], |row| Ok(text(row, 0)));
        let thread = thread::Builder::new().name("asm-durable-check".into()).spawn(check).ok()?;
        Some(Self { thread: Some(thread), interrupt })
    }

    pub fn has_ended(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// The first fault that it has found.
    pub fn fault(mut self) -> Option<String> {
        match self.thread.take()?.join().ok()? {
            Ok(line) => (line != "ok").then(|| line.replace('\n', " ")),
            Err(error) => is_damage(&error).then(|| error.to_string()),
        }
    }
}

impl Drop for Inspection {
    fn drop(&mut self) {
        // An interrupt is lost if the statement has yet to begin.
        while !self.has_ended() {
            self.interrupt.interrupt();
            thread::sleep(std::time::Duration::from_micros(100));
        }
    }
}
