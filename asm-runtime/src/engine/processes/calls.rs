//! The calls from outside, and the results that have not been taken.
//!
//! The process of a called event has the caller as its parent, in place of the arm of a pause. A
//! parent has room for only part of the call's number, which is the call's *key*.

use alloc::boxed::Box;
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

struct Entry<P: Program> {
    number: u64,
    caller: Caller,
    /// Once the process has ended, the frame with which it has, unless it was dropped.
    end: Option<Option<FrameOf<P>>>,
}

/// The last call, unless it is among the others. Its caller is lasting.
enum Latest<P: Program> {
    None,
    Open,
    Ended(FrameOf<P>),
}

struct Others<P: Program> {
    by_key: BTreeMap<u32, Entry<P>>,
    /// The calls of passing callers that have ended since the driver last asked.
    passed: Vec<u64>,
    /// The frame with which `process main` has ended.
    end_of_main: Option<FrameOf<P>>,
}

pub(crate) struct Calls<P: Program> {
    /// The number of the next call.
    next: u64,
    /// Most results are taken before the next call comes, and so never go to the heap.
    latest: Latest<P>,
    others: Option<Box<Others<P>>>,
}

#[inline(always)]
fn key_of(number: u64) -> u32 {
    number as u32 & (u32::MAX >> 1)
}

impl<P: Program> Calls<P> {
    pub const NONE: Self = Self { next: 0, latest: Latest::None, others: None };

    /// Whether a call has ever been made, or `main` has given a result.
    pub fn is_used(&self) -> bool {
        self.next > 0 || self.end_of_main().is_some()
    }

    #[cfg(any(feature = "serde", feature = "explore"))]
    pub fn next_number(&self) -> u64 {
        self.next
    }

    /// The next call gets this number, unless its key is taken.
    #[cfg(any(feature = "serde", feature = "record"))]
    pub fn set_next_number(&mut self, number: u64) {
        self.spill();
        self.next = number;
    }

    pub fn end_of_main(&self) -> Option<&FrameOf<P>> {
        self.others.as_ref()?.end_of_main.as_ref()
    }

    /// If `main` is spawned again, its first result stands.
    pub fn end_main(&mut self, end: FrameOf<P>) {
        self.spill().end_of_main.get_or_insert(end);
    }

    /// Gives the number of a new call, and the parent for its process.
    #[inline(always)]
    pub fn open(&mut self, caller: Caller) -> (u64, Waiter) {
        if !matches!(self.latest, Latest::None) || self.others.is_some() {
            self.make_room();
        }
        let number = self.next;
        self.next = number.wrapping_add(1);
        match caller {
            Caller::Lasting => self.latest = Latest::Open,
            _ => _ = self.insert(Entry { number, caller, end: None }),
        }
        (number, Waiter::of_caller(key_of(number)))
    }

    #[cold]
    #[inline(never)]
    fn make_room(&mut self) {
        let mut next = self.next;
        let others = self.spill();
        while others.by_key.contains_key(&key_of(next)) {
            next = next.wrapping_add(1);
        }
        if others.by_key.is_empty() && others.passed.is_empty() && others.end_of_main.is_none() {
            self.others = None;
        }
        self.next = next;
    }

    /// Puts the latest call among the others, and gives those.
    fn spill(&mut self) -> &mut Others<P> {
        let empty = || Others { by_key: BTreeMap::new(), passed: Vec::new(), end_of_main: None };
        let others = self.others.get_or_insert_with(|| Box::new(empty()));
        let end = match core::mem::replace(&mut self.latest, Latest::None) {
            Latest::None => return others,
            Latest::Open => None,
            Latest::Ended(end) => Some(Some(end)),
        };
        let number = self.next.wrapping_sub(1);
        others.by_key.insert(key_of(number), Entry { number, caller: Caller::Lasting, end });
        others
    }

    /// Says whether the key was free.
    fn insert(&mut self, entry: Entry<P>) -> bool {
        self.spill().by_key.insert(key_of(entry.number), entry).is_none()
    }

    /// Adds a call that was saved, and gives the parent for its process, unless the key is taken.
    #[cfg(feature = "serde")]
    pub fn reopen(&mut self, number: u64) -> Option<Waiter> {
        let is_new = self.insert(Entry { number, caller: Caller::Lasting, end: None });
        (is_new && number < self.next).then(|| Waiter::of_caller(key_of(number)))
    }

    #[inline(always)]
    fn is_latest(&self, number: u64) -> bool {
        number == self.next.wrapping_sub(1)
    }

    /// Notes that the process of a call has ended with this frame, or has been dropped.
    #[inline(always)]
    pub fn end(&mut self, key: u32, end: Option<FrameOf<P>>) {
        let is_latest =
            matches!(self.latest, Latest::Open) && key == key_of(self.next.wrapping_sub(1));
        match end {
            Some(end) if is_latest => self.latest = Latest::Ended(end),
            end => self.end_other(key, end),
        }
    }

    #[cold]
    #[inline(never)]
    fn end_other(&mut self, key: u32, end: Option<FrameOf<P>>) {
        let others = self.spill();
        let Some(entry) = others.by_key.get_mut(&key) else { return };
        entry.end = Some(end);
        match entry.caller {
            Caller::Lasting => {}
            Caller::Passing => others.passed.push(entry.number),
            Caller::Gone => drop(others.by_key.remove(&key)),
        }
    }

    /// Ends each call that is still open, with no result.
    pub(super) fn end_all(&mut self) {
        let open = self.spill().by_key.iter().filter(|(_, entry)| entry.end.is_none());
        let keys: Vec<_> = open.map(|(key, _)| *key).collect();
        keys.into_iter().for_each(|key| self.end_other(key, None));
    }

    /// Takes the frame with which the process of a call has ended, if it has. The inner `None` is no result.
    #[inline(always)]
    pub fn take(&mut self, number: u64) -> Option<Option<FrameOf<P>>> {
        if self.is_latest(number) && matches!(self.latest, Latest::Ended(_)) {
            if let Latest::Ended(end) = core::mem::replace(&mut self.latest, Latest::None) {
                return Some(Some(end));
            }
        }
        self.take_other(number)
    }

    #[cold]
    #[inline(never)]
    fn take_other(&mut self, number: u64) -> Option<Option<FrameOf<P>>> {
        let by_key = &mut self.others.as_mut()?.by_key;
        by_key.get(&key_of(number)).filter(|entry| entry.number == number)?.end.as_ref()?;
        by_key.remove(&key_of(number))?.end
    }

    /// Undoes [`take`](Self::take).
    #[cold]
    pub fn put_back(&mut self, number: u64, end: FrameOf<P>) {
        self.insert(Entry { number, caller: Caller::Lasting, end: Some(Some(end)) });
    }

    pub fn forget(&mut self, number: u64) {
        if self.take(number).is_none() {
            let open = self.spill().by_key.get_mut(&key_of(number));
            open.filter(|it| it.number == number)
                .into_iter()
                .for_each(|it| it.caller = Caller::Gone);
        }
    }

    /// The calls of passing callers that have ended since the last time.
    #[cfg(feature = "tokio")]
    pub fn take_passed(&mut self) -> Vec<u64> {
        self.others.as_mut().map(|others| core::mem::take(&mut others.passed)).unwrap_or_default()
    }

    #[cfg(feature = "tokio")]
    pub fn forget_passing(&mut self) {
        let passing = self.others().filter(|entry| entry.caller == Caller::Passing);
        let numbers: Vec<_> = passing.map(|entry| entry.number).collect();
        numbers.into_iter().for_each(|number| self.forget(number));
        self.take_passed();
    }

    fn others(&self) -> impl Iterator<Item = &Entry<P>> {
        self.others.iter().flat_map(|others| others.by_key.values())
    }

    /// The number of the open call with this key, if its caller is lasting.
    pub(super) fn lasting(&self, key: u32) -> Option<u64> {
        let latest =
            Some(self.next.wrapping_sub(1)).filter(|_| matches!(self.latest, Latest::Open));
        let other = self.others.as_ref().and_then(|others| others.by_key.get(&key));
        let other = other.filter(|entry| entry.caller == Caller::Lasting).map(|entry| entry.number);
        other.or(latest.filter(|latest| key_of(*latest) == key))
    }

    /// How the calls of lasting callers have ended, in the order of their numbers.
    pub fn results(&self) -> Vec<(u64, Option<&FrameOf<P>>)> {
        let lasting = self.others().filter(|entry| entry.caller == Caller::Lasting);
        let mut results: Vec<_> = lasting
            .filter_map(|entry| Some((entry.number, entry.end.as_ref()?.as_ref())))
            .collect();
        if let Latest::Ended(end) = &self.latest {
            results.push((self.next.wrapping_sub(1), Some(end)));
        }
        results.sort_unstable_by_key(|(number, _)| *number);
        results
    }

    /// How this call has ended, if it has and its result has not been taken.
    #[cfg(feature = "explore")]
    pub fn end_of(&self, number: u64) -> Option<Option<&FrameOf<P>>> {
        self.results().into_iter().find_map(|(other, end)| (other == number).then_some(end))
    }
}

impl<P: Program> Clone for Calls<P> {
    #[inline]
    fn clone(&self) -> Self {
        let latest = match &self.latest {
            Latest::None => Latest::None,
            Latest::Open => Latest::Open,
            Latest::Ended(end) => Latest::Ended(end.clone()),
        };
        let others = self.others.as_ref().map(|others| {
            let entry = |(key, entry): (&u32, &Entry<P>)| {
                (*key, Entry { end: entry.end.clone(), ..*entry })
            };
            Box::new(Others {
                by_key: others.by_key.iter().map(entry).collect(),
                passed: others.passed.clone(),
                end_of_main: others.end_of_main.clone(),
            })
        });
        Self { next: self.next, latest, others }
    }
}

impl<P: Program> Scheduler<P> {
    /// Queues an event whose result is wanted, and gives the number of that call.
    #[inline(always)]
    pub(crate) fn call(&mut self, event: FrameOf<P>, caller: Caller) -> u64 {
        let (number, parent) = self.calls.open(caller);
        // A host may be asked for a result that an edit of the program has taken away.
        if const { !P::Code::FLAGS.has_calls } {
            self.calls.end(parent.slot, None);
        }
        self.ready.push(Turn::Start(event, P::Code::FLAGS.has_calls.then_some(parent)));
        number
    }
}
