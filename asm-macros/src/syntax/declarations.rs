//! The machine's header and its declarations.

use proc_macro2::Ident;
use syn::ext::IdentExt;
use syn::parse::{Parse, ParseStream};
use syn::{Attribute, Expr, Generics, Token, braced, bracketed, parenthesized, token};

use super::conditions::is_off;
use super::selects::mark_selects;
use super::{
    Declaration, DeclarationKind, Header, Machine, Parameter, Process, Template, options, recover,
    rules, terms,
};
use crate::errors::Errors;

const KEYWORDS: &[&str] = &[
    "static",
    "dynamic",
    "external",
    "timer",
    "clock",
    "link",
    "derived",
    "rule",
    "process",
    "on",
    "invariant",
];

pub fn machine(input: ParseStream, errors: &mut Errors) -> syn::Result<Machine> {
    let mut attributes = input.call(Attribute::parse_outer)?;
    let options = options::extract(&mut attributes, errors);
    let visibility = input.parse()?;
    if !rules::take_word(input, "machine") {
        return Err(input.error("expected `machine Name { .. }`"));
    }
    let name = input.parse()?;
    let mut generics: Generics = input.parse()?;
    generics.where_clause = input.parse()?;
    let body;
    braced!(body in input);

    let mut declarations = Vec::new();
    while !body.is_empty() {
        let mut name = None;
        let parsed = recover(&body, errors, |input, errors| declaration(input, &mut name, errors));
        let parsed = parsed.or_else(|| {
            let kind = DeclarationKind::Broken;
            Some(Declaration { attributes: Vec::new(), name: name?, parameters: Vec::new(), kind })
        });
        declarations.extend(parsed.filter(|parsed| !parsed.attributes.iter().any(is_off)));
    }
    let header = Header { attributes, options, visibility, name, generics, has_modules: false };
    Ok(Machine { header, declarations })
}

pub fn is_keyword(word: &Ident) -> bool {
    KEYWORDS.iter().any(|known| word == known)
}

/// Whether a keyword and a name come next.
pub fn is_next(input: ParseStream) -> bool {
    input
        .cursor()
        .ident()
        .is_some_and(|(keyword, rest)| is_keyword(&keyword) && rest.ident().is_some())
}

fn declaration(
    input: ParseStream,
    known_name: &mut Option<Ident>,
    errors: &mut Errors,
) -> syn::Result<Declaration> {
    let attributes = input.call(Attribute::parse_outer)?;
    let span = input.span();
    let visibility = input.peek(Token![pub]).then(|| input.parse()).transpose()?;
    if visibility.is_some() && input.cursor().ident().is_none_or(|(word, _)| word != "derived") {
        errors.at(span, "every symbol is a public field already; remove the `pub`");
    }
    if !is_next(input) {
        *known_name = input.cursor().ident().and_then(|(_, rest)| Some(rest.ident()?.0));
        return Err(input.error(
            "expected a declaration: `static`, `dynamic`, `external`, `timer`, `clock`, `link`, \
             `derived`, `rule`, `process`, `on` or `invariant`, and a name",
        ));
    }
    let keyword = input.call(Ident::parse_any)?.to_string();
    let name: Ident = input.parse()?;
    *known_name = Some(name.clone());
    let parameters = parameters(input)?;
    let kind = match keyword.as_str() {
        "static" => DeclarationKind::Static { ty: typed(input)?, init: value(input)? },
        "dynamic" => DeclarationKind::Dynamic { ty: typed(input)?, init: value(input)? },
        "external" => {
            let ty = if input.peek(Token![:]) || input.peek(Token![->]) {
                Some(typed(input)?)
            } else {
                None
            };
            DeclarationKind::External { ty, template: template(input)? }
        }
        "derived" => {
            let ty = typed(input)?;
            if !take_equals(input)? {
                return Err(input.error("expected `=` and a term"));
            }
            DeclarationKind::Derived { visibility, ty, body: terms::term(input, errors)? }
        }
        "timer" => match take_equals(input)? {
            true => DeclarationKind::Timer(terms::term(input, errors)?),
            false => return Err(input.error("expected `=` and a `Duration`")),
        },
        "clock" if parameters.is_empty() && !input.peek(Token![:]) && !input.peek(Token![=]) => {
            DeclarationKind::Clock
        }
        "clock" => {
            let message =
                format!("a clock gives the `SystemTime` and takes nothing; write `clock {name};`");
            return Err(syn::Error::new(name.span(), message));
        }
        "link" => {
            let has_type = input.peek(Token![:]) || input.peek(Token![->]);
            let ty = has_type.then(|| typed(input)).transpose()?;
            if !take_equals(input)? {
                return Err(
                    input.error("expected `=` and a route, such as `Route::call(id, event)`")
                );
            }
            DeclarationKind::Link { ty, route: terms::term(input, errors)? }
        }
        "process" | "on" => {
            let has_result = input.peek(Token![:]) || input.peek(Token![->]);
            let result = has_result.then(|| typed(input)).transpose()?;
            if let Some(opaque @ syn::Type::ImplTrait(_)) = &result {
                return Err(syn::Error::new_spanned(
                    opaque,
                    "a result is stored, so its type needs a name",
                ));
            }
            let content;
            braced!(content in input);
            let tokens = mark_selects(content.parse()?);
            let body = rules::statements(tokens.clone(), errors);
            let is_event = keyword == "on";
            let origins = Default::default();
            DeclarationKind::Process(Process {
                is_event,
                result,
                body,
                tokens,
                pauses: false,
                origins,
            })
        }
        "invariant" => {
            input.parse::<Token![:]>()?;
            DeclarationKind::Invariant(terms::term(input, errors)?)
        }
        _ => DeclarationKind::Rule(rules::titled_block(input, errors)?),
    };
    if !matches!(kind, DeclarationKind::Rule(_) | DeclarationKind::Process(_))
        && input.parse::<Option<Token![;]>>()?.is_none()
    {
        if !is_next(input) && !input.peek(Token![#]) && !input.is_empty() {
            return Err(input.error("expected `;`"));
        }
        errors.at(name.span(), format!("the declaration of `{name}` needs a `;` at its end"));
    }
    Ok(Declaration { attributes, name, parameters, kind })
}

fn typed(input: ParseStream) -> syn::Result<syn::Type> {
    match input.parse::<Option<Token![:]>>()? {
        Some(_) => input.parse(),
        None => Err(input.error("expected `:` and a type")),
    }
}

fn value(input: ParseStream) -> syn::Result<Option<Expr>> {
    take_equals(input)?.then(|| input.parse()).transpose()
}

fn take_equals(input: ParseStream) -> syn::Result<bool> {
    if rules::assignment_is_next(input) {
        return Err(input.error("a declaration takes `=`; `:=` is for updates"));
    }
    Ok(input.parse::<Option<Token![=]>>()?.is_some())
}

fn parameters(input: ParseStream) -> syn::Result<Vec<Parameter>> {
    fn parameter(input: ParseStream) -> syn::Result<Parameter> {
        let is_mutable = input.parse::<Option<Token![mut]>>()?.is_some();
        let name = input.parse()?;
        let ty = typed(input)?;
        let range = input.parse::<Option<Token![in]>>()?.map(|_| input.parse()).transpose()?;
        Ok(Parameter { is_mutable, name, ty, range })
    }
    if !input.peek(token::Paren) {
        return Ok(Vec::new());
    }
    let content;
    parenthesized!(content in input);
    Ok(content.parse_terminated(parameter, Token![,])?.into_iter().collect())
}

fn template(input: ParseStream) -> syn::Result<Option<Template>> {
    if input.parse::<Option<Token![as]>>()?.is_none() {
        return Ok(None);
    }
    if !input.peek(token::Bracket) {
        return Err(input.error("expected a template, such as `[\"label\", parameter]`"));
    }
    let content;
    let span = bracketed!(content in input).span.join();
    let elements = content.parse_terminated(Expr::parse, Token![,])?.into_iter().collect();
    Ok(Some(Template { span, elements }))
}
