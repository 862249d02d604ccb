//! The claims by which changes to parts of values find out that they overlap.

use proc_macro2::{Ident, TokenStream};
use quote::quote;

use super::steps::plain_steps;
use super::writer::Body;
use crate::analysis::{Company, Overlap};
use crate::generate::context::number;
use crate::model::{Change, Effect};

/// The way from a location to a part.
#[derive(Default)]
pub struct Way {
    /// Moves `__old` along it, and checks each step.
    pub check: TokenStream,
    /// Of the claimed parts on the way.
    pub addresses: Vec<Ident>,
    /// For each value in which the change forks from another, whether they may overlap all the same.
    pub forks: Vec<TokenStream>,
    /// For each step, whether it is plain or else indexes a standard list.
    pub are_standard: Vec<TokenStream>,
}

impl Body<'_> {
    /// Whether the change claims its part at run time.
    pub fn is_claimed(
        &self,
        change: &Change,
        Way { forks, are_standard, .. }: &Way,
    ) -> TokenStream {
        let neighbours = self.context.analysis.changes.neighbours(change);
        let is_unknown = neighbours.overlap == Overlap::Unknown;
        let is_unknown = match neighbours.if_plain.filter(|_| is_unknown) {
            None => quote!(#is_unknown),
            Some(Company::Nothing) => Self::is_not_plain(change),
            Some(Company::Sums { are_several, .. }) => {
                // Several sums must agree, though only one may have an index of the user's type.
                let is_not_plain = match are_several {
                    true => quote!(!(true #(&& #are_standard)*)),
                    false => Self::is_not_plain(change),
                };
                // The absent keys of a sparse table share an address, so they have no totals.
                let symbol = &self.context.program.symbols[change.location.symbol];
                let is_deferred = symbol.is_sparse().then(|| self.is_deferred(change)).flatten();
                let is_deferred = is_deferred.into_iter();
                quote!(#is_not_plain #(|| #is_deferred)*)
            }
        };
        quote!((#is_unknown #(|| #forks)*))
    }

    pub fn is_not_plain(change: &Change) -> TokenStream {
        let steps = plain_steps(&change.path);
        quote!(#steps.contains(&false))
    }

    pub fn claim(&self, change: &Change, way: &Way) -> TokenStream {
        let neighbours = self.context.analysis.changes.neighbours(change);
        let known = if neighbours.overlap == Overlap::None
            || neighbours.overlap == Overlap::Unknown
                && neighbours.if_plain == Some(Company::Nothing)
        {
            quote!(__asm::Claim::First)
        } else {
            quote!(__asm::Claim::Again)
        };
        if !neighbours.needs_claims() {
            return known;
        }
        let is_claimed = self.is_claimed(change, way);
        let symbol = number(change.location.symbol);
        let addresses = &way.addresses;
        let steps = plain_steps(&change.path[..change.claimed_steps()]);
        let sort = sort(change);
        quote!(if #is_claimed { __buffers.__claims.claim((#symbol, __root), &[#(#addresses),*], &#steps, #sort) } else { #known })
    }
}

pub fn sort(change: &Change) -> TokenStream {
    match change.effect {
        Effect::Set(_) => quote!(__asm::Claimed::Set),
        Effect::Sum(..) => quote!(__asm::Claimed::Sum),
        Effect::Calls(_) | Effect::Through(..) => quote!(__asm::Claimed::Call),
    }
}
