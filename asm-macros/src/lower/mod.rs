//! Syntax to the checked core: resolves names, removes sugar, and reports what is wrong.

mod abbreviations;
mod guards;
mod macros;
mod methods;
mod patterns;
mod rules;
mod rust;
mod symbols;
mod templates;
mod terms;
mod vocabulary;

use std::collections::{BTreeMap, HashMap, HashSet};

use proc_macro2::{Ident, Span};

use crate::errors::Errors;
use crate::model::{Name, NodeId, Program, Rule, Term};
use crate::syntax::{Declaration, DeclarationKind, Machine};
use crate::tokens::{hygiene, name_of};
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
        interned: HashMap::new(),
        derived: HashMap::new(),
        instances: HashMap::new(),
        calls_in_force: Vec::new(),
        inlining: Vec::new(),
        inlined: HashSet::new(),
        is_repeat: false,
        in_closure: false,
        undeclared: HashSet::new(),
        occurrences: 0,
        updates: 0,
        depth: 0,
        expansion: 0,
    };
    lowering.bodies();
    lowering.program
}

struct Lowering<'a> {
    program: Program,
    errors: &'a mut Errors,
    declarations: &'a [Declaration],
    /// Each name's meaning and its index in `program.names`.
    vocabulary: BTreeMap<String, (Meaning, Option<usize>)>,
    /// Innermost last.
    bindings: Vec<Binding>,
    interned: HashMap<String, NodeId>,
    /// The function of each `derived` symbol that has been checked, if it can have one.
    derived: HashMap<usize, Option<usize>>,
    /// Inlined `derived` symbols, by declaration and arguments.
    instances: HashMap<String, Term>,
    /// The rule calls that are certain to run if the current rule does.
    calls_in_force: Vec<String>,
    /// The declarations being inlined, outermost first.
    inlining: Vec<usize>,
    inlined: HashSet<usize>,
    /// Whether this text has been lowered before.
    is_repeat: bool,
    in_closure: bool,
    undeclared: HashSet<String>,
    occurrences: usize,
    updates: usize,
    depth: usize,
    expansion: usize,
}

struct Binding {
    name: String,
    /// Tells apart equal names that a `macro_rules!` and its caller wrote.
    hygiene: String,
    bound: Bound,
    /// Its index in `program.names`.
    anchor: Option<usize>,
}

enum Bound {
    Term(Term),
    /// A variable that a Rust term binds for itself, and that Rust resolves.
    Local {
        is_mutable: bool,
    },
}

impl Binding {
    fn new(name: &Ident, bound: Bound, anchor: Option<usize>) -> Self {
        Self { name: name_of(name), hygiene: hygiene(name), bound, anchor }
    }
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
            }
            Some((Meaning::Broken, _)) => {}
            _ => self.errors.at(
                self.program.header.name.span(),
                "this machine has no `rule main { .. }`, which is what each step runs",
            ),
        }
        for (index, declaration) in self.declarations.iter().enumerate() {
            match &declaration.kind {
                DeclarationKind::Rule(_) if !self.inlined.contains(&index) => {
                    drop(self.rule_on_its_own(index))
                }
                DeclarationKind::Invariant(condition) => {
                    let condition = self.guard(condition);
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

    /// Forgets the bindings that `lower` adds.
    fn scoped<T>(&mut self, lower: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.bindings.len();
        let lowered = lower(self);
        self.bindings.truncate(outer);
        lowered
    }

    fn anchor(&mut self, name: &Ident) -> Option<usize> {
        (!self.is_repeat && patterns::is_variable(name)).then(|| {
            let (declaration, attributes, uses) = (name.clone(), Vec::new(), Vec::new());
            self.program.names.push(Name { declaration, attributes, is_local: true, uses });
            self.program.names.len() - 1
        })
    }

    fn bind(&mut self, name: &Ident, term: Term) {
        let anchor = self.anchor(name);
        self.bindings.push(Binding::new(name, Bound::Term(term), anchor));
    }

    fn note_use(&mut self, anchor: Option<usize>, span: Span) {
        if let Some(anchor) = anchor.filter(|_| !self.is_repeat) {
            self.program.names[anchor].uses.push(span);
        }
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
