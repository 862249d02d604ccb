//! Finds a schedule on which the paper's broker owes a letter and sends none, and checks a mended
//! broker. With the argument `serve` it opens the paper's broker in a browser explorer instead.

use std::error::Error;

use asm_runtime::asm;
use asm_runtime::explore::{Explorer, Problem};

#[path = "machines/broker.rs"]
mod broker;
use broker::{Broker, BrokerQuery, BrokerReply};

asm! {
    /// Offers only once. The paper's broker offers again in the very step in which it halts.
    #[asm(derive(Hash))]
    machine Mended {
        dynamic offered: bool = false;
        dynamic s0: bool = false;
        dynamic s1: bool = false;
        dynamic a0: Option<bool>;
        dynamic a1: Option<bool>;
        external q0: bool;
        external q1: bool;
        external letter(client: u8);

        rule main {
            if !offered {
                let yes0 = q0[=: a0];
                let yes1 = q1[=: a1];
                if yes0 && (no_later(yes0, yes1) || !yes1) { s0 := true; }
                if yes1 && (before(yes1, yes0) || !yes0) { s1 := true; }
                offered := true;
            } else if a0 != undef && a1 != undef {
                if s0 && a1 == true { issue letter(1); }
                if s1 && a0 == true { issue letter(0); }
                halt := true;
            }
        }
    }
}

const LETTERS: &str = "a client who accepts and does not get the shares gets a letter";

/// The two brokers have types of their own, with the same names inside.
macro_rules! explorer {
    ($State:ident, $Query:ident, $Reply:ident) => {
        Explorer::new($State::new(), |query| match query {
            $Query::Q0 => vec![$Reply::Q0(true), $Reply::Q0(false)],
            $Query::Q1 => vec![$Reply::Q1(true), $Reply::Q1(false)],
            $Query::Letter(_) => vec![],
        })
        .watch($Query::Letter(0))
        .watch($Query::Letter(1))
        .always("the shares are sold at most once", |now| !(now.state().s0 && now.state().s1))
        .sometimes("client 0 gets a letter", |now| now.was_issued(&$Query::Letter(0)))
        .at_the_end(LETTERS, |end| {
            let $State { s0, s1, a0, a1, .. } = *end.state();
            let is_owed = [s1 && a0 == Some(true), s0 && a1 == Some(true)];
            (0..)
                .zip(is_owed)
                .all(|(client, is_owed)| !is_owed || end.was_issued(&$Query::Letter(client)))
        })
    };
}

fn main() -> Result<(), Box<dyn Error>> {
    let paper = explorer!(Broker, BrokerQuery, BrokerReply);
    if std::env::args().nth(1).as_deref() == Some("serve") {
        match paper.serve(3000)? {}
    }

    let report = paper.check();
    let found = report.counterexample().ok_or("the paper's broker has no counterexample")?;
    println!("counterexample\n==============\n\n{found}");
    assert_eq!(found.problem, Problem::AtTheEnd(LETTERS));
    let machine = found.replay();
    assert!(machine.state().halt);
    assert_eq!((machine.state().a0, machine.state().a1), (Some(true), Some(true)));

    let report = explorer!(Mended, MendedQuery, MendedReply).check();
    println!("the mended broker\n=================\n\n{report}");
    report.assert_passed();
    Ok(())
}
