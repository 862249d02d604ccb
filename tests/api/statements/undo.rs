//! A failed step of a process changes nothing, and saves no more than it changes.

use std::cell::Cell;

use asm_runtime::Machine;

use super::{Meter, Votes, Watched};
use crate::machine;

#[test]
fn what_the_users_code_does_on_the_way_is_taken_back() {
    machine! {
        dynamic votes: Vec<Votes> = vec![Votes::default()];
        dynamic meter: Watched = Watched::default();
        dynamic lists(name: String): Vec<u32> = Vec::new();
        process main {
            let name = String::from("a");
            votes[0][&name] += 1;
            meter.notes.push(1);
            (0..2).for_each(|n| meter.inner.notes.push(n));
            lists(name)[0] = 1;
        }
    }
    let mut machine = Machine::new(M::new());
    machine.run().unwrap_err();
    assert_eq!(*machine.state(), M::new());
}

#[test]
fn stored_variables_are_as_they_were_when_the_step_runs_again() {
    machine! {
        dynamic is_broken: bool = true;
        dynamic seen: Vec<u32> = Vec::new();
        external echo(n: u32): u32;
        rule note(n: u32) { seen.push(n); }
        process main {
            let mut jobs: Vec<u32> = vec![1, 2, 3];
            let mut meters: Vec<Meter> = vec![Meter::default()];
            let count: Cell<u32> = Cell::new(0);
            echo(0).await;
            note(jobs.pop().unwrap());
            note(meters.iter_mut().map(|meter| meter.get(10)).sum());
            Cell::set(&count, count.get() + 20);
            note(count.get());
            if is_broken { fail; }
        }
    }
    let mut machine = Machine::new(M::new());
    machine.run_with(|MQuery::Echo(n)| MReply::Echo(n)).unwrap_err();
    machine.clear_failure();
    machine.state_mut().unwrap().is_broken = false;
    machine.run().unwrap();
    assert_eq!(machine.state().seen, [3, 11, 20]);
}

thread_local!(static CLONES: Cell<usize> = const { Cell::new(0) });

#[derive(Debug, Default, PartialEq)]
struct Counted(u32);

impl Clone for Counted {
    fn clone(&self) -> Self {
        CLONES.set(CLONES.get() + 1);
        Self(self.0)
    }
}

impl Counted {
    fn raise(&mut self) -> u32 {
        self.0 += 1;
        self.0
    }
}

#[test]
fn the_clones_of_a_step_do_not_grow_with_the_state() {
    machine! {
        dynamic shelf: (Vec<Counted>, u32) = Default::default();
        on touch {
            for at in 0..100 { shelf.1 += shelf.0[at].raise(); }
            shelf.0.push(Counted(shelf.0.iter().map(|item| item.0).sum()));
        }
    }
    let clones = [1_000, 10_000].map(|length| {
        let mut machine = Machine::new(M { shelf: (vec![Counted(0); length], 0), halt: false });
        machine.send(MEvent::Touch).unwrap();
        CLONES.set(0);
        machine.run().unwrap();
        CLONES.get()
    });
    assert_eq!(clones, [100, 100]);
}

#[test]
#[allow(clippy::box_collection)]
fn a_change_through_a_chosen_reference_is_taken_back() {
    machine! {
        static is_first: bool;
        dynamic list: Vec<u32> = vec![1];
        dynamic other: Vec<u32> = vec![2];
        dynamic boxed: Box<Vec<u32>> = Box::new(vec![3]);
        dynamic is_broken: bool = true;
        process main {
            let mut own = vec![4];
            let alike = if is_first { &mut list } else { &mut other };
            alike.push(5);
            let coerced = if is_first { &mut list } else { &mut boxed };
            coerced.push(6);
            let sliced = if is_first { &mut list[..] } else { &mut other };
            sliced[0] += 10;
            let partly = if is_first { &mut own } else { &mut other };
            partly.push(7);
            if is_broken { fail; }
        }
    }
    for (is_first, expected) in
        [(true, [vec![11, 5, 6], vec![2], vec![3]]), (false, [vec![1], vec![12, 5, 7], vec![3, 6]])]
    {
        let mut machine = Machine::new(M::new(is_first));
        machine.step().unwrap_err();
        assert_eq!(*machine.state(), M::new(is_first));
        machine.clear_failure();
        machine.state_mut().unwrap().is_broken = false;
        machine.step().unwrap();
        let M { list, other, boxed, .. } = machine.into_state();
        assert_eq!([list, other, *boxed], expected);
    }
}
