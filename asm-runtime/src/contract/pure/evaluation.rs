//! The paper's semantics as a pure function. It runs the code that a step runs, in a mode that
//! writes down what happens.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::{self, Debug, Display};

use hashbrown::{HashSet, HashTable};
use rustc_hash::FxBuildHasher;

use crate::api::failure::{Failure, Fault};
use crate::api::location::{Location, Update};
use crate::api::occurrence::Occurrence;
use crate::contract::choice::Chooser;
use crate::contract::code::{BuffersOf, Code, UpdatesOf};
use crate::contract::inspection::{Inspection, Inspector};
use crate::contract::program::Program;
use crate::contract::pure::history::Round;
use crate::contract::query_code::{LocationOf, QueryCode};
use crate::contract::step::answer::Answer;
use crate::contract::step::queries::{Queries, query_hash};
use crate::contract::step::wants::Want;

/// An initial segment of a history.
pub(crate) struct Segment<'a, P: Program> {
    pub rounds: &'a [Round<P>],
    /// The places of the replies in order, as far as they matter.
    pub places: &'a [u64],
    pub chooser: &'a Chooser,
}

/// Whether a history ends the step, and how.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Verdict {
    /// The step waits for more replies.
    NotFinal,
    /// The step ends and makes its updates.
    Succeeds,
    /// The step ends with no next state.
    Fails,
}

/// A query with at most one reply location. Prints as the paper's tuple: `⟨q, 1, rl, l, 1⟩`.
pub struct Cause<P: Program> {
    query: P::Query,
    location: Option<Location>,
    /// The reply location with its key, since two keys may print alike.
    target: Option<LocationOf<P>>,
    origins: Vec<&'static Occurrence>,
    /// Whether some origin needs the reply, which an `issue` rule does not.
    pub(crate) awaited: bool,
    pub(crate) place: u64,
}

impl<P: Program> Cause<P> {
    /// The part before `rl`.
    pub fn query(&self) -> &P::Query {
        &self.query
    }

    /// The part after `rl`.
    pub fn reply_location(&self) -> Option<&Location> {
        self.location.as_ref()
    }

    /// The query terms that it comes from.
    pub fn origins(&self) -> &[&'static Occurrence] {
        &self.origins
    }
}

/// What one history causes and decides in one state. See [`Program::evaluate`].
pub struct Evaluation<P: Program> {
    caused: Vec<Cause<P>>,
    announced: Vec<Cause<P>>,
    verdict: Verdict,
    failure: Option<Failure>,
    updates: Vec<Update>,
}

impl<P: Program> Evaluation<P> {
    /// The queries that the history causes, in program order: once for each reply location.
    pub fn caused(&self) -> &[Cause<P>] {
        &self.caused
    }

    /// The reply locations that live terms announce for queries that are already answered.
    pub fn announced(&self) -> &[Cause<P>] {
        &self.announced
    }

    /// Whether the history is final, and whether it succeeds.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// The first reason in program order, if the verdict is [`Verdict::Fails`].
    pub fn failure(&self) -> Option<&Failure> {
        self.failure.as_ref()
    }

    /// The update set. As in the paper, a history that does not succeed has one too.
    pub fn updates(&self) -> &[Update] {
        &self.updates
    }

    pub(crate) fn of(state: &P, segment: Segment<'_, P>) -> Self {
        let (mode, updates, buffers) = explain(state, segment);
        let mut described = Vec::new();
        P::Code::describe(state, &updates, &buffers, &mut described);
        let verdict = mode.verdict();
        let Explaining { caused, announced, failure, clashing, .. } = mode.inspector;
        described.extend(clashing);
        Self {
            caused: caused.causes,
            announced: announced.causes,
            verdict,
            failure: failure.filter(|_| verdict == Verdict::Fails),
            updates: described,
        }
    }
}

/// The segment's chooser, with the choices that its evaluation has added.
pub(crate) fn chooser_after<P: Program>(state: &P, segment: Segment<'_, P>) -> Chooser {
    explain(state, segment).0.chooser
}

/// The named rules that `main` calls, each once.
#[cfg(feature = "explore")]
pub(crate) fn called_rules<P: Program>(state: &P, segment: Segment<'_, P>) -> Vec<&'static str> {
    explain(state, segment).0.inspector.called
}

pub(crate) fn successor<P: Program + Clone>(state: &P, segment: Segment<'_, P>) -> Option<P> {
    let (mode, mut updates, mut buffers) = explain(state, segment);
    (mode.verdict() == Verdict::Succeeds).then(|| {
        let mut next = state.clone();
        P::Code::apply(&mut next, &mut updates, &mut buffers);
        next
    })
}

fn explain<P: Program>(
    state: &P,
    segment: Segment<'_, P>,
) -> (Inspection<Explaining<P>>, UpdatesOf<P>, BuffersOf<P>) {
    let mut queries = Queries::new();
    let mut answers = Vec::new();
    for (round, replies) in (1..).zip(segment.rounds) {
        for (query, reply) in replies {
            queries.push(
                query.clone(),
                segment.places.get(answers.len()).copied().unwrap_or(0),
                None,
            );
            answers.push(Some(Answer { reply: reply.clone(), round, position: 0 }));
        }
    }
    let explaining = Explaining {
        caused: Causes::new(),
        announced: Causes::new(),
        called: Vec::new(),
        failure: None,
        clashing: Vec::new(),
        seen_clashing: HashSet::default(),
    };
    let mut mode = Inspection::new(explaining, segment.chooser.clone());
    let mut updates = P::Code::NO_UPDATES;
    let mut buffers = BuffersOf::<P>::default();
    // The paper's programs stand under `if not Halt`.
    if !P::Code::halted(state) {
        outlast_panic(&mut mode, |mode| {
            P::Code::evaluate(
                state,
                &answers,
                Some(&mut queries),
                &mut updates,
                &mut buffers,
                mode,
            );
        });
    }
    (mode, updates, buffers)
}

const CAN_OUTLAST_PANIC: bool = cfg!(all(feature = "std", panic = "unwind"));

/// A step with no queries ends at its first failure, while the paper's update set goes on. So a
/// panic in what follows a failure ends the evaluation, as if the rules had stopped there.
fn outlast_panic<P: Program>(
    mode: &mut Inspection<Explaining<P>>,
    evaluate: impl FnOnce(&mut Inspection<Explaining<P>>),
) {
    #[cfg(all(feature = "std", panic = "unwind"))]
    if let Err(panic) = std::panic::catch_unwind(core::panic::AssertUnwindSafe(|| evaluate(mode))) {
        if P::Code::ASKS || !mode.inspector.failed() {
            std::panic::resume_unwind(panic);
        }
    }
    #[cfg(not(all(feature = "std", panic = "unwind")))]
    evaluate(mode);
}

struct Causes<P: Program> {
    causes: Vec<Cause<P>>,
    index: HashTable<usize>,
}

impl<P: Program> Causes<P> {
    fn new() -> Self {
        Self { causes: Vec::new(), index: HashTable::new() }
    }

    fn add(&mut self, want: Want<P>, awaited: bool) {
        let Self { causes, index } = self;
        let at = *index
            .entry(
                query_hash::<P>(&want.query, want.asking.place),
                |&at| {
                    P::Code::same_query(&causes[at].query, &want.query)
                        && causes[at].place == want.asking.place
                        && causes[at].target == want.location
                },
                |&at| query_hash::<P>(&causes[at].query, causes[at].place),
            )
            .or_insert(causes.len())
            .get();
        if at == causes.len() {
            let location = want.location.as_ref().map(P::Code::locate);
            causes.push(Cause {
                query: want.query,
                location,
                target: want.location,
                origins: Vec::new(),
                awaited: false,
                place: want.asking.place,
            });
        }
        let origin = &P::OCCURRENCES[want.asking.occurrence];
        causes[at].awaited |= awaited;
        if !causes[at].origins.contains(&origin) {
            causes[at].origins.push(origin);
        }
    }
}

/// Writes down what the rules cause and announce, and why they fail.
struct Explaining<P: Program> {
    caused: Causes<P>,
    announced: Causes<P>,
    called: Vec<&'static str>,
    failure: Option<Failure>,
    /// The updates that lost a clash, which the step itself does not keep.
    clashing: Vec<Update>,
    /// The updates that lost a clash, each with the site of the update that it lost to.
    seen_clashing: HashSet<(u32, Update), FxBuildHasher>,
}

impl<P: Program> Inspection<Explaining<P>> {
    fn verdict(&self) -> Verdict {
        match (self.waits, &self.inspector.failure) {
            (true, _) => Verdict::NotFinal,
            (false, None) => Verdict::Succeeds,
            (false, Some(_)) => Verdict::Fails,
        }
    }
}

impl<P: Program> Inspector<P> for Explaining<P> {
    const STOPS: bool = !P::Code::ASKS && !CAN_OUTLAST_PANIC;

    fn call(&mut self, rule: &'static str) {
        if !self.called.contains(&rule) {
            self.called.push(rule);
        }
    }

    fn fail(&mut self, fault: Fault) {
        self.failure.get_or_insert_with(|| Failure::at::<P>(fault));
    }

    fn clash(&mut self, describe: impl FnOnce() -> (Location, [(String, Fault); 2])) {
        let (location, updates) = describe();
        self.failure.get_or_insert_with(|| Failure::clash::<P>(&location, &updates));
        let [(_, winner), (second, _)] = updates;
        let update = Update::new(location, second);
        if self.seen_clashing.insert((winner.0, update.clone())) {
            self.clashing.push(update);
        }
    }

    fn failed(&self) -> bool {
        self.failure.is_some()
    }

    fn explain(&mut self, want: Want<P>, answered: bool, awaited: bool) {
        if answered { &mut self.announced } else { &mut self.caused }.add(want, awaited);
    }
}

impl<P: Program> Display for Cause<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "⟨{}", P::Code::spell(&self.query))?;
        if let Some(location) = &self.location {
            write!(f, ", rl, {}", location.symbol())?;
            if !location.arguments().is_empty() {
                write!(f, ", {}", location.arguments())?;
            }
        }
        f.write_str("⟩")
    }
}

impl<P: Program> Debug for Cause<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

impl<P: Program> Debug for Evaluation<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Evaluation")
            .field("caused", &self.caused)
            .field("announced", &self.announced)
            .field("verdict", &self.verdict)
            .field("failure", &self.failure)
            .field("updates", &self.updates)
            .finish()
    }
}
