//! Rules: each waits, fails, or goes on with the values of its terms.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};

use super::code::Place;
use super::roots::{Head, Root, fail, stop_after_failure};
use super::writer::{Attempt, Body, Leaves, caught, label};
use crate::analysis::Region;
use crate::model::{Arm, Kind, Rule, Term, Title};
use crate::tokens::generated_at;

impl Body<'_> {
    /// A rule that is a region of its own.
    pub fn region(&mut self, rule: &Rule) -> TokenStream {
        let (nodes, rule) = (self.declare_nodes(Region::Rule(rule)), self.rule(rule));
        quote!(#nodes #rule)
    }

    pub fn rule(&mut self, rule: &Rule) -> TokenStream {
        match rule {
            Rule::Block(rules) if self.is_in_process() => self.statements(rules),
            Rule::Pause(pause) => self.pause(pause),
            Rule::Valued(valued) => {
                let body = self.region(&valued.body);
                self.valued(valued, body, &valued.body.flow())
            }
            Rule::Yield(scope, value) => self.yielding(*scope, value),
            Rule::Finish(result) => self.finish(result.as_ref()),
            Rule::Unreachable(_) => quote!(),
            Rule::Spawn(process, arguments) => self.spawn(*process, arguments),
            Rule::Issue(term @ Term { kind: Kind::Ask(ask), .. }) if self.stretch.is_some() => {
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
            Rule::Repeat { scope, over, body } => self.repetition(*scope, over.as_deref(), body),
            Rule::Leave { scope, continues } => self.leave(*scope, *continues),
            Rule::Do(term) => {
                let done = self.root(term.asks(), |this| {
                    let effect = this.code(term).tokens;
                    quote!({ let _ = #effect; })
                });
                let done = done.then(&[(quote!(()), quote!())], &quote!());
                quote!(#done;)
            }
            Rule::Issue(term) => {
                let Kind::Ask(ask) = &term.kind else { return quote!() };
                let issued = self.decided(|this| this.issued(term, ask));
                quote!(#issued;)
            }
            Rule::Fail(span, why) => {
                let text = why.as_ref().map_or("`fail`".into(), |why| format!("{why}: `fail`"));
                fail(&self.site("Fail", &text, *span))
            }
            Rule::If { arms, otherwise } => self.conditional(arms, otherwise),
            Rule::Match { term, arms } => self.matching(term, arms),
            Rule::Forall { over, body } => self.forall(over, body),
            Rule::Choose(choice) => self.choose(choice),
            Rule::Branch(number, rule) => {
                let branch = number
                    .map_or(quote!(__asm::Branch::OTHER), |number| quote!(__asm::Branch(#number)));
                let rule = self.region(rule);
                quote! {
                    if const { __M::BRANCH.excludes(#branch) } { return __mode.give_up(); }
                    __mode.enter(#branch);
                    #rule
                }
            }
            Rule::Piece(rule) => {
                let rule = self.rule(rule);
                let stop = stop_after_failure();
                quote!(__asm::piece(|| { #rule }); #stop)
            }
            Rule::Part(index) => {
                let history = (!self.context.program.externals.is_empty())
                    .then(|| quote!(__answers, __queries,));
                let name = format_ident!("__part_{index}");
                let stop = stop_after_failure();
                quote!(Self::#name(__state, #history __updates, __buffers, __mode); #stop)
            }
        }
    }

    fn decided(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> TokenStream {
        let (asker, term) = self.with_asker(false, write);
        quote!({ #asker #term.decide(__ask, __mode) })
    }

    pub fn root(&mut self, asks: bool, write: impl FnOnce(&mut Self) -> TokenStream) -> Root {
        self.root_of(asks, |this| this.attempt(write))
    }

    pub fn head(&mut self, asks: bool, write: impl FnOnce(&mut Self) -> TokenStream) -> Head {
        let mut unwinds = false;
        let attempt = |this: &mut Self| {
            let (declared, attempt) = (this.slots.len(), this.open_attempt(write));
            // A statement cannot stand in a closure, since it may `break`.
            if attempt.unwinds && this.is_in_order() {
                let (slots, result) = (this.slots.split_off(declared), attempt.result());
                return Attempt {
                    tokens: caught(
                        quote!({ #(let #slots;)* let __result = #result; __result }),
                        true,
                    ),
                    can_fault: true,
                    unwinds: false,
                };
            }
            unwinds = attempt.unwinds;
            attempt
        };
        let (slots, root) = self.slots_of(|this| this.root_of(asks, attempt));
        Head { slots, root, unwinds }
    }

    fn root_of(&mut self, asks: bool, attempt: impl FnOnce(&mut Self) -> Attempt) -> Root {
        if !asks {
            return attempt(self).into();
        }
        let (asker, (Leaves { evaluation, needs }, attempt)) =
            self.with_asker(false, |this| this.collect(attempt));
        let queries = quote!(#asker #evaluation let __ready = __ask.reach(#needs, __mode););
        Root::Asking(queries, Box::new(attempt.into()))
    }

    pub fn guard_root(&mut self, guard: &Term) -> Root {
        if guard.asks() {
            Root::Guard(self.decided(|this| this.guard(guard)))
        } else {
            self.root(false, |this| this.condition(guard))
        }
    }

    /// The arms follow one another in a labelled block, so a long chain does not nest.
    fn conditional(&mut self, arms: &[(Term, Rule)], otherwise: &Rule) -> TokenStream {
        if let [(guard, body)] = arms {
            let guard = self.guard_root(guard);
            return guard.branch(self.region(body), self.region(otherwise), &quote!());
        }
        let label = label("chain", self.next_number());
        let leave = quote!(break #label;);
        let mut chain = TokenStream::new();
        for (guard, body) in arms {
            chain.extend(self.declare_nodes(Region::Term(guard)));
            let (guard, body) = (self.guard_root(guard), self.region(body));
            chain.extend(guard.branch(quote!(#body #leave), quote!(), &leave));
        }
        let otherwise = self.region(otherwise);
        if arms.is_empty() { quote!({ #otherwise }) } else { quote!(#label: { #chain #otherwise }) }
    }

    fn matching(&mut self, term: &Term, arms: &[Arm]) -> TokenStream {
        let mut by_reference = false;
        let head = self.head(term.asks(), |this| {
            let code = this.code(term);
            by_reference = !this.is_in_order() && term.facts.is_place && code.place != Place::No;
            let place = &code.tokens;
            if by_reference { quote!(&#place) } else { code.owned(term) }
        });
        let (label, mut leaves) = (label("arms", self.next_number()), false);
        let mut written = TokenStream::new();
        for Arm { pattern, guard, body, .. } in arms {
            let guard = guard.as_ref().map(|(_, guard)| {
                let (nodes, root) =
                    (self.declare_nodes(Region::Term(guard)), self.guard_root(guard));
                leaves |= !matches!(root, Root::Value(_));
                let holds =
                    root.then(&[(quote!(__holds), quote!(__holds))], &quote!(break #label;));
                quote!(if { #nodes let __holds = #holds; __holds })
            });
            let body = self.region(body);
            written.extend(quote!(#pattern #guard => { #body }));
        }
        let (label, star) = (
            leaves.then(|| quote!(#label:)),
            by_reference.then(|| quote_spanned!(generated_at(term.span)=> *)),
        );
        let matching =
            quote_spanned!(generated_at(term.span)=> #label { match #star __matched { #written } });
        head.rule(quote!(__matched), matching)
    }
}
