//! Operands keep Rust's order around pauses, queries and rules.

use super::{Meter, Watched, ended};
use crate::machine;

impl Meter {
    fn push(&mut self, note: u32) {
        self.notes.push(note);
    }

    fn first_note(&self) -> u32 {
        self.notes[0]
    }
}

#[test]
fn a_variable_is_read_before_a_later_method_changes_it() {
    machine! {
        dynamic seen: Vec<u32> = Vec::new();
        external echo(n: u32): u32;
        process main {
            let mut meter: Meter = Meter::default();
            seen.push(meter.reads + echo(meter.get(10)).await);
            seen.push(meter.reads + echo(meter.notes.len() as u32 + 1).await);
        }
    }
    assert_eq!(ended!().seen, [11, 2]);
}

#[test]
fn a_borrow_that_ends_before_a_pause_is_made_before_it() {
    machine! {
        dynamic left: u32 = 5;
        dynamic sum: u32 = 0;
        external echo(n: u32): u32;
        dynamic boxed: Box<u32> = Box::new(7);
        process main {
            sum = std::mem::take(&mut left) as u32 + echo(left + 100).await;
            sum += std::mem::take(&mut *boxed) as u32 + echo(*boxed).await;
        }
    }
    assert_eq!(ended!().sum, 112);
}

#[test]
fn a_question_mark_stays_where_it_stands() {
    type Outcome<T> = Result<T, Box<str>>;
    machine! {
        dynamic jobs: Vec<u32> = vec![5, 4];
        dynamic results: Vec<Outcome<(usize, u32)>> = Vec::new();
        derived backlog: usize = jobs.len();
        external echo(n: u32): u32;
        process next(): Outcome<(usize, u32)> { Ok((backlog, jobs.pop().ok_or("none")?)) }
        process main { for _ in 0..3 { echo(0).await; results.push(next().await); } }
    }
    assert_eq!(ended!().results, [Ok((2, 4)), Ok((1, 5)), Err("none".into())]);
}

#[test]
fn the_sides_of_a_sum_come_in_the_order_that_their_types_have() {
    machine! {
        dynamic meter: Meter = Meter::default();
        dynamic numbers: Vec<u32> = vec![0; 4];
        dynamic texts: Vec<String> = vec![String::new(); 4];
        rule main {
            seq {
                numbers[meter.population() as usize] += meter.get(0);
                texts[meter.population() as usize] += &meter.get(0).to_string();
            }
        }
    }
    let state = crate::after_step(M::new()).unwrap();
    assert_eq!(state.numbers, [0, 1, 0, 0]);
    assert_eq!(state.texts, ["", "2", "", ""]);
}

#[test]
fn an_argument_of_a_rule_is_evaluated_first_only_if_it_changes_something() {
    machine! {
        dynamic meter: Meter = Meter::default();
        dynamic seen: Vec<u32> = Vec::new();
        external echo(n: u32): u32;
        rule note(wanted: bool, n: u32) { if wanted { seen.push(n); seen.push(n); } }
        process main {
            note(false, meter.get(0));
            note(false, meter.first_note());
            note(true, meter.get(0));
            forall n in seen.drain(..1) { meter.notes.push(n); }
            echo(0).await;
        }
    }
    let state = ended!();
    assert_eq!(state.seen, [2]);
    assert_eq!(state.meter, Meter { reads: 2, notes: vec![2] });
}

#[test]
fn a_loop_takes_only_the_items_that_it_reaches() {
    machine! {
        dynamic meter: Meter = Meter::default();
        rule main { seq { for n in (0..).map(|n| meter.get(n + 1)) { if n > 5 { break; } } } }
    }
    assert_eq!(crate::after_step(M::new()).unwrap().meter.reads, 3);
}

#[test]
fn the_users_deref_is_called_before_an_argument_that_jumps() {
    machine! {
        dynamic meters: [Watched; 3] = Default::default();
        rule main {
            seq {
                for _ in 0..1 { meters[0].get(continue); }
                for _ in 0..1 { meters[1].notes.push(continue); }
                for _ in 0..1 { meters[2].push(continue); }
            }
        }
    }
    assert_eq!(crate::after_step(M::new()).unwrap().meters.map(|meter| meter.is_dirty), [true; 3]);
}
