//! Tells values apart by `==`, where no hash can be trusted to.
//!
//! Values get one number if they print alike and are equal, or hold a NaN. A copy of each is kept.

use alloc::string::String;
use core::cell::Cell;
use core::fmt::{self, Debug, Write};
use core::hash::{Hash, Hasher};

use super::shelf::Shelf;
use crate::api::hashing::{Strong, strong};
use crate::api::outline::Outline;
use crate::api::value::Value;
use crate::contract::code::Code;
use crate::contract::identity::{Fields, Way};
use crate::contract::program::Program;

pub struct Numbering<T>(Shelf<T>);

impl<T> Numbering<T> {
    pub fn new() -> Self {
        Self(Shelf::new())
    }

    pub fn feed(&self, value: &T, hasher: &mut Strong)
    where
        T: Value,
    {
        self.feed_inside(value, |kept| Some(kept), || value.duplicate(), hasher);
    }

    /// Does what `feed` does, for a value that is kept inside another.
    pub fn feed_inside<V: Value>(
        &self,
        value: &V,
        inside: fn(&T) -> Option<&V>,
        keep: impl Fn() -> T,
        hasher: &mut Strong,
    ) {
        let print = hash_of_print(value.shown());
        let is_it = |kept: &T| inside(kept).is_some_and(|kept| kept.is_same_if_alike(value));
        (print, self.0.find_or_add(print, is_it, keep).1).hash(hasher);
    }
}

impl<P: Program + Clone> Numbering<P> {
    /// Hashes the fields whose types allow it, and numbers only the combination of the others.
    #[inline]
    pub fn feed_state(&self, state: &P, hasher: &mut Strong) {
        let mut hashing = Hashing { hasher, has_others: false };
        P::Code::visit_fields([state; 2], &mut hashing);
        if hashing.has_others {
            let print = hash_of_print(&Others(state));
            let is_it = |kept: &P| {
                let mut comparing = Comparing { are_same: true };
                P::Code::visit_fields([kept, state], &mut comparing);
                comparing.are_same
            };
            (print, self.0.find_or_add(print, is_it, || state.clone()).1).hash(hasher);
        }
    }
}

fn hash_of_print(value: &dyn Debug) -> u64 {
    std::thread_local! {
        static TEXT: Cell<String> = const { Cell::new(String::new()) };
    }
    let mut text = TEXT.take();
    text.clear();
    let _ = write!(text, "{value:?}");
    // Only between braces can equal values print in different orders.
    let hash = if text.as_bytes().contains(&b'{') {
        Outline::of(&format_args!("{text}"))
    } else {
        let mut hasher = strong();
        hasher.write(text.as_bytes());
        hasher.finish()
    };
    TEXT.set(text);
    hash
}

struct Hashing<'a> {
    hasher: &'a mut Strong,
    has_others: bool,
}

impl Fields for Hashing<'_> {
    #[inline(always)]
    fn visit<T: Value>(&mut self, _: &'static str, [value, _]: [&T; 2], way: Way<T>) {
        match way {
            Way::Exact(feed) => feed(value, self.hasher),
            Way::Printed(_) => self.has_others = true,
        }
    }
}

/// Prints the fields of a state that are not hashed.
struct Others<'a, P>(&'a P);

impl<P: Program> Debug for Others<'_, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        P::Code::visit_fields([self.0; 2], &mut Printing(f));
        Ok(())
    }
}

struct Printing<'a, 'b>(&'a mut fmt::Formatter<'b>);

impl Fields for Printing<'_, '_> {
    #[inline(always)]
    fn visit<T: Value>(&mut self, _: &'static str, [value, _]: [&T; 2], way: Way<T>) {
        if let Way::Printed(print) = way {
            let _ = print(value, self.0).and_then(|()| self.0.write_char('|'));
        }
    }
}

struct Comparing {
    are_same: bool,
}

impl Fields for Comparing {
    #[inline(always)]
    fn visit<T: Value>(&mut self, _: &'static str, [a, b]: [&T; 2], way: Way<T>) {
        if let Way::Printed(_) = way {
            self.are_same = self.are_same && a.is_same_if_alike(b);
        }
    }
}
