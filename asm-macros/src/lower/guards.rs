//! Kleene connectives, timing guards and quorums.

use heck::ToUpperCamelCase;
use proc_macro2::{Ident, Span};
use syn::Expr;

use super::Lowering;
use super::typing::{as_value, boolean};
use crate::model::{Kind, Quorum, Reach, Shape, Term, Use};
use crate::syntax::unwrap;
use crate::tokens::generated_at;

const TIMINGS: &[&str] = &["no_later", "before", "no_earlier", "after", "simultaneous"];

impl Lowering<'_> {
    pub fn kleene(&mut self, deciding: bool, span: Span, left: &Expr, right: &Expr) -> Term {
        connective(
            deciding,
            span,
            [left, right].map(|side| self.apart(|this| this.condition(side))),
        )
    }

    pub fn timing(&mut self, name: &Ident, arguments: &[&Expr]) -> Option<Term> {
        let word = TIMINGS.iter().find(|word| name == word)?;
        let operands: Vec<_> =
            arguments.iter().map(|argument| self.apart(|this| this.term(argument))).collect();
        let Ok(operands) = <[Term; 2]>::try_from(operands) else {
            return Some(self.mistake(
                name.span(),
                format!("`{name}` compares two terms; write `{name}(s, t)`"),
            ));
        };
        let timing = Ident::new(&word.to_upper_camel_case(), generated_at(name.span()));
        let mut guard = boolean(Term::new(Kind::Timing(timing, operands.into()), name.span()));
        guard.facts.guard = Some(name.span());
        self.program.times_guards |= guard.facts.has_asking_connective;
        self.check_timing(name, &guard);
        Some(guard)
    }

    /// Without a closure at the end, the name is left to a Rust function.
    pub fn quorum(&mut self, name: &Ident, arguments: &[&Expr]) -> Option<Term> {
        let span = name.span();
        let word = name.to_string();
        let (last, arguments) =
            arguments.split_last().filter(|_| ["at_least", "any", "all"].contains(&&*word))?;
        let Expr::Closure(closure) = unwrap(last) else { return None };
        let (threshold, range) = match (word.as_str(), arguments) {
            _ if closure.inputs.len() != 1 => {
                return Some(self.mistake(
                    span,
                    format!("the guard of `{name}` takes one variable: `|i| guard`"),
                ));
            }
            ("at_least", [threshold, range]) => (Some(self.term(threshold)), range),
            ("any", [range]) => (Some(Term::atom(quote::quote!(1_usize), span)), range),
            ("all", [range]) => (None, range),
            _ => {
                let threshold = if word == "at_least" { "k, " } else { "" };
                return Some(
                    self.mistake(span, format!("expected `{name}({threshold}range, |i| guard)`")),
                );
            }
        };
        if let Some(threshold) = &threshold {
            self.forbid_query(
                threshold,
                "the size of a quorum cannot hold a query; store the reply first",
            );
        }
        let (over, body) = self.scoped(|this| {
            this.around.cannot_return = true;
            (
                this.binder(&closure.inputs[0], range),
                this.apart(|this| this.condition(&closure.body)),
            )
        });
        let scope = over.scope;
        let is_guard = body.asks() || body.facts.guard.is_some();
        let mut term =
            boolean(Term::new(Kind::Quorum(Box::new(Quorum { threshold, over, body })), span));
        term.facts.scopes.remove(&scope);
        term.facts.guard = is_guard.then_some(span);
        Some(term)
    }
}

pub fn connective(deciding: bool, span: Span, operands: [Term; 2]) -> Term {
    let is_guard = operands.iter().any(|operand| operand.asks() || operand.facts.guard.is_some());
    let mut term = boolean(Term::new(Kind::Kleene { deciding, operands: operands.into() }, span));
    term.facts.guard = is_guard.then_some(span);
    term
}

/// Rust's own `&&` or `||`, as a process has them.
pub fn short_circuit(op: syn::BinOp, operands: [Term; 2]) -> Term {
    let [first, second] = [0, 1].map(Term::hole);
    let [left, right] = operands.map(as_value);
    let operands = vec![(Use::Value, Reach::Always, left), (Use::Value, Reach::Nested, right)];
    let kind =
        Kind::Rust { tokens: quote::quote!(#first #op #second), operands, shape: Shape::Other };
    boolean(Term::new(kind, syn::spanned::Spanned::span(&op)))
}
