//! The state type and its constructor.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Expr, RangeLimits};

use super::attributes::documented;
use super::basics::{Fields, Variant};
use super::body::lifted;
use super::context::{Context, tuple_or_single};
use super::generics;
use crate::model::{Parameter, Symbol};
use crate::syntax::{plain_name, unwrap};
use crate::tokens::{generated_at, map_idents};
use crate::types::inside_option;

impl Context<'_> {
    pub(super) fn key_type(symbol: &Symbol) -> TokenStream {
        tuple_or_single(symbol.parameters.iter().map(|parameter| &parameter.ty))
    }

    pub(super) fn field_type(self, symbol: &Symbol) -> TokenStream {
        let runtime = &self.program.header.options.runtime;
        let key = Self::key_type(symbol);
        let ty = &symbol.ty;
        match (symbol.is_table(), symbol.is_dense()) {
            (false, _) => ty.to_token_stream(),
            (true, is_dense) => {
                // An error about the table then points at the type of its values.
                let span = ty.span();
                let runtime = crate::tokens::located_at(runtime, span);
                let table = if is_dense {
                    quote_spanned!(span=> Dense)
                } else if symbol.has_domain() {
                    quote_spanned!(span=> Finite)
                } else {
                    quote_spanned!(span=> Sparse)
                };
                quote_spanned!(span=> #runtime::#table<#key, #ty>)
            }
        }
    }

    /// The type of the hidden field that holds otherwise unused generic parameters.
    pub(super) fn marker(self) -> Option<TokenStream> {
        let types = self.program.symbols.iter().map(|symbol| self.field_type(symbol));
        generics::marker_for_unused(self.generics, &quote!(#(#types)*))
    }

    pub(super) fn state_type(self) -> TokenStream {
        let header = &self.program.header;
        let visibility = &header.visibility;
        let name = &header.name;
        let generics = self.generics;
        let bounds = &self.generics.where_clause;
        let fields = self.program.symbols.iter().map(|symbol| {
            let kind = if symbol.is_static { " A static symbol." } else { " A dynamic symbol." };
            let attributes = documented(&symbol.attributes, kind);
            let name = &symbol.name;
            let ty = self.field_type(symbol);
            // An error about the field then starts and ends at its type.
            let public = quote_spanned!(symbol.ty.span()=> pub);
            quote!(#attributes #public #name: #ty,)
        });
        let marker = self.marker().map(|marker| quote!(__marker: #marker,));
        let names = self.program.symbols.iter().map(|symbol| symbol.name.clone());
        let shape = Variant {
            path: quote!(Self),
            name: name.clone(),
            fields: Fields::Named(names.collect(), marker.is_some()),
        };
        let (derive, basics) = self.basics(name, generics, &header.attributes, &[shape]);
        let attributes = documented(&header.attributes, " The state of the machine.");
        let comparisons = self.allow_function_comparisons();
        quote! {
            #comparisons
            #derive
            #attributes
            #visibility struct #name #generics #bounds { #(#fields)* #marker }
            #basics
        }
    }

    pub(super) fn constructor(self) -> TokenStream {
        let symbols = &self.program.symbols;
        let statics = || symbols.iter().filter(|symbol| symbol.is_static);
        let given = statics()
            .filter(|symbol| symbol.init.is_none())
            .map(|Symbol { name, ty, .. }| quote!(#name: #ty));
        let body = if self.analysis.is_stub {
            let given = statics().filter(|symbol| symbol.init.is_none()).map(|symbol| &symbol.name);
            quote!(let _ = (#(#given,)*); ::core::unreachable!())
        } else {
            let computed = statics().filter(|symbol| symbol.init.is_some()).map(|symbol| {
                let name = &symbol.name;
                let ty = self.field_type(symbol);
                let init = self.initial_field(symbol);
                quote!(let #name: #ty = #init;)
            });
            let state = self.state_literal(|symbol| self.initial_field(symbol));
            quote!(#(#computed)* #state)
        };
        let visibility = &self.program.header.visibility;
        let constructor = quote! {
            /// The initial state, given the statics.
            #[must_use]
            #visibility fn new(#(#given),*) -> Self { #body }
        };
        let implementation = self.implement(None, constructor);
        let is_long = statics().filter(|symbol| symbol.init.is_none()).count() > 1;
        let allow = is_long.then(|| quote!(#[allow(clippy::too_many_arguments)]));
        quote!(#allow #implementation)
    }

    /// The state as a struct literal. The statics are variables in scope. They are moved in last,
    /// after `dynamic` has used them.
    pub(super) fn state_literal(self, dynamic: impl Fn(&Symbol) -> TokenStream) -> TokenStream {
        let (statics, dynamics): (Vec<_>, Vec<_>) =
            self.program.symbols.iter().partition(|symbol| symbol.is_static);
        let values = dynamics.iter().map(|symbol| dynamic(symbol));
        let [statics, names] =
            [&statics, &dynamics].map(|symbols| symbols.iter().map(|symbol| &symbol.name));
        let marker = self.marker().map(|_| quote!(__marker: ::core::marker::PhantomData,));
        quote!(Self { #(#names: #values,)* #(#statics,)* #marker })
    }

    pub(super) fn initial_field(self, symbol: &Symbol) -> TokenStream {
        let key = Self::key_type(symbol);
        let ty = &symbol.ty;
        let init = self.initial_value(symbol);
        if symbol.is_dense() {
            let names: Vec<_> = symbol.parameters.iter().map(|parameter| &parameter.name).collect();
            let shape = Self::shape(symbol);
            let pattern = tuple_or_single(&names);
            quote!(__asm::dense::<#key, #ty>(#shape, |#pattern| { let _ = (#(&#names,)*); #init }))
        } else if symbol.has_domain() {
            let names: Vec<_> = symbol.parameters.iter().map(|parameter| &parameter.name).collect();
            let copies =
                tuple_or_single(names.iter().map(|name| quote!(__asm::Read(&#name).cloned())));
            let entry = quote!(__entries.push((#copies, { #(let #names = __asm::Read(&#names).cloned(); let _ = &#names;)* #init })););
            let entries = symbol
                .parameters
                .iter()
                .rev()
                .fold(entry, |inner, parameter| self.each_key(parameter, &inner));
            quote!({ let mut __entries = __asm::Vec::<(#key, #ty)>::new(); #entries __asm::finite(__entries) })
        } else if symbol.is_table() {
            quote!(__asm::sparse::<#key, #ty>(#init, __asm::Check::<#ty>::LIKENESS))
        } else {
            init
        }
    }

    /// The items of a range may be references, and a static that is one is not moved.
    fn each_key(
        self,
        Parameter { name, ty, range, .. }: &Parameter,
        body: &TokenStream,
    ) -> TokenStream {
        let span = generated_at(range.span());
        let items = match range.as_ref().map(unwrap) {
            Some(Expr::Path(_) | Expr::Field(_)) => {
                quote_spanned!(span=> __asm::items(&#range).cloned())
            }
            _ => quote!(#range),
        };
        quote_spanned!(span=> for __item in (#items) { let #name: #ty = __asm::key::<#ty, _>(&__item).taken(__item); #body })
    }

    pub(super) fn shape(symbol: &Symbol) -> TokenStream {
        tuple_or_single(symbol.parameters.iter().filter_map(|parameter| {
            let Expr::Range(range) = unwrap(parameter.range.as_ref()?) else { return None };
            let ty = &parameter.ty;
            let start = &range.start;
            let end = &range.end;
            let limits = match range.limits {
                RangeLimits::HalfOpen(_) => quote!(exclusive),
                RangeLimits::Closed(_) => quote!(inclusive),
            };
            Some(
                quote_spanned!(generated_at(ty.span())=> __asm::Axis::<#ty>::#limits(#start, #end)),
            )
        }))
    }

    /// An initial value is plain Rust, apart from `undef` and the lifting of a `T` to an `Option<T>`.
    pub(super) fn initial_value(self, symbol: &Symbol) -> TokenStream {
        let Some(init) = &symbol.init else { return quote!(__asm::None) };
        let span = generated_at(init.span());
        let is_static = |name: &Ident| {
            self.program.symbols.iter().any(|other| other.is_static && other.name == *name)
        };
        let value = match plain_name(init) {
            Some(name) if is_static(name) => quote_spanned!(span=> __asm::Read(&#name).cloned()),
            _ => map_idents(init.to_token_stream(), &mut |name| {
                (name == "undef").then(|| quote_spanned!(generated_at(name.span())=> __asm::None))
            }),
        };
        // The expected type reaches a spelled `Some(..)` only if nothing is put around it.
        let head = match unwrap(init) {
            Expr::Call(call) => &call.func,
            other => other,
        };
        let is_option = matches!(head, Expr::Path(path) if path.path.segments.last().is_some_and(|last| {
            last.ident == "undef" || last.ident == "Some"
        }));
        match inside_option(&symbol.ty) {
            Some(inner) if !is_option => {
                let has_type =
                    matches!(unwrap(init), Expr::Lit(_) | Expr::Binary(_) | Expr::Unary(_));
                lifted(&value, Some(inner), has_type, init.span())
            }
            _ => value,
        }
    }
}
