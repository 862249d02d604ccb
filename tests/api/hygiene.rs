//! The macro among users' names, macros and lints.

use asm_runtime::{Machine, Status};

use crate::after_step;
use crate::examples::broker::Broker;

mod odd_names {
    #![allow(dead_code)]

    struct Result;
    struct Ok;
    struct Err;
    struct Some;
    struct Vec;
    struct Box;
    struct String;
    struct Option;
    trait Clone {}
    trait Debug {}
    mod core {}

    asm_runtime::asm! {
        #[asm(snapshot, service)]
        pub machine First {
            static new: u8;
            dynamic state: u8 = new;
            dynamic history(step: u8): u8 = 0;
            dynamic r#type: std::option::Option<u8>;
            dynamic größe: u8 = 0;
            dynamic issue: u8 = 0;
            dynamic all(rule: u8 in 0..2): u8 = rule;
            external step(r#fn: u8, ticket: u8): u8;
            external r#match;
            derived evaluate(value: u8): u8 = value + 1;
            rule main {
                let fail = evaluate(state);
                state := fail;
                history(new) := größe;
                größe := all(1) + [1][0];
                issue := 3;
                issue step(state, 0)[=: r#type];
                issue r#match;
            }
        }
    }

    asm_runtime::asm! { pub machine Second { dynamic x: u8 = 0; rule main { x := x + 1; } } }
}

#[test]
fn odd_names_are_just_names() {
    use odd_names::{First, FirstQuery, FirstReply, Second};
    let mut machine = Machine::new(First::new(4));
    machine.step().unwrap();
    let [(ticket, FirstQuery::Step(4, 0)), (_, FirstQuery::Match)] = crate::take(&mut machine)[..]
    else {
        panic!()
    };
    machine.reply(ticket, FirstReply::Step(9)).unwrap();
    let First { state, r#type, größe, issue, .. } = machine.into_state();
    assert_eq!((state, r#type, größe, issue), (5, Some(9), 2, 3));
    assert_eq!(after_step(Second::new()).unwrap().x, 1);
}

#[test]
fn inside_macro_rules() {
    macro_rules! counter {
        ($name:ident, $field:ident: $ty:ty = $start:expr, $step:expr, $($rules:tt)*) => {
            asm_runtime::asm! {
                machine $name {
                    static factor: u8;
                    dynamic $field: $ty = $start;
                    dynamic text: String = String::new();
                    rule main {
                        let next = $field? + factor * $step;
                        $field := next;
                        text := format!("{next}");
                        $($rules)*
                    }
                }
            }
        };
    }
    counter!(Count, n: Option<u8> = 1, 1 + 2, if n != undef { halt := true; });
    assert_eq!(
        after_step(Count::new(2)),
        Ok(Count { factor: 2, n: Some(7), text: "7".into(), halt: true })
    );
}

#[cfg(target_arch = "x86_64")]
#[test]
fn beside_the_assembler_macro() {
    #[allow(unused_imports)]
    use core::arch::asm;
    asm_runtime::asm! { machine M { rule main { halt := true; } } }
    assert_eq!(Machine::new(M::new()).run(), Ok(Status::Halted));
}

#[test]
fn attributes_reach_the_generated_items() {
    asm_runtime::asm! {
        #[derive(Clone, Eq, serde::Serialize)]
        #[asm(derive(Hash), query(derive(serde::Serialize), serde(tag = "kind")), reply(derive(Copy, serde::Serialize)))]
        machine M {
            #[serde(rename = "count")]
            dynamic n: u8 = 0;
            #[serde(rename = "next")]
            external get: u8;
            rule main { n := get; }
        }
    }
    let reply = MReply::Get(1);
    let json = serde_json::to_string(&(M::new(), MQuery::Get, reply, reply)).unwrap();
    assert_eq!(json, r#"[{"count":0,"halt":false},{"kind":"next"},{"next":1},{"next":1}]"#);
    assert_eq!(std::collections::HashSet::from([M::new(), M::new()]).len(), 1);
}

#[test]
fn machines_are_send_and_sync_when_their_values_are() {
    let machine = Machine::new(Broker::new());
    std::thread::scope(|scope| assert!(!scope.spawn(|| machine.state().halt).join().unwrap()));
    let status = std::thread::spawn(move || machine.clone().step()).join().unwrap();
    assert_eq!(status, Ok(Status::Waiting));
}

#[test]
fn a_macros_variables_do_not_capture_its_callers_names() {
    macro_rules! define {
        ($symbol:ident, $variable:ident, $term:expr) => {
            asm_runtime::asm! {
                machine M {
                    dynamic $symbol: u8 = 7;
                    dynamic out: [u8; 2] = [0; 2];
                    rule main {
                        let $variable = 1;
                        let tmp = 100;
                        let n = 20;
                        out := [$term + tmp + n, Some(0).map(|n| $term + n)?];
                    }
                }
            }
        };
    }
    define!(n, tmp, n + tmp);
    assert_eq!(after_step(M::new()).unwrap().out, [128, 8]);
}
