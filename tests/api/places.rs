//! Receivers, elements, temporaries and keys. The random terms cover what plain Rust can say too.

use std::ops::{Deref, Index};
use std::sync::Arc;

use asm_runtime::{FailureKind, Machine};

use crate::{after_step, machine, start, take};

#[test]
#[allow(clippy::into_iter_on_ref)]
fn a_method_is_not_judged_by_its_name() {
    #[derive(Clone, Debug, PartialEq)]
    struct Address(String);
    impl Address {
        fn zip(&self) -> &str {
            &self.0
        }
        fn filter(&self, skipped: usize) -> impl Iterator<Item = char> {
            self.0.chars().skip(skipped)
        }
        fn map(self) -> String {
            self.0
        }
        fn next(&self) -> usize {
            self.0.len()
        }
    }
    machine! {
        dynamic home: Address = Address("123".into());
        dynamic rows: Vec<Vec<Option<String>>> = vec![vec![Some("a".into())]];
        dynamic list: Vec<usize> = vec![4, 5];
        dynamic out: Vec<usize> = Vec::new();
        rule main {
            let other = Address("1".into());
            let items = list.iter();
            match home.zip() {
                "123" => out := vec![
                    home.zip().len() + home.map().len(),
                    (0..2).map(|k| home.filter(k).count()).sum(),
                    other.next() + other.next(),
                    { let mut sum = 0; for row in &rows { sum += row[0].unwrap().len(); } sum },
                    if items.any(|k| *k > 4) { *items.next()? } else { *items.nth(1)? },
                    list[..].into_iter().count(),
                ],
                _ => fail,
            }
        }
    }
    assert_eq!(after_step(M::new()).unwrap().out, [6, 5, 2, 1, 4, 2]);
}

#[test]
fn an_index_is_checked_by_the_type_that_rust_indexes() {
    #[derive(Clone, Debug, PartialEq)]
    struct FromOne(Vec<u8>);
    impl Deref for FromOne {
        type Target = Vec<u8>;
        fn deref(&self) -> &Vec<u8> {
            &self.0
        }
    }
    impl Index<usize> for FromOne {
        type Output = u8;
        fn index(&self, index: usize) -> &u8 {
            &self.0[index - 1]
        }
    }
    machine! {
        static at: usize;
        static shifted: FromOne = FromOne(vec![1, 2]);
        static shared: Vec<Arc<Box<[u8]>>> = vec![Arc::new([3].into())];
        dynamic x: u8 = 0;
        rule main { x := shifted[2] + shared.iter().filter(|row| row[at] > 0).count() as u8; }
    }
    assert_eq!(after_step(M::new(0)).unwrap().x, 3);
    assert_eq!(after_step(M::new(1)).unwrap_err().kind(), FailureKind::Fault);
}

#[test]
fn temporaries_live_as_long_as_in_rust() {
    machine! {
        dynamic list: Vec<u8> = vec![1, 2];
        dynamic out: Vec<usize> = Vec::new();
        dynamic limit: &'static u32 = &0;
        dynamic total: usize = 0;
        external line: String;
        derived length(items: &[u8]): usize = items.len();
        rule main {
            let rest = &list.repeat(2)[1..];
            let both = (&list.repeat(3), 1);
            limit := &(60 * 60);
            match line.to_lowercase().split(' ').collect::<Vec<_>>()[..] {
                ["get", key] => match list.iter().map(|k| k + 1).collect::<Vec<_>>().as_slice() {
                    [_, last] => out := vec![rest.len() + rest.len(), both.0.len() + both.1, usize::from(*last)],
                    _ => total := key.len(),
                },
                _ => fail,
            }
            total := length(list.iter().map(|k| k + 1).collect::<Vec<_>>().as_slice());
        }
    }
    let (mut machine, [ticket]) = start(M::new());
    machine.reply(ticket, MReply::Line("GET key".into())).unwrap();
    machine.step().unwrap();
    let state = machine.state();
    assert_eq!((&state.out[..], state.total, *state.limit), (&[6, 7, 3][..], 2, 3600));
}

#[test]
fn a_key_may_be_borrowed() {
    machine! {
        static names: Vec<String> = vec!["a".into(), "b".into()];
        static ids: Vec<u8> = vec![1];
        dynamic seen(name: String): u8 = 1;
        dynamic pairs(name: String, id: u8): u8 = 2;
        dynamic cells(id: u8 in 0..2): u8 = 3;
        dynamic out: Vec<usize> = Vec::new();
        dynamic late(name: String): Option<u8>;
        external get(name: String): u8;
        rule main {
            let first = seen(&names[0]);
            forall name in &names { seen(name) := seen(name) + first; issue get(name)[=: late(name)]; }
            seen("c") := seen("d".into());
            out := vec![
                names.iter().filter(|name| seen(name) == 1).count(),
                ["x"].iter().filter(|name| ids.iter().all(|id| pairs(*name, id) + cells(id) == 5)).count(),
            ];
        }
    }
    let mut machine = Machine::new(M::new());
    machine.step().unwrap();
    assert_eq!(take(&mut machine)[1].1, MQuery::Get("b".into()));
    let state = machine.state();
    assert_eq!((state.seen[&state.names[0]], state.seen["b"], &state.out[..]), (2, 2, &[2, 1][..]));
}

#[test]
fn an_option_takes_its_type_from_the_symbol_and_undef_from_a_branch() {
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Config(u8);
    type Maybe = Option<u8>;
    fn double(k: u8) -> u8 {
        2 * k
    }
    machine! {
        static n: u8;
        dynamic all: Option<Vec<u8>>;
        dynamic function: Option<fn(u8) -> u8>;
        dynamic config: Option<Config> = Config::default();
        dynamic blank: Option<Config> = Default::default();
        dynamic aliased: Option<Maybe>;
        dynamic branches: [Option<u8>; 2] = [None; 2];
        dynamic kept: Option<u8> = 1;
        dynamic zero: Option<u8>;
        rule main {
            let chosen = match n { 0 => undef, 1 => Some(1), _ => { n + 1 } };
            all := [1, 2].iter().map(|k| n.checked_sub(*k)).collect();
            function := if n > 0 { Some(double) } else { Some(|k| k) };
            aliased := Some(n);
            branches := [chosen, if n > 0 { n } else { undef }];
            kept := if n > 0 { 7 } else { kept };
            zero := if n > 0 { Default::default() } else { 5 };
            if n > 9 { config := todo!(); }
        }
    }
    let [none, two] = [0, 2].map(|n| after_step(M::new(n)).unwrap());
    assert_eq!((none.all, none.branches, none.kept), (None, [None, None], Some(1)));
    assert_eq!((two.all, two.branches, two.kept), (Some(vec![1, 0]), [Some(3), Some(2)], Some(7)));
    assert_eq!((two.config, two.blank), (Some(Config(0)), None));
    assert_eq!((two.aliased, two.zero, two.function.unwrap()(4)), (Some(Some(2)), Some(0), 8));
}

#[test]
fn a_matched_part_can_be_dereferenced_as_in_rust() {
    machine! {
        dynamic list: Vec<u8> = vec![4, 5];
        dynamic nick(k: u8): Option<String> = String::from("al");
        dynamic out: Vec<usize> = Vec::new();
        derived first(items: &[u8]): u8 = match items { [head, ..] => *head, [] => 0 };
        rule main {
            out := vec![
                first(&list).into(),
                (0..2).map(|k| match nick(k) { Some(name) => name.len(), None => 0 }).sum(),
                { let [_, last] = list[..] else { unreachable!() }; last.into() },
            ];
        }
    }
    assert_eq!(after_step(M::new()).unwrap().out, [4, 4, 5]);
}

#[test]
fn a_macro_changes_the_element_that_it_is_given() {
    macro_rules! sort {
        ($list:expr) => {
            $list.sort_unstable()
        };
    }
    macro_rules! swap {
        ($a:expr, $b:expr) => {
            std::mem::swap(&mut $a, &mut $b)
        };
    }
    machine! {
        static i: usize;
        dynamic sorted: Vec<Vec<u8>> = vec![vec![2, 1]];
        dynamic swapped: (u8, u8) = (0, 0);
        rule main {
            sorted := { let mut rows = sorted; sort!(rows[0]); rows };
            swapped := { let (mut k, mut cells) = (9, [1, 2]); swap!(k, cells[i]); (k, cells[1]) };
        }
    }
    let state = after_step(M::new(1)).unwrap();
    assert_eq!((state.sorted, state.swapped), (vec![vec![1, 2]], (2, 9)));
    assert!(after_step(M::new(2)).unwrap_err().to_string().contains("index out of bounds"));
}

#[test]
fn a_key_is_coerced_to_its_type() {
    type Bytes = &'static [u8];
    machine! {
        dynamic boxed(key: Box<[u8]>): u8 = 1;
        dynamic named(key: Bytes): u8 = 2;
        dynamic sum: u8 = 0;
        external send(parts: Vec<Box<[u8]>>);
        rule main { sum := boxed(Box::new([1])) + named(b"ab"); issue send(vec![Box::new([1])]); }
    }
    assert_eq!(after_step(M::new()).unwrap().sum, 3);
}
