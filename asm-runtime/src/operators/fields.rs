//! Finds the fastest sound way to tell the values of a field apart.

use core::hash::{Hash, Hasher};
use core::marker::PhantomData;

use crate::api::exact::{Exact, containers, feed_entries};
use crate::api::hashing::{Strong, strong};
use crate::api::value::Value;
use crate::contract::identity::Way;
use crate::operators::probe::Else;
use crate::table::dense::Dense;
use crate::table::finite::Finite;
use crate::table::key::DenseKey;
use crate::table::sparse::Sparse;

pub struct Field<T>(PhantomData<fn() -> T>);

#[inline(always)]
pub fn field<T>(_: &T) -> Else<Else<Field<T>>> {
    Else(Else(Field(PhantomData)))
}

impl<T: Exact> Else<Else<Field<T>>> {
    #[inline(always)]
    pub fn way(&self) -> Way<T> {
        Way::Exact(T::feed)
    }
}

impl<K: DenseKey, V: Value> Else<Field<Dense<K, V>>> {
    /// The keys follow from the statics, so only the cells are printed.
    #[inline(always)]
    pub fn way(&self) -> Way<Dense<K, V>> {
        Way::Printed(|table, f| {
            table
                .cells
                .iter()
                .try_for_each(|cell| cell.shown().fmt(f).and_then(|()| f.write_str(";")))
        })
    }
}

impl<T> Field<T> {
    #[inline(always)]
    pub fn way(&self) -> Way<T>
    where
        T: Value,
    {
        Way::Printed(|value, f| value.shown().fmt(f))
    }
}

containers! {
    [K: DenseKey, V: Exact] Dense<K, V> => |it, out| V::feed_all(&it.cells, out);
    [K: Exact, V: Exact] Finite<K, V> => |it, out| feed_entries(it.iter(), out);
    [K: Exact + Eq + Hash, V: Exact] Sparse<K, V> => |it, out| {
        let initial = hash_of(&it.initial);
        out.write_u64(initial);
        feed_entries(it.iter().filter(|(_, value)| hash_of(*value) != initial), out);
    };
}

#[inline]
fn hash_of(value: &impl Exact) -> u64 {
    let mut hasher = strong();
    value.feed(&mut hasher);
    hasher.finish()
}
