//! Syntax to the checked core: resolves names, removes sugar, and reports what is wrong.

mod abbreviations;
mod assignments;
mod calls;
mod changes;
mod choices;
mod format_strings;
mod guards;
mod holes;
mod inference;
mod jumps;
mod macros;
mod order;
mod patterns;
mod pauses;
mod processes;
mod receivers;
mod rules;
mod rust;
mod scope;
mod sequences;
mod symbols;
mod templates;
mod terms;
mod timers;
mod typing;
mod unknown_macros;
mod variables;
mod vocabulary;
mod warnings;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use proc_macro2::Span;
use syn::Type;

use crate::errors::Errors;
use crate::model::{NodeId, Owner, ProcessId, Program, Rule, ScopeId, SymbolId, Term, WatchId};
use crate::syntax::{Declaration, DeclarationKind, Machine};
use crate::tokens::name_of;
use scope::{Binding, Surroundings};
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
        twins: HashMap::new(),
        constant_nodes: HashMap::new(),
        advanced: Vec::new(),
        stale: Vec::new(),
        unknown_arguments: BTreeSet::new(),
        warned: HashSet::new(),
        copies: BTreeMap::new(),
        numbers_used: 0,
        derived: HashMap::new(),
        instances: HashMap::new(),
        calls_in_force: Vec::new(),
        inlining: Vec::new(),
        inlined: HashSet::new(),
        is_repeat: false,
        undeclared: HashSet::new(),
        open_loops: Vec::new(),
        worked_on: Vec::new(),
        labels: Vec::new(),
        watches: Vec::new(),
        watching: Vec::new(),
        starts_statement: false,
        inside: None,
        open_blocks: Vec::new(),
        process_calls: Vec::new(),
        places: 0,
        repeatable: 0,
        occurrences: 0,
        updates: 0,
        depth: 0,
        expansion: 0,
    };
    lowering.bodies();
    lowering.check_copies();
    let Lowering { mut program, undeclared, .. } = lowering;
    program.near_misses.retain(|name| !undeclared.contains(&name_of(name)));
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
    /// The first node of each fingerprint, among those of a declared type.
    twins: HashMap<String, NodeId>,
    /// The nodes of `derived` symbols that depend on no variable.
    constant_nodes: HashMap<NodeId, Type>,
    /// The calls of `next` and `nth` on a node so far in this rule.
    advanced: Vec<(NodeId, usize)>,
    /// The fingerprints of the reply locations whose replies lead to the current rule.
    stale: Vec<String>,
    /// The scopes of the parameters of declarations that are lowered with no caller.
    unknown_arguments: BTreeSet<ScopeId>,
    warned: HashSet<String>,
    /// By the names that generated code has for them.
    copies: BTreeMap<String, warnings::Copied>,
    numbers_used: usize,
    /// The function of each `derived` symbol that has been checked, if it can have one.
    derived: HashMap<usize, Option<usize>>,
    /// Uses of `derived` symbols, by declaration and arguments.
    instances: HashMap<String, Term>,
    /// The rule calls that are certain to run if the current rule does.
    calls_in_force: Vec<String>,
    /// The declarations being inlined, outermost first.
    inlining: Vec<usize>,
    inlined: HashSet<usize>,
    /// Whether this text has been lowered before.
    is_repeat: bool,
    undeclared: HashSet<String>,
    /// Those around the current rule, in its callers too.
    open_loops: Vec<ScopeId>,
    /// The symbols that the `seq`s so far may change, once for each change, and whether that is likely.
    worked_on: Vec<(SymbolId, bool)>,
    /// Those of the innermost `seq`.
    watches: Vec<WatchId>,
    /// The watches that the calls on an owner, or on any, are to tell.
    watching: Vec<(Option<Owner>, WatchId)>,
    /// Whether the term that comes next is the start of a statement that is made for its effect.
    starts_statement: bool,
    /// The loops that `break` can leave, and whether each is only a block.
    labels: Vec<(Option<syn::Lifetime>, ScopeId, bool)>,
    inside: Option<processes::Inside>,
    open_blocks: Vec<pauses::OpenBlock>,
    /// Which process waits for which, and where.
    process_calls: Vec<(ProcessId, ProcessId, Span)>,
    places: u64,
    /// How many rules so far do more if they are run twice.
    repeatable: usize,
    occurrences: usize,
    updates: usize,
    depth: usize,
    expansion: usize,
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
                (self.program.main, self.program.has_rule_main) = (self.rule_on_its_own(index), true);
            }
            Some(&(Meaning::Process(id), _)) => {
                let main = &mut self.program.processes.list[id];
                if !main.parameters.is_empty() || main.result.is_some() {
                    self.errors.at(main.name.span(), "`main` has no parameters and no result; use a `static` and a `dynamic` symbol");
                }
                (main.is_started, self.program.processes.main) = (true, Some(id));
            }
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
                DeclarationKind::Rule(_) if !self.inlined.contains(&index) => {
                    drop(self.rule_on_its_own(index))
                }
                DeclarationKind::Derived { visibility: Some(visibility), .. } => {
                    self.method(index, visibility)
                }
                DeclarationKind::Timer(duration) => self.timer(index, duration),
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
        if self.expansion > MAX_EXPANSION {
            return None;
        }
        self.expansion += usize::from(self.is_repeat);
        let message = if self.expansion > MAX_EXPANSION {
            format!(
                "named rules and `derived` symbols expand to more than {MAX_EXPANSION} terms and \
                 rules; replace repeated calls with a `forall`"
            )
        } else if self.depth == MAX_DEPTH {
            // One report is enough: everything after it is skipped.
            self.expansion = MAX_EXPANSION + 1;
            format!(
                "terms and rules are nested more than {MAX_DEPTH} deep here; name a part with `let`"
            )
        } else {
            self.depth += 1;
            let lowered = lower(self);
            self.depth -= 1;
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
