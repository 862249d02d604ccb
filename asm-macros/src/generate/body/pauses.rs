//! The statements of a process that pause, jump or end it.

use std::collections::BTreeMap;

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};

use super::blocks::{Block, Targets};
use super::loops::nth;
use super::writer::{Body, label};
use crate::analysis::{Point, Stage, Start};
use crate::generate::context::number;
use crate::model::{
    Arm, Ask, Binder, Join, Kind, Part, Pause, ProcessId, Rule, ScopeId, Source, Term, Valued,
};

impl<'a> Body<'a> {
    /// Leaves out what cannot be reached. What a step can reach after a pause is a block.
    pub fn statements(&mut self, rules: &'a [Rule]) -> TokenStream {
        let mut code = TokenStream::new();
        for (at, rule) in rules.iter().enumerate() {
            let flows = rule.flows();
            let rest = &rules[at + 1..];
            if let (Some(first), true) = (rest.first(), flows.resumed.falls) {
                let join = self.new_block(Start::Rule(first), None);
                let outer = self.process().next.replace(join);
                code.extend(self.rule(rule));
                code.extend(flows.direct.falls.then(|| self.jump(join)));
                self.process().next = outer;
                let falls = rest.iter().all(|rule| rule.flows().total().falls);
                self.write_block(join, falls, |this| this.statements(rest));
                break;
            }
            code.extend(self.rule(rule));
            if !flows.total().falls {
                break;
            }
        }
        code
    }

    /// A loop that comes round after a pause is a block.
    pub fn process_loop(
        &mut self,
        scope: ScopeId,
        over: Option<&Binder>,
        body: &'a Rule,
    ) -> TokenStream {
        let flows = body.flows();
        let again = flows.resumed.repeats(scope).then(|| self.new_block(Start::Rule(body), None));
        let write = |this: &mut Self| {
            let process = this.process();
            process
                .targets
                .insert(scope, Targets { written_in: process.current, again, after: process.next });
            let outer = std::mem::replace(&mut process.next, again);
            let code = if over.is_some() {
                this.repetition(scope, over, body)
            } else {
                this.rounds(scope, body)
            };
            this.process().next = outer;
            code
        };
        let Some(again) = again else { return write(self) };
        self.write_block(again, flows.total().breaks.contains(&scope), write);
        self.jump(again)
    }

    /// A step may come into a round, so the function counts them.
    fn rounds(&mut self, scope: ScopeId, body: &'a Rule) -> TokenStream {
        let label = label("loop", scope);
        let nth = nth(scope);
        let count = self.context.program.counted.contains(&scope).then(|| {
            self.process().counted.insert(scope);
            quote!(#nth = #nth.wrapping_add(1);)
        });
        let body = self.repeated(body);
        quote!(#label: loop { #count #body })
    }

    fn with_value(
        &mut self,
        asks: bool,
        write: impl FnOnce(&mut Self) -> TokenStream,
        then: TokenStream,
    ) -> TokenStream {
        let statement = self.evaluate(asks, write).then(&[(quote!(__value), then)], &quote!());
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
        let Some(result) = result else { return self.finish_with(&[]) };
        let finish = self.finish_with(&[quote!(__value)]);
        self.with_value(false, |this| this.value(result), finish)
    }

    /// Ends the process, and hands its result to whoever may wait for it.
    pub fn finish_with(&mut self, result: &[TokenStream]) -> TokenStream {
        let context = self.context;
        let process = self.process();
        let is_awaited =
            !process.is_late && context.program.processes.list[process.root].hands_on_result;
        let frame = is_awaited
            .then(|| context.frame(context.point(process.root, Stage::Result), result))
            .into_iter();
        let label = self.step_label();
        quote!(#(__effects.next = __asm::Some(#frame);)* break #label;)
    }

    pub fn yielding(&mut self, scope: ScopeId, value: &Term) -> TokenStream {
        let leave = self.yield_value(scope);
        self.with_value(false, |this| this.value(value), leave)
    }

    /// Leaves a block with `__value`.
    pub fn yield_value(&mut self, scope: ScopeId) -> TokenStream {
        let label = label("value", scope);
        match self.process().targets.get(&scope).and_then(|targets| targets.after) {
            Some(then) => self.jump(then),
            None => quote!(break #label __value;),
        }
    }

    pub fn valued(&mut self, valued: &'a Valued) -> TokenStream {
        let Valued { scope, body, then, .. } = valued;
        let flows = body.flows();
        if valued.is_inline {
            self.inline_blocks.insert(*scope, valued);
            return self.arm_body(then);
        }
        if !flows.total().breaks.contains(scope) {
            let body = self.region(body);
            return quote!({ #body });
        }
        let pattern = &then.pattern;
        if !flows.resumed.breaks.contains(scope) {
            let value = self.block_with_value(valued);
            let then = self.arm_body(then);
            return quote!({ let __value = #value; let #pattern = __value; #then });
        }
        let unknown =
            if valued.call.is_some() { syn::parse_quote!(()) } else { syn::parse_quote!(_) };
        let after = self.new_block(Start::Arm(then), Some(valued.ty.clone().unwrap_or(unknown)));
        let process = self.process();
        process.targets.insert(
            *scope,
            Targets { written_in: process.current, again: None, after: Some(after) },
        );
        let body = self.region(body);
        self.write_block(after, then.body.flows().total().falls, |this| {
            let then = this.arm_body(then);
            quote!(let #pattern = __value; #then)
        });
        quote!({ #body })
    }

    /// The value of a block that gives it without a pause.
    fn block_with_value(&mut self, Valued { scope, ty, body, .. }: &'a Valued) -> TokenStream {
        let label = label("value", *scope);
        let ty = ty.as_ref().map_or(quote!(_), |ty| quote!(#ty));
        let body = self.region(body);
        quote!(__asm::typed::<#ty>(#label: { { #body } ::core::unreachable!() }))
    }

    pub fn inline_block(&mut self, scope: ScopeId) -> TokenStream {
        let Some(valued) = self.inline_blocks.get(&scope).copied() else { return quote!() };
        // A term may be written twice, and its statements have regions and faults of their own.
        let (slots, block) = self.slots_of(|this| this.block_with_value(valued));
        quote!({ #slots #block })
    }

    /// A condition that holds already wins, and nothing is sent.
    pub fn pause(&mut self, pause: &'a Pause) -> TokenStream {
        let mut arms = self.arm_blocks(pause);
        if pause.has_block() {
            self.process().rivals.insert(pause.id, arms.clone());
        }
        for outer in &pause.enclosing {
            let rivals = &self.process().rivals[&outer.select];
            arms.extend(rivals.iter().map(|(arm, block)| (outer.first_arm + arm, *block)));
        }
        let conditions = pause.conditions();
        let conditions: Vec<_> =
            conditions.map(|(arm, it)| (self.evaluate_guard(it), self.jump(arms[&arm]))).collect();
        let mut paused: TokenStream =
            pause.waits.iter().map(|wait| self.start(&wait.source)).collect();
        let root = self.process().root;
        let point = self.context.point(root, Stage::Pause(pause.id));
        if pause.join().is_some_and(|join| join.is_for_each) {
            let go_on = self.jump(arms[&0]);
            paused.extend(
                quote!(if !__effects.has_parts() { __given = __asm::Given::Nothing; #go_on }),
            );
        }
        if let Some(block) = pause.waits.iter().find(|wait| matches!(wait.source, Source::Block)) {
            paused.extend(self.begin(point));
            paused.extend(self.arm_body(&block.arm));
        } else {
            let entry = |(arm, block)| (point, number(arm).into_token_stream(), block);
            self.process().entries.extend(arms.into_iter().map(entry));
            paused.extend(self.store(pause));
        }
        let branch = |otherwise, (holds, won): (super::evaluations::Evaluation, _)| {
            holds.branch(won, otherwise, &quote!())
        };
        let paused = conditions.into_iter().rev().fold(paused, branch);
        quote!({ #paused })
    }

    /// Writes each `late` block, and each arm by which a step can come in. Gives those arms' blocks.
    fn arm_blocks(&mut self, pause: &'a Pause) -> BTreeMap<usize, Block> {
        let root = self.process().root;
        let mut blocks = BTreeMap::new();
        for (index, wait) in pause.waits.iter().enumerate() {
            if !matches!(wait.source, Source::Block) {
                blocks.insert(index, self.arm_block(&wait.source, &wait.arm));
            }
            if let Some(late) = &wait.late {
                let outer = std::mem::replace(&mut self.process().is_late, true);
                let block = self.arm_block(&wait.source, late);
                let point = self.context.point(root, Stage::Late(pause.id));
                self.process().entries.push((point, number(index).into_token_stream(), block));
                self.process().is_late = outer;
            }
        }
        blocks
    }

    fn start(&mut self, source: &'a Source) -> TokenStream {
        match source {
            Source::Query(term @ Term { kind: Kind::Ask(ask), .. }) => self.send(term, ask),
            Source::Call(process, arguments) => self.spawn(*process, arguments),
            Source::Join(join) => {
                let start = self.region(&join.start);
                quote!({ #start })
            }
            _ => quote!(),
        }
    }

    pub fn start_part(&mut self, part: &'a Part) -> TokenStream {
        let root = self.process().root;
        let start = self.start(&part.source);
        let begin = self.begin(self.context.point(root, Stage::Part(part.join, part.index)));
        quote!(#start #begin)
    }

    /// Gives the sources that have just been started to a pause past which the step goes on.
    fn begin(&mut self, point: &Point) -> TokenStream {
        let copies = point.fields.iter().map(|field| {
            let name = &field.variable;
            let place = self.use_variable(name).map_or(quote!(#name), |pointer| quote!(*#pointer));
            let ty = &field.ty;
            quote!(<#ty as ::core::clone::Clone>::clone(&#place))
        });
        let copies: Vec<_> = copies.collect();
        let frame = self.context.frame(point, &copies);
        quote!(__effects.begin(#frame, __mode.spawn_count());)
    }

    fn arm_block(&mut self, source: &Source, arm: &'a Arm) -> Block {
        let block = self.new_block(Start::Arm(arm), None);
        self.write_block(block, arm.body.flows().total().falls, |this| {
            let pattern = &arm.pattern;
            let bound =
                arm.binds.then(|| this.given(source)).map(|given| quote!(let #pattern = #given;));
            let body = this.arm_body(arm);
            quote!(#bound #body)
        });
        block
    }

    /// The result with which an arm goes on.
    fn given(&mut self, source: &Source) -> TokenStream {
        let context = self.context;
        let (pattern, value) = match source {
            Source::Query(Term { kind: Kind::Ask(ask), .. }) => {
                let external = &context.program.externals[ask.external];
                let projection = context.projection(external);
                self.shared.projections.insert(external.class);
                (quote!(Reply(__reply)), quote!(Self::#projection(__reply)))
            }
            Source::Call(id, _) if context.program.processes.list[*id].result.is_some() => {
                let result = context.frame_pattern(context.point(*id, Stage::Result));
                (quote!(Result(#result)), quote!(__result))
            }
            Source::Join(join) => return self.given_by_parts(join),
            _ => return quote!(()),
        };
        quote!(match __given { __asm::Given::#pattern => __asm::Read(#value).cloned(), _ => ::core::unreachable!() })
    }

    fn given_by_parts(&mut self, join: &Join) -> TokenStream {
        let parts = join.parts();
        let results: Vec<_> = parts.iter().map(|part| self.given(&part.source)).collect();
        if join.is_for_each {
            return quote!(::core::iter::Iterator::collect::<__asm::Vec<_>>(::core::iter::Iterator::map(__given.parts(), |__given| #(#results)*)));
        }
        let indices = parts.iter().map(|part| number(part.index));
        quote!((#({ let __given = __given.part(#indices); #results },)*))
    }

    /// Ends the step at a pause.
    fn store(&mut self, pause: &Pause) -> TokenStream {
        let root = self.process().root;
        let point = self.context.point(root, Stage::Pause(pause.id));
        let label = self.step_label();
        if self.owns_fields(point) {
            let frame = self.context.frame_pattern(point);
            return quote!(__effects.next = __asm::Some(#frame); break #label;);
        }
        let variables = self.leave_in_holders(&point.live);
        let exit = pause.id;
        self.process().exits.insert(exit, point);
        quote!(#variables __exit = #exit; break #label;)
    }

    pub fn leave(&mut self, scope: ScopeId, continues: bool) -> TokenStream {
        let elsewhere = self.process.as_ref().and_then(|process| {
            let targets =
                process.targets.get(&scope).filter(|it| it.written_in != process.current)?;
            if continues { targets.again } else { targets.after }
        });
        let label = label("loop", scope);
        match elsewhere {
            Some(block) => self.jump(block),
            None if continues => quote!(continue #label;),
            None => quote!(break #label;),
        }
    }
}
