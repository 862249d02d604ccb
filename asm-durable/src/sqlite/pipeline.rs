//! Takes changes through their commit.
//!
//! A few are planned, written and announced one step after the other. Under load the scribe writes
//! one batch while the writer announces the one before it, and plans the one after. A machine is in at
//! most one of the three, and its further changes wait. So no plan builds on one that may yet fail.

use std::mem::take;
use std::time::Duration;

use super::batch::{self, Batch};
use super::cache::{Cache, Name};
use super::fetch::{Fetched, fetch, fetch_cached};
use super::map::Map;
use super::outbox::Entry;
use super::queue::{Change, Group, keep_vigil};
use super::scribe::Scribe;
use super::workspace::{Names, Workspace};
use super::writer::{BATCH, Writer};
use crate::backend::Hosting;

/// A batch of so many machines is worth handing to the scribe.
const CROWD: usize = 12;
/// If the scribe is idle, a batch of so many is halved, so that it need not wait for the whole plan.
const HALVED: usize = 256;
/// The writer plans this many jobs before it looks whether the scribe is done.
const CHUNK: usize = 16;
/// On a fast disk the scribe is done this soon, so the writer stays awake for it.
const VIGIL: Duration = Duration::from_micros(300);

impl<H: Hosting> Writer<H> {
    /// Commits a batch, and may stage another.
    pub fn commit(&mut self, space: &mut Workspace, begun: &[Entry]) {
        if self.is_stopping {
            self.unstage(space);
        }
        let changes = take(&mut self.changes);
        let groups = self.free_groups(changes, |name| space.is_pending(name));
        let is_crowd = groups.len() >= CROWD && space.is_lasting && !self.is_stopping;
        let scribe = (is_crowd || !space.is_idle())
            .then(|| space.scribe.take().or_else(|| Scribe::start(&self.queue)));
        let Some(mut scribe) = scribe.flatten() else {
            return self.commit_now(&mut space.cache, groups, begun);
        };
        self.overlap(space, &mut scribe, groups, begun);
        space.scribe = Some(scribe);
        if space.is_idle() {
            self.settle(space);
        }
    }

    /// Announces the batch that has been written, if there is one.
    pub fn settle(&mut self, space: &mut Workspace) {
        let Some((batch, steady)) = space.landed.take() else { return };
        batch.groups.iter().for_each(|group| _ = space.pending.remove(&group[0].name));
        self.announce(&mut space.cache, batch, steady);
        self.flush();
    }

    /// Forgets the plan of the staged batch. Its changes are the first again.
    fn unstage(&mut self, space: &mut Workspace) {
        self.settle(space);
        space.pending.clear();
        self.database.layouts.forget();
        self.changes.splice(..0, take(&mut space.staged).groups.into_iter().flatten());
    }

    /// Groups the changes by machine, but for those that must wait.
    fn free_groups(&mut self, changes: Vec<Change>, waits: impl Fn(&Name) -> bool) -> Vec<Group> {
        let mut places = Map::with_capacity_and_hasher(changes.len(), Default::default());
        let mut groups = Vec::<Group>::with_capacity(changes.len());
        for change in changes {
            if waits(&change.name) {
                self.changes.push(change);
            } else if let Some(change) = self.unless_held(change) {
                let place = *places.entry(change.name.clone()).or_insert(groups.len());
                match groups.get_mut(place) {
                    Some(group) => group.push(change),
                    None => groups.push(vec![change]),
                }
            }
        }
        // Machines with few changes come first, so that one with many holds up no other's answer.
        groups.sort_by_key(Vec::len);
        groups
    }

    fn commit_now(&mut self, cache: &mut Cache, mut groups: Vec<Group>, begun: &[Entry]) {
        if groups.is_empty() && begun.is_empty() {
            return;
        }
        let times = self.times();
        match batch::commit(&mut self.database, cache, (&groups, begun), times) {
            Ok(plan) => {
                self.changes.splice(..0, groups.drain(plan.planned.len()..).flatten());
                self.announce(cache, Batch { groups, plan }, times.steady);
            }
            Err(error) => self.recover(cache, (groups, begun), error),
        }
    }

    /// Has the staged batch written, or else the groups, and stages what it can meanwhile.
    fn overlap(
        &mut self,
        space: &mut Workspace,
        scribe: &mut Scribe,
        groups: Vec<Group>,
        begun: &[Entry],
    ) {
        let fetched =
            batch::begin(&self.database, &mut space.cache, begun).and_then(|is_disturbed| {
                let is_void = is_disturbed && !space.is_idle();
                (!is_void).then(|| fetch(&mut self.database, &mut space.cache, &groups)).transpose()
            });
        let mut later = match fetched {
            Ok(Some(fetched)) => (groups, fetched),
            failed => return self.start_over(space, (groups, begun), failed.err()),
        };
        if space.is_idle() {
            let (mut groups, mut fetched) = later;
            let half = if fetched.len() < HALVED { fetched.len() } else { fetched.len() / 2 };
            later = (groups.split_off(half), fetched.split_off(half));
            self.stage(space, (groups, fetched));
        }
        let mut current = take(&mut space.staged);
        let steady = self.dispatch.steady.now();
        scribe.begin(&mut self.database.connection, &mut current, steady);
        self.settle(space);
        self.add_cached_watches(space);
        self.stage(space, later);
        self.stage_arrivals(space, scribe);
        match scribe.finish(&mut self.database.connection, &mut current) {
            Ok(()) => space.landed = Some((current, steady)),
            Err(error) => self.start_over(space, (current.groups, begun), Some(error)),
        }
    }

    /// Commits the groups and the staged ones without the scribe: after an error, or since another
    /// program has changed rows from which they were planned.
    fn start_over(
        &mut self,
        space: &mut Workspace,
        (mut groups, begun): (Vec<Group>, &[Entry]),
        error: Option<rusqlite::Error>,
    ) {
        batch::roll_back(&mut self.database);
        self.settle(space);
        space.cache.clear();
        space.pending.clear();
        groups.splice(..0, take(&mut space.staged).groups);
        match error {
            Some(error) => self.recover(&mut space.cache, (groups, begun), error),
            None => self.commit_now(&mut space.cache, groups, begun),
        }
    }

    /// Adds groups to the staged batch. Those for which it has no room are the first to wait.
    fn stage(&mut self, space: &mut Workspace, (mut groups, fetched): (Vec<Group>, Vec<Fetched>)) {
        let now = self.queue.clock.now();
        let count = batch::add(&mut self.database, &mut space.staged.plan, (&groups, fetched), now);
        self.changes.splice(..0, groups.drain(count..).flatten());
        space.pending.extend(groups.iter().map(|group| group[0].name.clone()));
        space.staged.groups.append(&mut groups);
    }

    /// Stages the changes that need no database as they come, until the scribe is done.
    fn stage_arrivals(&mut self, space: &mut Workspace, scribe: &mut Scribe) {
        // The first `looked_at` changes wait, and so must all later ones of their machines.
        let mut waiting = Names::default();
        let mut looked_at = 0;
        let mut taken = 0;
        while !space.staged.plan.is_full() {
            let changes = self.changes.split_off(looked_at);
            let waits = |name: &Name| space.is_pending(name) || waiting.contains(name);
            let mut ready = (Vec::new(), Vec::new());
            for group in self.free_groups(changes, waits) {
                if let Some(fetched) = fetch_cached(&mut space.cache, &group) {
                    ready.extend([(group, fetched)]);
                } else {
                    waiting.insert(group[0].name.clone());
                    self.changes.extend(group);
                }
            }
            self.stage(space, ready);
            looked_at = self.changes.len();
            if scribe.is_done() || self.is_stopping || taken + looked_at >= BATCH {
                break;
            }
            if keep_vigil(VIGIL, || self.queue.has_jobs().then_some(())).is_none() {
                self.queue.block(None);
            }
            self.take_jobs(CHUNK);
            taken += self.changes.len() - looked_at;
            self.add_cached_watches(space);
        }
    }
}
