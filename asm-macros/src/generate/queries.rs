//! What the runtime asks about queries and replies.

use std::collections::BTreeSet;

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;

use super::context::{Context, number, tuple_or_single};
use crate::analysis::Occurrence;
use crate::model::{Element, External, ExternalId};
use crate::tokens::{generated_at, name_of};
use crate::types::{is_reflexive, is_well_known};

impl Context<'_> {
    /// That of a reference to a reply, unless it can be left out.
    fn reply_lifetime(self) -> Option<TokenStream> {
        (!self.generics.params.is_empty() || !self.program.value_types().all(crate::types::is_flat))
            .then(|| quote!('__r))
    }

    pub(super) fn query_functions(self) -> TokenStream {
        let [query, reply] = self.enum_types();
        let externals = &self.program.externals;
        let described = externals.iter().map(|external| {
            let template = external.template.iter().map(|element| match element {
                Element::Label(label) => quote!(__asm::Some(#label)),
                Element::Placeholder(_) => quote!(__asm::None),
            });
            let name = name_of(&external.name);
            let class = number(external.class);
            let gathered =
                self.analysis.gathered.contains(&external.class).then(|| quote!(.gathered()));
            quote!(__asm::external(#name, #class, &[#(#template),*]) #gathered)
        });
        let mut asked = Vec::new();
        let mut replied = Vec::new();
        for (index, external) in externals.iter().enumerate() {
            let name = self.companion("Query");
            let variant = &external.variant;
            let index = number(index);
            asked.push(quote!(#name::#variant { .. } => #index,));
            let pattern = self.reply(external, &quote!(ref __value));
            let value =
                external.reply.as_ref().map_or(quote!(&()), |_| quote!(__asm::shown(__value)));
            replied.push(quote!(#pattern => (#index, #value),));
        }
        let arguments = self.visit_arguments();
        let same = self.same_query();
        let locations = self.location_functions();
        let timers = self.timer_reply_function();
        let clocks = self.clock_reply_function();
        let links = self.link_functions();
        let r = self.reply_lifetime();
        let shown = r.clone().unwrap_or(quote!('_));
        quote! {
            const EXTERNALS: &'static [__asm::External] = &[#(#described),*];
            #[inline(always)]
            fn asked(__query: &#query) -> __asm::usize { match *__query { #(#asked)* } }
            #[inline(always)]
            fn replied<#r>(__reply: &#r #reply) -> __asm::Replied<#shown> {
                match *__reply { #(#replied)* }
            }
            #arguments
            #same
            #locations
            #timers
            #clocks
            #links
        }
    }

    fn visit_arguments(self) -> Option<TokenStream> {
        let with_arguments = self.program.externals.iter().filter(|it| !it.parameters.is_empty());
        let arms: Vec<_> = with_arguments
            .map(|external| {
                let (pattern, names) = self.query_pattern(external, "argument");
                let checks = self.only_differences(external).into_iter().map(|index| {
                    let mut name = names[index].clone();
                    let span = generated_at(external.parameters[index].ty.span());
                    name.set_span(name.span().located_at(span));
                    let check =
                        Ident::new("tells_queries_apart", external.parameters[index].ty.span());
                    quote_spanned!(span=> __asm::argument(#name).#check())
                });
                let names = external.placeholders().map(|index| &names[index]);
                let calls: Vec<_> = checks
                    .chain(names.map(|name| quote!(__asm::argument(#name).show_to(__to))))
                    .collect();
                match &calls[..] {
                    [call] => quote!(#pattern => #call,),
                    calls => quote!(#pattern => { #(#calls;)* }),
                }
            })
            .collect();
        let [query, _] = self.enum_types();
        (!arms.is_empty()).then(|| {
            quote! {
                #[inline(always)]
                fn visit_arguments(__query: &#query, __to: &mut impl __asm::Arguments) {
                    match __query { #(#arms)* _ => {} }
                }
            }
        })
    }

    /// The parameters by which alone the queries of a long loop differ, unless they are known to be hashed.
    fn only_differences(self, external: &External) -> BTreeSet<usize> {
        let is_own =
            |it: &&Occurrence| std::ptr::eq(&self.program.externals[it.external], external);
        let is_hashed = |index: &usize| is_well_known(&external.parameters[*index].ty);
        let varying = self.analysis.occurrences.values().filter(is_own).map(|it| &it.varying);
        varying
            .filter(|varying| varying.len() == 1 && !varying.iter().any(is_hashed))
            .flatten()
            .copied()
            .collect()
    }

    /// `QueryCode::same_query`, unless `==` does the job.
    fn same_query(self) -> Option<TokenStream> {
        let is_plain = |(id, external): (usize, &External)| {
            external.class == id && external.parameters.iter().all(|it| is_reflexive(&it.ty))
        };
        if self.program.externals.iter().enumerate().all(is_plain) {
            return None;
        }
        let same = self.match_query(|external, ours| {
            let arms = self.class(external).map(|other| {
                let (pattern, theirs) = self.query_pattern(other, "other");
                let pairs = external.placeholders().zip(other.placeholders());
                let (ours, theirs): (Vec<_>, Vec<_>) =
                    pairs.map(|(i, j)| (&ours[i], &theirs[j])).unzip();
                quote!(#pattern => true #(&& __asm::Value::is_same(#ours, #theirs))*,)
            });
            quote!(match __other { #(#arms)* _ => false })
        });
        let [query, _] = self.enum_types();
        Some(quote! {
            #[inline(always)]
            fn same_query(__query: &#query, __other: &#query) -> __asm::bool { #same }
        })
    }

    /// A function from a reply to its value for each template, and the check that symbols which
    /// share a template share their types.
    pub(super) fn projections(self, read: &BTreeSet<ExternalId>) -> TokenStream {
        let [_, reply] = self.enum_types();
        let signature = |external: &External| {
            let arguments = tuple_or_single(
                external.placeholders().map(|index| &external.parameters[index].ty),
            );
            let reply = external.reply.as_ref().map(|ty| quote!(-> #ty));
            quote_spanned!(generated_at(external.name.span())=> fn(#arguments) #reply)
        };
        let firsts = self
            .program
            .externals
            .iter()
            .enumerate()
            .filter(|(id, external)| external.class == *id)
            .filter(|(id, external)| read.contains(id) || self.class(external).count() > 1);
        let projection = |(_, external): (usize, &External)| {
            let name = self.projection(external);
            let ty = external.reply.iter();
            let (pattern, value) = self.reply_pattern(external, quote!(&()));
            let first = signature(external);
            let checks = self.class(external).skip(1).map(signature).map(|other| {
                quote_spanned!(generated_at(other.span())=> __asm::same_template::<#first, #other>();)
            });
            let r = self.reply_lifetime();
            quote! {
                #[inline(always)]
                fn #name<#r>(__reply: &#r #reply) -> &#r (#(#ty)*) {
                    #(#checks)*
                    match __reply { #pattern => #value, _ => __asm::wrong_variant() }
                }
            }
        };
        firsts.map(projection).collect()
    }

    pub(super) fn projection(self, external: &External) -> Ident {
        format_ident!("__reply_to_{}", name_of(&self.program.externals[external.class].name))
    }
}
