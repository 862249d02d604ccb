//! Changes to a part of a value: `order.status := t`, `x += t`, `queue.push_back(t)`.
//!
//! They can always be made on a draft, which is a clone of the location, and becomes its update. A
//! running machine first tries to *defer* them: it checks on the old state that none can fail, and
//! makes them in place once the step has succeeded. If it is in any doubt, it falls back on drafts.
//!
//! With drafts alone, a step that pushes to a list of some 500 numbers takes 1,466 instructions in
//! place of 19.

pub mod excerpts;
pub mod lists;
pub mod methods;

use crate::api::value::Value;

/// The state, which can be changed only by an evaluation that defers.
pub enum Access<'a, P> {
    Shared(&'a P),
    Exclusive(&'a mut P),
}

impl<P> Access<'_, P> {
    #[inline(always)]
    pub fn state(&self) -> &P {
        match self {
            Self::Shared(state) => state,
            Self::Exclusive(state) => state,
        }
    }
}

/// Tells `rustc` the type of a closure's parameter.
#[inline(always)]
pub fn change<P, F: FnOnce(&mut P) -> bool>(change: F) -> F {
    change
}

/// Gives a new value the type of the old one.
#[inline(always)]
pub fn like<T>(_: &T, value: T) -> T {
    value
}

#[inline(always)]
pub fn replace<T: Value>(part: &mut T, value: T) -> bool {
    let changes = !value.is_same(part);
    *part = value;
    changes
}

/// Runs rules that may `return`.
#[inline(always)]
pub fn rules(rules: impl FnOnce()) {
    rules();
}
