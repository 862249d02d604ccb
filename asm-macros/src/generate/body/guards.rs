//! Terms and guards that hold queries, and the query-free connectives.
//!
//! Each is written as a call to the clause of the paper that the runtime's `Asker` implements.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote};

use super::code::{Code, Residence};
use super::writer::{Asker, Attempt, Body, Exit, Leaves, caught};
use crate::analysis::Placed;
use crate::generate::context::number;
use crate::model::{Ask, Kind, Location, Term};

/// As many query terms as the runtime's `Few` can hold.
///
/// With an arena for all, `race` takes 414 instructions in place of 310.
const FEW: usize = 4;

impl Body<'_> {
    /// Declares the `__ask` that `write` uses. Returns that statement and what `write` wrote.
    pub fn with_asker<T>(
        &mut self,
        needs_arena: bool,
        write: impl FnOnce(&mut Self) -> T,
    ) -> (TokenStream, T) {
        let queries = self.queries();
        let outer = self.asker.replace(Asker { query_terms: 0, needs_arena });
        let written = write(self);
        let asker = match std::mem::replace(&mut self.asker, outer) {
            Some(Asker { query_terms: count @ ..=FEW, needs_arena: false }) => {
                let count = number(count);
                quote!(few::<Self, __M, #count>)
            }
            _ => {
                self.shared.uses_arena = true;
                quote!(many::<Self, __M>)
            }
        };
        (quote!(let __ask = &mut __asm::#asker(__answers, #queries);), written)
    }

    pub fn queries(&self) -> TokenStream {
        if self.asker.is_some() { quote!(__ask.queries) } else { quote!(__queries) }
    }

    pub fn need_arena(&mut self) {
        self.asker.get_or_insert_default().needs_arena = true;
    }

    /// Has a `Term<&T>` evaluated before the strict term that holds it, and gives the `T`.
    pub fn leaf(&mut self, term: TokenStream, span: Span) -> Code {
        let name = format_ident!("__term_{}", self.next_number());
        let reference = self.or_raise(&quote!(#name.value));
        self.leaves.push((name, term));
        Code::behind(&reference, span)
    }

    /// As [`leaf`](Self::leaf), for a `Term<T>`, whose value dies with the strict term.
    pub fn owned_leaf(&mut self, term: &TokenStream, span: Span) -> Code {
        let owner = format_ident!("__term_{}", self.next_number());
        self.leaves.push((owner.clone(), term.clone()));
        Code { place: Residence::Temporary, ..self.inside_result(&quote!(#owner.value), span) }
    }

    /// An `if`, a `match` or a block with a query in a branch, which `write` gives as a `Term`.
    pub fn branching(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> TokenStream {
        let (Leaves { evaluation, needs }, attempt) =
            self.collect(|this| this.attempt_by(Exit::Return, write));
        let branch = attempt.result();
        quote!(({ #evaluation __ask.after(#needs, |__ask| __asm::Term::flattened((|| #branch)())) }))
    }

    /// Runs `write` and collects the queries under it.
    pub fn collect<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> (Leaves, T) {
        let outer = (std::mem::take(&mut self.leaves), self.spot.take());
        let written = write(self);
        let (names, terms): (Vec<_>, Vec<_>) =
            std::mem::replace(&mut self.leaves, outer.0).into_iter().unzip();
        self.spot = outer.1;
        (
            Leaves {
                evaluation: quote!(#(let #names = #terms;)*),
                needs: quote!([#(#names.needs),*]),
            },
            written,
        )
    }

    /// A strict function of the queries under it, as a `Term`.
    pub fn strict(
        &mut self,
        asks: bool,
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) -> TokenStream {
        if !asks {
            return self.attempt(write).term();
        }
        let (Leaves { evaluation, needs }, attempt) =
            self.collect(|this| this.attempt_by(Exit::Return, write));
        let value = attempt.result();
        quote!(({ #evaluation __ask.strict(#needs, || #value) }))
    }

    /// A query term, as a `Term` of a reference to its value.
    pub fn reply(&mut self, term: &Term, ask: &Ask) -> TokenStream {
        let reply = self.ask(term, ask, None);
        self.shared.projections.insert(self.context.program.externals[ask.external].class);
        let projection = self.context.projection(&self.context.program.externals[ask.external]);
        quote!(#reply.map(Self::#projection))
    }

    /// A query term under `issue`, as a `Term<()>`.
    pub fn issued(&mut self, term: &Term, ask: &Ask) -> TokenStream {
        let occurrence = number(self.context.analysis.occurrences[&ask.occurrence].index);
        self.ask(term, ask, Some(quote!(.issued(#occurrence, __ask))))
    }

    /// A `Term` of a reference to the reply, with `then` called on it.
    fn ask(&mut self, term: &Term, ask: &Ask, then: Option<TokenStream>) -> TokenStream {
        let context = self.context;
        let request = |this: &mut Self| {
            let outer = std::mem::take(&mut this.faults);
            let (query, location) = this.in_closure_if(true, |this| this.request(term, ask));
            (query, location, std::mem::replace(&mut this.faults, outer))
        };
        let (leaves, (slots, (query, location, faults))) =
            self.collect(|this| this.slots_of(request));
        let asker = self.asker.get_or_insert_default();
        let position = number(asker.query_terms);
        asker.query_terms += 1;

        let occurrence = number(context.analysis.occurrences[&ask.occurrence].index);
        let asker = ask
            .place
            .as_ref()
            .map(super::choices::place)
            .map_or(quote!(__ask), |place| quote!(__ask.at(#place)));
        let is_free = |term: &Term| term.facts.is_harmless && term.facts.is_primitive;
        let reply = if location.is_none()
            && !faults.breaks
            && !faults.unwinds
            && ask.arguments.iter().all(is_free)
        {
            quote!(#asker.term(#position, #occurrence, #query) #then)
        } else {
            let location = location.unwrap_or_else(|| quote!(__asm::None));
            let mut request = quote!(__asm::Ok((#query, #location)));
            if !slots.is_empty() {
                request = quote!({ #slots let __request = #request; __request });
            }
            let request = caught(request, faults.unwinds);
            quote!(#asker.request(#position, #occurrence, || #request) #then)
        };
        if !ask.arguments.iter().any(Term::asks) {
            return reply;
        }
        let Leaves { evaluation, needs } = leaves;
        quote!(({ #evaluation __ask.after(#needs, |__ask| #reply) }))
    }

    /// The query, and its reply location if it has one.
    pub fn request(&mut self, term: &Term, ask: &Ask) -> (TokenStream, Option<TokenStream>) {
        let program = self.context.program;
        let arguments: Vec<_> = ask.arguments.iter().map(|argument| self.value(argument)).collect();
        let mut query = self.context.query(&program.externals[ask.external], &arguments, term.span);
        if program.delays.get(&ask.external).is_some_and(|it| it.body.facts.can_fault) {
            let raise = self.raise(&quote!(__fault));
            query = quote!((match #query {
                __query => match <Self as __asm::Code<Self>>::delay(__state, &__query) {
                    __asm::Some(__asm::Err(__fault)) => #raise,
                    _ => __query,
                }
            }));
        }
        (query, ask.location.as_ref().map(|location| self.reply_location(location)))
    }

    fn reply_location(&mut self, location: &Location) -> TokenStream {
        let field = self.field(location);
        let mut key = self.key(location);
        let symbol = &self.context.program.symbols[location.symbol];
        if symbol.has_domain() {
            let found = if symbol.is_dense() {
                self.dense_look_up(location, &quote!(__key))
            } else {
                quote!(#field.get(&__key))
            };
            let check = self.inside_table(location, &found);
            key = quote!({ let __key = #key; let _ = #check; __key });
        }
        let location = self.context.location(location.symbol, &key);
        quote!(__asm::to(&#field, #location))
    }

    /// A guard, as a `Term<bool>`.
    pub fn guard(&mut self, term: &Term) -> TokenStream {
        self.in_closure_if(true, |this| this.clause(term))
    }

    fn clause(&mut self, term: &Term) -> TokenStream {
        let is_guard = term.facts.guard.is_some();
        match &term.kind {
            _ if !term.asks() => self.strict(false, |this| this.condition(term)),
            Kind::Ask(ask) if term.facts.is_bool => {
                let reply = self.reply(term, ask);
                quote!(#reply.copied())
            }
            Kind::Not(operand) if operand.facts.is_bool => {
                let operand = self.guard(operand);
                quote!(#operand.negated())
            }
            Kind::Kleene { deciding, operands } => {
                let [left, right] = operands.each_ref().map(|operand| self.guard(operand));
                let connective = if *deciding { quote!(or) } else { quote!(and) };
                quote!(#left.#connective(__ask, |__ask| #right))
            }
            Kind::Timing(timing, operands) => {
                let [s, t] = operands.each_ref().map(|operand| self.timed(operand));
                quote!(#s.timing(__asm::Timing::#timing, #t, __ask))
            }
            Kind::Quorum(quorum) => self.quorum(quorum),
            Kind::Decided(guard) => self.guard(guard),
            Kind::Shared(node) if is_guard && self.placement.placed[node] == Placed::Inline => {
                self.guard(&self.context.program.nodes[*node])
            }
            Kind::Shared(node) if is_guard => {
                let stored = self.stored_node(*node);
                quote!((*#stored))
            }
            _ => self.strict(true, |this| this.condition(term)),
        }
    }

    /// A `Term` of which only the time and a fault matter.
    fn timed(&mut self, term: &Term) -> TokenStream {
        if let Kind::Ask(ask) = &term.kind {
            return self.ask(term, ask, None);
        }
        let discard = |this: &mut Self| {
            let operand = this.code(term).tokens;
            quote!({ let _ = &#operand; })
        };
        self.strict(term.asks(), discard)
    }

    /// Rust's own connective, except that a deciding right side overrules a fault on the left.
    pub fn query_free_connective(
        &mut self,
        deciding: bool,
        [left, right]: &[Term; 2],
    ) -> TokenStream {
        let op = if deciding { quote!(||) } else { quote!(&&) };
        let Attempt { tokens: left, can_fault, .. } = self.attempt_at(left, Self::condition);
        let right = self.value(right);
        if !can_fault {
            return quote!(#left #op #right);
        }
        let value = self.or_raise(&quote!(__left));
        quote!(match #left { __asm::Ok(#deciding) => #deciding, __left => #right #op #value })
    }
}
