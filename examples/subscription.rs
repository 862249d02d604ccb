//! A monthly subscription with retries, a change of plan and a cancel. A charge that succeeds after the
//! cancel is refunded. The explorer checks every order of those, and a year of it passes at once on a host
//! in memory. The same in plain tokio, which would not survive a restart, stands beside it.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use asm_durable::Host;
use asm_runtime::explore::{Explorer, Situation};
use asm_runtime::{Ticket, asm};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

asm! {
    /// Its result says whether it was cancelled. Otherwise it has lapsed, after three failed charges.
    #[asm(service, snapshot, no_lost_replies)]
    machine Subscription {
        dynamic cents: u64 = 900;
        dynamic is_cancelled: bool = false;
        external charge(cents: u64): bool;
        external refund(cents: u64);
        timer days(count: u32) = DAY * count;

        on change_plan(new: u64) { cents := new; }
        on cancel { is_cancelled := true; }

        process collect(due: u64): bool {
            for wait: u32 in 0..3 {
                days(wait).await;
                select {
                    is_paid = charge(due) => { if is_paid { return true; } }
                    late { if is_paid { refund(due).await; } }
                }
            }
            false
        }

        process main: bool {
            select {
                until(is_cancelled) => true,
                async { while collect(cents).await { days(30).await; } } => false,
            }
        }
    }
}

/// The channel has the plan's price, or `None` after a cancel.
async fn in_tokio(bank: Bank, mut plan: watch::Receiver<Option<u64>>) -> bool {
    loop {
        let Some(due) = *plan.borrow() else { return true };
        let mut is_paid = false;
        for wait in 0..3 {
            if is_cancelled_within(DAY * wait, &mut plan).await {
                return true;
            }
            // To race this with the cancel would drop its reply.
            is_paid = bank.take(due).await;
            if is_paid && plan.borrow().is_none() {
                bank.give_back(due);
            }
            if is_paid || plan.borrow().is_none() {
                break;
            }
        }
        if !is_paid {
            return plan.borrow().is_none();
        }
        if is_cancelled_within(DAY * 30, &mut plan).await {
            return true;
        }
    }
}

async fn is_cancelled_within(time: Duration, plan: &mut watch::Receiver<Option<u64>>) -> bool {
    tokio::select! {
        biased;
        _ = plan.wait_for(Option::is_none) => true,
        () = sleep(time) => false,
    }
}

/// It takes an hour for a charge, and declines the third and the fourth.
#[derive(Clone, Default)]
struct Bank(Arc<Mutex<Vec<Entry>>>);

#[derive(Clone, Debug, PartialEq)]
enum Entry {
    Charged(u64),
    Declined,
    Refunded(u64),
}

impl Bank {
    async fn take(&self, cents: u64) -> bool {
        sleep(DAY / 24).await;
        let mut entries = self.0.lock().unwrap();
        let is_paid = !matches!(entries.len(), 2 | 3);
        entries.push(if is_paid { Entry::Charged(cents) } else { Entry::Declined });
        is_paid
    }

    fn give_back(&self, cents: u64) {
        self.0.lock().unwrap().push(Entry::Refunded(cents));
    }

    fn entries(&self) -> Vec<Entry> {
        self.0.lock().unwrap().clone()
    }
}

impl SubscriptionService for Bank {
    async fn charge(&self, _: Ticket, cents: u64) -> bool {
        self.take(cents).await
    }

    async fn refund(&self, _: Ticket, cents: u64) {
        self.give_back(cents);
    }
}

fn check() {
    type Now<'a> = Situation<'a, Subscription>;
    let count = |now: &Now<'_>, is_such: fn(&SubscriptionQuery) -> bool| {
        now.machine().outstanding().filter(|(_, query)| is_such(query)).count()
    };
    let charges = move |now: &Now<'_>| count(now, |it| matches!(it, SubscriptionQuery::Charge(_)));
    let refunds = move |now: &Now<'_>| count(now, |it| matches!(it, SubscriptionQuery::Refund(_)));
    let report = Explorer::new(Subscription::new(), |query| match query {
        SubscriptionQuery::Charge(_) => [true, false].map(SubscriptionReply::Charge).into(),
        _ => vec![SubscriptionReply::Refund],
    })
    .events([SubscriptionEvent::ChangePlan(1500), SubscriptionEvent::Cancel])
    .always("one charge at a time", move |now| charges(now) <= 1)
    .each_step("no charge begins after the cancel", move |step| {
        !step.before().state().is_cancelled || charges(step.after()) <= charges(step.before())
    })
    .always("only a cancel leads to a refund", move |now| {
        refunds(now) == 0 || now.state().is_cancelled
    })
    .sometimes("a charge is refunded", move |now| refunds(now) == 1)
    .sometimes("it lapses", |now| now.machine().result() == Some(&false))
    .leads_to("a cancel ends it", |now| now.state().is_cancelled, |now| now.state().halt)
    .check();
    println!("{report}");
    report.assert_passed();
}

/// The plan changes in the sixth month, the program restarts, and the cancel comes during the thirteenth charge.
async fn a_year() -> Result<(), asm_durable::Error> {
    let [bank, twins_bank] = [(); 2].map(|()| Bank::default());
    let builder = || Host::builder().serve::<Subscription>(bank.clone());
    let start = Instant::now();
    let first = builder().in_memory().await?;
    first.machines()?.start("17", Subscription::new()).await?;
    let (plan, planned) = watch::channel(Some(900));
    let twin = tokio::spawn(in_tokio(twins_bank.clone(), planned));

    sleep_until(start + DAY * 170).await;
    let subscriptions = builder().in_memory_after(&first).await?.machines::<Subscription>()?;
    subscriptions.send("17", SubscriptionEvent::ChangePlan(1500)).await?;
    plan.send_replace(Some(1500));

    // Twelve months, three days of retries, fourteen charges, and half of another.
    sleep_until(start + DAY * 363 + DAY / 24 * 14 + DAY / 48).await;
    subscriptions.send("17", SubscriptionEvent::Cancel).await?;
    plan.send_replace(None);
    assert!(subscriptions.result("17").await? && twin.await.unwrap());
    subscriptions.finished("17").await?;

    println!("{:?}", bank.entries());
    let runs = [
        (Entry::Charged(900), 2),
        (Entry::Declined, 2),
        (Entry::Charged(900), 4),
        (Entry::Charged(1500), 7),
        (Entry::Refunded(1500), 1),
    ];
    assert_eq!(bank.entries(), runs.map(|(entry, count)| vec![entry; count]).concat());
    assert_eq!(bank.entries(), twins_bank.entries());
    Ok(())
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() -> Result<(), asm_durable::Error> {
    check();
    a_year().await
}

#[tokio::test(start_paused = true)]
async fn a_year_passes() {
    a_year().await.unwrap();
}
