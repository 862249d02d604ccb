//! `let`, and the nodes by which substitution shares instead of copying.

use proc_macro2::Ident;
use quote::{quote, quote_spanned};
use syn::{Expr, Pat, Type};

use super::scope::{Binding, Bound};
use super::typing::{as_value, typed};
use super::{Lowering, patterns};
use crate::model::{Kind, Scope, Shape, Term, Use};
use crate::tokens::{generated_at, idents};
use crate::types::{borrows, is_primitive};

pub const UNCHANGING: &str = "a name in a rule stands for its term, and no term can change it";

pub fn mend(name: &Ident) -> String {
    format!("change a copy inside the term: `{{ let mut {name} = ..; .. }}`")
}

impl Lowering<'_> {
    /// `let pattern: ty = term;`
    pub fn abbreviate(&mut self, pattern: &Pat, ty: Option<&Type>, term: &Expr) {
        let name = match pattern {
            Pat::Ident(syn::PatIdent { by_ref: None, subpat: None, ident, .. }) => Some(ident),
            _ => None,
        };
        for (variable, _) in patterns::variables(&mut pattern.clone()).iter().filter(|it| it.1) {
            self.errors.at(variable.span(), format!("{UNCHANGING}; {}", mend(variable)));
        }
        let term = ty.into_iter().fold(self.guard(term), typed);
        match name {
            Some(name) => {
                let shared = self.share(term);
                self.bind(name, shared);
            }
            None => self.take_apart(pattern, ty, term),
        }
    }

    /// The variables' values are computed together, as a tuple, by the first use of one.
    fn take_apart(&mut self, pattern: &Pat, ty: Option<&Type>, whole: Term) {
        let mut whole = as_value(whole);
        let in_place =
            whole.facts.is_place && !ty.is_some_and(|ty| borrows(ty) || is_primitive(ty));
        if in_place {
            self.share_root(&mut whole);
        } else {
            self.share_borrowed(&mut whole);
        }
        let are_numbers = is_flat_tuple(pattern)
            && matches!(&whole.kind, Kind::Rust { shape: Shape::Aggregate, operands, .. }
                if operands.iter().all(|(.., it)| it.facts.is_primitive && it.facts.is_harmless));
        let note = |mut term: Term| {
            term.facts.is_primitive = are_numbers;
            term.facts.is_harmless = are_numbers;
            term
        };
        let scope = self.open_scope(Scope::Once);
        let pattern = self.pattern(pattern, scope, in_place);
        if !pattern.binds() {
            self.forbid_query(
                &whole,
                "a `let` asks nothing until a name of it is used; `issue query;` sends a query, and \
                 `match query { _ => { .. } }` waits for its reply",
            );
        }
        let span = whole.span;
        let hole = Term::hole(0);
        let tokens = &pattern.tokens;
        let names = pattern.variables.iter().map(|variable| &variable.renamed);
        let tuple = quote_spanned!(generated_at(span)=> { let #tokens = #hole; (#(#names,)*) });
        let usage = if in_place { Use::Place } else { Use::Value };
        let tuple = self.share(note(Term::rust(tuple, [(usage, whole)], Shape::Let, span)));
        for (index, variable) in pattern.variables.iter().enumerate() {
            let index = syn::Index::from(index);
            let star = variable.by_reference.then(|| quote!(*));
            let tokens = quote!(#star #hole.#index);
            let mut part =
                Term::rust(tokens, [(Use::Place, tuple.clone())], Shape::Projection, span);
            part.facts.is_place = variable.by_reference;
            let bound = Bound::Term(note(part));
            self.bindings.push(Binding::new(&variable.written, bound, variable.anchor));
        }
    }

    /// A term with the same meaning that is cheap to copy.
    pub fn share(&mut self, mut term: Term) -> Term {
        term.facts.variable = None;
        if is_trivial(&term) {
            return term;
        }
        self.share_inside(&mut term);
        if let Kind::Key(..) = term.kind { term } else { self.node(term) }
    }

    /// Equal text is no reason to share a node: each has its own type and its own position.
    pub fn node(&mut self, term: Term) -> Term {
        // What a statement has computed is gone after a pause.
        let term = if self.inside.is_some() { self.pin(term) } else { term };
        let node = self.program.nodes.len();
        let span = term.span;
        let mut facts = term.facts.clone();
        let has_type = matches!(&term.kind, Kind::Typed(_, ty) if idents(ty).all(|word| word != "_"))
            || matches!(term.kind, Kind::Call(_) | Kind::Read(_));
        facts.equal_node =
            has_type.then(|| *self.sharing.twins.entry(term.fingerprint()).or_insert(node));
        self.program.nodes.push(term);
        Term { kind: Kind::Shared(node), span, facts }
    }

    /// `issue`, `[=: ]` and `:=` copy the top of a node, and a borrowed value must outlive it.
    fn share_inside(&mut self, term: &mut Term) {
        let inside: Vec<&mut Term> = match &mut term.kind {
            Kind::Typed(inner, _) => return self.share_inside(inner),
            Kind::Ask(ask) => ask
                .arguments
                .iter_mut()
                .chain(ask.location.iter_mut().flat_map(|l| &mut l.key))
                .collect(),
            Kind::Read(location) => location.key.iter_mut().collect(),
            Kind::Key(key, _) => vec![key],
            _ => return self.share_borrowed(term),
        };
        for operand in inside {
            *operand = self.share(operand.clone());
        }
    }

    /// Gives a node to each temporary whose life a `let` of Rust's would extend.
    fn share_borrowed(&mut self, term: &mut Term) {
        match &mut term.kind {
            Kind::Typed(inner, _) => self.share_borrowed(inner),
            Kind::Rust { operands, shape: Shape::Borrow, .. } => {
                self.share_root(&mut operands[0].2)
            }
            Kind::Rust { operands, shape: Shape::Aggregate, .. } => {
                operands.iter_mut().for_each(|(.., operand)| self.share_borrowed(operand));
            }
            _ => {}
        }
    }

    /// Makes a place last, by giving a node to the value that it is part of.
    fn share_root(&mut self, place: &mut Term) {
        let root = place.root_mut();
        *root = self.share(root.clone());
    }

    /// What the term abbreviates.
    pub fn substituted<'t>(&'t self, mut term: &'t Term) -> &'t Term {
        while let Kind::Shared(node) = term.untyped().kind {
            term = &self.program.nodes[node];
        }
        term.untyped()
    }
}

fn is_flat_tuple(pattern: &Pat) -> bool {
    let is_name =
        |part: &Pat| matches!(part, Pat::Ident(it) if it.by_ref.is_none() && it.subpat.is_none());
    matches!(pattern, Pat::Tuple(tuple) if tuple.elems.iter().all(is_name))
}

fn is_trivial(term: &Term) -> bool {
    match &term.kind {
        Kind::Typed(inner, _) => !matches!(inner.kind, Kind::Typed(..)) && is_trivial(inner),
        Kind::Read(location) => location.key.is_empty(),
        Kind::Rust { shape, .. } => *shape == Shape::Atom,
        kind => {
            matches!(
                kind,
                Kind::Undef(_) | Kind::Bound { .. } | Kind::Parameter(_) | Kind::Shared(_)
            )
        }
    }
}
