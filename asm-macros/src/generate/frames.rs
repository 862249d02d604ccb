//! The enum of frames, with a variant for each point of a process, and the enum of events.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::Generics;

use super::basics::{Fields, Variant};
use super::context::{Context, number, numbered};
use super::enums::Member;
use super::generics;
use crate::analysis::{Point, Stage};
use crate::model::ProcessId;
use crate::tokens::name_of;

impl<'a> Context<'a> {
    pub(super) fn point(self, root: ProcessId, stage: Stage) -> &'a Point {
        let mut points = self.analysis.points.iter();
        points
            .find(|point| point.root == root && point.stage == stage)
            .expect("what is reached has a point")
    }

    /// Each with its index in the runtime's table, whose first point is that of no process.
    pub(super) fn points(self) -> impl Iterator<Item = (proc_macro2::Literal, &'a Point)> {
        (1..).map(number).zip(&self.analysis.points)
    }

    /// That of an event prints as the event does.
    fn variant(self, point: &Point) -> Ident {
        match (point.stage, &self.program.processes.list[point.root].event) {
            (Stage::Start, Some(event)) => event.clone(),
            (Stage::Start, None) => format_ident!("__Start{}", point.root),
            (Stage::Result, _) => format_ident!("__Result{}", point.root),
            (Stage::Pause(id), _) => format_ident!("__Pause{id}"),
            (Stage::Part(id, index), _) => format_ident!("__Part{id}Of{index}"),
            (Stage::Late(id), _) => format_ident!("__Late{id}"),
        }
    }

    /// A frame as an expression or a pattern.
    pub(super) fn frame(self, point: &Point, fields: &[impl ToTokens]) -> TokenStream {
        let variant = self.variant(point);
        let fields = (!fields.is_empty()).then(|| quote!((#(#fields),*)));
        quote!(__Frame::#variant #fields)
    }

    /// The same, with each field named as its variable is.
    pub(super) fn frame_pattern(self, point: &Point) -> TokenStream {
        self.frame(point, &point.fields.iter().map(|field| &field.variable).collect::<Vec<_>>())
    }

    fn frame_generics(self) -> Generics {
        let types =
            self.analysis.points.iter().flat_map(|point| &point.fields).map(|field| &field.ty);
        generics::narrowed(self.generics, &quote!(#(#types)*))
    }

    pub(super) fn frame_type(self) -> TokenStream {
        let generics = self.frame_generics();
        let (_, arguments, _) = generics.split_for_impl();
        if self.analysis.has_processes {
            quote!(__Frame #arguments)
        } else {
            quote!(__asm::Infallible)
        }
    }

    pub(super) fn frame_enum(self) -> Option<TokenStream> {
        self.analysis.has_processes.then_some(())?;
        let shape = |name: Ident, count| Variant {
            path: quote!(Self::#name),
            name,
            fields: Fields::Numbered(count),
        };
        let mut variants = TokenStream::new();
        let mut shapes = vec![shape(format_ident!("__Gone"), 0)];
        // With the tags of the enum of events, an event becomes a frame at no cost.
        let is_event = |point: &&Point| {
            point.stage == Stage::Start && self.program.processes.list[point.root].event.is_some()
        };
        let events = self.program.processes.events().map(|(id, ..)| self.point(id, Stage::Start));
        for point in events.chain(self.analysis.points.iter().filter(|it| !is_event(it))) {
            let name = self.variant(point);
            let types = point.fields.iter().map(|field| &field.ty);
            variants.extend(if point.fields.is_empty() {
                quote!(#name,)
            } else {
                quote!(#name(#(#types),*),)
            });
            shapes.push(shape(name, point.fields.len()));
        }
        let own = self.frame_generics();
        let (derive, basics) = self.basics(&format_ident!("__Frame"), &own, &[], &shapes);
        let visibility = &self.program.header.visibility;
        let own_bounds = &own.where_clause;
        let comparisons = self.allow_function_comparisons();
        Some(quote! {
            #[allow(private_interfaces, clippy::large_enum_variant)]
            #comparisons #derive
            #visibility enum __Frame #own #own_bounds { #variants __Gone }
            #basics
        })
    }

    pub(super) fn event_generics(self) -> Generics {
        let types = self
            .program
            .processes
            .events()
            .flat_map(|(_, event, _)| &event.parameters)
            .map(|it| &it.ty);
        generics::narrowed(self.generics, &quote!(#(#types)*))
    }

    pub(super) fn event_type(self) -> Option<TokenStream> {
        self.program.processes.events().next()?;
        let members = self.program.processes.events().map(|(_, event, variant)| Member {
            attributes: &event.attributes,
            summary: format!(" Starts `on {}`.", name_of(&event.name)),
            variant,
            types: event.parameters.iter().map(|parameter| &parameter.ty).collect(),
        });
        let attributes = &self.program.header.options.event_attributes;
        Some(self.enum_type(("Event", "An event for"), attributes, &self.event_generics(), members))
    }

    pub(super) fn reactive(self, checked: Self) -> Option<TokenStream> {
        self.program.processes.events().next()?;
        let name = self.companion("Event");
        let generics = self.event_generics();
        let arms = self.program.processes.events().map(|(id, event, variant)| {
            let names = numbered("argument", event.parameters.len());
            let fields = (!names.is_empty()).then(|| quote!((#(#names),*)));
            let frame = self.frame(self.point(id, Stage::Start), &names);
            quote!(#name::#variant #fields => #frame,)
        });
        let frame = if self.analysis.is_stub {
            quote!(::core::unreachable!())
        } else {
            quote!(match __event { #(#arms)* })
        };
        let (_, arguments, _) = generics.split_for_impl();
        let runtime = &self.program.header.options.runtime;
        let items = quote! {
            type Event = #name #arguments;
            #[inline(always)]
            fn frame(__event: #name #arguments) -> __asm::FrameOf<Self> { #frame }
        };
        Some(checked.implement(Some(quote!(#runtime::Reactive)), items))
    }
}
