//! The notes by which a process takes its changes back.
//!
//! A route saves the last part that it reaches by plain steps. Its `__is_saved` says that this, or
//! something around it, has been saved whole, after which no change needs a note.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::routes::Route;
use super::steps::{cloned_ways, descend, plain};
use super::writer::Body;
use crate::generate::context::numbered;
use crate::model::{Owner, Step, SymbolId};
use crate::tokens::canonical_text;

/// The later changes of a process get boxed notes, since `rustc` takes quadratic time over their enum.
const MAX_TYPED_NOTES: usize = 48;

/// The runtime's `Symbols` that has only this one.
pub fn bit(symbol: SymbolId) -> u64 {
    1 << symbol.min(63)
}

/// A symbol, or the holder of a variable.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    Symbol(SymbolId),
    Holder(usize),
}

impl Subject {
    /// The variable that makes its notes.
    pub fn notes(self) -> Ident {
        match self {
            Self::Symbol(symbol) => format_ident!("__notes_of_symbol_{symbol}"),
            Self::Holder(holder) => format_ident!("__notes_of_holder_{holder}"),
        }
    }
}

#[derive(Default)]
pub struct Journal {
    pub subjects: BTreeSet<Subject>,
    typed_notes: usize,
    /// The runtime's `Saved` for a subject and some of its fields.
    flags: BTreeMap<(Subject, Vec<String>), Ident>,
}

impl Journal {
    pub fn flag(&mut self, subject: Subject, fields: Vec<String>) -> Ident {
        let next = format_ident!("__saved_{}", self.flags.len());
        self.flags.entry((subject, fields)).or_insert(next).clone()
    }

    pub fn declare_flags(&self) -> TokenStream {
        let flags = self.flags.values();
        quote!(#(let #flags = &<__asm::Saved as ::core::default::Default>::default();)*)
    }

    /// Declares `__transaction`.
    pub fn begin(&self) -> TokenStream {
        let variants = numbered("Note", self.typed_notes);
        let ty = if variants.is_empty() { quote!(__asm::Infallible) } else { quote!(_) };
        let notes = (!variants.is_empty()).then(|| quote!(__asm::notes!(#(#variants)*);));
        quote!(#notes let mut __transaction = __asm::Transaction::<Self, #ty>::new(__state, __frame);)
    }
}

impl Body<'_> {
    fn subject(&mut self, owner: &Owner) -> Subject {
        match owner {
            Owner::Symbol(symbol) => Subject::Symbol(*symbol),
            Owner::Variable(name) => Subject::Holder(self.holder_of(name)),
        }
    }

    /// The flag of what the first `depth` steps lead to, or else of the leading fields. A table has none.
    fn flag(&mut self, route: &Route, depth: usize) -> Option<Ident> {
        let fields =
            route.path[..depth.min(route.leading())].iter().filter_map(|step| match step {
                Step::Field(member) => Some(canonical_text(member)),
                _ => None,
            });
        let subject = self.subject(&route.owner);
        (!self.is_in_table(&route.owner))
            .then(|| self.process().journal.flag(subject, fields.collect()))
    }

    pub fn begin_notes(&mut self, route: &Route) -> TokenStream {
        let flags: BTreeSet<_> =
            (0..=route.leading()).filter_map(|depth| self.flag(route, depth)).collect();
        let flags = flags.iter();
        quote!(let mut __is_saved = false #(|| #flags.is_whole())*;)
    }

    /// Notes that `undo` takes back a change of the `__part` which `depth` steps lead to.
    fn note(
        &mut self,
        route: &Route,
        depth: usize,
        undo: &TokenStream,
        is_rare: bool,
    ) -> TokenStream {
        let subject = self.subject(&route.owner);
        let is_boxed = is_rare || self.in_closure;
        let journal = &mut self.process().journal;
        journal.subjects.insert(subject);
        let notes = subject.notes();
        let gate = &route.gate;
        let ways = cloned_ways(&route.path[..depth]);
        let descend = descend(&route.path[..depth], route.span);
        let note = quote!({ #ways #notes.note(&__at, move |__part| { #gate #descend #undo }) });
        if is_boxed || journal.typed_notes == MAX_TYPED_NOTES {
            return quote!(__journal.note_boxed(#note););
        }
        let variant = format_ident!("__Note_{}", journal.typed_notes);
        journal.typed_notes += 1;
        let note = route.answer.as_ref().map_or(note.clone(), |answer| quote!(#answer.keep(#note)));
        quote!(__journal.note(__Note::#variant(#note));)
    }

    /// Keeps `rustc` from checking a note that lies behind a step which is not plain.
    fn gates(depth: usize) -> TokenStream {
        let answers = (0..depth).map(plain);
        quote!(#(#answers.when();)*)
    }

    /// Saves the place `whole` if the step from it is not plain, or if a loop has saved enough elements.
    pub fn save_before_step(
        &mut self,
        route: &Route,
        depth: usize,
        whole: &TokenStream,
    ) -> TokenStream {
        let plain = plain(depth);
        let gates = Self::gates(depth);
        let note = self.note(route, depth, &quote!(__inverse.make(__part)), true);
        let flag = self.flag(route, depth).filter(|_| depth <= route.leading());
        let (is_dear, gate) = match (&route.path[depth], &flag) {
            (Step::Index(..), Some(flag)) if self.process().is_in_loop() => (
                quote!(|| #flag.is_over_budget(__asm::list_index(&#whole, &0_usize).length())),
                None,
            ),
            _ => (quote!(), Some(quote!(#plain.unless();))),
        };
        let flag = flag.iter();
        quote!(if !__is_saved && (!#plain.holds() #is_dear) {
            #gates #gate
            let __inverse = __asm::inverses(&#whole).any();
            #note
            #(#flag.set_whole();)*
            __is_saved = true;
        })
    }

    /// Notes the inverse of a `call` on the place `part`, or else a clone of it.
    pub fn note_inverse(
        &mut self,
        route: &Route,
        part: &TokenStream,
        call: Option<(&Ident, usize)>,
    ) -> TokenStream {
        let depth = route.path.len();
        let gates = Self::gates(depth);
        let note = self.note(route, depth, &quote!(__inverse.make(__part)), false);
        let (inverse, is_clone) = match call {
            Some((method, count)) => {
                let given = numbered("given", count);
                (quote!(#method(#(&#given),*)), quote!(__asm::inverses(&#part).are_clones()))
            }
            None => (quote!(any()), quote!(true)),
        };
        let count = self.flag(route, depth).map(|flag| match depth == route.leading() {
            true => quote!(if #is_clone { #flag.set_whole(); }),
            false => quote!(if #is_clone { #flag.count_clone(&#part); }),
        });
        quote!(if !__is_saved { #gates let __inverse = __asm::inverses(&#part).#inverse; #note #count })
    }

    /// The `steps` of a route, and then the runtime's `Assignment` to its part.
    pub fn noted_assignment(&mut self, route: &Route, steps: TokenStream) -> TokenStream {
        let depth = route.path.len();
        let gates = Self::gates(depth);
        let note = self.note(route, depth, &quote!(*__part = __before), false);
        let count = self.flag(route, depth).map(|flag| match depth == route.leading() {
            true => quote!(#flag.set_whole();),
            false => quote!(#flag.count();),
        });
        quote!(#steps __asm::assignment(__part, move |__before| if !__is_saved { #gates #note #count }))
    }

    /// A sparse table has made an entry for the route, which only a note frees again.
    pub fn tidy_on_fault(&mut self, route: &Route) -> Option<TokenStream> {
        let Owner::Symbol(symbol) = route.owner else { return None };
        let is_sparse = self.logs(&route.owner) && self.context.program.symbols[symbol].is_sparse();
        is_sparse.then(|| self.note(route, 0, &quote!(let _ = __part;), true))
    }
}
