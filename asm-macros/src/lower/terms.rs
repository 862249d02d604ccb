//! The forms of term to which the language gives a meaning of its own.

use proc_macro2::{Ident, Span};
use syn::spanned::Spanned;
use syn::{BinOp, Expr, ExprBinary, UnOp};

use super::guards::short_circuit;
use super::inference::type_of;
use super::scope::Resolved;
use super::typing::{as_condition, as_value, boolean};
use super::{Lowering, placeholder};
use crate::model::{Facts, Kind, Term};
use crate::syntax::{LEFT_BEHIND, plain_name, reply_location, root_of, unwrap};
use crate::types::is_primitive;

impl Lowering<'_> {
    /// Where a value is needed.
    pub fn term(&mut self, expr: &Expr) -> Term {
        as_value(self.guard(expr))
    }

    /// Where a `bool` is needed, or a message, which is true once it is answered.
    pub fn condition(&mut self, expr: &Expr) -> Term {
        as_condition(self.guard(expr))
    }

    /// Where a term or a guard may stand.
    pub fn guard(&mut self, expr: &Expr) -> Term {
        let expr = unwrap(expr);
        self.descend(|| expr.span(), |this| this.expression(expr))
            .unwrap_or_else(|| placeholder(Span::call_site()))
    }

    fn expression(&mut self, expr: &Expr) -> Term {
        let starts_statement = std::mem::take(&mut self.statements.starts_statement);
        let operand = if let Expr::MethodCall(call) = expr { &call.receiver } else { expr };
        let has_earlier_call = matches!(root_of(operand), Expr::MethodCall(_));
        self.statements.starts_statement = starts_statement && has_earlier_call;
        let special = match expr {
            Expr::Path(_) => plain_name(expr).and_then(|name| self.name(name)),
            Expr::Call(call) => plain_name(&call.func).and_then(|name| self.call(name, call)),
            Expr::Binary(binary) => self.binary(binary),
            Expr::Unary(unary) => self.unary(unary),
            Expr::Index(index) => Some(self.index(index)),
            Expr::Try(attempt) => Some(self.unwrapped(attempt)),
            Expr::Assign(assignment)
                if self.is_in_order() && !self.takes_apart(&assignment.left) =>
            {
                Some(self.assignment(&assignment.left, &assignment.right))
            }
            Expr::Break(syn::ExprBreak { label, expr: None, .. })
            | Expr::Continue(syn::ExprContinue { label, .. }) => self.jump(expr, label.as_ref()),
            Expr::Macro(call) => Some(self.macro_call(&call.mac)),
            Expr::Await(waiting) => {
                self.errors.at(waiting.await_token.span, self.misplaced_pause());
                // Its names count as used, and nothing else is reported of it.
                let mut silent = crate::errors::Errors::default();
                std::mem::swap(self.errors, &mut silent);
                self.guard(&waiting.base);
                *self.errors = silent;
                Some(placeholder(waiting.await_token.span))
            }
            _ => None,
        };
        let mut term =
            special.unwrap_or_else(|| self.rust(expr, starts_statement && !has_earlier_call));
        if self.is_in_process() && term.facts.ty.is_none() {
            term.facts.ty = type_of(expr, &term).map(Into::into);
            term.facts.is_primitive |= term.facts.ty.as_deref().is_some_and(is_primitive);
        }
        if let Kind::Arithmetic(syn::BinOp::AddAssign(_) | syn::BinOp::SubAssign(_), sides) =
            &term.kind
        {
            if sides.iter().all(|side| side.facts.is_primitive) {
                self.learn_type(&sides[0], &sides[1]);
            }
        }
        if term.facts.changes
            && term.asks()
            && matches!(term.kind, Kind::Kleene { .. } | Kind::Quorum(_) | Kind::Timing(..))
        {
            let message = "a guard with a query evaluates all its sides at once, so none can change a location; nest two `if`s";
            return self.mistake(term.span, message);
        }
        if term.asks() && self.is_in_order() && !self.is_in_process() {
            self.check_query_order(&term);
        }
        term
    }

    pub fn name(&mut self, name: &Ident) -> Option<Term> {
        match self.resolve(name) {
            Resolved::Binding(term) => {
                if let Kind::Shared(node) = term.kind {
                    self.note_mention(node);
                }
                self.copy_behind(&term).into_iter().for_each(|copy| copy.uses += 1);
                Some(term)
            }
            Resolved::Declared(meaning) => Some(self.declared(meaning, name, &[])),
            Resolved::Unknown if name == "undef" || name == "None" => {
                Some(Term::new(Kind::Undef(name.clone()), name.span()))
            }
            Resolved::Unknown => {
                self.note_undeclared(name);
                None
            }
        }
    }

    fn call(&mut self, name: &Ident, call: &syn::ExprCall) -> Option<Term> {
        if name == LEFT_BEHIND {
            return self.left_behind(call);
        }
        let arguments: Vec<_> = call.args.iter().collect();
        match self.resolve(name) {
            Resolved::Binding(_) => None,
            Resolved::Declared(meaning) => Some(self.declared(meaning, name, &arguments)),
            Resolved::Unknown => {
                self.timing(name, &arguments).or_else(|| self.quorum(name, &arguments))
            }
        }
    }

    fn binary(&mut self, binary: &ExprBinary) -> Option<Term> {
        use BinOp::*;
        let ExprBinary { left, op, right, .. } = binary;
        match op {
            And(_) | Or(_) if self.is_in_process() => Some(short_circuit(
                *op,
                [left, right].map(|side| self.apart(|this| this.condition(side))),
            )),
            And(_) | Or(_) => Some(self.kleene(matches!(op, Or(_)), op.span(), left, right)),
            Eq(_) | Ne(_) => Some(self.equality(*op, left, right)),
            Add(_) | Sub(_) | Mul(_) | Div(_) | Rem(_) | Shl(_) | Shr(_) => {
                let operands = Box::new([self.term(left), self.term(right)]);
                let is_primitive = operands.iter().all(|operand| operand.facts.is_primitive);
                let mut term = Term::new(Kind::Arithmetic(*op, operands), op.span());
                term.facts.is_primitive = is_primitive;
                Some(term)
            }
            BitAndAssign(_) | BitOrAssign(_) | BitXorAssign(_) if !self.is_in_order() => None,
            BitAndAssign(_) | BitOrAssign(_) | BitXorAssign(_) | AddAssign(_) | SubAssign(_)
            | MulAssign(_) | DivAssign(_) | RemAssign(_) | ShlAssign(_) | ShrAssign(_) => {
                let operands = Box::new([self.assigned(left), self.term(right)]);
                Some(Term::new(Kind::Arithmetic(*op, operands), op.span()))
            }
            _ => None,
        }
    }

    fn equality(&mut self, op: BinOp, left: &Expr, right: &Expr) -> Term {
        let operands = [self.term(left), self.term(right)];
        let is_undef = |term: &Term| matches!(term.kind, Kind::Undef(_));
        let [left, right] = operands.each_ref().map(|term| term.facts.option_depth);
        if left == right && !operands.iter().any(is_undef) {
            return super::rust::comparison(op, operands);
        }
        let option = usize::from(right > left || is_undef(&operands[0]));
        let negated = matches!(op, BinOp::Ne(_));
        boolean(Term::new(
            Kind::OptionEquals { negated, option, operands: operands.into() },
            op.span(),
        ))
    }

    fn unary(&mut self, unary: &syn::ExprUnary) -> Option<Term> {
        let span = unary.op.span();
        match unary.op {
            UnOp::Neg(_) if matches!(unwrap(&unary.expr), Expr::Lit(_)) => {
                let mut literal = Term::atom(quote::quote!((#unary)), span);
                literal.facts.is_primitive = true;
                Some(literal)
            }
            UnOp::Neg(_) | UnOp::Not(_) => {
                let is_not = matches!(unary.op, UnOp::Not(_));
                let operand =
                    if is_not { self.condition(&unary.expr) } else { self.term(&unary.expr) };
                let Facts { guard, is_primitive, is_bool, .. } = operand.facts;
                let mut term =
                    Term::new(if is_not { Kind::Not } else { Kind::Negate }(operand.into()), span);
                term.facts = Facts { guard, is_primitive, is_bool, ..term.facts };
                Some(term)
            }
            _ => None,
        }
    }

    fn index(&mut self, index: &syn::ExprIndex) -> Term {
        if let Some(marker) = reply_location(&index.index) {
            return self.annotated(&index.expr, marker);
        }
        let operands = [self.term(&index.expr), self.term(&index.index)];
        let mut term = Term::new(Kind::Index(operands.into()), index.bracket_token.span.join());
        term.facts.is_place = true;
        term
    }

    fn unwrapped(&mut self, attempt: &syn::ExprTry) -> Term {
        let operand = self.term(&attempt.expr);
        let is_place = operand.facts.is_place;
        let depth = operand.facts.option_depth;
        let exit = self.error_exit().filter(|_| depth == 0);
        let mut term = Term::new(Kind::Unwrap(operand.into(), exit), attempt.question_token.span);
        term.facts.is_place = is_place;
        term.facts.option_depth = depth.saturating_sub(1);
        term
    }
}
