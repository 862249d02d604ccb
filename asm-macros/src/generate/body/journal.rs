//! The notes by which statements take back the changes that they make in place.
//!
//! A route saves the last part that it reaches by plain steps. Its `__is_saved` says that this, or
//! something around it, has been saved whole, after which no change needs a note.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::routes::Route;
use super::steps::{cloned_ways, descend, descend_if_there, plain};
use super::writer::Body;
use crate::generate::context::numbered;
use crate::model::{Owner, Step, SymbolId};
use crate::tokens::canonical_text;

/// The later changes of a function get boxed notes, since `rustc` takes quadratic time over their enum.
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
    /// How many loops are around the code being written.
    pub loops: usize,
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

    /// Declares `__transaction`. `frame` is an `Option`.
    pub fn begin(&self, frame: &TokenStream) -> TokenStream {
        let variants = numbered("Note", self.typed_notes);
        let ty = if variants.is_empty() { quote!(__asm::Infallible) } else { quote!(_) };
        let notes = (!variants.is_empty()).then(|| quote!(__asm::notes!(#(#variants)*);));
        quote!(#notes let mut __transaction = __asm::Transaction::<Self, #ty>::new(__state, #frame);)
    }
}

impl Body<'_> {
    fn subject(&mut self, owner: &Owner) -> Subject {
        match owner {
            Owner::Symbol(symbol) => Subject::Symbol(*symbol),
            Owner::Variable(name) => Subject::Holder(self.holder_of(name)),
        }
    }

    /// Declares what makes the notes of a symbol.
    pub fn notes_of_symbol(&self, id: SymbolId) -> TokenStream {
        let symbol = &self.context.program.symbols[id];
        let sort = if symbol.is_table() { quote!(of_table) } else { quote!(of_value) };
        let field = &symbol.name;
        let name = self.context.symbol(id);
        let bit = bit(id);
        let notes = Subject::Symbol(id).notes();
        quote!(let #notes = __asm::#sort(|__state: &mut Self| &mut __state.#field, || (#name, #bit));)
    }

    /// The flag of what the first `depth` steps lead to, or else of the leading fields or the table.
    fn flag(&mut self, route: &Route, depth: usize) -> Ident {
        let fields =
            route.path[..depth.min(self.leading(route))].iter().filter_map(|step| match step {
                Step::Field(member) => Some(canonical_text(member)),
                _ => None,
            });
        let subject = self.subject(&route.owner);
        self.journal.flag(subject, fields.collect())
    }

    /// Whether the first `depth` steps lead to what has a flag.
    fn is_flagged(&self, route: &Route, depth: usize) -> bool {
        !self.is_in_table(&route.owner) && depth <= route.leading()
    }

    fn may_repeat(&self) -> bool {
        self.journal.loops > 0 || self.in_closure
    }

    fn is_in_sparse_table(&self, owner: &Owner) -> bool {
        matches!(owner, Owner::Symbol(symbol) if self.context.program.symbols[*symbol].is_sparse())
    }

    pub fn begin_notes(&mut self, route: &Route) -> TokenStream {
        let flags: BTreeSet<_> =
            (0..=route.leading()).map(|depth| self.flag(route, depth)).collect();
        let flags = flags.iter();
        let table = self.save_table(route);
        quote!(let mut __is_saved = #(#flags.is_whole())||*; #table)
    }

    /// Saves a table whole once a loop has changed much of it. A process must know each location that it
    /// changes, and so must a sparse table.
    fn save_table(&mut self, route: &Route) -> Option<TokenStream> {
        let Owner::Symbol(id) = route.owner else { return None };
        let symbol = &self.context.program.symbols[id];
        (symbol.has_domain() && self.process.is_none() && self.may_repeat()).then_some(())?;
        let field = &symbol.name;
        let flag = self.flag(route, 0);
        let notes = Subject::Symbol(id).notes();
        Some(
            quote!(if !__is_saved && #flag.is_over_budget(__asm::measured(&__state.#field).size()) {
                __journal.note_boxed(#notes.whole().note(&(), __asm::inverses(&__state.#field).any(), |__part| __asm::Some(__part)));
                #flag.set_whole();
                __is_saved = true;
            }),
        )
    }

    /// Notes that `inverse` takes back a change of the part which `depth` steps lead to.
    fn note(
        &mut self,
        route: &Route,
        depth: usize,
        inverse: &TokenStream,
        is_rare: bool,
    ) -> TokenStream {
        let subject = self.subject(&route.owner);
        self.journal.subjects.insert(subject);
        let notes = subject.notes();
        let gate = &route.gate;
        let path = &route.path[..depth];
        let ways = cloned_ways(path);
        // The rules look at a part again before the later changes are taken back.
        let descend = if self.process.is_some() {
            descend(path, route.span)
        } else {
            descend_if_there(path, route.span)
        };
        let find = quote!(move |__part| { #gate #descend __asm::Some(__part) });
        let note = quote!({ #ways #notes.note(&__at, #inverse, #find) });
        if is_rare || self.in_closure || self.journal.typed_notes == MAX_TYPED_NOTES {
            return quote!(__journal.note_boxed(#note););
        }
        let variant = format_ident!("__Note_{}", self.journal.typed_notes);
        self.journal.typed_notes += 1;
        let note = route.answer.as_ref().map_or(note.clone(), |answer| quote!(#answer.keep(#note)));
        quote!(__journal.note(__Note::#variant(#note));)
    }

    /// Keeps `rustc` from checking a note that lies behind a step which is not plain.
    fn gates(depth: usize) -> TokenStream {
        let answers = (0..depth).map(plain);
        quote!(#(#answers.when();)*)
    }

    /// Statements that note a clone of the place `whole`, which `depth` steps lead to.
    fn save_whole(&mut self, route: &Route, depth: usize, whole: &TokenStream) -> TokenStream {
        let note = self.note(route, depth, &quote!(__asm::inverses(&#whole).any()), true);
        self.unless_cloned(route, depth, whole, &note)
    }

    /// Makes the `note` of a clone of `part`, unless that has just been made.
    fn unless_cloned(
        &mut self,
        route: &Route,
        depth: usize,
        part: &TokenStream,
        note: &TokenStream,
    ) -> TokenStream {
        let flag = self.flag(route, depth);
        if self.is_flagged(route, depth) {
            quote!(#note #flag.set_whole();)
        } else if self.may_repeat() && !self.is_in_sparse_table(&route.owner) {
            quote!(if #flag.needs_clone(&#part) { #note })
        } else {
            note.clone()
        }
    }

    /// In a loop, an expression that counts a change in the collection `whole`, and says whether to clone it.
    fn is_over_budget(
        &mut self,
        route: &Route,
        depth: usize,
        whole: &TokenStream,
    ) -> Option<TokenStream> {
        self.may_repeat().then_some(())?;
        let flag = self.flag(route, depth);
        let size = quote!(__asm::measured(&#whole).size());
        Some(match self.is_flagged(route, depth) {
            true => quote!(#flag.is_over_budget(#size)),
            false => quote!({ #flag.widen(#size); false }),
        })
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
        let save = self.save_whole(route, depth, whole);
        let is_index = matches!(route.path[depth], Step::Index(..));
        let (is_dear, gate) =
            match is_index.then(|| self.is_over_budget(route, depth, whole)).flatten() {
                Some(is_dear) => (quote!(|| #is_dear), None),
                None => (quote!(), Some(quote!(#plain.unless();))),
            };
        quote!(if !__is_saved && (!#plain.holds() #is_dear) { #gates #gate #save __is_saved = true; })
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
        let Some((method, count)) = call else {
            let note = self.note(route, depth, &quote!(__asm::inverses(&#part).any()), false);
            let save = self.unless_cloned(route, depth, part, &note);
            return quote!(if !__is_saved { #gates #save });
        };
        let given = numbered("given", count);
        let note =
            self.note(route, depth, &quote!(__asm::inverses(&#part).#method(#(&#given),*)), false);
        let flag = self.flag(route, depth);
        let are_clones = quote!(__asm::inverses(&#part).are_clones());
        let whole =
            self.is_flagged(route, depth).then(|| quote!(if #are_clones { #flag.set_whole(); }));
        let noted = quote!({ #note #whole #flag.forget_addresses(); });
        let Some(is_dear) = self.is_over_budget(route, depth, part) else {
            return quote!(if !__is_saved { #gates #noted });
        };
        let save = self.save_whole(route, depth, part);
        quote!(if !__is_saved { #gates if #are_clones || #is_dear { #save } else #noted })
    }

    /// The `steps` of a route, and then the runtime's `Assignment` to its part.
    pub fn noted_assignment(&mut self, route: &Route, steps: TokenStream) -> TokenStream {
        let depth = route.path.len();
        let gates = Self::gates(depth);
        let note =
            self.note(route, depth, &quote!(__asm::replaced(&__before).inverse(__before)), false);
        let flag = self.is_flagged(route, depth).then(|| self.flag(route, depth)).into_iter();
        quote!(#steps __asm::assignment(__part, move |__before| if !__is_saved { #gates #note #(#flag.set_whole();)* }))
    }

    /// A sparse table has made an entry for the route, which only a note frees again.
    pub fn tidy_on_fault(&mut self, route: &Route) -> Option<TokenStream> {
        let is_sparse = self.logs(&route.owner) && self.is_in_sparse_table(&route.owner);
        is_sparse.then(|| self.note(route, 0, &quote!(__asm::nothing()), true))
    }
}
