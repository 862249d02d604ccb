//! Restores a machine, gives it one thing, runs it until it rests, and saves it.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use asm_runtime::{Machine, Parcel, Snapshot, Status, Ticket};

use super::codec::Codec;
use super::input::Encoded;
use super::note::Note;
use super::record::{Progress, Record};
use crate::durable::Durable;
use crate::error::{Error, ErrorKind, Result, panic_text};
use crate::time::Time;

/// A machine that is still busy after this many bursts is committed, and goes on after the others.
const BURSTS: u32 = 1024;
/// A burst also ends at a query.
const STEPS_PER_BURST: u64 = 64;
/// The ledger has no more of a message's text.
const MESSAGE_CHARS: usize = 200;

#[derive(Clone, Copy)]
pub enum Given<'a> {
    Nothing,
    /// The timers that are due at this time.
    Time(Time),
    Event(&'a Encoded),
    Reply(u64, &'a Encoded),
}

pub struct Advanced {
    pub snapshot: Encoded,
    pub issued: Vec<(u64, Encoded, Progress)>,
    /// The tickets whose replies it would still use.
    pub outstanding: BTreeSet<u64>,
    pub is_halted: bool,
    pub wake: Option<Time>,
    pub failure: Option<String>,
    /// Whether it may still give something up.
    pub skips: bool,
    pub notes: Vec<Note>,
}

/// Runs the machines of one type. It hides that type, so that a transition is compiled only once.
pub struct Runner {
    pub codec: Codec,
    advance: fn(&Codec, &Record, Given<'_>, Time, bool) -> Result<Advanced>,
    check_reply: fn(&Codec, &Record, u64, &Encoded) -> Result<()>,
}

impl Runner {
    pub fn of<P: Durable>() -> Self {
        Self { codec: Codec::default(), advance: advance::<P>, check_reply: check_reply::<P> }
    }

    /// An error leaves nothing behind. With `skips`, the machine gives up the first step or process
    /// that cannot go on.
    pub(super) fn advance(
        &self,
        record: &Record,
        given: Given<'_>,
        now: Time,
        skips: bool,
    ) -> Result<Advanced> {
        (self.advance)(&self.codec, record, given, now, skips)
    }

    /// Checks that the machine would take this reply to a ticket, if it were not set aside.
    pub(super) fn check_reply(&self, record: &Record, ticket: u64, reply: &Encoded) -> Result<()> {
        (self.check_reply)(&self.codec, record, ticket, reply)
    }
}

fn advance<P: Durable>(
    codec: &Codec,
    record: &Record,
    given: Given<'_>,
    now: Time,
    skips: bool,
) -> Result<Advanced> {
    let advance = || {
        let mut run = Run::<P>::restore(codec, &record.snapshot, now, skips)?;
        run.give(given)?;
        run.settle();
        run.save(&record.ledger.open)
    };
    without_panic(advance)
}

fn check_reply<P: Durable>(
    codec: &Codec,
    record: &Record,
    ticket: u64,
    reply: &Encoded,
) -> Result<()> {
    let check = || {
        Run::<P>::restore(codec, &record.snapshot, Time(0), false)?
            .give(Given::Reply(ticket, reply))
    };
    without_panic(check)
}

fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|panic| Err(ErrorKind::SetAside.because(panic_text(&*panic))))
}

struct Run<'a, P: Durable> {
    codec: &'a Codec,
    machine: Machine<P>,
    now: Time,
    skips: bool,
    bursts_left: u32,
    status: Option<Status>,
    taken: BTreeMap<Ticket, P::Query>,
    notes: Vec<Note>,
}

impl<'a, P: Durable> Run<'a, P> {
    fn restore(codec: &'a Codec, snapshot: &Encoded, now: Time, mut skips: bool) -> Result<Self> {
        let mut notes = Vec::new();
        let mut machine = match codec.restore(snapshot) {
            Err(error) if skips => {
                skips = false;
                notes.push(Note::Dropped("the running step, which begins again".into()));
                codec.load(snapshot, Snapshot::restore_with_step_begun_again).map_err(|_| error)?
            }
            restored => restored?,
        };
        // Only a machine that is being resumed has one.
        machine.clear_failure();
        let taken = BTreeMap::new();
        Ok(Self { codec, machine, now, skips, bursts_left: BURSTS, status: None, taken, notes })
    }

    fn give(&mut self, given: Given<'_>) -> Result<()> {
        match given {
            Given::Nothing => {}
            Given::Time(time) => {
                // A timer that starts now is left for later, or a loop of empty ones would never end.
                let until = time.min(Time(self.now.0 - 1)).since_epoch();
                while self.machine.failure().is_none()
                    && let Some(ticket) = self.machine.fire_timer(until)
                {
                    self.notes.push(Note::Fired(ticket.into()));
                    self.settle();
                }
            }
            Given::Event(event) => {
                let send = |parcel: &Parcel| parcel.send_to(&mut self.machine);
                if self.codec.unpack("an event", event, send)? != Some(true) {
                    return Err(Error::halted());
                }
                self.notes.push(Note::Event);
            }
            Given::Reply(ticket, reply) => {
                if let Some(reply) = self.codec.unpack("a reply", reply, Parcel::to_reply::<P>)? {
                    let refused = |error| ErrorKind::Mismatch.because(format!("{error}"));
                    self.machine.reply(ticket.into(), reply).map_err(refused)?;
                }
            }
        }
        Ok(())
    }

    /// It makes at least one burst, so that each reply has a round of its own.
    fn settle(&mut self) {
        loop {
            self.status = self.burst();
            self.taken.extend(std::iter::from_fn(|| self.machine.next_query()));
            self.bursts_left = self.bursts_left.saturating_sub(1);
            if self.status != Some(Status::Stepped) || self.bursts_left == 0 {
                return;
            }
        }
    }

    /// `None` after a failure.
    fn burst(&mut self) -> Option<Status> {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.machine.run_for(STEPS_PER_BURST)));
        let why = match &outcome {
            Ok(Ok(status)) => return Some(*status),
            Ok(Err(failure)) => failure.to_string(),
            Err(panic) => panic_text(&**panic),
        };
        if self.skips && self.machine.drop_failed_process() {
            self.skips = false;
            self.notes.push(Note::Dropped(format!("a process, after {why}")));
            return Some(Status::Stepped);
        }
        // A panic can leave a step half made, so this machine is never saved.
        outcome.unwrap_or_else(|panic| resume_unwind(panic)).ok()
    }

    fn save(mut self, open: &BTreeMap<u64, Progress>) -> Result<Advanced> {
        let mut outstanding = BTreeSet::new();
        let mut timers = Vec::new();
        for (ticket, query) in self.machine.outstanding() {
            outstanding.insert(ticket.into());
            if self.machine.delay(query).is_some() {
                timers.push(ticket);
            } else if !open.contains_key(&ticket.into()) {
                // An upgrade may have turned a timer into a query.
                self.taken.entry(ticket).or_insert_with(|| query.clone());
            }
        }
        let now = self.now.since_epoch();
        timers.into_iter().for_each(|ticket| self.machine.start_timer(ticket, now));

        let queries = self.taken.iter().filter(|(_, query)| self.machine.delay(query).is_none());
        let issue = |(ticket, query): (&Ticket, _)| {
            let progress = match self.machine.is_message(query) {
                true => {
                    Progress::Message(format!("{query:?}").chars().take(MESSAGE_CHARS).collect())
                }
                false => Progress::Asked,
            };
            Ok((
                (*ticket).into(),
                self.codec.pack("a query", Parcel::of_query::<P>(query))?,
                progress,
            ))
        };
        let deadline = self.machine.next_deadline().map(Time::from);
        let again = (self.status == Some(Status::Stepped)).then_some(self.now);
        Ok(Advanced {
            issued: queries.map(issue).collect::<Result<_>>()?,
            snapshot: self.codec.save(&self.machine)?,
            outstanding,
            is_halted: self.status == Some(Status::Halted),
            wake: deadline.into_iter().chain(again).min(),
            failure: self.machine.failure().map(ToString::to_string),
            skips: self.skips,
            notes: self.notes,
        })
    }
}
