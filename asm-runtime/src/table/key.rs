//! From the keys of a dense table to offsets, in row-major order, and back.

use core::fmt::Debug;
use core::hash::Hash;

use crate::hint::unlikely;

/// A primitive integer or a tuple of them.
#[diagnostic::on_unimplemented(
    message = "a dense table needs primitive integer parameters",
    note = "leave out the `in` range to make the table sparse"
)]
pub trait DenseKey: Copy + Debug {
    type Shape: Copy + Eq + Hash + Debug;

    /// How many cells the shape has, or `None` if that is more than `usize` can count.
    fn cells(shape: &Self::Shape) -> Option<usize>;
    /// The key's offset and its cell, if it is inside the shape.
    fn find<'c, V>(self, shape: &Self::Shape, cells: &'c [V]) -> Option<(usize, &'c V)>;
    /// The same, for a loop that goes from row to row.
    #[inline(always)]
    fn find_across<'c, V>(self, shape: &Self::Shape, cells: &'c [V]) -> Option<(usize, &'c V)> {
        self.find(shape, cells)
    }
    /// Moves on to the next key, and says whether it had to start again at the first.
    fn advance(&mut self, shape: &Self::Shape) -> bool;
    /// The same where it need not start again, which lets a loop over one parameter be vectorised.
    #[inline(always)]
    fn count_up(&mut self, shape: &Self::Shape) {
        self.advance(shape);
    }
    fn at(offset: usize, shape: &Self::Shape) -> Self;
    /// The start and the length of each range.
    #[cfg(feature = "rayon")]
    fn axes(shape: &Self::Shape) -> impl Iterator<Item = (i128, usize)>;
    /// The shape with every range starting at 0.
    fn zero_based(shape: Self::Shape) -> Self::Shape;
}

/// The range of one parameter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Axis<I> {
    pub(crate) start: I,
    /// The length saturates, and no table that long can be allocated.
    pub(crate) len: usize,
}

pub trait Integer: DenseKey<Shape = Axis<Self>> + PartialOrd + Eq + Hash {
    /// The distance saturates. From a greater `start` it wraps, to more than the length of any
    /// range from there.
    fn distance_from(self, start: Self) -> usize;
}

impl<I: Integer> Axis<I> {
    pub fn exclusive(start: I, end: I) -> Self {
        Self { start, len: if start < end { end.distance_from(start) } else { 0 } }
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
        impl Integer for $int {
            #[inline(always)]
            fn distance_from(self, start: Self) -> usize {
                usize::try_from(self.wrapping_sub(start) as $unsigned).unwrap_or(usize::MAX)
            }
        }

        impl DenseKey for $int {
            type Shape = Axis<Self>;

            fn cells(axis: &Axis<Self>) -> Option<usize> {
                Some(axis.len).filter(|len| *len < usize::MAX)
            }

            #[cfg(feature = "rayon")]
            fn axes(axis: &Axis<Self>) -> impl Iterator<Item = (i128, usize)> {
                core::iter::once((axis.start as i128, axis.len))
            }

            #[inline(always)]
            fn zero_based(axis: Axis<Self>) -> Axis<Self> {
                Axis { start: 0, ..axis }
            }

            #[inline(always)]
            fn find<'c, V>(self, axis: &Axis<Self>, cells: &'c [V]) -> Option<(usize, &'c V)> {
                let offset = self.distance_from(axis.start);
                Some((offset, cells.get(offset)?))
            }

            #[inline(always)]
            fn advance(&mut self, axis: &Axis<Self>) -> bool {
                let is_last = self.distance_from(axis.start) + 1 == axis.len;
                *self = if is_last { axis.start } else { self.wrapping_add(1) };
                is_last
            }

            #[inline(always)]
            fn count_up(&mut self, _: &Axis<Self>) {
                *self = self.wrapping_add(1);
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

/// Where the key's row starts, the key's place in it, and its length. It returns if the key is outside.
macro_rules! row_of {
    ($key:expr, $shape:expr, $($n:tt)*) => {{
        let mut row_start = 0;
        let mut along = 0;
        let mut row_len;
        $(
            row_start = (row_start + along) * $shape.$n.len;
            row_len = $shape.$n.len;
            along = $key.$n.distance_from($shape.$n.start);
            if along >= row_len {
                unlikely();
                return None;
            }
        )*
        (row_start, along, row_len)
    }};
}

/// `&&`, from right to left.
macro_rules! last_first {
    ($first:expr $(, $rest:expr)*) => { last_first!($($rest),*) && $first };
    () => { true };
}

macro_rules! tuples {
    ($($Done:ident $done:tt)*;) => {};
    ($($Done:ident $done:tt)*; $Next:ident $next:tt $($rest:tt)*) => {
        tuples!(@impl $($Done $done)* $Next $next);
        tuples!($($Done $done)* $Next $next; $($rest)*);
    };
    (@impl $($I:ident $n:tt)*) => {
        impl<$($I: Integer),*> DenseKey for ($($I,)*) {
            type Shape = ($(Axis<$I>,)*);

            fn cells(shape: &Self::Shape) -> Option<usize> {
                [$($I::cells(&shape.$n)?),*].into_iter().try_fold(1, usize::checked_mul)
            }

            #[inline(always)]
            fn find<'c, V>(self, shape: &Self::Shape, cells: &'c [V]) -> Option<(usize, &'c V)> {
                let (row_start, along, row_len) = row_of!(self, shape, $($n)*);
                // Going through the row lets a loop over its cells check the bounds just once.
                // Without that `life` takes 1.2 to 1.5 times as many instructions.
                let row = cells.get(row_start..)?.get(..row_len)?;
                Some((row_start + along, &row[along]))
            }

            #[inline(always)]
            fn find_across<'c, V>(self, shape: &Self::Shape, cells: &'c [V]) -> Option<(usize, &'c V)> {
                let (row_start, along, _) = row_of!(self, shape, $($n)*);
                Some((row_start + along, cells.get(along..)?.get(row_start)?))
            }

            #[inline(always)]
            fn advance(&mut self, shape: &Self::Shape) -> bool {
                last_first!($(self.$n.advance(&shape.$n)),*)
            }

            #[cfg(feature = "rayon")]
            fn axes(shape: &Self::Shape) -> impl Iterator<Item = (i128, usize)> {
                core::iter::empty()$(.chain($I::axes(&shape.$n)))*
            }

            #[inline(always)]
            fn zero_based(shape: Self::Shape) -> Self::Shape {
                ($($I::zero_based(shape.$n),)*)
            }

            fn at(offset: usize, shape: &Self::Shape) -> Self {
                let mut stride = 1 $(* shape.$n.len)*;
                ($({
                    // No divisor is 0. Saying so lets the optimiser drop a key that nobody looks at.
                    stride /= shape.$n.len.max(1);
                    $I::at(offset / stride.max(1) % shape.$n.len.max(1), &shape.$n)
                },)*)
            }
        }
    };
}

tuples!(A 0; B 1 C 2 D 3 E 4 F 5 G 6 H 7 I 8 J 9 K 10 L 11);
