//! The generated code that concerns queries, replies and reply locations.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use core::any::Any;
use core::fmt::{Debug, Write};
use core::hash::{Hash, Hasher};
use core::time::Duration;

use crate::api::failure::Fault;
use crate::api::link_error::LinkError;
use crate::api::location::Location;
use crate::contract::footprint::{Footprint, Symbols};
use crate::contract::process::Waiter;
use crate::contract::program::Program;
use crate::contract::route::Link;
use crate::contract::step::layout::Layout;

pub(crate) type LocationOf<P> = <<P as Program>::Code as QueryCode<P>>::Location;
pub(crate) type LastTicketsOf<P> = <<P as Program>::Code as QueryCode<P>>::LastTickets;
pub(crate) type LayoutOf<P> = <<P as Program>::Code as QueryCode<P>>::Layout;

/// What the runtime asks about a program's queries. The defaults keep an expansion short.
pub trait QueryCode<P: Program> {
    /// An enum with a variant for each symbol that is a reply location.
    type Location: Clone + PartialEq + Hash;
    type LastTickets: LastTickets;
    type Layout: Layout;

    const EXTERNALS: &'static [External] = &[];
    /// The indices of the external symbols that are `must_vary`.
    const VARYING: &'static [usize] = &[];
    const VARIES: bool = !Self::VARYING.is_empty();

    /// The index of the query's symbol.
    fn asked(query: &P::Query) -> usize;
    fn replied(reply: &P::Reply) -> Replied<'_>;
    /// Stores a reply in its reply location.
    fn write(state: &mut P, location: Self::Location, reply: P::Reply);
    /// The printable form of a reply location.
    fn locate(location: &Self::Location) -> Location;

    /// Adds a reply location to the `changes`, and gives its symbol. Only a program with `until` implements it.
    #[inline(always)]
    fn trace(_state: &P, _location: &Self::Location, _changes: Option<&mut Footprint>) -> Symbols {
        0
    }

    /// The arm of a paused process, if that is what the reply location is.
    #[inline(always)]
    fn waiter(_location: &Self::Location) -> Option<Waiter> {
        None
    }

    /// The inverse of `waiter`. It gives `None` if no process awaits a query.
    fn location_of(_waiter: Waiter) -> Option<Self::Location> {
        None
    }

    /// The reply that a timer gets when it is due. Any other query has none.
    #[inline(always)]
    fn timer_reply(_query: &P::Query) -> Option<P::Reply> {
        None
    }

    #[inline(always)]
    fn is_timer(query: &P::Query) -> bool {
        Self::timer_reply(query).is_some()
    }

    /// The reply that a clock gets at this time since the Unix epoch. Any other query has none.
    #[inline(always)]
    fn clock_reply(_query: &P::Query, _now: Duration) -> Option<P::Reply> {
        None
    }

    #[inline(always)]
    fn is_clock(query: &P::Query) -> bool {
        Self::clock_reply(query, Duration::ZERO).is_some()
    }

    #[inline(always)]
    fn is_link(_query: &P::Query) -> bool {
        false
    }

    /// Evaluates the term of a link. Any other query has none.
    fn route(_state: &P, _query: &P::Query) -> Option<Result<Link, Fault>> {
        None
    }

    /// The reply that a link gets for the result of its route. For [`Route::send`](crate::Route::send) that is `()`.
    fn link_reply(
        _query: &P::Query,
        _outcome: Result<Box<dyn Any>, LinkError>,
    ) -> Option<P::Reply> {
        None
    }

    /// Shows the visitor each argument, in the order of the template.
    #[inline(always)]
    fn visit_arguments(_query: &P::Query, _visitor: &mut impl Arguments) {}

    /// Whether the filled templates are equal.
    #[inline(always)]
    fn same_query(a: &P::Query, b: &P::Query) -> bool {
        a == b
    }

    /// Queries for which `same_query` holds get the same hash.
    #[inline]
    fn hash_query(query: &P::Query, hasher: &mut impl Hasher) {
        hasher.write_usize(Self::EXTERNALS[Self::asked(query)].class);
        Self::visit_arguments(query, &mut Hashing(hasher));
    }

    fn symbol(query: &P::Query) -> &'static str {
        Self::EXTERNALS[Self::asked(query)].name
    }

    /// The filled template, without brackets.
    fn spell(query: &P::Query) -> String {
        let mut arguments = Spelling(Vec::new());
        Self::visit_arguments(query, &mut arguments);
        let mut arguments = arguments.0.iter();
        let mut text = String::new();
        for (index, label) in Self::EXTERNALS[Self::asked(query)].template.iter().enumerate() {
            let element = label.or_else(|| arguments.next().map(String::as_str));
            let _ = write!(text, "{}{}", if index > 0 { ", " } else { "" }, element.unwrap_or(""));
        }
        text
    }

    /// Whether the reply is of a variant that the query accepts.
    #[inline(always)]
    fn answers(query: &P::Query, reply: &P::Reply) -> bool {
        let asked = Self::asked(query);
        let (replied, _) = Self::replied(reply);
        asked == replied || Self::EXTERNALS[asked].class == Self::EXTERNALS[replied].class
    }
}

/// An external symbol.
pub struct External {
    pub(crate) name: &'static str,
    /// The index of the first symbol that can ask the same queries.
    pub(crate) class: usize,
    /// The labels, with `None` where an argument stands.
    template: &'static [Option<&'static str>],
    /// Whether a step needs the reply to each of its queries, and no such reply leads to another query.
    pub(crate) is_gathered: bool,
}

impl External {
    #[must_use]
    pub const fn gathered(self) -> Self {
        Self { is_gathered: true, ..self }
    }
}

pub const fn external(
    name: &'static str,
    class: usize,
    template: &'static [Option<&'static str>],
) -> External {
    External { name, class, template, is_gathered: false }
}

/// An array with a ticket number for each occurrence.
pub trait LastTickets: AsRef<[u64]> + AsMut<[u64]> + Clone {
    const NONE: Self;
}

impl<const N: usize> LastTickets for [u64; N] {
    const NONE: Self = [u64::MAX; N];
}

/// A visitor of the arguments of a query.
pub trait Arguments {
    fn argument(&mut self, shown: &dyn Debug, hashed: &impl Hash);
}

struct Hashing<'a, H>(&'a mut H);

impl<H: Hasher> Arguments for Hashing<'_, H> {
    #[inline(always)]
    fn argument(&mut self, _: &dyn Debug, hashed: &impl Hash) {
        hashed.hash(self.0);
    }
}

struct Spelling(Vec<String>);

impl Arguments for Spelling {
    fn argument(&mut self, shown: &dyn Debug, _: &impl Hash) {
        self.0.push(alloc::format!("{shown:?}"));
    }
}

/// The index of a reply's external symbol, and its value.
pub type Replied<'a> = (usize, &'a dyn Debug);
