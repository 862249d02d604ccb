//! `at_least`, `any` and `all`.

use proc_macro2::TokenStream;
use quote::quote;

use super::writer::{Body, caught};
use crate::analysis::Region;
use crate::model::Quorum;

impl Body<'_> {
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
        let unwinds = start.unwinds;
        let start = start.result();
        let each = self.each_instance(&quorum.over, true, |this| {
            let nodes = this.declare_nodes(Region::Term(&quorum.body));
            let instance = this.guard(&quorum.body);
            quote!(#nodes let __instance = #instance; __quorum.add(&__instances, __instance, __ask);)
        });
        let quorum = quote!({
            #slots
            let __quorum = match #start {
                __asm::Ok((mut __quorum, __range)) => { #each __asm::ok(__quorum.finish(&__instances, __ask)) }
                __asm::Err(__fault) => __asm::Err(__fault),
            };
            __quorum
        });
        let quorum = caught(quorum, unwinds);
        quote!(__asm::Term::flattened(#quorum))
    }

    pub fn query_free_quorum(&mut self, quorum: &Quorum) -> TokenStream {
        let start = self.quorum_start(quorum);
        let instance = self.whole_term(&quorum.body, Self::condition);
        let each = self.each(
            &quorum.over,
            &quote!(if __quorum.is_decided() { break; } __quorum.count(#instance);),
        );
        self.or_raise(
            &quote!((match #start { (mut __quorum, __range) => { #each __quorum.value() } })),
        )
    }
}
