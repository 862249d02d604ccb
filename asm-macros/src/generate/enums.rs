//! The query and reply enums, and their variants as expressions and patterns.

use proc_macro2::{Ident, Span, TokenStream};
use quote::quote;
use syn::{Attribute, Generics, Type};

use super::attributes::documented;
use super::basics::{Fields, Variant};
use super::context::{Context, numbered};
use super::generics;
use crate::model::External;
use crate::tokens::{generated_at, name_of};

/// A variant of a public enum.
pub struct Member<'a> {
    pub attributes: &'a [Attribute],
    /// Its documentation, if the attributes have none.
    pub summary: String,
    pub variant: &'a Ident,
    pub types: Vec<&'a Type>,
}

impl<'a> Context<'a> {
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
            let name = self.companion(suffix);
            let (_, arguments, _) = generics.split_for_impl();
            quote!(#name #arguments)
        })
    }

    pub(super) fn query_and_reply_types(self) -> TokenStream {
        let [query, reply] = self.enum_generics();
        let options = &self.program.header.options;
        let members = |types: fn(&'a External) -> Vec<&'a Type>| {
            self.program.externals.iter().map(move |external| Member {
                attributes: &external.attributes,
                summary: format!(" The external symbol `{}`.", name_of(&external.name)),
                variant: &external.variant,
                types: types(external),
            })
        };
        let queries = members(|it| it.parameters.iter().map(|it| &it.ty).collect());
        let replies = members(|it| it.reply.iter().collect());
        let query =
            self.enum_type(("Query", "A query of"), &options.query_attributes, &query, queries);
        let reply =
            self.enum_type(("Reply", "A reply to"), &options.reply_attributes, &reply, replies);
        quote!(#query #reply)
    }

    pub(super) fn enum_type(
        self,
        (suffix, summary): (&str, &str),
        attributes: &[Attribute],
        generics: &Generics,
        members: impl Iterator<Item = Member<'a>>,
    ) -> TokenStream {
        let header = &self.program.header;
        let name = self.companion(suffix);
        let mut variants = TokenStream::new();
        let mut shapes = Vec::new();
        for Member { attributes, summary, variant, types } in members {
            let attributes = documented(attributes, &summary);
            let fields = (!types.is_empty()).then(|| quote!((#(#types),*)));
            variants.extend(quote!(#attributes #variant #fields,));
            let fields = Fields::Numbered(types.len());
            shapes.push(Variant { path: quote!(Self::#variant), name: variant.clone(), fields });
        }
        let (derive, basics) = self.basics(&name, generics, attributes, &shapes);
        let attributes =
            documented(attributes, &format!(" {summary} `{}`.", name_of(&header.name)));
        let inherited = self.inherited_attributes();
        let comparisons = self.allow_function_comparisons();
        let visibility = &header.visibility;
        let bounds = &generics.where_clause;
        quote! {
            #inherited #comparisons #derive #attributes
            #visibility enum #name #generics #bounds { #variants }
            #basics
        }
    }

    /// A query as an expression or a pattern.
    pub(super) fn query(
        self,
        external: &External,
        arguments: &[impl quote::ToTokens],
        span: Span,
    ) -> TokenStream {
        let name = self.companion("Query");
        let mut variant = external.variant.clone();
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
        let name = self.companion("Reply");
        let variant = &external.variant;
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
