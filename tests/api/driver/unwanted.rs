//! Queries that have lost their use, and backlogs.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use asm_runtime::{Driver, DriverError, Machine, Ticket};
use tokio::time::{Instant, sleep, timeout};

use super::{Log, ms};
use crate::machine;

#[tokio::test(start_paused = true)]
async fn a_cancelled_query_is_not_tried_again_however_it_is_cancelled() {
    machine! {
        dynamic charged: Option<bool>;
        external charge: bool;
        rule main { issue charge[=: charged]; halt := true; }
    }
    for through_the_machine in [false, true] {
        let calls = Arc::new(AtomicUsize::new(0));
        let counter = Arc::clone(&calls);
        let mut driver = Driver::new(Machine::new(M::new()), move |_, _| {
            counter.fetch_add(1, SeqCst);
            async { panic!("the gateway is down") }
        });
        let Err(DriverError::Panicked { ticket, .. }) = driver.finish().await else { panic!() };
        if through_the_machine {
            driver.machine_mut().cancel(ticket);
        } else {
            driver.cancel(ticket);
        }
        driver.finish().await.unwrap();
        assert_eq!((calls.load(SeqCst), driver.into_machine().next_query()), (1, None));
    }
}

#[tokio::test(start_paused = true)]
async fn a_hung_query_gives_up_its_place_when_it_is_cancelled() {
    machine! {
        dynamic got(k: u8): Option<u8>;
        external get(k: u8): u8;
        rule main { forall k in 0..3 { issue get(k)[=: got(k)]; } halt := true; }
    }
    let handler = async |_, MQuery::Get(k)| if k == 0 { pending().await } else { MReply::Get(k) };
    let mut driver = Driver::new(Machine::new(M::new()), handler).max_in_flight(1);
    assert!(timeout(ms(10), driver.finish()).await.is_err());
    driver.cancel(Ticket::from(0));
    timeout(ms(10), driver.finish()).await.unwrap().unwrap();
    assert_eq!(driver.machine().state().got.iter().len(), 2);
}

#[tokio::test(start_paused = true)]
async fn losers_run_on_unless_they_are_to_be_aborted_and_have_no_location() {
    machine! {
        dynamic kept: Option<u8>;
        external ask(k: u8): u8;
        rule main { if before(ask(1), ask(2)) && before(ask(1), ask(3)[=: kept]) { halt := true; } }
    }
    for (aborts, expected) in [(false, &[1, 2, 3][..]), (true, &[1, 3])] {
        let ended = Log::default();
        let log = Arc::clone(&ended);
        let driver = Driver::new(Machine::new(M::new()), move |_, MQuery::Ask(k)| {
            let log = Arc::clone(&log);
            async move {
                sleep(ms(k.into())).await;
                log.lock().unwrap().push(k);
                MReply::Ask(k)
            }
        });
        let mut driver = if aborts { driver.abort_unwanted() } else { driver };
        driver.finish().await.unwrap();
        assert_eq!(
            (&ended.lock().unwrap()[..], driver.machine().state().kept),
            (expected, Some(3))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_deadline_acts_behind_any_backlog() {
    machine! {
        dynamic started: bool = false;
        dynamic expired: Option<()>;
        dynamic got(k: u32): Option<()>;
        external get(k: u32);
        external deadline;
        rule main {
            if !started {
                forall k in 0..3000 { issue get(k)[=: got(k)]; }
                issue deadline[=: expired];
                started := true;
            }
            halt := expired != undef;
        }
    }
    let driver = Driver::new(Machine::new(M::new()), async |_, query| match query {
        MQuery::Get(_) => pending().await,
        MQuery::Deadline => (sleep(ms(50)).await, MReply::Deadline).1,
    });
    let mut driver = driver.max_in_flight(4).exempt(|query| *query == MQuery::Deadline);
    let start = Instant::now();
    timeout(ms(1000), driver.run()).await.unwrap().unwrap();
    assert_eq!(start.elapsed(), ms(50));
}

#[tokio::test]
async fn tasks_are_spawned_no_faster_than_they_begin() {
    machine! {
        dynamic i: u32 = 0;
        external tell(i: u32);
        rule main { issue tell(i); i := i + 1; halt := i == 20_000; }
    }
    let (begun, lead) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    let greatest = Arc::clone(&lead);
    let mut driver = Driver::new(Machine::new(M::new()), move |_, MQuery::Tell(i)| {
        let (begun, lead) = (Arc::clone(&begun), Arc::clone(&lead));
        lead.fetch_max((i as usize).saturating_sub(begun.load(SeqCst)), SeqCst);
        async move { (begun.fetch_add(1, SeqCst), MReply::Tell).1 }
    });
    driver.run().await.unwrap();
    assert!(greatest.load(SeqCst) <= 1024, "{greatest:?}");
}

#[tokio::test(start_paused = true)]
async fn the_order_of_arrival_survives_a_shutdown() {
    machine! {
        dynamic in_order: bool = false;
        external ask(k: u64);
        rule main { if before(ask(2), ask(3)) && before(ask(3), ask(4)) { in_order := true; } halt := true; }
    }
    let handler = async |_, MQuery::Ask(k)| (sleep(ms(k)).await, MReply::Ask).1;
    let mut driver = Driver::new(Machine::new(M::new()), handler);
    assert!(timeout(ms(1), driver.run()).await.is_err());
    sleep(ms(10)).await;
    let mut machine = driver.into_machine();
    machine.run().unwrap();
    assert!(machine.state().in_order);
}
