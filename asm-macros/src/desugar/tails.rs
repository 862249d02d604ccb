//! Statements that give a value, and the `for` of a process as a `loop`.

use proc_macro2::Ident;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Pat, RangeLimits, parse_quote_spanned};

use crate::syntax::{Items, Recipient, Repetition, Rule, is_panic, plain_name, unwrap};
use crate::tokens::generated_at;

impl Recipient {
    pub fn give(self, value: Expr) -> Rule {
        match self {
            Self::Caller => Rule::Return(value.span(), Some(value)),
            Self::Block(id) => Rule::Yield(id, value),
        }
    }
}

/// Makes a statement of each term with which the block ends.
pub fn yielding(block: &mut [Rule], to: Recipient) {
    let Some(last) = block.last_mut() else { return };
    match last {
        Rule::Tail(term)
            if plain_name(term).is_some_and(|name| name == "fail") || is_panic(term) => {}
        Rule::Tail(term) => *last = to.give(term.clone()),
        Rule::Repeat { sort, recipient, body, .. } => {
            *recipient = Some(to);
            if matches!(**sort, Repetition::Once) {
                yielding(&mut body[..1], to);
            }
        }
        _ => last.branches().into_iter().for_each(|block| yielding(block, to)),
    }
}

impl Rule {
    /// The blocks that can give it a value.
    fn branches(&mut self) -> Vec<&mut Vec<Self>> {
        match self {
            Self::Block(body) | Self::Seq(_, body) => vec![body],
            Self::If { arms, otherwise } => {
                arms.iter_mut().map(|arm| &mut arm.1).chain([otherwise]).collect()
            }
            Self::Match { arms, .. } => arms.iter_mut().map(|arm| &mut arm.body).collect(),
            Self::Select(_, arms) => arms.iter_mut().map(|arm| &mut arm.body).collect(),
            Self::Choose { body, otherwise, .. } => vec![body, otherwise],
            _ => Vec::new(),
        }
    }
}

/// The statement that stores the items in `rest`, and the condition that takes the next.
pub fn items(rest: &Ident, item: Option<Pat>, range: Expr, is_left_early: bool) -> (Rule, Expr) {
    let span = generated_at(range.span());
    let sort = match unwrap(&range) {
        _ if item.is_none() => Items::Count,
        Expr::Range(syn::ExprRange { start: Some(_), limits, end, .. }) => match (limits, end) {
            (RangeLimits::Closed(_), _) => Items::Inclusive,
            (_, Some(_)) => Items::Range,
            (_, None) => Items::From,
        },
        _ => Items::List,
    };
    let next: Expr = match sort {
        Items::Count | Items::Range => parse_quote_spanned!(span=> #rest.next()),
        Items::Inclusive => parse_quote_spanned!(span=> __asm::next_inclusive(&mut #rest)),
        Items::From => parse_quote_spanned!(span=> __asm::next_from(&mut #rest)),
        Items::List => parse_quote_spanned!(span=> #rest.pop_front()),
    };
    let (mut pattern, ty) = match item.unwrap_or_else(|| parse_quote_spanned!(span=> _)) {
        Pat::Type(typed) => (*typed.pat, Some(typed.ty)),
        untyped => (untyped, None),
    };
    Owning.visit_pat_mut(&mut pattern);
    let condition = Expr::Let(syn::ExprLet {
        attrs: Vec::new(),
        let_token: syn::Token![let](span),
        pat: Box::new(parse_quote_spanned!(span=> __asm::Some(#pattern))),
        eq_token: syn::Token![=](span),
        expr: next.into(),
    });
    (Rule::Items { rest: rest.clone(), sort, ty, range, is_left_early }, condition)
}

/// The stored items are values, where the range may have given references.
struct Owning;

impl VisitMut for Owning {
    fn visit_pat_mut(&mut self, pattern: &mut Pat) {
        while let Pat::Reference(reference) = pattern {
            *pattern = (*reference.pat).clone();
        }
        visit_mut::visit_pat_mut(self, pattern);
    }
}
