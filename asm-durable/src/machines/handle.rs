//! `Machines`, with the calls that start, read, mend and delete.

use std::any::TypeId;
use std::borrow::Borrow;
use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::sync::Arc;

use asm_runtime::{Machine, Parcel, Returns};

use crate::backend::{Interest, Page, Seen};
use crate::durable::Durable;
use crate::error::{Error, ErrorKind};
use crate::host::{Backend, Host};
use crate::key::Key;
use crate::kind::Kind;
use crate::limits::check_id;
use crate::pure::{Fresh, Input, Mended, News, Record, Status};
use crate::summary::Summary;
use crate::time::Time;

/// The machines of one type on a [`Host`], each under an id.
///
/// A call that changes a machine returns once the change is committed. If its future is dropped, the
/// change may still be made. [`ErrorKind`] says how calls can fail.
pub struct Machines<P> {
    host: Host,
    pub(super) kind: Arc<Kind>,
    program: PhantomData<fn() -> P>,
}

impl Host {
    /// The machines of one type.
    ///
    /// # Errors
    /// If the builder was not given the type.
    pub fn machines<P: Durable>(&self) -> Result<Machines<P>, Error> {
        let kind = self.shared.kinds.iter().find(|kind| kind.type_id == TypeId::of::<P>());
        let missing = || {
            let why = format!("this host has no machines of `{0}`: add `serve::<{0}>`", P::NAME);
            ErrorKind::Invalid.because(why)
        };
        Ok(Machines::new(self.clone(), Arc::clone(kind.ok_or_else(missing)?)))
    }
}

impl<P: Durable> Machines<P> {
    fn new(host: Host, kind: Arc<Kind>) -> Self {
        Self { host, kind, program: PhantomData }
    }

    /// Starts a machine, and says whether it is new. If one has the id already, nothing happens.
    /// Each machine draws its own seed for `choose`.
    pub async fn start(&self, id: &str, state: P) -> Result<bool, Error> {
        let start = |Fresh { incarnation, snapshot }| Input::Start {
            incarnation,
            snapshot,
            at: Time(0),
            parent: None,
        };
        self.submit(id, self.fresh(state).map(start)).await
    }

    /// Gives a reply from outside, however late, and says whether it is the first to its query.
    /// Any other changes nothing. A first reply that nothing can take any more is logged, and
    /// [counted](crate::Counters::unused_replies).
    pub async fn reply(&self, key: &Key, reply: impl Borrow<P::Reply>) -> Result<bool, Error> {
        if key.kind != self.kind.name {
            let why = format!("the key {key} is not of `{}`", self.kind.name);
            return Err(ErrorKind::Invalid.because(why));
        }
        let reply = self.kind.codec().pack("the reply", Parcel::of_reply::<P>(reply.borrow()));
        let news = reply.map(|reply| News::Reply { to: key.query, reply, is_from_outside: true });
        self.submit(&key.id, news.map(Input::of)).await
    }

    /// The committed state.
    pub async fn read(&self, id: &str) -> Result<P, Error> {
        let state = async { self.state(&Record::read(id, &self.record(id).await?)) };
        self.named(id, state.await)
    }

    /// The machine's status, and what it waits for.
    pub async fn summary(&self, id: &str) -> Result<Summary, Error> {
        let record = self.named(id, self.record(id).await)?;
        Ok(Summary::of::<P>(&self.kind, id.into(), &record))
    }

    /// Lists up to `limit` machines with this status, in a fixed order. To go on, give the last id
    /// as `after`.
    pub async fn list(
        &self,
        status: Status,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<Summary>, Error> {
        let page = Page { status, after: after.unwrap_or_default().into(), limit };
        let records = self.backend().list(&self.kind, page).await?.into_iter();
        Ok(records.map(|(id, record)| Summary::of::<P>(&self.kind, id, &record)).collect())
    }

    /// Waits for a committed state that meets the condition. It can miss one that does not last.
    /// It fails once the machine has finished without one, or is set aside.
    pub async fn wait_until(
        &self,
        id: &str,
        mut condition: impl FnMut(&P) -> bool,
    ) -> Result<P, Error> {
        self.named(id, self.wait(id, Interest::EachState, &mut condition).await)
    }

    /// Waits until the machine has [finished](Status::Finished), and gives its last state. It fails
    /// if the machine is set aside.
    pub async fn finished(&self, id: &str) -> Result<P, Error> {
        self.named(id, self.wait(id, Interest::End, |_| true).await)
    }

    /// Lets a machine that is set aside try again, and gives it the inputs that it has kept. If it is set
    /// aside once more, on the way or at once, nothing is lost and the error says why.
    pub async fn resume(&self, id: &str) -> Result<(), Error> {
        self.submit(id, Ok(Input::Resume { mended: None, skips: false, at: None })).await.map(drop)
    }

    /// As [`resume`](Self::resume), with an edit of its state first. That is refused in mid-step.
    pub async fn resume_with(&self, id: &str, edit: impl FnOnce(&mut P)) -> Result<(), Error> {
        let input = self.record(id).await.and_then(|record| {
            let Record { ledger, snapshot } = Record::read(id, &record);
            let mut machine = self.kind.codec().restore::<P>(&snapshot)?;
            edit(machine.state_mut().map_err(|it| ErrorKind::WrongStatus.because(it.to_string()))?);
            let mended = Mended {
                incarnation: ledger.incarnation.unwrap_or_default(),
                revision: ledger.revision,
                snapshot: self.kind.codec().save(&machine)?,
            };
            Ok(Input::Resume { mended: Some(mended), skips: false, at: None })
        });
        self.submit(id, input).await.map(drop)
    }

    /// As [`resume`](Self::resume), but it gives up the first thing that cannot go on: a process that
    /// fails, an input that cannot be used, or a running step to which the rules no longer lead.
    pub async fn resume_skipping(&self, id: &str) -> Result<(), Error> {
        self.submit(id, Ok(Input::Resume { mended: None, skips: true, at: None })).await.map(drop)
    }

    /// Deletes a machine that has finished, and says whether there was one. Its id is then free.
    pub async fn delete(&self, id: &str) -> Result<bool, Error> {
        self.submit(id, Ok(Input::Delete { only_if_finished: true })).await
    }

    /// As [`delete`](Self::delete), whatever its status. No attempt of its queries begins
    /// from then on, and the replies that are owed to it are lost.
    pub async fn abandon(&self, id: &str) -> Result<bool, Error> {
        self.submit(id, Ok(Input::Delete { only_if_finished: false })).await
    }

    pub(super) fn fresh(&self, state: P) -> Result<Fresh, Error> {
        let [incarnation, seed] = random()?;
        Ok(Fresh { incarnation, snapshot: self.kind.codec().save_new(state, seed)? })
    }

    pub(super) fn backend(&self) -> &Backend {
        &self.host.shared.backend
    }

    pub(super) fn named<T>(&self, id: &str, result: Result<T, Error>) -> Result<T, Error> {
        let start = || id.chars().take(crate::limits::ID_BYTES).collect::<String>();
        result.map_err(|error| error.within(format_args!("{} {:?}", self.kind.name, start())))
    }

    pub(super) async fn submit(
        &self,
        id: &str,
        input: Result<Input, Error>,
    ) -> Result<bool, Error> {
        let outcome = async {
            check_id("the id", id)?;
            self.backend().submit(&self.kind, id, input?).await
        };
        self.named(id, outcome.await)
    }

    async fn record(&self, id: &str) -> Result<String, Error> {
        check_id("the id", id)?;
        self.backend().record(&self.kind, id).await?.ok_or_else(Error::not_found)
    }

    fn state(&self, record: &Record) -> Result<P, Error> {
        self.machine(record).map(Machine::into_state)
    }

    fn machine(&self, record: &Record) -> Result<Machine<P>, Error> {
        if record.is_wrapper() {
            let trouble = record.ledger.trouble.clone().unwrap_or_default();
            return Err(ErrorKind::Unloadable.because(trouble));
        }
        self.kind.codec().restore(&record.snapshot)
    }

    async fn wait(
        &self,
        id: &str,
        interest: Interest,
        mut condition: impl FnMut(&P) -> bool,
    ) -> Result<P, Error> {
        check_id("the id", id)?;
        let never = || ErrorKind::Halted.because("it has finished without such a state");
        let mut changes = self.backend().changes(&self.kind, id, interest);
        loop {
            let stored = match changes.next().await? {
                Seen::Record(stored) => stored.ok_or_else(Error::not_found)?,
                Seen::Unknown => self.record(id).await?,
                Seen::Last(state) => {
                    let state = *state.downcast().expect("a type's machines have its state");
                    return Some(state).filter(condition).ok_or_else(never);
                }
            };
            let record = Record::read(id, &stored);
            let is_finished = record.ledger.status == Status::Finished;
            let state =
                (is_finished || interest == Interest::EachState).then(|| self.state(&record));
            match state.transpose().map(|state| state.filter(&mut condition)) {
                Ok(Some(state)) => return Ok(state),
                looked => record.ledger.goes_on().and(looked)?,
            };
            if is_finished {
                return Err(never());
            }
        }
    }
}

impl<P: Durable + Returns<Output: Clone>> Machines<P> {
    /// Waits for the result of `process main`. The machine may run on after that, for its `late` blocks.
    /// It fails if the machine halts without a result, or is set aside.
    pub async fn result(&self, id: &str) -> Result<P::Output, Error> {
        let result = async {
            check_id("the id", id)?;
            let mut changes = self.backend().changes(&self.kind, id, Interest::Result);
            loop {
                let stored = match changes.next().await? {
                    Seen::Record(stored) => stored.ok_or_else(Error::not_found)?,
                    Seen::Last(_) | Seen::Unknown => self.record(id).await?,
                };
                let record = Record::read(id, &stored);
                if record.ledger.ends_wait_for_result() {
                    let result = self.machine(&record).map(|machine| machine.result().cloned());
                    return match result {
                        Ok(Some(result)) => Ok(result),
                        looked => record.ledger.goes_on().and(looked).and(Err(Error::no_result())),
                    };
                }
            }
        };
        self.named(id, result.await)
    }
}

/// Two numbers from one call to the system.
pub(super) fn random() -> Result<[u64; 2], Error> {
    let mut bytes = [[0; 8]; 2];
    getrandom::fill(bytes.as_flattened_mut())
        .map_err(|error| ErrorKind::Unavailable.because(error.to_string()))?;
    Ok(bytes.map(u64::from_le_bytes))
}

impl<P> Clone for Machines<P> {
    fn clone(&self) -> Self {
        Self { host: self.host.clone(), kind: Arc::clone(&self.kind), program: PhantomData }
    }
}

impl<P> Debug for Machines<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Machines").field(&self.kind.name).finish()
    }
}
