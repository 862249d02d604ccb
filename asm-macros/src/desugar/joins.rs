//! `join!` and `join_all`: a pause, and the statements that start its sources.

use proc_macro2::{TokenStream, TokenTree};
use quote::quote_spanned;
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Expr, ExprCall, Macro, Pat, Stmt, Token};

use super::footprints::Set;
use super::hoisting::{Hoister, Lifting};
use crate::errors::Errors;
use crate::syntax::{
    Parameter, Process, Repetition, Rule, application, plain_name, root_of, statements, unwrap,
};
use crate::tokens::{idents, is_punct, leaves, name_of, regroup};

const EACH: &str = "expected `join_all(items, |item| source)`, where the source is one query, timer \
    or call of a process; for more than that, write a process and call it";

/// Gives each `join!` of declared sources an `.await`, so that all that follows sees a pause in it.
pub fn mark_joins(
    process: &mut Process,
    parameters: &[Parameter],
    sources: &Set,
    errors: &mut Errors,
) {
    if !idents(&process.tokens).any(|word| word == "join") {
        return;
    }
    // A bare name may be a variable that hides a source, in a macro of the user's.
    let mut variables: Set = parameters.iter().map(|parameter| name_of(&parameter.name)).collect();
    for pair in leaves(&process.tokens).windows(2) {
        if ["let", "mut", "for"].contains(&&*pair[0].to_string()) {
            variables.insert(pair[1].to_string());
        }
    }
    let is_source = |part: &Expr| {
        let is_variable = plain_name(part).is_some_and(|name| variables.contains(&name_of(name)));
        is_declared(part, sources) && !is_variable
    };
    let mut is_marked = false;
    let tokens = awaiting_joins(process.tokens.clone(), &is_source, &mut is_marked);
    if is_marked {
        process.body = statements(tokens.clone(), errors);
        process.tokens = tokens;
    }
}

fn awaiting_joins(
    tokens: TokenStream,
    is_source: &impl Fn(&Expr) -> bool,
    is_marked: &mut bool,
) -> TokenStream {
    let tokens: Vec<_> = tokens.into_iter().collect();
    let is_word =
        |at: usize, word: &str| matches!(tokens.get(at), Some(TokenTree::Ident(it)) if it == word);
    let mut marked = TokenStream::new();
    for (at, token) in tokens.iter().enumerate() {
        let TokenTree::Group(group) = token else {
            marked.extend([token.clone()]);
            continue;
        };
        let is_join = at >= 2 && is_word(at - 2, "join") && is_punct(tokens.get(at - 1), '!');
        let is_awaited = is_punct(tokens.get(at + 1), '.') && is_word(at + 2, "await");
        marked.extend([regroup(group, awaiting_joins(group.stream(), is_source, is_marked))]);
        if is_join && !is_awaited && parts(group.stream(), is_source).is_some() {
            marked.extend(quote_spanned!(tokens[at - 2].span()=> .await));
            *is_marked = true;
        }
    }
    marked
}

/// A source may be written with its `.await`, as in an arm of a `select`.
fn without_await(source: &Expr) -> &Expr {
    match unwrap(source) {
        Expr::Await(waiting) => &waiting.base,
        source => source,
    }
}

fn is_declared(part: &Expr, sources: &Set) -> bool {
    application(root_of(part)).is_some_and(|(name, _)| sources.contains(&name_of(name)))
}

/// The arguments of a `join!`, if one of them is a source.
fn parts(arguments: TokenStream, is_source: &impl Fn(&Expr) -> bool) -> Option<Vec<Expr>> {
    let arguments = Punctuated::<Expr, Token![,]>::parse_terminated.parse2(arguments).ok()?;
    let parts: Vec<_> = arguments.iter().map(without_await).cloned().collect();
    parts.iter().any(is_source).then_some(parts)
}

fn is_join(call: &Macro) -> bool {
    call.path.segments.last().is_some_and(|last| last.ident == "join")
}

/// The source that a closure of `join_all` gives, in braces or not.
fn given_source(body: &Expr) -> Option<&Expr> {
    match unwrap(body) {
        Expr::Block(syn::ExprBlock { block, .. }) | Expr::Async(syn::ExprAsync { block, .. }) => {
            match &block.stmts[..] {
                [Stmt::Expr(only, None)] => given_source(only),
                _ => None,
            }
        }
        other => Some(without_await(other)),
    }
}

impl Hoister<'_> {
    /// The statements that start the sources, if what is awaited is a join.
    pub(super) fn join(&mut self, awaited: &Expr) -> Option<Vec<Rule>> {
        match unwrap(awaited) {
            Expr::Macro(call) if is_join(&call.mac) => {
                let is_source = |part: &Expr| is_declared(part, &self.names.sources);
                let mut parts = parts(call.mac.tokens.clone(), &is_source)?;
                // Nothing may leave the statement once the first source has started.
                self.arguments_lifted(&mut parts, Lifting::Lazy);
                Some(parts.into_iter().map(Rule::Part).collect())
            }
            Expr::Call(call) if self.is_join_all(call) => {
                let each = self.each(call);
                if each.is_none() {
                    self.errors.over(call, EACH);
                }
                Some(Vec::from_iter(each))
            }
            _ => None,
        }
    }

    fn is_join_all(&self, call: &ExprCall) -> bool {
        plain_name(&call.func).is_some_and(|name| name == "join_all")
            && !self.names.sources.contains("join_all")
    }

    fn each(&mut self, call: &ExprCall) -> Option<Rule> {
        let [items, each] = Vec::from_iter(&call.args)[..] else { return None };
        let Expr::Closure(closure) = unwrap(each) else { return None };
        let [pattern]: [&Pat; 1] = Vec::from_iter(&closure.inputs).try_into().ok()?;
        let source = given_source(&closure.body)?.clone();
        let mut items = items.clone();
        self.with_lifting(Lifting::Lazy, |this| this.visit_expr_mut(&mut items));
        let sort = Repetition::For {
            pattern: pattern.clone().into(),
            range: items.into(),
            uses_item: true,
            is_left_early: false,
        };
        let span = call.func.span();
        let body = vec![Rule::Part(source)];
        Some(Rule::Repeat { span, label: None, sort: sort.into(), recipient: None, body })
    }
}
