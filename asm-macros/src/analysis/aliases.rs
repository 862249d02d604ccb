//! The variables that are aliases: each is a `&mut` into a symbol or a stored variable, and every change
//! through it is plain to see. The runtime's `aliases` says what that is for.

use proc_macro2::Ident;
use syn::Pat;
use syn::parse::Parser;

use crate::model::{Arm, Invocation, Kind, Program, Reach, Shape, Term, Use};
use crate::std_methods::Fact;

pub enum Lending<'t> {
    Call(&'t Invocation),
    /// `&mut place`, and whether the pattern looks into an `Option` there.
    Place(&'t Term, bool),
}

/// The alias that one of the arms binds. The others then bind nothing.
pub fn alias<'t>(program: &Program, term: &'t Term, arms: &[Arm]) -> Option<(Ident, Lending<'t>)> {
    let borrowed = match &term.kind {
        Kind::Rust { shape: Shape::Borrow, .. } => term.changed_places().pop(),
        _ => None,
    };
    let in_option = term.as_lender(Fact::LendsOption);
    let lender = term.lender();
    (borrowed.is_some() || in_option.or(lender).is_some()).then_some(())?;
    let mut binding = arms.iter().filter(|arm| arm.binds);
    let arm = binding.next().filter(|_| binding.next().is_none())?;
    let (name, is_in_option) = variable_of(&Pat::parse_single.parse2(arm.pattern.clone()).ok()?)?;
    let lending = match borrowed {
        Some(place) => Lending::Place(place, is_in_option),
        None => Lending::Call(if is_in_option { in_option } else { lender }?),
    };
    let is_held = program.processes.variable(&name).is_some_and(|it| it.is_borrowed_by_block);
    let guard = arm.guard.iter().map(|(_, guard)| guard);
    let mut terms = guard.chain(arm.body.all_terms());
    let uses = Uses { program, name: &name };
    let is_seen = !is_held && terms.all(|term| uses.are_seen(term, Use::Value, false));
    is_seen.then_some((name, lending))
}

/// For `x` or `Some(x)`.
fn variable_of(pattern: &Pat) -> Option<(Ident, bool)> {
    let plain = |pattern: &Pat| match pattern {
        Pat::Ident(it) if it.by_ref.is_none() && it.subpat.is_none() => Some(it.ident.clone()),
        _ => None,
    };
    match pattern {
        Pat::TupleStruct(it) if it.path.is_ident("Some") && it.elems.len() == 1 => {
            Some((plain(&it.elems[0])?, true))
        }
        _ => Some((plain(pattern)?, false)),
    }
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
