//! The tables and collections of which `until` conditions look up single elements, as in `paid.contains(&id)`.
//!
//! This goes by spelling. The runtime's `extents` decides by type what a look-up or a change concerns.

use std::collections::{BTreeMap, BTreeSet};

use syn::{ExprMethodCall, Member};

use crate::model::{Kind, Program, Rule, Shape, Step, SymbolId, Term};
use crate::std_methods::{self, Fact};
use crate::tokens::canonical_text;

pub struct LookUp<'t> {
    pub symbol: SymbolId,
    /// They lead from the symbol to the collection.
    pub fields: Vec<Member>,
    /// The runtime's name for it.
    pub method: String,
    pub key: &'t Term,
}

impl<'t> LookUp<'t> {
    pub fn of(program: &Program, term: &'t Term) -> Option<Self> {
        let by_key = |call: &ExprMethodCall| {
            let method = call.method.to_string();
            (call.turbofish.is_none() && std_methods::has(&method, Fact::LooksUp)).then_some(method)
        };
        let [(collection, _), (key, _)] = term.operands()[..] else { return None };
        let Kind::Read(location) = &collection.base().kind else { return None };
        let method = match &term.kind {
            Kind::Index(_) => "at_index".into(),
            Kind::Invocation(invocation) => by_key(&invocation.call.written)?,
            Kind::Rust { tokens, shape: Shape::Other, .. } => {
                let call: ExprMethodCall = syn::parse2(tokens.clone()).ok()?;
                let holes = [0, 1].map(|index| Term::hole(index).to_string());
                let parts = [&*call.receiver].into_iter().chain(&call.args).map(canonical_text);
                by_key(&call).filter(|_| parts.eq(holes))?
            }
            _ => return None,
        };
        let symbol = &program.symbols[location.symbol];
        let path = collection.path();
        let fields = leading_fields(&path);
        let is_plain = fields.len() == path.len() && !key.is_closure() && !key.facts.is_range;
        (is_plain && !symbol.is_table() && !symbol.is_static).then_some(Self {
            symbol: location.symbol,
            fields,
            method,
            key,
        })
    }
}

pub fn leading_fields<I>(path: &[Step<I>]) -> Vec<Member> {
    let field = |step: &Step<I>| match step {
        Step::Field(member) => Some(member.clone()),
        _ => None,
    };
    path.iter().map_while(field).collect()
}

#[derive(Default)]
pub struct LookUps {
    /// For each symbol, the fields that lead to each such collection in it.
    collections: BTreeMap<SymbolId, BTreeSet<Vec<String>>>,
    tables: BTreeSet<SymbolId>,
}

/// Where a part of a symbol lies.
#[derive(PartialEq)]
pub enum Nearness {
    /// It is one of the collections.
    Collection,
    /// It holds one.
    Around,
    Elsewhere,
}

impl LookUps {
    pub fn of(program: &Program) -> Self {
        let mut rules: Vec<_> = program.processes.roots().map(|(_, root)| &root.body).collect();
        let mut conditions = Vec::new();
        while let Some(rule) = rules.pop() {
            rules.extend(rule.subrules());
            if let Rule::Pause(pause) = rule {
                conditions.extend(pause.conditions().map(|(_, condition)| condition));
            }
        }
        let mut tables: BTreeSet<_> =
            conditions.iter().flat_map(|condition| program.symbols_read(condition)).collect();
        tables.retain(|symbol| program.symbols[*symbol].is_table());
        let mut found = Self { tables, ..Self::default() };
        for term in program.with_nodes(conditions) {
            if let Some(LookUp { symbol, fields, .. }) = LookUp::of(program, term) {
                found.collections.entry(symbol).or_default().insert(names(&fields));
            }
        }
        found
    }

    pub fn are_in(&self, symbol: SymbolId) -> bool {
        self.collections.contains_key(&symbol) || self.tables.contains(&symbol)
    }

    /// A standard collection has no fields, so what lies in a field of one is elsewhere.
    pub fn nearness(&self, symbol: SymbolId, fields: &[Member]) -> Option<Nearness> {
        let collections = self.collections.get(&symbol)?;
        let names = names(fields);
        Some(if collections.contains(&names) {
            Nearness::Collection
        } else if collections.iter().any(|collection| collection.starts_with(&names)) {
            Nearness::Around
        } else {
            Nearness::Elsewhere
        })
    }
}

fn names(fields: &[Member]) -> Vec<String> {
    fields.iter().map(canonical_text).collect()
}
