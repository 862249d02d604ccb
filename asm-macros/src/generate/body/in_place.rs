//! The rules of `main` once more, for a state that a `seq` may change in place.

use std::collections::BTreeSet;

use proc_macro2::TokenStream;
use quote::quote;

use super::journal::bit;
use super::routes::Route;
use super::writer::Body;
use crate::generate::context::numbered;
use crate::model::{Rule, ScopeId, Symbol, SymbolId};
use crate::types::{is_collection, is_plain};

/// The code for such rules, by where it goes.
pub struct Exclusive {
    /// Statements that declare `__transaction`.
    pub begin: TokenStream,
    /// They need `__state` and `__journal` from that.
    pub rules: TokenStream,
    /// An expression that ends it, and says whether a value has changed, as `__changed` may already.
    pub conclude: TokenStream,
}

impl<'a> Body<'a> {
    pub fn exclusive(mut self, main: &'a Rule) -> Exclusive {
        self.is_exclusive = true;
        let rules = self.region(main);
        let symbols: BTreeSet<_> =
            self.context.analysis.in_place.symbols.values().flatten().copied().collect();
        let notes = symbols.iter().map(|symbol| self.notes_of_symbol(*symbol));
        let flags = self.journal.declare_flags();
        let begin = self.journal.begin(&quote!(__asm::None));
        let fields: Vec<_> =
            symbols.iter().map(|it| &self.context.program.symbols[*it].name).collect();
        let bits = symbols.iter().copied().map(bit);
        let kept = numbered("kept", symbols.len());
        let is_traced = symbols.iter().any(|it| self.context.analysis.look_ups.are_in(*it));
        let trace = is_traced.then(|| quote!(__transaction.trace(__mode.changes());));
        let conclude = quote!({ #trace __transaction.conclude(
            __changed,
            |__state, __doubts| (#(__doubts.keep(#bits, &__state.#fields),)*),
            |__state, (#(#kept,)*)| #(__asm::put_back(&mut __state.#fields, #kept))|*,
        ) });
        Exclusive { begin: quote!(#flags #(#notes)* #begin), rules, conclude }
    }

    /// A rule without such a `seq` is written as ever.
    pub fn with_shared_state(&mut self, rule: &'a Rule) -> TokenStream {
        self.is_exclusive = false;
        let rule = self.rule(rule);
        self.is_exclusive = true;
        quote!({ let __state = &*__state; #rule })
    }

    /// For the start of a `seq`: saves each symbol that it changes in place, if that may be a small struct.
    pub fn save_cheap_symbols(&mut self, sequence: ScopeId) -> TokenStream {
        let context = self.context;
        let in_place =
            context.analysis.in_place.symbols.get(&sequence).filter(|_| self.is_exclusive);
        let mut code = TokenStream::new();
        for id in in_place.into_iter().flatten() {
            let symbol @ Symbol { name, ty, .. } = &context.program.symbols[*id];
            if symbol.is_table() || is_plain(ty) || is_collection(ty) {
                continue;
            }
            let route = Route::to_symbol(*id, name.span());
            let begin = self.begin_notes(&route);
            let save = self.save_if_cheap(&route, 0, &quote!(__state.#name));
            code.extend(quote!({ let __at = (); #begin #save }));
        }
        code
    }

    /// Saves the place `whole` if that is cheap, so that its own `==` tells whether a step of the rules is idle.
    pub fn save_if_cheap(
        &mut self,
        route: &Route,
        depth: usize,
        whole: &TokenStream,
    ) -> TokenStream {
        let gates = Self::gates(depth);
        let note = self.note(route, depth, &quote!(__asm::inverses(&#whole).any()), false);
        let flag = self.flag(route, depth);
        let after = match self.is_flagged(route, depth) {
            true => self.set_whole(route, depth),
            false => quote!(#flag.forget_addresses();),
        };
        quote!(if !__is_saved && __asm::is_cheap_value(&#whole) { #gates #note #after __is_saved = true; })
    }

    /// Those of its `symbols` that a `seq` copies.
    pub fn copied(&self, sequence: ScopeId, symbols: &BTreeSet<SymbolId>) -> BTreeSet<SymbolId> {
        match self.context.analysis.in_place.symbols.get(&sequence).filter(|_| self.is_exclusive) {
            Some(in_place) => symbols - in_place,
            None => symbols.clone(),
        }
    }
}
