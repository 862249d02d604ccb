//! What the runtime asks about timers.

use proc_macro2::TokenStream;
use quote::quote;

use super::body::Body;
use super::context::Context;

impl Context<'_> {
    pub(super) fn timer_functions(self) -> Option<TokenStream> {
        self.program.delays.first_key_value()?;
        let (mut delays, mut rings) = (Vec::new(), Vec::new());
        for (id, duration) in &self.program.delays {
            let (external, function) =
                (&self.program.externals[*id], Body::function_name(duration));
            let (pattern, names) = self.query_pattern(external, "argument");
            delays.push(quote! {
                #pattern => __asm::Some(Self::#function(__state, #(__asm::Ok(__asm::Value::duplicate(#names))),*)),
            });
            let ring = self.reply(external, &quote!());
            rings.push(quote!(#pattern => __asm::Some(#ring),));
        }
        let [query, reply] = self.enum_types();
        Some(quote! {
            const HAS_TIMERS: __asm::bool = true;
            #[inline]
            fn delay(__state: &Self, __query: &#query) -> __asm::Option<__asm::Result<__asm::Duration, __asm::Fault>> {
                match __query { #(#delays)* _ => __asm::None }
            }
            #[inline(always)]
            fn ring(__query: &#query) -> __asm::Option<#reply> {
                match __query { #(#rings)* _ => __asm::None }
            }
        })
    }
}
