//! `#[asm(snapshot)]`: the implementation of the runtime's `Persist`.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::parse_quote;
use syn::spanned::Spanned;

use super::context::{Context, numbered};
use crate::model::{Element, External, Parameter, Symbol};
use crate::tokens::{canonical_text, generated_at, name_of};
use crate::types::is_plain;

/// The text of a parameter list. Declarations are stored in snapshots and compared as text, so
/// their spelling must never change.
fn parameters_text(parameters: &[Parameter]) -> String {
    let parameters: Vec<_> = parameters
        .iter()
        .map(|p| format!("{}: {}", name_of(&p.name), canonical_text(&p.ty)))
        .collect();
    if parameters.is_empty() { String::new() } else { format!("({})", parameters.join(", ")) }
}

fn declared_symbol(symbol: &Symbol) -> TokenStream {
    let name = name_of(&symbol.name);
    let keyword = if symbol.is_static { "static" } else { "dynamic" };
    let ty = if name == "halt" { "bool".into() } else { canonical_text(&symbol.ty) };
    let declaration = format!("{keyword} {name}{}: {ty}", parameters_text(&symbol.parameters));
    quote!((#name, #declaration))
}

fn declared_external(external: &External) -> TokenStream {
    let name = name_of(&external.name);
    let reply =
        external.reply.as_ref().map(|ty| format!(": {}", canonical_text(ty))).unwrap_or_default();
    let element = |element: &Element| match element {
        Element::Label(label) => {
            format!("\"{}\"", label.replace('\\', "\\\\").replace('"', "\\\""))
        }
        Element::Placeholder(index) => name_of(&external.parameters[*index].name),
    };
    let template: Vec<_> = external.template.iter().map(element).collect();
    let declaration = format!(
        "external {name}{}{reply} as [{}]",
        parameters_text(&external.parameters),
        template.join(", ")
    );
    quote!((#name, #declaration))
}

fn method(symbol: &Symbol) -> TokenStream {
    let span = generated_at(symbol.ty.span());
    match (symbol.is_table(), symbol.is_dense()) {
        (false, _) => quote_spanned!(span=> single),
        (true, false) if symbol.has_domain() => quote_spanned!(span=> finite),
        (true, false) => quote_spanned!(span=> sparse),
        (true, true) => quote_spanned!(span=> dense),
    }
}

impl Context<'_> {
    pub(super) fn snapshot(self) -> Option<TokenStream> {
        let span = generated_at(self.program.header.options.snapshot?);
        let mut generics = self.generics.clone();
        if generics.type_params().next().is_some() {
            for ty in self.program.value_types() {
                generics.make_where_clause().predicates.push(parse_quote!(#ty: __asm::Storable));
            }
        }
        self.assuming(&mut generics, &quote!(__asm::Storable));
        let runtime = &self.program.header.options.runtime;
        let externals = self.program.externals.iter().map(declared_external);
        let state = self.state_storage();
        let traffic = self.traffic_storage();
        let locations = self.location_storage();
        let frames = self.frame_storage();
        let links = self.link_storage();
        let items = quote! {
            const EXTERNALS: &'static [(&'static __asm::str, &'static __asm::str)] = &[#(#externals),*];
            #state #traffic #locations #frames #links
        };
        let implementation = Context { generics: &generics, ..self }
            .implement(Some(quote!(#runtime::Persist)), items);
        let missing = quote_spanned!(span=> ::core::compile_error!("`snapshot` needs the `serde` feature of `asm-runtime`"););
        Some(quote!(__asm::if_serde!({ #implementation } else { #missing });))
    }

    fn state_storage(self) -> TokenStream {
        let symbols = &self.program.symbols;
        let saves = symbols.iter().map(|symbol| {
let method = method(symbol);
let declared = declared_symbol(symbol);
let name = &symbol.name;
let keys = symbol.parameters.iter().all(|it| is_plain(&it.ty));
let values = is_plain(&symbol.ty);
            quote_spanned!(generated_at(symbol.ty.span())=> __saver.#method(#declared, [#keys, #values], &__state.#name)?;)
        });
        // A symbol that the snapshot lacks was added since, and starts as it would in a new machine.
        let load = |symbol: &Symbol| {
            let method = method(symbol);
            let declared = declared_symbol(symbol);
            let init = self.initial_field(symbol);
            if symbol.is_static && symbol.init.is_none() {
                return quote_spanned!(generated_at(symbol.ty.span())=> __loader.required(#declared)?);
            }
            if symbol.has_domain() && !symbol.is_dense() {
                return quote!(__loader.#method(#declared, #init)?);
            }
            let shape = symbol.is_dense().then(|| Self::shape(symbol));
            quote!(match __loader.#method(#declared, #shape)? { __asm::Some(__saved) => __saved, __asm::None => #init })
        };
        let load = if self.analysis.is_stub {
            quote!(::core::unreachable!())
        } else {
            let (given, computed): (Vec<_>, Vec<_>) = symbols
                .iter()
                .filter(|symbol| symbol.is_static)
                .partition(|symbol| symbol.init.is_none());
            let statics = given.into_iter().chain(computed).map(|symbol| {
                let name = &symbol.name;
                let ty = self.field_type(symbol);
                let value = load(symbol);
                quote!(let #name: #ty = #value;)
            });
            let state = self.state_literal(load);
            quote!(#(#statics)* __asm::Ok(#state))
        };
        quote! {
            fn save_state(__state: &Self, __saver: &mut __asm::Saver) -> __asm::Written { #(#saves)* __asm::Ok(()) }
            fn load_state(__loader: &mut __asm::Loader<'_>) -> __asm::Outcome<Self> { #load }
        }
    }

    fn traffic_storage(self) -> TokenStream {
        let arguments = self.match_query(|external, names| {
            let plain = external.parameters.iter().map(|parameter| is_plain(&parameter.ty));
            quote!({ #(__out.value(#names, #plain)?;)* __asm::Ok(()) })
        });
        let mut queries = Vec::new();
        let mut saved_replies = Vec::new();
        let mut replies = Vec::new();
        for external in &self.program.externals {
            let name = name_of(&external.name);
            let texts = numbered("text", external.parameters.len());
            let values: Vec<_> = texts.iter().map(|text| quote!(__asm::decode(#text)?)).collect();
            let query = self.query(external, &values, proc_macro2::Span::call_site());
            queries.push(quote!((#name, [#(#texts),*]) => __asm::Ok(__asm::Some(#query)),));

            let pattern = self.reply(external, &quote!(ref __value));
            let value = if external.reply.is_some() { quote!(__value) } else { quote!(&()) };
            let plain = external.reply.as_ref().is_none_or(is_plain);
            saved_replies.push(quote!(#pattern => __out.value(#value, #plain),));
            let reply = self.reply(external, &quote!(__asm::decode(__text)?));
            replies.push(quote!(#name => __asm::Ok(__asm::Some(#reply)),));
        }
        quote! {
            fn save_arguments(__query: &Self::Query, __out: &mut __asm::Writer) -> __asm::Written { #arguments }
            fn load_query(__symbol: &__asm::str, __texts: &[__asm::String]) -> __asm::Outcome<__asm::Option<Self::Query>> {
                match (__symbol, __texts) { #(#queries)* _ => __asm::Ok(__asm::None) }
            }
            fn save_reply(__reply: &Self::Reply, __out: &mut __asm::Writer) -> __asm::Written {
                match *__reply { #(#saved_replies)* }
            }
            fn load_reply(__symbol: &__asm::str, __text: &__asm::str) -> __asm::Outcome<__asm::Option<Self::Reply>> {
                match __symbol { #(#replies)* _ => __asm::Ok(__asm::None) }
            }
        }
    }

    fn frame_storage(self) -> Option<TokenStream> {
        self.analysis.has_processes.then_some(())?;
        let mut saves = Vec::new();
        let mut loads = Vec::new();
        for (index, point) in self.points() {
            let pattern = self.frame_pattern(point);
            let texts = numbered("text", point.fields.len());
            let mut values = Vec::new();
            let mut decoded = Vec::new();
            for (field, text) in point.fields.iter().zip(&texts) {
                let span = generated_at(field.ty.span());
                let name = &field.variable;
                let plain = is_plain(&field.ty);
                values.push(quote_spanned!(span=> __out.value(#name, #plain)?;));
                decoded.push(quote_spanned!(span=> __asm::decode(#text)?));
            }
            let frame = self.frame(point, &decoded);
            saves.push(quote!(#pattern => { #(#values)* }));
            loads.push(quote!((#index, [#(#texts),*]) => __asm::Some(#frame),));
        }
        let frame = self.frame_type();
        Some(quote! {
            fn save_frame(__frame: &#frame, __out: &mut __asm::Writer) -> __asm::Written {
                match __frame { __Frame::__Gone => {} #(#saves)* }
                __asm::Ok(())
            }
            fn load_frame(__point: __asm::usize, __texts: &[&__asm::str]) -> __asm::Outcome<__asm::Option<#frame>> {
                __asm::Ok(match (__point, __texts) { #(#loads)* _ => __asm::None })
            }
        })
    }

    fn location_storage(self) -> TokenStream {
        let mut saves = Vec::new();
        let mut loads = Vec::new();
        for (id, classes) in self.reply_locations() {
            let symbol = &self.program.symbols[id];
            let field = &symbol.name;
            let name = name_of(&symbol.name);
            let [pattern, location] =
                [quote!(ref __key), quote!(__key)].map(|key| self.location(id, &key));
            let key = if symbol.is_table() { quote!(__key) } else { quote!(&()) };
            let ty = Self::key_type(symbol);
            let plain = symbol.parameters.iter().all(|parameter| is_plain(&parameter.ty));
            saves.push(quote!(#pattern => { __out.word(#name); __out.value(#key, #plain) }));
            let externals =
                classes.keys().flat_map(|class| self.class(&self.program.externals[*class]));
            let externals = externals.map(|external| name_of(&external.name));
            let exists = if symbol.is_dense() {
                quote!(__state.#field.get(__key).is_some())
            } else if symbol.has_domain() {
                quote!(__state.#field.get(&__key).is_some())
            } else {
                quote!(true)
            };
            loads.push(quote!((#(#externals)|*, #name) => {
                let __key: #ty = __asm::decode(__text)?;
                __asm::Ok(if #exists { __asm::Some(#location) } else { __asm::None })
            }));
        }
        saves.extend(self.awaits().then(|| quote!(__Location::Process(_) => __asm::Ok(()),)));
        let (_, location) = self.location_type();
        quote! {
            fn save_location(__location: &#location, __out: &mut __asm::Writer) -> __asm::Written {
                match *__location { #(#saves)* }
            }
            fn load_location(
                __state: &Self,
                __external: &__asm::str,
                __symbol: &__asm::str,
                __text: &__asm::str,
            ) -> __asm::Outcome<__asm::Option<#location>> {
                match (__external, __symbol) { #(#loads)* _ => __asm::Ok(__asm::None) }
            }
        }
    }
}
