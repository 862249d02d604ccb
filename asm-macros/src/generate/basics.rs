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
    /// And whether there is a marker.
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

    /// As a pattern or an expression.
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

    fn clone_arm(&self) -> TokenStream {
        let ours = self.variables("ours");
        let copy = self.with(ours.iter().map(|it| quote!(::core::clone::Clone::clone(#it))));
        let pattern = self.with(&ours);
        quote!(#pattern => #copy,)
    }

    fn debug_arm(&self) -> TokenStream {
        let ours = self.variables("ours");
        let name = name_of(&self.name);
        let pattern = self.with(&ours);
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

    fn eq_arm(&self) -> TokenStream {
        let [ours, theirs] = ["ours", "theirs"].map(|prefix| self.variables(prefix));
        let left = self.with(&ours);
        let right = self.with(&theirs);
        quote!((#left, #right) => true #(&& #ours == #theirs)*,)
    }
}

impl Context<'_> {
    /// The attribute, or else the implementations, for those that the user does not derive.
    /// A derive would bound every parameter, and not only those that are stored.
    pub(super) fn basics(
        self,
        name: &Ident,
        generics: &Generics,
        attributes: &[Attribute],
        variants: &[Variant],
    ) -> (TokenStream, TokenStream) {
        let derived = derived(attributes);
        let arms =
            |arm: fn(&Variant) -> TokenStream| variants.iter().map(arm).collect::<TokenStream>();
        let clone = arms(Variant::clone_arm);
        let debug = arms(Variant::debug_arm);
        let eq = arms(Variant::eq_arm);
        let traits = [
            (
                quote!(::core::clone::Clone),
                quote!(fn clone(&self) -> Self { match self { #clone } }),
            ),
            (
                quote!(::core::fmt::Debug),
                quote!(fn fmt(&self, __f: &mut ::core::fmt::Formatter<'_>) -> ::core::fmt::Result { match self { #debug } }),
            ),
            (
                quote!(::core::cmp::PartialEq),
                quote!(fn eq(&self, __other: &Self) -> ::core::primitive::bool { match (self, __other) { #eq _ => false } }),
            ),
        ];
        let missing =
            BASICS.iter().zip(traits).filter(|(name, _)| derived.iter().all(|it| it != name));
        let (paths, methods): (Vec<_>, Vec<_>) = missing.map(|(_, it)| it).unzip();
        if unbounded(self.program, generics).is_empty() {
            return (quote!(#[derive(#(#paths),*)]), TokenStream::new());
        }
        let (parameters, arguments, bounds) = generics.split_for_impl();
        let inherited = self.inherited_attributes();
        let implementations = quote! {#(
            #inherited
            #[automatically_derived]
            impl #parameters #paths for #name #arguments #bounds { #methods }
        )*};
        (TokenStream::new(), implementations)
    }
}
