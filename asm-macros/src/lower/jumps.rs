//! `break`, `continue` and `?` inside the terms of a statement.

use proc_macro2::{Ident, Span};
use quote::format_ident;
use syn::spanned::Spanned;
use syn::{Expr, Lifetime};

use super::Lowering;
use super::processes::Exit;
use crate::model::{Kind, Mutability, Return, Rule, Term};
use crate::types::{is_plain, name_of_type};

/// A loop of a term's own is bound as its variables are, under a name that no variable has.
fn marker(label: Option<&Lifetime>) -> Ident {
    match label {
        Some(label) => format_ident!("__label_{}", label.ident, span = Span::call_site()),
        None => format_ident!("__loop"),
    }
}

impl Lowering<'_> {
    /// Notes the loop or the labelled block that a term is.
    pub fn bind_own_labels(&mut self, expr: &Expr) {
        let (label, is_loop) = match expr {
            Expr::Loop(syn::ExprLoop { label, .. })
            | Expr::While(syn::ExprWhile { label, .. })
            | Expr::ForLoop(syn::ExprForLoop { label, .. }) => (label, true),
            Expr::Block(block) => (&block.label, false),
            _ => return,
        };
        let labelled = label.iter().map(|label| marker(Some(&label.name)));
        for name in labelled.chain(is_loop.then(|| marker(None))) {
            self.bind_local(&name, Mutability::No);
        }
    }

    /// A `break` or a `continue` that leaves its term.
    pub fn jump(&mut self, expr: &Expr, label: Option<&Lifetime>) -> Option<Term> {
        if !self.is_in_order()
            || self.around.in_closure
            || self.binding_of(&marker(label)).is_some()
        {
            return None;
        }
        let span = expr.span();
        let continues = matches!(expr, Expr::Continue(_));
        let Some(Rule::Leave { scope, .. }) = self.leave(span, label, continues) else {
            return Some(super::placeholder(span));
        };
        Some(self.pin(Term::new(Kind::Leave { scope, continues }, span)))
    }

    /// Where a `?` returns to here, should its operand be a `Result`.
    pub fn error_exit(&self) -> Option<Return> {
        if !self.is_in_order() {
            return None;
        }
        if self.around.in_closure {
            return Some(Return::Closure);
        }
        let inside = self.inside.filter(|_| self.is_in_process() && !self.around.cannot_return)?;
        if self.is_in_async_block() {
            return Some(Return::Block);
        }
        let result = self.program.processes.list[inside.process].result.as_ref()?;
        let name = name_of_type(result)?;
        if name != "Result" && (is_plain(result) || name == "Option" || name == "Vec") {
            return None;
        }
        match inside.exit {
            Exit::Finish => Some(Return::Process(None, result.clone().into())),
            Exit::Caller(scope) => Some(Return::Process(Some(scope), result.clone().into())),
            Exit::EndOfLate | Exit::OutOfBlock => None,
        }
    }
}

/// Says so before a statement of a called process whose own terms can return an error.
pub fn with_error_exit(statement: Rule) -> Rule {
    fn caller(term: &Term) -> Option<usize> {
        match &term.kind {
            Kind::Unwrap(_, Some(Return::Process(Some(scope), _))) => Some(*scope),
            _ => term.operands().into_iter().find_map(|(operand, _)| caller(operand)),
        }
    }
    fn own_caller(rule: &Rule) -> Option<usize> {
        let inner = rule.subrules().into_iter().filter(|it| !matches!(it, Rule::Statement(..)));
        let own = rule.terms().into_iter().find_map(caller);
        own.or_else(|| inner.into_iter().find_map(own_caller))
    }
    match own_caller(&statement) {
        Some(scope) => Rule::Block(vec![Rule::MayYield(scope), statement]),
        None => statement,
    }
}
