//! A new program takes over the machines, queries and inputs of an old one.

use asm_durable::{ErrorKind, Status};
use asm_runtime::{RestoreError, Snapshot, Ticket};

use super::*;
use crate::refusal;

mod old {
    asm_runtime::asm! {
        #[asm(service, snapshot)]
        pub machine Till {
            dynamic total: u32 = 3;
            dynamic paid: Option<u32>;
            external pay(amount: u32): u32;
            on add(amount: u32) { total += amount; }
            on settle(amount: u32) { issue pay(amount)[=: paid]; }
        }
    }
}

/// It counts cents where the old one counts euros, and only the type of `total` shows it.
mod new {
    asm_runtime::asm! {
        #[asm(service, snapshot)]
        pub machine Till {
            dynamic total: u64 = 0;
            dynamic paid: Option<u32>;
            external pay(amount: u32): u32;
            on add(amount: u32) { total += u64::from(amount); }
            on settle(amount: u32) { issue pay(amount)[=: paid]; }
        }
    }
}

/// It has gained a symbol and an event, which needs no upgrade.
mod grown {
    asm_runtime::asm! {
        #[asm(service, snapshot)]
        pub machine Till {
            dynamic total: u32 = 3;
            dynamic paid: Option<u32>;
            dynamic is_closed: bool = false;
            external pay(amount: u32): u32;
            on add(amount: u32) { total += amount; }
            on settle(amount: u32) { issue pay(amount)[=: paid]; }
            on close { is_closed := true; }
        }
    }
}

impl grown::TillService for Clerk {
    async fn pay(&self, _: Ticket, amount: u32) -> u32 {
        amount
    }
}

mod renamed {
    asm_runtime::asm! {
        #[asm(service, snapshot)]
        pub machine Till {
            dynamic told: bool = false;
            external notify(text: String);
            on tell { issue notify("hello".into()); told := true; }
        }
    }
}

mod unrenamed {
    asm_runtime::asm! {
        #[asm(service, snapshot)]
        pub machine Till {
            dynamic told: bool = false;
            external mail(text: String);
            on tell { issue mail("hello".into()); told := true; }
        }
    }
}

impl old::TillService for Clerk {
    async fn pay(&self, ticket: Ticket, _: u32) -> u32 {
        self.ask(ticket, "never".into()).await.len() as u32
    }
}

impl new::TillService for Clerk {
    async fn pay(&self, ticket: Ticket, amount: u32) -> u32 {
        self.ask(ticket, "now".into()).await;
        amount
    }
}

impl unrenamed::TillService for Clerk {
    async fn mail(&self, ticket: Ticket, _: String) {
        self.tell(ticket, "never".into()).await;
    }
}

impl renamed::TillService for Clerk {
    async fn notify(&self, ticket: Ticket, text: String) {
        self.tell(ticket, text).await;
    }
}

fn to_cents(saved: &mut Snapshot) -> Result<(), RestoreError> {
    let cents = |euros: u32| 100 * euros;
    saved.convert("total", |euros| u64::from(cents(euros)))?.convert("add.amount", cents)?;
    saved.convert_argument("pay", 0, cents)?.convert("pay", cents)?;
    saved.convert("paid", |euros: Option<u32>| euros.map(cents)).map(drop)
}

on_both! {
    async fn an_upgrade_runs_once_on_snapshots_and_queries(site) {
        let clerk = Clerk::default();
        let (host, tills) = site.host::<old::Till>(clerk.clone()).await;
        tills.start("a", old::Till::new()).await.unwrap();
        tills.send("a", old::TillEvent::Settle(2)).await.unwrap();
        clerk.key(0).await;
        host.shutdown().await;

        let builder = site.builder::<new::Till>(clerk.clone()).upgrade::<new::Till>(to_cents);
        let (_, tills) = site.open::<new::Till>(builder).await;
        tills.wait_until("a", |till| till.paid.is_some()).await.unwrap();
        tills.send("a", new::TillEvent::Add(5)).await.unwrap();
        assert_eq!(tills.read("a").await, Ok(new::Till { total: 305, paid: Some(200), halt: false }));
        assert_eq!(clerk.key(0).await, clerk.key(1).await);
    }

    async fn without_it_a_machine_is_set_aside_until_it_comes(site) {
        let (host, tills) = site.host::<old::Till>(Clerk::default()).await;
        tills.start("old", old::Till::new()).await.unwrap();
        host.shutdown().await;

        let (host, tills) = site.host::<new::Till>(Clerk::default()).await;
        assert_eq!(refusal(tills.read("old").await), ErrorKind::Unloadable);
        let trouble = tills.summary("old").await.unwrap().trouble.unwrap();
        assert!(trouble.contains("`total` was saved as") && trouble.contains("late_upgrade"), "{trouble}");
        tills.send("old", new::TillEvent::Add(4)).await.unwrap();
        tills.start("new", new::Till::new()).await.unwrap();
        tills.send("new", new::TillEvent::Add(1)).await.unwrap();
        assert_eq!(tills.read("new").await.unwrap().total, 1);
        assert_eq!(refusal(tills.resume_skipping("old").await), ErrorKind::SetAside);
        let aside = tills.list(Status::SetAside, None, 9).await.unwrap();
        assert_eq!(aside.iter().map(|it| (&*it.id, it.kept_inputs)).collect::<Vec<_>>(), [("old", 1)]);
        host.shutdown().await;

        // The event and the new machine count cents already.
        let builder = site.builder::<new::Till>(Clerk::default()).late_upgrade::<new::Till>(to_cents);
        let (host, tills) = site.open::<new::Till>(builder).await;
        tills.resume("old").await.unwrap();
        assert_eq!(tills.read("old").await.unwrap().total, 304);
        assert_eq!(tills.read("new").await.unwrap().total, 1);
        host.shutdown().await;

        // A program that lacks an upgrade does not misread what has had it.
        let (_, tills) = site.host::<new::Till>(Clerk::default()).await;
        assert_eq!(refusal(tills.read("old").await), ErrorKind::Unloadable);
    }

    async fn a_machine_goes_on_by_itself_once_its_program_is_back(site) {
        let (host, tills) = site.host::<grown::Till>(Clerk::default()).await;
        for id in ["a", "b"] {
            tills.start(id, grown::Till::new()).await.unwrap();
        }
        host.shutdown().await;

        let (host, tills) = site.host::<old::Till>(Clerk::default()).await;
        for id in ["a", "b"] {
            tills.send(id, old::TillEvent::Add(10)).await.unwrap();
            assert_eq!(tills.summary(id).await.unwrap().status, Status::SetAside);
        }
        host.shutdown().await;

        let (_, tills) = site.host::<grown::Till>(Clerk::default()).await;
        tills.send("b", grown::TillEvent::Close).await.unwrap();
        let b = tills.read("b").await.unwrap();
        assert_eq!((b.total, b.is_closed), (13, true));
        until_status(&tills, "a", Status::Running).await;
        assert_eq!(tills.read("a").await.unwrap().total, 13);
        // A program that resumes it all the same is not refused.
        assert_eq!(tills.resume("a").await, Ok(()));
        assert_eq!(refusal(tills.resume("a").await), ErrorKind::WrongStatus);
    }

    async fn a_finished_machine_need_not_load(site) {
        let (host, tills) = site.host::<old::Till>(Clerk::default()).await;
        tills.start("a", old::Till { halt: true, ..old::Till::new() }).await.unwrap();
        host.shutdown().await;

        let (_, tills) = site.host::<new::Till>(Clerk::default()).await;
        assert_eq!(refusal(tills.send("a", new::TillEvent::Add(1)).await), ErrorKind::Halted);
        assert_eq!(tills.delete("a").await, Ok(true));
    }

    async fn a_query_that_no_longer_loads_is_kept(site) {
        let clerk = Clerk::default();
        let (host, tills) = site.host::<unrenamed::Till>(clerk.clone()).await;
        tills.start("a", unrenamed::Till::new()).await.unwrap();
        tills.send("a", unrenamed::TillEvent::Tell).await.unwrap();
        let key = clerk.key(0).await;
        host.shutdown().await;

        let (host, tills) = site.host::<renamed::Till>(clerk.clone()).await;
        until_status(&tills, "a", Status::SetAside).await;
        assert!(tills.summary("a").await.unwrap().trouble.unwrap().contains(r#"does not declare "mail""#));
        host.shutdown().await;

        let rename = |saved: &mut Snapshot| (saved.rename("mail", "notify"), Ok(())).1;
        let builder = site.builder::<renamed::Till>(clerk.clone()).late_upgrade::<renamed::Till>(rename);
        let (_, tills) = site.open::<renamed::Till>(builder).await;
        tills.resume("a").await.unwrap();
        assert_eq!(clerk.key(1).await, key);
    }
}
