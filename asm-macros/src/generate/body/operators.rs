//! Operators that can fault, and those that take both a `T` and an `Option<T>`.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::{BinOp, Type};

use super::aliases::Saving;
use super::code::{Prelude, Residence};
use super::routes::{Ending, Route};
use super::writer::Body;
use crate::model::{Kind, Term};
use crate::syntax::is_compound;
use crate::tokens::{canonical_text, generated_at};

impl Body<'_> {
    pub fn arithmetic(&mut self, op: BinOp, [left, right]: &[Term; 2], span: Span) -> TokenStream {
        if is_compound(op) {
            return self.compound_assignment(op, left, right, span);
        }
        let symbol = canonical_text(op);
        let (check, problem) = check_of(&symbol).unwrap_or(("shift", "integer overflow"));
        let check = format_ident!("{check}");
        let at = generated_at(span);
        let l = quote_spanned!(generated_at(left.span)=> __left);
        let r = quote_spanned!(generated_at(right.span)=> __right);
        let left_value = self.value(left);
        let right_value = self.value(right);
        let right_number = number(right, &r);
        let fault = self.raise_new(&format!("{problem} in `{symbol}`"), span);
        let left_number = number(left, &l);
        quote_spanned!(at=> match (#left_value, #right_value) {
            (#l, #r) => match __asm::arithmetic::#check(#left_number, #right_number) {
                __asm::arithmetic::Checked::Defer => #l #op #r,
                __asm::arithmetic::Checked::Value(__value) => __value,
                __asm::arithmetic::Checked::Fault => #fault,
            }
        })
    }

    /// Rust evaluates the right side first for numbers, and else the indices on the left.
    fn compound_assignment(
        &mut self,
        op: BinOp,
        left: &Term,
        right: &Term,
        span: Span,
    ) -> TokenStream {
        let selectors = left.selectors();
        let can_tell =
            !selectors.is_empty() && !selectors.iter().chain([&right]).all(|it| it.is_pure());
        let is_known =
            left.facts.is_primitive || left.owner().is_none() || left.asks() || right.asks();
        let right_first = self.sum_in_place(op, left, right, span);
        if !can_tell || is_known || !self.is_in_order() {
            return right_first;
        }
        let types = [left, right].map(|side| self.type_of(side));
        let left_first = self.with_slots(|this| {
            let mut prelude = Prelude::default();
            let left = this.settled(left, &mut prelude);
            prelude.around(this.sum_in_place(op, &left, right, span))
        });
        quote!(if __asm::are_scalars(#(#types),*).yes_or_no().holds() { #right_first } else { #left_first })
    }

    fn sum_in_place(&mut self, op: BinOp, left: &Term, right: &Term, span: Span) -> TokenStream {
        let part = self.mutable(left, &Saving::Clone);
        let value = self.value(right);
        let sum = self.sum(op, right);
        quote_spanned!(generated_at(span)=> match (#value, &mut #part) { (__value, __part) => #sum })
    }

    pub fn assignment(&mut self, [target, value]: &[Term; 2], span: Span) -> TokenStream {
        let value = self.value(value);
        let route = Route::to(target, None);
        if let Some(route) = route.filter(|_| self.has_route(target) && self.is_logged(target)) {
            let leads = self.route(target, &Ending::Assign, None);
            return self.noted_assignment(&route, &leads, &value);
        }
        let target = self.mutable(target, &Saving::Replaced);
        quote_spanned!(generated_at(span)=> #target = #value)
    }

    /// `*__part += value`, or the like.
    pub fn sum(&mut self, op: BinOp, value: &Term) -> TokenStream {
        let span = syn::spanned::Spanned::span(&op);
        let name = quote_spanned!(generated_at(value.span)=> __value);
        let symbol = canonical_text(op);
        let Some((check, problem)) = check_of(&symbol) else {
            return quote_spanned!(generated_at(span)=> *__part #op #name);
        };
        let check = format_ident!("{check}");
        let number = number(value, &name);
        let fault = self.raise_new(&format!("{problem} in `{symbol}`"), span);
        quote_spanned!(generated_at(span)=> match __asm::arithmetic::#check::<_, _, ()>(&*__part, #number) {
            __asm::arithmetic::Checked::Fault => #fault,
            _ => *__part #op #name,
        })
    }

    pub fn negation(&mut self, operand: &Term, span: Span) -> TokenStream {
        let value = self.value(operand);
        let number = number(operand, &quote!(__operand));
        let overflow = self.raise_new("integer overflow in `-`", span);
        quote_spanned!(generated_at(span)=> match #value {
            __operand => if __asm::arithmetic::overflows_negated(#number) { #overflow } else { -__operand }
        })
    }

    pub fn lift(&mut self, term: &Term, ty: Option<&Type>) -> TokenStream {
        let code = self.code(term);
        let has_type = code.place != Residence::Value
            || matches!(term.kind, Kind::Bound { .. })
            || term.facts.is_primitive
            || matches!(term.kind, Kind::Arithmetic(..) | Kind::Negate(_))
            || matches!(&term.kind, Kind::Rust { tokens, .. } if syn::parse2::<syn::Lit>(tokens.clone()).is_ok());
        super::code::lifted(&self.owned(code, term), ty, has_type, term.span)
    }

    pub fn option_equals(
        &mut self,
        negated: bool,
        option: usize,
        operands: &[Term; 2],
    ) -> TokenStream {
        let other = &operands[1 - option];
        let span = generated_at(operands[1 - option].span);
        let places = operands.each_ref().map(|operand| self.code(operand).tokens);
        let not = negated.then(|| quote!(!));
        let value = &places[1 - option];
        let is_undef = operands.iter().all(|operand| matches!(operand.kind, Kind::Undef(_)));
        let option = &places[option];
        match &other.kind {
            _ if is_undef => quote!(#not true),
            // It may be a variant of the user's.
            Kind::Undef(name) if name == "None" => {
                quote_spanned!(span=> #not match &#option { #name => true, _ => false })
            }
            Kind::Undef(_) => quote_spanned!(span=> #not __asm::Option::is_none(&#option)),
            _ => quote_spanned!(span=> #not __asm::Compare::equals(&#option, &#value)),
        }
    }
}

/// A reference to the operand, or to what it refers to.
fn number(term: &Term, variable: &TokenStream) -> TokenStream {
    if term.facts.is_primitive {
        quote!(&#variable)
    } else {
        quote_spanned!(generated_at(term.span)=> __asm::operand(&#variable).number())
    }
}

/// The runtime's check of an operator, and what it finds.
fn check_of(symbol: &str) -> Option<(&'static str, &'static str)> {
    Some(match symbol.trim_end_matches('=') {
        "+" => ("add", "integer overflow"),
        "-" => ("sub", "integer overflow"),
        "*" => ("mul", "integer overflow"),
        "/" => ("div", "division by zero or overflow"),
        "%" => ("rem", "division by zero or overflow"),
        "<<" | ">>" => ("shift", "integer overflow"),
        _ => return None,
    })
}
