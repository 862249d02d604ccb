//! A failed step of a process leaves everything as it was.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};

use asm_runtime::{FailureKind, Machine, Status, asm};

use super::{reloaded, settle, tickets};
use crate::machine;

asm! {
    #[asm(snapshot)]
    machine Till {
        dynamic divisor: u32 = 0;
        dynamic total: u32 = 0;
        dynamic shares: Vec<u32> = Vec::new();
        external price: u32;
        external note(n: u32);
        invariant small: total < 100;

        process helper { shares.push(0); }
        on buy(mut count: u32) {
            let price = price.await;
            count += 1;
            total += price * count;
            issue note(total);
            spawn helper;
            shares.push(total / divisor);
        }
    }
}

fn failed() -> Machine<Till> {
    let mut machine = Machine::new(Till::new());
    machine.send(TillEvent::Buy(1)).unwrap();
    let [price] = tickets(&mut machine);
    machine.reply(price, TillReply::Price(10)).unwrap();
    assert_eq!(machine.step().unwrap_err().kind(), FailureKind::Fault);
    assert_eq!((machine.next_query(), machine.state()), (None, &Till::new()));
    machine
}

#[test]
fn it_runs_again_with_its_reply_and_its_variables() {
    for mut machine in [failed(), reloaded(&failed()).unwrap()] {
        machine.state_mut().unwrap().divisor = 4;
        machine.clear_failure().unwrap();
        assert!(matches!(settle(&mut machine)[..], [(_, TillQuery::Note(20))]));
        assert_eq!(machine.state().shares, [5, 0]);
    }
}

#[test]
fn the_user_can_drop_it() {
    for mut machine in [failed(), reloaded(&failed()).unwrap()] {
        assert!(machine.drop_failed_process() && !machine.drop_failed_process());
        assert_eq!((machine.run(), machine.state()), (Ok(Status::Idle), &Till::new()));
        assert!(machine.paused().is_empty());
    }
}

#[test]
fn a_step_that_breaches_an_invariant_has_happened() {
    let mut machine = Machine::new(Till { divisor: 1, ..Till::new() });
    machine.send(TillEvent::Buy(9)).unwrap();
    let [price] = tickets(&mut machine);
    machine.reply(price, TillReply::Price(10)).unwrap();
    assert_eq!(machine.step().unwrap_err().kind(), FailureKind::Invariant);
    assert!(!machine.drop_failed_process());
    machine.state_mut().unwrap().total = 0;
    machine.clear_failure();
    assert_eq!((settle(&mut machine).len(), &machine.state().shares[..]), (1, &[100, 0][..]));
}

#[derive(Clone, Debug, PartialEq)]
struct Stores {
    list: Vec<String>,
    queue: VecDeque<u32>,
    text: String,
    set: BTreeSet<String>,
    bag: HashSet<u32>,
    tree: BTreeMap<u32, Vec<u32>>,
    map: HashMap<String, u32>,
    maybe: Option<(u8, [u8; 2])>,
}

impl Stores {
    fn new() -> Self {
        let words = ["a", "b", "c", "d"].map(String::from);
        Self {
            list: words.to_vec(),
            queue: (0..4).collect(),
            text: "héllo".into(),
            set: words.clone().into(),
            bag: (0..4).collect(),
            tree: (0..4).map(|key| (key, vec![key])).collect(),
            map: words.into_iter().zip(0..).collect(),
            maybe: Some((1, [2, 3])),
        }
    }
}

/// Random changes, of a symbol and of a variable, beside the same ones in plain Rust.
macro_rules! changes {
    ($name:ident: $it:ident, $n:ident, $word:ident; $($number:literal => $change:block)*) => {
        #[test]
        fn $name() {
            fn change($it: &mut Stores, (number, $n): (u8, u32)) {
                let $word = ["a", "c", "x", "y"][$n as usize % 4].to_string();
                match number { $($number => $change)* _ => {} }
            }
            machine! {
                dynamic $it: Stores = Stores::new();
                dynamic seen: Option<Stores>;
                dynamic trouble: u8 = 0;
                external plan: Vec<(u8, u32)>;
                rule stumble { if trouble == 1 { fail "trouble"; } seq { assert!(trouble != 2, "trouble"); } }
                on of_a_symbol {
                    for (number, $n) in plan.await {
                        let $word = ["a", "c", "x", "y"][$n as usize % 4].to_string();
                        match number { $($number => $change)* _ => {} }
                    }
                    stumble;
                    seen := $it;
                }
                on of_a_variable(mut $it: Stores) {
                    for (number, $n) in plan.await {
                        let $word = ["a", "c", "x", "y"][$n as usize % 4].to_string();
                        match number { $($number => $change)* _ => {} }
                    }
                    stumble;
                    seen := $it;
                }
            }
            for seed in 0..400 {
                let mut random = fastrand::Rng::with_seed(seed);
                let step = |_| (random.choice([$($number),*]).unwrap(), random.u32(..7));
                let (plan, mut expected): (Vec<_>, _) = ((0..seed % 12).map(step).collect(), Stores::new());
                plan.iter().for_each(|step| change(&mut expected, *step));

                let start = M { trouble: if seed % 50 < 2 { 2 } else { 1 }, ..M::new() };
                let mut machine = Machine::new(start.clone());
                let event = if seed % 2 == 0 { MEvent::OfASymbol } else { MEvent::OfAVariable(Stores::new()) };
                machine.send(event).unwrap();
                let [ticket] = tickets(&mut machine);
                machine.reply(ticket, MReply::Plan(plan.clone())).unwrap();
                assert!(!matches!(catch_unwind(AssertUnwindSafe(|| machine.step())), Ok(Ok(_))));
                assert_eq!(machine.state(), &start, "{plan:?}");

                machine.clear_failure();
                machine.state_mut().unwrap().trouble = 0;
                assert_eq!(machine.run(), Ok(Status::Idle));
                assert_eq!(machine.into_state().seen, Some(expected), "{plan:?}");
            }
        }
    };
}

changes! {
    every_change_is_taken_back: it, n, word;
    0 => { it.list.push(word); it.list.extend_from_slice(&["z".to_string()]); }
    1 => { it.list.pop(); it.list.insert(0, word); }
    2 => { if it.list.len() > 2 { it.list.swap_remove(0); it.list.remove(1); } }
    3 => { if it.list.len() > 1 { it.list.swap(0, 1); it.list[1].push('!'); it.list[0] = word; } }
    4 => { it.list.truncate(n as usize); it.list.extend([word]); it.list.sort(); }
    5 => { it.queue.push_front(n); it.queue.push_back(n); it.queue[0] += 1; }
    6 => { it.queue.pop_front(); it.queue.pop_back(); it.queue.remove(n as usize); }
    7 => { it.text.push_str(&word); it.text.pop(); it.text.pop(); it.text.push('é'); }
    8 => { if n % 2 == 0 { it.set.insert(word); } else { it.set.remove(&word); } }
    9 => { it.set.pop_first(); it.set.extend([word, "b".to_string()]); it.set.pop_last(); }
    10 => { it.bag.insert(n); it.bag.remove(&(n / 2)); it.bag.extend([1, 9]); }
    11 => { it.tree.entry(n).or_default().push(n); it.tree.pop_first(); }
    12 => { if let Some(all) = it.tree.get_mut(&n) { all.clear(); } it.tree.extend([(3, vec![]), (n, vec![7])]); }
    13 => { it.map.insert(word, n); it.map.remove("b"); *it.map.entry("q".to_string()).or_insert(0) += 1; }
    14 => { it.map.retain(|_, value| *value != n); it.queue.clear(); }
    15 => { if let Some(pair) = it.maybe.as_mut() { pair.1[1] = 9; } else { it.maybe = Some((0, [0; 2])); } }
    16 => { it.maybe.take(); it.text = word; }
    17 => { for item in it.queue.iter_mut() { *item += n; } std::mem::take(&mut it.list); }
}

#[test]
fn changes_of_a_stored_list_are_taken_back() {
    machine! {
        dynamic trouble: bool = true;
        dynamic seen: Option<String>;
        external wait;
        process main {
            let mut rows: Vec<Vec<u32>> = vec![vec![1], vec![2], vec![3]];
            let mut names: BTreeMap<u32, String> = [(1, "a".to_string())].into();
            wait.await;
            for at in [0, 1, 0] { rows[at][0] += 10; rows[at].push(7); }
            rows.remove(0);
            rows[0] = vec![names[&1].len() as u32];
            names.entry(1).or_default().push('b');
            let rest = 1..;
            rows[rest].fill(vec![5]);
            let sum: u32 = (0..2).filter(|at| rows[*at].len() > 0).map(|at| rows[at][0].min(9)).sum();
            rows[0][0] *= sum;
            if trouble { fail; }
            seen := format!("{rows:?} {names:?}");
        }
    }
    let mut machine = Machine::new(M::new());
    assert!(machine.run_with(|_| MReply::Wait).is_err());
    machine.state_mut().unwrap().trouble = false;
    machine.clear_failure();
    assert_eq!(machine.run(), Ok(Status::Halted));
    assert_eq!(machine.into_state().seen.unwrap(), r#"[[6], [5]] {1: "ab"}"#);
}

thread_local!(static CLONES: Cell<u32> = const { Cell::new(0) });

#[derive(Debug, PartialEq)]
struct Counted(u32);

impl Clone for Counted {
    fn clone(&self) -> Self {
        CLONES.set(CLONES.get() + 1);
        Self(self.0)
    }
}

#[test]
fn a_small_change_does_not_clone_a_large_value() {
    machine! {
        dynamic list: Vec<Counted> = (0..1000).map(Counted).collect();
        dynamic map: BTreeMap<u32, Counted> = (0..1000).map(|n| (n, Counted(n))).collect();
        dynamic table(n: u32 in 0..1000): Counted = Counted(n);
        external next: u32;
        process main {
            let mut own: Vec<Counted> = (0..1000).map(Counted).collect();
            loop {
                let n = next.await;
                list.push(Counted(n));
                list[3].0 += n;
                map.insert(n, Counted(n));
                table(n) := Counted(0);
                own.push(Counted(n));
                let odd = own.iter().filter(|it| it.0 % 2 == 1).count() % own.len();
                own[odd].0 += 1;
            }
        }
    }
    let mut machine = Machine::new(M::new());
    for n in 0..10 {
        let [ticket] = tickets(&mut machine);
        machine.reply(ticket, MReply::Next(n)).unwrap();
    }
    assert!(CLONES.get() < 50, "{} clones", CLONES.get());
    assert_eq!(machine.state().list.len(), 1009);
}

#[test]
fn a_process_that_has_panicked_can_be_dropped() {
    machine! {
        dynamic total: u32 = 0;
        on add(n: u32) { total += n; assert!(n > 1); }
    }
    let mut machine = Machine::new(M::new());
    [1, 2].into_iter().for_each(|n| machine.send(MEvent::Add(n)).unwrap());
    assert!(catch_unwind(AssertUnwindSafe(|| machine.run())).is_err());
    assert!(machine.drop_failed_process());
    assert_eq!((machine.run(), machine.state().total), (Ok(Status::Idle), 2));
    assert!(!machine.drop_failed_process());
}
