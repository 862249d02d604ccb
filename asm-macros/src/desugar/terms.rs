//! The terms that become statements, and what is left in their place.

use quote::ToTokens;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Expr, Pat, Type, parse_quote};

use super::footprints::has_pause;
use super::hoisting::{Hoister, Lifting};
use super::order::operands;
use super::tails::yielding;
use crate::syntax::{
    Recipient, Rule, STATEMENT, VALUE, has_let, links, statements, text, ungroup, unwrap,
};

impl Hoister<'_> {
    /// Whether the term as a whole has to become statements.
    pub(super) fn is_statement(&self, term: &Expr) -> bool {
        match unwrap(term) {
            Expr::Await(_) | Expr::Return(_) | Expr::Break(_) | Expr::Continue(_) => {
                self.names.escapes(term)
            }
            Expr::Try(attempt) => self.names.propagates(attempt),
            Expr::Macro(call) => call.mac.path.is_ident(STATEMENT),
            Expr::Binary(binary) => {
                matches!(binary.op, BinOp::And(_) | BinOp::Or(_))
                    && self.names.escapes(&binary.right)
            }
            Expr::If(branch) => {
                let mut rest = branch.clone();
                let is_chain = has_let(&branch.cond) && links(&branch.cond).len() > 1;
                *rest.cond = if is_chain { *rest.cond } else { parse_quote!(true) };
                self.names.escapes(&Expr::If(rest))
            }
            Expr::Match(matching) => self.names.escapes(&Expr::Match(syn::ExprMatch {
                expr: parse_quote!(()),
                ..matching.clone()
            })),
            Expr::Block(_) | Expr::Loop(_) | Expr::While(_) | Expr::ForLoop(_) => {
                self.names.escapes(term)
            }
            _ => false,
        }
    }

    /// The statement that gives a simple pattern the value of such a term.
    pub(super) fn bound(&mut self, pattern: Pat, mut ty: Option<Box<Type>>, term: Expr) -> Rule {
        self.numbers += 1;
        let id = self.numbers;
        let span = term.span();
        let mut body = match term {
            Expr::Await(waiting) => {
                let text = text(&waiting.base);
                let mut source = *waiting.base;
                let join = self.join(&source);
                if join.is_none() {
                    self.arguments([&mut source]);
                }
                let pause = self.pause(source.span());
                let awaited = |pattern| match join {
                    Some(start) => Rule::Join { pause, pattern, text, start },
                    None => Rule::Await { pause, pattern, source, text, is_ignored: false },
                };
                let Some(ty) = ty else { return awaited(pattern) };
                let value = self.variable(VALUE, span);
                self.before.push(awaited(parse_quote!(#value)));
                return Rule::Let {
                    pattern,
                    ty: Some(ty),
                    term: parse_quote!(#value),
                    otherwise: None,
                };
            }
            Expr::Binary(syn::ExprBinary { left, op, right, .. }) => {
                let decides = matches!(op, BinOp::Or(_));
                let right = vec![Rule::Tail(*right)];
                let decided = vec![Rule::Tail(parse_quote!(#decides))];
                let (body, otherwise) = if decides { (decided, right) } else { (right, decided) };
                ty = ty.or(Some(parse_quote!(bool)));
                vec![Rule::If { arms: vec![(*left, body)], otherwise }]
            }
            Expr::Try(mut attempt) => {
                self.visit_expr_mut(&mut attempt.expr);
                return Rule::Let { pattern, ty, term: Expr::Try(attempt), otherwise: None };
            }
            Expr::Macro(call) => statements(call.mac.tokens, self.errors),
            other => statements(other.into_token_stream(), self.errors),
        };
        yielding(&mut body, Recipient::Block(id));
        self.statement(Rule::Valued { id, span, pattern, ty, body, is_inline: false })
    }
}

fn operand_of_attempt(term: &mut Expr) -> &mut Expr {
    match term {
        Expr::Paren(syn::ExprParen { expr, .. }) | Expr::Group(syn::ExprGroup { expr, .. }) => {
            operand_of_attempt(expr)
        }
        Expr::Try(attempt) => &mut attempt.expr,
        other => other,
    }
}

impl VisitMut for Hoister<'_> {
    fn visit_expr_mut(&mut self, term: &mut Expr) {
        if self.is_statement(term) {
            self.taken.add(term, &self.names);
            let stays = self.lifting == Lifting::None;
            if stays && matches!(unwrap(term), Expr::Try(_)) {
                return self.visit_expr_mut(operand_of_attempt(term));
            }
            let value = self.value_of(&*term);
            let mut statement = self.with_lifting(Lifting::None, |this| {
                this.bound(parse_quote!(#value), None, unwrap(term).clone())
            });
            if let Rule::Valued { is_inline, .. } = &mut statement {
                *is_inline = stays && !has_pause(&*term);
            }
            self.before.push(statement);
            return *term = parse_quote!(#value);
        }
        match term {
            _ if !self.names.escapes(ungroup(term)) => {}
            Expr::If(syn::ExprIf { cond: head, .. })
            | Expr::Match(syn::ExprMatch { expr: head, .. }) => self.visit_expr_mut(head),
            Expr::Unsafe(_) => {}
            Expr::Macro(call) => self.macro_arguments(&mut call.mac),
            _ => match operands(term) {
                Some(operands) => self.in_order(operands),
                None => visit_mut::visit_expr_mut(self, term),
            },
        }
    }
}
