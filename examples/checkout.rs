//! Checks under every cancel, timeout and order of replies that an order ends, and that a late charge
//! is refunded. It then finds the customer who pays for nothing once the `late` block is removed.

use std::time::Duration;

use asm_runtime::asm;
use asm_runtime::explore::{Explorer, Problem, Situation};

#[path = "machines/checkout.rs"]
#[allow(dead_code)]
mod checkout;
use checkout::{Checkout, CheckoutEvent, CheckoutQuery, CheckoutReply, Receipt};

const CENTS: u64 = 1999;
const PATIENCE: Duration = Duration::from_secs(30);
const FAIR: &str = "the customer pays once if it ships, and not at all otherwise";

asm! {
    /// The checkout without its `late` block. It compiles only because it lets a charge be lost.
    #[asm(no_lost_replies, derive(Hash))]
    machine Careless {
        static cents: u64;
        static patience: Duration;
        dynamic cancelled: bool = false;
        dynamic shipped: bool = false;
        external reserve: bool;
        external release;
        #[asm(droppable)]
        external charge(attempt: u32, cents: u64): Option<Receipt>;
        external refund(receipt: Receipt);
        external ship: bool;
        timer timeout = patience;
        timer backoff(attempt: u32) = patience / 30 * (1 << attempt);

        on cancel { cancelled := true; }

        process pay: Option<Receipt> {
            for attempt: u32 in 0..3 {
                select {
                    paid = charge(attempt, cents) => if paid.is_some() { return paid; },
                    timeout => {}
                }
                backoff(attempt).await;
            }
            None
        }

        process main {
            if !reserve.await { return; }
            let paid = select { until(cancelled) => None, paid = async { pay().await } => paid };
            if let Some(receipt) = paid {
                if ship.await { shipped := true; return; }
                refund(receipt).await;
            }
            release.await;
        }
    }
}

fn receipt(attempt: u32) -> Receipt {
    Receipt { id: format!("receipt-{attempt}"), cents: CENTS }
}

/// The payment service accepts the attempts that are bits of `$accepts`. So what the customer has
/// paid follows from the queries that went out, whatever the machine believes.
macro_rules! check {
    ($State:ident, $Query:ident, $Reply:ident, $Event:ident, $accepts:expr) => {{
        let is_accepted = move |attempt: &u32| $accepts >> attempt & 1 == 1;
        let explorer = Explorer::new($State::new(CENTS, PATIENCE), move |query| match query {
            $Query::Reserve => vec![$Reply::Reserve(true), $Reply::Reserve(false)],
            $Query::Ship => vec![$Reply::Ship(true), $Reply::Ship(false)],
            $Query::Charge(n, _) => vec![$Reply::Charge(is_accepted(n).then(|| receipt(*n)))],
            $Query::Refund(_) => vec![$Reply::Refund],
            $Query::Release => vec![$Reply::Release],
            $Query::Timeout | $Query::Backoff(_) => unreachable!("the explorer fires timers"),
        });
        let watched = (0..3).flat_map(|n| [$Query::Charge(n, CENTS), $Query::Refund(receipt(n))]);
        let is_kept = move |now: &Situation<'_, $State>, n: u32| {
            is_accepted(&n)
                && now.was_issued(&$Query::Charge(n, CENTS))
                && !now.was_issued(&$Query::Refund(receipt(n)))
        };
        let explorer = watched
            .fold(explorer, Explorer::watch)
            .events([$Event::Cancel])
            .eventually("the order ends", |now| now.state().halt)
            .at_the_end(FAIR, move |end| {
                (0..3).filter(|n| is_kept(end, *n)).count() == usize::from(end.state().shipped)
            });
        let refunds = (0..3).fold(explorer, |explorer, n| {
            // Only a `late` block waits for a charge that has lost its race.
            let is_late = move |now: &Situation<'_, $State>| {
                let pauses = now.machine().paused().into_iter().filter(|pause| pause.is_late);
                let mut queries = pauses.flat_map(|pause| pause.queries);
                is_accepted(&n) && queries.any(|(_, query)| query == $Query::Charge(n, CENTS))
            };
            explorer.leads_to("a late charge is refunded", is_late, move |now| !is_kept(now, n))
        });
        refunds.check()
    }};
}

fn main() {
    for accepts in 0..8_u8 {
        let report = check!(Checkout, CheckoutQuery, CheckoutReply, CheckoutEvent, accepts);
        println!("attempts {accepts:03b} accepted: {report}");
        report.assert_passed();
    }

    let report = check!(Careless, CarelessQuery, CarelessReply, CarelessEvent, 0b001);
    println!("\nwithout the `late` block: {report}");
    assert_eq!(report.counterexample().map(|it| &it.problem), Some(&Problem::AtTheEnd(FAIR)));
}
