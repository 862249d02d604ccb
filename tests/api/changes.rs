//! Changes to parts of values, beside the same changes in plain Rust.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::fmt::Debug;

use asm_runtime::{FailureKind, History, Machine, Program, Status};
use fastrand::Rng;

use crate::machine;

/// One step, which must come out alike in place, on drafts and in the pure evaluation.
pub fn step<P: Program + Clone + PartialEq + Debug>(state: &P) -> Result<P, FailureKind> {
    let (mut plain, mut recorded) =
        (Machine::new(state.clone()), Machine::new(state.clone()).recorded());
    let outcome = plain.step().map(|_| plain.state().clone());
    assert_eq!(outcome, recorded.step().map(|_| recorded.state().clone()));
    assert_eq!(outcome.as_ref().ok(), state.successor(&History::new()).as_ref());
    assert!(outcome.is_ok() || plain.state() == state, "a failed step has changed something");
    outcome.map_err(|failure| failure.kind())
}

#[derive(Clone, Debug, Default, PartialEq)]
struct Order {
    status: String,
    cents: u8,
    lines: Vec<(String, u8)>,
    gift: Option<Box<Order>>,
}

#[test]
fn disjoint_parts_merge_and_arguments_read_the_old_state() {
    machine! {
        dynamic order: Order = Order { lines: vec![("a".into(), 1); 2], gift: Some(Box::default()), ..Order::default() };
        dynamic orders(id: String): Order = Order::default();
        dynamic stock: HashMap<String, Vec<u8>> = [("a".into(), vec![1])].into();
        dynamic count: usize = 0;
        rule note(list: Vec<u8>, item: u8) { list.push(item); count += 1; }
        rule main {
            let line = order.lines[1];
            order.status := "paid".into();
            order.lines[0].0 += &order.lines[1].0;
            line.1 := order.cents + 7;
            order.gift?.cents -= 0;
            order.gift?.status.push_str(&format!("<{}>", order.status));
            forall k in 0..3 { order.cents += k; orders("x").lines.push((order.status.clone(), k)); }
            orders("y").cents := 0;
            note(stock["a"], 2);
            note(stock["a"], 2);
        }
    }
    let M { order, orders, stock, count, .. } = step(&M::new()).unwrap();
    assert_eq!((&*order.status, order.cents, &*order.gift.unwrap().status), ("paid", 3, "<>"));
    assert_eq!(order.lines, [("aa".into(), 1), ("a".into(), 7)]);
    assert_eq!((orders.iter().len(), &orders["x"].lines[2]), (1, &(String::new(), 2)));
    assert_eq!((&stock["a"][..], count), (&[1, 2, 2][..], 2));
}

#[test]
fn overlapping_changes_clash_unless_they_agree_or_follow_one_another() {
    machine! {
        static pair: [u8; 2];
        dynamic rows: Vec<Vec<u8>> = vec![vec![1, 2], vec![3]];
        rule main {
            forall form in pair {
                match form {
                    0 => rows[0][0] := 5,
                    1 => rows[0][0] := 6,
                    2 => rows[0][1] := 5,
                    3 => rows[0][0] += 1,
                    4 => rows[0].push(9),
                    5 => rows[0].sort_by_key(|it| 255 - it),
                    6 => rows[1] := vec![],
                    7 => rows.pop(),
                    _ => rows := vec![],
                }
            }
        }
    }
    let paths: [&[u8]; 9] = [&[0, 0], &[0, 0], &[0, 1], &[0, 0], &[0], &[0], &[1], &[], &[]];
    for (a, b) in (0..9).flat_map(|a| (0..9).map(move |b| (a, b))) {
        let overlap = paths[a].iter().zip(paths[b]).all(|(a, b)| a == b);
        let clashes = overlap && a != b && (a.min(b), a.max(b)) != (4, 5);
        let outcome = step(&M::new([a as u8, b as u8]));
        assert_eq!(outcome.as_ref().err(), clashes.then_some(&FailureKind::Clash), "{a} and {b}");
    }
    assert_eq!(step(&M::new([4, 5])).unwrap().rows[0], [9, 2, 1]);
    assert_eq!(step(&M::new([5, 4])).unwrap().rows[0], [2, 1, 9]);
    assert_eq!(step(&M::new([3, 3])).unwrap().rows[0], [3, 2]);
}

/// Each call is written once, for a machine and for plain Rust, in which a panic stands for a fault.
macro_rules! calls_agree {
    ($($test:ident: $Type:ty, |$it:ident, $a:ident, $b:ident| { $($number:literal => $call:expr,)* })*) => {$(
        #[test]
        fn $test() {
            machine! {
                dynamic calls: Vec<(u8, usize, usize)> = Vec::new();
                dynamic $it: $Type = Default::default();
                rule main { forall (form, $a, $b) in calls { match form { $($number => $call,)* _ => {} } } }
            }
            let (mut state, mut random, forms) = (M::new(), Rng::with_seed(1), [$($number),*]);
            for _ in 0..600 {
                let count = random.u8(1..4);
                state.calls = (0..count).map(|_| (forms[random.usize(..forms.len())], random.usize(..4), random.usize(..4))).collect();
                let expected = std::panic::catch_unwind(|| {
                    let mut $it = state.$it.clone();
                    for (form, $a, $b) in state.calls.clone() {
                        match form { $($number => _ = $call,)* _ => {} }
                    }
                    $it
                });
                let stepped = step(&state);
                assert_eq!(stepped.clone().map(|it| it.$it), expected.map_err(|_| FailureKind::Fault), "{state:?}");
                state = stepped.unwrap_or(state);
            }
        }
    )*};
}

calls_agree! {
    a_vec: Vec<String>, |it, a, b| {
        0 => it.push(a.to_string()), 1 => it.pop(), 2 => it.insert(a, b.to_string()), 3 => it.remove(a),
        4 => it.swap(a, b), 5 => it.swap_remove(a), 6 => it.extend((a..b).map(|k| k.to_string())),
        7 => it.truncate(a + b), 8 => it.extend_from_slice(&[String::new()]), 9 => it.dedup(),
    }
    a_deque: VecDeque<usize>, |it, a, b| {
        0 => it.push_back(a), 1 => it.push_front(b), 2 => it.pop_front(), 3 => it.pop_back(), 4 => it.remove(a),
        5 => it.insert(a, b), 6 => it.swap(a, b), 7 => it.extend(&[a, b]), 8 => it.iter_mut().for_each(|k| *k += 1),
    }
    a_string: String, |it, a, b| {
        0 => it.push('é'), 1 => it.push_str(&"ab".repeat(a * b)), 2 => it.pop(), 3 => it.clear(),
    }
    a_hash_map: HashMap<String, usize>, |it, a, b| {
        0 => it.insert(a.to_string(), b), 1 => it.remove(a.to_string().as_str()), 2 => it.extend([(b.to_string(), a)]),
        3 => it.entry(a.to_string()).or_default(), 4 => it.retain(|_, value| *value != b),
    }
    a_tree_map: BTreeMap<usize, usize>, |it, a, b| {
        0 => it.insert(a, b), 1 => it.remove(&a), 2 => it.pop_first(), 3 => it.pop_last(), 4 => it.insert(b, a),
    }
    a_hash_set: HashSet<usize>, |it, a, b| { 0 => it.insert(a), 1 => it.remove(&b), 2 => it.extend(a..b), }
    a_tree_set: BTreeSet<usize>, |it, a, b| { 0 => it.insert(a), 1 => it.remove(&b), 2 => it.pop_first(), 3 => it.extend([a, b]), }
}

#[test]
fn a_method_of_ones_own_changes_a_clone_whatever_its_name() {
    #[derive(Clone, Debug, Default, PartialEq)]
    struct Words(Vec<String>);
    impl Words {
        fn push(&mut self, word: &str) {
            self.0.push(word.into());
        }
    }
    machine! {
        dynamic word: String = "w".into();
        dynamic words: Words = Words::default();
        dynamic digits: [u8; 4] = [4, 3, 2, 1];
        rule main { words.push(&word); words.push("x"); word.push('!'); digits[1..].sort_unstable(); }
    }
    let state = step(&M::new()).unwrap();
    assert_eq!(
        (state.words.0.concat(), state.word, state.digits),
        ("wx".into(), "w!".into(), [4, 1, 2, 3])
    );
}

#[test]
fn nothing_is_cloned_with_queries_or_without() {
    thread_local!(static CLONES: Cell<u32> = const { Cell::new(0) });
    #[derive(Debug, Default, PartialEq)]
    struct Heavy(u8);
    impl Clone for Heavy {
        fn clone(&self) -> Self {
            CLONES.set(CLONES.get() + 1);
            Self(self.0)
        }
    }
    machine! {
        dynamic queue: VecDeque<Heavy> = [Heavy(0)].into();
        dynamic pair: (Heavy, u32, Vec<Heavy>) = (Heavy(0), 0, vec![Heavy(1), Heavy(2)]);
        dynamic logs(k: u8 in 0..2): Vec<Heavy> = Vec::new();
        external next: u8;
        rule main {
            queue.pop_front();
            queue.push_back(Heavy(next));
            pair.1 += 1;
            forall k in 0..2 { pair.2[usize::from(k)].0 := next; logs(k).push(Heavy(k)); }
            halt := pair.1 == 9;
        }
    }
    let mut machine = Machine::new(M::new());
    assert_eq!(machine.run_with(|_| MReply::Next(7)), Ok(Status::Halted));
    assert_eq!(
        (CLONES.get(), machine.state().logs[1].len(), machine.state().pair.2[1].0),
        (0, 10, 7)
    );
}

#[test]
fn a_change_that_changes_nothing_leaves_the_machine_idle() {
    machine! {
        dynamic pending: Vec<u8> = vec![1, 2, 3];
        dynamic seen: BTreeSet<u8> = BTreeSet::new();
        dynamic order: Order = Order::default();
        rule main { choose k in 0..5 { seen.insert(k); } pending.pop(); order.cents := 4; }
    }
    let mut machine = Machine::new(M::new());
    assert_eq!(machine.run(), Ok(Status::Idle));
    assert_eq!((machine.state().seen.len(), machine.state().pending.len()), (5, 0));
}
