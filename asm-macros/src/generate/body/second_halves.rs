//! Loops that change many cells or elements.
//!
//! The runtime copies such a symbol once the changes have paid for it. The loop is written twice, and
//! its second half takes the copy for granted. That half is a function, whose parameters tell the
//! optimiser that the copy is no part of the state.
//!
//! Without it `histogram`, `PageRank`, `n-body` and `matrix product` take 1.3 to 1.8 times as many
//! instructions.

use std::collections::BTreeMap;

use proc_macro2::TokenStream;
use quote::quote;

use super::deferrals::list;
use super::writer::{Body, label, whole_copy};
use crate::analysis::{Storage, Strategy};
use crate::model::{Binder, Location, Rule};

impl<'a> Body<'a> {
    /// The loop over `__range` in two halves, if it is one that gains by that.
    pub fn in_two_halves(&mut self, over: &Binder, body: &'a Rule) -> Option<TokenStream> {
        let has_own_ways = |it: &Rule| match it {
            Rule::Forall { over, .. } => self.context.program.threaded.contains_key(&over.scope),
            it => matches!(it, Rule::Seq(_) | Rule::Choose(_)),
        };
        if !self.may_outline() || self.is_halved || self.worker.is_some() || body.has(&has_own_ways)
        {
            return None;
        }
        let mut copies = BTreeMap::new();
        let mut rules = vec![body];
        while let Some(rule) = rules.pop() {
            rules.extend(rule.subrules());
            let Rule::Change(change) = rule else { continue };
            let copy = self.copy_for(&change.location).filter(|_| change.is_sum_or_set());
            copies.extend(copy.map(|copy| (change.location.symbol, copy)));
        }
        copies.first_key_value()?;
        let names: Vec<_> = copies.keys().copied().map(whole_copy).collect();
        let found = copies.values();
        let item = Self::bind_item(over, &quote!(__item));
        self.is_halved = true;
        let first = self.region(body);
        self.copied.extend(copies.keys());
        let second = self.region(body);
        let second = self.outlined(&quote!(for __item in __items { #item #second }));
        self.copied.clear();
        self.is_halved = false;
        let label = label("halves", self.next_number());
        Some(quote! {
            let mut __items = ::core::iter::IntoIterator::into_iter(__range);
            #label: loop {
                if let (#(__asm::Some(#names),)*) = (#(#found,)*) {
                    #second
                    break #label;
                }
                let __asm::Some(__item) = ::core::iter::Iterator::next(&mut __items) else { break #label };
                #item #first
            }
        })
    }

    /// An `Option` of the symbol's copy, if it can have one.
    fn copy_for(&self, location: &Location) -> Option<TokenStream> {
        let analysis = self.context.analysis;
        let pending = self.context.pending_field(location.symbol, None, location.span);
        let list = list(location.symbol);
        let strategy = analysis.changes.symbols[&location.symbol];
        let (is_kept, copy) = match (&analysis.updates.storage[&location.symbol], strategy) {
            (Storage::CellDrafts, _) => {
                (quote!(__M::IS_SPECULATIVE), quote!(__buffers.#pending.second()))
            }
            (Storage::Scalar, Strategy::Listed) => (quote!(__DEFERS), quote!(#list.copy.as_mut())),
            _ => return None,
        };
        Some(quote!(if #is_kept { #copy } else { __asm::None }))
    }
}
