//! The implementations of `Program` and of the runtime's `Code`.

use std::collections::HashSet;

use proc_macro2::{Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{Lifetime, Type};

use super::body::{Body, Shared};
use super::context::{Context, position};
use crate::analysis::{Occurrence, Placement};
use crate::model::{Function, Rule};
use crate::tokens::name_of;

/// Up to this many queries in a step, the history is kept inside the machine.
const MAX_INLINE_QUERIES: usize = 4;

impl<'a> Context<'a> {
    pub(super) fn implementation(self) -> TokenStream {
        let mut shared = Shared::default();
        let updates = self.update_code();
        let (location_enum, location) = self.location_type();
        let is_interactive = !self.program.externals.is_empty();
        let exchange =
            if is_interactive { quote!(__asm::Exchange<Self>) } else { quote!(__asm::NoQueries) };
        let [_, reply] = self.enum_types();
        let answers = quote!(__answers: &[__asm::Option<__asm::Answer<#reply>>]);
        let queries = quote!(&mut __asm::Queries<Self, __M::Layout>);
        let outputs = quote! {
            __updates: &mut <Self as __asm::Code<Self>>::Updates,
            __buffers: &mut <Self as __asm::Code<Self>>::Buffers,
            __mode: &mut __M,
        };
        let parameters =
            quote!(__state: &Self, #answers, __queries: __asm::Option<#queries>, #outputs);
        let split =
            is_interactive.then(|| quote!(let __asm::Some(__queries) = __queries else { return };));
        let history = is_interactive.then(|| quote!(#answers, __queries: #queries,));

        let mut helpers = vec![self.projections(), updates.helpers];
        helpers.extend(
            self.program.functions.iter().map(|function| self.function(function, &mut shared)),
        );
        helpers.extend(self.program.parts.iter().enumerate().map(|(index, part)| {
            let (name, body) = (format_ident!("__part_{index}"), self.rule_body(part, &mut shared));
            quote! {
                #[inline(never)]
                fn #name<__M: __asm::Mode<Self>>(__state: &Self, #history #outputs) { #body }
            }
        }));
        let main = self.rule_body(&self.program.main, &mut shared);
        let begin_evaluation = shared.uses_arena.then(|| quote!(__queries.begin_evaluation();));
        let invariants = self.invariants(&mut shared);

        let (types, update_items, clear_buffers) =
            (updates.types, updates.trait_items, updates.clear_buffers);
        let (slots, shares_queries, sites) =
            (self.analysis.occurrences.len(), self.shares_queries(), shared.sites);
        let (file, queries) = (self.file(), self.query_functions());
        let (layout, fields) =
            (self.layout(), self.program.symbols.iter().map(|symbol| &symbol.name));
        let code = quote! {
            type Location = #location;
            type Slots = [__asm::u64; #slots];
            type Exchange = #exchange;
            type Layout = #layout;

            const FILE: &'static __asm::str = #file;
            const SITES: &'static [__asm::Site] = &[#(#sites),*];
            const NO_SLOTS: Self::Slots = [__asm::u64::MAX; #slots];
            const SHARES_QUERIES: __asm::bool = #shares_queries;

            #[inline(always)]
            fn evaluate<__M: __asm::Mode<Self>>(#parameters) { #split #begin_evaluation #clear_buffers #main }
            #[inline(always)]
            fn check_invariants(__state: &Self) -> __asm::Result<(), __asm::Fault> { #invariants __asm::Ok(()) }
            #[inline(always)]
            fn halted(__state: &Self) -> __asm::bool { __state.halt }
            #[inline]
            fn copy_state(__state: &mut Self, __source: &Self) {
                #(::core::clone::Clone::clone_from(&mut __state.#fields, &__source.#fields);)*
            }
            #update_items
            #queries
        };
        let runtime = &self.program.header.options.runtime;
        let program = self.implement(Some(quote!(#runtime::Program)), self.program_items());
        let code = self.implement(Some(quote!(__asm::Code<Self>)), code);
        let helpers = self.implement(None, helpers.into_iter().collect());
        quote!(#location_enum #types #program #code #helpers)
    }

    fn file(self) -> TokenStream {
        quote_spanned!(self.program.header.name.span()=> ::core::file!())
    }

    fn program_items(self) -> TokenStream {
        let ([query, reply], name) = (self.enum_types(), name_of(&self.program.header.name));
        let occurrences = self.analysis.occurrences.values().map(|occurrence| {
            let symbol = name_of(&self.program.externals[occurrence.external].name);
            let location = match &occurrence.reply_location {
                Some(location) => {
                    let name = name_of(&self.program.symbols[location.symbol].name);
                    quote!(__asm::Some(#name))
                }
                None => quote!(__asm::None),
            };
            let (raced, issued, file, position) = (occurrence.raced, occurrence.issued, self.file(), position(occurrence.span));
            quote!(__asm::occurrence(#symbol, #location, __asm::Role { raced: #raced, issued: #issued }, (#file, #position)))
        });
        let bound = self.query_bound();
        quote! {
            type Query = #query;
            type Reply = #reply;
            type Code = Self;

            const NAME: &'static __asm::str = #name;
            const OCCURRENCES: &'static [__asm::Occurrence] = &[#(#occurrences),*];
            const QUERY_BOUND: __asm::Option<__asm::usize> = #bound;
        }
    }

    fn distinct_queries(self) -> impl Iterator<Item = &'a Occurrence> {
        let mut seen = HashSet::new();
        self.analysis
            .occurrences
            .values()
            .filter(move |occurrence| seen.insert(&occurrence.query_fingerprint))
    }

    /// Only a bound that needs no constant's value can size an array in a generic machine.
    fn layout(self) -> TokenStream {
        let count = self.distinct_queries().count();
        if count <= MAX_INLINE_QUERIES
            && self.distinct_queries().all(|occurrence| occurrence.query_loops.is_empty())
        {
            quote!(__asm::Inline<#count>)
        } else {
            quote!(__asm::Heap)
        }
    }

    /// Each distinct query term counts once for each instance of the loops that it depends on.
    fn query_bound(self) -> TokenStream {
        let queries = self.distinct_queries().map(|occurrence| {
            let loops = occurrence
                .query_loops
                .iter()
                .map(|bounds| bounds.as_ref().map(|(a, b)| quote!((#a, #b))));
            loops.collect::<Option<Vec<_>>>().map(|loops| quote!(&[#(#loops),*]))
        });
        match queries.collect::<Option<Vec<_>>>() {
            Some(queries) => quote!(__asm::bound(&[#(#queries),*])),
            None => quote!(__asm::None),
        }
    }

    /// Variables named like the symbols that seem misspelt, for `rustc` to suggest.
    fn suggestions(self) -> TokenStream {
        let names = &self.program.near_misses;
        quote!(#(let #names = ();)*)
    }

    fn rule_body(self, rule: &Rule, shared: &mut Shared) -> TokenStream {
        let body = Body::new(self, Placement::of_rule(self.program, rule), shared).region(rule);
        let suggestions = self.suggestions();
        quote!(#suggestions #body)
    }

    fn invariants(self, shared: &mut Shared) -> TokenStream {
        let mut checks = self.suggestions();
        for (name, condition) in &self.program.invariants {
            let mut body = Body::new(self, Placement::of_term(self.program, condition), shared);
            let breach = body.site(
                "Invariant",
                &format!("the invariant `{}` does not hold", name_of(name)),
                name.span(),
            );
            let holds = body.whole_term(condition, Body::condition);
            checks.extend(quote!(match #holds {
                __asm::Ok(true) => {}
                __asm::Ok(false) => return __asm::Err(#breach),
                __asm::Err(__fault) => return __asm::Err(__fault),
            }));
        }
        checks
    }

    /// A faulty argument is passed on as it is: substituted, it would count only where it is used.
    fn function(self, function: &Function, shared: &mut Shared) -> TokenStream {
        let mut body = Body::new(self, Placement::of_term(self.program, &function.body), shared);
        let value = body.whole_term(&function.body, Body::value);
        let (name, ty, suggestions) =
            (Body::function_name(function), with_lifetimes(&function.ty), self.suggestions());
        let parameters = function.parameters.iter().map(|(name, ty)| {
            let ty = with_lifetimes(ty);
            quote!(#name: __asm::Result<#ty, __asm::Fault>)
        });
        quote! {
            #[inline]
            fn #name<'__state>(__state: &'__state Self, #(#parameters),*) -> __asm::Result<#ty, __asm::Fault> {
                #suggestions #value
            }
        }
    }
}

/// Gives every elided lifetime the state's.
fn with_lifetimes(ty: &Type) -> Type {
    struct Elided;
    impl VisitMut for Elided {
        fn visit_type_reference_mut(&mut self, reference: &mut syn::TypeReference) {
            reference.lifetime.get_or_insert_with(|| Lifetime::new("'_", Span::call_site()));
            visit_mut::visit_type_reference_mut(self, reference);
        }

        fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
            if lifetime.ident == "_" {
                *lifetime = Lifetime::new("'__state", Span::call_site());
            }
        }

        fn visit_type_fn_ptr_mut(&mut self, _: &mut syn::TypeFnPtr) {}
        fn visit_parenthesized_generic_arguments_mut(
            &mut self,
            _: &mut syn::ParenthesizedGenericArguments,
        ) {
        }
    }
    let mut ty = ty.clone();
    Elided.visit_type_mut(&mut ty);
    ty
}
