//! What the environment may do to a machine.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt::{self, Debug};
use std::collections::HashMap;
use std::sync::{PoisonError, RwLock};

use foldhash::fast::FixedState;

use crate::api::status::Status;
use crate::api::ticket::{Delivery, Ticket};
use crate::api::value::is_same;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::process::FrameOf;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;
use crate::machine::Machine;

/// One move of the machine or of its environment. Replies with no `Step` between them are
/// simultaneous, and a late reply can come between any two moves.
#[derive(Clone)]
pub enum Action<Query, Reply> {
    Step,
    Reply(Ticket, Query, Reply),
    Lose(Ticket, Query),
    Edit(usize, &'static str),
    /// The index of an event, and its text.
    Send(usize, Arc<str>),
}

pub type ActionOf<P> = Action<<P as Program>::Query, <P as Program>::Reply>;

impl<Query: Debug, Reply: Debug> Debug for Action<Query, Reply> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Step => f.write_str("step"),
            Self::Reply(ticket, query, reply) => {
                write!(f, "{ticket} {query:?} is answered {reply:?}")
            }
            Self::Lose(ticket, query) => write!(f, "{ticket} {query:?} is never answered"),
            Self::Edit(_, name) => write!(f, "the environment makes the edit {name:?}"),
            Self::Send(_, event) => write!(f, "the environment sends {event}"),
        }
    }
}

impl<Query, Reply: PartialEq + Debug> PartialEq for Action<Query, Reply> {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Step, Self::Step) => true,
            (Self::Reply(a, _, this), Self::Reply(b, _, that)) => a == b && is_same(this, that),
            (Self::Lose(a, _), Self::Lose(b, _)) => a == b,
            (Self::Edit(a, _), Self::Edit(b, _)) | (Self::Send(a, _), Self::Send(b, _)) => a == b,
            _ => false,
        }
    }
}

pub struct Edit<P> {
    pub name: &'static str,
    /// The bit that marks it as made, if it is made only once.
    pub mark: u64,
    pub change: Box<dyn Fn(&mut P) + Send + Sync>,
}

pub struct Sending<P: Program> {
    pub text: Arc<str>,
    /// The bit that marks it as sent.
    pub mark: u64,
    pub event: Box<dyn Fn() -> FrameOf<P> + Send + Sync>,
}

type Replies<P> = Box<dyn Fn(&<P as Program>::Query) -> Vec<<P as Program>::Reply> + Send + Sync>;

type Listed<P> = (<P as Program>::Query, Vec<<P as Program>::Reply>);

pub struct Environment<P: Program> {
    replies: Replies<P>,
    /// A run is found again by the positions of its moves, so each query's list is made once.
    listed: RwLock<HashMap<u64, Vec<Listed<P>>, FixedState>>,
    pub loses_replies: bool,
    pub edits: Vec<Edit<P>>,
    pub events: Vec<Sending<P>>,
}

impl<P: Program> Environment<P> {
    pub fn new(replies: Replies<P>) -> Self {
        Self {
            replies,
            listed: RwLock::default(),
            loses_replies: false,
            edits: Vec::new(),
            events: Vec::new(),
        }
    }

    /// A bit for one more move that is made only once.
    pub fn next_mark(&self) -> u64 {
        let count = self.edits.iter().filter(|edit| edit.mark != 0).count() + self.events.len();
        assert!(count < 64, "at most 64 edits can be made once, events included");
        1 << count
    }

    pub fn with_replies<R>(
        &self,
        query: &P::Query,
        fingerprint: u64,
        read: impl FnOnce(&[P::Reply]) -> R,
    ) -> R {
        if let Some(reply) = P::Code::timer_reply(query) {
            return read(&[reply]);
        }
        let is_listed = |(other, _): &&(P::Query, _)| is_same(other, query);
        let listed = self.listed.read().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, replies)) =
            listed.get(&fingerprint).and_then(|it| it.iter().find(is_listed))
        {
            return read(replies);
        }
        drop(listed);
        let mut listed = self.listed.write().unwrap_or_else(PoisonError::into_inner);
        let alike = listed.entry(fingerprint).or_default();
        let index = alike.iter().position(|it| is_listed(&it)).unwrap_or_else(|| {
            alike.push((query.clone(), (self.replies)(query)));
            alike.len() - 1
        });
        read(&alike[index].1)
    }

    /// Makes the move, and says whether it gives the machine a reason to step.
    pub fn perform<O: Observer<P>>(
        &self,
        machine: &mut Machine<P, O>,
        action: ActionOf<P>,
    ) -> bool {
        match action {
            Action::Step => machine.step() == Ok(Status::Stepped),
            Action::Reply(ticket, query, reply) => match machine.reply(ticket, reply) {
                Ok(delivery) => delivery == Delivery::OnTime || !machine.is_in_step(),
                Err(error) => panic!(
                    "{:?} is listed as a reply to {query:?}, but is of another variant",
                    error.into_reply()
                ),
            },
            Action::Lose(ticket, _) => {
                // The lost query may have been all that kept the machine from halting.
                machine.cancel(ticket) && P::Code::FLAGS.has_process_main
            }
            Action::Send(index, _) => {
                machine.admit((self.events[index].event)());
                true
            }
            Action::Edit(index, _) => machine.state_mut().map(&self.edits[index].change).is_ok(),
        }
    }
}
