//! Where a step keeps its history: inside the machine if the program's bound is small.

use alloc::vec::Vec;

/// Buffers up to this many entries are kept for reuse when they run empty.
pub(crate) const SPARE_CAPACITY: usize = 256;

pub trait Layout {
    /// Whether a scan of all the cells is always short.
    const IS_SMALL: bool;
    const HAS_ONE_CELL: bool = false;
    type Cells<T: Clone>: Cells<T>;
}

/// Cells that are filled from the front and emptied when the step ends.
pub trait Cells<T>: AsRef<[Option<T>]> + AsMut<[Option<T>]> {
    fn empty() -> Self;
    fn put(&mut self, index: usize, value: T);
    /// Becomes a copy of `source`, of which only the first `len` cells are filled.
    fn copy_from(&mut self, source: &Self, len: usize);
    /// Visits the first `len` cells, and perhaps empty ones after them.
    fn each(len: usize, visit: impl FnMut(usize));
}

/// The layout for a program that issues at most `N` queries in a step.
///
/// Without it the benchmark `event loop` takes 196 instructions in place of 78.
pub struct Inline<const N: usize>;

impl<const N: usize> Layout for Inline<N> {
    const IS_SMALL: bool = true;
    const HAS_ONE_CELL: bool = N == 1;
    type Cells<T: Clone> = [Option<T>; N];
}

impl<T: Clone, const N: usize> Cells<T> for [Option<T>; N] {
    fn copy_from(&mut self, source: &Self, _: usize) {
        self.clone_from(source);
    }

    fn empty() -> Self {
        [const { None }; N]
    }

    #[inline(always)]
    fn put(&mut self, index: usize, value: T) {
        *self
            .get_mut(index)
            .expect("one term asked two queries, so a function in it is not pure") = Some(value);
    }

    #[inline(always)]
    fn each(_: usize, mut visit: impl FnMut(usize)) {
        const { assert!(N <= 4) };
        // The visits are spelled out, so that each cell is at a fixed address.
        macro_rules! visit {
            ($($index:literal)*) => {$(if $index < N { visit($index); })*};
        }
        visit!(0 1 2 3);
    }
}

pub struct Heap;

impl Layout for Heap {
    const IS_SMALL: bool = false;
    type Cells<T: Clone> = Vec<Option<T>>;
}

impl<T: Clone> Cells<T> for Vec<Option<T>> {
    fn copy_from(&mut self, source: &Self, len: usize) {
        self.clear();
        // The copy gets all `len` cells, so that filling one does not move the copy.
        self.extend((0..len).map(|index| source.get(index).cloned().flatten()));
    }

    fn empty() -> Self {
        Self::new()
    }

    #[inline(always)]
    fn put(&mut self, index: usize, value: T) {
        #[cold]
        #[inline(never)]
        fn grow<T>(cells: &mut Vec<Option<T>>, len: usize) {
            cells.resize_with(len, || None);
        }
        if index == self.len() {
            return self.push(Some(value));
        }
        if index > self.len() {
            grow(self, index + 1);
        }
        self[index] = Some(value);
    }

    #[inline(always)]
    fn each(len: usize, mut visit: impl FnMut(usize)) {
        for index in 0..len {
            visit(index);
        }
    }
}
