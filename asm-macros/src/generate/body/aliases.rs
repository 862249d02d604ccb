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
use crate::analysis::{Lending, lending};
use crate::model::{Arm, Facts, Invocation, InvocationId, Kind, Mutability, Shape, Step, Term};

#[derive(Default)]
pub struct Aliases {
    variables: HashMap<Ident, Alias>,
    /// The calls that are to lend, and the alias of each once it has been written.
    wanted: HashMap<InvocationId, Option<Alias>>,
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
    /// The alias at which the place starts.
    pub fn alias_of(&self, place: &Term) -> Option<Alias> {
        let Kind::Bound { name, .. } = &place.base().kind else { return None };
        self.aliases.variables.get(name).cloned()
    }

    /// Whether a change of the place gets a note, if the calls that lead to it are to lend.
    fn can_lend(&self, place: &Term) -> bool {
        match place.base().lender() {
            Some(lender) => self.can_lend(&lender.receiver),
            None if self.in_closure || !self.is_in_order() || place.asks() => false,
            None => {
                self.alias_of(place).is_some() || self.is_tracked(place) && self.is_logged(place)
            }
        }
    }

    /// An alias into the place, if one can be had.
    fn new_alias(&mut self, place: &Term) -> Option<Alias> {
        self.can_lend(place).then_some(())?;
        let outer = self.alias_of(place);
        let number = self.next_number();
        let slot = format_ident!("__alias_{number}");
        Some(match outer {
            Some(outer) => Alias { number, slot, ..outer },
            None => {
                let route = Route::to(place, None)?;
                let budget = self.flag(&route, route.path.len());
                Alias { number, slot, budget, owner: route.owner }
            }
        })
    }

    /// What the route to the receiver of a call is to do, if the result is wanted as an alias.
    pub fn lend_of(&mut self, invocation: &Invocation) -> Option<Lend> {
        self.aliases.wanted.get(&invocation.id)?;
        let alias = self.new_alias(&invocation.receiver)?;
        self.aliases.wanted.insert(invocation.id, Some(alias.clone()));
        let method = invocation.call.written.method.clone();
        let parts = vec![Part { alias, binding: None }];
        Some(Lend { method, arguments: invocation.call.arguments.len(), parts })
    }

    fn lent_by<T>(
        &mut self,
        lender: &Invocation,
        write: impl FnOnce(&mut Self) -> T,
    ) -> (T, Option<Alias>) {
        self.aliases.wanted.insert(lender.id, None);
        let written = write(self);
        (written, self.aliases.wanted.remove(&lender.id).flatten())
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
                let (value, alias) = self.lent_by(lender, |this| this.value(term));
                self.begin_alias(&name, alias);
                Some((value, vec![name]))
            }
            Lending::Place(place, variables) => self.matched_place(place, variables),
        }
    }

    fn matched_place(
        &mut self,
        place: &Term,
        variables: Vec<(Ident, TokenStream)>,
    ) -> Option<(TokenStream, Vec<Ident>)> {
        let is_behind_alias = self.alias_of(place).is_some() && place.selectors().is_empty();
        (is_behind_alias || self.has_route(place)).then_some(())?;
        variables.first()?;
        let mut parts = Vec::new();
        let mut begun = Vec::new();
        for (name, pattern) in variables {
            let alias = self.new_alias(place)?;
            begun.push((name.clone(), alias.clone()));
            parts.push(Part { alias, binding: Some((name, pattern)) });
        }
        let lend = Lend { method: format_ident!("whole"), arguments: 0, parts };
        let value = if is_behind_alias {
            let note = self.note_through_alias(place, (&Saving::Replaced, None), true, Some(lend));
            let place = self.code(place).tokens;
            quote!(__asm::then((#note,), &mut #place))
        } else {
            self.route(place, &Ending::Alias(lend, None), None)
        };
        begun.iter().for_each(|(name, alias)| self.begin_alias(name, Some(alias.clone())));
        Some((value, begun.into_iter().map(|(name, _)| name).collect()))
    }

    fn begin_alias(&mut self, name: &Ident, alias: Option<Alias>) {
        self.slots.extend(alias.iter().map(|Alias { slot, .. }| quote!(mut #slot = __asm::None)));
        self.aliases.variables.extend(alias.map(|alias| (name.clone(), alias)));
    }

    /// Ends the scope of an alias, and gives the declarations that go at its start.
    pub fn end_alias(&mut self, name: &Ident) -> Option<TokenStream> {
        let alias = self.aliases.variables.remove(name)?;
        Some(self.journal.take_flags(alias.number))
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
        let (value, alias) = self.lent_by(lender, |this| this.value(lent));
        let name = format_ident!("__lent_element_{}", self.next_number());
        self.begin_alias(&name, alias);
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
            let note = this.note_through_alias(place, (saving, None), false, None);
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
        self.alias_of(place)?;
        let place = self.settled(place, prelude);
        prelude.0.extend(self.note_through_alias(&place, (saving, None), true, None));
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
        let alias = self.alias_of(place)?;
        let (whole, path) = self.target(place, &alias);
        let part = path.iter().fold(whole, |whole, step| part_of(&whole, step, 0, place.span));
        Some(quote!(__asm::type_of!(#part)))
    }

    /// An expression that notes a change of the place, unless the `answer` is that there is none. If it
    /// `is_settled`, its indices are names. A call may `lend` in its turn.
    pub fn note_through_alias(
        &mut self,
        place: &Term,
        (saving, answer): (&Saving, Option<&TokenStream>),
        is_settled: bool,
        lend: Option<Lend>,
    ) -> Option<TokenStream> {
        let alias = self.alias_of(place)?;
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
        code.extend(match &lend {
            Some(lend) => self.lend(&route, &part, lend, call),
            None => self.note_inverse(&route, &part, call),
        });
        let is_change = answer.map_or(quote!(true), |answer| quote!(#answer.holds()));
        let gate = &route.gate;
        Some(
            quote!(if let (__asm::Some((__is_allowed, (__at, __find))), true) = (&#slot, #is_change) {
                let __is_allowed = *__is_allowed;
                #gate
                let __at = ::core::clone::Clone::clone(__at);
                let __seen = __asm::type_of!(#whole);
                #code
            }),
        )
    }
}
