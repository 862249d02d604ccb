//! Strict terms as plain Rust. A fault leaves by `break`, and a query stands for its reply.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::{BinOp, Type};

use super::code::{Code, Place};
use super::writer::{Body, Exit};
use crate::generate::context::{numbered, tuple_or_single};
use crate::model::types::{borrows, is_bool, is_primitive};
use crate::model::{Kind, Location, Reach, Shape, Term, Use};
use crate::tokens::{canonical_text, generated_at, map_idents};

impl Body<'_> {
    pub fn value(&mut self, term: &Term) -> TokenStream {
        self.code(term).owned(term)
    }

    pub fn condition(&mut self, term: &Term) -> TokenStream {
        let value = self.value(term);
        if term.facts.is_bool {
            return value;
        }
        quote_spanned!(generated_at(term.span)=> ({ let __holds: __asm::bool = #value; __holds }))
    }

    pub fn code(&mut self, term: &Term) -> Code {
        let span = generated_at(term.span);
        let value = match &term.kind {
            Kind::Rust { tokens, operands, shape } => {
                return self.rust(term, tokens, operands, *shape);
            }
            Kind::Bound { name, by_reference } => {
                let mut name = name.clone();
                name.set_span(span);
                let tokens = if *by_reference {
                    quote_spanned!(span=> (*#name))
                } else {
                    name.into_token_stream()
                };
                return Code { tokens, place: Place::Lasting };
            }
            Kind::Parameter(name) => return self.inside_result(&quote!(#name), term.span),
            Kind::Read(location) => return self.read(location),
            Kind::Ask(ask) => {
                let reply = self.reply(term, ask);
                return self.leaf(reply, term.span);
            }
            Kind::Shared(node) => return self.shared_node(*node, term.span),
            Kind::Typed(inner, ty) => return self.typed(inner, ty),
            Kind::Index(operands) => return self.index(operands, term.span, false),
            Kind::Unwrap(option) => return self.unwrap(option, term.span),
            Kind::Undef => quote_spanned!(span=> __asm::None),
            Kind::Lift(inner, ty) => {
                let value = self.value(inner);
                quote_spanned!(span=> __asm::Lift::<#ty>::lift(#value))
            }
            Kind::Call(function, arguments) => {
                let name = Self::function_name(&self.context.program.functions[*function]);
                let arguments: Vec<_> = arguments
                    .iter()
                    .map(|term| self.attempt(|this| this.value(term)).result())
                    .collect();
                self.or_raise(&quote!(Self::#name(__state, #(#arguments),*)))
            }
            Kind::Arithmetic(op, operands) => self.arithmetic(*op, operands, term.span),
            Kind::Negate(operand) => {
                let (value, number) = (self.value(operand), number(operand, &quote!(__operand)));
                let overflow = self.raise_new("integer overflow in `-`", term.span);
                quote_spanned!(span=> match #value {
                    __operand => if __asm::arithmetic::overflows_negated(#number) { #overflow } else { -__operand }
                })
            }
            Kind::Not(operand) => {
                let value = self.value(operand);
                quote_spanned!(span=> !#value)
            }
            Kind::OptionEquals { negated, option, operands } => {
                self.option_equals(*negated, *option, operands)
            }
            Kind::Kleene { deciding, operands } => self.query_free_connective(*deciding, operands),
            Kind::Timing(timing, operands) => {
                let [s, t] = operands.each_ref().map(|operand| self.code(operand).tokens);
                quote!({ let _ = (&#s, &#t); __asm::Timing::#timing.holds(0, 0) })
            }
            Kind::Quorum(quorum) => self.query_free_quorum(quorum),
        };
        Code::value(quote_spanned!(span=> (#value)))
    }

    /// The place that a `Result<T, Fault>` holds, which is itself in a lasting place.
    pub fn inside_result(&mut self, result: &TokenStream, span: Span) -> Code {
        let raise = self.raise(&quote!(__fault));
        Code::behind(
            &quote!(match #result { __asm::Ok(ref __value) => __value, __asm::Err(__fault) => #raise }),
            span,
        )
    }

    fn rust(
        &mut self,
        term: &Term,
        tokens: &TokenStream,
        operands: &[(Use, Reach, Term)],
        shape: Shape,
    ) -> Code {
        if shape == Shape::Atom {
            return Code::value(tokens.clone());
        }
        let mut place = Place::No;
        let mut filled = Vec::new();
        for (usage, reach, operand) in operands {
            let outer = self.faults.exit;
            if *reach == Reach::Closure {
                self.faults.exit = Exit::Unwind;
            }
            let code = if *usage == Use::Mutable {
                Code::value(self.mutable(operand))
            } else {
                self.code(operand)
            };
            self.faults.exit = outer;
            if shape == Shape::Projection {
                place = part_of(&code, operand);
            }
            filled.push(if *usage == Use::Value { code.owned(operand) } else { code.tokens });
        }
        Code { tokens: fill(tokens, &filled, term.span), place }
    }

    /// A place among the term's own variables that is written to.
    fn mutable(&mut self, term: &Term) -> TokenStream {
        match &term.kind {
            Kind::Index(operands) => self.index(operands, term.span, true).tokens,
            Kind::Rust { tokens, operands, shape: Shape::Projection } => {
                let bases: Vec<_> = operands.iter().map(|(.., base)| self.mutable(base)).collect();
                fill(tokens, &bases, term.span)
            }
            _ => self.code(term).tokens,
        }
    }

    fn typed(&mut self, inner: &Term, ty: &Type) -> Code {
        let (code, span) = (self.code(inner), generated_at(inner.span));
        // A `let` gives the better error, but would end the life of a borrowed temporary.
        let borrows = borrows(ty);
        if code.place == Place::Lasting && !borrows && !is_primitive(ty) {
            let place = code.tokens;
            return Code::behind(
                &quote_spanned!(span=> { let __typed: &#ty = &#place; __typed }),
                inner.span,
            );
        }
        let value = code.owned(inner);
        if is_bool(ty) && inner.facts.is_bool {
            return Code::value(value);
        }
        let is_atom = matches!(inner.kind, Kind::Rust { shape: Shape::Atom, .. });
        Code::value(if borrows || is_atom && inner.facts.is_primitive {
            quote_spanned!(span=> __asm::typed::<#ty>(#value))
        } else {
            quote_spanned!(span=> ({ let __typed: #ty = #value; __typed }))
        })
    }

    /// The symbol's field, under the name as the user wrote it here.
    pub fn field(&self, location: &Location) -> TokenStream {
        let mut field = self.context.program.symbols[location.symbol].name.clone();
        field.set_span(location.span);
        quote_spanned!(generated_at(location.span)=> __state.#field)
    }

    pub fn key(&mut self, location: &Location) -> TokenStream {
        tuple_or_single(location.key.iter().map(|term| self.value(term)).collect::<Vec<_>>())
    }

    /// Looks up a key of a table: `(spot, &value)`, or `(spot, value)` for a sparse table of primitives.
    pub fn spot(&mut self, location: &Location, key: &TokenStream) -> TokenStream {
        let (symbol, field) =
            (&self.context.program.symbols[location.symbol], self.field(location));
        if !symbol.is_dense() {
            let spot = if is_primitive(&symbol.ty) {
                quote!(sparse_spot_copied)
            } else {
                quote!(sparse_spot)
            };
            return quote!(__asm::#spot(&#field, #key));
        }
        let outside =
            self.raise_new(&format!("index outside the table `{}`", symbol.name), location.span);
        let is_zero_based = symbol.is_zero_based();
        quote!((match __asm::dense_spot(&#field, #key, #is_zero_based) {
            __asm::Some(__found) => __found,
            __asm::None => #outside,
        }))
    }

    fn read(&mut self, location: &Location) -> Code {
        let (symbol, field) =
            (&self.context.program.symbols[location.symbol], self.field(location));
        if !symbol.is_table() {
            let tokens = quote_spanned!(generated_at(location.span)=> (#field));
            return Code { tokens, place: Place::Lasting };
        }
        let is_closed = location.key.iter().all(|term| term.facts.local.is_none() && !term.asks());
        let reference = if is_closed
            && self.spot.as_ref().is_some_and(|spot| *spot == location.fingerprint())
        {
            if is_primitive(&symbol.ty) { quote!(&__old) } else { quote!(__old) }
        } else if symbol.is_dense() {
            let key = self.key(location);
            let spot = self.spot(location, &key);
            quote!(#spot.1)
        } else {
            let arguments: Vec<_> =
                location.key.iter().map(|term| self.code(term).tokens).collect();
            let (ours, theirs) =
                (numbered("argument", arguments.len()), numbered("stored", arguments.len()));
            let pattern = tuple_or_single(&theirs);
            quote!(match (#(&#arguments,)*) {
                (#(#ours,)*) => __asm::look_up(&#field, (#(#ours,)*), |#pattern| #(#theirs == #ours)&&*)
            })
        };
        Code::behind(&reference, location.span)
    }

    fn index(&mut self, [base, index]: &[Term; 2], span: Span, is_mutable: bool) -> Code {
        let collection = if is_mutable { Code::value(self.mutable(base)) } else { self.code(base) };
        let (index, outside) = (self.value(index), self.raise_new("index out of bounds", span));
        let place =
            if collection.place == Place::Lasting { Place::Lasting } else { Place::Temporary };
        let collection = collection.tokens;
        // The index may read the collection, so it comes before a mutable borrow.
        let (operands, pattern, borrow) = if is_mutable {
            (quote!((#index, &mut #collection)), quote!((__index, __base)), quote!(&mut))
        } else {
            (quote!((&#collection, #index)), quote!((__base, __index)), quote!(&))
        };
        let tokens = quote_spanned!(generated_at(span)=> (*match #operands {
            #pattern => if __asm::indexed(&*__base, &__index).is_outside() { #outside } else { #borrow (*__base)[__index] }
        }));
        Code { tokens, place }
    }

    fn unwrap(&mut self, option: &Term, span: Span) -> Code {
        let (Code { tokens, place }, undef) =
            (self.code(option), self.raise_new("`?` on undef", span));
        let (take, put) =
            if place == Place::No { (None, None) } else { (Some(quote!(&)), Some(quote!(*))) };
        let tokens = quote_spanned!(generated_at(span)=> (#put match __asm::Defined::defined(#take #tokens) {
            __asm::Some(__defined) => __defined,
            __asm::None => #undef,
        }));
        Code { tokens, place }
    }

    fn arithmetic(&mut self, op: BinOp, [left, right]: &[Term; 2], span: Span) -> TokenStream {
        let symbol = canonical_text(op);
        let (check, problem) = match symbol.trim_end_matches('=') {
            "+" => ("add", "integer overflow"),
            "-" => ("sub", "integer overflow"),
            "*" => ("mul", "integer overflow"),
            "/" => ("div", "division by zero or overflow"),
            "%" => ("rem", "division by zero or overflow"),
            _ => ("shift", "integer overflow"),
        };
        let (check, at) = (format_ident!("{check}"), generated_at(span));
        let (l, r) = (
            quote_spanned!(generated_at(left.span)=> __left),
            quote_spanned!(generated_at(right.span)=> __right),
        );
        let assigns = symbol.ends_with('=');
        let left_value = if assigns { self.mutable(left) } else { self.value(left) };
        let (right_value, right_number) = (self.value(right), number(right, &r));
        let fault = self.raise_new(&format!("{problem} in `{symbol}`"), span);
        if assigns {
            return quote_spanned!(at=> match (#right_value, &mut #left_value) {
                (#r, #l) => match __asm::arithmetic::#check::<_, _, ()>(&*#l, #right_number) {
                    __asm::arithmetic::Checked::Fault => #fault,
                    _ => *#l #op #r,
                }
            });
        }
        let left_number = number(left, &l);
        quote_spanned!(at=> match (#left_value, #right_value) {
            (#l, #r) => match __asm::arithmetic::#check(#left_number, #right_number) {
                __asm::arithmetic::Checked::Defer => #l #op #r,
                __asm::arithmetic::Checked::Value(__value) => __value,
                __asm::arithmetic::Checked::Fault => #fault,
            }
        })
    }

    fn option_equals(&mut self, negated: bool, option: usize, operands: &[Term; 2]) -> TokenStream {
        let other = &operands[1 - option];
        let places = operands.each_ref().map(|operand| self.code(operand).tokens);
        let (not, option, value) =
            (negated.then(|| quote!(!)), &places[option], &places[1 - option]);
        match (&other.kind, &operands[0].kind) {
            (Kind::Undef, Kind::Undef) if matches!(operands[1].kind, Kind::Undef) => {
                quote!(#not true)
            }
            (Kind::Undef, _) => {
                quote_spanned!(generated_at(other.span)=> #not __asm::Option::is_none(&#option))
            }
            _ => {
                quote_spanned!(generated_at(other.span)=> #not __asm::Compare::equals(&#option, &#value))
            }
        }
    }
}

fn fill(skeleton: &TokenStream, operands: &[TokenStream], span: Span) -> TokenStream {
    let tokens =
        map_idents(skeleton.clone(), &mut |ident| operands.get(Term::hole_index(ident)?).cloned());
    quote_spanned!(generated_at(span)=> (#tokens))
}

fn part_of(whole: &Code, term: &Term) -> Place {
    match whole.place {
        Place::No
            if term.facts.local.is_some()
                && matches!(
                    term.kind,
                    Kind::Rust { shape: Shape::Atom | Shape::Projection, .. }
                ) =>
        {
            Place::No
        }
        Place::No => Place::Temporary,
        place => place,
    }
}

/// A reference to the operand, or to what it refers to.
fn number(term: &Term, variable: &TokenStream) -> TokenStream {
    if term.facts.is_primitive {
        quote!(&#variable)
    } else {
        quote!(__asm::operand(&#variable).number())
    }
}
