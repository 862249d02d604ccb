//! The checkout that the benchmarks run. It stays as it is, so that their figures can be compared.

use std::time::Duration;

use asm_runtime::asm;
use serde::{Deserialize, Serialize};

/// What the payment service gives for a charge, and takes for a refund.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Receipt {
    pub id: String,
    pub cents: u64,
}

asm! {
    /// Reserves, charges and ships an order. A charge that succeeds too late is refunded.
    #[asm(service, snapshot, no_lost_replies, derive(Hash))]
    pub machine Checkout {
        static cents: u64;
        /// How long the payment service has for each attempt.
        static patience: Duration;
        dynamic cancelled: bool = false;
        dynamic shipped: bool = false;
        external reserve: bool;
        external release;
        external charge(attempt: u32, cents: u64): Option<Receipt>;
        external refund(receipt: Receipt);
        external ship: bool;
        timer timeout = patience;
        timer backoff(attempt: u32) = patience / 30 * (1 << attempt);

        on cancel { cancelled := true; }

        process pay: Option<Receipt> {
            for attempt: u32 in 0..3 {
                select {
                    until(cancelled) => break,
                    paid = charge(attempt, cents) => {
                        if paid.is_some() { return paid; }
                    } late {
                        if let Some(receipt) = paid { refund(receipt).await; }
                    }
                    timeout => {}
                }
                select { until(cancelled) => break, backoff(attempt) => {} }
            }
            return None;
        }

        process main {
            if !reserve.await { return; }
            if let Some(receipt) = pay().await {
                if !cancelled && ship.await { shipped := true; return; }
                refund(receipt).await;
            }
            release.await;
        }
    }
}
