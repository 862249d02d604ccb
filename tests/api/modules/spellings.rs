//! Rust that shares its names with a module's declarations, and modules among users' macros.

use asm_runtime::{Machine, asm};

use crate::after_step;

#[derive(Clone, Debug, Default, PartialEq)]
struct Tally {
    count: u32,
    total: u32,
}

impl Tally {
    fn count(&self) -> u32 {
        self.count
    }
}

macro_rules! count {
    ($($format:tt)*) => { format!($($format)*) };
}

macro_rules! verbatim {
    ($text:literal) => {
        String::from($text)
    };
}

macro_rules! tally {
    ($field:ident: $value:expr) => {
        Tally { $field: $value, ..Tally::default() }
    };
}

#[test]
fn only_the_declarations_change_their_names() {
    asm! {
        module Busy(source) {
            dynamic count: u32 = 2;
            dynamic texts: Vec<String> = Vec::new();
            dynamic tally: Tally = Tally::default();
            process main {
                tally := Tally { count, total: [1, 2, 3].iter().count() as u32 };
                'count: loop { tally.count += tally.count() + count; break 'count; }
                texts.push(format!("{count:>width$} {source}", width = 3));
                texts.push(count!("{count} {source}"));
                texts.push(verbatim!("{count} {total}"));
                texts.push(format!("{}", tally!(count: count + 1).count));
                texts.push(format!("{}", { macro_rules! sum { ($($n:expr),*) => { 0 $(+ $n)* } } sum!(count, 5) }));
                let Tally { count, total } = tally;
                texts.push(count!("{count}"));
                texts.push(format!("{total} {source} {}", (0..count).map(|source| source + total).sum::<u32>()));
            }
        }
    }
    asm! {
        machine M {
            static count: u32;
            static total: u32;
            use Busy(total) as a;
            process main { a_main().await; a_texts.push(count.to_string()); }
        }
    }
    let state = after_step(M::new(70, 90)).unwrap();
    assert_eq!(state.a_tally, Tally { count: 6, total: 3 });
    assert_eq!(
        state.a_texts,
        ["  2 90", "2 90", "{count} {total}", "3", "7", "6", "3 90 33", "70"]
    );
}

#[test]
fn a_variable_named_as_an_argument_does_not_capture_it() {
    asm! {
        module Pay(attempt, most) {
            dynamic paid: u32 = 0;
            dynamic caps(limit: u32 in 0..2): u32 = limit + most;
            process main {
                let charge: u32 = caps(1);
                let first = attempt(charge).await;
                paid := match first { limit if limit > most => limit + charge, _ => 0 };
            }
        }
    }
    asm! { machine M { static limit: u32; external charge(cents: u32): u32; use Pay(charge, limit); } }
    let mut machine = Machine::new(M::new(10));
    machine.run_with(|MQuery::Charge(cents)| MReply::Charge(cents * 100)).unwrap();
    assert_eq!(machine.state().paid, 1111);
}

#[test]
fn a_type_parameter_stands_wherever_its_type_can() {
    enum Way {
        In,
    }
    asm! {
        module Typed(type In, type Row, type Maybe, type Record) {
            dynamic list: In = In::with_capacity(Way::In as usize);
            dynamic row: Row = Row::default();
            dynamic maybe: Maybe;
            dynamic record: Record = Record { count: 1, total: 2 };
            rule main { list := (0..2).collect::<In>(); maybe := size_of::<Row>(); }
        }
    }
    asm! { machine M { use Typed(Vec<u8>, [u16; 2], Option<usize>, Tally); } }
    let M { list, row, maybe, record, .. } = after_step(M::new()).unwrap();
    assert_eq!((list, row, maybe, record.total), (vec![0, 1], [0, 0], Some(4), 2));
}

#[test]
fn macros_can_write_a_module_and_its_use() {
    macro_rules! adder {
        ($visibility:vis $name:ident, $field:ident: $ty:ty, $step:expr, $body:block) => {
            asm! {
                $visibility module $name(start) {
                    dynamic $field: $ty = start;
                    rule add { let step = 100; $field := $field + 2 * $step + step; }
                    rule other $body
                    dynamic step: u32 = 3;
                }
            }
        };
    }
    macro_rules! user {
        ($module:path, $prefix:ident, $add:ident) => {
            asm! { machine M { static one: u32; use $module(one) as $prefix; rule main { $add(); a_other(); } } }
        };
    }
    adder!(pub(crate) Adder, sum: u32, step + 1, { step += sum; });
    user!(Adder, a, a_add);
    let state = after_step(M::new(1)).unwrap();
    assert_eq!((state.a_sum, state.a_step), (1 + 2 * 4 + 100, 4));
}

#[test]
fn raw_names_take_a_prefix() {
    asm! { module r#mod(r#in) { dynamic r#type: u8 = 0; rule r#do { r#type := r#in; } } }
    asm! { machine M { static r#fn: u8; use r#mod(r#fn) as r#try; rule main { try_do(); } } }
    assert_eq!(after_step(M::new(4)).unwrap().try_type, 4);
}
