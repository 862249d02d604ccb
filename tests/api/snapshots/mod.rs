//! The stored format, and what it refuses. The differential test restores random runs at every point.

mod json;
mod migration;
mod parcels;
mod values;

use asm_runtime::{
    Delivery, FailureKind, Machine, Persist, RestoreErrorKind, Snapshot, Status, Ticket, asm,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{start, take};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Mode {
    Plain,
    Scaled { factor: f64, offset: i128 },
}

asm! {
    /// The committed samples are of this machine, so it must not change.
    #[asm(snapshot)]
    machine Sample {
        static size: u8;
        dynamic mode: Mode = Mode::Plain;
        dynamic step: u8 = 0;
        dynamic grid(row: u8 in 0..size, column: i8 in -1..=0): u8 = row;
        dynamic found(name: String, k: u8): Option<Option<u8>>;
        dynamic last: Option<Option<u8>>;
        external find(name: String, k: u8): Option<u8> as ["look \"up\"", k, name];
        external note(text: String);
        rule main {
            if at_least(3, 0..6, |k| find("é".into(), 10 * step + k)[=: found("é".into(), 10 * step + k)] == undef) {
                mode := Mode::Scaled { factor: f64::INFINITY, offset: i128::MIN };
                grid(1, -1) := 9;
                step := step + 1;
            }
            issue find("é".into(), 10 * step)[=: last];
            issue note(format!("step {step}"));
            if step == 1 { fail "enough"; }
        }
    }
}

fn answer(machine: &mut Machine<Sample>, tickets: &[u64]) {
    tickets.iter().for_each(|ticket| {
        _ = machine.reply(Ticket::from(*ticket), SampleReply::Find(None)).unwrap()
    });
}

/// It has a seen and an unseen round, and held, late, cancelled and untaken queries.
fn in_mid_step() -> Machine<Sample> {
    let mut machine = Machine::new(Sample::new(2));
    machine.step().unwrap();
    answer(&mut machine, &[1, 2, 3]);
    machine.step().and_then(|_| machine.step()).unwrap();
    (0..6).for_each(|_| _ = machine.next_query());
    answer(&mut machine, &[8, 0]);
    machine.cancel(Ticket::from(12));
    machine.step().unwrap();
    answer(&mut machine, &[9]);
    machine
}

fn failed() -> Machine<Sample> {
    let mut machine = in_mid_step();
    answer(&mut machine, &[10]);
    machine.step().unwrap_err();
    machine
}

/// The committed samples of every format version.
macro_rules! samples {
    ($name:literal) => {
        [samples!("v1", $name), samples!("v2", $name)].concat::<Machine<Sample>>()
    };
    ($version:literal, $name:literal) => {
        [
            serde_json::from_str(include_str!(concat!(
                "../samples/",
                $version,
                "-",
                $name,
                ".json"
            )))
            .unwrap(),
            postcard::from_bytes(include_bytes!(concat!(
                "../samples/",
                $version,
                "-",
                $name,
                ".postcard"
            )))
            .unwrap(),
        ]
    };
}

#[test]
fn the_samples_load_whole() {
    for mut machine in samples!("mid-step") {
        assert_eq!(
            serde_json::to_value(&machine).unwrap(),
            serde_json::to_value(in_mid_step()).unwrap()
        );
        assert_eq!(machine.state(), in_mid_step().state());
        assert_eq!(take(&mut machine), take(&mut in_mid_step()));
        answer(&mut machine, &[10]);
        assert_eq!(machine.step().unwrap_err().kind(), FailureKind::Fail);
        assert_eq!((machine.state(), machine.state().last), (failed().state(), Some(None)));
    }
    for mut machine in samples!("failed") {
        assert_eq!(machine.state(), failed().state());
        assert!(machine.outstanding().eq(failed().outstanding()));
        assert!(machine.step().unwrap_err().to_string().starts_with("enough: `fail` at "));
        assert_eq!(machine.reply(Ticket::from(7), SampleReply::Find(Some(1))), Ok(Delivery::Late));
        assert_eq!(machine.state().last, Some(Some(1)));
    }
}

#[test]
fn a_truncated_snapshot_is_an_error() {
    let (json, bytes) =
        (serde_json::to_vec(&in_mid_step()).unwrap(), postcard::to_stdvec(&in_mid_step()).unwrap());
    assert!(
        (0..json.len())
            .step_by(7)
            .all(|end| serde_json::from_slice::<Machine<Sample>>(&json[..end]).is_err())
    );
    assert!(
        (0..bytes.len()).all(|end| postcard::from_bytes::<Machine<Sample>>(&bytes[..end]).is_err())
    );
}

#[test]
fn a_newer_snapshot_says_so() {
    let expected = "cannot restore `Sample` from the snapshot: it has format version 3, and this build of `asm-runtime` reads versions 1 to 2";
    let newer = json!({ "asm_snapshot": 3, "machine": 5, "more": [] });
    assert_eq!(serde_json::from_value::<Machine<Sample>>(newer).unwrap_err().to_string(), expected);
    let snapshot: Snapshot = postcard::from_bytes(&[3, 255, 255]).unwrap();
    let error = snapshot.restore::<Sample>().unwrap_err();
    assert_eq!((error.kind(), &*error.to_string()), (RestoreErrorKind::NewerFormat, expected));
}

#[test]
fn an_inconsistent_snapshot_says_what_is_wrong() {
    let edits = [
        ("/name", json!("Other"), "of the machine \"Other\""),
        ("/next_ticket", json!(3), "ticket counter"),
        ("/next_ticket", json!(u64::MAX), "ticket counter"),
        ("/late/0/ticket", json!(9), "out of order"),
        ("/late/0/locations", json!([]), "no reply location"),
        ("/late/0/locations/0/symbol", json!("grid"), "no rule sends"),
        ("/late/0/query/arguments", json!([]), "number of arguments"),
        ("/untaken/1/query/arguments/1", json!("77"), "two queries"),
        ("/state/0/value/single", json!("3"), "ranges"),
        ("/state/0/value/single", json!("300"), "does not fit its type"),
        ("/state/1/value/single", json!("Scaled(factor:1,offset:1,gone:2)"), "would be lost"),
        ("/state/2/value/single", json!("0"), "do not lead to its running step"),
        ("/state/6/value/single", json!("true"), "after a halt"),
        ("/step/next_round/0/ticket", json!(8), "fits no open query"),
        ("/step/next_round/0/symbol", json!("note"), "fits no open query"),
        ("/step/held/0/after", json!(7), "out of order"),
        ("/step/held/0/reply/ticket", json!(4), "in use"),
    ];
    for (path, value, expected) in edits {
        let mut snapshot: Value =
            serde_json::from_str(include_str!("../samples/v1-mid-step.json")).unwrap();
        *snapshot["machine"].pointer_mut(path).unwrap() = value;
        let error = serde_json::from_value::<Machine<Sample>>(snapshot).unwrap_err().to_string();
        assert!(error.contains(expected), "{path}: {error}");
    }
}

#[test]
fn any_flipped_bit_is_noticed() {
    let bytes = postcard::to_stdvec(&in_mid_step()).unwrap();
    for at in 0..bytes.len() {
        let mut bytes = bytes.clone();
        bytes[at] ^= 1 << (at % 8);
        assert!(postcard::from_bytes::<Machine<Sample>>(&bytes).is_err(), "byte {at}");
    }
}

#[test]
fn a_corrupt_snapshot_without_a_checksum_is_refused_or_runs_without_a_panic() {
    let (bytes, mut random) =
        (*include_bytes!("../samples/v1-mid-step.postcard"), fastrand::Rng::with_seed(1));
    let mut refused = 0;
    for _ in 0..2000 {
        let mut bytes = bytes;
        let at = random.usize(..bytes.len());
        bytes[at] ^= 1 << random.u8(..4);
        match postcard::from_bytes::<Machine<Sample>>(&bytes) {
            Ok(mut machine) => {
                (0..20).for_each(|ticket| {
                    _ = machine.reply(Ticket::from(ticket), SampleReply::Find(None))
                });
                _ = machine.run_for(3);
            }
            Err(_) => refused += 1,
        }
    }
    assert!(refused > 1000, "{refused}");
}

macro_rules! version {
    ($name:ident $($declarations:tt)*) => {
        mod $name {
            asm_runtime::asm! { #[allow(dead_code)] #[asm(snapshot)] pub machine M { $($declarations)* } }
        }
    };
}

version!(original dynamic x: u8 = 0; dynamic r: Option<u8>; external a: u8; external b: u8;
    rule main { if before(a[=: r], b) {} x := 1; });
version!(extended external c; external b: u8; external a: u8; dynamic r: Option<u8>; static n: u8 = 3;
    dynamic y(k: u8 in 0..n): u8 = k; dynamic x: u8 = 9; rule main { if !after(b, a[=: r]) { x := 5; } });
version!(other_queries dynamic x: u8 = 0; dynamic r: Option<u8>; external a: u8; rule main { x := a[=: r]; });
version!(retyped dynamic x: i8 = 0; dynamic r: Option<u8>; rule main {});
version!(shrunk dynamic x: u8 = 0; rule main {});
version!(new_argument static n: u8; dynamic x: u8 = 0; dynamic r: Option<u8>; rule main {});
version!(other_reply dynamic x: u8 = 0; dynamic r: Option<u8>; external a: u16; rule main {});
version!(no_location dynamic x: u8 = 0; dynamic r: Option<u8>; external a: u8; rule main { issue a; });

fn load<P: Persist>(snapshot: &Value) -> Result<Machine<P>, String> {
    Machine::deserialize(snapshot).map_err(|error| error.to_string())
}

#[test]
fn edits_to_a_program_load_or_are_refused() {
    let (mut machine, [a, b]) = start(original::M::new());
    let mid_step = serde_json::to_value(&machine).unwrap();
    machine.reply(b, original::MReply::B(0)).unwrap();
    machine.step().unwrap();
    let between_steps = serde_json::to_value(&machine).unwrap();

    let mut extended = load::<extended::M>(&mid_step).unwrap();
    extended.reply(b, extended::MReply::B(0)).unwrap();
    assert_eq!(
        (extended.step(), extended.state().x, extended.state().y[2]),
        (Ok(Status::Stepped), 5, 2)
    );
    let mut rewritten = load::<other_queries::M>(&between_steps).unwrap();
    assert_eq!(rewritten.reply(a, other_queries::MReply::A(7)), Ok(Delivery::Late));
    assert_eq!((rewritten.state().x, rewritten.state().r), (1, Some(7)));

    let refusals = [
        (
            load::<other_queries::M>(&mid_step).err(),
            r#"query or reply of "b", which is not declared"#,
        ),
        (
            load::<retyped::M>(&between_steps).err(),
            r#"`x` was saved as "dynamic x: u8" and is now "dynamic x: i8""#,
        ),
        (
            load::<shrunk::M>(&between_steps).err(),
            r#"a value for "r", which the program does not declare"#,
        ),
        (load::<new_argument::M>(&between_steps).err(), "no value for `n`"),
        (load::<other_reply::M>(&between_steps).err(), "`a` was saved as"),
        (load::<no_location::M>(&between_steps).err(), r#"no rule sends a reply of "a" to "r""#),
    ];
    for (error, expected) in refusals {
        assert!(error.as_ref().is_some_and(|error| error.contains(expected)), "{error:?}");
    }
}

#[test]
fn a_generic_machine_is_saved() {
    asm! {
        #[asm(snapshot, service)]
        machine M<K: Default, V> {
            dynamic found(key: K): Option<V>;
            external get(key: K): V;
            rule main { issue get(K::default())[=: found(K::default())]; }
        }
    }
    let (machine, [ticket]) = start(M::<(u8, u8), String>::new());
    let mut restored =
        load::<M<(u8, u8), String>>(&serde_json::to_value(&machine).unwrap()).unwrap();
    restored.reply(ticket, MReply::Get("v".into())).unwrap();
    assert_eq!(restored.state().found[(0, 0)].as_deref(), Some("v"));
}

#[test]
fn a_value_that_would_not_come_back_is_refused_when_it_is_saved() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct Id(u32);
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(tag = "type")]
    enum Tagged {
        User { id: Id },
    }
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[serde(untagged)]
    enum Untagged {
        Id(Id),
        Count(u32),
    }
    asm! { #[asm(snapshot)] machine M<T> { static value: T; rule main { halt := value == value; } } }

    let tagged = serde_json::to_value(Machine::new(M::new(Tagged::User { id: Id(1) }))).unwrap();
    assert_eq!(load::<M<Tagged>>(&tagged).unwrap().state().value, Tagged::User { id: Id(1) });
    let error = serde_json::to_value(Machine::new(M::new(Untagged::Count(1)))).unwrap_err();
    assert_eq!(
        error.to_string(),
        "cannot save `M`: in `value`, Count(1) would be restored as Id(Id(1))"
    );
}
