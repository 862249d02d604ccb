//! Changes to parts of values: on a draft, or deferred. The runtime's `parts` says how they differ.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};

use super::roots::fail;
use super::writer::Body;
use crate::analysis::{Company, Making};
use crate::generate::context::{number, numbered};
use crate::model::{Change, Effect, MethodCall, Step, SymbolId, Term};
use crate::tokens::generated_at;

/// Each with its name.
type Arguments = Vec<(Ident, TokenStream)>;

/// The way from a location to a part.
#[derive(Default)]
pub struct Way {
    /// Moves `__old` along it, and checks each step.
    pub check: TokenStream,
    /// Moves `__part` along it in a value that can be changed.
    pub descend: TokenStream,
    /// The same, as far as the part that is claimed.
    pub to_claimed: TokenStream,
    /// Moves `__old` along it once more, as far as it goes, and adds the addresses to `__path`.
    pub retrace: TokenStream,
    /// Of the parts on the way.
    addresses: Vec<Ident>,
}

impl Body<'_> {
    pub fn change(&mut self, change: &Change) -> TokenStream {
        let (location, asks) = (&change.location, change.terms().into_iter().any(Term::asks));
        let is_outermost = self.frames.is_empty();
        let root = self.root(asks, |this| {
            let (old, way) = (this.old_value(change), this.way(change, this.context.analysis.changes.company(change) == Company::Unknown));
            let (check, (arguments, make)) = (&way.check, this.effect(change, true));
            let ((names, values), make): ((Vec<_>, Vec<_>), _) =
                (arguments.into_iter().unzip(), this.make(change, &way, &make));
            quote_spanned!(generated_at(location.span)=> (if __M::TRACKS && #is_outermost { true } else {
            #old #check
            let __fits = match (#(#values,)*) { (#(#names,)*) => { #make } };
            __fits
            }))
        });
        let clash = self.overlap(location.symbol, location.span);
        // Alternatives are tried one at a time, so a change that another would undo must count too.
        let survey = (self.context.analysis.chooses && is_outermost).then(|| quote! {
            if __M::SURVEYS && <Self as __asm::Code<Self>>::discard(__state, __updates, __buffers) { return __mode.give_up(); }
        });
        let made = root.branch(quote!(#survey), fail(&clash), &quote!());
        quote!(#made;)
    }

    pub fn overlap(&mut self, symbol: SymbolId, span: Span) -> TokenStream {
        let name = &self.context.program.symbols[symbol].name;
        self.site("Clash", &format!("clash: an earlier change of `{name}` overlaps the one"), span)
    }

    /// Binds `__spot` and `__old`.
    pub fn old_value(&mut self, Change { location, .. }: &Change) -> TokenStream {
        let (symbol, field) =
            (&self.context.program.symbols[location.symbol], self.field(location));
        if !symbol.is_table() {
            return quote!(let __old = &#field;);
        }
        let spot =
            if symbol.is_sparse() { self.sparse_spot(location) } else { self.offset(location) };
        quote!(let __spot = (#spot).0; let __old = __asm::Table::read(&#field, &__spot);)
    }

    pub fn way(&mut self, change: &Change, is_claimed: bool) -> Way {
        let mut way = Way::default();
        for (depth, step) in change.path.iter().enumerate() {
            let at = generated_at(change.location.span);
            let (check, descend) = match step {
                Step::Field(member) => (
                    quote_spanned!(at=> let __old = &__old.#member;),
                    quote_spanned!(at=> let __part = &mut __part.#member;),
                ),
                Step::Deref => (
                    quote_spanned!(at=> let __old = &**__old;),
                    quote_spanned!(at=> let __part = &mut **__part;),
                ),
                Step::Unwrap(span) => {
                    let undef = self.raise_new("`?` on undef", *span);
                    (
                        quote_spanned!(at=> let __old = match __asm::Defined::defined(__old) { __asm::Some(__inside) => __inside, __asm::None => #undef };),
                        quote_spanned!(at=> let __asm::Some(__part) = __part else { ::core::unreachable!() };),
                    )
                }
                Step::Index(index, span) => {
                    let (value, outside) =
                        (self.value(index), self.raise_new("index out of bounds", *span));
                    let (name, at) = (format_ident!("__way_{depth}"), generated_at(index.span));
                    let check = quote_spanned! {at=>
                        let __index = #value;
                        if __asm::indexed(__old, &__index).is_outside() { #outside }
                        let #name = __asm::elements(__old).way_to(&__index);
                        let __old = &(*__old)[__index];
                    };
                    (check, quote!(let __part = &mut #name.view(__part)[#name.index()];))
                }
            };
            if is_claimed && depth < change.claimed_steps() {
                way.to_claimed.extend(descend.clone());
                way.retrace.extend(retrace(step, depth, &check));
            }
            way.check.extend(check);
            way.descend.extend(descend);
            if is_claimed && depth < change.claimed_steps() && !matches!(step, Step::Deref) {
                let address = format_ident!("__address_{depth}");
                way.check.extend(quote!(let #address = __asm::address(__old);));
                way.addresses.push(address);
                way.retrace.extend(quote!(__path.push(__asm::address(__old));));
            }
        }
        way
    }

    /// The arguments, and statements that change `__part`.
    pub fn effect(&mut self, change: &Change, is_statement: bool) -> (Arguments, TokenStream) {
        let end = is_statement.then(|| quote!(;));
        let named = |value| vec![(format_ident!("__value"), value)];
        match &change.effect {
            Effect::Set(value) => {
                let (span, value) = (generated_at(value.span), self.value(value));
                (
                    named(quote_spanned!(span=> __asm::like(__old, #value))),
                    quote!(*__part = __value;),
                )
            }
            Effect::Sum(op, value) => {
                let (given, sum) = (self.value(value), self.sum(*op, value));
                (named(given), quote!(#sum;))
            }
            Effect::Lend => (Vec::new(), quote!(__part)),
            Effect::Through(calls, op, value) => {
                let (given, calls, sum) =
                    (self.value(value), self.calls(calls), self.sum(*op, value));
                (named(given), quote!(let __part = __part #calls; #sum;))
            }
            Effect::Calls(calls) => match change.standard_method() {
                Some(name) => self.standard_call(name, &calls[0], is_statement),
                None if self.is_in_process() && change.undoable_method().is_some() => {
                    let (key, name) =
                        (self.value(&calls[0].arguments[0]), format_ident!("__given_0"));
                    let (first, others) =
                        (calls[0].with(&[quote!(#name)]), self.calls(&calls[1..]));
                    (
                        vec![(name, key)],
                        quote_spanned!(generated_at(change.location.span)=> __part #first #others #end),
                    )
                }
                None => {
                    let calls = self.calls(calls);
                    (
                        Vec::new(),
                        quote_spanned!(generated_at(change.location.span)=> __part #calls #end),
                    )
                }
            },
        }
    }

    fn calls(&mut self, calls: &[MethodCall]) -> TokenStream {
        let call = |call: &MethodCall| {
            call.with(&call.arguments.iter().map(|it| self.value(it)).collect::<Vec<_>>())
        };
        calls.iter().map(call).collect()
    }

    fn standard_call(
        &mut self,
        name: &str,
        call: &MethodCall,
        is_statement: bool,
    ) -> (Arguments, TokenStream) {
        let (names, span) = (numbered("given", call.arguments.len()), call.written.method.span());
        let values: Vec<_> = call.arguments.iter().map(|argument| self.value(argument)).collect();
        let (test, indices) = match name {
            "insert_at" => (quote!(is_past_the_end), &names[..1]),
            "remove" => (quote!(cannot_remove), &names[..]),
            "swap" | "swap_remove" => (quote!(is_outside), &names[..]),
            _ => (quote!(), &[][..]),
        };
        let check = (!indices.is_empty()).then(|| {
            let outside = self.raise_new("index out of bounds", span);
            quote!(if #(__asm::methods(&*__part).#test(&#indices))||* { #outside })
        });
        let made = call.with(&names.iter().map(|name| quote!(#name)).collect::<Vec<_>>());
        let made = if is_statement { quote!(let _ = __part #made;) } else { quote!(__part #made) };
        (names.into_iter().zip(values).collect(), quote_spanned!(generated_at(span)=> #check #made))
    }

    /// An expression that is false if the change clashes.
    fn make(&mut self, change: &Change, way: &Way, make: &TokenStream) -> TokenStream {
        let (context, location) = (self.context, &change.location);
        let (field, site) = (self.field(location), self.update_site(location.span));
        let pending = context.pending_field(location.symbol, None, location.span);
        let draft = match context.program.symbols[location.symbol].is_table() {
            true => quote!(__buffers.#pending.draft(__spot, &#field, #site)),
            false => quote!((0_u64, __updates.#pending.draft(&#field, #site))),
        };
        let (claim, descend) = (self.claim(change, way), &way.descend);
        let again = match change.effect {
            Effect::Set(_) => {
                quote!(if __claim == __asm::Claim::Again { __asm::Value::is_same(&*__part, &__value) } else)
            }
            _ => quote!(),
        };
        let on_draft = quote! {
            let (__root, __part) = #draft;
            let __claim = #claim;
            __claim != __asm::Claim::Overlap && { #descend #again { #make true } }
        };
        if self.frames.last().is_some_and(|frame| frame.passed_on.contains(&location.symbol)) {
            return self.passed_on(location, way, &draft, &on_draft);
        }
        if !self.frames.is_empty()
            || context.analysis.changes.symbols[&location.symbol] == Making::OnDraft
        {
            return on_draft;
        }
        let deferred = self.defer(change, way, make);
        quote!(if __DEFERS { #deferred true } else { #on_draft })
    }

    fn claim(&self, change: &Change, Way { addresses, .. }: &Way) -> TokenStream {
        let sort = match change.effect {
            Effect::Set(_) => quote!(Set),
            Effect::Sum(..) => quote!(Sum),
            Effect::Calls(_) | Effect::Through(..) | Effect::Lend => quote!(Call),
        };
        let symbol = number(change.location.symbol);
        match self.context.analysis.changes.company(change) {
            Company::None => quote!(__asm::Claim::First),
            Company::Alike => quote!(__asm::Claim::Again),
            Company::Unknown => {
                quote!(__buffers.__claims.claim((#symbol, __root), &[#(#addresses),*], __asm::Sort::#sort))
            }
        }
    }

    fn defer(&mut self, change: &Change, way: &Way, make: &TokenStream) -> TokenStream {
        let (location, descend) = (&change.location, &way.descend);
        let (field, symbol) =
            (self.field(location), &self.context.program.symbols[location.symbol]);
        let is_first = quote!(__claim == __asm::Claim::First);
        let (plan, apply) = match (change.standard_method(), &change.effect) {
            (Some(name), Effect::Calls(calls)) => {
                let (name, given) = (
                    Ident::new(name, generated_at(calls[0].written.method.span())),
                    numbered("given", calls[0].arguments.len()),
                );
                let plan = quote!(__asm::methods(__old).#name(#is_first, #(#given),*).filter(|_| __claim != __asm::Claim::Overlap));
                (plan, quote!(__plan.make(__part)))
            }
            (_, effect) => {
                let value = match effect {
                    Effect::Set(_) => quote!(__value),
                    _ => {
                        quote!({ let mut __copy = __asm::Value::duplicate(__old); let __part = &mut __copy; #make __copy })
                    }
                };
                (
                    quote!(if #is_first { __asm::Some(#value) } else { __asm::None }),
                    quote!(__asm::replace(__part, __plan)),
                )
            }
        };
        // Two locations with one hash seem to overlap, which only means that drafts are made.
        let (root, lasting, apply) = match symbol.is_table() {
            true => (
                quote!(__asm::hash_of_spot(&#field, &__spot)),
                quote!(let __spot = __asm::Table::lasting(&#field, __spot);),
                quote!(__asm::Table::change(&mut #field, __spot, |__part| { #descend #apply })),
            ),
            false => {
                (quote!(0_u64), quote!(), quote!({ let __part = &mut #field; #descend #apply }))
            }
        };
        let (claim, deferred) = (
            self.claim(change, way),
            quote!(__asm::change(#[inline(always)] move |__state: &mut Self| #apply)),
        );
        let keep = if self.context.analysis.changes.symbols[&location.symbol] == Making::Listed {
            quote!(__listed.push(__asm::Box::new(#deferred));)
        } else {
            let local = format_ident!("__deferred_{}", change.id);
            self.shared.deferred.push(local.clone());
            quote!(#local = __asm::Some(#deferred);)
        };
        quote! {
            let __root = #root;
            let __claim = #claim;
            let __plan = #plan;
            match __plan { __asm::Some(__plan) => { #lasting #keep } __asm::None => __needs_drafts.set(true) }
        }
    }
}

/// The step of a way that has been checked in another value.
fn retrace(step: &Step, depth: usize, check: &TokenStream) -> TokenStream {
    let way = format_ident!("__way_{depth}");
    match step {
        Step::Field(_) | Step::Deref => check.clone(),
        Step::Unwrap(_) => quote!(let __old = __asm::Defined::defined(__old)?;),
        Step::Index(..) => quote! {
            if __asm::indexed(__old, &#way.key()).is_outside() { return __asm::None; }
            let __old = &(*__old)[#way.key()];
        },
    }
}
