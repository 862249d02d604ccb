//! What a host and the explorer ask about links.

use proc_macro2::TokenStream;
use quote::quote;

use super::body::Body;
use super::context::Context;

impl Context<'_> {
    /// The items of `QueryCode` that concern links, if the program has any.
    pub(super) fn link_functions(self) -> Option<TokenStream> {
        self.program.routes.first_key_value()?;
        let (patterns, routes): (Vec<_>, Vec<_>) = self
            .program
            .routes
            .iter()
            .map(|(id, route)| {
                let function = Body::function_name(route);
                let (pattern, names) = self.query_pattern(&self.program.externals[*id], "argument");
                (pattern, quote!(Self::#function(__state, #(__asm::Ok(__asm::Value::duplicate(#names))),*)))
            })
            .unzip();
        let replies = self.link_replies(&quote!(__asm::link_reply(__outcome)?));
        let [query, reply] = self.enum_types();
        Some(quote! {
            #[inline(always)]
            fn is_link(__query: &#query) -> __asm::bool { match __query { #(#patterns => true,)* _ => false } }
            fn route(__state: &Self, __query: &#query) -> __asm::Option<__asm::Result<__asm::Link, __asm::Fault>> {
                match __query { #(#patterns => __asm::Some(#routes),)* _ => __asm::None }
            }
            fn link_reply(__query: &#query, __outcome: __asm::Result<__asm::Box<dyn __asm::Any>, __asm::LinkError>) -> __asm::Option<#reply> {
                #replies
            }
        })
    }

    /// `Persist::load_link_reply`, if the program has a link.
    pub(super) fn link_storage(self) -> Option<TokenStream> {
        self.program.routes.first_key_value()?;
        let replies = self.link_replies(&quote!(__asm::load_link_reply(__outcome)?));
        Some(quote! {
            fn load_link_reply(__query: &Self::Query, __outcome: __asm::Result<&__asm::str, __asm::LinkError>) -> __asm::Outcome<__asm::Option<Self::Reply>> {
                __asm::Ok(#replies)
            }
        })
    }

    /// A `match` that gives the reply to `__query` with this value, if that is a link.
    fn link_replies(self, value: &TokenStream) -> TokenStream {
        let arms = self.program.routes.keys().map(|id| {
            let link = &self.program.externals[*id];
            let (pattern, _) = self.query_pattern(link, "argument");
            let reply = self.reply(link, value);
            quote!(#pattern => __asm::Some(#reply),)
        });
        quote!(match __query { #(#arms)* _ => __asm::None })
    }
}
