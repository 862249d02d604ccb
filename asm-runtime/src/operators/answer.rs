//! Yes or no, as a type.
//!
//! Generated code has one branch for each answer, though often only one of them passes the borrow
//! checker. So a branch begins with `answer.when()` or `answer.unless()`. Under the other answer that
//! call gives an empty type, the rest of the branch cannot be reached, and `rustc` checks only its types.

use core::convert::Infallible;
use core::marker::PhantomData;

#[derive(Clone, Copy, Default)]
pub struct Yes;

#[derive(Clone, Copy, Default)]
pub struct No;

impl Yes {
    #[inline(always)]
    pub fn holds(self) -> bool {
        true
    }

    #[inline(always)]
    pub fn when(self) {}

    pub fn unless(self) -> Infallible {
        never()
    }

    /// The value of the branch that was taken, which may have a type of its own.
    #[inline(always)]
    pub fn choose<A, B>(self, yes: Option<A>, _no: Option<B>) -> A {
        yes.unwrap_or_else(|| never())
    }
}

impl No {
    #[inline(always)]
    pub fn holds(self) -> bool {
        false
    }

    pub fn when(self) -> Infallible {
        never()
    }

    #[inline(always)]
    pub fn unless(self) {}

    #[inline(always)]
    pub fn choose<A, B>(self, _yes: Option<A>, no: Option<B>) -> B {
        no.unwrap_or_else(|| never())
    }
}

/// Begins code that is there only for its types.
pub fn for_types() -> Infallible {
    never()
}

#[cold]
pub fn never() -> ! {
    unreachable!("this code is compiled only for its types")
}

/// The type of a place, without a borrow of that place.
pub struct Type<T: ?Sized>(PhantomData<fn(&T)>);

impl<T: ?Sized> Clone for Type<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for Type<T> {}

impl<T: ?Sized> Type<T> {
    #[inline(always)]
    pub fn inferred() -> Self {
        Self(PhantomData)
    }

    pub fn of(_: &T) -> Self {
        Self(PhantomData)
    }
}

impl<T> Type<T> {
    /// Tells `rustc` that the value has this type.
    #[inline(always)]
    pub fn having(&self, value: T) -> T {
        value
    }
}

#[doc(hidden)]
#[macro_export]
macro_rules! __type_of {
    ($place:expr) => {
        if false {
            $crate::__private::for_types();
            $crate::__private::Type::of(&$place)
        } else {
            $crate::__private::Type::inferred()
        }
    };
}

/// Defines a function whose result has the method `yes_or_no`. The first row whose bounds may hold
/// gives the answer, and the last row holds for all types.
macro_rules! question {
    ($(#[$doc:meta])* $name:ident, $Question:ident<$($T:ident),*> { $($rows:tt)* }) => {
        pub struct $Question<$($T: ?Sized),*>($(Type<$T>),*);

        $(#[$doc])*
        #[inline(always)]
        #[allow(non_snake_case)]
        pub fn $name<$($T: ?Sized),*>($($T: Type<$T>),*) -> question!(@type $Question<$($T),*>; $($rows)*) {
            question!(@value $Question($($T),*); $($rows)*)
        }

        question!(@rows $Question; $($rows)*);
    };
    (@type $Inner:ty; $generics:tt $arguments:tt => $Answer:ident;) => { $Inner };
    (@type $Inner:ty; $generics:tt $arguments:tt => $Answer:ident; $($rows:tt)+) => {
        Else<question!(@type $Inner; $($rows)+)>
    };
    (@value $inner:expr; $generics:tt $arguments:tt => $Answer:ident;) => { $inner };
    (@value $inner:expr; $generics:tt $arguments:tt => $Answer:ident; $($rows:tt)+) => {
        Else(question!(@value $inner; $($rows)+))
    };
    (@rows $Question:ident;) => {};
    (@rows $Question:ident; [$($generics:tt)*] ($($Argument:ty),*) => $Answer:ident; $($rows:tt)*) => {
        impl<$($generics)*> question!(@type $Question<$($Argument),*>; [] () => $Answer; $($rows)*) {
            #[inline(always)]
            pub fn yes_or_no(&self) -> $Answer {
                $Answer
            }
        }

        question!(@rows $Question; $($rows)*);
    };
}

pub(crate) use question;
