//! Syntax to the checked core: resolves names, removes sugar, and reports what is wrong.

mod abbreviations;
mod assignments;
mod blocks;
mod calls;
mod choices;
mod fixed_terms;
mod guards;
mod holes;
mod inference;
mod joins;
mod jumps;
mod macros;
mod order;
mod parallel_updates;
mod patterns;
mod pauses;
mod processes;
mod receivers;
mod rules;
mod rust;
mod scope;
mod sequences;
mod state;
mod symbols;
mod templates;
mod terms;
mod threads;
mod typing;
mod unknown_macros;
mod variables;
mod vocabulary;
mod warnings;

use std::collections::BTreeMap;

use proc_macro2::Span;

use crate::errors::Errors;
use crate::model::{Program, Rule, Term};
use crate::syntax::{Declaration, DeclarationKind, Machine};
use crate::tokens::name_of;
use scope::{Binding, Surroundings};
use state::{Calls, Counts, Lints, Sharing, Statements};
use vocabulary::Meaning;

/// Terms and rules inside one another, through abbreviations too.
const MAX_DEPTH: usize = 256;
/// Terms and rules that come from inlining a rule or `derived` symbol for the second time or later.
const MAX_EXPANSION: usize = 50_000;

pub fn lower(machine: &Machine, errors: &mut Errors) -> Program {
    let (program, vocabulary) = vocabulary::declare(machine, errors);
    let mut lowering = Lowering {
        program,
        errors,
        declarations: &machine.declarations,
        vocabulary,
        bindings: Vec::new(),
        around: Surroundings::default(),
        inside: None,
        sharing: Sharing::default(),
        lints: Lints::default(),
        calls: Calls::default(),
        statements: Statements::default(),
        counts: Counts::default(),
    };
    lowering.bodies();
    lowering.check_copies();
    let Lowering { mut program, lints, .. } = lowering;
    program.near_misses.retain(|name| !lints.undeclared.contains(&name_of(name)));
    program
}

struct Lowering<'a> {
    program: Program,
    errors: &'a mut Errors,
    declarations: &'a [Declaration],
    /// Each name's meaning and its index in `program.names`.
    vocabulary: BTreeMap<String, (Meaning, Option<usize>)>,
    /// Innermost last.
    bindings: Vec<Binding>,
    around: Surroundings,
    inside: Option<processes::Inside>,
    sharing: Sharing,
    lints: Lints,
    calls: Calls,
    statements: Statements,
    counts: Counts,
}

impl Lowering<'_> {
    fn bodies(&mut self) {
        for (index, declaration) in self.declarations.iter().enumerate() {
            if let DeclarationKind::Derived { .. } = declaration.kind {
                self.function_of(index);
            }
        }
        match self.vocabulary.get("main") {
            Some(&(Meaning::Rule(index), _)) => {
                if let Some(parameter) = self.declarations[index].parameters.first() {
                    self.errors
                        .at(parameter.name.span(), "`main` takes no parameters; use a `static`");
                }
                self.program.main = self.rule_on_its_own(index);
                self.program.has_rule_main = true;
            }
            Some(&(Meaning::Process(id), _)) => {
                let main = &mut self.program.processes.list[id];
                if let Some(parameter) = main.parameters.first() {
                    self.errors.at(parameter.name.span(), "`main` takes no parameters; use a `static`");
                }
                main.hands_on_result = main.result.is_some();
                main.is_started = true;
                self.program.processes.main = Some(id);
            }
            // A declaration that does not parse may be `main`, or an `on`.
            _ if self.declarations.iter().any(|it| matches!(it.kind, DeclarationKind::Broken)) => {}
            Some((Meaning::Broken, _)) => {}
            _ if self.program.processes.events().next().is_some() => {}
            _ if self.program.processes.exist() => self.errors.at(
                self.program.header.name.span(),
                "nothing starts a process of this machine; add `process main`, `rule main` or an `on`",
            ),
            _ => self.errors.at(
                self.program.header.name.span(),
                "this machine has no `rule main { .. }`, which is what each step runs",
            ),
        }
        self.processes();
        for (index, declaration) in self.declarations.iter().enumerate() {
            match &declaration.kind {
                DeclarationKind::Rule(_) if !self.calls.inlined.contains(&index) => {
                    drop(self.rule_on_its_own(index))
                }
                DeclarationKind::Derived { visibility: Some(visibility), .. } => {
                    self.method(index, visibility)
                }
                DeclarationKind::Timer(duration) => self.timer(index, duration),
                DeclarationKind::Link { ty, route } => self.link(index, ty.as_ref(), route),
                DeclarationKind::Invariant(condition) => {
                    let condition = self.apart(|this| this.guard(condition));
                    self.forbid_query(
                        &condition,
                        "an invariant is about the state and cannot hold a query",
                    );
                    self.program.invariants.push((declaration.name.clone(), condition));
                }
                _ => {}
            }
        }
    }

    fn rule_on_its_own(&mut self, index: usize) -> Rule {
        let arguments = self.opaque_parameters(index).into_iter().map(|(_, term)| term).collect();
        self.inline_rule(index, arguments, self.declarations[index].name.span())
    }

    /// Runs `lower` one level deeper, unless that passes a limit.
    fn descend<T>(
        &mut self,
        span: impl FnOnce() -> Span,
        lower: impl FnOnce(&mut Self) -> T,
    ) -> Option<T> {
        if self.calls.expansion > MAX_EXPANSION {
            return None;
        }
        self.calls.expansion += usize::from(self.calls.is_repeat);
        let message = if self.calls.expansion > MAX_EXPANSION {
            format!(
                "named rules and `derived` symbols expand to more than {MAX_EXPANSION} terms and \
                 rules; replace repeated calls with a `forall`"
            )
        } else if self.calls.depth == MAX_DEPTH {
            // One report is enough: everything after it is skipped.
            self.calls.expansion = MAX_EXPANSION + 1;
            format!(
                "terms and rules are nested more than {MAX_DEPTH} deep here; name a part with `let`"
            )
        } else {
            self.calls.depth += 1;
            let lowered = lower(self);
            self.calls.depth -= 1;
            return Some(lowered);
        };
        self.errors.at(span(), message);
        None
    }

    fn forbid_query(&mut self, term: &Term, message: &str) {
        if let Some(span) = term.facts.query {
            self.errors.at(span, message);
        }
    }

    /// Stands in for a term that has an error.
    fn mistake(&mut self, span: Span, message: impl std::fmt::Display) -> Term {
        self.errors.at(span, message);
        placeholder(span)
    }
}

fn placeholder(span: Span) -> Term {
    Term::atom(quote::quote!(()), span)
}
