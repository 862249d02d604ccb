//! The results of calls, as entries of the object's state. That of a `call_once` stays. That of a `call`
//! is stored only if it comes after the call's own invocation, and only until its caller can have read it.

use std::time::Duration;

use restate_sdk::prelude::*;

use super::invocation::{FORGET, Invocation};
use super::server::json;
use crate::key::Escaped;
use crate::pure::{Answer, Caller, lossy};

/// A caller who waits looks at least every half second, and gives up if it cannot reach the server.
const KEPT_FOR: Duration = Duration::from_secs(10 * 60);

fn result_key(caller: &Caller) -> String {
    match caller {
        Caller::Passing(number) => format!("answer.{number:016x}"),
        // A link is answered by a letter, so nothing is ever stored here.
        Caller::Link { .. } => "link".into(),
        Caller::Keyed(key) => format!("result.{}", Escaped(key)),
    }
}

/// Gives the answer for this caller, if it is among those of a commit, and leaves those that must be stored.
pub fn take_own(answers: &mut Vec<(Caller, Answer)>, own: &Caller) -> Option<Answer> {
    let index = answers.iter().position(|(caller, _)| caller == own)?;
    Some(match own {
        Caller::Passing(_) => answers.remove(index).1,
        Caller::Keyed(_) | Caller::Link { .. } => answers[index].1.clone(),
    })
}

impl<H> Invocation<'_, H> {
    pub fn store_answer(&self, caller: &Caller, answer: &Answer) {
        self.context.set(&result_key(caller), json(answer).into_bytes());
        if matches!(caller, Caller::Passing(_)) {
            self.send(FORGET, json(caller), KEPT_FOR);
        }
    }

    /// Gives an empty text if nothing is stored.
    pub async fn result(&self, caller: &str) -> HandlerResult<String> {
        let stored = self.context.get(&result_key(&serde_json::from_str(caller)?)).await?;
        Ok(lossy(stored.unwrap_or_default()))
    }

    pub fn forget(&self, caller: &str) -> HandlerResult<()> {
        self.context.clear(&result_key(&serde_json::from_str(caller)?));
        Ok(())
    }
}
