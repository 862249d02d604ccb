//! No snapshot is a dead end.

// Some symbols are there only to be saved.
#![allow(dead_code)]

use std::collections::HashSet;

use asm_runtime::{Delivery, Machine, Persist, RestoreErrorKind, Snapshot, Status, asm};

use crate::{start, take};

fn snapshot<P: Persist>(machine: &Machine<P>) -> Snapshot {
    postcard::from_bytes(&postcard::to_stdvec(machine).unwrap()).unwrap()
}

fn refusal<P: Persist>(snapshot: &Snapshot) -> Option<RestoreErrorKind> {
    snapshot.clone().restore::<P>().err().map(|error| error.kind())
}

asm! {
    #[asm(snapshot)]
    machine Cart {
        dynamic note: String = "gift".into();
        dynamic cents(item: u8): Option<u32>;
        external price(item: u8): u32;
        external confirm;
        rule main {
            forall item in 0..3 { issue price(item)[=: cents(item)]; }
            halt := confirm == ();
        }
    }
}

#[test]
fn renamed_removed_and_retyped_symbols_are_migrated() {
    asm! {
        #[asm(snapshot)]
        machine Basket {
            static currency: String;
            dynamic cost(item: String): Option<i64>;
            external quote(item: String): i64;
            external confirm;
            rule main {
                forall n in 0..3 { issue quote(format!("{currency}{n}"))[=: cost(format!("{currency}{n}"))]; }
                halt := confirm == ();
            }
        }
    }
    let (mut old, [first, second, _, confirm]) = start(Cart::new());
    old.reply(first, CartReply::Price(5)).unwrap();
    let mut saved = snapshot(&old);
    assert_eq!(refusal::<Basket>(&saved), Some(RestoreErrorKind::OtherMachine));
    assert_eq!(
        refusal::<Basket>(saved.rename_machine("Cart", "Basket")),
        Some(RestoreErrorKind::Symbol)
    );
    assert_eq!(saved.declaration("note"), Some("dynamic note: String"));

    saved.remove("note").rename("cents", "cost").rename("price", "quote");
    let error = saved.convert("cost", |text: String| text).unwrap_err();
    assert_eq!(error.kind(), RestoreErrorKind::Value);
    saved.insert("currency", &String::from("€")).unwrap();
    saved.convert("cost", |cents: Option<u32>| cents.map(i64::from)).unwrap();
    saved.convert_keys("cost", |item: u8| format!("€{item}")).unwrap();
    saved.convert("quote", |cents: u32| -i64::from(cents)).unwrap();
    saved.convert_argument("quote", 0, |item: u8| format!("€{item}")).unwrap();

    let mut new = saved.restore::<Basket>().unwrap();
    new.reply(confirm, BasketReply::Confirm).unwrap();
    assert_eq!(new.step(), Ok(Status::Halted));
    assert_eq!(new.reply(second, BasketReply::Quote(9)), Ok(Delivery::Late));
    assert_eq!((new.state().cost["€0"], new.state().cost["€1"]), (Some(-5), Some(9)));
}

#[test]
fn importing_a_type_refuses_nothing() {
    mod spelled_out {
        asm_runtime::asm! { #[asm(snapshot)] pub machine M {
            dynamic seen: std::collections::HashSet<::std::string::String> = ["a".into()].into();
            rule main {}
        } }
    }
    asm! { #[asm(snapshot)] machine M { dynamic seen: HashSet<String> = HashSet::new(); rule main {} } }
    let restored = snapshot(&Machine::new(spelled_out::M::new())).restore::<M>().unwrap();
    assert!(restored.state().seen.contains("a"));
}

#[test]
fn a_step_that_the_rules_no_longer_lead_to_begins_again_and_keeps_its_queries() {
    mod edited {
        asm_runtime::asm! { #[asm(snapshot)] pub machine Cart {
            dynamic note: String = String::new();
            dynamic cents(item: u8): Option<u32>;
            external price(item: u8): u32;
            external confirm;
            rule main { halt := price(9)[=: cents(9)] > 0; }
        } }
    }
    let (mut old, [first, second, third, confirm]) = start(Cart::new());
    old.reply(first, CartReply::Price(5)).unwrap();
    let error = snapshot(&old).restore::<edited::Cart>().unwrap_err();
    assert_eq!(error.kind(), RestoreErrorKind::Step);
    assert!(["edited", "HashSet"].iter().all(|cause| error.to_string().contains(cause)), "{error}");

    let new = snapshot(&old).restore_with_step_begun_again::<edited::Cart>().unwrap();
    let mut new = snapshot(&new).restore::<edited::Cart>().unwrap();
    assert!(new.outstanding().map(|(ticket, _)| ticket).eq([second, third, confirm]));
    new.reply(second, edited::CartReply::Price(6)).unwrap();
    assert_eq!((new.state().cents[0], new.state().cents[1]), (Some(5), Some(6)));
    new.step().unwrap();
    assert_eq!(take(&mut new), [(4.into(), edited::CartQuery::Price(9))]);
}

#[test]
fn restoring_evaluates_the_rules_once_however_many_rounds_there_are() {
    thread_local!(static CALLS: std::cell::Cell<u32> = const { std::cell::Cell::new(0) });
    fn counted(k: u32) -> u32 {
        CALLS.set(CALLS.get() + 1);
        k
    }
    asm! {
        #[asm(snapshot)]
        machine M { external get(k: u32): bool; rule main { if all(0..200, |k| get(counted(k))) { halt := true; } } }
    }
    let (mut machine, tickets) = start::<_, 200>(M::new());
    for ticket in &tickets[1..] {
        machine.reply(*ticket, MReply::Get(true)).unwrap();
        machine.step().unwrap();
    }
    CALLS.set(0);
    assert_eq!(snapshot(&machine).restore::<M>().unwrap().history(), machine.history());
    assert_eq!(CALLS.get(), 200);
}
