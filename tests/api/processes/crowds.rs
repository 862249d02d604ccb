//! Many processes that wait for conditions: what wakes them, and how often a condition is tried.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use asm_runtime::{Machine, Reactive};

use crate::costs::{assert_linear, counted};
use crate::{machine, take};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Account(u32);

fn send_all<P: Reactive>(machine: &mut Machine<P>, events: impl IntoIterator<Item = P::Event>) {
    events.into_iter().for_each(|event| machine.send(event).unwrap());
    machine.run().unwrap();
}

#[test]
fn a_process_is_tried_only_for_its_own_key() {
    machine! {
        static names: Vec<String>;
        dynamic paid(id: u32): bool = false;
        dynamic grid(row: u32 in 1..999, column: u32 in 3..5): Vec<u32> = Vec::new();
        dynamic listed(name: String in names): bool = false;
        dynamic named(name: String, id: u32): Option<u32>;
        dynamic payments: u32 = 0;
        dynamic closed: bool = false;
        dynamic done: Vec<u32> = Vec::new();
        derived is_paid(id: u32): bool = paid(id);

        on wait(form: u8, id: u32, name: String) {
            match form {
                0 => until(counted(paid(id))).await,
                1 => until(counted(grid(id + 1, 4).len()) > 0).await,
                2 => until(counted(listed(name))).await,
                3 => until(counted(named(name, id)).is_some()).await,
                4 => until(counted(is_paid(id)) && payments > 0).await,
                5 => until(all([id / 2, id], |other| counted(paid(other)))).await,
                _ => select { until(closed) => {} until(counted(paid(id))) => {} },
            }
            done.push(id);
        }
        on pay(id: u32) {
            paid(id) := true;
            grid(id + 1, 4).push(id);
            par { listed(id.to_string()) := true; named(id.to_string(), id) := Some(1); }
            payments += 1;
        }
    }
    for form in 0..7 {
        assert_linear(|count| {
            let mut machine = Machine::new(M::new((0..count).map(|id| id.to_string()).collect()));
            send_all(
                &mut machine,
                (0..count).rev().map(|id| MEvent::Wait(form, id, id.to_string())),
            );
            for id in 0..count {
                machine.send_and_run(MEvent::Pay(id)).unwrap();
                assert_eq!(machine.state().done.last(), Some(&id));
            }
        });
    }
}

#[test]
fn a_reply_wakes_only_those_that_read_its_location() {
    machine! {
        static names: Vec<u32>;
        dynamic sparse(id: u32): Option<u32>;
        dynamic dense(id: u32 in 5..999): Option<u32>;
        dynamic finite(id: u32 in names): Option<u32>;
        dynamic done: u32 = 0;
        external charge(id: u32): u32;
        on order(id: u32) {
            issue charge(id)[=: sparse(id)];
            until(counted(sparse(id)).is_some()).await;
            issue charge(id)[=: dense(id + 5)];
            until(counted(dense(id + 5)).is_some()).await;
            issue charge(id)[=: finite(id)];
            until(counted(finite(id)).is_some()).await;
            done += 1;
        }
    }
    assert_linear(|count| {
        let mut machine = Machine::new(M::new((0..count).rev().collect()));
        (0..count).for_each(|id| machine.send(MEvent::Order(id)).unwrap());
        (0..count).for_each(|_| _ = machine.step());
        for _ in 0..3 {
            for (ticket, _) in take(&mut machine) {
                machine.reply(ticket, MReply::Charge(1)).unwrap();
                machine.step().unwrap();
            }
        }
        assert_eq!(machine.state().done, count);
    });
}

#[test]
fn processes_with_one_condition_are_tried_as_one() {
    machine! {
        dynamic free: u32 = 0;
        dynamic is_open(account: Account): bool = false;
        dynamic done: Vec<u32> = Vec::new();
        on wait(form: u8, id: u32, need: u32, account: Account) {
            match form {
                0 => until(counted(free) > 0).await,
                1 if id % 2 == 0 => until(counted(free) > 0).await,
                1 => until(counted(free) != 0).await,
                2 => until(counted(free) >= need).await,
                _ => until(counted(is_open(account))).await,
            }
            free := 0;
            is_open(account) := false;
            done.push(id);
        }
        on release(account: Account) { free := 2; is_open(account) := true; }
    }
    for form in 0..4 {
        assert_linear(|count| {
            let mut machine = Machine::new(M::new());
            let wait = |id| MEvent::Wait(form, id, 1 + id % 2, Account(id % 3));
            send_all(&mut machine, (0..count / 2).map(wait));
            for id in 0..count {
                send_all(&mut machine, Some(count / 2 + id).filter(|id| *id < count).map(wait));
                send_all(&mut machine, [MEvent::Release(Account(id % 3))]);
            }
            assert!(machine.state().done.iter().copied().eq(0..count));
        });
    }
}

#[test]
fn a_process_that_waits_for_a_number_is_tried_only_for_that() {
    machine! {
        dynamic next: i32 = -2;
        dynamic is_open(id: i32): bool = true;
        dynamic ticks: u32 = 0;
        dynamic done: Vec<i32> = Vec::new();
        on wait(id: i32) {
            match id % 3 {
                0 => until(counted(next == id)).await,
                1 => until(counted(id - 1 + 1 == next) && is_open(id)).await,
                _ => until(!counted(next != id)).await,
            }
            done.push(id);
        }
        on advance { next += 1; }
        rule main { ticks += 1; }
    }
    assert_linear(|count| {
        let mut machine = Machine::new(M::new());
        for event in
            (0..count as i32).rev().map(MEvent::Wait).chain((0..=count).map(|_| MEvent::Advance))
        {
            machine.send(event).unwrap();
            machine.run_for(3).unwrap();
        }
        assert!(machine.state().done.iter().copied().eq(0..count as i32));
    });
}

#[test]
fn a_read_in_a_closure_wakes_its_process() {
    machine! {
        dynamic paid(id: u32): bool = false;
        dynamic is_due(id: u32): bool = true;
        dynamic done: u32 = 0;
        on wait(id: u32) { until(is_due(id) && (id..id + 1).any(|id| paid(id))).await; done += 1; }
        on pay(id: u32) { paid(id) := true; }
        on remind(id: u32) { is_due(id) := true; }
    }
    let mut machine = Machine::new(M::new());
    send_all(&mut machine, (0..30).map(MEvent::Wait).chain([MEvent::Remind(0)]));
    for id in 0..30 {
        send_all(&mut machine, [MEvent::Pay(id)]);
        assert_eq!(machine.state().done, id + 1);
    }
}

#[test]
fn equal_handles_are_not_one_condition() {
    machine! {
        dynamic owner(id: u32): Rc<u32> = Rc::new(0);
        dynamic done: Vec<u32> = Vec::new();
        on wait(id: u32, me: Rc<u32>) { until(Rc::ptr_eq(&owner(0), &me)).await; done.push(id); }
        on give(to: Rc<u32>) { owner(0) := to; }
    }
    let handles: Vec<_> = (0..30).map(|_| Rc::new(1)).collect();
    let mut machine = Machine::new(M::new());
    send_all(&mut machine, (0..).zip(&handles).map(|(id, me)| MEvent::Wait(id, me.clone())));
    send_all(&mut machine, [MEvent::Give(handles[17].clone())]);
    assert_eq!(machine.state().done, [17]);
}

#[test]
fn a_condition_that_panics_loses_no_process() {
    fn checked(level: u32, id: u32) -> u32 {
        assert!(id != 12 || level == 0 || !PANICS.replace(false), "once");
        level
    }
    thread_local!(static PANICS: Cell<bool> = const { Cell::new(true) });
    machine! {
        dynamic level(id: u32): u32 = 0;
        dynamic done: Vec<u32> = Vec::new();
        on wait(id: u32) { until(checked(level(id), id) > 0).await; done.push(id); }
        on raise { for id in 0..30 { level(id) := 1; } }
    }
    let mut machine = Machine::new(M::new());
    send_all(&mut machine, (0..30).map(MEvent::Wait));
    // It panics first when the processes are woken, and then when its turn has come.
    assert!(catch_unwind(AssertUnwindSafe(|| machine.send_and_run(MEvent::Raise))).is_err());
    machine.step().unwrap();
    PANICS.set(true);
    assert!(catch_unwind(AssertUnwindSafe(|| machine.run())).is_err());
    machine.run().unwrap();
    assert!(machine.state().done.iter().copied().eq(0..30));
}
