//! Where updates wait until the step ends, and how they are then made.

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::context::Context;
use super::generics;
use crate::analysis::Storage;
use crate::model::types::is_primitive;
use crate::model::{SymbolId, UpdateId};
use crate::tokens::name_of;

/// More pending updates than this are handled by several functions, to keep build times linear.
const GROUP_SIZE: usize = 32;

/// A field of `__Updates` or of `__Buffers`.
struct Pending {
    symbol: SymbolId,
    field: Ident,
    holder: TokenStream,
    is_buffer: bool,
}

/// The generated pieces, by where they go.
pub struct UpdateCode {
    pub types: TokenStream,
    pub helpers: TokenStream,
    pub trait_items: TokenStream,
    pub clear_buffers: TokenStream,
}

impl Context<'_> {
    pub(super) fn symbol(self, id: SymbolId) -> TokenStream {
        let symbol = &self.program.symbols[id];
        let (name, arity) = (name_of(&symbol.name), symbol.parameters.len());
        quote!(__asm::Symbol(#name, #arity))
    }

    pub(super) fn pending_field(self, symbol: SymbolId, update: Option<UpdateId>) -> Ident {
        let name = name_of(&self.program.symbols[symbol].name);
        match update {
            Some(update) => format_ident!("write_{update}_{name}"),
            None => format_ident!("new_{name}"),
        }
    }

    fn pending(self) -> Vec<Pending> {
        let mut pending = Vec::new();
        for (&symbol, storage) in &self.analysis.updates.storage {
            let (holder, updates) = match storage {
                Storage::Scalar => (quote!(Scalar), vec![None]),
                Storage::Locals(updates) => {
                    (quote!(Write), updates.iter().copied().map(Some).collect())
                }
                Storage::Buffer => (quote!(Writes), vec![None]),
            };
            pending.extend(updates.into_iter().map(|update| Pending {
                symbol,
                field: self.pending_field(symbol, update),
                holder: quote!(__asm::#holder),
                is_buffer: matches!(storage, Storage::Buffer),
            }));
        }
        // One change settles that the step is not idle, so the cheap comparisons come first.
        pending.sort_by_key(|pending| {
            let symbol = &self.program.symbols[pending.symbol];
            (symbol.is_table(), !is_primitive(&symbol.ty))
        });
        pending
    }

    /// The struct's declaration, its type, and its empty value.
    fn holder<'p>(
        self,
        name: &str,
        pending: impl Iterator<Item = &'p Pending>,
    ) -> [TokenStream; 3] {
        let name = format_ident!("{name}");
        let (mut fields, mut values) = (TokenStream::new(), TokenStream::new());
        for Pending { symbol, field, holder, .. } in pending {
            let ty = self.field_type(&self.program.symbols[*symbol]);
            fields.extend(quote!(#field: #holder<#ty>,));
            values.extend(quote!(#field: #holder::NONE,));
        }
        if let Some(marker) = generics::marker_for_unused(self.generics, &fields) {
            fields.extend(quote!(marker: #marker));
            values.extend(quote!(marker: ::core::marker::PhantomData));
        }
        let (generics, (_, arguments, bounds)) = (self.generics, self.generics.split_for_impl());
        let visibility = &self.program.header.visibility;
        [
            quote!(#visibility struct #name #generics #bounds { #fields }),
            quote!(#name #arguments),
            quote!(#name { #values }),
        ]
    }

    pub(super) fn update_code(self) -> UpdateCode {
        let pending = self.pending();
        let [updates_struct, updates, no_updates] =
            self.holder("__Updates", pending.iter().filter(|p| !p.is_buffer));
        let [buffers_struct, buffers, no_buffers] =
            self.holder("__Buffers", pending.iter().filter(|p| p.is_buffer));
        let inline = if pending.len() <= GROUP_SIZE {
            quote!(#[inline(always)])
        } else {
            quote!(#[inline(never)])
        };
        let (mut helpers, mut changes, mut applies, mut describes) =
            (TokenStream::new(), vec![], vec![], vec![]);
        for (index, group) in pending.chunks(GROUP_SIZE).enumerate() {
            let held: Vec<_> =
                group
                    .iter()
                    .map(|Pending { field, is_buffer, .. }| {
                        if *is_buffer { quote!(__buffers.#field) } else { quote!(__updates.#field) }
                    })
                    .collect();
            let fields: Vec<_> =
                group.iter().map(|pending| &self.program.symbols[pending.symbol].name).collect();
            let symbols = group.iter().map(|pending| self.symbol(pending.symbol));
            let [change, apply, describe] =
                ["changes", "apply", "describe"].map(|verb| format_ident!("__{verb}_{index}"));
            helpers.extend(quote! {
                #inline
                fn #change(__state: &Self, __updates: &#updates, __buffers: &#buffers) -> __asm::bool {
                    #(#held.changes(&__state.#fields))||*
                }
                #inline
                fn #apply(__state: &mut Self, __updates: &mut #updates, __buffers: &mut #buffers) {
                    #(#held.apply(&mut __state.#fields);)*
                }
                #[inline]
                fn #describe(__state: &Self, __updates: &#updates, __buffers: &#buffers, __out: &mut __asm::Vec<__asm::Update>) {
                    #(#held.describe(&__state.#fields, #symbols, __out);)*
                }
            });
            changes.push(change);
            applies.push(apply);
            describes.push(describe);
        }
        let halt = pending.iter().find(|pending| pending.symbol == self.program.symbols.len() - 1);
        let halts = halt.map_or(
            quote!(false),
            |Pending { field, .. }| quote!(__updates.#field.changes(&false)),
        );
        let trait_items = quote! {
            type Updates = #updates;
            type Buffers = #buffers;

            #[inline(always)]
            fn no_updates() -> #updates { const { #no_updates } }
            #[inline(always)]
            fn halts(__updates: &#updates) -> __asm::bool { #halts }
            fn buffers() -> #buffers { #no_buffers }
            #[inline(always)]
            fn apply(__state: &mut Self, __updates: &mut #updates, __buffers: &mut #buffers) -> __asm::bool {
                let __changed = false #(|| Self::#changes(__state, __updates, __buffers))*;
                #(Self::#applies(__state, __updates, __buffers);)*
                __changed
            }
            #[inline]
            fn describe(__state: &Self, __updates: &#updates, __buffers: &#buffers, __out: &mut __asm::Vec<__asm::Update>) {
                #(Self::#describes(__state, __updates, __buffers, __out);)*
            }
        };
        let buffered =
            pending.iter().filter(|pending| pending.is_buffer).map(|pending| &pending.field);
        let clear_buffers = quote!(#(__buffers.#buffered.clear();)*);
        UpdateCode {
            types: quote!(#updates_struct #buffers_struct),
            helpers,
            trait_items,
            clear_buffers,
        }
    }
}
