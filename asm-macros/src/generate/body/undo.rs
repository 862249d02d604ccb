//! The changes that a process makes in place, each with a note of how to take it back.

use std::collections::{BTreeMap, BTreeSet};

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};

use super::changes::Way;
use super::stretches::Loan;
use super::writer::{Body, Exit};
use crate::generate::context::numbered;
use crate::model::{Change, Effect, Kind, Reach, Step, SymbolId, Term, Use, undoable};
use crate::tokens::generated_at;

/// Methods of the standard collections that take `&self`.
const READS: &[&str] = &[
    "as_slice",
    "as_str",
    "back",
    "chars",
    "chunks",
    "clone",
    "contains",
    "contains_key",
    "first",
    "first_key_value",
    "front",
    "get",
    "is_empty",
    "iter",
    "join",
    "keys",
    "last",
    "last_key_value",
    "len",
    "range",
    "starts_with",
    "to_vec",
    "values",
    "windows",
];

/// The runtime's `Symbols` that has only this one.
pub fn bit(symbol: SymbolId) -> u64 {
    1 << symbol.min(63)
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Root {
    Symbol(SymbolId),
    Variable(Ident),
}

#[derive(Default)]
pub struct Logs {
    /// What makes each.
    logs: Vec<TokenStream>,
    /// For a value that is no table: whether the whole of it has been saved, after which no note is needed.
    flags: BTreeMap<Root, Ident>,
    /// The variables that the current statement may change unseen.
    opened: BTreeSet<Ident>,
}

impl Logs {
    /// The logs, a pattern for them, and the flags.
    pub fn declarations(self) -> [TokenStream; 3] {
        fn pairs(items: &[TokenStream]) -> TokenStream {
            match items {
                [] => quote!(()),
                [single] => single.clone(),
                _ => {
                    let [first, second] =
                        <[_; 2]>::from(items.split_at(items.len() / 2)).map(pairs);
                    quote!((#first, #second))
                }
            }
        }
        let names: Vec<_> =
            numbered("log", self.logs.len()).iter().map(|name| quote!(#name)).collect();
        let flags = self.flags.values();
        [pairs(&self.logs), pairs(&names), quote!(#(let mut #flags = false;)*)]
    }
}

/// What a change does to its part.
#[derive(Clone, Copy)]
pub enum Sort<'a> {
    /// Gives it this value.
    Set(&'a Ident),
    /// Calls a method that may have an inverse, with so many `__given` arguments.
    Call(&'static str, usize),
    Other,
}

impl Body<'_> {
    /// A new log, and the flag of its root.
    fn log(&mut self, root: Root) -> (Ident, Ident) {
        let (context, Some(stretch)) = (self.context, &mut self.stretch) else {
            unreachable!("only a process logs")
        };
        let made = match &root {
            Root::Symbol(id) => {
                let (field, symbol, bit) =
                    (&context.program.symbols[*id].name, context.symbol(*id), bit(*id));
                let sort = if context.program.symbols[*id].is_table() {
                    quote!(OfTable)
                } else {
                    quote!(OfValue)
                };
                quote!(__asm::#sort::<Self, _>(|__state| &mut __state.#field, #symbol, #bit))
            }
            Root::Variable(name) => {
                let (pattern, frame) = (context.frame_pattern(stretch.point), context.frame_type());
                quote!(__asm::OfVariable::<#frame, _>(|__frame| match __frame { #pattern => #name, _ => ::core::unreachable!() }))
            }
        };
        let Logs { logs, flags, .. } = &mut stretch.logs;
        logs.push(quote!(__asm::Log::<Self, _, _>::new(#made)));
        let flag = format_ident!("__is_saved_{}", flags.len());
        (format_ident!("__log_{}", logs.len() - 1), flags.entry(root).or_insert(flag).clone())
    }

    fn save_whole(&mut self, root: Root, whole: &TokenStream) -> TokenStream {
        let (log, flag) = self.log(root);
        quote!(if !::core::mem::replace(&mut #flag, true) {
            let __inverse = __asm::clone_of(&#whole);
            #log.note(__count_of_changes, (), move |__part| __inverse.make(__part));
        })
    }

    /// `*__part` is the receiver.
    fn inverse(sort: Sort, span: Span) -> [TokenStream; 2] {
        let Sort::Call(name, count) = sort else {
            return [quote!(), quote!(__asm::clone_of(&*__part))];
        };
        let (method, given) = (Ident::new(name, generated_at(span)), numbered("given", count));
        let gathered = (name == "extend")
            .then(|| quote!(let __given_0 = __asm::inverses(&*__part).gathered(__given_0);));
        [quote!(#gathered), quote!(__asm::inverses(&*__part).#method(#(&#given),*))]
    }

    /// Whether its inverse is a clone, for before the arguments are evaluated.
    pub fn is_cloned(change: &Change) -> TokenStream {
        match Self::sort_of(change, &format_ident!("__value")) {
            Sort::Call(..) => quote!(__asm::inverses(__old).are_clones()),
            sort => {
                [matches!(sort, Sort::Other)].iter().map(|is_cloned| quote!(#is_cloned)).collect()
            }
        }
    }

    /// A slice, or what a pointer leads to, may have no size.
    fn is_unsized(change: &Change) -> bool {
        change.claimed_steps() < change.path.len()
            || matches!(change.path.last(), Some(Step::Deref))
    }

    pub fn sort_of<'v>(change: &Change, value: &'v Ident) -> Sort<'v> {
        match &change.effect {
            Effect::Set(_) => Sort::Set(value),
            _ if Self::is_unsized(change) => Sort::Other,
            Effect::Calls(calls) => change
                .undoable_method()
                .map_or(Sort::Other, |name| Sort::Call(name, calls[0].arguments.len())),
            _ => Sort::Other,
        }
    }

    /// Runs `make` on the part that `way` leads to from the location `__at`.
    pub fn in_place(
        &mut self,
        (symbol, span): (SymbolId, Span),
        change: Option<&Change>,
        sort: Sort,
        way: &Way,
        make: &TokenStream,
    ) -> TokenStream {
        let (field, is_table) = (
            &self.context.program.symbols[symbol].name,
            self.context.program.symbols[symbol].is_table(),
        );
        let open = if is_table {
            quote!(__asm::Table::open(&mut __state.#field, &__at))
        } else {
            quote!(&mut __state.#field)
        };
        let (path, descend) = (change.map_or(&[][..], |change| &change.path), &way.descend);
        let is_whole = matches!(sort, Sort::Other) && change.is_some_and(Self::is_unsized);
        let (log, flag) = self.log(Root::Symbol(symbol));
        let indices = path
            .iter()
            .enumerate()
            .filter(|(_, step)| matches!(step, Step::Index(..)) && !is_whole);
        let ways = indices.map(|(depth, _)| format_ident!("__way_{depth}"));
        let note = |back: TokenStream, undo: TokenStream| {
            quote!({
                #(let #ways = ::core::clone::Clone::clone(&#ways);)*
                #log.note(__count_of_changes, ::core::clone::Clone::clone(&__at), move |__part| { #back #undo; });
            })
        };
        let saves_all = !is_table && (path.is_empty() || is_whole);
        if let Sort::Set(value) = sort {
            let note = note(descend.clone(), quote!(*__part = __before));
            return quote!({
                let __part = #open;
                #descend
                let __before = ::core::mem::replace(__part, #value);
                if !#flag { #note #flag = #saves_all; }
            });
        }
        let [gathered, inverse] = Self::inverse(sort, span);
        let (outer, inner) =
            if is_whole { (quote!(), descend.clone()) } else { (descend.clone(), quote!()) };
        let note = note(outer.clone(), quote!(__inverse.make(__part)));
        // A change in a loop clones its part once, and then the whole instead.
        let whole = (!is_table && !saves_all)
            .then(|| self.save_whole(Root::Symbol(symbol), &quote!(__state.#field)))
            .into_iter();
        quote_spanned!(generated_at(span)=> {
            #(if __is_cloned && #log.is_used() { #whole })*
            let __part = #open;
            #outer
            #gathered
            if !#flag { let __inverse = #inverse; #note #flag = #saves_all && __is_cloned; }
            #inner
            #make
        })
    }

    fn logged_variable<'t>(&self, term: &'t Term) -> Option<&'t Ident> {
        let Kind::Bound { name, .. } = &term.kind else { return None };
        (self.loan(name) == Some(Loan::Exclusive)).then_some(name)
    }

    /// For a place that Rust may change.
    pub fn open_variable(&mut self, place: &Term) {
        let name = self.logged_variable(place.root());
        self.stretch.iter_mut().for_each(|stretch| stretch.logs.opened.extend(name.cloned()));
    }

    /// The variable, if a change of this element needs only that element saved. Closures could not
    /// share the logs.
    pub fn with_logged_elements<'t>(&self, [list, index]: &'t [Term; 2]) -> Option<&'t Ident> {
        self.logged_variable(list)
            .filter(|_| !index.facts.is_range && !matches!(self.faults.exit, Exit::Unwind))
    }

    pub fn save_element(&mut self, list: &Ident, index: &TokenStream) -> TokenStream {
        let (log, flag) = self.log(Root::Variable(list.clone()));
        quote!(if !#flag {
            let __inverse = __asm::inverses(&*#list).element(&#index);
            #log.note(__count_of_changes, (), move |__part| __inverse.make(__part));
        })
    }

    /// Whether it is a call that cannot change the stored collection which is its receiver.
    pub fn only_reads_variable(
        &self,
        tokens: &TokenStream,
        operands: &[(Use, Reach, Term)],
    ) -> bool {
        matches!(operands, [(Use::Receiver, _, it), ..] if self.logged_variable(it).is_some())
            && syn::parse2::<syn::ExprMethodCall>(tokens.clone())
                .is_ok_and(|call| READS.iter().any(|name| call.method == name))
    }

    /// A statement, after the saving of the variables that it may change unseen.
    pub fn with_saved_variables(
        &mut self,
        write: impl FnOnce(&mut Self) -> TokenStream,
    ) -> TokenStream {
        let swap = |this: &mut Self, opened| {
            this.stretch.as_mut().map(|it| std::mem::replace(&mut it.logs.opened, opened))
        };
        let Some(outer) = swap(self, BTreeSet::new()) else { return write(self) };
        let statement = write(self);
        let opened = swap(self, outer).into_iter().flatten();
        opened
            .map(|name| self.save_whole(Root::Variable(name.clone()), &quote!(*#name)))
            .chain([statement])
            .collect()
    }

    /// A call that has an inverse, on a stored collection.
    pub fn logged_call(
        &mut self,
        tokens: &TokenStream,
        operands: &[(Use, Reach, Term)],
    ) -> Option<TokenStream> {
        let [(Use::Receiver, _, receiver), arguments @ ..] = operands else { return None };
        let (variable, call) = (
            self.logged_variable(receiver)?,
            syn::parse2::<syn::ExprMethodCall>(tokens.clone()).ok()?,
        );
        let sort = Sort::Call(undoable(&call)?, arguments.len());
        let values: Vec<_> = arguments.iter().map(|(.., argument)| self.value(argument)).collect();
        let ((log, flag), [gathered, inverse]) =
            (self.log(Root::Variable(variable.clone())), Self::inverse(sort, call.method.span()));
        let (method, given) = (&call.method, numbered("given", values.len()));
        Some(quote!((match (#(#values,)*) {
            (#(#given,)*) => {
                let __part = &mut *#variable;
                #gathered
                if !#flag { let __inverse = #inverse; #log.note(__count_of_changes, (), move |__part| __inverse.make(__part)); }
                __part.#method(#(#given),*)
            }
        })))
    }
}
