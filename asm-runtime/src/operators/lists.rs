//! The methods of a list that panic at a bad index, where a machine faults.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;

use super::probe::Else;

pub trait List {
    /// `VecDeque::remove` gives `None` instead.
    const REMOVE_PANICS: bool = false;

    fn length(&self) -> usize;
}

macro_rules! lists {
    ($([$($generics:tt)*] $Type:ty, $remove_panics:expr, $length:expr;)*) => {$(
        impl<$($generics)*> List for $Type {
            const REMOVE_PANICS: bool = $remove_panics;

            #[inline(always)]
            fn length(&self) -> usize {
                $length(self)
            }
        }
    )*};
}

lists! {
    [T] Vec<T>, true, Vec::len;
    [T] VecDeque<T>, false, VecDeque::len;
    [T] [T], false, <[T]>::len;
    [T, const N: usize] [T; N], false, <[T]>::len;
    [L: List + ?Sized] Box<L>, L::REMOVE_PANICS, L::length;
    [L: List + ?Sized] &mut L, L::REMOVE_PANICS, L::length;
}

pub struct Indices<'a, C: ?Sized, I>(&'a C, &'a I);

#[inline(always)]
pub fn list_index<'a, C: ?Sized, I>(receiver: &'a C, index: &'a I) -> Else<Indices<'a, C, I>> {
    Else(Indices(receiver, index))
}

impl<L: List + ?Sized> Else<Indices<'_, L, usize>> {
    /// For `insert`.
    #[inline(always)]
    pub fn is_past_the_end(&self) -> bool {
        *self.0.1 > self.0.0.length()
    }

    /// For `swap` and `swap_remove`.
    #[inline(always)]
    pub fn is_outside(&self) -> bool {
        *self.0.1 >= self.0.0.length()
    }

    #[inline(always)]
    pub fn cannot_remove(&self) -> bool {
        L::REMOVE_PANICS && self.is_outside()
    }
}

impl<C: ?Sized, I> Indices<'_, C, I> {
    #[inline(always)]
    pub fn is_past_the_end(&self) -> bool {
        false
    }

    #[inline(always)]
    pub fn is_outside(&self) -> bool {
        false
    }

    #[inline(always)]
    pub fn cannot_remove(&self) -> bool {
        false
    }
}
