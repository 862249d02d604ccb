//! What the terms of a statement do to symbols and variables.

use std::collections::HashSet;

use proc_macro2::Ident;

use super::{InvocationId, Kind, Program, Rule, Step, SymbolId, Term, Use};
use crate::syntax::is_compound;

/// What a place is part of.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Owner {
    Symbol(SymbolId),
    Variable(Ident),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Read,
    Change,
    /// Only `rustc` knows whether the call is a change.
    Call(InvocationId),
}

pub type Accesses = Vec<(Owner, Access)>;

impl Term {
    pub fn owner(&self) -> Option<Owner> {
        match &self.root().kind {
            Kind::Read(location) => Some(Owner::Symbol(location.symbol)),
            Kind::Bound { name, .. } => Some(Owner::Variable(name.clone())),
            _ => None,
        }
    }

    /// The operands that it assigns to or borrows mutably.
    pub fn changed_places(&self) -> Vec<&Self> {
        match &self.kind {
            Kind::Assign(operands) => vec![&operands[0]],
            Kind::Arithmetic(op, operands) if is_compound(*op) => vec![&operands[0]],
            Kind::Rust { operands, .. } => {
                let changed = operands.iter().filter(|(usage, ..)| *usage == Use::Mutable);
                changed.map(|(.., place)| place).collect()
            }
            _ => Vec::new(),
        }
    }

    /// What is evaluated of a place before it is used: its keys and indices.
    pub fn selectors(&self) -> Vec<&Self> {
        match self.last_step() {
            Some((whole, Step::Index(index, _))) => [whole.selectors(), vec![index]].concat(),
            Some((whole, _)) => whole.selectors(),
            None if self.owner().is_some() => {
                self.operands().into_iter().map(|(key, _)| key).collect()
            }
            None => vec![self],
        }
    }

    /// Whether it may leave its statement, other than by a fault.
    pub fn may_jump(&self) -> bool {
        self.has(&|it| {
            matches!(it.kind, Kind::Leave { .. } | Kind::Inline(_) | Kind::Unwrap(_, Some(_)))
        })
    }

    /// Whether it only reads, so that it can change places with another that does.
    pub fn is_pure(&self) -> bool {
        !self.has(&|it| match &it.kind {
            Kind::Rust { shape, .. } if *shape == super::Shape::Other => true,
            Kind::Invocation(_)
            | Kind::Inline(_)
            | Kind::Leave { .. }
            | Kind::Unwrap(_, Some(_)) => true,
            _ => !it.changed_places().is_empty(),
        })
    }
}

impl Program {
    /// In the nodes, functions and inline blocks that the terms use too.
    pub fn accesses<'t>(&'t self, terms: impl IntoIterator<Item = &'t Term>) -> Accesses {
        let mut open = Vec::from_iter(terms);
        let mut seen = HashSet::new();
        let mut found = Accesses::new();
        while let Some(term) = open.pop() {
            open.extend(term.operands().into_iter().map(|(operand, _)| operand));
            let changed = term.changed_places().into_iter().filter_map(Term::owner);
            found.extend(changed.map(|owner| (owner, Access::Change)));
            match &term.kind {
                Kind::Read(_) | Kind::Bound { .. } => {
                    found.extend(term.owner().map(|owner| (owner, Access::Read)));
                }
                Kind::Invocation(call) => {
                    found.extend(call.receiver.owner().map(|owner| (owner, Access::Call(call.id))));
                }
                Kind::Shared(node) if seen.insert(*node) => open.push(&self.nodes[*node]),
                Kind::Call(call) => {
                    let read = self.symbols_read(&self.functions[call.function].body);
                    found.extend(
                        read.into_iter().map(|symbol| (Owner::Symbol(symbol), Access::Read)),
                    );
                }
                Kind::Inline(scope) => found.extend(self.inline_accesses[scope].iter().cloned()),
                _ => {}
            }
        }
        found
    }

    pub fn accesses_in(&self, rule: &Rule) -> Accesses {
        let mut found = self.accesses(rule.terms());
        let updated = match rule {
            Rule::Update { location, .. } => Some(location.symbol),
            Rule::Change(change) => Some(change.location.symbol),
            _ => None,
        };
        found.extend(updated.map(|symbol| (Owner::Symbol(symbol), Access::Change)));
        found.extend(rule.subrules().into_iter().flat_map(|rule| self.accesses_in(rule)));
        found
    }
}
