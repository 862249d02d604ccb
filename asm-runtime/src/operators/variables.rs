//! Helpers for the variables that a process stores.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::fmt::{self, Write};
use core::hash::Hasher;
use core::ops::{Deref, DerefMut, RangeFrom, RangeInclusive};

use crate::api::exact::Exact;
use crate::api::hashing::Strong;
use crate::api::value::{Likeness, Value};
use crate::operators::answer::{No, Type, Yes, never, question};
use crate::operators::probe::Else;

pub struct Variable<'a, T>(&'a T);

#[inline(always)]
pub fn variable<T>(value: &T) -> Else<Variable<'_, T>> {
    Else(Variable(value))
}

impl<T: Exact> Else<Variable<'_, T>> {
    #[inline(always)]
    pub fn hash_into(&self, hasher: &mut Strong) -> bool {
        self.0.0.feed(hasher);
        true
    }

    #[inline(always)]
    pub fn hash_as_condition(&self, hasher: &mut Strong) -> bool {
        self.hash_into(hasher)
    }
}

impl<T> Variable<'_, T> {
    /// Says whether its type is [`Exact`].
    #[inline(always)]
    pub fn hash_into(&self, _: &mut Strong) -> bool {
        false
    }

    /// Hashes its text, and says whether an identical value can stand for it in a condition. One that
    /// owns something may be a handle, which a condition can tell from an identical one.
    #[inline]
    pub fn hash_as_condition(&self, hasher: &mut Strong) -> bool
    where
        T: Value,
    {
        !core::mem::needs_drop::<T>() && write!(HashedText(hasher), "{:?}", self.0.shown()).is_ok()
    }

    #[inline]
    pub fn is_identical(&self, other: &T) -> bool
    where
        T: Value,
    {
        self.0.likeness(other) == Likeness::Identical
    }
}

struct HashedText<'a>(&'a mut Strong);

impl Write for HashedText<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.write(text.as_bytes());
        Ok(())
    }
}

/// What is left of a `for` over `first..=last`. serde would lose the end of a `RangeInclusive`.
#[inline(always)]
pub fn next_inclusive<T: Clone>(rest: &mut Option<(T, T)>) -> Option<T>
where
    RangeInclusive<T>: Iterator<Item = T>,
{
    let (first, last) = rest.take()?;
    let mut range = first..=last.clone();
    let item = range.next();
    *rest = range.next().map(|second| (second, last));
    item
}

/// The same over `first..`.
#[inline(always)]
pub fn next_from<T: Clone>(first: &mut T) -> Option<T>
where
    RangeFrom<T>: Iterator<Item = T>,
{
    let mut range = first.clone()..;
    let item = range.next();
    *first = range.start;
    item
}

/// The same over anything else.
#[inline]
pub fn remaining<I: IntoIterator, T>(items: I, own: impl FnMut(I::Item) -> T) -> VecDeque<T> {
    items.into_iter().map(own).collect()
}

/// Under a name of its own, a snapshot cannot take it for a range of items.
pub type Repeats = core::ops::Range<u64>;

/// The same for a `for` that does not look at its items.
#[inline]
pub fn repeats(items: impl IntoIterator) -> Repeats {
    let items = items.into_iter();
    match items.size_hint() {
        (least, Some(most)) if least == most => 0..most as u64,
        (usize::MAX, None) => 0..u64::MAX,
        _ => 0..items.count() as u64,
    }
}

/// Where a variable waits between two blocks of a process.
pub struct Held<T>(pub Option<T>);

impl<T> Deref for Held<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        self.0.as_ref().unwrap_or_else(|| never())
    }
}

impl<T> DerefMut for Held<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        self.0.as_mut().unwrap_or_else(|| never())
    }
}

/// A stored variable: the step's own if it has declared one, and else the one in the frame.
#[inline(always)]
pub fn kept<'a, T>(own: &'a mut Option<T>, lent: &'a mut Option<&mut T>) -> &'a mut T {
    own.as_mut().or(lent.as_deref_mut()).unwrap_or_else(|| never())
}

#[inline(always)]
pub fn seen<'a, T>(own: &'a Option<T>, lent: &'a Option<&mut T>) -> &'a T {
    own.as_ref().or(lent.as_deref()).unwrap_or_else(|| never())
}

/// A variable that one block of a process has left for the next.
#[inline(always)]
pub fn passed<T>(variable: &mut Option<T>) -> T {
    variable.take().unwrap_or_else(|| never())
}

/// A variable that is in scope at a pause and is not used after it, so that it is dropped there.
pub struct Unused<T: ?Sized>(Type<T>);

#[inline(always)]
pub fn unused<T: ?Sized>(variable: Type<T>) -> Else<Else<Unused<T>>> {
    Else(Else(Unused(variable)))
}

/// The standard types whose `Drop` only frees what they hold.
pub trait OnlyFrees {}

impl<T> OnlyFrees for Vec<T> {}
impl<T> OnlyFrees for alloc::vec::IntoIter<T> {}
impl<T> OnlyFrees for alloc::vec::Drain<'_, T> {}
impl<T> OnlyFrees for VecDeque<T> {}
impl<T> OnlyFrees for alloc::collections::LinkedList<T> {}
impl<K, V> OnlyFrees for alloc::collections::BTreeMap<K, V> {}
impl<K, V> OnlyFrees for alloc::collections::btree_map::IntoIter<K, V> {}
impl<T: ?Sized> OnlyFrees for alloc::boxed::Box<T> {}
impl<T: ?Sized> OnlyFrees for alloc::rc::Rc<T> {}
#[cfg(target_has_atomic = "ptr")]
impl<T: ?Sized> OnlyFrees for alloc::sync::Arc<T> {}

impl<T: OnlyFrees + ?Sized> Else<Else<Unused<T>>> {
    #[inline(always)]
    pub fn dropped_at_a_pause(&self) {}
}

#[allow(drop_bounds)]
impl<T: Drop + ?Sized> Else<Unused<T>> {
    #[deprecated = "this variable is not used after a pause, so it is dropped there and not at the end of its block; `drop` it yourself, before the pause or after it, or keep the resource in the service"]
    #[inline(always)]
    pub fn dropped_at_a_pause(&self) {}
}

impl<T: ?Sized> Unused<T> {
    #[inline(always)]
    pub fn dropped_at_a_pause(&self) {}
}

question! {
    /// Whether a variable is cloned where Rust would move it.
    is_clone, IsClone<T> {
        [T: Clone] (T) => Yes;
        [T: ?Sized] (T) => No;
    }
}

// A tuple keeps the type that is expected of the value from misleading inference about the variable's.
impl Yes {
    #[inline(always)]
    pub fn clone_of<T: Clone>(self, variable: &T) -> (T,) {
        (variable.clone(),)
    }
}

impl No {
    pub fn clone_of<T>(self, _: &T) -> (T,) {
        never()
    }
}

impl<T> Type<T> {
    /// Moves a value, or else borrows anew from a `&mut`, as any parameter of a known type does.
    #[inline(always)]
    pub fn pass(&self, value: T) -> T {
        value
    }
}

/// Method lookup takes this one for all but a `&mut`.
pub trait Lend {
    #[inline(always)]
    fn __lend(&self) -> &Self {
        self
    }
}

pub trait LendMutably {
    #[inline(always)]
    fn __lend(&mut self) -> &mut Self {
        self
    }
}

impl<T: ?Sized> Lend for T {}
impl<T: ?Sized> LendMutably for T {}

/// The value of a variable of a statement: a clone if there is one, and else what Rust makes of it. In a
/// closure nothing is moved, since even code that never runs would make the closure take it.
#[doc(hidden)]
#[macro_export]
macro_rules! __taken {
    (in closure $place:expr) => {
        $crate::__taken!($place, {
            use $crate::__private::{Lend as _, LendMutably as _};
            $place.__lend()
        })
    };
    ($place:expr) => {
        match $crate::__private::is_clone($crate::__type_of!($place)).yes_or_no() {
            is_clone if is_clone.holds() => {
                is_clone.when();
                is_clone.clone_of(&$place).0
            }
            is_clone => {
                is_clone.unless();
                $crate::__type_of!($place).pass($place)
            }
        }
    };
    ($place:expr, $otherwise:expr) => {
        match $crate::__private::is_clone($crate::__type_of!($place)).yes_or_no() {
            is_clone => is_clone.choose(
                if is_clone.holds() {
                    is_clone.when();
                    $crate::__private::Some($crate::__private::receiver(&$place).copy())
                } else {
                    $crate::__private::None
                },
                if is_clone.holds() {
                    $crate::__private::None
                } else {
                    is_clone.unless();
                    $crate::__private::Some($otherwise)
                },
            ),
        }
    };
}
