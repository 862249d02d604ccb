//! What a search found.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::{self, Debug, Display};
use core::time::Duration;

use crate::api::failure::Failure;
use crate::contract::program::Program;
use crate::layers::record::{Record, one_line};
use crate::machine::Machine;
use crate::machine::processes::Paused;

/// What a report is about. It gives the types of a counterexample's fields.
pub trait Subject {
    type Record;
    type Paused;
    type State;
}

impl<P: Program> Subject for P {
    type Record = Record<P>;
    type Paused = Paused<P::Query>;
    type State = P;
}

/// The result of [`Explorer::check`](super::Explorer::check) or
/// [`simulate`](super::Explorer::simulate), where `P` is the type of the machine. Those of a
/// [`System`](super::System) give a `Report<System>`.
#[must_use = "a report does not fail a test by itself; call `assert_passed`"]
#[non_exhaustive]
pub struct Report<P: Subject> {
    /// What was found.
    pub conclusion: Conclusion<P>,
    /// How much was searched.
    pub progress: Progress,
    /// Whether a run went outside [`within`](super::Explorer::within), and was followed no further.
    pub is_confined: bool,
    /// An invariant that a first state, an edit or a late reply breaks. That is a problem only with
    /// [`invariants_everywhere`](super::Explorer::invariants_everywhere).
    pub broken_invariant: Option<Failure>,
}

/// What a search shows.
#[non_exhaustive]
pub enum Conclusion<P: Subject> {
    /// Every situation was visited, and every property is met.
    Passed,
    /// Some run goes wrong.
    Counterexample(Box<Counterexample<P>>),
    /// Every situation was visited, and this `sometimes` property holds in none.
    NeverHeld(&'static str),
    /// No problem was found, but not every situation was visited.
    Incomplete(Bound),
    /// Every situation was visited, and no run ends, so this `at_the_end` property was never tried.
    NoEnd(&'static str),
}

/// What kept a search from visiting every situation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Bound {
    /// [`max_depth`](super::Explorer::max_depth).
    Depth,
    /// [`max_states`](super::Explorer::max_states).
    States,
    /// [`max_outstanding`](super::Explorer::max_outstanding).
    Outstanding,
    /// The search was a random simulation.
    Simulation,
    /// [`within`](super::Explorer::within).
    Within,
    /// [`max_machines`](super::System::max_machines).
    Machines,
}

/// How far a search has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    /// The distinct situations found. A simulation counts repeats too.
    pub states: usize,
    /// The number of situations in the longest run followed.
    pub depth: usize,
    /// The time taken.
    pub elapsed: Duration,
}

/// What is wrong at the end of a [`Counterexample`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Problem {
    /// A step fails.
    Failed(Failure),
    /// A machine has not halted, and nothing more can happen.
    Stuck,
    /// This `always` property is false.
    Always(&'static str),
    /// This `at_the_end` property is false.
    AtTheEnd(&'static str),
    /// An invariant is false, though no step has just ended.
    Invariant(Failure),
    /// This `each_step` property is false of the last move.
    EachStep(&'static str),
    /// No run leads on to the goal of this `always_possible` property.
    AlwaysPossible(&'static str),
    /// The run is fair, and never reaches the goal of this `eventually` property.
    Eventually(&'static str),
    /// The run is fair, and the cause of this `leads_to` property is never followed by its goal.
    LeadsTo(&'static str),
}

/// A run that goes wrong. It prints as the problem, the first state, each move with what it has
/// changed, and the last state. `record.mermaid()` draws it.
#[non_exhaustive]
pub struct Counterexample<P: Subject> {
    /// What is wrong.
    pub problem: Problem,
    /// The run, as a [`Record`] or a [`SystemRecord`](super::SystemRecord). A reply that never comes
    /// shows as a cancelled query.
    pub record: P::Record,
    /// The processes that are paused at its end. Each is a [`Paused`], or for a system a `String`.
    pub paused: Vec<P::Paused>,
    /// The first state, and the state after each move. Each is a `P`, or a
    /// [`SystemSituation`](super::SystemSituation).
    pub states: Vec<P::State>,
    /// For a run that goes on for ever, how many moves come before its loop. The rest are one round
    /// of that loop. There are none if the run stays in its last situation.
    pub loop_start: Option<usize>,
    pub(super) story: String,
}

impl<P: Program + Clone> Counterexample<P> {
    /// A machine that has gone through the run.
    pub fn replay(&self) -> Machine<P> {
        self.record.replay()
    }
}

impl<P: Subject> Report<P> {
    /// Whether the search was complete and found nothing wrong.
    pub fn passed(&self) -> bool {
        matches!(self.conclusion, Conclusion::Passed)
    }

    /// # Panics
    /// With the report as the message, unless it [`passed`](Self::passed).
    #[track_caller]
    pub fn assert_passed(&self) {
        assert!(self.passed(), "{self}");
    }

    /// The run that goes wrong, if one was found.
    pub fn counterexample(&self) -> Option<&Counterexample<P>> {
        match &self.conclusion {
            Conclusion::Counterexample(counterexample) => Some(counterexample),
            _ => None,
        }
    }
}

impl<P: Subject> Display for Report<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_conclusion(f)?;
        self.broken_invariant.iter().try_for_each(|failure| {
            write!(
                f,
                "\nnote: in a first state, or after an edit or a late reply, {}",
                one_line(failure)
            )?;
            f.write_str("\n      `invariants_everywhere()` gives the run that leads there")
        })
    }
}

impl<P: Subject> Report<P> {
    fn write_conclusion(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { conclusion, progress, .. } = self;
        match conclusion {
            Conclusion::Passed if self.is_confined => {
                write!(f, "passed, but runs that leave `within` were not followed ({progress})")
            }
            Conclusion::Passed => write!(f, "passed ({progress})"),
            Conclusion::Counterexample(counterexample) => {
                write!(f, "counterexample ({progress})\n\n{counterexample}")
            }
            Conclusion::NeverHeld(name) => write!(f, "{name:?} never holds ({progress})"),
            Conclusion::NoEnd(name) => {
                write!(f, "no run ends, so {name:?} was never tried ({progress})")
            }
            Conclusion::Incomplete(bound) => {
                let reason = match bound {
                    Bound::Depth => "a run is longer than `max_depth`",
                    Bound::States => "there are more situations than `max_states`",
                    Bound::Outstanding => "a run has more queries than `max_outstanding`",
                    Bound::Simulation => "a simulation only samples the runs",
                    Bound::Within => "a run leaves `within`",
                    Bound::Machines => "a run has more machines than `max_machines`",
                };
                write!(f, "incomplete, which proves nothing: {reason} ({progress})")
            }
        }
    }
}

impl Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} situations, depth {}, {:.1?}", self.states, self.depth, self.elapsed)
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Failed(failure) => write!(f, "a step fails: {}", one_line(failure)),
            Self::Stuck => f.write_str("the machine is stuck without having halted"),
            Self::Always(name) => write!(f, "{name:?} does not always hold"),
            Self::AtTheEnd(name) => write!(f, "{name:?} does not hold at the end"),
            Self::Invariant(failure) => f.write_str(&one_line(failure)),
            Self::EachStep(name) => write!(f, "{name:?} does not hold for the last move"),
            Self::AlwaysPossible(name) => write!(f, "{name:?} is no longer possible"),
            Self::Eventually(name) => write!(f, "{name:?} fails: a fair run never gets there"),
            Self::LeadsTo(name) => {
                write!(f, "{name:?} fails: a fair run has the cause, and never the goal")
            }
        }
    }
}

impl<P: Subject> Display for Counterexample<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}\n\n{}", self.problem, self.story)
    }
}

impl<P: Subject> Debug for Counterexample<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl<P: Subject> Debug for Report<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl<P: Subject> Debug for Conclusion<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Passed => f.write_str("Passed"),
            Self::Counterexample(found) => {
                f.debug_tuple("Counterexample").field(&found.problem).finish()
            }
            Self::NeverHeld(name) => f.debug_tuple("NeverHeld").field(name).finish(),
            Self::NoEnd(name) => f.debug_tuple("NoEnd").field(name).finish(),
            Self::Incomplete(bound) => f.debug_tuple("Incomplete").field(bound).finish(),
        }
    }
}
