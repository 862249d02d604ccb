//! The paper's pollster, searched as a machine and as a hand-written `stateright` model. It never
//! waits within a step, so the two have the same states.

use asm_runtime::explore::Explorer;
use stateright::{Checker, Model, Property};

use crate::harness::Harness;

#[path = "../machines/dense_pollster.rs"]
mod pollster;
use pollster::{DensePollster, DensePollsterReply};

const PEOPLE: usize = 8;
const MOST: u64 = 2 * PEOPLE as u64;

/// Whether it passed, and its number of states.
fn with_machine() -> (bool, usize) {
    let replies = |_: &_| vec![DensePollsterReply::Q(1), DensePollsterReply::Q(2)];
    let explorer = Explorer::new(DensePollster::new(PEOPLE as u32), replies).on_progress(|_| {});
    let report = explorer.always("the sum is bounded", |now| now.state().sum <= MOST).check();
    (report.passed(), report.progress.states)
}

#[derive(Clone, Debug, Default, PartialEq, Hash)]
struct Poll {
    i: usize,
    all_sent: bool,
    sum: u64,
    answers: [Option<u64>; PEOPLE],
    /// It has stepped in vain, or halted.
    rests: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Move {
    Step,
    Answer(usize, u64),
}

struct ByHand;

impl Model for ByHand {
    type State = Poll;
    type Action = Move;

    fn init_states(&self) -> Vec<Poll> {
        vec![Poll::default()]
    }

    fn actions(&self, poll: &Poll, moves: &mut Vec<Move>) {
        if !poll.rests {
            moves.push(Move::Step);
        }
        let asked = if poll.all_sent { PEOPLE } else { poll.i };
        for person in (0..asked).filter(|person| poll.answers[*person].is_none()) {
            moves.extend([Move::Answer(person, 1), Move::Answer(person, 2)]);
        }
    }

    fn next_state(&self, poll: &Poll, action: Move) -> Option<Poll> {
        let mut next = poll.clone();
        match (action, poll.all_sent, poll.answers.get(poll.i)) {
            (Move::Answer(person, value), ..) => {
                (next.answers[person], next.rests) = (Some(value), false)
            }
            (Move::Step, false, Some(_)) => next.i += 1,
            (Move::Step, false, None) => (next.i, next.all_sent) = (0, true),
            (Move::Step, true, Some(Some(value))) => {
                (next.i, next.sum) = (poll.i + 1, poll.sum.checked_add(*value)?)
            }
            (Move::Step, true, _) => next.rests = true,
        }
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![Property::always("the sum is bounded", |_, poll: &Poll| poll.sum <= MOST)]
    }
}

fn by_hand() -> (bool, usize) {
    let checker = ByHand.checker().spawn_bfs().join();
    (checker.discoveries().is_empty(), checker.unique_state_count())
}

pub fn compare(harness: &mut Harness) {
    let states = by_hand().1 as u64;
    println!("the pollster has {states} states");
    harness.compare(("explore, pollster", 2.0), (states, "state"), with_machine, by_hand);
}
