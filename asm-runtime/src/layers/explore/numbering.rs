//! Tells values apart by `==`, for types that are not `Hash`.

use alloc::vec::Vec;
use core::fmt::{self, Debug, Write};
use core::hash::Hasher;
use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use crate::api::hashing::{Strong, strong};

/// Keeps a copy of each distinct value, under a hash of how it prints.
pub struct Numbering<T>(Mutex<HashMap<u64, Vec<T>>>);

impl<T> Numbering<T> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

    /// Values get one number if they are equal, or hold a NaN, and print alike.
    pub fn number(&self, value: &T, equal: fn(&T, &T) -> bool) -> (u64, usize)
    where
        T: Clone + Debug,
    {
        self.number_inside(value, equal, |kept| Some(kept), || value.clone())
    }

    /// Does what `number` does, for a value that is kept inside another.
    pub fn number_inside<V: Debug>(
        &self,
        value: &V,
        equal: fn(&V, &V) -> bool,
        inside: fn(&T) -> Option<&V>,
        keep: impl FnOnce() -> T,
    ) -> (u64, usize) {
        let outline = Outline::of(value);
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let alike = known.entry(outline).or_insert_with(|| Vec::with_capacity(1));
        let is_it = |other: &V| equal(other, value) || !equal(other, other) && !equal(value, value);
        let index =
            alike.iter().position(|kept| inside(kept).is_some_and(is_it)).unwrap_or_else(|| {
                alike.push(keep());
                alike.len() - 1
            });
        (outline, index)
    }
}

/// Hashes `Debug` text without regard to the order of what stands between braces, in which equal
/// maps and sets differ.
struct Outline {
    item: Strong,
    open: Vec<Bracket>,
    quote: Option<u8>,
    is_escaped: bool,
}

enum Bracket {
    Ordered,
    Brace { before: Strong, items: u64 },
}

impl Outline {
    fn of(value: &dyn Debug) -> u64 {
        let mut outline = Self { item: strong(), open: Vec::new(), quote: None, is_escaped: false };
        let _ = write!(outline, "{value:?}");
        outline.item.finish()
    }

    fn read(&mut self, byte: u8) {
        if let Some(quote) = self.quote {
            let is_escaped = core::mem::take(&mut self.is_escaped);
            self.is_escaped = !is_escaped && byte == b'\\';
            self.quote = self.quote.filter(|_| is_escaped || byte != quote);
            return self.item.write_u8(byte);
        }
        match (byte, self.open.last_mut()) {
            (b' ', _) => return,
            (b'"' | b'\'', _) => self.quote = Some(byte),
            (b'(' | b'[', _) => self.open.push(Bracket::Ordered),
            (b')' | b']', Some(Bracket::Ordered)) => drop(self.open.pop()),
            (b'{', _) => {
                let before = core::mem::replace(&mut self.item, strong());
                return self.open.push(Bracket::Brace { before, items: 0 });
            }
            (b',', Some(Bracket::Brace { items, .. })) => {
                let item = core::mem::replace(&mut self.item, strong());
                return *items = items.wrapping_add(item.finish());
            }
            (b'}', Some(Bracket::Brace { before, items })) => {
                let items = items.wrapping_add(self.item.finish());
                core::mem::swap(&mut self.item, before);
                self.item.write_u64(items);
                self.open.pop();
            }
            _ => {}
        }
        self.item.write_u8(byte);
    }
}

impl Write for Outline {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.bytes().for_each(|byte| self.read(byte));
        Ok(())
    }
}
