//! Whether a step from a value to a part of it is *plain*: it runs no code of the user's, and the
//! part can be cloned.
//!
//! Only a plain step is sure to lead to a part of its own, and to change nothing on the way. So what
//! a process saves ends before any other step, and claims are checked again behind one.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::borrow::Borrow;
use core::ops::Deref;

use crate::operators::answer::{No, Type, Yes, question};
use crate::operators::probe::Else;

question! {
    /// `whole.field`, which may go through `Deref`, and `whole?`.
    field_step, FieldStep<Whole, Part> {
        [W: Deref, P: ?Sized] (Box<W>, P) => No;
        [W, P: Clone] (Box<W>, P) => Yes;
        [W: Deref<Target: HasNoFields>, P: Clone] (W, P) => Yes;
        [W: Deref<Target = P>, P: Clone] (W, P) => Yes;
        [W: Deref + ?Sized, P: ?Sized] (W, P) => No;
        [W: ?Sized, P: Clone] (W, P) => Yes;
        [W: ?Sized, P: ?Sized] (W, P) => No;
    }
}

question! {
    /// Whether two different fields of a value may be one part, or hold one another.
    hides_fields, HidesFields<Whole> {
        [W: Deref + ?Sized] (Box<W>) => Yes;
        [W: ?Sized] (Box<W>) => No;
        [W: Deref<Target: HasNoFields>] (W) => No;
        [W: Deref + ?Sized] (W) => Yes;
        [W: ?Sized] (W) => No;
    }
}

question! {
    /// Whether a call of a method on such a value may run the user's `DerefMut`.
    has_own_deref, HasOwnDeref<Whole> {
        [T] (Vec<T>) => No;
        [] (String) => No;
        [T: ?Sized] (Box<T>) => No;
        [W: Deref + ?Sized] (W) => Yes;
        [W: ?Sized] (W) => No;
    }
}

question! {
    /// `*whole`.
    deref_step, DerefStep<Whole, Part> {
        [P: Clone] (Box<P>, P) => Yes;
        [W: ?Sized, P: ?Sized] (W, P) => No;
    }
}

question! {
    /// `whole[index]`.
    index_step, IndexStep<Whole, Index, Part> {
        [W: StandardIndex<I> + ?Sized, I, P: Clone] (W, I, P) => Yes;
        [W: ?Sized, I: ?Sized, P: ?Sized] (W, I, P) => No;
    }
}

question! {
    /// Whether it is a standard list, whatever it is indexed by.
    is_list, IsList<Whole> {
        [W: StandardIndex<usize> + ?Sized] (W) => Yes;
        [W: ?Sized] (W) => No;
    }
}

/// A field of what leads to one of these is its own.
pub trait HasNoFields {}

impl<T> HasNoFields for Vec<T> {}
impl<T> HasNoFields for [T] {}
impl<T> HasNoFields for VecDeque<T> {}
impl<T> HasNoFields for BTreeSet<T> {}
impl<K, V> HasNoFields for BTreeMap<K, V> {}
impl HasNoFields for String {}
impl HasNoFields for str {}
#[cfg(feature = "std")]
impl<T, S> HasNoFields for std::collections::HashSet<T, S> {}
#[cfg(feature = "std")]
impl<K, V, S> HasNoFields for std::collections::HashMap<K, V, S> {}

/// The standard library's way to one element.
pub trait StandardIndex<I> {}

impl<T> StandardIndex<usize> for Vec<T> {}
impl<T> StandardIndex<usize> for [T] {}
impl<T, const N: usize> StandardIndex<usize> for [T; N] {}
impl<T> StandardIndex<usize> for VecDeque<T> {}
impl<C: StandardIndex<usize> + ?Sized> StandardIndex<usize> for Box<C> {}
impl<K: Borrow<Q>, Q: ?Sized, V> StandardIndex<&Q> for BTreeMap<K, V> {}
#[cfg(feature = "std")]
impl<K: Borrow<Q>, Q: ?Sized, V, S> StandardIndex<&Q> for std::collections::HashMap<K, V, S> {}
