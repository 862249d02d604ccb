//! A body as a list of `use`s and of declarations, of which only the names are read.

use proc_macro2::{Delimiter, Ident, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::{Attribute, Path, Token, Type, Visibility, parenthesized, token};

use crate::errors::Errors;
use crate::syntax::{is_declaration_keyword, starts_off};
use crate::tokens::{is_braces, is_punct};

pub enum Entry {
    Declaration(Declaration),
    Use(Use),
    /// The parser will say what is wrong with it.
    Unreadable(TokenStream),
}

pub struct Declaration {
    /// Its attributes and its visibility.
    pub lead: TokenStream,
    pub keyword: Ident,
    pub name: Ident,
    pub rest: Vec<TokenTree>,
}

/// `use path(arguments) as prefix;`
pub struct Use {
    pub keyword: Span,
    pub path: Path,
    /// A name reads as a type too.
    pub arguments: Vec<Type>,
    pub prefix: Option<Ident>,
}

/// Declarations in different namespaces can have one name.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Namespace {
    Terms,
    Events,
    Invariants,
}

/// What renaming must know of a declaration in [`Namespace::Terms`].
#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
    Static,
    RuleWithoutParameters,
    Other,
}

impl Entry {
    pub fn as_use(&self) -> Option<&Use> {
        if let Self::Use(usage) = self { Some(usage) } else { None }
    }
}

impl Declaration {
    pub fn sort(&self) -> Sort {
        let is_filled =
            |list: &TokenTree| matches!(list, TokenTree::Group(it) if !it.stream().is_empty());
        let has_parameters = self.rest.first().is_some_and(|it| !is_braces(it) && is_filled(it));
        match &*self.keyword.to_string() {
            "static" => Sort::Static,
            "rule" if !has_parameters => Sort::RuleWithoutParameters,
            _ => Sort::Other,
        }
    }

    pub fn namespace(&self) -> Namespace {
        match &*self.keyword.to_string() {
            "on" => Namespace::Events,
            "invariant" => Namespace::Invariants,
            _ => Namespace::Terms,
        }
    }
}

impl ToTokens for Declaration {
    fn to_tokens(&self, tokens: &mut TokenStream) {
        let Self { lead, keyword, name, rest } = self;
        tokens.extend(quote!(#lead #keyword #name #(#rest)*));
    }
}

/// The tokens, without the invisible groups of `macro_rules!` that group nothing.
pub fn trees(tokens: TokenStream) -> Vec<TokenTree> {
    let opened = |token| match &token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::None => {
            Some(trees(group.stream())).filter(|inside| inside.len() < 2).unwrap_or(vec![token])
        }
        _ => vec![token],
    };
    tokens.into_iter().flat_map(opened).collect()
}

pub fn is_word(token: Option<&TokenTree>, words: &[&str]) -> bool {
    matches!(token, Some(TokenTree::Ident(word)) if words.iter().any(|it| word == it))
}

pub fn is_use(token: &TokenTree) -> bool {
    is_word(Some(token), &["use"])
}

/// Leaves out what a `cfg` turns off.
pub fn entries(body: TokenStream, errors: &mut Errors) -> Vec<Entry> {
    let tokens = trees(body);
    let mut rest = &tokens[..];
    let mut entries = Vec::new();
    while !rest.is_empty() {
        let length = (1..rest.len()).find(|&at| is_boundary(rest, at)).unwrap_or(rest.len());
        let (own, later) = rest.split_at(length);
        rest = later;
        let text: TokenStream = own.iter().cloned().collect();
        if starts_off(&text) {
            continue;
        }
        if own.iter().any(is_use) {
            let parsed = usage.parse2(text).map_err(|error| errors.push(error));
            entries.extend(parsed.map(Entry::Use));
        } else {
            let parsed = declaration.parse2(text.clone());
            entries.push(parsed.map_or(Entry::Unreadable(text), Entry::Declaration));
        }
    }
    entries
}

/// Whether an entry begins at `at`, even if the one before it lacks its `;`.
fn is_boundary(tokens: &[TokenTree], at: usize) -> bool {
    let (before, after) = tokens.split_at(at);
    let is_name = |token: Option<&TokenTree>| {
        matches!(token, Some(TokenTree::Ident(_))) && !is_word(token, &["as", "else", "in"])
    };
    let is_keyword = matches!(&after[0], TokenTree::Ident(word) if is_declaration_keyword(word))
        && !is_punct(before.last(), '\'');
    let begins = is_use(&after[0]) || is_keyword && is_name(after.get(1));
    let is_lead = |token: &TokenTree| {
        matches!(token, TokenTree::Group(_))
            || is_punct(Some(token), '#')
            || is_word(Some(token), &["pub"])
    };
    is_punct(before.last(), ';')
        || is_braces(&before[at - 1]) && (is_name(after.first()) || is_punct(after.first(), '#'))
        || begins && !before.iter().all(is_lead)
}

fn declaration(input: ParseStream) -> syn::Result<Declaration> {
    let attributes = input.call(Attribute::parse_outer)?;
    let visibility: Visibility = input.parse()?;
    Ok(Declaration {
        lead: quote!(#(#attributes)* #visibility),
        keyword: input.call(Ident::parse_any)?,
        name: input.parse()?,
        rest: input.parse::<TokenStream>()?.into_iter().collect(),
    })
}

fn usage(input: ParseStream) -> syn::Result<Use> {
    const FORM: &str = "expected `use Module(arguments) as prefix;`, where the arguments and the \
        prefix are optional; a `use` of Rust's goes outside the `asm!`";
    const ARGUMENT: &str = "an argument of a module is a declared name or a type; to pass a value, \
        declare a `static` or a `derived` symbol for it";

    let attributes = input.call(Attribute::parse_outer)?;
    if let Some(attribute) = attributes.iter().find(|it| !it.path().is_ident("doc")) {
        let message = "a `use` takes only `cfg`; other attributes go on declarations";
        return Err(syn::Error::new_spanned(attribute, message));
    }
    if input.peek(Token![pub]) {
        return Err(input.error("what a module declares is visible already; remove the `pub`"));
    }
    let keyword = input.parse::<Token![use]>()?.span;
    let misshapen = |error: syn::Error| syn::Error::new(error.span(), FORM);
    let path = input.call(Path::parse_mod_style).map_err(misshapen)?;
    let is_rust = |first: &Ident| ["std", "core", "alloc"].iter().any(|it| first == it);
    if path.segments.len() > 1 && is_rust(&path.segments[0].ident) {
        return Err(syn::Error::new_spanned(path, "a `use` of Rust's goes outside the `asm!`"));
    }
    let mut arguments = Vec::new();
    if input.peek(token::Paren) {
        let list;
        parenthesized!(list in input);
        while !list.is_empty() {
            if list.peek(Token![type]) {
                return Err(
                    list.error("only the module's parameter has the word `type`; remove it")
                );
            }
            let span = list.span();
            let argument = list.parse().ok().filter(|_| list.is_empty() || list.peek(Token![,]));
            arguments.push(argument.ok_or_else(|| syn::Error::new(span, ARGUMENT))?);
            list.parse::<Option<Token![,]>>()?;
        }
    }
    let prefix = input.parse::<Option<Token![as]>>()?.map(|_| input.parse());
    let prefix = prefix.transpose().map_err(misshapen)?;
    if input.is_empty() {
        return Err(syn::Error::new_spanned(path, "this `use` needs a `;` at its end"));
    }
    input.parse::<Token![;]>().map_err(misshapen)?;
    Ok(Use { keyword, path, arguments, prefix })
}
