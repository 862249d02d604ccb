//! The copies of a call that never run, by which `rustc` tells what the method does with its receiver.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};

use super::code::Prelude;
use super::writer::Body;
use crate::generate::context::numbered;
use crate::model::{Invocation, Kind, Owner, Term};
use crate::std_methods::{self, Fact};
use crate::tokens::generated_at;

/// The variables by which the two calls agree.
pub struct Probe {
    /// The runtime's answer whether the call is a change.
    pub answer: TokenStream,
    /// A `Witness` for each argument.
    arguments: Vec<TokenStream>,
    pub result: TokenStream,
}

impl Body<'_> {
    /// `place` is the receiver, which is only looked at for its type.
    pub fn probe(
        &mut self,
        invocation: &Invocation,
        place: &TokenStream,
        prelude: &mut Prelude,
    ) -> Probe {
        let span = invocation.call.written.method.span();
        let tag = self.slot("tag", &quote!(0), generated_at(span), prelude);
        let mut witness =
            |_| self.slot("witness", &quote!(__asm::witness()), generated_at(span), prelude);
        let arguments: Vec<_> = (0..invocation.call.arguments.len()).map(&mut witness).collect();
        let result = witness(0);
        let call =
            invocation.call.with(&arguments.iter().map(|it| quote!(#it.get())).collect::<Vec<_>>());
        let receiver = generated_at(invocation.receiver.span);
        // A method that takes `&self` can change a `Cell`.
        let is_symbol = matches!(invocation.receiver.owner(), Some(Owner::Symbol(_)));
        let is_for_effect =
            invocation.is_statement || std_methods::seems_to_change(&invocation.call.written);
        let is_allowed = !self.context.program.forbidden.contains_key(&invocation.id);
        let cells = (is_symbol && is_for_effect && is_allowed && !invocation.consumes)
            .then(|| quote!(__asm::has_cells(__asm::Type::of(&#place)).yes_or_no().tell(#tag);));
        prelude.0.push(quote_spanned!(receiver=> if false {
            __asm::for_types();
            let _ = #result.is(__asm::spy(&#place)[#tag] #call);
            #cells
        }));
        let answer = quote!(__asm::changes(__asm::Type::of(&#tag)).yes_or_no());
        let answer = self.slot("is_change", &answer, generated_at(span), prelude);
        prelude.0.extend(invocation.tells.iter().map(|watch| tell(&answer, *watch)));
        Probe { answer, arguments, result }
    }

    /// A reference to the receiver `place` of a call that does not change it. If that is in a variable which
    /// the step has on loan, and the method takes `self`, it is a box with a clone.
    pub fn lent_or_cloned(
        &mut self,
        invocation: &Invocation,
        (place, probe): (&TokenStream, &Probe),
        prelude: &mut Prelude,
    ) -> TokenStream {
        if !self.cannot_move(&invocation.receiver) {
            return quote!(&#place);
        }
        let Probe { answer, arguments, result } = probe;
        let method = &invocation.call.written.method;
        let name = method.to_string();
        let ty = quote!(__asm::type_of!(#place));
        let mut takes = quote!(__asm::moves(#ty).yes_or_no().and_not(#answer));
        let facts = [Fact::Converts, Fact::TakesEither(arguments.len())];
        if !facts.into_iter().any(|fact| std_methods::has(&name, fact)) {
            let types = numbered("Argument", arguments.len());
            takes = quote!(
                __asm::takes_self!(if #takes, #ty, #result = #method(#(#arguments: #types),*))
            );
        }
        let takes = self.slot("takes_self", &takes, generated_at(method.span()), prelude);
        quote_spanned!(generated_at(method.span())=> #takes.receiver(&#place))
    }

    pub fn arguments(
        &mut self,
        invocation: &Invocation,
        probe: Option<&Probe>,
    ) -> Vec<TokenStream> {
        let mut arguments = Vec::new();
        for (index, argument) in invocation.call.arguments.iter().enumerate() {
            let value = self.value(argument);
            let span = generated_at(argument.span);
            arguments.push(match probe.map(|probe| &probe.arguments[index]) {
                Some(witness) if stays_in_call(invocation, argument) => {
                    quote_spanned!(span=> '__tie: { if false { __asm::for_types(); break '__tie #witness.get(); } #value })
                }
                Some(witness) => quote_spanned!(span=> #witness.is(#value)),
                None => value,
            });
        }
        arguments
    }
}

pub fn tell(answer: &TokenStream, watch: usize) -> TokenStream {
    let tag = Term::watch(watch);
    quote!(#answer.tell(#tag))
}

/// A closure learns the types of its parameters only from the call itself.
fn stays_in_call(invocation: &Invocation, argument: &Term) -> bool {
    let is_closure = matches!(&argument.kind, Kind::Rust { tokens, .. } if syn::parse2::<syn::ExprClosure>(tokens.clone()).is_ok());
    is_closure && std_methods::undoable(&invocation.call.written).is_none()
}

/// Names the arguments `__given`, runs the `steps`, and makes the call on `place`.
pub fn with_given(
    invocation: &Invocation,
    arguments: &[TokenStream],
    steps: &TokenStream,
    place: &TokenStream,
) -> TokenStream {
    let mut passed = arguments.to_vec();
    let mut names = Vec::new();
    let mut values = Vec::new();
    for (index, argument) in invocation.call.arguments.iter().enumerate() {
        if !stays_in_call(invocation, argument) {
            let name = format_ident!("__given_{index}", span = generated_at(argument.span));
            values.push(std::mem::replace(&mut passed[index], quote!(#name)));
            names.push(name);
        }
    }
    let call = invocation.call.with(&passed);
    quote!(match (#(#values,)*) { (#(#names,)*) => { #steps #place #call } })
}
