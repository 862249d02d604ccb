//! Counts the clones and comparisons of random bodies at two sizes. Ours must not grow, since Rust's do not.

mod rules;
mod variables;

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap, VecDeque};

use asm_runtime::{Machine, Program};

thread_local! {
    static WORK: Cell<usize> = const { Cell::new(0) };
}

#[derive(Debug, Default)]
pub struct Item(u32);

impl Clone for Item {
    fn clone(&self) -> Self {
        WORK.set(WORK.get() + 1);
        Self(self.0)
    }
}

impl PartialEq for Item {
    fn eq(&self, other: &Self) -> bool {
        WORK.set(WORK.get() + 1);
        self.0 == other.0
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Account {
    name: String,
    cents: u32,
    history: Vec<Item>,
    tags: BTreeMap<u32, Vec<Item>>,
}

impl Account {
    fn balance(&self) -> u32 {
        self.cents + self.history[0].0
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
#[allow(dead_code, reason = "bodies only match some")]
pub enum Phase {
    Open(Vec<Item>),
    Paused(Vec<Item>, u32),
    #[default]
    Closed,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Data {
    items: Vec<Item>,
    rows: Vec<Vec<Item>>,
    book: BTreeMap<u32, VecDeque<Item>>,
    accounts: HashMap<String, Account>,
    owners: Vec<Account>,
    shop: Account,
    session: Option<Account>,
    phase: Phase,
}

impl Data {
    fn of_size(size: u32) -> Self {
        let items = || items(size);
        let tags = BTreeMap::from([(0, items())]);
        let account = Account { history: items(), tags, ..Account::default() };
        Self {
            items: items(),
            rows: vec![items(); 4],
            book: (0..4).map(|price| (price, items().into())).collect(),
            accounts: (0..4).map(|id| (id.to_string(), account.clone())).collect(),
            owners: vec![account.clone(); 4],
            shop: account.clone(),
            session: Some(account),
            phase: Phase::Paused(items(), 0),
        }
    }
}

fn double(value: &mut u32) {
    *value *= 2;
}

macro_rules! data_of {
    ($machine:expr) => {{
        let state = $machine.state().clone();
        Data {
            items: state.items,
            rows: state.rows,
            book: state.book,
            accounts: state.accounts,
            owners: state.owners,
            shop: state.shop,
            session: state.session,
            phase: state.phase,
        }
    }};
}

#[allow(warnings, clippy::all)]
mod generated {
    use super::*;

    include!(concat!(env!("OUT_DIR"), "/costs.rs"));
}
use generated::*;

const SIZES: [u32; 2] = [64, 256];
const ROUNDS: usize = 2;

fn work_of(run: impl FnOnce()) -> usize {
    let before = WORK.get();
    run();
    WORK.get() - before
}

fn items(count: u32) -> Vec<Item> {
    (0..count).map(Item).collect()
}

fn numbers<'a>(items: impl IntoIterator<Item = &'a Item>) -> Vec<u32> {
    items.into_iter().map(|item| item.0).collect()
}

/// `work` gives what it has counted at a size.
#[track_caller]
fn assert_constant(work: impl Fn(u32) -> usize) {
    let [small, large] = SIZES.map(work);
    assert_eq!(small, large);
}

#[track_caller]
fn assert_linear(work: impl Fn(u32) -> usize) {
    let [small, large] = SIZES.map(|size| work(size).div_ceil(size as usize));
    assert!(large <= small, "each item costs {small}, and then {large}");
}

/// Runs the next step once so that it fails, and then again. Gives the work of the second run.
fn retried<P: Program>(machine: &mut Machine<P>, broken: fn(&mut P) -> &mut bool) -> usize {
    *broken(machine.state_mut().unwrap()) = true;
    machine.step().unwrap_err();
    machine.clear_failure();
    *broken(machine.state_mut().unwrap()) = false;
    work_of(|| _ = machine.step().unwrap())
}

fn answer<P: Program>(machine: &mut Machine<P>, reply: P::Reply) {
    let (ticket, _) = machine.next_query().unwrap();
    machine.reply(ticket, reply).unwrap();
}

/// `run` gives the work of a body's rounds, and the data after them.
fn check(run: impl Fn(u64, Data) -> (usize, Data)) {
    for (seed, (text, plain)) in (0..).zip(BODIES) {
        let [small, large] = SIZES.map(|size| {
            let mut expected = Data::of_size(size);
            let by_rust = work_of(|| (0..ROUNDS).for_each(|_| plain(&mut expected)));
            let (ours, found) = run(seed, Data::of_size(size));
            assert!(found == expected, "it ends with other data: {text}");
            (ours, by_rust)
        });
        assert_eq!(small, large, "the work grows: {text}");
    }
}

#[test]
fn a_seq_costs_what_it_changes() {
    check(|seed, data| {
        let mut machine = Machine::new(InSeq::new(seed, data));
        let work = (0..ROUNDS).map(|_| retried(&mut machine, |state| &mut state.broken)).sum();
        (work, data_of!(machine))
    });
}

#[test]
fn a_process_costs_what_it_changes_in_symbols() {
    check(|seed, data| {
        let mut machine = Machine::new(InSymbols::new(seed, data));
        machine.step().unwrap();
        let round = |_| {
            answer(&mut machine, InSymbolsReply::Go);
            retried(&mut machine, |state| &mut state.broken)
        };
        ((0..ROUNDS).map(round).sum(), data_of!(machine))
    });
}

#[test]
fn a_process_costs_what_it_changes_in_variables() {
    check(|seed, data| {
        let mut machine = Machine::new(InVariables::new(seed, data));
        machine.step().unwrap();
        let round = |_| {
            answer(&mut machine, InVariablesReply::Go(true));
            retried(&mut machine, |state| &mut state.broken)
        };
        let work = (0..ROUNDS).map(round).sum();
        answer(&mut machine, InVariablesReply::Go(false));
        machine.step().unwrap();
        (work, machine.into_state().result)
    });
}
