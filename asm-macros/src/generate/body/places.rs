//! Locations, elements and receivers: terms that name a value where it is.

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};

use super::aliases::Saving;
use super::code::{Code, Prelude, Residence, fill};
use super::routes::Ending;
use super::threads::read;
use super::writer::{Body, Frame, copy};
use crate::generate::context::{numbered, tuple_or_single};
use crate::model::{Kind, Location, Return, Shape, Term};
use crate::tokens::generated_at;
use crate::types::is_primitive;

impl Body<'_> {
    /// The symbol's field, under the name as the user wrote it here, or the copy that a `seq` has of it.
    pub fn field(&self, location: &Location) -> TokenStream {
        let mut around = self.frames_of(location);
        if let Some(frame) = around.find(|frame| !frame.overlaid.contains_key(&location.symbol)) {
            let copy = copy(frame.scope, location.symbol);
            return match frame.lazy.contains(&location.symbol) {
                true => quote_spanned!(generated_at(location.span)=> (*#copy)),
                false => quote_spanned!(generated_at(location.span)=> #copy.value),
            };
        }
        if self.thread_reads.as_ref().is_some_and(|reads| reads.contains(&location.symbol)) {
            let read = read(location.symbol);
            return quote_spanned!(generated_at(location.span)=> (*#read));
        }
        let mut field = self.context.program.symbols[location.symbol].name.clone();
        field.set_span(location.span);
        quote_spanned!(generated_at(location.span)=> __state.#field)
    }

    /// The `seq`s that have a copy of the symbol and whose changes the location sees, innermost first.
    fn frames_of(&self, location: &Location) -> impl Iterator<Item = &Frame> {
        let sequence = location.sequence.or(self.reads_from);
        let around = self.frames.iter().rev().skip_while(move |it| Some(it.scope) != sequence);
        let symbol = location.symbol;
        around.filter(move |frame| frame.symbols.contains(&symbol))
    }

    pub fn key(&mut self, location: &Location) -> TokenStream {
        tuple_or_single(location.key.iter().map(|term| self.value(term)).collect::<Vec<_>>())
    }

    /// `(spot, &value)`, or `(spot, value)` if that is a primitive.
    pub fn sparse_spot(&mut self, location: &Location) -> TokenStream {
        let symbol = &self.context.program.symbols[location.symbol];
        let look_up =
            if is_primitive(&symbol.ty) { quote!(sparse_spot_copied) } else { quote!(sparse_spot) };
        let field = self.field(location);
        self.by_sparse_key(location, &quote!(__asm::#look_up), &quote!(&#field))
    }

    /// Calls a function that takes a table, and then a key as the runtime's `sparse_spot` does.
    pub fn by_sparse_key(
        &mut self,
        location: &Location,
        function: &TokenStream,
        table: &TokenStream,
    ) -> TokenStream {
        let [given, ours, theirs] =
            ["given", "argument", "stored"].map(|name| numbered(name, location.key.len()));
        let mut terms = Vec::new();
        let mut borrowed = Vec::new();
        let mut owned = Vec::new();
        for ((term, given), ours) in location.key.iter().zip(&given).zip(&ours) {
            let span = generated_at(term.span);
            match &term.kind {
                Kind::Key(inner, ty) if inner.facts.is_place || inner.facts.is_name => {
                    let place = self.code(inner).tokens;
                    terms.push(quote!(&#place));
                    borrowed
                        .push(quote_spanned!(span=> __asm::key::<#ty, _>(#given).borrowed(#given)));
                    owned.push(quote_spanned!(span=> __asm::key::<#ty, _>(#given).copied(#given)));
                    continue;
                }
                _ => terms.push(self.value(term)),
            }
            borrowed.push(quote!(__asm::Owned(#given)));
            owned.push(quote!(#ours.0));
        }
        let pattern = tuple_or_single(&theirs);
        let owned = tuple_or_single(&owned);
        quote!(match (#(#terms,)*) {
            (#(#given,)*) => #function(
                #table,
                (#(#borrowed,)*),
                |#pattern, (#(#ours,)*)| #(__asm::Sought::is(#ours, #theirs))&&*,
                |(#(#ours,)*)| #owned,
            )
        })
    }

    /// `(offset, &value)`, for a table with a domain.
    pub fn offset(&mut self, location: &Location) -> TokenStream {
        let found = if self.context.program.symbols[location.symbol].is_dense() {
            let key = self.key(location);
            self.dense_look_up(location, &key)
        } else {
            self.hashed_look_up(location, &quote!(finite_spot), None)
        };
        self.inside_table(location, &found)
    }

    pub fn dense_look_up(&self, location: &Location, key: &TokenStream) -> TokenStream {
        let field = self.field(location);
        let is_zero_based = self.context.program.symbols[location.symbol].is_zero_based();
        // The variable that is bound last tends to move fastest.
        let pace = |term: &Term| (term.facts.local, term.facts.scopes.last().copied());
        let is_across = location.key.iter().map(pace).max() > location.key.last().map(pace);
        let look_up = if is_across { quote!(dense_spot_across) } else { quote!(dense_spot) };
        quote!(__asm::#look_up(&#field, #key, #is_zero_based))
    }

    /// With the table's bit, it also tells `__reader` of the key.
    pub fn hashed_look_up(
        &mut self,
        location: &Location,
        function: &TokenStream,
        told: Option<u64>,
    ) -> TokenStream {
        let arguments: Vec<_> = location.key.iter().map(|term| self.borrowed_key(term)).collect();
        let [ours, theirs] = ["argument", "stored"].map(|name| numbered(name, arguments.len()));
        let pattern = tuple_or_single(&theirs);
        let field = self.field(location);
        let key = quote!((#(#ours,)*));
        let sought = told
            .map_or(key.clone(), |bit| quote!({ __asm::Reader::cell(__reader, #bit, #key); #key }));
        quote!(match (#(#arguments,)*) {
            #key => __asm::#function(&#field, #sought, |#pattern| #(__asm::Sought::is(&#ours, #theirs))&&*)
        })
    }

    /// What a look-up has `found`, or else a fault.
    pub fn inside_table(&mut self, location: &Location, found: &TokenStream) -> TokenStream {
        let name = &self.context.program.symbols[location.symbol].name;
        let outside = self.raise_new(&format!("index outside the table `{name}`"), location.span);
        quote!((match #found { __asm::Some(__found) => __found, __asm::None => #outside }))
    }

    pub fn read(&mut self, location: &Location) -> Code {
        let symbol = &self.context.program.symbols[location.symbol];
        let field = self.field(location);
        if let Some(reference) = self.told_read(location) {
            return Code::behind(&reference, location.span);
        }
        if location.key.is_empty() {
            let tokens = quote_spanned!(generated_at(location.span)=> (#field));
            return Code { tokens, place: Residence::Lasting };
        }
        let is_closed = location.key.iter().all(|term| term.facts.local.is_none() && !term.asks());
        let frame = self.frames_of(location).next();
        let overlaid = frame.filter(|frame| frame.overlaid.contains_key(&location.symbol));
        let overlay = overlaid.map(|frame| copy(frame.scope, location.symbol));
        let reference = if is_closed
            && self.spot.as_ref().is_some_and(|spot| *spot == location.fingerprint())
        {
            if is_primitive(&symbol.ty) { quote!(&__old) } else { quote!(__old) }
        } else if let Some(overlay) = overlay {
            let spot =
                if symbol.is_sparse() { self.sparse_spot(location) } else { self.offset(location) };
            quote!(match (#spot).0 { __spot => #overlay.read(&__spot) })
        } else if symbol.has_domain() {
            let spot = self.offset(location);
            quote!(#spot.1)
        } else {
            self.hashed_look_up(location, &quote!(look_up), None)
        };
        Code::behind(&reference, location.span)
    }

    /// A reference that hashes and compares as the key does.
    fn borrowed_key(&mut self, term: &Term) -> TokenStream {
        let Kind::Key(inner, ty) = &term.kind else {
            let place = self.code(term).tokens;
            return quote!(&#place);
        };
        let Code { tokens: mut place, place: sort } = self.code(inner);
        if sort == Residence::Value && inner.base().facts.variable.is_none() {
            place = quote_spanned!(generated_at(term.span)=> (match #place { __key => __asm::key::<#ty, _>(&__key).coerced(__key) }));
        }
        quote_spanned!(generated_at(term.span)=> match &#place { __key => __asm::key::<#ty, _>(__key).borrowed(__key) })
    }

    pub fn owned_key(&mut self, inner: &Term, ty: &syn::Type) -> TokenStream {
        let Code { tokens, place } = self.code(inner);
        let span = generated_at(inner.span);
        if place == Residence::Value {
            quote_spanned!(span=> match #tokens { __key => __asm::key::<#ty, _>(&__key).taken(__key) })
        } else {
            quote_spanned!(span=> match &#tokens { __key => __asm::key::<#ty, _>(__key).copied(__key) })
        }
    }

    pub fn index(&mut self, term: &Term, [base, index]: &[Term; 2]) -> Code {
        let span = generated_at(term.span);
        if term.base().facts.variable.is_some() {
            let (prelude, place) = self.own_place(term, true);
            let reference = prelude.around(quote_spanned!(span=> &#place));
            return Code { place: Residence::Temporary, ..Code::behind(&reference, term.span) };
        }
        let Code { tokens: collection, place } = self.code(base);
        let index = self.value(index);
        let outside = self.raise_new("index out of bounds", term.span);
        let tokens = quote_spanned!(span=> (*match (&#collection, #index) {
            (__base, __index) => if __asm::indexed(__base, &__index).is_outside() { #outside } else { &(*__base)[__index] }
        }));
        Code {
            tokens,
            place: if place == Residence::Lasting { place } else { Residence::Temporary },
        }
    }

    pub fn unwrap(&mut self, option: &Term, exit: Option<&Return>, span: Span) -> Code {
        let code = self.code(option);
        // An error may be moved out of a variable.
        let Code { tokens, place } = match exit {
            Some(_) if self.is_taken(option) => Code::value(self.owned(code, option)),
            _ => code,
        };
        let undef = self.raise_new("`?` on undef", span);
        let take = (place != Residence::Value).then(|| quote!(&));
        let put = (place != Residence::Value).then(|| quote!(*));
        let span = generated_at(span);
        let Some(exit) = exit else {
            let tokens = quote_spanned!(span=> (#put match __asm::Defined::defined(#take #tokens) {
                __asm::Some(__defined) => __defined,
                __asm::None => #undef,
            }));
            return Code { tokens, place };
        };
        let to = |ty: TokenStream| quote_spanned!(span=> Attempt::<#ty>);
        let (attempt, returning) = match exit {
            Return::Process(Some(scope), ty) => (to(quote!(#ty)), self.yield_value(*scope)),
            Return::Process(None, ty) => (to(quote!(#ty)), self.finish_with(&[quote!(__value)])),
            Return::Closure => (to(quote!(_)), quote!(return __value;)),
            Return::Block => {
                (quote_spanned!(span=> InBlock), quote_spanned!(span=> match __value {}))
            }
        };
        let tokens = quote_spanned!(span=> (#put match __asm::#attempt::attempt(#take #tokens) {
            __asm::Ok(__defined) => __defined,
            __asm::Err(__asm::Exit::Fault) => #undef,
            __asm::Err(__asm::Exit::Return(__value)) => { #returning }
        }));
        Code { tokens, place }
    }

    /// A place that is written to.
    pub fn mutable(&mut self, term: &Term, saving: &Saving) -> TokenStream {
        if self.has_route(term) {
            let reference = self.route(term, &Ending::Lend, None);
            return Code::behind(&reference, term.span).tokens;
        }
        self.save_beforehand(term, None);
        let mut prelude = Prelude::default();
        let saved = self
            .saved_through_alias(term, saving, &mut prelude)
            .or_else(|| self.with_saved_fields(term, saving));
        let (steps, place) = self.own_place(saved.as_ref().unwrap_or(term), true);
        prelude.0.extend(steps.0);
        if prelude.0.is_empty() {
            return place;
        }
        let reference = quote_spanned!(generated_at(term.span)=> &mut #place);
        Code::behind(&prelude.around(reference), term.span).tokens
    }

    /// A place as the user wrote it, so that Rust decides whether it is changed. Its indices are
    /// evaluated and checked beforehand. Only the `outermost` index is used just once.
    pub fn own_place(&mut self, term: &Term, outermost: bool) -> (Prelude, TokenStream) {
        match &term.kind {
            _ if std::ptr::eq(term, term.base()) => {}
            Kind::Rust { tokens, operands, .. } => {
                let (prelude, whole) = self.own_place(&operands[0].2, outermost);
                return (prelude, fill(tokens, &[whole], term.span));
            }
            Kind::Index(operands) => {
                let (mut prelude, whole) = self.own_place(&operands[0], false);
                let span = generated_at(term.span);
                let value = self.value(&operands[1]);
                let name = match is_slot(&operands[1]) {
                    true => value,
                    false => self.slot("index", &value, operands[1].span, &mut prelude),
                };
                let outside = self.raise_new("index out of bounds", term.span);
                prelude.0.push(quote_spanned!(span=> if __asm::indexed(&#whole, &#name).is_outside() { #outside }));
                let index =
                    if outermost { quote!(#name) } else { quote!(__asm::Read(&#name).cloned()) };
                return (prelude, quote_spanned!(span=> #whole[#index]));
            }
            _ => {}
        }
        let mut prelude = Prelude::default();
        let code = self.code(term);
        if outermost
            || code.place != Residence::Value
            || matches!(term.kind, Kind::Rust { shape: Shape::Atom, .. })
        {
            return (prelude, code.tokens);
        }
        let value = code.tokens;
        let name = self.slot("whole", &quote!(&mut #value), term.span, &mut prelude);
        (prelude, quote!((*#name)))
    }

    /// A place that needs no prelude, and whether it has an index. Only the first is checked: Rust
    /// may have borrowed the place mutably by the time of the next.
    pub fn plain_place(&mut self, term: &Term) -> (TokenStream, bool) {
        match &term.kind {
            Kind::Rust { tokens, operands, shape: Shape::Projection } => {
                let (whole, has_index) = self.plain_place(&operands[0].2);
                (fill(tokens, &[whole], term.span), has_index)
            }
            Kind::Index(operands) => {
                let (whole, has_index) = self.plain_place(&operands[0]);
                let span = generated_at(term.span);
                let mut index = self.with_slots(|this| this.value(&operands[1]));
                if !has_index {
                    let outside = self.raise_new("index out of bounds", term.span);
                    index = quote_spanned!(span=> match #index {
                        __index => if __asm::indexed(&#whole, &__index).is_outside() { #outside } else { __index }
                    });
                }
                (quote_spanned!(span=> #whole[#index]), true)
            }
            _ => (self.code(term).tokens, false),
        }
    }

    /// The receiver of a method that must not change it.
    pub fn borrowed(
        &mut self,
        term: &Term,
        takes_self: bool,
        call: usize,
    ) -> (Prelude, TokenStream) {
        let Code { tokens, place } = self.code(term);
        let span = generated_at(term.span);
        let mut prelude = Prelude::default();
        // An abbreviation that is a value and has a node is used only here.
        let is_copy_of_name = term.facts.is_name && !matches!(term.kind, Kind::Shared(_));
        let copy = match place {
            Residence::Value if is_copy_of_name => tokens,
            Residence::Temporary | Residence::Lasting if takes_self && !term.facts.is_primitive => {
                quote_spanned!(span=> __asm::receiver(&#tokens).copy())
            }
            // A statement has these by `&mut`, and nothing would note a change.
            _ if self.is_tracked(term) || self.starts_at_alias(term) => {
                return (prelude, quote_spanned!(span=> (*&#tokens)));
            }
            _ => return (prelude, tokens),
        };
        if term.facts.is_primitive {
            return (prelude, quote_spanned!(span=> (*&#copy)));
        }
        if !self.context.program.locked.contains(&call) {
            return (prelude, copy);
        }
        // `rustc` quotes this name if the method takes `&mut self`.
        let name = "rules_cannot_change_this_but_can_change_a_let_mut_copy";
        let slot = self.slot(name, &copy, term.span, &mut prelude);
        (prelude, slot)
    }

    /// An immutable variable that the prelude gives the value.
    pub fn slot(
        &mut self,
        name: &str,
        value: &TokenStream,
        span: Span,
        prelude: &mut Prelude,
    ) -> TokenStream {
        let slot = format_ident!("__{name}_{}", self.next_number(), span = span);
        prelude.0.push(quote_spanned!(generated_at(span)=> #slot = #value));
        self.slots.push(quote!(#slot));
        quote!(#slot)
    }
}

/// Whether an index has been evaluated already.
fn is_slot(index: &Term) -> bool {
    matches!(&index.kind, Kind::Rust { tokens, shape: Shape::Atom, .. } if tokens.to_string().starts_with("__index_"))
}
