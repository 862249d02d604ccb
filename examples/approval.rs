//! An approval by two of three, in which each voter is told the verdict, or why the vote does not count.
//! The explorer checks that for every order of the votes and the deadline. The same in plain tokio stands beside it.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::time::Duration;

use asm_runtime::explore::Explorer;
use asm_runtime::{Call, Driver, Machine, asm};
use tokio::sync::{mpsc, oneshot};

const VOTERS: [&str; 3] = ["finance", "legal", "security"];
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

#[derive(Clone, Debug, PartialEq)]
enum Refusal {
    NoVoter,
    HasVoted,
    TooLate,
}

type Answer = Result<bool, Refusal>;

fn count(votes: &BTreeMap<String, bool>, side: bool) -> usize {
    votes.values().filter(|vote| **vote == side).count()
}

asm! {
    machine Approval {
        dynamic votes: BTreeMap<String, bool> = BTreeMap::new();
        dynamic verdict: Option<bool>;
        timer deadline = DAY;

        on vote(who: String, is_for: bool): Answer {
            if !VOTERS.contains(&who.as_str()) { return Err(Refusal::NoVoter); }
            if votes.contains_key(&who) { return Err(Refusal::HasVoted); }
            if verdict.is_some() { return Err(Refusal::TooLate); }
            votes.insert(who, is_for);
            until(verdict.is_some()).await;
            Ok(verdict?)
        }

        process main {
            select { until(count(&votes, true) >= 2 || count(&votes, false) >= 2) => {} deadline => {} }
            verdict := count(&votes, true) >= 2;
        }
    }
}

/// It takes no vote once there is a verdict, since its channel is closed then.
async fn in_tokio(mut ballots: mpsc::Receiver<(String, bool, oneshot::Sender<Answer>)>) -> bool {
    let mut votes = BTreeMap::new();
    let mut waiting = Vec::new();
    let deadline = tokio::time::Instant::now() + DAY;
    while count(&votes, true) < 2 && count(&votes, false) < 2 {
        let ballot = tokio::time::timeout_at(deadline, ballots.recv()).await;
        let Ok(Some((who, is_for, voter))) = ballot else { break };
        if !VOTERS.contains(&who.as_str()) {
            _ = voter.send(Err(Refusal::NoVoter));
        } else if let Entry::Vacant(vote) = votes.entry(who) {
            vote.insert(is_for);
            waiting.push(voter);
        } else {
            _ = voter.send(Err(Refusal::HasVoted));
        }
    }
    let verdict = count(&votes, true) >= 2;
    waiting.into_iter().for_each(|voter| _ = voter.send(Ok(verdict)));
    ballots.close();
    while let Some((_, _, voter)) = ballots.recv().await {
        _ = voter.send(Err(Refusal::TooLate));
    }
    verdict
}

const BALLOTS: [(&str, bool); 5] =
    [("finance", true), ("finance", true), ("sales", true), ("legal", false), ("security", true)];

fn vote((who, is_for): (&str, bool)) -> Call<Approval, Answer> {
    ApprovalEvent::vote(who.into(), is_for)
}

fn check() {
    let report = Explorer::new(Approval::new(), |_| unreachable!("the explorer fires timers"))
        .calls(BALLOTS.map(vote))
        .always("an approval takes both voters who are for it", |now| {
            let Approval { votes, verdict, .. } = now.state();
            *verdict != Some(true)
                || votes.contains_key("finance") && votes.contains_key("security")
        })
        .at_the_end("each voter who counts is told the verdict, once", |end| {
            let Approval { votes, verdict, .. } = end.state();
            votes.iter().all(|(who, is_for)| {
                let told = end.results(&vote((who, *is_for))).into_iter().flatten().flatten();
                told.eq(*verdict)
            })
        })
        .sometimes("it is approved", |now| now.state().verdict == Some(true))
        .eventually("there is a verdict", |now| now.state().verdict.is_some())
        .check();
    println!("{report}");
    report.assert_passed();
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() {
    check();

    let mut driver = Driver::new(Machine::new(Approval::new()), async |_, _| unreachable!());
    let (ballots, inbox) = mpsc::channel(1);
    let twin = tokio::spawn(in_tokio(inbox));
    let mut voters = tokio::task::JoinSet::new();
    for (hours, ballot @ (who, is_for)) in (1..).zip(BALLOTS) {
        let handle = driver.handle();
        let ballots = ballots.clone();
        voters.spawn(async move {
            tokio::time::sleep(DAY / 24 * hours).await;
            let (voter, twins_answer) = oneshot::channel();
            ballots.send((who.into(), is_for, voter)).await.unwrap();
            let answer = handle.call(vote(ballot)).await.unwrap();
            println!("{who} is told {answer:?}");
            assert_eq!(Ok(answer), twins_answer.await);
        });
    }
    driver.run().await.unwrap();
    voters.join_all().await;
    assert_eq!((driver.machine().state().verdict, twin.await.unwrap()), (Some(true), true));
}
