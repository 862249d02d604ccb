//! `cfg` and `cfg_attr`. Only `rustc` knows whether a predicate holds, so the macro calls itself
//! once for each answer, and `rustc` keeps one call.

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::parse::{ParseStream, Parser};
use syn::{Attribute, Path};

use super::options;
use crate::errors::Errors;
use crate::tokens::{canonical_text, idents, is_punct, regroup};

/// What is left of a `cfg` that does not hold. The parser drops what it stands on.
const OFF: &str = "cfg(any())";

pub fn is_off(attribute: &Attribute) -> bool {
    canonical_text(&attribute.meta) == OFF
}

pub fn starts_off(tokens: impl ToTokens) -> bool {
    leading_attributes(tokens.into_token_stream()).iter().any(is_off)
}

/// The machine with every predicate decided, or else the calls that decide the next.
pub fn decide(input: TokenStream) -> Result<TokenStream, TokenStream> {
    let mut open = Vec::new();
    let input = rewrite(input, &mut |condition| {
        let verdict = evident(&condition.predicate);
        open.extend(verdict.is_none().then(|| condition.clone()));
        verdict
    });
    if starts_off(&input) {
        return Err(TokenStream::new());
    }
    // The calls go through the runtime's path, so a condition on that comes first.
    let names_runtime = |it: &&Condition| {
        it.attributes.iter().flatten().flat_map(idents).any(|word| word == "crate")
    };
    let Some(Condition { predicate, .. }) = open.iter().find(names_runtime).or(open.first()) else {
        return Ok(input);
    };
    let text = canonical_text(predicate);
    let [yes, no] = [true, false].map(|holds| {
        let input = rewrite(input.clone(), &mut |other| {
            (canonical_text(&other.predicate) == text).then_some(holds)
        });
        let runtime = runtime(input.clone());
        (!starts_off(&input)).then(|| {
            let predicate = if holds { predicate.clone() } else { quote!(not(#predicate)) };
            quote!(#[cfg(#predicate)] #runtime::__private::asm! { #input })
        })
    });
    Err(quote!(#yes #no))
}

#[derive(Clone)]
struct Condition {
    predicate: TokenStream,
    /// `None` for a `cfg`.
    attributes: Option<Vec<TokenStream>>,
}

impl Condition {
    fn of(attribute: &Group) -> Option<Self> {
        let parser = |input: ParseStream| {
            let (name, list): (syn::Ident, Group) = (input.parse()?, parenthesized(input)?);
            let tokens: Vec<_> = list.stream().into_iter().collect();
            let mut parts = tokens
                .split(|token| is_punct(Some(token), ','))
                .filter(|part| !part.is_empty())
                .map(|part| part.iter().cloned().collect());
            let predicate = parts.next().ok_or_else(|| input.error("no predicate"))?;
            let rest: Vec<_> = parts.collect();
            Ok(match name.to_string().as_str() {
                "cfg" if rest.is_empty() => Some(Self { predicate, attributes: None }),
                "cfg_attr" => Some(Self { predicate, attributes: Some(rest) }),
                _ => None,
            })
        };
        parser.parse2(attribute.stream()).ok()?
    }
}

fn parenthesized(input: ParseStream) -> syn::Result<Group> {
    let content;
    syn::parenthesized!(content in input);
    Ok(Group::new(Delimiter::Parenthesis, content.parse()?))
}

fn evident(predicate: &TokenStream) -> Option<bool> {
    match canonical_text(predicate).as_str() {
        "all()" => Some(true),
        "any()" => Some(false),
        _ => None,
    }
}

/// Carries out the conditions that `verdict` decides. Other macros' arguments are left alone.
fn rewrite(
    tokens: TokenStream,
    verdict: &mut impl FnMut(&Condition) -> Option<bool>,
) -> TokenStream {
    let mut output = Vec::<TokenTree>::new();
    for token in tokens {
        let TokenTree::Group(group) = &token else {
            output.push(token);
            continue;
        };
        let is_attribute = is_punct(output.last(), '#') && group.delimiter() == Delimiter::Bracket;
        if !is_attribute {
            let is_call = matches!(&output[..], [.., TokenTree::Ident(name), bang]
                if is_punct(Some(bang), '!') && name != "if" && name != "match" && name != "while");
            output.push(if is_call {
                token
            } else {
                regroup(group, rewrite(group.stream(), verdict))
            });
            continue;
        }
        let Some((holds, condition)) =
            Condition::of(group).and_then(|it| Some((verdict(&it)?, it)))
        else {
            output.push(token);
            continue;
        };
        output.pop();
        match (holds, condition.attributes) {
            (true, Some(attributes)) => output.extend(rewrite(quote!(#(#[#attributes])*), verdict)),
            (false, None) => output.extend(quote!(#[cfg(any())])),
            _ => {}
        }
    }
    output.into_iter().collect()
}

fn leading_attributes(tokens: TokenStream) -> Vec<Attribute> {
    let parser =
        |input: ParseStream| Ok((Attribute::parse_outer(input)?, input.parse::<TokenStream>()?));
    parser.parse2(tokens).map(|(attributes, _)| attributes).unwrap_or_default()
}

/// The path of the runtime, as the machine's attributes give it.
pub fn runtime(machine: TokenStream) -> Path {
    options::extract(&mut leading_attributes(machine), &mut Errors::default()).runtime
}
