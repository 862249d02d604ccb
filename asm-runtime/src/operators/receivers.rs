//! Whether a method changes its receiver. Only `rustc` knows, so generated code asks it.
//!
//! In code that never runs, the method is called on `spy[tag]`, where `tag` is an integer of no
//! stated type. If the method takes `&mut self`, Rust needs `IndexMut`, which only a `u8` has.
//! Otherwise nothing constrains the tag, and it is an `i32`.

use core::convert::Infallible;
use core::marker::PhantomData;
use core::ops::{Index, IndexMut};
use core::panic::RefUnwindSafe;

use super::answer::{No, Type, Yes, never, question};
use super::probe::Else;

pub struct Spy<T: ?Sized>(Type<T>);

pub fn spy<T: ?Sized>(_: &T) -> Spy<T> {
    never()
}

impl<T: ?Sized, Tag> Index<Tag> for Spy<T> {
    type Output = T;

    fn index(&self, _: Tag) -> &T {
        never()
    }
}

impl<T: ?Sized> IndexMut<u8> for Spy<T> {
    fn index_mut(&mut self, _: u8) -> &mut T {
        never()
    }
}

question! {
    /// Whether a call has taken the spy by `&mut`.
    changes, Changes<Tag> {
        [] (i32) => No;
        [] (u8) => Yes;
    }
}

question! {
    /// Whether a value can change behind a shared reference.
    has_cells, HasCells<T> {
        [T: RefUnwindSafe + ?Sized] (T) => No;
        [T: ?Sized] (T) => Yes;
    }
}

/// Gives the call on the spy the types that the real call has.
pub struct Witness<T>(PhantomData<fn(T) -> T>);

#[inline(always)]
pub fn witness<T>() -> Witness<T> {
    Witness(PhantomData)
}

impl<T> Witness<T> {
    pub fn get(&self) -> T {
        never()
    }

    #[inline(always)]
    pub fn is(&self, value: T) -> T {
        value
    }
}

impl Yes {
    /// Makes a tag that of a change.
    #[inline(always)]
    pub fn tell(self, _tag: u8) {}

    /// What only a change needs.
    #[inline(always)]
    pub fn keep<T>(self, value: T) -> T {
        value
    }
}

impl No {
    #[inline(always)]
    pub fn tell<Tag>(self, _tag: Tag) {}

    pub fn keep<T>(self, _: T) -> Infallible {
        never()
    }
}

/// A tag that is read before the calls that decide it.
pub trait Tag: Copy {
    const IS_CHANGE: bool;
    type When;
    type Unless;

    fn when() -> Self::When;
    fn unless() -> Self::Unless;
}

impl Tag for i32 {
    const IS_CHANGE: bool = false;
    type When = Infallible;
    type Unless = ();

    #[inline(always)]
    fn unless() {}

    fn when() -> Infallible {
        never()
    }
}

impl Tag for u8 {
    const IS_CHANGE: bool = true;
    type When = ();
    type Unless = Infallible;

    fn unless() -> Infallible {
        never()
    }

    #[inline(always)]
    fn when() {}
}

#[inline(always)]
pub fn is_change<T: Tag>(_: T) -> bool {
    T::IS_CHANGE
}

#[inline(always)]
pub fn when_change<T: Tag>(_: T) -> T::When {
    T::when()
}

#[inline(always)]
pub fn unless_change<T: Tag>(_: T) -> T::Unless {
    T::unless()
}

/// Rust copies a receiver that is `Copy` before it evaluates the arguments, which may then change it.
pub struct Early<'a, T: ?Sized>(Option<&'a T>);

#[inline(always)]
pub fn early<T: ?Sized>(receiver: Option<&T>) -> Else<Early<'_, T>> {
    Else(Early(receiver))
}

impl<T: Copy> Else<Early<'_, T>> {
    #[inline(always)]
    pub fn copy(&self) -> Copied<T> {
        Copied(self.0.0.copied())
    }
}

impl<T: ?Sized> Early<'_, T> {
    #[inline(always)]
    pub fn copy(&self) -> NotCopied<T> {
        NotCopied(Type::inferred())
    }
}

pub struct Copied<T>(Option<T>);
pub struct NotCopied<T: ?Sized>(Type<T>);

impl<T> Copied<T> {
    #[inline(always)]
    pub fn get(&self) -> Option<&T> {
        self.0.as_ref()
    }
}

impl<T: ?Sized> NotCopied<T> {
    #[inline(always)]
    pub fn get<'a>(&self) -> Option<&'a T> {
        None
    }
}

question! {
    /// Whether Rust evaluates the right side of `+=` before the left.
    are_scalars, AreScalars<T, U> {
        [T: Scalar, U: Scalar] (T, U) => Yes;
        [T: ?Sized, U: ?Sized] (T, U) => No;
    }
}

pub trait Scalar {}

macro_rules! scalars {
    ($($Type:ty),*) => { $(impl Scalar for $Type {})* };
}

scalars!(bool, f32, f64, i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize);
