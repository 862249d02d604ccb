//! The functions that make a `Call` of an event with a result, and the result of `process main`.

use proc_macro2::{Ident, Literal, TokenStream};
use quote::quote;
use syn::Type;

use super::attributes::documented;
use super::context::Context;
use super::generics;
use crate::analysis::{Point, Stage};
use crate::model::{Process, ProcessId};
use crate::tokens::name_of;

impl<'a> Context<'a> {
    /// The events that have a result, each with its variant and that type.
    pub(super) fn callable(
        self,
    ) -> impl Iterator<Item = (ProcessId, &'a Process, &'a Ident, &'a Type)> {
        let events = self.program.processes.events();
        events.filter_map(|(id, event, variant)| Some((id, event, variant, event.result.as_ref()?)))
    }

    /// The point at which `process main` ends, and its index, if that has a result.
    pub(super) fn end_of_main(self) -> Option<(Literal, &'a Point)> {
        let processes = &self.program.processes;
        let main = processes.main.filter(|main| processes.list[*main].result.is_some())?;
        self.points().find(|(_, point)| point.root == main && point.stage == Stage::Result)
    }

    pub(super) fn call_constructors(self, checked: Self) -> Option<TokenStream> {
        self.callable().next()?;
        let header = &self.program.header;
        let runtime = &header.options.runtime;
        let visibility = &header.visibility;
        let machine = &header.name;
        let (_, machine_arguments, _) = self.generics.split_for_impl();
        let of_events = self.event_generics();
        // The enum lacks the parameters that no event uses, and a call names the whole machine.
        let others = generics::remaining(checked.generics, &of_events);
        let (other_parameters, _, all_bounds) = others.split_for_impl();
        let functions = self.callable().map(|(id, event, variant, result)| {
            let name = &event.name;
            let docs: Vec<_> =
                event.attributes.iter().filter(|it| it.path().is_ident("doc")).cloned().collect();
            let docs = documented(&docs, &format!(" Calls `on {}` for its result.", name_of(name)));
            let (names, types): (Vec<_>, Vec<_>) =
                event.parameters.iter().map(|it| (&it.name, &it.ty)).unzip();
            let fields = (!names.is_empty()).then(|| quote!((#(#names),*)));
            let body = if self.analysis.is_stub {
                quote!(let _ = (#(#names,)*); ::core::unreachable!())
            } else {
                let end = self.frame_pattern(self.point(id, Stage::Result));
                quote!(__asm::call::<#machine #machine_arguments, #result>(Self::#variant #fields, |__end| match __end {
                    #end => __asm::Ok(__result),
                    __other => __asm::Err(__other),
                }))
            };
            quote! {
                #docs
                #[inline(always)]
                #[allow(clippy::too_many_arguments, clippy::should_implement_trait, clippy::wrong_self_convention)]
                #visibility fn #name #other_parameters(#(#names: #types),*) -> #runtime::Call<#machine #machine_arguments, #result> #all_bounds {
                    #body
                }
            }
        });
        let events = self.companion("Event");
        let (parameters, arguments, bounds) = of_events.split_for_impl();
        Some(quote! {
            #[allow(dead_code, clippy::multiple_bound_locations)]
            impl #parameters #events #arguments #bounds { #(#functions)* }
        })
    }

    /// The implementation of `Returns`, if there is a `process main`.
    pub(super) fn returns(self, checked: Self) -> Option<TokenStream> {
        let processes = &self.program.processes;
        let result = &processes.list[processes.main?].result;
        let output = result.as_ref().map_or(quote!(()), |ty| quote!(#ty));
        let body = match self.end_of_main() {
            Some((_, end)) => {
                let end = self.frame_pattern(end);
                quote!(match __end? { #end => __asm::Some(__result), _ => __asm::None })
            }
            None if result.is_some() => quote!(__asm::None),
            None => quote!(__state.halt.then_some(&())),
        };
        let items = quote! {
            type Output = #output;
            fn output<'__end>(__state: &Self, __end: __asm::Option<&'__end __asm::FrameOf<Self>>) -> __asm::Option<&'__end #output> { #body }
        };
        let runtime = &self.program.header.options.runtime;
        Some(checked.implement(Some(quote!(#runtime::Returns)), items))
    }
}
