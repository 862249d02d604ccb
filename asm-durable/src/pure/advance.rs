//! A machine in memory: it is given one thing at a time, and runs until it rests.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use asm_runtime::__private::{Link, QueryCode, failure, hosting};
use asm_runtime::{Delivery, LinkErrorKind, Machine, Parcel, Snapshot, Status, Ticket};

use super::codec::{Codec, Ended};
use super::input::{Encoded, End, News};
use super::ledger::{Open, Progress, shortened};
use super::note::Note;
use crate::durable::Durable;
use crate::error::{Error, ErrorKind, Result, panic_text};
use crate::limits::MACHINE_BYTES;
use crate::time::Time;

/// A machine that has not come to rest after so many steps is busy. It is committed, and goes on in
/// slices among the other inputs.
pub const STEPS_TO_REST: u32 = 1 << 16;
/// A run also ends at this size of queries, which must fit in a commit with the snapshot.
const QUERY_BYTES: usize = MACHINE_BYTES / 4;

#[derive(Clone, Copy)]
pub enum Given<'a> {
    Nothing,
    /// The timers that are due at this time.
    Time(Time),
    Event(&'a Encoded),
    /// An event whose result is wanted.
    Call(&'a Encoded),
    Reply(u64, &'a Encoded),
    /// The text of a link's result, or why it has none.
    Linked(u64, std::result::Result<&'a str, LinkErrorKind>),
}

/// The terms of one run.
pub struct Terms<'a> {
    pub codec: &'a Codec,
    pub open: &'a BTreeMap<u64, Open>,
    pub now: Time,
    /// The steps that a machine gets at a time once it is busy.
    pub slice: u32,
    pub is_busy: bool,
    /// Whether the machine gives up the first process that cannot go on.
    pub skips: bool,
}

/// A query that has to go out.
pub struct Issued {
    pub ticket: u64,
    pub query: Encoded,
    pub progress: Progress,
    /// Where it goes if not to a handler, or why the term of that link has no value.
    pub link: Option<Result<Link>>,
}

#[derive(Default)]
pub struct Advanced {
    pub issued: Vec<Issued>,
    /// The number of the call that it was given.
    pub call: Option<u64>,
    /// Whether it was given a reply for which it has no use.
    pub has_discarded: bool,
    pub is_halted: bool,
    pub is_busy: bool,
    pub deadline: Option<Time>,
    pub failure: Option<String>,
    pub has_skipped: bool,
    pub notes: Vec<Note>,
}

/// A restored machine of any type. It need not be `Send`, so it stays on the thread that made it.
pub trait Live {
    /// An error of the kind `Halted` or `Mismatch` leaves the machine as it was. After any other it
    /// must be dropped.
    fn advance(&mut self, given: Given<'_>, terms: &Terms<'_>) -> Result<Advanced>;
    /// Gives the snapshot, and the calls that have ended. The snapshot no longer has those, so after an
    /// error the machine must be dropped.
    fn save(&mut self, codec: &Codec) -> Result<(Encoded, Vec<Ended>)>;
    /// Whether `main` has returned a result that it declares.
    fn has_result(&self) -> bool;
    /// How `main` has ended, if it has.
    fn end_of_main(&self, codec: &Codec) -> Result<Option<End>>;
    /// The tickets whose replies the machine would still use, in order.
    fn outstanding(&self) -> Vec<u64>;
    fn into_state(self: Box<Self>) -> Box<dyn Any + Send>;
    /// Gives it a reply, only to see whether that fits.
    fn try_reply(self: Box<Self>, codec: &Codec, ticket: u64, reply: &Encoded) -> Result<()>;
    /// Whether the payload of the news loads.
    fn can_load(self: Box<Self>, codec: &Codec, news: &News) -> bool;
}

pub(super) fn restore<P: Durable>(
    codec: &Codec,
    snapshot: &Encoded,
    begins_step_again: bool,
) -> Result<Box<dyn Live>> {
    let mut machine: Machine<P> = match begins_step_again {
        true => codec.load(snapshot, Snapshot::restore_with_step_begun_again)?,
        false => codec.restore(snapshot)?,
    };
    // Only a machine that is being resumed has a failure.
    machine.clear_failure();
    Ok(Box::new(Restored { machine, has_run: false }))
}

struct Restored<P: Durable> {
    machine: Machine<P>,
    has_run: bool,
}

impl<P: Durable> Live for Restored<P> {
    fn advance(&mut self, given: Given<'_>, terms: &Terms<'_>) -> Result<Advanced> {
        without_panic(|| {
            let advanced = Advanced { is_busy: terms.is_busy, ..Advanced::default() };
            let mut run =
                Run { machine: &mut self.machine, terms, advanced, timers: Vec::new(), bytes: 0 };
            run.give(given)?;
            if !std::mem::replace(&mut self.has_run, true) {
                run.adopt_strays()?;
            }
            Ok(run.end())
        })
    }

    fn save(&mut self, codec: &Codec) -> Result<(Encoded, Vec<Ended>)> {
        without_panic(|| {
            let results = codec.take_results(&mut self.machine);
            Ok((codec.save(&self.machine)?, results))
        })
    }

    fn has_result(&self) -> bool {
        hosting::has_result(&self.machine)
    }

    fn end_of_main(&self, codec: &Codec) -> Result<Option<End>> {
        without_panic(|| codec.end_of_main(&self.machine))
    }

    fn outstanding(&self) -> Vec<u64> {
        self.machine.outstanding().map(|(ticket, _)| ticket.into()).collect()
    }

    fn into_state(self: Box<Self>) -> Box<dyn Any + Send> {
        Box::new(self.machine.into_state())
    }

    fn try_reply(mut self: Box<Self>, codec: &Codec, ticket: u64, reply: &Encoded) -> Result<()> {
        without_panic(|| deliver(&mut self.machine, codec, ticket, reply).map(drop))
    }

    fn can_load(mut self: Box<Self>, codec: &Codec, news: &News) -> bool {
        match news {
            News::Event { event, .. } => {
                codec.unpack("", event, |parcel| parcel.send_to(&mut self.machine)).is_ok()
            }
            News::Reply { reply, .. } => codec.unpack("", reply, Parcel::to_reply::<P>).is_ok(),
            News::Returned { query, .. } => codec.unpack("", query, Parcel::to_query::<P>).is_ok(),
            News::Linked { .. }
            | News::Deferred(_)
            | News::Held(_)
            | News::HeldLink(_)
            | News::Unreadable(_) => true,
        }
    }
}

fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|panic| Err(ErrorKind::SetAside.because(panic_text(&*panic))))
}

/// Gives the machine a reply, and says whether it has a use for it.
fn deliver<P: Durable>(
    machine: &mut Machine<P>,
    codec: &Codec,
    ticket: u64,
    reply: &Encoded,
) -> Result<bool> {
    let Some(reply) = codec.unpack_reply::<P>(reply)? else {
        return Ok(false);
    };
    let delivery = machine.reply(ticket.into(), reply);
    Ok(delivery.map_err(|it| ErrorKind::Mismatch.because(it.to_string()))? != Delivery::Discarded)
}

struct Run<'a, P: Durable> {
    machine: &'a mut Machine<P>,
    terms: &'a Terms<'a>,
    advanced: Advanced,
    /// New timers start when the run ends, or a loop of empty ones would never let it.
    timers: Vec<Ticket>,
    /// The size of the queries so far.
    bytes: usize,
}

impl<P: Durable> Run<'_, P> {
    fn give(&mut self, given: Given<'_>) -> Result<()> {
        let codec = self.terms.codec;
        match given {
            Given::Nothing => {}
            Given::Time(time) => {
                let until = time.min(self.terms.now).since_epoch();
                let mut has_fired = false;
                while self.machine.failure().is_none()
                    && let Some(ticket) = self.machine.fire_timer(until)
                {
                    has_fired = true;
                    self.advanced.notes.push(Note::Fired(ticket.into()));
                    self.settle()?;
                }
                if has_fired {
                    return Ok(());
                }
            }
            Given::Event(event) => {
                if codec.open("an event", event, |it| it.send_to(self.machine))? != Some(true) {
                    return Err(Error::halted());
                }
                self.advanced.notes.push(Note::Event);
            }
            Given::Call(event) => {
                let number = codec.open("an event", event, |it| hosting::call(self.machine, it))?;
                self.advanced.call = Some(number.flatten().ok_or_else(Error::halted)?);
                self.advanced.notes.push(Note::Event);
            }
            Given::Reply(ticket, reply) => {
                self.advanced.has_discarded = !deliver(self.machine, codec, ticket, reply)?;
            }
            Given::Linked(ticket, outcome) => {
                let is_used =
                    hosting::answer_link(self.machine, ticket.into(), outcome.map_err(Into::into));
                let unloadable =
                    |why| ErrorKind::Unloadable.because(format!("a reply does not load: {why}"));
                self.advanced.has_discarded = !is_used.map_err(unloadable)?;
            }
        }
        self.settle()
    }

    /// Runs the machine until it rests. It makes at least one step, so that each reply has a round
    /// of its own.
    fn settle(&mut self) -> Result<()> {
        let steps = if self.advanced.is_busy { self.terms.slice } else { STEPS_TO_REST };
        for _ in 0..steps {
            let status = self.step();
            self.advanced.is_halted = status == Some(Status::Halted);
            self.advanced.is_busy = status == Some(Status::Stepped);
            while let Some((ticket, query)) = self.machine.next_query() {
                self.take(ticket, query)?;
            }
            if !self.advanced.is_busy || self.bytes >= QUERY_BYTES {
                break;
            }
        }
        Ok(())
    }

    /// Makes a step, and gives the status, or `None` after a failure.
    fn step(&mut self) -> Option<Status> {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.machine.step()));
        let why = match &outcome {
            Ok(Ok(status)) => return Some(*status),
            Ok(Err(failure)) => failure.to_string(),
            Err(panic) => panic_text(&**panic),
        };
        if self.terms.skips && !self.advanced.has_skipped && self.machine.drop_failed_process() {
            self.advanced.has_skipped = true;
            self.advanced.notes.push(Note::Dropped(format!("a process, after {why}")));
            return Some(Status::Stepped);
        }
        // A panic can leave a step half made, so this machine is never saved.
        outcome.unwrap_or_else(|panic| resume_unwind(panic)).ok()
    }

    fn take(&mut self, ticket: Ticket, query: P::Query) -> Result<()> {
        if self.machine.delay(&query).is_some() {
            self.timers.push(ticket);
            return Ok(());
        }
        if let Some(time) = P::Code::clock_reply(&query, self.terms.now.since_epoch()) {
            self.advanced.is_busy |= self.machine.reply(ticket, time).is_ok();
            return Ok(());
        }
        let progress = match self.machine.is_message(&query) {
            true => Progress::Message(shortened(&format!("{query:?}"))),
            false => Progress::Asked,
        };
        let route = || {
            let link = P::Code::route(self.machine.state(), &query).transpose();
            link.map_err(|fault| ErrorKind::SetAside.because(failure::<P>(fault).to_string()))
        };
        let link = without_panic(route).transpose();
        let query = self.terms.codec.pack_query::<P>(query)?;
        self.bytes += query.text.len();
        self.advanced.issued.push(Issued { ticket: ticket.into(), query, progress, link });
        Ok(())
    }

    /// An upgrade may have turned a timer into a query, or a query into a timer.
    fn adopt_strays(&mut self) -> Result<()> {
        let issued = &mut self.advanced.issued;
        issued.sort_by_key(|it| it.ticket);
        let is_known = |ticket: u64| {
            self.terms.open.contains_key(&ticket)
                || issued.binary_search_by_key(&ticket, |it| it.ticket).is_ok()
        };
        let strays = self.machine.outstanding().filter(|(ticket, query)| {
            self.machine.delay(query).is_some() || !is_known((*ticket).into())
        });
        let strays: Vec<_> = strays.map(|(ticket, query)| (ticket, query.clone())).collect();
        strays.into_iter().try_for_each(|(ticket, query)| self.take(ticket, query))
    }

    fn end(self) -> Advanced {
        let Self { machine, terms, advanced, timers, .. } = self;
        timers.into_iter().for_each(|ticket| machine.start_timer(ticket, terms.now.since_epoch()));
        Advanced {
            deadline: machine.next_deadline().map(Time::from),
            failure: machine.failure().map(ToString::to_string),
            ..advanced
        }
    }
}
