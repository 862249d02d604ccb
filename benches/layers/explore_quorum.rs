//! The `quorum` example's protocol, searched as a machine and as a hand-written `stateright` model.
//! The two have different numbers of states, so each is timed per state.

use asm_runtime::explore::Explorer;
use stateright::{Checker, Model, Property};

use crate::harness::Harness;

#[path = "../../examples/machines/replicator.rs"]
mod replicator;
use replicator::{REPLICAS, Replicator, ReplicatorQuery, ReplicatorReply};

/// Whether it passed, and its number of states.
fn with_machine() -> (bool, usize) {
    let replies = |query: &ReplicatorQuery| match query {
        ReplicatorQuery::Write(..) => {
            vec![ReplicatorReply::Write(true), ReplicatorReply::Write(false)]
        }
        ReplicatorQuery::Repair(..) => vec![ReplicatorReply::Repair(true)],
    };
    let report = Explorer::new(Replicator::new(1), replies)
        .always("a commit has a majority", |now| {
            let state = now.state();
            !state.committed
                || state.holds.iter().filter(|(_, holds)| **holds == Some(true)).count() >= 3
        })
        .on_progress(|_| {})
        .check();
    (report.passed(), report.progress.states)
}

#[derive(Clone, Copy, Debug, PartialEq, Hash)]
enum Replica {
    Writing,
    Refused,
    Repairing,
    Holds,
}

#[derive(Clone, Debug, PartialEq, Hash)]
struct Protocol {
    replicas: [Replica; REPLICAS],
    committed: bool,
    halted: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Move {
    Step,
    Answer(usize, Replica),
}

struct ByHand;

impl Protocol {
    fn count(&self, sort: Replica) -> usize {
        self.replicas.iter().filter(|replica| **replica == sort).count()
    }
}

impl Model for ByHand {
    type State = Protocol;
    type Action = Move;

    fn init_states(&self) -> Vec<Protocol> {
        vec![Protocol { replicas: [Replica::Writing; REPLICAS], committed: false, halted: false }]
    }

    fn actions(&self, state: &Protocol, moves: &mut Vec<Move>) {
        if !state.halted {
            moves.push(Move::Step);
        }
        for (index, replica) in state.replicas.iter().enumerate() {
            match replica {
                Replica::Writing => moves
                    .extend([Replica::Holds, Replica::Refused].map(|to| Move::Answer(index, to))),
                Replica::Repairing => moves.push(Move::Answer(index, Replica::Holds)),
                Replica::Refused | Replica::Holds => {}
            }
        }
    }

    fn next_state(&self, state: &Protocol, action: Move) -> Option<Protocol> {
        let mut next = state.clone();
        match action {
            Move::Answer(index, replica) => next.replicas[index] = replica,
            Move::Step if state.committed => {
                next.replicas = state
                    .replicas
                    .map(|it| if it == Replica::Refused { Replica::Repairing } else { it });
                next.halted = state.count(Replica::Holds) == REPLICAS;
            }
            Move::Step => {
                (next.committed, next.halted) =
                    (state.count(Replica::Holds) >= 3, state.count(Replica::Refused) >= 3)
            }
        }
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![Property::always("a commit has a majority", |_, state: &Protocol| {
            !state.committed || state.count(Replica::Holds) >= 3
        })]
    }
}

fn by_hand() -> (bool, usize) {
    let checker = ByHand.checker().spawn_bfs().join();
    (checker.discoveries().is_empty(), checker.unique_state_count())
}

pub fn compare(harness: &mut Harness) {
    let (ours, theirs) = (with_machine().1 as u64, by_hand().1 as u64);
    println!("the quorum machine has {ours} states, and the hand-written model {theirs}");
    harness.compare_rates(
        ("explore, quorum", 2.0),
        ([ours, theirs], "state"),
        || with_machine().0,
        || by_hand().0,
    );
}
