//! How a rule goes on from its terms: it waits, it fails, or it has their values.

use proc_macro2::TokenStream;
use quote::quote;

use super::writer::Attempt;

/// The evaluation of a rule's terms.
pub enum Evaluation {
    Value(TokenStream),
    /// A `Result`.
    Fallible(TokenStream),
    /// An `Option`, which is `None` if the guard has made its rule wait or fail.
    Guard(TokenStream),
    /// Statements that send the queries and bind `__ready`, and what follows if they are answered.
    Asking(TokenStream, Box<Evaluation>),
}

pub fn stop_if_failed() -> TokenStream {
    quote!(if __M::STOPS {
        return __asm::stop();
    })
}

pub fn fail(fault: &TokenStream) -> TokenStream {
    let stop = stop_if_failed();
    quote!(__mode.fail(#fault); #stop)
}

impl Evaluation {
    /// Goes on with the first of `cases` whose pattern matches. If there is no value, the rule
    /// waits or fails, and then does `otherwise`.
    pub fn then(
        self,
        cases: &[(TokenStream, TokenStream)],
        otherwise: &TokenStream,
    ) -> TokenStream {
        let patterns = cases.iter().map(|case| &case.0);
        let bodies = cases.iter().map(|case| &case.1);
        match self {
            Self::Value(value) => quote!(match (#value) { #(#patterns => { #bodies })* }),
            Self::Fallible(result) => {
                let fail = fail(&quote!(__fault));
                quote!(match #result { #(__asm::Ok(#patterns) => { #bodies })* __asm::Err(__fault) => { #fail #otherwise } })
            }
            Self::Guard(option) => {
                quote!(match #option { #(__asm::Some(#patterns) => { #bodies })* __asm::None => { #otherwise } })
            }
            Self::Asking(queries, evaluation) => {
                let then = evaluation.then(cases, otherwise);
                quote!({ #queries if __ready { #then } else { #otherwise } })
            }
        }
    }

    pub fn branch(self, yes: TokenStream, no: TokenStream, otherwise: &TokenStream) -> TokenStream {
        let no_block = (!no.is_empty()).then(|| quote!(else { #no }));
        match self {
            Self::Value(holds) => quote!(if (#holds) { #yes } #no_block),
            Self::Guard(option) if yes.is_empty() && no.is_empty() && otherwise.is_empty() => {
                quote!(#option;)
            }
            Self::Guard(option) if no.is_empty() && otherwise.is_empty() => {
                quote!(let __holds = #option; if let __asm::Some(true) = __holds { #yes })
            }
            // The temporaries of a condition die before its branches.
            Self::Fallible(result) => {
                let holds = Self::Fallible(quote!(({ let __holds = #result; __holds })));
                holds.then(&[(quote!(true), yes), (quote!(false), no)], otherwise)
            }
            _ => self.then(&[(quote!(true), yes), (quote!(false), no)], otherwise),
        }
    }
}

impl From<Attempt> for Evaluation {
    fn from(Attempt { tokens, can_fault, .. }: Attempt) -> Self {
        if can_fault { Self::Fallible(tokens) } else { Self::Value(tokens) }
    }
}

/// For after a function or a closure that holds rules.
pub fn stop_after_failure() -> TokenStream {
    quote!(if __M::STOPS && __mode.failed() {
        return __asm::stop();
    })
}

/// The term of a `match` or a `forall`, whose temporaries live through the rules under it.
pub struct Head {
    pub slots: TokenStream,
    pub evaluation: Evaluation,
    pub unwinds: bool,
}

impl Head {
    pub fn rule(self, pattern: TokenStream, body: TokenStream) -> TokenStream {
        let slots = self.slots;
        let rule = self.evaluation.then(&[(pattern, body)], &quote!());
        if !self.unwinds {
            return quote!(#slots #rule;);
        }
        // The terms under it catch for themselves, so what arrives here is from the head.
        let stop = stop_after_failure();
        quote! {
            if let __asm::Err(__fault) = __asm::catch_rule::<Self, _>(|| { #slots #rule; }) {
                __mode.fail(__fault);
            }
            #stop
        }
    }
}
