//! What the runtime asks about timers.

use proc_macro2::TokenStream;
use quote::quote;

use super::body::Body;
use super::context::Context;

impl Context<'_> {
    /// `Code::delay`, if the program has a timer.
    pub(super) fn delay_function(self) -> Option<TokenStream> {
        self.program.delays.first_key_value()?;
        let arms = self.program.delays.iter().map(|(id, duration)| {
            let function = Body::function_name(duration);
            let (pattern, names) = self.query_pattern(&self.program.externals[*id], "argument");
            quote! {
                #pattern => __asm::Some(Self::#function(__state, #(__asm::Ok(__asm::Value::duplicate(#names))),*)),
            }
        });
        let [query, _] = self.enum_types();
        Some(quote! {
            #[inline]
            fn delay(__state: &Self, __query: &#query) -> __asm::Option<__asm::Result<__asm::Duration, __asm::Fault>> {
                match __query { #(#arms)* _ => __asm::None }
            }
        })
    }

    /// `QueryCode::timer_reply`, if the program has a timer.
    pub(super) fn timer_reply_function(self) -> Option<TokenStream> {
        self.program.delays.first_key_value()?;
        let arms = self.program.delays.keys().map(|id| {
            let external = &self.program.externals[*id];
            let (pattern, _) = self.query_pattern(external, "argument");
            let reply = self.reply(external, &quote!());
            quote!(#pattern => __asm::Some(#reply),)
        });
        let [query, reply] = self.enum_types();
        Some(quote! {
            #[inline(always)]
            fn timer_reply(__query: &#query) -> __asm::Option<#reply> {
                match __query { #(#arms)* _ => __asm::None }
            }
        })
    }
}
