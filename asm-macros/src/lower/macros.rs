//! Macro calls in terms. What the standard macros do with their arguments is known.

use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::parse::{Parse, ParseStream};
use syn::spanned::Spanned;
use syn::{Expr, Macro, Pat, Token};

use super::holes::Holes;
use super::scope::{Binding, Bound, Resolved};
use super::{Lowering, Meaning};
use crate::model::{Kind, Mutability, Reach, Shape, Term, Use};
use crate::syntax::{
    Capture, MacroKind, Respelling, captures, kind_of, plain_name, respelled, ungroup,
};
use crate::tokens::name_of;

impl Lowering<'_> {
    pub fn macro_call(&mut self, call: &Macro) -> Term {
        if let Some((respellings, call)) = respelled(call) {
            return self.respelled_call(&respellings, &call);
        }
        if call.path.is_ident(crate::syntax::STATEMENT) {
            let error =
                syn::parse2::<Expr>(call.tokens.clone()).err().filter(|_| self.inside.is_none());
            self.errors.push(
                error.unwrap_or_else(|| syn::Error::new(call.path.span(), self.misplaced_pause())),
            );
            return super::placeholder(call.path.span());
        }
        if call.path.is_ident("select") && self.inside.is_some() {
            return self.mistake(call.path.span(), "a process writes `select { .. }`, with no `!`");
        }
        self.program.diverges |= crate::syntax::panics(call);
        let is_statement = std::mem::take(&mut self.around.is_statement);
        let shape =
            if let MacroKind::List = kind_of(&call.path) { Shape::Aggregate } else { Shape::Other };
        self.with_holes(shape, call.path.span(), |holes| {
            let is_strict = matches!(
                kind_of(&call.path),
                MacroKind::List | MacroKind::Matches | MacroKind::Debug
            ) || call.path.segments.last().is_some_and(|it| it.ident == "format")
                && matches!(kind_of(&call.path), MacroKind::Format(_));
            holes.enter("a macro", if is_strict { Reach::Always } else { Reach::Nested });
            let tokens = match (kind_of(&call.path), expressions(call)) {
                (MacroKind::Verbatim, _) => Some(call.tokens.clone()),
                (MacroKind::Debug, Some(list)) if !list.is_empty() => {
                    return debugged(holes, call, list);
                }
                (MacroKind::Matches, _) => matches_arguments(holes, call),
                (MacroKind::Format(at), Some(list)) => {
                    Some(format_arguments(holes, call, list, at))
                }
                (MacroKind::List, Some(list)) => {
                    Some(join(list, |_, it| holes.cut(it, Use::Value)))
                }
                _ => None,
            };
            match tokens {
                Some(tokens) => Macro { tokens, ..call.clone() }.into_token_stream(),
                None => holes.unknown_macro(call, is_statement),
            }
        })
    }

    fn respelled_call(&mut self, respellings: &[Respelling], call: &Macro) -> Term {
        let values: Vec<_> =
            respellings.iter().map(|(_, new)| self.value_of(new.as_ref()?)).collect();
        let outer = self.bindings.len();
        for ((name, _), value) in respellings.iter().zip(values) {
            let bound = value.map_or(Bound::Local(Mutability::No), Bound::Term);
            self.bindings.push(Binding::new(name, bound, None));
        }
        let term = self.macro_call(call);
        self.bindings.truncate(outer);
        term
    }

    /// How many arguments the name takes, if it is one that Rust cannot resolve.
    pub fn arity(&mut self, name: &Ident) -> Option<usize> {
        match self.resolve(name) {
            Resolved::Binding(term) => {
                (term.facts.is_name || matches!(term.kind, Kind::Bound { .. })).then_some(0)
            }
            Resolved::Declared(Meaning::Symbol(id)) => {
                Some(self.program.symbols[id].parameters.len())
            }
            Resolved::Declared(Meaning::External(id)) => {
                Some(self.program.externals[id].parameters.len())
            }
            Resolved::Declared(Meaning::Derived(id)) => {
                Some(self.declarations[id].parameters.len())
            }
            Resolved::Declared(Meaning::Rule(_) | Meaning::Process(_) | Meaning::Broken)
            | Resolved::Unknown => None,
        }
    }

    pub fn value_of(&mut self, name: &Ident) -> Option<Term> {
        self.arity(name).filter(|arity| *arity == 0).and_then(|_| self.name(name))
    }
}

/// Each expression, and the `,` or `;` after it.
pub type List = Vec<(Expr, Option<TokenTree>)>;

pub fn expressions(call: &Macro) -> Option<List> {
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
pub fn join(list: List, mut cut: impl FnMut(usize, &mut Expr)) -> TokenStream {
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

pub fn captures_of(argument: &Expr) -> Vec<Capture> {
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
    // The message of an assertion would otherwise show generated code.
    if let ([(condition, _)], true) = (
        &list[..],
        call.path.segments.last().is_some_and(|it| it.ident.to_string().ends_with("assert")),
    ) {
        let text = quote!(::core::stringify!(#condition));
        let condition = join(vec![(condition.clone(), None)], |_, it| holes.cut(it, Use::Place));
        return quote!(#condition, "assertion failed: {}", #text);
    }
    let writes =
        call.path.segments.last().is_some_and(|it| it.ident.to_string().starts_with("write"));
    join(list, |index, argument| match index {
        0 if writes => holes.cut_callee(argument, true),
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

/// `dbg!`, which shows each argument as it is written.
fn debugged(holes: &mut Holes, call: &Macro, list: List) -> TokenStream {
    let values = list.into_iter().map(|(mut value, _)| {
        let text = quote!(::core::stringify!(#value));
        holes.cut(&mut value, Use::Value);
        let place = quote_spanned!(call.path.span()=> (::core::line!(), ::core::column!()), ::core::file!());
        let path = &call.path;
        quote!(match #value { __shown => __asm::if_std!({ __asm::debugged(__shown, #text, #place) } else { #path!(__shown) }) })
    });
    let values: Vec<_> = values.collect();
    quote!((#(#values),*))
}
