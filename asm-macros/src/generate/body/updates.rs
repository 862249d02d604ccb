//! Update rules, and their checks for clashes.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};

use super::evaluations::{Evaluation, stop_if_failed};
use super::loops::{row_and_cell, single};
use super::writer::Body;
use crate::analysis::{Check, Storage};
use crate::model::{Location, Term, UpdateId};

impl Body<'_> {
    pub fn update(&mut self, id: UpdateId, location: &Location, value: &Term) -> TokenStream {
        let is_table = self.context.program.symbols[location.symbol].is_table();
        let asks = value.asks() || location.key.iter().any(Term::asks);
        let evaluation = self.evaluate(asks, |this| {
            if is_table { this.spot_and_value(location, value) } else { this.value(value) }
        });
        let pattern = if is_table { quote!((__spot, __value)) } else { quote!(__value) };
        match evaluation {
            Evaluation::Value(value) if !is_table => self.hold(id, location, &value),
            evaluation => {
                evaluation.then(&[(pattern, self.hold(id, location, &quote!(__value)))], &quote!())
            }
        }
    }

    fn spot_and_value(&mut self, location: &Location, value: &Term) -> TokenStream {
        if self.context.program.symbols[location.symbol].is_sparse() {
            let spot = self.sparse_spot(location);
            self.spot = Some(location.fingerprint());
            let value = self.value(value);
            self.spot = None;
            return quote!({ let (__spot, __old) = #spot; let __value = #value; (__spot, __value) });
        }
        let spot = self.offset(location);
        let value = self.value(value);
        let known =
            self.rows.contains(&location.symbol).then(|| quote!(if __M::IS_SPECULATIVE { 0 } else));
        let spot = if known.is_some() { quote!(#known { #spot.0 }) } else { quote!(#spot.0) };
        // The optimiser shares a bounds check by itself, and does better with the value first.
        quote!({ let __value = #value; (#spot, __value) })
    }

    fn hold(&mut self, id: UpdateId, location: &Location, value: &TokenStream) -> TokenStream {
        let context = self.context;
        let field = self.field(location);
        let site = self.update_site(location.span);
        let symbol = context.symbol(location.symbol);
        let held = |local| context.pending_field(location.symbol, local, location.span);
        let pending = held(None);
        let stop = stop_if_failed();
        let [_, cell] = row_and_cell(location.symbol);
        let in_row = self.rows.contains(&location.symbol);
        let storage = &context.analysis.updates.storage[&location.symbol];
        let buffer = match storage {
            Storage::Rows if in_row => single(location.symbol).into_token_stream(),
            Storage::Rows => quote!(__buffers.#pending.single),
            _ => quote!(__buffers.#pending),
        };
        let store = match (
            storage,
            context.analysis.updates.checks.get(&id).unwrap_or(&Check::Stored),
        ) {
            (_, Check::Local { own, earlier }) => {
                let own = held(Some(*own));
                let earlier = earlier.iter().map(|it| held(Some(*it)));
                quote! {
                    __updates.#own.put(__spot, __value, #site);
                    #(if __updates.#earlier.merge(&mut __updates.#own, &#field, #symbol, __mode) { #stop })*
                }
            }
            (Storage::Scalar, Check::Never) => quote!(__updates.#pending.put(#value, #site);),
            (Storage::Scalar, _) => {
                quote!(if __updates.#pending.merge(#value, #site, #symbol, __mode) { #stop })
            }
            (_, Check::Never) => quote!(#buffer.put(__spot, __value, #site);),
            (_, Check::Stored) => {
                quote!(if #buffer.merge((__spot, __value, #site), &#field, #symbol, __mode) { #stop })
            }
        };
        if self.is_in_loop && !in_row && self.frames.is_empty() {
            return quote!(if !__M::TRACKS { #store });
        } else if !in_row {
            return store;
        }
        let store = self.worker.is_none().then_some(store);
        quote!(if !__M::IS_SPECULATIVE { #store } else if __asm::merge_cell(&mut #cell, __value) { __mode.give_up(); return __asm::stop(); })
    }
}
