//! Whether a method takes its receiver by value. A variable that is only lent to a step must then be cloned.
//!
//! In code that never runs, a trait of ours has a method of that name too. It takes `&mut self`, so Rust
//! prefers the user's, and the spy notices if there is none. A call on a `&T` finds a method that takes
//! `&self`. Failing that, a call on a `T` finds one that takes `self`.
//!
//! But a trait for all types has a method for `&T` too. So first the call is made on a type of ours, whose own method
//! takes `&self` and so gives way only to one of those that takes `self`.

use alloc::boxed::Box;

use super::answer::{No, Type, Yes, never, question};
use super::probe::Else;
use super::receivers::Spy;

question! {
    /// Whether a clone can and must stand in for a move.
    moves, Moves<T> {
        [T: Copy] (T) => No;
        [T: Clone] (T) => Yes;
        [T: ?Sized] (T) => No;
    }
}

/// The result of that method of ours.
pub struct Ours;

question! {
    is_of_blanket, IsOfBlanket<Result> {
        [] (Ours) => No;
        [R: ?Sized] (R) => Yes;
    }
}

pub struct Unboxed<T: ?Sized>(Type<T>);

/// Its `get` gives the answer whether it is a `Box`, out of which Rust can move too, and the type inside.
#[inline(always)]
pub fn unboxed<T: ?Sized>(ty: Type<T>) -> Else<Unboxed<T>> {
    Else(Unboxed(ty))
}

impl<T: ?Sized> Else<Unboxed<Box<T>>> {
    #[inline(always)]
    pub fn get(&self) -> (Yes, Type<T>) {
        (Yes, Type::inferred())
    }
}

impl<T: ?Sized> Unboxed<T> {
    #[inline(always)]
    pub fn get(&self) -> (No, Type<T>) {
        (No, self.0)
    }
}

pub fn spy_on_value<T: ?Sized>(_: Type<T>) -> Spy<T> {
    never()
}

pub fn spy_on_reference<'a, T: ?Sized>(_: Type<T>) -> Spy<&'a T> {
    never()
}

impl Yes {
    #[inline(always)]
    pub fn and<Answer>(self, other: Answer) -> Answer {
        other
    }

    #[inline(always)]
    pub fn and_not<Answer: Negated>(self, _: Answer) -> Answer::Opposite {
        Default::default()
    }

    #[inline(always)]
    pub fn pick<A, B>(self, yes: A, _no: B) -> A {
        yes
    }

    /// A value can be moved out of a box as out of a variable.
    #[inline(always)]
    pub fn receiver<T: Clone>(self, place: &T) -> Box<T> {
        Box::new(place.clone())
    }
}

impl No {
    #[inline(always)]
    pub fn and<Answer>(self, _: Answer) -> Self {
        self
    }

    #[inline(always)]
    pub fn and_not<Answer>(self, _: Answer) -> Self {
        self
    }

    #[inline(always)]
    pub fn pick<A, B>(self, _yes: A, no: B) -> B {
        no
    }

    #[inline(always)]
    pub fn receiver<T: ?Sized>(self, place: &T) -> &T {
        place
    }
}

pub trait Negated {
    type Opposite: Default;
}

impl Negated for Yes {
    type Opposite = No;
}

impl Negated for No {
    type Opposite = Yes;
}

/// The answer whether the method takes a value of the type, unless `open` is already no. The arguments and
/// the result are witnesses.
#[doc(hidden)]
#[macro_export]
macro_rules! __takes_self {
    (if $open:expr, $ty:expr, $result:ident = $method:ident $arguments:tt) => {{
        // It stands in once the answer is known, since a further type may have another method of the name.
        struct __Known;
        impl __Known {
            $crate::__takes_self!(@method [&] $method $arguments);
        }
        let ty = $ty;
        let open = $open;
        let is_of_blanket = $crate::__takes_self!(@blanket open, $method $arguments);
        let (takes, is_missing) = $crate::__takes_self!(@ask open.and_not(is_of_blanket), ty, $result = $method $arguments);
        let (is_box, inner) = $crate::__private::unboxed(ty).get();
        let (takes_inner, _) = $crate::__takes_self!(@ask is_missing.and(is_box), inner, $result = $method $arguments);
        is_of_blanket.pick(is_of_blanket, takes.pick(takes, takes_inner))
    }};
    (@blanket $open:ident, $method:ident($($argument:ident: $Argument:ident),*)) => {{
        // It has the traits of every value.
        #[derive(::core::clone::Clone, ::core::cmp::PartialEq, ::core::fmt::Debug)]
        struct __Any;
        impl __Any {
            fn $method<$($Argument),*>(&self, $(_: $Argument),*) -> $crate::__private::Ours {
                $crate::__private::Ours
            }
        }
        let result = $crate::__private::type_of!($open.pick(__Any, &__Any).$method($($argument.get()),*));
        $crate::__private::is_of_blanket(result).yes_or_no()
    }};
    (@ask $open:expr, $ty:ident, $result:ident = $method:ident $arguments:tt) => {{
        let open = $crate::__takes_self!(@lacks [&] [] spy_on_reference, $open, $ty, $result = $method $arguments);
        let is_missing = $crate::__takes_self!(@lacks [] [&] spy_on_value, open, $ty, $result = $method $arguments);
        (open.and_not(is_missing), is_missing)
    }};
    (@lacks [$($reference:tt)?] [$($known:tt)?] $spy:ident, $open:expr, $ty:ident, $result:ident = $method:ident($($argument:ident: $Argument:ident),*)) => {{
        trait __Missing {
            $crate::__takes_self!(@method [&mut] $method($($argument: $Argument),*));
        }
        impl<__T: ?::core::marker::Sized> __Missing for $($reference)? __T {}
        let open = $open;
        let ty = open.pick($ty, $crate::__private::Type::<$($known)? __Known>::inferred());
        let tag = 0;
        if false {
            $crate::__private::for_types();
            let _ = $result.is($crate::__private::$spy(ty)[tag].$method($($argument.get()),*));
        }
        open.and($crate::__private::changes($crate::__private::Type::of(&tag)).yes_or_no())
    }};
    (@method [$($reference:tt)*] $method:ident($($argument:ident: $Argument:ident),*)) => {
        fn $method<$($Argument,)* __Result>($($reference)* self, $(_: $Argument),*) -> __Result {
            ::core::unreachable!()
        }
    };
}
