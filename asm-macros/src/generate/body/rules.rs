//! Rules: each waits, fails, or goes on with the values of its terms.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};

use super::code::Place;
use super::writer::{Body, label};
use crate::analysis::{Check, Region, Storage};
use crate::model::{Arm, Kind, Location, Rule, Term, UpdateId};
use crate::tokens::generated_at;

/// The evaluation of a rule's terms.
enum Root {
    Value(TokenStream),
    /// A `Result`.
    Fallible(TokenStream),
    /// A `Term`, whose queries have gone out.
    Asking(TokenStream),
}

fn stop_if_failed() -> TokenStream {
    quote!(if __M::STOPS {
        return;
    })
}

fn fail(fault: &TokenStream) -> TokenStream {
    let stop = stop_if_failed();
    quote!(__mode.fail(#fault); #stop)
}

impl Root {
    /// Goes on with the first of `cases` whose pattern matches. If there is no value, the rule
    /// waits or fails, and then does `otherwise`.
    fn then(self, cases: &[(TokenStream, TokenStream)], otherwise: &TokenStream) -> TokenStream {
        let (patterns, bodies) =
            (cases.iter().map(|case| &case.0), cases.iter().map(|case| &case.1));
        let fail = fail(&quote!(__fault));
        let settle = |result: TokenStream| {
            let (patterns, bodies) = (patterns.clone(), bodies.clone());
            quote!(match #result { #(__asm::Ok(#patterns) => { #bodies })* __asm::Err(__fault) => { #fail #otherwise } })
        };
        match self {
            Self::Value(value) => quote!(match (#value) { #(#patterns => { #bodies })* }),
            Self::Fallible(result) => settle(result),
            Self::Asking(term) => {
                let settle = settle(quote!(__term.value));
                quote!(match #term {
                    __term if __term.needs.is_pending() => { __mode.wait(); #otherwise }
                    __term => #settle,
                })
            }
        }
    }
}

impl Body<'_> {
    /// A rule that is a region of its own.
    pub fn region(&mut self, rule: &Rule) -> TokenStream {
        let (nodes, rule) = (self.declare_nodes(Region::Rule(rule)), self.rule(rule));
        quote!(#nodes #rule)
    }

    fn rule(&mut self, rule: &Rule) -> TokenStream {
        match rule {
            Rule::Block(rules) => rules.iter().map(|rule| self.rule(rule)).collect(),
            Rule::Update { id, location, value } => self.update(*id, location, value),
            Rule::Issue(term) => {
                let Kind::Ask(ask) = &term.kind else { return quote!() };
                self.asking(|this| this.ask(term, ask, false))
                    .then(&[(quote!(()), quote!())], &quote!())
            }
            Rule::Fail(span, why) => {
                let text = why.as_ref().map_or("`fail`".into(), |why| format!("{why}: `fail`"));
                fail(&self.site("Fail", &text, *span))
            }
            Rule::If { arms, otherwise } => self.conditional(arms, otherwise),
            Rule::Match { term, arms } => self.matching(term, arms),
            Rule::Forall { over, body } => {
                let range = self.root(false, |this| this.range(over));
                range.then(&[(quote!(__range), Self::each(over, &self.region(body)))], &quote!())
            }
            Rule::Part(index) => {
                let history = (!self.context.program.externals.is_empty())
                    .then(|| quote!(__answers, __queries,));
                let name = format_ident!("__part_{index}");
                quote! {
                    Self::#name(__state, #history __updates, __buffers, __mode);
                    if __M::STOPS && __mode.failed() { return; }
                }
            }
        }
    }

    fn asking(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> Root {
        let [asker, term] = self.with_asker(false, write);
        Root::Asking(
            quote!(({ #asker let __term = #term; __ask.commit(__term.needs, __mode); __term })),
        )
    }

    fn root(&mut self, asks: bool, write: impl FnOnce(&mut Self) -> TokenStream) -> Root {
        if asks {
            return self.asking(|this| this.strict(write).0);
        }
        let attempt = self.attempt(write);
        if attempt.can_fault { Root::Fallible(attempt.tokens) } else { Root::Value(attempt.tokens) }
    }

    fn guard_root(&mut self, guard: &Term) -> Root {
        if guard.asks() {
            self.asking(|this| this.guard(guard))
        } else {
            self.root(false, |this| this.condition(guard))
        }
    }

    /// The arms follow one another in a labelled block, so a long chain does not nest.
    fn conditional(&mut self, arms: &[(Term, Rule)], otherwise: &Rule) -> TokenStream {
        if let [(guard, body)] = arms {
            let guard = self.guard_root(guard);
            return guard.then(
                &[(quote!(true), self.region(body)), (quote!(false), self.region(otherwise))],
                &quote!(),
            );
        }
        let label = label("chain", self.next_number());
        let leave = quote!(break #label;);
        let mut chain = TokenStream::new();
        for (guard, body) in arms {
            chain.extend(self.declare_nodes(Region::Term(guard)));
            let (guard, body) = (self.guard_root(guard), self.region(body));
            chain.extend(
                guard.then(
                    &[(quote!(true), quote!(#body #leave)), (quote!(false), quote!())],
                    &leave,
                ),
            );
        }
        let otherwise = self.region(otherwise);
        if arms.is_empty() { quote!({ #otherwise }) } else { quote!(#label: { #chain #otherwise }) }
    }

    fn matching(&mut self, term: &Term, arms: &[Arm]) -> TokenStream {
        let mut by_reference = false;
        let root = self.root(term.asks(), |this| {
            let code = this.code(term);
            // A temporary lives through the arms unless a block or a closure is around it.
            let outlives = code.place == Place::Temporary && !term.asks() && !this.faults.unwinds;
            by_reference = term.facts.is_place && (code.place == Place::Lasting || outlives);
            let place = &code.tokens;
            if by_reference { quote!(&#place) } else { code.owned(term.span) }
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
        root.then(&[(quote!(__matched), matching)], &quote!())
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
        let (site, described) =
            (self.site("Clash", "", location.span), context.symbol(location.symbol));
        let held = |update| context.pending_field(location.symbol, update);
        let (pending, stop) = (held(None), stop_if_failed());
        let store = match (&updates.storage[&location.symbol], &updates.checks[&id]) {
            (_, Check::Earlier(earlier)) => {
                let (own, earlier) =
                    (held(Some(id)), earlier.iter().map(|other| held(Some(*other))));
                quote! {
                    __updates.#own.put(__spot, __value, #site);
                    #(if __updates.#earlier.clashes(&__updates.#own, &#field, #described, __mode) { #stop })*
                }
            }
            // Naming the field lets an editor find its declaration.
            (Storage::Scalar, Check::Never) => {
                quote!(let _ = &#field; __updates.#pending.put(__value, #site);)
            }
            (Storage::Scalar, _) => {
                quote!(let _ = &#field; if __updates.#pending.merge(__value, #site, #described, __mode) { #stop })
            }
            (_, Check::Never) => quote!(__buffers.#pending.put(__spot, __value, #site);),
            (_, Check::Stored) => {
                quote!(if __buffers.#pending.merge((__spot, __value, #site), &#field, #described, __mode) { #stop })
            }
        };
        let pattern = if symbol.is_table() { quote!((__spot, __value)) } else { quote!(__value) };
        root.then(&[(pattern, store)], &quote!())
    }
}
