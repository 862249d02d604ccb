//! Terms as values of declared types: the lifting of a `T` to an `Option<T>`, and borrowed keys.

use proc_macro2::Ident;
use syn::Type;

use super::Lowering;
use crate::model::{Closures, Kind, Parameter, Shape, Term, Use};
use crate::tokens::canonical_text;
use crate::types::{
    borrows, inside_option, is_bool, is_plain, is_primitive, may_be_option, option_depth,
};

impl Lowering<'_> {
    /// The arguments, each `converted` to its parameter's type; `None` if their number is wrong.
    pub fn arguments(
        &mut self,
        name: &Ident,
        parameters: &[Parameter],
        arguments: Vec<Term>,
        converted: fn(Term, &Type) -> Term,
    ) -> Option<Vec<Term>> {
        if arguments.len() == parameters.len() {
            let pairs = arguments.into_iter().zip(parameters);
            return Some(pairs.map(|(term, it)| self.kept(converted(term, &it.ty))).collect());
        }
        let names: Vec<_> = parameters.iter().map(|parameter| parameter.name.to_string()).collect();
        let (takes, usage) = match names.len() {
            0 => ("no arguments".into(), name.to_string()),
            1 => ("1 argument".into(), format!("{name}({})", names[0])),
            count => (format!("{count} arguments"), format!("{name}({})", names.join(", "))),
        };
        self.errors.at(
            name.span(),
            format!("`{name}` takes {takes}, not {}; write `{usage}`", arguments.len()),
        );
        None
    }

    /// For a value that goes where other terms can find it.
    pub fn kept(&mut self, term: Term) -> Term {
        self.program.stores_closures |= term.facts.closures == Closures::Written;
        term
    }
}

/// A location, a reply or a parameter. A message's reply has no type.
pub fn stored(mut term: Term, ty: Option<&Type>) -> Term {
    term.facts.is_place = true;
    term.facts.closures = Closures::Stored;
    with_type(term, Some(ty.unwrap_or(&syn::parse_quote!(()))))
}

pub fn with_type(mut term: Term, ty: Option<&Type>) -> Term {
    term.facts.ty = ty.cloned().map(Into::into);
    term.facts.option_depth = ty.map_or(0, option_depth);
    term.facts.is_primitive = ty.is_some_and(is_primitive);
    term.facts.is_bool = ty.is_some_and(is_bool);
    if ty.is_none_or(is_plain) {
        term.facts.closures = Closures::None;
    }
    term
}

pub fn boolean(mut term: Term) -> Term {
    term.facts.is_primitive = true;
    term.facts.is_bool = true;
    term.facts.closures = Closures::None;
    term
}

pub fn as_value(term: Term) -> Term {
    let span = term.span;
    if term.facts.guard.is_some() {
        boolean(Term::new(Kind::Decided(term.into()), span))
    } else {
        term
    }
}

pub fn as_condition(term: Term) -> Term {
    if !term.facts.is_message {
        return term;
    }
    let span = term.span;
    let hole = Term::hole(0);
    boolean(Term::rust(
        quote::quote!(__asm::then(&#hole, true)),
        [(Use::Place, term)],
        Shape::Other,
        span,
    ))
}

/// The term as a value of a declared type. An `Option<T>` also takes a `T`.
pub fn typed(mut term: Term, ty: &Type) -> Term {
    if term.facts.guard.is_some() && is_bool(ty) || has_type(&term, ty) {
        return term;
    }
    term = as_value(term);
    let span = term.span;
    let is_place = term.facts.is_place;
    let is_option = term.facts.option_depth == option_depth(ty)
        || matches!(term.untyped().kind, Kind::Undef(_));
    // The expected type reaches a spelled `Some(..)` only if nothing is put around it.
    let lifts_to = inside_option(ty).filter(|inner| {
        let results = results(&mut term);
        let is_spelled = results.into_iter().all(|result| is_spelled_option(result));
        !is_option && (!is_spelled || may_be_option(inner))
    });
    let typed = match lifts_to {
        Some(inner) => {
            lift_branches(&mut term, is_known_option);
            Term::new(Kind::Lift(term.into(), Some(inner.clone().into())), span)
        }
        None => {
            let mut typed = Term::new(Kind::Typed(term.into(), ty.clone().into()), span);
            typed.facts.is_place = is_place;
            typed
        }
    };
    with_type(typed, Some(ty))
}

/// As [`typed`], but a reference to the value will do.
pub fn keyed(term: Term, ty: &Type) -> Term {
    let is_no_reference = term.facts.is_primitive
        || matches!(term.kind, Kind::Arithmetic(..) | Kind::Rust { shape: Shape::Aggregate, .. })
        || is_primitive(ty)
            && matches!(term.kind, Kind::Rust { shape: Shape::Atom, .. })
            && term.facts.variable.is_none();
    if is_no_reference || borrows(ty) || inside_option(ty).is_some() || has_type(&term, ty) {
        return typed(term, ty);
    }
    let span = term.span;
    with_type(Term::new(Kind::Key(term.into(), ty.clone().into()), span), Some(ty))
}

fn has_type(term: &Term, ty: &Type) -> bool {
    matches!(&term.kind, Kind::Typed(_, known) if canonical_text(known) == canonical_text(ty))
}

pub fn is_undef(term: &Term) -> bool {
    matches!(&term.kind, Kind::Undef(name) if name == "undef")
}

fn is_spelled_option(term: &Term) -> bool {
    matches!(term.kind, Kind::Undef(_) | Kind::Rust { shape: Shape::Some, .. })
}

fn is_known_option(term: &Term) -> bool {
    is_spelled_option(term) || term.facts.option_depth > 0 || matches!(term.kind, Kind::Lift(..))
}

/// Where one branch is an `Option`, as `decides` finds, the others may be plain values.
pub fn lift_branches(term: &mut Term, decides: fn(&Term) -> bool) {
    let results = results(term);
    if results.iter().any(|result| decides(result)) {
        for result in results.into_iter().filter(|result| !is_known_option(result)) {
            *result = Term::new(Kind::Lift(result.clone().into(), None), result.span);
        }
    }
}

/// The terms of which an `if`, a `match` or a block takes its value; else the term itself.
fn results(term: &mut Term) -> Vec<&mut Term> {
    let has_results = matches!(&term.kind, Kind::Rust { operands, .. }
        if operands.iter().any(|(usage, ..)| *usage == Use::Result));
    if !has_results {
        return vec![term];
    }
    let Kind::Rust { operands, .. } = &mut term.kind else { return Vec::new() };
    let branches = operands.iter_mut().filter(|(usage, ..)| *usage == Use::Result);
    branches.flat_map(|(.., branch)| results(branch)).collect()
}
