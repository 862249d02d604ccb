//! The ways to write a process, each beside the same text as an async function.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::task::{Context, Poll, Waker};

use asm_runtime::{Machine, Status, asm};
use serde::{Deserialize, Serialize};

use super::reloaded;
use crate::machine;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Shape {
    Dot,
    Line(u32),
    Label { text: String, size: f64 },
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Basket {
    items: Vec<u32>,
}

impl Basket {
    fn add(&mut self, item: u32) {
        self.items.push(item);
    }

    fn total(self) -> u32 {
        self.items.iter().sum()
    }
}

type Parsed = Result<u32, String>;
const RETRIES: usize = 2;

fn shape_of(n: u32) -> Shape {
    [Shape::Dot, Shape::Line(n), Shape::Label { text: format!("n{n}"), size: 0.5 }][n as usize % 3]
        .clone()
}

fn parsed(n: u32) -> Parsed {
    if n.is_multiple_of(2) { Ok(n / 2) } else { Err(format!("{n} is odd")) }
}

/// Both sides must ask the same queries in the same order, and give the same result. The machine is
/// saved and restored after every step.
macro_rules! like_async_rust {
    ($($name:ident($list:ident, $num:ident, $even:ident, $shape:ident, $parse:ident, $twice:ident) $body:block)*) => {$(
        #[test]
        #[allow(unused, clippy::all)]
        fn $name() {
            asm! {
                #[asm(snapshot)]
                machine M {
                    static $list: Vec<u32>;
                    dynamic result: Option<String>;
                    external $num(n: u32): u32;
                    external $even(n: u32): bool;
                    external $shape(n: u32): Shape;
                    external $parse(n: u32): Parsed;
                    process $twice(mut n: u32): u32 { n += $num(n).await; n + $num(n).await }
                    process body: String $body
                    process main { result := body().await; }
                }
            }
            let asked = std::cell::RefCell::new(Vec::new());
            let $list = vec![4_u32, 7, 2];
            let $num = async |n: u32| (asked.borrow_mut().push(format!("Num({n})")), n + 1).1;
            let $even = async |n: u32| (asked.borrow_mut().push(format!("Even({n})")), n % 2 == 0).1;
            let $shape = async |n: u32| (asked.borrow_mut().push(format!("Shape({n})")), shape_of(n)).1;
            let $parse = async |n: u32| (asked.borrow_mut().push(format!("Parse({n})")), parsed(n)).1;
            let $twice = async |mut n: u32| { n += $num(n).await; n + $num(n).await };
            let (mut machine, mut sent) = (Machine::new(M::new($list.clone())), Vec::new());
            let Poll::Ready(expected) = std::pin::pin!(async $body).poll(&mut Context::from_waker(Waker::noop())) else { panic!() };

            while machine.step().unwrap() == Status::Stepped {
                machine = reloaded(&machine).unwrap();
                let (ticket, query) = machine.next_query().unwrap();
                sent.push(format!("{query:?}"));
                let reply = match query {
                    MQuery::Num(n) => MReply::Num(n + 1),
                    MQuery::Even(n) => MReply::Even(n % 2 == 0),
                    MQuery::Shape(n) => MReply::Shape(shape_of(n)),
                    MQuery::Parse(n) => MReply::Parse(parsed(n)),
                };
                machine.reply(ticket, reply).unwrap();
                machine = reloaded(&machine).unwrap();
            }
            assert_eq!((machine.into_state().result, sent), (Some(expected), asked.take()));
        }
    )*};
}

like_async_rust! {
    pauses_in_terms(list, num, even, shape, parse, twice) {
        let a = num(1).await + num(num(5).await).await * 2;
        let pair = (twice(a).await, even(a).await);
        let all: Vec<u32> = vec![num(0).await, a, num(pair.0).await];
        assert!(even(2).await, "two is even");
        format!("{a} {pair:?} {all:?} {} {}", num(9).await, matches!(shape(3).await, Shape::Dot))
    }

    connectives_ask_in_turn(list, num, even, shape, parse, twice) {
        let a = even(1).await && even(2).await;
        let b = even(4).await || even(6).await;
        let c = !even(3).await && (even(5).await || num(1).await > 1) && list[0] == 4;
        if a || even(8).await && !b { return "no".into(); }
        format!("{a} {b} {c}")
    }

    branches_give_values(list, num, even, shape, parse, twice) {
        let a = if even(1).await { 0 } else if even(2).await { num(2).await } else { 9 };
        let b = match num(a).await { 0 => 1, n if n > 100 => return String::new(), n => twice(n).await };
        let c = 1 + { let d = num(b).await; d * num(d).await };
        let e: u32 = loop { let n = num(c).await; if n > 3 { break n; } };
        if even(e).await { format!("{a} {b} {c}") } else { match e { 0 => "zero".to_string(), _ => format!("{e}") } }
    }

    loops_and_labels(list, num, even, shape, parse, twice) {
        let (mut sum, mut rounds): (u32, u32) = (0, 0);
        'outer: for i in 0..4_u32 {
            let mut j = i;
            while num(j).await < 6 {
                j += 2;
                if j == 3 { continue 'outer; }
                if even(j).await { continue; }
                if sum > 20 { break 'outer; }
                sum += j;
            }
            rounds += 1;
        }
        for _ in 0..RETRIES { sum += num(sum).await; }
        for unused in 0..2 { even(7).await; }
        for k in 254..=255_u8 { sum += num(k.into()).await; }
        for n in rounds.. { if !even(n).await { break; } }
        format!("{sum} {rounds}")
    }

    loops_over_lists(list, num, even, shape, parse, twice) {
        let mut seen: Vec<String> = Vec::new();
        for x in &list { seen.push(format!("{}", num(*x).await + x)); }
        for (at, &x) in list.iter().enumerate().rev() { if even(x).await { seen.push(format!("{at}:{x}")); } }
        for x in list.clone() { for y in [x, x + 1] { let z = num(y).await; seen.push((x + y + z).to_string()); } }
        let mut work: VecDeque<u32> = list.iter().copied().collect();
        while let Some(job) = work.pop_front() {
            if !even(job).await { work.push_back(num(job).await); }
            seen.push(format!("job {job} of {}", work.len()));
        }
        seen.sort();
        seen.into_iter().collect()
    }

    patterns_on_results(list, num, even, shape, parse, twice) {
        let mut text = String::new();
        for n in 0..6_u32 {
            match shape(n).await {
                Shape::Dot => continue,
                Shape::Line(length) => { num(0).await; text.push_str(&length.to_string()); }
                Shape::Label { text: label, size } => { even(0).await; text += &format!("{label}{size}"); }
            }
            let half = match parse(n).await { Ok(half) => half, Err(why) => { num(1).await; text.push_str(&why); continue } };
            let Ok(quarter) = parse(half).await else { text.push('!'); continue; };
            if let Shape::Line(a) = shape(quarter).await && even(a + 1).await && let Ok(b) = parse(a + 1).await {
                text.push_str(&format!("<{a} {b} {}>", num(quarter).await));
            } else {
                text.push('-');
            }
        }
        text
    }

    operands_keep_their_order(list, num, even, shape, parse, twice) {
        let (mut q, mut i): (Vec<u32>, u32) = ((1..20).collect(), 0);
        let a = (q.remove(0), num(q.remove(0)).await);
        let b = (q.pop(), match q.pop() { Some(k) => k, None => return String::new() });
        let c = ({ i += 1; i }, num(i).await, i, { i += 1; num(i).await });
        let d = i * 100 + q.len() as u32 + twice({ i += 5; q.remove(1) }).await;
        let e: Vec<Basket> = vec![Basket { items: q.clone() }, Basket { items: vec![num(q.remove(2)).await] }];
        q[num(0).await as usize] = num(7).await;
        let f = i.max({ i = 0; num(1).await });
        for k in 0..3_u32 { let _ = (q.pop(), if even(k).await { continue } else { 0 }); }
        format!("{a:?} {b:?} {c:?} {d} {e:?} {f} {} {} {q:?}", q.remove(0), num(q.remove(0)).await)
    }

    jumps_out_of_values(list, num, even, shape, parse, twice) {
        let mut i: u32 = 0;
        let a: u32 = loop { i += 2; let half = match parse(i / 2 * 3 - 1).await { Ok(half) => half, Err(_) => break i }; num(half).await; };
        let b = 'found: { if even(a).await { break 'found 5_u32; } num(2).await };
        let c = 'found: { if even(b).await { break 'found 5_u32; } num(2).await };
        let mut text = String::new();
        for n in 0..4_u32 { text += &format!("{}", match n { 1 => continue, 3 => break, n => n }); }
        format!("{a} {b} {c} {text}")
    }

    variables_of_own_types(list, num, even, shape, parse, twice) {
        let mut basket: Basket = Basket::default();
        let mut counts: BTreeMap<bool, u32> = BTreeMap::new();
        let name = format!("list of {}", list.len());
        let unstored = list.iter().rev().map(|x| x * 2).collect::<Vec<_>>();
        let first: u32 = unstored[0];
        for x in list.iter().copied() {
            basket.add(num(x).await);
            *counts.entry(even(x).await).or_insert(0) += x;
        }
        let x = first;
        { let x = num(x).await; num(x).await; basket.add(x); }
        let Basket { items } = basket.clone();
        num(x).await;
        format!("{name} {counts:?} {items:?} {}", basket.total())
    }
}

#[test]
fn a_statement_reads_the_state_after_its_pause() {
    machine! {
        dynamic total: u32 = 0;
        dynamic seen: Vec<u32> = Vec::new();
        external price(total: u32): u32;
        process add { total := total + price(total).await; seen.push(total); }
        process main { forall _ in 0..3 { spawn add; } }
    }
    let mut machine = Machine::new(M::new());
    let asked = super::settle(&mut machine);
    assert!(asked.iter().all(|(_, query)| *query == MQuery::Price(0)));
    asked.into_iter().for_each(|(ticket, _)| _ = machine.reply(ticket, MReply::Price(5)));
    assert_eq!((machine.run(), &machine.state().seen[..]), (Ok(Status::Halted), &[5, 10, 15][..]));
}

#[test]
fn rules_choices_and_derived_symbols_stand_between_pauses() {
    machine! {
        dynamic a: u32 = 1;
        dynamic b: u32 = 2;
        dynamic cells(i: usize in 0..3): u32 = 0;
        dynamic names(name: String): Vec<u32> = Vec::new();
        dynamic index: HashMap<u32, Vec<u32>> = HashMap::new();
        dynamic late: Option<u32>;
        external ask(n: u32): u32;
        external note(n: u32);
        derived sum(extra: u32): u32 = a + b + extra;
        derived asked(n: u32): u32 = ask(n + a);
        rule swap { a := b; b := a; names("swapped").push(a); }
        rule tell(n: u32) { issue note(n); issue note(n); seq { cells(0) += n; cells(0) += n; } }

        process main {
            swap;
            let got = asked(sum(1)).await;
            forall i in 0..3 { cells(i) := cells((i + 1) % 3) + got; issue note(0); }
            par { a := b; b := a + got; }
            for round: u32 in 0..2 {
                choose i: usize in 0..3 if i == 2 { cells(i) += ask(round).await; }
                index.entry(round).or_default().push(ask(sum(round))[=: late].await);
                if let Some(list) = index.get_mut(&0) { list.push(late?); }
            }
            let picked = select { n = ask(7) => { a := n; n + 1 } };
            tell(picked);
            for name in names { let n = ask(0).await; names(name).push(n); }
        }
    }
    let (mut machine, mut notes) = (Machine::new(M::new()), Vec::new());
    let status = machine.run_with(|query| match query {
        MQuery::Ask(n) => MReply::Ask(n),
        MQuery::Note(n) => (notes.push(n), MReply::Note).1,
    });
    let state = machine.state();
    assert_eq!((status, notes, state.a, state.b), (Ok(Status::Halted), vec![0, 0, 0, 8, 8], 7, 8));
    assert_eq!([0, 1, 2].map(|i| state.cells[i]), [22, 6, 7]);
    assert_eq!((&state.index[&0][..], &state.index[&1][..]), (&[9, 9, 10][..], &[10][..]));
    assert_eq!(state.names["swapped"], [1, 0]);
}

#[test]
fn a_select_stands_wherever_a_term_does() {
    machine! {
        dynamic total: u32 = 0;
        dynamic seen: Vec<u32> = Vec::new();
        external ask(n: u32): u32;
        process main {
            total += 1 + select { n = ask(1) => n, ask(9) => 0 };
            seen.push(select { n = ask(total) => n, ask(9) => 0 });
            while let Some(n) = select { n = ask(total) => if n < 4 { Some(n) } else { None }, ask(9) => None } { total = n + 1; }
            match select { n = ask(0) => n, ask(9) => 1 } { 0 => seen.push(total), _ => {} }
            let kept = match ask(5).await { 0 => 0, n => { total += n; seen.push(n); 1 } };
            seen.push(kept);
        }
    }
    let mut machine = Machine::new(M::new());
    assert_eq!(machine.run_with(|MQuery::Ask(n)| MReply::Ask(n)), Ok(Status::Halted));
    assert_eq!((machine.state().total, &machine.state().seen[..]), (9, &[2, 4, 5, 1][..]));
}

#[test]
fn changes_of_one_symbol_keep_their_order_around_a_pause() {
    machine! {
        dynamic jobs: Vec<u32> = vec![1, 2, 3];
        dynamic pair: Option<(u32, u32)>;
        external ask(n: u32): u32;
        process main { pair := (jobs.pop()?, ask(jobs.pop()?).await); }
    }
    let mut machine = Machine::new(M::new());
    machine.run_with(|MQuery::Ask(n)| MReply::Ask(n)).unwrap();
    assert_eq!(machine.state().pair, Some((3, 2)));
}

#[test]
fn a_process_with_a_result_returns_its_errors() {
    machine! {
        dynamic least: Option<u32> = Some(1);
        dynamic results: Vec<Result<u32, Box<str>>> = Vec::new();
        external parse(n: u32): Result<u32, String>;
        process eighth(n: u32): Result<u32, Box<str>> {
            let half = parse(n).await?;
            parse(half).await?;
            Ok(parsed(half / 2)?.max(least?))
        }
        process main { for n in [16_u32, 3, 6, 12] { results.push(eighth(n).await); } }
    }
    let mut machine = Machine::new(M::new());
    machine.run_with(|MQuery::Parse(n)| MReply::Parse(parsed(n))).unwrap();
    let odd = || Err("3 is odd".into());
    assert_eq!(machine.state().results, [Ok(2), odd(), odd(), odd()]);
}

#[test]
fn the_new_words_are_still_names() {
    machine! {
        dynamic select: u32 = 0;
        dynamic on: bool = true;
        dynamic timer: u32 = 0;
        external until(n: u32): u32;
        rule spawn(n: u32) { timer := n; }
        process process { select := until(3).await; spawn (9); if on { on := false; } }
        process main { spawn process; }
    }
    let mut machine = Machine::new(M::new());
    machine.run_with(|MQuery::Until(n)| MReply::Until(n)).unwrap();
    assert_eq!(machine.into_state(), M { select: 3, on: false, timer: 9, halt: true });
}

#[derive(Clone, Debug, PartialEq)]
struct Secret(u8);

asm! {
    pub machine Relay<'a, T: Default, Unused> {
        static name: &'a str;
        dynamic out: Vec<(&'a str, T)> = Vec::new();
        external fetch: T;
        on relay(label: &'a str, value: T) {
            let secret: Secret = Secret(1);
            let fetched = fetch.await;
            out.push((label, if secret.0 == 1 && fetched == T::default() { value } else { fetched }));
            out.push((name, T::default()));
        }
    }
}

#[test]
fn a_public_generic_machine_may_store_a_private_type() {
    let name = String::from("relay");
    let mut machine = Machine::new(Relay::<String, std::cell::Cell<u8>>::new(&name));
    machine.send(RelayEvent::Relay(&name[..2], "given".into())).unwrap();
    assert_eq!(machine.run_with(|_| RelayReply::Fetch(String::new())), Ok(Status::Idle));
    assert_eq!(machine.state().out, [("re", "given".into()), ("relay", String::new())]);
}

asm! {
    machine Learns {
        dynamic stays: std::collections::HashMap<String, (u8, String)> = [("car".into(), (3, "north".into()))].into();
        dynamic fees: Vec<u64> = vec![5, 7];
        #[asm(droppable)] external check(fee: u64): Result<u64, String>;
        timer limit = std::time::Duration::from_secs(1);
        process main: Result<String, String> {
            let stay = stays.get("car").cloned().ok_or("unknown")?;
            let last = fees.last().copied();
            let first = check(1).await.map_err(|why| why + "!")?;
            let mut total = 0;
            let verdict = select {
                result = async {
                    let mut result = Ok(0);
                    for fee in fees {
                        result = check(fee).await;
                        total += fee;
                    }
                    result
                } => result,
                limit => Err("slow".to_string()),
            };
            let _ = check(0).await;
            Ok(format!("{stay:?} {last:?} {first} {total} {verdict:?}"))
        }
    }
}

#[test]
fn lookups_and_later_assignments_give_variables_their_types() {
    let mut machine = Machine::new(Learns::new());
    while machine.run().unwrap() != Status::Halted {
        for (ticket, query) in crate::take(&mut machine) {
            if let LearnsQuery::Check(fee) = query {
                machine.reply(ticket, LearnsReply::Check(Ok(2 * fee))).unwrap();
            }
        }
    }
    assert_eq!(machine.result().unwrap().as_ref().unwrap(), r#"(3, "north") Some(7) 2 12 Ok(14)"#);
}
