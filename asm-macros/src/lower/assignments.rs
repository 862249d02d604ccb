//! The places that a statement or a term assigns to, or borrows mutably.

use quote::quote;
use syn::spanned::Spanned;
use syn::{Expr, ExprBinary};

use super::abbreviations::{UNCHANGING, mend};
use super::typing::typed;
use super::{Lowering, Meaning};
use crate::model::{Kind, Rule, Shape, SymbolId, Term, Use};
use crate::syntax::{application, plain_name, root_of, unwrap};
use crate::tokens::name_of;

/// Whether the left side of an assignment takes a value apart.
pub fn is_pattern(target: &Expr) -> bool {
    let is_constructor =
        |call: &syn::ExprCall| !plain_name(&call.func).is_some_and(super::patterns::is_variable);
    match unwrap(target) {
        Expr::Call(call) => is_constructor(call),
        other => {
            matches!(other, Expr::Tuple(_) | Expr::Array(_) | Expr::Struct(_) | Expr::Infer(_))
        }
    }
}

impl Lowering<'_> {
    /// `target = value;` or `target := value;` in a `seq`.
    pub fn assignment_statement(&mut self, target: &Expr, value: &Expr) -> Option<Rule> {
        if let Expr::Infer(_) = unwrap(target) {
            let value = self.term(value);
            let span = value.span;
            let hole = Term::hole(0);
            return Some(Rule::Do(Term::rust(
                quote!({ let _ = #hole; }),
                [(Use::Place, value)],
                Shape::Other,
                span,
            )));
        }
        if self.takes_apart(target) {
            return Some(Rule::Do(self.term(&syn::parse_quote!(#target = #value))));
        }
        self.check_target(target, value)?;
        Some(Rule::Do(self.assignment(target, value)))
    }

    /// `target += value;`, or the like.
    pub fn sum_statement(&mut self, sum: &ExprBinary) -> Option<Rule> {
        self.check_target(&sum.left, &sum.right)?;
        Some(Rule::Do(self.term(&Expr::Binary(sum.clone()))))
    }

    pub fn takes_apart(&self, target: &Expr) -> bool {
        let is_declared = application(target)
            .is_some_and(|(name, _)| self.vocabulary.contains_key(&name_of(name)));
        is_pattern(target) && !is_declared
    }

    /// Reports a target that names something which cannot change.
    fn check_target(&mut self, target: &Expr, value: &Expr) -> Option<()> {
        let root = root_of(target);
        let is_part_of_result =
            matches!(root, Expr::Call(_)) && !std::ptr::eq(root, unwrap(target));
        let is_for_rust = match application(root) {
            _ if self.starts_at_variable(target) => true,
            Some((name, _)) if self.binding_of(name).is_some() => false,
            Some((name, _)) => match self.vocabulary.get(&name_of(name)) {
                Some((Meaning::Symbol(id), _)) => !self.program.symbols[*id].is_static,
                meaning => meaning.is_none() && is_part_of_result,
            },
            None => !matches!(root, Expr::Lit(_) | Expr::Binary(_)),
        };
        if !is_for_rust {
            self.changed_place(target, "be updated");
            self.term(value);
        }
        is_for_rust.then_some(())
    }

    /// `target = value`, in a `seq`. An `Option` also takes a plain value.
    pub fn assignment(&mut self, target: &Expr, value: &Expr) -> Term {
        let span = target.span();
        let target = self.assigned(target);
        let value = self.term(value);
        let is_deeper = target.facts.option_depth > value.facts.option_depth;
        let value = match (&target.kind, self.changeable_symbol(&target)) {
            (Kind::Read(_), Some(symbol)) => typed(value, &self.program.symbols[symbol].ty),
            (_, None) if is_deeper && !matches!(value.kind, Kind::Undef(_)) => {
                Term::new(Kind::Lift(value.into(), None), span)
            }
            _ => value,
        };
        let value =
            if self.changeable_symbol(&target).is_some() { self.kept(value) } else { value };
        self.learn_type(&target, &value);
        Term::new(Kind::Assign([target, value].into()), span)
    }

    /// The symbol of which the place is a part, if a term can change it here.
    pub fn changeable_symbol(&self, place: &Term) -> Option<SymbolId> {
        let root = place.root();
        let Kind::Read(location) = &root.kind else { return None };
        let is_dynamic = !self.program.symbols[location.symbol].is_static;
        (self.is_in_order() && is_dynamic && !root.facts.is_name).then_some(location.symbol)
    }

    /// Says whether the place is in a symbol that can change here, and notes that it does.
    pub fn note_change(&mut self, place: &Term) -> bool {
        let Some(symbol) = self.changeable_symbol(place) else { return false };
        self.check_halt(symbol, place.root().span);
        self.statements.worked_on.push((symbol, true));
        true
    }

    /// What `=` or `+=` changes.
    pub fn assigned(&mut self, target: &Expr) -> Term {
        // A target is not read, so it cannot be stale.
        let stale = std::mem::take(&mut self.lints.stale);
        let term = self.term(target);
        self.lints.stale = stale;
        if !self.note_change(&term) {
            if let Expr::Try(_) = unwrap(target) {
                self.errors.over(
                    target,
                    "`?` gives a copy; to change what is inside, write `*x.as_mut()?`",
                );
            }
            self.forbid_change(target, &term);
        }
        term
    }

    pub fn forbid_change(&mut self, target: &Expr, term: &Term) {
        let message = match (&term.root().kind, plain_name(root_of(target))) {
            (Kind::Bound { by_reference: false, .. }, _) => return,
            (_, Some(name)) if term.root().facts.is_name => format!("{UNCHANGING}; {}", mend(name)),
            (Kind::Read(_), _) if self.is_in_order() => {
                "a static symbol cannot change; declare it `dynamic`".into()
            }
            (Kind::Read(_) | Kind::Ask(_), _) => {
                "a term cannot assign to this; compare with `==`, or update with a rule".into()
            }
            _ => return,
        };
        self.errors.over(target, message);
    }
}
