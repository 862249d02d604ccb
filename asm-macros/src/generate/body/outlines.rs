//! Hot loops that get a function of their own.
//!
//! Within the whole step, the optimiser keeps even the counters of an innermost loop on the stack.
//! In a function the loop has the registers to itself, and the parameters are known not to alias.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::code::Code;
use super::evaluations::stop_after_failure;
use super::threads::read;
use super::writer::{Body, Exit, whole_copy};
use crate::analysis::Strategy;
use crate::generate::context::{Context, numbered};
use crate::model::{Binder, Change, Closures, Kind, Reach, Rule, Term};
use crate::tokens::idents;
use crate::types::is_primitive;

/// A loop over fewer items than this does not pay for a call.
const LONG: u64 = 16;

/// A variable and its type.
type Parameter = (Ident, TokenStream);

impl<'a> Body<'a> {
    /// Whether code here may be put into a closure that is given the state.
    pub fn may_outline(&self) -> bool {
        self.frames.is_empty() && self.context.analysis.inlines
    }

    /// The loop over `__range` as a call, if it is a long innermost one that works on copies.
    ///
    /// Without it `matrix product` by sums takes 28 instructions in place of 18.
    pub fn inner_loop(&mut self, over: &Binder, body: &'a Rule) -> Option<TokenStream> {
        let is_innermost = !body.has(&|it| matches!(it, Rule::Forall { .. }));
        let has_slabs = self.worker.as_ref().is_some_and(|worker| !worker.slabs.is_empty());
        if self.copied.is_empty() && !has_slabs || !is_innermost || !seems_long(&over.range) {
            return None;
        }
        let stays = |change: &Change| {
            change.selectors().iter().all(|term| !term.facts.scopes.contains(&over.scope))
        };
        let has_total = body.has(&|it| matches!(it, Rule::Change(change) if stays(change)));
        let body = self.region(body);
        let each = self.each(over, &body);
        if !has_total {
            return Some(self.outlined(&each));
        }
        // Once the first instance has checked the way to a total, that can stay in a register.
        // Without that the product of floats takes four times as long.
        let item = Self::bind_item(over, &quote!(__item));
        Some(self.call_on_copies(Vec::new(), &quote! {
            let mut __range = __range;
            if let __asm::Some(__item) = ::core::iter::Iterator::next(&mut __range) { { #item #body } #each }
        }))
    }

    /// The rules as a call, which passes on the copies that the loop around them holds.
    pub fn outlined(&self, rules: &TokenStream) -> TokenStream {
        let symbols = &self.context.program.symbols;
        let tables =
            self.copied.iter().filter(|id| self.worker.is_none() && symbols[**id].is_table());
        let (copies, fields): (Vec<_>, Vec<_>) =
            tables.map(|id| (whole_copy(*id), &symbols[*id].name)).unzip();
        let lengths = quote!(#(let #copies = __asm::as_long_as(#copies, &__state.#fields);)*);
        self.call_on_copies(Vec::new(), &quote!(#lengths #rules))
    }

    /// The same with the updates as a parameter, so that a total can stay in a register.
    pub fn whole_loop(&self, rules: &TokenStream) -> TokenStream {
        let updates = quote!(&mut <Self as __asm::Code<Self>>::Updates);
        self.call_on_copies(vec![(format_ident!("__updates"), updates)], rules)
    }

    /// Whether it is an outermost loop that writes rows, in a program that passes its state to some
    /// function. Only as a call does it know that its rows are no part of the state, and can be vectorised.
    ///
    /// Without it `matrix product` takes 21 instructions in place of 16.
    pub fn needs_own_state(&self, over: &Binder, body: &Rule) -> bool {
        let Context { program, analysis, .. } = self.context;
        let has_rows = |over: &Binder| analysis.rows.contains_key(&over.scope);
        let is_listed = |strategy: &Strategy| *strategy == Strategy::Listed;
        let has_long_sum = || {
            let functions = program.functions.iter().map(|function| &function.body);
            program
                .with_nodes(functions.chain(program.main.all_terms()))
                .into_iter()
                .any(is_long_sum)
        };
        !self.is_repeated
            && self.may_outline()
            && (has_rows(over)
                || body.has(&|it| matches!(it, Rule::Forall { over, .. } if has_rows(over))))
            && (!program.threaded.is_empty()
                || !analysis.changes.copied.is_empty()
                || analysis.changes.symbols.values().any(is_listed)
                || has_long_sum())
    }

    fn call_on_copies(&self, mut parameters: Vec<Parameter>, rules: &TokenStream) -> TokenStream {
        let symbols = &self.context.program.symbols;
        let slabs = self.worker.iter().flat_map(|worker| &worker.slabs);
        for id in slabs.map(|slab| slab.prefix.symbol) {
            let ty = &symbols[id].ty;
            let cells = match symbols[id].is_table() {
                true => quote!([#ty]),
                false => quote!(<#ty as ::core::ops::Deref>::Target),
            };
            parameters.push((whole_copy(id), quote!(&mut #cells)));
        }
        for id in self.copied.iter().copied().filter(|_| self.worker.is_none()) {
            let ty = &symbols[id].ty;
            let copy = if symbols[id].is_table() { quote!([#ty]) } else { quote!(#ty) };
            parameters.push((whole_copy(id), quote!(&mut #copy)));
        }
        let call = self.call_with(parameters, rules);
        let stop = stop_after_failure();
        quote!(#call; #stop)
    }

    /// A call of `body`, with these parameters and the variables through which it reads symbols.
    fn call_with(&self, parameters: Vec<Parameter>, body: &TokenStream) -> TokenStream {
        let (names, types): (Vec<_>, Vec<_>) = parameters.into_iter().unzip();
        let reads: Vec<_> = match &self.thread_reads {
            Some(symbols) => symbols.iter().copied().map(read).collect(),
            None => vec![format_ident!("__state")],
        };
        // With a written type, a reference would not outlive the call.
        let witnesses = numbered("type", reads.len());
        quote!(match (#(__asm::Type::of(&#reads),)*) {
            (#(#witnesses,)*) => __asm::typed(#[inline(never)] |#(#reads,)* #(#names: #types),*| {
                #(let #reads = #witnesses.having(#reads);)*
                #body
            })(#(#reads,)* #(#names),*)
        })
    }

    /// The term as a call, if it is a number that a long loop computes.
    ///
    /// Without it `matrix product, integers` takes 23 instructions in place of 17.
    pub fn outlined_term(&mut self, term: &Term) -> Option<Code> {
        let is_free = !term.asks() && term.facts.local.is_none() && self.spot.is_none();
        let may_outline = self.is_repeated && self.may_outline() && !self.faults.in_macro;
        if !(may_outline && is_free && is_long_sum(term)) {
            return None;
        }
        self.is_repeated = false;
        // To catch a fault that unwinds takes registers too, so that is left to the caller.
        let attempt = self.leaving_by(Exit::Return, |this| this.with_slots(|it| it.value(term)));
        self.is_repeated = true;
        self.faults.unwinds |= attempt.unwinds;
        let value = attempt.result();
        let value = self.or_raise(&self.call_with(Vec::new(), &value));
        Some(Code::value(quote!((#value))))
    }
}

fn is_long_sum(term: &Term) -> bool {
    is_number(term) && term.has(&loops) && term.has(&seems_long) && !term.has(&jumps)
}

/// No jump can leave a function.
fn jumps(term: &Term) -> bool {
    match &term.kind {
        Kind::Rust { tokens, .. } => {
            idents(tokens).any(|word| ["break", "continue", "return"].iter().any(|it| word == it))
        }
        kind => matches!(kind, Kind::Unwrap(_, Some(_))),
    }
}

/// Such a term borrows nothing, and needs no coercion.
fn is_number(term: &Term) -> bool {
    match &term.kind {
        Kind::Typed(_, ty) => is_primitive(ty),
        Kind::Rust { tokens, .. } if term.facts.closures == Closures::Written => {
            syn::parse2::<syn::ExprMethodCall>(tokens.clone())
                .is_ok_and(|call| call.method == "sum" || call.method == "product")
        }
        _ => false,
    }
}

fn loops(term: &Term) -> bool {
    let repeats =
        |(operand, reach): (&Term, Reach)| reach >= Reach::Repeated && operand.facts.can_fault;
    term.operands().into_iter().any(repeats)
}

/// Whether it is a range such as `0..n` or `i..n`, and not one such as `0..3` or `i - 1..=i + 1`.
fn seems_long(range: &Term) -> bool {
    let is_small = |bound: &Term| {
        let is_large = |it: &Term| match &it.kind {
            Kind::Rust { tokens, operands, .. } if operands.is_empty() => {
                syn::parse2::<syn::LitInt>(tokens.clone())
                    .and_then(|it| it.base10_parse())
                    .map_or(true, |it: u64| it >= LONG)
            }
            _ => it.operands().is_empty(),
        };
        !bound.has(&is_large)
    };
    let is_fixed = |bound: &Term| bound.facts.scopes.is_empty() && bound.facts.local.is_none();
    let bounds = || range.operands().into_iter().map(|(bound, _)| bound);
    range.facts.is_range && bounds().any(is_fixed) && !bounds().all(is_small)
}
