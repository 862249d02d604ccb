//! `let`, `derived` and the parameters of named rules: substitution that shares instead of copying.

use proc_macro2::{Ident, Span};
use quote::{quote, quote_spanned};
use syn::{Expr, Pat, Type};

use super::symbols::{typed, with_type};
use super::{Binding, Bound, Lowering, patterns};
use crate::model::types::{borrows, is_primitive};
use crate::model::{Function, FunctionId, Kind, Scope, Shape, Term, Use};
use crate::syntax::DeclarationKind;
use crate::tokens::generated_at;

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
        let mut whole = self.as_value(whole);
        let in_place =
            whole.facts.is_place && !ty.is_some_and(|ty| borrows(ty) || is_primitive(ty));
        if in_place {
            self.share_root(&mut whole);
        } else {
            self.share_borrowed(&mut whole);
        }
        let scope = self.open_scope(Scope::Once);
        let pattern = self.pattern(pattern, scope, in_place);
        if !pattern.binds() {
            self.forbid_query(
                &whole,
                "a `let` asks nothing until a name of it is used; `issue query;` sends a query, and \
                 `match query { _ => { .. } }` waits for its reply",
            );
        }
        let (span, hole, tokens) = (whole.span, Term::hole(0), &pattern.tokens);
        let names = pattern.variables.iter().map(|variable| &variable.renamed);
        let tuple = quote_spanned!(generated_at(span)=> { let #tokens = #hole; (#(#names,)*) });
        let usage = if in_place { Use::Place } else { Use::Value };
        let tuple = self.share(Term::rust(tuple, [(usage, whole)], Shape::Let, span));
        for (index, variable) in pattern.variables.iter().enumerate() {
            let (index, star) = (syn::Index::from(index), variable.by_reference.then(|| quote!(*)));
            let tokens = quote!(#star #hole.#index);
            let mut part =
                Term::rust(tokens, [(Use::Place, tuple.clone())], Shape::Projection, span);
            part.facts.is_place = variable.by_reference;
            let bound = Bound::Term(part);
            self.bindings.push(Binding::new(&variable.written, bound, variable.anchor));
        }
    }

    /// A term with the same meaning that is cheap to copy.
    pub fn share(&mut self, mut term: Term) -> Term {
        if is_trivial(&term) {
            return term;
        }
        self.share_inside(&mut term);
        let (span, facts) = (term.span, term.facts.clone());
        let nodes = &mut self.program.nodes;
        let node = *self.interned.entry(term.fingerprint()).or_insert_with(|| {
            nodes.push(term);
            nodes.len() - 1
        });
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

    /// Lowers the body of a declaration, which sees its parameters and nothing of its caller's.
    pub fn inline<T>(
        &mut self,
        index: usize,
        arguments: Vec<Term>,
        call: Span,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> Option<T> {
        let declaration = &self.declarations[index];
        if let Some(start) = self.inlining.iter().position(|&open| open == index) {
            let cycle = self.inlining[start..].iter().chain([&index]);
            let cycle: Vec<_> =
                cycle.map(|&open| format!("`{}`", self.declarations[open].name)).collect();
            let message = format!(
                "a step does bounded work, so it cannot recurse ({}); repeat over several steps or use `forall`",
                cycle.join(" uses "),
            );
            self.errors.at(call, message);
            return None;
        }
        let outer = (std::mem::take(&mut self.bindings), self.is_repeat);
        self.is_repeat = !self.inlined.insert(index);
        self.inlining.push(index);
        for (parameter, argument) in declaration.parameters.iter().zip(arguments) {
            self.bind(&parameter.name, argument);
        }
        let lowered = self.descend(|| call, lower);
        self.inlining.pop();
        (self.bindings, self.is_repeat) = outer;
        lowered
    }

    /// Terms for the parameters of a declaration that is lowered with no caller.
    pub fn opaque_parameters(&mut self, index: usize) -> Vec<(Ident, Term)> {
        let scope = self.open_scope(Scope::Once);
        let parameters = self.declarations[index].parameters.iter().map(|parameter| {
            let name = patterns::renamed(&parameter.name, scope);
            let mut term = Term::new(Kind::Parameter(name.clone()), parameter.name.span());
            term.facts.is_place = true;
            term.facts.scopes.insert(scope);
            (name, with_type(term, Some(&parameter.ty)))
        });
        parameters.collect()
    }

    /// Checks a `derived` symbol. If it has parameters and is a query-free term, it gets a function.
    pub fn function_of(&mut self, index: usize) -> Option<FunctionId> {
        if let Some(known) = self.derived.get(&index) {
            return *known;
        }
        self.derived.insert(index, None);
        let declaration = &self.declarations[index];
        let DeclarationKind::Derived { ty, .. } = &declaration.kind else { return None };
        let (names, arguments): (Vec<_>, Vec<_>) =
            self.opaque_parameters(index).into_iter().unzip();
        let body = self.instance(index, arguments, declaration.name.span())?;
        if names.is_empty() || body.asks() || body.facts.guard.is_some() {
            return None;
        }
        let types = declaration.parameters.iter().map(|parameter| parameter.ty.clone());
        let parameters = names.into_iter().zip(types).collect();
        self.program.functions.push(Function {
            name: declaration.name.clone(),
            parameters,
            ty: ty.clone(),
            body,
        });
        let function = Some(self.program.functions.len() - 1);
        self.derived.insert(index, function);
        function
    }

    fn instance(&mut self, index: usize, arguments: Vec<Term>, call: Span) -> Option<Term> {
        let DeclarationKind::Derived { ty, body } = &self.declarations[index].kind else {
            return None;
        };
        let arguments: Vec<_> =
            arguments.into_iter().map(|argument| self.share(argument)).collect();
        let key = call_fingerprint(index, &arguments);
        if let Some(known) = self.instances.get(&key) {
            return Some(known.clone());
        }
        let body = self.inline(index, arguments, call, |this| this.guard(body))?;
        let shared = self.share(typed(body, ty));
        self.instances.insert(key, shared.clone());
        Some(shared)
    }

    pub fn derived(&mut self, index: usize, name: &Ident, arguments: &[&Expr]) -> Option<Term> {
        let (span, declaration) = (name.span(), &self.declarations[index]);
        let arguments = arguments.iter().map(|argument| self.guard(argument)).collect();
        let arguments = self.arguments(name, &declaration.parameters, arguments)?;
        let are_values = arguments.iter().all(|term| !term.asks() && term.facts.guard.is_none());
        match self.function_of(index).filter(|_| are_values) {
            Some(function) => {
                let mut call = Term::new(Kind::Call(function, arguments), span);
                call.facts.is_harmless &= self.program.functions[function].body.facts.is_harmless;
                let call = with_type(call, Some(&self.program.functions[function].ty));
                Some(if call.facts.local.is_some() { call } else { self.share(call) })
            }
            None => self
                .instance(index, arguments, span)
                .map(|term| super::symbols::used_at(term, span)),
        }
    }
}

pub fn call_fingerprint(declaration: usize, arguments: &[Term]) -> String {
    arguments.iter().fold(declaration.to_string(), |text, argument| text + &argument.fingerprint())
}

fn is_trivial(term: &Term) -> bool {
    match &term.kind {
        Kind::Typed(inner, _) => !matches!(inner.kind, Kind::Typed(..)) && is_trivial(inner),
        Kind::Read(location) => location.key.is_empty(),
        Kind::Rust { shape, .. } => *shape == Shape::Atom,
        kind => {
            matches!(kind, Kind::Undef | Kind::Bound { .. } | Kind::Parameter(_) | Kind::Shared(_))
        }
    }
}
