//! The cells of a second table that belong to some instances of a loop, and to no others.

use alloc::vec::Vec;
use core::ops::Range;

use crate::api::value::Value;
use crate::table::dense::Dense;
use crate::table::key::DenseKey;
use crate::write::draft::costs::is_cheap;
use crate::write::rows::Row;

/// A loop must own one part in so many of a table, or else a copy would cost more than its changes.
const SMALLEST_SHARE: usize = 64;
const SMALL_BYTES: usize = 4096;

/// Which cells each instance owns.
#[derive(Clone, Copy)]
pub struct Layout {
    /// The first cell of the first instance.
    start: usize,
    /// How many cells an instance has.
    stride: usize,
}

impl Layout {
    /// `prefix` is the start of the first instance's keys. Its last number grows from one to the next.
    pub fn of_table<K: DenseKey, V>(
        table: &Dense<K, V>,
        prefix: &[i128],
        count: usize,
    ) -> Option<Self> {
        let mut layout = Self { start: 0, stride: table.cells.len() };
        for (key, (start, len)) in prefix.iter().zip(K::axes(&table.shape)) {
            let along =
                usize::try_from(key.wrapping_sub(start)).ok().filter(|along| *along < len)?;
            layout.stride /= len;
            layout.start += along * layout.stride;
        }
        layout.if_large(count, table.cells.len())
    }

    pub fn of_list<V>(list: &[V], prefix: &[i128], count: usize) -> Option<Self> {
        let start = usize::try_from(*prefix.first()?).ok().filter(|start| *start < list.len())?;
        Self { start, stride: 1 }.if_large(count, list.len())
    }

    fn if_large(self, count: usize, cells: usize) -> Option<Self> {
        (self.stride.saturating_mul(count) >= cells / SMALLEST_SHARE).then_some(self)
    }

    pub fn slab<V>(self, second: &mut [V]) -> Slab<'_, V> {
        Slab { layout: self, cells: &mut second[self.start..] }
    }
}

pub struct Slab<'a, V> {
    layout: Layout,
    cells: &'a mut [V],
}

impl<'a, V> Slab<'a, V> {
    /// The offset of its first cell, and its cells.
    #[inline(always)]
    pub fn open(self) -> (usize, &'a mut [V]) {
        (self.layout.start, self.cells)
    }
}

/// A slab whose cells are changed again and again. A small one shares its cache lines with the slabs of
/// other threads, so the thread works on a copy.
pub struct Nearby<'a, V> {
    slab: &'a mut [V],
    copy: Vec<V>,
}

impl<'a, V: Value> Nearby<'a, V> {
    pub fn new(slab: &'a mut [V]) -> Self {
        let is_small = is_cheap::<V>() && size_of_val(slab) <= SMALL_BYTES;
        Self {
            copy: if is_small { slab.iter().map(V::duplicate).collect() } else { Vec::new() },
            slab,
        }
    }

    pub fn cells(&mut self) -> &mut [V] {
        if self.copy.is_empty() { self.slab } else { &mut self.copy }
    }
}

impl<V> Drop for Nearby<'_, V> {
    fn drop(&mut self) {
        self.slab[..self.copy.len()].swap_with_slice(&mut self.copy);
    }
}

/// A list of slabs, as nested pairs.
pub trait Slabs: Send {
    /// Cuts off the cells of so many instances.
    fn take_first(&mut self, count: usize) -> Self;
}

impl Slabs for () {
    fn take_first(&mut self, _: usize) {}
}

impl<V: Send, Rest: Slabs> Slabs for (Slab<'_, V>, Rest) {
    fn take_first(&mut self, count: usize) -> Self {
        let (slab, rest) = self;
        let layout = slab.layout;
        let len = layout.stride.saturating_mul(count).min(slab.cells.len());
        let (cells, others) = core::mem::take(&mut slab.cells).split_at_mut(len);
        slab.cells = others;
        slab.layout.start += len;
        (Slab { layout, cells }, rest.take_first(count))
    }
}

/// Does what [`Rows::row`](crate::write::rows::Rows::row) does, in a slab. It also gives the row's offsets.
#[inline(always)]
pub fn slab_row<'a, K: DenseKey, V>(
    (first, slab): (usize, &'a mut [V]),
    table: &'a Dense<K, V>,
    len: usize,
    ends: impl FnOnce() -> Option<[K; 2]>,
) -> Option<(Row<'a, V>, Range<usize>)> {
    let start = match len {
        0 => first,
        _ => {
            let [start, last] = ends()?.map(|key| Some(key.find(&table.shape, &table.cells)?.0));
            start.filter(|start| start.checked_add(len - 1) == last)?
        }
    };
    let next = slab.get_mut(start.checked_sub(first)?..)?.get_mut(..len)?;
    Some((Row::new(next, &table.cells[start..][..len]), start..start + len))
}
