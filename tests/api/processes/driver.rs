//! Processes and events under the driver, on a paused clock.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use asm_runtime::{Driver, DriverError, Machine, SendErrorKind, Ticket, asm};
use tokio::time::{Instant, sleep, timeout};

use crate::examples::checkout::{Checkout, CheckoutEvent, CheckoutService, Receipt};
use crate::machine;

const SECOND: Duration = Duration::from_secs(1);

/// Takes so many seconds for each attempt, and accepts it. It tells repeats by their ticket.
#[derive(Default)]
struct Shop {
    delays: [u32; 3],
    ledger: Mutex<BTreeSet<(String, &'static str, Ticket)>>,
}

impl Shop {
    fn count(&self, entry: &str) -> usize {
        self.ledger.lock().unwrap().iter().filter(|it| it.1 == entry).count()
    }
}

impl CheckoutService for Shop {
    async fn reserve(&self, _: Ticket) -> bool {
        true
    }

    async fn release(&self, _: Ticket) {}

    async fn charge(&self, ticket: Ticket, attempt: u32, cents: u64) -> Option<Receipt> {
        self.ledger.lock().unwrap().insert((ticket.to_string(), "charge", ticket));
        sleep(self.delays[attempt as usize] * SECOND).await;
        Some(Receipt { id: ticket.to_string(), cents })
    }

    async fn refund(&self, ticket: Ticket, receipt: Receipt) {
        self.ledger.lock().unwrap().insert((receipt.id, "refund", ticket));
        sleep(SECOND).await;
    }

    async fn ship(&self, _: Ticket) -> bool {
        sleep(SECOND).await;
        true
    }
}

fn checkout(delays: [u32; 3]) -> (Machine<Checkout>, Arc<Shop>) {
    (Machine::new(Checkout::new(500, 30 * SECOND)), Arc::new(Shop { delays, ..Shop::default() }))
}

#[tokio::test(start_paused = true)]
async fn the_result_is_there_while_a_loser_goes_on() {
    let ((machine, shop), start) = (checkout([100, 2, 2]), Instant::now());
    let mut driver = Driver::with_shared_service(machine, shop.clone()).max_in_flight(1);
    assert!(driver.run_until(|state| state.shipped).await.unwrap());
    assert_eq!((start.elapsed().as_secs(), shop.count("refund")), (34, 0));
    driver.run().await.unwrap();
    assert_eq!(
        (start.elapsed().as_secs(), shop.count("charge"), shop.count("refund")),
        (101, 2, 1)
    );
}

#[tokio::test(start_paused = true)]
async fn a_cancel_does_not_wait_out_a_timer() {
    let ((machine, shop), start) = (checkout([10; 3]), Instant::now());
    let mut driver = Driver::with_shared_service(machine, shop.clone());
    let handle = driver.handle();
    let cancel = async {
        sleep(SECOND).await;
        handle.send(CheckoutEvent::Cancel).await
    };
    assert!(matches!(tokio::join!(driver.run(), cancel), (Ok(()), Ok(()))));
    assert_eq!((start.elapsed().as_secs(), shop.count("charge"), shop.count("refund")), (11, 1, 1));
    assert_eq!(handle.send(CheckoutEvent::Cancel).await.unwrap_err().kind(), SendErrorKind::Halted);
}

/// A driver whose saves take a moment, for the machine in `disk`.
fn restored<P>(disk: &Arc<Mutex<String>>, driver: impl FnOnce(Machine<P>) -> Driver<P>) -> Driver<P>
where
    P: asm_runtime::Persist<Query: Send + 'static, Reply: Send + 'static>,
{
    let (machine, disk) = (serde_json::from_str(&disk.lock().unwrap()).unwrap(), disk.clone());
    driver(machine).resend_outstanding().persist(move |machine| {
        let (text, disk) = (serde_json::to_string(machine).unwrap(), disk.clone());
        async move {
            sleep(SECOND / 10).await;
            *disk.lock().unwrap() = text;
            Ok::<_, Infallible>(())
        }
    })
}

#[tokio::test(start_paused = true)]
async fn a_checkout_that_crashes_anywhere_is_paid_once_if_it_ships() {
    let mut outcomes = BTreeSet::new();
    for seed in 0..150 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (machine, shop) = checkout([(); 3].map(|()| random.u32(..50)));
        let disk = Arc::new(Mutex::new(serde_json::to_string(&machine).unwrap()));
        let state = loop {
            let mut driver =
                restored::<Checkout>(&disk, |it| Driver::with_shared_service(it, shop.clone()));
            if random.u8(..6) == 0 {
                let handle = driver.handle();
                tokio::spawn(async move { handle.send(CheckoutEvent::Cancel).await });
            }
            let life = Duration::from_millis(random.u64(..500) * [1, 10, 200][random.usize(..3)]);
            if let Ok(outcome) = timeout(life, driver.run()).await {
                break outcome.map(|()| driver.into_machine().into_state()).unwrap();
            }
        };
        assert_eq!(
            shop.count("charge"),
            shop.count("refund") + usize::from(state.shipped),
            "{seed}"
        );
        outcomes.insert((state.shipped, shop.count("refund") > 0));
    }
    assert_eq!(outcomes.len(), 4);
}

asm! {
    #[asm(snapshot)]
    machine Inbox {
        dynamic log: Vec<u32> = Vec::new();
        external check(n: u32): u32;
        on message(n: u32) { log.push(check(n).await); }
    }
}

fn inbox(machine: Machine<Inbox>) -> Driver<Inbox> {
    Driver::new(machine, async |_, InboxQuery::Check(n)| InboxReply::Check(n))
}

#[tokio::test(start_paused = true)]
async fn an_event_that_was_acknowledged_acts_once_after_a_crash() {
    let disk = Arc::new(Mutex::new(serde_json::to_string(&Machine::new(Inbox::new())).unwrap()));
    for n in 0..20 {
        let mut driver = restored(&disk, inbox);
        let handle = driver.handle();
        let send = async {
            handle.send(InboxEvent::Message(n)).await.unwrap();
            sleep(n * SECOND / 70).await;
        };
        tokio::select!(_ = driver.run() => unreachable!("the handle keeps it running"), () = send => {});
    }
    let mut driver = restored(&disk, inbox);
    assert!(matches!(driver.run().await, Err(DriverError::Stuck(open)) if open.is_empty()));
    assert_eq!(driver.machine().state().log, Vec::from_iter(0..20));
}

#[tokio::test(start_paused = true)]
async fn a_full_queue_refuses_or_holds_back() {
    let mut driver = inbox(Machine::new(Inbox::new())).max_queued_events(2);
    let handle = driver.handle();
    let send = |n| {
        let handle = handle.clone();
        tokio::spawn(async move { handle.send(InboxEvent::Message(n)).await })
    };
    let senders: Vec<_> = (0..50).map(send).collect();
    sleep(SECOND).await;
    let refused = handle.try_send(InboxEvent::Message(99)).await.unwrap_err();
    assert_eq!(
        (refused.kind(), refused.into_event()),
        (SendErrorKind::Full, InboxEvent::Message(99))
    );

    assert!(driver.run_until(|state| state.log.len() == 50).await.unwrap());
    assert_eq!(driver.machine().state().log, Vec::from_iter(0..50));
    for sender in senders {
        sender.await.unwrap().unwrap();
    }
    drop(driver);
    assert_eq!(
        handle.send(InboxEvent::Message(0)).await.unwrap_err().kind(),
        SendErrorKind::Stopped
    );
}

#[tokio::test(start_paused = true)]
async fn stuck_says_where_each_process_is_paused() {
    machine! {
        dynamic go: bool = false;
        external ask: u8;
        process waiter { until(go).await; }
        process main { spawn waiter; ask.await; }
    }
    let mut machine = Machine::new(M::new());
    super::settle(&mut machine);
    let mut driver = Driver::new(machine, async |_, _| MReply::Ask(0));
    let error = driver.run().await.unwrap_err().to_string();
    assert!(error.contains(&format!("#0 Ask at {}:", file!())), "{error}");
    assert!(error.ends_with("in `main`"), "{error}");
    assert_eq!(driver.machine().paused()[1].others, ["until(go)"]);
}
