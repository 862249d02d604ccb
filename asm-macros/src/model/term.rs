//! Terms and guards.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident};
use syn::{BinOp, Type};

use super::facts::Facts;
use super::{
    Binder, ExternalId, FunctionId, Invocation, NodeId, OccurrenceId, ScopeId, Stamp, Step,
    SymbolId,
};

#[derive(Clone)]
pub struct Term {
    pub kind: Kind,
    pub span: Span,
    pub facts: Facts,
}

#[derive(Clone)]
pub enum Kind {
    /// Any Rust expression, with a hole for each operand.
    Rust {
        tokens: TokenStream,
        operands: Vec<(Use, Reach, Term)>,
        shape: Shape,
    },
    /// `undef` or `None`, as it is written.
    Undef(Ident),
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
    Call(Box<Call>),
    Typed(Box<Term>, Box<Type>),
    /// A `K` or a reference to one, as a `K`.
    Key(Box<Term>, Box<Type>),
    /// A `T` or an `Option<T>`, as an `Option<T>`. Without the type, any `Option` stays as it is.
    Lift(Box<Term>, Option<Box<Type>>),
    /// An operator that can overflow, or its assigning form.
    Arithmetic(BinOp, Box<[Term; 2]>),
    Negate(Box<Term>),
    Index(Box<[Term; 2]>),
    /// `?`, with where an error returns to if the operand may be a `Result`.
    Unwrap(Box<Term>, Option<Return>),
    /// `target = value` in a statement.
    Assign(Box<[Term; 2]>),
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
    Invocation(Box<Invocation>),
    /// The value of statements that run here. They are the body of the [`super::Valued`] with this scope.
    Inline(ScopeId),
    /// `break` or `continue` out of a term, to a loop of its `seq`.
    Leave {
        scope: ScopeId,
        continues: bool,
    },
    /// A guard as a `bool`, whose time is the first round in which the guard has a value.
    Decided(Box<Term>),
}

#[derive(Clone)]
pub enum Return {
    /// From a process with this result. With a scope it is called, and yields to that.
    Process(Option<ScopeId>, Box<Type>),
    Closure,
    /// Nowhere, from an `async` block.
    Block,
}

#[derive(Clone)]
pub struct Location {
    pub symbol: SymbolId,
    pub span: Span,
    pub key: Vec<Term>,
    /// The innermost `seq` around it, whose changes it sees.
    pub sequence: Option<ScopeId>,
}

#[derive(Clone)]
pub struct Ask {
    pub occurrence: OccurrenceId,
    pub external: ExternalId,
    pub arguments: Vec<Term>,
    pub location: Option<Location>,
    /// For a `must_vary` symbol.
    pub place: Option<Stamp>,
    /// Whether the query stands in a `seq`, where its arguments may have effects.
    pub is_in_sequence: bool,
}

#[derive(Clone)]
pub struct Call {
    pub function: FunctionId,
    pub arguments: Vec<Term>,
    /// A use of each node that the function is given.
    pub given: Vec<Term>,
    /// The innermost `seq` around it.
    pub sequence: Option<ScopeId>,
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
    /// Takes it as the value of an `if`, a `match` or a block.
    Result,
    /// Looks at it where it is.
    Place,
    /// Changes it. A term's own variables allow that, and in a statement so do symbols.
    Mutable,
    /// Gives an element of its own variable to a macro, which may or may not change it.
    Unknown,
    /// Gives a macro a copy of a part of a symbol or a variable, which it must not change.
    Copy,
    /// Calls a method on something of the term's own, which may change it.
    Receiver,
    /// Calls a method on something that must not change, or on a clone if the method `takes_self`.
    /// If the call is [locked](super::Program::locked), a copy must not change either.
    Borrowed { takes_self: bool, call: usize },
}

/// When an operand is evaluated, given that the term is.
#[derive(Clone, Copy, PartialEq, PartialOrd, Debug)]
pub enum Reach {
    Always,
    /// Unless the left side of a connective decides.
    Maybe,
    /// As Rust's control flow has it.
    Nested,
    /// Any number of times.
    Repeated,
    /// As a user's macro has it, perhaps in a closure.
    Macro,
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
    /// `Some(a)`.
    Some,
    /// A tuple, an array, a struct or a cast.
    Aggregate,
    /// `a < b` and the like.
    Comparison,
    /// An `if`, or braces around one expression.
    Choice,
    Other,
}

impl Term {
    pub fn new(kind: Kind, span: Span) -> Self {
        let term = Self { kind, span, facts: Facts::default() };
        Self { facts: Facts::of(&term), ..term }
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
    pub fn root(&self) -> &Self {
        match &self.base().kind {
            Kind::Unwrap(option, _) if option.facts.is_place && !self.base().facts.is_name => {
                option.root()
            }
            _ => self.base(),
        }
    }

    /// What a field or an element is part of.
    pub fn base(&self) -> &Self {
        match &self.kind {
            _ if self.facts.is_name => self,
            Kind::Rust { shape: Shape::Projection, operands, .. } => operands[0].2.base(),
            Kind::Index(operands) => operands[0].base(),
            _ => self,
        }
    }

    /// What it is a part of, and the step from there, if it is a field, an element or the like.
    pub fn last_step(&self) -> Option<(&Self, Step<&Self>)> {
        match &self.kind {
            Kind::Index(operands) => Some((&operands[0], Step::Index(&operands[1], self.span))),
            Kind::Unwrap(option, _) => Some((option, Step::Unwrap(self.span))),
            Kind::Rust { tokens, operands, shape: Shape::Projection } => {
                let step = match &crate::tokens::leaves(tokens)[..] {
                    [_, _] => Step::Deref,
                    [_, _, member] => Step::Field(syn::parse2(member.clone().into()).ok()?),
                    _ => return None,
                };
                Some((&operands[0].2, step))
            }
            _ => None,
        }
    }

    /// The steps that lead to it from its [`root`](Self::root).
    pub fn path(&self) -> Vec<Step<&Self>> {
        let root = self.root();
        let mut part = self;
        let mut steps = Vec::new();
        while let Some((whole, step)) = part.last_step().filter(|_| !std::ptr::eq(part, root)) {
            steps.push(step);
            part = whole;
        }
        steps.reverse();
        steps
    }

    /// Whether it or a term in it passes the test.
    pub fn has(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.operands().into_iter().any(|(operand, _)| operand.has(test))
    }

    pub fn base_mut(&mut self) -> &mut Self {
        if std::ptr::eq(self.base(), self) {
            return self;
        }
        match &mut self.kind {
            Kind::Rust { operands, .. } => operands[0].2.base_mut(),
            Kind::Index(operands) => operands[0].base_mut(),
            _ => unreachable!("the kind was just matched"),
        }
    }

    pub fn root_mut(&mut self) -> &mut Self {
        if std::ptr::eq(self.root(), self) {
            return self;
        }
        match &mut self.kind {
            Kind::Rust { operands, .. } => operands[0].2.root_mut(),
            Kind::Index(operands) => operands[0].root_mut(),
            Kind::Unwrap(option, _) => option.root_mut(),
            _ => unreachable!("the kind was just matched"),
        }
    }

    /// The variable whose type says whether any of the watched calls is a change.
    pub fn watch(id: super::WatchId) -> Ident {
        format_ident!("__watch_{id}")
    }

    /// Stands in [`Kind::Rust`] for the operand with this index.
    pub fn hole(index: usize) -> Ident {
        format_ident!("__hole_{index}")
    }

    pub fn hole_index(ident: &Ident) -> Option<usize> {
        ident.to_string().strip_prefix("__hole_")?.parse().ok()
    }

    pub fn is_closure(&self) -> bool {
        matches!(&self.kind, Kind::Rust { tokens, .. } if syn::parse2::<syn::ExprClosure>(tokens.clone()).is_ok())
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
            Kind::Undef(_)
            | Kind::Bound { .. }
            | Kind::Parameter(_)
            | Kind::Shared(_)
            | Kind::Inline(_)
            | Kind::Leave { .. } => Vec::new(),
            Kind::Invocation(it) => always([&it.receiver].into_iter().chain(&it.call.arguments)),
            Kind::Read(location) => always(&location.key),
            Kind::Call(call) => {
                let given = call.given.iter().map(|term| (term, Reach::Nested));
                always(&call.arguments).into_iter().chain(given).collect()
            }
            Kind::Ask(ask) => {
                always(ask.arguments.iter().chain(ask.location.iter().flat_map(|l| &l.key)))
            }
            Kind::Typed(term, _)
            | Kind::Key(term, _)
            | Kind::Lift(term, _)
            | Kind::Negate(term)
            | Kind::Unwrap(term, _)
            | Kind::Decided(term)
            | Kind::Not(term) => always([&**term]),
            Kind::Arithmetic(_, operands)
            | Kind::Index(operands)
            | Kind::Assign(operands)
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
}
