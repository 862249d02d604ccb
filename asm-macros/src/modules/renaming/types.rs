//! Puts types in the place of a module's type parameters.

use std::collections::BTreeMap;

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{PathArguments, Type};

use super::extents::{group_of, starts_with};
use crate::tokens::{is_punct, name_of, regroup};

pub fn substitute_types(tokens: TokenStream, types: &BTreeMap<String, Type>) -> TokenStream {
    if types.is_empty() {
        return tokens;
    }
    let tokens: Vec<_> = tokens.into_iter().collect();
    let each = tokens.iter().enumerate().map(|(at, token)| {
        let (before, after) = (&tokens[..at], &tokens[at + 1..]);
        match token {
            TokenTree::Group(group) => {
                regroup(group, substitute_types(group.stream(), types)).into()
            }
            TokenTree::Ident(name) if !is_member(before) => match types.get(&name_of(name)) {
                Some(ty) if starts_path(after) => as_path(ty),
                Some(ty) => ty.to_token_stream(),
                None => name.to_token_stream(),
            },
            other => other.to_token_stream(),
        }
    });
    each.collect()
}

/// Whether the word after these tokens belongs to something else, as in `Direction::In`.
fn is_member(before: &[TokenTree]) -> bool {
    let pair = &before[before.len().saturating_sub(2)..];
    starts_with(pair, [':', ':'])
        || is_punct(before.last(), '\'')
        || is_punct(before.last(), '.') && !starts_with(pair, ['.', '.'])
}

fn starts_path(after: &[TokenTree]) -> bool {
    starts_with(after, [':', ':']) || group_of(after.first(), Delimiter::Parenthesis).is_some()
}

/// The type as a term spells it: `Vec::<u8>`, or `<[u8; 2]>`.
fn as_path(ty: &Type) -> TokenStream {
    match ty.clone() {
        Type::Group(group) => as_path(&group.elem),
        Type::Path(mut path) => {
            for segment in &mut path.path.segments {
                if let PathArguments::AngleBracketed(arguments) = &mut segment.arguments {
                    arguments.colon2_token.get_or_insert_default();
                }
            }
            path.into_token_stream()
        }
        other => quote!(<#other>),
    }
}
