//! Events with a result, and the result of `main`. `tests/scheduling` has random ones.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use asm_runtime::explore::Explorer;
use asm_runtime::{
    Call, CallError, Driver, Machine, NoResult, Pending, SendErrorKind, Snapshot, Status, Ticket,
    asm,
};
use serde::{Deserialize, Serialize};

use super::{reloaded, settle, tickets};
use crate::machine;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Refusal {
    Unknown(String),
    TooPoor { missing: u64 },
}

asm! {
    #[asm(snapshot, service)]
    pub machine Bank {
        dynamic balance: u64 = 100;
        external knows(who: String): bool;

        on withdraw(who: String, cents: u64): Result<u64, Refusal> {
            if !knows(who.clone()).await { return Err(Refusal::Unknown(who)); }
            let Some(left) = balance.checked_sub(cents) else {
                return Err(Refusal::TooPoor { missing: cents - balance });
            };
            balance := left;
            Ok(left)
        }
        on share(among: u64): u64 { balance / among }
        on close: u64 { halt := true; balance }
        on audit: () { knows("auditor".into()).await; }
    }
}

fn withdraw(who: &str, cents: u64) -> Call<Bank, Result<u64, Refusal>> {
    BankEvent::withdraw(who.into(), cents)
}

#[test]
fn each_caller_gets_its_own_result_once() {
    let mut machine = Machine::new(Bank::new());
    let pending =
        [("a", 70), ("b", 70), ("c", 1)].map(|it| machine.call(withdraw(it.0, it.1)).unwrap());
    let [a, b, c] = tickets(&mut machine);
    assert_eq!(machine.take_result(&pending[0]), None);
    for (ticket, is_known) in [(c, false), (b, true), (a, true)] {
        machine.reply(ticket, BankReply::Knows(is_known)).unwrap();
    }
    settle(&mut machine);
    let expected =
        [Err(Refusal::TooPoor { missing: 40 }), Ok(30), Err(Refusal::Unknown("c".into()))];
    assert_eq!(
        pending.each_ref().map(|it| machine.take_result(it)),
        expected.map(|it| Some(Ok(it)))
    );
    assert_eq!(machine.take_result(&pending[1]), None);
}

#[test]
fn send_drops_the_result() {
    let mut machine = Machine::new(Bank::new());
    let unused = serde_json::to_string(&machine).unwrap();
    machine.send(BankEvent::Share(4)).unwrap();
    machine.send_and_run(BankEvent::share(4).into_event()).unwrap();
    assert_eq!(serde_json::to_string(&machine).unwrap(), unused);
}

#[test]
fn a_step_that_halts_gives_its_own_result_and_no_other() {
    let mut machine = Machine::new(Bank::new());
    let paused = machine.call(BankEvent::audit()).unwrap();
    let closing = machine.call(BankEvent::close()).unwrap();
    let queued = machine.call(BankEvent::share(2)).unwrap();
    settle(&mut machine);
    let mut machine: Machine<Bank> = reloaded(&machine).unwrap();
    assert_eq!(machine.take_result(&closing), Some(Ok(100)));
    assert_eq!(machine.take_result(&paused), Some(Err(NoResult)));
    assert_eq!(machine.take_result(&queued), Some(Err(NoResult)));
    let refused = machine.call(BankEvent::share(2)).unwrap_err();
    assert_eq!(
        (refused.kind(), refused.into_event()),
        (SendErrorKind::Halted, BankEvent::Share(2))
    );
}

#[test]
fn an_edit_that_halts_ends_the_calls() {
    let mut machine = Machine::new(Bank::new());
    let pending = machine.call(BankEvent::share(2)).unwrap();
    machine.state_mut().unwrap().halt = true;
    assert_eq!(machine.take_result(&pending), Some(Err(NoResult)));
}

#[test]
fn a_failed_call_waits_until_its_process_is_dropped() {
    let mut machine = Machine::new(Bank::new());
    let pending = machine.call(BankEvent::share(0)).unwrap();
    assert!(machine.run().is_err());
    assert_eq!(machine.take_result(&pending), None);
    assert!(machine.drop_failed_process());
    assert_eq!(machine.take_result(&pending), Some(Err(NoResult)));
}

#[test]
fn a_claim_is_saved_beside_its_machine() {
    let mut machine = Machine::new(Bank::new());
    let pending = machine.call(withdraw("a", 130)).unwrap();
    let [ticket] = tickets(&mut machine);
    let bytes = postcard::to_allocvec(&(machine, pending)).unwrap();
    let (mut machine, pending): (Machine<Bank>, Pending<Bank, Result<u64, Refusal>>) =
        postcard::from_bytes(&bytes).unwrap();
    machine.reply(ticket, BankReply::Knows(true)).unwrap();
    settle(&mut machine);

    let misread: Pending<Bank, String> = serde_json::from_str("0").unwrap();
    assert_eq!(machine.take_result(&misread), Some(Err(NoResult)));
    assert_eq!(machine.take_result(&pending), Some(Ok(Err(Refusal::TooPoor { missing: 30 }))));
}

#[test]
fn forgotten_results_take_no_room() {
    let size_after = |calls| {
        let mut machine = Machine::new(Bank::new());
        for round in 0..calls {
            let pending = machine.call(BankEvent::share(2)).unwrap();
            if round % 2 == 0 {
                settle(&mut machine);
            }
            machine.forget(pending);
        }
        settle(&mut machine);
        format!("{machine:?}").len()
    };
    assert_eq!(size_after(1000), size_after(2));
}

mod edited {
    asm_runtime::asm! {
        #[asm(snapshot)]
        pub machine Bank {
            dynamic balance: u64 = 100;
            external knows(who: String): bool;
            on split(among: u64): String { format!("{}", balance / among) }
            on audit { knows("auditor".into()).await; }
        }
    }
}

#[test]
fn an_untaken_result_follows_an_upgrade_or_is_refused() {
    let mut machine = Machine::new(Bank::new());
    let claims =
        (machine.call(BankEvent::share(4)).unwrap(), machine.call(BankEvent::audit()).unwrap());
    let [ticket] = tickets(&mut machine);
    let (share, audit): (Pending<edited::Bank, String>, Pending<edited::Bank, ()>) =
        serde_json::from_str(&serde_json::to_string(&claims).unwrap()).unwrap();
    let saved: Snapshot = serde_json::from_str(&serde_json::to_string(&machine).unwrap()).unwrap();
    let refusal = saved.clone().restore::<edited::Bank>().unwrap_err().to_string();
    assert!(refusal.contains(r#"`Snapshot::remove("share.(result)")`"#), "{refusal}");

    let mut renamed = saved.clone();
    renamed.rename("share", "split");
    assert!(renamed.clone().restore::<edited::Bank>().is_err(), "its type has changed");
    renamed.convert("split.(result)", |cents: u64| cents.to_string()).unwrap();
    let mut machine = renamed.restore::<edited::Bank>().unwrap();
    assert_eq!(machine.take_result(&share), Some(Ok("25".into())));
    machine.reply(ticket, edited::BankReply::Knows(true)).unwrap();
    settle(&mut machine);
    assert_eq!(machine.take_result(&audit), Some(Err(NoResult)));

    let mut removed = saved;
    removed.remove("share.(result)");
    assert_eq!(removed.restore::<edited::Bank>().unwrap().take_result(&share), Some(Err(NoResult)));
}

#[test]
fn main_has_its_result_before_the_late_blocks_have_run() {
    machine! {
        dynamic late_names: Vec<String> = Vec::new();
        external name(n: u8): String;
        process main: Option<String> {
            select {
                first = name(1) => Some(first), late { late_names.push(first); }
                _ = name(2) => None,
            }
        }
    }
    let mut machine = Machine::new(M::new());
    let [first, second] = tickets(&mut machine);
    assert_eq!(machine.result(), None);
    machine.reply(second, MReply::Name("b".into())).unwrap();
    assert_eq!(machine.run(), Ok(Status::Idle));
    assert_eq!(machine.result(), Some(&None));
    machine.reply(first, MReply::Name("a".into())).unwrap();
    assert_eq!(machine.run(), Ok(Status::Halted));
    assert_eq!(
        (machine.result(), &machine.state().late_names[..]),
        (Some(&None), &["a".into()][..])
    );
}

#[test]
fn a_main_without_a_result_gives_unit_at_the_halt() {
    machine! { external go; process main { go.await; } }
    let mut machine = Machine::new(M::new());
    let [go] = tickets(&mut machine);
    assert_eq!(machine.result(), None);
    machine.reply(go, MReply::Go).unwrap();
    machine.run().unwrap();
    assert_eq!(machine.result(), Some(&()));
}

#[test]
fn a_generic_machine_has_calls() {
    asm! {
        machine Store<'a, Key: Ord, Value, const LIMIT: usize> where Value: Default {
            static title: &'a str;
            dynamic items: std::collections::BTreeMap<Key, Value> = std::collections::BTreeMap::new();
            on get(key: Key): Option<Value> { items.get(&key).cloned() }
            on open(key: Key): Result<usize, String> {
                if items.len() >= LIMIT { return Err(format!("{title} is full")); }
                items.insert(key, Value::default());
                Ok(items.len())
            }
        }
    }
    let mut machine = Machine::new(Store::<char, Vec<u8>, 1>::new("it"));
    let opened = ['a', 'b'].map(|key| machine.call(StoreEvent::open(key)).unwrap());
    let got = machine.call(StoreEvent::get('a')).unwrap();
    machine.run().unwrap();
    assert_eq!(machine.take_result(&got), Some(Ok(Some(Vec::new()))));
    assert_eq!(
        opened.map(|it| machine.take_result(&it).unwrap()),
        [Ok(Ok(1)), Ok(Err("it is full".into()))]
    );
}

#[test]
fn the_explorer_sees_each_result() {
    let explorer = || {
        Explorer::new(Bank::new(), |_| vec![BankReply::Knows(true)])
            .calls([withdraw("a", 70), withdraw("a", 70), withdraw("b", 10)])
            .may_rest()
    };
    let granted = |results: Vec<Result<Result<u64, Refusal>, NoResult>>| {
        results.iter().filter(|it| matches!(it, Ok(Ok(_)))).count() as u64
    };
    explorer()
        .always("what is granted is gone", move |now| {
            let (a, b) = (now.results(&withdraw("a", 70)), now.results(&withdraw("b", 10)));
            now.state().balance + 70 * granted(a) + 10 * granted(b) == 100
        })
        .sometimes("b comes first", |now| now.results(&withdraw("b", 10)) == [Ok(Ok(90))])
        .sometimes("b comes last", |now| now.results(&withdraw("b", 10)) == [Ok(Ok(20))])
        .check()
        .assert_passed();
}

#[test]
fn the_explorer_tells_apart_ends_that_differ_only_in_their_result() {
    machine! { external pick: bool; process main: bool { pick.await } }
    Explorer::new(M::new(), |_| vec![MReply::Pick(false), MReply::Pick(true)])
        .sometimes("yes", |now| now.machine().result() == Some(&true))
        .sometimes("no", |now| now.machine().result() == Some(&false))
        .check()
        .assert_passed();
}

struct Registry;

impl BankService for Registry {
    async fn knows(&self, _: Ticket, who: String) -> bool {
        tokio::time::sleep(Duration::from_secs(who.len() as u64)).await;
        who != "stranger"
    }
}

#[tokio::test(start_paused = true)]
async fn a_handle_has_its_result_once_that_step_is_saved() {
    let saved = Arc::new(Mutex::new(String::new()));
    let store = Arc::clone(&saved);
    let mut driver =
        Driver::with_service(Machine::new(Bank::new()), Registry).persist(move |machine| {
            let text = serde_json::to_string(machine).unwrap();
            let store = Arc::clone(&store);
            async move {
                tokio::time::sleep(Duration::from_secs(1)).await;
                *store.lock().unwrap() = text;
                Ok::<_, std::io::Error>(())
            }
        });
    let handle = driver.handle();
    let run = tokio::spawn(async move { driver.run().await.map(|()| driver.into_machine()) });

    assert_eq!(handle.call(withdraw("ann", 30)).await, Ok(Ok(70)));
    let restored: Machine<Bank> = serde_json::from_str(&saved.lock().unwrap()).unwrap();
    assert_eq!(restored.state().balance, 70);

    // A caller who goes away is in no snapshot, and the event goes on.
    assert!(
        tokio::time::timeout(Duration::from_secs(3), handle.call(withdraw("patience", 5)))
            .await
            .is_err()
    );
    let mut restored: Machine<Bank> = serde_json::from_str(&saved.lock().unwrap()).unwrap();
    let ticket = restored.waiting_for()[0].ticket;
    restored.reply(ticket, BankReply::Knows(true)).unwrap();
    settle(&mut restored);
    assert_eq!(restored.state().balance, 65);
    assert!(!format!("{restored:?}").contains("results"));
    tokio::time::sleep(Duration::from_secs(60)).await;

    let (waiting, closing) =
        tokio::join!(handle.call(withdraw("stranger", 1)), handle.call(BankEvent::close()));
    assert_eq!((waiting, closing), (Err(CallError::NoResult), Ok(65)));
    let machine = run.await.unwrap().unwrap();
    assert!(!format!("{machine:?}").contains("results"));
    let refused = handle.call(BankEvent::share(1)).await;
    assert!(matches!(refused, Err(CallError::Refused(it)) if it.kind() == SendErrorKind::Halted));
}

#[tokio::test(start_paused = true)]
async fn a_caller_learns_that_the_driver_has_stopped() {
    let mut driver = Driver::with_service(Machine::new(Bank::new()), Registry);
    let handle = driver.handle();
    let (run, result) = tokio::join!(driver.run(), handle.call(BankEvent::share(0)));
    assert!(run.is_err());
    assert_eq!(result, Err(CallError::Stopped));
}
