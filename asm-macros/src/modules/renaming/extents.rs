//! How many tokens a piece of Rust takes.

use proc_macro2::{Delimiter, Group, Spacing, TokenStream, TokenTree};
use quote::quote;
use syn::parse::{Parse, ParseStream, Parser};
use syn::{Expr, Pat, Type};

use crate::modules::outline::is_word;
use crate::syntax::has_arms;
use crate::tokens::{is_braces, is_punct};

pub fn group_of(token: Option<&TokenTree>, delimiter: Delimiter) -> Option<&Group> {
    match token {
        Some(TokenTree::Group(group)) if group.delimiter() == delimiter => Some(group),
        _ => None,
    }
}

/// Whether the tokens start with this sign of two characters.
pub fn starts_with(tokens: &[TokenTree], [first, second]: [char; 2]) -> bool {
    matches!(tokens.first(), Some(TokenTree::Punct(it)) if it.as_char() == first && it.spacing() == Spacing::Joint)
        && is_punct(tokens.get(1), second)
}

/// Whether they start with this sign, and not with `::`, `:=`, `==` or `=>`.
pub fn starts_with_lone(tokens: &[TokenTree], sign: char) -> bool {
    let longer = [[':', ':'], [':', '='], ['=', '='], ['=', '>']];
    is_punct(tokens.first(), sign) && !longer.iter().any(|pair| starts_with(tokens, *pair))
}

/// The number of tokens before the first place at which `is_end` holds, or else of all.
pub fn length_until(tokens: &[TokenTree], is_end: impl Fn(&[TokenTree]) -> bool) -> usize {
    (0..tokens.len()).find(|&at| is_end(&tokens[at..])).unwrap_or(tokens.len())
}

pub fn statement_length(tokens: &[TokenTree]) -> usize {
    length_until(tokens, |rest| is_punct(rest.first(), ';'))
}

/// Whether they start with a `select` that has arms. In `match select { .. }` it is a name.
pub fn is_select(before: Option<&TokenTree>, tokens: &[TokenTree]) -> bool {
    let goes_on = tokens.get(2).is_some_and(|it| is_braces(it) || is_punct(Some(it), '.'));
    is_word(tokens.first(), &["select"])
        && group_of(tokens.get(1), Delimiter::Brace).is_some_and(has_arms)
        && (!is_word(before, &["match"]) || goes_on)
}

/// How many tokens `parse` takes, or 0 if it fails. It is shown empty groups, since they may hold
/// statements that are not Rust's.
pub fn length<T>(tokens: &[TokenTree], parse: impl FnOnce(ParseStream) -> syn::Result<T>) -> usize {
    let tokens = &tokens[..statement_length(tokens)];
    let hollow = tokens.iter().enumerate().map(|(at, token)| match token {
        TokenTree::Group(group) => match group.delimiter() {
            Delimiter::Parenthesis => quote!(()),
            Delimiter::Brace => quote!({}),
            Delimiter::Bracket => quote!([x]),
            Delimiter::None => quote!(x),
        },
        _ if is_select(tokens[..at].last(), &tokens[at..]) => quote!(loop),
        other => other.clone().into(),
    });
    taken(hollow.collect(), parse).map_or(0, |(_, length)| length)
}

/// What `parse` reads from the front of the tokens, and how many it takes.
pub fn taken<T>(
    tokens: TokenStream,
    parse: impl FnOnce(ParseStream) -> syn::Result<T>,
) -> Option<(T, usize)> {
    let all = tokens.clone().into_iter().count();
    let parser = |input: ParseStream| Ok((parse(input)?, input.parse::<TokenStream>()?));
    let (parsed, rest) = parser.parse2(tokens).ok()?;
    Some((parsed, all.saturating_sub(rest.into_iter().count())))
}

pub fn type_length(tokens: &[TokenTree]) -> usize {
    length(tokens, Type::parse)
}

/// With its type, if it has one.
pub fn pattern_length(tokens: &[TokenTree], has_alternatives: bool) -> usize {
    let parse =
        if has_alternatives { Pat::parse_multi_with_leading_vert } else { Pat::parse_single };
    match length(tokens, parse) {
        length if length > 0 && starts_with_lone(&tokens[length..], ':') => {
            length + 1 + type_length(&tokens[length + 1..])
        }
        length => length,
    }
}

/// That of the term after the keyword that the tokens start with, which a block may follow.
pub fn head_length(tokens: &[TokenTree]) -> usize {
    let head = |input: ParseStream| {
        input.parse::<TokenTree>()?;
        Expr::parse_without_eager_brace(input)
    };
    length(tokens, head).saturating_sub(1)
}
