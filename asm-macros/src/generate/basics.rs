//! `Clone`, `Debug` and `PartialEq`, which every generated type has.

use proc_macro2::{Ident, TokenStream};
use quote::{ToTokens, quote};
use syn::{Attribute, Generics};

use super::attributes::derived;
use super::context::{Context, numbered};
use super::generics::unbounded;
use crate::tokens::name_of;

const BASICS: [&str; 3] = ["Clone", "Debug", "PartialEq"];

/// A struct, or a variant of an enum.
pub struct Variant {
    pub path: TokenStream,
    pub name: Ident,
    pub fields: Fields,
}

pub enum Fields {
    /// The names of the fields, and whether a marker follows them.
    Named(Vec<Ident>, bool),
    Numbered(usize),
}

impl Variant {
    fn variables(&self, prefix: &str) -> Vec<Ident> {
        match &self.fields {
            Fields::Named(names, _) => numbered(prefix, names.len()),
            Fields::Numbered(count) => numbered(prefix, *count),
        }
    }

    /// The variant with these values, as a pattern or an expression.
    fn with(&self, values: impl IntoIterator<Item = impl ToTokens>) -> TokenStream {
        let path = &self.path;
        let values = values.into_iter();
        match &self.fields {
            Fields::Named(names, has_marker) => {
                let marker = has_marker.then(|| quote!(__marker: ::core::marker::PhantomData));
                quote!(#path { #(#names: #values,)* #marker })
            }
            Fields::Numbered(0) => path.clone(),
            Fields::Numbered(_) => quote!(#path(#(#values),*)),
        }
    }

    fn clone_arm(&self, is_checked: bool) -> TokenStream {
        let ours = self.variables("ours");
        let copy = self.with(ours.iter().map(|it| match is_checked {
            true => quote!(__asm::Field(#it).__clone()),
            false => quote!(::core::clone::Clone::clone(#it)),
        }));
        let pattern = self.with(&ours);
        quote!(#pattern => #copy,)
    }

    fn debug_arm(&self, is_checked: bool) -> TokenStream {
        let ours = self.variables("ours");
        let name = name_of(&self.name);
        let pattern = self.with(&ours);
        let ours = ours
            .iter()
            .map(|it| if is_checked { quote!(__asm::Field(#it).__shown()) } else { quote!(#it) });
        match &self.fields {
            Fields::Named(names, _) => {
                let names = names.iter().map(name_of);
                quote!(#pattern => __f.debug_struct(#name) #(.field(#names, #ours))*.finish(),)
            }
            Fields::Numbered(_) => {
                quote!(#pattern => __f.debug_tuple(#name) #(.field(#ours))*.finish(),)
            }
        }
    }

    fn eq_arm(&self, is_checked: bool) -> TokenStream {
        let [ours, theirs] = ["ours", "theirs"].map(|prefix| self.variables(prefix));
        let left = self.with(&ours);
        let right = self.with(&theirs);
        match is_checked {
            true => quote!((#left, #right) => true #(&& __asm::Field(#ours).__equals(#theirs))*,),
            false => quote!((#left, #right) => true #(&& #ours == #theirs)*,),
        }
    }
}

impl Context<'_> {
    /// Gives a `derive`, or else the implementations, for the basic traits that the user does not
    /// derive. A derive would bound every parameter, and not only those that are stored. And it
    /// would raise errors of its own for a type that is no value.
    pub(super) fn basics(
        self,
        name: &Ident,
        generics: &Generics,
        attributes: &[Attribute],
        variants: &[Variant],
    ) -> (TokenStream, TokenStream) {
        let derived = derived(attributes);
        let is_checked = self.generics.params.is_empty() && !self.checked_types().is_empty();
        let arms = |arm: fn(&Variant, bool) -> TokenStream| {
            variants.iter().map(|it| arm(it, is_checked)).collect::<TokenStream>()
        };
        let clone = arms(Variant::clone_arm);
        let debug = arms(Variant::debug_arm);
        let eq = arms(Variant::eq_arm);
        let traits = [
            (
                quote!(::core::clone::Clone),
                quote!(#[inline] fn clone(&self) -> Self { match self { #clone } }),
            ),
            (
                quote!(::core::fmt::Debug),
                quote!(fn fmt(&self, __f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result { match self { #debug } }),
            ),
            (
                quote!(::core::cmp::PartialEq),
                quote!(#[inline] fn eq(&self, __other: &Self) -> ::core::primitive::bool { match (self, __other) { #eq _ => false } }),
            ),
        ];
        let missing =
            BASICS.iter().zip(traits).filter(|(name, _)| derived.iter().all(|it| it != name));
        let needs_bounds = !unbounded(self.program, generics).is_empty();
        // Only a derived `PartialEq` lets a constant be a pattern, which one of a public enum may be.
        let is_public_enum = *name != self.program.header.name && name != "__Frame";
        let is_written = |basic: &str| {
            needs_bounds
                || is_checked && !variants.is_empty() && !(is_public_enum && basic == "PartialEq")
        };
        let (written, derived): (Vec<_>, Vec<_>) =
            missing.partition(|(basic, _)| is_written(basic));
        let derived = derived.into_iter().map(|(_, (path, _))| path);
        let (paths, methods): (Vec<_>, Vec<_>) = written.into_iter().map(|(_, it)| it).unzip();
        let runtime = &self.program.header.options.runtime;
        let (parameters, arguments, bounds) = generics.split_for_impl();
        let inherited = self.inherited_attributes();
        let import =
            is_checked.then(|| quote!(#[allow(unused_imports)] use #runtime::__private as __asm;));
        let implementations = (!paths.is_empty()).then(|| quote! {
            #inherited
            const _: () = { #import #(#[automatically_derived] impl #parameters #paths for #name #arguments #bounds { #methods })* };
        });
        (quote!(#[derive(#(#derived),*)]), implementations.unwrap_or_default())
    }
}
