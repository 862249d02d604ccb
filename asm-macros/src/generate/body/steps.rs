//! The steps from a value to a part of it, as code.
//!
//! The step at depth `n` with an index has bound `__way_n`, by which the element is found again.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};

use crate::model::Step;
use crate::tokens::generated_at;

pub fn way(depth: usize) -> Ident {
    format_ident!("__way_{depth}")
}

/// The variable that says whether the step is plain. The runtime's `steps` says what that means.
pub fn plain(depth: usize) -> Ident {
    format_ident!("__plain_{depth}")
}

/// Gives a closure its own ways.
pub fn cloned_ways<I>(path: &[Step<I>]) -> TokenStream {
    let indexed = path.iter().enumerate().filter(|(_, step)| matches!(step, Step::Index(..)));
    let ways = indexed.map(|(depth, _)| way(depth));
    quote!(#(let #ways = ::core::clone::Clone::clone(&#ways);)*)
}

/// The part of the place `whole`, for its type or to be read. A `?` must have been checked.
pub fn part_of<I>(whole: &TokenStream, step: &Step<I>, depth: usize, span: Span) -> TokenStream {
    let way = way(depth);
    let span = generated_at(span);
    match step {
        Step::Field(member) => quote_spanned!(span=> #whole.#member),
        Step::Deref => quote_spanned!(span=> (*#whole)),
        Step::Index(..) => quote_spanned!(span=> #whole[#way.key()]),
        Step::Unwrap(_) => {
            quote_spanned!(span=> (*__asm::inside(__asm::Defined::defined(&#whole))))
        }
    }
}

/// Binds [`plain`] for the step from the place `whole`.
pub fn ask_if_plain<I>(
    whole: &TokenStream,
    step: &Step<I>,
    depth: usize,
    span: Span,
) -> TokenStream {
    let part = part_of(whole, step, depth, span);
    let way = way(depth);
    let (question, index) = match step {
        Step::Field(_) | Step::Unwrap(_) => (quote!(field_step), None),
        Step::Deref => (quote!(deref_step), None),
        Step::Index(..) => (quote!(index_step), Some(quote!(__asm::type_of!(#way.key()),))),
    };
    let plain = plain(depth);
    quote!(let #plain = __asm::#question(__asm::type_of!(#whole), #index __asm::type_of!(#part)).yes_or_no();)
}

/// Moves `__part` along a step that has been checked.
pub fn descend_one<I>(step: &Step<I>, depth: usize, span: Span) -> TokenStream {
    let way = way(depth);
    let span = generated_at(span);
    match step {
        Step::Field(member) => quote_spanned!(span=> let __part = &mut __part.#member;),
        Step::Deref => quote_spanned!(span=> let __part = &mut **__part;),
        Step::Index(..) => {
            quote_spanned!(span=> let __part = &mut #way.view(__part)[#way.index()];)
        }
        Step::Unwrap(_) => {
            quote_spanned!(span=> let __part = __asm::inside(__asm::Defined::defined(__part));)
        }
    }
}

pub fn descend<I>(path: &[Step<I>], span: Span) -> TokenStream {
    path.iter().enumerate().map(|(depth, step)| descend_one(step, depth, span)).collect()
}

/// The same in a value that may have changed since. It gives `None` if the part is gone.
pub fn descend_if_there<I>(path: &[Step<I>], span: Span) -> TokenStream {
    let step = |(depth, step): (usize, &Step<I>)| {
        let way = way(depth);
        let is_gone = match step {
            Step::Field(_) | Step::Deref => None,
            Step::Unwrap(_) => Some(quote!(__asm::Defined::defined(&*__part).is_none())),
            Step::Index(..) => Some(quote!(__asm::indexed(&*__part, &#way.key()).is_outside())),
        };
        let check = is_gone.map(|is_gone| quote!(if #is_gone { return __asm::None; }));
        let descend = descend_one(step, depth, span);
        quote!(#check #descend)
    };
    path.iter().enumerate().map(step).collect()
}

/// Moves `__old` along a step that was checked in another value, or else gives `None`.
pub fn retrace_one<I>(step: &Step<I>, depth: usize, span: Span) -> TokenStream {
    let way = way(depth);
    let part = part_of(&quote!((*__old)), step, depth, span);
    match step {
        Step::Field(_) | Step::Deref => quote!(let __old = &#part;),
        Step::Unwrap(_) => quote!(let __old = __asm::Defined::defined(__old)?;),
        Step::Index(..) => quote! {
            if __asm::indexed(__old, &#way.key()).is_outside() { return __asm::None; }
            let __old = &#part;
        },
    }
}

/// Whether a claim counts the step. A `*` may be written or left to Rust.
pub fn is_claimed<I>(step: &Step<I>) -> bool {
    !matches!(step, Step::Deref)
}

/// An array that says of each claimed step whether it is plain, with any `*` before it.
pub fn plain_steps<I>(path: &[Step<I>]) -> TokenStream {
    let mut steps = Vec::new();
    let mut answers = Vec::new();
    for (depth, step) in path.iter().enumerate() {
        answers.push(plain(depth));
        if is_claimed(step) {
            steps.push(quote!(#(#answers.holds())&&*));
            answers.clear();
        }
    }
    quote!([#(#steps),*])
}
