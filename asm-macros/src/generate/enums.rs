//! The query and reply enums, and their variants as expressions and patterns.

use proc_macro2::{Ident, Span, TokenStream};
use quote::quote;
use syn::{Attribute, Generics};

use super::attributes::{derive_basics, documented};
use super::context::{Context, numbered};
use super::generics;
use crate::model::External;
use crate::tokens::{generated_at, name_of};

impl<'a> Context<'a> {
    fn query_variants(self, attributes: impl Fn(&External) -> TokenStream) -> TokenStream {
        let variant = |external: &External| {
            let (attributes, variant) = (attributes(external), &external.variant);
            let types = external.parameters.iter().map(|parameter| &parameter.ty);
            let fields = (types.len() > 0).then(|| quote!((#(#types),*)));
            quote!(#attributes #variant #fields,)
        };
        self.program.externals.iter().map(variant).collect()
    }

    fn reply_variants(self, attributes: impl Fn(&External) -> TokenStream) -> TokenStream {
        let variant = |external: &External| {
            let (attributes, variant) = (attributes(external), &external.variant);
            let field = external.reply.as_ref().map(|ty| quote!((#ty)));
            quote!(#attributes #variant #field,)
        };
        self.program.externals.iter().map(variant).collect()
    }

    fn enum_generics(self) -> [Generics; 2] {
        let externals = || self.program.externals.iter();
        let arguments =
            externals().flat_map(|external| &external.parameters).map(|parameter| &parameter.ty);
        let replies = externals().map(|external| &external.reply);
        [quote!(#(#arguments)*), quote!(#(#replies)*)]
            .map(|types| generics::narrowed(self.generics, &types))
    }

    /// The query and the reply type, with their generic arguments.
    pub(super) fn enum_types(self) -> [TokenStream; 2] {
        let [query, reply] = self.enum_generics();
        [("Query", query), ("Reply", reply)].map(|(suffix, generics)| {
            let (name, (_, arguments, _)) = (self.companion(suffix), generics.split_for_impl());
            quote!(#name #arguments)
        })
    }

    pub(super) fn query_and_reply_types(self) -> TokenStream {
        let header = &self.program.header;
        let declare = |suffix,
                       summary: &str,
                       attributes: &[Attribute],
                       generics: Generics,
                       variants| {
            let (name, visibility, bounds) =
                (self.companion(suffix), &header.visibility, &generics.where_clause);
            let (derive, inherited) = (derive_basics(attributes), self.inherited_attributes());
            let attributes =
                documented(attributes, &format!(" {summary} `{}`.", name_of(&header.name)));
            let comparisons = self.allow_function_comparisons();
            quote!(#inherited #comparisons #derive #attributes #visibility enum #name #generics #bounds { #variants })
        };
        let attributes = |external: &External| {
            documented(
                &external.attributes,
                &format!(" The external symbol `{}`.", name_of(&external.name)),
            )
        };
        let ([query, reply], options) = (self.enum_generics(), &header.options);
        let query = declare(
            "Query",
            "A query of",
            &options.query_attributes,
            query,
            self.query_variants(attributes),
        );
        let reply = declare(
            "Reply",
            "A reply to",
            &options.reply_attributes,
            reply,
            self.reply_variants(attributes),
        );
        quote!(#query #reply)
    }

    /// A query as an expression or a pattern.
    pub(super) fn query(
        self,
        external: &External,
        arguments: &[impl quote::ToTokens],
        span: Span,
    ) -> TokenStream {
        let (name, mut variant) = (self.companion("Query"), external.variant.clone());
        variant.set_span(generated_at(span));
        let arguments = (!arguments.is_empty()).then(|| quote!((#(#arguments),*)));
        quote!(#name::#variant #arguments)
    }

    /// A pattern that binds the arguments, and their names.
    pub(super) fn query_pattern(
        self,
        external: &External,
        prefix: &str,
    ) -> (TokenStream, Vec<Ident>) {
        let names = numbered(prefix, external.parameters.len());
        (self.query(external, &names, Span::call_site()), names)
    }

    /// A reply as an expression or a pattern. A message's has no place for `value`.
    pub(super) fn reply(self, external: &External, value: &TokenStream) -> TokenStream {
        let (name, variant) = (self.companion("Reply"), &external.variant);
        let value = external.reply.as_ref().map(|_| quote!((#value)));
        quote!(#name::#variant #value)
    }

    /// The symbols that share a template with this one, itself included.
    pub(super) fn class(self, external: &External) -> impl Iterator<Item = &'a External> {
        let class = external.class;
        self.program.externals.iter().filter(move |other| other.class == class)
    }

    /// A pattern for any reply to the symbol's queries, and the reply's value under that pattern.
    pub(super) fn reply_pattern(
        self,
        external: &External,
        message: TokenStream,
    ) -> (TokenStream, TokenStream) {
        let variants = self.class(external).map(|member| self.reply(member, &quote!(__value)));
        (quote!((#(#variants)|*)), if external.reply.is_some() { quote!(__value) } else { message })
    }

    /// A `match` on `__query` with an arm for each symbol, which is given the arguments' names.
    pub(super) fn match_query(
        self,
        arm: impl Fn(&External, &[Ident]) -> TokenStream,
    ) -> TokenStream {
        if self.program.externals.is_empty() {
            return quote!(match *__query {});
        }
        let arms = self.program.externals.iter().map(|external| {
            let (pattern, names) = self.query_pattern(external, "argument");
            let body = arm(external, &names);
            quote!(#pattern => #body,)
        });
        quote!(match __query { #(#arms)* })
    }
}
