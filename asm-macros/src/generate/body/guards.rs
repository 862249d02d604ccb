//! Terms and guards that hold queries, and the query-free forms of the connectives and quorums.
//!
//! Each is written as a call to the clause of the paper that the runtime's `Asker` implements.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote};

use super::code::Code;
use super::writer::{Asker, Attempt, Body};
use crate::analysis::{Placed, Region};
use crate::generate::context::Context;
use crate::model::{Ask, Binder, Kind, Location, Quorum, Term};

/// As many query terms as the runtime's `Few` can hold.
const FEW: usize = 4;

impl Body<'_> {
    /// Declares the `__ask` that `write` uses. Returns that statement and what `write` wrote.
    pub fn with_asker(
        &mut self,
        needs_arena: bool,
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) -> [TokenStream; 2] {
        let queries = self.queries();
        let outer = self.asker.replace(Asker { query_terms: 0, needs_arena });
        let written = write(self);
        let wants = match std::mem::replace(&mut self.asker, outer) {
            Some(Asker { query_terms: count @ ..=FEW, needs_arena: false }) => {
                quote!(__asm::Few::<Self, #count>::EMPTY)
            }
            _ => {
                self.shared.uses_arena = true;
                quote!(__asm::Many)
            }
        };
        [
            quote!(let mut __ask = __asm::Asker::<Self, _, __M>::new(__answers, #queries, #wants);),
            written,
        ]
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

    /// Runs `write` and collects the queries under it. If there are any, the tokens evaluate them
    /// and bind `__needs`.
    fn collect(
        &mut self,
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) -> (Option<TokenStream>, Attempt) {
        let outer = (std::mem::take(&mut self.leaves), self.spot.take());
        let attempt = self.attempt(write);
        let (names, terms): (Vec<_>, Vec<_>) =
            std::mem::replace(&mut self.leaves, outer.0).into_iter().unzip();
        self.spot = outer.1;
        let leaves = names.split_first().map(|(first, others)| {
            quote! {
                #(let #names = #terms;)*
                let __needs = #first.needs;
                #(let __needs = __ask.both(__needs, #others.needs);)*
            }
        });
        (leaves, attempt)
    }

    /// A strict function of the queries under it, as a `Term`, and whether its value can unwind.
    pub fn strict(&mut self, write: impl FnOnce(&mut Self) -> TokenStream) -> (TokenStream, bool) {
        let (leaves, attempt) = self.collect(write);
        let (unwinds, value) = (attempt.unwinds, attempt.result());
        let term = match leaves {
            Some(leaves) => quote!(({
                #leaves
                if __needs.is_pending() { __asm::Term::pending(__needs) } else { __asm::Term { needs: __needs, value: #value } }
            })),
            None => quote!(__asm::Term::query_free(#value)),
        };
        (term, unwinds)
    }

    /// A query term, as a `Term` of a reference to the reply, or of `()` if that is not `awaited`.
    pub fn ask(&mut self, term: &Term, ask: &Ask, awaited: bool) -> TokenStream {
        let context = self.context;
        let external = &context.program.externals[ask.external];
        let (arguments, request) = self.collect(|this| {
            let arguments: Vec<_> =
                ask.arguments.iter().map(|argument| this.value(argument)).collect();
            let query = context.query(external, &arguments, term.span);
            let location = ask
                .location
                .as_ref()
                .map_or(quote!(__asm::None), |location| this.reply_location(location));
            quote!((#query, #location))
        });
        let asker = self.asker.get_or_insert_default();
        let position = asker.query_terms;
        asker.query_terms += 1;

        let occurrence = &context.analysis.occurrences[&ask.occurrence];
        let (index, repeats, request) = (occurrence.index, occurrence.repeats, request.result());
        let asking =
            quote!(__asm::Asking { occurrence: #index, repeats: #repeats, awaited: #awaited });
        let mut reply = quote!(match #request {
            __asm::Ok((__query, __location)) => __ask.ask(#position, #asking, __query, __location),
            __asm::Err(__fault) => __asm::Term::query_free(__asm::Err(__fault)),
        });
        if !repeats {
            reply = quote!(match __ask.recall(#index) { __asm::Some(__known) => __known, __asm::None => #reply });
        }
        if let Some(arguments) = arguments {
            let known = if awaited {
                quote!({ let __reply = #reply; __ask.after(__needs, __reply) })
            } else {
                quote!({ let __reply = #reply.issued(); __ask.after(__needs, __reply) })
            };
            reply = quote!({ #arguments if __needs.is_pending() { __asm::Term::pending(__needs) } else #known });
        } else if !awaited {
            reply = quote!(#reply.issued());
        }
        reply
    }

    fn reply_location(&mut self, location: &Location) -> TokenStream {
        let (variant, field, mut key) =
            (Context::location_variant(location.symbol), self.field(location), self.key(location));
        if self.context.program.symbols[location.symbol].is_dense() {
            let check = self.spot(location, &quote!(__key));
            key = quote!({ let __key = #key; let _ = #check; __key });
        }
        // Naming the field lets an editor find its declaration.
        quote!({ let _ = &#field; __asm::Some(__Location::#variant(#key)) })
    }

    /// A guard, as a `Term<bool>`.
    pub fn guard(&mut self, term: &Term) -> TokenStream {
        if !term.asks() || term.facts.guard.is_none() {
            return self.strict(|this| this.condition(term)).0;
        }
        match &term.kind {
            Kind::Not(operand) => {
                let operand = self.guard(operand);
                quote!(#operand.negated())
            }
            Kind::Kleene { deciding, operands } => {
                let [left, right] = operands.each_ref().map(|operand| self.guard(operand));
                quote!((match #left {
                    __left if __left.settles(#deciding) => __left,
                    __left => { let __right = #right; __ask.kleene(#deciding, __left, __right) }
                }))
            }
            Kind::Timing(timing, operands) => {
                let [s, t] = operands.each_ref().map(|operand| {
                    if let Kind::Ask(ask) = &operand.kind {
                        let reply = self.ask(operand, ask, true);
                        return quote!((#reply).timed());
                    }
                    let discard = |this: &mut Self| {
                        let operand = this.code(operand).tokens;
                        quote!({ let _ = &#operand; })
                    };
                    self.strict(discard).0
                });
                quote!((match (#s, #t) { (__s, __t) => __ask.timing(__asm::Timing::#timing, __s, __t) }))
            }
            Kind::Quorum(quorum) => self.quorum(quorum),
            Kind::Shared(node) if self.placement.placed[node] == Placed::Inline => {
                self.guard(&self.context.program.nodes[*node])
            }
            Kind::Shared(node) => {
                let stored = self.stored_node(*node);
                quote!((*#stored))
            }
            _ => self.strict(|this| this.condition(term)).0,
        }
    }

    /// The range, or its items if a closure in it could unwind after its attempt has ended.
    pub fn range(&mut self, over: &Binder) -> TokenStream {
        let outer = std::mem::take(&mut self.faults.unwinds);
        let range = self.value(&over.range);
        let unwinds = self.faults.unwinds;
        self.faults.unwinds |= outer;
        if unwinds { quote!(__asm::collect(#range)) } else { range }
    }

    /// `for .. in __range { #body }`
    pub fn each(over: &Binder, body: &TokenStream) -> TokenStream {
        let (pattern, ty) = (&over.pattern, over.item.iter());
        quote!(for __item in __range { let #pattern #(: #ty)* = __item; #body })
    }

    /// `(quorum, range)`
    fn quorum_start(&mut self, quorum: &Quorum) -> TokenStream {
        let threshold = quorum.threshold.as_ref().map(|threshold| self.value(threshold));
        let start =
            threshold.map_or(quote!(__asm::Quorum::all()), |k| quote!(__asm::Quorum::at_least(#k)));
        let range = self.range(&quorum.over);
        quote!((#start, #range))
    }

    fn quorum(&mut self, quorum: &Quorum) -> TokenStream {
        self.need_arena();
        let start = self.attempt(|this| this.quorum_start(quorum)).result();
        let (nodes, instance) =
            (self.declare_nodes(Region::Term(&quorum.body)), self.guard(&quorum.body));
        let each = Self::each(
            &quorum.over,
            &quote!(#nodes let __instance = #instance; __quorum.add(__instance, &mut __ask);),
        );
        quote!((match #start {
            __asm::Ok((mut __quorum, __range)) => { #each __quorum.finish(&mut __ask) }
            __asm::Err(__fault) => __asm::Term::query_free(__asm::Err(__fault)),
        }))
    }

    pub fn query_free_quorum(&mut self, quorum: &Quorum) -> TokenStream {
        let (start, instance) =
            (self.quorum_start(quorum), self.whole_term(&quorum.body, Self::condition));
        let each = Self::each(
            &quorum.over,
            &quote!(if __quorum.is_decided() { break; } __quorum.count(#instance);),
        );
        self.or_raise(
            &quote!((match #start { (mut __quorum, __range) => { #each __quorum.value() } })),
        )
    }

    /// Rust's own connective, except that a deciding right side overrules a fault on the left.
    pub fn query_free_connective(
        &mut self,
        deciding: bool,
        [left, right]: &[Term; 2],
    ) -> TokenStream {
        let op = if deciding { quote!(||) } else { quote!(&&) };
        let (Attempt { tokens: left, can_fault, .. }, right) =
            (self.attempt(|this| this.condition(left)), self.value(right));
        if !can_fault {
            return quote!(#left #op #right);
        }
        let value = self.or_raise(&quote!(__left));
        quote!(match #left { __asm::Ok(#deciding) => #deciding, __left => #right #op #value })
    }
}
