//! What all back ends promise.

mod attempts;
mod calls;
mod links;
mod modules;
mod nesting;
mod order;
mod pace;
mod queries;
mod results;
mod timers;
mod trouble;
mod unused;
mod upgrades;
mod width;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use asm_durable::{Durable, Key, Machines, Status, reply_later, retry_later};
use asm_runtime::{Ticket, asm};

use crate::eventually;

/// Makes each function of a `Site` a test on each back end.
macro_rules! on_both {
    ($($(#[$doc:meta])* async fn $name:ident($site:ident) $body:block)*) => {
        $($(#[$doc])* async fn $name($site: crate::site::Site) $body)*

        mod sqlite {$(
            #[test]
            fn $name() {
                crate::run(super::$name(crate::site::Site::sqlite()));
            }
        )*}

        mod memory {$(
            #[test]
            fn $name() {
                crate::run(super::$name(crate::site::Site::memory()));
            }
        )*}

        #[cfg(feature = "restate")]
        mod restate {$(
            #[test]
            #[ignore = "needs a server: run `.ci/restate`"]
            fn $name() {
                crate::run(super::$name(crate::site::Site::restate()));
            }
        )*}
    };
}
use on_both;

asm! {
    /// Does what its events say, and logs it.
    #[asm(service, snapshot)]
    pub machine Desk {
        dynamic log: Vec<String> = Vec::new();
        dynamic divisor: u32 = 0;
        dynamic receipt: Option<String>;
        external ask(how: String): String;
        external tell(how: String);
        timer nap(millis: u64) = Duration::from_millis(millis);

        on note(text: String) { log.push(text); }
        on query(how: String) { log.push(ask(how).await); }
        on echo(text: String) { log.push(ask(text).await.repeat(4)); }
        on race(how: String, millis: u64) {
            select {
                answer = ask(how) => log.push(answer),
                late { log.push(format!("late {answer}")); }
                nap(millis) => log.push("timeout".into()),
            }
        }
        on sleep(millis: u64) { nap(millis).await; log.push("awake".into()); }
        on lose(how: String, millis: u64) {
            select {
                answer = ask(how) => log.push(answer),
                nap(millis) => log.push("timeout".into()),
            }
        }
        on divide(n: u32) { log.push((n / divisor).to_string()); }
        on insist { assert!(divisor > 0, "no\ndivisor"); log.push("insisted".into()); }
        on grow(bytes: usize) { log.push("x".repeat(bytes)); }
        on close { halt := true; }
        on close_asking(how: String) { issue ask(how)[=: receipt]; halt := true; }
        on close_telling(how: String) { issue tell(how); halt := true; }
    }
}

/// Answers as the query says, and notes each call.
#[derive(Clone, Default)]
pub struct Clerk {
    calls: Arc<Mutex<Vec<(Key, Instant)>>>,
    /// Whether it answers whatever it is asked.
    is_willing: bool,
}

impl Clerk {
    pub fn willing() -> Self {
        Self { is_willing: true, ..Self::default() }
    }

    pub fn keys(&self) -> Vec<Key> {
        self.calls.lock().unwrap().iter().map(|(key, _)| key.clone()).collect()
    }

    pub fn calls_for(&self, id: &str) -> usize {
        self.keys().iter().filter(|key| key.id() == id).count()
    }

    /// Waits for its call with this index.
    pub async fn key(&self, index: usize) -> Key {
        eventually(async || self.keys().len() > index).await;
        self.keys().swap_remove(index)
    }
}

impl DeskService for Clerk {
    async fn ask(&self, ticket: Ticket, how: String) -> String {
        let key = Key::current();
        assert_eq!(key.ticket(), ticket);
        self.calls.lock().unwrap().push((key.clone(), Instant::now()));
        let attempt = self.keys().iter().filter(|it| **it == key).count();
        match &*how {
            _ if self.is_willing => {}
            "later" => reply_later().await,
            "never" => std::future::pending().await,
            "brief" => tokio::time::sleep(Duration::from_millis(10)).await,
            "slow" => tokio::time::sleep(Duration::from_millis(500)).await,
            "flaky" if attempt < 3 => panic!("the line is down"),
            "flaky" if attempt < 4 => retry_later("the line is busy").await,
            "broken" => retry_later("for good").await,
            "numbered" => retry_later(format!("no. {}", asm_durable::attempt())).await,
            "stuck" if attempt < 2 => std::future::pending().await,
            "lengthy" => tokio::time::sleep(Duration::from_millis(4500)).await,
            "relapsing" if attempt < 2 => retry_later("not yet").await,
            "relapsing" => std::future::pending().await,
            "huge" => return "x".repeat(2 << 20),
            _ => {}
        }
        how
    }

    async fn tell(&self, ticket: Ticket, how: String) {
        self.ask(ticket, how).await;
    }
}

pub async fn start_with(desks: &Machines<Desk>, id: &str, events: &[DeskEvent]) {
    assert!(desks.start(id, Desk::new()).await.unwrap());
    for event in events {
        desks.send(id, event).await.unwrap();
    }
}

pub async fn log_of(desks: &Machines<Desk>, id: &str, lines: usize) -> Vec<String> {
    desks.wait_until(id, |desk| desk.log.len() >= lines).await.unwrap().log
}

pub async fn until_status<P: Durable>(machines: &Machines<P>, id: &str, status: Status) {
    eventually(async || machines.summary(id).await.unwrap().status == status).await;
}

/// Gives attempts that must not begin the time to show. The first retries would come within it.
pub async fn linger() {
    tokio::time::sleep(Duration::from_millis(1500)).await;
}

pub fn note(text: &str) -> DeskEvent {
    DeskEvent::Note(text.into())
}

pub fn query(how: &str) -> DeskEvent {
    DeskEvent::Query(how.into())
}

pub fn answer(text: &str) -> DeskReply {
    DeskReply::Ask(text.into())
}
