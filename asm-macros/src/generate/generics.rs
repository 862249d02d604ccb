//! Generic parameters: the bounds that values need, and the subset that each type uses.

use std::collections::HashSet;

use proc_macro2::{TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{GenericParam, Generics, Type, WherePredicate, parse_quote};

use crate::model::Program;
use crate::tokens::leaves;

/// Identifiers, and lifetimes with their `'`.
fn mentioned(tokens: impl ToTokens) -> HashSet<String> {
    let tokens = leaves(tokens);
    let name = |(index, token): (usize, &TokenTree)| {
        let is_lifetime =
            index > 0 && matches!(&tokens[index - 1], TokenTree::Punct(p) if p.as_char() == '\'');
        format!("{}{token}", if is_lifetime { "'" } else { "" })
    };
    tokens
        .iter()
        .enumerate()
        .filter(|(_, token)| matches!(token, TokenTree::Ident(_)))
        .map(name)
        .collect()
}

fn name(parameter: &GenericParam) -> String {
    match parameter {
        GenericParam::Lifetime(lifetime) => lifetime.lifetime.to_string(),
        GenericParam::Type(ty) => ty.ident.to_string(),
        GenericParam::Const(constant) => constant.ident.to_string(),
    }
}

fn in_types<'a>(types: impl Iterator<Item = &'a Type>) -> HashSet<String> {
    mentioned(quote!(#(#types)*))
}

pub fn with_value_bounds(program: &Program) -> Generics {
    let mut generics = program.header.generics.clone();
    if generics.params.is_empty() {
        return generics;
    }
    let keys =
        in_types(program.symbols.iter().flat_map(|symbol| &symbol.parameters).map(|key| &key.ty));
    let values = in_types(program.value_types());
    for parameter in program.header.generics.type_params().map(|parameter| &parameter.ident) {
        let bounds = &mut generics.make_where_clause().predicates;
        if values.contains(&parameter.to_string()) {
            bounds.push(parse_quote!(#parameter: ::core::clone::Clone + ::core::cmp::PartialEq + ::core::fmt::Debug));
        }
        if keys.contains(&parameter.to_string()) {
            bounds.push(parse_quote!(#parameter: ::core::cmp::Eq + ::core::hash::Hash));
        }
    }
    generics
}

/// Keeps the parameters that `contents` use. An enum has no room for a `PhantomData`.
pub fn narrowed(generics: &Generics, contents: &TokenStream) -> Generics {
    if generics.params.is_empty() {
        return generics.clone();
    }
    let used = mentioned(contents);
    let dropped: HashSet<_> =
        generics.params.iter().map(name).filter(|name| !used.contains(name)).collect();
    let stays = |tokens: &dyn ToTokens| mentioned(tokens).is_disjoint(&dropped);
    let mut narrowed = generics.clone();
    narrowed.params = generics
        .params
        .iter()
        .filter(|parameter| used.contains(&name(parameter)))
        .cloned()
        .collect();
    for parameter in &mut narrowed.params {
        match parameter {
            GenericParam::Lifetime(it) => {
                it.bounds = it.bounds.iter().filter(|b| stays(b)).cloned().collect()
            }
            GenericParam::Type(it) => {
                it.bounds = it.bounds.iter().filter(|bound| stays(bound)).cloned().collect();
                it.default.take_if(|(_, default)| !stays(default));
            }
            GenericParam::Const(it) => drop(it.default.take_if(|(_, default)| !stays(default))),
        }
    }
    if let Some(clause) = &mut narrowed.where_clause {
        for predicate in &mut clause.predicates {
            if let WherePredicate::Type(it) = predicate {
                it.bounds = it.bounds.iter().filter(|bound| stays(bound)).cloned().collect();
            }
        }
        clause.predicates =
            clause.predicates.iter().filter(|predicate| stays(predicate)).cloned().collect();
    }
    narrowed
}

/// A `PhantomData` type for the lifetimes and type parameters that `contents` do not use.
pub fn marker_for_unused(generics: &Generics, contents: &TokenStream) -> Option<TokenStream> {
    if generics.params.is_empty() {
        return None;
    }
    let used = mentioned(contents);
    let unused = generics.params.iter().filter(|parameter| !used.contains(&name(parameter)));
    let markers: Vec<_> = unused
        .filter_map(|parameter| match parameter {
            GenericParam::Lifetime(syn::LifetimeParam { lifetime, .. }) => {
                Some(quote!(&#lifetime ()))
            }
            GenericParam::Type(syn::TypeParam { ident, .. }) => {
                Some(quote!(::core::marker::PhantomData<#ident>))
            }
            GenericParam::Const(_) => None,
        })
        .collect();
    (!markers.is_empty()).then(|| quote!(::core::marker::PhantomData<fn() -> (#(#markers,)*)>))
}
