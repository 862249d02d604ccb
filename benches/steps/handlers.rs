//! Events whose handlers change collections: an order book, and a parser with an event for each byte.

use std::collections::{BTreeMap, VecDeque};
use std::hint::black_box;

use asm_runtime::{Machine, asm};

use crate::harness::Harness;

const ORDERS: u64 = 50_000;

#[derive(Clone, Debug, PartialEq)]
pub struct Order {
    id: u64,
    quantity: u32,
}

type Side = BTreeMap<u32, VecDeque<Order>>;

asm! {
    machine Book {
        dynamic bids: Side = Side::new();
        dynamic asks: Side = Side::new();
        dynamic turnover: u64 = 0;

        on buy(id: u64, limit: u32, quantity: u32) {
            let mut left = quantity;
            while left > 0 {
                let Some((&best, _)) = asks.first_key_value() else { break };
                if best > limit { break; }
                let level = asks.get_mut(&best).unwrap();
                let first = level.front_mut().unwrap();
                let traded = left.min(first.quantity);
                first.quantity -= traded;
                left -= traded;
                turnover += u64::from(traded) * u64::from(best);
                if first.quantity == 0 { level.pop_front(); }
                if level.is_empty() { asks.remove(&best); }
            }
            if left > 0 { bids.entry(limit).or_default().push_back(Order { id, quantity: left }); }
        }

        on sell(id: u64, limit: u32, quantity: u32) {
            let mut left = quantity;
            while left > 0 {
                let Some((&best, _)) = bids.last_key_value() else { break };
                if best < limit { break; }
                let level = bids.get_mut(&best).unwrap();
                let first = level.front_mut().unwrap();
                let traded = left.min(first.quantity);
                first.quantity -= traded;
                left -= traded;
                turnover += u64::from(traded) * u64::from(best);
                if first.quantity == 0 { level.pop_front(); }
                if level.is_empty() { bids.remove(&best); }
            }
            if left > 0 { asks.entry(limit).or_default().push_back(Order { id, quantity: left }); }
        }
    }
}

#[inline(never)]
fn with_book(orders: &[BookEvent]) -> Option<(Side, Side, u64)> {
    let mut machine = Machine::new(Book::new());
    for order in orders {
        machine.send_and_run(black_box(order.clone())).ok()?;
    }
    let book = machine.into_state();
    Some((book.bids, book.asks, book.turnover))
}

#[inline(never)]
fn matched(orders: &[BookEvent]) -> Option<(Side, Side, u64)> {
    let mut bids = Side::new();
    let mut asks = Side::new();
    let mut turnover = 0_u64;
    for order in orders {
        let (is_buy, id, limit, mut left) = match black_box(order.clone()) {
            BookEvent::Buy(id, limit, quantity) => (true, id, limit, quantity),
            BookEvent::Sell(id, limit, quantity) => (false, id, limit, quantity),
        };
        let (own, other) = if is_buy { (&mut bids, &mut asks) } else { (&mut asks, &mut bids) };
        while left > 0 {
            let best = if is_buy { other.first_key_value() } else { other.last_key_value() };
            let Some((&best, _)) = best else { break };
            if if is_buy { best > limit } else { best < limit } {
                break;
            }
            let level = other.get_mut(&best)?;
            let first = level.front_mut()?;
            let traded = left.min(first.quantity);
            first.quantity = first.quantity.checked_sub(traded)?;
            left = left.checked_sub(traded)?;
            turnover = turnover.checked_add(u64::from(traded).checked_mul(best.into())?)?;
            if first.quantity == 0 {
                level.pop_front();
            }
            if level.is_empty() {
                other.remove(&best);
            }
        }
        if left > 0 {
            own.entry(limit).or_default().push_back(Order { id, quantity: left });
        }
    }
    Some((bids, asks, turnover))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Within {
    Field,
    Quotes,
    Escape,
}

asm! {
    machine Csv {
        dynamic within: Within = Within::Field;
        dynamic field: Vec<u8> = Vec::new();
        dynamic widths: Vec<usize> = Vec::new();
        dynamic lines: u64 = 0;
        dynamic bytes: u64 = 0;

        on byte(byte: u8) {
            bytes += 1;
            match (within, byte) {
                (Within::Field, b'"') => { within := Within::Quotes; }
                (Within::Field, b',') => { widths.push(field.len()); field.clear(); }
                (Within::Field, b'\n') => { widths.push(field.len()); field.clear(); lines += 1; }
                (Within::Quotes, b'"') => { within := Within::Field; }
                (Within::Quotes, b'\\') => { within := Within::Escape; }
                (Within::Escape, _) => { field.push(byte); within := Within::Quotes; }
                _ => { field.push(byte); }
            }
        }
    }
}

#[inline(never)]
fn with_csv(text: &[u8]) -> Option<(Vec<usize>, u64, u64)> {
    let mut machine = Machine::new(Csv::new());
    for byte in text {
        machine.send_and_run(CsvEvent::Byte(black_box(*byte))).ok()?;
    }
    let state = machine.into_state();
    Some((state.widths, state.lines, state.bytes))
}

#[inline(never)]
fn parsed(text: &[u8]) -> Option<(Vec<usize>, u64, u64)> {
    let mut within = Within::Field;
    let mut field = Vec::new();
    let mut widths = Vec::new();
    let mut lines = 0_u64;
    let mut bytes = 0_u64;
    for byte in text {
        let byte = black_box(*byte);
        bytes = bytes.checked_add(1)?;
        match (within, byte) {
            (Within::Field, b'"') => within = Within::Quotes,
            (Within::Field, b',' | b'\n') => {
                widths.push(field.len());
                field.clear();
                lines = lines.checked_add((byte == b'\n').into())?;
            }
            (Within::Quotes, b'"') => within = Within::Field,
            (Within::Quotes, b'\\') => within = Within::Escape,
            (Within::Escape, _) => {
                field.push(byte);
                within = Within::Quotes;
            }
            _ => field.push(byte),
        }
    }
    Some((widths, lines, bytes))
}

pub fn compare(harness: &mut Harness) {
    let mut random = fastrand::Rng::with_seed(1);
    let order = |id| match random.bool() {
        true => BookEvent::Buy(id, random.u32(950..1010), random.u32(1..100)),
        false => BookEvent::Sell(id, random.u32(990..1050), random.u32(1..100)),
    };
    let orders: Vec<_> = (0..ORDERS).map(order).collect();
    harness.compare(
        ("an order book", 1.5),
        (ORDERS, "order"),
        || with_book(&orders).unwrap(),
        || matched(&orders).unwrap(),
    );
    let line = |_| {
        let name: String = (0..random.usize(3..14)).map(|_| random.lowercase()).collect();
        format!("{},{name},\"{name}, \\\"{}\\\"\"\n", random.u32(..), random.u8(..))
    };
    let text: String = (0..5_000).map(line).collect();
    harness.compare(
        ("a parser, an event to a byte", 3.0),
        (text.len() as u64, "byte"),
        || with_csv(text.as_bytes()).unwrap(),
        || parsed(text.as_bytes()).unwrap(),
    );
}
