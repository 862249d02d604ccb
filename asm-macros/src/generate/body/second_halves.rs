//! Innermost loops that change many cells or elements.
//!
//! The runtime copies such a symbol once the changes have paid for it. The loop is written twice, and
//! its second half takes the copy for granted. That half calls nothing, so its values stay in registers.

use std::collections::BTreeSet;

use proc_macro2::TokenStream;
use quote::quote;

use super::deferrals::list;
use super::writer::{Body, label, whole_copy};
use crate::analysis::{Storage, Strategy};
use crate::model::{Binder, Location, Rule};

impl<'a> Body<'a> {
    /// The loop over `__range` in two halves, if it is one that gains by that.
    pub fn in_two_halves(&mut self, over: &Binder, body: &'a Rule) -> Option<TokenStream> {
        let is_nested =
            |it: &Rule| matches!(it, Rule::Forall { .. } | Rule::Seq(_) | Rule::Choose(_));
        if !self.frames.is_empty() || !self.context.analysis.inlines || body.has(&is_nested) {
            return None;
        }
        let mut symbols = BTreeSet::new();
        let mut copies = Vec::new();
        let mut rules = vec![body];
        while let Some(rule) = rules.pop() {
            rules.extend(rule.subrules());
            let Rule::Change(change) = rule else { continue };
            let copy = self.copy_for(&change.location).filter(|_| change.is_sum_or_set());
            if let Some(copy) = copy.filter(|_| symbols.insert(change.location.symbol)) {
                copies.push((whole_copy(change.location.symbol), copy));
            }
        }
        copies.first()?;
        let (names, copies): (Vec<_>, Vec<_>) = copies.into_iter().unzip();
        let item = Self::bind_item(over, &quote!(__item));
        let first = self.region(body);
        self.copied.extend(symbols);
        let second = self.region(body);
        self.copied.clear();
        let label = label("halves", self.next_number());
        Some(quote! {
            let mut __items = ::core::iter::IntoIterator::into_iter(__range);
            #label: loop {
                if let (#(__asm::Some(#names),)*) = (#(#copies,)*) {
                    for __item in __items { #item #second }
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
        let field = self.field(location);
        let pending = self.context.pending_field(location.symbol, None, location.span);
        let list = list(location.symbol);
        match (
            &analysis.updates.storage[&location.symbol],
            analysis.changes.symbols[&location.symbol],
        ) {
            (Storage::CellDrafts, _) => Some(
                quote!(if __M::IS_SPECULATIVE { __buffers.#pending.second(&#field) } else { __asm::None }),
            ),
            (Storage::Scalar, Strategy::Listed) => {
                Some(quote!(if __DEFERS { #list.copy.as_mut() } else { __asm::None }))
            }
            _ => None,
        }
    }
}
