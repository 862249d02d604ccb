//! What is allowed, and seldom meant.

use std::collections::HashSet;

use proc_macro2::Ident;

use super::Lowering;
use crate::model::{Kind, Location, Term, Warning};

pub struct Copied {
    name: Ident,
    of: Ident,
    pub uses: usize,
    /// The statements that begin with it.
    pub changes: usize,
}

impl Lowering<'_> {
    pub fn check_timing(&mut self, name: &Ident, guard: &Term) {
        // A parameter may stand for a query.
        if !guard.asks() && guard.facts.scopes.is_disjoint(&self.lints.unknown_arguments) {
            let message = format!(
                "`{name}` compares when two replies arrive, and neither side holds a query; to call \
                 a function of your own, write `({name})(..)`"
            );
            self.warn(Warning { span: name.span(), name: "timing_without_a_query", message });
        }
    }

    pub fn check_read(&mut self, name: &Ident, location: &Location) {
        if !self.lints.stale.is_empty() && self.lints.stale.contains(&location.fingerprint()) {
            let message = format!(
                "`{name}` still has its old value here, since a reply is written only when the step \
                 ends; use the query itself, which stands for its reply"
            );
            self.warn(Warning { span: name.span(), name: "stale_reply_location", message });
        }
    }

    /// Notes a `mut` variable that is a copy of the state.
    pub fn note_copy(&mut self, written: &Ident, renamed: &Ident, source: &Term) {
        if let (Kind::Read(location), true) = (&source.root().kind, self.is_in_order()) {
            let symbol = &self.program.symbols[location.symbol];
            let copy =
                Copied { name: written.clone(), of: symbol.name.clone(), uses: 0, changes: 0 };
            self.lints.copies.extend((!symbol.is_static).then(|| (renamed.to_string(), copy)));
        }
    }

    pub fn copy_behind(&mut self, term: &Term) -> Option<&mut Copied> {
        let Kind::Bound { name, .. } = &term.untyped().kind else { return None };
        self.lints.copies.get_mut(&name.to_string())
    }

    pub fn check_copies(&mut self) {
        for Copied { name, of, uses, changes } in
            std::mem::take(&mut self.lints.copies).into_values()
        {
            if changes > 0 && uses <= changes {
                let message = format!(
                    "`{name}` is a copy, which is changed and never read; to change `{of}`, match or \
                     loop over `&mut {of}`"
                );
                self.warn(Warning { span: name.span(), name: "changed_copy", message });
            }
        }
    }

    pub fn warn(&mut self, warning: Warning) {
        if self.lints.warned.insert(format!("{} {:?}", warning.name, warning.span)) {
            self.program.warnings.push(warning);
        }
    }

    /// What follows is reached because `term` has a value, which for a guard is `value`.
    pub fn note_decided(&mut self, term: &Term, value: bool) {
        let mut terms = vec![(term, value)];
        let mut seen = HashSet::new();
        while let Some((term, value)) = terms.pop() {
            match &term.kind {
                _ if !term.asks() => continue,
                Kind::Shared(node) if seen.insert((*node, value)) => {
                    terms.push((&self.program.nodes[*node], value));
                }
                Kind::Ask(ask) => {
                    self.lints.stale.extend(ask.location.iter().map(Location::fingerprint))
                }
                Kind::Not(operand) => {
                    terms.push((operand, !value));
                    continue;
                }
                // The reply that lost the race decides nothing.
                Kind::Timing(timing, operands) if timing != "Simultaneous" => {
                    let says_first = timing == "Before" || timing == "NoLater";
                    terms.push((&operands[usize::from(says_first != value)], value));
                    continue;
                }
                _ => {}
            }
            terms.extend(term.operands().into_iter().map(|(operand, _)| (operand, value)));
        }
    }
}
