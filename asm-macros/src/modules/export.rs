//! What a module expands to: a macro of its name that holds its text, and a page for `rustdoc`.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use proc_macro2::{Ident, Punct, Spacing, Span, TokenStream, TokenTree};
use quote::{ToTokens, format_ident, quote};
use syn::{Attribute, Visibility};

use super::definition::{Definition, Parameter};
use super::library::{self, DOLLAR};
use super::outline::{Entry, Namespace, entries};
use crate::errors::Errors;
use crate::syntax;
use crate::tokens::{generated_at, is_keyword, is_punct, is_variable, name_of, regroup};

pub fn define(input: TokenStream, errors: &mut Errors) -> TokenStream {
    let identity = identity(&input);
    let Ok(mut module) = syn::parse2::<Definition>(input).map_err(|error| errors.push(error))
    else {
        return TokenStream::new();
    };
    let entries = entries(module.body.clone(), errors);
    check_parameters(&module, &entries, errors);
    check_syntax(&entries, errors);
    let (docs, allowances) = sort_attributes(std::mem::take(&mut module.attributes), errors);

    let Definition { visibility, name, parameters, body, .. } = &module;
    let is_exported = matches!(visibility, Visibility::Public(_));
    let text = quote!(#(#allowances)* module #name(#(#parameters),*) { #body });
    let rule = library::answer(&identity, transcribable(text, is_exported));
    let holder = format_ident!("__asm_module_{identity}");
    let export = is_exported.then(|| quote!(#[macro_export]));
    let page = page(&module, &docs, &identity);
    let name = Ident::new_raw(&name_of(name), generated_at(name.span()));
    quote! {
        #[doc(hidden)]
        #[allow(non_local_definitions)]
        #export
        macro_rules! #holder { #rule }
        #[doc(hidden)]
        #visibility use #holder as #name;
        #page
    }
}

/// Tells the module from all others, even from one with the same text.
fn identity(input: &TokenStream) -> String {
    let mut hasher = DefaultHasher::new();
    let package = ["CARGO_PKG_NAME", "CARGO_PKG_VERSION"].map(|name| std::env::var(name).ok());
    (package, format!("{:?} {input}", Span::call_site())).hash(&mut hasher);
    format!("{:016x}", hasher.finish())
}

fn check_parameters(module: &Definition, entries: &[Entry], errors: &mut Errors) {
    let mut taken = BTreeSet::new();
    for Parameter { is_type, name } in &module.parameters {
        let problem = if !taken.insert(name_of(name)) {
            format!("two parameters are named `{name}`; rename one of them")
        } else if name == "halt" || name == "undef" {
            format!("`{name}` is built in; remove or rename this parameter")
        } else if *is_type && is_variable(name) {
            format!("the name of a type starts with a capital; rename `{name}`")
        } else {
            continue;
        };
        errors.at(name.span(), problem);
    }
    for entry in entries {
        let Entry::Declaration(declaration) = entry else { continue };
        let name = &declaration.name;
        if declaration.namespace() == Namespace::Terms && taken.contains(&name_of(name)) {
            let message = format!("`{name}` is a parameter of the module too; rename one of them");
            errors.at(name.span(), message);
        }
    }
}

/// A module that nothing uses has its syntax checked all the same.
fn check_syntax(entries: &[Entry], errors: &mut Errors) {
    let declarations = entries.iter().filter_map(|entry| match entry {
        Entry::Declaration(declaration) => Some(declaration.to_token_stream()),
        Entry::Unreadable(tokens) => Some(tokens.clone()),
        Entry::Use(_) => None,
    });
    syntax::parse(quote!(machine Module { #(#declarations)* }), errors);
}

/// The documentation, and the `allow`s, which go to each machine that uses the module.
fn sort_attributes(all: Vec<Attribute>, errors: &mut Errors) -> (Vec<Attribute>, Vec<Attribute>) {
    let names_runtime = |attribute: &Attribute| {
        let parsed = attribute.parse_args::<syn::MetaNameValue>();
        parsed.is_ok_and(|option| option.path.is_ident("crate"))
    };
    let (mut docs, mut allowances) = (Vec::new(), Vec::new());
    for attribute in all {
        match &*attribute.path().to_token_stream().to_string() {
            "doc" => docs.push(attribute),
            "allow" => allowances.push(attribute),
            "asm" if names_runtime(&attribute) => {}
            _ => errors.over(
                attribute,
                "a module takes doc comments, `cfg`, `allow` and `#[asm(crate = path)]`; \
                 put this attribute on the machine or on a declaration",
            ),
        }
    }
    (docs, allowances)
}

/// The text as it can stand in a `macro_rules!`. Where it may leave its crate, `crate::name` becomes
/// `$crate::r#name`, which [`canonical_text`](crate::tokens::canonical_text) spells as it was.
fn transcribable(text: TokenStream, is_exported: bool) -> TokenStream {
    let tokens: Vec<_> = text.into_iter().collect();
    let is_root = |at: usize| {
        is_exported
            && matches!(&tokens[at], TokenTree::Ident(word) if word == "crate")
            && is_punct(tokens.get(at + 1), ':')
    };
    let mut output = TokenStream::new();
    for (at, token) in tokens.iter().enumerate() {
        if is_root(at) {
            let mut dollar = Punct::new('$', Spacing::Alone);
            dollar.set_span(token.span());
            dollar.to_tokens(&mut output);
        }
        output.extend([match token {
            TokenTree::Group(group) => regroup(group, transcribable(group.stream(), is_exported)),
            TokenTree::Punct(it) if it.as_char() == '$' => Ident::new(DOLLAR, it.span()).into(),
            TokenTree::Ident(name) if at >= 3 && is_root(at - 3) && !is_keyword(name) => {
                Ident::new_raw(&name_of(name), name.span()).into()
            }
            other => other.clone(),
        }]);
    }
    output
}

/// An empty Rust module carries the documentation, since the page of a macro would show its rule.
/// It comes through a glob, so that it gives way to a type of the same name.
fn page(module: &Definition, docs: &[Attribute], identity: &str) -> TokenStream {
    let Definition { visibility, name, .. } = module;
    let holder = format_ident!("__asm_page_{identity}");
    let signature = format!(" An `asm!` module: `{}`.", module.signature());
    quote! {
        #[cfg(doc)]
        mod #holder {
            use super::*;
            #(#docs)*
            #[doc = ""]
            #[doc = #signature]
            #[allow(non_snake_case)]
            pub mod #name {}
        }
        #[cfg(doc)]
        #visibility use #holder::*;
    }
}
