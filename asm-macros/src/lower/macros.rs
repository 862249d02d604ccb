//! Macro calls in terms. What the standard macros do with their arguments is known. For any other,
//! symbols are found in the arguments if those read as expressions, and otherwise token by token.

use proc_macro2::{Delimiter, Ident, Spacing, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;
use syn::{Expr, Macro, Pat, Token};

use super::format_strings::{Capture, captures};
use super::holes::Holes;
use super::scope::Resolved;
use super::{Lowering, Meaning};
use crate::model::{Kind, Mutability, Reach, Shape, Term, Use};
use crate::syntax::{plain_name, ungroup};
use crate::tokens::{is_punct, name_of, regroup};

enum Sort {
    /// Its arguments look like expressions and are never evaluated.
    Verbatim,
    /// It looks at its arguments, of which this one is a format string.
    Format(usize),
    List,
    Matches,
    Unknown,
}

fn sort(path: &syn::Path) -> Sort {
    let names: Vec<_> = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
    let name = match &names[..] {
        [name] => name,
        [library, name] if ["std", "core", "alloc"].contains(&library.as_str()) => name,
        _ => return Sort::Unknown,
    };
    match name.as_str() {
        "cfg" | "concat" | "env" | "include_bytes" | "include_str" | "option_env" | "stringify" => {
            Sort::Verbatim
        }
        "eprint" | "eprintln" | "format" | "format_args" | "panic" | "print" | "println"
        | "todo" | "unimplemented" | "unreachable" => Sort::Format(0),
        "assert" | "debug_assert" | "write" | "writeln" => Sort::Format(1),
        "assert_eq" | "assert_ne" | "debug_assert_eq" | "debug_assert_ne" => Sort::Format(2),
        "vec" => Sort::List,
        "matches" => Sort::Matches,
        _ => Sort::Unknown,
    }
}

impl Lowering<'_> {
    pub fn macro_call(&mut self, call: &Macro) -> Term {
        let panics = ["panic", "todo", "unimplemented", "unreachable"];
        self.program.diverges |= panics.iter().any(|name| call.path.is_ident(name));
        self.with_holes(Shape::Other, call.path.span(), |holes| {
            holes.enter("a macro", Reach::Nested);
            let tokens = match (sort(&call.path), expressions(call)) {
                (Sort::Verbatim, _) => Some(call.tokens.clone()),
                (Sort::Matches, _) => matches_arguments(holes, call),
                (Sort::Format(at), Some(list)) => Some(format_arguments(holes, call, list, at)),
                (Sort::List, Some(list)) => Some(join(list, |_, it| holes.cut(it, Use::Value))),
                _ => None,
            };
            match tokens {
                Some(tokens) => Macro { tokens, ..call.clone() }.into_token_stream(),
                None => Unknown { holes, kept: Vec::new(), shown: Vec::new() }.call(call),
            }
        })
    }

    /// How many arguments the name takes, if it is one that Rust cannot resolve.
    fn arity(&mut self, name: &Ident) -> Option<usize> {
        match self.resolve(name) {
            Resolved::Binding(term) => term.facts.is_name.then_some(0),
            Resolved::Declared(Meaning::Symbol(id)) => {
                Some(self.program.symbols[id].parameters.len())
            }
            Resolved::Declared(Meaning::External(id)) => {
                Some(self.program.externals[id].parameters.len())
            }
            Resolved::Declared(Meaning::Derived(id)) => {
                Some(self.declarations[id].parameters.len())
            }
            Resolved::Declared(Meaning::Rule(_) | Meaning::Broken) | Resolved::Unknown => None,
        }
    }

    fn value_of(&mut self, name: &Ident) -> Option<Term> {
        self.arity(name).filter(|arity| *arity == 0).and_then(|_| self.name(name))
    }
}

/// Each expression, and the `,` or `;` after it.
type List = Vec<(Expr, Option<TokenTree>)>;

fn expressions(call: &Macro) -> Option<List> {
    let list = |input: ParseStream| {
        let mut arguments = Vec::new();
        while !input.is_empty() {
            let has_attribute = input.peek(Token![#]);
            let argument = Expr::parse(input)?;
            if has_attribute
                || !input.is_empty() && !input.peek(Token![,]) && !input.peek(Token![;])
            {
                return Err(input.error("not a list of expressions"));
            }
            arguments.push((argument, input.parse::<Option<TokenTree>>()?));
        }
        Ok(arguments)
    };
    call.parse_body_with(list).ok()
}

/// Has `cut` work on each argument, or on the value of one that is written `name = value`.
fn join(list: List, mut cut: impl FnMut(usize, &mut Expr)) -> TokenStream {
    let mut tokens = TokenStream::new();
    for (index, (mut argument, separator)) in list.into_iter().enumerate() {
        match &mut argument {
            Expr::Assign(named) if plain_name(&named.left).is_some() => {
                cut(index, &mut named.right)
            }
            literal if matches!(ungroup(literal), Expr::Lit(_)) => {}
            other => cut(index, other),
        }
        tokens.extend(quote!(#argument #separator));
    }
    tokens
}

fn label(argument: &Expr) -> Option<String> {
    match argument {
        Expr::Assign(named) => plain_name(&named.left).map(name_of),
        _ => None,
    }
}

fn captures_of(argument: &Expr) -> Vec<Capture> {
    match ungroup(argument) {
        Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(text), .. }) => captures(text),
        _ => Vec::new(),
    }
}

/// What the format string captures becomes a named argument, and is evaluated when those are.
fn format_arguments(holes: &mut Holes, call: &Macro, mut list: List, at: usize) -> TokenStream {
    let mut given: Vec<_> = list.iter().filter_map(|(argument, _)| label(argument)).collect();
    for Capture { name, .. } in list.get(at).map(|(text, _)| captures_of(text)).unwrap_or_default()
    {
        if !given.contains(&name_of(&name)) && holes.lowering.arity(&name) == Some(0) {
            given.push(name_of(&name));
            if let Some((_, separator @ None)) = list.last_mut() {
                *separator = quote!(,).into_iter().next();
            }
            list.push((syn::parse_quote!(#name = #name), None));
        }
    }
    let writes =
        call.path.segments.last().is_some_and(|it| it.ident.to_string().starts_with("write"));
    join(list, |index, argument| match index {
        0 if writes => holes.cut_receiver(argument, "write_fmt"),
        // It may be a macro that gives a literal.
        _ if index == at && matches!(ungroup(argument), Expr::Macro(_)) => {}
        _ => holes.cut(argument, Use::Place),
    })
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
    let matched = holes.cut_matched(&mut term, &[&pattern]);
    holes.declare_matched(&mut pattern, matched);
    holes.reach = Reach::Repeated;
    let guard = guard.map(|mut guard| {
        holes.cut(&mut guard, Use::Value);
        quote!(if #guard)
    });
    Some(quote!(#term, #pattern #guard))
}

/// A macro may want an identifier where a name stands, and may never evaluate it. So a name stays,
/// bound around the call, if it costs nothing or stands where macros tend to take identifiers.
/// Anywhere else its term takes its place.
struct Unknown<'h, 'l, 'a> {
    holes: &'h mut Holes<'l, 'a>,
    kept: Vec<(Ident, Term)>,
    /// What its strings capture, should they be format strings.
    shown: Vec<Capture>,
}

impl Unknown<'_, '_, '_> {
    fn call(mut self, call: &Macro) -> TokenStream {
        self.holes.enter_context();
        self.holes.reach = Reach::Macro;
        let tokens = match expressions(call) {
            Some(list) => self.list(list),
            None => {
                self.find_kept(&call.tokens, true);
                self.hide_kept(|_| true);
                self.substituted(call.tokens.clone())
            }
        };
        let call = Macro { tokens, ..call.clone() };
        self.holes.reach = Reach::Nested;
        let (mut names, mut values) = (Vec::new(), Vec::new());
        for (name, term) in std::mem::take(&mut self.kept) {
            names.push(name);
            values.push(self.holes.hole(term, Use::Value).into_token_stream());
        }
        for capture in std::mem::take(&mut self.shown) {
            if names.iter().all(|name| name_of(name) != name_of(&capture.name)) {
                if let Some(value) = self.shown_value(&capture) {
                    names.push(capture.name);
                    values.push(value);
                }
            }
        }
        if names.is_empty() {
            return call.into_token_stream();
        }
        quote!(match (#(#values,)*) { #[allow(unused_variables)] (#(#names,)*) => #call })
    }

    fn shown_value(&mut self, Capture { name, is_count }: &Capture) -> Option<TokenStream> {
        let term = self.holes.lowering.value_of(name)?;
        if term.asks() {
            return Some(quote!(__asm::QueryInsideMacro));
        }
        let is_eager = is_free(&term) || *is_count;
        self.holes.reach = if is_eager { Reach::Nested } else { Reach::Closure };
        let hole = self.holes.hole(term, Use::Place);
        Some(if is_eager { quote!(&#hole) } else { quote!(__asm::Lazily(|| &#hole)) })
    }

    fn list(&mut self, list: List) -> TokenStream {
        let last_text = list.iter().rposition(|(argument, _)| {
            matches!(ungroup(argument), Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(_), .. }))
        });
        for (index, (argument, _)) in list.iter().enumerate() {
            self.shown.extend(captures_of(argument));
            if let Some(name) = plain_name(argument) {
                self.keep(name, index == 0 || Some(index) < last_text);
            }
        }
        self.hide_kept(|term| term.facts.is_primitive);
        let is_named: Vec<_> = list.iter().map(|(argument, _)| label(argument).is_some()).collect();
        join(list, |index, argument| {
            if is_named[index] || !plain_name(argument).is_some_and(|name| self.is_kept(name)) {
                self.holes.cut(argument, Use::Value);
            }
        })
    }

    fn is_kept(&self, name: &Ident) -> bool {
        self.kept.iter().any(|(kept, _)| kept == name)
    }

    fn keep(&mut self, name: &Ident, may_be_identifier: bool) {
        if !self.is_kept(name) {
            let term = self.holes.lowering.value_of(name);
            let term = term.filter(|term| may_be_identifier || is_free(term));
            self.kept.extend(term.map(|term| (name.clone(), term)));
        }
    }

    /// Leaves other uses of these names to Rust, since the macro may bind one anew.
    fn hide_kept(&mut self, hides: impl Fn(&Term) -> bool) {
        for (name, _) in self.kept.iter().filter(|(_, term)| hides(term)) {
            self.holes.lowering.bind_local(name, Mutability::No);
        }
    }

    fn find_kept(&mut self, tokens: &TokenStream, is_outermost: bool) {
        let tokens: Vec<_> = tokens.clone().into_iter().collect();
        for (at, token) in tokens.iter().enumerate() {
            match token {
                TokenTree::Group(group) => self.find_kept(&group.stream(), false),
                TokenTree::Literal(literal) => {
                    if let syn::Lit::Str(text) = syn::Lit::new(literal.clone()) {
                        self.shown.extend(captures(&text));
                    }
                }
                TokenTree::Ident(name) if is_alone(&tokens, at) => {
                    let (before, after) = (tokens[..at].last(), tokens.get(at + 1));
                    let is_label = is_punct(after, ':')
                        || is_punct(after, '=') && !is_punct(tokens.get(at + 2), '=');
                    let has_sigil = (is_punct(before, '?') || is_punct(before, '%'))
                        && (at == 1 || is_punct(tokens.get(at - 2), ','));
                    self.keep(name, is_outermost && at == 0 || is_label || has_sigil);
                }
                _ => {}
            }
        }
    }

    fn substituted(&mut self, tokens: TokenStream) -> TokenStream {
        let (tokens, mut output): (Vec<_>, _) = (tokens.into_iter().collect(), TokenStream::new());
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            let arity = match token {
                TokenTree::Ident(name) if is_alone(&tokens, at) => self.holes.lowering.arity(name),
                _ => None,
            };
            let is_call = matches!(tokens.get(at + 1), Some(TokenTree::Group(it)) if it.delimiter() == Delimiter::Parenthesis);
            let length = match arity {
                Some(0) => 1,
                Some(_) if is_call => 2,
                _ => 0,
            };
            match (syn::parse2(tokens[at..at + length].iter().cloned().collect()), token) {
                (Ok(mut term), _) => {
                    self.holes.cut(&mut term, Use::Value);
                    term.to_tokens(&mut output);
                    at += length - 1;
                }
                (_, TokenTree::Group(group)) => {
                    output.extend([regroup(group, self.substituted(group.stream()))])
                }
                _ => token.to_tokens(&mut output),
            }
            at += 1;
        }
        output
    }
}

/// Whether evaluating it in vain does nothing. A function's argument has been evaluated already.
fn is_free(term: &Term) -> bool {
    term.facts.is_harmless && !term.facts.can_fault || matches!(term.kind, Kind::Parameter(_))
}

/// Whether an identifier is not a member, a part of a path, a lifetime or a macro's name.
fn is_alone(tokens: &[TokenTree], at: usize) -> bool {
    let is_pair = |start: Option<usize>, c| {
        start.is_some_and(|start| {
            matches!(tokens.get(start), Some(TokenTree::Punct(it)) if it.as_char() == c && it.spacing() == Spacing::Joint)
                && is_punct(tokens.get(start + 1), c)
        })
    };
    let before = tokens[..at].last();
    let is_macro = is_punct(tokens.get(at + 1), '!')
        && matches!(tokens.get(at + 2), Some(TokenTree::Group(_)));
    !(is_punct(before, '.') && !is_pair(at.checked_sub(2), '.')
        || is_punct(before, '\'')
        || is_pair(at.checked_sub(2), ':')
        || is_pair(Some(at + 1), ':')
        || is_macro)
}
