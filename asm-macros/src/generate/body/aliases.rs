//! Changes through an alias, such as `level` in `let level = asks.get_mut(&price)?;`.
//!
//! The change stays as it is written, since a user's `get_mut` may give anything. Its note is made just
//! before it. The route that lends leaves the way to the element in a slot, or else saves the element.

use std::collections::HashMap;

use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};

use super::code::Prelude;
use super::routes::{Alias, Ending, Lend, Part, Route};
use super::steps::{ask_if_plain, part_of};
use super::writer::Body;
use crate::analysis::{Borrow, Lending, lending};
use crate::model::{Arm, Facts, Invocation, InvocationId, Kind, Mutability, Shape, Step, Term};

#[derive(Default)]
pub struct Aliases {
    variables: HashMap<Ident, Vec<Alias>>,
    /// The calls that are to lend, and the aliases of each once it has been written.
    wanted: HashMap<InvocationId, Vec<Alias>>,
}

/// How a change through an alias is saved.
pub enum Saving {
    Clone,
    /// By a clone that is not counted, as one of a value that a new one replaces.
    Replaced,
    /// By the inverse of a method, with so many `__given` arguments.
    Call(Ident, usize),
}

impl<'a> Body<'a> {
    /// The aliases of the variable at which the place starts. If there are several, at most one has been lent.
    fn aliases_of(&self, place: &Term) -> Vec<Alias> {
        let Kind::Bound { name, .. } = &place.base().kind else { return Vec::new() };
        self.aliases.variables.get(name).cloned().unwrap_or_default()
    }

    pub fn starts_at_alias(&self, place: &Term) -> bool {
        !self.aliases_of(place).is_empty()
    }

    /// Whether a change of the place gets a note, if the calls that lead to it are to lend.
    fn can_lend(&self, place: &Term) -> bool {
        match place.base().lender() {
            Some(lender) => self.can_lend(&lender.receiver),
            None if self.in_closure || !self.is_in_order() || place.asks() => false,
            None => self.starts_at_alias(place) || self.is_tracked(place) && self.is_logged(place),
        }
    }

    /// An alias into the place for each that it starts at, or else for its owner, if they can be had.
    fn new_aliases(&mut self, place: &Term) -> Option<Vec<Alias>> {
        self.can_lend(place).then_some(())?;
        let outer = self.aliases_of(place).into_iter();
        let mut origins: Vec<_> = outer.map(|alias| (alias.owner, alias.budget)).collect();
        if origins.is_empty() {
            let route = Route::to(place, None)?;
            origins.push((route.owner.clone(), self.flag(&route, route.path.len())));
        }
        let alias = |(owner, budget)| {
            let number = self.next_number();
            Alias { number, slot: format_ident!("__alias_{number}"), owner, budget }
        };
        Some(origins.into_iter().map(alias).collect())
    }

    /// What each way to the receiver of a call is to do, if the result is wanted as an alias.
    pub fn lends_of(&mut self, invocation: &Invocation) -> Vec<Lend> {
        if !self.aliases.wanted.contains_key(&invocation.id) {
            return Vec::new();
        }
        let aliases = self.new_aliases(&invocation.receiver).unwrap_or_default();
        self.aliases.wanted.insert(invocation.id, aliases.clone());
        let lend = |alias| Lend {
            method: invocation.call.written.method.clone(),
            arguments: invocation.call.arguments.len(),
            parts: vec![Part { alias, binding: None }],
            are_alike: Vec::new(),
        };
        aliases.into_iter().map(lend).collect()
    }

    fn lent_by<T>(
        &mut self,
        lender: &Invocation,
        write: impl FnOnce(&mut Self) -> T,
    ) -> (T, Vec<Alias>) {
        self.aliases.wanted.insert(lender.id, Vec::new());
        let written = write(self);
        (written, self.aliases.wanted.remove(&lender.id).unwrap_or_default())
    }

    /// The value that the arms match, if they bind aliases, and those variables.
    pub fn matched_alias(
        &mut self,
        term: &Term,
        arms: &[Arm],
    ) -> Option<(TokenStream, Vec<Ident>)> {
        (self.is_in_order() && !term.asks()).then_some(())?;
        match lending(self.context.program, term, arms)? {
            Lending::Call(lender, name) => {
                let (value, aliases) = self.lent_by(lender, |this| this.value(term));
                self.begin_alias(&name, aliases);
                Some((value, vec![name]))
            }
            Lending::Place(place, variables) => {
                let value = self.matched_place(place, &variables, &[])?;
                Some((value, variables.into_iter().map(|(name, _)| name).collect()))
            }
            Lending::Choice(borrows) => {
                let term = self.with_borrows(term, &borrows);
                Some((self.value(&term), borrows.into_iter().map(|it| it.variable).collect()))
            }
        }
    }

    /// The same term, in which each of the borrows lends an alias if it can.
    fn with_borrows(&mut self, term: &Term, borrows: &[Borrow]) -> Term {
        let Some(Borrow { place, variable, .. }) =
            borrows.iter().find(|it| std::ptr::eq(it.term, term))
        else {
            let mut copy = term.clone();
            if let Kind::Rust { operands, .. } = &mut copy.kind {
                for ((.., operand), (original, _)) in operands.iter_mut().zip(term.operands()) {
                    *operand = self.with_borrows(original, borrows);
                }
            }
            return copy;
        };
        let rivals = borrows.iter().filter(|it| it.variable == *variable);
        let types: Vec<_> = rivals.map(|it| self.type_of(it.place)).collect();
        let are_alike = types.iter().zip(&types[1..]);
        let are_alike: Vec<_> =
            are_alike.map(|(a, b)| quote!(__asm::are_alike(#a, #b).yes_or_no())).collect();
        match self.matched_place(place, &[(variable.clone(), quote!(#variable))], &are_alike) {
            Some(lent) => Term::rust(quote!((#lent)), [], Shape::Other, term.span),
            None => term.clone(),
        }
    }

    /// A `&mut` to the place, of which each variable gets the part that its pattern gives it.
    fn matched_place(
        &mut self,
        place: &Term,
        variables: &[(Ident, TokenStream)],
        are_alike: &[TokenStream],
    ) -> Option<TokenStream> {
        let is_behind_alias = self.starts_at_alias(place) && place.selectors().is_empty();
        (is_behind_alias || self.has_route(place)).then_some(())?;
        let aliases: Vec<_> =
            variables.iter().map(|_| self.new_aliases(place)).collect::<Option<_>>()?;
        let lend = |way: usize| {
            let part = |(aliases, binding): (&Vec<Alias>, &(Ident, TokenStream))| Part {
                alias: aliases[way].clone(),
                binding: Some(binding.clone()),
            };
            let parts = aliases.iter().zip(variables).map(part).collect();
            Lend {
                method: format_ident!("whole"),
                arguments: 0,
                parts,
                are_alike: are_alike.into(),
            }
        };
        let ways = aliases.first()?.len();
        let value = if is_behind_alias {
            let lends: Vec<_> = (0..ways).map(lend).collect();
            let note = self.note_through_alias(place, (&Saving::Replaced, None), true, &lends);
            let place = self.code(place).tokens;
            quote!(__asm::then((#note,), &mut #place))
        } else {
            self.route(place, &Ending::Alias(lend(0), None), None)
        };
        variables.iter().zip(aliases).for_each(|((name, _), it)| self.begin_alias(name, it));
        Some(value)
    }

    fn begin_alias(&mut self, name: &Ident, aliases: Vec<Alias>) {
        self.slots.extend(aliases.iter().map(|Alias { slot, .. }| quote!(mut #slot = __asm::None)));
        self.aliases.variables.entry(name.clone()).or_default().extend(aliases);
    }

    /// Ends the scope of an alias, and gives the declarations that go at its start.
    pub fn end_alias(&mut self, name: &Ident) -> Option<TokenStream> {
        let aliases = self.aliases.variables.remove(name)?;
        Some(aliases.iter().map(|alias| self.journal.take_flags(alias.number)).collect())
    }

    /// For a place that starts at a call which lends, as `map.entry(k).or_default().items` does. `write`
    /// gets the same place at a variable that has the call's result, which is an alias if it can be.
    pub fn with_lent(
        &mut self,
        place: &Term,
        write: impl FnOnce(&mut Self, &Term) -> TokenStream,
    ) -> Option<TokenStream> {
        let lent = place.base();
        let lender = lent.lender().filter(|_| self.can_lend(lent) && !place.asks())?;
        let (value, aliases) = self.lent_by(lender, |this| this.value(lent));
        let name = format_ident!("__lent_element_{}", self.next_number());
        self.begin_alias(&name, aliases);
        let variable =
            Term::new(Kind::Bound { name: name.clone(), by_reference: false }, lent.span);
        let facts = Facts { variable: Some(Mutability::Declared), ..Facts::default() };
        let mut place = place.clone();
        *place.base_mut() = Term { facts, ..variable };
        let body = self.with_slots(|this| write(this, &place));
        let flags = self.end_alias(&name);
        Some(quote!((match #value { mut #name => { #flags #body } })))
    }

    /// The same place, whose start saves its leading fields, if that is a call which lends.
    pub fn with_saved_fields(&mut self, place: &Term, saving: &Saving) -> Option<Term> {
        matches!(place.path().first(), Some(Step::Field(_))).then_some(())?;
        let saved = self.with_lent(place, |this, place| {
            let note = this.note_through_alias(place, (saving, None), false, &[]);
            let variable = this.code(place.base()).tokens;
            quote!(#note #variable)
        })?;
        let mut place = place.clone();
        let span = place.base().span;
        *place.base_mut() = Term::rust(saved, [], Shape::Other, span);
        Some(place)
    }

    /// The same place, which the prelude saves if it starts at an alias. `answer` says whether it changes.
    pub fn saved_through_alias(
        &mut self,
        place: &Term,
        saving: &Saving,
        prelude: &mut Prelude,
    ) -> Option<Term> {
        self.starts_at_alias(place).then_some(())?;
        let place = self.settled(place, prelude);
        prelude.0.extend(self.note_through_alias(&place, (saving, None), true, &[]));
        Some(place)
    }

    /// What an alias points to, as a place that can be read, and the steps from there.
    fn target<'t>(&mut self, place: &'t Term, alias: &Alias) -> (TokenStream, Vec<Step<&'t Term>>) {
        let variable = self.code(place.base()).tokens;
        let slot = &alias.slot;
        let mut path = place.path();
        if matches!(path.first(), Some(Step::Deref)) {
            return (quote!((*#variable)), path.split_off(1));
        }
        (quote!((*__asm::allowed(&#slot).target(&#variable))), path)
    }

    /// The type of a place that starts at an alias and has only fields.
    pub fn type_behind_alias(&mut self, place: &Term) -> Option<TokenStream> {
        let alias = self.aliases_of(place).pop()?;
        let (whole, path) = self.target(place, &alias);
        let part = path.iter().fold(whole, |whole, step| part_of(&whole, step, 0, place.span));
        Some(quote!(__asm::type_of!(#part)))
    }

    /// An expression that notes a change of the place, unless the `answer` is that there is none. If it
    /// `is_settled`, its indices are names. A call may lend in its turn, with one of the `lends` for each alias.
    pub fn note_through_alias(
        &mut self,
        place: &Term,
        change: (&Saving, Option<&TokenStream>),
        is_settled: bool,
        lends: &[Lend],
    ) -> Option<TokenStream> {
        let aliases = Some(self.aliases_of(place)).filter(|it| !it.is_empty())?;
        let note =
            |(way, alias)| self.note_through(alias, place, change, is_settled, lends.get(way));
        let notes: Vec<_> = aliases.into_iter().enumerate().map(note).collect();
        Some(quote!(#(#notes) else *))
    }

    /// An `if` that makes the note, should this be the alias that has been lent.
    fn note_through(
        &mut self,
        alias: Alias,
        place: &Term,
        (saving, answer): (&Saving, Option<&TokenStream>),
        is_settled: bool,
        lend: Option<&Lend>,
    ) -> TokenStream {
        let (whole, mut path) = self.target(place, &alias);
        let leading = path.iter().take_while(|it| matches!(it, Step::Field(_) | Step::Deref));
        let rest = path.split_off(leading.count());
        let slot = alias.slot.clone();
        let budget = alias.budget.clone();
        let route = Route::through(alias, path, place.span, answer);
        let mut code = self.begin_notes(&route);
        // The variable itself is named as long as it can be, so that no more is borrowed than in Rust.
        let mut typed = whole.clone();
        let mut part = whole.clone();
        for (depth, step) in route.path.iter().enumerate() {
            code.extend(ask_if_plain(&typed, step, depth, route.span));
            code.extend(self.save_before_step(&route, depth, &typed));
            let is_explicit = matches!(place.path().first(), Some(Step::Deref));
            if depth == 0 && !is_explicit {
                part = self.code(place.base()).tokens;
            }
            part = part_of(&part, step, depth, route.span);
            typed = part.clone();
        }
        let at_index = format_ident!("at_index");
        let call = match (saving, rest.first()) {
            (Saving::Call(method, count), None) => Some((method, *count)),
            (_, Some(Step::Index(index, _))) if is_settled => {
                let index = self.code(index).tokens;
                code.extend(quote!(let __given_0 = &#index;));
                Some((&at_index, 1))
            }
            _ => None,
        };
        if !matches!(saving, Saving::Replaced) {
            let are_clones = call.map(|_| quote!(&& __asm::inverses(&#part).are_clones()));
            code.extend(quote!(if !__is_saved #are_clones { #budget.count_clone(&#part); }));
        }
        code.extend(match lend {
            Some(lend) => self.lend(&route, &part, lend, call),
            None => self.note_inverse(&route, &part, call),
        });
        let is_change = answer.map_or(quote!(true), |answer| quote!(#answer.holds()));
        let gate = &route.gate;
        quote!(if let (__asm::Some((__is_allowed, (__at, __find))), true) = (&#slot, #is_change) {
            let __is_allowed = *__is_allowed;
            #gate
            let __at = ::core::clone::Clone::clone(__at);
            let __seen = __asm::type_of!(#whole);
            #code
        })
    }
}
