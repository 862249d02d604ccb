//! The functions that hold rules and terms.

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::visit_mut::{self, VisitMut};
use syn::{Lifetime, Type};

use super::body::{Body, Shared, variable};
use super::context::Context;
use crate::analysis::Placement;
use crate::model::{Function, Method, Rule};
use crate::tokens::name_of;

/// The optimiser overrates the checks for faults, so it is told to inline a function up to this size.
///
/// Without that `life` takes 1.2 to 5.5 times as many instructions.
const MAX_INLINED_SIZE: usize = 400;

impl<'a> Context<'a> {
    /// Variables named like the symbols that seem misspelt, for `rustc` to suggest.
    pub(super) fn suggestions(self) -> TokenStream {
        let names = &self.program.near_misses;
        quote!(#(let #names = ();)*)
    }

    pub(super) fn rule_body(self, rule: &'a Rule, shared: &mut Shared) -> TokenStream {
        let body = Body::new(self, Placement::of_rule(self.program, rule), shared).region(rule);
        let suggestions = self.suggestions();
        quote!(#suggestions #body)
    }

    pub(super) fn invariants(self, shared: &mut Shared) -> Option<TokenStream> {
        self.program.invariants.first()?;
        let mut checks = self.suggestions();
        for (name, condition) in &self.program.invariants {
            let mut body =
                Body::new(self, Placement::of_term(self.program, condition, &[]), shared);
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
        Some(quote! {
            #[inline(always)]
            fn check_invariants(__state: &Self) -> __asm::Result<(), __asm::Fault> { #checks __asm::Ok(()) }
        })
    }

    pub(super) fn method(
        self,
        Method { attributes, visibility, parameters, function }: &Method,
        shared: &mut Shared,
    ) -> TokenStream {
        let mut body =
            Body::new(self, Placement::of_term(self.program, &function.body, &[]), shared);
        let value = body.whole_term(&function.body, Body::value);
        let name = &function.name;
        let (names, types): (Vec<_>, Vec<_>) =
            function.parameters.iter().map(|(name, ty)| (name, with_lifetimes(ty))).unzip();
        let ty = with_lifetimes(&function.ty);
        let runtime = &self.program.header.options.runtime;
        let attributes = super::attributes::documented(attributes, " A derived symbol.");
        quote! {
            #attributes
            ///
            /// # Errors
            /// If its term faults.
            #[allow(clippy::needless_lifetimes)]
            #visibility fn #name<'__state>(&'__state self, #(#parameters: #types),*) -> __asm::Result<#ty, #runtime::Failure> {
                let (__state, #(#names,)*) = (self, #(__asm::ok(#parameters),)*);
                __asm::Result::map_err(#value, __asm::failure::<Self>)
            }
        }
    }

    /// A faulty argument is passed on as it is: substituted, it would count only where it is used.
    pub(super) fn function(self, function: &Function, shared: &mut Shared) -> TokenStream {
        let given: Vec<_> = function.given.iter().map(|(node, _)| *node).collect();
        let mut body =
            Body::new(self, Placement::of_term(self.program, &function.body, &given), shared);
        let given = function.given.iter().map(|(node, ty)| {
            let name = variable(*node);
            let ty = with_lifetimes(ty);
            quote!(#name: &dyn ::core::ops::Fn() -> __asm::Result<&'__state #ty, __asm::Fault>)
        });
        body.is_repeated = true;
        let value = body.whole_term(&function.body, Body::value);
        let name = Body::function_name(function);
        let ty = with_lifetimes(&function.ty);
        let suggestions = self.suggestions();
        let is_short =
            self.analysis.inlines && self.program.size(&function.body, MAX_INLINED_SIZE).is_some();
        let inline = if is_short { quote!(#[inline(always)]) } else { quote!(#[inline]) };
        let parameters = function.parameters.iter().map(|(name, ty)| {
            let ty = with_lifetimes(ty);
            quote!(#name: __asm::Result<#ty, __asm::Fault>)
        });
        quote! {
            #inline
            fn #name<'__state>(__state: &'__state Self, #(#parameters,)* #(#given),*) -> __asm::Result<#ty, __asm::Fault> {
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
