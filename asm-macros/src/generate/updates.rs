//! Where updates wait until the step ends, and how they are then made.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote};

use super::body::{bit, pace};
use super::context::{Context, number, numbered};
use super::generics;
use crate::analysis::Storage;
use crate::model::SymbolId;
use crate::tokens::{generated_at, name_of};
use crate::types::is_primitive;

/// More pending updates than this are handled by several functions, to keep build times linear.
const GROUP_SIZE: usize = 32;

/// A field of `__Updates` or of `__Buffers`.
struct Pending {
    symbol: SymbolId,
    field: Ident,
    container: TokenStream,
    is_buffer: bool,
}

impl Pending {
    fn held(&self) -> TokenStream {
        let field = &self.field;
        if self.is_buffer { quote!(__buffers.#field) } else { quote!(__updates.#field) }
    }
}

/// The generated pieces, by where they go.
pub struct UpdateCode {
    pub types: TokenStream,
    pub updates_type: TokenStream,
    pub buffers_type: TokenStream,
    pub helpers: TokenStream,
    pub trait_items: TokenStream,
    pub clear_buffers: TokenStream,
    /// Code for the end of an evaluation, which gives up if a single update meets a row.
    pub check_rows: TokenStream,
    /// An expression that says whether an update changes a value.
    pub changes: TokenStream,
}

impl Context<'_> {
    pub(super) fn symbol(self, id: SymbolId) -> TokenStream {
        let symbol = &self.program.symbols[id];
        let name = name_of(&symbol.name);
        let arity = number(symbol.parameters.len());
        quote!(__asm::Symbol(#name, #arity))
    }

    /// The field in which an update waits. It has the symbol's name and is `at` a use of it, so
    /// that an editor finds the declaration.
    pub(super) fn pending_field(self, symbol: SymbolId, local: Option<usize>, at: Span) -> Ident {
        let mut name = self.program.symbols[symbol].name.clone();
        name.set_span(generated_at(at));
        local.map_or(name.clone(), |local| format_ident!("__{local}_{}", name_of(&name)))
    }

    fn pending(self) -> Vec<Pending> {
        let mut pending = Vec::new();
        for (&symbol, storage) in &self.analysis.updates.storage {
            let (container, updates) = match storage {
                Storage::Scalar => (quote!(Scalar), vec![None]),
                Storage::Locals(count) => (quote!(Write), (0..*count).map(Some).collect()),
                Storage::Buffer => (quote!(Writes), vec![None]),
                Storage::Rows => (quote!(Rows), vec![None]),
                Storage::CellDrafts => (quote!(CellDrafts), vec![None]),
                Storage::EntryDrafts => (quote!(EntryDrafts), vec![None]),
            };
            pending.extend(updates.into_iter().map(|update| Pending {
                symbol,
                field: self.pending_field(symbol, update, self.program.symbols[symbol].name.span()),
                container: quote!(__asm::#container),
                is_buffer: !matches!(storage, Storage::Scalar | Storage::Locals(_)),
            }));
        }
        // One change settles that the step is not idle, so the cheap comparisons come first.
        // Without that `bubble sort` takes up to 13.5 instructions in place of 10.5.
        pending.sort_by_key(|pending| {
            let symbol = &self.program.symbols[pending.symbol];
            (symbol.is_table(), !is_primitive(&symbol.ty))
        });
        pending
    }

    /// The struct's declaration, its type, and its empty value.
    fn pending_struct<'p>(
        self,
        name: &str,
        pending: impl Iterator<Item = &'p Pending>,
    ) -> [TokenStream; 3] {
        let name = format_ident!("{name}");
        let mut fields = TokenStream::new();
        let mut values = TokenStream::new();
        for Pending { symbol, field, container, is_buffer } in pending {
            let ty = self.field_type(&self.program.symbols[*symbol]);
            fields.extend(quote!(#field: #container<#ty>,));
            let empty = if *is_buffer { quote!(default()) } else { quote!(NONE) };
            values.extend(quote!(#field: #container::#empty,));
        }
        if name == "__Buffers" && self.analysis.changes.needs_claims() {
            fields.extend(quote!(__claims: __asm::Claims,));
            values.extend(quote!(__claims: __asm::Claims::default(),));
        }
        for pace in self.program.threaded.keys().filter(|_| name == "__Buffers").copied().map(pace)
        {
            fields.extend(quote!(#pace: __asm::if_rayon!({ __asm::Pace } else { () }),));
            values.extend(quote!(#pace: ::core::default::Default::default(),));
        }
        if fields.is_empty() {
            return [quote!(), quote!(()), quote!(())];
        }
        if let Some(marker) = generics::marker_for_unused(self.generics, &fields) {
            fields.extend(quote!(__marker: #marker));
            values.extend(quote!(__marker: ::core::marker::PhantomData));
        }
        let generics = self.generics;
        let (_, arguments, bounds) = self.generics.split_for_impl();
        let visibility = &self.program.header.visibility;
        [
            quote!(#visibility struct #name #generics #bounds { #fields }),
            quote!(#name #arguments),
            quote!(#name { #values }),
        ]
    }

    /// A new key can move the others, so the locals of a sparse table are applied in two rounds.
    fn apply_to_present_keys(self, pending: &[Pending]) -> TokenStream {
        let is_shared = |it: &&Pending| {
            self.program.symbols[it.symbol].is_sparse()
                && matches!(self.analysis.updates.storage[&it.symbol], Storage::Locals(2..))
        };
        let apply = |Pending { symbol, field, .. }: &Pending| {
            let table = &self.program.symbols[*symbol].name;
            quote!(__updates.#field.apply_unless_new(&mut __state.#table);)
        };
        pending.iter().filter(is_shared).map(apply).collect()
    }

    /// Three pieces of code: one tells whether an update changes a value, one makes the updates,
    /// and one describes them.
    fn passes(self, pending: &[Pending]) -> [TokenStream; 3] {
        let held: Vec<_> = pending.iter().map(Pending::held).collect();
        let fields: Vec<_> =
            pending.iter().map(|pending| &self.program.symbols[pending.symbol].name).collect();
        let symbols = pending.iter().map(|pending| self.symbol(pending.symbol));
        [
            if held.is_empty() {
                quote!(false)
            } else {
                quote!(#(#held.changes(&__state.#fields))||*)
            },
            quote!(#(#held.apply(&mut __state.#fields);)*),
            quote!(#(#held.describe(&__state.#fields, #symbols, __out);)*),
        ]
    }

    /// `Code::trace_updates`, if the rules update what a condition reads by key.
    fn trace_updates(self, pending: &[Pending], parameters: &TokenStream) -> Option<TokenStream> {
        let ruled = self.changed_by_rules();
        let is_traced =
            |it: &&Pending| self.analysis.look_ups.are_in(it.symbol) && ruled & bit(it.symbol) != 0;
        let trace = |it: &Pending| {
            let held = it.held();
            let field = &self.program.symbols[it.symbol].name;
            let bit = bit(it.symbol);
            quote!(#held.trace(&__state.#field, #bit, __changes);)
        };
        let traces: TokenStream = pending.iter().filter(is_traced).map(trace).collect();
        (!traces.is_empty()).then(|| {
            quote! {
                #[inline]
                fn trace_updates(#parameters, __changes: &mut __asm::Footprint) { #traces }
            }
        })
    }

    pub(super) fn update_code(self) -> UpdateCode {
        let pending = self.pending();
        let [updates_struct, updates, no_updates] =
            self.pending_struct("__Updates", pending.iter().filter(|p| !p.is_buffer));
        let [buffers_struct, buffers, no_buffers] =
            self.pending_struct("__Buffers", pending.iter().filter(|p| p.is_buffer));
        let parameters = |mutable: Option<syn::Token![mut]>| quote!(__state: &#mutable Self, __updates: &#mutable #updates, __buffers: &#mutable #buffers);
        let shared = parameters(None);
        let mutable = parameters(Some(Default::default()));
        let out = quote!(__out: &mut __asm::Vec<__asm::Update>);
        let mut helpers = TokenStream::new();
        let [changes, apply, describe] = if pending.len() <= GROUP_SIZE {
            self.passes(&pending)
        } else {
            let names = |verb| numbered(verb, pending.len().div_ceil(GROUP_SIZE));
            let [changes, applies, describes] = ["changes", "apply", "describe"].map(names);
            for (index, group) in pending.chunks(GROUP_SIZE).enumerate() {
                let [change_body, apply_body, describe_body] = self.passes(group);
                let change = &changes[index];
                let apply = &applies[index];
                let describe = &describes[index];
                helpers.extend(quote! {
                    #[inline(never)]
                    fn #change(#shared) -> __asm::bool { #change_body }
                    #[inline(never)]
                    fn #apply(#mutable) { #apply_body }
                    #[inline]
                    fn #describe(#shared, #out) { #describe_body }
                });
            }
            [
                quote!(#(Self::#changes(__state, __updates, __buffers))||*),
                quote!(#(Self::#applies(__state, __updates, __buffers);)*),
                quote!(#(Self::#describes(__state, __updates, __buffers, __out);)*),
            ]
        };
        let halt = pending.iter().find(|pending| pending.symbol == self.program.symbols.len() - 1);
        let halts = halt.map(|Pending { field, .. }| {
            quote! {
                #[inline(always)]
                fn halts(__updates: &#updates) -> __asm::bool { __updates.#field.changes(&false) }
            }
        });
        let present = self.apply_to_present_keys(&pending);
        let buffered =
            pending.iter().filter(|pending| pending.is_buffer).map(|pending| &pending.field);
        let claims =
            self.analysis.changes.needs_claims().then(|| quote!(__buffers.__claims.clear();));
        let clear_buffers = quote!(#(__buffers.#buffered.clear();)* #claims);
        let discard = self.analysis.chooses.then(|| quote! {
            #[inline]
            fn discard(__state: &Self, __updates: &mut #updates, __buffers: &mut #buffers) -> __asm::bool {
                let __changed = #changes;
                *__updates = Self::NO_UPDATES;
                #clear_buffers
                __changed
            }
        });
        let trace = self.trace_updates(&pending, &shared);
        let trait_items = quote! {
            #discard #trace
            type Updates = #updates;
            type Buffers = #buffers;
            const NO_UPDATES: #updates = #no_updates;
            #halts
            #[inline(always)]
            fn apply(#mutable) -> __asm::bool { let __changed = #changes; #present #apply __changed }
            #[inline]
            fn describe(#shared, #out) { #describe }
        };
        let (parameters, _, bounds) = self.generics.split_for_impl();
        let default = (!buffers_struct.is_empty()).then(|| {
            quote!(impl #parameters ::core::default::Default for #buffers #bounds { fn default() -> Self { #no_buffers } })
        });
        let rows = pending
            .iter()
            .filter(|it| matches!(self.analysis.updates.storage[&it.symbol], Storage::Rows));
        let rows = rows.map(|pending| &pending.field);
        let check_rows =
            quote!(#(if __M::IS_SPECULATIVE && __buffers.#rows.overlap() { __mode.give_up(); })*);
        UpdateCode {
            changes,
            check_rows,
            types: quote!(#updates_struct #buffers_struct #default),
            updates_type: updates,
            buffers_type: buffers,
            helpers,
            trait_items,
            clear_buffers,
        }
    }
}
