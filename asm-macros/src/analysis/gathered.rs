//! The external symbols whose replies the rules need not see one by one.
//!
//! A symbol is *gathered* if the step cannot end without the reply to any of its queries, and no such
//! reply leads to another query or to a choice. While one of them is open, the step is sure to wait.

use std::collections::{BTreeSet, HashSet};

use crate::model::{ExternalId, Kind, Program, Reach, Rule, Term};

/// The classes of those symbols.
pub fn gathered(program: &Program) -> BTreeSet<ExternalId> {
    let mut terms = Vec::new();
    if !program.processes.exist() {
        add_terms(&program.main, &mut terms);
    }
    let mut gathered = BTreeSet::new();
    let mut others = BTreeSet::new();
    let mut seen = HashSet::new();
    while let Some((term, is_gathered)) = terms.pop() {
        let operands = term.operands().into_iter().filter(|(operand, _)| operand.asks());
        let is_strict = match &term.kind {
            Kind::Shared(node) if seen.insert((*node, is_gathered)) => {
                terms.push((&program.nodes[*node], is_gathered));
                continue;
            }
            Kind::Ask(ask) => {
                let classes = if is_gathered { &mut gathered } else { &mut others };
                classes.insert(program.externals[ask.external].class);
                false
            }
            Kind::Kleene { .. } | Kind::Timing(..) | Kind::Quorum(_) => false,
            _ => operands.clone().all(|(_, reach)| reach == Reach::Always),
        };
        terms.extend(operands.map(|(operand, _)| (operand, is_gathered && is_strict)));
    }
    &gathered - &others
}

/// Adds each term of the rule, and whether the rule needs its value and then asks nothing more.
fn add_terms<'a>(rule: &'a Rule, terms: &mut Vec<(&'a Term, bool)>) {
    let is_quiet = |rule: &Rule| !rule.asks() && !rule.chooses();
    let mut own: Vec<_> = rule.terms().into_iter().map(|term| (term, false)).collect();
    match rule {
        Rule::Seq(_) => return add_sequence(rule, terms),
        Rule::Update { .. } | Rule::Change(_) => own.iter_mut().for_each(|it| it.1 = true),
        Rule::If { arms, otherwise } => {
            let mut is_last = is_quiet(otherwise);
            for ((guard, body), (_, is_gathered)) in arms.iter().zip(&mut own).rev() {
                *is_gathered = is_last && is_quiet(body);
                is_last = *is_gathered && !guard.asks();
            }
        }
        Rule::Match { arms, .. } => {
            own[0].1 = own[1..].iter().all(|(guard, _)| !guard.asks())
                && arms.iter().all(|arm| is_quiet(&arm.body));
        }
        _ => {}
    }
    terms.extend(own);
    rule.subrules().into_iter().for_each(|rule| add_terms(rule, terms));
}

/// A statement that waits holds up those after it.
fn add_sequence<'a>(rule: &'a Rule, terms: &mut Vec<(&'a Term, bool)>) {
    terms.extend(rule.terms().into_iter().map(|term| (term, false)));
    rule.subrules().into_iter().for_each(|rule| add_sequence(rule, terms));
}
