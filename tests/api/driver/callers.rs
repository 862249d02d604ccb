//! What the tasks around a driver can ask of it.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use asm_runtime::{Driver, DriverError, Machine, Stopped};
use tokio::time::{Instant, sleep, timeout};
use tracing::{Instrument, Span};

use super::{Gateway, Log, ms, payment};
use crate::payment::{Payment, Phase};

asm_runtime::asm! {
    machine Account {
        dynamic owed: u32 = 0;
        dynamic paid: u32 = 0;
        external pay(cents: u32): u32;
        rule main {
            if owed > 0 { paid := paid + pay(owed); owed := 0; }
            halt := paid >= 100;
        }
    }
}

fn account(sent: &Log<u32>) -> Driver<Account> {
    let sent = Arc::clone(sent);
    Driver::new(Machine::new(Account::new()), move |_, AccountQuery::Pay(cents)| {
        sent.lock().unwrap().push(cents);
        async move { AccountReply::Pay(cents) }
    })
}

#[tokio::test(start_paused = true)]
async fn a_caller_has_its_answer_while_the_loser_goes_on() {
    let (mut driver, start, first) = (payment(500), Instant::now(), Payment::new(10).phase);
    assert!(driver.run_until(|state| state.phase != first).await.unwrap());
    assert_eq!(start.elapsed(), ms(100));
    assert!(!driver.run_until(|state| state.phase == Phase::Paid).await.unwrap());
    assert_eq!((driver.machine().state().phase, start.elapsed()), (Phase::Refunded, ms(505)));
}

#[tokio::test]
async fn no_state_of_a_query_free_stretch_is_missed() {
    crate::machine! { dynamic i: u32 = 0; external never; rule main { i := i + 1; halt := i == 999; } }
    let mut driver = Driver::new(Machine::new(M::new()), async |_, _| MReply::Never);
    assert!(driver.run_until(|state| state.i == 7).await.unwrap());
    let watch = driver.watch();
    let (seen, ran) = tokio::join!(biased; watch.wait_until(|state| state.i == 500), driver.run());
    assert_eq!((seen.unwrap().i, ran.is_ok()), (500, true));
    drop(driver);
    assert_eq!(watch.state().await.unwrap().i, 1000);
    assert_eq!(watch.wait_until(|state| state.i == 0).await, Err(Stopped));
}

#[tokio::test(start_paused = true)]
async fn an_update_is_acknowledged_only_once_it_is_saved() {
    let (sent, is_down) = (Log::default(), Arc::new(AtomicBool::new(true)));
    let disk = Arc::clone(&is_down);
    let mut driver = account(&sent).persist(move |machine| {
        let fails = machine.state().owed > 0 && disk.load(SeqCst);
        async move { if fails { Err(io::Error::other("disk full")) } else { Ok(()) } }
    });
    let handle = driver.handle();
    let mut update = tokio::spawn(async move { handle.update_and_save(|it| it.owed = 100).await });
    assert!(matches!(driver.run().await, Err(DriverError::Persist(_))));
    assert!(timeout(ms(10), &mut update).await.is_err() && sent.lock().unwrap().is_empty());
    is_down.store(false, SeqCst);
    driver.run().await.unwrap();
    assert_eq!((update.await.unwrap(), &sent.lock().unwrap()[..]), (Ok(()), &[100][..]));
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_a_closure_hurts_only_the_task_that_gave_it() {
    let mut driver = account(&Log::default());
    let (handle, watch) = (driver.handle(), driver.watch());
    let (reader, editor) = (handle.clone(), handle.clone());
    let running = tokio::spawn(async move { driver.run().await.is_ok() });
    for caller in [
        tokio::spawn(async move { _ = reader.read(|_| panic!("read")).await }),
        tokio::spawn(async move { _ = editor.update(|_| panic!("update")).await }),
        tokio::spawn(async move { _ = watch.wait_until(|_| panic!("wait")).await }),
    ] {
        assert!(caller.await.unwrap_err().is_panic());
    }
    handle.update(|state| state.owed = 100).await.unwrap();
    assert!(running.await.unwrap());
}

#[tokio::test(start_paused = true)]
async fn a_panic_in_the_hook_lets_nothing_go_out() {
    for in_the_future in [false, true] {
        let (sent, mut calls) = (Log::default(), 0);
        let mut driver = account(&sent).persist(move |_| {
            calls += 1;
            assert!(calls > 1 || in_the_future);
            async move { (assert!(calls > 1), Ok::<_, io::Error>(())).1 }
        });
        driver.machine_mut().state_mut().unwrap().owed = 100;
        assert!(matches!(driver.run().await, Err(DriverError::Persist(_))));
        assert!(sent.lock().unwrap().is_empty());
        driver.run().await.unwrap();
        assert_eq!(*sent.lock().unwrap(), [100]);
    }
}

#[tokio::test(start_paused = true)]
async fn replies_that_are_there_share_a_save() {
    crate::machine! {
        dynamic got(k: u32 in 0..4000): Option<u32>;
        external get(k: u32): u32;
        rule main { forall k in 0..4000 { issue get(k)[=: got(k)]; } halt := true; }
    }
    let (saves, handler) = (Log::default(), async |_, MQuery::Get(k)| {
        sleep(ms(5)).await;
        MReply::Get(k)
    });
    let log = Arc::clone(&saves);
    let mut driver = Driver::new(Machine::new(M::new()), handler).persist(move |machine| {
        log.lock().unwrap().push(machine.outstanding().count());
        async { Ok::<_, io::Error>(()) }
    });
    driver.finish().await.unwrap();
    let saves = saves.lock().unwrap();
    assert!(saves.len() < 100 && saves.ends_with(&[0]), "{saves:?}");
}

#[tokio::test]
async fn handlers_run_in_the_span_of_the_caller() {
    let _subscriber = tracing::subscriber::set_default(tracing_subscriber::fmt().finish());
    let (span, matched) = (tracing::info_span!("order"), Arc::new(AtomicUsize::new(0)));
    let (expected, count) = (span.id(), Arc::clone(&matched));
    let mut state = Account::new();
    state.owed = 100;
    let mut driver = Driver::new(Machine::new(state), move |_, AccountQuery::Pay(cents)| {
        let (expected, count) = (expected.clone(), Arc::clone(&count));
        async move {
            count
                .fetch_add((expected.is_some() && Span::current().id() == expected).into(), SeqCst);
            AccountReply::Pay(cents)
        }
    });
    driver.run().instrument(span).await.unwrap();
    assert_eq!(matched.load(SeqCst), 1);
}

#[tokio::test(start_paused = true)]
async fn drivers_share_one_service() {
    let gateway = Arc::new(Gateway { latency: 1 });
    let driver = |cents| {
        Driver::with_shared_service(Machine::new(Payment::new(cents)), Arc::clone(&gateway))
    };
    let (mut first, mut second) = (driver(1), driver(2));
    tokio::try_join!(first.run(), second.run()).unwrap();
    assert_eq!([&first, &second].map(|it| it.machine().state().phase), [Phase::Paid; 2]);
}
