//! The names that a format string captures.

use std::collections::BTreeMap;

use proc_macro2::{Ident, TokenTree};
use syn::LitStr;

pub struct Capture {
    pub name: Ident,
    /// Whether it is a width or a precision, written `name$`.
    pub is_count: bool,
}

pub fn captures(literal: &LitStr) -> Vec<Capture> {
    let text = literal.value().replace("{{", "");
    let is_separator = |c: char| !c.is_alphanumeric() && c != '_';
    let placeholders = text.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0));
    let words = placeholders.flat_map(|placeholder| {
        let (argument, format) = placeholder.split_once(':').unwrap_or((placeholder, ""));
        let counts = format
            .split_inclusive('$')
            .filter_map(|part| part.strip_suffix('$')?.rsplit(is_separator).next());
        counts.map(|word| (word.trim_start_matches('0'), true)).chain([(argument.trim(), false)])
    });
    let capture = |(word, is_count): (&str, bool)| {
        let starts_well =
            word.starts_with(char::is_alphabetic) || word.len() > 1 && word.starts_with('_');
        if !starts_well
            || word.contains(is_separator)
            || ["self", "Self", "super", "crate"].contains(&word)
        {
            return None;
        }
        let mut name: Ident =
            syn::parse_str(word).or_else(|_| syn::parse_str(&format!("r#{word}"))).ok()?;
        name.set_span(literal.span());
        Some(Capture { name, is_count })
    };
    let mut captures: Vec<_> = words.filter_map(capture).collect();
    captures.sort_by_key(|capture| !capture.is_count);
    captures
}

/// The string with new names for some that it captures.
pub fn rename_captures(literal: &LitStr, spellings: &BTreeMap<String, String>) -> LitStr {
    let is_separator = |c: char| !c.is_alphanumeric() && c != '_';
    let spelled = |word: &str| spellings.get(word).map_or(word, String::as_str).to_owned();
    let count = |part: &str| {
        let Some(lead) = part.strip_suffix('$') else { return part.to_owned() };
        let word = lead.rsplit(is_separator).next().unwrap_or(lead).trim_start_matches('0');
        format!("{}{}$", &lead[..lead.len() - word.len()], spelled(word))
    };
    let placeholder = |(index, rest): (usize, &str)| {
        let Some(end) = rest.find('}').filter(|_| index > 0) else { return rest.to_owned() };
        let (argument, format) = rest[..end].split_at(rest[..end].find(':').unwrap_or(end));
        let format: String = format.split_inclusive('$').map(count).collect();
        spelled(argument.trim()) + &format + &rest[end..]
    };
    let piece =
        |text: &str| text.split('{').enumerate().map(placeholder).collect::<Vec<_>>().join("{");
    LitStr::new(
        &literal.value().split("{{").map(piece).collect::<Vec<_>>().join("{{"),
        literal.span(),
    )
}

/// An identifier, or the names that a string would capture.
pub fn names_in(token: &TokenTree) -> Vec<Ident> {
    match token {
        TokenTree::Ident(ident) => vec![ident.clone()],
        TokenTree::Literal(literal) => match syn::Lit::new(literal.clone()) {
            syn::Lit::Str(text) => {
                captures(&text).into_iter().map(|capture| capture.name).collect()
            }
            _ => Vec::new(),
        },
        _ => Vec::new(),
    }
}
