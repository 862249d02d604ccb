//! Rules: each waits, fails, or goes on with the values of its terms.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};

use super::code::Place;
use super::roots::{Head, Root, fail, stop_after_failure, stop_if_failed};
use super::writer::{Attempt, Body, Leaves, label};
use crate::analysis::{Check, Region, Storage};
use crate::model::{Arm, Kind, Location, Rule, Term, UpdateId};
use crate::tokens::generated_at;

impl Body<'_> {
    /// A rule that is a region of its own.
    pub fn region(&mut self, rule: &Rule) -> TokenStream {
        let (nodes, rule) = (self.declare_nodes(Region::Rule(rule)), self.rule(rule));
        quote!(#nodes #rule)
    }

    fn rule(&mut self, rule: &Rule) -> TokenStream {
        match rule {
            Rule::Block(rules) => rules.iter().map(|rule| self.rule(rule)).collect(),
            Rule::Titled(title, rule) => {
                let rule = self.rule(rule);
                quote!(_ = #title; #rule)
            }
            Rule::Update { id, location, value } => self.update(*id, location, value),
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
            Rule::Forall { over, body } => {
                let range = self.head(false, |this| this.range(over, true));
                let (asked, body) = (self.query_terms, self.region(body));
                // A corrupt snapshot can make a range as long as it likes.
                let stop = (self.query_terms > asked).then(|| {
                    quote!(if __M::CHECKS && __mode.failed() {
                        return;
                    })
                });
                range.rule(quote!(__range), Self::each(over, &quote!(#body #stop)))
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

    fn root(&mut self, asks: bool, write: impl FnOnce(&mut Self) -> TokenStream) -> Root {
        self.root_of(asks, |this| this.attempt(write))
    }

    fn head(&mut self, asks: bool, write: impl FnOnce(&mut Self) -> TokenStream) -> Head {
        let mut unwinds = false;
        let attempt = |this: &mut Self| {
            let attempt = this.open_attempt(write);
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

    fn guard_root(&mut self, guard: &Term) -> Root {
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
            by_reference = term.facts.is_place && code.place != Place::No;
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

    fn update(&mut self, id: UpdateId, location: &Location, value: &Term) -> TokenStream {
        let context = self.context;
        let (symbol, field) = (&context.program.symbols[location.symbol], self.field(location));
        let asks = value.asks() || location.key.iter().any(Term::asks);
        let root = self.root(asks, |this| {
            if !symbol.is_table() {
                return this.value(value);
            }
            let key = this.key(location);
            let spot = this.spot(location, &key);
            if symbol.is_dense() {
                // The optimiser shares a bounds check by itself, and does better with the value first.
                let value = this.value(value);
                return quote!({ let __value = #value; (#spot.0, __value) });
            }
            this.spot = Some(location.fingerprint());
            let value = this.value(value);
            this.spot = None;
            quote!({ let (__spot, __old) = #spot; let __value = #value; (__spot, __value) })
        });

        let updates = &context.analysis.updates;
        let (site, described) = (self.update_site(location.span), context.symbol(location.symbol));
        let held = |update| context.pending_field(location.symbol, update, location.span);
        let (pending, stop) = (held(None), stop_if_failed());
        let (root, value) = match root {
            Root::Value(value) if !symbol.is_table() => (None, value),
            root => (Some(root), quote!(__value)),
        };
        let store = match (&updates.storage[&location.symbol], &updates.checks[&id]) {
            (_, Check::Earlier(earlier)) => {
                let (own, earlier) =
                    (held(Some(id)), earlier.iter().map(|other| held(Some(*other))));
                quote! {
                    __updates.#own.put(__spot, __value, #site);
                    #(if __updates.#earlier.merge(&mut __updates.#own, &#field, #described, __mode) { #stop })*
                }
            }
            (Storage::Scalar, Check::Never) => quote!(__updates.#pending.put(#value, #site);),
            (Storage::Scalar, _) => {
                quote!(if __updates.#pending.merge(#value, #site, #described, __mode) { #stop })
            }
            (_, Check::Never) => quote!(__buffers.#pending.put(__spot, __value, #site);),
            (_, Check::Stored) => {
                quote!(if __buffers.#pending.merge((__spot, __value, #site), &#field, #described, __mode) { #stop })
            }
        };
        let Some(root) = root else { return store };
        let pattern = if symbol.is_table() { quote!((__spot, __value)) } else { quote!(__value) };
        root.then(&[(pattern, store)], &quote!())
    }
}
