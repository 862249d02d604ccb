//! How a statement gets at a part of a symbol or a stored variable, to change it.
//!
//! A *route* is an expression that evaluates the keys and indices, checks each step, and gives a `&mut`
//! to the part. On the way it marks the copy of a `seq`, or notes how to take the change back.
//!
//! It borrows no more than Rust would: the leading fields are taken as a place. But a closure captures
//! all that it mentions. There such a place stays as it is written, and is saved before the statement.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};

use super::code::Prelude;
use super::steps::{ask_if_plain, descend_one, part_of, plain, way};
use super::writer::Body;
use crate::model::{Kind, Location, Owner, Step, SymbolId, Term, WatchId};
use crate::tokens::generated_at;

/// What is done with the part.
pub enum Ending {
    /// It is lent, and may change in any way.
    Lend,
    /// It is only saved or marked, and the route has no value.
    Save,
    /// It is replaced, by [`Body::noted_assignment`].
    Assign,
    /// It is lent to a method that may have an inverse, with so many `__given` arguments.
    Call(Ident, usize),
    /// It is lent before those arguments are evaluated. This slot gets what the note needs later.
    Hold(TokenStream),
    /// It lends an alias, perhaps by such a call.
    Alias(Lend, Option<(Ident, usize)>),
}

#[derive(Clone)]
pub struct Alias {
    pub number: usize,
    /// The variable that has the way to what the alias points to, unless that has been saved.
    pub slot: Ident,
    pub owner: Owner,
    /// The flag of the collection that the first alias on the way was lent from.
    pub budget: Ident,
}

/// The lending of an alias, by a method of the runtime's `Lender` with so many `__given` arguments.
pub struct Lend {
    pub method: Ident,
    pub arguments: usize,
    pub parts: Vec<Part>,
    /// The runtime's answers whether the places that the alias may point to have one type.
    pub are_alike: Vec<TokenStream>,
}

/// An alias to what is lent, or to the part of it that a pattern binds to a variable.
pub struct Part {
    pub alias: Alias,
    pub binding: Option<(Ident, TokenStream)>,
}

pub struct Route<'t> {
    pub owner: Owner,
    pub path: Vec<Step<&'t Term>>,
    pub span: Span,
    /// The statement that keeps `rustc` from checking the route if it is not taken.
    pub gate: TokenStream,
    /// The runtime's answer whether it is taken, if that is open.
    pub answer: Option<TokenStream>,
    /// Where it starts, if not at its owner.
    pub alias: Option<Alias>,
}

impl<'t> Route<'t> {
    pub fn to(place: &'t Term, answer: Option<&TokenStream>) -> Option<Self> {
        let gate = answer.iter().map(|answer| quote!(#answer.when();)).collect();
        Some(Self {
            owner: place.owner()?,
            path: place.path(),
            span: place.root().span,
            gate,
            answer: answer.cloned(),
            alias: None,
        })
    }

    pub fn to_symbol(symbol: SymbolId, span: Span) -> Self {
        let owner = Owner::Symbol(symbol);
        Self { owner, path: Vec::new(), span, gate: quote!(), answer: None, alias: None }
    }

    pub fn through(
        alias: Alias,
        path: Vec<Step<&'t Term>>,
        span: Span,
        answer: Option<&TokenStream>,
    ) -> Self {
        let answer = answer.cloned();
        let is_change = answer.iter();
        let gate = quote!(__is_allowed.when(); #(#is_change.when();)*);
        Self { owner: alias.owner.clone(), path, span, gate, answer, alias: Some(alias) }
    }

    /// How many steps Rust can follow in telling borrows apart.
    pub fn leading(&self) -> usize {
        self.path.iter().take_while(|step| matches!(step, Step::Field(_) | Step::Deref)).count()
    }
}

impl Body<'_> {
    /// Whether a change of the place must be marked or noted.
    pub fn is_tracked(&self, place: &Term) -> bool {
        match &place.root().kind {
            Kind::Read(_) => !self.frames.is_empty(),
            Kind::Bound { name, .. } => self.is_in_frame(name),
            _ => false,
        }
    }

    /// Whether it is changed in place, and not on a copy.
    pub fn is_logged(&self, place: &Term) -> bool {
        place.owner().is_some_and(|owner| self.logs(&owner))
    }

    pub fn logs(&self, owner: &Owner) -> bool {
        match owner {
            Owner::Symbol(symbol) => !self.has_copy(*symbol),
            Owner::Variable(name) => self.is_in_frame(name),
        }
    }

    /// Whether Rust can change it as it is written.
    pub fn is_native(place: &Term) -> bool {
        let is_in_table =
            matches!(&place.root().kind, Kind::Read(location) if !location.key.is_empty());
        !is_in_table && std::ptr::eq(place.root(), place.base())
    }

    pub fn has_route(&self, place: &Term) -> bool {
        let has_fields = matches!(place.path().first(), Some(Step::Field(_) | Step::Deref));
        self.is_tracked(place) && !(self.in_closure && has_fields && Self::is_native(place))
    }

    /// Saves or marks the leading fields of a place before the statement, if the watch finds a change.
    pub fn save_beforehand(&mut self, place: &Term, watch: Option<WatchId>) {
        let Some(mut route) = Route::to(place, None).filter(|_| self.is_tracked(place)) else {
            return;
        };
        route.path.truncate(route.leading());
        let tag = watch.map(Term::watch);
        route.gate = tag.iter().map(|tag| quote!(__asm::when_change(#tag);)).collect();
        let whole = self.code(place.root()).tokens;
        let saving = self.follow(&route, &whole, &Ending::Save);
        let gate = &route.gate;
        let is_change = tag.map_or(quote!(true), |tag| quote!(__asm::is_change(#tag)));
        self.hoisted.extend(quote!(if #is_change { #gate let __at = (); #saving }));
    }

    pub fn route(
        &mut self,
        place: &Term,
        ending: &Ending,
        answer: Option<&TokenStream>,
    ) -> TokenStream {
        let Some(route) = Route::to(place, answer) else { return quote!() };
        let (at, whole) = match &place.root().kind {
            Kind::Read(location) if !location.key.is_empty() => {
                (self.owned_location(location), self.opened(location))
            }
            _ => (quote!(()), self.code(place.root()).tokens),
        };
        let mut names = Vec::new();
        let mut indices = Vec::new();
        for (depth, step) in route.path.iter().enumerate() {
            if let Step::Index(index, _) = step {
                names.push(format_ident!("__index_{depth}", span = generated_at(index.span)));
                indices.push(self.value(index));
            }
        }
        let steps = self.follow(&route, &whole, ending);
        quote_spanned!(generated_at(route.span)=> match (#at, #(#indices,)*) { (__at, #(#names,)*) => { #steps } })
    }

    fn owned_location(&mut self, location: &Location) -> TokenStream {
        let is_sparse = self.context.program.symbols[location.symbol].is_sparse();
        let found = if is_sparse { self.sparse_spot(location) } else { self.offset(location) };
        let table = self.field(location);
        quote!(match (#found).0 { __slot => __asm::Table::owned_key(&#table, __slot) })
    }

    /// The value of the table's location `__at`, as a place that can change.
    pub fn opened(&self, location: &Location) -> TokenStream {
        let table = self.field(location);
        match self.copy_of(location.symbol) {
            Some(copy) => quote!((*#copy.open(&__at))),
            None => quote!((*__asm::Table::open(&mut #table, &__at))),
        }
    }

    /// Statements that go from the place `whole` along the route, and then its value.
    pub fn follow(&mut self, route: &Route, whole: &TokenStream, ending: &Ending) -> TokenStream {
        let is_logged = self.logs(&route.owner);
        let is_listed = matches!(route.owner, Owner::Symbol(symbol) if self.lists_parts(symbol));
        let span = generated_at(route.span);
        let mut code =
            if is_logged { self.begin_notes(route) } else { self.mark_copy(&route.owner) };
        let mut place = whole.clone();
        let leading = self.leading(route);
        // The leading fields are taken as a place, and the `seq` has saved a cheap symbol at its start.
        let is_field = |depth: &usize| matches!(route.path[*depth], Step::Field(_));
        let element = (leading..route.path.len()).find(is_field).filter(|_| self.process.is_none());
        for (depth, step) in route.path.iter().enumerate() {
            if depth == leading {
                code.extend(quote_spanned!(span=> let __part = &mut #place;));
                place = quote_spanned!(span=> (*__part));
            }
            code.extend(self.check_step(route, depth));
            if is_logged || is_listed {
                code.extend(ask_if_plain(&place, step, depth, route.span));
            }
            if is_logged && element == Some(depth) {
                code.extend(self.save_if_cheap(route, depth, &place));
            }
            if is_logged {
                code.extend(self.save_before_step(route, depth, &place));
            }
            if depth < leading {
                place = part_of(&place, step, depth, route.span);
            } else {
                code.extend(descend_one(step, depth, route.span));
            }
        }
        if route.path.len() == leading && !matches!(ending, Ending::Save) {
            code.extend(quote_spanned!(span=> let __part = &mut #place;));
            place = quote_spanned!(span=> (*__part));
        }
        if let (Owner::Symbol(symbol), true) = (&route.owner, is_listed) {
            code.extend(self.list_part(*symbol, (&route.path, &route.gate), route.span));
        }
        code.extend(match ending {
            Ending::Assign => {
                let trail = trail(route);
                return quote!(#code let __slot = __asm::new_value(&*__part, &mut __new); __target = (__part, #trail); __slot);
            }
            Ending::Lend | Ending::Save if is_logged => self.note_inverse(route, &place, None),
            Ending::Call(method, count) if is_logged => {
                self.note_inverse(route, &place, Some((method, *count)))
            }
            Ending::Alias(lend, call) => {
                self.lend(route, &place, lend, call.as_ref().map(|(name, count)| (name, *count)))
            }
            Ending::Hold(slot) => {
                let trail = trail(route);
                quote!(#slot = __asm::Some(#trail);)
            }
            _ => quote!(),
        });
        code.extend((!matches!(ending, Ending::Save)).then(|| quote_spanned!(span=> __part)));
        code
    }

    /// How many steps are taken as a place. Rust has borrowed the value of a table as a whole.
    pub fn leading(&self, route: &Route) -> usize {
        if self.starts_in_table(route) { 0 } else { route.leading() }
    }

    pub fn starts_in_table(&self, route: &Route) -> bool {
        route.alias.is_none() && self.is_in_table(&route.owner)
    }

    pub fn is_in_table(&self, owner: &Owner) -> bool {
        matches!(owner, Owner::Symbol(symbol) if self.context.program.symbols[*symbol].is_table())
    }

    /// Faults if `__part` has no such element or value.
    fn check_step(&mut self, route: &Route, depth: usize) -> TokenStream {
        let (text, span) = match route.path[depth] {
            Step::Index(_, span) => ("index out of bounds", span),
            Step::Unwrap(span) => ("`?` on undef", span),
            Step::Field(_) | Step::Deref => return quote!(),
        };
        let tidy = self.tidy_on_fault(route);
        let fault = self.raise_new(text, span);
        let Step::Index(index, _) = route.path[depth] else {
            return quote_spanned!(generated_at(span)=> if __asm::Defined::defined(&*__part).is_none() { #tidy #fault });
        };
        let name = format_ident!("__index_{depth}", span = generated_at(index.span));
        let way = way(depth);
        quote_spanned! {generated_at(index.span)=>
            if __asm::indexed(&*__part, &#name).is_outside() { #tidy #fault }
            let #way = __asm::elements(&*__part, &#name).way_to(#name);
        }
    }

    /// The same place, whose keys and indices the prelude has evaluated.
    pub fn settled(&mut self, place: &Term, prelude: &mut Prelude) -> Term {
        let mut place = place.clone();
        self.settle(&mut place, prelude);
        place
    }

    fn settle(&mut self, place: &mut Term, prelude: &mut Prelude) {
        let selectors = match &mut place.kind {
            Kind::Read(location) => location.key.iter_mut().collect(),
            Kind::Index(operands) => {
                let [whole, index] = &mut **operands;
                self.settle(whole, prelude);
                vec![index]
            }
            Kind::Unwrap(whole, _) => return self.settle(whole, prelude),
            Kind::Rust { operands, .. } => {
                return operands.iter_mut().for_each(|(.., whole)| self.settle(whole, prelude));
            }
            _ => Vec::new(),
        };
        for selector in selectors {
            let value = self.value(selector);
            let slot = self.slot("index", &value, selector.span, prelude);
            let is_range = selector.facts.is_range;
            *selector = Term::atom(slot, selector.span);
            selector.facts.is_range = is_range;
        }
    }

    /// The runtime's `Type` of a term, which is not evaluated.
    pub fn type_of(&mut self, term: &Term) -> TokenStream {
        let (slots, code) = self.slots_of(|this| this.code(term).tokens);
        quote!({ #slots __asm::type_of!(#code) })
    }
}

/// A tuple, and a pattern for it, of what a route has bound for its last note.
pub fn trail(route: &Route) -> TokenStream {
    let way_back = way_back(route);
    quote!((__is_saved, #way_back))
}

/// The same for only what leads to the part.
pub fn way_back(route: &Route) -> TokenStream {
    let depths = 0..route.path.len();
    let ways =
        depths.clone().filter(|depth| matches!(route.path[*depth], Step::Index(..))).map(way);
    let plain = depths.map(plain);
    quote!((__at, #(#ways,)* #(#plain,)*))
}
