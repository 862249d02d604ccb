//! The variables of `match`, `forall` and quorums. Each gets a name of its own, so that an inlined
//! rule can neither capture nor shadow one.

use std::borrow::Cow;

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Pat, RangeLimits, Type, parse_quote, parse_quote_spanned};

use super::Lowering;
use super::scope::{Binding, Bound};
use crate::model::{Binder, Closures, Kind, Mutability, Scope, ScopeId, Term};
use crate::syntax::{plain_name, root_of, unwrap};
pub use crate::tokens::is_variable;
use crate::tokens::{generated_at, hygiene, leaves, name_of};

/// The `index`th variable of a scope.
pub fn renamed(name: &Ident, scope: ScopeId, index: usize) -> Ident {
    format_ident!(
        "__{}_{scope}_{index}",
        name_of(name).trim_matches('_'),
        span = generated_at(name.span())
    )
}

struct EachVariable<F>(F);

impl<F: FnMut(&mut syn::PatIdent)> VisitMut for EachVariable<F> {
    fn visit_pat_ident_mut(&mut self, pattern: &mut syn::PatIdent) {
        let is_marked =
            pattern.by_ref.is_some() || pattern.mutability.is_some() || pattern.subpat.is_some();
        if is_marked || is_variable(&pattern.ident) {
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

/// Whether it has a `ref`.
pub fn borrows(pattern: &Pat) -> bool {
    crate::tokens::idents(pattern).any(|word| word == "ref")
}

/// Whether it has a `ref mut`.
pub fn lends(pattern: &Pat) -> bool {
    leaves(pattern)
        .windows(2)
        .any(|pair| pair[0].to_string() == "ref" && pair[1].to_string() == "mut")
}

/// How a statement matches a term. It takes a copy, unless its patterns ask for a reference.
#[derive(Clone)]
pub struct Matching {
    /// `&` or `&mut`.
    reference: Option<TokenStream>,
}

impl Matching {
    pub fn term<'e>(&self, term: &'e Expr) -> Cow<'e, Expr> {
        match &self.reference {
            Some(reference) => {
                Cow::Owned(parse_quote_spanned!(generated_at(term.span())=> #reference (#term)))
            }
            None => Cow::Borrowed(term),
        }
    }

    pub fn pattern<'p>(&self, pattern: &'p Pat) -> Cow<'p, Pat> {
        match &self.reference {
            Some(reference) => Cow::Owned(parse_quote!(#reference (#pattern))),
            None => Cow::Borrowed(pattern),
        }
    }

    pub fn ty(&self, ty: &Type) -> Type {
        let reference = &self.reference;
        parse_quote!(#reference #ty)
    }
}

struct Constants(Vec<Ident>);

impl VisitMut for Constants {
    fn visit_pat_ident_mut(&mut self, pattern: &mut syn::PatIdent) {
        let is_bare =
            pattern.by_ref.is_none() && pattern.mutability.is_none() && pattern.subpat.is_none();
        if is_bare && !is_variable(&pattern.ident) && pattern.ident != "None" {
            self.0.push(pattern.ident.clone());
        }
        visit_mut::visit_pat_ident_mut(self, pattern);
    }

    fn visit_expr_mut(&mut self, _: &mut Expr) {}
}

/// A pattern as generated code has it, and the variables that it binds.
pub struct Pattern {
    pub tokens: TokenStream,
    pub variables: Vec<Variable>,
    constants: Vec<Ident>,
}

pub struct Variable {
    pub written: Ident,
    pub renamed: Ident,
    pub by_reference: bool,
    pub is_mutable: bool,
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
    pub fn renamed(&self) -> Vec<Ident> {
        self.variables.iter().map(|variable| variable.renamed.clone()).collect()
    }

    pub fn binds(&self) -> bool {
        !self.variables.is_empty()
    }
}

impl Lowering<'_> {
    pub fn matching<'p>(
        &self,
        term: &Expr,
        patterns: impl IntoIterator<Item = &'p Pat>,
    ) -> Matching {
        let mut bindings = Vec::new();
        let mut note = EachVariable(|it: &mut syn::PatIdent| {
            bindings.push((it.by_ref.is_some(), it.mutability.is_some()))
        });
        patterns.into_iter().for_each(|pattern| note.visit_pat_mut(&mut pattern.clone()));
        let is_variable =
            plain_name(root_of(term)).is_some_and(|name| self.binding_of(name).is_some());
        let reference = match &bindings[..] {
            _ if !self.is_in_order() => None,
            all if all.contains(&(true, true)) => Some(quote!(&mut)),
            // A `ref` to a copy would lose the change of a `Cell`.
            all @ [_, ..] if is_variable && all.iter().all(|(by_ref, _)| *by_ref) => {
                Some(quote!(&))
            }
            _ => None,
        };
        Matching { reference }
    }

    pub fn open_scope(&mut self, scope: Scope) -> ScopeId {
        self.program.scopes.push(scope);
        self.program.scopes.len() - 1
    }

    /// The names with a capital. Rust would take one of the machine's for a new variable.
    pub fn constants(&mut self, pattern: &mut Pat) -> Vec<Ident> {
        let mut constants = Constants(Vec::new());
        constants.visit_pat_mut(pattern);
        for name in &constants.0 {
            let is_ours = match self.binding_of(name) {
                Some(at) => matches!(self.bindings[at].bound, Bound::Term(_)),
                None => self.vocabulary.contains_key(&name_of(name)),
            };
            if is_ours {
                self.cannot_match(name);
            }
        }
        constants.0
    }

    /// An arm that is a static's name alone, with more arms after it, was meant to compare.
    pub fn forbid_static(&mut self, pattern: &Pat) {
        let Pat::Ident(syn::PatIdent { ident: name, subpat: None, .. }) = pattern else { return };
        let meaning =
            self.vocabulary.get(&name_of(name)).filter(|_| self.binding_of(name).is_none());
        if matches!(meaning, Some((super::Meaning::Symbol(id), _)) if self.program.symbols[*id].is_static)
        {
            self.cannot_match(name);
        }
    }

    fn cannot_match(&mut self, name: &Ident) {
        let message = format!(
            "`{name}` is no constant, so a pattern would bind a new variable; compare in a guard: \
             `value if value == {name}`"
        );
        self.errors.at(name.span(), message);
    }

    /// Variables bind `by_reference` where the value stays in the state or the history.
    pub fn pattern(&mut self, pattern: &Pat, scope: ScopeId, by_reference: bool) -> Pattern {
        let mut pattern = pattern.clone();
        let mut variables = Vec::<Variable>::new();
        let constants = self.constants(&mut pattern);
        let mut rename = EachVariable(|variable: &mut syn::PatIdent| {
            let known = variables.iter().position(|Variable { written: known, .. }| {
                *known == variable.ident && hygiene(known) == hygiene(&variable.ident)
            });
            let name = renamed(&variable.ident, scope, known.unwrap_or(variables.len()));
            let by_reference = by_reference && variable.by_ref.is_none();
            if by_reference {
                variable.by_ref = Some(syn::Token![ref](name.span()));
                variable.mutability = None;
            }
            let written = std::mem::replace(&mut variable.ident, name.clone());
            if known.is_none() {
                let anchor = self.anchor(&written);
                variables.push(Variable {
                    written,
                    renamed: name,
                    by_reference,
                    is_mutable: variable.mutability.is_some() && variable.by_ref.is_none(),
                    anchor,
                });
            }
        });
        rename.visit_pat_mut(&mut pattern);
        Pattern { tokens: pattern.into_token_stream(), variables, constants }
    }

    /// Brings the variables into scope. Their values come from `source`.
    pub fn bind_pattern(&mut self, pattern: &Pattern, scope: ScopeId, source: &Term) {
        let from_source = |mut term: Term| {
            term.facts.scopes = source.facts.scopes.iter().copied().chain([scope]).collect();
            term.facts.closures = source.facts.closures;
            term
        };
        for name in &pattern.constants {
            let bound = Bound::Unsure(from_source(Term::atom(name, name.span())));
            self.bindings.push(Binding::new(name, bound, None));
        }
        for variable in &pattern.variables {
            let mut term = self.with_own_type(from_source(variable.term()));
            term.facts.variable = self.mutability(variable.is_mutable);
            if variable.is_mutable {
                self.note_copy(&variable.written, &variable.renamed, source);
            }
            let bound = Bound::Term(term);
            self.bindings.push(Binding::new(&variable.written, bound, variable.anchor));
        }
    }

    /// For a pattern inside a Rust term that matches a place. As in a rule, its variables name the
    /// parts where they are, and so move nothing out of the state.
    pub fn bind_in_place(&mut self, pattern: &mut Pat) {
        let scope = self.open_scope(Scope::Once);
        let renamed = self.pattern(pattern, scope, true);
        renamed.constants.iter().for_each(|name| self.bind_local(name, Mutability::No));
        for variable in renamed.variables {
            let mut term = variable.term();
            term.facts.local = Some(self.bindings.len());
            self.bindings.push(Binding::new(&variable.written, Bound::Term(term), variable.anchor));
        }
        *pattern = Pat::Verbatim(renamed.tokens);
    }

    pub fn range(&mut self, range: &Expr) -> Term {
        let term = self.keys(range).unwrap_or_else(|| self.term(range));
        self.forbid_query(&term, "a range cannot hold a query; store the reply first");
        term
    }

    pub fn binder(&mut self, pattern: &Pat, range: &Expr) -> Binder {
        let term = self.range(range);
        self.binder_over(pattern, range, term)
    }

    /// `term` is that of the `range`.
    pub fn binder_over(&mut self, pattern: &Pat, range: &Expr, term: Term) -> Binder {
        let written = match unwrap(range) {
            Expr::Range(range) => Some(range),
            _ => None,
        };
        let bounds = written.and_then(|range| {
            let start = self.constant(range.start.as_ref()?)?;
            let end = self.constant(range.end.as_ref()?)?;
            let is_closed = matches!(range.limits, RangeLimits::Closed(_));
            Some((start, if is_closed { quote!((#end).saturating_add(1)) } else { end }))
        });
        let scope = self.open_scope(Scope::Loop { bounds });
        let (pattern, range_of) = match pattern {
            Pat::Type(typed) => (&*typed.pat, Some(&typed.ty)),
            untyped => (untyped, None),
        };
        let is_distinct = written.is_some()
            && matches!(pattern, Pat::Ident(syn::PatIdent { by_ref: None, subpat: None, .. }));
        let pattern = self.pattern(pattern, scope, false);
        self.bind_item(&pattern, scope, &term, is_distinct);
        let pattern = pattern.tokens;
        self.statements.open_loops.push(scope);
        Binder {
            scope,
            pattern,
            item: range_of.map(|ty| (**ty).clone()),
            range: term,
            is_distinct,
            has_two_ends: is_distinct
                && written.is_some_and(|it| it.start.is_some() && it.end.is_some()),
        }
    }

    pub fn bind_item(
        &mut self,
        pattern: &Pattern,
        scope: ScopeId,
        range: &Term,
        is_distinct: bool,
    ) {
        self.bind_pattern(pattern, scope, range);
        if let (true, Some(Binding { bound: Bound::Term(variable), .. })) =
            (is_distinct && pattern.binds(), self.bindings.last_mut())
        {
            // Only integers, characters and addresses have ranges that can be walked.
            variable.facts.is_primitive = true;
            variable.facts.closures = Closures::None;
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
                let is_ours = self.around.namespace != 0
                    || self.vocabulary.contains_key(&name_of(name))
                    || self.bindings.iter().any(|binding| binding.name == name_of(name));
                (!is_variable(name) && !is_ours).then(|| quote!((#path as ::core::primitive::i128)))
            }
            _ => None,
        }
    }
}
