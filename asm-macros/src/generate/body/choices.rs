//! `choose`.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};

use super::loops::nth;
use super::writer::Body;
use crate::analysis::Region;
use crate::model::{Binder, Choice, Stamp};
use crate::tokens::generated_at;

pub fn place(Stamp { number, loops }: &Stamp) -> TokenStream {
    let instances = loops.iter().copied().map(nth);
    quote!(__asm::place(#number, [#(#instances),*]))
}

/// Runs `code` with `__range` in an order that is the same in every evaluation.
pub fn steadied(over: &Binder, choice: Option<&Stamp>, code: &TokenStream) -> TokenStream {
    let place = choice.map(place).map_or(quote!(__asm::None), |it| quote!(__asm::Some(#it)));
    quote_spanned! {generated_at(over.range.span)=>
        let (__range, mut __abilities) = __asm::steady(__range, __mode.chooser(), #place);
        { #code }
        __asm::infer!(range __abilities);
    }
}

impl<'a> Body<'a> {
    pub fn choose(&mut self, choice: &'a Choice) -> TokenStream {
        if let ([over], None) = (&choice.over[..], &choice.guard) {
            let range = self.head(false, |this| this.range(over, true));
            let chosen = self.choose_from(choice, &quote!(__range), &quote!((__item,)));
            return range.rule(quote!(__range), steadied(over, Some(&choice.place), &chosen));
        }
        // All its instances are visited in every evaluation, since the choice is among them all.
        let outer = std::mem::replace(&mut self.is_in_loop, true);
        let was_untracked = std::mem::replace(&mut self.is_untracked, true);
        let candidates = self.candidates(choice, 0);
        self.is_untracked = was_untracked;
        self.is_in_loop = outer;
        let chosen = self.choose_from(choice, &quote!(__found), &quote!(__item));
        quote!({
            let (mut __found, __is_settled) = (__asm::Vec::new(), ::core::cell::Cell::new(true));
            #candidates
            if __is_settled.get() { #chosen }
        })
    }

    /// Adds to `__found` the items for which the guard holds.
    fn candidates(&mut self, choice: &'a Choice, level: usize) -> TokenStream {
        let unsettled = quote!(__is_settled.set(false););
        let item = |level| format_ident!("__item_{level}");
        let copy = |level: usize| {
            let item = item(level);
            quote_spanned!(generated_at(choice.over[level].range.span)=> __asm::Read(&#item).cloned())
        };
        let Some(over) = choice.over.get(level) else {
            let copies = (0..level).map(copy);
            let found = quote!(__found.push((#(#copies,)*)););
            let Some(guard) = &choice.guard else { return found };
            let nodes = self.declare_nodes(Region::Term(guard));
            let found = self.evaluate_guard(guard).branch(found, quote!(), &unsettled);
            return quote!(#nodes #found);
        };
        let nodes = self.declare_nodes(Region::Term(&over.range));
        let range = self.evaluate(false, |this| this.range(over, true));
        let item = item(level);
        let bound = Self::bind_item(over, &copy(level));
        let inner = self.candidates(choice, level + 1);
        let each = self.each_as(over, &quote!(#item), &quote!(#bound #inner));
        let each = steadied(over, Some(&choice.place), &each);
        let each = range.then(&[(quote!(__range), each)], &unsettled);
        quote!(#nodes #each;)
    }

    fn choose_from(
        &mut self,
        choice: &'a Choice,
        candidates: &TokenStream,
        items: &TokenStream,
    ) -> TokenStream {
        let pattern = &choice.chosen.pattern;
        let place = place(&choice.place);
        let types =
            choice.over.iter().map(|over| over.item.as_ref().map_or(quote!(_), |ty| quote!(#ty)));
        let body = self.arm_body(&choice.chosen);
        let otherwise = self.region(&choice.otherwise);
        self.shared.chosen.extend(choice.names.iter().map(|(name, _)| name.clone()));
        let body = choice.names.iter().rev().fold(body, |body, (name, variable)| {
            quote! {
                let mut __abilities = __asm::chosen(__mode.chooser(), (#place, #name), &#variable);
                { #body }
                __asm::infer!(variable __abilities);
            }
        });
        quote_spanned! {generated_at(choice.over[0].range.span)=>
            let (__count, mut __candidates) = __asm::candidates(#candidates);
            if __count == 0 {
                #otherwise
            } else {
                let mut __skipped = __mode.pick(#place, __count);
                while let __asm::Some(__item) = __candidates.after(::core::mem::take(&mut __skipped)) {
                    let #pattern: (#(#types,)*) = #items;
                    { #body }
                    if !__M::SURVEYS { break; }
                    if __mode.failed() || <Self as __asm::Code<Self>>::discard(__state, __updates, __buffers) {
                        __mode.give_up(); return __asm::stop();
                    }
                }
            }
        }
    }
}
