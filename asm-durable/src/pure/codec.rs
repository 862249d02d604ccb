//! Turns machines and parcels into stored text and back, with the upgrades that are due.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use asm_runtime::__private::{hosting, write_json};
use asm_runtime::RestoreErrorKind::{Corrupt, Step};
use asm_runtime::{LinkErrorKind, Machine, NoResult, Parcel, Reactive, RestoreError, Snapshot};
use serde::de::DeserializeOwned;

use super::input::{Answer, Encoded, End};
use crate::durable::Durable;
use crate::error::{Error, ErrorKind, Result, panic_text};
use crate::limits::{self, MACHINE_BYTES, PAYLOAD_BYTES};

type Restored<T> = std::result::Result<T, RestoreError>;
type Migration = Box<dyn Fn(&mut Snapshot) -> Restored<()> + Send + Sync>;

/// Most snapshots fit in this many bytes.
const SNAPSHOT_ROOM: usize = 2000;

thread_local! {
    /// The room of a snapshot that has been replaced. Allocators are slow at this size.
    static SPARE: Cell<String> = const { Cell::new(String::new()) };
}

/// Lets the next snapshot use the room of this one.
pub(super) fn recycle(Encoded { mut text, .. }: Encoded) {
    if text.capacity() == SNAPSHOT_ROOM {
        text.clear();
        SPARE.set(text);
    }
}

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

/// The number of a call that has ended, and its answer if that can be stored.
pub type Ended = (u64, Result<Answer>);

impl Codec {
    /// Whether a late upgrade has yet to run on it. Whoever adds one resumes the machines.
    pub fn is_late_upgrade_due(&self, encoded: &Encoded) -> bool {
        self.upgrades.iter().skip(encoded.upgrades).any(|upgrade| upgrade.is_late)
    }

    pub fn save<P: Durable>(&self, machine: &Machine<P>) -> Result<Encoded> {
        let mut text = SPARE.take();
        text.reserve(SNAPSHOT_ROOM);
        write_json(machine, &mut text).map_err(|why| ErrorKind::Invalid.because(why))?;
        limits::check_size("the machine", text.len(), MACHINE_BYTES)?;
        Ok(Encoded::new(self.upgrades.len(), text))
    }

    /// Saves a machine that has yet to run.
    pub fn save_new<P: Durable>(&self, state: P, seed: u64) -> Result<Encoded> {
        let machine = Machine::new(state).with_seed(seed);
        Ok(self.save(&machine)?.with((machine.into_state(), seed)))
    }

    pub fn pack_query<P: Durable>(&self, query: P::Query) -> Result<Encoded> {
        Ok(self.pack("a query", Parcel::of_query::<P>(&query))?.with(query))
    }

    pub fn pack_reply<P: Durable>(&self, reply: P::Reply) -> Result<Encoded> {
        Ok(self.pack("the reply", Parcel::of_reply::<P>(&reply))?.with(reply))
    }

    /// An event need not be `Send`, so its parcel stands in for it.
    pub fn pack_event<P: Durable + Reactive>(&self, event: &P::Event) -> Result<Encoded> {
        self.pack_and_keep("the event", Parcel::of_event::<P>(event))
    }

    /// Takes the calls that have ended out of a machine.
    pub(super) fn take_results<P: Durable>(&self, machine: &mut Machine<P>) -> Vec<Ended> {
        let pack = |parcel| self.pack_and_keep("the result", parcel);
        let results = hosting::take_results(machine).into_iter();
        results.map(|(number, result)| (number, result.map(pack).transpose())).collect()
    }

    /// How `main` has ended, if it has.
    pub(super) fn end_of_main<P: Durable>(&self, machine: &Machine<P>) -> Result<Option<End>> {
        let end = hosting::end_of_main(machine).map_err(invalid)?.map(|end| match end {
            Ok(Some(result)) => self.pack_and_keep("the result", Ok(result)).map(End::Result),
            Ok(None) => Ok(End::Unit),
            Err(NoResult) => Ok(End::Error(LinkErrorKind::Halted)),
        });
        end.transpose()
    }

    pub(super) fn pack_and_keep(&self, what: &str, parcel: Restored<Parcel>) -> Result<Encoded> {
        let parcel = parcel.map_err(invalid)?;
        Ok(self.encode(what, &parcel)?.with(parcel))
    }

    pub fn pack(&self, what: &str, parcel: Restored<Parcel>) -> Result<Encoded> {
        self.encode(what, &parcel.map_err(invalid)?)
    }

    fn encode(&self, what: &str, parcel: &Parcel) -> Result<Encoded> {
        // Most fit, and growing would take as long as writing.
        let mut bytes = Vec::with_capacity(250);
        serde_json::to_writer(&mut bytes, parcel).map_err(invalid)?;
        let text = String::from_utf8(bytes).expect("JSON is UTF-8");
        limits::check_size(what, text.len(), PAYLOAD_BYTES)?;
        Ok(Encoded::new(self.upgrades.len(), text))
    }

    pub fn unpack_query<P: Durable>(&self, query: &Encoded) -> Result<Option<P::Query>> {
        let load = || self.unpack("the query", query, Parcel::to_query::<P>);
        query.original.take().map_or_else(load, |query| Ok(Some(query)))
    }

    pub fn unpack_reply<P: Durable>(&self, reply: &Encoded) -> Result<Option<P::Reply>> {
        let load = || self.unpack("a reply", reply, Parcel::to_reply::<P>);
        reply.original.take().map_or_else(load, |reply| Ok(Some(reply)))
    }

    /// Lets `open` have the parcel of an event or a result, which this process may have just packed.
    pub fn open<T>(
        &self,
        what: &str,
        encoded: &Encoded,
        mut open: impl FnMut(&Parcel) -> Restored<T>,
    ) -> Result<Option<T>> {
        match encoded.original.take().map(|parcel: Parcel| open(&parcel)) {
            Some(Ok(opened)) => Ok(Some(opened)),
            _ => self.unpack(what, encoded, open),
        }
    }

    pub fn restore<P: Durable>(&self, snapshot: &Encoded) -> Result<Machine<P>> {
        match snapshot.original.take() {
            Some((state, seed)) => Ok(Machine::new(state).with_seed(seed)),
            None => self.load(snapshot, Snapshot::restore),
        }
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

fn invalid(why: impl ToString) -> Error {
    ErrorKind::Invalid.because(why.to_string())
}

fn unloadable(why: impl ToString) -> Error {
    ErrorKind::Unloadable.because(why.to_string())
}
