//! Cuts the operands out of a Rust expression, and leaves the rest of it as it is.

use proc_macro2::{Ident, Span, TokenStream};
use syn::{Expr, Pat, Stmt, parse_quote_spanned};

use super::{Lowering, patterns};
use crate::model::{Kind, Mutability, Reach, Shape, Term, Use};
use crate::tokens::generated_at;

pub struct Holes<'l, 'a> {
    pub lowering: &'l mut Lowering<'a>,
    operands: Vec<(Use, Reach, Term)>,
    pub reach: Reach,
    /// The construct that keeps a query from standing here.
    within: &'static str,
}

/// What a pattern is matched against.
#[derive(Clone, Copy)]
pub enum Matched {
    /// A place outside the term, from which nothing may move.
    Place,
    Value(Mutability),
}

impl Lowering<'_> {
    pub fn with_holes(
        &mut self,
        shape: Shape,
        span: Span,
        cut: impl FnOnce(&mut Holes) -> TokenStream,
    ) -> Term {
        let outer = self.bindings.len();
        let mut term = self.scoped(|lowering| {
            let mut holes =
                Holes { lowering, operands: Vec::new(), reach: Reach::Always, within: "" };
            let tokens = cut(&mut holes);
            let mut term = Term::new(Kind::Rust { tokens, operands: holes.operands, shape }, span);
            term.facts.namespace = lowering.around.namespace;
            term
        });
        term.facts.local = term.facts.local.filter(|&binding| binding < outer);
        term
    }
}

impl Holes<'_, '_> {
    pub fn enter(&mut self, within: &'static str, reach: Reach) {
        self.within = within;
        self.reach = reach;
        self.lowering.around.repeats |= reach >= Reach::Repeated;
        self.lowering.around.in_closure |= reach == Reach::Closure;
    }

    /// For Rust that may give names a meaning of its own.
    pub fn enter_namespace(&mut self) {
        self.lowering.around.namespace = self.lowering.fresh_number();
    }

    pub fn scoped<T>(&mut self, visit: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.lowering.bindings.len();
        let visited = visit(self);
        self.lowering.bindings.truncate(outer);
        visited
    }

    pub fn hole(&mut self, term: Term, usage: Use) -> Expr {
        if self.reach != Reach::Always && usage != Use::Result {
            let message = format!(
                "a query cannot stand inside {} in a term; branch with a rule, or pass the reply to a function",
                self.within,
            );
            self.lowering.forbid_query(&term, &message);
        }
        self.operands.push((usage, self.reach, term));
        let hole = Term::hole(self.operands.len() - 1);
        Expr::Path(syn::ExprPath { attrs: Vec::new(), qself: None, path: hole.into() })
    }

    pub fn lower(&mut self, expr: &Expr) -> Term {
        match self.reach {
            Reach::Always => self.lowering.term(expr),
            _ => self.lowering.apart(|lowering| lowering.term(expr)),
        }
    }

    /// The condition of an `if`.
    pub fn cut_condition(&mut self, expr: &mut Expr) {
        let term = super::typing::as_condition(self.lower(expr));
        *expr = self.hole(term, Use::Value);
    }

    /// Has `cut` work on what is evaluated first, whichever branch is then taken.
    pub fn head<T>(&mut self, cut: impl FnOnce(&mut Self) -> T) -> T {
        let reach = self.reach;
        if reach == Reach::Nested && self.operands.is_empty() {
            self.reach = Reach::Always;
        }
        let cut = cut(self);
        self.reach = reach;
        cut
    }

    pub fn cut(&mut self, expr: &mut Expr, usage: Use) {
        let term = self.lower(expr);
        *expr = self.hole(term, usage);
    }

    /// The left side of an assignment, which may take a value apart.
    pub fn cut_target(&mut self, expr: &mut Expr) {
        let parts: Vec<_> = match expr {
            Expr::Infer(_) | Expr::Range(_) => Vec::new(),
            Expr::Paren(syn::ExprParen { expr, .. }) => vec![&mut **expr],
            _ if !self.lowering.takes_apart(expr) => {
                let term = self.lowering.assigned(expr);
                return *expr = self.hole(term, Use::Mutable);
            }
            Expr::Tuple(syn::ExprTuple { elems: parts, .. })
            | Expr::Array(syn::ExprArray { elems: parts, .. })
            | Expr::Call(syn::ExprCall { args: parts, .. }) => parts.iter_mut().collect(),
            Expr::Struct(literal) => {
                literal.fields.iter_mut().for_each(spell_out);
                literal.fields.iter_mut().map(|field| &mut field.expr).collect()
            }
            Expr::Group(group) => vec![&mut *group.expr],
            _ => Vec::new(),
        };
        parts.into_iter().for_each(|part| self.cut_target(part));
    }

    /// The operand of `&mut`. An abbreviation with a node is left to `rustc`: it may be a temporary.
    pub fn cut_lent(&mut self, expr: &mut Expr) {
        let term = self.lower(expr);
        if !self.lowering.note_change(&term) && !matches!(term.root().kind, Kind::Shared(_)) {
            self.lowering.forbid_change(expr, &term);
        }
        *expr = self.hole(term, Use::Mutable);
    }

    /// Says whether the call is an [`Invocation`](crate::model::Invocation).
    pub fn cut_receiver(&mut self, call: &mut syn::ExprMethodCall, is_statement: bool) -> bool {
        let term = self.lower(&call.receiver);
        let usage = self.lowering.receiver(&call.receiver, &term, &call.method.to_string());
        let is_invocation = self.lowering.is_invocation(&term, usage, call, is_statement);
        *call.receiver = self.hole(term, usage);
        is_invocation
    }

    /// A function, or with `writes` what `write!` writes to.
    pub fn cut_callee(&mut self, callee: &mut Expr, writes: bool) {
        let term = self.lower(callee);
        let is_changed = writes && self.lowering.note_change(&term);
        let usage =
            if is_changed { Use::Mutable } else { self.lowering.receiver(callee, &term, "") };
        *callee = self.hole(term, usage);
    }

    pub fn cut_matched(&mut self, expr: &mut Expr, patterns: &[&Pat]) -> Matched {
        let term = self.lower(expr);
        let mutability = self.lowering.mutability_from(&*expr);
        let root = term.root();
        let lends = patterns.iter().copied().any(patterns::lends);
        let is_own = root.facts.variable.is_some()
            || root.facts.local.is_some() && !root.facts.is_place
            || lends && self.lowering.note_change(&term);
        if patterns.iter().any(|it| !patterns::variables(&mut (*it).clone()).is_empty()) {
            self.lowering.note_move(root);
        }
        let is_place = term.facts.is_place && !is_own;
        let usage = match term.kind {
            Kind::Shared(_) if !is_place => Use::Value,
            _ if is_own && term.facts.is_place && lends => Use::Mutable,
            _ => Use::Place,
        };
        *expr = self.hole(term, usage);
        if is_place { Matched::Place } else { Matched::Value(mutability) }
    }

    pub fn declare(&mut self, pattern: &mut Pat, from: Mutability) {
        let from = if self.lowering.lends_mutably(&*pattern) { Mutability::Lent } else { from };
        for name in self.lowering.constants(pattern) {
            self.lowering.bind_local(&name, Mutability::No);
        }
        for (name, is_mutable) in patterns::variables(pattern) {
            self.lowering.bind_local(&name, if is_mutable { Mutability::Declared } else { from });
        }
    }

    /// Gives the `mut` variables of a pattern that matches a place. They need [`Self::copies`].
    pub fn declare_matched(&mut self, pattern: &mut Pat, matched: Matched) -> Vec<Ident> {
        match matched {
            Matched::Value(from) => self.declare(pattern, from),
            Matched::Place if patterns::lends(pattern) => self.declare(pattern, Mutability::No),
            Matched::Place => {
                let variables = patterns::variables(pattern);
                self.lowering.bind_in_place(pattern);
                return variables.into_iter().filter(|it| it.1).map(|it| it.0).collect();
            }
        }
        Vec::new()
    }

    /// Statements that give each variable a value of its own.
    pub fn copies(variables: Vec<Ident>) -> impl Iterator<Item = Stmt> {
        variables
            .into_iter()
            .map(|name| parse_quote_spanned!(generated_at(name.span())=> let mut #name = #name;))
    }
}

/// The shorthand `Point { x }` does not survive a hole in place of `x`.
pub fn spell_out(field: &mut syn::FieldValue) {
    let span = generated_at(syn::spanned::Spanned::span(&field.member));
    field.colon_token.get_or_insert(syn::Token![:](span));
}

impl Lowering<'_> {
    /// Rust lets `let part = &call()[i];` keep the temporary, but our check of the index would not. So
    /// this takes the temporary out of such a statement, and gives the `let` that keeps it.
    pub fn extended_temporary(&mut self, statement: &mut Stmt) -> Option<Stmt> {
        let Stmt::Local(syn::Local { init: Some(init), .. }) = statement else { return None };
        let Expr::Reference(syn::ExprReference { mutability, expr: place, .. }) = &mut *init.expr
        else {
            return None;
        };
        let mut root = &mut **place;
        let mut is_indexed = false;
        while let Expr::Index(_) | Expr::Field(_) | Expr::Paren(_) = root {
            is_indexed |= matches!(root, Expr::Index(_));
            if let Expr::Index(syn::ExprIndex { expr: whole, .. })
            | Expr::Field(syn::ExprField { base: whole, .. })
            | Expr::Paren(syn::ExprParen { expr: whole, .. }) = root
            {
                root = whole;
            }
        }
        if !is_indexed
            || !matches!(
                root,
                Expr::MethodCall(_) | Expr::Call(_) | Expr::Macro(_) | Expr::Array(_)
            )
        {
            return None;
        }
        let span = generated_at(syn::spanned::Spanned::span(root));
        let name = quote::format_ident!("__temporary_{}", self.fresh_number(), span = span);
        let value = std::mem::replace(root, parse_quote_spanned!(span=> (*#name)));
        Some(parse_quote_spanned!(span=> let #name = &#mutability #value;))
    }

    pub fn mutability_from(&self, source: impl quote::ToTokens) -> Mutability {
        if self.lends_mutably(source) { Mutability::Lent } else { Mutability::No }
    }
}
