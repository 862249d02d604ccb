//! The handlers that are running, and the places that they hold.

use std::collections::VecDeque;
use std::collections::hash_map::Entry::Occupied;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::time::Duration;

use tokio::sync::Notify;

use super::cache::Name;
use super::map::Map;
use super::outbox::Entry;
use super::patience::Patience;
use super::queue::{Change, Job, Origin, Queue};
use super::relay::Relay;
use crate::backend::{Ending, Hosting, YOUTH};
use crate::kind::Kind;
use crate::pure::{Closing, Errand, Input, News, QueryId};
use crate::time::Time;

/// The stages of a task. The task and the writer race to take it out of the first.
const SPAWNED: u8 = 0;
const BEGUN: u8 = 1;
const WITHDRAWN: u8 = 2;

/// A query that may go out.
pub struct Departure {
    pub kind: Arc<Kind>,
    pub name: Name,
    pub entry: Entry,
    pub errand: Errand,
    pub place: Place,
    /// Whether it goes out only since each query is owed one attempt.
    pub is_lost: bool,
}

#[derive(Clone, Copy)]
pub struct Place {
    pub lane: usize,
    pub is_retry: bool,
}

/// The places that one machine type has taken.
#[derive(Clone, Copy, Default)]
pub struct Taken {
    pub all: usize,
    pub by_retries: usize,
}

/// What the writer shares with a handler's task.
struct Control {
    stage: AtomicU8,
    abort: Notify,
    oust: Notify,
}

struct Flight {
    entry: Entry,
    control: Arc<Control>,
    /// A handler whose reply has no use gives up its place, so that it cannot hold it for good.
    place: Option<Place>,
    is_lost: bool,
    since: Time,
    is_ousted: bool,
}

/// Dropping this aborts the handlers.
pub struct Flights<H> {
    host: Arc<H>,
    queue: Arc<Queue>,
    /// It has the tasks that are yet to be spawned.
    pub relay: Relay,
    running: Map<QueryId, Flight>,
    /// The attempts that have yet to be noted, with the times when they are.
    young: VecDeque<(Time, QueryId)>,
    pub taken: Vec<Taken>,
    patience: Vec<Patience>,
}

impl<H: Hosting> Flights<H> {
    pub fn new(host: Arc<H>, queue: Arc<Queue>) -> Self {
        let taken = vec![Taken::default(); host.kinds().len()];
        Self {
            patience: vec![Patience::default(); taken.len()],
            host,
            queue,
            relay: Relay::default(),
            running: Map::default(),
            young: VecDeque::new(),
            taken,
        }
    }

    pub fn start(&mut self, departure: Departure, now: Time) {
        let Departure { kind, name, entry, errand, place, is_lost } = departure;
        let control = Arc::new(Control {
            stage: AtomicU8::new(SPAWNED),
            abort: Notify::new(),
            oust: Notify::new(),
        });
        let its = Arc::clone(&control);
        let host = Arc::clone(&self.host);
        let queue = Arc::clone(&self.queue);
        self.relay.spawn(move || async move {
            let ending = match its.stage.compare_exchange(SPAWNED, BEGUN, SeqCst, SeqCst) {
                Ok(_) => tokio::select! {
                    biased;
                    () = its.abort.notified() => return,
                    ending = host.attempt(Arc::clone(&kind), name.id.to_string(), errand, its.oust.notified()) => ending,
                },
                Err(_) => Ending::Done(News::Deferred(entry.query)),
            };
            let (input, origin) = match ending {
                Ending::Done(news) => (Input::of(news), Origin::Ended(entry)),
                Ending::Failed(failure, wait) => {
                    let mut failed = entry;
                    failed.attempts = failure.attempt;
                    failed.failures = entry.failures.saturating_add(1);
                    (Input::Failed { of: entry.query, failure }, Origin::PutOff(failed, wait))
                }
                Ending::Stopped => return,
            };
            queue.push(Job::Change(Change { kind, name, input: Some(input), origin }));
        });
        self.taken[place.lane].all += 1;
        self.taken[place.lane].by_retries += usize::from(place.is_retry);
        self.young.push_back((now.plus(YOUTH), entry.query));
        let flight =
            Flight { entry, control, place: Some(place), is_lost, since: now, is_ousted: false };
        let twin = self.running.insert(entry.query, flight);
        vacate(&mut self.taken, twin.and_then(|twin| twin.place));
    }

    /// Frees the place of a handler whose end has been committed.
    pub fn land(&mut self, entry: &Entry, now: Time) {
        let Occupied(flight) = self.running.entry(entry.query) else { return };
        if flight.get().entry.number == entry.number {
            let Flight { place, since, is_ousted, .. } = flight.remove();
            vacate(&mut self.taken, place);
            if let Some(place) = place.filter(|_| !is_ousted) {
                self.patience[place.lane].note_end(now.since(since));
            }
        }
    }

    /// Fails up to `count` attempts that seem to hang, in places that a query like `wanted` could take.
    /// The oldest are spared: if they are only slow, their end shows that. It gives the age of the youngest.
    pub fn oust(&mut self, wanted: Place, (count, places): (usize, usize), now: Time) -> Duration {
        let is_rival = |it: Place| it.lane == wanted.lane && (it.is_retry || !wanted.is_retry);
        let rivals = self.running.values_mut().filter(|it| it.place.is_some_and(is_rival));
        let mut rivals: Vec<_> = rivals.collect();
        rivals.sort_unstable_by_key(|flight| (flight.since, flight.entry.number));
        let youngest = rivals.last().map(|flight| now.since(flight.since)).unwrap_or_default();
        let spared = rivals.len() / 2;
        let patience = self.patience[wanted.lane];
        let seems_hung = |flight: &&mut Flight| {
            !flight.is_ousted
                && now.since(flight.since) >= patience.limit(flight.entry.attempts, places)
        };
        for flight in rivals.into_iter().skip(spared).rev().filter(seems_hung).take(count) {
            flight.is_ousted = true;
            flight.control.oust.notify_one();
            self.patience[wanted.lane].note_ousted();
        }
        youngest
    }

    /// Lets go of a query whose reply has no use. If that aborts its handler, it gives its row.
    pub fn close(&mut self, query: QueryId, closing: Closing) -> Option<Entry> {
        let flight = self.running.get_mut(&query)?;
        if closing != Closing::Lost || flight.entry.attempts > 0 {
            flight.withdraw();
        }
        vacate(&mut self.taken, flight.place.take());
        (closing == Closing::Abandoned).then(|| {
            flight.control.abort.notify_one();
            flight.entry
        })
    }

    /// When there may be an attempt to note.
    pub fn next_note(&mut self) -> Option<Time> {
        while self.young.front().is_some_and(|(_, query)| !self.running.contains_key(query)) {
            self.young.pop_front();
        }
        self.young.front().map(|(time, _)| *time)
    }

    /// The rows of the attempts that are to be noted now, with their new counts.
    pub fn grown(&mut self, now: Time) -> Vec<Entry> {
        let mut entries = Vec::new();
        while let Some(&(_, query)) = self.young.front().filter(|(time, _)| *time <= now) {
            self.young.pop_front();
            let Some(flight) = self.running.get_mut(&query) else { continue };
            if flight.control.stage.load(SeqCst) == SPAWNED {
                self.young.push_back((now.plus(YOUTH), query));
            } else if flight.is_lost {
                vacate(&mut self.taken, flight.place.take());
            }
            entries.extend(flight.begun());
        }
        entries
    }

    /// Lets no further attempt begin, and gives the rows of those that have yet to be noted.
    pub fn ground(&mut self) -> Vec<Entry> {
        let young = self.young.drain(..).filter_map(|(_, query)| self.running.get(&query));
        young.inspect(|flight| flight.withdraw()).filter_map(Flight::begun).collect()
    }
}

impl Flight {
    fn withdraw(&self) {
        _ = self.control.stage.compare_exchange(SPAWNED, WITHDRAWN, SeqCst, SeqCst);
    }

    fn begun(&self) -> Option<Entry> {
        let mut entry = self.entry;
        entry.attempts = entry.attempts.saturating_add(1);
        (self.control.stage.load(SeqCst) == BEGUN).then_some(entry)
    }
}

fn vacate(taken: &mut [Taken], place: Option<Place>) {
    if let Some(Place { lane, is_retry }) = place {
        taken[lane].all -= 1;
        taken[lane].by_retries -= usize::from(is_retry);
    }
}

impl<H> Drop for Flights<H> {
    fn drop(&mut self) {
        self.running.values().for_each(|flight| flight.control.abort.notify_one());
    }
}
