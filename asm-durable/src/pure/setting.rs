//! What a back end says of a transition, and what it has to do with it.

use super::input::{Answer, Caller, Errand, Letter, QueryId};
use super::note::Note;
use super::runner::{Peer, Runner};
use crate::time::Time;

/// What a back end says of a transition, apart from the machine and its inputs.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub runner: &'a Runner,
    /// The name of the machine's type, and all of the host's types.
    pub kind: &'a str,
    pub peers: &'a [Peer],
    pub id: &'a str,
    pub now: Time,
    /// The steps that a busy machine gets at a time.
    pub slice: u32,
    /// Once a machine keeps inputs of this size, the back end must hold its handlers' news.
    pub kept_bytes: usize,
}

/// What a back end has to do with a transition, beside storing the machine.
#[derive(Default)]
pub struct Effects {
    /// How many inputs have changed the machine.
    pub changes: u64,
    pub errands: Vec<Errand>,
    /// The queries whose replies have lost their use.
    pub closed: Vec<(QueryId, Closing)>,
    /// The queries of a deleted machine that may still be owed their first attempt.
    pub parting: Vec<QueryId>,
    /// The calls that have ended.
    pub answers: Vec<(Caller, Answer)>,
    pub letters: Vec<Letter>,
    pub notes: Vec<Note>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Closing {
    /// The query has lost its race, or its machine has halted.
    Lost,
    Answered,
    Abandoned,
}

impl Effects {
    pub fn append(&mut self, mut later: Self) {
        self.changes += later.changes;
        self.errands.append(&mut later.errands);
        self.closed.append(&mut later.closed);
        self.parting.append(&mut later.parting);
        self.answers.append(&mut later.answers);
        self.letters.append(&mut later.letters);
        self.notes.append(&mut later.notes);
    }
}
