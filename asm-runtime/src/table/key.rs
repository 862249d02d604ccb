//! From the keys of a dense table to offsets, in row-major order, and back.

use core::fmt::Debug;
use core::hash::Hash;

/// A primitive integer or a tuple of them.
#[diagnostic::on_unimplemented(
    message = "a dense table needs primitive integer parameters",
    note = "leave out the `in` range to make the table sparse"
)]
pub trait DenseKey: Copy + Debug {
    type Shape: Copy + Eq + Hash + Debug;

    /// `None` if that is more than `usize` can count.
    fn cells(shape: &Self::Shape) -> Option<usize>;
    /// Not below the number of cells if the key is outside the shape.
    fn offset(self, shape: &Self::Shape) -> usize;
    fn at(offset: usize, shape: &Self::Shape) -> Self;
}

/// The range of one parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Axis<I> {
    pub(crate) start: I,
    /// Saturates, and no table that long can be allocated.
    pub(crate) len: usize,
}

impl<I: DenseKey<Shape = Self> + PartialOrd> Axis<I> {
    pub fn exclusive(start: I, end: I) -> Self {
        let len = if start < end { end.offset(&Self { start, len: 0 }) } else { 0 };
        Self { start, len }
    }

    pub fn inclusive(start: I, end: I) -> Self {
        Self {
            start,
            len: Self::exclusive(start, end).len.saturating_add(usize::from(start <= end)),
        }
    }
}

macro_rules! integers {
    ($($int:ty: $unsigned:ty),*) => {$(
        impl DenseKey for $int {
            type Shape = Axis<Self>;

            fn cells(axis: &Axis<Self>) -> Option<usize> {
                Some(axis.len).filter(|len| *len < usize::MAX)
            }

            // A key below the start wraps to a distance beyond the end.
            #[inline(always)]
            fn offset(self, axis: &Axis<Self>) -> usize {
                usize::try_from(self.wrapping_sub(axis.start) as $unsigned).unwrap_or(usize::MAX)
            }

            #[inline(always)]
            fn at(offset: usize, axis: &Axis<Self>) -> Self {
                axis.start.wrapping_add(offset as Self)
            }
        }
    )*};
}

integers!(u8: u8, u16: u16, u32: u32, u64: u64, u128: u128, usize: usize);
integers!(i8: u8, i16: u16, i32: u32, i64: u64, i128: u128, isize: usize);

macro_rules! tuples {
    ($($Done:ident $done:tt)*;) => {};
    ($($Done:ident $done:tt)*; $Next:ident $next:tt $($rest:tt)*) => {
        tuples!(@impl $($Done $done)* $Next $next);
        tuples!($($Done $done)* $Next $next; $($rest)*);
    };
    (@impl $($I:ident $n:tt)*) => {
        impl<$($I: DenseKey<Shape = Axis<$I>> + Eq + Hash),*> DenseKey for ($($I,)*) {
            type Shape = ($(Axis<$I>,)*);

            fn cells(shape: &Self::Shape) -> Option<usize> {
                [$($I::cells(&shape.$n)?),*].into_iter().try_fold(1, usize::checked_mul)
            }

            #[inline(always)]
            fn offset(self, shape: &Self::Shape) -> usize {
                let mut offset = 0_usize;
                $(
                    let along = self.$n.offset(&shape.$n);
                    if along >= shape.$n.len {
                        return usize::MAX;
                    }
                    offset = offset * shape.$n.len + along;
                )*
                offset
            }

            fn at(offset: usize, shape: &Self::Shape) -> Self {
                let mut stride = 1 $(* shape.$n.len)*;
                ($({
                    stride /= shape.$n.len;
                    $I::at(offset / stride % shape.$n.len, &shape.$n)
                },)*)
            }
        }
    };
}

tuples!(A 0; B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10 L 11);
