//! Decides which queries of the outbox go out next.
//!
//! First attempts go before retries, and retries take at most half of the places and a small part
//! of each turn. So handlers that keep failing cannot starve the others. Nor can those that hang,
//! since they are ousted once a query waits for their place.

use std::sync::Arc;
use std::time::Duration;

use rusqlite::Result;

use super::cache::{Cache, Name};
use super::faults::{is_damage, refusal};
use super::file::Database;
use super::flights::{Departure, Flights, Place};
use super::outbox::{self, Entry};
use super::patience;
use super::queue::{Change, Job, Origin, Queue};
use crate::backend::Hosting;
use crate::kind::Kind;
use crate::pure::{Errand, Input, News, Verdict};
use crate::time::{Clock, Time};

/// The most rows of one type that are read in a turn, for first attempts and for retries.
const FIRSTS: usize = 512;
const RETRIES: usize = 64;
/// How long a type's queries rest after its rows could not be read.
const PAUSE: Duration = Duration::from_secs(1);

/// The least time between two looks for handlers that hang.
const LOOK: Duration = Duration::from_millis(250);

/// How far one machine type's rows have been handed out.
struct Lane {
    kind: Arc<Kind>,
    last_first: i64,
    /// Whether there may be rows after `last_first`.
    has_backlog: bool,
    last_retry: (Time, i64),
    /// When the next retry is due. This may be too early, but never too late.
    next_retry: Option<Time>,
    rests_until: Time,
    /// When it next looks for handlers that hang, if queries wait for places.
    next_look: Time,
}

pub struct Dispatch<H> {
    host: Arc<H>,
    queue: Arc<Queue>,
    pub flights: Flights<H>,
    /// The outbox's clock.
    pub steady: Clock,
    lanes: Vec<Lane>,
    places: usize,
}

impl<H: Hosting> Dispatch<H> {
    pub fn new(host: Arc<H>, queue: Arc<Queue>, database: &Database, places: usize) -> Self {
        let last_time =
            |kind: &Arc<Kind>| outbox::last_time(&database.connection, &kind.name).ok()?;
        let earliest = host.kinds().iter().filter_map(last_time).max().unwrap_or_default();
        let lane = |kind: &Arc<Kind>| Lane {
            kind: Arc::clone(kind),
            last_first: i64::MIN,
            has_backlog: true,
            last_retry: (Time(i64::MIN), 0),
            next_retry: Some(Time(0)),
            rests_until: Time(0),
            next_look: Time(0),
        };
        Self {
            lanes: host.kinds().iter().map(lane).collect(),
            steady: queue.clock.steady(earliest),
            flights: Flights::new(Arc::clone(&host), Arc::clone(&queue)),
            host,
            queue,
            places,
        }
    }

    fn room(&self, Place { lane, is_retry }: Place) -> usize {
        match self.places.saturating_sub(self.flights.taken[lane].all) {
            _ if self.lanes[lane].kind.handler.is_none() => 0,
            room if is_retry => room.min(self.unused_share(lane)),
            room => room,
        }
    }

    /// How many more places retries may take, if those are free.
    fn unused_share(&self, lane: usize) -> usize {
        self.places.div_ceil(2).saturating_sub(self.flights.taken[lane].by_retries)
    }

    /// When there is something to do next, by the steady clock.
    pub fn next_time(&mut self) -> Option<Time> {
        self.next_start().into_iter().chain(self.flights.next_note()).min()
    }

    /// When a query that waits on disk may start, or may have a place made for it.
    pub fn next_start(&self) -> Option<Time> {
        let served = self.lanes.iter().enumerate().filter(|(_, it)| it.kind.handler.is_some());
        let times = served.flat_map(|(lane, it)| {
            let earliest = |is_retry| match self.room(Place { lane, is_retry }) {
                0 => it.next_look,
                _ => Time(0),
            };
            let first = it.has_backlog.then(|| earliest(false));
            let retry = it.next_retry.map(|due| due.max(earliest(true)));
            first.into_iter().chain(retry).map(|time| time.max(it.rests_until))
        });
        times.min()
    }

    pub fn note_retry(&mut self, lane: usize, due: Time) {
        let next = &mut self.lanes[lane].next_retry;
        *next = Some(next.map_or(due, |next| next.min(due)));
    }

    /// Starts a query that has just been committed, unless it has to wait on disk. The rows of a
    /// type must be offered in their order.
    pub fn offer(
        &mut self,
        (lane, name): (usize, &Name),
        (entry, errand): (Entry, Errand),
        verdict: Verdict,
    ) {
        let place = Place { lane, is_retry: false };
        let may_go = matches!(verdict, Verdict::Wanted | Verdict::Owed) && self.room(place) > 0;
        let it = &mut self.lanes[lane];
        it.has_backlog |= !may_go;
        if !it.has_backlog {
            it.last_first = entry.number;
            let kind = Arc::clone(&it.kind);
            let is_lost = verdict == Verdict::Owed;
            let departure = Departure { kind, name: name.clone(), entry, errand, place, is_lost };
            self.start(departure);
        }
    }

    /// Starts queries that have waited on disk.
    pub fn run(&mut self, database: &mut Database, cache: &mut Cache) {
        let now = self.steady.now();
        for lane in 0..self.lanes.len() {
            if self.lanes[lane].rests_until > now {
                continue;
            }
            let firsts = self.start_firsts(database, cache, lane);
            let retries = self.start_retries(database, cache, lane, now);
            if let Err(error) = firsts.and(retries).and(self.make_room(database, lane, now)) {
                self.host.monitor().storage_failed(&refusal(error));
                self.lanes[lane].rests_until = now.plus(PAUSE);
            }
        }
    }

    /// Ousts handlers that seem to hang, as far as queries wait for their places.
    fn make_room(&mut self, database: &Database, lane: usize, now: Time) -> Result<()> {
        let Lane { kind, last_first, last_retry, next_look, .. } = &self.lanes[lane];
        let is_full = |is_retry| self.room(Place { lane, is_retry }) == 0;
        if *next_look > now || kind.handler.is_none() || !is_full(true) {
            return Ok(());
        }
        let db = &database.connection;
        let retries = outbox::put_off_after(db, &kind.name, *last_retry, self.places)?;
        let retries = retries.iter().take_while(|(due, _)| *due <= now).count();
        let firsts = match is_full(false) {
            true => outbox::fresh(db, &kind.name, *last_first, self.places)?.len(),
            false => 0,
        };
        // A retry beyond the share of retries can only take the place of another.
        let for_any_place = firsts + retries.min(self.unused_share(lane));
        let wanted = Place { lane, is_retry: for_any_place == 0 };
        let count = if wanted.is_retry { retries } else { for_any_place };
        let youngest = self.flights.oust(wanted, (count, self.places), now);
        self.lanes[lane].next_look = now.plus(LOOK.max(youngest / 8));
        Ok(())
    }

    fn start(&mut self, departure: Departure) {
        let now = self.steady.now();
        let next_look = &mut self.lanes[departure.place.lane].next_look;
        *next_look = now.plus(patience::LEAST).min(*next_look);
        self.flights.start(departure, now);
    }

    fn start_firsts(
        &mut self,
        database: &mut Database,
        cache: &mut Cache,
        lane: usize,
    ) -> Result<()> {
        let place = Place { lane, is_retry: false };
        let limit = self.room(place).min(FIRSTS);
        let Lane { kind, last_first, has_backlog, .. } = &self.lanes[lane];
        if !has_backlog || limit == 0 {
            return Ok(());
        }
        let numbers = outbox::fresh(&database.connection, &kind.name, *last_first, limit)?;
        for &number in &numbers {
            self.launch_row(database, cache, place, number)?;
            self.lanes[lane].last_first = number;
        }
        self.lanes[lane].has_backlog = numbers.len() == limit;
        Ok(())
    }

    fn start_retries(
        &mut self,
        database: &mut Database,
        cache: &mut Cache,
        lane: usize,
        now: Time,
    ) -> Result<()> {
        let place = Place { lane, is_retry: true };
        let limit = self.room(place).min(RETRIES);
        let Lane { kind, last_retry, next_retry, .. } = &self.lanes[lane];
        if next_retry.is_none_or(|due| due > now) || limit == 0 {
            return Ok(());
        }
        let rows = outbox::put_off_after(&database.connection, &kind.name, *last_retry, limit + 1)?;
        let due = rows.iter().take(limit).take_while(|(due, _)| *due <= now).count();
        for &row in &rows[..due] {
            self.launch_row(database, cache, place, row.1)?;
            self.lanes[lane].last_retry = row;
        }
        self.lanes[lane].next_retry = rows.get(due).map(|(due, _)| *due);
        Ok(())
    }

    fn launch_row(
        &mut self,
        database: &mut Database,
        cache: &mut Cache,
        place: Place,
        number: i64,
    ) -> Result<()> {
        let kind = Arc::clone(&self.lanes[place.lane].kind);
        cache.trim();
        match outbox::read(&database.connection, number) {
            Ok((id, entry, errand)) => {
                self.launch((database, cache), place, Name::new(&kind, &id), (entry, errand))
            }
            Err(error) if is_damage(&error) => {
                let db = &database.connection;
                let id = outbox::owner(db, number).unwrap_or_default();
                let error = refusal(error).within(format_args!("{} {id:?}", kind.name));
                self.host.monitor().storage_failed(&error);
                let trouble = "a stored query is damaged, so it is not sent and needs a `reply`";
                let name = Name::new(&kind, &id);
                let input = Some(Input::Damage(trouble.into()));
                let origin = Origin::Damaged(number);
                self.queue.push(Job::Change(Change { kind, name, input, origin }));
                Ok(())
            }
            Err(error) => Err(error),
        }
    }

    /// Starts an attempt if the query's machine allows it. Otherwise its row is dropped or put off.
    fn launch(
        &mut self,
        store: (&mut Database, &mut Cache),
        place: Place,
        name: Name,
        (entry, errand): (Entry, Errand),
    ) -> Result<()> {
        let kind = Arc::clone(&self.lanes[place.lane].kind);
        let (input, origin) = match verdict(store, (&kind, &name), &errand, self.queue.clock.now())?
        {
            Verdict::Later(wait) => (None, Origin::PutOff(entry, wait)),
            Verdict::Unwanted => {
                (Some(Input::of(News::Deferred(entry.query))), Origin::Ended(entry))
            }
            verdict => {
                let is_lost = verdict == Verdict::Owed;
                let departure = Departure { kind, name, entry, errand, place, is_lost };
                self.start(departure);
                return Ok(());
            }
        };
        self.queue.push(Job::Change(Change { kind, name, input, origin }));
        Ok(())
    }
}

fn verdict(
    (database, cache): (&mut Database, &mut Cache),
    (kind, name): (&Kind, &Name),
    errand: &Errand,
    now: Time,
) -> Result<Verdict> {
    let verdict = match cache.get(database, kind, name) {
        Ok(cached) => cached.map(|it| it.instance.verdict(&kind.runner, errand, now)),
        Err(error) if is_damage(&error) => Some(Verdict::UNTIL_MENDED),
        Err(error) => return Err(error),
    };
    Ok(match verdict.unwrap_or(Verdict::Unwanted) {
        Verdict::Unwanted
            if errand.attempts == 0 && outbox::is_parting(&database.connection, errand.id)? =>
        {
            Verdict::Owed
        }
        verdict => verdict,
    })
}
