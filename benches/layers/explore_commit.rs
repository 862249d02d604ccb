//! The `two_phase_commit` example beside a model of the same protocol that is written for `stateright`.

use asm_runtime::explore::Explorer;
use stateright::{Checker, Model, Property};

use crate::harness::Harness;

#[path = "../../examples/machines/two_phase_commit.rs"]
mod machine;
use machine::{Phase, Transaction};

const MANAGERS: usize = 5;

#[derive(Clone, Debug, PartialEq, Hash)]
struct State {
    phase: Vec<Phase>,
    sent_prepared: Vec<bool>,
    known_prepared: Vec<bool>,
    commits: Option<bool>,
}

#[derive(Clone, Debug, PartialEq)]
enum Action {
    Decide(bool),
    Report(usize),
    Enter(usize, Phase),
}

struct ByHand;

impl Model for ByHand {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        let (phase, nobody) = (vec![Phase::Working; MANAGERS], vec![false; MANAGERS]);
        vec![State { phase, sent_prepared: nobody.clone(), known_prepared: nobody, commits: None }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        if state.commits.is_none() {
            actions.push(Action::Decide(false));
            actions
                .extend((!state.known_prepared.contains(&false)).then_some(Action::Decide(true)));
        }
        for m in 0..MANAGERS {
            if state.phase[m] == Phase::Working {
                actions
                    .extend([Action::Enter(m, Phase::Prepared), Action::Enter(m, Phase::Aborted)]);
            }
            actions.extend(match state.commits {
                None => state.sent_prepared[m].then_some(Action::Report(m)),
                Some(true) => Some(Action::Enter(m, Phase::Committed)),
                Some(false) => Some(Action::Enter(m, Phase::Aborted)),
            });
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut next = state.clone();
        match action {
            Action::Decide(commits) => next.commits = Some(commits),
            Action::Report(m) => next.known_prepared[m] = true,
            Action::Enter(m, phase) => {
                next.phase[m] = phase;
                next.sent_prepared[m] |= phase == Phase::Prepared;
            }
        }
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![Property::always("consistent", |_, state: &State| {
            !(state.phase.contains(&Phase::Committed) && state.phase.contains(&Phase::Aborted))
        })]
    }
}

pub fn compare(harness: &mut Harness) {
    let with_machine = || {
        let report = Explorer::new(Transaction::new(MANAGERS), |_| Vec::new()).may_rest().check();
        (report.passed(), report.progress.states)
    };
    let by_hand = || {
        let checker = ByHand.checker().spawn_bfs().join();
        (checker.discoveries().is_empty(), checker.unique_state_count())
    };
    harness.compare(("explore, two-phase commit", 2.0), (8832, "state"), with_machine, by_hand);
}
