//! Processes. Each is a `seq`, in which the processes that it awaits are written out.

use proc_macro2::{Ident, Span};
use quote::quote;
use syn::spanned::Spanned;
use syn::{Expr, Pat, Type, parse_quote};

use super::scope::Resolved;
use super::sequences::awaited;
use super::typing::{keyed, with_type};
use super::{Lowering, Meaning};
use crate::model::{Arm, ProcessId, Root, Rule, ScopeId, Shape, Term, Use};
use crate::syntax::{self, Declaration, DeclarationKind, application};
use crate::types::is_unit;

const NO_AWAIT: &str = "a process waits only where it says so: write `.await` after this query, \
    outside any `forall`, `par`, named rule or `derived` symbol, or race it in a `select`";
const MAIN_WAITS: &str = "in a machine with processes, `rule main` may `issue` a query but not wait \
    for one; `spawn` a process that awaits it";

/// The process whose text is being lowered.
#[derive(Clone, Copy)]
pub struct Inside {
    pub process: ProcessId,
    pub exit: Exit,
}

/// Where a `return` goes.
#[derive(Clone, Copy)]
pub enum Exit {
    Finish,
    Caller(ScopeId),
    EndOfLate,
    /// Nowhere, since it would leave an `async` block.
    OutOfBlock,
}

impl Lowering<'_> {
    /// Whether a pause can stand here.
    pub fn is_in_process(&self) -> bool {
        self.around.position.is_some_and(|position| position.is_in_order && position.is_process)
    }

    pub fn processes(&mut self) {
        if self.program.processes.exist() {
            awaited(&self.program.main)
                .into_iter()
                .for_each(|query| self.errors.at(query, MAIN_WAITS));
        }
        let mut is_lowered = vec![false; self.program.processes.list.len()];
        loop {
            let list =
                self.program.processes.list.iter().enumerate().filter(|(id, _)| !is_lowered[*id]);
            let unseen = list
                .clone()
                .find(|(_, process)| !self.calls.inlined.contains(&process.declaration));
            let Some((id, _)) = list.clone().find(|(_, process)| process.is_started).or(unseen)
            else {
                break;
            };
            is_lowered[id] = true;
            // An earlier program may have started it.
            self.program.processes.list[id].is_started |=
                self.program.header.options.snapshot.is_some();
            self.program.processes.list[id].root = Some(self.root(id));
        }
        // One that nothing starts was lowered only for its errors.
        self.program
            .processes
            .list
            .iter_mut()
            .for_each(|it| _ = it.root.take_if(|_| !it.is_started));
        self.forbid_recursion();
        self.check_losing_calls();
    }

    fn root(&mut self, id: ProcessId) -> Root {
        let span = self.program.processes.list[id].name.span();
        let mut parameters = Vec::new();
        let body = self.sequence_of(span, true, |this| {
            let inside = Inside { process: id, exit: Exit::Finish };
            let Some(entry) = this.enter(inside, &Term::atom(quote!(), span), span) else {
                return Rule::SKIP;
            };
            parameters = entry.variables;
            entry.body
        });
        awaited(&body).into_iter().for_each(|query| self.errors.at(query, NO_AWAIT));
        Root { parameters, body }
    }

    /// The body of a process, as the arm that a tuple of its `arguments` matches.
    pub fn enter(&mut self, inside: Inside, arguments: &Term, call: Span) -> Option<Arm> {
        let index = self.program.processes.list[inside.process].declaration;
        let Declaration { name, parameters, kind, .. } = &self.declarations[index];
        let DeclarationKind::Process(syntax::Process { result, body, .. }) = kind else {
            return None;
        };
        if self.calls.inlining.contains(&index) {
            return None;
        }
        let names = parameters
            .iter()
            .map(|it| (it.is_mutable.then(|| quote!(mut)), &it.name))
            .map(|(m, name)| quote!(#m #name));
        let types = parameters.iter().map(|parameter| &parameter.ty);
        let (pattern, ty): (Pat, Type) = (parse_quote!((#(#names,)*)), parse_quote!((#(#types,)*)));
        let arguments = with_type(arguments.clone(), Some(&ty));
        let lower = |this: &mut Self| {
            this.arm(&arguments, &pattern, [].iter(), |this| {
                let body = this.block(body);
                let end = match result {
                    Some(ty) if !is_unit(ty) => Some(Rule::Unreachable(Some(name.span()))),
                    _ => this.returning(name.span(), None),
                };
                Rule::Block([body].into_iter().chain(end).collect())
            })
        };
        self.in_process(Some(inside), |this| {
            this.in_declaration(index, this.around.position, |this| this.descend(|| call, lower))
        })
    }

    /// Runs `lower` for a process of its own, which can leave no loop around it.
    pub fn in_process<T>(
        &mut self,
        inside: Option<Inside>,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer_labels = std::mem::take(&mut self.statements.labels);
        let outer_inside = std::mem::replace(&mut self.inside, inside);
        let lowered = lower(self);
        self.inside = outer_inside;
        self.statements.labels = outer_labels;
        lowered
    }

    pub fn returning(&mut self, span: Span, value: Option<&Expr>) -> Option<Rule> {
        let Some(Inside { process, exit }) = self.inside.filter(|_| self.is_in_process()) else {
            let message = "rules run in parallel, so there is nothing to `return` from; put the other rules in \
                an `else`, or end the run with `halt := true;`";
            self.errors.at(span, message);
            return None;
        };
        if matches!(exit, Exit::OutOfBlock) {
            let message = "`return` cannot leave an `async` block; end the block with a value, and \
                `return` in its arm";
            self.errors.at(span, message);
            return None;
        }
        let process = &self.program.processes.list[process];
        let name = process.name.clone();
        let result = process.result.clone();
        let keyword = if process.event.is_some() { "on" } else { "process" };
        let value = match (value, result.filter(|_| !matches!(exit, Exit::EndOfLate))) {
            (Some(value), Some(ty)) => Some(self.value_of_type(value, Some(&ty))),
            (None, None) => None,
            (None, Some(ty)) if is_unit(&ty) => Some(Term::atom(quote!(()), span)),
            (None, Some(_)) => {
                Some(self.mistake(span, format!("`{name}` has a result; write `return value;`")))
            }
            (Some(value), None) => {
                let message = match exit {
                    Exit::EndOfLate => {
                        "a `late` block is a process of its own, and has no result".into()
                    }
                    _ => format!(
                        "`{name}` has no result; declare one, as in `{keyword} {name}: Type {{ .. }}`"
                    ),
                };
                Some(self.mistake(value.span(), message))
            }
        };
        Some(match exit {
            Exit::Caller(scope) => {
                Rule::Yield(scope, value.unwrap_or_else(|| super::placeholder(span)))
            }
            _ => Rule::Finish(value),
        })
    }

    /// The process and its arguments, if `expr` names one.
    pub fn process_call(&mut self, expr: &Expr) -> Option<(ProcessId, Vec<Term>)> {
        let (name, arguments) = application(expr)?;
        let Resolved::Declared(Meaning::Process(id)) = self.resolve(name) else { return None };
        let arguments = arguments.iter().map(|it| self.term(it)).collect();
        let parameters = self.program.processes.list[id].parameters.clone();
        Some((id, self.arguments(name, &parameters, arguments, keyed).unwrap_or_default()))
    }

    pub fn spawn(&mut self, expr: &Expr) -> Option<Rule> {
        if let Some((process, arguments)) = self.process_call(expr) {
            self.program.processes.list[process].is_started = true;
            self.counts.repeatable += 1;
            return Some(Rule::Spawn(process, arguments));
        }
        match application(expr).map(|(name, _)| (name, self.resolve(name))) {
            Some((name, Resolved::Unknown)) => self.unknown(name, "process"),
            Some((_, Resolved::Declared(Meaning::Broken))) => {}
            _ => self.errors.over(expr, "only a process can be spawned; `issue` sends a query"),
        }
        None
    }

    fn forbid_recursion(&mut self) {
        let calls = std::mem::take(&mut self.calls.awaited);
        for (index, &(caller, callee, span)) in calls.iter().enumerate() {
            let mut reached = vec![callee];
            let mut next = 0;
            while let Some(&from) = reached.get(next) {
                let further = calls[..=index].iter().filter(|it| it.0 == from).map(|it| it.1);
                reached.extend(further.filter(|to| !reached.contains(to)).collect::<Vec<_>>());
                next += 1;
            }
            if reached.contains(&caller) {
                let name: &Ident = &self.program.processes.list[callee].name;
                let message = format!(
                    "a paused process has a fixed size, so `{name}` cannot wait for itself; use a `loop`, or `spawn`"
                );
                self.errors.at(span, message);
            }
        }
    }
}

pub fn tuple(terms: Vec<Term>, span: Span) -> Term {
    let holes = (0..terms.len()).map(Term::hole);
    Term::rust(
        quote!((#(#holes,)*)),
        terms.into_iter().map(|term| (Use::Value, term)),
        Shape::Aggregate,
        span,
    )
}
