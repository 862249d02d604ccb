//! The tokio driver, on a paused clock.

mod callers;
mod order;
mod saving;
mod simulation;
mod unwanted;

use std::future::pending;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use asm_runtime::{
    Delivery, Driver, DriverError, FailureKind, Machine, Status, Stopped, Ticket, asm,
};
use tokio::time::{Instant, sleep, timeout};

use crate::examples::pollster::{Pollster, PollsterQuery, PollsterReply};
use crate::payment::{Payment, PaymentReply, PaymentService, Phase};
use crate::{machine, take};

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

type Log<T> = Arc<Mutex<Vec<T>>>;

/// Counts the handlers that are running, and the most that have been.
#[derive(Clone, Default)]
struct Gauge(Arc<Mutex<(usize, usize)>>);

impl Gauge {
    async fn during(self, delay: Duration) {
        self.change(|(now, peak)| (now + 1, peak.max(now + 1)));
        sleep(delay).await;
        self.change(|(now, peak)| (now - 1, peak));
    }

    fn change(&self, change: impl Fn((usize, usize)) -> (usize, usize)) -> usize {
        let mut counts = self.0.lock().unwrap();
        *counts = change(*counts);
        counts.1
    }

    fn peak(&self) -> usize {
        self.change(|counts| counts)
    }
}

struct Gateway {
    latency: u64,
}

impl PaymentService for Gateway {
    async fn charge(&self, _: Ticket, _: u64) -> bool {
        sleep(ms(self.latency)).await;
        true
    }

    async fn refund(&self, _: Ticket, _: u64) {
        sleep(ms(5)).await;
    }

    async fn timeout(&self, _: Ticket) {
        sleep(ms(100)).await;
    }
}

fn payment(latency: u64) -> Driver<Payment> {
    Driver::with_service(Machine::new(Payment::new(10)), Gateway { latency })
}

#[tokio::test(start_paused = true)]
async fn the_order_of_arrival_decides_and_the_loser_lands() {
    for (latency, phase, elapsed) in [(99, Phase::Paid, 99), (101, Phase::Refunded, 106)] {
        let (mut driver, start) = (payment(latency).max_in_flight(1), Instant::now());
        let finished =
            tokio::spawn(async move { driver.finish().await.map(|()| driver.into_machine()) });
        assert_eq!(finished.await.unwrap().unwrap().state().phase, phase);
        assert_eq!(start.elapsed(), ms(elapsed));
    }
}

#[tokio::test(start_paused = true)]
async fn replies_keep_their_order_while_nobody_polls_the_driver() {
    let mut driver = payment(150);
    assert!(timeout(ms(1), driver.run()).await.is_err());
    sleep(ms(1000)).await;
    driver.run().await.unwrap();
    assert_eq!(driver.machine().state().phase, Phase::Refunded);
}

#[tokio::test(start_paused = true)]
async fn dropping_the_future_again_and_again_loses_nothing() {
    let sent = Log::default();
    let log = Arc::clone(&sent);
    let handler = move |_, PollsterQuery::Q(person)| {
        log.lock().unwrap().push(person);
        async move {
            sleep(ms(u64::from(person) * 7 % 50)).await;
            PollsterReply::Q(person.into())
        }
    };
    let slow_disk = |_: &Machine<Pollster>| async {
        sleep(ms(3)).await;
        Ok::<_, String>(())
    };
    let mut driver = Driver::new(Machine::new(Pollster::new(100)), handler).persist(slow_disk);
    let mut drops = 0;
    while timeout(ms(2), driver.run()).await.is_err() {
        drops += 1;
    }
    assert!(drops > 100);
    assert_eq!(driver.machine().state().sum, 4950);
    assert!(sent.lock().unwrap().iter().copied().eq(0..100));
}

#[tokio::test(start_paused = true)]
async fn a_hundred_thousand_delayed_queries_lose_nothing() {
    let (gauge, mut random) = (Gauge::default(), fastrand::Rng::with_seed(1));
    let meter = gauge.clone();
    let handler = move |_, PollsterQuery::Q(person)| {
        let delay = meter.clone().during(ms(random.u64(..500)));
        async move {
            delay.await;
            PollsterReply::Q(person.into())
        }
    };
    let mut driver = Driver::new(Machine::new(Pollster::new(100_000)), handler).max_in_flight(2000);
    while timeout(ms(1500), driver.run()).await.is_err() {
        driver = driver.resend_outstanding();
    }
    assert_eq!((driver.machine().state().sum, gauge.peak()), (4_999_950_000, 2000));
}

#[test]
fn a_hundred_thousand_repeated_and_reordered_replies_lose_nothing() {
    let (mut machine, mut random) =
        (Machine::new(Pollster::new(100_000)), fastrand::Rng::with_seed(2));
    let (mut network, mut delivered) = (Vec::new(), 0);
    while machine.run() != Ok(Status::Halted) {
        for sent in take(&mut machine) {
            network.extend(std::iter::repeat_n(sent, random.usize(1..=3)));
        }
        for _ in 0..random.usize(..4).min(network.len()) {
            let (ticket, PollsterQuery::Q(person)) =
                network.swap_remove(random.usize(..network.len()));
            delivered += u32::from(
                machine.reply(ticket, PollsterReply::Q(person.into())) == Ok(Delivery::Late),
            );
        }
    }
    assert_eq!((machine.state().sum, delivered), (4_999_950_000, 100_000));
}

#[tokio::test(start_paused = true)]
async fn the_bound_holds_for_blocking_queries_and_hung_ones_cannot_block_a_step() {
    machine! {
        static hung: u8;
        dynamic started: bool = false;
        dynamic last: Option<u8>;
        dynamic f(k: u8): u8 = 0;
        external hang(k: u8): u8;
        external get(k: u8): u8;
        rule main {
            if started { forall k in 0..12 { f(k) := get(k); } halt := true; }
            else { forall k in 0..hung { issue hang(k)[=: last]; } started := true; }
        }
    }
    for (hung, peak) in [(0, 3), (3, 1)] {
        let gauge = Gauge::default();
        let meter = gauge.clone();
        let handler = move |_, query| {
            let meter = meter.clone();
            async move {
                let reply = match query {
                    MQuery::Hang(_) => pending().await,
                    MQuery::Get(k) => MReply::Get(k),
                };
                meter.during(ms(10)).await;
                reply
            }
        };
        let mut driver = Driver::new(Machine::new(M::new(hung)), handler).max_in_flight(3);
        driver.run().await.unwrap();
        assert_eq!((driver.machine().state().f[11], gauge.peak()), (11, peak));
    }
}

#[tokio::test(start_paused = true)]
async fn an_exempt_timer_passes_the_backlog() {
    machine! {
        dynamic started: bool = false;
        dynamic answer: Option<u8>;
        dynamic rang: Option<()>;
        external get(k: u8): u8;
        external timer;
        rule main {
            if !started { forall k in 0..5 { issue get(k)[=: answer]; } issue timer[=: rang]; started := true; }
            halt := rang != undef;
        }
    }
    let handler =
        async |_, query| if query == MQuery::Timer { MReply::Timer } else { pending().await };
    let mut driver = Driver::new(Machine::new(M::new()), handler)
        .max_in_flight(2)
        .exempt(|query| *query == MQuery::Timer);
    driver.run().await.unwrap();
    let mut machine = driver.into_machine();
    assert_eq!((machine.outstanding().count(), take(&mut machine).len()), (5, 3));
}

#[tokio::test(start_paused = true)]
async fn at_the_end_messages_are_sent_and_open_queries_are_the_users_choice() {
    machine! {
        static fails: bool;
        dynamic late: Option<u8>;
        external slow: u8;
        external bye;
        rule main { issue slow[=: late]; issue bye; halt := true; if fails { fail; } }
    }
    let handler = async |_, query| {
        let (delay, reply) =
            if query == MQuery::Bye { (10, MReply::Bye) } else { (50, MReply::Slow(1)) };
        sleep(ms(delay)).await;
        reply
    };
    for fails in [false, true] {
        let (mut driver, start) =
            (Driver::new(Machine::new(M::new(fails)), handler).max_in_flight(1), Instant::now());
        let outcome = driver.run().await;
        assert_eq!(
            matches!(outcome, Err(DriverError::Failed(failure)) if failure.kind() == FailureKind::Fail),
            fails
        );
        assert_eq!((start.elapsed(), driver.machine().state().late), (ms(10), None));
        assert_eq!(driver.finish().await.is_err(), fails);
        assert_eq!((start.elapsed(), driver.machine().state().late), (ms(50), Some(1)));
    }
}

#[tokio::test(start_paused = true)]
async fn a_panic_names_its_query_and_the_next_run_sends_it_again() {
    machine! { dynamic x: u8 = 0; external get(k: u8): u8; external bye; rule main { x := get(7); if get(7) > 0 { issue bye; } halt := true; } }
    let mut calls = 0;
    let handler = move |_, query| {
        calls += 1;
        assert!(calls != 1, "no route");
        async move {
            assert!(calls != 3, "no {}", "paper".to_owned());
            if query == MQuery::Bye { MReply::Bye } else { MReply::Get(calls) }
        }
    };
    let mut driver = Driver::new(Machine::new(M::new()), handler);
    for expected in ["#0 Get(7) panicked: no route", "#1 Bye panicked: no paper"] {
        assert_eq!(
            driver.run().await.unwrap_err().to_string(),
            format!("the handler of {expected}")
        );
        assert_eq!(take(&mut driver.machine().clone()).len(), 1);
    }
    driver.run().await.unwrap();
    assert_eq!((driver.machine().state().x, driver.into_machine().next_query()), (2, None));
}

#[tokio::test(start_paused = true)]
async fn hung_tasks_that_cannot_move_the_machine_do_not_hide_that_it_is_stuck() {
    machine! {
        dynamic done: bool = false;
        external slow;
        external timeout;
        rule main { if !done && before(timeout, slow) { done := true; } }
    }
    let handler =
        async |_, query| if query == MQuery::Timeout { MReply::Timeout } else { pending().await };
    let outcome = Driver::new(Machine::new(M::new()), handler).run().await;
    assert_eq!(outcome.unwrap_err().to_string(), "the machine is idle, and nothing can wake it");

    let mut driver = Driver::new(Machine::new(M::new()), |_, _| pending());
    assert!(timeout(ms(5), driver.run()).await.is_err());
    [0, 1].into_iter().for_each(|ticket| driver.cancel(Ticket::from(ticket)));
    let stuck = driver.run().await.unwrap_err().to_string();
    assert!(
        stuck.starts_with("the machine waits for queries that are not in flight; #0 Timeout at "),
        "{stuck}"
    );
}

#[tokio::test(start_paused = true)]
async fn finishing_without_a_reply_that_was_never_asked_for_is_an_error() {
    machine! { dynamic r: Option<u8>; external get: u8; rule main { issue get[=: r]; halt := true; } }
    let driver = || Driver::new(crate::start::<_, 1>(M::new()).0, async |_, _| MReply::Get(1));
    driver().run().await.unwrap();
    assert!(matches!(driver().finish().await, Err(DriverError::Stuck(open)) if open.len() == 1));
    driver().resend_outstanding().finish().await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn one_place_is_enough_for_dependent_queries_and_forgotten_losers() {
    machine! {
        dynamic raced: bool = false;
        dynamic receipt: Option<()>;
        external hang;
        external ack;
        external send;
        external last;
        rule main {
            if !raced { if before(ack, hang) {} raced := true; issue send; }
            else if ack == () { issue last[=: receipt]; halt := true; }
            if raced { issue send; }
        }
    }
    let sent = Arc::new(tokio::sync::Notify::new());
    let handler = move |_, query| {
        let sent = Arc::clone(&sent);
        async move {
            match query {
                MQuery::Hang => pending().await,
                MQuery::Ack => (sent.notified().await, MReply::Ack).1,
                MQuery::Send => (sent.notify_one(), MReply::Send).1,
                MQuery::Last => MReply::Last,
            }
        }
    };
    let mut driver = Driver::new(Machine::new(M::new()), handler).max_in_flight(1);
    timeout(ms(1000), driver.finish()).await.unwrap().unwrap();
    assert_eq!(driver.machine().state().receipt, Some(()));
}

#[tokio::test(start_paused = true)]
async fn an_edit_that_comes_too_late_is_refused() {
    let mut driver = payment(50);
    let handle = driver.handle();
    let edit = tokio::spawn(async move { handle.update(|state| state.charged = None).await });
    driver.run().await.unwrap();
    assert_eq!((edit.await.unwrap(), driver.machine().state().charged), (Err(Stopped), Some(true)));
}

#[tokio::test(start_paused = true)]
async fn a_wrong_variant_is_an_error() {
    let mut driver = Driver::new(Machine::new(Payment::new(1)), async |_, _| PaymentReply::Refund);
    assert!(matches!(driver.run().await, Err(DriverError::Reply(_))));
}

asm! {
    machine Counter {
        dynamic target: u64 = 0;
        dynamic count: u64 = 0;
        dynamic asks: bool = false;
        external tick;
        rule main { if count < target && (!asks || tick == ()) { count := count + 1; } }
    }
}

fn counter() -> Driver<Counter> {
    Driver::new(Machine::new(Counter::new()), async |_, _| {
        sleep(ms(10)).await;
        CounterReply::Tick
    })
}

#[tokio::test(start_paused = true)]
async fn a_handle_wakes_an_idle_machine_and_edits_between_steps() {
    let mut driver = counter();
    let handle = driver.handle();
    let user = tokio::spawn(async move {
        sleep(ms(100)).await;
        handle.update(|state| (state.target, state.asks) = (1000, true)).await.unwrap();
        sleep(ms(25)).await;
        assert_eq!(handle.read(|state| state.count).await, Ok(2));
        assert_eq!(handle.update(|state| (state.target = 0, state.count).1).await, Ok(3));
    });
    assert!(matches!(driver.run().await, Err(DriverError::Stuck(awaited)) if awaited.is_empty()));
    user.await.unwrap();
    assert_eq!(driver.machine().state().count, 3);
}

#[tokio::test(start_paused = true)]
async fn an_endless_query_free_stretch_yields() {
    let mut driver = counter();
    driver.machine_mut().state_mut().unwrap().target = u64::MAX;
    let handle = driver.handle();
    let user = tokio::spawn(async move {
        while handle.read(|state| state.count).await? < 5000 {}
        handle.update(|state| state.halt = true).await?;
        handle.read(|_| ()).await
    });
    driver.run().await.unwrap();
    assert_eq!(user.await.unwrap(), Err(Stopped));
}

#[test]
fn a_driver_outlives_its_runtime_and_aborts_its_tasks_when_dropped() {
    let runtime = || {
        tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .start_paused(true)
            .build()
            .unwrap()
    };
    let running = Arc::new(());
    let token = Arc::downgrade(&running);
    let mut driver = Driver::new(Machine::new(Payment::new(1)), move |_, _| {
        let token = token.upgrade();
        async move { (pending().await, token).0 }
    });
    assert!(runtime().block_on(async { timeout(ms(1), driver.run()).await }).is_err());
    runtime().block_on(async {
        for _ in 0..2 {
            assert!(driver.run().await.unwrap_err().to_string().ends_with("its runtime shut down"));
        }
        assert!(timeout(ms(1), driver.run()).await.is_err());
        assert_eq!(Arc::strong_count(&running), 3);
        drop(driver);
        sleep(ms(1)).await;
        assert_eq!(Arc::strong_count(&running), 1);
    });
}
