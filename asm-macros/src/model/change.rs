//! A change to a part of a location's value.

use proc_macro2::{Span, TokenStream};
use syn::{BinOp, ExprMethodCall, Member};

use super::{Location, Term, UpdateId};

#[derive(Clone)]
pub struct Change {
    pub id: UpdateId,
    pub location: Location,
    pub path: Vec<Step>,
    pub effect: Effect,
}

#[derive(Clone)]
pub enum Step {
    Field(Member),
    /// With its brackets.
    Index(Term, Span),
    Deref,
    Unwrap(Span),
}

#[derive(Clone)]
pub enum Effect {
    Set(Term),
    Sum(BinOp, Term),
    /// The first is called on the part, and each other on the result before it.
    Calls(Vec<MethodCall>),
    /// `*place.calls() += value`
    Through(Vec<MethodCall>, BinOp, Term),
    /// Gives `&mut place`.
    Lend,
}

#[derive(Clone)]
pub struct MethodCall {
    /// Only its name and its generic arguments count.
    pub written: ExprMethodCall,
    pub arguments: Vec<Term>,
}

/// Those that the runtime can defer, with their numbers of arguments.
const DEFERRED: &[(&str, usize)] = &[
    ("clear", 0),
    ("extend", 1),
    ("extend_from_slice", 1),
    ("insert", 1),
    ("insert", 2),
    ("pop", 0),
    ("pop_back", 0),
    ("pop_first", 0),
    ("pop_front", 0),
    ("pop_last", 0),
    ("push", 1),
    ("push_back", 1),
    ("push_front", 1),
    ("push_str", 1),
    ("remove", 1),
    ("swap", 2),
    ("swap_remove", 1),
    ("truncate", 1),
];

fn standard(call: &ExprMethodCall) -> Option<&'static str> {
    let is_it = |it: &&(&str, usize)| call.method == it.0 && call.args.len() == it.1;
    let found = DEFERRED.iter().find(is_it).filter(|_| call.turbofish.is_none())?;
    Some(if *found == ("insert", 2) { "insert_at" } else { found.0 })
}

/// Those through which one entry of a map can be changed.
fn of_one_entry(call: &ExprMethodCall) -> Option<&'static str> {
    let name = ["entry", "get_mut"].into_iter().find(|name| call.method == name);
    name.filter(|_| call.args.len() == 1 && call.turbofish.is_none())
}

/// The runtime's name for a method that may have an inverse.
pub fn undoable(call: &ExprMethodCall) -> Option<&'static str> {
    standard(call).or_else(|| of_one_entry(call))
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
    pub fn standard_method(&self) -> Option<&'static str> {
        let Effect::Calls(calls) = &self.effect else { return None };
        let [call] = &calls[..] else { return None };
        standard(&call.written)
    }

    /// The same, if its first method may have an inverse that undoes all of them.
    pub fn undoable_method(&self) -> Option<&'static str> {
        let Effect::Calls(calls) = &self.effect else { return None };
        self.standard_method().or_else(|| of_one_entry(&calls.first()?.written))
    }

    /// The steps that tell parts apart. Slices can overlap in any way, so they count as the whole.
    pub fn claimed_steps(&self) -> usize {
        let is_slice = |step: &Step| matches!(step, Step::Index(index, _) if index.facts.is_range);
        self.path.iter().position(is_slice).unwrap_or(self.path.len())
    }

    pub fn terms(&self) -> Vec<&Term> {
        let indices = self.path.iter().filter_map(|step| match step {
            Step::Index(index, _) => Some(index),
            _ => None,
        });
        let arguments = match &self.effect {
            Effect::Set(value) | Effect::Sum(_, value) => vec![value],
            Effect::Lend => Vec::new(),
            Effect::Through(calls, _, value) => {
                calls.iter().flat_map(|call| &call.arguments).chain([value]).collect()
            }
            Effect::Calls(calls) => calls.iter().flat_map(|call| &call.arguments).collect(),
        };
        self.location.key.iter().chain(indices).chain(arguments).collect()
    }
}
