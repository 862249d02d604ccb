//! serde's traits for tables, tickets and claims to results, for users' own formats.

use alloc::vec::Vec;
use core::fmt::Debug;
use core::hash::Hash;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Persist;
use super::text::{Storable, Writer, decode};
use crate::api::ticket::Ticket;
use crate::api::value::Value;
use crate::contract::call::Pending;
use crate::contract::process::FrameOf;
use crate::table::dense::Dense;
use crate::table::finite::{Finite, finite};
use crate::table::key::DenseKey;
use crate::table::sparse::{Sparse, sparse};

/// A ticket is written as its number.
impl Serialize for Ticket {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Ticket {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u64::deserialize(deserializer).map(Self)
    }
}

/// A `Pending` is written as the number of its call.
impl<P: Persist, T> Serialize for Pending<P, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.number.serialize(serializer)
    }
}

impl<'de, P: Persist, T> Deserialize<'de> for Pending<P, T>
where
    T: Serialize + DeserializeOwned + PartialEq + Debug,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u64::deserialize(deserializer).map(|number| Self { number, unwrap: through_text::<P, T> })
    }
}

/// A `Pending` that was saved no longer knows its event, so it reads the result as a snapshot would.
fn through_text<P: Persist, T: Storable>(end: FrameOf<P>) -> Result<T, FrameOf<P>> {
    let mut out = Writer::default();
    let text = P::save_frame(&end, &mut out).ok().map(|()| out.finish());
    text.and_then(|text| decode(&text).ok()).ok_or(end)
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Sparse", deny_unknown_fields)]
struct SparseFields<V, Entry> {
    initial: V,
    entries: Vec<Entry>,
}

/// A sparse table is written as `initial`, and `entries`: a list of pairs, since not every format
/// takes any key.
impl<K: Serialize, V: Serialize> Serialize for Sparse<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        SparseFields { initial: &self.initial, entries: self.entries().collect() }
            .serialize(serializer)
    }
}

impl<'de, K, V> Deserialize<'de> for Sparse<K, V>
where
    K: Deserialize<'de> + Eq + Hash,
    V: Deserialize<'de> + Clone + PartialEq + Debug,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let SparseFields { initial, entries } =
            SparseFields::<V, (K, V)>::deserialize(deserializer)?;
        let mut table = sparse(initial, V::likeness);
        table.reserve(entries.len());
        entries.into_iter().for_each(|(key, value)| table.set(key, value));
        Ok(table)
    }
}

#[derive(Serialize, Deserialize)]
#[serde(rename = "Dense", deny_unknown_fields)]
struct DenseFields<Shape, Cells> {
    ranges: Shape,
    cells: Cells,
}

/// A dense table is written as `ranges`, each a `start` and a `len`, and `cells` in row-major
/// order.
impl<K: DenseKey<Shape: Serialize>, V: Serialize> Serialize for Dense<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        DenseFields { ranges: self.shape, cells: &self.cells }.serialize(serializer)
    }
}

impl<'de, K: DenseKey<Shape: Deserialize<'de>>, V: Deserialize<'de>> Deserialize<'de>
    for Dense<K, V>
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let DenseFields { ranges, cells } =
            DenseFields::<K::Shape, Vec<V>>::deserialize(deserializer)?;
        if K::cells(&ranges) != Some(cells.len()) {
            return Err(D::Error::custom("the cells of a dense table do not fill its ranges"));
        }
        Ok(Self { shape: ranges, cells: cells.into() })
    }
}

/// A finite table is written as a list of pairs.
impl<K: Serialize, V: Serialize> Serialize for Finite<K, V> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de, K: Deserialize<'de> + Eq + Hash, V: Deserialize<'de>> Deserialize<'de> for Finite<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(finite)
    }
}
