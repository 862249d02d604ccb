//! `forall`, and the ranges of quorums.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote, quote_spanned};

use super::choices::steadied;
use super::code::Residence;
use super::slabs::first_offset;
use super::threads::Entry;
use super::writer::{Body, Exit, whole_copy};
use crate::generate::context::number;
use crate::model::{Binder, Closures, Location, Rule, ScopeId, SymbolId};
use crate::tokens::generated_at;

/// The variables for the row that the innermost loop writes, and for the instance's cell.
pub fn row_and_cell(symbol: SymbolId) -> [Ident; 2] {
    [format_ident!("__row_{symbol}"), format_ident!("__update_{symbol}")]
}

/// The variable for the single updates of a table, while a loop writes a row of it.
pub fn single(symbol: SymbolId) -> Ident {
    format_ident!("__single_{symbol}")
}

/// The variable that tells which instance of a loop this is.
pub fn nth(scope: ScopeId) -> Ident {
    format_ident!("__nth_{scope}")
}

impl<'a> Body<'a> {
    /// The range, or its items if a closure in it can fault: the whole range is then a fault.
    pub fn range(&mut self, over: &Binder, is_exhausted: bool) -> TokenStream {
        let outer = std::mem::take(&mut self.faults.unwinds);
        let code = self.code(&over.range);
        let range = match &code.tokens {
            place
                if code.place == Residence::Lasting
                    && !over.range.facts.is_primitive
                    && !self.is_in_order() =>
            {
                quote_spanned!(generated_at(over.range.span)=> __asm::items(&#place).cloned())
            }
            _ => self.owned(code, &over.range),
        };
        let unwinds = self.faults.unwinds;
        self.faults.unwinds |= outer;
        // A range that may never end is not walked for the sake of a stored closure.
        let is_walked = is_exhausted || over.range.facts.closures == Closures::Written;
        if unwinds && is_walked { quote!(__asm::collect(#range)) } else { range }
    }

    pub fn bind_item(over: &Binder, item: &TokenStream) -> TokenStream {
        let pattern = &over.pattern;
        let ty = over.item.iter();
        quote!(let #pattern #(: #ty)* = #item;)
    }

    /// `for .. in __range { #body }`
    pub fn each(&self, over: &Binder, body: &TokenStream) -> TokenStream {
        let item = Self::bind_item(over, &quote!(__item));
        self.each_as(over, &quote!(__item), &quote!(#item #body))
    }

    pub fn each_as(&self, over: &Binder, item: &TokenStream, body: &TokenStream) -> TokenStream {
        match self.counter(over) {
            Some(nth) => quote!(for (#nth, #item) in (0..).zip(__range) { #body }),
            None => quote!(for #item in __range { #body }),
        }
    }

    fn counter(&self, over: &Binder) -> Option<Ident> {
        self.context.program.counted.contains(&over.scope).then(|| nth(over.scope))
    }

    /// A choice knows the instance that it is in by its position.
    fn in_steady_order(&self, over: &Binder, each: TokenStream) -> TokenStream {
        if self.counter(over).is_some() { steadied(over, None, &each) } else { each }
    }

    /// Whether a loop here can have its progress kept.
    pub fn can_track(&self) -> bool {
        !self.is_untracked && self.frames.is_empty()
    }

    /// A loop that holds queries visits its `__instances`.
    pub fn each_instance(
        &mut self,
        over: &Binder,
        is_quorum: bool,
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) -> TokenStream {
        let outer = (self.is_in_loop, self.tracked_depth, self.is_untracked);
        let site = if self.can_track() {
            self.tracked_depth += 1;
            self.shared.loops += 1;
            let site = number(self.shared.loops - 1);
            quote!(__asm::Some(#site))
        } else {
            quote!(__asm::None)
        };
        self.is_in_loop = true;
        self.is_untracked |= is_quorum;
        let body = write(self);
        (self.is_in_loop, self.tracked_depth, self.is_untracked) = outer;
        let begin = if is_quorum { quote!(voters) } else { quote!(instances) };
        let queries = self.queries();
        let item = Self::bind_item(over, &quote!(__item));
        let counter = self.counter(over).map(|nth| quote!(let #nth = __instances.nth();));
        quote_spanned! {generated_at(over.range.span)=>
            let mut __instances = __asm::#begin::<Self, __M, _>(#site, __range, #queries);
            while let __asm::Some(__item) = __instances.next(#queries) { #counter #item #body }
        }
    }

    pub fn forall(&mut self, over: &Binder, body: &'a Rule) -> TokenStream {
        let range = self.head(false, |this| this.range(over, true));
        if body.asks() && self.process.is_none() {
            let each = self.each_instance(over, false, |this| {
                let body = this.region(body);
                // A corrupt snapshot can make a range as long as it likes.
                quote! {
                    __instances.enter::<Self>(__mode);
                    { #body }
                    __instances.leave(__queries, __mode);
                    if __M::CHECKS && __mode.failed() { return __asm::stop(); }
                }
            });
            let each = quote!(#each __instances.finish(__queries, __mode););
            return range.rule(quote!(__range), self.in_steady_order(over, each));
        }
        let mut each = self.query_free_loop(over, body);
        if let (Some(attribute), None) =
            (self.context.program.threaded.get(&over.scope), &self.worker)
        {
            each = self.on_threads(*attribute, (over, body), &each);
        } else if self.needs_own_state(over, body) {
            each = self.whole_loop(&each);
        }
        let rule = range.rule(quote!(__range), each);
        match self.context.analysis.nodes_in_loops {
            Some(_) if self.frames.is_empty() => quote!(if !__M::TRACKS { #rule }),
            _ => rule,
        }
    }

    /// The loop over `__range`.
    pub fn query_free_loop(&mut self, over: &Binder, body: &'a Rule) -> TokenStream {
        let outer = std::mem::replace(&mut self.is_repeated, true);
        let mut rows = self.context.analysis.rows.get(&over.scope).cloned().unwrap_or_default();
        rows.retain(|row| self.worker.as_ref().is_none_or(|it| it.slab(row.symbol).is_some()));
        let each = match &rows[..] {
            [_, ..] => self.along_rows(over, &rows, body),
            [] => self
                .inner_loop(over, body)
                .or_else(|| self.in_two_halves(over, body))
                .unwrap_or_else(|| {
                    let body = self.region(body);
                    self.in_steady_order(over, self.each(over, &body))
                }),
        };
        self.is_repeated = outer;
        each
    }

    fn along_rows(&mut self, over: &Binder, rows: &[Location], body: &'a Rule) -> TokenStream {
        let (mut before, mut start, mut end) = <(TokenStream, TokenStream, TokenStream)>::default();
        for location in rows {
            let [row, cell] = row_and_cell(location.symbol);
            let field = self.field(location);
            let pending = self.context.pending_field(location.symbol, None, location.span);
            let key = self.attempt_by(Exit::Return, |this| this.key(location)).result();
            let item = Self::bind_item(over, &quote!(__axis.nth(__n)));
            let found = match &self.worker {
                Some(worker) => {
                    let [first, cells] =
                        [first_offset, whole_copy].map(|name| name(location.symbol));
                    let entry = worker.tagged(Entry::Row(location.symbol), quote!(__offsets));
                    quote!(match __asm::slab_row((#first, &mut *#cells), &#field, __axis.count(), __ends) {
                        __asm::Some((__row, __offsets)) => { __mode.add(#entry); __asm::Some(__row) }
                        __asm::None => __asm::None,
                    })
                }
                None => {
                    quote!(__buffers.#pending.row::<Self, __M>(&#field, __axis.count(), __ends))
                }
            };
            let pattern = if self.worker.is_some() {
                quote!(mut #row)
            } else {
                let single = single(location.symbol);
                quote!((mut #row, #single))
            };
            before.extend(quote! {
                let __key = |__n| { #item #key };
                let __ends = || __asm::Some([__key(0).ok()?, __key(__axis.count() - 1).ok()?]);
                let __row = #found;
                let __asm::Some(#pattern) = __row else { __mode.give_up(); return __asm::stop(); };
            });
            start.extend(quote!(let mut #cell = __asm::None;));
            end.extend(quote!(#row.set(__n, #cell);));
        }
        let outer = self.rows.len();
        self.rows.extend(rows.iter().map(|location| location.symbol));
        let item = Self::bind_item(over, &quote!(__axis.nth(__n)));
        let body = self.region(body);
        self.rows.truncate(outer);
        quote! {
            let __axis = __asm::Steps::axis(__range);
            #before
            for __n in 0..__axis.count() { #item #start { #body } if __M::IS_SPECULATIVE { #end } }
        }
    }
}
