//! Whatever `serde_json` or `postcard` can bring back, a snapshot can.

use std::collections::{BTreeMap, HashMap};
use std::ffi::CString;
use std::fmt::Debug;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use asm_runtime::{Dense, Machine, Sparse, Ticket, asm};
use fastrand::Rng;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

macro_rules! types {
    ($($item:item)*) => { $(#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)] $item)* };
}

types! {
    struct Unit;
    struct Newtype(Box<Any>);
    struct Pair(Box<Any>, u8);
    #[serde(rename_all = "kebab-case")]
    struct Named {
        first_field: Box<Any>,
        #[serde(rename = "it's \"two\"", default, skip_serializing_if = "Option::is_none")]
        second: Option<u8>,
    }
    #[derive(Eq, PartialOrd, Ord)]
    enum Key { Plain, Number(i64), Pair(u8, String), Named { bytes: Vec<u8> } }
    #[serde(tag = "type")]
    enum Internal { Empty, Wrapped(Named), Fields { unit: Unit, inner: Option<Box<Any>> } }
    #[serde(tag = "t", content = "c")]
    enum Adjacent { Empty, One(Box<Any>), Two(u8, Box<Any>), Fields { inner: Box<Any> } }
    #[serde(untagged)]
    enum Untagged { Empty, Number(u64), Text(String), Fields { inner: Box<Any> }, Many(Vec<Any>) }
    struct Flattened {
        id: u64,
        #[serde(flatten)]
        tagged: Adjacent,
        #[serde(flatten)]
        rest: BTreeMap<String, Any>,
    }
    #[serde(tag = "kind")]
    struct TaggedStruct { inner: Box<Any> }

    enum Any {
        #[serde(rename = "no thing")]
        Nothing,
        Bool(bool),
        Signed(i8, i16, i32, i64, i128),
        Unsigned(u8, u16, u32, u64, u128),
        Floats(f32, f64),
        Char(char),
        Text(String),
        Bytes(CString),
        Maybe(Option<Option<Option<()>>>),
        Some(Option<Box<Any>>),
        Units((), Unit, [u8; 0]),
        Newtype(Newtype),
        Pair(Pair),
        Named(Named),
        Fields { inner: Box<Any>, result: Result<u8, String> },
        List(Vec<Any>),
        Keyed(BTreeMap<Key, Any>),
        Tupled(BTreeMap<(u8, bool), Any>),
        Numbered(HashMap<i32, Any>),
        Standard(IpAddr, Duration),
        Json(serde_json::Value),
        Internal(Internal),
        Adjacent(Adjacent),
        Untagged(Untagged),
        Flattened(Flattened),
        TaggedStruct(TaggedStruct),
    }
}

fn text(random: &mut Rng) -> String {
    const AWKWARD: [char; 14] =
        ['\'', '"', '\\', ',', ']', '}', ':', '?', '~', '#', '\n', '\0', '7', 'é'];
    (0..random.u8(..5)).map(|_| AWKWARD[random.usize(..AWKWARD.len())]).collect()
}

fn any(random: &mut Rng, depth: u8) -> Any {
    let (bits, mut fork) = (random.u128(..) >> random.u8(..128), random.fork());
    let (signed, small) = (if random.bool() { bits } else { !bits }, random.u8(..5));
    let mut inner = || any(&mut fork, depth.saturating_sub(1));
    let mut boxed = || Box::new(inner());
    let adjacent = |inner| match small {
        0 => Adjacent::Empty,
        1 => Adjacent::One(inner),
        2 => Adjacent::Two(small, inner),
        _ => Adjacent::Fields { inner },
    };
    let named = |first_field| Named { first_field, second: (small > 1).then_some(small) };
    match random.u8(..if depth == 0 { 12 } else { 32 }) {
        0 => Any::Nothing,
        1 => Any::Bool(random.bool()),
        2 => Any::Signed(signed as _, signed as _, signed as _, signed as _, signed as _),
        3 => Any::Unsigned(bits as _, bits as _, bits as _, bits as _, bits),
        4 => Any::Floats(f32::from_bits(random.u32(..)), f64::from_bits(random.u64(..))),
        5 => Any::Floats([0.0, -0.0, 1.0, 0.1, f32::INFINITY][small as usize], -f64::from(small)),
        6 => Any::Char(text(random).chars().next().unwrap_or_else(|| random.char(..))),
        7 => Any::Text(text(random)),
        8 => Any::Bytes(CString::new(vec![random.u8(1..); small.into()]).unwrap()),
        9 => Any::Maybe((small > 0).then_some((small > 1).then_some((small > 2).then_some(())))),
        10 => Any::Units((), Unit, []),
        11 => Any::Standard(Ipv6Addr::from(bits).into(), Duration::from_nanos(bits as _)),
        12 => Any::Some((small > 0).then(boxed)),
        13 => Any::Newtype(Newtype(boxed())),
        14 => Any::Pair(Pair(boxed(), small)),
        15 => Any::Named(named(boxed())),
        16 => Any::Fields { inner: boxed(), result: small.checked_sub(2).ok_or(text(random)) },
        17 => Any::List((0..small).map(|_| inner()).collect()),
        18 => {
            let (number, pair) = (Key::Number(signed as _), Key::Pair(small, text(random)));
            let keys = [Key::Plain, number, pair, Key::Named { bytes: vec![small] }];
            Any::Keyed(keys.into_iter().take(small.into()).map(|key| (key, inner())).collect())
        }
        19 => Any::Tupled((0..small).map(|k| ((k, k > 1), inner())).collect()),
        20 => Any::Numbered((0..small).map(|_| (random.i32(..), inner())).collect()),
        21 => Any::Json(json!({ text(random): [null, signed as i64, 1.5, 2.0, text(random), {}] })),
        22..=24 => Any::Internal(match small {
            0 => Internal::Empty,
            1 | 2 => Internal::Wrapped(named(boxed())),
            _ => Internal::Fields { unit: Unit, inner: random.bool().then(boxed) },
        }),
        25 | 26 => Any::Adjacent(adjacent(boxed())),
        27 | 28 => Any::Untagged(match small {
            0 => Untagged::Empty,
            1 => Untagged::Number(bits as _),
            2 => Untagged::Text(text(random)),
            3 => Untagged::Fields { inner: boxed() },
            _ => Untagged::Many(vec![inner(), inner()]),
        }),
        29 | 30 => {
            let (tagged, rest) = (adjacent(boxed()), [(text(random), inner())].into());
            Any::Flattened(Flattened { id: bits as _, tagged, rest })
        }
        _ => Any::TaggedStruct(TaggedStruct { inner: boxed() }),
    }
}

fn through_json<T: Serialize + DeserializeOwned>(value: &T) -> Result<T, String> {
    let text = serde_json::to_string(value);
    text.and_then(|text| serde_json::from_str(&text)).map_err(|error| error.to_string())
}

fn through_postcard<T: Serialize + DeserializeOwned>(value: &T) -> Result<T, String> {
    let bytes = postcard::to_stdvec(value);
    bytes.and_then(|bytes| postcard::from_bytes(&bytes)).map_err(|error| error.to_string())
}

asm! {
    #[asm(snapshot)]
    machine Holder<T> {
        static value: T;
        dynamic copies(k: u8): Option<T>;
        external echo(value: T): T;
        external never;
        rule main { issue echo(value)[=: copies(1)]; halt := never == (); }
    }
}

/// The value stands in the state, a table, a query and a reply.
fn is_restored<T>(value: &T) -> Result<(), String>
where
    T: Serialize + DeserializeOwned + Clone + PartialEq + Debug,
{
    let mut state = Holder::new(value.clone());
    state.copies.set(0, Some(value.clone()));
    let (mut machine, [echo, _]) = crate::start(state);
    machine.reply(echo, HolderReply::Echo(value.clone())).unwrap();
    for restored in [through_json(&machine)?, through_postcard(&machine)?] {
        assert_eq!((restored.state(), restored.history()), (machine.state(), machine.history()));
    }
    Ok(())
}

#[test]
fn every_value_that_a_plain_format_brings_back_is_restored() {
    let (mut promised, runs) = (0, 1500);
    for seed in 0..runs {
        let value = any(&mut Rng::with_seed(seed), 3);
        if [through_json(&value), through_postcard(&value)].contains(&Ok(value.clone())) {
            promised += 1;
            assert_eq!(is_restored(&value), Ok(()), "seed {seed}: {value:?}");
        }
    }
    assert!(promised > runs * 3 / 4, "{promised}");
}

#[test]
fn nesting_as_deep_as_json_allows_is_restored() {
    let deep = (0..126).fold(json!(0), |inner, _| json!([inner]));
    assert_eq!((through_json(&deep).as_ref(), is_restored(&deep)), (Ok(&deep), Ok(())));
}

#[test]
fn a_nan_is_restored() {
    let machine = Machine::new(Holder::new(vec![f64::NAN, f64::NEG_INFINITY]));
    let restored = through_json(&machine).unwrap().into_state().value;
    assert!(restored[0].is_nan() && restored[1] == f64::NEG_INFINITY);
}

#[test]
fn tables_and_tickets_are_plain_serde_values() {
    crate::machine! {
        dynamic grid(row: i8 in -1..1, column: u8 in 2..=4): String = format!("{row}{column}");
        dynamic names(first: String, k: u8): u32 = 7;
        rule main { names("a".into(), 1) := 8; }
    }
    let M { grid, names, .. } = crate::after_step(M::new()).unwrap();
    let all: (Dense<_, _>, Sparse<_, _>, _) = (grid, names, Ticket::from(9));
    assert_eq!((through_json(&all), through_postcard(&all)), (Ok(all.clone()), Ok(all)));
}
