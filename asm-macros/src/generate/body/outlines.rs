//! Hot loops that get a function of their own.
//!
//! Within the whole step, the optimiser keeps even the counters of an innermost loop on the stack.
//! In a function the loop has the registers to itself, and the parameters are known not to alias.

use proc_macro2::TokenStream;
use quote::quote;

use super::code::Code;
use super::evaluations::stop_after_failure;
use super::writer::{Body, Exit, whole_copy};
use crate::model::{Binder, Change, Closures, Kind, Reach, Rule, Term};
use crate::types::is_primitive;

/// A loop over fewer items than this does not pay for a call.
const LONG: u64 = 16;

impl<'a> Body<'a> {
    /// Whether code here may be put into a closure that is given the state.
    pub fn may_outline(&self) -> bool {
        self.frames.is_empty() && self.context.analysis.inlines
    }

    /// The loop over `__range` as a call, if it is a long innermost one that works on copies.
    pub fn inner_loop(&mut self, over: &Binder, body: &'a Rule) -> Option<TokenStream> {
        let is_innermost = !body.has(&|it| matches!(it, Rule::Forall { .. }));
        if self.copied.is_empty() || !is_innermost || !seems_long(&over.range) {
            return None;
        }
        let stays = |change: &Change| {
            change.selectors().iter().all(|term| !term.facts.scopes.contains(&over.scope))
        };
        let has_total = body.has(&|it| matches!(it, Rule::Change(change) if stays(change)));
        let body = self.region(body);
        let each = self.each(over, &body);
        if !has_total {
            return Some(self.outlined(&each));
        }
        // Once the first instance has checked the way to a total, that can stay in a register.
        let item = Self::bind_item(over, &quote!(__item));
        Some(self.outlined(&quote! {
            let mut __range = __range;
            if let __asm::Some(__item) = ::core::iter::Iterator::next(&mut __range) { { #item #body } #each }
        }))
    }

    /// The rules as a call, which passes on the copies that the loop around them holds.
    pub fn outlined(&self, rules: &TokenStream) -> TokenStream {
        let names: Vec<_> = self.copied.iter().copied().map(whole_copy).collect();
        let types = self.copied.iter().map(|id| {
            let symbol = &self.context.program.symbols[*id];
            let ty = &symbol.ty;
            if symbol.is_table() { quote!([#ty]) } else { quote!(#ty) }
        });
        let tables = self.copied.iter().filter(|id| self.context.program.symbols[**id].is_table());
        let lengths = tables.map(|id| {
            let copy = whole_copy(*id);
            let field = &self.context.program.symbols[*id].name;
            quote!(let #copy = __asm::as_long_as(#copy, &__state.#field);)
        });
        let stop = stop_after_failure();
        quote! {
            __asm::typed(#[inline(never)] |__state: &Self, #(#names: &mut #types),*| { #(#lengths)* #rules })(__state, #(#names),*);
            #stop
        }
    }

    /// The term as a call, if it is a number that a long loop computes.
    pub fn outlined_term(&mut self, term: &Term) -> Option<Code> {
        let is_free = !term.asks() && term.facts.local.is_none() && self.spot.is_none();
        let may_outline = self.is_repeated && self.may_outline() && !self.faults.in_macro;
        if !(may_outline && is_free && is_number(term) && term.has(&loops) && term.has(&seems_long))
        {
            return None;
        }
        self.is_repeated = false;
        // To catch a fault that unwinds takes registers too, so that is left to the caller.
        let attempt = self.leaving_by(Exit::Return, |this| this.with_slots(|it| it.value(term)));
        self.is_repeated = true;
        self.faults.unwinds |= attempt.unwinds;
        let value = attempt.result();
        let value = self.or_raise(&quote!(__asm::apart(__state, |__state| #value)));
        Some(Code::value(quote!((#value))))
    }
}

/// Such a term borrows nothing, and needs no coercion.
fn is_number(term: &Term) -> bool {
    match &term.kind {
        Kind::Typed(_, ty) => is_primitive(ty),
        Kind::Rust { tokens, .. } if term.facts.closures == Closures::Written => {
            syn::parse2::<syn::ExprMethodCall>(tokens.clone())
                .is_ok_and(|call| call.method == "sum" || call.method == "product")
        }
        _ => false,
    }
}

fn loops(term: &Term) -> bool {
    let repeats =
        |(operand, reach): (&Term, Reach)| reach >= Reach::Repeated && operand.facts.can_fault;
    term.operands().into_iter().any(repeats)
}

/// Whether it is a range such as `0..n` or `i..n`, and not one such as `0..3` or `i - 1..=i + 1`.
fn seems_long(range: &Term) -> bool {
    let is_small = |bound: &Term| {
        let is_large = |it: &Term| match &it.kind {
            Kind::Rust { tokens, operands, .. } if operands.is_empty() => {
                syn::parse2::<syn::LitInt>(tokens.clone())
                    .and_then(|it| it.base10_parse())
                    .map_or(true, |it: u64| it >= LONG)
            }
            _ => it.operands().is_empty(),
        };
        !bound.has(&is_large)
    };
    let is_fixed = |bound: &Term| bound.facts.scopes.is_empty() && bound.facts.local.is_none();
    let bounds = || range.operands().into_iter().map(|(bound, _)| bound);
    range.facts.is_range && bounds().any(is_fixed) && !bounds().all(is_small)
}
