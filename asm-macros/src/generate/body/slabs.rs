//! The second tables that a parallel loop lends to its threads.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::deferrals::list;
use super::steps;
use super::writer::{Body, Exit, whole_copy};
use crate::analysis::{Slab, SlabSort};
use crate::model::{Binder, Change, SymbolId, Term};

pub struct Loan {
    /// Binds `__slabs`: all of them, or `None` if one cannot be had.
    pub lend: TokenStream,
    /// Makes the evaluation void unless it `__is_whole`.
    pub give_back: TokenStream,
}

/// The variable with the offset of a slab's first cell. Its cells are in the [`whole_copy`].
pub fn first_offset(symbol: SymbolId) -> Ident {
    format_ident!("__first_{symbol}")
}

/// `(a, (b, ()))`
fn nested(items: impl DoubleEndedIterator<Item = TokenStream>) -> TokenStream {
    items.rfold(quote!(()), |rest, item| quote!((#item, #rest)))
}

/// Whether this evaluation can be dropped and made again without the second tables.
fn may_lend(slabs: &[Slab]) -> TokenStream {
    let conditions = slabs.iter().map(|slab| match slab.sort {
        SlabSort::List => quote!(__DEFERS),
        SlabSort::Rows | SlabSort::Cells => quote!(__M::IS_SPECULATIVE),
    });
    quote!(const { #(#conditions)&&* })
}

impl Body<'_> {
    pub fn loan(&mut self, over: &Binder, slabs: &[Slab]) -> Loan {
        if slabs.is_empty() {
            return Loan { lend: quote!(let __slabs = __asm::None::<()>;), give_back: quote!() };
        }
        let names = |stem: &str| -> Vec<_> {
            slabs.iter().map(|slab| format_ident!("__{stem}_{}", slab.prefix.symbol)).collect()
        };
        let [layouts, tables] = ["layout", "second"].map(names);
        let owners: Vec<_> = slabs.iter().map(|slab| self.owner_of(slab)).collect();
        let prepared: Vec<_> = slabs.iter().map(|slab| self.prepared(over, slab)).collect();
        let cut =
            nested(layouts.iter().zip(&tables).map(|(layout, table)| quote!(#layout.slab(#table))));
        let may_lend = may_lend(slabs);
        // Nobody sees this failure, since a speculative evaluation gives up, and drafts begin afresh.
        let failure = self.update_site(slabs[0].prefix.span);
        let has_list = slabs.iter().any(|slab| slab.sort == SlabSort::List);
        let needs_drafts = has_list.then(|| quote!(__needs_drafts.set(true);));
        Loan {
            lend: quote! {
                let __axis = __asm::Steps::axis(::core::clone::Clone::clone(&__range));
                let mut __lent = if #may_lend {
                    __asm::typed(|| {
                        #(let #layouts = #prepared;)*
                        __asm::Some((#((#layouts, #owners.lend()),)*))
                    })()
                } else {
                    __asm::None
                };
                let __slabs = match &mut __lent {
                    __asm::Some((#((#layouts, #tables),)*)) => __asm::Some(#cut),
                    __asm::None => __asm::None,
                };
            },
            give_back: quote! {
                if let __asm::Some((#((_, #tables),)*)) = __lent { #(#owners.take_back(#tables);)* }
                if !__is_whole { #needs_drafts __mode.fail(#failure); }
            },
        }
    }

    /// What keeps the second table.
    fn owner_of(&self, Slab { prefix, sort }: &Slab) -> TokenStream {
        let pending = self.context.pending_field(prefix.symbol, None, prefix.span);
        let list = list(prefix.symbol);
        if *sort == SlabSort::List { quote!(#list) } else { quote!(__buffers.#pending) }
    }

    /// Makes the second table and gives the slab's layout, or else returns `None`.
    fn prepared(&mut self, over: &Binder, slab: &Slab) -> TokenStream {
        let field = self.field(&slab.prefix);
        let owner = self.owner_of(slab);
        let item = Self::bind_item(over, &quote!(__axis.nth(0)));
        let prefix = self.attempt_by(Exit::Return, |this| {
            let keys: Vec<_> = slab.prefix.key.iter().map(|key| this.value(key)).collect();
            quote!([#((#keys) as __asm::i128),*])
        });
        let prefix = prefix.result();
        let (layout, price) = match slab.sort {
            SlabSort::List => {
                (quote!(of_list), Some(quote!(__asm::price(__asm::Type::of(&#field)).get())))
            }
            SlabSort::Rows | SlabSort::Cells => (quote!(of_table), None),
        };
        quote!({
            let __prefix = __asm::typed(|| { #item #prefix })().ok()?;
            let __layout = __asm::SlabLayout::#layout(&#field, &__prefix, __axis.count())?;
            #owner.prepare(&#field, #price).then_some(__layout)?
        })
    }

    /// The rules that `write` writes, on the cells in `__slabs`.
    pub fn with_slabs(
        &mut self,
        slabs: &[Slab],
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) -> TokenStream {
        if slabs.is_empty() {
            return quote!();
        }
        let symbols = slabs.iter().map(|slab| slab.prefix.symbol);
        let cells: Vec<_> = symbols.clone().map(whole_copy).collect();
        let firsts = symbols.map(first_offset);
        let changed = slabs.iter().filter(|slab| slab.sort != SlabSort::Rows);
        let changed: Vec<_> = changed.map(|slab| whole_copy(slab.prefix.symbol)).collect();
        let pattern = nested(cells.iter().map(|name| quote!(#name)));
        let rules = write(self);
        let call = self.outlined(&rules);
        let may_lend = may_lend(slabs);
        quote!(if #may_lend {
            let #pattern = __slabs;
            #(let (#firsts, #cells) = #cells.open();)*
            #(let mut #changed = __asm::Nearby::new(#changed); let #changed = #changed.cells();)*
            #call
        })
    }

    pub fn change_in_slab(&mut self, change: &Change) -> TokenStream {
        let location = &change.location;
        let cells = whole_copy(location.symbol);
        let first = first_offset(location.symbol);
        let (offset, depth) = match self.context.program.symbols[location.symbol].is_table() {
            true => (quote!(__spot), 0),
            false => {
                let way = steps::way(0);
                (quote!(#way.key()), 1)
            }
        };
        let path = change.path.iter().enumerate().skip(depth);
        let descend: TokenStream =
            path.map(|(depth, step)| steps::descend_one(step, depth, location.span)).collect();
        let made = self.evaluate(change.terms().into_iter().any(Term::asks), |this| {
            this.with_operands(change, |this, way, make| {
                let is_claimed = this.is_claimed(change, way);
                quote! {
                    match #cells.get_mut(__asm::usize::wrapping_sub(#offset, #first)) {
                        __asm::Some(__part) if !#is_claimed => { #descend #make true }
                        _ => false,
                    }
                }
            })
        });
        let made =
            made.branch(quote!(), quote!(__mode.give_up(); return __asm::stop();), &quote!());
        quote!(#made;)
    }
}
