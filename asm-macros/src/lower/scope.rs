//! The names in scope, and what else depends on where a term stands.

use proc_macro2::{Ident, Span, TokenTree};
use quote::ToTokens;

use super::sequences::Position;
use super::{Lowering, Meaning, patterns};
use crate::errors::closest;
use crate::model::{Kind, Mutability, Name, NodeId, ScopeId, Shape, Term};
use crate::std_methods::{self, Fact};
use crate::tokens::{hygiene, idents, leaves, name_of};

#[derive(Clone)]
pub struct Binding {
    pub name: String,
    /// Tells apart equal names that a `macro_rules!` and its caller wrote.
    hygiene: String,
    pub bound: Bound,
    /// Its index in `program.names`.
    anchor: Option<usize>,
}

#[derive(Clone)]
pub enum Bound {
    Term(Term),
    /// A variable that a Rust term binds for itself, and that Rust resolves.
    Local(Mutability),
    /// A name with a capital in a rule's pattern: a constant, unless none has that name.
    Unsure(Term),
}

impl Binding {
    pub fn new(name: &Ident, bound: Bound, anchor: Option<usize>) -> Self {
        Self { name: name_of(name), hygiene: hygiene(name), bound, anchor }
    }
}

/// What a name stands for where it is used.
pub enum Resolved {
    Binding(Term),
    Declared(Meaning),
    Unknown,
}

/// The Rust around a term. The body of a declaration starts with none.
#[derive(Clone, Copy, Default)]
pub struct Surroundings {
    pub position: Option<Position>,
    pub in_closure: bool,
    /// Whether a `?` here has no way to return an error from its process.
    pub cannot_return: bool,
    /// Whether the macro call that comes next is a statement.
    pub is_statement: bool,
    /// In a loop or a closure.
    pub repeats: bool,
    /// Whether a closure here may be given a `&mut`.
    pub lends: bool,
    /// See [`Facts::namespace`](crate::model::Facts::namespace).
    pub namespace: usize,
    /// Terms with the same number are evaluated together or not at all.
    pub segment: usize,
}

impl Lowering<'_> {
    pub fn fresh_number(&mut self) -> usize {
        self.counts.numbers += 1;
        self.counts.numbers
    }

    /// Forgets the bindings that `lower` adds, and its changes to the surroundings.
    pub fn scoped<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = (self.bindings.len(), self.around, self.statements.open_loops.len());
        let lowered = lower(self);
        self.bindings.truncate(outer.0);
        self.around = outer.1;
        self.statements.open_loops.truncate(outer.2);
        lowered
    }

    /// For what may be left out when the terms around it are evaluated.
    pub fn apart<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let segment = self.fresh_number();
        let outer = std::mem::replace(&mut self.around.segment, segment);
        let lowered = lower(self);
        self.around.segment = outer;
        lowered
    }

    pub fn anchor(&mut self, name: &Ident) -> Option<usize> {
        (!self.calls.is_repeat && patterns::is_variable(name)).then(|| {
            let declaration = name.clone();
            let attributes = Vec::new();
            let uses = Vec::new();
            self.program.names.push(Name { declaration, attributes, is_local: true, uses });
            self.program.names.len() - 1
        })
    }

    pub fn bind(&mut self, name: &Ident, term: Term) {
        let anchor = self.anchor(name);
        self.bindings.push(Binding::new(name, Bound::Term(term), anchor));
    }

    pub fn bind_local(&mut self, name: &Ident, mutability: Mutability) {
        self.bindings.push(Binding::new(name, Bound::Local(mutability), None));
    }

    fn note_use(&mut self, anchor: Option<usize>, span: Span) {
        if let Some(anchor) = anchor.filter(|_| !self.calls.is_repeat) {
            self.program.names[anchor].uses.push(span);
        }
    }

    /// A binding from another expansion hides neither one from the name's own nor a symbol.
    pub fn binding_of(&self, name: &Ident) -> Option<usize> {
        let text = name_of(name);
        let innermost = self.bindings.iter().rposition(|binding| binding.name == text)?;
        let hygiene = hygiene(name);
        let own = self
            .bindings
            .iter()
            .rposition(|binding| binding.name == text && binding.hygiene == hygiene);
        own.or(Some(innermost).filter(|_| !self.vocabulary.contains_key(&text)))
    }

    pub fn resolve(&mut self, name: &Ident) -> Resolved {
        let span = name.span();
        if let Some(index) = self.binding_of(name) {
            self.note_use(self.bindings[index].anchor, span);
            return Resolved::Binding(match &self.bindings[index].bound {
                Bound::Term(term) if matches!(term.kind, Kind::Inline(_)) => self.pin(term.clone()),
                Bound::Term(term) if term.facts.variable.is_some() => {
                    let mut variable = self.pin(Term { span, ..term.clone() });
                    variable.facts.variable = term.facts.variable.filter(|_| self.is_in_order());
                    variable.facts.is_name = !self.is_in_order();
                    variable
                }
                Bound::Term(term) => {
                    let term = used_at(term.clone(), span);
                    if self.could_be_captured(&term) { self.node(term) } else { term }
                }
                Bound::Unsure(term) => Term { facts: term.facts.clone(), ..Term::atom(name, span) },
                Bound::Local(mutability) => {
                    let mut local = Term::atom(name, span);
                    local.facts.local = Some(index);
                    local.facts.variable = Some(*mutability);
                    local
                }
            });
        }
        match self.vocabulary.get(&name_of(name)) {
            Some(&(meaning, anchor)) => {
                self.note_use(anchor, span);
                Resolved::Declared(meaning)
            }
            None => Resolved::Unknown,
        }
    }

    /// All that a variable of a Rust term may depend on here.
    pub fn scopes_in_reach(&self) -> impl Iterator<Item = ScopeId> + '_ {
        let terms = self.bindings.iter().filter_map(|binding| match &binding.bound {
            Bound::Term(term) | Bound::Unsure(term) => Some(term),
            Bound::Local(_) => None,
        });
        terms.flat_map(|term| &term.facts.scopes).chain(&self.statements.open_loops).copied()
    }

    /// Whether the term is a path that the Rust around it may give another meaning.
    pub fn could_be_captured(&self, term: &Term) -> bool {
        let Kind::Rust { tokens, shape: Shape::Atom, .. } = &term.untyped().kind else {
            return false;
        };
        let is_local = |name: Ident| {
            let mut bindings = self.bindings.iter();
            bindings.any(|it| matches!(it.bound, Bound::Local(_)) && it.name == name_of(&name))
        };
        idents(tokens).any(|name| self.around.namespace != 0 || is_local(name))
    }

    /// Whether a `&mut` may come out of this text.
    pub fn lends_mutably(&self, tokens: impl ToTokens) -> bool {
        let tokens = leaves(tokens);
        let is_lent = |at: usize| matches!(self.bindings[at].bound, Bound::Local(Mutability::Lent));
        tokens.iter().enumerate().any(|(at, token)| match token {
            TokenTree::Ident(word) if word == "mut" => tokens[..at]
                .last()
                .is_some_and(|before| ["&", "ref"].contains(&&*before.to_string())),
            TokenTree::Ident(word) => {
                std_methods::has(&word.to_string(), Fact::Lends) && word != "drain"
                    || self.binding_of(word).is_some_and(is_lent)
            }
            _ => false,
        })
    }

    /// A name that is no binding or symbol may be a Rust item, so only `rustc` can reject it.
    pub fn note_undeclared(&mut self, name: &Ident) {
        if self.lints.undeclared.insert(name_of(name)) && patterns::is_variable(name) {
            let near = self.nearest(name).and_then(|near| syn::parse_str::<Ident>(&near).ok());
            self.program.near_misses.extend(near.filter(patterns::is_variable));
        }
    }

    fn nearest(&self, name: &Ident) -> Option<String> {
        let bindings = self.bindings.iter().map(|binding| binding.name.as_str());
        closest(&name_of(name), self.vocabulary.keys().map(String::as_str).chain(bindings))
            .map(String::from)
    }

    pub fn unknown(&mut self, name: &Ident, what: &str) {
        let advice = match self.nearest(name) {
            Some(near) => format!("did you mean `{near}`?"),
            None => "declare it in the machine".into(),
        };
        self.errors.at(name.span(), format!("there is no {what} `{name}`; {advice}"));
    }

    /// The node of a name on which a method such as `next` was called has been named again.
    pub fn note_mention(&mut self, node: NodeId) {
        let calls = self.lints.advanced.iter().filter(|(advanced, _)| *advanced == node);
        self.program.locked.extend(calls.map(|(_, call)| *call));
    }
}

/// Errors about a short abbreviation point at its use.
pub fn used_at(mut term: Term, span: Span) -> Term {
    term.facts.query = term.facts.query.map(|_| span);
    term.facts.guard = term.facts.guard.map(|_| span);
    term.facts.is_name = true;
    Term { span, ..term }
}
