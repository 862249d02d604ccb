//! The calls from outside, and the results that have not been taken.
//!
//! The process of a called event has the caller as its parent, in place of the arm of a pause. A
//! parent has room for only part of the call's number, which is the call's *key*.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use super::{Scheduler, Turn};
use crate::contract::code::Code;
use crate::contract::process::{FrameOf, Waiter};
use crate::contract::program::Program;

/// Who has made a call.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Caller {
    /// The holder of a `Pending`. A snapshot keeps the call.
    Lasting,
    /// A task that waits on a handle. It does not outlive its driver, so no snapshot keeps the call.
    Passing,
    /// Nobody wants the result any more. The key stays taken until the process ends.
    Gone,
}

enum Standing<P: Program> {
    Open,
    /// The frame with which the process has ended, unless it was dropped.
    Ended(Option<FrameOf<P>>),
}

struct Entry<P: Program> {
    number: u64,
    caller: Caller,
    standing: Standing<P>,
}

impl<P: Program> Clone for Entry<P> {
    fn clone(&self) -> Self {
        let standing = match &self.standing {
            Standing::Open => Standing::Open,
            Standing::Ended(end) => Standing::Ended(end.clone()),
        };
        Self { standing, ..*self }
    }
}

pub(crate) struct Calls<P: Program> {
    /// The number of the next call.
    pub next: u64,
    /// Most results are taken before the next call comes, and so never go to the map.
    latest: Option<Entry<P>>,
    earlier: BTreeMap<u32, Entry<P>>,
    /// The calls of passing callers that have ended since the driver last asked.
    pub ended: Vec<u64>,
    /// The frame with which `process main` has ended.
    pub end_of_main: Option<FrameOf<P>>,
}

#[inline(always)]
fn key_of(number: u64) -> u32 {
    number as u32 & (u32::MAX >> 1)
}

impl<P: Program> Calls<P> {
    /// Gives the number of a new call, and the parent for its process.
    #[inline(always)]
    pub fn open(&mut self, caller: Caller) -> (u64, Waiter) {
        if self.latest.is_some() || !self.earlier.is_empty() {
            self.make_room();
        }
        let number = self.next;
        self.next = number.wrapping_add(1);
        self.latest = Some(Entry { number, caller, standing: Standing::Open });
        (number, Waiter::of_caller(key_of(number)))
    }

    #[inline(never)]
    fn make_room(&mut self) {
        self.earlier.extend(self.latest.take().map(|entry| (key_of(entry.number), entry)));
        while self.earlier.contains_key(&key_of(self.next)) {
            self.next = self.next.wrapping_add(1);
        }
    }

    /// Adds a call that was saved, and gives the parent for its process, unless the key is taken.
    #[cfg(feature = "serde")]
    pub fn reopen(&mut self, number: u64) -> Option<Waiter> {
        let entry = Entry { number, caller: Caller::Lasting, standing: Standing::Open };
        let is_new = self.earlier.insert(key_of(number), entry).is_none();
        is_new.then(|| Waiter::of_caller(key_of(number)))
    }

    #[inline(always)]
    fn is_latest(&self, key: u32) -> bool {
        self.latest.as_ref().is_some_and(|latest| key_of(latest.number) == key)
    }

    #[inline(always)]
    fn entry(&self, key: u32) -> Option<&Entry<P>> {
        if self.is_latest(key) { self.latest.as_ref() } else { self.earlier.get(&key) }
    }

    #[inline(always)]
    fn entry_mut(&mut self, key: u32) -> Option<&mut Entry<P>> {
        if self.is_latest(key) { self.latest.as_mut() } else { self.earlier.get_mut(&key) }
    }

    #[inline(always)]
    fn remove(&mut self, key: u32) -> Option<Entry<P>> {
        if self.is_latest(key) { self.latest.take() } else { self.remove_earlier(key) }
    }

    #[inline(never)]
    fn remove_earlier(&mut self, key: u32) -> Option<Entry<P>> {
        self.earlier.remove(&key)
    }

    fn entries(&self) -> impl Iterator<Item = &Entry<P>> {
        self.earlier.values().chain(&self.latest)
    }

    /// Notes that the process of a call has ended with this frame, or has been dropped.
    #[inline(always)]
    pub fn end(&mut self, key: u32, end: Option<FrameOf<P>>) {
        let Some(entry) = self.entry_mut(key) else { return };
        entry.standing = Standing::Ended(end);
        if entry.caller != Caller::Lasting {
            self.pass_on(key);
        }
    }

    #[inline(never)]
    fn pass_on(&mut self, key: u32) {
        match self.entry(key) {
            Some(&Entry { number, caller: Caller::Passing, .. }) => self.ended.push(number),
            _ => drop(self.remove(key)),
        }
    }

    /// Ends each call that is still open, with no result.
    pub(super) fn end_all(&mut self) {
        let open = self.entries().filter(|entry| matches!(entry.standing, Standing::Open));
        let keys: Vec<_> = open.map(|entry| key_of(entry.number)).collect();
        keys.into_iter().for_each(|key| self.end(key, None));
    }

    /// How the call's process has ended, if it has and that has not been taken.
    #[inline(always)]
    pub fn end_of(&self, number: u64) -> Option<Option<&FrameOf<P>>> {
        match self.entry(key_of(number)).filter(|entry| entry.number == number)? {
            Entry { standing: Standing::Ended(end), .. } => Some(end.as_ref()),
            Entry { standing: Standing::Open, .. } => None,
        }
    }

    /// As [`end_of`](Self::end_of), and forgets the call if it has ended.
    #[inline(always)]
    pub fn take(&mut self, number: u64) -> Option<Option<FrameOf<P>>> {
        self.end_of(number)?;
        match self.remove(key_of(number))?.standing {
            Standing::Ended(end) => Some(end),
            Standing::Open => None,
        }
    }

    /// Undoes [`take`](Self::take).
    #[cold]
    pub fn put_back(&mut self, number: u64, end: FrameOf<P>) {
        let entry = Entry { number, caller: Caller::Lasting, standing: Standing::Ended(Some(end)) };
        self.earlier.insert(key_of(number), entry);
    }

    pub fn forget(&mut self, number: u64) {
        drop(self.take(number));
        if let Some(open) = self.entry_mut(key_of(number)).filter(|it| it.number == number) {
            open.caller = Caller::Gone;
        }
    }

    #[cfg(feature = "tokio")]
    pub fn forget_passing(&mut self) {
        let passing = self.entries().filter(|entry| entry.caller == Caller::Passing);
        let numbers: Vec<_> = passing.map(|entry| entry.number).collect();
        numbers.into_iter().for_each(|number| self.forget(number));
        self.ended.clear();
    }

    /// The number of the call with this key, if its caller is lasting.
    pub(super) fn lasting(&self, key: u32) -> Option<u64> {
        self.entry(key).filter(|entry| entry.caller == Caller::Lasting).map(|entry| entry.number)
    }

    /// How the calls of lasting callers have ended, in the order of their numbers.
    pub fn results(&self) -> Vec<(u64, Option<&FrameOf<P>>)> {
        let lasting = self.entries().filter(|entry| entry.caller == Caller::Lasting);
        let mut results: Vec<_> =
            lasting.filter_map(|entry| Some((entry.number, self.end_of(entry.number)?))).collect();
        results.sort_unstable_by_key(|(number, _)| *number);
        results
    }
}

impl<P: Program> Default for Calls<P> {
    fn default() -> Self {
        Self {
            next: 0,
            latest: None,
            earlier: BTreeMap::new(),
            ended: Vec::new(),
            end_of_main: None,
        }
    }
}

impl<P: Program> Clone for Calls<P> {
    fn clone(&self) -> Self {
        Self {
            next: self.next,
            latest: self.latest.clone(),
            earlier: self.earlier.clone(),
            ended: self.ended.clone(),
            end_of_main: self.end_of_main.clone(),
        }
    }
}

impl<P: Program> Scheduler<P> {
    #[inline(always)]
    pub(crate) fn calls_mut(&mut self) -> &mut Calls<P> {
        self.calls.get_or_insert_default()
    }

    /// Queues an event whose result is wanted, and gives the number of that call.
    #[inline(always)]
    pub(crate) fn call(&mut self, event: FrameOf<P>, caller: Caller) -> u64 {
        let (number, parent) = self.calls_mut().open(caller);
        // A host may be asked for a result that an edit of the program has taken away.
        if const { !P::Code::FLAGS.has_calls } {
            self.calls_mut().end(parent.slot, None);
        }
        self.ready.push(Turn::Start(event, P::Code::FLAGS.has_calls.then_some(parent)));
        number
    }
}
