//! The variables of `match`, `forall` and quorums. Each gets a name of its own, so that an inlined
//! rule can neither capture nor shadow one.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Pat, RangeLimits};

use super::{Binding, Bound, Lowering};
use crate::model::{Binder, Kind, Scope, ScopeId, Term};
use crate::syntax::unwrap;
use crate::tokens::{generated_at, hygiene, name_of};

/// A pattern's `None` or `MAX` looks just like a variable. Rust's naming convention decides.
pub fn is_variable(name: &Ident) -> bool {
    !name_of(name).starts_with(char::is_uppercase)
}

pub fn renamed(name: &Ident, scope: ScopeId) -> Ident {
    format_ident!("__{}_{scope}", name_of(name).trim_matches('_'), span = generated_at(name.span()))
}

struct EachVariable<F>(F);

impl<F: FnMut(&mut syn::PatIdent)> VisitMut for EachVariable<F> {
    fn visit_pat_ident_mut(&mut self, pattern: &mut syn::PatIdent) {
        if is_variable(&pattern.ident) {
            self.0(pattern);
        }
        visit_mut::visit_pat_ident_mut(self, pattern);
    }

    fn visit_field_pat_mut(&mut self, field: &mut syn::FieldPat) {
        self.visit_pat_mut(&mut field.pat);
        // The shorthand `Point { x }` does not survive a new name for `x`.
        if !matches!((&field.member, &*field.pat), (syn::Member::Named(name), Pat::Ident(it)) if it.ident == *name)
        {
            field.colon_token.get_or_insert_default();
        }
    }

    fn visit_pat_mut(&mut self, pattern: &mut Pat) {
        match pattern {
            Pat::Ident(name) if name.ident == "undef" => {
                *pattern = Pat::Verbatim(
                    quote::quote_spanned!(generated_at(name.ident.span())=> __asm::None),
                );
            }
            _ => visit_mut::visit_pat_mut(self, pattern),
        }
    }

    fn visit_expr_mut(&mut self, _: &mut Expr) {}
}

/// Each variable and whether it is `mut`. Also spells `undef` as Rust does.
pub fn variables(pattern: &mut Pat) -> Vec<(Ident, bool)> {
    let mut names = Vec::new();
    EachVariable(|it: &mut syn::PatIdent| names.push((it.ident.clone(), it.mutability.is_some())))
        .visit_pat_mut(pattern);
    names
}

/// A pattern as generated code has it, and the variables that it binds.
pub struct Pattern {
    pub tokens: TokenStream,
    pub variables: Vec<Variable>,
}

pub struct Variable {
    pub written: Ident,
    pub renamed: Ident,
    pub by_reference: bool,
    pub anchor: Option<usize>,
}

impl Variable {
    fn term(&self) -> Term {
        let kind = Kind::Bound { name: self.renamed.clone(), by_reference: self.by_reference };
        let mut term = Term::new(kind, self.written.span());
        term.facts.is_place = true;
        term
    }
}

impl Pattern {
    pub fn binds(&self) -> bool {
        !self.variables.is_empty()
    }
}

impl Lowering<'_> {
    pub fn open_scope(&mut self, scope: Scope) -> ScopeId {
        self.program.scopes.push(scope);
        self.program.scopes.len() - 1
    }

    /// Variables bind `by_reference` where the value stays in the state or the history.
    pub fn pattern(&mut self, pattern: &Pat, scope: ScopeId, by_reference: bool) -> Pattern {
        let (mut pattern, mut variables) = (pattern.clone(), Vec::<Variable>::new());
        let mut rename = EachVariable(|variable: &mut syn::PatIdent| {
            let known = variables.iter().position(|Variable { written: known, .. }| {
                *known == variable.ident && hygiene(known) == hygiene(&variable.ident)
            });
            let mut name = renamed(&variable.ident, scope);
            name = format_ident!("{name}_{}", known.unwrap_or(variables.len()), span = name.span());
            let by_reference = by_reference && variable.by_ref.is_none();
            if by_reference {
                (variable.by_ref, variable.mutability) =
                    (Some(syn::Token![ref](name.span())), None);
            }
            let written = std::mem::replace(&mut variable.ident, name.clone());
            if known.is_none() {
                let anchor = self.anchor(&written);
                variables.push(Variable { written, renamed: name, by_reference, anchor });
            }
        });
        rename.visit_pat_mut(&mut pattern);
        Pattern { tokens: pattern.into_token_stream(), variables }
    }

    /// Brings the variables into scope. Their values come from `source`.
    pub fn bind_pattern(&mut self, pattern: &Pattern, scope: ScopeId, source: &Term) {
        for variable in &pattern.variables {
            let mut term = variable.term();
            term.facts.scopes = source.facts.scopes.iter().copied().chain([scope]).collect();
            self.bindings.push(Binding::new(&variable.written, Bound::Term(term), variable.anchor));
        }
    }

    /// For a pattern inside a Rust term that matches a place. As in a rule, its variables name the
    /// parts where they are, and so move nothing out of the state.
    pub fn bind_in_place(&mut self, pattern: &mut Pat) {
        let scope = self.open_scope(Scope::Once);
        let renamed = self.pattern(pattern, scope, true);
        for variable in renamed.variables {
            let mut term = variable.term();
            term.facts.local = Some(self.bindings.len());
            self.bindings.push(Binding::new(&variable.written, Bound::Term(term), variable.anchor));
        }
        *pattern = Pat::Verbatim(renamed.tokens);
    }

    pub fn binder(&mut self, pattern: &Pat, range: &Expr) -> Binder {
        let term = self.term(range);
        self.forbid_query(&term, "a range cannot hold a query; store the reply first");
        let written = match unwrap(range) {
            Expr::Range(range) => Some(range),
            _ => None,
        };
        let bounds = written.and_then(|range| {
            let (start, end) =
                (self.constant(range.start.as_ref()?)?, self.constant(range.end.as_ref()?)?);
            let is_closed = matches!(range.limits, RangeLimits::Closed(_));
            Some((start, if is_closed { quote!((#end).saturating_add(1)) } else { end }))
        });
        let scope = self.open_scope(Scope::Loop { bounds });
        let (pattern, range_of) = match pattern {
            Pat::Type(typed) => (&*typed.pat, Some(&typed.ty)),
            untyped => (untyped, None),
        };
        let is_distinct = written.is_some() && matches!(pattern, Pat::Ident(_));
        let pattern = self.pattern(pattern, scope, false);
        self.bind_pattern(&pattern, scope, &term);
        Binder {
            scope,
            pattern: pattern.tokens,
            item: range_of.map(|ty| (**ty).clone()),
            range: term,
            is_distinct,
        }
    }

    /// An integer literal or a constant's path, as an `i128`.
    fn constant(&self, expr: &Expr) -> Option<TokenStream> {
        match unwrap(expr) {
            Expr::Lit(syn::ExprLit { lit: syn::Lit::Int(literal), .. }) => {
                let value = literal.base10_parse::<i128>().ok()?;
                Some(quote!(#value))
            }
            Expr::Unary(syn::ExprUnary { op: syn::UnOp::Neg(_), expr, .. }) => {
                self.constant(expr).map(|value| quote!((-#value)))
            }
            Expr::Path(path) => {
                let name = &path.path.segments.last()?.ident;
                let is_ours = self.vocabulary.contains_key(&name_of(name))
                    || self.bindings.iter().any(|binding| binding.name == name_of(name));
                (!is_variable(name) && !is_ours).then(|| quote!((#path as ::core::primitive::i128)))
            }
            _ => None,
        }
    }
}
