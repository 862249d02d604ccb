//! `let`, `derived` and the parameters of named rules: substitution that shares instead of copying.

use proc_macro2::{Ident, Span};
use syn::Expr;

use super::symbols::{typed, with_type};
use super::{Lowering, patterns};
use crate::model::{Function, FunctionId, Kind, Scope, Shape, Term};
use crate::syntax::DeclarationKind;

impl Lowering<'_> {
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
            Kind::Rust { operands, shape: Shape::Borrow, .. } => {
                operands.iter_mut().map(|(.., term)| term).collect()
            }
            _ => Vec::new(),
        };
        for operand in inside {
            *operand = self.share(operand.clone());
        }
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
