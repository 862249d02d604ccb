//! The Rust for a term, and whether it is a place.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};

use crate::model::Term;
use crate::tokens::generated_at;

pub struct Code {
    pub tokens: TokenStream,
    pub place: Place,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    /// A value, or a variable of the term's own, which Rust moves or copies as usual.
    No,
    /// Part of a value that may die with the statement.
    Temporary,
    /// In the state, the history or a stored node.
    Lasting,
}

impl Code {
    pub fn value(tokens: TokenStream) -> Self {
        Self { tokens, place: Place::No }
    }

    /// What a reference to a lasting value points at.
    pub fn behind(reference: &TokenStream, span: Span) -> Self {
        Self { tokens: quote_spanned!(generated_at(span)=> (*(#reference))), place: Place::Lasting }
    }

    pub fn owned(self, term: &Term) -> TokenStream {
        let tokens = self.tokens;
        if self.place == Place::No || term.facts.is_primitive {
            return tokens;
        }
        quote_spanned!(generated_at(term.span)=> __asm::Read(&#tokens).cloned())
    }

    /// A form that can be kept, and whether it is a reference to the value.
    pub fn kept(self, term: &Term) -> (TokenStream, bool) {
        match self {
            Self { tokens, place: Place::Lasting } => (quote!(&#tokens), true),
            other => (other.owned(term), false),
        }
    }
}
