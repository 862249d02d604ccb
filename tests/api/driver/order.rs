//! Inputs act in the order of their arrival, each to rest before the next.

use std::sync::Arc;

use asm_runtime::{Driver, Handle, Machine, Ticket, asm};
use tokio::sync::Notify;
use tokio::time::sleep;

use super::ms;

asm! {
    #[asm(service)]
    machine Sale {
        dynamic cancelled: bool = false;
        dynamic helpers: u32 = 0;
        dynamic outcome: &'static str = "open";
        external pay;
        external hang;
        timer patience = ms(1000);

        on other {}
        // The last of its helpers cancels, and each sends a query first.
        on cancel(count: u32) { for _n in 0..count { spawn help(count); } }
        process help(count: u32) {
            helpers += 1;
            if helpers == count - 1 { cancelled := true; }
            issue hang;
        }

        process main {
            select {
                until(cancelled) => { outcome := "cancelled"; }
                pay => { outcome := "paid"; }
                patience => { outcome := "expired"; }
            }
        }
    }
}

struct Bank(Arc<Notify>);

impl SaleService for Bank {
    async fn pay(&self, _: Ticket) {
        self.0.notified().await;
    }

    async fn hang(&self, _: Ticket) {
        std::future::pending().await
    }
}

#[derive(Clone, Copy, Debug)]
enum Input {
    Cancel(u32),
    Edit,
    Payment,
    Deadline,
}

fn send(handle: &Handle<Sale>, event: SaleEvent) {
    let handle = handle.clone();
    tokio::spawn(async move { handle.send(event).await.is_ok() });
}

/// The inputs come behind other events, while the driver is not running.
async fn outcome(inputs: [Input; 2], others: u32, saves: bool) -> &'static str {
    let paid = Arc::new(Notify::new());
    let mut driver = Driver::with_service(Machine::new(Sale::new()), Bank(Arc::clone(&paid)));
    if saves {
        driver = driver.persist(|_| async { Ok::<_, std::io::Error>(()) });
    }
    let handle = driver.handle();
    tokio::time::timeout(ms(10), driver.run()).await.unwrap_err();
    (0..others).for_each(|_| send(&handle, SaleEvent::Other));
    for input in inputs {
        let editor = handle.clone();
        match input {
            Input::Cancel(helpers) => send(&handle, SaleEvent::Cancel(helpers)),
            Input::Edit => {
                drop(tokio::spawn(async move { editor.update(|it| it.cancelled = true).await }))
            }
            Input::Payment => paid.notify_one(),
            Input::Deadline => sleep(ms(1000)).await,
        }
        sleep(ms(1)).await;
    }
    assert!(driver.run_until(|sale| sale.outcome != "open").await.unwrap());
    driver.machine().state().outcome
}

#[tokio::test(start_paused = true)]
async fn the_earlier_of_two_inputs_wins() {
    let inputs = [
        (Input::Cancel(2), "cancelled"),
        (Input::Cancel(3000), "cancelled"),
        (Input::Edit, "cancelled"),
        (Input::Payment, "paid"),
        (Input::Deadline, "expired"),
    ];
    for (first, expected) in inputs {
        for (second, _) in inputs.into_iter().filter(|(_, outcome)| *outcome != expected) {
            for (others, saves) in [(0, false), (0, true), (900, false), (900, true)] {
                let found = outcome([first, second], others, saves).await;
                assert_eq!(
                    found, expected,
                    "{first:?}, {second:?}, {others} others, saves: {saves}"
                );
            }
        }
    }
}
