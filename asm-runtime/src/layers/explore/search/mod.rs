//! Visits every situation, nearest first.
//!
//! The threads take equal shares of a batch from the queue, and what they find is numbered in the
//! order of the shares. So they need no lock, and any number of them gives the same counterexample.

mod harvest;
mod retrace;
mod seen;
mod worker;

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::panic::AssertUnwindSafe;
use std::panic::catch_unwind;

use super::checks::Checks;
use super::mover::Mover;
use super::progress::Meter;
use super::space::{Shared, Space};
use super::story::{Run, Trouble};
use super::temporal::duties::SharedSets;
use super::temporal::graph::{Graph, Id};
use super::{Bound, Problem, temporal};
use harvest::Fresh;
use seen::Seen;
use worker::{Batch, Finding, Worker};

/// A share of this size keeps the table of its fresh situations in a core's own cache.
const MAX_SHARE: usize = 8192;
/// A smaller share does not repay the start of a thread.
const MIN_SHARE: usize = 64;
/// A worker may hold one more situation than this, and its position must fit in an [`Id`].
const MAX_STATES: usize = (Id::MAX - 2) as usize;

pub struct Search<'e, S: Space> {
    checks: &'e Checks<S>,
    sets: &'e SharedSets,
    seen: Seen,
    /// For each of the first situations, the index of its start.
    roots: Vec<usize>,
    /// The situation from which each was first reached. A root has itself.
    parents: Vec<Id>,
    /// The last situations to be numbered, which are yet to be visited.
    queue: VecDeque<Box<S::Node>>,
    graph: Graph,
    /// The first bound that cut the search short.
    cut: Option<Bound>,
    is_full: bool,
}

impl<'e, S: Shared> Search<'e, S> {
    pub fn new(checks: &'e Checks<S>, sets: &'e SharedSets) -> Self {
        Self {
            checks,
            sets,
            seen: Seen::default(),
            roots: Vec::new(),
            parents: Vec::new(),
            queue: VecDeque::new(),
            graph: Graph::default(),
            cut: None,
            is_full: false,
        }
    }

    /// Gives a run that goes wrong, or else the bound that has cut the search short.
    pub fn run(mut self, meter: &Meter) -> Result<Option<Bound>, Run<S::Action>> {
        self.add_roots()?;
        if self.roots.is_empty() {
            // Every start is outside `within`, so no move has been checked.
            return Ok(Some(Bound::Within));
        }
        if let Some(finding) = self.visit_all(meter) {
            return Err(self.run_to(finding));
        }
        self.check_over_time()?;
        Ok(self.cut)
    }

    fn add_roots(&mut self) -> Result<(), Run<S::Action>> {
        for start in 0..self.checks.space.starts() {
            let trouble = match catch_unwind(AssertUnwindSafe(|| self.add_root(start))) {
                Ok(Ok(())) => continue,
                Ok(Err(problem)) => Trouble::Problem(problem),
                Err(panic) => Trouble::Panic(panic),
            };
            return Err(Run { start, moves: Vec::new(), endless: None, trouble });
        }
        Ok(())
    }

    fn add_root(&mut self, start: usize) -> Result<(), Problem> {
        let space = self.checks.space;
        let node = space.start(start);
        self.checks.note_invariants(&node);
        if !self.checks.is_inside(&node) {
            self.checks.situation(&node)?;
            return self.checks.rest(&node, &mut Mover::new(space, &node));
        }
        let parent = self.parents.len() as Id;
        let root = Fresh { fingerprint: S::fingerprint(&node), parent, node: Box::new(node) };
        if self.admit(root, &mut Vec::new()) == Some(parent) {
            self.roots.push(start);
        }
        Ok(())
    }

    /// Gives a situation's number, unless it is new and there is no room for it.
    #[inline]
    fn admit(&mut self, fresh: Fresh<S>, spares: &mut Vec<Box<S::Node>>) -> Option<Id> {
        let next = self.parents.len() as Id;
        let id = match self.room() {
            0 => self.seen.get(fresh.fingerprint),
            _ => Some(self.seen.add(fresh.fingerprint, next)),
        };
        if id == Some(next) {
            self.parents.push(fresh.parent);
            self.queue.push_back(fresh.node);
        } else {
            spares.push(fresh.node);
        }
        if id.is_none() {
            self.is_full = true;
            self.cut.get_or_insert(Bound::States);
        }
        id
    }

    fn room(&self) -> usize {
        self.checks.space.limits().max_states.min(MAX_STATES) - self.parents.len()
    }

    /// Stops at the finding that has the shortest run.
    fn visit_all(&mut self, meter: &Meter) -> Option<Finding<S>> {
        let any = self.queue.front()?;
        let threads = 0..self.checks.space.limits().threads;
        let mut workers: Vec<_> =
            threads.map(|_| Worker::new(self.checks, self.sets, any)).collect();
        let mut wrong_move = None;
        let mut depth = 0;
        while !self.queue.is_empty() && wrong_move.is_none() {
            let mut left = self.queue.len();
            meter.set(self.parents.len(), depth + 1);
            while left > 0 {
                let count = (left / MIN_SHARE).clamp(1, workers.len());
                let size = left.min(count * MAX_SHARE);
                let workers = &mut workers[..count];
                self.visit_batch(workers, size, depth, self.is_full || wrong_move.is_some());
                meter.set(self.parents.len(), depth + 1);
                left -= size;
                for finding in workers.iter_mut().filter_map(|worker| worker.finding.take()) {
                    match finding {
                        Finding { last: Some(_), trouble: Trouble::Problem(_), .. } => {
                            wrong_move.get_or_insert(finding);
                        }
                        _ => return Some(finding),
                    }
                }
            }
            depth += 1;
        }
        wrong_move
    }

    fn visit_batch(
        &mut self,
        workers: &mut [Worker<'e, S>],
        size: usize,
        depth: usize,
        is_closing: bool,
    ) {
        let count = workers.len();
        for (index, Worker { share: (nodes, first), .. }) in workers.iter_mut().enumerate() {
            *first = (self.parents.len() - self.queue.len()) as Id;
            nodes.extend(self.queue.drain(..(size + index) / count));
        }
        let batch = &Batch { seen: &self.seen, room: self.room(), depth, is_closing };
        match workers {
            [] => {}
            [only] => only.work(batch),
            [first, others @ ..] => std::thread::scope(|scope| {
                others.iter_mut().for_each(|worker| drop(scope.spawn(|| worker.work(batch))));
                first.work(batch);
            }),
        }
        for Worker { harvest, graph, cut, .. } in workers {
            self.cut = self.cut.or(*cut);
            for (position, fresh) in harvest.fresh.drain(..) {
                harvest.ids[position] = self.admit(fresh, &mut harvest.spares);
            }
            self.graph.append(graph, |position| harvest.ids[position as usize]);
            harvest.spares.truncate(4 * MAX_SHARE);
        }
    }

    fn check_over_time(&mut self) -> Result<(), Run<S::Action>> {
        let properties = self.checks.space.properties();
        self.graph.conditions = properties.marks.len();
        self.graph.roots = self.roots.len() as Id;
        self.graph.sets = self.sets.to_sets();
        for &(name, property) in &properties.temporal {
            if let Some(lasso) = temporal::refute(&self.graph, property) {
                return Err(self.run_along(lasso, name, property));
            }
        }
        Ok(())
    }
}
