//! `seq`: statements that run in order, on copies of the symbols that they change.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::Span;
use quote::quote;
use syn::{Expr, Lifetime, Pat, Type};

use super::Lowering;
use super::jumps::with_error_exit;
use super::scope::{Bound, Resolved};
use super::typing::typed;
use crate::model::{
    Facts, Mutability, Rule, Scope, ScopeId, Sequence, Shape, Source, SymbolId, Term, Use,
};
use crate::std_methods::{self, Fact};
use crate::syntax::{self, Repetition};
use crate::tokens::{idents, leaves};

pub const LEAVES_BLOCK: &str = "`break` and `continue` cannot leave an `async` block; end the block \
    with a value, and leave the loop in its arm";

/// Where a term stands in a `seq`.
#[derive(Clone, Copy)]
pub struct Position {
    pub sequence: ScopeId,
    pub statement: ScopeId,
    /// Not inside `par`, `forall` or a named rule.
    pub is_in_order: bool,
    /// Whether the `seq` is a process.
    pub is_process: bool,
}

impl Lowering<'_> {
    pub fn is_in_order(&self) -> bool {
        self.around.position.is_some_and(|position| position.is_in_order)
    }

    /// Ties a term whose value may differ from one statement to the next to this one.
    pub fn pin(&self, mut term: Term) -> Term {
        if let Some(position) = self.around.position {
            term.facts
                .scopes
                .extend(self.statements.open_loops.iter().chain([&position.statement]));
        }
        term
    }

    pub fn seq(&mut self, span: Span, statements: &[syntax::Rule]) -> Rule {
        let outer_loops = std::mem::take(&mut self.statements.labels);
        let sequence =
            self.sequence_of(span, false, |this| this.branch(|this| this.block(statements)));
        self.statements.labels = outer_loops;
        self.counts.repeatable += 1;
        sequence
    }

    /// A `seq`, or the body of a process, whose statements `lower` gives.
    pub fn sequence_of(
        &mut self,
        span: Span,
        is_process: bool,
        lower: impl FnOnce(&mut Self) -> Rule,
    ) -> Rule {
        let scope = self.open_scope(Scope::Once);
        let first_change = self.statements.worked_on.len();
        self.program.diverges = true;
        let outer_watches = std::mem::take(&mut self.statements.watches);
        let body = self.scoped(|this| {
            this.around.position =
                Some(Position { sequence: scope, statement: scope, is_in_order: true, is_process });
            lower(this)
        });
        self.counts.updates += 1;
        let changes = &self.statements.worked_on[first_change..];
        let symbols: BTreeSet<_> = changes.iter().map(|(symbol, _)| *symbol).collect();
        let unlikely =
            symbols.iter().copied().filter(|symbol| !changes.contains(&(*symbol, true))).collect();
        let watches = std::mem::replace(&mut self.statements.watches, outer_watches);
        Rule::Seq(Box::new(Sequence {
            id: self.counts.updates,
            scope,
            span,
            symbols,
            unlikely,
            watches,
            keys: BTreeMap::new(),
            body,
        }))
    }

    /// In a `seq` it makes a statement of the rule.
    pub fn statement(&mut self, lower: impl FnOnce(&mut Self) -> Option<Rule>) -> Option<Rule> {
        let Some(outer) = self.around.position.filter(|position| position.is_in_order) else {
            return lower(self);
        };
        let statement = self.open_scope(Scope::Once);
        self.around.position = Some(Position { statement, ..outer });
        let rule = lower(self);
        self.around.position = Some(outer);
        rule.map(|rule| Rule::Statement(statement, with_error_exit(rule).into()))
    }

    /// In a `seq`, rules that run in parallel are one statement.
    pub fn parallel(&mut self, lower: impl FnOnce(&mut Self) -> Option<Rule>) -> Option<Rule> {
        let Some(outer) = self.around.position.filter(|position| position.is_in_order) else {
            return lower(self);
        };
        let labels = std::mem::take(&mut self.statements.labels);
        let in_force = std::mem::take(&mut self.calls.in_force);
        self.around.position = Some(Position { is_in_order: false, ..outer });
        let rule = lower(self);
        self.around.position = Some(outer);
        self.statements.labels = labels;
        self.calls.in_force = in_force;
        // A call in the first range changes its receiver itself.
        let mut symbols = BTreeSet::new();
        rule.iter().for_each(|rule| updated_symbols(rule, &mut symbols));
        Some(Rule::Par(symbols, rule?.into()))
    }

    /// A `let` that is evaluated where it stands is a `match` whose one arm is the rest of the block.
    pub fn variable(
        &mut self,
        pattern: &Pat,
        ty: Option<&Type>,
        term: &Expr,
        rest: impl FnOnce(&mut Self) -> Rule,
    ) -> Rule {
        let term = ty.into_iter().fold(self.term_without_guards(term), typed);
        self.held(term, [pattern].into_iter(), |this, term| this.variable_of(pattern, term, rest))
    }

    /// The temporaries of a `let` live to the end of its block, which those of a lock must not.
    fn term_without_guards(&mut self, expr: &Expr) -> Term {
        let locks = idents(expr).any(|word| std_methods::has(&word.to_string(), Fact::Locks));
        let term = self.term(expr);
        if !locks || term.asks() || matches!(syntax::unwrap(expr), Expr::Reference(_)) {
            return term;
        }
        let hole = Term::hole(0);
        let facts = Facts { is_place: false, variable: None, ..term.facts.clone() };
        let span = term.span;
        let tokens = quote!({ let __unlocked = #hole; __unlocked });
        Term { facts, ..Term::rust(tokens, [(Use::Value, term)], Shape::Other, span) }
    }

    pub fn variable_of(
        &mut self,
        pattern: &Pat,
        term: Term,
        rest: impl FnOnce(&mut Self) -> Rule,
    ) -> Rule {
        let arm = self.arm(&term, pattern, [].iter(), |this| {
            if let (Pat::Ident(syn::PatIdent { by_ref: None, subpat: None, .. }), Some(binding)) =
                (pattern, this.bindings.last_mut())
            {
                if let Bound::Term(Term { facts: facts @ Facts { ty: None, .. }, .. }) =
                    &mut binding.bound
                {
                    facts.is_primitive = term.facts.is_primitive;
                    facts.is_bool = term.facts.is_bool;
                    facts.option_depth = term.facts.option_depth;
                    facts.is_message = term.facts.is_message;
                }
            }
            rest(this)
        });
        Rule::Match { term, arms: vec![arm] }
    }

    pub fn repetition(
        &mut self,
        span: Span,
        label: Option<&Lifetime>,
        sort: &Repetition,
        body: &[syntax::Rule],
    ) -> Option<Rule> {
        if !self.is_in_order() {
            self.errors.at(span, "a step has no loops outside `seq { .. }`; `forall i in range { .. }` runs rules in parallel");
            return None;
        }
        let (scope, over, body) = self.scoped(|this| {
            let over = match sort {
                Repetition::For { pattern, range, .. } => {
                    Some(Box::new(this.binder(pattern, range)))
                }
                Repetition::Loop | Repetition::Once => None,
            };
            let scope = over.as_ref().map(|over| over.scope).unwrap_or_else(|| {
                let scope = this.open_scope(Scope::Loop { bounds: None });
                this.statements.open_loops.push(scope);
                scope
            });
            this.statements.labels.push((label.cloned(), scope, matches!(sort, Repetition::Once)));
            let body = this.branch(|this| this.block(body));
            this.statements.labels.pop();
            (scope, over, body)
        });
        if let Some(query) = awaited(&body)
            .first()
            .copied()
            .filter(|_| matches!(sort, Repetition::Loop) && self.inside.is_none())
        {
            self.errors.at(
                query,
                "a step has one history, so this loop would get the same reply each time; repeat over \
                 several steps, as a process does, or use `for`",
            );
        }
        Some(Rule::Repeat { scope, over, body: body.into() })
    }

    pub fn leave(&mut self, span: Span, label: Option<&Lifetime>, continues: bool) -> Option<Rule> {
        let target = self
            .statements
            .labels
            .iter()
            .rfind(|(own, ..)| label.is_none() || own.as_ref() == label);
        if let Some((_, scope, is_block)) = target {
            if *is_block && (label.is_none() || continues) {
                self.errors.at(span, "inside a labelled block this needs a label, and `continue` needs that of a loop");
            }
            return Some(Rule::Leave { scope: *scope, continues });
        }
        let message = match self.is_in_order() {
            true if self.is_in_async_block() => LEAVES_BLOCK,
            true => "there is no such loop around this statement",
            false => "the instances of a `forall` run in parallel; leave one out with `if`",
        };
        self.errors.at(span, message);
        None
    }

    /// Whether a statement starts at a variable of a `seq`, so that Rust decides what may change.
    pub fn starts_at_variable(&mut self, expr: &Expr) -> bool {
        let first = leaves(expr).into_iter().find_map(|token| match token {
            proc_macro2::TokenTree::Ident(name) => Some(name),
            _ => None,
        });
        let binding = first.filter(|name| self.is_in_order() && self.binding_of(name).is_some());
        let Some(Resolved::Binding(term)) = binding.map(|name| self.resolve(&name)) else {
            return false;
        };
        self.copy_behind(&term).into_iter().for_each(|copy| copy.changes += 1);
        term.facts.variable.is_some()
    }

    /// Those of a pattern in a `seq` are Rust's own variables.
    pub fn mutability(&self, is_mutable: bool) -> Option<Mutability> {
        self.is_in_order().then_some(if is_mutable { Mutability::Declared } else { Mutability::No })
    }
}

fn updated_symbols(rule: &Rule, symbols: &mut BTreeSet<SymbolId>) {
    match rule {
        Rule::Update { location, .. } => _ = symbols.insert(location.symbol),
        Rule::Change(change) => _ = symbols.insert(change.location.symbol),
        Rule::Seq(sequence) => symbols.extend(&sequence.symbols),
        _ => rule.subrules().into_iter().for_each(|rule| updated_symbols(rule, symbols)),
    }
}

/// Where the rule would wait for a query within its step.
pub fn awaited(rule: &Rule) -> Vec<Span> {
    let is_sent = |term: &Term| {
        let is_it =
            |source: &&Source| matches!(source, Source::Query(it) if std::ptr::eq(it, term));
        matches!(rule, Rule::Issue(_)) || rule.sources().iter().any(is_it)
    };
    let needed = |term| {
        if is_sent(term) {
            Term::operands(term).into_iter().map(|it| it.0).collect()
        } else {
            vec![term]
        }
    };
    let own = rule.terms().into_iter().flat_map(needed).filter_map(|term: &Term| term.facts.query);
    own.chain(rule.subrules().into_iter().flat_map(awaited)).collect()
}
