//! The enum of reply locations, and how a reply is written to one.

use std::collections::{BTreeMap, HashMap};

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};

use super::body::bit;
use super::context::Context;
use crate::model::{ExternalId, SymbolId};
use crate::tokens::generated_at;

impl Context<'_> {
    /// Maps each reply location's symbol to the external symbols whose replies go there.
    pub(super) fn reply_locations(self) -> BTreeMap<SymbolId, BTreeMap<ExternalId, Span>> {
        let mut locations = BTreeMap::<_, BTreeMap<_, _>>::new();
        for occurrence in self.analysis.occurrences.values() {
            if let Some(location) = &occurrence.reply_location {
                let class = self.program.externals[occurrence.external].class;
                locations.entry(location.symbol).or_default().entry(class).or_insert(location.span);
            }
        }
        locations
    }

    fn location_variant(symbol: SymbolId) -> Ident {
        format_ident!("In{symbol}")
    }

    /// The enum of reply locations, and its type. Its parameters are the types of the keys, so
    /// that the derives bound those and not the machine's parameters.
    pub(super) fn location_type(self) -> (TokenStream, TokenStream) {
        let symbols: Vec<_> = self.reply_locations().into_keys().collect();
        let parameter =
            |id: &SymbolId| self.program.symbols[*id].is_table().then(|| format_ident!("__K{id}"));
        let variants = symbols.iter().map(|id| {
            let variant = Self::location_variant(*id);
            let key = parameter(id).into_iter();
            quote!(#variant #((#key))*)
        });
        let (parameters, keys): (Vec<_>, Vec<_>) = symbols
            .iter()
            .filter_map(|id| Some((parameter(id)?, Self::key_type(&self.program.symbols[*id]))))
            .unzip();
        let visibility = &self.program.header.visibility;
        let process = self.awaits().then(|| quote!(Process(__asm::Waiter),));
        let declaration = quote! {
            #[derive(::core::clone::Clone, ::core::cmp::PartialEq, ::core::hash::Hash)]
            #visibility enum __Location<#(#parameters),*> { #process #(#variants),* }
        };
        (declaration, quote!(__Location<#(#keys),*>))
    }

    /// Whether a process awaits a query. If so, a paused process is a reply location too.
    pub(super) fn awaits(self) -> bool {
        self.analysis.occurrences.values().any(|occurrence| occurrence.awaited)
    }

    /// Whether one query can collect several reply locations.
    pub(super) fn shares_queries(self) -> bool {
        let mut first_location = HashMap::new();
        self.analysis.occurrences.values().any(|occurrence| {
            let Some(location) = &occurrence.reply_location else { return false };
            let first = first_location.entry(self.program.externals[occurrence.external].class);
            *first.or_insert(&location.fingerprint) != &location.fingerprint
                || occurrence.awaited
                || occurrence.repeats && self.program.symbols[location.symbol].is_table()
        })
    }

    /// A location as an expression or a pattern. A symbol without parameters has no place for `key`.
    pub(super) fn location(self, symbol: SymbolId, key: &TokenStream) -> TokenStream {
        let variant = Self::location_variant(symbol);
        let key = self.program.symbols[symbol].is_table().then(|| quote!((#key)));
        quote!(__Location::#variant #key)
    }

    /// `QueryCode::trace`, if a condition reads a reply location.
    fn trace_function(self) -> Option<TokenStream> {
        let watched = self.watched();
        let mut arms = TokenStream::new();
        for id in self.reply_locations().into_keys().filter(|id| watched & bit(*id) != 0) {
            let symbol = &self.program.symbols[id];
            let field = &symbol.name;
            let bit = bit(id);
            let spot = match symbol.is_dense() {
                true => quote!(__asm::dense_spot(&__state.#field, *__key, false)),
                false => {
                    quote!(__asm::finite_spot(&__state.#field, __key, |__other| __other == __key))
                }
            };
            let add = match (symbol.is_table(), symbol.has_domain()) {
                (false, _) => quote!(__changes.add_wholes(#bit);),
                (true, false) => quote!(__changes.add_cell(#bit, __key);),
                (true, true) => {
                    quote!(if let __asm::Some((__at, _)) = #spot { __changes.add_cell(#bit, __at); })
                }
            };
            let location = self.location(id, &quote!(ref __key));
            arms.extend(
                quote!(#location => { if let __asm::Some(__changes) = __changes { #add } #bit }),
            );
        }
        (!arms.is_empty()).then(|| quote! {
            #[inline]
            fn trace(__state: &Self, __location: &Self::Location, __changes: __asm::Option<&mut __asm::Footprint>) -> __asm::u64 {
                match *__location { #arms _ => 0 }
            }
        })
    }

    pub(super) fn location_functions(self) -> TokenStream {
        let mut writes = Vec::new();
        let mut descriptions = Vec::new();
        for (id, classes) in self.reply_locations() {
            let symbol = &self.program.symbols[id];
            let field = &symbol.name;
            let ty = &symbol.ty;
            let described = self.symbol(id);
            let key = if symbol.is_table() { quote!(__key) } else { quote!(&()) };
            let location = self.location(id, &quote!(ref __key));
            descriptions.push(quote!(#location => #described.at(#key),));
            for (class, span) in classes {
                let (pattern, value) =
                    self.reply_pattern(&self.program.externals[class], quote!(()));
                let value = quote_spanned!(generated_at(span)=> __asm::replied(#value));
                let store = if symbol.is_table() {
                    let store = if symbol.has_domain() {
                        quote!(__state.#field.set(__key, __value))
                    } else {
                        quote!(__asm::store(&mut __state.#field, __key, __value))
                    };
                    quote!({ let __value: #ty = #value; #store })
                } else {
                    quote!(__state.#field = #value)
                };
                let location = self.location(id, &quote!(__key));
                writes.push(quote!((#location, #pattern) => #store,));
            }
        }
        let waiters = self.awaits().then(|| {
            descriptions.push(quote!(__Location::Process(_) => __asm::Symbol("a process", 0).at(&()),));
            quote! {
                #[inline(always)]
                fn waiter(__location: &Self::Location) -> __asm::Option<__asm::Waiter> {
                    match __location { __Location::Process(__waiter) => __asm::Some(*__waiter), _ => __asm::None }
                }
                #[inline(always)]
                fn location_of(__waiter: __asm::Waiter) -> __asm::Option<Self::Location> { __asm::Some(__Location::Process(__waiter)) }
            }
        });
        let [_, reply] = self.enum_types();
        let trace = self.trace_function();
        quote! {
            #waiters #trace
            #[inline(always)]
            fn write(__state: &mut Self, __location: Self::Location, __reply: #reply) {
                // A reply is checked against its query before it gets here.
                match (__location, __reply) { #(#writes)* _ => {} }
            }
            fn locate(__location: &Self::Location) -> __asm::Location {
                match *__location { #(#descriptions)* }
            }
        }
    }
}
