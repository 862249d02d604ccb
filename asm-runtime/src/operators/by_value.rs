//! Whether a method takes its receiver by value. A variable that is only lent to a step must then be cloned.
//!
//! In code that never runs, the method is called on a `&T`, for which a trait of ours has one of that name
//! too. Rust prefers the user's if it takes `&self`. Ours takes `&mut self`, which the spy notices.
//! If `T` has none, the same is asked of what it derefs to.

use alloc::boxed::Box;
use core::ops::Deref;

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

pub struct Target<T: ?Sized>(Type<T>);

/// Its `get` gives the type that `Deref` leads to, or else the same.
#[inline(always)]
pub fn target<T: ?Sized>(ty: Type<T>) -> Else<Target<T>> {
    Else(Target(ty))
}

impl<T: Deref + ?Sized> Else<Target<T>> {
    #[inline(always)]
    pub fn get(&self) -> Type<T::Target> {
        Type::inferred()
    }
}

impl<T: ?Sized> Target<T> {
    #[inline(always)]
    pub fn get(&self) -> Type<T> {
        self.0
    }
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
    (if $open:expr, $ty:expr, $result:ident = $method:ident($($argument:ident: $Argument:ident),*)) => {{
        trait __Missing {
            fn $method<$($Argument,)* __Result>(&mut self, $(_: $Argument),*) -> __Result {
                ::core::unreachable!()
            }
        }
        impl<__T: ?::core::marker::Sized> __Missing for &__T {}
        // It stands in once the answer is known, since a further type may have another method of the name.
        struct __Found;
        impl __Found {
            fn $method<$($Argument,)* __Result>(&self, $(_: $Argument),*) -> __Result {
                ::core::unreachable!()
            }
        }
        let open = $open;
        let ty = $ty;
        $crate::__takes_self!(@ask open, ty, $result = $method($($argument),*));
        $crate::__takes_self!(@ask open, ty, $result = $method($($argument),*));
        $crate::__takes_self!(@ask open, ty, $result = $method($($argument),*));
        open
    }};
    (@ask $open:ident, $ty:ident, $result:ident = $method:ident($($argument:ident),*)) => {
        let $ty = $open.pick($ty, $crate::__private::Type::<__Found>::inferred());
        let tag = 0;
        if false {
            $crate::__private::for_types();
            let _ = $result.is($crate::__private::spy_on_reference($ty)[tag].$method($($argument.get()),*));
        }
        let $open = $open.and($crate::__private::changes($crate::__private::Type::of(&tag)).yes_or_no());
        let $ty = $crate::__private::target($ty).get();
    };
}
