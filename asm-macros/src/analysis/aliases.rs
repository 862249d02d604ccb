//! The variables that are aliases: each is a `&mut` into a symbol or a stored variable, and every change
//! through it is plain to see. The runtime's `aliases` says what that is for.

use std::collections::BTreeSet;

use proc_macro2::{Ident, TokenStream};
use quote::ToTokens;
use syn::parse::Parser;
use syn::visit::Visit;
use syn::{Expr, ExprBlock, Pat};

use crate::model::{Arm, Invocation, Kind, Program, Reach, Shape, Term, Use};
use crate::std_methods::Fact;
use crate::tokens::canonical_text;

pub enum Lending<'t> {
    /// By a call, to this variable.
    Call(&'t Invocation, Ident),
    /// By `&mut place`. Each variable points to the part that its pattern gives it.
    Place(&'t Term, Vec<(Ident, TokenStream)>),
    /// By an `if`, a `match` or a tuple of such borrows. Each is given to one variable.
    Choice(Vec<Borrow<'t>>),
}

pub struct Borrow<'t> {
    /// The whole `&mut place`.
    pub term: &'t Term,
    pub place: &'t Term,
    pub variable: Ident,
}

fn borrowed(term: &Term) -> Option<&Term> {
    match &term.kind {
        Kind::Rust { shape: Shape::Borrow, .. } => term.changed_places().pop(),
        _ => None,
    }
}

/// How the term lends, if every variable that the arms bind to a `&mut` is an alias.
pub fn lending<'t>(program: &Program, term: &'t Term, arms: &[Arm]) -> Option<Lending<'t>> {
    let borrowed = borrowed(term);
    let in_option = term.as_lender(Fact::LendsOption);
    let lender = term.lender();
    if borrowed.is_none() && in_option.or(lender).is_none() {
        return choice(program, term, arms);
    }
    let mut aliases = Vec::new();
    for arm in arms.iter().filter(|arm| arm.binds) {
        let pattern = Pat::parse_multi.parse2(arm.pattern.clone()).ok()?;
        // A guard may have rejected the first alternative that matches.
        (arm.guard.is_none() || !canonical_text(&pattern).contains('|')).then_some(())?;
        for name in lent_variables(&pattern)? {
            is_alias(program, &name, arm).then_some(())?;
            aliases.push((name, pattern.clone()));
        }
    }
    if let Some(place) = borrowed {
        let aliases = aliases.into_iter().map(|(name, pattern)| (name, pattern.to_token_stream()));
        return Some(Lending::Place(place, aliases.collect()));
    }
    let [(name, pattern)] = &aliases[..] else { return None };
    let call = match pattern {
        Pat::Ident(_) => lender,
        Pat::TupleStruct(it) if it.path.is_ident("Some") => {
            in_option.filter(|_| matches!(it.elems.first(), Some(Pat::Ident(_))))
        }
        _ => None,
    };
    Some(Lending::Call(call?, name.clone()))
}

fn choice<'t>(program: &Program, term: &'t Term, arms: &[Arm]) -> Option<Lending<'t>> {
    let [arm] = arms else { return None };
    term.has(&|it| borrowed(it).is_some()).then_some(())?;
    let pattern = Pat::parse_single.parse2(arm.pattern.clone()).ok()?;
    let mut borrows = Vec::new();
    add_borrows(term, &pattern, &mut borrows)?;
    let are_aliases = borrows.iter().all(|it| is_alias(program, &it.variable, arm));
    are_aliases.then_some(Lending::Choice(borrows))
}

/// Gives `None` if a variable of the pattern can get anything else.
fn add_borrows<'t>(term: &'t Term, pattern: &Pat, borrows: &mut Vec<Borrow<'t>>) -> Option<()> {
    if let (Some(place), Pat::Ident(_)) = (borrowed(term), pattern) {
        // The other branches name the place too, for its type.
        (place.facts.local.is_none() && place.is_pure()).then_some(())?;
        let variable = lent_variables(pattern)?.pop_first()?;
        borrows.push(Borrow { term, place, variable });
        return Some(());
    }
    let Kind::Rust { tokens, operands, .. } = &term.kind else { return None };
    let parts: Vec<_> = match (syn::parse2(tokens.clone()).ok()?, pattern) {
        (Expr::Tuple(_), Pat::Tuple(tuple)) if tuple.elems.len() == operands.len() => {
            operands.iter().zip(&tuple.elems).collect()
        }
        (Expr::If(_) | Expr::Match(_) | Expr::Block(ExprBlock { label: None, .. }), _) => {
            operands.iter().filter(|it| it.0 == Use::Result).map(|it| (it, pattern)).collect()
        }
        _ => return None,
    };
    parts.into_iter().try_for_each(|((.., part), pattern)| add_borrows(part, pattern, borrows))
}

fn is_alias(program: &Program, name: &Ident, arm: &Arm) -> bool {
    let is_held = program.processes.variable(name).is_some_and(|it| it.is_borrowed_by_block);
    let mut terms = arm.guard.iter().map(|(_, guard)| guard).chain(arm.body.all_terms());
    let uses = Uses { program, name };
    !is_held && terms.all(|term| uses.are_seen(term, Use::Value, false))
}

/// The variables to which a pattern for a `&mut` gives one, unless it mixes the ways to say so.
fn lent_variables(pattern: &Pat) -> Option<BTreeSet<Ident>> {
    #[derive(Default)]
    struct Found<'p> {
        variables: Vec<&'p syn::PatIdent>,
        references: usize,
    }
    impl<'p> Visit<'p> for Found<'p> {
        fn visit_pat(&mut self, pattern: &'p Pat) {
            match pattern {
                // Every variable has been renamed.
                Pat::Ident(it) if it.ident.to_string().starts_with("__") => self.variables.push(it),
                Pat::Reference(_) => self.references += 1,
                _ => {}
            }
            syn::visit::visit_pat(self, pattern);
        }
    }
    let mut found = Found::default();
    found.visit_pat(pattern);
    let is_explicit = matches!(pattern, Pat::Reference(_));
    let is_uniform = |it: &&syn::PatIdent| {
        let is_marked = it.by_ref.is_some() || it.mutability.is_some();
        it.subpat.is_none() && (is_explicit || !is_marked)
    };
    (found.references == usize::from(is_explicit) && found.variables.iter().all(is_uniform))
        .then_some(())?;
    let lends =
        |it: &&syn::PatIdent| !is_explicit || it.by_ref.is_some() && it.mutability.is_some();
    Some(found.variables.into_iter().filter(lends).map(|it| it.ident.clone()).collect())
}

struct Uses<'a> {
    program: &'a Program,
    name: &'a Ident,
}

impl Uses<'_> {
    fn starts(&self, place: &Term) -> bool {
        matches!(&place.base().kind, Kind::Bound { name, .. } if name == self.name)
    }

    /// Whether each use in the term only reads, or is a change that can get a note.
    fn are_seen(&self, term: &Term, usage: Use, in_closure: bool) -> bool {
        if self.starts(term) {
            let is_part = !std::ptr::eq(term, term.base());
            let is_seen = match usage {
                Use::Borrowed { .. } => true,
                Use::Value | Use::Result | Use::Place | Use::Copy => is_part,
                Use::Mutable => is_part && !in_closure,
                Use::Receiver | Use::Unknown => false,
            };
            return is_seen && self.are_seen_in_indices(term, in_closure);
        }
        let are_seen = |term| self.are_seen(term, Use::Value, in_closure);
        match &term.kind {
            Kind::Shared(node) => self.are_seen(&self.program.nodes[*node], usage, true),
            Kind::Invocation(call) if self.starts(&call.receiver) => {
                !in_closure
                    && self.are_seen_in_indices(&call.receiver, in_closure)
                    && call.call.arguments.iter().all(are_seen)
            }
            Kind::Rust { operands, shape, .. } => operands.iter().all(|(usage, reach, operand)| {
                let only_looks =
                    *usage == Use::Place && matches!(shape, Shape::Borrow | Shape::Comparison);
                let usage =
                    if only_looks { Use::Borrowed { takes_self: false, call: 0 } } else { *usage };
                self.are_seen(operand, usage, in_closure || *reach >= Reach::Macro)
            }),
            _ => {
                let changed = term.changed_places();
                term.operands().into_iter().all(|(operand, _)| {
                    let is_changed = changed.iter().any(|it| std::ptr::eq(*it, operand));
                    let usage = if is_changed { Use::Mutable } else { Use::Value };
                    self.are_seen(operand, usage, in_closure)
                })
            }
        }
    }

    fn are_seen_in_indices(&self, place: &Term, in_closure: bool) -> bool {
        place.selectors().into_iter().all(|index| self.are_seen(index, Use::Value, in_closure))
    }
}
