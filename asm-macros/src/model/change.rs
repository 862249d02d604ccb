//! Changes to parts of values, and the calls of methods that may make one.

use proc_macro2::{Span, TokenStream};
use syn::{BinOp, ExprMethodCall, Member};

use super::{InvocationId, Kind, Location, Shape, Term, UpdateId, WatchId};
use crate::std_methods::{self, Fact};

/// A change by a parallel rule.
#[derive(Clone)]
pub struct Change {
    pub id: UpdateId,
    pub location: Location,
    pub path: Vec<Step>,
    pub effect: Effect,
}

/// From a value to a part of it.
#[derive(Clone)]
pub enum Step<Index = Term> {
    Field(Member),
    /// With its brackets.
    Index(Index, Span),
    Deref,
    Unwrap(Span),
}

impl<Index> Step<Index> {
    pub fn map<'a, Other>(&'a self, convert: impl FnOnce(&'a Index) -> Other) -> Step<Other> {
        match self {
            Self::Field(member) => Step::Field(member.clone()),
            Self::Index(index, span) => Step::Index(convert(index), *span),
            Self::Deref => Step::Deref,
            Self::Unwrap(span) => Step::Unwrap(*span),
        }
    }
}

/// A call of a method in a statement, on a symbol or a variable. `rustc` says whether it changes that.
#[derive(Clone)]
pub struct Invocation {
    pub id: InvocationId,
    pub receiver: Term,
    pub call: MethodCall,
    /// Whether it is the first call of a statement that is made only for its effect.
    pub is_statement: bool,
    /// Whether the method seems to take `self`, and so gets a clone unless it changes its receiver.
    pub consumes: bool,
    /// The watches that learn whether it is a change.
    pub tells: Vec<WatchId>,
}

impl Invocation {
    /// Whether its spelling suggests a change. That decides only when a copy is made.
    pub fn is_likely_change(&self) -> bool {
        let written = &self.call.written;
        self.is_statement
            || std_methods::seems_to_change(written)
            || std_methods::undoable(written).is_some()
    }
}

/// Why a method must not change its receiver. The runtime has a message for each.
#[derive(Clone, Copy, Debug)]
pub enum Reason {
    BeforePause,
    BesideQuery,
    InClosure,
    InCondition,
}

#[derive(Clone)]
pub enum Effect {
    Set(Term),
    Sum(BinOp, Term),
    /// The first is called on the part, and each other on the result before it.
    Calls(Vec<MethodCall>),
    /// `*place.calls() += value`
    Through(Vec<MethodCall>, BinOp, Term),
}

#[derive(Clone)]
pub struct MethodCall {
    /// Only its name and its generic arguments count.
    pub written: ExprMethodCall,
    pub arguments: Vec<Term>,
}

impl MethodCall {
    /// `.name::<T>(arguments)`
    pub fn with(&self, arguments: &[TokenStream]) -> TokenStream {
        let ExprMethodCall { dot_token, method, turbofish, .. } = &self.written;
        quote::quote!(#dot_token #method #turbofish(#(#arguments),*))
    }
}

impl Change {
    /// The runtime's name for its method, if that may be one of a standard collection.
    pub fn standard_method(&self) -> Option<String> {
        let Effect::Calls(calls) = &self.effect else { return None };
        let [call] = &calls[..] else { return None };
        std_methods::deferred(&call.written)
    }

    /// Its first call, if that is written as one which leads to the entry of a key.
    pub fn call_by_key(&self) -> Option<&MethodCall> {
        let (Effect::Calls(calls) | Effect::Through(calls, ..)) = &self.effect else { return None };
        let call = calls.first()?;
        let name = std_methods::undoable(&call.written)?;
        // A closure learns the types of its parameters only from the call itself.
        let is_closure = matches!(call.written.args.first(), Some(syn::Expr::Closure(_)));
        (std_methods::has(&name, Fact::Entry(1)) && !is_closure).then_some(call)
    }

    /// The steps that tell parts apart. Slices can overlap in any way, so they count as the whole.
    pub fn claimed_steps(&self) -> usize {
        let is_slice = |step: &Step| matches!(step, Step::Index(index, _) if index.facts.is_range);
        self.path.iter().position(is_slice).unwrap_or(self.path.len())
    }

    /// Its way to the part as text, without the indices.
    pub fn steps(&self) -> String {
        let text = |step: &Step| match step {
            Step::Field(member) => format!(".{}", crate::tokens::canonical_text(member)),
            Step::Index(..) => "[]".into(),
            Step::Deref => "*".into(),
            Step::Unwrap(_) => "?".into(),
        };
        self.path.iter().map(text).collect()
    }

    pub fn is_sum_or_set(&self) -> bool {
        matches!(self.effect, Effect::Set(_) | Effect::Sum(..))
    }

    /// The keys and the indices that lead to the part.
    pub fn selectors(&self) -> Vec<&Term> {
        let indices = self.path.iter().filter_map(|step| match step {
            Step::Index(index, _) => Some(index),
            _ => None,
        });
        self.location.key.iter().chain(indices).collect()
    }

    pub fn terms(&self) -> Vec<&Term> {
        let arguments = match &self.effect {
            Effect::Set(value) | Effect::Sum(_, value) => vec![value],
            Effect::Through(calls, _, value) => {
                calls.iter().flat_map(|call| &call.arguments).chain([value]).collect()
            }
            Effect::Calls(calls) => calls.iter().flat_map(|call| &call.arguments).collect(),
        };
        self.selectors().into_iter().chain(arguments).collect()
    }

    /// The same change with other [`terms`](Self::terms).
    pub fn with_terms(&self, terms: Vec<Term>) -> Self {
        let mut change = self.clone();
        let indices = change.path.iter_mut().filter_map(|step| match step {
            Step::Index(index, _) => Some(index),
            _ => None,
        });
        let (calls, value): (&mut [MethodCall], _) = match &mut change.effect {
            Effect::Set(value) | Effect::Sum(_, value) => (&mut [], Some(value)),
            Effect::Through(calls, _, value) => (calls, Some(value)),
            Effect::Calls(calls) => (calls, None),
        };
        let arguments = calls.iter_mut().flat_map(|call| &mut call.arguments).chain(value);
        let places = change.location.key.iter_mut().chain(indices).chain(arguments);
        places.zip(terms).for_each(|(place, term)| *place = term);
        change
    }
}

impl Term {
    /// The call, if the term is written as one that lends an element in the way that `fact` names.
    pub fn as_lender(&self, fact: Fact) -> Option<&Invocation> {
        let Kind::Invocation(invocation) = &self.kind else { return None };
        let name = std_methods::undoable(&invocation.call.written)?;
        std_methods::has(&name, fact).then_some(invocation)
    }

    /// The call that has lent it, if it is written as a `&mut` to an element, like `map.get_mut(k)?`.
    pub fn lender(&self) -> Option<&Invocation> {
        match &self.kind {
            Kind::Unwrap(option, _) => option.as_lender(Fact::LendsOption),
            Kind::Rust { tokens, operands, shape: Shape::Other } => {
                let (.., receiver) = operands.first()?;
                matches!(receiver.kind, Kind::Invocation(_)).then_some(())?;
                let name = syn::parse2::<ExprMethodCall>(tokens.clone()).ok()?.method.to_string();
                match std_methods::has(&name, Fact::OpensEntry) {
                    true => receiver.as_lender(Fact::LendsEntry),
                    false if std_methods::has(&name, Fact::OpensOption) => {
                        receiver.as_lender(Fact::LendsOption)
                    }
                    false => None,
                }
            }
            _ => None,
        }
    }
}
