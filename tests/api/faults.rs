//! What would panic or wrap in Rust is a fault.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::panic::catch_unwind;
use std::sync::Arc;

use asm_runtime::{FailureKind, Machine, Status, asm};

use crate::{after_step, machine};

/// Each term is the value of an update; `None` is a fault.
macro_rules! terms {
    ($name:ident: $([$($term:tt)*] => $expected:expr,)*) => {
        #[test]
        fn $name() {$({
            machine! {
                static zero: i8 = 0;
                static max: i8 = i8::MAX;
                static list: Vec<i8> = vec![1, 127];
                static text: String = "aß".into();
                static shared: Arc<Vec<i8>> = Arc::new(vec![1]);
                static deque: VecDeque<i8> = VecDeque::from([1]);
                static tree: BTreeMap<i8, i8> = BTreeMap::from([(1, 2)]);
                static map: HashMap<String, i8> = HashMap::from([("a".into(), 2)]);
                dynamic none: Option<i8>;
                dynamic d(j: i8 in -128..=127, k: u8 in 2..4): i8 = j;
                dynamic x: i8 = 0;
                derived first(a: i8, _b: i8): i8 = a;
                rule main { x := $($term)*; }
            }
            let expected: Option<i8> = $expected;
            let found = after_step(M::new()).map(|state| state.x).map_err(|failure| failure.kind());
            assert_eq!(found, expected.ok_or(FailureKind::Fault), "{}", stringify!($($term)*));
        })*}
    };
}

terms! { integer_operators:
    [max + 1] => None,
    [-max - 2] => None,
    [max * 2] => None,
    [1 / zero] => None,
    [1 % 0] => None,
    [(-128 + zero) / -1] => None,
    [-(-max - 1)] => None,
    [1 << (zero + 8)] => None,
    [max >> -1] => None,
    [list.last()? + list.first()?] => None,
    [(max >> 6) + (1 << 2) - -7 % 4 + (max as f32 * 2.0 / 100.0) as i8] => Some(10),
}

terms! { indexing_and_undef:
    [list[2]] => None,
    [list[1..3].len() as i8] => None,
    [text[..2].len() as i8] => None,
    [shared[1]] => None,
    [deque[1]] => None,
    [tree[&0]] => None,
    [map["b"]] => None,
    [d(0, 1)] => None,
    [d(0, 4)] => None,
    [none?] => None,
    [list[0] + shared[0] + deque[0] + tree[&1] + map["a"] + [4, 5][1] + d(-128, 2) + d(max, 3)] => Some(11),
}

terms! { inside_closures_and_blocks:
    [list.iter().map(|item| item + 1).max()?] => None,
    [(0..3).map(|k| list[k]).min()?] => None,
    [(0..2).map(|_| none?).min()?] => None,
    [i8::from(any(list.iter().map(|item| item + 1), |item| item == 0))] => None,
    [{ let mut sum = 0; for item in &list { sum += item; } sum }] => None,
    [{ let mut pair = [1, 2]; pair[1] *= 3; if pair[0] == 1 { pair[0] = 4; } pair[0] + pair[1] }] => Some(10),
}

terms! { a_deciding_side_overrules_a_fault:
    [i8::from(1 / zero > 0 && zero > 0)] => Some(0),
    [i8::from(1 / zero > 0 || zero == 0)] => Some(1),
    [i8::from(1 / zero > 0 && zero == 0)] => None,
    [i8::from(zero > 0 && *list.get(9).unwrap() > 0)] => Some(0),
    [i8::from(any(0..2, |k| 1 / k == 1))] => Some(1),
    [i8::from(all(0..2, |k| 1 / k == 1))] => None,
    [first(3, 1 / zero)] => Some(3),
    [first(1 / zero, 3)] => None,
}

#[test]
fn a_type_parameter_is_checked_when_it_is_an_integer() {
    asm! {
        machine Twice<T: std::ops::Add<Output = T>> {
            static start: T;
            dynamic x: T = start;
            rule main { x := x + x; }
        }
    }
    assert_eq!(after_step(Twice::new(200_u8)).unwrap_err().kind(), FailureKind::Fault);
    assert_eq!(after_step(Twice::new(200_u16)).unwrap().x, 400);
    assert_eq!(after_step(Twice::new(f32::MAX)).unwrap().x, f32::INFINITY);
}

#[test]
fn a_fault_in_a_closure_fails_whichever_term_calls_it() {
    machine! {
        static way: u8;
        dynamic stored: Option<fn(u8) -> u8>;
        dynamic rows: Vec<Vec<u8>> = vec![vec![255]];
        dynamic x: u8 = 255;
        derived apply(f: fn(u8) -> u8): u8 = f(x);
        derived make(_unused: u8): fn(u8) -> u8 = |k| k + 1;
        rule main {
            stored := Some(|k| k + 1);
            if stored != undef {
                match way {
                    0 => x := (stored?)(x),
                    1 => x := apply(|k| k + 1),
                    2 => x := (make(0))(x),
                    3 => forall row in rows.iter().map(|row| row.iter().map(|k| k + 1)) { x := row.clone().max()?; }
                    4 => match Some(|k: u8| k + 1) { Some(f) => x := f(x), None => skip },
                    5 => forall item in rows[0].iter().map(|k| (stored?)(*k)) { x := item; }
                    _ => if (stored?)(x) > 0 || x > 0 { halt := true; }
                }
            }
        }
    }
    for way in 0..6 {
        assert_eq!(
            Machine::new(M::new(way)).run().unwrap_err().kind(),
            FailureKind::Fault,
            "{way}"
        );
    }
    assert_eq!(Machine::new(M::new(6)).run(), Ok(Status::Halted));
}

#[test]
fn outside_its_program_such_a_fault_is_a_panic_with_a_message() {
    machine! { dynamic f: fn(u8) -> u8 = |k| k; rule main { f := |k| k + 1; } }
    asm! { machine Other { static f: fn(u8) -> u8; dynamic x: u8 = 0; rule main { x := [255].map(|k| (f)(k) + 1)[0]; } } }
    let f = after_step(M::new()).unwrap().f;
    let panics = [catch_unwind(|| _ = f(255)), catch_unwind(|| drop(after_step(Other::new(f))))];
    for panic in panics {
        let message = panic.unwrap_err().downcast::<String>().unwrap();
        assert!(
            message.starts_with("integer overflow in `+` at ") && message.contains("faults.rs"),
            "{message}"
        );
    }
}
