//! A driver that saves its machine.

use std::sync::Arc;

use asm_runtime::{Driver, DriverError, Machine, Ticket, asm};
use tokio::time::sleep;

use super::{Gauge, Log, ms};
use crate::payment::{Payment, PaymentQuery, PaymentReply, Phase};
use crate::take;

#[tokio::test(start_paused = true)]
async fn a_crash_at_any_snapshot_ends_in_one_refund() {
    async fn run(machine: Machine<Payment>, disk: Log<String>) -> Vec<(Ticket, PaymentQuery)> {
        let (sent, saved) = (Log::default(), Arc::clone(&disk));
        let log = Arc::clone(&sent);
        let handler = move |ticket: Ticket, query: PaymentQuery| {
            let last = disk
                .lock()
                .unwrap()
                .last()
                .map(|json| serde_json::from_str::<Machine<Payment>>(json).unwrap());
            assert!(
                last.is_none_or(|saved| saved.outstanding().any(|(saved, _)| saved == ticket)),
                "it was sent unsaved"
            );
            log.lock().unwrap().push((ticket, query.clone()));
            async move {
                let (delay, reply) = match query {
                    PaymentQuery::Charge(_) => (200, PaymentReply::Charge(true)),
                    PaymentQuery::Refund(_) => (5, PaymentReply::Refund),
                    PaymentQuery::Timeout => (100, PaymentReply::Timeout),
                };
                sleep(ms(delay)).await;
                reply
            }
        };
        let mut driver =
            Driver::new(machine, handler).resend_outstanding().persist(move |machine| {
                std::future::ready(
                    serde_json::to_string(machine).map(|json| saved.lock().unwrap().push(json)),
                )
            });
        driver.run().await.unwrap();
        assert_eq!(driver.machine().state().phase, Phase::Refunded);
        sent.lock().unwrap().clone()
    }
    let disk = Log::default();
    let sent = run(Machine::new(Payment::new(10)), Arc::clone(&disk)).await;
    let snapshots = disk.lock().unwrap().clone();
    assert_eq!((sent.len(), snapshots.len()), (3, 5));
    for snapshot in snapshots {
        let again = run(serde_json::from_str(&snapshot).unwrap(), Log::default()).await;
        assert!(
            again.iter().all(|query| sent.contains(query)),
            "a new idempotency key in {again:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_message_stays_in_the_snapshots_until_it_is_sent_and_a_failed_save_sends_nothing() {
    asm! {
        #[asm(snapshot)]
        machine M { dynamic i: u8 = 0; external note(i: u8); rule main { issue note(i); i := i + 1; halt := i == 1; } }
    }
    let (untaken, gauge, mut is_full) = (Log::default(), Gauge::default(), true);
    let (log, meter) = (Arc::clone(&untaken), gauge.clone());
    let handler = move |_, MQuery::Note(i)| {
        let delay = meter.clone().during(ms(10 + u64::from(i)));
        async move {
            delay.await;
            MReply::Note
        }
    };
    let mut driver = Driver::new(Machine::new(M::new()), handler).persist(move |machine| {
        log.lock().unwrap().push(take(&mut machine.clone()).len());
        std::future::ready(if std::mem::take(&mut is_full) {
            Err("the disk is full")
        } else {
            Ok(())
        })
    });
    assert!(
        matches!(driver.run().await, Err(DriverError::Persist(why)) if why.to_string() == "the disk is full")
    );
    sleep(ms(1)).await;
    assert_eq!(gauge.peak(), 0);
    driver.run().await.unwrap();
    assert_eq!((untaken.lock().unwrap().clone(), gauge.peak()), (vec![1, 1, 2, 1, 0], 2));
}
