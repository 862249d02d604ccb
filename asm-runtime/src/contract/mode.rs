//! What an evaluation of the rules is for. The generated code is generic in it.

use alloc::string::String;

use crate::api::failure::Fault;
use crate::api::location::Location;
use crate::contract::choice::Chooser;
use crate::contract::footprint::Footprint;
use crate::contract::process::FrameOf;
use crate::contract::program::Program;
use crate::contract::step::layout::Layout;
use crate::contract::step::wants::Want;

/// One of the rules that the guards of `main` choose between.
#[derive(Clone, Copy)]
pub struct Branch(pub u8);

impl Branch {
    pub const ANY: Self = Self(u8::MAX);
    /// A branch that has no loop of its own, or several branches at once.
    pub const OTHER: Self = Self(u8::MAX - 1);

    pub const fn excludes(self, other: Self) -> bool {
        self.0 != Self::ANY.0 && self.0 != other.0
    }

    #[inline(always)]
    pub(crate) fn and(self, next: Self) -> Self {
        if self.0 == Self::ANY.0 { next } else { Self::OTHER }
    }
}

/// What an evaluation is for: to make a step, or to explain a history.
pub trait Mode<P: Program>: Sized {
    type Layout: Layout;
    /// Whether the history is known to be empty.
    const FRESH: bool;
    const EXPLAINS: bool;
    /// Whether the evaluation looks for every query that an initial segment of the history may have
    /// caused.
    const CHECKS: bool = false;
    /// Whether nothing after the first failure matters.
    const STOPS: bool;
    /// Whether the evaluation keeps the progress of loops, and has no use for updates.
    const TRACKS: bool = false;
    /// Whether the evaluation tries every candidate of a choice, and gives up at one that does
    /// anything.
    const SURVEYS: bool = false;
    /// Whether the evaluation is speculative: it counts on the usual case, and gives up at any
    /// other.
    const IS_SPECULATIVE: bool = false;
    /// The branch of `main` that the evaluation may enter.
    const BRANCH: Branch = Branch::ANY;

    /// Notes that some rule is not final.
    fn wait(&mut self);
    fn fail(&mut self, fault: Fault);
    fn clash(&mut self, describe: impl FnOnce() -> (Location, [(String, Fault); 2]));
    fn failed(&self) -> bool;
    /// A number that changes whenever a rule waits or fails.
    fn stall_count(&self) -> usize;
    /// What makes the choices. Without one, each takes its first candidate.
    fn chooser(&mut self) -> Option<&mut Chooser>;

    /// Chooses the index of one of `count` candidates.
    #[inline(always)]
    fn pick(&mut self, place: u64, count: usize) -> usize {
        self.chooser().map_or(0, |chooser| chooser.pick(place, count))
    }

    #[inline(always)]
    fn spawn(&mut self, _start: FrameOf<P>) {}

    /// How many processes the step has spawned so far.
    #[inline(always)]
    fn spawn_count(&self) -> usize {
        0
    }

    /// Where to note what the rules change in place, if many processes wait for conditions.
    #[inline(always)]
    fn changes(&mut self) -> Option<&mut Footprint> {
        None
    }

    /// Whether some rule is not final. Only a mode that evaluates in place has to know.
    #[inline(always)]
    fn waits(&self) -> bool {
        false
    }

    #[inline(always)]
    fn give_up(&mut self) {}

    /// Notes that a named rule is called.
    #[inline(always)]
    fn call(&mut self, _rule: &'static str) {}

    #[inline(always)]
    fn enter(&mut self, _: Branch) {}

    /// Sets whether some rule waits, and gives the old answer. Only a mode that tracks has to know.
    #[inline(always)]
    fn replace_waiting(&mut self, _: bool) -> bool {
        false
    }

    /// Takes the place of issuing the query, if the mode explains.
    fn explain(&mut self, _want: Want<P>, _answered: bool, _awaited: bool) {}
}
