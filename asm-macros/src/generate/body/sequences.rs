//! `seq`. It works on copies of the symbols that it changes. If nothing else can change one of them,
//! the copy becomes the update. Otherwise each change also claims its place, and is repeated on the draft.

use std::collections::BTreeSet;

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote};

use super::changes::Way;
use super::loops::nth;
use super::roots::fail;
use super::undo::Sort;
use super::writer::{Body, Frame, copy, label};
use crate::analysis::{Placement, Region};
use crate::generate::context::number;
use crate::model::{Binder, Call, Change, Location, Rule, ScopeId, Sequence, SymbolId};
use crate::tokens::generated_at;

/// The names of the updates and the buffers.
type Holders = [&'static str; 2];
const OWN: Holders = ["__updates", "__buffers"];

impl Body<'_> {
    pub fn is_in_order(&self) -> bool {
        self.frames.last().is_some_and(|frame| frame.is_in_order)
    }

    /// Whether the innermost `seq` is a process, which runs alone and changes the state in place.
    fn is_alone(&self) -> bool {
        self.stretch.is_some() && self.frames.len() == 1
    }

    pub fn is_in_process(&self) -> bool {
        self.is_alone() && self.is_in_order()
    }

    fn has_copy(&self, symbol: SymbolId) -> bool {
        self.frames.last().is_some_and(|frame| frame.symbols.contains(&symbol))
    }

    /// The symbol as the rules around the innermost `seq` see it.
    fn outer_field(&self, symbol: SymbolId, span: Span) -> TokenStream {
        let sequence = self.frames.iter().rev().nth(1).map(|frame| frame.scope);
        self.field(&Location { symbol, span, key: Vec::new(), sequence })
    }

    fn is_shared(&self, symbol: SymbolId) -> bool {
        self.frames.len() > 1
            || !self.is_alone() && self.context.analysis.changes.shared.contains(&symbol)
    }

    /// A change through a `&mut` goes unseen, so whole locations are claimed at the end.
    fn claims_parts(&self, symbol: SymbolId) -> bool {
        self.is_shared(symbol) && !self.context.program.lent.contains(&symbol)
    }

    fn pending(&self, symbol: SymbolId, span: Span, holders: Holders) -> TokenStream {
        let [updates, buffers] = holders.map(|name| format_ident!("{name}"));
        let field = self.context.pending_field(symbol, None, span);
        if self.context.program.symbols[symbol].is_table() {
            quote!(#buffers.#field)
        } else {
            quote!(#updates.#field)
        }
    }

    pub fn seq(&mut self, Sequence { scope, span, symbols, body, .. }: &Sequence) -> TokenStream {
        self.frames.push(Frame {
            scope: *scope,
            symbols: symbols.clone(),
            is_in_order: true,
            passed_on: BTreeSet::new(),
        });
        let (mut start, mut end, mut after) = <(TokenStream, TokenStream, TokenStream)>::default();
        for &symbol in symbols {
            let (copy, field) = (copy(*scope, symbol), self.outer_field(symbol, *span));
            let sort = if self.context.program.symbols[symbol].is_table() {
                quote!(TableCopy)
            } else {
                quote!(ValueCopy)
            };
            start.extend(quote!(let mut #copy = __asm::#sort::of(&#field);));
            if !self.is_shared(symbol) {
                let (pending, site) = (self.pending(symbol, *span, OWN), self.update_site(*span));
                end.extend(quote!(#copy.hand_to(&mut #pending, &#field, #site);));
            } else if !self.claims_parts(symbol) {
                let claim = self.claim_part(symbol, *span, &Way::default(), &quote!(&__value), OWN);
                end.extend(quote!(for (__at, __value) in ::core::iter::IntoIterator::into_iter(#copy.changed()) { #claim }));
            }
        }
        if symbols.iter().any(|symbol| self.is_shared(*symbol)) {
            start.extend(quote!(let (__owner, __overlap) = (__buffers.__claims.new_owner(), ::core::cell::Cell::new(__asm::None));));
            // A clash with other rules stops no statement, so that their order does not matter.
            let fail = fail(&quote!(__fault));
            after = quote!(if let __asm::Some(__fault) = __overlap.get() { #fail });
        }
        if body.has(&|rule| matches!(rule, Rule::Par(..))) {
            start.extend(quote!(let __scratch = &mut <<Self as __asm::Code<Self>>::Buffers as ::core::default::Default>::default();));
        }
        let outer = std::mem::replace(&mut self.is_in_loop, true);
        let (statements, label) = (self.region(body), label("seq", *scope));
        self.is_in_loop = outer;
        self.frames.pop();
        self.shared.chooses_in_sequence |= body.chooses();
        // One candidate cannot be tried after another, since the first has changed the copies.
        let survey = body.chooses().then(|| {
            quote!(if __M::SURVEYS {
                return __mode.give_up();
            })
        });
        let is_needed = if self.frames.is_empty() && !body.asks() {
            quote!(!__M::TRACKS)
        } else {
            quote!(true)
        };
        quote!(#survey if #is_needed { let __setbacks = __mode.setbacks(); #start #label: { #statements #end } #after })
    }

    /// Leaves the `seq` if a rule of it has failed or waits.
    fn stop_if_set_back(&self, rule: &Rule) -> TokenStream {
        let label = label("seq", self.frames.last().map_or(0, |frame| frame.scope));
        if self.stretch.is_some() {
            // It has returned.
            return quote!();
        }
        let may_go_on = (!rule.asks()).then(|| quote!(!__M::STOPS &&));
        quote!(if #may_go_on __mode.setbacks() != __setbacks { break #label; })
    }

    pub fn statement(&mut self, rule: &Rule) -> TokenStream {
        let (statement, stop) =
            (self.with_saved_variables(|this| this.region(rule)), self.stop_if_set_back(rule));
        quote!({ #statement } #stop)
    }

    pub fn repetition(
        &mut self,
        scope: ScopeId,
        over: Option<&Binder>,
        body: &Rule,
    ) -> TokenStream {
        let (label, nth) = (label("loop", scope), nth(scope));
        let Some(over) = over else {
            let body = self.region(body);
            return match self.context.program.counted.contains(&scope) {
                true => quote!(#label: for #nth in 0.. { #body }),
                false => quote!(#label: loop { #body }),
            };
        };
        let (range, body) = (self.head(false, |this| this.range(over, true)), self.region(body));
        let each = self.each(over, &body);
        range.rule(quote!(__range), quote!(#label: #each))
    }

    /// Parallel rules have updates of their own, which are then made on the copies.
    pub fn par(&mut self, symbols: &BTreeSet<SymbolId>, rule: &Rule) -> TokenStream {
        let is_changed = |symbol| {
            rule.has(&|it| matches!(it, Rule::Change(change) if change.location.symbol == symbol))
        };
        let has_seq = rule.has(&|it| matches!(it, Rule::Seq(_)));
        let passed_on = symbols
            .iter()
            .copied()
            .filter(|it| self.claims_parts(*it) && is_changed(*it) && !has_seq);
        let passed_on: BTreeSet<_> = passed_on.collect();
        if let Some(frame) = self.frames.last_mut() {
            (frame.is_in_order, frame.passed_on) = (false, passed_on.clone());
        }
        let rules = self.rule(rule);
        self.frames.last_mut().into_iter().for_each(|frame| frame.is_in_order = true);
        let (mut commit, stop, span) =
            (TokenStream::new(), self.stop_if_set_back(rule), Span::call_site());
        for &symbol in symbols {
            let pending = self.pending(symbol, span, ["__own_updates", "__scratch"]);
            let copy = copy(self.frames.last().map_or(0, |frame| frame.scope), symbol);
            let span = self.context.program.symbols[symbol].name.span();
            let write = if passed_on.contains(&symbol) {
                quote!(*#copy.open(&__at) = __new)
            } else if self.has_copy(symbol) {
                self.on_copy(symbol, span, &Way::default(), &quote!(*__part = __new))
            } else {
                self.in_place(
                    (symbol, span),
                    None,
                    Sort::Set(&format_ident!("__new")),
                    &Way::default(),
                    &quote!(),
                )
            };
            let sequence = self.frames.last().map(|frame| frame.scope);
            let field = self.field(&Location { symbol, span, key: Vec::new(), sequence });
            commit.extend(quote!(while let __asm::Some((__at, __new)) = #pending.take_one(&#field) { #write; }));
        }
        let claims = self
            .context
            .analysis
            .changes
            .needs_claims()
            .then(|| quote!(__scratch.__claims.clear();));
        quote! {
                   let __own_updates = &mut { <Self as __asm::Code<Self>>::NO_UPDATES };
                   { let (__outer_updates, __outer_buffers) = (&mut *__updates, &mut *__buffers);
        let (__updates, __buffers) = (&mut *__own_updates, &mut *__scratch); #rules }
                   #stop #commit #claims
               }
    }

    /// A change as a term, whose value is that of its last call.
    pub fn change_in_order(&mut self, change: &Change, is_statement: bool) -> TokenStream {
        let (location, field) = (&change.location, self.field(&change.location));
        let (old, way) =
            (self.old_value(change), self.way(change, self.is_shared(location.symbol)));
        let at = match self.context.program.symbols[location.symbol].is_table() {
            true => quote!(__asm::Table::lasting(&#field, __spot)),
            false => quote!(()),
        };
        let (arguments, make) = self.effect(change, is_statement);
        let ((names, values), check): ((Vec<_>, Vec<_>), _) =
            (arguments.into_iter().unzip(), &way.check);
        let (is_cloned, made) = if self.has_copy(location.symbol) {
            (None, self.on_copy(location.symbol, location.span, &way, &make))
        } else {
            let (is_cloned, value) = (Self::is_cloned(change), format_ident!("__value"));
            let made = self.in_place(
                (location.symbol, location.span),
                Some(change),
                Self::sort_of(change, &value),
                &way,
                &make,
            );
            (Some(quote!(let __is_cloned = #is_cloned;)), made)
        };
        quote::quote_spanned!(generated_at(location.span)=> {
            #old
            let __at = #at;
            #check
            #is_cloned
            let __made = match (#(#values,)*) { (#(#names,)*) => #made };
            __made
        })
    }

    /// Runs `make` on the part that `way` leads to from the location `__at`.
    fn on_copy(
        &mut self,
        symbol: SymbolId,
        span: Span,
        way: &Way,
        make: &TokenStream,
    ) -> TokenStream {
        let (copy, descend) =
            (copy(self.frames.last().map_or(0, |frame| frame.scope), symbol), &way.descend);
        let made = quote!({ let __part = #copy.open(&__at); #descend #make });
        if !self.claims_parts(symbol) {
            return made;
        }
        let claim = self.claim_part(symbol, span, way, &quote!(#copy.open(&__at)), OWN);
        quote!({ let __made = #made; #claim __made })
    }

    /// A change in a parallel statement, which is `made` on that statement's `draft`.
    pub fn passed_on(
        &mut self,
        location: &Location,
        way: &Way,
        draft: &TokenStream,
        made: &TokenStream,
    ) -> TokenStream {
        let field = self.field(location);
        let (at, spot) = match self.context.program.symbols[location.symbol].is_table() {
            true => (
                quote!(__asm::Table::lasting(&#field, __spot)),
                quote!(let __spot = __asm::Table::spot(&#field, &__at);),
            ),
            false => (quote!(()), quote!()),
        };
        let changed = quote!({ #spot #draft.1 });
        let claim = self.claim_part(
            location.symbol,
            location.span,
            way,
            &changed,
            ["__outer_updates", "__outer_buffers"],
        );
        quote!(let __at = #at; #spot let __fits = { #made }; if __fits { #claim } __fits)
    }

    /// Claims a part of the location `__at` from the rules around the `seq`, and gives their draft
    /// that part of its `changed` value.
    fn claim_part(
        &mut self,
        symbol: SymbolId,
        span: Span,
        way: &Way,
        changed: &TokenStream,
        holders: Holders,
    ) -> TokenStream {
        let buffers = format_ident!("{}", holders[1]);
        let (field, site) = (self.outer_field(symbol, span), self.update_site(span));
        let pending = self.pending(symbol, span, holders);
        let (old, draft) = match self.context.program.symbols[symbol].is_table() {
            true => (
                quote!(let __spot = __asm::Table::spot(&#field, &__at); let __old = __asm::Table::read(&#field, &__spot);),
                quote!(#pending.draft(__spot, &#field, #site)),
            ),
            false => {
                (quote!(let __old = &#field;), quote!((0_u64, #pending.draft(&#field, #site))))
            }
        };
        let clash = self.overlap(symbol, span);
        let (symbol, Way { retrace, to_claimed, .. }) = (number(symbol), way);
        quote!({
            #old
            let mut __path = __asm::Vec::new();
            let _ = (|| { let _ = (&__old, &mut __path); #retrace __asm::Some(()) })();
            let (__root, __part) = #draft;
            if __overlap.get().is_none() && #buffers.__claims.take((#symbol, __root), &__path, __owner) {
                let __new = { let __part = #changed; #to_claimed __asm::Value::duplicate(&*__part) };
                #to_claimed
                *__part = __new;
            } else {
                __overlap.set(__overlap.get().or(__asm::Some(#clash)));
            }
        })
    }

    /// A function reads the state, so in a `seq` its body is written out, to read the copies.
    pub fn call_in_sequence(&mut self, call: &Call, arguments: &[TokenStream]) -> TokenStream {
        let function = &self.context.program.functions[call.function];
        let placement = Placement::of_term(self.context.program, &function.body, &[]);
        let outer =
            (std::mem::replace(&mut self.placement, placement), self.reads_from, self.spot.take());
        self.reads_from = call.sequence.or(self.reads_from);
        let nodes = self.declare_nodes(Region::Term(&function.body));
        let value = self.attempt(|this| this.value(&function.body)).result();
        (self.placement, self.reads_from, self.spot) = outer;
        let names = function.parameters.iter().map(|(name, _)| name);
        self.or_raise(&quote!((match (#(#arguments,)*) { (#(#names,)*) => { #nodes let __result = #value; __result } })))
    }
}
