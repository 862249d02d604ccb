//! Stands in for the warehouse and the payment service. Real handlers send the key with each request.

use asm_durable::{Key, reply_later};
use asm_runtime::Ticket;
use tokio::sync::watch;

use crate::checkout::{CheckoutService, Receipt};

/// A charge of this much is reviewed first, and answered by a webhook.
pub const REVIEWED_CENTS: u64 = 10_000;

#[derive(Clone, Default)]
pub struct Partners {
    /// The requests that have taken effect.
    pub ledger: watch::Sender<Vec<(Key, String)>>,
}

impl Partners {
    fn enter(&self, request: String) {
        let key = Key::current();
        self.ledger.send_modify(|ledger| {
            if ledger.iter().all(|(known, _)| *known != key) {
                println!("{key}: {request}");
                ledger.push((key, request));
            }
        });
    }
}

impl CheckoutService for Partners {
    async fn reserve(&self, _: Ticket) -> bool {
        self.enter("reserve".into());
        true
    }

    async fn release(&self, _: Ticket) {
        self.enter("release".into());
    }

    async fn charge(&self, ticket: Ticket, _attempt: u32, cents: u64) -> Option<Receipt> {
        self.enter(format!("charge {cents}"));
        if cents >= REVIEWED_CENTS {
            return reply_later().await;
        }
        Some(Receipt { id: format!("receipt {ticket}"), cents })
    }

    async fn refund(&self, _: Ticket, receipt: Receipt) {
        self.enter(format!("refund {}", receipt.cents));
    }

    async fn ship(&self, _: Ticket) -> bool {
        self.enter("ship".into());
        true
    }
}
