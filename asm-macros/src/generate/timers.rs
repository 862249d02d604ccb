//! What the runtime asks about timers and clocks.

use proc_macro2::TokenStream;
use quote::quote;

use super::body::Body;
use super::context::Context;
use crate::model::Answerer;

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

    pub(super) fn has_clocks(self) -> bool {
        self.program.externals.iter().any(|external| external.answerer == Answerer::Clock)
    }

    /// `QueryCode::clock_reply`, if the program has a clock.
    pub(super) fn clock_reply_function(self) -> Option<TokenStream> {
        self.has_clocks().then_some(())?;
        let clocks = self.program.externals.iter().filter(|it| it.answerer == Answerer::Clock);
        let arms = clocks.map(|clock| {
            let (pattern, _) = self.query_pattern(clock, "argument");
            let reply = self.reply(clock, &quote!(::std::time::UNIX_EPOCH + __now));
            quote!(#pattern => __asm::Some(#reply),)
        });
        let [query, reply] = self.enum_types();
        Some(quote! {
            #[inline(always)]
            fn clock_reply(__query: &#query, __now: __asm::Duration) -> __asm::Option<#reply> {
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
