//! First attempts within the invocation that has committed their queries. That spares each query two
//! invocations, but holds up the machine's queue. So it is tried only where it is likely to be quick,
//! and an attempt that is not goes on under a [lease](super::lease).

use std::time::Duration;

use tokio::time::Instant;

use super::attempts::Attempts;
use super::decide::{Commit, Round};
use super::invocation::Invocation;
use super::pace::QUICK;
use crate::backend::Hosting;
use crate::pure::{Errand, Input};
use crate::time::Time;

/// The most queries that are attempted together.
const AT_ONCE: usize = 4;
/// An input of this age may have other hosts' inputs behind it, which a reply must not overtake.
const BACKLOG: Duration = Duration::from_millis(250);

impl<H: Hosting> Invocation<'_, H> {
    /// A reply that comes before this time can act in the invocation of the input. A later one joins
    /// the queue.
    fn horizon(&self, input: &Input, turn: Option<Time>) -> Time {
        let Some(at) = input.arrival() else { return Time(0) };
        let caller = self.client.callers.first_other(self.kind, &self.id, at);
        caller.into_iter().chain(turn).fold(at.plus(BACKLOG), Time::min)
    }

    pub fn is_quick(&self, input: &Input, errands: &[Errand], turn: Option<Time>) -> bool {
        errands.len() <= AT_ONCE
            && errands.iter().all(|it| it.attempts == 0 && self.pace.expects_quick(it))
            && self.horizon(input, turn) > Time::now().plus(QUICK)
    }

    /// Gives the commit of what the attempts have brought in time. If it `goes_on`, that can be quick too.
    pub async fn attempt_quickly(
        &self,
        round: &Round<'_, H>,
        input: &Input,
        errands: &[Errand],
        goes_on: bool,
    ) -> Commit {
        let deadline = Instant::now() + QUICK;
        let begin = |errand| {
            let mut attempt = Attempts::default();
            attempt.begin(self, errand);
            (attempt, errand.clone())
        };
        let attempts: Vec<_> = errands.iter().map(begin).collect();
        let mut news = Vec::new();
        let mut retries = Vec::new();
        let mut leased = Vec::new();
        for (mut attempt, errand) in attempts {
            match attempt.next_by(deadline).await {
                Ok(Some((_, outcome))) => {
                    let (input, retry) = outcome.split(errand);
                    news.extend(input);
                    retries.extend(retry);
                }
                Ok(None) => {
                    self.pace.note_slow(&errand);
                    leased.push(errand.clone());
                    self.escort(attempt, errand);
                }
                Err(_stopped) => retries.push((errand, Duration::ZERO)),
            }
        }
        news.sort_by_key(Input::arrival);
        let horizon = self.horizon(input, round.old.and_then(|old| self.turn_of(old)));
        let is_in_time = |news: &&Input| news.arrival().is_none_or(|at| at < horizon);
        let in_time: Vec<_> = news.iter().take_while(is_in_time).collect();
        let is_quick = |errands: &[Errand], turn| goes_on && self.is_quick(input, errands, turn);
        let mut commit = round.decide(&in_time, is_quick);
        // News for which the record has no room is held once it has been through the queue.
        let held = std::mem::take(&mut commit.held);
        let is_queued =
            |(index, _): &(usize, Input)| *index >= commit.taken || held.contains(index);
        let queued = news.into_iter().enumerate().filter(is_queued).map(|(_, it)| it).collect();
        Commit { retries, leased, queued, ..commit }
    }
}
