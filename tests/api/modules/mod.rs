//! Modules: what they declare, what they see, and where they can stand.

mod parts;
mod spellings;
mod written_out;

use asm_runtime::{Machine, Program, Status, asm};

use crate::after_step;
use parts::{Counter, Log, Retry, place};

#[test]
fn a_use_binds_the_parameters_and_prefixes_the_declarations() {
    asm! {
        machine Shop {
            dynamic receipt: Option<u32>;
            external charge(cents: u64): Result<u32, String>;
            use Retry(charge, u64, u32) as pay;
            process main { receipt := pay_retried(1999).await; }
        }
    }
    let mut waits = Vec::new();
    let mut answers = vec![Ok(7), Err("busy".into()), Err("busy".into())];
    let mut machine = Machine::new(Shop::new());
    let status = machine.run_with(|query| match query {
        ShopQuery::Charge(_) => ShopReply::Charge(answers.pop().unwrap()),
        ShopQuery::PayBackoff(n) => {
            waits.push(n);
            ShopReply::PayBackoff
        }
    });
    assert_eq!((status, waits, machine.state().receipt), (Ok(Status::Halted), vec![0, 1], Some(7)));
}

#[test]
fn a_module_with_no_parameters_and_no_prefix_counts_once() {
    asm! {
        machine Twice {
            static step: u8;
            use Counter(step) as a;
            use Log;
            use parts::Counter(a_count) as b;
            use parts::Log();
            use Log as own;
            rule main { a_bump(); b_bump(); own_note(log.len().to_string()); }
        }
    }
    let Twice { a_count, b_count, log, own_log, step: _, halt: _ } =
        after_step(after_step(Twice::new(5)).unwrap()).unwrap();
    assert_eq!((a_count, b_count), (10, 5));
    assert_eq!(log, ["0+5", "0+0", "5+5", "0+5"]);
    assert_eq!(own_log, ["0", "2"]);
}

#[test]
fn modules_with_one_name_and_one_text_are_still_two() {
    mod first {
        asm_runtime::asm! { pub module Same { use super_of::Inner as first; } }
    }
    mod super_of {
        asm_runtime::asm! { pub module Inner { dynamic x: u8 = 1; } }
    }
    mod second {
        asm_runtime::asm! { pub module Inner { dynamic x: u8 = 1; } }
    }
    asm! { machine M { use first::Same; use second::Inner; rule main { x += first_x; } } }
    assert_eq!(after_step(M::new()).unwrap().x, 2);
}

#[test]
fn prefixes_nest_and_arguments_pass_through() {
    asm! {
        module Cell(start, type T) {
            dynamic value: T = start;
            dynamic history: Vec<T> = Vec::new();
            rule set(to: T) { history.push(value); value := to; }
        }
    }
    asm! {
        module Pair(start, type T) {
            static blank: Option<T> = None;
            use Cell(start, T) as left;
            use Cell(blank, Option<T>);
            rule swap { left_set(T::default()); set(Some(left_value)); }
        }
    }
    asm! {
        machine Nested<K> where K: Default {
            use Pair(first, K) as p;
            static first: K;
            rule main { p_swap(); }
        }
    }
    let state = after_step(Nested::new(String::from("a"))).unwrap();
    assert_eq!((&*state.p_left_value, state.p_value.as_deref()), ("", Some("a")));
    assert_eq!((state.p_left_history, state.p_history), (vec!["a".into()], vec![None]));
}

#[test]
fn an_argument_can_be_any_symbol_a_rule_or_a_process() {
    asm! {
        module All(fixed, table, twice, ask, nap, act, work, stop) {
            process main {
                table(fixed) := twice(ask(fixed).await);
                nap.await;
                act(work(3).await);
                spawn work(4);
                until(table(4) > 0).await;
                stop := true;
            }
        }
    }
    asm! {
        machine M {
            static key: u8;
            dynamic cells(k: u8): u8 = 0;
            derived double(n: u8): u8 = n * 2;
            external get(k: u8): u8;
            timer pause = std::time::Duration::ZERO;
            rule store(n: u8) { cells(0) := n; }
            process job(n: u8): u8 { cells(n) := 1; n + 1 }
            use All(key, cells, double, get, pause, store, job, halt,);
        }
    }
    let mut machine = Machine::new(M::new(1));
    let status = machine.run_with(|query| match query {
        MQuery::Get(key) => MReply::Get(key + 9),
        MQuery::Pause => MReply::Pause,
    });
    assert_eq!(status, Ok(Status::Halted));
    assert_eq!([0, 1, 3, 4].map(|key| machine.state().cells[&key]), [4, 20, 1, 1]);
}

#[test]
fn events_and_a_main_take_the_prefix_too() {
    asm! {
        module Gate {
            dynamic open: bool = false;
            dynamic passed: u8 = 0;
            on open { open := true; }
            process main { until(open).await; passed += 1; }
        }
    }
    asm! {
        machine Lock {
            use Gate;
            use Gate as back;
            on start { back_main().await; }
        }
    }
    let mut machine = Machine::new(Lock::new());
    machine.send_and_run(LockEvent::Start).unwrap();
    machine.send_and_run(LockEvent::BackOpen).unwrap();
    assert_eq!((machine.state().passed, machine.state().back_passed), (0, 1));
    assert_eq!(machine.send_and_run(LockEvent::Open).unwrap(), Status::Halted);
    assert_eq!(machine.state().passed, 1);
}

#[test]
fn rust_names_mean_what_they_mean_where_the_module_is_used() {
    mod library {
        asm_runtime::asm! { pub module Start { dynamic x: Number = start(); rule main { halt := true; } } }
    }
    type Number = i64;
    fn start() -> Number {
        -4
    }
    use library::Start as Renamed;
    asm! { machine Start { use Renamed; } }
    assert_eq!(after_step(Start::new()), Ok(Start { x: -4, halt: true }));
}

#[test]
fn a_cfg_and_attributes_work_on_a_module_its_declarations_and_a_use() {
    asm! { #[cfg(not(test))] module Part { dynamic x: u8 = 1; } }
    asm! {
        /// A part.
        #[cfg(test)]
        #[allow(non_snake_case)]
        module Part {
            #[cfg(test)] dynamic x: u8 = 2;
            #[cfg(not(test))] dynamic x: u8 = 3;
            #[cfg(not(test))] use Missing;
            /// A field.
            dynamic oddName: u8 = 0;
            #[asm(must_vary)] external roll: u8;
            pub derived twice: u8 = 2 * x;
            rule throw { x := roll + roll; #[cfg(not(test))] fail; }
        }
    }
    asm! {
        machine Part {
            /// The only one.
            #[cfg(test)] use Part as a;
            #[cfg(not(test))] use Missing;
            rule main { a_throw(); }
        }
    }
    assert_eq!((Part::new().a_twice(), Part::new().a_oddName), (Ok(4), 0));
    let mut machine = Machine::new(Part::new());
    machine.step().unwrap();
    assert_eq!(crate::take(&mut machine).len(), 2);
}

#[test]
fn failures_pauses_and_queries_point_into_the_text_of_the_module() {
    asm! {
        machine Sum { static step: u8; use Counter(step) as a; rule main { a_bump(); } }
    }
    let fault = after_step(after_step(Sum::new(150)).unwrap()).unwrap_err().to_string();
    assert!(fault.ends_with(&(place("// the sum") + "28")), "{fault}");
    let breach = after_step(Sum::new(200)).unwrap_err().to_string();
    assert!(
        breach.contains("`a_small`") && breach.contains(&place("// the invariant")),
        "{breach}"
    );

    let start = line!();
    asm! {
        machine Wait {
            external get(key: u8): Result<u8, ()>;
            use Retry(get, u8, u8);
            process main { let _ = retried(1).await; issue get(2); }
        }
    }
    let mut machine = Machine::new(Wait::new());
    machine.run().unwrap();
    let (ticket, _) = machine.next_query().unwrap();
    machine.reply(ticket, WaitReply::Get(Err(()))).unwrap();
    machine.run().unwrap();
    let pause = machine.paused()[0].to_string();
    assert!(pause.contains(&place("// the pause")), "{pause}");
    let [_, timer, own] = Wait::OCCURRENCES else { panic!() };
    assert_eq!(timer.position().to_string(), place("// the pause") + "17");
    assert_eq!((own.position().file, own.position().line), (file!(), start + 5));
}
