//! Allocations, counted exactly. The large sizes are in the `scaling` benchmark.

use allocation_counter::measure;
use asm_runtime::{Machine, Program, Status};

use crate::examples::pollster::{Pollster, PollsterReply};
use crate::machine;

/// Answers each query in a round of its own, so that some replies are late.
fn cycle<P: Program>(machine: &mut Machine<P>, answer: impl Fn(P::Query) -> P::Reply) {
    let mut status = machine.step().unwrap();
    while let Some((ticket, query)) = machine.next_query() {
        machine.reply(ticket, answer(query)).unwrap();
        if status == Status::Waiting {
            status = machine.step().unwrap();
        }
    }
}

#[test]
fn steady_steps_do_not_allocate() {
    machine! {
        dynamic i: u64 = 0;
        dynamic seen(k: u64): u64 = 0;
        dynamic cells(k: u64 in 0..400): u64 = 0;
        dynamic acks(k: u64 in 0..400): Option<u64>;
        dynamic first: Option<u64>;
        dynamic second: Option<u64>;
        external g(k: u64): u64;
        rule main {
            let both = g(0)[=: first] + g(0)[=: second];
            if before(both, g(1)[=: first]) && at_least(3, 0..400, |k| g(k)[=: acks(k)] == k) { i := i + 1; }
            forall k in 0..400 { cells((k + i) % 400) := k; }
            seen(i % 8) := seen(i % 8) + 1;
        }
    }
    let mut machine = Machine::new(M::new());
    let mut cycles =
        |count| (0..count).for_each(|_| cycle(&mut machine, |MQuery::G(k)| MReply::G(k)));
    cycles(10);
    assert_eq!(measure(|| cycles(50)).count_total, 0);
    assert_eq!(machine.state().i, 60);
}

#[test]
fn a_query_free_run_does_not_allocate() {
    machine! {
        dynamic i: usize = 0;
        dynamic a(k: usize in 0..2): usize = k;
        rule main { a(i % 2) := a((i + 1) % 2); a((i + 1) % 2) := i; i := i + 1; }
    }
    let mut machine = Machine::new(M::new());
    assert_eq!(measure(|| _ = machine.run_for(1000)).count_total, 0);
    assert_eq!(machine.state().i, 1000);
}

#[test]
fn an_outstanding_query_takes_at_most_48_bytes() {
    let mut machine = Machine::new(Pollster::new(100_000));
    let used =
        measure(|| while machine.run() == Ok(Status::Stepped) && machine.next_query().is_some() {});
    assert_eq!(machine.outstanding().count(), 100_000);
    assert!(used.bytes_current <= 48 * 100_000, "{used:?}");
    assert!(machine.reply(0.into(), PollsterReply::Q(1)).is_ok());
}

#[test]
fn answered_and_forgotten_queries_leave_nothing_and_an_old_one_pins_nothing() {
    machine! {
        dynamic last: Option<u8>;
        dynamic also: Option<u8>;
        external kept: u8;
        external forgotten;
        rule main { issue kept[=: last]; issue kept[=: also]; issue forgotten; }
    }
    let answer = |query| if query == MQuery::Kept { MReply::Kept(1) } else { MReply::Forgotten };
    let mut machine = Machine::new(M::new());
    let used = measure(|| {
        (0..50_000).for_each(|_| _ = machine.step());
        machine.next_query();
        (0..50_000).for_each(|_| cycle(&mut machine, answer));
    });
    assert_eq!(machine.outstanding().count(), 1);
    assert!(used.bytes_current < 64 * 1024, "{used:?}");
}
