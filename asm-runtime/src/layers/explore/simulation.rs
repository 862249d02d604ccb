//! Follows random runs.

use alloc::vec::Vec;
use core::panic::AssertUnwindSafe;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::Relaxed;
use std::panic::catch_unwind;

use fastrand::Rng;
use hashbrown::HashSet;
use rustc_hash::FxBuildHasher;

use super::Problem;
use super::checks::Checks;
use super::mover::Mover;
use super::progress::Meter;
use super::space::{Move, Space};
use super::story::{Run, Trouble};

/// This many choices that do nothing count as one situation, so that they too come to an end.
const IDLE_DRAWS: usize = 64;

/// One thread of a simulation.
pub struct Simulation<'a, S: Space> {
    pub checks: &'a Checks<S>,
    pub meter: &'a Meter,
    /// Whether some thread has used up `max_states`, or has found a run that goes wrong.
    pub is_over: &'a AtomicBool,
    pub random: Rng,
}

impl<S: Space> Simulation<'_, S> {
    pub fn run(mut self) -> Result<(), Run<S::Action>> {
        let space = self.checks.space;
        while !self.is_over.load(Relaxed) {
            let start = self.random.usize(..space.starts());
            let node = space.start(start);
            let mut mover = Mover::new(space, &node);
            let mut moves = Vec::new();
            let followed =
                catch_unwind(AssertUnwindSafe(|| self.follow(node, &mut mover, &mut moves)));
            let trouble = match followed {
                Ok(Ok(())) => continue,
                Ok(Err(problem)) => Trouble::Problem(problem),
                Err(panic) => Trouble::Panic(panic),
            };
            moves.extend(mover.interrupted());
            self.is_over.store(true, Relaxed);
            return Err(Run { start, moves, endless: None, trouble });
        }
        Ok(())
    }

    /// Follows one run, until it ends, reaches a bound or comes back to where it has been.
    fn follow(
        &mut self,
        mut node: S::Node,
        mover: &mut Mover<S>,
        moves: &mut Vec<Move<S::Action>>,
    ) -> Result<(), Problem> {
        let checks = self.checks;
        let mut visited = HashSet::with_hasher(FxBuildHasher);
        let mut actions = Vec::new();
        checks.note_invariants(&node);
        while visited.insert(S::fingerprint(&node)) {
            let has_room = self.count(moves.len());
            checks.situation(&node)?;
            checks.rest(&node, mover)?;
            if !has_room
                || !checks.is_inside(&node)
                || checks.space.bound(&node, moves.len()).is_some()
            {
                break;
            }
            checks.space.list_actions(&node, &mut actions);
            actions.retain(|action| !mover.is_idle(&node, *action));
            let Some(next) = self.advance(&node, &actions, mover, moves)? else { break };
            node = next;
        }
        Ok(())
    }

    /// Draws moves until one does something.
    fn advance(
        &mut self,
        node: &S::Node,
        actions: &[S::Action],
        mover: &mut Mover<S>,
        moves: &mut Vec<Move<S::Action>>,
    ) -> Result<Option<S::Node>, Problem> {
        let Some(&action) = self.random.choice(actions) else { return Ok(None) };
        loop {
            for _ in 0..IDLE_DRAWS {
                let after = mover.one_move(node, action, self.random.u64(..), |next| {
                    let checked = self.checks.step(&next);
                    moves.extend((!next.is_idle || checked.is_err()).then(|| next.to_move()));
                    checked.map(|()| (!next.is_idle).then(|| S::Node::clone(next.after)))
                })?;
                if after.is_some() {
                    return Ok(after);
                }
            }
            if !self.count(moves.len()) {
                return Ok(None);
            }
        }
    }

    /// Counts a situation, and says whether the simulation goes on.
    fn count(&self, moves: usize) -> bool {
        if self.meter.count(moves + 1) + 1 >= self.checks.space.limits().max_states {
            self.is_over.store(true, Relaxed);
        }
        !self.is_over.load(Relaxed)
    }
}
