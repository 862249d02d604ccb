//! The clauses of the paper's definitions of terms, guards and rules, and its examples.

use asm_runtime::{
    Delivery, FailureKind, History, HistoryError, Machine, Program, Status, Verdict,
};

use crate::examples::broker::{Broker, BrokerQuery, BrokerReply};
use crate::examples::pollster::{Pollster, PollsterQuery, PollsterReply};
use crate::{start, take};

/// Each row is a history, and what the rule causes, decides and updates under it.
macro_rules! clause {
    ($name:ident $rule:tt $([$([$($symbol:ident $(($argument:expr))? = $value:expr),*]),*] => $expected:expr;)+) => {
        #[test]
        fn $name() {
            crate::machine! {
                dynamic x: i32 = 0;
                dynamic f(k: i32): i32 = 7;
                dynamic r: Option<i32>;
                dynamic l(k: i32): Option<i32>;
                external a: i32;
                external b: i32;
                external c: i32;
                external g(k: i32): i32;
                rule main $rule
            }
            $(
                let history = History::new()$(.then([$((MQuery::$symbol $(($argument))?, MReply::$symbol($value))),*]).unwrap())*;
                assert_eq!(summary(&M::new(), &history), $expected, "under {history:?}");
            )+
        }
    };
}

fn summary<P: Program>(state: &P, history: &History<P>) -> String {
    let evaluation = state.evaluate(history);
    let caused = evaluation.caused().iter().map(|cause| format!("{cause} "));
    let updates = evaluation.updates().iter().map(|update| format!(", {update}"));
    caused.chain([format!("{:?}", evaluation.verdict())]).chain(updates).collect()
}

clause!(term_1_open_arguments_cause_their_queries { x := g(a + b); }
    [] => "⟨a⟩ ⟨b⟩ NotFinal";
    [[A = 1]] => "⟨b⟩ NotFinal";
);
clause!(term_2_a_state_function_causes_nothing { x := f(a) + 1; }
    [[A = 1]] => "Succeeds, x := 8";
);
clause!(term_3_a_query_term_is_its_reply_or_causes_its_query { x := g(a); }
    [[A = 4]] => "⟨g, 4⟩ NotFinal";
    [[A = 4], [G(4) = 9]] => "Succeeds, x := 9";
    [[A = 4], [G(5) = 9]] => "⟨g, 4⟩ NotFinal";
);
clause!(guard_1_a_boolean_term_is_strict { if (a == 1) & (b == 1) { x := 1; } else { x := 2; } }
    [[A = 0]] => "⟨b⟩ NotFinal";
    [[A = 0], [B = 1]] => "Succeeds, x := 2";
);
clause!(guard_2_timing_compares_two_values { if no_later(a + c, b) { x := 1; } else { x := 2; } }
    [[A = 0, C = 0], [B = 0]] => "Succeeds, x := 1";
    [[A = 0], [B = 0, C = 0]] => "Succeeds, x := 1";
    [[A = 0], [B = 0], [C = 0]] => "Succeeds, x := 2";
);
clause!(guard_3_only_the_left_has_a_value { if no_later(a, b) { x := 1; } else { x := 2; } }
    [[A = 0]] => "Succeeds, x := 1";
);
clause!(guard_4_only_the_right_has_a_value { if no_later(a, x) { x := 1; } else { x := 2; } }
    [] => "Succeeds, x := 2";
);
clause!(guard_5_neither_has_a_value { if no_later(g(a), b) {} }
    [] => "⟨a⟩ ⟨b⟩ NotFinal";
    [[A = 3]] => "⟨g, 3⟩ ⟨b⟩ NotFinal";
);
clause!(guard_6_both_conjuncts_are_true { if a == 1 && b == 1 { x := 1; } }
    [[A = 1], [B = 1]] => "Succeeds, x := 1";
);
clause!(guard_7_one_conjunct_is_false { if a == 1 && b == 1 {} else { x := 2; } }
    [[A = 0]] => "Succeeds, x := 2";
    [[B = 0]] => "Succeeds, x := 2";
);
clause!(guard_8_one_conjunct_is_true { if a == 1 && b == 1 {} }
    [[A = 1]] => "⟨b⟩ NotFinal";
    [[B = 1]] => "⟨a⟩ NotFinal";
);
clause!(guard_9_no_conjunct_has_a_value { if a == 1 && b == 1 {} }
    [] => "⟨a⟩ ⟨b⟩ NotFinal";
);
clause!(guard_10_disjunction_is_dual { if a == 1 || b == 1 { x := 1; } else { x := 2; } }
    [[A = 0], [B = 0]] => "Succeeds, x := 2";
    [[B = 1]] => "Succeeds, x := 1";
    [[A = 0]] => "⟨b⟩ NotFinal";
    [] => "⟨a⟩ ⟨b⟩ NotFinal";
);
clause!(guard_11_negation_of_a_value { if !no_later(a, b) { x := 1; } }
    [[B = 0]] => "Succeeds, x := 1";
    [[A = 0]] => "Succeeds";
);
clause!(guard_12_negation_of_no_value { if !no_later(a, b) {} }
    [] => "⟨a⟩ ⟨b⟩ NotFinal";
);
clause!(timing_abbreviations {
        if before(a, b) { f(0) := 1; }
        if after(a, b) { f(1) := 1; }
        if no_earlier(a, b) { f(2) := 1; }
        if simultaneous(a, b) { f(3) := 1; }
    }
    [[A = 0]] => "Succeeds, f(0) := 1";
    [[B = 0]] => "Succeeds, f(1) := 1, f(2) := 1";
    [[A = 0, B = 0]] => "Succeeds, f(2) := 1, f(3) := 1";
);
clause!(rule_1_an_update_with_values { f(a) := b; }
    [[A = 1, B = 2]] => "Succeeds, f(1) := 2";
);
clause!(rule_2_an_update_without { f(a) := b; }
    [] => "⟨a⟩ ⟨b⟩ NotFinal";
    [[B = 2]] => "⟨a⟩ NotFinal";
);
clause!(rule_3_issue_with_values { issue g(1); }
    [] => "⟨g, 1⟩ Succeeds";
    [[G(1) = 0]] => "Succeeds";
);
clause!(rule_4_issue_without { issue g(a); }
    [] => "⟨a⟩ NotFinal";
    [[A = 2]] => "⟨g, 2⟩ Succeeds";
);
clause!(rule_5_fail { fail; }
    [] => "Fails";
);
clause!(rule_6_a_guard_without_a_value { if a == 1 { x := b; } else { x := c; } }
    [] => "⟨a⟩ NotFinal";
);
clause!(rule_7_a_guard_with_one { if a == 1 { x := b; } else { fail; } }
    [[A = 1]] => "⟨b⟩ NotFinal";
    [[A = 1], [B = 5]] => "Succeeds, x := 5";
    [[A = 0]] => "Fails";
);
clause!(rule_8_a_block_unites_its_rules { x := 1; x := a; f(0) := b; }
    [] => "⟨a⟩ ⟨b⟩ NotFinal, x := 1";
    [[A = 2]] => "⟨b⟩ NotFinal, x := 1, x := 2";
    [[A = 2], [B = 0]] => "Fails, x := 1, f(0) := 0, x := 2";
    [[A = 1], [B = 0]] => "Succeeds, x := 1, f(0) := 0";
);
clause!(rule_8_a_failed_rule_waits_for_the_others { fail; x := a; issue b; }
    [] => "⟨a⟩ ⟨b⟩ NotFinal";
    [[A = 2]] => "⟨b⟩ Fails, x := 2";
);
clause!(skip_succeeds { skip; {} }
    [] => "Succeeds";
);
clause!(the_lipari_convention { x := g(1) + g(x + 1) + g(2); }
    [] => "⟨g, 1⟩ ⟨g, 2⟩ NotFinal";
);
clause!(reply_locations_follow_rl { issue g(3)[=: l(x + 4)]; issue g(3)[=: r]; }
    [] => "⟨g, 3, rl, l, 4⟩ ⟨g, 3, rl, r⟩ Succeeds";
);
clause!(remark_issue_and_use_of_one_query { x := a; issue a; }
    [] => "⟨a⟩ NotFinal";
    [[A = 3]] => "Succeeds, x := 3";
);

#[test]
fn histories_have_the_papers_properties() {
    crate::machine! {
        dynamic x: i32 = 0;
        external a: i32;
        external b: i32;
        external g(k: i32): i32;
        rule main { if before(g(a), b) { x := 1; } else { x := 2; } }
    }
    let (state, empty) = (M::new(), History::<M>::new());
    let [a, b, g] =
        [(MQuery::A, MReply::A(1)), (MQuery::B, MReply::B(0)), (MQuery::G(1), MReply::G(0))]
            .map(|answer| move || answer.clone());
    let properties = |it: &History<M>| {
        [
            it.is_coherent(&state),
            it.is_attainable(&state),
            it.is_final(&state),
            it.is_complete(&state),
        ]
    };

    assert_eq!(properties(&empty), [true, true, false, false]);
    let won = empty.then([a()]).unwrap().then([g()]).unwrap();
    assert_eq!(properties(&won), [true, true, true, false]);
    assert_eq!(won.issued(&state), [MQuery::A, MQuery::B, MQuery::G(1)]);
    assert_eq!(won.pending(&state), [MQuery::B]);
    assert_eq!(state.successor(&won).map(|next| next.x), Some(1));
    assert_eq!(state.successor(&empty), None);

    assert_eq!(properties(&won.then([b()]).unwrap()), [true, false, true, true]);
    assert_eq!(properties(&empty.then([a(), g()]).unwrap()), [false, false, true, false]);
    assert_eq!(empty.then([a(), b()]), empty.then([b(), a()]).unwrap().then([]));
    assert_eq!(won.then([a()]), Err(HistoryError::AnsweredTwice));
    assert_eq!(empty.then([(MQuery::A, MReply::B(0))]), Err(HistoryError::WrongVariant));
}

/// The three sorts of origin of an unanswered query all occur.
#[test]
fn example_of_unanswered_queries() {
    crate::machine! {
        static sort: u8;
        dynamic x: i32 = 0;
        external a: i32;
        external b: i32;
        external c: i32;
        rule main {
            match sort {
                0 => { if before(a, b) { x := 1; } else { x := 2; } }
                1 => { if a == b && a == c { x := 1; } else { x := 2; } }
                2 => { if a == b || a == c { x := 1; } else { x := 2; } }
                _ => { issue a; }
            }
        }
    }
    let (a, b) = ((MQuery::A, MReply::A(0)), |value| (MQuery::B, MReply::B(value)));
    let cases = [
        (0, vec![a.clone()], MQuery::B),
        (0, vec![b(0)], MQuery::A),
        (1, vec![a.clone(), b(1)], MQuery::C),
        (2, vec![a, b(0)], MQuery::C),
        (3, vec![], MQuery::A),
    ];
    for (sort, round, pending) in cases {
        let (state, history) = (M::new(sort), History::new().then(round).unwrap());
        assert_eq!(state.evaluate(&history).verdict(), Verdict::Succeeds);
        assert_eq!(history.pending(&state), std::slice::from_ref(&pending));
        let first = state.evaluate(&History::new());
        let origins =
            first.caused().iter().find(|cause| *cause.query() == pending).unwrap().origins();
        assert!(matches!(origins, [only] if !only.is_blocking()));
    }
}

#[test]
fn example_of_the_broker_without_reply_locations() {
    crate::machine! {
        dynamic s0: bool = false;
        dynamic s1: bool = false;
        external q0: bool;
        external q1: bool;
        rule main {
            if !s0 && !s1 && q0 && (no_later(q0, q1) || !q1) { s0 := true; }
            if !s0 && !s1 && q1 && (before(q1, q0) || !q0) { s1 := true; }
            if !s0 && !s1 && !q0 && !q1 {}
            halt := true;
        }
    }
    let (mut machine, [q0, q1]) = start(M::new());
    machine.reply(q1, MReply::Q1(true)).unwrap();
    assert_eq!(machine.step(), Ok(Status::Halted));
    assert_eq!(machine.reply(q0, MReply::Q0(true)), Ok(Delivery::Discarded));
    assert_eq!((machine.state().s0, machine.state().s1), (false, true));
}

#[test]
fn the_broker_breaks_a_tie_for_client_0_and_apologises() {
    let (mut machine, [q0, q1]) = start(Broker::new());
    machine.reply(q1, BrokerReply::Q1(true)).unwrap();
    machine.reply(q0, BrokerReply::Q0(true)).unwrap();
    assert_eq!(machine.run(), Ok(Status::Halted));
    assert_eq!((machine.state().s0, machine.state().s1), (true, false));
    assert!(matches!(take(&mut machine)[..], [(_, BrokerQuery::Letter(1))]));
}

#[test]
fn the_broker_waits_for_the_late_client() {
    for (accepts, letters) in [(true, 1), (false, 0)] {
        let (mut machine, [q0, q1]) = start(Broker::new());
        machine.reply(q1, BrokerReply::Q1(true)).unwrap();
        assert_eq!(machine.run(), Ok(Status::Idle));
        assert_eq!(machine.reply(q0, BrokerReply::Q0(accepts)), Ok(Delivery::Late));
        assert_eq!(machine.run(), Ok(Status::Halted));
        assert_eq!(take(&mut machine).len(), letters);
    }
}

#[test]
fn the_broker_offers_again_after_two_refusals() {
    let mut offers = 0;
    let mut machine = Machine::new(Broker::new());
    let status = machine.run_with(|query| {
        offers += 1;
        if query == BrokerQuery::Q0 { BrokerReply::Q0(false) } else { BrokerReply::Q1(false) }
    });
    assert_eq!((status, offers), (Ok(Status::Halted), 4));
}

#[test]
fn the_pollster_adds_up_every_reply() {
    let mut machine = Machine::new(Pollster::new(100));
    let status = machine.run_with(|PollsterQuery::Q(person)| PollsterReply::Q(person.into()));
    assert_eq!((status, machine.state().sum), (Ok(Status::Halted), 4950));
}

#[test]
fn a_failed_step_still_sends_its_queries_and_keeps_their_replies() {
    crate::machine! {
        dynamic x: i32 = 0;
        dynamic early: Option<i32>;
        dynamic late: Option<i32>;
        external a: i32;
        external g(k: i32): i32;
        rule main { x := 1; issue g(a[=: early])[=: late]; fail; }
    }
    let (mut machine, [a]) = start(M::new());
    machine.reply(a, MReply::A(4)).unwrap();
    assert_eq!(machine.step().unwrap_err().kind(), FailureKind::Fail);
    let (g, _) = machine.next_query().unwrap();
    assert_eq!(machine.reply(g, MReply::G(5)), Ok(Delivery::Late));
    assert_eq!(machine.into_state(), M { x: 0, early: Some(4), late: Some(5), halt: false });
}
