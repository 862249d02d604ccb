//! Changes that wait until the step has succeeded, and are then made in place.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::claims::Way;
use super::steps::{self, plain_steps};
use super::writer::{Body, whole_copy};
use crate::analysis::{Company, Overlap, Strategy};
use crate::generate::context::numbered;
use crate::model::{Change, Effect, SymbolId, UpdateId};
use crate::tokens::generated_at;

/// The variable in which the changes of a symbol wait, if a loop makes some.
pub fn list(symbol: SymbolId) -> Ident {
    format_ident!("__listed_{symbol}")
}

impl Body<'_> {
    /// Whether the evaluation defers the change, unless none does.
    pub fn is_deferred(&self, change: &Change) -> Option<TokenStream> {
        let symbol = &self.context.program.symbols[change.location.symbol];
        let ty = &symbol.ty;
        let strategies = Some(&self.context.analysis.changes.symbols);
        match strategies.filter(|_| self.frames.is_empty())?[&change.location.symbol] {
            Strategy::OnDraft => None,
            // A draft of a small cell costs less than a place in the list.
            Strategy::Listed if symbol.is_table() => {
                Some(quote!((__DEFERS && !__asm::is_cheap::<#ty>())))
            }
            Strategy::Listed | Strategy::Deferred => Some(quote!(__DEFERS)),
        }
    }

    /// `make` changes `__part`.
    pub fn defer(&mut self, change: &Change, way: &Way, make: &TokenStream) -> TokenStream {
        let neighbours = self.context.analysis.changes.neighbours(change);
        if let (Some(first), Some(call)) = (neighbours.first_by_key, change.call_by_key()) {
            return self.on_shared_excerpts(change, (first, &call.written.method), way, make);
        }
        let planned = self.planned(change, way, make);
        let (Overlap::Unknown, Some(Company::Sums { first, .. })) =
            (neighbours.overlap, neighbours.if_plain)
        else {
            return planned;
        };
        let is_claimed = self.is_claimed(change, way);
        let is_not_plain = Self::is_not_plain(change);
        let totals = format_ident!("__totals_{first}");
        self.shared.totals.insert(totals.clone());
        let list = list(change.location.symbol);
        let descend = steps::descend(&change.path, change.location.span);
        let keep = self.keep(change, &quote!(__asm::write_total(__part, &__total)));
        let count = self.count(change);
        let copy = match self.held_copy(change) {
            Some(copy) => Some(quote!(__asm::Some(&mut *#copy))),
            None => (!count.is_empty()).then(|| quote!(&mut #list.copy)),
        };
        let on_copy =
            copy.map(|copy| quote!(else if let __asm::Some(__part) = #copy { #descend #make }));
        quote! {
            if #is_claimed {
                #planned
            } else if #is_not_plain {
                __needs_drafts.set(true);
            } #on_copy else if let __asm::Some((__total, __is_new)) = __asm::total(&#totals, __old).get() {
                __asm::unlikely();
                { let __part = &mut *__total.borrow_mut(); #make }
                if __is_new { #keep }
                #count
            } else {
                __needs_drafts.set(true);
            }
        }
    }

    /// Makes a change on the excerpt for its key, which an earlier change of the same map may have made.
    fn on_shared_excerpts(
        &mut self,
        change: &Change,
        (first, method): (UpdateId, &Ident),
        way: &Way,
        make: &TokenStream,
    ) -> TokenStream {
        let excerpts = format_ident!("__excerpts_{first}");
        let field = self.field(&change.location);
        let descend = steps::descend(&change.path, change.location.span);
        let map = quote!({ let __part = &mut #field; #descend __part });
        self.shared.excerpts.insert(excerpts.clone(), map);
        let forks = &way.forks;
        quote!(if false #(|| #forks)* {
            __needs_drafts.set(true);
        } else {
            let __part = __asm::shared_excerpts(__old).#method(&mut #excerpts, &__sought);
            #make
        })
    }

    /// The copy of a listed symbol, in the half of a loop that holds it.
    fn held_copy(&self, change: &Change) -> Option<Ident> {
        let symbol = change.location.symbol;
        let is_table = self.context.program.symbols[symbol].is_table();
        (self.copied.contains(&symbol) && !is_table).then(|| whole_copy(symbol))
    }

    /// Counts the change towards a copy of its symbol.
    fn count(&self, change: &Change) -> TokenStream {
        let symbol = change.location.symbol;
        let is_listed = self.context.analysis.changes.symbols[&symbol] == Strategy::Listed;
        let is_table = self.context.program.symbols[symbol].is_table();
        if !is_listed || !change.is_sum_or_set() || is_table || self.copied.contains(&symbol) {
            return quote!();
        }
        let list = list(symbol);
        let field = self.field(&change.location);
        quote!(#list.count(&#field, __asm::price(__asm::Type::of(&#field)).get());)
    }

    /// Keeps a closure that goes to `__part`, and there runs `apply`.
    fn keep(&mut self, change: &Change, apply: &TokenStream) -> TokenStream {
        let location = &change.location;
        let descend = steps::descend(&change.path, location.span);
        let field = self.field(location);
        let symbol = &self.context.program.symbols[location.symbol];
        let (lasting, apply) = match symbol.is_table() {
            true => (
                quote!(let __spot = __asm::Table::owned_key(&#field, __spot);),
                quote!(__asm::Table::change(__part, __spot, |__part| { #descend #apply })),
            ),
            false => (quote!(), quote!(#descend #apply)),
        };
        if let Some(copy) = self.held_copy(change) {
            return quote!(let _ = { let __part = &mut *#copy; #apply };);
        }
        if self.context.analysis.changes.symbols[&location.symbol] == Strategy::Listed {
            let list = list(location.symbol);
            return quote!(#lasting #list.add(#[inline(always)] move |__part| { #apply }););
        }
        let local = format_ident!("__deferred_{}", change.id);
        self.shared.deferred.push(local.clone());
        quote! {
            #lasting
            #local = __asm::Some(__asm::change(#[inline(always)] move |__state: &mut Self| { let __part = &mut #field; #apply }));
        }
    }

    /// Whether the addresses of the parts tell that the change overlaps no other.
    fn may_defer(&self, change: &Change, way: &Way) -> TokenStream {
        let neighbours = self.context.analysis.changes.neighbours(change);
        if !neighbours.needs_claims() || way.addresses.is_empty() {
            return quote!(true);
        }
        let is_claimed = self.is_claimed(change, way);
        let steps = plain_steps(&change.path[..change.claimed_steps()]);
        let is_alike =
            neighbours.are_spelled_alike.then(|| quote!(|| __buffers.__claims.may_defer(__old)));
        quote!((!#is_claimed || !#steps.contains(&false) #is_alike))
    }

    /// Works out on the old state what the change will do.
    fn planned(&mut self, change: &Change, way: &Way, make: &TokenStream) -> TokenStream {
        let location = &change.location;
        let may_defer = self.may_defer(change, way);
        let field = self.field(location);
        let symbol = &self.context.program.symbols[location.symbol];
        let is_first = quote!(__claim == __asm::Claim::First);
        let (plan, apply) = match (change.standard_method(), &change.effect) {
            (Some(name), Effect::Calls(calls)) => {
                let name = Ident::new(&name, generated_at(calls[0].written.method.span()));
                let given = numbered("given", calls[0].arguments.len());
                let plan = quote!(__asm::methods(__old).#name(#is_first, #(#given),*).filter(|_| __claim.is_clear()));
                (plan, quote!(__plan.make(__part)))
            }
            _ if change.call_by_key().is_some() => {
                let method = change.call_by_key().map(|call| &call.written.method);
                let plan = quote!(if #is_first {
                    let mut __excerpt = __asm::excerpts(__old).#method(&__sought);
                    { let __part = &mut __excerpt.value; #make }
                    __asm::Some(__excerpt)
                } else {
                    __asm::None
                });
                (plan, quote!(__plan.write_to(__part)))
            }
            (_, effect) => {
                let value = match effect {
                    Effect::Set(_) => quote!(__value),
                    _ => {
                        quote!({ let mut __copy = __asm::Value::duplicate(__old); let __part = &mut __copy; #make __copy })
                    }
                };
                (
                    quote!(if #is_first { __asm::Some(#value) } else { __asm::None }),
                    quote!(__asm::replace(__part, __plan)),
                )
            }
        };
        // Two locations with one hash seem to overlap, which only means that drafts are made.
        let root = match symbol.is_table() {
            true => quote!(__asm::hash_of_spot(&#field, &__spot)),
            false => quote!(0_u64),
        };
        let claim = self.claim(change, way);
        let keep = self.keep(change, &apply);
        let count = self.count(change);
        quote! {
            let __root = #root;
            let __claim = #claim;
            let __plan = #plan;
            match __plan { __asm::Some(__plan) if #may_defer => { #keep #count } _ => __needs_drafts.set(true) }
        }
    }
}
