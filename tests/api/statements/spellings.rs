//! What Rust accepts.

use std::cell::RefCell;
use std::str::FromStr;

use asm_runtime::{FailureKind, Machine};

use super::{Meter, ended};
use crate::machine;

impl Meter {
    fn parse<T: FromStr>(&mut self, prefix: &str) -> Option<T> {
        format!("{prefix}{}", self.get(0)).parse().ok()
    }

    fn each(&mut self, change: impl Fn(&mut u32)) {
        self.notes.iter_mut().for_each(change);
    }
}

#[test]
fn a_method_is_judged_by_its_receiver() {
    machine! {
        dynamic meter: Meter = Meter::default();
        dynamic meters(name: String): Meter = Meter::default();
        external echo(n: u32): u32;
        on watch { until(meter.population() > 1).await; meters("woken").get(0); }
        process main {
            echo(meter.filter() + meters("a").filter()).await;
            echo((0..2).map(|n| meter.get(n)).sum()).await;
            echo(meters("b").population()).await;
        }
    }
    let mut machine = Machine::new(M::new());
    machine.send(MEvent::Watch).unwrap();
    machine.run_with(|MQuery::Echo(n)| MReply::Echo(n)).unwrap();
    let state = machine.state();
    assert_eq!(state.meter.reads, 3);
    assert_eq!(["a", "b", "woken"].map(|name| state.meters[String::from(name)].reads), [1, 0, 1]);
}

#[test]
fn arguments_and_results_are_inferred_as_in_rust() {
    machine! {
        dynamic meter: Meter = Meter::default();
        external echo(n: u32): u32;
        process main {
            let parsed: u32 = meter.parse(&String::from("4")).unwrap();
            meter.notes.resize(meter.notes.len() + 1, echo(parsed).await);
            meter.notes.extend(vec![1, 2].drain(1..));
            meter.each(|note| *note = note.pow(2));
        }
    }
    assert_eq!(ended!().meter.notes, [41 * 41, 4]);
}

#[test]
fn what_cannot_be_cloned_is_moved_or_lent() {
    struct Token(u32);
    fn spend(token: Token, total: &mut u32) {
        *total += token.0;
    }
    machine! {
        dynamic total: u32 = 0;
        external echo(n: u32): u32;
        process main {
            let token = Token(echo(1).await);
            let lent = &mut total;
            spend(token, lent);
            (2..4).for_each(|n| spend(Token(n), lent));
        }
    }
    assert_eq!(ended!().total, 6);
}

#[test]
fn a_block_that_pauses_can_give_a_reference() {
    machine! {
        dynamic picked: Vec<String> = Vec::new();
        external echo(n: u32): u32;
        process main {
            for n: u32 in 0..2 {
                let stored: String = "stored".into();
                let fresh = format!("fresh {n}");
                let name: &str = if n > 0 { echo(n).await; &stored } else { &fresh };
                picked.push(name.into());
            }
        }
    }
    assert_eq!(ended!().picked, ["fresh 0", "stored"]);
}

#[test]
fn a_cell_in_a_stored_variable_keeps_its_changes() {
    machine! {
        dynamic lengths: Vec<usize> = Vec::new();
        external echo(n: u32): u32;
        process main {
            let seen: RefCell<Vec<u32>> = RefCell::default();
            for n in 0..3_u32 {
                let length = seen.borrow().len();
                seen.borrow_mut().push(n);
                lengths.push(length);
                echo(n).await;
            }
        }
    }
    assert_eq!(ended!().lengths, [0, 1, 2]);
}

#[test]
fn a_let_in_a_term_keeps_the_temporary_that_it_indexes() {
    machine! {
        dynamic text: String = "a b c".into();
        rule main { text := { let words = &text.split(' ').collect::<Vec<_>>()[1..]; words.concat() }; }
    }
    assert_eq!(crate::after_step(M::new()).unwrap().text, "bc");
}

#[test]
fn a_bad_index_into_a_variable_is_a_fault() {
    machine! { process main { let mut list = vec![1_u8]; list.remove(list.len()); } }
    assert_eq!(crate::after_step(M::new()).unwrap_err().kind(), FailureKind::Fault);
}

#[test]
#[should_panic = "assertion failed: count + extra > 5"]
fn an_assertion_shows_its_text() {
    machine! { dynamic count: u32 = 1; process main { let extra = 2; assert!(count + extra > 5); } }
    let _ = crate::after_step(M::new());
}

#[test]
#[ignore = "`dbg_shows_its_text` runs it"]
fn calls_dbg() {
    machine! { dynamic count: u32 = 1; process main { let extra = 2; count = dbg!(count + extra); } }
    assert_eq!(crate::after_step(M::new()).unwrap().count, 3);
}

#[test]
fn dbg_shows_its_text() {
    let mut tests = std::process::Command::new(std::env::current_exe().unwrap());
    let output = tests.args(["calls_dbg", "--ignored", "--nocapture"]).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stderr);
    assert!(
        printed.contains("spellings.rs:") && printed.contains("] count + extra = 3"),
        "{printed}"
    );
}

#[test]
fn a_block_that_pauses_can_borrow_a_symbol() {
    machine! {
        dynamic names: Vec<String> = vec!["a".into()];
        dynamic count: usize = 0;
        external echo(n: u32): u32;
        process main {
            let mut list: Vec<u32> = vec![7];
            let all = { echo(0).await; &mut names };
            all.push("b".into());
            let last = loop { if echo(1).await > 0 { break names[1].as_str(); } };
            count = last.len() + names.len();
            let first = { echo(0).await; &list[0] };
            count += *first as usize + list.len();
            list.clear();
        }
    }
    assert_eq!(ended!().count, 11);
}

#[test]
fn a_variable_moves_at_its_last_use() {
    machine! {
        dynamic jobs: Vec<u32> = vec![1, 2];
        dynamic seen: Vec<u32> = Vec::new();
        external echo(n: u32): u32;
        process main {
            let (sender, receiver) = std::sync::mpsc::channel();
            let drained = jobs.drain(..);
            drained.map(|job| job + 1).for_each(|job| sender.send(job).unwrap());
            drop(sender);
            jobs.extend(receiver.try_iter());
            seen.push(u32::from(receiver.try_recv() == Err(std::sync::mpsc::TryRecvError::Disconnected)));
            let only = std::rc::Rc::new(echo(5).await);
            seen.push(std::rc::Rc::try_unwrap(only).unwrap());
        }
    }
    let state = ended!();
    assert_eq!((state.jobs, state.seen), (vec![2, 3], vec![1, 5]));
}

#[test]
fn a_ref_pattern_and_a_move_closure_leave_their_places_usable() {
    machine! {
        dynamic meter: Meter = Meter::default();
        external echo(n: u32): u32;
        process main {
            let count = Some(std::cell::Cell::new(1));
            if let Some(ref count) = count { count.set(5); }
            let offset = count?.get();
            let next = move || meter.reads + offset;
            let sum = next();
            meter.notes.push(sum);
            echo(0).await;
        }
    }
    assert_eq!(ended!().meter.notes, [5]);
}
