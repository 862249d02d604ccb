//! Finds what only a statement can do in a term: a pause, a jump out of it, or an update.

use std::collections::BTreeSet;

use proc_macro2::{TokenStream, TokenTree};
use quote::quote;
use syn::parse::{Parse, ParseStream};
use syn::visit::{self, Visit};
use syn::{Expr, ExprTry, Lifetime, Macro, Stmt};

use super::footprints::Names;
use crate::std_methods::{self, Fact};
use crate::syntax::{STATEMENT, application, is_compound, start_of, unwrap};
use crate::tokens::{idents, name_of};

impl Names {
    pub fn escapes(&self, term: &Expr) -> bool {
        let mut finder = Finder { names: self, labels: Vec::new(), loops: 0, has_found: false };
        finder.visit_expr(term);
        finder.has_found
    }

    /// Whether this `?` seems to return an error, so that it is lifted before a pause.
    pub fn propagates(&self, attempt: &ExprTry) -> bool {
        self.returns_errors
            && match unwrap(&attempt.expr) {
                Expr::MethodCall(call) => {
                    !std_methods::has(&call.method.to_string(), Fact::GivesOption)
                }
                other => !is_in(&self.symbols, other),
            }
    }
}

/// Whether the place, or the chain of calls, starts at one of these names.
fn is_in(names: &BTreeSet<String>, place: &Expr) -> bool {
    application(start_of(place)).is_some_and(|(name, _)| names.contains(&name_of(name)))
}

struct Finder<'a> {
    names: &'a Names,
    /// Those of the term's own.
    labels: Vec<Lifetime>,
    loops: usize,
    has_found: bool,
}

impl Visit<'_> for Finder<'_> {
    fn visit_stmt(&mut self, statement: &Stmt) {
        if let Stmt::Expr(call, Some(_)) = statement {
            self.has_found |= is_in(&self.names.symbols, call) || is_in(&self.names.rules, call);
        }
        visit::visit_stmt(self, statement);
    }

    fn visit_expr(&mut self, term: &Expr) {
        let (label, is_loop) = match term {
            Expr::Closure(_) | Expr::Async(_) | Expr::Const(_) => return,
            Expr::Await(_) | Expr::Return(_) => return self.has_found = true,
            Expr::Try(attempt) if self.names.propagates(attempt) => return self.has_found = true,
            Expr::Assign(it) if is_in(&self.names.symbols, &it.left) => {
                return self.has_found = true;
            }
            Expr::Binary(it) if is_compound(it.op) && is_in(&self.names.symbols, &it.left) => {
                return self.has_found = true;
            }
            Expr::Break(syn::ExprBreak { label, .. })
            | Expr::Continue(syn::ExprContinue { label, .. }) => {
                self.has_found |=
                    label.as_ref().map_or(self.loops == 0, |it| !self.labels.contains(it));
                (None, false)
            }
            Expr::Loop(syn::ExprLoop { label, .. })
            | Expr::While(syn::ExprWhile { label, .. })
            | Expr::ForLoop(syn::ExprForLoop { label, .. }) => (label.clone(), true),
            Expr::Block(block) => (block.label.clone(), false),
            _ => (None, false),
        };
        let outer = (self.labels.len(), self.loops);
        self.labels.extend(label.map(|label| label.name));
        self.loops += usize::from(is_loop);
        visit::visit_expr(self, term);
        self.labels.truncate(outer.0);
        self.loops = outer.1;
    }

    fn visit_macro(&mut self, call: &Macro) {
        self.has_found |=
            call.path.is_ident(STATEMENT) || idents(&call.tokens).any(|word| word == "await");
        if !self.has_found {
            strict_arguments(&mut call.clone(), |all| {
                all.into_iter().for_each(|it| self.visit_expr(it))
            });
        }
    }

    fn visit_item(&mut self, _: &syn::Item) {}
}

/// Visits the leading arguments of a standard macro that are always evaluated.
pub fn strict_arguments(call: &mut Macro, visit: impl FnOnce(Vec<&mut Expr>)) {
    let count =
        match &*call.path.segments.last().map(|last| last.ident.to_string()).unwrap_or_default() {
            "format" | "vec" | "print" | "println" | "eprint" | "eprintln" | "write"
            | "writeln" | "panic" | "dbg" => usize::MAX,
            "assert_eq" | "assert_ne" => 2,
            "assert" | "matches" => 1,
            _ => 0,
        };
    let arguments = |input: ParseStream| {
        let mut arguments = Vec::new();
        while arguments.len() < count && !input.is_empty() {
            arguments.push((Expr::parse(input)?, input.parse::<Option<TokenTree>>()?));
        }
        Ok((arguments, input.parse::<TokenStream>()?))
    };
    if let Ok((mut arguments, rest)) = call.parse_body_with(arguments) {
        visit(arguments.iter_mut().map(|(argument, _)| argument).collect());
        let arguments = arguments.iter().map(|(argument, separator)| quote!(#argument #separator));
        call.tokens = quote!(#(#arguments)* #rest);
    }
}
