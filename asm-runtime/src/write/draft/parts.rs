//! The parts that a `seq` has changed in a symbol which other rules may change too.
//!
//! The `seq` works on a copy, and lists the way to each part that it changes. At its end it claims
//! those parts, and copies them to the draft that the rules around it share.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::cell::RefCell;

use super::claims::{Claims, LocationId, Owner, Taking, address};
use crate::api::failure::Fault;
use crate::api::value::Value;
use crate::operators::answer::Type;
use crate::operators::probe::Else;
use crate::table::access::Table;

/// The addresses of the parts on a way, up to a number of steps.
pub struct Trace {
    addresses: Vec<usize>,
    limit: usize,
}

impl Trace {
    pub fn unlimited() -> Self {
        Self { addresses: Vec::new(), limit: usize::MAX }
    }

    /// Gives `None` if no further step is wanted.
    #[inline(always)]
    pub fn may_step(&self) -> Option<()> {
        (self.addresses.len() < self.limit).then_some(())
    }

    #[inline(always)]
    pub fn reached<T: ?Sized>(&mut self, part: &T) {
        self.addresses.push(address(part));
    }
}

/// What can be done with a part of any type.
pub struct Handling<T: ?Sized> {
    copy: fn(&mut T, &T),
    pub(super) is_same: fn(&T, &T) -> bool,
}

pub struct Handled<T: ?Sized>(Type<T>);

#[inline(always)]
pub fn handling<T: ?Sized>(part: Type<T>) -> Else<Else<Else<Handled<T>>>> {
    Else(Else(Else(Handled(part))))
}

impl<T: Value> Else<Else<Else<Handled<T>>>> {
    #[inline(always)]
    pub fn get(&self) -> Handling<T> {
        Handling { copy: T::copy_from, is_same: T::is_same }
    }
}

impl<T: Clone> Else<Else<Handled<T>>> {
    #[inline(always)]
    pub fn get(&self) -> Handling<T> {
        Handling { copy: T::clone_from, is_same: |_, _| true }
    }
}

impl<T: Clone> Else<Handled<[T]>> {
    #[inline(always)]
    pub fn get(&self) -> Handling<[T]> {
        Handling { copy: <[T]>::clone_from_slice, is_same: |_, _| true }
    }
}

impl<T: ?Sized> Handled<T> {
    pub fn get(&self) -> Handling<T> {
        let copy: fn(&mut T, &T) =
            |_, _| panic!("a part that a `seq` changes beside other rules must be `Clone`");
        Handling { copy, is_same: |_, _| true }
    }
}

/// The way from a location's value to a part of it.
trait Way<V> {
    fn trace(&self, whole: &V, limit: usize) -> Vec<usize>;
    fn is_in(&self, whole: &V) -> bool;
    fn is_same(&self, one: &V, other: &V) -> bool;
    /// Whether the user's `IndexMut` makes a new part here, as a map with a default does.
    fn creates(&self, whole: &mut V) -> bool;
    fn copy(&self, to: &mut V, from: &V);
}

struct Closures<Read, Open, T: ?Sized>(Read, Open, Handling<T>);

impl<V, T: ?Sized, Read, Open> Way<V> for Closures<Read, Open, T>
where
    Read: for<'v> Fn(&'v V, &mut Trace) -> Option<&'v T>,
    Open: Fn(&mut V) -> &mut T,
{
    fn trace(&self, whole: &V, limit: usize) -> Vec<usize> {
        let mut trace = Trace { addresses: Vec::new(), limit };
        self.0(whole, &mut trace);
        trace.addresses
    }

    fn is_in(&self, whole: &V) -> bool {
        self.0(whole, &mut Trace::unlimited()).is_some()
    }

    fn is_same(&self, one: &V, other: &V) -> bool {
        let part = |whole| self.0(whole, &mut Trace::unlimited());
        part(one).zip(part(other)).is_some_and(|(one, other)| (self.2.is_same)(one, other))
    }

    fn creates(&self, whole: &mut V) -> bool {
        let before = self.0(whole, &mut Trace::unlimited()).map(address);
        before.is_some_and(|before| before != address(self.1(whole)))
    }

    fn copy(&self, to: &mut V, from: &V) {
        if let Some(part) = self.0(from, &mut Trace::unlimited()) {
            (self.2.copy)(self.1(to), part);
        }
    }
}

pub struct ChangedPart<'w, At, V> {
    pub at: At,
    /// Whether each step is plain.
    steps: Vec<bool>,
    /// The fault of a clash.
    site: Fault,
    way: Box<dyn Way<V> + 'w>,
}

pub struct ChangedParts<'w, At, V>(RefCell<Vec<ChangedPart<'w, At, V>>>);

impl<V> ChangedParts<'_, (), V> {
    #[inline(always)]
    pub fn of_value(_: &V) -> Self {
        Self(RefCell::new(Vec::new()))
    }
}

impl<'w, At: Clone, V> ChangedParts<'w, At, V> {
    #[inline(always)]
    pub fn of_table(_: &impl Table<OwnedKey = At, Value = V>) -> Self {
        Self(RefCell::new(Vec::new()))
    }

    #[inline]
    pub fn add<T: ?Sized + 'w>(
        &self,
        (at, steps, site): (&At, &[bool], Fault),
        handling: Handling<T>,
        read: impl for<'v> Fn(&'v V, &mut Trace) -> Option<&'v T> + 'w,
        open: impl Fn(&mut V) -> &mut T + 'w,
    ) {
        let way = Box::new(Closures(read, open, handling));
        self.0.borrow_mut().push(ChangedPart { at: at.clone(), steps: steps.into(), site, way });
    }

    /// The larger parts come first, since the way to a smaller one may be gone from the old value.
    pub fn take(&self) -> Vec<ChangedPart<'w, At, V>> {
        let mut parts = self.0.take();
        parts.sort_by_key(|part| part.steps.len());
        parts
    }
}

impl<At, V> ChangedPart<'_, At, V> {
    /// Says whether the part is still to be copied. The error is a clash.
    pub fn claim(
        &self,
        claims: &mut Claims,
        (location, owner): (LocationId, Owner),
        old: &V,
        draft: &mut V,
    ) -> Result<bool, Fault> {
        let plain = self.steps.iter().take_while(|is_plain| **is_plain).count();
        if claims.is_taken_by(location, &self.way.trace(old, plain), owner) {
            return Ok(false);
        }
        if plain < self.steps.len() {
            claims.doubt(location);
        }
        let path = self.way.trace(old, usize::MAX);
        match claims.take(location, &path, owner) {
            Taking::Granted => {}
            Taking::Refused { depth } if depth > plain && self.way.creates(draft) => {
                claims.take_over(location, &path[..depth], owner);
            }
            Taking::Refused { .. } => return Err(self.site),
        }
        let is_touched = claims.is_in_doubt(location) && !self.way.is_same(old, draft);
        if is_touched && self.way.is_in(old) { Err(self.site) } else { Ok(true) }
    }

    /// Gives the part of a copy its old value. Says whether that is sure to have undone the change.
    pub fn restore(&self, old: &V, copy: &mut V) -> bool {
        !self.steps.contains(&false) && self.copy(old, copy).is_ok()
    }

    /// The error is a clash.
    pub fn copy(&self, changed: &V, draft: &mut V) -> Result<(), Fault> {
        if self.way.is_in(changed) && !self.way.is_in(draft) {
            return Err(self.site);
        }
        self.way.copy(draft, changed);
        Ok(())
    }
}
