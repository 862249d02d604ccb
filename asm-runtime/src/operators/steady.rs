//! Gives a range one order in every evaluation, where a choice depends on positions in it.
//!
//! Equal hash sets yield their items in different orders, so those are sorted. Any other range keeps
//! its order under a seed. The explorer sorts a list too, which may have been filled from such a set.

use alloc::collections::{btree_map, btree_set};
use alloc::vec::Vec;
use core::iter::{Chain, Cloned, Copied, Enumerate, Filter, FilterMap, Map, Rev, StepBy};
use core::ops::{Range, RangeInclusive};

use crate::api::outline::Outline;
use crate::contract::choice::Chooser;
use crate::operators::abilities::{Abilities, Compares, Hashes, Prints, Probe, answer};
use crate::operators::candidates::Candidates;
use crate::operators::probe::Else;
use crate::operators::unwind::Collected;

/// The explorer sorts a list once for each of its items, which would take too long beyond this.
const MAX_SORTED_LIST: usize = 1024;

/// An iterator whose order follows from its type.
pub trait Ordered {}

macro_rules! ordered {
    ($([$($parameters:tt)*] $Iterator:ty;)*) => {$(impl<$($parameters)*> Ordered for $Iterator {})*};
}

ordered! {
    [T] Range<T>;
    [T] RangeInclusive<T>;
    [T, const N: usize] core::array::IntoIter<T, N>;
    [T] btree_set::Iter<'_, T>;
    [T] btree_set::IntoIter<T>;
    [K, V] btree_map::Iter<'_, K, V>;
    [K, V] btree_map::IntoIter<K, V>;
    [K, V] btree_map::Keys<'_, K, V>;
    [A: Ordered, B: Ordered] Chain<A, B>;
    [I: Ordered] Cloned<I>;
    [I: Ordered] Copied<I>;
    [I: Ordered] Enumerate<I>;
    [I: Ordered] Rev<I>;
    [I: Ordered] StepBy<I>;
    [I: Ordered, F] Filter<I, F>;
    [I: Ordered, F] FilterMap<I, F>;
    [I: Ordered, F] Map<I, F>;
    [I: Ordered + Iterator] Collected<I>;
}

/// The iterator is [`Ordered`].
pub struct Sorted;
/// The iterator has two ends, which that of a hash table never has.
pub struct Listed;
pub struct Unknown;

answer! {
    [I: Ordered] Else<Else<Probe<I>>> => order: Sorted;
    [I: DoubleEndedIterator] Else<Probe<I>> => order: Listed;
    [I] Probe<I> => order: Unknown;
}

pub trait Order {
    const IS_SORTED: bool = false;
    /// Whether its name is worth a look. If it always is, the benchmark of `choose` takes 600
    /// instructions in place of 101.
    const MAY_BE_HASHED: bool = false;
}

impl Order for Sorted {
    const IS_SORTED: bool = true;
}

impl Order for Listed {}

impl Order for Unknown {
    const MAY_BE_HASHED: bool = true;
}

type Steadied<I, Answers> = (Candidates<I>, Abilities<I, Answers>);

/// `place` is that of the choice whose range this is. A loop around a choice has none.
#[inline(always)]
pub fn steady<R, O, C, P, H>(
    range: R,
    chooser: Option<&mut Chooser>,
    place: Option<u64>,
) -> Steadied<R::IntoIter, (O, C, P, H)>
where
    R: IntoIterator,
    O: Order,
    C: Compares<R::Item>,
    P: Prints<R::Item>,
    H: Hashes<R::Item>,
{
    let items = range.into_iter();
    let is_hashed = O::MAY_BE_HASHED && walks_hash_table(core::any::type_name::<R::IntoIter>());
    let is_explored = !O::IS_SORTED
        && chooser.as_deref().zip(place).is_some_and(|(chooser, place)| chooser.explores(place))
        && items.size_hint().0 <= MAX_SORTED_LIST;
    if !is_hashed && !is_explored {
        return (Candidates::Counted(items), Abilities::unknown());
    }
    let mut items: Vec<_> = items.collect();
    let is_sorted = sort::<_, C, P, H>(&mut items);
    if let Some(chooser) = chooser {
        chooser.is_unsteady |= is_hashed && !is_sorted;
    }
    (Candidates::Collected(items.into_iter()), Abilities::unknown())
}

/// No trait can tell, since adapters and `impl Iterator` hide the source. A type's name shows it.
fn walks_hash_table(iterator: &str) -> bool {
    iterator.contains("collections::hash::") || iterator.contains("hashbrown::")
}

/// Sorts by all that the type offers, since each trait may overlook a field. It says whether the
/// type offers anything.
#[inline(never)]
fn sort<T, C: Compares<T>, P: Prints<T>, H: Hashes<T>>(items: &mut [T]) -> bool {
    let key = |item: &T| (P::printable(item).map(Outline::of), H::hash(item));
    match (C::COMPARE, &*items) {
        (_, [] | [_]) => {}
        (Some(compare), _) => items.sort_by(|a, b| compare(a, b).then_with(|| key(a).cmp(&key(b)))),
        (None, [first, ..]) if key(first) == (None, None) => return false,
        (None, _) => items.sort_by_cached_key(key),
    }
    true
}
