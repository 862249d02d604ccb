//! The statements of a process that a `seq` does not have, and its way on from a pause.
//!
//! A step runs one *stretch*: from the start, or from an arm of a pause, through what follows in each
//! block around it, to the next pauses. It is written out as straight code, so there is no jump into it.

use proc_macro2::TokenStream;
use quote::{format_ident, quote};

use super::loops::nth;
use super::writer::{Body, label};
use crate::analysis::Stage;
use crate::model::{Arm, Ask, Flow, Kind, Pause, ProcessId, Rule, ScopeId, Source, Term, Valued};

/// The arm, or the `late` block, at which a stretch begins.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub arm: &'a Arm,
    pub pause: &'a Pause,
    /// An expression for the result that it is given.
    pub given: &'a TokenStream,
}

impl Body<'_> {
    /// Leaves out what cannot be reached within the step.
    pub fn statements(&mut self, rules: &[Rule]) -> TokenStream {
        let reached = rules
            .iter()
            .take(rules.len().saturating_sub(1))
            .take_while(|rule| rule.flow().falls)
            .count();
        rules.iter().take(reached + 1).map(|rule| self.rule(rule)).collect()
    }

    fn with_value(
        &mut self,
        asks: bool,
        write: impl FnOnce(&mut Self) -> TokenStream,
        then: TokenStream,
    ) -> TokenStream {
        let statement = self.root(asks, write).then(&[(quote!(__value), then)], &quote!());
        quote!(#statement;)
    }

    pub fn send(&mut self, term: &Term, ask: &Ask) -> TokenStream {
        let request = |this: &mut Self| {
            let (query, location) = this.request(term, ask);
            let location = location.unwrap_or(quote!(__asm::None));
            quote!((#query, #location))
        };
        self.with_value(false, request, quote!(__effects.send(__value.0, __value.1);))
    }

    pub fn spawn(&mut self, process: ProcessId, arguments: &[Term]) -> TokenStream {
        let start = |this: &mut Self| {
            let values: Vec<_> = arguments.iter().map(|argument| this.value(argument)).collect();
            this.context.frame(this.context.point(process, Stage::Start), &values)
        };
        self.with_value(false, start, quote!(__mode.spawn(__value);))
    }

    pub fn finish(&mut self, result: Option<&Term>) -> TokenStream {
        let (root, is_awaited) =
            self.stretch.as_ref().map_or((0, false), |it| (it.point.root, !it.is_late));
        let (stop, context) = (self.stop(), self.context);
        let hand_over = |values: &[TokenStream]| {
            let frame = (is_awaited && context.program.processes.list[root].is_selected)
                .then(|| context.frame(context.point(root, Stage::Result), values));
            frame
                .into_iter()
                .map(|frame| quote!(__effects.next = __asm::Some(#frame);))
                .collect::<TokenStream>()
        };
        let finished = match result {
            Some(result) => {
                self.with_value(false, |this| this.value(result), hand_over(&[quote!(__value)]))
            }
            // A `late` block ends so too, in a process that may have a result.
            None if context.program.processes.list[root].result.is_some() => quote!(),
            None => hand_over(&[]),
        };
        quote!(#finished #stop)
    }

    pub fn yielding(&mut self, scope: ScopeId, value: &Term) -> TokenStream {
        let label = label("value", scope);
        self.with_value(false, |this| this.value(value), quote!(break #label __value;))
    }

    /// `body` is its own, or what is left of that.
    pub fn valued(&mut self, valued: &Valued, body: TokenStream, flow: &Flow) -> TokenStream {
        if !flow.breaks.contains(&valued.scope) {
            return quote!({ #body });
        }
        let (label, ty) = (label("value", valued.scope), valued.ty.iter());
        let (pattern, then) = (&valued.then.pattern, self.region(&valued.then.body));
        quote!({
            let __yielded #(: #ty)* = #label: { { #body } ::core::unreachable!() };
            let #pattern = __yielded;
            #then
        })
    }

    /// A condition that holds already wins, and nothing is sent.
    pub fn pause(&mut self, pause: &Pause) -> TokenStream {
        let conditions: Vec<_> = pause
            .conditions()
            .map(|(index, condition)| {
                let Arm { pattern, body, .. } = &pause.waits[index].arm;
                let (holds, body) = (self.guard_root(condition), self.region(body));
                (holds, quote!(let #pattern = (); #body))
            })
            .collect();
        let mut paused = TokenStream::new();
        for wait in &pause.waits {
            paused.extend(match &wait.source {
                Source::Query(term @ Term { kind: Kind::Ask(ask), .. }) => self.send(term, ask),
                Source::Call(process, arguments) => self.spawn(*process, arguments),
                _ => quote!(),
            });
        }
        paused.extend([self.store(pause.id), self.stop()]);
        let branch = |otherwise, (holds, won): (super::roots::Root, _)| {
            holds.branch(won, otherwise, &quote!())
        };
        let paused = conditions.into_iter().rev().fold(paused, branch);
        quote!({ #paused })
    }

    /// What is left of a rule once the process goes on at `entry`, if that is in it.
    pub fn rest(&mut self, rule: &Rule, entry: Entry) -> Option<(TokenStream, Flow)> {
        match rule {
            Rule::Block(rules) => {
                let (at, (begun, flow)) = rules
                    .iter()
                    .enumerate()
                    .find_map(|(at, rule)| Some((at, self.rest(rule, entry)?)))?;
                let later = flow.falls.then(|| self.statements(&rules[at + 1..]));
                Some((
                    quote!({ #begun } #later),
                    rules[at + 1..].iter().fold(flow, |flow, rule| flow.then(|| rule.flow())),
                ))
            }
            Rule::Repeat { scope, body, .. } => self.rest_of_loop(rule, *scope, body, entry),
            Rule::Valued(valued) => self.rest_of_arm(&valued.then, entry).or_else(|| {
                let (body, flow) = self.rest(&valued.body, entry)?;
                Some((
                    self.valued(valued, body, &flow),
                    flow.after(valued.scope).then(|| valued.then.body.flow()),
                ))
            }),
            Rule::Pause(pause) if pause.id == entry.pause.id => {
                let (Arm { pattern, body, .. }, given) = (entry.arm, entry.given);
                let (statements, bound) =
                    (self.region(body), entry.arm.binds.then(|| quote!(let #pattern = #given;)));
                Some((quote!(#bound #statements), body.flow()))
            }
            Rule::Pause(pause) => {
                let mut arms =
                    pause.waits.iter().flat_map(|wait| [&wait.arm].into_iter().chain(&wait.late));
                arms.find_map(|arm| self.rest_of_arm(arm, entry))
            }
            Rule::Match { arms, .. } => arms.iter().find_map(|arm| self.rest_of_arm(arm, entry)),
            Rule::Choose(choice) => self
                .rest_of_arm(&choice.chosen, entry)
                .or_else(|| self.rest(&choice.otherwise, entry)),
            Rule::Par(..) => None,
            _ => rule.subrules().into_iter().find_map(|rule| self.rest(rule, entry)),
        }
    }

    /// If a loop comes round to the arm again, it declares new variables of the same names.
    fn rest_of_arm(&mut self, arm: &Arm, entry: Entry) -> Option<(TokenStream, Flow)> {
        let rest = self.rest(&arm.body, entry)?;
        self.forget(&arm.variables);
        Some(rest)
    }

    fn rest_of_loop(
        &mut self,
        whole: &Rule,
        scope: ScopeId,
        body: &Rule,
        entry: Entry,
    ) -> Option<(TokenStream, Flow)> {
        self.begun_loops.push(scope);
        let rest = self.rest(body, entry);
        self.begun_loops.pop();
        let (round, flow) = rest?;
        let repeats = flow.falls || flow.continues.contains(&scope);
        let (again, left, next) =
            (repeats.then(|| self.rule(whole)), label("left", scope), label("next", scope));
        let nth = self.context.program.counted.contains(&scope).then(|| nth(scope)).into_iter();
        let flow = flow.after(scope).or(if repeats { whole.flow() } else { Flow::default() });
        Some((quote!(#left: { #next: { #(let #nth = __asm::usize::MAX;)* #round } #again }), flow))
    }

    pub fn leave(&self, scope: ScopeId, continues: bool) -> TokenStream {
        let label = match (self.begun_loops.contains(&scope), continues) {
            (true, true) => label("next", scope),
            (true, false) => label("left", scope),
            (false, true) => {
                return [label("loop", scope)]
                    .iter()
                    .map(|label| quote!(continue #label;))
                    .collect();
            }
            (false, false) => label("loop", scope),
        };
        quote!(break #label;)
    }
}

pub fn exit(number: usize) -> proc_macro2::Ident {
    format_ident!("__exit_{number}")
}
