//! One thread's share of a batch. It reads what the search knows, and writes only to itself.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ops::ControlFlow::{self, Break, Continue};
use core::panic::AssertUnwindSafe;
use std::panic::catch_unwind;

use super::harvest::Harvest;
use super::seen::Seen;
use crate::layers::explore::checks::Checks;
use crate::layers::explore::fairness::Fairness;
use crate::layers::explore::mover::Mover;
use crate::layers::explore::space::{Move, Space};
use crate::layers::explore::story::Trouble;
use crate::layers::explore::temporal::duties::SharedSets;
use crate::layers::explore::temporal::graph::{Edge, Graph, ITSELF, Id, Vertex};
use crate::layers::explore::{Bound, Problem};

/// What is the same for all the workers of a batch.
pub struct Batch<'a> {
    pub seen: &'a Seen,
    /// How many more may be found.
    pub room: usize,
    pub depth: usize,
    /// Whether the situations are only checked, and their moves not made.
    pub is_closing: bool,
}

/// Something wrong with a situation, or with one of its moves.
pub struct Finding<S: Space> {
    pub at: Id,
    pub last: Option<Move<S::Action>>,
    pub trouble: Trouble,
}

/// The alignment keeps two threads from writing to one cache line.
#[repr(align(128))]
pub struct Worker<'e, S: Space> {
    /// The situations to visit, and the number of the first.
    pub share: (Vec<Box<S::Node>>, Id),
    pub harvest: Harvest<S>,
    /// Its edges lead to positions in the harvest.
    pub graph: Graph,
    pub cut: Option<Bound>,
    pub finding: Option<Finding<S>>,
    checks: &'e Checks<S>,
    mover: Mover<S>,
    /// Checks the situations outside `within`, while the other mover is busy.
    second_mover: Mover<S>,
    /// It is there only if the search keeps its graph.
    fairness: Option<Fairness<'e, S>>,
}

/// Why a worker does not make the rest of a situation's moves.
enum Stop<S: Space> {
    Full,
    Wrong(Move<S::Action>, Problem),
}

impl<'e, S: Space> Worker<'e, S> {
    pub fn new(checks: &'e Checks<S>, sets: &'e SharedSets, any: &S::Node) -> Self {
        let space = checks.space;
        let keeps_graph = !space.properties().temporal.is_empty();
        Self {
            share: (Vec::new(), 0),
            harvest: Harvest::new(),
            graph: Graph::default(),
            cut: None,
            finding: None,
            checks,
            mover: Mover::new(space, any),
            second_mover: Mover::new(space, any),
            fairness: keeps_graph.then(|| Fairness::new(space, sets)),
        }
    }

    pub fn work(&mut self, batch: &Batch<'_>) {
        self.harvest.clear();
        let (mut nodes, first) = core::mem::take(&mut self.share);
        for (at, node) in (first..).zip(nodes.drain(..)) {
            let (last, trouble) =
                match catch_unwind(AssertUnwindSafe(|| self.visit(&node, at, batch))) {
                    Ok(Ok(())) => {
                        self.harvest.spares.push(node);
                        continue;
                    }
                    Ok(Err(problem)) => (None, Trouble::Problem(problem)),
                    Err(panic) => (self.mover.interrupted(), Trouble::Panic(panic)),
                };
            self.finding = Some(Finding { at, last, trouble });
            break;
        }
        self.share.0 = nodes;
        self.harvest.sift(batch.seen);
    }

    /// Fails if the situation itself is wrong. After a wrong move the worker goes on, since a later
    /// situation that is wrong in itself has a shorter run.
    fn visit(&mut self, node: &S::Node, at: Id, batch: &Batch<'_>) -> Result<(), Problem> {
        let space = self.checks.space;
        self.checks.situation(node)?;
        if let Some(fairness) = &mut self.fairness {
            self.graph
                .marks
                .extend(space.properties().marks.iter().map(|it| space.holds(it, node)));
            fairness.begin(node);
        }
        let is_closing = batch.is_closing
            || self.finding.is_some()
            || self.harvest.exceeds(batch.room, batch.seen);
        let expansion = if is_closing || self.is_cut(node, batch) {
            Expansion::default()
        } else {
            self.expand(node, at, batch)
        };
        if let Some(fairness) = &mut self.fairness {
            let graph = &mut self.graph;
            let owes = fairness.end(expansion.is_whole);
            let is_open = !expansion.is_whole || expansion.leaves;
            graph.vertices.push(Vertex { end: graph.edges.len(), owes, is_open });
        }
        if expansion.has_stepped { Ok(()) } else { self.checks.rest(node, &mut self.mover) }
    }

    /// Whether the run has reached a bound, and could have gone on.
    fn is_cut(&mut self, node: &S::Node, batch: &Batch<'_>) -> bool {
        let Some(bound) = self.checks.space.bound(node, batch.depth) else { return false };
        let mut actions = Vec::new();
        self.checks.space.list_actions(node, &mut actions);
        let goes_on = actions.iter().any(|action| !self.mover.is_idle(node, *action));
        self.cut = self.cut.or(goes_on.then_some(bound));
        goes_on
    }

    fn expand(&mut self, node: &S::Node, at: Id, batch: &Batch<'_>) -> Expansion {
        let Self { harvest, checks, mover, second_mover, fairness, graph, .. } = self;
        let mut expansion = Expansion::default();
        let mut idler = None;
        let outcome = mover.each_move(
            node,
            #[inline(always)]
            |next| -> ControlFlow<Stop<S>> {
                if let Err(problem) = checks.step(&next) {
                    return Break(Stop::Wrong(next.to_move(), problem));
                }
                expansion.has_stepped |= S::is_step(next.action) && !next.is_idle;
                let fingerprint = S::fingerprint(next.after);
                let stepper = S::stepper(next.action);
                let is_loop = fingerprint == S::fingerprint(node);
                // One edge stands for all the choices of one machine that do nothing.
                if is_loop
                    && (fairness.is_none()
                        || next.is_idle && core::mem::replace(&mut idler, stepper) == stepper)
                {
                    return Continue(());
                }
                let meets = fairness.as_mut().map(|fairness| fairness.met_by(&next));
                let known = if is_loop { Some(ITSELF) } else { harvest.position(fingerprint) };
                let to = match known {
                    Some(position) => position,
                    None if checks.is_inside(next.after) => harvest.add(next.after, at),
                    None => {
                        expansion.leaves = true;
                        let checked = checks
                            .situation(next.after)
                            .and_then(|()| checks.rest(next.after, second_mover));
                        return checked.map_or_else(
                            |problem| Break(Stop::Wrong(next.to_move(), problem)),
                            Continue,
                        );
                    }
                };
                graph.edges.extend(meets.map(|meets| Edge { to, meets }));
                if harvest.exceeds(batch.room, batch.seen) {
                    Break(Stop::Full)
                } else {
                    Continue(())
                }
            },
        );
        match outcome {
            Continue(None) => expansion.is_whole = true,
            Continue(bound) => self.cut = self.cut.or(bound),
            Break(Stop::Full) => {}
            Break(Stop::Wrong(last, problem)) => {
                self.finding =
                    Some(Finding { at, last: Some(last), trouble: Trouble::Problem(problem) });
            }
        }
        expansion
    }
}

/// What the moves of one situation have shown.
#[derive(Default)]
struct Expansion {
    /// Whether all of them were made.
    is_whole: bool,
    /// Whether one leads outside `within`.
    leaves: bool,
    /// Whether a machine has made a step, other than an idle choice.
    has_stepped: bool,
}
