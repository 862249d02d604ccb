//! What the rules do with each external symbol.

use alloc::collections::BTreeSet;
use alloc::vec::Vec;

use crate::api::occurrence::Occurrence;
use crate::contract::program::{Program, is_message};
use crate::contract::query_code::QueryCode;

#[derive(Clone, Copy)]
pub struct Usage {
    /// Whether some rule issues the symbol with no reply location: sending it is the whole point.
    pub is_message: bool,
    /// Whether the symbol is only ever raced, with no reply location. Such a query never waits for
    /// a place.
    pub is_only_raced: bool,
}

pub struct Symbols(Vec<Usage>);

impl Symbols {
    pub fn of<P: Program>() -> Self {
        let symbols = |has: fn(&Occurrence) -> bool| {
            let terms = P::OCCURRENCES.iter().filter(|term| has(term));
            terms.map(Occurrence::symbol).collect::<BTreeSet<_>>()
        };
        let others =
            symbols(|term| !term.role.raced || term.role.issued || term.reply_location().is_some());
        let used = symbols(|_| true);
        let usage = |name| Usage {
            is_message: is_message::<P>(name),
            is_only_raced: used.contains(name) && !others.contains(name),
        };
        Self(P::Code::EXTERNALS.iter().map(|external| usage(external.name)).collect())
    }

    pub fn usage<P: Program>(&self, query: &P::Query) -> Usage {
        self.0[P::Code::asked(query)]
    }
}
