//! Finds the moves of a run again, since the search keeps only the numbers of its situations.

use alloc::vec::Vec;
use core::ops::ControlFlow::{Break, Continue};

use super::Search;
use super::worker::Finding;
use crate::layers::explore::Problem;
use crate::layers::explore::fairness::Fairness;
use crate::layers::explore::mover::{IMPURE, Mover};
use crate::layers::explore::properties::Temporal;
use crate::layers::explore::space::{Move, Space};
use crate::layers::explore::story::{Endless, Run, Trouble};
use crate::layers::explore::temporal::Lasso;
use crate::layers::explore::temporal::duties::{Duty, SetId};
use crate::layers::explore::temporal::graph::Id;

impl<S: Space> Search<'_, S> {
    pub(super) fn run_to(&self, Finding { at, last, trouble }: Finding<S>) -> Run<S::Action> {
        let mut path = Vec::new();
        let mut root = at;
        while self.parents[root as usize] != root {
            path.push((root, None));
            root = self.parents[root as usize];
        }
        let start = self.roots[root as usize];
        let mut moves = self.moves(start, path.into_iter().rev());
        moves.extend(last);
        Run { start, moves, endless: None, trouble }
    }

    pub(super) fn run_along(
        &self,
        lasso: Lasso,
        name: &'static str,
        property: Temporal,
    ) -> Run<S::Action> {
        let (problem, cause) = match property {
            Temporal::AlwaysPossible { .. } => (Problem::AlwaysPossible(name), None),
            Temporal::Eventually { .. } => (Problem::Eventually(name), None),
            Temporal::LeadsTo { cause, goal } => {
                (Problem::LeadsTo(name), lasso.edges_to_cause(&self.graph, cause, goal))
            }
        };
        let Lasso { root, stem, cycle } = lasso;
        let start = self.roots[root as usize];
        let edges = stem.iter().chain(cycle.iter().flatten());
        let moves = self.moves(start, edges.map(|edge| (edge.to, Some(edge.meets))));
        let endless = cycle.map(|_| Endless {
            loop_start: stem.len(),
            cause,
            void_demands: self.void_demands(),
        });
        Run { start, moves, endless, trouble: Trouble::Problem(problem) }
    }

    /// A misspelt item makes a demand void, and the run that is then found looks unfair. A search
    /// that was cut short may only have missed the demand's moves.
    fn void_demands(&self) -> Vec<(&'static str, usize)> {
        if self.cut.is_some() || self.checks.has_left() {
            return Vec::new();
        }
        let properties = self.checks.space.properties();
        let is_void = |duty: Duty| self.graph.sets.iter().all(|set| !set.contains(&duty));
        let weak = (0..properties.weakly_fair.len()).filter(|it| is_void(Duty::Weak(*it)));
        let strong = (0..properties.strongly_fair.len()).filter(|it| is_void(Duty::Strong(*it)));
        weak.map(|it| ("weakly_fair", it)).chain(strong.map(|it| ("strongly_fair", it))).collect()
    }

    /// Of two moves to one situation, a loop needs the one that meets its duties.
    fn moves(
        &self,
        start: usize,
        path: impl Iterator<Item = (Id, Option<SetId>)>,
    ) -> Vec<Move<S::Action>> {
        let space = self.checks.space;
        let mut node = space.start(start);
        let mut mover = Mover::new(space, &node);
        let mut fairness = Fairness::new(space, self.sets);
        let follow = |(to, meets): (Id, Option<SetId>)| {
            fairness.begin(&node);
            let found = mover.each_move(&node, |next| {
                let is_it = self.seen.get(S::fingerprint(next.after)) == Some(to)
                    && meets.is_none_or(|meets| fairness.met_by(&next) == meets);
                if is_it {
                    Break((next.to_move(), S::Node::clone(next.after)))
                } else {
                    Continue(())
                }
            });
            let (taken, after) = found.break_value().expect(IMPURE);
            node = after;
            taken
        };
        path.map(follow).collect()
    }
}
