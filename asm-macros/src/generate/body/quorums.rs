//! Ranges, and the quorums over them.

use proc_macro2::TokenStream;
use quote::quote;

use super::writer::{Body, caught};
use crate::analysis::Region;
use crate::model::{Binder, Closures, Quorum};

impl Body<'_> {
    /// The range, or its items if a closure in it can fault: the whole range is then a fault.
    pub fn range(&mut self, over: &Binder, is_exhausted: bool) -> TokenStream {
        let outer = std::mem::take(&mut self.faults.unwinds);
        let range = self.value(&over.range);
        let unwinds = self.faults.unwinds;
        self.faults.unwinds |= outer;
        // A range that may never end is not walked for the sake of a stored closure.
        let is_walked = is_exhausted || over.range.facts.closures == Closures::Written;
        if unwinds && is_walked { quote!(__asm::collect(#range)) } else { range }
    }

    /// `for .. in __range { #body }`
    pub fn each(over: &Binder, body: &TokenStream) -> TokenStream {
        let (pattern, ty) = (&over.pattern, over.item.iter());
        quote!(for __item in __range { let #pattern #(: #ty)* = __item; #body })
    }

    /// `(quorum, range)`
    fn quorum_start(&mut self, quorum: &Quorum) -> TokenStream {
        let threshold = quorum.threshold.as_ref().map(|threshold| self.value(threshold));
        let start =
            threshold.map_or(quote!(__asm::Quorum::all()), |k| quote!(__asm::Quorum::at_least(#k)));
        let range = self.range(&quorum.over, quorum.body.asks());
        quote!((#start, #range))
    }

    pub fn quorum(&mut self, quorum: &Quorum) -> TokenStream {
        self.need_arena();
        let (slots, start) =
            self.slots_of(|this| this.open_attempt(|this| this.quorum_start(quorum)));
        let (unwinds, start) = (start.unwinds, start.result());
        let (nodes, instance) =
            (self.declare_nodes(Region::Term(&quorum.body)), self.guard(&quorum.body));
        let each = Self::each(
            &quorum.over,
            &quote!(#nodes let __instance = #instance; __quorum.add(__instance, __ask);),
        );
        let quorum = quote!({
            #slots
            let __quorum = match #start {
                __asm::Ok((mut __quorum, __range)) => { #each __asm::ok(__quorum.finish(__ask)) }
                __asm::Err(__fault) => __asm::Err(__fault),
            };
            __quorum
        });
        let quorum = caught(quorum, unwinds);
        quote!(__asm::Term::flattened(#quorum))
    }

    pub fn query_free_quorum(&mut self, quorum: &Quorum) -> TokenStream {
        let (start, instance) =
            (self.quorum_start(quorum), self.whole_term(&quorum.body, Self::condition));
        let each = Self::each(
            &quorum.over,
            &quote!(if __quorum.is_decided() { break; } __quorum.count(#instance);),
        );
        self.or_raise(
            &quote!((match #start { (mut __quorum, __range) => { #each __quorum.value() } })),
        )
    }
}
