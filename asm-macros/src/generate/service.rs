//! `#[asm(service)]`: a trait with an async method for each external symbol.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::parse_quote;

use super::attributes::documented;
use super::context::Context;
use super::generics;
use crate::model::Answerer;
use crate::tokens::{generated_at, name_of};

impl Context<'_> {
    pub(super) fn service(self) -> Option<TokenStream> {
        let header = &self.program.header;
        let span = generated_at(header.options.service?);
        let runtime = &header.options.runtime;
        let visibility = &header.visibility;
        let served = self
            .program
            .externals
            .iter()
            .filter(|it| matches!(it.answerer, Answerer::Service | Answerer::Link));
        let methods = served.map(|external| {
            let attributes: Vec<_> =
                external.attributes.iter().filter(|a| a.path().is_ident("doc")).cloned().collect();
            let docs = documented(&attributes, &format!(" Answers `{}`.", name_of(&external.name)));
            let name = &external.name;
            let reply = external.reply.as_ref().map_or(quote!(()), |ty| quote!(#ty));
            let (names, types): (Vec<_>, Vec<_>) =
                external.parameters.iter().map(|p| (&p.name, &p.ty)).unzip();
            let ticket =
                if names.iter().any(|name| *name == "ticket") { quote!(_) } else { quote!(ticket) };
            let body = if external.answerer == Answerer::Link {
                let why = format!(
                    "`{}` is a link, which only a durable host or `explore::System` routes; to answer it here, implement this method",
                    name_of(name),
                );
                quote!({ async { ::core::panic!(#why) } })
            } else {
                quote!(;)
            };
            let unused = (external.answerer == Answerer::Link).then(|| quote!(#[allow(unused_variables)]));
            quote! {
                #docs #unused
                fn #name(&self, #ticket: #runtime::Ticket, #(#names: #types),*)
                    -> impl ::core::future::Future<Output = #reply> + ::core::marker::Send #body
            }
        });
        let types = self.program.externals.iter().flat_map(crate::model::External::types);
        let name = self.companion("Service");
        let own = generics::narrowed(self.generics, &quote!(#(#types)*));
        let (_, arguments, bounds) = own.split_for_impl();
        let summary =
            format!(" The environment of `{}`, for `Driver::with_service`.", name_of(&header.name));

        let mut generics = self.generics.clone();
        generics.params.push(parse_quote!(__S: #name #arguments + ::core::marker::Sync));
        let types = self.program.externals.iter().flat_map(crate::model::External::types);
        for parameter in generics::stored(self.generics, types) {
            generics
                .make_where_clause()
                .predicates
                .push(parse_quote!(#parameter: ::core::marker::Send));
        }
        let (parameters, _, all_bounds) = generics.split_for_impl();
        let (_, machine_arguments, _) = self.generics.split_for_impl();
        let arms = self.program.externals.iter().map(|external| {
            let (pattern, names) = self.query_pattern(external, "argument");
            let method = &external.name;
            let reply = self.reply(external, &quote!(__reply));
            let value = match external.answerer {
                Answerer::Timer => return quote!(#pattern => #reply,),
                Answerer::Clock => quote!(::std::time::SystemTime::now()),
                Answerer::Service | Answerer::Link => {
                    quote!(<__S as #name #arguments>::#method(__service, __ticket, #(#names),*).await)
                }
            };
            quote!(#pattern => { let __reply = #value; #reply })
        });
        let machine = &header.name;
        let inherited = self.inherited_attributes();
        let missing = quote_spanned!(span=> ::core::compile_error!("`service` needs the `tokio` feature of `asm-runtime`"););
        Some(quote!(#runtime::__private::if_tokio!({
            #inherited
            #[doc = #summary]
            #visibility trait #name #own #bounds { #(#methods)* }

            #inherited
            impl #parameters #runtime::__private::Serve<__S> for #machine #machine_arguments #all_bounds {
                async fn serve(__service: &__S, __ticket: #runtime::Ticket, __query: Self::Query) -> Self::Reply {
                    match __query { #(#arms)* }
                }
            }
        } else { #missing });))
    }
}
