//! Rules: each waits, fails, or goes on with the values of its terms.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};

use super::code::{Code, Residence};
use super::evaluations::{Evaluation, Head, fail, stop_after_failure};
use super::writer::{Attempt, Body, Leaves, label};
use crate::analysis::Region;
use crate::model::{Arm, Kind, Rule, Term, Title};
use crate::tokens::generated_at;

impl<'a> Body<'a> {
    /// A rule that is a region of its own.
    pub fn region(&mut self, rule: &'a Rule) -> TokenStream {
        let nodes = self.declare_nodes(Region::Rule(rule));
        let rule = self.rule(rule);
        quote!(#nodes #rule)
    }

    pub fn rule(&mut self, rule: &'a Rule) -> TokenStream {
        let leads_to_changes = self.is_exclusive && self.frames.is_empty();
        if let Some(effect) = self.effect_on_thread(rule) {
            return effect;
        }
        match rule {
            _ if leads_to_changes && !self.context.analysis.in_place.is_in(rule) => {
                self.with_shared_state(rule)
            }
            Rule::Block(rules) if leads_to_changes => {
                let rules = self.context.analysis.in_place.order(self.context.program, rules);
                rules.into_iter().map(|rule| self.rule(rule)).collect()
            }
            Rule::Block(rules) if self.is_in_process() => self.statements(rules),
            Rule::Pause(pause) => self.pause(pause),
            Rule::Part(part) => self.start_part(part),
            Rule::Valued(valued) => self.valued(valued),
            Rule::Yield(scope, value) => self.yielding(*scope, value),
            Rule::Finish(result) => self.finish(result.as_ref()),
            Rule::Unreachable(_) | Rule::MayYield(_) => quote!(),
            Rule::Spawn(process, arguments) => self.spawn(*process, arguments),
            Rule::Issue(term @ Term { kind: Kind::Ask(ask), .. }) if self.process.is_some() => {
                self.send(term, ask)
            }
            Rule::Block(rules) => rules.iter().map(|rule| self.rule(rule)).collect(),
            Rule::Titled(title, rule) => match (title, self.rule(rule)) {
                (Title::Words(words), rule) => quote!(_ = #words; #rule),
                (Title::Call(name), rule) => quote!(__mode.call(#name); #rule),
            },
            Rule::Update { id, location, value } => self.update(*id, location, value),
            Rule::Change(change) => self.change(change),
            Rule::Seq(sequence) => self.seq(sequence),
            Rule::Statement(_, rule) => self.statement(rule),
            Rule::Par(symbols, rule) => self.par(symbols, rule),
            Rule::Repeat { scope, over, body } if self.is_in_process() => {
                self.process_loop(*scope, over.as_deref(), body)
            }
            Rule::Repeat { scope, over, body } => self.repetition(*scope, over.as_deref(), body),
            Rule::Leave { scope, continues } => self.leave(*scope, *continues),
            Rule::Do(term) => {
                let done = self.evaluate(term.asks(), |this| {
                    let Code { tokens, place } = this.code(term);
                    if place == Residence::Value {
                        quote!({ #tokens; })
                    } else {
                        quote!({ let _ = #tokens; })
                    }
                });
                let done = done.then(&[(quote!(()), quote!())], &quote!());
                quote!(#done;)
            }
            Rule::Issue(term) => {
                let Kind::Ask(ask) = &term.kind else { return quote!() };
                let (asker, issued) = self.with_asker(false, |this| this.issued(term, ask));
                quote!(#asker #issued.decide(__ask, __mode);)
            }
            Rule::Fail(span, why) => {
                let text = why.as_ref().map_or("`fail`".into(), |why| format!("{why}: `fail`"));
                fail(&self.site("Fail", &text, *span))
            }
            Rule::If { arms, otherwise } => self.conditional(arms, otherwise),
            Rule::Match { term, arms } => self.matching(term, arms),
            Rule::Forall { over, body } => self.with_spares(|this| this.forall(over, body)),
            Rule::Choose(choice) => self.choose(choice),
            Rule::Branch(number, rule) => {
                let branch = number
                    .map_or(quote!(__asm::Branch::OTHER), |number| quote!(__asm::Branch(#number)));
                let rule = self.region(rule);
                quote! {
                    if const { __M::BRANCH.excludes(#branch) } { __mode.give_up(); return __asm::stop(); }
                    __mode.enter(#branch);
                    #rule
                }
            }
            Rule::Piece(rule) => {
                let rule = self.rule(rule);
                let stop = stop_after_failure();
                quote!(__asm::piece(|| { #rule }); #stop)
            }
            Rule::Section(index) => {
                let history = (!self.context.program.externals.is_empty())
                    .then(|| quote!(__answers, __queries,));
                let name = format_ident!("__section_{index}");
                let stop = stop_after_failure();
                quote!(Self::#name(__state, #history __updates, __buffers, __mode); #stop)
            }
        }
    }

    fn decided(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> TokenStream {
        let (asker, term) = self.with_asker(false, write);
        quote!({ #asker #term.decide(__ask, __mode) })
    }

    pub fn evaluate(
        &mut self,
        asks: bool,
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) -> Evaluation {
        if !self.is_in_order() {
            return self.evaluation_of(asks, |this| this.attempt(write));
        }
        self.evaluation_of(asks, |this| this.attempt_in_order(|this| this.with_slots(write)))
    }

    /// A statement may jump, so it leaves the faults that unwind to its `seq`.
    fn attempt_in_order(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> Attempt {
        let attempt = self.open_attempt(write);
        self.frames.last_mut().into_iter().for_each(|frame| frame.unwinds |= attempt.unwinds);
        Attempt { unwinds: false, ..attempt }
    }

    pub fn head(&mut self, asks: bool, write: impl FnOnce(&mut Self) -> TokenStream) -> Head {
        let mut unwinds = false;
        let attempt = |this: &mut Self| {
            let attempt = if this.is_in_order() {
                this.attempt_in_order(write)
            } else {
                this.open_attempt(write)
            };
            unwinds = attempt.unwinds;
            attempt
        };
        let (slots, evaluation) = self.slots_of(|this| this.evaluation_of(asks, attempt));
        Head { slots, evaluation, unwinds }
    }

    fn evaluation_of(
        &mut self,
        asks: bool,
        attempt: impl FnOnce(&mut Self) -> Attempt,
    ) -> Evaluation {
        if !asks {
            return attempt(self).into();
        }
        let (asker, (Leaves { evaluation, needs }, attempt)) =
            self.with_asker(false, |this| this.collect(attempt));
        let queries = quote!(#asker #evaluation let __ready = __ask.reach(#needs, __mode););
        Evaluation::Asking(queries, Box::new(attempt.into()))
    }

    pub fn evaluate_guard(&mut self, guard: &Term) -> Evaluation {
        if guard.asks() {
            Evaluation::Guard(self.decided(|this| this.guard(guard)))
        } else {
            self.evaluate(false, |this| this.condition(guard))
        }
    }

    /// The arms follow one another in a labelled block, so a long chain does not nest.
    fn conditional(&mut self, arms: &'a [(Term, Rule)], otherwise: &'a Rule) -> TokenStream {
        if let [(guard, body)] = arms {
            let guard = self.evaluate_guard(guard);
            let start = self.journal.on_path;
            let body = self.region(body);
            let otherwise = self.branch_from(start, |this| this.region(otherwise));
            return guard.branch(body, otherwise, &quote!());
        }
        let label = label("chain", self.next_number());
        let leave = quote!(break #label;);
        let mut chain = TokenStream::new();
        let start = self.journal.on_path;
        for (guard, body) in arms {
            chain.extend(self.declare_nodes(Region::Term(guard)));
            let guard = self.evaluate_guard(guard);
            let body = self.branch_from(start, |this| this.region(body));
            chain.extend(guard.branch(quote!(#body #leave), quote!(), &leave));
        }
        let otherwise = self.branch_from(start, |this| this.region(otherwise));
        if arms.is_empty() { quote!({ #otherwise }) } else { quote!(#label: { #chain #otherwise }) }
    }

    fn matching(&mut self, term: &Term, arms: &'a [Arm]) -> TokenStream {
        let mut by_reference = false;
        let mut aliases = Vec::new();
        let head = self.head(term.asks(), |this| {
            if let Some((value, names)) = this.matched_alias(term, arms) {
                aliases = names;
                return value;
            }
            let code = this.code(term);
            by_reference =
                !this.is_in_order() && term.facts.is_place && code.place != Residence::Value;
            let place = &code.tokens;
            if by_reference { quote!(&#place) } else { this.owned(code, term) }
        });
        let label = label("arms", self.next_number());
        let mut leaves = false;
        let mut written = TokenStream::new();
        let start = self.journal.on_path;
        for arm @ Arm { pattern, guard, .. } in arms {
            let guard = guard.as_ref().map(|(_, guard)| {
                let nodes = self.declare_nodes(Region::Term(guard));
                let evaluation = self.evaluate_guard(guard);
                leaves |= !matches!(evaluation, Evaluation::Value(_));
                let holds =
                    evaluation.then(&[(quote!(__holds), quote!(__holds))], &quote!(break #label;));
                quote!(if { #nodes let __holds = #holds; __holds })
            });
            let body = self.branch_from(start, |this| this.arm_body(arm));
            written.extend(quote!(#pattern #guard => { #body }));
        }
        let label = leaves.then(|| quote!(#label:));
        let star = by_reference.then(|| quote_spanned!(generated_at(term.span)=> *));
        let flags: TokenStream = aliases.iter().filter_map(|name| self.end_alias(name)).collect();
        let matching = quote_spanned!(generated_at(term.span)=> #label { #flags match #star __matched { #written } });
        head.rule(quote!(__matched), matching)
    }
}
