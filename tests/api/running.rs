//! Tickets, deliveries, statuses and failures.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

use asm_runtime::{
    Delivery, FailureKind, Machine, Program, ReplyErrorKind, RunError, Status, Ticket, asm,
};

use crate::{after_step, machine, start, take};

asm! {
    machine Race {
        dynamic rounds: u32 = 0;
        dynamic last: Option<u8>;
        external a: u8;
        external b: u8;
        external note;
        rule main {
            if no_later(a[=: last], b[=: last]) { last := 0; }
            issue note;
            rounds := rounds + 1;
        }
    }
}

#[test]
fn refused_replies_change_nothing_and_come_back() {
    let (mut machine, [a, b, _]) = start(Race::new());
    for is_late in [false, true] {
        let error = machine.reply(b, RaceReply::A(9)).unwrap_err();
        assert_eq!((error.kind(), error.ticket()), (ReplyErrorKind::WrongVariant, b));
        assert_eq!(error.into_reply(), RaceReply::A(9));
        for unknown in [3, u64::MAX] {
            let error = machine.reply(Ticket::from(unknown), RaceReply::A(9)).unwrap_err();
            assert_eq!(error.kind(), ReplyErrorKind::UnknownTicket);
        }
        if !is_late {
            assert_eq!(machine.reply(a, RaceReply::A(1)), Ok(Delivery::OnTime));
            assert_eq!(machine.reply(a, RaceReply::A(2)), Ok(Delivery::Discarded));
            machine.step().unwrap();
        }
    }
    assert_eq!(machine.state().last, Some(1));
    assert_eq!(machine.reply(b, RaceReply::B(3)), Ok(Delivery::Late));
    assert_eq!(machine.reply(b, RaceReply::B(4)), Ok(Delivery::Discarded));
    assert_eq!(machine.state().last, Some(3));
}

#[test]
fn replies_during_a_step_are_written_after_it_in_order_of_arrival() {
    for late_comes_last in [false, true] {
        let (mut machine, [a, old_b, _]) = start(Race::new());
        machine.reply(a, RaceReply::A(1)).unwrap();
        assert_eq!(machine.run(), Ok(Status::Waiting));
        let mut replies = [(old_b, RaceReply::B(2)), (take(&mut machine)[0].0, RaceReply::A(3))];
        replies.rotate_left(late_comes_last.into());
        replies.into_iter().for_each(|(ticket, reply)| _ = machine.reply(ticket, reply).unwrap());
        assert_eq!(machine.state().last, Some(1));
        assert!(machine.state_mut().is_err());

        let expected = Some(if late_comes_last { 2 } else { 3 });
        let abandoned = machine.clone().into_state();
        assert_eq!((abandoned.last, abandoned.rounds), (expected, 1));
        machine.step().unwrap();
        assert_eq!(machine.state_mut().unwrap().last, expected);
    }
}

#[test]
fn outstanding_queries_can_be_listed_and_cancelled() {
    let (mut machine, [a, b, note]) = start(Race::new());
    let open = |machine: &Machine<Race>| {
        machine.outstanding().map(|(ticket, _)| ticket).collect::<Vec<_>>()
    };
    assert_eq!(open(&machine), [a, b, note]);
    assert!(machine.cancel(a) && !machine.cancel(a) && !machine.cancel(Ticket::from(99)));
    assert_eq!(machine.reply(a, RaceReply::A(1)), Ok(Delivery::Discarded));
    assert_eq!(machine.step(), Ok(Status::Waiting));
    machine.reply(b, RaceReply::B(2)).unwrap();
    machine.step().unwrap();
    assert_eq!((open(&machine), machine.state().last), (vec![], Some(2)));
    assert_eq!(machine.reply(note, RaceReply::Note), Ok(Delivery::Discarded));
}

#[test]
fn a_waiting_machine_names_what_it_waits_for() {
    let (machine, [_, _, _]) = start(Race::new());
    let awaited: Vec<_> = machine.waiting_for().iter().map(ToString::to_string).collect();
    let at = |index: usize| Race::OCCURRENCES[index].position();
    assert_eq!(awaited, [format!("#0 A at {}", at(0)), format!("#1 B at {}", at(1))]);
    assert_eq!(Machine::new(Race::new()).waiting_for(), []);
}

#[test]
fn the_late_store_finds_every_ticket_however_it_thins_out() {
    machine! {
        dynamic i: u32 = 0;
        dynamic l(k: u32): Option<u32>;
        external q(k: u32): u32;
        external filler;
        rule main { if i % 1000 < 700 { issue q(i)[=: l(i)]; } else { issue filler; } i := i + 1; }
    }
    let (mut machine, mut open, mut random) =
        (Machine::new(M::new()), Vec::new(), fastrand::Rng::with_seed(3));
    for _ in 0..40 {
        for _ in 0..random.u32(..3000) {
            machine.step().unwrap();
        }
        open.extend(take(&mut machine).into_iter().filter(|(_, query)| *query != MQuery::Filler));
        random.shuffle(&mut open);
        let kept = open.len() / [1, 2, 5, 200][random.usize(..4)];
        for (ticket, query) in open.split_off(kept) {
            let MQuery::Q(k) = query else { unreachable!() };
            assert!(machine.reply(ticket, MReply::Filler).is_err());
            assert_eq!(machine.reply(ticket, MReply::Q(k)), Ok(Delivery::Late));
            assert_eq!(machine.reply(ticket, MReply::Q(0)), Ok(Delivery::Discarded));
            assert_eq!(machine.state().l[k], Some(k));
        }
        open.sort_by_key(|(ticket, _)| *ticket);
        assert!(machine.outstanding().eq(open.iter().map(|(ticket, query)| (*ticket, query))));
    }
}

#[test]
fn run_stops_when_idle_halted_or_out_of_steps() {
    machine! {
        dynamic limit: u32 = 10;
        dynamic i: u32 = 0;
        rule main { if i < limit { i := i + 1; } else { i := i; halt := i == 20; } }
    }
    let mut machine = Machine::new(M::new());
    assert_eq!((machine.run_for(0), machine.state().i), (Ok(Status::Stepped), 0));
    assert_eq!((machine.run_for(3), machine.state().i), (Ok(Status::Stepped), 3));
    assert_eq!((machine.run(), machine.state().i), (Ok(Status::Idle), 10));
    machine.state_mut().unwrap().limit = 20;
    assert_eq!(
        [machine.run(), machine.step(), machine.run_for(0)],
        [const { Ok(Status::Halted) }; 3]
    );
    assert!(
        size_of::<Machine<M>>() <= size_of::<M>() + 2 * size_of::<usize>(),
        "it carries a history"
    );
}

#[test]
fn run_with_hands_back_a_wrong_reply() {
    let outcome = Machine::new(Race::new()).run_with(|_| RaceReply::Note);
    assert!(
        matches!(outcome, Err(RunError::Reply(error)) if error.kind() == ReplyErrorKind::WrongVariant)
    );
}

#[test]
fn a_failure_names_its_place_and_repeats_until_cleared() {
    let line = line!();
    asm! {
        machine M {
            dynamic value: u8 = 2;
            dynamic f(name: String, k: u8): u8 = 0;
            rule main {
                f("a".into(), 1) := 1;
                f("a".into(), 1) := value;
                if value == 1 { fail "too small"; }
            }
        }
    }
    let at = |below, column| format!("{}:{}:{column}", file!(), line + below);
    let mut machine = Machine::new(M::new());
    let clash = machine.run().unwrap_err();
    assert_eq!(clash.kind(), FailureKind::Clash);
    assert_eq!(
        clash.to_string(),
        format!(r#"clash: `f("a", 1)` is set to 1 at {} and to 2 at {}"#, at(6, 17), at(7, 17))
    );
    machine.state_mut().unwrap().value = 1;
    assert_eq!(machine.step(), Err(clash.clone()));
    assert_eq!(machine.clear_failure(), Some(clash));
    assert_eq!(
        machine.step().unwrap_err().to_string(),
        format!("too small: `fail` at {}", at(8, 33))
    );
}

#[test]
fn a_panic_leaves_the_machine_as_it_was() {
    static PANICS: AtomicBool = AtomicBool::new(true);
    fn risky(i: u32) -> u32 {
        assert!(i < 3 || !PANICS.load(Ordering::Relaxed));
        i + 1
    }
    machine! {
        dynamic i: u32 = 0;
        dynamic f(k: u32): u32 = 0;
        rule main { forall k in 0..2 { f(k) := i + 1; } i := risky(i); }
    }
    asm! { machine Asking { dynamic x: u32 = 0; external a: u32; rule main { issue a; x := risky(3); } } }

    let (mut looping, mut asking) = (Machine::new(M::new()), Machine::new(Asking::new()));
    assert!(catch_unwind(AssertUnwindSafe(|| looping.run())).is_err());
    assert!(catch_unwind(AssertUnwindSafe(|| asking.step())).is_err());
    assert_eq!((looping.state().i, looping.state().f[1]), (3, 3));
    assert_eq!((asking.next_query(), asking.state_mut().unwrap().x), (None, 0));

    PANICS.store(false, Ordering::Relaxed);
    assert_eq!((looping.step(), looping.state().f[1]), (Ok(Status::Stepped), 4));
    assert_eq!((asking.step(), take(&mut asking).len()), (Ok(Status::Stepped), 1));
}

#[test]
fn equal_filled_templates_are_one_query() {
    machine! {
        dynamic x: u8 = 0;
        external offer(from: u8, to: u8): u8 as ["offer", from, "to", to];
        external bid(to: u8, from: u8): u8 as ["offer", from, "to", to];
        external named(from: String, to: u8): bool as ["offer", from, "to", to];
        rule main { x := bid(2, 1) + offer(1, 2) + offer(2, 1); issue named("to".into(), 2); }
    }
    let mut machine = Machine::new(M::new());
    machine.step().unwrap();
    let sent = take(&mut machine);
    let tuples: Vec<_> = sent.iter().map(|(_, query)| M::tuple(query)).collect();
    assert_eq!(tuples, ["⟨offer, 1, to, 2⟩", "⟨offer, 2, to, 1⟩", r#"⟨offer, "to", to, 2⟩"#]);
    assert_eq!(sent[0].1, MQuery::Bid(2, 1));
    machine.reply(sent[0].0, MReply::Bid(10)).unwrap();
    machine.reply(sent[1].0, MReply::Offer(1)).unwrap();
    assert_eq!((machine.step(), machine.state().x), (Ok(Status::Stepped), 21));
}

#[test]
fn a_query_with_a_nan_finds_its_reply() {
    machine! {
        static nan: f64;
        dynamic x: u8 = 0;
        external g(k: f64): u8;
        rule main { forall _i in 0..2 { x := g(nan) + g(nan); } }
    }
    let (mut machine, [ticket]) = start(M::new(f64::NAN));
    machine.reply(ticket, MReply::G(2)).unwrap();
    assert_eq!((machine.step(), machine.state().x), (Ok(Status::Stepped), 4));
}

#[test]
fn a_breached_invariant_leaves_the_offending_state_in_view() {
    machine! {
        dynamic i: u8 = 0;
        invariant small: all(0..3, |k| i + k < 5);
        rule main { i := i + 1; }
    }
    let mut machine = Machine::new(M::new());
    let failure = machine.run().unwrap_err();
    assert_eq!((failure.kind(), machine.state().i), (FailureKind::Invariant, 3));
    assert!(failure.to_string().starts_with("the invariant `small` does not hold at "));
    assert_eq!(after_step(M::new()).unwrap().i, 1);
}
