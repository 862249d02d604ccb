//! What is known of a term without its type.

use std::collections::BTreeSet;
use std::rc::Rc;

use proc_macro2::Span;
use syn::Type;

use super::term::{Kind, Reach, Shape, Term};
use super::{NodeId, ScopeId};
use crate::std_methods::index_check;

#[derive(Clone, Default)]
pub struct Facts {
    /// Where its first query is, if it holds one.
    pub query: Option<Span>,
    /// Where the operator is that makes it a guard and no term, if there is one.
    pub guard: Option<Span>,
    /// If it is declared, or in a process follows from declared ones.
    pub ty: Option<Rc<Type>>,
    /// How many `Option`s its declared type has around it.
    pub option_depth: usize,
    /// Whether it is known to be `Copy` and no reference.
    pub is_primitive: bool,
    /// Whether it is written `a..b`, or the like.
    pub is_range: bool,
    /// Whether it is a query whose reply is `()`.
    pub is_message: bool,
    /// Whether it is sure to change a location, as a term in a `seq` can.
    pub changes: bool,
    /// Whether it holds a `must_vary` query.
    pub varies: bool,
    /// Whether it holds a connective or a quorum that holds a query.
    pub has_asking_connective: bool,
    /// Whether it is known to be a `bool`.
    pub is_bool: bool,
    /// Whether, with abbreviations substituted, it names a value that exists already.
    pub is_place: bool,
    /// Whether it is short and runs no code of the user's, so that evaluating it in vain is harmless.
    pub is_harmless: bool,
    pub can_fault: bool,
    pub closures: Closures,
    /// Whether it is written as the name of an abbreviation or a parameter.
    pub is_name: bool,
    /// Set if it is a variable that a Rust term binds for itself.
    pub variable: Option<Mutability>,
    /// The scopes whose variables it depends on.
    pub scopes: BTreeSet<ScopeId>,
    /// The outermost variable that it uses among those bound by an enclosing Rust term.
    pub local: Option<usize>,
    /// Not 0 where the same text may mean something else: among a block's items, or in a macro.
    pub namespace: usize,
    /// For a node, the first that is sure to have the same value.
    pub equal_node: Option<NodeId>,
}

/// The closures that a value may hold, and whose faults unwind when they are called.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Closures {
    #[default]
    None,
    /// Any that the program has put into a location, a query or an argument.
    Stored,
    /// One that is written in this term.
    Written,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Mutability {
    No,
    /// It may be a `&mut`.
    Lent,
    Declared,
}

impl Facts {
    /// What a term has in common with its operands.
    pub(super) fn of(term: &Term) -> Self {
        let can_fault = matches!(
            term.kind,
            Kind::Arithmetic(..)
                | Kind::Negate(_)
                | Kind::Index(_)
                | Kind::Unwrap(..)
                | Kind::Parameter(_)
                | Kind::Call(_)
                | Kind::Quorum(_)
        ) || matches!(&term.kind, Kind::Invocation(it) if index_check(&it.call.written).is_some());
        let mut facts = Self { can_fault, ..Self::default() };
        let mut changed = term.changed_places().into_iter();
        facts.changes = changed.any(|place| matches!(place.root().kind, Kind::Read(_)));
        for (Term { facts: operand, .. }, reach) in term.operands() {
            facts.query = facts.query.or(operand.query);
            facts.scopes.extend(&operand.scopes);
            facts.local = facts.local.into_iter().chain(operand.local).min();
            facts.can_fault |= operand.can_fault;
            facts.changes |= operand.changes;
            facts.varies |= operand.varies;
            facts.has_asking_connective |= operand.has_asking_connective;
            let is_written = reach >= Reach::Macro && operand.can_fault;
            facts.closures =
                if is_written { Closures::Written } else { facts.closures.max(operand.closures) };
        }
        facts.has_asking_connective |=
            facts.query.is_some() && matches!(term.kind, Kind::Kleene { .. } | Kind::Quorum(_));
        Self { is_harmless: is_harmless(term), ..facts }
    }
}

/// Operators are the user's code unless their operands are primitive.
fn is_harmless(term: &Term) -> bool {
    let needs_primitives = match &term.kind {
        Kind::Rust { shape: Shape::Atom | Shape::Choice, .. }
        | Kind::Undef(_)
        | Kind::Bound { .. }
        | Kind::Parameter(_)
        | Kind::Typed(..)
        | Kind::Key(..)
        | Kind::Kleene { .. }
        | Kind::Unwrap(_, None) => false,
        Kind::Arithmetic(op, _) if crate::syntax::is_compound(*op) => return false,
        Kind::Rust { shape: Shape::Comparison, .. }
        | Kind::Read(_)
        | Kind::Call(_)
        | Kind::Arithmetic(..)
        | Kind::Negate(_)
        | Kind::Not(_) => true,
        _ => return false,
    };
    term.operands()
        .iter()
        .all(|(term, _)| term.facts.is_harmless && (term.facts.is_primitive || !needs_primitives))
}
