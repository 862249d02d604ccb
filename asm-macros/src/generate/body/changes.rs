//! Changes to parts of values: on a draft, or deferred. The runtime's `write` says how they differ.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};

use super::claims::{Way, sort};
use super::evaluations::fail;
use super::steps::{self, ask_if_plain, is_claimed, plain_steps, retrace_one};
use super::writer::{Body, whole_copy};
use crate::analysis::{Company, Storage};
use crate::generate::context::{number, numbered};
use crate::model::{Change, Effect, MethodCall, Step, SymbolId, Term};
use crate::tokens::generated_at;

/// Each with its name.
type Arguments = Vec<(Ident, TokenStream)>;

impl Body<'_> {
    pub fn change(&mut self, change: &Change) -> TokenStream {
        let location = &change.location;
        let asks = change.terms().into_iter().any(Term::asks);
        let is_outermost = self.frames.is_empty();
        let root = self.evaluate(asks, |this| {
            let made = this.with_operands(change, |this, way, make| this.make(change, way, make));
            quote_spanned!(generated_at(location.span)=> (if __M::TRACKS && #is_outermost { true } else #made))
        });
        let clash = self.overlap(location.symbol, location.span);
        // Alternatives are tried one at a time, so a change that another would undo must count too.
        let survey = (self.context.analysis.chooses && is_outermost && self.copied.is_empty()).then(|| quote! {
            if __M::SURVEYS && <Self as __asm::Code<Self>>::discard(__state, __updates, __buffers) { __mode.give_up(); return __asm::stop(); }
        });
        let made = root.branch(quote!(#survey), fail(&clash), &quote!());
        quote!(#made;)
    }

    /// A block that checks the way to the part and evaluates the arguments. It ends with what `write`
    /// makes of the statements that change `__part`.
    pub fn with_operands(
        &mut self,
        change: &Change,
        write: impl FnOnce(&mut Self, &Way, &TokenStream) -> TokenStream,
    ) -> TokenStream {
        let old = self.old_value(change);
        let way = self.way(change);
        let check = &way.check;
        let (arguments, effect) = self.effect(change);
        let (names, values): (Vec<_>, Vec<_>) = arguments.into_iter().unzip();
        let made = write(self, &way, &effect);
        quote_spanned!(generated_at(change.location.span)=> {
            #old #check
            let __fits = match (#(#values,)*) { (#(#names,)*) => { #made } };
            __fits
        })
    }

    pub fn overlap(&mut self, symbol: SymbolId, span: Span) -> TokenStream {
        let name = &self.context.program.symbols[symbol].name;
        self.site("Clash", &format!("clash: an earlier change of `{name}` overlaps the one"), span)
    }

    fn drafts_entries(&self, symbol: SymbolId) -> bool {
        let storage = &self.context.analysis.updates.storage[&symbol];
        matches!(storage, Storage::EntryDrafts) && self.frames.is_empty()
    }

    /// Binds `__old`, and `__spot` or `__draft`.
    fn old_value(&mut self, Change { location, .. }: &Change) -> TokenStream {
        let symbol = &self.context.program.symbols[location.symbol];
        let field = self.field(location);
        if !symbol.is_table() {
            return quote!(let __old = &#field;);
        }
        if self.drafts_entries(location.symbol) {
            let pending = self.context.pending_field(location.symbol, None, location.span);
            let site = self.update_site(location.span);
            let table = quote!((&#field, __M::IS_SPECULATIVE, #site));
            let draft = self.by_sparse_key(location, &quote!(__buffers.#pending.draft_at), &table);
            // A number has no parts, so only the type of its old value matters.
            return quote!(let __draft = #draft; let __old = &{ *__draft };);
        }
        let spot =
            if symbol.is_sparse() { self.sparse_spot(location) } else { self.offset(location) };
        quote!(let __spot = (#spot).0; let __old = __asm::Table::read(&#field, &__spot);)
    }

    fn way(&mut self, change: &Change) -> Way {
        let neighbours = self.context.analysis.changes.neighbours(change);
        let claimed = if neighbours.needs_claims() { change.claimed_steps() } else { 0 };
        let span = change.location.span;
        let whole = quote_spanned!(generated_at(span)=> (*__old));
        let mut way = Way::default();
        for (depth, step) in change.path.iter().enumerate() {
            let check = self.check_old(step, depth);
            way.check.extend(check);
            if depth < claimed {
                way.check.extend(ask_if_plain(&whole, step, depth, span));
                let plain = steps::plain(depth);
                way.are_standard.push(quote!(#plain.holds()));
            }
            if let (Step::Index(..), Some(Company::Sums { are_several: true, .. })) =
                (step, neighbours.if_plain)
            {
                let is_list = format_ident!("__is_list_{depth}");
                way.check.extend(
                    quote!(let #is_list = __asm::is_list(__asm::type_of!(#whole)).yes_or_no();),
                );
                way.are_standard
                    .last_mut()
                    .into_iter()
                    .for_each(|it| *it = quote!((#it || #is_list.holds())));
            }
            if neighbours.forks.contains(&depth) {
                let fork = format_ident!("__fork_{depth}");
                way.check.extend(
                    quote!(let #fork = __asm::hides_fields(__asm::type_of!(#whole)).yes_or_no();),
                );
                way.forks.push(quote!(#fork.holds()));
            }
            let part = steps::part_of(&whole, step, depth, span);
            way.check.extend(match step {
                Step::Index(index, _) => {
                    let way = steps::way(depth);
                    quote_spanned!(generated_at(index.span)=> let __old = &(*__old)[#way.key()];)
                }
                _ => quote!(let __old = &#part;),
            });
            if depth < claimed && is_claimed(step) {
                let address = format_ident!("__address_{depth}");
                way.check.extend(quote!(let #address = __asm::address(__old);));
                way.addresses.push(address);
            }
        }
        way
    }

    /// Faults if `__old` has no such element or value.
    fn check_old(&mut self, step: &Step, depth: usize) -> TokenStream {
        match step {
            Step::Field(_) | Step::Deref => quote!(),
            Step::Unwrap(span) => {
                let undef = self.raise_new("`?` on undef", *span);
                quote_spanned!(generated_at(*span)=> if __asm::Defined::defined(__old).is_none() { #undef })
            }
            Step::Index(index, span) => {
                let value = self.value(index);
                let outside = self.raise_new("index out of bounds", *span);
                let way = steps::way(depth);
                quote_spanned! {generated_at(index.span)=>
                    let __index = #value;
                    if __asm::indexed(__old, &__index).is_outside() { #outside }
                    let #way = __asm::elements(__old, &__index).way_to(__index);
                    #way.is_clone();
                }
            }
        }
    }

    /// The arguments, and statements that change `__part`.
    fn effect(&mut self, change: &Change) -> (Arguments, TokenStream) {
        let named = |value| vec![(format_ident!("__value"), value)];
        match &change.effect {
            Effect::Set(value) => {
                let span = generated_at(value.span);
                let value = self.value(value);
                (
                    named(quote_spanned!(span=> __asm::like(__old, #value))),
                    quote!(*__part = __value;),
                )
            }
            Effect::Sum(op, value) => {
                let given = self.value(value);
                let sum = self.sum(*op, value);
                (named(given), quote!(#sum;))
            }
            Effect::Through(calls, op, value) => {
                let given = self.value(value);
                let (key, calls) = self.calls(change, calls);
                let sum = self.sum(*op, value);
                ([named(given), key].concat(), quote!(let __part = __part #calls; #sum;))
            }
            Effect::Calls(calls) => match change.standard_method() {
                Some(_) => self.standard_call(&calls[0]),
                None => {
                    let (key, calls) = self.calls(change, calls);
                    (
                        key,
                        quote_spanned!(generated_at(change.location.span)=> let _ = __part #calls;),
                    )
                }
            },
        }
    }

    /// The key of the first call, which an excerpt needs, and the calls.
    fn calls(&mut self, change: &Change, calls: &[MethodCall]) -> (Arguments, TokenStream) {
        let mut key = Arguments::new();
        let mut written = TokenStream::new();
        for call in calls {
            let mut values: Vec<_> = call.arguments.iter().map(|it| self.value(it)).collect();
            if change.call_by_key().is_some_and(|first| std::ptr::eq(first, call)) {
                let name = format_ident!("__sought", span = generated_at(call.arguments[0].span));
                let value = std::mem::replace(&mut values[0], quote!(#name));
                key.push((name, value));
            }
            written.extend(call.with(&values));
        }
        (key, written)
    }

    fn standard_call(&mut self, call: &MethodCall) -> (Arguments, TokenStream) {
        let names = numbered("given", call.arguments.len());
        let values: Vec<_> = call.arguments.iter().map(|argument| self.value(argument)).collect();
        let check = self.check_indices(call, &quote!(*__part));
        let made = call.with(&names.iter().map(|name| quote!(#name)).collect::<Vec<_>>());
        let span = generated_at(call.written.method.span());
        (
            names.into_iter().zip(values).collect(),
            quote_spanned!(span=> #check let _ = __part #made;),
        )
    }

    /// An expression that is false if the change clashes.
    fn make(&mut self, change: &Change, way: &Way, make: &TokenStream) -> TokenStream {
        let context = self.context;
        let location = &change.location;
        let field = self.field(location);
        let site = self.update_site(location.span);
        let pending = context.pending_field(location.symbol, None, location.span);
        let draft = match context.analysis.updates.storage[&location.symbol] {
            Storage::Scalar => quote!((0_u64, __updates.#pending.draft(&#field, #site))),
            Storage::CellDrafts if self.copied.contains(&location.symbol) => {
                let copy = whole_copy(location.symbol);
                quote!((__spot as __asm::u64, &mut #copy[__spot]))
            }
            Storage::CellDrafts if self.frames.is_empty() => quote! {
                if __M::IS_SPECULATIVE {
                    __buffers.#pending.draft_unlisted(__spot, &#field, #site)
                } else {
                    __buffers.#pending.draft(__spot, &#field, #site)
                }
            },
            _ if self.drafts_entries(location.symbol) => quote!((0_u64, __draft)),
            _ => quote!(__buffers.#pending.draft(__spot, &#field, #site)),
        };
        let on_draft = self.on_draft(change, way, &draft, make);
        if self.waits(change) {
            return self.wait(change, make, &on_draft);
        }
        if self.frames.last().is_some_and(|frame| frame.passed_on.contains(&location.symbol)) {
            return self.passed_on(change, &on_draft);
        }
        let Some(is_deferred) = self.is_deferred(change) else { return on_draft };
        let deferred = self.defer(change, way, make);
        let trace = self.trace_deferred(change);
        quote!(if #is_deferred { #trace #deferred true } else { #on_draft })
    }

    fn on_draft(
        &self,
        change: &Change,
        way: &Way,
        draft: &TokenStream,
        make: &TokenStream,
    ) -> TokenStream {
        let span = change.location.span;
        let claim = self.claim(change, way);
        let descend = steps::descend(&change.path, span);
        let again = matches!(change.effect, Effect::Set(_))
            .then(|| quote!(if __claim == __asm::Claim::Again { __asm::Value::is_same(&*__part, &__value) } else));
        let neighbours = self.context.analysis.changes.neighbours(change);
        let path = &change.path[..change.claimed_steps()];
        if !neighbours.needs_claims()
            || !path.iter().any(is_claimed)
            || path.len() < change.path.len()
        {
            return quote! {
                let (__root, __part) = #draft;
                let __claim = #claim;
                __claim.is_clear() && { #descend #again { #make true } }
            };
        }
        // Behind the user's code an address can mislead, so the draft is looked at too.
        let is_claimed = self.is_claimed(change, way);
        let steps = plain_steps(path);
        let is_doubtful = neighbours.are_spelled_alike.then(|| quote!(&& #steps.contains(&false)));
        let retrace = path.iter().enumerate().map(|(depth, step)| retrace_one(step, depth, span));
        let symbol = number(change.location.symbol);
        let sort = sort(change);
        quote! {
            let (__root, __part) = #draft;
            let __claim = #claim;
            let __seen = if #is_claimed #is_doubtful {
                let __handling = __asm::handling(__asm::Type::of(__old)).get();
                let __now = || { let __old = &*__part; #(#retrace)* __asm::Some(__old) };
                __buffers.__claims.inspect(((#symbol, __root), #sort), __handling, __old, __now)
            } else {
                __asm::Inspection::Trusted
            };
            __seen.admits(__claim) && {
                #descend
                let __claim = __seen.settle(__claim, &*__part);
                __claim.is_clear() && #again { #make true }
            }
        }
    }

    /// A change in a parallel statement, which lists its part as a statement of the `seq` would.
    fn passed_on(&mut self, change: &Change, made: &TokenStream) -> TokenStream {
        let location = &change.location;
        let field = self.field(location);
        let at = match self.context.program.symbols[location.symbol].is_table() {
            true => {
                quote!(let __at = __asm::Table::owned_key(&#field, __spot); let __spot = __asm::Table::spot(&#field, &__at);)
            }
            false => quote!(let __at = ();),
        };
        let path: Vec<_> = change.path.iter().map(|step| step.map(|index| index)).collect();
        let list = self.list_part(location.symbol, (&path, &quote!()), location.span);
        quote!(#at #list #made)
    }
}
