//! A call of a method on a symbol or a variable, of which only `rustc` knows whether it is a change.
//!
//! The call is written twice. One never runs, and has the runtime's spy as its receiver, which tells.
//! The other gets a route to the receiver if it is a change, and else a plain reference.

use heck::ToSnakeCase;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};

use super::aliases::Saving;
use super::code::Prelude;
use super::probes::{Probe, tell, with_given};
use super::routes::{Ending, Route, trail};
use super::writer::Body;
use crate::generate::context::numbered;
use crate::model::{Access, Invocation, Kind, MethodCall, Reason, Step, Term};
use crate::std_methods;
use crate::tokens::generated_at;
use crate::types::{borrows, is_collection, is_plain};

/// How the call gets its receiver.
#[derive(Clone, Copy)]
enum Receiver {
    /// As it is written. Whatever it is part of has been saved, should that be needed.
    Written,
    /// By a route or a reference, as the spy decides.
    Either,
    /// By reference, since a change is an error.
    Unchanged(Reason),
}

impl Body<'_> {
    fn receiver_of(&self, invocation: &Invocation) -> Receiver {
        let place = &invocation.receiver;
        if let Some(reason) = self.context.program.forbidden.get(&invocation.id) {
            return Receiver::Unchanged(*reason);
        }
        if !self.is_tracked(place) {
            return Receiver::Written;
        }
        // A closure would capture what the route mentions even if it is not taken.
        let is_standard = place.facts.ty.as_deref().is_some_and(is_collection);
        match (invocation.is_likely_change(), Self::is_native(place)) {
            _ if !self.in_closure => Receiver::Either,
            (true, false) => Receiver::Either,
            (true, true) if is_standard && self.has_route(place) => Receiver::Either,
            (_, true) if !invocation.consumes => Receiver::Written,
            _ => Receiver::Unchanged(Reason::InClosure),
        }
    }

    pub fn invocation(&mut self, invocation: &Invocation, span: Span) -> TokenStream {
        let on_lent = |this: &mut Self, receiver: &Term| {
            this.invocation(&Invocation { receiver: receiver.clone(), ..invocation.clone() }, span)
        };
        let asks = invocation.call.arguments.iter().any(Term::asks);
        if let Some(call) = (!asks).then(|| self.with_lent(&invocation.receiver, on_lent)).flatten()
        {
            return call;
        }
        let mut prelude = Prelude::default();
        let call = match self.receiver_of(invocation) {
            Receiver::Written if self.starts_at_alias(&invocation.receiver) => {
                self.call_through_alias(invocation, &mut prelude)
            }
            Receiver::Written => self.call_as_written(invocation, &mut prelude),
            Receiver::Either => self.call_either(invocation, &mut prelude),
            Receiver::Unchanged(reason) => self.call_unchanged(invocation, reason, &mut prelude),
        };
        let call = prelude.around(call);
        quote_spanned!(generated_at(span)=> #call)
    }

    /// The receiver, for code that never runs. It has no query and no fault.
    fn unchecked(&mut self, place: &Term) -> TokenStream {
        let (slots, place) = self.slots_of(|this| this.code(place).tokens);
        if slots.is_empty() { place } else { quote!((*{ #slots &#place })) }
    }

    /// Faults where the method would panic at a bad index into the place `list`.
    pub fn check_indices(
        &mut self,
        MethodCall { written, .. }: &MethodCall,
        list: &TokenStream,
    ) -> Option<TokenStream> {
        let (test, count) = std_methods::index_check(written)?;
        let test = Ident::new(test, Span::call_site());
        let indices = numbered("given", count);
        let outside = self.raise_new("index out of bounds", written.method.span());
        Some(quote!(if #(__asm::list_index(&#list, &#indices).#test())||* { #outside }))
    }

    fn call_as_written(&mut self, invocation: &Invocation, prelude: &mut Prelude) -> TokenStream {
        let is_tracked = self.is_tracked(&invocation.receiver);
        let has_check = std_methods::index_check(&invocation.call.written).is_some();
        let (steps, place) = self.own_place(&invocation.receiver, !has_check);
        prelude.0.extend(steps.0);
        let is_lent = !is_tracked && self.cannot_move(&invocation.receiver);
        let needs_probe = is_tracked || is_lent || has_check || !invocation.tells.is_empty();
        let probe = needs_probe.then(|| self.probe(invocation, &place, prelude));
        let place = match &probe {
            Some(probe) if is_lent => {
                let reference = self.lent_or_cloned(invocation, (&place, probe), prelude);
                quote_spanned!(generated_at(invocation.call.written.method.span())=> (*#reference))
            }
            _ => place,
        };
        if let (Some(probe), true) = (&probe, is_tracked) {
            self.frames.last_mut().into_iter().for_each(|frame| frame.watches.push(invocation.id));
            prelude.0.push(tell(&probe.answer, invocation.id));
            self.save_beforehand(&invocation.receiver, Some(invocation.id));
        }
        let arguments = self.arguments(invocation, probe.as_ref());
        let call = match self.check_indices(&invocation.call, &place) {
            Some(check) => with_given(invocation, &arguments, &check, &place),
            None => {
                let call = invocation.call.with(&arguments);
                quote!(#place #call)
            }
        };
        probe.map_or(call.clone(), |Probe { result, .. }| quote!(#result.is(#call)))
    }

    fn call_through_alias(
        &mut self,
        invocation: &Invocation,
        prelude: &mut Prelude,
    ) -> TokenStream {
        let receiver = self.settled(&invocation.receiver, prelude);
        let has_check = std_methods::index_check(&invocation.call.written).is_some();
        let (steps, place) = self.own_place(&receiver, !has_check);
        prelude.0.extend(steps.0);
        let probe = self.probe(invocation, &place, prelude);
        let answer = Some(&probe.answer);
        let arguments = self.arguments(invocation, Some(&probe));
        let is_by_fields = receiver.selectors().is_empty();
        // A user's `DerefMut` is called before an argument jumps.
        let may_jump = invocation.call.arguments.iter().any(Term::may_jump);
        let inverse = inverse_of(invocation).filter(|_| is_by_fields && !may_jump);
        let mut before = TokenStream::new();
        if let Some(inverse) = inverse {
            if inverse == "extend" {
                let ty = self.type_behind_alias(&receiver);
                before.extend(quote!(let __given_0 = __asm::batch(#ty).gathered(__given_0);));
            }
            let saving = Saving::Call(inverse, arguments.len());
            let lends = self.lends_of(invocation);
            before.extend(self.note_through_alias(&receiver, (&saving, answer), true, &lends));
        } else {
            prelude.0.extend(self.note_through_alias(
                &receiver,
                (&Saving::Clone, answer),
                true,
                &[],
            ));
        }
        before.extend(self.check_indices(&invocation.call, &place));
        let result = &probe.result;
        let call = match before.is_empty() {
            true => [place, invocation.call.with(&arguments)].into_iter().collect(),
            false => with_given(invocation, &arguments, &before, &place),
        };
        quote!(#result.is(#call))
    }

    fn call_unchanged(
        &mut self,
        invocation: &Invocation,
        reason: Reason,
        prelude: &mut Prelude,
    ) -> TokenStream {
        let receiver = self.settled_if_needed(invocation, false, prelude);
        let unchecked = self.unchecked(&receiver);
        let probe = self.probe(invocation, &unchecked, prelude);
        let Probe { answer, result, .. } = &probe;
        let span = generated_at(invocation.call.written.method.span());
        let reason = Ident::new(&format!("{reason:?}").to_snake_case(), span);
        prelude.0.push(quote_spanned!(span=> __asm::refusals::#reason({ #answer })));
        let is_lent = self.is_tracked(&receiver) || self.cannot_move(&receiver);
        let place = match is_lent || invocation.consumes {
            true => {
                let place = self.code(&receiver).tokens;
                if invocation.consumes {
                    quote!(__asm::receiver(&#place).copy())
                } else {
                    let reference = self.lent_or_cloned(invocation, (&place, &probe), prelude);
                    quote!((*#reference))
                }
            }
            false => {
                let (steps, place) = self.own_place(&receiver, true);
                prelude.0.extend(steps.0);
                place
            }
        };
        let call = invocation.call.with(&self.arguments(invocation, Some(&probe)));
        quote!(#result.is(#place #call))
    }

    /// The receiver is written several times, so what must be written only once is evaluated before.
    fn settled_if_needed(
        &mut self,
        invocation: &Invocation,
        is_late: bool,
        prelude: &mut Prelude,
    ) -> Term {
        let selectors = invocation.receiver.selectors();
        let is_large = |it: &Term| {
            matches!(it.kind, Kind::Invocation(_) | Kind::Inline(_))
                || !it.changed_places().is_empty()
        };
        let mut all = selectors.iter().copied().chain(&invocation.call.arguments);
        let is_needed = selectors.iter().any(|it| it.asks() || it.has(&is_large))
            || is_late && !invocation.call.arguments.is_empty() && !all.all(Term::is_pure);
        if is_needed {
            self.settled(&invocation.receiver, prelude)
        } else {
            invocation.receiver.clone()
        }
    }

    /// Rust lets the arguments read the receiver, so they go first. But if they may never give a value,
    /// the user's `IndexMut` or `DerefMut` must have been called all the same.
    fn takes_receiver_first(&self, Invocation { receiver, call, .. }: &Invocation) -> bool {
        let path = receiver.path();
        let is_one_phase = path.iter().any(|step| matches!(step, Step::Index(..) | Step::Deref))
            || !path.is_empty() && !may_borrow(call);
        call.arguments.iter().any(Term::may_jump)
            && is_one_phase
            && !receiver.root().facts.ty.as_deref().is_some_and(is_plain)
            && !receiver.owner().is_some_and(|owner| self.is_in_table(&owner))
    }

    fn call_either(&mut self, invocation: &Invocation, prelude: &mut Prelude) -> TokenStream {
        let owner = invocation.receiver.owner();
        let mut accesses = self.context.program.accesses(&invocation.call.arguments);
        accesses.retain(|(other, _)| Some(other) == owner.as_ref());
        let is_held = accesses.is_empty() && self.takes_receiver_first(invocation);
        let receiver =
            self.settled_if_needed(invocation, !is_held && !invocation.consumes, prelude);
        let read = self.unchecked(&receiver);
        let probe = self.probe(invocation, &read, prelude);
        let Probe { answer, result, .. } = &probe;
        if invocation.consumes {
            let either = self.either(
                &receiver,
                &Ending::Lend,
                answer,
                &quote!(__asm::receiver(&#read).copy()),
            );
            let receiver = self.slot("receiver", &either, generated_at(receiver.span), prelude);
            let call = invocation.call.with(&self.arguments(invocation, Some(&probe)));
            return quote!(#result.is(#receiver #call));
        }
        let mut reference = self.lent_or_cloned(invocation, (&read, &probe), prelude);
        if accesses.iter().any(|(_, access)| *access != Access::Read) {
            let is_read = quote!(if #answer.holds() { __asm::None } else { #answer.unless(); __asm::Some(&#read) });
            let early = self.slot(
                "early",
                &quote!(__asm::early(#is_read).copy()),
                generated_at(receiver.span),
                prelude,
            );
            reference =
                quote!(match #early.get() { __asm::Some(__copy) => __copy, __asm::None => &#read });
        }
        let usual = |this: &mut Self, prelude: &mut Prelude| {
            this.call_with_given(invocation, (&receiver, &reference), (&probe, is_held), prelude)
        };
        // Rust calls the `DerefMut` that leads to a method before it evaluates the arguments.
        let is_standard = receiver.root().facts.ty.as_deref().is_some_and(is_plain)
            || receiver.facts.ty.as_deref().is_some_and(is_collection);
        let arguments = &invocation.call.arguments;
        let may_jump = arguments.iter().any(Term::may_jump) && !arguments.iter().any(Term::asks);
        let may_be_standard = std_methods::undoable(&invocation.call.written).is_some();
        if !may_jump
            || is_standard
            || !accesses.is_empty()
            || !may_be_standard && may_borrow(&invocation.call)
        {
            let call = usual(self, prelude);
            return quote!(#result.is(#call));
        }
        let in_order = |this: &mut Self| {
            let either = this.either(&receiver, &Ending::Lend, answer, &reference);
            let call = invocation.call.with(&this.arguments(invocation, Some(&probe)));
            quote!((*#either) #call)
        };
        if !may_be_standard {
            let call = in_order(self);
            return quote!(#result.is(#call));
        }
        let in_order = self.with_slots(in_order);
        let usual = self.with_slots(|this| {
            let mut prelude = Prelude::default();
            let call = usual(this, &mut prelude);
            prelude.around(call)
        });
        quote!(#result.is(match __asm::has_own_deref(__asm::type_of!(#read)).yes_or_no() {
            __has if __has.holds() => { __has.when(); #in_order }
            __has => { __has.unless(); #usual }
        }))
    }

    /// Makes the call with its arguments named, so that its inverse and its index check can look at them.
    fn call_with_given(
        &mut self,
        invocation: &Invocation,
        (receiver, reference): (&Term, &TokenStream),
        (probe, is_held): (&Probe, bool),
        prelude: &mut Prelude,
    ) -> TokenStream {
        let answer = &probe.answer;
        let arguments = self.arguments(invocation, Some(probe));
        let inverse = inverse_of(invocation).filter(|_| self.is_logged(receiver));
        let mut steps = TokenStream::new();
        if inverse.as_ref().is_some_and(|name| name == "extend") {
            steps.extend(
                quote!(let __given_0 = __asm::batch(__asm::type_of!(*#reference)).gathered(__given_0);),
            );
        }
        if is_held {
            steps.extend(self.held_receiver(
                receiver,
                (answer, reference),
                inverse.map(|it| (it, arguments.len())),
                prelude,
            ));
        } else {
            let ending = match (inverse, self.lends_of(invocation).pop()) {
                (Some(name), Some(lend)) => Ending::Alias(lend, Some((name, arguments.len()))),
                (Some(name), None) => Ending::Call(name, arguments.len()),
                (None, _) => Ending::Lend,
            };
            let either = self.either(receiver, &ending, answer, reference);
            steps.extend(quote!(let __receiver = #either;));
        }
        let place = quote_spanned!(generated_at(receiver.span)=> (*__receiver));
        steps.extend(self.check_indices(&invocation.call, &place));
        with_given(invocation, &arguments, &steps, &place)
    }

    /// Takes the receiver in the prelude. Gives the statements that bind it, and note the `inverse`.
    fn held_receiver(
        &mut self,
        receiver: &Term,
        (answer, reference): (&TokenStream, &TokenStream),
        inverse: Option<(Ident, usize)>,
        prelude: &mut Prelude,
    ) -> TokenStream {
        let span = generated_at(receiver.span);
        let Some(((method, count), route)) = inverse.zip(Route::to(receiver, Some(answer))) else {
            let either = self.either(receiver, &Ending::Lend, answer, reference);
            let held = self.slot("receiver", &either, span, prelude);
            return quote!(let __receiver = #held;);
        };
        let slot = format_ident!("__trail_{}", self.next_number());
        self.slots.push(quote!(mut #slot = __asm::None));
        let either = self.either(receiver, &Ending::Hold(quote!(#slot)), answer, reference);
        let held = self.slot("receiver", &either, span, prelude);
        let trail = trail(&route);
        let note = self.note_inverse(&route, &quote!((*__receiver)), Some((&method, count)));
        quote!(let __receiver = #held; if let __asm::Some(#trail) = #slot { #answer.when(); #note })
    }

    /// A route to the receiver if the `answer` is yes, and else `otherwise`.
    fn either(
        &mut self,
        receiver: &Term,
        ending: &Ending,
        answer: &TokenStream,
        otherwise: &TokenStream,
    ) -> TokenStream {
        let route = self.with_slots(|this| this.route(receiver, ending, Some(answer)));
        quote!(#answer.choose(
            if #answer.holds() { #answer.when(); __asm::Some(#route) } else { __asm::None },
            if #answer.holds() { __asm::None } else { #answer.unless(); __asm::Some(#otherwise) },
        ))
    }
}

/// The runtime's name for the call's inverse, if it may have one.
fn inverse_of(Invocation { call, .. }: &Invocation) -> Option<Ident> {
    let name = std_methods::undoable(&call.written)?;
    Some(Ident::new(&name, generated_at(call.written.method.span())))
}

/// Whether an argument has a variable that may borrow from the receiver.
fn may_borrow(call: &MethodCall) -> bool {
    let may_be_reference = |it: &Term| {
        matches!(it.kind, Kind::Bound { .. })
            && !it.facts.is_primitive
            && it.facts.ty.as_deref().is_none_or(borrows)
    };
    call.arguments.iter().any(|it| it.has(&may_be_reference))
}
