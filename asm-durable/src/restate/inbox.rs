//! The inbox of a machine with many open queries. To load and save such a machine for each reply
//! would take quadratic time.
//!
//! `post` only stores its news, and the first sends a `drain` to the end of the machine's queue. Every
//! other input drains the inbox before it acts, so all keep the order of their arrival.

use std::time::Duration;

use restate_sdk::prelude::*;

use super::decide::Commit;
use super::exclusive::read_input;
use super::invocation::{DRAIN, Invocation, POST};
use crate::backend::Hosting;
use crate::pure::{Record, lossy};

/// The entry of the object's state that has the number of posts and their size. It is there while
/// the ledger says that the machine has an inbox.
const INBOX: &str = "inbox";
/// An inbox is read into memory whole, so at this size it is drained at once.
const INBOX_BYTES: usize = 8 << 20;
/// The most inputs in a commit.
const BATCH: usize = 1024;

type Size = Json<(u32, usize)>;

fn post_key(index: u32) -> String {
    format!("{INBOX}.{index}")
}

impl<H: Hosting> Invocation<'_, H> {
    /// Gives the machine an empty inbox, or none.
    pub fn set_inbox(&self, has_inbox: bool) {
        match has_inbox {
            true => self.context.set::<Size>(INBOX, Json((0, 0))),
            false => self.context.clear(INBOX),
        }
    }

    /// Each line is the news of one handler.
    pub async fn post(&self, lines: &str) -> HandlerResult<()> {
        let size = self.context.get::<Size>(INBOX).await;
        match size.inspect_err(|_cancelled| self.send(POST, lines.into(), Duration::ZERO))? {
            Some(Json((count, bytes))) if bytes < INBOX_BYTES => {
                self.context.set(&post_key(count), lines.as_bytes().to_vec());
                self.context.set::<Size>(INBOX, Json((count + 1, bytes + lines.len())));
                if count == 0 {
                    self.send(DRAIN, String::new(), Duration::ZERO);
                }
                Ok(())
            }
            _ => self.drain(lines).await,
        }
    }

    /// Commits what the inbox has, and then these lines.
    pub async fn drain(&self, lines: &str) -> HandlerResult<()> {
        let read = async { Ok((self.record().await?, self.take_posts().await?)) };
        let (stored, posts) = read.await.inspect_err(|_cancelled: &TerminalError| {
            self.send(if lines.is_empty() { DRAIN } else { POST }, lines.into(), Duration::ZERO);
        })?;
        self.commit_lines(stored, &(posts + lines)).await?;
        Ok(())
    }

    /// The record, once it has been given what its inbox has.
    pub async fn up_to_date(&self) -> Result<Option<String>, TerminalError> {
        let stored = self.record().await?;
        match stored.as_ref().is_some_and(|it| Record::read(&self.id, it).ledger.has_inbox) {
            true => self.commit_lines(stored, &self.take_posts().await?).await,
            false => Ok(stored),
        }
    }

    /// After a cancel the inbox is as it was.
    async fn take_posts(&self) -> Result<String, TerminalError> {
        let count = self.context.get::<Size>(INBOX).await?.map_or(0, |Json((count, _))| count);
        let mut lines = String::new();
        for index in 0..count {
            lines += &lossy(self.context.get(&post_key(index)).await?.unwrap_or_default());
            lines.push('\n');
        }
        if count > 0 {
            (0..count).for_each(|index| self.context.clear(&post_key(index)));
            self.set_inbox(true);
        }
        Ok(lines)
    }

    /// Gives the new record. After a cancel, what is left is posted again.
    async fn commit_lines(
        &self,
        mut stored: Option<String>,
        lines: &str,
    ) -> Result<Option<String>, TerminalError> {
        let lines: Vec<_> = lines.lines().collect();
        let mut rest = &lines[..];
        while !rest.is_empty() {
            let decide = || async {
                let inputs: Vec<_> = rest.iter().take(BATCH).map(|it| read_input(it)).collect();
                let armed = stored.as_deref().and_then(|stored| self.turn_of(stored));
                let round = self.round(stored.as_deref(), armed);
                Ok(round.decide(&Vec::from_iter(&inputs), |_, _| false).write())
            };
            let commit = self.context.run(decide).await.and_then(|journaled| {
                let commit = Commit::read(&lossy(journaled)).ok().flatten();
                commit.ok_or_else(|| TerminalError::new("its commit cannot be read"))
            });
            let commit = commit.inspect_err(|_| {
                rest.iter().for_each(|line| self.send(POST, (*line).into(), Duration::ZERO));
            })?;
            let taken;
            (taken, rest) = rest.split_at(commit.taken.clamp(1, rest.len()));
            stored = self.follow(commit, stored, taken);
        }
        Ok(stored)
    }
}
