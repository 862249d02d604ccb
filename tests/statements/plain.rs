//! What a machine declares, as plain Rust: the query, the called processes and the `derived` symbols.

use std::cell::RefCell;

use crate::types::{Fallible, checked};

thread_local! {
    /// The arguments of `ask`, in order.
    pub static ASKED: RefCell<Vec<u32>> = const { RefCell::new(Vec::new()) };
}

/// The reply to `ask(x)`. It passes 5 as `x` counts up, which ends the loops that wait for that.
pub fn answer(x: u32) -> u32 {
    (3 * x + 1) % 23
}

pub fn ask(x: u32) -> u32 {
    ASKED.with_borrow_mut(|asked| asked.push(x));
    answer(x)
}

pub fn relay(x: u32, calls: &mut u32) -> u32 {
    let got = ask(x);
    *calls += 1 + got;
    got + x
}

pub fn ask_if_odd(x: u32) -> u32 {
    if x.is_multiple_of(2) { x } else { ask(x) }
}

pub fn ask_checked(x: u32) -> Fallible<u32> {
    checked(ask(x))
}

pub fn join_all<T>(items: impl IntoIterator<Item = T>, each: impl FnMut(T) -> u32) -> Vec<u32> {
    items.into_iter().map(each).collect()
}

pub fn backlog(list: &[u32]) -> u32 {
    list.len() as u32
}

pub fn weight(by: u32, hits: u32) -> u32 {
    hits + by
}

/// The payload of the panic that stands for `?` on `None`.
pub struct Undefined;

pub trait OrFault<T> {
    fn or_fault(self) -> T;
}

impl<T> OrFault<T> for Option<T> {
    fn or_fault(self) -> T {
        self.unwrap_or_else(|| std::panic::panic_any(Undefined))
    }
}
