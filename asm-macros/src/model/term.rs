//! Terms and guards.

use std::collections::BTreeSet;
use std::fmt::Write;

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident};
use syn::{BinOp, Type};

use super::{Binder, ExternalId, FunctionId, NodeId, OccurrenceId, ScopeId, SymbolId};

#[derive(Clone)]
pub struct Term {
    pub kind: Kind,
    pub span: Span,
    pub facts: Facts,
}

#[derive(Clone, Default)]
pub struct Facts {
    /// Where its first query is, if it holds one.
    pub query: Option<Span>,
    /// Where the operator is that makes it a guard and no term, if there is one.
    pub guard: Option<Span>,
    /// How many `Option`s its declared type has around it.
    pub option_depth: usize,
    /// Whether it is known not to be, or hold, a reference.
    pub is_primitive: bool,
    /// Whether it is known to be a `bool`.
    pub is_bool: bool,
    /// Whether, with abbreviations substituted, it names a value that exists already.
    pub is_place: bool,
    /// Whether it is short and runs no code of the user's, so that evaluating it in vain is harmless.
    pub is_harmless: bool,
    /// The scopes whose variables it depends on.
    pub scopes: BTreeSet<ScopeId>,
    /// The outermost variable that it uses among those bound by an enclosing Rust term.
    pub local: Option<usize>,
}

#[derive(Clone)]
pub enum Kind {
    /// Any Rust expression, with a hole for each operand.
    Rust {
        tokens: TokenStream,
        operands: Vec<(Use, Reach, Term)>,
        shape: Shape,
    },
    Undef,
    /// A variable of a pattern.
    Bound {
        name: Ident,
        by_reference: bool,
    },
    /// A parameter of a function: a value or a fault.
    Parameter(Ident),
    Read(Location),
    Ask(Box<Ask>),
    Shared(NodeId),
    Call(FunctionId, Vec<Term>),
    Typed(Box<Term>, Box<Type>),
    /// A `T` or an `Option<T>`, as an `Option<T>`.
    Lift(Box<Term>, Box<Type>),
    /// An operator that can overflow, or its assigning form.
    Arithmetic(BinOp, Box<[Term; 2]>),
    Negate(Box<Term>),
    Index(Box<[Term; 2]>),
    Unwrap(Box<Term>),
    /// `option` is the index of the operand that is known to be an `Option`.
    OptionEquals {
        negated: bool,
        option: usize,
        operands: Box<[Term; 2]>,
    },
    /// `&&` if `false` is deciding, `||` if `true` is.
    Kleene {
        deciding: bool,
        operands: Box<[Term; 2]>,
    },
    Not(Box<Term>),
    Timing(Ident, Box<[Term; 2]>),
    Quorum(Box<Quorum>),
}

#[derive(Clone)]
pub struct Location {
    pub symbol: SymbolId,
    pub span: Span,
    pub key: Vec<Term>,
}

#[derive(Clone)]
pub struct Ask {
    pub occurrence: OccurrenceId,
    pub external: ExternalId,
    pub arguments: Vec<Term>,
    pub location: Option<Location>,
}

#[derive(Clone)]
pub struct Quorum {
    /// `None` for `all`.
    pub threshold: Option<Term>,
    pub over: Binder,
    pub body: Term,
}

/// What Rust does with an operand.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Use {
    /// Takes it, so a location's value is cloned.
    Value,
    /// Looks at it where it is.
    Place,
    /// Changes it. Only a term's own variables allow that.
    Mutable,
}

/// When an operand is evaluated, given that the term is.
#[derive(Clone, Copy, PartialEq, PartialOrd, Debug)]
pub enum Reach {
    Always,
    /// Unless the left side of a connective decides.
    Maybe,
    /// As Rust's control flow has it.
    Nested,
    /// Whenever a closure is called.
    Closure,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Shape {
    /// A literal or a path.
    Atom,
    /// `a.b` or `*a`.
    Projection,
    /// `&a`.
    Borrow,
    /// A tuple of the variables of a pattern, which may borrow from the operand.
    Let,
    /// A tuple, an array, a struct or a cast.
    Aggregate,
    /// `a < b` and the like.
    Comparison,
    /// An `if`, or braces around one expression.
    Choice,
    Other,
}

impl Term {
    /// Inherits what a term has in common with its operands.
    pub fn new(kind: Kind, span: Span) -> Self {
        let mut term = Self { kind, span, facts: Facts::default() };
        let mut facts = Facts::default();
        for (operand, _) in term.operands() {
            facts.query = facts.query.or(operand.facts.query);
            facts.scopes.extend(&operand.facts.scopes);
            facts.local = facts.local.into_iter().chain(operand.facts.local).min();
        }
        facts.is_harmless = term.is_harmless();
        term.facts = facts;
        term
    }

    /// Operators are the user's code unless their operands are primitive.
    fn is_harmless(&self) -> bool {
        let needs_primitives = match &self.kind {
            Kind::Rust { shape: Shape::Atom | Shape::Choice, .. }
            | Kind::Undef
            | Kind::Bound { .. }
            | Kind::Parameter(_)
            | Kind::Typed(..)
            | Kind::Kleene { .. }
            | Kind::Unwrap(_) => false,
            Kind::Rust { shape: Shape::Comparison, .. }
            | Kind::Read(_)
            | Kind::Call(..)
            | Kind::Arithmetic(..)
            | Kind::Negate(_)
            | Kind::Not(_) => true,
            _ => return false,
        };
        let operands = self.operands();
        operands.iter().all(|(term, _)| {
            term.facts.is_harmless && (term.facts.is_primitive || !needs_primitives)
        })
    }

    pub fn atom(tokens: impl ToTokens, span: Span) -> Self {
        let tokens = tokens.into_token_stream();
        Self::new(Kind::Rust { tokens, operands: Vec::new(), shape: Shape::Atom }, span)
    }

    /// Rust code of ours, which evaluates all its operands.
    pub fn rust(
        tokens: TokenStream,
        operands: impl IntoIterator<Item = (Use, Term)>,
        shape: Shape,
        span: Span,
    ) -> Self {
        let operands = operands.into_iter().map(|(usage, term)| (usage, Reach::Always, term));
        Self::new(Kind::Rust { tokens, operands: operands.collect(), shape }, span)
    }

    /// What a field, an element or the inside of an `Option` is part of.
    pub fn root_mut(&mut self) -> &mut Self {
        let is_part = matches!(
            self.kind,
            Kind::Rust { shape: Shape::Projection, .. } | Kind::Index(_) | Kind::Unwrap(_)
        );
        if !is_part || !self.facts.is_place {
            return self;
        }
        match &mut self.kind {
            Kind::Rust { operands, .. } => operands[0].2.root_mut(),
            Kind::Index(operands) => operands[0].root_mut(),
            Kind::Unwrap(option) => option.root_mut(),
            _ => unreachable!("the kind was just matched"),
        }
    }

    /// Stands in [`Kind::Rust`] for the operand with this index.
    pub fn hole(index: usize) -> Ident {
        format_ident!("__hole_{index}")
    }

    pub fn hole_index(ident: &Ident) -> Option<usize> {
        ident.to_string().strip_prefix("__hole_")?.parse().ok()
    }

    pub fn asks(&self) -> bool {
        self.facts.query.is_some()
    }

    pub fn untyped(&self) -> &Self {
        match &self.kind {
            Kind::Typed(inner, _) => inner.untyped(),
            _ => self,
        }
    }

    /// In program order. A shared node has none.
    pub fn operands(&self) -> Vec<(&Self, Reach)> {
        fn always<'a>(terms: impl IntoIterator<Item = &'a Term>) -> Vec<(&'a Term, Reach)> {
            terms.into_iter().map(|term| (term, Reach::Always)).collect()
        }
        match &self.kind {
            Kind::Rust { operands, .. } => {
                operands.iter().map(|(_, reach, term)| (term, *reach)).collect()
            }
            Kind::Undef | Kind::Bound { .. } | Kind::Parameter(_) | Kind::Shared(_) => Vec::new(),
            Kind::Read(Location { key: terms, .. }) | Kind::Call(_, terms) => always(terms),
            Kind::Ask(ask) => {
                always(ask.arguments.iter().chain(ask.location.iter().flat_map(|l| &l.key)))
            }
            Kind::Typed(term, _)
            | Kind::Lift(term, _)
            | Kind::Negate(term)
            | Kind::Unwrap(term)
            | Kind::Not(term) => always([&**term]),
            Kind::Arithmetic(_, operands)
            | Kind::Index(operands)
            | Kind::OptionEquals { operands, .. }
            | Kind::Timing(_, operands) => always(&**operands),
            Kind::Kleene { operands, .. } => {
                vec![(&operands[0], Reach::Always), (&operands[1], Reach::Maybe)]
            }
            Kind::Quorum(quorum) => {
                always(quorum.threshold.iter().chain([&quorum.over.range, &quorum.body]))
            }
        }
    }

    /// Terms with equal fingerprints have equal values and the same occurrences.
    pub fn fingerprint(&self) -> String {
        let mut text = String::new();
        self.write_fingerprint(&mut text);
        text
    }

    fn write_fingerprint(&self, text: &mut String) {
        let _ = match &self.kind {
            Kind::Rust { tokens, .. } => write!(text, "rust {tokens}"),
            Kind::Undef => write!(text, "undef"),
            Kind::Bound { name, .. } | Kind::Parameter(name) => {
                write!(text, "{name} {:?}", self.facts.scopes)
            }
            Kind::Read(location) => write!(text, "read {}", location.symbol),
            Kind::Ask(ask) => write!(text, "ask {}", ask.occurrence),
            Kind::Shared(node) => write!(text, "node {node}"),
            Kind::Call(function, _) => write!(text, "call {function}"),
            Kind::Typed(_, ty) => write!(text, "typed {}", ty.to_token_stream()),
            Kind::Lift(_, ty) => write!(text, "lift {}", ty.to_token_stream()),
            Kind::Arithmetic(op, _) => write!(text, "{}", op.to_token_stream()),
            Kind::Negate(_) => write!(text, "negate"),
            Kind::Index(_) => write!(text, "index"),
            Kind::Unwrap(_) => write!(text, "unwrap"),
            Kind::OptionEquals { negated, .. } => write!(text, "equals {negated}"),
            Kind::Kleene { deciding, .. } => write!(text, "kleene {deciding}"),
            Kind::Not(_) => write!(text, "not"),
            Kind::Timing(timing, _) => write!(text, "timing {timing}"),
            Kind::Quorum(quorum) => write!(text, "quorum {}", quorum.over.scope),
        };
        text.push('«');
        for (operand, _) in self.operands() {
            operand.write_fingerprint(text);
        }
        text.push('»');
    }
}

impl Location {
    pub fn fingerprint(&self) -> String {
        self.key.iter().fold(self.symbol.to_string(), |text, term| text + &term.fingerprint())
    }
}
