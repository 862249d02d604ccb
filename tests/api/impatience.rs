//! What the compiler says about a program's queries.

use asm_runtime::{Program, asm};

use crate::examples::broker::Broker;
use crate::examples::pollster::Pollster;
use crate::examples::replicator::Replicator;
use crate::machine;

#[test]
fn each_occurrence_is_classed() {
    machine! {
        dynamic x: u8 = 0;
        dynamic r: Option<u8>;
        external updated: u8;
        external timed: u8;
        external conjunct: bool;
        external alone: bool;
        external argument: u8;
        external issued(k: u8): u8;
        external voter(k: u8): bool;
        external unreached: u8;
        rule main {
            let _never_used = unreached;
            x := updated;
            if before(timed, timed + 1) || conjunct {}
            if x > 0 && alone {}
            issue issued(argument)[=: r];
            if any(0..3, |k| voter(k)) {}
        }
    }
    let classes: Vec<_> = M::OCCURRENCES
        .iter()
        .map(|it| (it.symbol(), it.is_blocking(), it.reply_location()))
        .collect();
    assert_eq!(
        classes,
        [
            ("updated", true, None),
            ("timed", false, None),
            ("timed", false, None),
            ("conjunct", false, None),
            ("alone", true, None),
            ("argument", true, None),
            ("issued", false, Some("r")),
            ("voter", false, None),
        ]
    );
    assert_eq!((M::PATIENT, M::QUERY_BOUND), (false, Some(9)));
}

#[test]
fn a_patient_machine_and_the_position_of_its_query() {
    asm! { machine M { dynamic x: u8 = 0; external a: u8; rule main { x := a; } } }
    let position = M::OCCURRENCES[0].position();
    assert_eq!((position.file, position.line, position.column), (file!(), line!() - 2, 76));
    assert_eq!((M::PATIENT, M::QUERY_BOUND), (true, Some(1)));
}

#[test]
fn bounds_count_distinct_queries_and_constant_ranges() {
    machine! {
        static n: u8;
        external a(k: u8);
        rule main { forall k in 0..n { issue a(k); } }
    }
    let bounds =
        [Broker::QUERY_BOUND, Pollster::QUERY_BOUND, Replicator::QUERY_BOUND, M::QUERY_BOUND];
    assert_eq!(bounds, [Some(4), Some(1), Some(10), None]);
}
