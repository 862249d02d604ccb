//! Calls of named rules and `derived` symbols.

use std::collections::BTreeSet;

use proc_macro2::{Ident, Span};
use syn::{Expr, Type};

use super::scope::{Surroundings, used_at};
use super::sequences::Position;
use super::typing::{as_value, stored, typed, with_type};
use super::{Lowering, patterns};
use crate::model::{Call, Closures, Function, FunctionId, Kind, Method, NodeId, Scope, Term};
use crate::syntax::{Declaration, DeclarationKind};

const MAX_WRITTEN_OUT: usize = 10_000;

impl Lowering<'_> {
    /// Lowers the body of a declaration, which sees its parameters and nothing of its caller's.
    pub fn inline<T>(
        &mut self,
        index: usize,
        arguments: Vec<Term>,
        call: Span,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> Option<T> {
        let declaration = &self.declarations[index];
        if let Some(start) = self.calls.inlining.iter().position(|&open| open == index) {
            let cycle = self.calls.inlining[start..].iter().chain([&index]);
            let cycle: Vec<_> =
                cycle.map(|&open| format!("`{}`", self.declarations[open].name)).collect();
            let message = format!(
                "a step does bounded work, so it cannot recurse ({}); repeat over several steps or use `forall`",
                cycle.join(" uses "),
            );
            self.errors.at(call, message);
            return None;
        }
        let arguments: Vec<_> = arguments.into_iter().map(|term| self.share(term)).collect();
        // The body of a declaration changes nothing in passing.
        let position =
            self.around.position.map(|position| Position { is_in_order: false, ..position });
        self.in_declaration(index, position, |this| {
            for (parameter, argument) in declaration.parameters.iter().zip(arguments) {
                this.bind(&parameter.name, argument);
            }
            this.descend(|| call, lower)
        })
    }

    /// Runs `lower` with none of the caller's names and surroundings.
    pub fn in_declaration<T>(
        &mut self,
        index: usize,
        position: Option<Position>,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let around =
            Surroundings { position, segment: self.fresh_number(), ..Surroundings::default() };
        let outer_around = std::mem::replace(&mut self.around, around);
        let outer_bindings = std::mem::take(&mut self.bindings);
        let was_repeat =
            std::mem::replace(&mut self.calls.is_repeat, !self.calls.inlined.insert(index));
        self.calls.inlining.push(index);
        let lowered = lower(self);
        self.calls.inlining.pop();
        self.calls.is_repeat = was_repeat;
        self.bindings = outer_bindings;
        self.around = outer_around;
        lowered
    }

    /// Terms for the parameters of a declaration that is lowered with no caller.
    pub fn opaque_parameters(&mut self, index: usize) -> Vec<(Ident, Term)> {
        let scope = self.open_scope(Scope::Once);
        self.lints.unknown_arguments.insert(scope);
        let parameters =
            self.declarations[index].parameters.iter().enumerate().map(|(at, parameter)| {
                let name = patterns::renamed(&parameter.name, scope, at);
                let mut term = Term::new(Kind::Parameter(name.clone()), parameter.name.span());
                term.facts.scopes.insert(scope);
                (name, stored(term, Some(&parameter.ty)))
            });
        parameters.collect()
    }

    /// Checks a `derived` symbol. If it has parameters and is a query-free term, it gets a function.
    pub fn function_of(&mut self, index: usize) -> Option<FunctionId> {
        if let Some(known) = self.sharing.derived.get(&index) {
            return *known;
        }
        self.sharing.derived.insert(index, None);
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
            given: self.constants_in(&body),
            ty: ty.clone(),
            body,
        });
        let function = Some(self.program.functions.len() - 1);
        self.sharing.derived.insert(index, function);
        function
    }

    /// Gives a `pub derived` symbol its method.
    pub fn method(&mut self, index: usize, visibility: &syn::Visibility) {
        let Declaration { attributes, name, parameters, kind } = &self.declarations[index];
        let DeclarationKind::Derived { ty, .. } = kind else { return };
        self.resolve(name);
        let (names, arguments): (Vec<_>, Vec<_>) =
            self.opaque_parameters(index).into_iter().unzip();
        let Some(body) = self.instance(index, arguments, name.span()).map(as_value) else { return };
        self.forbid_query(&body, "a `pub derived` symbol is a method of the state, so it cannot hold a query; remove the `pub`");
        let types = parameters.iter().map(|parameter| parameter.ty.clone());
        let function = Function {
            name: name.clone(),
            parameters: names.into_iter().zip(types).collect(),
            given: Vec::new(),
            ty: ty.clone(),
            body,
        };
        self.program.methods.push(Method {
            attributes: attributes.clone(),
            visibility: visibility.clone(),
            parameters: parameters.iter().map(|parameter| parameter.name.clone()).collect(),
            function,
        });
    }

    /// The nodes that a function would otherwise compute at each call.
    fn constants_in(&self, body: &Term) -> Vec<(NodeId, Type)> {
        let mut terms = vec![body];
        let mut seen = BTreeSet::new();
        let mut found = Vec::new();
        while let Some(term) = terms.pop() {
            match term.kind {
                Kind::Shared(node) if seen.insert(node) => {
                    match self.sharing.constant_nodes.get(&node) {
                        Some(ty) => found.push((node, ty.clone())),
                        None => terms.push(&self.program.nodes[node]),
                    }
                }
                _ => terms.extend(term.operands().into_iter().map(|(operand, _)| operand)),
            }
        }
        found
    }

    /// The arguments of a named rule or a `derived` symbol, which are evaluated only if they are used.
    pub fn lazy_arguments(
        &mut self,
        index: usize,
        name: &Ident,
        arguments: &[&Expr],
    ) -> Option<Vec<Term>> {
        let arguments = arguments.iter().map(|it| self.apart(|this| this.guard(it))).collect();
        self.arguments(name, &self.declarations[index].parameters, arguments, typed)
    }

    /// One node serves the equal uses of a `derived` symbol, unless a fault in an argument would
    /// then be put down to the wrong one.
    fn once(
        &mut self,
        index: usize,
        arguments: Vec<Term>,
        lower: impl FnOnce(&mut Self, Vec<Term>) -> Option<Term>,
    ) -> Option<Term> {
        let DeclarationKind::Derived { ty, .. } = &self.declarations[index].kind else {
            return None;
        };
        let segment = if arguments.iter().any(faults_by_itself) { self.around.segment } else { 0 };
        if self.is_in_order() {
            // The statement may change the state between two uses.
            return lower(self, arguments);
        }
        let statement = self.around.position.map(|position| position.statement);
        let key = format!("{segment} {statement:?} {}", call_identity(index, &arguments));
        if let Some(known) = self.sharing.instances.get(&key) {
            return Some(known.clone());
        }
        let places = self.counts.places;
        let term = lower(self, arguments)?;
        let shared = self.share(term);
        if self.counts.places != places {
            return Some(shared);
        }
        if let (Kind::Shared(node), facts) = (&shared.kind, &shared.facts) {
            if facts.scopes.is_empty() && !facts.is_harmless && facts.guard.is_none() {
                self.sharing.constant_nodes.entry(*node).or_insert_with(|| ty.clone());
            }
        }
        self.sharing.instances.insert(key, shared.clone());
        Some(shared)
    }

    fn instance(&mut self, index: usize, arguments: Vec<Term>, call: Span) -> Option<Term> {
        let DeclarationKind::Derived { ty, body, .. } = &self.declarations[index].kind else {
            return None;
        };
        self.once(index, arguments, |this, arguments| {
            Some(typed(this.inline(index, arguments, call, |this| this.guard(body))?, ty))
        })
    }

    fn call_of(&mut self, function: FunctionId, arguments: Vec<Term>, span: Span) -> Term {
        let Function { given, ty, body, .. } = &self.program.functions[function];
        let sequence = self.around.position.map(|position| position.sequence);
        let given = given.iter().filter(|_| sequence.is_none()).map(|(node, _)| Term {
            kind: Kind::Shared(*node),
            span,
            facts: self.program.nodes[*node].facts.clone(),
        });
        let call = Call { function, arguments, given: given.collect(), sequence };
        let mut call = Term::new(Kind::Call(call.into()), span);
        call.facts.is_harmless &= body.facts.is_harmless;
        call.facts.closures = call.facts.closures.max(body.facts.closures).max(Closures::Stored);
        let call = with_type(call, Some(ty));
        let is_long = sequence.is_some() && self.program.size(body, MAX_WRITTEN_OUT).is_none();
        if is_long {
            return self.mistake(span, format!("in a `seq` this symbol is written out, to more than {MAX_WRITTEN_OUT} terms; use a Rust function"));
        }
        self.pin(call)
    }

    pub fn derived(&mut self, index: usize, name: &Ident, arguments: &[&Expr]) -> Option<Term> {
        let span = name.span();
        let arguments = self.lazy_arguments(index, name, arguments)?;
        let are_values = arguments.iter().all(|term| !term.asks() && term.facts.guard.is_none());
        // Such a call means something only where it stands.
        let is_local =
            arguments.iter().any(|term| term.facts.local.is_some()) || self.around.namespace != 0;
        let term = match self.function_of(index).filter(|_| are_values) {
            Some(function) if is_local => return Some(self.call_of(function, arguments, span)),
            Some(function) => self.once(index, arguments, |this, arguments| {
                Some(this.call_of(function, arguments, span))
            }),
            None if is_local && !arguments.is_empty() => {
                let message = format!(
                    "`{name}` holds a query, so it cannot take a variable of a Rust term; branch with a rule"
                );
                Some(self.mistake(span, message))
            }
            None => self.instance(index, arguments, span),
        };
        term.map(|term| used_at(term, span))
    }
}

pub fn call_identity(declaration: usize, arguments: &[Term]) -> String {
    arguments.iter().fold(declaration.to_string(), |text, argument| text + &argument.identity())
}

/// Whether it has a place of its own that can fault, outside the nodes that it uses.
fn faults_by_itself(term: &Term) -> bool {
    match &term.kind {
        Kind::Shared(_) | Kind::Parameter(_) => false,
        Kind::Typed(inner, _) => faults_by_itself(inner),
        _ => term.facts.can_fault,
    }
}
