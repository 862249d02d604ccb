//! When it is cheaper to copy a whole value than to keep its changes apart.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::vec::Vec;

use crate::operators::answer::Type;
use crate::operators::probe::Else;

/// To keep one change apart takes at least as long as to copy this many bytes.
const BYTES_PER_CHANGE: usize = 512;
/// Fewer changes than this copy nothing, however small the value is.
const FEW_CHANGES: usize = 16;
const MAX_CHEAP_BYTES: usize = 128;

/// Whether so many changes have cost as much as a copy will. A step thus costs what it changes.
#[inline(always)]
pub fn pays_for(changes: usize, bytes: usize) -> bool {
    changes >= FEW_CHANGES && changes >= bytes / BYTES_PER_CHANGE
}

/// Whether a clone costs no more than to keep a change apart, or to note it.
#[inline(always)]
pub const fn is_cheap<V>() -> bool {
    !core::mem::needs_drop::<V>() && size_of::<V>() <= MAX_CHEAP_BYTES
}

#[inline(always)]
pub fn is_cheap_value<V: ?Sized>(value: &V) -> bool {
    !core::mem::needs_drop::<V>() && size_of_val(value) <= MAX_CHEAP_BYTES
}

/// Says whether so many changes pay for a clone of the value. They never do if its cost is unknown.
pub type Price<V> = fn(&V, usize) -> bool;

pub struct Priced<V>(Type<V>);

#[inline(always)]
pub fn price<V>(value: Type<V>) -> Else<Else<Priced<V>>> {
    Else(Else(Priced(value)))
}

/// A listed change allocates, so it pays for four times the usual bytes.
fn bytes_of<T>(count: usize) -> usize {
    if core::mem::needs_drop::<T>() { usize::MAX } else { count.saturating_mul(size_of::<T>()) / 4 }
}

impl<T> Else<Else<Priced<Vec<Vec<T>>>>> {
    #[inline(always)]
    pub fn get(&self) -> Price<Vec<Vec<T>>> {
        |rows, changes| {
            let allocations = rows.len().saturating_mul(BYTES_PER_CHANGE);
            let bytes = rows.iter().map(|row| bytes_of::<T>(row.len()));
            pays_for(changes, allocations)
                && pays_for(changes, bytes.fold(allocations, usize::saturating_add))
        }
    }
}

macro_rules! lists {
    ($($List:ty),*) => {$(
        impl<T> Else<Priced<$List>> {
            #[inline(always)]
            pub fn get(&self) -> Price<$List> {
                |list, changes| pays_for(changes, bytes_of::<T>(list.len()))
            }
        }
    )*};
}

lists!(Vec<T>, VecDeque<T>, Box<[T]>);

impl<V> Priced<V> {
    #[inline(always)]
    pub fn get(&self) -> Price<V> {
        |_, changes| pays_for(changes, bytes_of::<V>(1))
    }
}
