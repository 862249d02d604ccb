//! Where a statement takes a variable by value for the last time, so that it moves as in Rust.
//!
//! Anywhere else it is cloned. In doubt a use is not the last.
//!
//! Without this, a step that makes a list of eight strings and stores it takes 5,344 instructions in place
//! of 3,349.

use std::collections::{BTreeSet, HashSet};

use proc_macro2::Ident;

use crate::model::{
    Access, Accesses, Kind, Owner, Program, Reach, Rule, Source, Storage, Term, Use, Wait,
};

type Names = BTreeSet<Ident>;

/// The terms, each of which is a variable.
pub fn last_uses(program: &Program, body: &Rule) -> HashSet<*const Term> {
    let mut finder = Finder { program, lent: Names::new(), found: HashSet::new() };
    finder.find_lent(body);
    // A part of a stored variable is matched anew after a pause.
    let wholes = program.processes.variables.iter().filter_map(|it| match &it.storage {
        Storage::PartOf { whole, .. } => Some(whole.clone()),
        _ => None,
    });
    finder.before(body, wholes.collect());
    finder.found
}

struct Finder<'a> {
    program: &'a Program,
    /// The variables from which another may borrow.
    lent: Names,
    found: HashSet<*const Term>,
}

fn variables(accesses: Accesses) -> impl Iterator<Item = Ident> {
    accesses.into_iter().filter_map(|(owner, access)| match (owner, access) {
        (Owner::Variable(name), Access::Read) => Some(name),
        _ => None,
    })
}

/// The variables that a term takes by value, each with whether that is a call of `drop`.
fn taken<'t>(term: &'t Term, is_dropped: bool, found: &mut Vec<(&'t Term, bool)>) {
    match &term.kind {
        Kind::Bound { by_reference: false, .. } => found.push((term, is_dropped)),
        Kind::Rust { operands, .. } => {
            let is_drop = matches!(operands.first(), Some((.., Term { kind: Kind::Rust { tokens, .. }, .. })) if tokens.to_string() == "drop");
            for (usage, _, operand) in
                operands.iter().filter(|(_, reach, _)| *reach <= Reach::Nested)
            {
                let takes = matches!(
                    usage,
                    Use::Value | Use::Result | Use::Borrowed { takes_self: true, .. }
                );
                if takes || !operand.facts.is_place {
                    taken(operand, is_drop, found);
                }
            }
        }
        Kind::Invocation(call) => call.call.arguments.iter().for_each(|it| taken(it, false, found)),
        Kind::Assign(operands) => taken(&operands[1], false, found),
        Kind::Typed(inner, _) | Kind::Lift(inner, _) | Kind::Key(inner, _) => {
            taken(inner, false, found)
        }
        Kind::Ask(ask) => ask.arguments.iter().for_each(|it| taken(it, false, found)),
        Kind::Arithmetic(op, operands) if !crate::syntax::is_compound(*op) => {
            operands.iter().for_each(|it| taken(it, false, found))
        }
        _ => {}
    }
}

impl Finder<'_> {
    /// Notes the variables that a value which outlives its statement may borrow from.
    fn find_lent(&mut self, rule: &Rule) {
        let binds = matches!(
            rule,
            Rule::Match { .. } | Rule::Repeat { .. } | Rule::Yield(..) | Rule::Choose(_)
        );
        let is_kept = |term: &&Term| binds && !term.facts.is_primitive;
        let mut kept: Vec<_> = rule.terms().into_iter().filter(is_kept).collect();
        let mut open = rule.terms();
        while let Some(term) = open.pop() {
            open.extend(term.operands().into_iter().map(|(operand, _)| operand));
            let is_variable = |place: &Term| matches!(place.owner(), Some(Owner::Variable(_)));
            match &term.kind {
                Kind::Assign(operands) if is_variable(&operands[0]) => kept.push(&operands[1]),
                Kind::Invocation(call) if is_variable(&call.receiver) => {
                    kept.extend(&call.call.arguments)
                }
                _ => {}
            }
        }
        for term in kept {
            let mut by_value = Vec::new();
            taken(term, false, &mut by_value);
            let mentioned: Vec<_> = variables(self.program.accesses([term])).collect();
            let count_by_value = |name: &Ident| {
                by_value
                    .iter()
                    .filter(|(it, _)| it.owner() == Some(Owner::Variable(name.clone())))
                    .count()
            };
            let is_lent = |name: &&Ident| {
                mentioned.iter().filter(|it| it == name).count() > count_by_value(name)
            };
            self.lent.extend(mentioned.iter().filter(is_lent).cloned());
        }
        rule.subrules().into_iter().for_each(|rule| self.find_lent(rule));
    }

    /// The variables that may be used from the rule on, given those that may be used `after` it.
    fn before(&mut self, rule: &Rule, after: Names) -> Names {
        let mut live = match rule {
            Rule::Block(rules) => {
                rules.iter().rev().fold(after, |after, rule| self.before(rule, after))
            }
            Rule::Valued(valued) => {
                let after = self.before(&valued.then.body, after);
                self.before(&valued.body, after)
            }
            Rule::Repeat { body, .. } => {
                let mut again = self.mentioned_in(body);
                declared_in(rule, &mut |name| _ = again.remove(name));
                again.extend(after);
                self.before(body, again)
            }
            // The other arms can come after any pause in the block.
            Rule::Pause(pause) if pause.has_block() => {
                let is_block = |wait: &&Wait| matches!(wait.source, Source::Block);
                let (blocks, others): (Vec<_>, Vec<_>) = pause.waits.iter().partition(is_block);
                let mut live = after.clone();
                for wait in &others {
                    live.extend(self.before(&wait.arm.body, after.clone()));
                }
                for block in blocks {
                    live = self.before(&block.arm.body, live);
                }
                for late in others.iter().flat_map(|wait| &wait.late) {
                    live.extend(self.before(&late.body, after.clone()));
                }
                live
            }
            Rule::Pause(pause) if pause.join().is_some() => {
                // The conditions of a `select` around it are tried again after its sources have started.
                let conditions = variables(self.program.accesses(rule.terms()));
                let after = after.into_iter().chain(conditions).collect();
                rule.subrules()
                    .into_iter()
                    .rev()
                    .fold(after, |after, rule| self.before(rule, after))
            }
            Rule::Par(..) | Rule::Forall { .. } => {
                return after.into_iter().chain(self.mentioned_in(rule)).collect();
            }
            _ => {
                let branches =
                    rule.subrules().into_iter().flat_map(|it| self.before(it, after.clone()));
                branches.chain(after.iter().cloned()).collect()
            }
        };
        let mentioned: Vec<_> = variables(self.program.accesses(rule.terms())).collect();
        let mut by_value = Vec::new();
        evaluated_once(rule).into_iter().for_each(|term| taken(term, false, &mut by_value));
        for (term, is_dropped) in by_value {
            let Kind::Bound { name, .. } = &term.kind else { continue };
            let is_only = mentioned.iter().filter(|it| *it == name).count() == 1;
            if is_only && !live.contains(name) && (is_dropped || !self.lent.contains(name)) {
                self.found.insert(term);
            }
        }
        live.extend(mentioned);
        live
    }

    fn mentioned_in(&self, rule: &Rule) -> Names {
        variables(self.program.accesses_in(rule)).collect()
    }
}

fn evaluated_once(rule: &Rule) -> Vec<&Term> {
    match rule {
        Rule::Match { term, .. } => vec![term],
        Rule::Pause(pause) if pause.conditions().next().is_some() => Vec::new(),
        Rule::Choose(_) => Vec::new(),
        _ => rule.terms(),
    }
}

fn declared_in(rule: &Rule, visit: &mut impl FnMut(&Ident)) {
    let arms = match rule {
        Rule::Match { arms, .. } => arms.iter().collect(),
        Rule::Valued(valued) => vec![&valued.then],
        Rule::Pause(pause) => pause.waits.iter().map(|wait| &wait.arm).collect(),
        _ => Vec::new(),
    };
    arms.into_iter().flat_map(|arm| &arm.variables).for_each(&mut *visit);
    if let Rule::Repeat { over: Some(over), .. } = rule {
        crate::tokens::idents(&over.pattern).for_each(|name| visit(&name));
    }
    rule.subrules().into_iter().for_each(|rule| declared_in(rule, visit));
}
