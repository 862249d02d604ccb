//! Collects every error of one expansion.

use std::collections::HashSet;
use std::fmt::Display;

use proc_macro2::{Span, TokenStream};
use quote::ToTokens;

#[derive(Default)]
pub struct Errors {
    errors: Vec<syn::Error>,
    /// A named rule is checked at each call, and its errors must not repeat.
    seen: HashSet<String>,
    count: usize,
    /// Whether further errors would only follow from those so far.
    is_concluded: bool,
}

impl Errors {
    pub fn push(&mut self, error: syn::Error) {
        self.count += 1;
        if !self.is_concluded && self.seen.insert(format!("{error} {:?}", error.span())) {
            self.errors.push(error);
        }
    }

    pub fn at(&mut self, span: Span, message: impl Display) {
        self.push(syn::Error::new(span, message));
    }

    pub fn over(&mut self, tokens: impl ToTokens, message: impl Display) {
        self.push(syn::Error::new_spanned(tokens, message));
    }

    /// Adds these errors, and if there are any, reports none after them.
    pub fn conclude_with(&mut self, last: Self) {
        let has_any = !last.is_empty();
        last.errors.into_iter().for_each(|error| self.push(error));
        self.is_concluded |= has_any;
    }

    /// Repeats included.
    pub fn count(&self) -> usize {
        self.count
    }

    pub fn is_empty(&self) -> bool {
        self.errors.is_empty()
    }

    pub fn into_tokens(self) -> TokenStream {
        self.errors.into_iter().map(syn::Error::into_compile_error).collect()
    }
}

/// The candidate that `name` is most likely a misspelling of.
pub fn closest<'a>(name: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let tolerance = (name.chars().count() / 3).max(1);
    candidates
        .filter(|candidate| candidate.len().abs_diff(name.len()) <= 4 * tolerance)
        .map(|candidate| (strsim::osa_distance(name, candidate), candidate))
        .filter(|(distance, _)| *distance <= tolerance)
        .min()
        .map(|(_, candidate)| candidate)
}
