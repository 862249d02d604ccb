//! Generic parameters: the bounds that values need, and the subset that each type uses.

use std::collections::HashSet;

use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::visit_mut::{self, VisitMut};
use syn::{GenericParam, Generics, Type, WherePredicate, parse_quote};

use super::attributes::derived;
use crate::model::{External, Program};
use crate::tokens::{canonical_text, leaves};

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

/// The parameters and associated types of which values of these types are made.
pub fn stored<'a>(generics: &Generics, types: impl Iterator<Item = &'a Type>) -> Vec<Type> {
    struct Stored(HashSet<String>, Vec<Type>);
    impl VisitMut for Stored {
        fn visit_type_mut(&mut self, ty: &mut Type) {
            let is_stored = match &*ty {
                Type::FnPtr(_) | Type::Ptr(_) | Type::TraitObject(_) => return,
                Type::Path(it)
                    if it.path.segments.last().is_some_and(|it| it.ident == "PhantomData") =>
                {
                    return;
                }
                Type::Path(syn::TypePath { qself: None, path, .. }) => path
                    .segments
                    .first()
                    .is_some_and(|first| self.0.contains(&first.ident.to_string())),
                Type::Path(_) | Type::Macro(_) => !mentioned(&*ty).is_disjoint(&self.0),
                _ => false,
            };
            if !is_stored {
                visit_mut::visit_type_mut(self, ty);
            } else if self.1.iter().all(|known| canonical_text(known) != canonical_text(&*ty)) {
                self.1.push(ty.clone());
            }
        }
    }
    let mut stored =
        Stored(generics.type_params().map(|it| it.ident.to_string()).collect(), Vec::new());
    if !stored.0.is_empty() {
        types.for_each(|ty| stored.visit_type_mut(&mut ty.clone()));
    }
    stored.1
}

/// The type parameters that are no values themselves.
pub fn unbounded<'a>(program: &Program, generics: &'a Generics) -> Vec<&'a Ident> {
    let stored: Vec<_> =
        stored(generics, program.value_types()).iter().map(canonical_text).collect();
    let parameters = generics.type_params().map(|parameter| &parameter.ident);
    parameters.filter(|parameter| !stored.contains(&parameter.to_string())).collect()
}

pub fn with_value_bounds(program: &Program) -> Generics {
    let written = &program.header.generics;
    let options = &program.header.options;
    let mut values = stored(written, program.value_types());
    // The enums must have these traits whatever the parameters, and the user's derive bounds them all.
    let derived = [&options.query_attributes, &options.reply_attributes, &options.event_attributes]
        .map(|it| derived(it))
        .concat();
    if derived.iter().any(|name| ["Clone", "Debug", "PartialEq"].iter().any(|basic| name == basic))
    {
        let types = program.externals.iter().flat_map(External::types);
        let used = mentioned(quote!(#(#types)*));
        let used =
            unbounded(program, written).into_iter().filter(|it| used.contains(&it.to_string()));
        values.extend(used.map(|parameter| parse_quote!(#parameter)));
    }
    let keys = program.symbols.iter().flat_map(|symbol| &symbol.parameters).map(|key| &key.ty);
    let mut generics = written.clone();
    for ty in values {
        let bound =
            parse_quote!(#ty: ::core::clone::Clone + ::core::cmp::PartialEq + ::core::fmt::Debug);
        generics.make_where_clause().predicates.push(bound);
    }
    for ty in stored(written, keys) {
        generics
            .make_where_clause()
            .predicates
            .push(parse_quote!(#ty: ::core::cmp::Eq + ::core::hash::Hash));
    }
    generics
}

/// The types of the user's own that no parameter's bound vouches for.
pub fn unchecked(
    generics: &Generics,
    types: impl Iterator<Item = TokenStream>,
) -> Vec<TokenStream> {
    let parameters: HashSet<_> = generics.params.iter().map(name).chain(["Self".into()]).collect();
    let mut seen = HashSet::new();
    types
        .filter(|ty| mentioned(ty).is_disjoint(&parameters) && seen.insert(canonical_text(ty)))
        .collect()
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

/// The parameters of `all` that `taken` lacks, with every bound of `all` in the `where` clause.
pub fn remaining(all: &Generics, taken: &Generics) -> Generics {
    let taken: HashSet<_> = taken.params.iter().map(name).collect();
    let mut remaining = Generics { params: Default::default(), ..all.clone() };
    for mut parameter in all.params.iter().cloned() {
        let bound: Option<WherePredicate> = match &mut parameter {
            GenericParam::Lifetime(syn::LifetimeParam { lifetime, bounds, .. }) => {
                let bounds = std::mem::take(bounds);
                (!bounds.is_empty()).then(|| parse_quote!(#lifetime: #bounds))
            }
            GenericParam::Type(syn::TypeParam { ident, bounds, .. }) => {
                // `?Sized` can stand only where the parameter is declared.
                let (relaxed, bounds): (Vec<_>, Vec<_>) = std::mem::take(bounds)
                    .into_iter()
                    .partition(|bound| canonical_text(bound).starts_with('?'));
                let bound = (!bounds.is_empty()).then(|| parse_quote!(#ident: #(#bounds)+*));
                if let GenericParam::Type(own) = &mut parameter {
                    own.bounds.extend(relaxed);
                }
                bound
            }
            GenericParam::Const(_) => None,
        };
        remaining.make_where_clause().predicates.extend(bound);
        remaining.params.extend(Some(parameter).filter(|it| !taken.contains(&name(it))));
    }
    remaining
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
