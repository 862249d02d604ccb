//! The abbreviations that hold queries and that the instances of a loop use.

use std::collections::HashSet;

use crate::model::{Kind, NodeId, Program, Rule};

/// `None` if no loop holds a query.
pub fn nodes_in_loops(program: &Program) -> Option<HashSet<NodeId>> {
    let mut rules = vec![(&program.main, false)];
    let mut terms = Vec::new();
    let mut has_loop = false;
    while let Some((rule, in_loop)) = rules.pop() {
        let loops = matches!(rule, Rule::Forall { .. });
        rules.extend(rule.subrules().into_iter().map(|rule| (rule, in_loop || loops)));
        terms.extend(
            rule.terms().into_iter().map(|term| (term, in_loop || matches!(rule, Rule::Choose(_)))),
        );
    }
    let mut seen = HashSet::new();
    while let Some((term, in_loop)) = terms.pop() {
        has_loop |= in_loop && term.asks();
        match &term.kind {
            _ if !term.asks() => {}
            Kind::Shared(node) if seen.insert((*node, in_loop)) => {
                terms.push((&program.nodes[*node], in_loop))
            }
            kind => {
                let in_loop = in_loop || matches!(kind, Kind::Quorum(_));
                terms.extend(term.operands().into_iter().map(|(operand, _)| (operand, in_loop)));
            }
        }
    }
    has_loop.then(|| seen.into_iter().filter(|it| it.1).map(|it| it.0).collect())
}
