//! Queries inside terms, tables over any domain, methods, and `must_vary`.

use asm_runtime::explore::Explorer;
use asm_runtime::{FailureKind, History, Machine, Program, Status, asm};
use serde::{Deserialize, Serialize};

use crate::{after_step, machine, start, take};

#[test]
fn only_the_branch_that_is_taken_is_asked() {
    machine! {
        dynamic texts(k: u8 in 0..2): String = String::new();
        dynamic parts: Vec<usize> = Vec::new();
        external find(k: u8): Option<String>;
        external size(name: String): usize;
        external fallback: usize;
        rule main {
            forall k in 0..2 {
                texts(k) := match find(k) {
                    Some(name) if !name.is_empty() => { let twice = name.repeat(2); format!("{name}: {}", size(twice)) }
                    _ => if matches!(find(k + 2).as_deref(), Some("other")) { "other".into() } else { format!("{fallback}") },
                };
            }
            parts := vec![size("x"), 1];
        }
    }
    let (mut machine, mut asked) = (Machine::new(M::new()), Vec::new());
    while machine.step() == Ok(Status::Waiting) {
        let round = take(&mut machine);
        asked.push(format!("{:?}", round.iter().map(|(_, query)| query).collect::<Vec<_>>()));
        for (ticket, query) in round {
            let reply = match query {
                MQuery::Find(k) => MReply::Find((k == 0).then(|| "ab".into())),
                MQuery::Size(name) => MReply::Size(name.len()),
                MQuery::Fallback => MReply::Fallback(9),
            };
            machine.reply(ticket, reply).unwrap();
        }
    }
    assert_eq!(
        asked,
        [r#"[Find(0), Find(1), Size("x")]"#, r#"[Size("abab"), Find(3)]"#, "[Fallback]"]
    );
    let M { texts, parts, .. } = machine.into_state();
    assert_eq!((&*texts[0], &*texts[1], parts), ("ab: 4", "9", vec![1, 1]));
}

#[test]
fn a_quorum_is_in_time_if_its_deciding_reply_is() {
    machine! {
        dynamic in_time: bool = false;
        dynamic over: bool = false;
        external vote(k: u8): bool;
        external deadline;
        external rest;
        rule main {
            let quorum = at_least(2, 0..3, |k| vote(k));
            in_time := quorum && before(quorum, deadline);
            over := rest && (quorum || deadline);
        }
    }
    for (order, in_time) in [([0, 1, 3, 2], true), ([0, 3, 1, 2], false)] {
        let (mut machine, tickets) = start::<_, 5>(M::new());
        for index in order.into_iter().chain([4]) {
            let reply = [MReply::Vote(true), MReply::Deadline, MReply::Rest]
                [usize::saturating_sub(index, 2)]
            .clone();
            machine.reply(tickets[index], reply).unwrap();
            machine.step().unwrap();
        }
        assert_eq!((machine.state().in_time, machine.state().over), (in_time, true));
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Colour {
    Red,
    Green,
    Blue,
}

asm! {
    #[asm(snapshot, derive(Hash))]
    machine Stock {
        static shops: Vec<String>;
        static wanted: Colour;
        static rent(shop: String in shops): usize = 10 * shop.len();
        static square(k: u8 in 0..4): u8 = k * k;
        dynamic count(shop: String in &shops, colour: Colour in [Colour::Red, Colour::Green]): usize = shop.len();
        dynamic quoted(letter: char in 'a'..='c'): Option<u8>;
        external quote: u8;
        /// All that a shop has.
        pub derived total(shop: &str): usize = count(shop, Colour::Red) + count(shop, Colour::Green);
        rule main {
            forall shop in &shops, k in 0..4 if square(k) == 4 { count(shop, wanted) := rent(shop) + total(shop); }
            issue quote[=: quoted('b')];
        }
    }
}

#[test]
fn a_table_has_the_keys_of_its_domain_and_no_other() {
    let shops = || vec![String::from("north"), "east".into()];
    let (machine, [ticket]) = start(Stock::new(shops(), Colour::Green));
    let mut machine: Machine<Stock> =
        postcard::from_bytes(&postcard::to_stdvec(&machine).unwrap()).unwrap();
    machine.reply(ticket, StockReply::Quote(3)).unwrap();
    let state = machine.state();
    assert!(state.count.iter().map(|(_, count)| *count).eq([5, 60, 4, 48]));
    assert_eq!((state.quoted['b'], state.rent["east"], state.total("east")), (Some(3), 40, Ok(52)));
    assert_eq!(state.total("west").unwrap_err().kind(), FailureKind::Fault);
    let failure = after_step(Stock::new(shops(), Colour::Blue)).unwrap_err();
    assert!(failure.to_string().starts_with("index outside the table `count`"), "{failure}");
}

#[test]
fn a_sparse_table_ranges_over_its_keys_in_order() {
    machine! {
        dynamic owed(name: String): u8 = 0;
        external remind(name: String);
        rule main { forall name in owed { issue remind(name); } }
    }
    let mut state = M::new();
    for (name, sum) in [("c", 1), ("a", 2), ("d", 1), ("b", 3), ("d", 0)] {
        state.owed.set(name.into(), sum);
    }
    let mut machine = Machine::new(state);
    machine.step().unwrap();
    assert!(
        take(&mut machine).into_iter().map(|(_, MQuery::Remind(name))| name).eq(["a", "b", "c"])
    );
}

asm! {
    #[asm(snapshot, derive(Hash))]
    machine Dice {
        dynamic faces(k: u8 in 0..6): u8 = 0;
        #[asm(must_vary)]
        external roll: u8;
        derived die: u8 = roll;
        rule throw(k: u8) { faces(k) := roll; }
        rule main {
            let once = roll;
            faces(0) := once + once;
            forall k in 1..3 { faces(k) := roll; }
            throw(3);
            throw(4);
            faces(5) := 10 * die + die;
            halt := true;
        }
    }
}

#[test]
fn each_place_that_must_vary_has_its_own_query() {
    let (mut machine, tickets) = start::<_, 7>(Dice::new());
    assert_eq!(Dice::QUERY_BOUND, Some(7));
    for (face, ticket) in (1..8).zip(tickets).rev() {
        assert_eq!(machine.waiting_for().last().map(|it| it.ticket), Some(ticket));
        machine.reply(ticket, DiceReply::Roll(face)).unwrap();
        machine = serde_json::from_str(&serde_json::to_string(&machine).unwrap()).unwrap();
        machine.step().unwrap();
    }
    let history =
        History::new().then((1..8).map(|face| (DiceQuery::Roll, DiceReply::Roll(face)))).unwrap();
    assert!(history.is_complete(&Dice::new()) && history.is_attainable(&Dice::new()));
    for state in [machine.state(), &Dice::new().successor(&history).unwrap()] {
        assert!(state.faces.iter().map(|(_, face)| *face).eq([2, 2, 3, 4, 5, 67]));
    }
}

#[test]
fn the_explorer_answers_varying_queries_one_by_one() {
    machine! {
        dynamic differ: bool = false;
        #[asm(must_vary)]
        external toss: bool;
        rule main { differ := toss != toss; halt := true; }
    }
    let explorer = Explorer::new(M::new(), |_| vec![MReply::Toss(false), MReply::Toss(true)]);
    explorer.sometimes("they differ", |now| now.state().differ).check().assert_passed();
}
