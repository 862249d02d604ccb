//! Strict terms as plain Rust. A fault leaves by `break`, and a query stands for its reply.

use proc_macro2::{Delimiter, Span, TokenStream, TokenTree};
use quote::{ToTokens, quote, quote_spanned};
use syn::Type;

use super::aliases::Saving;
use super::code::{Code, Prelude, Residence, fill};
use super::nodes::variable;
use super::writer::{Body, Exit};
use crate::analysis::Placement;
use crate::model::{Access, Call, Function, Kind, Owner, Reach, Shape, Term, Use};
use crate::tokens::{generated_at, is_punct};
use crate::types::{borrows, is_bool, is_plain, is_primitive};

impl Body<'_> {
    pub fn value(&mut self, term: &Term) -> TokenStream {
        let code = self.code(term);
        self.owned(code, term)
    }

    pub fn condition(&mut self, term: &Term) -> TokenStream {
        let value = self.value(term);
        if term.facts.is_bool {
            return value;
        }
        quote_spanned!(generated_at(term.span)=> ({ let __holds: __asm::bool = #value; __holds }))
    }

    pub fn code(&mut self, term: &Term) -> Code {
        if let Some(call) = self.outlined_term(term) {
            return call;
        }
        if let Some(look_up) = self.told_look_up(term) {
            return look_up;
        }
        let span = generated_at(term.span);
        self.faults.unwinds |= self.may_unwind(term);
        let value = match &term.kind {
            Kind::Rust { tokens, operands, shape } if asks_in_a_branch(operands) => {
                let branching =
                    self.branching(|this| this.rust(term, tokens, operands, *shape).tokens);
                return self.owned_leaf(&branching, term.span);
            }
            Kind::Decided(guard) if guard.asks() => {
                let guard = self.guard(guard);
                return self.owned_leaf(&guard, term.span);
            }
            Kind::Decided(guard) => self.value(guard),
            Kind::Rust { tokens, operands, shape } => {
                return self.rust(term, tokens, operands, *shape);
            }
            Kind::Bound { name, by_reference } => {
                let mut name = name.clone();
                name.set_span(span);
                let tokens = match self.use_variable(&name).or(by_reference.then(|| name.clone())) {
                    Some(pointer) => quote_spanned!(span=> (*#pointer)),
                    None if self.is_last_use(term) => return Code::value(name.into_token_stream()),
                    None => name.into_token_stream(),
                };
                return Code { tokens, place: Residence::Lasting };
            }
            Kind::Parameter(name) => return self.inside_result(&quote!(#name), term.span),
            Kind::Read(location) => return self.read(location),
            Kind::Ask(ask) => {
                let reply = self.reply(term, ask);
                return self.leaf(reply, term.span);
            }
            Kind::Shared(node) => return self.shared_node(*node, term.span),
            Kind::Typed(inner, ty) => return self.typed(inner, ty),
            Kind::Index(operands) => return self.index(term, operands),
            Kind::Unwrap(option, exit) => return self.unwrap(option, exit.as_ref(), term.span),
            Kind::Undef(name) if name == "None" => name.to_token_stream(),
            Kind::Undef(_) => quote_spanned!(span=> __asm::None),
            Kind::Key(inner, ty) => self.owned_key(inner, ty),
            Kind::Lift(inner, ty) => self.lift(inner, ty.as_deref()),
            Kind::Call(call) => self.call(call),
            Kind::Invocation(invocation) => self.invocation(invocation, term.span),
            Kind::Assign(operands) => self.assignment(operands, term.span),
            Kind::Inline(scope) => self.inline_block(*scope),
            Kind::Leave { scope, continues } => {
                let leave = self.leave(*scope, *continues);
                quote!({ #leave })
            }
            Kind::Arithmetic(op, operands) => self.arithmetic(*op, operands, term.span),
            Kind::Negate(operand) => self.negation(operand, term.span),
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

    fn call(&mut self, call @ Call { function, arguments, given, .. }: &Call) -> TokenStream {
        let function = &self.context.program.functions[*function];
        let mut passed = Vec::new();
        for (argument, (_, ty)) in arguments.iter().zip(&function.parameters) {
            // Catching would end the life of a temporary that the argument borrows from.
            passed.push(if borrows(ty) {
                let attempt = self.open_attempt(|this| this.value(argument));
                self.faults.unwinds |= attempt.unwinds;
                attempt.result()
            } else {
                self.attempt_at(argument, Self::value).result()
            });
        }
        if call.sequence.or(self.reads_from).is_some() || self.is_exclusive {
            return self.call_in_sequence(call, &passed);
        }
        if let Some(reads) = &mut self.reads {
            let symbols = self.context.program.symbols_read(&function.body);
            reads.untold =
                symbols.into_iter().map(super::bit).fold(reads.untold, |all, bit| all | bit);
        }
        for node in given {
            let reference =
                self.attempt_by(Exit::Return, |this| this.code(node).kept(node).0).result();
            passed.push(quote!(&|| #reference));
        }
        if self.thread_reads.is_some() {
            return self.written_out(function, &passed);
        }
        let name = Self::function_name(function);
        self.or_raise(&quote!(Self::#name(__state, #(#passed),*)))
    }

    /// A call with the function's body in its place.
    fn written_out(&mut self, function: &Function, arguments: &[TokenStream]) -> TokenStream {
        let given: Vec<_> = function.given.iter().map(|(node, _)| *node).collect();
        let placement = Placement::of_term(self.context.program, &function.body, &given);
        let outer = (
            std::mem::replace(&mut self.placement, placement),
            self.stored.clone(),
            self.spot.take(),
        );
        let value = self.whole_term(&function.body, Self::value);
        (self.placement, self.stored, self.spot) = outer;
        let names = function.parameters.iter().map(|(name, _)| name.clone());
        let names = names.chain(given.into_iter().map(variable));
        self.or_raise(&quote!((match (#(#arguments,)*) { (#(#names,)*) => #value })))
    }

    fn rust(
        &mut self,
        term: &Term,
        tokens: &TokenStream,
        operands: &[(Use, Reach, Term)],
        shape: Shape,
    ) -> Code {
        match shape {
            Shape::Atom => return Code::value(tokens.clone()),
            Shape::Projection => return self.part(term, tokens, &operands[0].2),
            _ => {}
        }
        if let Some(test) = self.told_equality(term, tokens, operands) {
            return Code::value(test);
        }
        let mut prelude = Prelude::default();
        let mut filled = Vec::new();
        for (usage, reach, operand) in operands {
            let was_in_closure = self.in_closure;
            self.in_closure |= *reach >= Reach::Macro;
            let outer = (self.faults.exit, self.faults.in_macro);
            self.faults.in_macro |= *reach == Reach::Macro;
            if *reach == Reach::Closure {
                self.faults.exit = Exit::Unwind;
            }
            let loops = self.journal.loops;
            self.journal.loops += usize::from(*reach == Reach::Repeated);
            let mut write = |this: &mut Self| this.operand(operand, *usage, &mut prelude);
            filled.push(match usage {
                Use::Result if asks_in_a_branch(operands) => {
                    self.strict(operand.asks(), |this| this.value(operand))
                }
                _ if *reach < Reach::Repeated => write(self),
                Use::Unknown => write(self),
                // The macro may want to see its shape.
                Use::Value | Use::Copy if *reach == Reach::Macro && is_written_out(operand) => {
                    without_parentheses(self.with_slots(write))
                }
                Use::Place | Use::Mutable if operand.facts.is_place => match self.slots_of(write) {
                    (slots, place) if slots.is_empty() => place,
                    (slots, place) if *usage == Use::Place => quote!((*{ #slots &#place })),
                    (slots, place) => quote!((*{ #slots &mut #place })),
                },
                _ => self.with_slots(write),
            });
            (self.faults.exit, self.faults.in_macro) = outer;
            self.in_closure = was_in_closure;
            self.journal.loops = loops;
        }
        let rust = self.with_unchanged_copies(tokens, operands, filled, (&mut prelude, term.span));
        let reborrow = self.state_for_closure(term, tokens);
        Code::value(
            reborrow.map_or(prelude.around(rust.clone()), |reborrow| quote!(({ #reborrow #rust }))),
        )
    }

    /// Fills the holes of a macro call. Has `rustc` refuse a macro that changes an operand which is a copy.
    fn with_unchanged_copies(
        &mut self,
        skeleton: &TokenStream,
        operands: &[(Use, Reach, Term)],
        mut filled: Vec<TokenStream>,
        (prelude, span): (&mut Prelude, Span),
    ) -> TokenStream {
        let call = fill(skeleton, &filled, span);
        if operands.iter().all(|(usage, ..)| *usage != Use::Copy) {
            return call;
        }
        let span = generated_at(span);
        let tag = self.slot("tag", &quote!(0), span, prelude);
        let result = self.slot("witness", &quote!(__asm::witness()), span, prelude);
        for (operand, (usage, ..)) in filled.iter_mut().zip(operands) {
            if *usage == Use::Copy {
                *operand = quote!((__asm::spy(&(#operand))[#tag]));
            }
        }
        let spied = fill(skeleton, &filled, span);
        prelude.0.push(quote!(if false { __asm::for_types(); let _ = #result.is(#spied); }));
        let answer = quote!(__asm::changes(__asm::Type::of(&#tag)).yes_or_no());
        prelude.0.push(quote_spanned!(span=> __asm::refusals::in_macro({ #answer })));
        quote!(#result.is(#call))
    }

    /// A `move` closure would take the process's only reference to the state, so it gets one of its own.
    fn state_for_closure(&self, term: &Term, tokens: &TokenStream) -> Option<TokenStream> {
        self.process.as_ref().filter(|_| {
            syn::parse2::<syn::ExprClosure>(tokens.clone()).is_ok_and(|it| it.capture.is_some())
        })?;
        let program = self.context.program;
        let mut accesses = program.accesses([term]);
        accesses.retain(|(owner, _)| matches!(owner, Owner::Symbol(_)) && self.logs(owner));
        let changes = |(_, access): &(Owner, Access)| match access {
            Access::Call(id) => !program.forbidden.contains_key(id),
            access => *access == Access::Change,
        };
        let mutable = accesses.iter().any(changes).then(|| quote!(mut));
        (!accesses.is_empty()).then(|| quote!(let __state = &#mutable *__state;))
    }

    fn operand(&mut self, term: &Term, usage: Use, prelude: &mut Prelude) -> TokenStream {
        if matches!(usage, Use::Unknown | Use::Receiver) {
            self.save_beforehand(term, None);
        }
        let (steps, receiver) = match usage {
            Use::Value | Use::Result | Use::Copy => return self.value(term),
            Use::Place => return self.code(term).tokens,
            Use::Mutable => return self.mutable(term, &Saving::Clone),
            Use::Unknown => return self.plain_place(term).0,
            Use::Receiver => {
                let saved = self.with_saved_fields(term, &Saving::Clone);
                self.own_place(saved.as_ref().unwrap_or(term), true)
            }
            Use::Borrowed { takes_self, call } => self.borrowed(term, takes_self, call),
        };
        prelude.0.extend(steps.0);
        receiver
    }

    /// `whole.field` or `*whole`.
    fn part(&mut self, term: &Term, skeleton: &TokenStream, whole: &Term) -> Code {
        let Code { mut tokens, mut place } = self.code(whole);
        let span = generated_at(term.span);
        let is_deref = is_punct(skeleton.clone().into_iter().next().as_ref(), '*');
        let is_item =
            |name| self.context.program.processes.variable(name).is_some_and(|it| it.is_item);
        if is_deref
            && matches!(&whole.kind, Kind::Bound { name, by_reference } if *by_reference || is_item(name))
        {
            // In Rust the variable could be a reference to the part that it names here.
            return Code::behind(
                &quote_spanned!(span=> __asm::pointer(&#tokens).target()),
                term.span,
            );
        }
        let is_own = whole.base().facts.variable.is_some();
        let is_literal = matches!(whole.base().kind, Kind::Rust { shape: Shape::Aggregate, .. })
            && std::ptr::eq(whole, whole.base());
        if place == Residence::Value && !is_own && !is_literal {
            place = Residence::Temporary;
            if whole.facts.is_name {
                tokens = quote_spanned!(span=> (*&#tokens));
            }
        }
        Code { tokens: fill(skeleton, &[tokens], term.span), place }
    }

    fn typed(&mut self, inner: &Term, ty: &Type) -> Code {
        let code = self.code(inner);
        let span = generated_at(inner.span);
        if code.place == Residence::Lasting && !borrows(ty) && !is_primitive(ty) {
            let place = code.tokens;
            return Code::behind(
                &quote_spanned!(span=> { let __typed: &#ty = &#place; __typed }),
                inner.span,
            );
        }
        let value = self.owned(code, inner);
        let is_literal =
            matches!(inner.kind, Kind::Rust { shape: Shape::Atom, .. }) && inner.facts.is_primitive;
        Code::value(if is_bool(ty) && inner.facts.is_bool {
            value
        } else if is_plain(ty) && !borrows(ty) && !is_literal {
            // A `let` gives the better error, but would end the life of a borrowed temporary.
            quote_spanned!(span=> ({ let __typed: #ty = #value; __typed }))
        } else {
            quote_spanned!(span=> __asm::typed::<#ty>(#value))
        })
    }
}

fn is_written_out(term: &Term) -> bool {
    matches!(&term.kind, Kind::Rust { shape, .. } if *shape != Shape::Atom) && !term.facts.is_name
}

fn without_parentheses(tokens: TokenStream) -> TokenStream {
    match &tokens.clone().into_iter().collect::<Vec<_>>()[..] {
        [TokenTree::Group(group)] if group.delimiter() == Delimiter::Parenthesis => group.stream(),
        _ => tokens,
    }
}

fn asks_in_a_branch(operands: &[(Use, Reach, Term)]) -> bool {
    operands.iter().any(|(usage, _, operand)| *usage == Use::Result && operand.asks())
}
