//! Terms: Rust expressions, less what a `cfg` turns off and what only a method could say.

use proc_macro2::{Ident, TokenTree};
use syn::parse::ParseStream;
use syn::parse::discouraged::Speculative;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{Attribute, Expr, Member, Token, parse_quote, token};

use super::conditions::{is_off, starts_off};
use super::{STATEMENT, plain_name};
use crate::errors::Errors;

pub fn term(input: ParseStream, errors: &mut Errors) -> syn::Result<Expr> {
    let ahead = input.fork();
    match ahead.parse() {
        Ok(term) => {
            input.advance_to(&ahead);
            Ok(tidied(term, errors))
        }
        Err(error) => statement(input).ok_or(error),
    }
}

/// In a process, a `select` or a block with updates can give a value.
fn statement(input: ParseStream) -> Option<Expr> {
    let ahead = input.fork();
    let mut errors = Errors::default();
    let is_select = input.cursor().ident().is_some_and(|(word, _)| word == "select")
        && input.peek2(token::Brace);
    let begins = [
        input.peek(Token![if]),
        input.peek(Token![match]),
        input.peek(Token![loop]),
        input.peek(token::Brace),
        input.peek(syn::Lifetime),
    ];
    (is_select || begins.contains(&true)).then_some(())?;
    super::rules::ended_by::<Token![;]>(&ahead, &mut errors)
        .ok()
        .filter(|_| is_select || errors.is_empty())?;
    let name = Ident::new(STATEMENT, input.span());
    let mut tokens = Vec::new();
    while input.cursor() < ahead.cursor() {
        tokens.push(input.parse::<TokenTree>().ok()?);
    }
    Some(parse_quote!(#name! { #(#tokens)* }))
}

/// A term that a block follows.
pub fn head(input: ParseStream, errors: &mut Errors) -> syn::Result<Expr> {
    Ok(tidied(Expr::parse_without_eager_brace(input)?, errors))
}

fn tidied(mut term: Expr, errors: &mut Errors) -> Expr {
    Tidy { errors, turned_off: 0 }.visit_expr_mut(&mut term);
    term
}

/// A mistake is reported and then mended, so that no other error follows from it.
struct Tidy<'a> {
    errors: &'a mut Errors,
    turned_off: usize,
}

impl Tidy<'_> {
    fn mend(&mut self, expr: &Expr) -> Option<Expr> {
        let is_self = |expr| plain_name(expr).is_some_and(|name| name == "self");
        let (name, mended) = match expr {
            Expr::Field(syn::ExprField { base, member: Member::Named(name), .. })
                if is_self(base) =>
            {
                (name, parse_quote!(#name))
            }
            Expr::MethodCall(syn::ExprMethodCall { receiver, method, args, .. })
                if is_self(receiver) =>
            {
                (method, parse_quote!(#method(#args)))
            }
            _ => return None,
        };
        self.errors.over(expr, format!("a machine has no `self`; write `{name}` on its own"));
        Some(mended)
    }
}

impl VisitMut for Tidy<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        if let Expr::Async(_) = expr {
            return;
        }
        let before = self.turned_off;
        visit_mut::visit_expr_mut(self, expr);
        if let Some(mended) = self.mend(expr) {
            *expr = mended;
        }
        match expr {
            _ if self.turned_off == before => {}
            Expr::Array(syn::ExprArray { elems: list, .. })
            | Expr::Tuple(syn::ExprTuple { elems: list, .. })
            | Expr::Call(syn::ExprCall { args: list, .. })
            | Expr::MethodCall(syn::ExprMethodCall { args: list, .. }) => drop_off(list),
            Expr::Struct(literal) => drop_off(&mut literal.fields),
            Expr::Match(matching) => matching.arms.retain(|arm| !arm.attrs.iter().any(is_off)),
            _ => {}
        }
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        let before = self.turned_off;
        visit_mut::visit_block_mut(self, block);
        if self.turned_off > before {
            block.stmts.retain(|statement| !starts_off(statement));
        }
    }

    fn visit_attribute_mut(&mut self, attribute: &mut Attribute) {
        self.turned_off += usize::from(is_off(attribute));
    }

    /// An item is plain Rust, and may well have a `self`.
    fn visit_item_mut(&mut self, item: &mut syn::Item) {
        self.turned_off += usize::from(starts_off(item));
    }
}

fn drop_off<T: quote::ToTokens>(list: &mut Punctuated<T, syn::Token![,]>) {
    *list = std::mem::take(list).into_pairs().filter(|pair| !starts_off(pair.value())).collect();
}
