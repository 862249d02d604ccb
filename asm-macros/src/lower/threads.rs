//! `#[asm(parallel)]`, and the loops that cannot have it.

use proc_macro2::Span;

use super::Lowering;
use crate::model::Rule;

impl Lowering<'_> {
    /// Marks the loop for several threads, or says why it cannot run on them.
    pub fn share_out(&mut self, attribute: Span, forall: &Rule) {
        let Rule::Forall { over, body } = forall else { return };
        self.program.threaded.insert(over.scope, attribute);
        let mut rules = vec![&**body];
        while let Some(rule) = rules.pop() {
            let terms = rule.terms();
            let query = terms.iter().find_map(|term| term.facts.query);
            let closure = terms
                .iter()
                .find(|term| term.is_closure() && term.facts.scopes.last() >= Some(&over.scope));
            let (span, problem) = match (rule, query, closure) {
                (Rule::Seq(sequence), ..) => (
                    sequence.span,
                    "a `seq`, which changes the state as it goes; compute the value in a block or a function",
                ),
                (Rule::Choose(_), ..) => (
                    terms.first().map_or(attribute, |range| range.span),
                    "a `choose`, since the machine makes its choices one by one; choose around the loop",
                ),
                (_, Some(query), _) => {
                    (query, "a query, since queries go out in order; store the reply first")
                }
                (Rule::Change(_), _, Some(closure)) => (
                    closure.span,
                    "a change whose closure uses the loop's variables, since the calling thread makes the changes; assign the new value",
                ),
                _ => {
                    rules.extend(rule.subrules());
                    continue;
                }
            };
            self.errors.at(span, format!("a parallel `forall` cannot hold {problem}"));
        }
    }
}
