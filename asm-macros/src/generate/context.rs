//! What every part of the generator reads, and the spellings that they share.

use proc_macro2::{Ident, Literal, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::Generics;

use super::attributes::lint_levels;
use crate::analysis::Analysis;
use crate::model::Program;
use crate::tokens::{generated_at, name_of};

#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub program: &'a Program,
    pub analysis: &'a Analysis,
    /// The machine's generics, with the bounds that its values need.
    pub generics: &'a Generics,
}

impl Context<'_> {
    /// `BrokerQuery` for `Query`.
    pub fn companion(self, suffix: &str) -> Ident {
        let name = &self.program.header.name;
        format_ident!("{}{suffix}", name_of(name), span = generated_at(name.span()))
    }

    /// The machine's attributes that hold for all its items.
    pub fn inherited_attributes(self) -> TokenStream {
        lint_levels(&self.program.header.attributes)
    }

    /// The derived `PartialEq` is not the user's doing.
    pub fn allow_function_comparisons(self) -> Option<TokenStream> {
        let mut words = self.program.value_types().flat_map(crate::tokens::idents);
        words
            .any(|word| word == "fn")
            .then(|| quote!(#[allow(unpredictable_function_pointer_comparisons)]))
    }

    /// `impl<..> #header for Machine<..> where .. { #items }`
    pub fn implement(self, header: Option<TokenStream>, items: TokenStream) -> TokenStream {
        let (parameters, arguments, bounds) = self.generics.split_for_impl();
        let header = header.map(|header| quote!(#header for));
        let name = &self.program.header.name;
        quote!(impl #parameters #header #name #arguments #bounds { #items })
    }
}

/// `file, line, column`. Only these macros know a token's position on our minimum Rust version.
pub fn position(span: Span) -> TokenStream {
    let (file, place) = (file(span), line_and_column(span));
    quote!(#file, #place)
}

pub fn file(span: Span) -> TokenStream {
    quote_spanned!(span=> ::core::file!())
}

pub fn line_and_column(span: Span) -> TokenStream {
    quote_spanned!(span=> ::core::line!(), ::core::column!())
}

/// One item as it is, and any other number as a tuple.
pub fn tuple_or_single(items: impl IntoIterator<Item = impl quote::ToTokens>) -> TokenStream {
    match &items.into_iter().collect::<Vec<_>>()[..] {
        [single] => quote!(#single),
        items => quote!((#(#items),*)),
    }
}

pub fn numbered(prefix: &str, count: usize) -> Vec<Ident> {
    (0..count).map(|index| format_ident!("__{prefix}_{index}")).collect()
}

pub fn number(number: usize) -> Literal {
    Literal::usize_unsuffixed(number)
}
