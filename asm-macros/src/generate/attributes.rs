//! The user's attributes on generated items.

use proc_macro2::{Ident, TokenStream};
use quote::quote;
use syn::Attribute;

/// The user's lint levels, to repeat on generated items. An expectation would go unmet on most
/// items, so it becomes an `allow`.
pub fn lint_levels(attributes: &[Attribute]) -> TokenStream {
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
pub fn documented(attributes: &[Attribute], default: &str) -> TokenStream {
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

/// The names in the user's `derive`s.
pub fn derived(attributes: &[Attribute]) -> Vec<Ident> {
    let derives = attributes.iter().filter(|attribute| attribute.path().is_ident("derive"));
    derives.flat_map(crate::tokens::idents).collect()
}
