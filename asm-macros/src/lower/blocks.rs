//! The `async` arm of a `select`, and what can be lost or run on when a source loses.

use proc_macro2::Span;
use syn::spanned::Spanned;
use syn::{Expr, Pat, parse_quote};

use super::processes::{Exit, Inside};
use super::scope::Binding;
use super::{Lowering, placeholder};
use crate::model::{Enclosing, Kind, PauseId, Rule, Source, Term, Wait, Warning};
use crate::syntax::{AsyncBlock, MAX_ARMS, SelectArm};
use crate::tokens::name_of;

/// A `select` whose `async` block is being lowered.
#[derive(Clone)]
pub struct OpenSelect {
    id: PauseId,
    arms: usize,
    /// The condition of each `until` arm, and what its names mean.
    conditions: Vec<(usize, Expr)>,
    bindings: Vec<Binding>,
}

/// What else a source's own pause waits for.
#[derive(Clone, Copy, PartialEq)]
pub enum Rivals {
    None,
    /// Other arms of a `select`.
    Racing,
    Joined,
}

impl Lowering<'_> {
    /// The arm's body is the block, and then what is written after its `=>`.
    pub fn async_arm(
        &mut self,
        (id, arms): (PauseId, &[SelectArm]),
        written: &SelectArm,
        block: &AsyncBlock,
    ) -> Wait {
        let conditions = arms.iter().enumerate().filter_map(|(index, arm)| {
            let [condition] = self.until_arguments(&arm.source)?[..] else { return None };
            Some((index, condition.clone()))
        });
        let conditions = conditions.collect();
        let select =
            OpenSelect { id, arms: arms.len(), conditions, bindings: self.bindings.clone() };
        let inside = self.inside.map(|inside| Inside { exit: Exit::OutOfBlock, ..inside });
        let body = |this: &mut Self| {
            this.statements.open_selects.push(select);
            let body = this.in_process(inside, |this| this.block(&block.body));
            this.statements.open_selects.pop();
            body
        };
        let valued = |this: &mut Self| {
            let binding = (&written.pattern, block.ty.as_deref());
            let then = |this: &mut Self| this.block(&written.body);
            Some(this.valued((block.id, block.span, false), binding, body, then))
        };
        let wildcard: Pat = parse_quote!(_);
        let arm = self.arm(&placeholder(block.span), &wildcard, [].iter(), |this| {
            this.statement(valued).unwrap_or(Rule::SKIP)
        });
        Wait { source: Source::Block, text: written.text.clone(), arm, late: None }
    }

    /// What a pause with this many arms needs of each `select` around it.
    pub fn enclosing(&mut self, arms: usize, span: Span) -> Vec<Enclosing> {
        let mut enclosing = Vec::new();
        let mut first_arm = arms;
        for select in self.statements.open_selects.clone().into_iter().rev() {
            let own_bindings = std::mem::replace(&mut self.bindings, select.bindings);
            let was_repeat = std::mem::replace(&mut self.calls.is_repeat, true);
            let conditions =
                select.conditions.iter().map(|(arm, it)| (*arm, self.until(it))).collect();
            self.calls.is_repeat = was_repeat;
            self.bindings = own_bindings;
            enclosing.insert(0, Enclosing { select: select.id, first_arm, conditions });
            first_arm += select.arms;
        }
        if first_arm > MAX_ARMS {
            let message = format!(
                "this pause and each `select` around it have more than {MAX_ARMS} arms in all; merge some"
            );
            self.errors.at(span, message);
        }
        enclosing
    }

    /// Whether the process can be taken from a pause here by an arm of a `select` further out.
    pub fn can_be_stopped(&self) -> bool {
        self.statements.open_selects.iter().any(|select| select.arms > 1)
    }

    pub fn is_in_async_block(&self) -> bool {
        self.inside.is_some_and(|inside| matches!(inside.exit, Exit::OutOfBlock))
    }

    /// The name of the query, if nothing keeps a reply that comes for no pause.
    fn unkept_query(&self, source: &Source) -> Option<String> {
        let Source::Query(Term { kind: Kind::Ask(ask), .. }) = source else { return None };
        let external = &self.program.externals[ask.external];
        (external.is_precious() && ask.location.is_none()).then(|| name_of(&external.name))
    }

    /// Checks a source that has no `late` block.
    pub fn check_loser(&mut self, source: &Source, written: &Expr, rivals: Rivals) {
        let has_rivals = rivals == Rivals::Racing;
        let is_strict = self.program.header.options.no_lost_replies;
        let lost = |name: &str, or: &str| {
            format!(
                "another arm can win, and the result of `{name}` would be lost; add `late {{ .. }}`{or}"
            )
        };
        match (source, self.unkept_query(source)) {
            (_, Some(name)) if has_rivals && is_strict => {
                self.errors.over(written, lost(&name, ", or a reply location"))
            }
            (_, Some(name)) if self.can_be_stopped() => {
                let late = match rivals {
                    Rivals::Joined => "",
                    _ => "await it in a `select` arm that has `late { .. }`, ",
                };
                let message = format!(
                    "the `async` block can be left while it waits for `{name}`, whose reply would be \
                     lost; {late}add a reply location, \
                     or declare it `#[asm(droppable)]`"
                );
                if is_strict {
                    self.errors.over(written, message);
                } else {
                    self.warn(Warning { span: written.span(), name: "lost_reply", message });
                }
            }
            (Source::Call(id, _), _) => {
                let process = &self.program.processes.list[*id];
                let name = name_of(&process.name);
                if self.can_be_stopped() {
                    let message = format!(
                        "`{name}` would run on unseen if the `async` block were left; write \
                         `{name}(..).await` to stop it with the block, or let it run on with `spawn` or \
                         an arm that has `late {{ .. }}`"
                    );
                    self.errors.over(written, message);
                } else if has_rivals && is_strict && process.result.is_some() {
                    self.errors.over(written, lost(&name, ""));
                } else if has_rivals {
                    self.lints.losing_calls.push((*id, written.span()));
                }
            }
            _ => {}
        }
    }

    /// Whoever races a loop against a deadline most likely wants it to stop.
    pub fn check_losing_calls(&mut self) {
        let pauses = |rule: &Rule| matches!(rule, Rule::Pause(_));
        let loops = |rule: &Rule| matches!(rule, Rule::Repeat { body, .. } if body.has(&pauses));
        for (id, span) in std::mem::take(&mut self.lints.losing_calls) {
            let process = &self.program.processes.list[id];
            if process.root.as_ref().is_some_and(|root| root.body.has(&loops)) {
                let name = &process.name;
                let message = format!(
                    "if another arm wins, `{name}` runs on with its loop; to stop it, write \
                     `async {{ {name}(..).await }} => ..`, and to let it run, add `late {{}}`"
                );
                self.warn(Warning { span, name: "loser_runs_on", message });
            }
        }
    }
}
