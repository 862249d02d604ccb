//! Statements over users' own types, for what the random bodies of `tests/statements` leave out.

mod order;
mod parts;
mod spellings;
mod undo;

use std::collections::BTreeMap;
use std::ops::{Deref, DerefMut, Index, IndexMut};

/// Its methods have the names of standard ones, and the other sort of receiver.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Meter {
    reads: u32,
    notes: Vec<u32>,
}

impl Meter {
    fn get(&mut self, offset: u32) -> u32 {
        self.reads += 1;
        self.reads + offset
    }

    fn filter(&mut self) -> u32 {
        self.get(0)
    }

    fn population(&self) -> u32 {
        self.reads
    }
}

/// An absent key reads as 0, and a change inserts it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Votes(BTreeMap<String, u32>);

impl Index<&str> for Votes {
    type Output = u32;

    fn index(&self, key: &str) -> &u32 {
        self.0.get(key).unwrap_or(&0)
    }
}

impl IndexMut<&str> for Votes {
    fn index_mut(&mut self, key: &str) -> &mut u32 {
        self.0.entry(key.into()).or_default()
    }
}

/// `reads` and `inner.reads` are one part.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Watched {
    inner: Meter,
    is_dirty: bool,
}

impl Deref for Watched {
    type Target = Meter;

    fn deref(&self) -> &Meter {
        &self.inner
    }
}

impl DerefMut for Watched {
    fn deref_mut(&mut self) -> &mut Meter {
        self.is_dirty = true;
        &mut self.inner
    }
}

/// The state of a machine `M` with `external echo(n: u32): u32`, once it has run to its end.
macro_rules! ended {
    () => {{
        let mut machine = asm_runtime::Machine::new(M::new());
        machine.run_with(|MQuery::Echo(n)| MReply::Echo(n)).unwrap();
        machine.into_state()
    }};
}
use ended;
