//! Macro calls in terms. Symbols are found in the arguments if those read as expressions, and
//! otherwise by name.

use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;
use syn::{Expr, Macro, Pat, Token};

use super::rust::Holes;
use super::symbols::Resolved;
use super::{Lowering, Meaning};
use crate::model::{Kind, Reach, Shape, Term, Use};
use crate::syntax::plain_name;
use crate::tokens::{leaves, name_of};

/// The macros of the standard library that only look at their arguments.
const BORROWING: &[&str] = &[
    "assert",
    "assert_eq",
    "assert_ne",
    "debug_assert",
    "debug_assert_eq",
    "debug_assert_ne",
    "eprint",
    "eprintln",
    "format",
    "format_args",
    "panic",
    "print",
    "println",
    "todo",
    "unimplemented",
    "unreachable",
    "write",
    "writeln",
];

/// The macros whose arguments look like expressions and are never evaluated.
const VERBATIM: &[&str] =
    &["cfg", "concat", "env", "include_bytes", "include_str", "option_env", "stringify"];

impl Lowering<'_> {
    pub fn macro_call(&mut self, call: &Macro) -> Term {
        let name =
            call.path.segments.last().map(|segment| segment.ident.to_string()).unwrap_or_default();
        if VERBATIM.contains(&name.as_str()) {
            return Term::atom(call, call.span());
        }
        let usage = if BORROWING.contains(&name.as_str()) { Use::Place } else { Use::Value };
        self.with_holes(Shape::Other, call.path.span(), |holes| {
            holes.enter("a macro", Reach::Nested);
            let mut unread = Vec::new();
            let arguments = match name.as_str() {
                "matches" => matches_arguments(holes, call),
                _ => expression_arguments(holes, call, usage, &mut unread),
            };
            // What is left to find by name is in format strings, or anywhere in an unknown syntax.
            let is_unread =
                |token: &TokenTree| arguments.is_none() || matches!(token, TokenTree::Literal(_));
            unread.extend(leaves(&call.tokens).into_iter().filter(is_unread));
            let call =
                Macro { tokens: arguments.unwrap_or_else(|| call.tokens.clone()), ..call.clone() };
            capture(holes, &unread, &call)
        })
    }

    fn is_value(&mut self, name: &Ident) -> bool {
        match self.resolve(name) {
            Resolved::Binding(term) => {
                term.facts.local.is_none() || matches!(term.kind, Kind::Bound { .. })
            }
            Resolved::Declared(Meaning::Symbol(symbol)) => !self.program.symbols[symbol].is_table(),
            Resolved::Declared(Meaning::External(external)) => {
                self.program.externals[external].parameters.is_empty()
            }
            Resolved::Declared(Meaning::Derived(index)) => {
                self.declarations[index].parameters.is_empty()
            }
            Resolved::Declared(Meaning::Rule(_) | Meaning::Broken) | Resolved::Unknown => false,
        }
    }
}

/// Expressions with `,` or `;` between them.
fn expression_arguments(
    holes: &mut Holes,
    call: &Macro,
    usage: Use,
    unread: &mut Vec<TokenTree>,
) -> Option<TokenStream> {
    let list = |input: ParseStream| {
        let mut arguments = Vec::new();
        while !input.is_empty() {
            let argument = Expr::parse(input)?;
            if !input.is_empty() && !input.peek(Token![,]) && !input.peek(Token![;]) {
                return Err(input.error("not a list of expressions"));
            }
            arguments.push((argument, input.parse::<Option<TokenTree>>()?));
        }
        Ok(arguments)
    };
    let mut tokens = TokenStream::new();
    for (mut argument, separator) in call.parse_body_with(list).ok()? {
        match &mut argument {
            Expr::Assign(named) if plain_name(&named.left).is_some() => {
                holes.cut(&mut named.right, usage)
            }
            Expr::Lit(_) => {}
            // The macro may want an identifier here, so the name stays and is bound around it.
            name if usage == Use::Value
                && plain_name(name).is_some_and(|name| holes.lowering.is_value(name)) =>
            {
                unread.extend(leaves(name))
            }
            other => holes.cut(other, usage),
        }
        tokens.extend(quote!(#argument #separator));
    }
    Some(tokens)
}

fn matches_arguments(holes: &mut Holes, call: &Macro) -> Option<TokenStream> {
    let parts = |input: ParseStream| {
        let term = Expr::parse(input)?;
        input.parse::<Token![,]>()?;
        let pattern = Pat::parse_multi_with_leading_vert(input)?;
        let guard = input.parse::<Option<Token![if]>>()?.map(|_| Expr::parse(input)).transpose()?;
        input.parse::<Option<Token![,]>>()?;
        Ok((term, pattern, guard))
    };
    let (mut term, mut pattern, guard) = call.parse_body_with(parts).ok()?;
    let is_place = holes.cut_matched(&mut term);
    holes.declare_matched(&mut pattern, is_place);
    let guard = guard.map(|mut guard| {
        holes.cut(&mut guard, Use::Value);
        quote!(if #guard)
    });
    Some(quote!(#term, #pattern #guard))
}

/// Binds a Rust variable for each symbol that `tokens` name.
fn capture(holes: &mut Holes, tokens: &[TokenTree], call: &Macro) -> TokenStream {
    let (mut names, mut values) = (Vec::<Ident>::new(), Vec::new());
    for (index, token) in tokens.iter().enumerate() {
        let is_member =
            index > 0 && matches!(&tokens[index - 1], TokenTree::Punct(p) if p.as_char() == '.');
        for name in names_in(token) {
            if is_member
                || names.iter().any(|known| name_of(known) == name_of(&name))
                || !holes.lowering.is_value(&name)
            {
                continue;
            }
            let Some(term) = holes.lowering.name(&name) else { continue };
            values.push(match token {
                TokenTree::Literal(_) => {
                    let hole = holes.hole(term, Use::Place);
                    quote!(&#hole)
                }
                _ => holes.hole(term, Use::Value).into_token_stream(),
            });
            names.push(name);
        }
    }
    if names.is_empty() {
        return call.to_token_stream();
    }
    quote!(match (#(#values,)*) { #[allow(unused_variables)] (#(#names,)*) => #call })
}

/// An identifier, or the names that a format string captures.
pub fn names_in(token: &TokenTree) -> Vec<Ident> {
    let text = match token {
        TokenTree::Ident(ident) => return vec![ident.clone()],
        TokenTree::Literal(literal) => match syn::Lit::new(literal.clone()) {
            syn::Lit::Str(text) => text.value().replace("{{", ""),
            _ => return Vec::new(),
        },
        _ => return Vec::new(),
    };
    let is_separator = |c: char| !c.is_alphanumeric() && c != '_';
    let placeholders = text.split('{').skip(1).filter_map(|rest| Some(rest.split_once('}')?.0));
    let words = placeholders.flat_map(|placeholder| {
        let (argument, format) = placeholder.split_once(':').unwrap_or((placeholder, ""));
        // A width or precision is written `name$`.
        let counts = format
            .split_inclusive('$')
            .filter_map(|part| part.strip_suffix('$')?.rsplit(is_separator).next());
        [argument.trim()].into_iter().chain(counts.map(|word| word.trim_start_matches('0')))
    });
    let ident = |word: &str| {
        syn::parse_str::<Ident>(word).or_else(|_| syn::parse_str(&format!("r#{word}"))).ok()
    };
    words
        .filter(|word| {
            word.starts_with(char::is_alphabetic) || word.len() > 1 && word.starts_with('_')
        })
        .filter(|word| {
            !word.contains(is_separator) && !["self", "Self", "super", "crate"].contains(word)
        })
        .filter_map(ident)
        .map(|mut ident| {
            ident.set_span(token.span());
            ident
        })
        .collect()
}
