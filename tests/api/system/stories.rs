//! How a counterexample is told and drawn.

use asm_runtime::explore::System;
use asm_runtime::{LinkError, Route, asm};

use super::{Counter, CounterEvent, adder, counters, panic_of};

asm! {
    machine Shop {
        static till: String;
        dynamic total: u8 = 0;
        external scan: u8;
        link add(price: u8): Result<u8, LinkError> =
            Route::call(&till, CounterEvent::add(price)).or_start(Counter::new());
        rule main { total := add(scan).unwrap_or_default(); halt := true; }
    }
}

fn shop(till: &str) -> System {
    System::new()
        .kind::<Shop>(|_| vec![ShopReply::Scan(2)])
        .kind::<Counter>(|_| vec![])
        .start("s", Shop::new(till.into()))
        .always("it is free", |now| now.state::<Shop>("s").unwrap().total == 0)
}

const STORY: &str = r#""it is free" does not always hold

first states:
    Shop "s": Shop { till: "t", total: 0, halt: false }

   1. Shop "s": rule `main` runs
        it asks #0 Scan
        it waits
   2. Shop "s": #0 Scan is answered Scan(2)
   3. Shop "s": rule `main` goes on
        it asks #1 Add(2), a link to Counter "t"
        it waits
   4. Counter "t": #1 Add(2) of Shop "s" arrives
        it starts as Counter { count: 0, halt: false }
   5. Counter "t": #1 Add(2) of Shop "s" brings its event
        it accepts Add(2)
   6. Counter "t": `add` starts
        count := 2
        the answer to #1 Add(2) of Shop "s" will be Add(Ok(2))
   7. Shop "s": #1 Add(2) is answered Add(Ok(2))
   8. Shop "s": rule `main` goes on
        total := 2
        halt := true

last states:
    Shop "s": Shop { till: "t", total: 2, halt: true }
    Counter "t": Counter { count: 2, halt: false }
"#;

const DIAGRAM: &str = "sequenceDiagram
    participant M0 as Shop #34;s#34;
    participant M1 as Counter #34;t#34;
    participant E as environment
    M0->>E: [0] Scan
    E->>M0: [0] Scan(2)
    Note over M0: issues [1] Add(2)
    M0->>M1: [1] Add(2)
    Note over M1: starts as Counter #123; count#58; 0, halt#58; false #125;
    Note over M1: accepts Add(2)
    Note over M1: add starts
    Note over M1: count := 2
    M1-->>M0: [1] Add(Ok(2))
    Note over M0: total := 2
    Note over M0: halt := true
";

#[test]
fn each_move_names_its_machine() {
    assert_eq!(shop("t").check().counterexample().unwrap().to_string(), STORY);
}

#[test]
fn each_machine_has_a_lane() {
    assert_eq!(shop("t").check().counterexample().unwrap().record.mermaid(), DIAGRAM);
}

#[test]
fn an_id_stays_text() {
    let report = shop("x\n    M0->>E: <b>;%%\u{1b}").check();
    let found = report.counterexample().unwrap();
    let plain = shop("t").check();
    let plain = plain.counterexample().unwrap();
    assert_eq!(found.to_string().lines().count(), plain.to_string().lines().count());
    assert!(!found.to_string().contains('\u{1b}'));
    let [found, plain] = [found, plain].map(|it| it.record.mermaid());
    for mark in ["\n", "->>", "<", "%", ":"] {
        assert_eq!(found.matches(mark).count(), plain.matches(mark).count(), "{found}");
    }
}

#[test]
fn a_faulty_term_is_a_failure_of_its_sender() {
    let story = counters().start("a", adder(&[])).check().to_string();
    assert!(
        story.contains("Adder \"a\": rule `main` runs") && story.contains("it fails: "),
        "{story}"
    );
}

fn address() -> String {
    panic!("there is no address")
}

asm! {
    machine Lost {
        link close = Route::send::<Counter>(address(), CounterEvent::Close);
        process main { close.await; }
    }
}

#[test]
fn a_panic_in_a_term_comes_with_its_run() {
    let text = panic_of(|| counters().kind::<Lost>(|_| vec![]).start("l", Lost::new()).check());
    assert!(text.starts_with("there is no address") && text.contains("1. Lost \"l\": "), "{text}");
}

#[test]
fn a_property_about_a_type_that_the_system_lacks_is_a_panic() {
    let system = shop("t").always("none is lost", |now| now.all::<Lost>().next().is_none());
    let text = panic_of(|| system.check());
    assert!(text.contains("Lost`, which was not given to `kind`"), "{text}");
}
