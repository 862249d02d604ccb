//! The sleeps and waits that run beside a machine's transitions.
//!
//! Where an operator's cancel would lose a timer, the handler sends itself again.

use std::time::Duration;

use restate_sdk::prelude::*;

use super::decide::{LONGEST_WAIT, is_news};
use super::invocation::{ALARM, Invocation, SLEEP, WAKE, WATCH};
use super::server::{READ_AGAIN, json};
use crate::backend::Hosting;
use crate::pure::{Record, lossy};
use crate::time::Time;

impl<H: Hosting> Invocation<'_, H> {
    /// Most timers have lost their race by the time of their alarm, and need no sleep.
    pub async fn alarm(&self, deadline: &str) -> HandlerResult<()> {
        let turn = serde_json::from_str(deadline)?;
        let stored = self.record().await;
        let stored = stored.inspect_err(|_| self.send(ALARM, deadline.into(), Duration::ZERO))?;
        match stored.is_some_and(|stored| self.turn_of(&stored) == Some(turn)) {
            true => self.sleep(deadline).await,
            false => Ok(()),
        }
    }

    pub async fn sleep(&self, deadline: &str) -> HandlerResult<()> {
        let rest = serde_json::from_str::<Time>(deadline)?.since(Time::now());
        // The server rounds down to milliseconds.
        let slept = self.context.sleep(rest + Duration::from_millis(1)).await;
        self.send(if slept.is_ok() { WAKE } else { SLEEP }, deadline.into(), Duration::ZERO);
        Ok(())
    }

    /// Gives the record once it has another revision than the given one, or its last.
    pub async fn wait(&self, revision: &str) -> HandlerResult<String> {
        let revision = serde_json::from_str(revision)?;
        let Some(stored) = self.record().await? else { return Ok(String::new()) };
        if is_news(&Record::read(&self.id, &stored).ledger, revision) {
            return Ok(stored);
        }
        let (awakeable, pushed) = self.context.awakeable::<Vec<u8>>();
        self.send(WATCH, json(&(awakeable, revision)), Duration::ZERO);
        let expiry = self.context.sleep(LONGEST_WAIT);
        Ok(restate_sdk::select! {
            record = pushed => lossy(record?),
            _ = expiry => READ_AGAIN.into(),
        })
    }
}
