//! `seq`: statements that run in order.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Span, TokenStream};
use quote::quote;

use super::evaluations::{fail, stop_after_failure};
use super::loops::nth;
use super::routes::{Ending, Route};
use super::writer::{Body, Frame, label};
use crate::analysis::{Placement, Region, changes_one_location, last_uses, uses_by_key};
use crate::model::{Access, Binder, Call, Location, Owner, Rule, ScopeId, Sequence, SymbolId};

impl<'a> Body<'a> {
    pub fn is_in_order(&self) -> bool {
        self.frames.last().is_some_and(|frame| frame.is_in_order)
    }

    /// Whether the rule is a statement of a process.
    pub fn is_in_process(&self) -> bool {
        self.process.is_some() && self.frames.len() == 1 && self.is_in_order()
    }

    pub fn seq(
        &mut self,
        sequence @ Sequence { scope, span, symbols, unlikely, watches, body, .. }: &'a Sequence,
    ) -> TokenStream {
        let symbols = &self.copied(*scope, symbols);
        let program = self.context.program;
        let is_last = self.context.analysis.in_place.in_last_step.contains(scope);
        let by_key = symbols.iter().filter(|id| !is_last && uses_by_key(program, sequence, **id));
        let overlaid: BTreeMap<_, _> =
            by_key.map(|id| (*id, changes_one_location(program, sequence, *id))).collect();
        let lazy = unlikely.iter().copied().filter(|id| !overlaid.contains_key(id)).collect();
        self.frames.push(Frame { lazy, overlaid, ..Frame::new(*scope, symbols.clone(), watches) });
        if self.frames.len() == 1 {
            self.last_uses = last_uses(self.context.program, body);
        }
        let mut start: TokenStream =
            symbols.iter().map(|symbol| self.begin_copy(*scope, *symbol, *span)).collect();
        start.extend(self.save_cheap_symbols(*scope));
        let mut end: TokenStream =
            symbols.iter().map(|symbol| self.end_copy(*scope, *symbol, *span)).collect();
        if symbols.iter().any(|symbol| self.lists_parts(*symbol)) {
            let fail = fail(&quote!(__fault));
            end = quote! {
                let __owner = __buffers.__claims.new_owner();
                let mut __overlap = __asm::None::<__asm::Fault>;
                #end
                if let __asm::Some(__fault) = __overlap { #fail }
            };
        }
        if body.has(&|rule| matches!(rule, Rule::Par(..))) {
            start.extend(quote!(let __scratch = &mut <<Self as __asm::Code<Self>>::Buffers as ::core::default::Default>::default();));
        }
        let outer = std::mem::replace(&mut self.is_in_loop, true);
        let mut statements = self.region(body);
        let label = label("seq", *scope);
        self.is_in_loop = outer;
        if let Some(frame) = self.frames.pop() {
            start.extend(frame.declare_watches());
            if frame.unwinds {
                let caught = Self::catching(&quote!(#label: { #statements }));
                statements = quote!(#caught if __mode.stall_count() != __stalls { break #label; });
            }
        }
        self.shared.chooses_in_sequence |= body.chooses();
        // One candidate cannot be tried after another, since the first has changed the copies.
        let survey = body.chooses().then(|| {
            quote!(if __M::SURVEYS {
                __mode.give_up();
                return __asm::stop();
            })
        });
        let is_needed = if self.frames.is_empty() && !body.asks() {
            quote!(!__M::TRACKS)
        } else {
            quote!(true)
        };
        quote!(#survey if #is_needed { let __stalls = __mode.stall_count(); #start #label: { { #statements } #end } })
    }

    /// Fails the step if a fault unwinds out of the statements. A jump cannot leave a closure, so a `seq`
    /// catches as a whole.
    pub fn catching(statements: &TokenStream) -> TokenStream {
        let stop = stop_after_failure();
        quote! {
            if let __asm::Err(__fault) = __asm::catch_rule::<Self, __asm::EndOfStep>(|| { #statements __asm::stop() }) {
                __mode.fail(__fault);
            }
            #stop
        }
    }

    /// Leaves the `seq` if a rule of it has failed or waits.
    fn stop_if_stalled(&self, rule: &Rule) -> TokenStream {
        let label = label("seq", self.frames.last().map_or(0, |frame| frame.scope));
        if self.process.is_some() {
            // It has returned.
            return quote!();
        }
        let may_go_on = (!rule.asks()).then(|| quote!(!__M::STOPS &&));
        quote!(if #may_go_on __mode.stall_count() != __stalls { break #label; })
    }

    pub fn statement(&mut self, rule: &'a Rule) -> TokenStream {
        let outer = std::mem::take(&mut self.hoisted);
        let statement = self.region(rule);
        let hoisted = std::mem::replace(&mut self.hoisted, outer);
        let stop = self.stop_if_stalled(rule);
        quote!({ #hoisted #statement } #stop)
    }

    /// The body of a loop, whose changes count against a budget.
    pub fn repeated(&mut self, body: &'a Rule) -> TokenStream {
        self.journal.loops += 1;
        let body = self.region(body);
        self.journal.loops -= 1;
        body
    }

    pub fn repetition(
        &mut self,
        scope: ScopeId,
        over: Option<&Binder>,
        body: &'a Rule,
    ) -> TokenStream {
        let label = label("loop", scope);
        let Some(over) = over else {
            let nth = nth(scope);
            let body = self.repeated(body);
            return match self.context.program.counted.contains(&scope) {
                true => quote!(#label: for #nth in 0.. { #body }),
                false => quote!(#label: loop { #body }),
            };
        };
        // The items are taken as Rust takes them, unless the loop changes what they come from.
        let program = self.context.program;
        let read = program.accesses([&over.range]);
        let changes_range = |(owner, access): &(Owner, Access)| {
            *access != Access::Read && read.iter().any(|it| it.0 == *owner)
        };
        let is_collected = program.accesses_in(body).iter().any(changes_range);
        let range = self.head(false, |this| {
            if is_collected { this.range(over, true) } else { this.value(&over.range) }
        });
        let body = self.repeated(body);
        let each = self.each(over, &body);
        range.rule(quote!(__range), quote!(#label: #each))
    }

    /// Parallel rules have updates of their own, which are then made as a statement makes them.
    pub fn par(&mut self, symbols: &BTreeSet<SymbolId>, rule: &'a Rule) -> TokenStream {
        let is_changed = |symbol| {
            rule.has(&|it| matches!(it, Rule::Change(change) if change.location.symbol == symbol))
        };
        let has_seq = rule.has(&|it| matches!(it, Rule::Seq(_)));
        let passed_on = symbols
            .iter()
            .copied()
            .filter(|it| self.lists_parts(*it) && is_changed(*it) && !has_seq);
        let passed_on: BTreeSet<_> = passed_on.collect();
        if let Some(frame) = self.frames.last_mut() {
            frame.is_in_order = false;
            frame.passed_on = passed_on.clone();
        }
        let waiting = self.may_wait(rule);
        let rules = self.rule(rule);
        let (slots, made) = self.waiting_changes(&waiting);
        self.frames.last_mut().into_iter().for_each(|frame| frame.is_in_order = true);
        let stop = self.stop_if_stalled(rule);
        let commit: TokenStream =
            symbols.iter().map(|it| self.commit(*it, passed_on.contains(it))).collect();
        let claims = self
            .context
            .analysis
            .changes
            .needs_claims()
            .then(|| quote!(__scratch.__claims.clear();));
        let paces = self.take_paces(rule);
        quote! {
            let __own_updates = &mut { <Self as __asm::Code<Self>>::NO_UPDATES };
            #slots
            { #paces let __updates = &mut *__own_updates; let __buffers = &mut *__scratch; #rules }
            #stop #commit #made #claims
        }
    }

    /// Makes the updates of one symbol. If `are_listed`, the changes have listed their own parts.
    fn commit(&mut self, symbol: SymbolId, are_listed: bool) -> TokenStream {
        let pending = self.pending(symbol, Span::call_site(), ["__own_updates", "__scratch"]);
        let span = self.context.program.symbols[symbol].name.span();
        let sequence = self.frames.last().map(|frame| frame.scope);
        let location = Location { symbol, span, key: Vec::new(), sequence };
        let field = self.field(&location);
        let route = Route::to_symbol(symbol, span);
        let whole =
            if self.is_in_table(&route.owner) { self.opened(&location) } else { field.clone() };
        let write = match self.copy_of(symbol) {
            Some(copy) if are_listed => quote!(*#copy.open(&__at) = __update),
            Some(_) => {
                let part = self.follow(&route, &whole, &Ending::Lend);
                quote!(*{ #part } = __update)
            }
            None => {
                let leads = self.follow(&route, &whole, &Ending::Assign);
                self.noted_assignment(&route, &quote!({ #leads }), &quote!(__update))
            }
        };
        quote!(while let __asm::Some((__at, __update)) = #pending.take_one(&#field) { #write; })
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
