//! The two functions that evaluate `main`: for a shared state, and for one that may change in place.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::body::{Body, Exclusive, Shared, bit, list};
use super::context::Context;
use crate::analysis::{Placement, Strategy};

pub struct Rules {
    /// Those of both functions, after the state.
    pub parameters: TokenStream,
    pub before: TokenStream,
    pub main: TokenStream,
    pub after: TokenStream,
    /// The locals in which changes wait.
    pub deferred: Vec<Ident>,
    /// The locals that have the totals of deferred sums.
    pub totals: BTreeSet<Ident>,
    /// The locals that have several excerpts of a map, each with a `&mut` to that map.
    pub excerpts: BTreeMap<Ident, TokenStream>,
    pub exclusive: Option<Exclusive>,
    /// An expression that says whether an update changes a value.
    pub changes: TokenStream,
}

impl Context<'_> {
    /// `main` a second time, if a `seq` in it changes the state in place.
    pub(super) fn exclusive_main(self, shared: &mut Shared) -> Option<Exclusive> {
        self.analysis.in_place.symbols.first_key_value()?;
        let main = &self.program.main;
        // Both texts have the same loops and the same deferred changes, which are counted once.
        let loops = std::mem::take(&mut shared.loops);
        let deferred = std::mem::take(&mut shared.deferred);
        let exclusive =
            Body::new(self, Placement::of_rule(self.program, main), shared).exclusive(main);
        shared.loops = loops;
        shared.deferred = deferred;
        Some(exclusive)
    }

    /// The trait's functions, and a helper of theirs.
    pub(super) fn evaluation(self, rules: &Rules) -> (TokenStream, TokenStream) {
        let Rules { parameters, before, main, after, .. } = rules;
        let arguments = quote!(__answers, __queries, __updates, __buffers, __mode);
        let defers = self.analysis.changes.defers();
        let shared = match defers {
            true => {
                quote!(Self::__rules::<__M, false>(__asm::Access::Shared(__state), #arguments);)
            }
            false => quote!(#before #main #after),
        };
        let in_place = match &rules.exclusive {
            Some(exclusive) => Some(self.exclusively(rules, exclusive)),
            None => defers.then(|| quote!(Self::__rules::<__M, true>(__asm::Access::Exclusive(__state), #arguments))),
        };
        let inline = if in_place.is_some() { quote!(#[inline]) } else { quote!(#[inline(always)]) };
        let in_place = in_place.map(|body| quote! {
            #[inline(always)]
            fn evaluate_in_place<__M: __asm::Mode<Self>>(__state: &mut Self, #parameters) -> __asm::Option<__asm::bool> { #body }
        });
        let items = quote!(#inline fn evaluate<__M: __asm::Mode<Self>>(__state: &Self, #parameters) { #shared } #in_place);
        (items, if defers { self.deferring(rules) } else { TokenStream::new() })
    }

    /// The rules in one text for both functions.
    fn deferring(
        self,
        rules @ Rules { parameters, before, main, after, .. }: &Rules,
    ) -> TokenStream {
        let (declare, make) = self.deferred(rules);
        quote! {
            #[inline(always)]
            fn __rules<__M: __asm::Mode<Self>, const __DEFERS: __asm::bool>(__access: __asm::Access<'_, Self>, #parameters) -> __asm::Option<__asm::bool> {
                #declare
                let __state = __access.state();
                __asm::rules(#[inline(always)] || { #before #main #after });
                let __asm::Access::Exclusive(__state) = __access else { return __asm::None };
                #make
                __asm::Some(__changed)
            }
        }
    }

    /// Unless the step succeeds, the end of the transaction takes its changes back.
    fn exclusively(
        self,
        rules: &Rules,
        Exclusive { begin, rules: main, conclude }: &Exclusive,
    ) -> TokenStream {
        let Rules { before, after, changes, .. } = rules;
        let (declare, make) = self.deferred(rules);
        let suggestions = self.suggestions();
        let in_order = self.analysis.in_place.reorders.then(|| {
            quote!(if __mode.failed() {
                return __asm::None;
            })
        });
        quote! {
            const __DEFERS: __asm::bool = true;
            #declare #begin
            let (__state, _, __journal) = __transaction.parts();
            __asm::rules(#[inline(always)] || { #before #suggestions #main #after });
            #in_order #make
            let __changed = __changed || !__answers.is_empty() || #changes;
            __asm::Some(#conclude)
        }
    }

    /// Statements for before the rules, and those that make the deferred changes and bind `__changed`.
    fn deferred(
        self,
        Rules { deferred, totals, excerpts, .. }: &Rules,
    ) -> (TokenStream, TokenStream) {
        let strategies = &self.analysis.changes.symbols;
        let listed = strategies.keys().filter(|id| strategies[id] == Strategy::Listed);
        // What threads do to a copy goes untold.
        let traced = listed.clone().filter(|id| self.analysis.look_ups.are_in(**id));
        let (traced, bits): (Vec<_>, Vec<_>) = traced.map(|id| (list(*id), bit(*id))).unzip();
        let (lists, symbols): (Vec<_>, Vec<_>) =
            listed.map(|id| (list(*id), &self.program.symbols[*id])).unzip();
        let types = symbols.iter().map(|symbol| self.field_type(symbol));
        let fields = symbols.iter().map(|symbol| &symbol.name);
        let (excerpts, maps): (Vec<_>, Vec<_>) = excerpts.iter().unzip();
        let declare = quote! {
            #(let mut #excerpts = __asm::Vec::new();)*
            #(let mut #lists = __asm::Listed::<#types>::EMPTY;)*
            #(let #totals = __asm::Totals::default();)*
            #(let mut #deferred = __asm::None;)*
            let __needs_drafts = ::core::cell::Cell::new(false);
        };
        let make = quote! {
            if __mode.waits() { return __asm::Some(false); }
            if __needs_drafts.get() { return __asm::None; }
            if __mode.failed() { return __asm::Some(false); }
            #(if let (__asm::Some(_), __asm::Some(__changes)) = (&#traced.copy, __mode.changes()) { __changes.add_wholes(#bits); })*
            let mut __changed = false;
            #(if let __asm::Some(__change) = #deferred { __changed |= __change(__state); })*
            #(for __excerpt in #excerpts { __changed |= __excerpt.write_to(#maps); })*
            #(__changed |= #lists.make(&mut __state.#fields);)*
        };
        (declare, make)
    }
}
