//! The query and reply enums, reply locations, and what the runtime asks about them.

use std::collections::{BTreeMap, HashMap};

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Attribute, Generics};

use super::attributes::{derive_basics, documented};
use super::context::{Context, numbered, tuple_or_single};
use super::generics;
use crate::model::{Element, External, ExternalId, SymbolId};
use crate::tokens::{generated_at, name_of};

impl<'a> Context<'a> {
    fn query_variants(self, attributes: impl Fn(&External) -> TokenStream) -> TokenStream {
        let variant = |external: &External| {
            let (attributes, variant) = (attributes(external), &external.variant);
            let types = external.parameters.iter().map(|parameter| &parameter.ty);
            let fields = (types.len() > 0).then(|| quote!((#(#types),*)));
            quote!(#attributes #variant #fields,)
        };
        self.program.externals.iter().map(variant).collect()
    }

    fn reply_variants(self, attributes: impl Fn(&External) -> TokenStream) -> TokenStream {
        let variant = |external: &External| {
            let (attributes, variant) = (attributes(external), &external.variant);
            let field = external.reply.as_ref().map(|ty| quote!((#ty)));
            quote!(#attributes #variant #field,)
        };
        self.program.externals.iter().map(variant).collect()
    }

    fn enum_generics(self) -> [Generics; 2] {
        let externals = || self.program.externals.iter();
        let arguments =
            externals().flat_map(|external| &external.parameters).map(|parameter| &parameter.ty);
        let replies = externals().map(|external| &external.reply);
        [quote!(#(#arguments)*), quote!(#(#replies)*)]
            .map(|types| generics::narrowed(self.generics, &types))
    }

    /// The query and the reply type, with their generic arguments.
    pub(super) fn enum_types(self) -> [TokenStream; 2] {
        let [query, reply] = self.enum_generics();
        [("Query", query), ("Reply", reply)].map(|(suffix, generics)| {
            let (name, (_, arguments, _)) = (self.companion(suffix), generics.split_for_impl());
            quote!(#name #arguments)
        })
    }

    pub(super) fn query_and_reply_types(self) -> TokenStream {
        let header = &self.program.header;
        let declare = |suffix,
                       summary: &str,
                       attributes: &[Attribute],
                       generics: Generics,
                       variants| {
            let (name, visibility, bounds) =
                (self.companion(suffix), &header.visibility, &generics.where_clause);
            let (derive, inherited) = (derive_basics(attributes), self.inherited_attributes());
            let attributes =
                documented(attributes, &format!(" {summary} `{}`.", name_of(&header.name)));
            let comparisons = self.allow_function_comparisons();
            quote!(#inherited #comparisons #derive #attributes #visibility enum #name #generics #bounds { #variants })
        };
        let attributes = |external: &External| {
            documented(
                &external.attributes,
                &format!(" The external symbol `{}`.", name_of(&external.name)),
            )
        };
        let ([query, reply], options) = (self.enum_generics(), &header.options);
        let query = declare(
            "Query",
            "A query of",
            &options.query_attributes,
            query,
            self.query_variants(attributes),
        );
        let reply = declare(
            "Reply",
            "A reply to",
            &options.reply_attributes,
            reply,
            self.reply_variants(attributes),
        );
        quote!(#query #reply)
    }

    /// A query as an expression or a pattern.
    pub(super) fn query(
        self,
        external: &External,
        arguments: &[impl quote::ToTokens],
        span: Span,
    ) -> TokenStream {
        let (name, mut variant) = (self.companion("Query"), external.variant.clone());
        variant.set_span(generated_at(span));
        let arguments = (!arguments.is_empty()).then(|| quote!((#(#arguments),*)));
        quote!(#name::#variant #arguments)
    }

    /// A pattern that binds the arguments, and their names.
    pub(super) fn query_pattern(
        self,
        external: &External,
        prefix: &str,
    ) -> (TokenStream, Vec<Ident>) {
        let names = numbered(prefix, external.parameters.len());
        (self.query(external, &names, Span::call_site()), names)
    }

    /// A reply as an expression or a pattern. A message's has no place for `value`.
    pub(super) fn reply(self, external: &External, value: &TokenStream) -> TokenStream {
        let (name, variant) = (self.companion("Reply"), &external.variant);
        let value = external.reply.as_ref().map(|_| quote!((#value)));
        quote!(#name::#variant #value)
    }

    /// The symbols that share a template with this one, itself included.
    pub(super) fn class(self, external: &External) -> impl Iterator<Item = &'a External> {
        let class = external.class;
        self.program.externals.iter().filter(move |other| other.class == class)
    }

    /// A pattern for any reply to the symbol's queries, and the reply's value under that pattern.
    pub(super) fn reply_pattern(
        self,
        external: &External,
        message: TokenStream,
    ) -> (TokenStream, TokenStream) {
        let variants = self.class(external).map(|member| self.reply(member, &quote!(__value)));
        (quote!((#(#variants)|*)), if external.reply.is_some() { quote!(__value) } else { message })
    }

    /// For each reply location's symbol, the external symbols whose replies go there.
    pub(super) fn reply_locations(self) -> BTreeMap<SymbolId, BTreeMap<ExternalId, Span>> {
        let mut locations = BTreeMap::<_, BTreeMap<_, _>>::new();
        for occurrence in self.analysis.occurrences.values() {
            if let Some(location) = &occurrence.reply_location {
                let class = self.program.externals[occurrence.external].class;
                locations.entry(location.symbol).or_default().entry(class).or_insert(location.span);
            }
        }
        locations
    }

    pub(super) fn location_variant(symbol: SymbolId) -> Ident {
        format_ident!("In{symbol}")
    }

    /// The enum of reply locations, and its type.
    pub(super) fn location_type(self) -> (TokenStream, TokenStream) {
        let symbols: Vec<_> = self.reply_locations().into_keys().collect();
        let keys: Vec<_> =
            symbols.iter().map(|symbol| Self::key_type(&self.program.symbols[*symbol])).collect();
        let variants = symbols.iter().map(|symbol| Self::location_variant(*symbol));
        let generics = generics::narrowed(self.generics, &quote!(#(#keys)*));
        let ((_, arguments, bounds), visibility) =
            (generics.split_for_impl(), &self.program.header.visibility);
        let declaration = quote! {
            #[derive(::core::clone::Clone, ::core::cmp::PartialEq, ::core::hash::Hash)]
            #visibility enum __Location #generics #bounds { #(#variants(#keys),)* }
        };
        (declaration, quote!(__Location #arguments))
    }

    pub(super) fn shares_queries(self) -> bool {
        let mut first_location = HashMap::new();
        self.analysis.occurrences.values().any(|occurrence| {
            let Some(location) = &occurrence.reply_location else { return false };
            let first = first_location.entry(self.program.externals[occurrence.external].class);
            *first.or_insert(&location.fingerprint) != &location.fingerprint
                || occurrence.repeats && self.program.symbols[location.symbol].is_table()
        })
    }

    /// A `match` on `__query` with an arm for each symbol, which is given the arguments' names.
    pub(super) fn match_query(
        self,
        arm: impl Fn(&External, &[Ident]) -> TokenStream,
    ) -> TokenStream {
        if self.program.externals.is_empty() {
            return quote!(match *__query {});
        }
        let arms = self.program.externals.iter().map(|external| {
            let (pattern, names) = self.query_pattern(external, "argument");
            let body = arm(external, &names);
            quote!(#pattern => #body,)
        });
        quote!(match __query { #(#arms)* })
    }

    pub(super) fn query_functions(self) -> TokenStream {
        let [query, reply] = self.enum_types();
        let same = self.match_query(|external, ours| {
            let arms = self.class(external).map(|other| {
                let (pattern, theirs) = self.query_pattern(other, "other");
                let pairs = external.placeholders().zip(other.placeholders());
                let (ours, theirs): (Vec<_>, Vec<_>) =
                    pairs.map(|(i, j)| (&ours[i], &theirs[j])).unzip();
                quote!(#pattern => true #(&& __asm::same_argument(#ours, #theirs))*,)
            });
            quote!(match __other { #(#arms)* _ => false })
        });
        let hash = self.match_query(|external, names| {
            let (class, names) =
                (external.class, external.placeholders().map(|index| &names[index]));
            quote!({
                ::core::hash::Hasher::write_usize(__hasher, #class);
                #(__asm::hashable(#names).feed(__hasher);)*
            })
        });
        let symbol = self.match_query(|external, _| {
            let name = name_of(&external.name);
            quote!(#name)
        });
        let spelling = self.match_query(|external, names| {
            let elements = external.template.iter().map(|element| match element {
                Element::Label(label) => quote!(&::core::format_args!("{}", #label)),
                Element::Placeholder(index) => quote::ToTokens::to_token_stream(&names[*index]),
            });
            quote!(__asm::spell(&[#(#elements),*]))
        });
        let answers = self.match_query(|external, _| {
            let (pattern, _) = self.reply_pattern(external, quote!());
            quote!(match __reply { #pattern => true, _ => false })
        });
        let values = self.program.externals.iter().map(|external| {
            let pattern = self.reply(external, &quote!(ref __value));
            if external.reply.is_some() {
                quote!(#pattern => __value,)
            } else {
                quote!(#pattern => &(),)
            }
        });
        let locations = self.location_functions(&reply);
        quote! {
            #[inline(always)]
            fn same_query(__query: &#query, __other: &#query) -> __asm::bool { #same }
            fn hash_query(__query: &#query, __hasher: &mut __asm::QueryHasher) { #hash }
            fn symbol(__query: &#query) -> &'static __asm::str { #symbol }
            fn spell(__query: &#query) -> __asm::String { #spelling }
            #[inline(always)]
            fn answers(__query: &#query, __reply: &#reply) -> __asm::bool { #answers }
            fn reply_value(__reply: &#reply) -> &dyn ::core::fmt::Debug { match *__reply { #(#values)* } }
            #locations
        }
    }

    fn location_functions(self, reply: &TokenStream) -> TokenStream {
        let (mut writes, mut descriptions) = (Vec::new(), Vec::new());
        for (id, classes) in self.reply_locations() {
            let (symbol, variant) = (&self.program.symbols[id], Self::location_variant(id));
            let (field, ty, described) = (&symbol.name, &symbol.ty, self.symbol(id));
            descriptions.push(quote!(__Location::#variant(ref __key) => #described.at(__key),));
            for (class, span) in classes {
                let (pattern, value) =
                    self.reply_pattern(&self.program.externals[class], quote!(()));
                let check =
                    quote_spanned!(generated_at(span)=> let __value: #ty = __asm::replied(#value););
                let store = if symbol.is_table() {
                    quote!(__state.#field.set(__key, __value))
                } else {
                    quote!(__state.#field = __value)
                };
                writes.push(quote!((__Location::#variant(__key), #pattern) => { #check #store; }));
            }
        }
        quote! {
            #[inline(always)]
            fn write(__state: &mut Self, __location: Self::Location, __reply: #reply) {
                // A reply is checked against its query before it gets here.
                match (__location, __reply) { #(#writes)* _ => {} }
            }
            fn locate(__location: &Self::Location) -> __asm::Location {
                match *__location { #(#descriptions)* }
            }
        }
    }

    /// A function from a reply to its value for each template, and the check that symbols which
    /// share a template share their types.
    pub(super) fn projections(self) -> TokenStream {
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
            .filter(|(id, external)| external.class == *id);
        let projection = |(_, external): (usize, &External)| {
            let (name, ty) = (self.projection(external), external.reply.iter());
            let (pattern, value) = self.reply_pattern(external, quote!(&()));
            let first = signature(external);
            let checks = self.class(external).skip(1).map(signature).map(|other| {
                quote_spanned!(generated_at(other.span())=> __asm::same_template::<#first, #other>();)
            });
            quote! {
                #[inline(always)]
                fn #name<'__reply>(__reply: &'__reply #reply) -> &'__reply (#(#ty)*) {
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
