//! The symbols that a `seq` can change in place, since no rule needs their old values afterwards.
//!
//! The rules that lead to such a `seq` have the state by `&mut`. So nothing that they keep may borrow
//! from those symbols. In doubt the `seq` works on a copy.

use std::collections::{BTreeMap, BTreeSet};

use super::placement::{Placement, Region};
use crate::model::{Access, Kind, Owner, Program, Reach, Rule, ScopeId, Sequence, SymbolId, Term};
use crate::std_methods::{self, Fact};
use crate::tokens::idents;
use crate::types::{borrows, is_flat};

/// A `derived` symbol is written out where the state is exclusive, if it has at most so many terms.
const MAX_WRITTEN_OUT: usize = 400;

/// They are taken to put no argument into a `move` closure. A wrong guess is a compile error.
const LOGGING_MACROS: &[&str] = &["debug", "error", "event", "info", "log", "trace", "warn"];

type Symbols = BTreeSet<SymbolId>;

#[derive(Default)]
pub struct InPlace {
    /// By the scope of the `seq`. No set is empty.
    pub symbols: BTreeMap<ScopeId, Symbols>,
    /// Whether a `seq` runs after rules that are written behind it. The first failure may then be another.
    pub reorders: bool,
    /// The `seq`s of a step that halts. That can afford one clone of each symbol, and loops run faster on it.
    ///
    /// In place, the benchmark `quicksort` takes 485 instructions for an item, and on a copy 338.
    pub in_last_step: BTreeSet<ScopeId>,
}

impl InPlace {
    /// Whether the rule holds such a `seq`.
    pub fn is_in(&self, rule: &Rule) -> bool {
        rule.has(&|it| matches!(it, Rule::Seq(seq) if self.symbols.contains_key(&seq.scope)))
    }

    /// The order in which the rules of a block are evaluated.
    pub fn order<'r>(&self, program: &Program, rules: &'r [Rule]) -> Vec<&'r Rule> {
        let mut ordered: Vec<_> = rules.iter().collect();
        if self.reorders {
            ordered.sort_by_cached_key(|rule| can_go_last(program, rule, rules));
        }
        ordered
    }

    fn count(&self) -> usize {
        self.symbols.values().map(BTreeSet::len).sum()
    }
}

/// `shared` are the symbols that something else can change beside a `seq`.
pub fn in_place(program: &Program, shared: &Symbols) -> InPlace {
    if !has_seq(&program.main) {
        return InPlace::default();
    }
    let placement = Placement::of_rule(program, &program.main);
    let [as_written, reordered] = [false, true].map(|reorders| {
        let found = InPlace { reorders, ..InPlace::default() };
        let mut finder = Finder { program, placement: &placement, found };
        finder.rule(&program.main, shared.clone());
        finder.found
    });
    if reordered.count() > as_written.count() { reordered } else { as_written }
}

fn has_seq(rule: &Rule) -> bool {
    rule.has(&|it| matches!(it, Rule::Seq(_)))
}

/// Leaves out those in a `forall`, which run many times.
fn add_sequences(rule: &Rule, scopes: &mut BTreeSet<ScopeId>) {
    match rule {
        Rule::Seq(sequence) => _ = scopes.insert(sequence.scope),
        Rule::Forall { .. } => {}
        _ => rule.subrules().into_iter().for_each(|rule| add_sequences(rule, scopes)),
    }
}

/// Whether it is `halt := true`.
fn halts(program: &Program, rule: &Rule) -> bool {
    match rule {
        Rule::Titled(_, rule) => halts(program, rule),
        Rule::Update { location, value, .. } => {
            let is_true = matches!(&value.untyped().kind, Kind::Rust { tokens, .. } if tokens.to_string() == "true");
            is_true && program.symbols[location.symbol].name == "halt"
        }
        _ => false,
    }
}

/// Whether it holds a `seq`, and only the first failure depends on its place in the block.
fn can_go_last(program: &Program, rule: &Rule, block: &[Rule]) -> bool {
    let written = |rule: &Rule| -> Symbols {
        let accesses = program.accesses_in(rule).into_iter();
        let written = accesses.filter_map(|access| match access {
            (Owner::Symbol(symbol), Access::Change | Access::Call(_)) => Some(symbol),
            _ => None,
        });
        written.collect()
    };
    let is_ordered = |it: &Rule| matches!(it, Rule::Spawn(..) | Rule::Choose(_));
    if !has_seq(rule) || rule.asks() || rule.has(&is_ordered) {
        return false;
    }
    let own = written(rule);
    block.iter().all(|other| std::ptr::eq(other, rule) || written(other).is_disjoint(&own))
}

struct Finder<'a> {
    program: &'a Program,
    placement: &'a Placement,
    found: InPlace,
}

impl Finder<'_> {
    /// `needed` are the symbols whose old values are read later, or may be borrowed.
    fn rule(&mut self, rule: &Rule, mut needed: Symbols) {
        if !has_seq(rule) {
            return;
        }
        let terms = rule.terms();
        let regions = terms.iter().map(|term| Region::Term(*term)).chain([Region::Rule(rule)]);
        let nodes = regions.filter_map(|region| self.placement.declared.get(&region)).flatten();
        let nodes: Vec<_> = nodes.map(|node| &self.program.nodes[*node]).collect();
        if self.needs_shared_state(terms.iter().chain(&nodes).copied()) {
            return;
        }
        needed.extend(self.read_before(nodes.into_iter().filter(|it| may_borrow_when_dropped(it))));
        match rule {
            Rule::Seq(sequence) => return self.sequence(sequence, needed),
            Rule::Forall { .. } => return,
            Rule::Block(rules) if rules.iter().any(|rule| halts(self.program, rule)) => {
                return add_sequences(rule, &mut self.found.in_last_step);
            }
            Rule::Block(rules) => {
                for member in self.found.order(self.program, rules).into_iter().rev() {
                    self.rule(member, needed.clone());
                    needed.extend(self.read_in(member));
                }
                return;
            }
            Rule::Match { .. } | Rule::Choose(_) => {
                let kept = terms.into_iter().filter(|it| !it.facts.is_bool);
                needed.extend(self.read_before(kept));
            }
            _ => {}
        }
        rule.subrules().into_iter().for_each(|rule| self.rule(rule, needed.clone()));
    }

    fn sequence(&mut self, Sequence { scope, symbols, body, .. }: &Sequence, mut needed: Symbols) {
        // A choice compares the state with the updates.
        if body.chooses() || self.needs_shared_state(body.all_terms()) {
            return;
        }
        needed.extend(self.read_before(body.all_terms()));
        let is_worth_it = |id: &SymbolId| {
            let symbol = &self.program.symbols[*id];
            symbol.is_table() || !is_flat(&symbol.ty)
        };
        let symbols: Symbols = symbols.difference(&needed).copied().filter(is_worth_it).collect();
        if !symbols.is_empty() {
            self.found.symbols.insert(*scope, symbols);
        }
    }

    /// The symbols that a rule reads, or copies for a `seq`.
    fn read_in(&self, rule: &Rule) -> Symbols {
        let accesses = self.program.accesses_in(rule).into_iter();
        let symbols = accesses.filter_map(|(owner, _)| match owner {
            Owner::Symbol(symbol) => Some(symbol),
            Owner::Variable(_) => None,
        });
        symbols.collect()
    }

    /// The symbols that the terms read as they were before the step.
    fn read_before<'t>(&'t self, terms: impl IntoIterator<Item = &'t Term>) -> Symbols {
        let mut read = Symbols::new();
        for term in self.program.with_nodes(terms) {
            match &term.kind {
                Kind::Read(location) if location.sequence.is_none() => {
                    _ = read.insert(location.symbol)
                }
                Kind::Call(call) if call.sequence.is_none() => {
                    read.extend(self.program.symbols_read(term))
                }
                _ => {}
            }
        }
        read
    }

    /// Whether a term may take the reference to the state for itself, or calls a long function.
    fn needs_shared_state<'t>(&'t self, terms: impl IntoIterator<Item = &'t Term>) -> bool {
        let program = self.program;
        program.with_nodes(terms).into_iter().any(|term| match &term.kind {
            Kind::Call(call) => {
                let body = &program.functions[call.function].body;
                call.sequence.is_none() && program.size(body, MAX_WRITTEN_OUT).is_none()
                    || self.needs_shared_state([body])
            }
            Kind::Rust { tokens, operands, .. } => {
                let is_macro = operands.iter().any(|(_, reach, _)| *reach == Reach::Macro);
                let logs = || {
                    idents(tokens).take(2).any(|word| LOGGING_MACROS.iter().any(|it| word == it))
                };
                let may_move = is_macro && !logs() || idents(tokens).any(|word| word == "move");
                may_move && !program.symbols_read(term).is_empty()
            }
            _ => false,
        })
    }
}

/// Whether the value of a node may have a destructor that looks at the state.
fn may_borrow_when_dropped(term: &Term) -> bool {
    let is_size = |tokens| {
        syn::parse2::<syn::ExprMethodCall>(tokens)
            .is_ok_and(|call| std_methods::has(&call.method.to_string(), Fact::Measures))
    };
    let is_owned = term.facts.ty.as_deref().is_some_and(|ty| !borrows(ty));
    match &term.kind {
        _ if term.facts.is_primitive || term.facts.is_bool || is_owned => false,
        Kind::Rust { tokens, .. } if is_size(tokens.clone()) => false,
        Kind::Arithmetic(_, operands) => operands.iter().any(may_borrow_when_dropped),
        _ => !matches!(term.root().kind, Kind::Read(_)),
    }
}
