//! Turns machines and parcels into stored text and back, with the upgrades that are due.

use std::panic::{AssertUnwindSafe, catch_unwind};

use asm_runtime::RestoreErrorKind::{Corrupt, Step};
use asm_runtime::{Machine, Parcel, RestoreError, Snapshot};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::input::Encoded;
use crate::durable::Durable;
use crate::error::{Error, ErrorKind, Result, panic_text};
use crate::limits::{self, MACHINE_BYTES, PAYLOAD_BYTES};

type Restored<T> = std::result::Result<T, RestoreError>;
type Migration = Box<dyn Fn(&mut Snapshot) -> Restored<()> + Send + Sync>;

pub struct Upgrade {
    pub migrate: Migration,
    /// Whether the edited program has already run without this upgrade. What that program has
    /// stored may not need it.
    pub is_late: bool,
}

/// Saves and loads the values of one machine type.
#[derive(Default)]
pub struct Codec {
    pub upgrades: Vec<Upgrade>,
}

impl Codec {
    /// Whether a late upgrade has yet to run on it. Whoever adds one resumes the machines.
    pub fn is_late_upgrade_due(&self, encoded: &Encoded) -> bool {
        self.upgrades.iter().skip(encoded.upgrades).any(|upgrade| upgrade.is_late)
    }

    pub fn save<P: Durable>(&self, machine: &Machine<P>) -> Result<Encoded> {
        self.encode("the machine", machine, MACHINE_BYTES)
    }

    pub fn pack(&self, what: &str, parcel: Restored<Parcel>) -> Result<Encoded> {
        let parcel = parcel.map_err(|error| ErrorKind::Invalid.because(error.to_string()))?;
        self.encode(what, &parcel, PAYLOAD_BYTES)
    }

    fn encode(&self, what: &str, value: &impl Serialize, limit: usize) -> Result<Encoded> {
        // Most fit, and growing would take as long as writing.
        let mut bytes = Vec::with_capacity(if limit == MACHINE_BYTES { 2000 } else { 250 });
        serde_json::to_writer(&mut bytes, value)
            .map_err(|error| ErrorKind::Invalid.because(error.to_string()))?;
        let text = String::from_utf8(bytes).expect("JSON is UTF-8");
        limits::check_size(what, text.len(), limit)?;
        Ok(Encoded { upgrades: self.upgrades.len(), text })
    }

    pub fn restore<P: Durable>(&self, snapshot: &Encoded) -> Result<Machine<P>> {
        self.load(snapshot, Snapshot::restore)
    }

    pub fn load<T>(
        &self,
        snapshot: &Encoded,
        mut restore: impl FnMut(Snapshot) -> Restored<T>,
    ) -> Result<T> {
        self.decode("the snapshot", snapshot, |mut snapshot, upgrades| {
            upgrade(&mut snapshot, upgrades)?;
            restore(snapshot)
        })
    }

    /// Loads a query, a reply or an event. It gives `None` if an upgrade has removed its symbol.
    pub fn unpack<T>(
        &self,
        what: &str,
        encoded: &Encoded,
        mut open: impl FnMut(&Parcel) -> Restored<T>,
    ) -> Result<Option<T>> {
        self.decode(what, encoded, |parcel: Parcel, upgrades| {
            let parcel = match upgrades {
                [] => Some(parcel),
                _ => parcel.migrate(|saved| upgrade(saved, upgrades))?,
            };
            parcel.as_ref().map(&mut open).transpose()
        })
    }

    fn decode<Read: DeserializeOwned, T>(
        &self,
        what: &str,
        encoded: &Encoded,
        mut open: impl FnMut(Read, &[Upgrade]) -> Restored<T>,
    ) -> Result<T> {
        let decode = || {
            let due = self.upgrades.get(encoded.upgrades..).ok_or_else(|| {
                let its = encoded.upgrades;
                let ours = self.upgrades.len();
                unloadable(format!("it is of a program with {its} upgrades, and this has {ours}"))
            })?;
            let mut skipped = due.iter().take_while(|upgrade| upgrade.is_late).count();
            loop {
                match open(
                    serde_json::from_str(&encoded.text).map_err(unloadable)?,
                    &due[skipped..],
                ) {
                    Ok(value) => return Ok(value),
                    Err(_) if skipped > 0 => skipped -= 1,
                    Err(error) if due.is_empty() && !matches!(error.kind(), Corrupt | Step) => {
                        return Err(unloadable(format!("{error}{LATE}")));
                    }
                    Err(error) => return Err(unloadable(error)),
                }
            }
        };
        catch_unwind(AssertUnwindSafe(decode))
            .unwrap_or_else(|panic| Err(unloadable(panic_text(&*panic))))
            .map_err(|error| error.within(format_args!("{what} does not load")))
    }
}

/// Whether the text is that of an error of this codec's loading.
pub fn says_unloadable(trouble: &str) -> bool {
    let trouble = trouble
        .strip_prefix("query #")
        .and_then(|it| it.split_once(": "))
        .map_or(trouble, |it| it.1);
    let subjects = ["the record", "the snapshot", "the query", "an event", "a reply"];
    trouble.split_once(" does not load: ").is_some_and(|(what, _)| subjects.contains(&what))
}

const LATE: &str =
    " (this program has run without an upgrade for it, so add one with `Builder::late_upgrade`)";

fn upgrade(saved: &mut Snapshot, upgrades: &[Upgrade]) -> Restored<()> {
    upgrades.iter().try_for_each(|upgrade| (upgrade.migrate)(saved))
}

fn unloadable(why: impl ToString) -> Error {
    ErrorKind::Unloadable.because(why.to_string())
}
