//! The types whose hash is known to cover all that there is to a value.
//!
//! A user's `Hash` may leave out a field, and nothing shows whether it does.

use alloc::boxed::Box;
use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;
use core::hash::{Hash, Hasher};
use core::ops::Range;

use crate::api::hashing::{Strong, hash_unordered};

/// Two values feed a hasher alike only if nothing tells them apart.
pub trait Exact {
    fn feed(&self, hasher: &mut Strong);

    #[inline]
    fn feed_all(items: &[Self], hasher: &mut Strong)
    where
        Self: Sized,
    {
        items.iter().for_each(|item| item.feed(hasher));
    }
}

macro_rules! by_hash {
    ($($Type:ty),*) => {$(
        impl Exact for $Type {
            #[inline]
            fn feed(&self, hasher: &mut Strong) {
                self.hash(hasher);
            }

            #[inline]
            fn feed_all(items: &[Self], hasher: &mut Strong) {
                Hash::hash_slice(items, hasher);
            }
        }
    )*};
}

by_hash!((), bool, char, u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);
by_hash!(&str, String, core::time::Duration);

macro_rules! floats {
    ($($Type:ty),*) => {$(
        impl Exact for $Type {
            #[inline]
            fn feed(&self, hasher: &mut Strong) {
                if self.is_nan() { Self::NAN } else { *self }.to_bits().hash(hasher);
            }
        }
    )*};
}

floats!(f32, f64);

macro_rules! tuples {
    ($(($($T:ident $index:tt),*))*) => {$(
        impl<$($T: Exact),*> Exact for ($($T,)*) {
            #[inline]
            fn feed(&self, hasher: &mut Strong) {
                $(self.$index.feed(hasher);)*
            }
        }
    )*};
}

tuples!((A 0) (A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) (A 0, B 1, C 2, D 3, E 4));

/// Each with its parameters, and how a value `it` feeds the hasher `out`.
macro_rules! containers {
    ($([$($parameters:tt)*] $Type:ty => |$it:ident, $out:ident| $feed:expr;)*) => {$(
        impl<$($parameters)*> Exact for $Type {
            #[inline]
            fn feed(&self, $out: &mut Strong) {
                let $it = self;
                $feed;
            }
        }
    )*};
}
pub(crate) use containers;

containers! {
    [T: Exact] Box<T> => |it, out| T::feed(it, out);
    [T: Exact] Range<T> => |it, out| [&it.start, &it.end].iter().for_each(|end| end.feed(out));
    [T: Exact, const N: usize] [T; N] => |it, out| T::feed_all(it, out);
    [T: Exact] Option<T> => |it, out| {
        it.is_some().feed(out);
        it.iter().for_each(|value| value.feed(out));
    };
    [T: Exact, E: Exact] Result<T, E> => |it, out| {
        it.is_ok().feed(out);
        match it {
            Ok(value) => value.feed(out),
            Err(error) => error.feed(out),
        }
    };
    [T: Exact] Vec<T> => |it, out| {
        out.write_usize(it.len());
        T::feed_all(it, out);
    };
    [T: Exact] VecDeque<T> => |it, out| in_order(it.iter(), T::feed, out);
    [T: Exact] BTreeSet<T> => |it, out| in_order(it.iter(), T::feed, out);
    [K: Exact, V: Exact] BTreeMap<K, V> => |it, out| in_order(it.iter(), feed_entry, out);
}

#[cfg(feature = "std")]
containers! {
    [T: Exact, S] std::collections::HashSet<T, S> => |it, out| hash_unordered(it.iter(), T::feed, out);
    [K: Exact, V: Exact, S] std::collections::HashMap<K, V, S> => |it, out| feed_entries(it.iter(), out);
}

#[inline]
fn in_order<T>(
    items: impl ExactSizeIterator<Item = T>,
    feed: impl Fn(T, &mut Strong),
    hasher: &mut Strong,
) {
    hasher.write_usize(items.len());
    items.for_each(|item| feed(item, hasher));
}

#[inline]
fn feed_entry<K: Exact, V: Exact>((key, value): (&K, &V), hasher: &mut Strong) {
    key.feed(hasher);
    value.feed(hasher);
}

/// Feeds the entries of a map, whatever their order.
#[inline]
pub(crate) fn feed_entries<'a, K: Exact + 'a, V: Exact + 'a>(
    entries: impl Iterator<Item = (&'a K, &'a V)>,
    hasher: &mut Strong,
) {
    hash_unordered(entries, feed_entry, hasher);
}
