//! The notes by which statements take back the changes that they make in place.
//!
//! A route saves the last part that it reaches by plain steps. Its `__is_saved` says that this, or
//! something around it, has been saved whole, after which no change needs a note.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote, quote_spanned};

use super::routes::{Alias, Lend, Part, Route, trail};
use super::steps::{self, cloned_ways, descend_if_there, plain};
use super::writer::Body;
use crate::generate::context::numbered;
use crate::model::{Owner, Step, SymbolId};
use crate::tokens::{canonical_text, generated_at};

/// The later changes of a function get boxed notes, since `rustc` takes quadratic time over their enum.
const MAX_TYPED_NOTES: usize = 48;

/// So many notes of a step stand on the stack. Each slot costs every step a store.
const MAX_SLOTS: usize = 8;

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
    /// How many of them one step may have made so far.
    pub on_path: usize,
    /// The runtime's `Saved` for some fields of a subject, or of the alias into it with this number.
    flags: BTreeMap<(Subject, Option<usize>, Vec<String>), Ident>,
    flags_made: usize,
}

fn declare<'f>(flags: impl Iterator<Item = &'f Ident>) -> TokenStream {
    quote!(#(let #flags = &<__asm::Saved as ::core::default::Default>::default();)*)
}

impl Journal {
    pub fn flag(&mut self, subject: Subject, alias: Option<usize>, fields: Vec<String>) -> Ident {
        let flag = self.flags.entry((subject, alias, fields)).or_insert_with(|| {
            self.flags_made += 1;
            format_ident!("__saved_{}", self.flags_made)
        });
        flag.clone()
    }

    pub fn declare_flags(&self) -> TokenStream {
        declare(self.flags.values())
    }

    /// Those of an alias are declared anew each time that it is lent.
    pub fn take_flags(&mut self, alias: usize) -> TokenStream {
        let flags = std::mem::take(&mut self.flags).into_iter();
        let (own, others): (BTreeMap<_, _>, _) = flags.partition(|(key, _)| key.1 == Some(alias));
        self.flags = others;
        declare(own.values())
    }

    /// Declares `__transaction`. `frame` is an `Option`.
    pub fn begin(&self, frame: &TokenStream) -> TokenStream {
        let variants = numbered("Note", self.typed_notes);
        let ty = if variants.is_empty() { quote!(__asm::Infallible) } else { quote!(_) };
        let notes = (!variants.is_empty()).then(|| quote!(__asm::notes!(#(#variants)*);));
        let slots = self.on_path.min(MAX_SLOTS);
        quote! {
            #notes
            let mut __pad = __asm::Pad::<Self, #ty, #slots>::empty();
            let mut __transaction = __asm::Transaction::new(__state, #frame, &mut __pad);
        }
    }
}

impl Body<'_> {
    /// Writes one of several branches, of which a step takes one. `start` is the count of notes before them.
    pub fn branch_from<T>(&mut self, start: usize, write: impl FnOnce(&mut Self) -> T) -> T {
        let others = std::mem::replace(&mut self.journal.on_path, start);
        let written = write(self);
        self.journal.on_path = self.journal.on_path.max(others);
        written
    }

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
    pub fn flag(&mut self, route: &Route, depth: usize) -> Ident {
        let fields =
            route.path[..depth.min(self.leading(route))].iter().filter_map(|step| match step {
                Step::Field(member) => Some(canonical_text(member)),
                _ => None,
            });
        let subject = self.subject(&route.owner);
        self.journal.flag(subject, route.alias.as_ref().map(|alias| alias.number), fields.collect())
    }

    /// Statements that say that the flagged part, which `depth` steps lead to, has been saved whole.
    pub fn set_whole(&mut self, route: &Route, depth: usize) -> TokenStream {
        let flag = self.flag(route, depth);
        let mut around: BTreeSet<_> = (0..depth).map(|depth| self.flag(route, depth)).collect();
        around.remove(&flag);
        let around = around.iter();
        quote!(#flag.set_whole(); #(#around.forbid_aliases();)*)
    }

    /// Whether the first `depth` steps lead to what has a flag.
    pub fn is_flagged(&self, route: &Route, depth: usize) -> bool {
        !self.starts_in_table(route) && depth <= route.leading()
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
        let is_saved = self.save_table(route).unwrap_or_else(|| quote!(#(#flags.is_whole())||*));
        quote!(let mut __is_saved = #is_saved;)
    }

    /// An expression that saves a table whole once a loop has changed much of it, and says whether it is.
    /// A process must know each location that it changes, and so must a sparse table.
    fn save_table(&mut self, route: &Route) -> Option<TokenStream> {
        let Owner::Symbol(id) = route.owner else { return None };
        let symbol = &self.context.program.symbols[id];
        (symbol.has_domain()
            && self.starts_in_table(route)
            && self.process.is_none()
            && self.may_repeat())
        .then_some(())?;
        let field = &symbol.name;
        let flag = self.flag(route, 0);
        let notes = Subject::Symbol(id).notes();
        Some(quote! {
            #flag.is_whole() || #flag.is_over_budget(__asm::measured(&__state.#field).size()) && {
                __journal.note_boxed(#notes.whole().note(&(), __asm::inverses(&__state.#field).any(), |__part| __asm::Some(__part)));
                #flag.set_whole();
                true
            }
        })
    }

    /// The runtime's note for the part which `depth` steps lead to, and then the code `further`.
    fn made_note(
        &mut self,
        route: &Route,
        (depth, further): (usize, &TokenStream),
        (at, inverse): (&TokenStream, &TokenStream),
    ) -> TokenStream {
        let subject = self.subject(&route.owner);
        self.journal.subjects.insert(subject);
        let notes = subject.notes();
        let gate = &route.gate;
        let path = &route.path[..depth];
        let mut ways = cloned_ways(path);
        let mut descend = TokenStream::new();
        if route.alias.is_some() {
            ways.extend(quote!(let __find = ::core::clone::Clone::clone(__find);));
            descend.extend(quote!(let __part = __is_allowed.seen_as(__find(__part)?, &__seen);));
        }
        // The rules look at a part again before the later changes are taken back.
        descend.extend(match self.process {
            Some(_) => steps::descend(path, route.span),
            None => descend_if_there(path, route.span),
        });
        quote!({ #ways #notes.note(&#at, #inverse, move |__part| { #gate #descend #further }) })
    }

    /// Notes that `inverse` takes back a change of the part which `depth` steps lead to.
    pub fn note(
        &mut self,
        route: &Route,
        depth: usize,
        inverse: &TokenStream,
        is_rare: bool,
    ) -> TokenStream {
        let at = self.whereabouts(route, depth, None);
        self.note_at(route, depth, (&at, inverse), is_rare)
    }

    /// The same, if the caller knows better where the change is.
    pub fn note_at(
        &mut self,
        route: &Route,
        depth: usize,
        (at, inverse): (&TokenStream, &TokenStream),
        is_rare: bool,
    ) -> TokenStream {
        let note = self.made_note(route, (depth, &quote!(__asm::Some(__part))), (at, inverse));
        if is_rare || self.in_closure || self.journal.typed_notes == MAX_TYPED_NOTES {
            return quote!(__journal.note_boxed(#note););
        }
        let variant = format_ident!("__Note_{}", self.journal.typed_notes);
        self.journal.typed_notes += 1;
        self.journal.on_path += if self.may_repeat() { MAX_SLOTS } else { 1 };
        let is_allowed = route.alias.as_ref().map(|_| quote!(__is_allowed));
        let answers = route.answer.iter().chain(&is_allowed);
        let note = answers.fold(note, |note, answer| quote!(#answer.keep(#note)));
        quote!(__journal.note(__Note::#variant(#note));)
    }

    /// Leaves the way to an element of the place `part` in the alias's slot, or else notes the `call`.
    pub fn lend(
        &mut self,
        route: &Route,
        part: &TokenStream,
        Lend { method, arguments, parts, are_alike }: &Lend,
        call: Option<(&Ident, usize)>,
    ) -> TokenStream {
        let depth = route.path.len();
        let gates = Self::gates(depth);
        let flag = self.flag(route, depth);
        let given = numbered("given", *arguments);
        let mut ends = Vec::new();
        let mut are_clones = Vec::new();
        for Part { alias, binding } in parts {
            let Some((name, pattern)) = binding else {
                ends.push((alias, quote!(__step.find(__part))));
                continue;
            };
            ends.push((
                alias,
                quote!(match __part { #pattern => __asm::Some(#name), _ => __asm::None }),
            ));
            let ty = quote!(if false {
                __asm::for_types();
                match __asm::lent_like(&#part) { #pattern => __asm::Type::of(&*#name), _ => __asm::Type::inferred() }
            } else {
                __asm::Type::inferred()
            });
            are_clones.push(quote!(__asm::is_clone(#ty).yes_or_no().holds()));
        }
        let at = self.whereabouts(route, depth, call);
        let mut ways = TokenStream::new();
        for (Alias { slot, .. }, end) in ends {
            let way = self.made_note(route, (depth, &end), (&at, &quote!(__asm::nothing())));
            ways.extend(
                quote!(#slot = __asm::Some((__answer #(.and(#are_alike))*, #way.into_way()));),
            );
        }
        let is_dear = self.is_over_budget(route, depth, part).into_iter();
        let tidy = self.tidy_on_fault(route).filter(|_| route.alias.is_none());
        let otherwise = self.note_inverse(route, part, call);
        quote!(if !__is_saved {
            #gates
            let __is_wanted = #flag.allows_alias() #(&& #are_clones)* #(&& #are_alike.holds())* #(&& !#is_dear)*;
            match if __is_wanted { __asm::lender(&#part, (#(&#given,)*)).#method() } else { __asm::None } {
                __asm::Some((__answer, __step)) => {
                    #tidy #flag.forget_addresses();
                    #ways
                }
                __asm::None => { #otherwise }
            }
        })
    }

    /// Keeps `rustc` from checking a note that lies behind a step which is not plain.
    pub fn gates(depth: usize) -> TokenStream {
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
            let set_whole = self.set_whole(route, depth);
            quote!(#note #set_whole)
        } else if self.may_repeat() && !self.is_in_sparse_table(&route.owner) {
            quote!(if #flag.needs_clone(&#part) { #note })
        } else {
            quote!(#note #flag.forget_addresses();)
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
        let are_clones = quote!(__asm::inverses(&#part).are_clones());
        // The note of a clone stands for the later changes too.
        let at = match [None, call].map(|call| self.whereabouts(route, depth, call)) {
            [all, one] if all.to_string() == one.to_string() => all,
            [all, one] => quote!((if #are_clones { #all } else { #one })),
        };
        let inverse = quote!(__asm::inverses(&#part).#method(#(&#given),*));
        let note = self.note_at(route, depth, (&at, &inverse), false);
        let flag = self.flag(route, depth);
        let set_whole = self.is_flagged(route, depth).then(|| self.set_whole(route, depth));
        let whole = set_whole.map(|set_whole| quote!(if #are_clones { #set_whole }));
        let noted = quote!({ #note #whole #flag.forget_addresses(); });
        let Some(is_dear) = self.is_over_budget(route, depth, part) else {
            return quote!(if !__is_saved { #gates #noted });
        };
        let save = self.save_whole(route, depth, part);
        quote!(if !__is_saved { #gates if #are_clones || #is_dear { #save } else #noted })
    }

    /// Assigns the value where a route `leads`, which has [`Ending::Assign`](super::routes::Ending).
    ///
    /// Rust evaluates the value first, and yet knows from the left side what type it must have.
    pub fn noted_assignment(
        &mut self,
        route: &Route,
        leads: &TokenStream,
        value: &TokenStream,
    ) -> TokenStream {
        let depth = route.path.len();
        let gates = Self::gates(depth);
        let inverse = quote!(__asm::replaced(&__before).inverse(__before));
        let note = self.note(route, depth, &inverse, false);
        let flag = self.flag(route, depth);
        let after = match self.is_flagged(route, depth) {
            true => self.set_whole(route, depth),
            false => quote!(#flag.forget_addresses();),
        };
        let trail = trail(route);
        let assignment = quote_spanned!(generated_at(route.span)=> *(#leads) = __asm::Some(#value));
        quote!({
            let mut __new = __asm::None;
            let __target;
            (#assignment, {
                let (__part, #trail) = __target;
                let __before = ::core::mem::replace(__part, __asm::inside(__new));
                if !__is_saved { #gates #note #after }
            });
        })
    }

    /// A sparse table has made an entry for the route, which only a note frees again.
    pub fn tidy_on_fault(&mut self, route: &Route) -> Option<TokenStream> {
        let is_sparse = self.logs(&route.owner) && self.is_in_sparse_table(&route.owner);
        is_sparse.then(|| self.note(route, 0, &quote!(__asm::nothing()), true))
    }
}
