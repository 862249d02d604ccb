//! Choices from ranges whose order differs between evaluations.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt::Debug;
use std::sync::{Arc, Mutex};

use asm_runtime::explore::Explorer;
use asm_runtime::{Machine, Program, Status, asm};

use crate::{machine, take};

fn rooms() -> HashSet<u8> {
    (0..8).collect()
}

/// What `read` gives at each end of a complete search.
fn outcomes<P, T>(state: P, read: fn(&P) -> T) -> BTreeSet<T>
where
    P: Program<Query: Send + Sync, Reply: Send + Sync> + Clone + Debug + Send + Sync + 'static,
    Machine<P>: Send + Sync,
    T: Ord + Send + 'static,
{
    let found = Arc::new(Mutex::new(BTreeSet::new()));
    let shared = Arc::clone(&found);
    let explorer = Explorer::new(state, |_| vec![]).at_the_end("it is noted", move |end| {
        shared.lock().unwrap().insert(read(end.state()));
        true
    });
    explorer.check().assert_passed();
    std::mem::take(&mut found.lock().unwrap())
}

#[derive(Clone, Debug, PartialEq)]
struct OnlyPrints(u8);

#[derive(Clone, PartialEq, Eq, Hash)]
struct OnlyHashes(u8);

#[derive(Clone)]
struct Opaque(u8);

#[test]
fn the_explorer_takes_every_candidate_however_the_range_is_spelled() {
    fn hidden() -> Box<dyn Iterator<Item = u8>> {
        Box::new(rooms().into_iter())
    }
    machine! {
        static spelling: u8;
        dynamic got: u8 = 0;
        rule main {
            match spelling {
                0 => choose room in rooms() { got := room; }
                1 => choose room in rooms() if room < 8 { got := room; }
                2 => choose room in Vec::from_iter(rooms()) { got := room; }
                3 => choose room in hidden() { got := room; }
                4 => choose room in rooms().into_iter().map(OnlyPrints) { got := room.0; }
                5 => choose room in HashSet::<OnlyHashes>::from_iter((0..8).map(OnlyHashes)) { got := room.0; }
                6 => choose a in 0..2, b in rooms() if a == b % 2 { got := b; }
                _ => seq { choose (room, _) in HashMap::<u8, f64>::from_iter((0..8).map(|n| (n, 0.5))) { got := room; } }
            }
            halt := true;
        }
    }
    for spelling in 0..8 {
        assert_eq!(outcomes(M::new(spelling), |it| it.got), (0..8).collect(), "{spelling}");
    }
}

#[test]
fn a_loop_over_a_set_gives_each_instance_every_choice() {
    machine! {
        dynamic lit(room: u8 in 0..8): bool = false;
        rule main {
            forall room in rooms() { choose on in [false, true] { lit(room) := on; } }
            halt := true;
        }
    }
    let lamps = |state: &M| state.lit.iter().map(|(_, on)| *on).collect::<Vec<_>>();
    assert_eq!(outcomes(M::new(), lamps).len(), 256);
}

#[test]
fn items_that_cannot_be_sorted_are_explored_if_their_order_holds() {
    machine! {
        static kept: HashSet<u8> = rooms();
        dynamic got: u8 = 0;
        rule main { choose room in kept.iter().map(|room| Opaque(*room)) { got := room.0; } halt := true; }
    }
    assert_eq!(outcomes(M::new(), |it| it.got), (0..8).collect());
}

asm! {
    #[asm(snapshot)]
    machine Booking {
        static shift: u8;
        dynamic booked: Option<(u8, u8)>;
        external book(room: u8, guest: u8);
        rule main {
            // The sum can fault, so the second range is collected before the choice.
            choose room in rooms(), guest in rooms().into_iter().map(|guest| guest + shift) {
                if book(room, guest) == () { booked := (room, guest); }
            }
            halt := true;
        }
    }
}

#[test]
fn a_choice_from_a_set_stays_while_its_step_waits_and_in_a_replay() {
    let mut chosen = BTreeSet::new();
    for seed in 0..20 {
        let mut machine = Machine::new(Booking::new(1)).with_seed(seed).recorded();
        machine.step().unwrap();
        let Some((ticket, BookingQuery::Book(room, guest))) = machine.next_query() else {
            panic!()
        };
        let restored = serde_json::from_str(&serde_json::to_string(&machine).unwrap()).unwrap();
        for mut copy in [restored, machine.record().replay()] {
            copy.reply(ticket, BookingReply::Book).unwrap();
            assert_eq!((copy.step(), take(&mut copy)), (Ok(Status::Halted), vec![]));
            assert_eq!(copy.state().booked, Some((room, guest)));
        }
        chosen.insert((room, guest));
    }
    assert!(chosen.len() > 10, "{chosen:?}");

    let explorer = Explorer::new(Booking::new(1), |_| vec![BookingReply::Book]);
    let report = explorer.always("not these", |now| now.state().booked != Some((5, 3))).check();
    assert_eq!(report.counterexample().unwrap().replay().state().booked, Some((5, 3)));
}

#[test]
fn a_seed_takes_the_same_position_of_every_ordered_range() {
    machine! {
        static spelling: u8;
        dynamic got: u8 = 0;
        rule main {
            choose room in Vec::from_iter((0..8).map(|n| if spelling == 0 { 7 - n } else { n })) { got := room; }
        }
    }
    for seed in 0..20 {
        let [falling, rising] = [0, 1].map(|spelling| {
            let mut machine = Machine::new(M::new(spelling)).with_seed(seed);
            machine.step().unwrap();
            machine.state().got
        });
        assert_eq!(falling + rising, 7);
    }
}

#[test]
fn the_body_may_be_what_gives_the_items_their_type() {
    machine! {
        dynamic level: f64 = 0.0;
        dynamic far: u64 = 0;
        dynamic list: Vec<u8> = Vec::new();
        rule main {
            choose value in [2_u8].map(Into::into) { level := f64::abs(value); }
            choose distance in (4..5).step_by(2) { far := distance; }
            seq { choose item in list.iter() { halt := *item == 0; } else { list.push(1); } }
        }
    }
    let state = crate::after_step(M::new()).unwrap();
    assert_eq!((state.level, state.far, state.list), (2.0, 4, vec![1]));
}

#[test]
#[should_panic(expected = "derive `Debug` for the items")]
fn items_that_cannot_be_sorted_are_refused_if_their_order_varies() {
    machine! {
        dynamic got: u8 = 0;
        rule main { choose room in rooms().into_iter().map(Opaque) { got := room.0; } halt := true; }
    }
    let _ = Explorer::new(M::new(), |_| vec![]).check();
}
