//! Small operations on tokens that several stages share.

use proc_macro2::{Delimiter, Group, Ident, Span, TokenStream, TokenTree};
use quote::ToTokens;
use syn::ext::IdentExt;

/// Shown at `span` in errors, but known to lints as generated code.
pub fn generated_at(span: Span) -> Span {
    Span::call_site().located_at(span)
}

/// The name without `r#`.
pub fn name_of(ident: &Ident) -> String {
    ident.unraw().to_string()
}

/// A pattern's `None` or `MAX` looks just like a variable. Rust's naming convention decides.
pub fn is_variable(name: &Ident) -> bool {
    !name_of(name).starts_with(char::is_uppercase)
}

/// The expansion that a name comes from. Stable Rust shows it only in a span's `Debug` text, as
/// `#7`. Where that is missing all names are alike, and the innermost binding wins.
pub fn hygiene(ident: &Ident) -> String {
    context_of(ident.span())
}

/// The same for any token.
pub fn context_of(span: Span) -> String {
    let span = format!("{span:?}");
    span.split(' ').next().filter(|context| context.starts_with('#')).unwrap_or_default().into()
}

/// The group with other tokens inside.
pub fn regroup(group: &Group, inside: TokenStream) -> TokenTree {
    let mut regrouped = Group::new(group.delimiter(), inside);
    regrouped.set_span(group.span());
    regrouped.into()
}

/// A path that means the same, and is shown at `span`.
pub fn located_at(path: &syn::Path, span: Span) -> TokenStream {
    let moved = |mut token: TokenTree| {
        token.set_span(token.span().located_at(span));
        token
    };
    path.to_token_stream().into_iter().map(moved).collect()
}

pub fn map_idents(
    tokens: TokenStream,
    replace: &mut impl FnMut(&Ident) -> Option<TokenStream>,
) -> TokenStream {
    let mut mapped = TokenStream::new();
    for token in tokens {
        match token {
            TokenTree::Group(group) => {
                regroup(&group, map_idents(group.stream(), replace)).to_tokens(&mut mapped);
            }
            TokenTree::Ident(ident) => {
                mapped.extend(replace(&ident).unwrap_or_else(|| ident.into_token_stream()));
            }
            other => other.to_tokens(&mut mapped),
        }
    }
    mapped
}

/// Every token that is not a group, in order.
pub fn leaves(tokens: impl ToTokens) -> Vec<TokenTree> {
    let mut found = Vec::new();
    for token in tokens.into_token_stream() {
        match token {
            TokenTree::Group(group) => found.extend(leaves(group.stream())),
            leaf => found.push(leaf),
        }
    }
    found
}

pub fn idents(tokens: impl ToTokens) -> impl Iterator<Item = Ident> {
    leaves(tokens).into_iter().filter_map(|token| match token {
        TokenTree::Ident(ident) => Some(ident),
        _ => None,
    })
}

/// Text that depends on the tokens alone, not on the layout or the compiler's version.
pub fn canonical_text(tokens: impl ToTokens) -> String {
    fn write(tokens: TokenStream, text: &mut String) {
        for token in tokens {
            let is_word = |c: char| c.is_alphanumeric() || c == '_';
            match token {
                TokenTree::Group(group) => {
                    let (open, close) = match group.delimiter() {
                        Delimiter::Parenthesis => ("(", ")"),
                        Delimiter::Bracket => ("[", "]"),
                        Delimiter::Brace => ("{", "}"),
                        Delimiter::None => ("", ""),
                    };
                    text.push_str(open);
                    write(group.stream(), text);
                    text.push_str(close);
                }
                TokenTree::Punct(punct) => text.push(punct.as_char()),
                TokenTree::Ident(name)
                    if text.ends_with("$crate::") && is_needlessly_raw(&name) =>
                {
                    // A module's `crate::name` has come through a macro, and reads as it was written.
                    text.remove(text.len() - "$crate::".len());
                    text.push_str(&name_of(&name));
                }
                word => {
                    if text.ends_with(is_word) {
                        text.push(' ');
                    }
                    text.push_str(&word.to_string());
                }
            }
        }
    }
    let mut text = String::new();
    write(tokens.into_token_stream(), &mut text);
    text
}

/// Whether the word is one of Rust's. `_` and `$crate` count, and a raw name does not.
pub fn is_keyword(word: &Ident) -> bool {
    word == "$crate" || syn::parse2::<Ident>(word.to_token_stream()).is_err()
}

fn is_needlessly_raw(name: &Ident) -> bool {
    let bare = name.unraw();
    bare != *name && bare != "gen" && !is_keyword(&bare)
}

pub fn is_punct(token: Option<&TokenTree>, c: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == c)
}

pub fn is_braces(token: &TokenTree) -> bool {
    matches!(token, TokenTree::Group(group) if group.delimiter() == Delimiter::Brace)
}
