//! The Rust for a term, and whether it is a place.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::Type;

use crate::model::Term;
use crate::tokens::{generated_at, map_idents};

pub struct Code {
    pub tokens: TokenStream,
    pub place: Residence,
}

/// Where the value of an expression lives.
#[derive(Clone, Copy, PartialEq)]
pub enum Residence {
    /// A value, or a variable of the term's own, which Rust moves or copies as usual.
    Value,
    /// Part of a value that may die with the statement.
    Temporary,
    /// In the state, the history or a stored node.
    Lasting,
}

impl Code {
    pub fn value(tokens: TokenStream) -> Self {
        Self { tokens, place: Residence::Value }
    }

    /// What a reference to a lasting value points at.
    pub fn behind(reference: &TokenStream, span: Span) -> Self {
        Self {
            tokens: quote_spanned!(generated_at(span)=> (*(#reference))),
            place: Residence::Lasting,
        }
    }

    pub fn owned(self, term: &Term) -> TokenStream {
        let tokens = self.tokens;
        if self.place == Residence::Value || term.facts.is_primitive {
            return tokens;
        }
        quote_spanned!(generated_at(term.span)=> __asm::Read(&#tokens).cloned())
    }

    /// A form that can be kept, and whether it is a reference to the value.
    pub fn kept(self, term: &Term) -> (TokenStream, bool) {
        match self {
            Self { tokens, place: Residence::Lasting } => (quote!(&#tokens), true),
            other => (other.owned(term), false),
        }
    }
}

/// What runs before an expression.
#[derive(Default)]
pub struct Prelude(pub Vec<TokenStream>);

impl Prelude {
    pub fn around(self, expression: TokenStream) -> TokenStream {
        match &self.0[..] {
            [] => expression,
            steps => quote!(__asm::then((#(#steps,)*), #expression)),
        }
    }
}

pub fn fill(skeleton: &TokenStream, operands: &[TokenStream], span: Span) -> TokenStream {
    let tokens =
        map_idents(skeleton.clone(), &mut |ident| operands.get(Term::hole_index(ident)?).cloned());
    quote_spanned!(generated_at(span)=> (#tokens))
}

/// A `T` or an `Option<T>`, as an `Option<T>`. Unless it `has_type`, it may take that from there.
pub fn lifted(value: &TokenStream, ty: Option<&Type>, has_type: bool, span: Span) -> TokenStream {
    let span = generated_at(span);
    let Some(ty) = ty else {
        return quote_spanned!(span=> match __asm::typed(#value) {
            __value => __asm::optional::<(), _>(&__value).wrap(__value)
        });
    };
    if has_type {
        return quote_spanned!(span=> __asm::Lift::<#ty>::lift(#value));
    }
    quote_spanned!(span=> match __asm::typed(#value) {
        __value => {
            __asm::optional::<#ty, _>(&__value).infer();
            __asm::Lift::<#ty>::lift(__value)
        }
    })
}
