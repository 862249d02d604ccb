//! The checked core to Rust.
//!
//! Only the public types land in the user's scope. The rest stands in an unnamed constant,
//! where `__asm` is the runtime's private module.

mod body;
mod generics;
mod guards;
mod names;
mod nodes;
mod program;
mod queries;
mod rules;
mod service;
mod snapshot;
mod state;
mod terms;
mod updates;

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use syn::{Attribute, Generics};

use crate::analysis::Analysis;
use crate::model::Program;
use crate::tokens::{generated_at, name_of};

/// What every part of the generator reads.
#[derive(Clone, Copy)]
struct Context<'a> {
    program: &'a Program,
    analysis: &'a Analysis,
    /// The machine's generics, with the bounds that its values need.
    generics: &'a Generics,
}

pub fn generate(program: &Program, analysis: &Analysis) -> TokenStream {
    let generics = generics::with_value_bounds(program);
    let context = Context { program, analysis, generics: &generics };
    let (state, constructor) = (context.state_type(), context.constructor());
    let (enums, implementation, names) =
        (context.query_and_reply_types(), context.implementation(), context.names());
    let (inherited, runtime) = (context.inherited_attributes(), &program.header.options.runtime);
    let (service, snapshot) = (context.service(), context.snapshot());
    quote! {
        #state
        #enums
        #service
        #inherited
        const _: () = {
            use #runtime::__private as __asm;
            #constructor
            #implementation
            #snapshot
            #names
        };
    }
}

impl Context<'_> {
    /// `BrokerQuery` for `Query`.
    fn companion(self, suffix: &str) -> Ident {
        let name = &self.program.header.name;
        format_ident!("{}{suffix}", name_of(name), span = generated_at(name.span()))
    }

    /// The machine's attributes that hold for all its items.
    fn inherited_attributes(self) -> TokenStream {
        let attributes = &self.program.header.attributes;
        let conditions = attributes.iter().filter(|attribute| attribute.path().is_ident("cfg"));
        let lints = lint_levels(attributes);
        quote!(#(#conditions)* #lints)
    }

    /// The derived `PartialEq` is not the user's doing.
    fn allow_function_comparisons(self) -> Option<TokenStream> {
        let mut words = self.program.value_types().flat_map(crate::tokens::idents);
        words
            .any(|word| word == "fn")
            .then(|| quote!(#[allow(unpredictable_function_pointer_comparisons)]))
    }

    /// `impl<..> #header for Machine<..> where .. { #items }`
    fn implement(self, header: Option<TokenStream>, items: TokenStream) -> TokenStream {
        let (parameters, arguments, bounds) = self.generics.split_for_impl();
        let (header, name) = (header.map(|header| quote!(#header for)), &self.program.header.name);
        quote!(impl #parameters #header #name #arguments #bounds { #items })
    }
}

/// An expectation would go unmet on most items, so it becomes an `allow`.
fn lint_levels(attributes: &[Attribute]) -> TokenStream {
    let level = |attribute: &Attribute| {
        let list = attribute.meta.require_list().ok()?;
        let lints = &list.tokens;
        match list.path.get_ident()?.to_string().as_str() {
            "allow" | "expect" => Some(quote!(#[allow(#lints)])),
            "warn" | "deny" | "forbid" => Some(quote!(#attribute)),
            _ => None,
        }
    };
    attributes.iter().filter_map(level).collect()
}

/// The user's attributes, with `default` as the documentation if they hold none.
fn documented(attributes: &[Attribute], default: &str) -> TokenStream {
    let is_documented =
        attributes.iter().any(|a| a.path().is_ident("doc") && a.meta.require_name_value().is_ok());
    let default = (!is_documented).then(|| quote!(#[doc = #default]));
    let others = attributes.iter().filter(|attribute| !attribute.path().is_ident("expect"));
    let expected: Vec<_> = attributes
        .iter()
        .filter(|attribute| attribute.path().is_ident("expect"))
        .cloned()
        .collect();
    let allowed = lint_levels(&expected);
    quote!(#default #(#others)* #allowed)
}

/// Derives the traits that every generated type has, except those that the user derives.
fn derive_basics(attributes: &[Attribute]) -> TokenStream {
    let derives = attributes.iter().filter(|attribute| attribute.path().is_ident("derive"));
    let derived: Vec<_> = derives.flat_map(crate::tokens::idents).collect();
    let basics = [
        ("Clone", quote!(::core::clone::Clone)),
        ("Debug", quote!(::core::fmt::Debug)),
        ("PartialEq", quote!(::core::cmp::PartialEq)),
    ];
    let missing = basics
        .into_iter()
        .filter(|(name, _)| derived.iter().all(|ident| ident != name))
        .map(|(_, path)| path);
    quote!(#[derive(#(#missing),*)])
}

/// One item as it is, and any other number as a tuple.
fn tuple_or_single(items: impl IntoIterator<Item = impl quote::ToTokens>) -> TokenStream {
    match &items.into_iter().collect::<Vec<_>>()[..] {
        [single] => quote!(#single),
        items => quote!((#(#items),*)),
    }
}

fn numbered(prefix: &str, count: usize) -> Vec<Ident> {
    (0..count).map(|index| format_ident!("__{prefix}_{index}")).collect()
}
