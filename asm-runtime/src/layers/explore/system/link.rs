//! A link, from its issue to the arrival of its answer.

use alloc::boxed::Box;
use alloc::sync::Arc;
use core::any::Any;
use core::fmt::{self, Debug, Display};
use core::hash::{Hash, Hasher};

use crate::api::hashing::strong;
use crate::api::link_error::LinkError;
use crate::api::ticket::Ticket;
use crate::contract::route::{IsEvent, Output, Unwrap};

/// A host keeps no longer id.
const MAX_ID_BYTES: usize = 255;

/// The type and the id of a machine, which need not exist.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Name {
    /// The position of the type among the system's kinds.
    pub kind: usize,
    pub id: Arc<str>,
    type_name: &'static str,
    pub fingerprint: u64,
}

impl Name {
    pub fn new(kind: usize, type_name: &'static str, id: &str) -> Self {
        Self { kind, id: id.into(), type_name, fingerprint: hash_of((kind, id)) }
    }

    pub fn is_valid(&self) -> bool {
        (1..=MAX_ID_BYTES).contains(&self.id.len())
    }
}

impl Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {:?}", self.type_name, self.id)
    }
}

impl Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

/// A link that is on its way, or whose answer is.
#[derive(Clone)]
pub struct Issued {
    pub ticket: Ticket,
    pub to: Name,
    pub stage: Stage,
    /// Whether its sender still has a use for the answer.
    pub is_awaited: bool,
}

#[derive(Clone)]
pub enum Stage {
    /// It has yet to arrive.
    Sent(Arc<Letter>),
    /// It has arrived, and its target has yet to come to a result.
    Open,
    Answered(Answer),
}

/// What the term of a link has given.
pub struct Letter {
    /// The state of the machine to start.
    pub start: Option<Erased>,
    /// The frame of the event.
    pub event: Option<(Erased, IsEvent)>,
    pub wish: Wish,
    pub fingerprint: u64,
}

/// What a link is to be answered with.
pub enum Wish {
    ResultOfMain(Output),
    ResultOfEvent(Unwrap),
    Acceptance,
}

/// What a link comes to, before it is made a reply of its sender's.
pub type Outcome = Result<Box<dyn Any>, LinkError>;

#[derive(Clone)]
pub struct Answer {
    pub reply: Erased,
    pub fingerprint: u64,
}

/// An [open](Stage::Open) link, as its target knows it.
#[derive(Clone)]
pub struct Caller {
    pub from: Name,
    pub ticket: Ticket,
    pub letter: Arc<Letter>,
    /// The number of the call, if it waits for the result of an event.
    pub call: Option<u64>,
}

/// A value of one of the system's types.
#[derive(Clone)]
pub struct Erased(Arc<dyn Held>);

trait Held: Debug + Send + Sync {
    fn as_any(&self) -> &dyn Any;
}

impl<T: Any + Debug + Send + Sync> Held for T {
    fn as_any(&self) -> &dyn Any {
        self
    }
}

impl Erased {
    pub fn new(value: impl Any + Debug + Send + Sync) -> Self {
        Self(Arc::new(value))
    }

    pub fn any(&self) -> &dyn Any {
        Held::as_any(&*self.0)
    }

    pub fn get<T: Any>(&self) -> &T {
        self.any().downcast_ref().expect("a value goes only to a machine of its own type")
    }
}

impl Debug for Erased {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

pub fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = strong();
    value.hash(&mut hasher);
    hasher.finish()
}
