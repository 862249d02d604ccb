//! Takes the letters between machines from one commit to the next.

use std::sync::Arc;

use super::cache::Name;
use super::faults::refusal;
use super::letters::{self, Posted};
use super::queue::{Change, Job, Origin};
use super::writer::Writer;
use crate::backend::Hosting;
use crate::pure::Letter;

impl<H: Hosting> Writer<H> {
    /// Gives `None` if the host lacks the type. The letter then stays in its row for a host that has it.
    fn change_for(&self, number: i64, Letter { kind, id, input }: Letter) -> Option<Change> {
        let kind = self.host.kinds().iter().find(|it| it.name == kind)?;
        let name = Name::new(kind, &id);
        Some(Change {
            kind: Arc::clone(kind),
            name,
            input: Some(input),
            origin: Origin::Letter(number),
        })
    }

    /// The letters that an earlier host has left come before all else. They keep the times of their
    /// commits, so no timer that was due later overtakes them.
    pub fn take_up_letters(&mut self) {
        let all = letters::all(&self.database.connection).unwrap_or_else(|error| vec![Err(error)]);
        for letter in all {
            match letter {
                Ok((number, letter)) => self.changes.extend(self.change_for(number, letter)),
                Err(error) => self.host.monitor().storage_failed(&refusal(error)),
            }
        }
    }

    /// Letters that have been committed join the queue, behind the inputs that have arrived so far.
    pub fn post(&self, letters: Vec<Posted>) {
        let changes = letters.into_iter().filter_map(|it| self.change_for(it.number, it.letter));
        changes.for_each(|change| self.queue.push(Job::Change(change)));
    }

    /// Gives a change back, unless it is a letter that must wait behind others for a damaged machine.
    pub fn unless_parked(&mut self, change: Change) -> Option<Change> {
        let is_behind = !self.parked.is_empty() && matches!(change.origin, Origin::Letter(_));
        let Some(parked) = self.parked.get_mut(&change.name).filter(|_| is_behind) else {
            return Some(change);
        };
        parked.push(change);
        None
    }

    /// Lets the letters go on that have waited for a machine to be mended or abandoned.
    pub fn unpark(&mut self, name: &Name) {
        if !self.parked.is_empty() {
            self.changes.splice(..0, self.parked.remove(name).into_iter().flatten());
        }
    }
}
