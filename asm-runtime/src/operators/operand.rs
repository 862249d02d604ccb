//! Helpers whose meaning depends on a type that the macro cannot see.

use alloc::string::String;
use core::cell::OnceCell;
use core::hash::Hash;
use core::marker::PhantomData;
use core::num::{Saturating, Wrapping};
use core::ops::Deref;
use core::time::Duration;

use crate::api::value::{Value, float_hash};
use crate::contract::query_code::Arguments;
use crate::operators::probe::Else;

/// A location's value where an owned one is needed. It is a method call, so that the type expected
/// of the result cannot mislead inference about the location's.
pub struct Read<'a, T: ?Sized>(pub &'a T);

impl<T: ?Sized> Read<'_, T> {
    #[inline(always)]
    pub fn cloned(self) -> T
    where
        T: Clone,
    {
        self.0.clone()
    }
}

pub struct Operand<'a, T: ?Sized>(&'a T);

#[inline(always)]
pub fn operand<T: ?Sized>(value: &T) -> Else<Operand<'_, T>> {
    Else(Operand(value))
}

pub use {operand as argument, operand as pointer, operand as receiver};

/// What an operator takes. Any type will do once it is inferred; these will before.
#[diagnostic::on_unimplemented(
    message = "the type of this operand must be known before it is used",
    label = "write `{Self}` where its variable is bound"
)]
pub trait Number {
    type Plain;
    fn plain(&self) -> &Self::Plain;
}

/// Integer operators also take references.
#[diagnostic::do_not_recommend]
impl<T> Number for &T {
    type Plain = T;

    #[inline(always)]
    fn plain(&self) -> &T {
        self
    }
}

macro_rules! numbers {
    ($($Type:ty $(where $T:ident)?),*) => {$(
        #[diagnostic::do_not_recommend]
        impl$(<$T>)? Number for $Type {
            type Plain = Self;

            #[inline(always)]
            fn plain(&self) -> &Self {
                self
            }
        }
    )*};
}

numbers!(i8, i16, i32, i64, i128, isize, u8, u16, u32, u64, u128, usize, f32, f64);
numbers!(String, &str, Duration, Wrapping<T> where T, Saturating<T> where T);

impl<'a, T: Number> Else<Operand<'a, T>> {
    #[inline(always)]
    pub fn number(&self) -> &'a T::Plain {
        self.0.0.plain()
    }
}

impl<T: Hash + Eq + Value> Else<Operand<'_, T>> {
    #[inline(always)]
    pub fn show_to(&self, visitor: &mut impl Arguments) {
        visitor.argument(self.0.0.shown(), self.0.0);
    }

    #[inline(always)]
    pub fn tells_queries_apart(&self) {}
}

impl<'a, T: Deref + ?Sized> Else<Operand<'a, T>> {
    #[inline(always)]
    pub fn target(&self) -> &'a T::Target {
        self.0.0
    }
}

impl<T: Clone> Else<Operand<'_, T>> {
    #[inline(always)]
    pub fn copy(&self) -> T {
        self.0.0.clone()
    }
}

impl<'a, T: ?Sized> Operand<'a, T> {
    #[inline(always)]
    pub fn number(&self) -> &'a T {
        self.0
    }

    /// Arguments that cannot be hashed, floats apart, are left out of a query's hash.
    #[inline(always)]
    pub fn show_to(&self, visitor: &mut impl Arguments)
    where
        T: Value,
    {
        visitor.argument(self.0.shown(), &float_hash(self.0));
    }

    #[deprecated = "this type is not `Eq + Hash`, so a step that asks n such queries compares n^2 pairs; derive both, or add an index as an argument"]
    #[inline(always)]
    pub fn tells_queries_apart(&self) {}

    #[inline(always)]
    pub fn target(&self) -> &'a T {
        self.0
    }

    /// Rust itself lends a slice to a method that takes `self`.
    #[inline(always)]
    pub fn copy(&self) -> &'a T {
        self.0
    }
}

/// A value of type `V` that is to become an `Option`.
pub struct Optional<T, V>(PhantomData<fn() -> (T, V)>);

#[inline(always)]
pub fn optional<T, V>(_: &V) -> Else<Optional<T, V>> {
    Else(Optional(PhantomData))
}

impl<T> Else<Optional<T, Option<T>>> {
    /// Makes a value whose type is still open, as that of `collect()` is, the `Option` itself.
    #[inline(always)]
    pub fn infer(&self) {}
}

impl<T> Else<Optional<(), Option<T>>> {
    #[inline(always)]
    pub fn wrap(&self, option: Option<T>) -> Option<T> {
        option
    }
}

impl<T, V> Optional<T, V> {
    #[inline(always)]
    pub fn infer(&self) {}

    #[inline(always)]
    pub fn wrap(&self, value: V) -> Option<V> {
        Some(value)
    }
}

#[diagnostic::on_unimplemented(
    message = "expected `{T}` or `Option<{T}>`, found `{Self}`",
    label = "this cannot be stored in an `Option<{T}>`"
)]
pub trait Lift<T> {
    fn lift(self) -> Option<T>;
}

#[diagnostic::do_not_recommend]
impl<T> Lift<T> for T {
    #[inline(always)]
    fn lift(self) -> Option<T> {
        Some(self)
    }
}

#[diagnostic::do_not_recommend]
impl<T> Lift<T> for Option<T> {
    #[inline(always)]
    fn lift(self) -> Self {
        self
    }
}

#[diagnostic::on_unimplemented(
    message = "in a machine, `?` takes an `Option`, and this is `{Self}`",
    label = "for a `Result`, write `.ok()?` or use `match`",
    note = "`.ok()?` fails the step; only a process whose result is a `Result` returns an error with `?`",
    note = "before a pause in the same statement, name the value first: `let value: Type = ..?;`"
)]
pub trait Defined {
    type Value;
    fn defined(self) -> Option<Self::Value>;
}

#[diagnostic::do_not_recommend]
impl<T> Defined for Option<T> {
    type Value = T;

    #[inline(always)]
    fn defined(self) -> Self {
        self
    }
}

#[diagnostic::do_not_recommend]
impl<'a, T> Defined for &'a Option<T> {
    type Value = &'a T;

    #[inline(always)]
    fn defined(self) -> Option<&'a T> {
        self.as_ref()
    }
}

#[diagnostic::do_not_recommend]
impl<'a, T> Defined for &&'a Option<T> {
    type Value = &'a T;

    #[inline(always)]
    fn defined(self) -> Option<&'a T> {
        self.as_ref()
    }
}

#[diagnostic::do_not_recommend]
impl<'a, T> Defined for &'a mut Option<T> {
    type Value = &'a mut T;

    #[inline(always)]
    fn defined(self) -> Option<&'a mut T> {
        self.as_mut()
    }
}

#[diagnostic::do_not_recommend]
impl<'a, T> Defined for &mut &'a Option<T> {
    type Value = &'a T;

    #[inline(always)]
    fn defined(self) -> Option<&'a T> {
        self.as_ref()
    }
}

#[diagnostic::on_unimplemented(
    message = "cannot compare `Option<{T}>` with `{Self}`",
    label = "expected `{T}` or `Option<{T}>`"
)]
pub trait Compare<T> {
    fn equals(option: &Option<T>, other: &Self) -> bool;
}

#[diagnostic::do_not_recommend]
impl<T: PartialEq> Compare<T> for T {
    #[inline(always)]
    fn equals(option: &Option<T>, other: &T) -> bool {
        option.as_ref() == Some(other)
    }
}

#[diagnostic::do_not_recommend]
impl<T: PartialEq> Compare<T> for Option<T> {
    #[inline(always)]
    fn equals(option: &Self, other: &Self) -> bool {
        option == other
    }
}

#[diagnostic::do_not_recommend]
impl Compare<String> for &str {
    #[inline(always)]
    fn equals(option: &Option<String>, other: &Self) -> bool {
        option.as_deref() == Some(other)
    }
}

#[diagnostic::on_unimplemented(
    message = "symbols with the same template ask the same queries, so they need the same types",
    label = "this is `{Self}`, but the earlier symbol has `{T}`",
    note = "if they are different queries, give one template a label of its own"
)]
pub trait SameTemplate<T> {}

#[diagnostic::do_not_recommend]
impl<T> SameTemplate<T> for T {}

pub fn same_template<Earlier, Later: SameTemplate<Earlier>>() {}

/// The value of an abbreviation, computed on first use. `OnceCell::get_or_init` would keep the
/// computation out of line as a cold path.
///
/// With that, a step whose three rules share one abbreviation takes 83 instructions in place of 75.
#[inline(always)]
pub fn force<T>(cell: &OnceCell<T>, compute: impl FnOnce() -> T) -> &T {
    if cell.get().is_none() {
        let _ = cell.set(compute());
    }
    cell.get().expect("the cell was just filled")
}

#[inline(always)]
pub fn typed<T>(value: T) -> T {
    value
}

#[diagnostic::on_unimplemented(
    message = "a reply of type `{T}` cannot be written to a location of type `{Self}`",
    label = "declare this symbol as `Option<{T}>`"
)]
pub trait ReplyLocation<T> {
    fn holding(reply: T) -> Self;
}

#[diagnostic::do_not_recommend]
impl<T> ReplyLocation<T> for Option<T> {
    #[inline(always)]
    fn holding(reply: T) -> Self {
        Some(reply)
    }
}

#[inline(always)]
pub fn replied<T, L: ReplyLocation<T>>(reply: T) -> L {
    L::holding(reply)
}

#[cold]
pub fn wrong_variant() -> ! {
    unreachable!("a reply's variant is checked before it joins a history")
}

/// Names the reply location's field, which lets an editor find its declaration.
#[inline(always)]
pub fn to<Field, Location>(_: &Field, location: Location) -> Option<Location> {
    Some(location)
}

/// A piece of a long program, which `rustc` then compiles by itself.
#[inline(never)]
pub fn piece(rules: impl FnOnce()) {
    rules();
}

/// A sequence that, unlike a block, ends the life of no temporary.
#[inline(always)]
pub fn then<T>(_: impl Sized, value: T) -> T {
    value
}

/// The value of a `return` from rules that have failed.
#[inline(always)]
pub fn stop<T: Default>() -> T {
    T::default()
}

/// What the function of a process gives. It is not `()`, so a `return` in a user's macro is refused.
#[derive(Default)]
pub struct EndOfStep;

/// `dbg!`, with the text of its argument as the user wrote it.
#[cfg(feature = "std")]
pub fn debugged<T: core::fmt::Debug>(
    value: T,
    text: &str,
    (line, column): (u32, u32),
    file: &str,
) -> T {
    std::eprintln!("[{file}:{line}:{column}] {text} = {value:#?}");
    value
}

#[cfg(feature = "std")]
#[doc(hidden)]
#[macro_export]
macro_rules! __if_std {
    ({ $with:expr } else { $without:expr }) => {
        $with
    };
}

#[cfg(not(feature = "std"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __if_std {
    ({ $with:expr } else { $without:expr }) => {
        $without
    };
}

/// What is inside an `Option` that has been checked.
#[inline(always)]
pub fn inside<T>(option: Option<T>) -> T {
    option.expect("it was checked beforehand")
}
