//! `#[asm(parallel)] forall`, beside the same loop without the attribute.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::Debug;
use std::ops::AddAssign;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::time::Duration;

use asm_runtime::{Machine, Program, asm};
use rayon::ThreadPoolBuilder;

thread_local!(static SLOW_CALLS: Cell<usize> = const { Cell::new(0) });

/// Makes an instance long enough for other threads to join in.
fn slow<T>(value: T) -> T {
    SLOW_CALLS.set(SLOW_CALLS.get() + 1);
    std::thread::sleep(Duration::from_micros(30));
    value
}

/// What `run` gives, and how many slow calls each thread has made for it.
fn in_pool<T: Send>(run: impl FnOnce() -> T + Send) -> (T, Vec<usize>) {
    let pool = ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    (pool.install(run), pool.broadcast(|_| SLOW_CALLS.take()))
}

/// The same, from the first run in which another thread is quick enough to take part.
fn on_several_threads<T: Send>(run: impl Fn() -> T + Sync) -> (T, Vec<usize>) {
    let mut runs = (0..50).map(|_| in_pool(&run));
    let is_shared = |calls: &[usize]| calls.iter().filter(|calls| **calls > 0).count() > 1;
    runs.find(|(_, calls)| is_shared(calls)).expect("no run has used a second thread")
}

fn without_name(state: &impl Debug) -> String {
    format!("{state:?}").split_once(' ').unwrap().1.into()
}

/// The outcome of three steps and the state after them. A float prints all its bits.
fn outcome<P: Program + Debug>(state: P) -> String {
    let mut machine = Machine::new(state);
    let outcome = machine.run_for(3);
    format!("{outcome:?} {}", without_name(machine.state()))
}

/// The same, with each update in its order. Such a run takes no shortcut.
fn recorded<P: Program + Clone + Debug>(state: P) -> String {
    let mut machine = Machine::new(state).recorded();
    let outcome = machine.run_for(3);
    format!("{outcome:?} {} {}", without_name(machine.state()), machine.record())
}

/// Defines `Marked` and `Plain`, whose failures have the same positions.
macro_rules! twins {
    ($define:ident) => {
        $define!(Marked, #[asm(parallel)]);
        $define!(Plain,);
    };
}

/// Gives the twins' common outcome.
macro_rules! agreed {
    ($($argument:expr),*) => {{
        let (marked, _) = on_several_threads(|| recorded(Marked::new($($argument),*)));
        assert_eq!(marked, recorded(Plain::new($($argument),*)));
        let (marked, _) = on_several_threads(|| outcome(Marked::new($($argument),*)));
        assert_eq!(marked, outcome(Plain::new($($argument),*)));
        marked
    }};
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Vector {
    x: f64,
    y: f32,
}

impl AddAssign for Vector {
    fn add_assign(&mut self, other: Self) {
        *self = Self { x: self.x + other.x, y: self.y + other.y };
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Tile {
    Empty,
    Named(String),
}

/// Numbers of very different sizes, whose sum depends on their order.
fn ragged(i: usize) -> f64 {
    (i as f64 * 0.7).sin() * 10_f64.powi(i as i32 % 17)
}

#[test]
fn updates_of_every_sort_of_table_are_those_of_the_unmarked_loop() {
    macro_rules! define {
        ($Name:ident, $(#[$mark:meta])?) => { asm! { machine $Name {
            static n: i32;
            dynamic layer: usize = 0;
            dynamic line(i: i32 in -5..n): f64 = f64::from(i);
            dynamic grid(l: usize in 0..2, i: i32 in -3..=n, j: u8 in 0..4): Vector = Vector::default();
            dynamic turned(j: u8 in 0..4, i: i32 in 0..n): i32 = 0;
            dynamic by_name(name: String): Option<i32>;
            dynamic last: Option<i32>;
            derived scale: f64 = (0..n).map(|i| line(i)).sum();
            derived mean(i: i32): f64 = (line(i - 1) + line(i + 1)) / scale;
            rule note(i: i32) { by_name(format!("{}", i % 50)) := i % 50; }
            rule main {
                $(#[$mark])?
                forall i in 0..=n - 2 {
                    let value = slow(mean(i));
                    if i % 7 != 0 { line(i + 1) := value; }
                    forall j in 1..4 {
                        grid(layer, i, j) := Vector { x: value, y: grid(1 - layer, i, j - 1).y + 1.0 };
                        turned(j, i) := i + turned(j - 1, i);
                    }
                    match by_name(i.to_string()) { Some(9) => last := i, _ => note(i) }
                }
                layer := 1 - layer;
            }
        } } };
    }
    twins!(define);
    assert!(agreed!(120).contains("last: Some(9)"));
}

#[test]
fn sums_and_calls_keep_their_order() {
    macro_rules! define {
        ($Name:ident, $(#[$mark:meta])?) => { asm! { machine $Name<'a> {
            static words: &'a [&'a str];
            dynamic total: f64 = 0.0;
            dynamic centre: Vector = Vector::default();
            dynamic bins(k: usize in 0..3): f32 = 0.0;
            dynamic weight(word: String): f64 = 0.0;
            dynamic list: Vec<f64> = vec![0.0; 5];
            dynamic tiles: Vec<Tile> = Vec::new();
            dynamic text: String = String::new();
            dynamic unseen: BTreeSet<usize> = (0..200).collect();
            dynamic groups: BTreeMap<usize, u8> = BTreeMap::new();
            rule main {
                $(#[$mark])?
                forall (i, word) in words.iter().enumerate() if i != 5 {
                    let x = slow(ragged(i));
                    total += x;
                    centre += Vector { x, y: x as f32 };
                    bins(i % 3) += x as f32;
                    weight(*word) -= x;
                    list[i % 5] += x;
                    tiles.push(if x < 0.0 { Tile::Empty } else { Tile::Named(word.to_uppercase()) });
                    text.push_str(&format!("{word}{i}"));
                    unseen.remove(&i);
                    *groups.entry(word.len()).or_insert_with(|| 1) += 1;
                }
            }
        } } };
    }
    twins!(define);
    let words = ["ash", "beech", "elm", "larch", "oak", "pine"].repeat(20);
    let sum = |order: Vec<usize>| order.into_iter().filter(|i| *i != 5).map(ragged).sum::<f64>();
    let in_order = sum((0..360).map(|i| i % 120).collect());
    assert_ne!(in_order, sum((0..360).rev().map(|i| i % 120).collect()));
    assert!(agreed!(&words).contains(&format!("total: {in_order:?}")));
}

#[test]
fn cells_that_belong_to_one_instance_are_changed_as_ever() {
    macro_rules! define {
        ($Name:ident, $(#[$mark:meta])?) => { asm! { machine $Name {
            static n: usize;
            static bad: usize;
            dynamic force(i: usize in 0..n): Vector = Vector::default();
            dynamic hits(i: usize in 0..n): u8 = 0;
            dynamic speeds: Vec<Vector> = vec![Vector::default(); n];
            dynamic rows: Vec<Vec<f64>> = vec![vec![1.0; 20]; n];
            dynamic energy: f64 = 0.0;
            rule main {
                force(3).x += 1.0;
                $(#[$mark])?
                forall i in 1..n {
                    speeds[i].y := slow(force(i).y);
                    forall j in 0..20 if i != j {
                        force(i).x += ragged(i + j);
                        force(i).y -= rows[i - 1][j] as f32;
                        speeds[i].x += ragged(j);
                        rows[i][j] := rows[i - 1][j] + force(j).x;
                        hits(i) += if i >= bad { 100 } else { 1 };
                        energy += ragged(i * j);
                    }
                }
                force(4).x += 2.0;
            }
        } } };
    }
    twins!(define);
    assert!(agreed!(100, 100).starts_with("Ok"));
    assert!(agreed!(100, 80).contains("integer overflow in `+=`"));
}

#[test]
fn any_range_and_any_part_can_stand_in_the_loop() {
    macro_rules! define {
        ($Name:ident, $(#[$mark:meta])?) => { asm! { machine $Name {
            static prices: BTreeMap<String, u32> = (0..40).map(|i| (format!("item {i}"), i)).collect();
            dynamic stock(name: String): u32 = 0;
            dynamic best: Option<Vector> = Some(Vector::default());
            dynamic ring: VecDeque<f64> = vec![0.0; 40].into();
            dynamic lengths: Vec<usize> = vec![0; 40];
            dynamic tiles: Vec<Option<Tile>> = vec![None; 40];
            dynamic log: String = String::new();
            dynamic draws: u32 = 0;
            rule restock() {
                $(#[$mark])?
                forall (name, price) in &prices { stock(name) += slow(*price); best?.x += f64::from(*price); }
            }
            rule main {
                restock();
                $(#[$mark])?
                forall name in stock { if let Some(price) = prices.get(&name) { ring[*price as usize] -= slow(0.1); } }
                $(#[$mark])?
                forall _ in 0..30 { draws += slow(1); }
                $(#[$mark])?
                forall i: u8 in 0..40 { tiles[usize::from(i)] := Default::default(); }
                $(#[$mark])?
                forall i in 0..lengths.len() {
                    lengths[i] := slow(log.len());
                    log.push_str(prices.keys().nth(i)?);
                    $(#[$mark])?
                    forall j in 0..i { draws += j as u32; }
                }
                $(#[$mark])?
                forall _ in 0..0 {}
            }
        } } };
    }
    twins!(define);
    assert!(agreed!().contains(&format!("draws: {}", 3 * (30 + 9_880))));
}

#[test]
fn the_first_fault_or_clash_in_program_order_fails_the_step() {
    macro_rules! define {
        ($Name:ident, $(#[$mark:meta])?) => { asm! { machine $Name {
            static at: [usize; 6];
            dynamic row(i: usize in 0..100): u8 = 1;
            dynamic tiles(i: usize in 0..100): Tile = Tile::Empty;
            dynamic total: u8 = 0;
            rule main {
                $(#[$mark])?
                forall i in 0..100 {
                    row(i) := slow(row(i)) / u8::from(i != at[0]);
                    tiles(if i == at[1] { 7 } else { i }) := Tile::Named(i.to_string());
                    total += if i == at[2] { 255 } else { 1 };
                    if i == at[3] { fail "so it says"; }
                    if (0..2).any(|k| row(if i == at[4] { 100 } else { k }) == 0) { skip; }
                    if i == at[5] { row(i) := 9; }
                }
            }
        } } };
    }
    twins!(define);
    let first = [
        "division by zero",
        "`tiles(7)`",
        "overflow in `+=`",
        "so it says",
        "outside",
        "`row(60)`",
    ];
    for (index, text) in first.into_iter().enumerate() {
        let mut at = [61, 62, 63, 64, 65, 66];
        at[index] = 60;
        let outcome = agreed!(at);
        assert!(outcome.contains(text), "{outcome}");
    }
}

#[test]
fn a_panic_counts_only_if_the_unmarked_loop_reaches_it() {
    fn risky(i: u32, bad: u32) -> u32 {
        if i >= bad { resume_unwind(Box::new(i)) } else { slow(i) }
    }
    asm! { machine Risky {
        static faults_at: u32;
        dynamic out(i: u32 in 0..100): u32 = 0;
        rule main {
            #[asm(parallel)]
            forall i in 0..100 { out(i) := risky(i, 71) / u32::from(i != faults_at); }
        }
    } }
    let run =
        |at| on_several_threads(|| catch_unwind(AssertUnwindSafe(|| outcome(Risky::new(at))))).0;
    assert!(run(70).unwrap().contains("division by zero"));
    assert_eq!(run(80).unwrap_err().downcast_ref(), Some(&71_u32));
}

#[test]
fn a_statement_of_a_seq_or_a_process_can_be_parallel() {
    macro_rules! define {
        ($Name:ident, $(#[$mark:meta])?) => { asm! { machine $Name {
            dynamic cells(i: usize in 0..60): f64 = ragged(i);
            dynamic names: Vec<String> = Vec::new();
            dynamic total: f64 = 0.0;
            derived next(i: usize): f64 = cells((i + 1) % 60);
            process greet(name: String) { names.push(name); }
            process shift() {
                let weights = vec![0.5, 0.25];
                $(#[$mark])?
                forall i in 0..60 { cells(i) := slow(next(i)) * weights[i % 2]; spawn greet(i.to_string()); }
            }
            rule main {
                let before = cells(0).cos();
                if total == 0.0 { spawn shift(); }
                seq {
                    for round in 1..if total == 0.0 { 3 } else { 0 } {
                        let factor = f64::from(round);
                        $(#[$mark])?
                        forall i in 0..60 { cells(i) += slow(next(i)) * factor; total += before; }
                        names.push(format!("{}", cells(7)));
                    }
                }
            }
        } } };
    }
    twins!(define);
    assert!(agreed!().starts_with("Ok"));
    let mut machine = Machine::new(Marked::new());
    machine.run().unwrap();
    assert_eq!(machine.state().names[2..], Vec::from_iter((0..60).map(|i| i.to_string())));
}

#[test]
fn only_what_the_loop_reads_must_be_sync_and_other_rules_may_ask() {
    asm! { machine Mixed<T> where T: Send + Sync {
        static items: Vec<T>;
        static label: Rc<str> = "local".into();
        dynamic copies(letter: char in 'a'..='z'): Option<T>;
        dynamic answer: usize = 0;
        external ask(label: Rc<str>): usize;
        derived nth(letter: char): T = items[letter as usize % items.len()];
        rule main {
            answer := ask(label);
            let first = nth('a');
            #[asm(parallel)]
            forall letter in 'a'..='z' { if slow(nth(letter)) != first { copies(letter) := Some(nth(letter)); } }
            halt := true;
        }
    } }
    let ((copies, answer), _) = on_several_threads(|| {
        let mut machine = Machine::new(Mixed::new(vec![Tile::Empty, Tile::Named("b".into())]));
        machine.run_with(|MixedQuery::Ask(label)| MixedReply::Ask(label.len())).unwrap();
        let Mixed { copies, answer, .. } = machine.into_state();
        ([copies['a'].clone(), copies['z'].clone()], answer)
    });
    assert_eq!((copies, answer), ([None, Some(Tile::Empty)], 5));
}

#[test]
fn each_instance_is_evaluated_once_also_in_a_range_of_many_batches() {
    asm! { machine Long {
        dynamic text: Vec<u32> = Vec::new();
        rule main {
            #[asm(parallel)]
            forall i in (0..150_000).rev() { text.push(if i % 300 == 0 { slow(i) } else { i }); }
            halt := true;
        }
    } }
    let (state, calls) = on_several_threads(|| crate::after_step(Long::new()).unwrap());
    assert!(state.text.into_iter().eq((0..150_000).rev()));
    assert_eq!(calls.iter().sum::<usize>(), 500);
}
