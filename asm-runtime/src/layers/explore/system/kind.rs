//! The types of a system's machines.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::string::{String, ToString};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::{Any, TypeId};
use core::fmt::{Debug, Display};
use core::hash::{Hash, Hasher};
use std::sync::OnceLock;

use super::body::{Body, BodyOf};
use super::link::{Erased, Letter, Name, Wish};
use crate::api::hashing::strong;
use crate::contract::code::Code;
use crate::contract::process::{FrameOf, ProcessCode};
use crate::contract::program::Program;
use crate::contract::route::{Act, Link};
use crate::layers::explore::Explorer;
use crate::layers::explore::environment::{Environment, Replies};
use crate::layers::explore::numbering::Numbering;
use crate::machine::Machine;

/// A type of machine that a [`System`](super::System) can have. That is every one whose values are
/// `Send`, `Sync` and `'static`.
pub trait Explorable: Program + Clone + Debug + Send + Sync + 'static {
    #[doc(hidden)]
    fn new_kind() -> Box<dyn Kind>;
}

impl<P> Explorable for P
where
    P: Program + Clone + Debug + Send + Sync + 'static,
    P::Query: Send + Sync,
    P::Reply: Send + Sync,
    FrameOf<P>: Send + Sync,
    Machine<P>: Send + Sync,
{
    fn new_kind() -> Box<dyn Kind> {
        let replies = Arc::new(OnceLock::new());
        let usual = Arc::new(new_explorer(&replies));
        Box::new(KindOf::<P> { replies, usual, special: BTreeMap::new(), events: Numbering::new() })
    }
}

/// What can be known of a kind without its type.
pub struct Facts {
    pub name: &'static str,
    pub state: TypeId,
    pub reply: TypeId,
    /// The variables that its choices bind.
    pub chosen: &'static [&'static str],
}

pub trait Kind: Send + Sync {
    fn facts(&self) -> Facts;
    fn as_any(&mut self) -> &mut dyn Any;
    /// Gets ready for a search, and says whether the replies have been given.
    fn finish(&mut self, loses_replies: bool) -> bool;
    fn start(&self, id: &str, state: &Erased) -> Arc<dyn Body>;
    /// Takes in a link to a machine of this kind.
    fn letter(&self, link: Link) -> Letter;
}

/// An explorer holds all that the environment does to one machine, so each machine has one.
pub struct KindOf<P: Program + 'static> {
    replies: Arc<OnceLock<Replies<P>>>,
    /// It serves every machine that is not special.
    usual: Arc<Explorer<P>>,
    /// Those of the machines that have events, edits or watched queries, by their ids.
    special: BTreeMap<String, Arc<Explorer<P>>>,
    events: Numbering<FrameOf<P>>,
}

const UNSHARED: &str = "no machine has an explorer before the search";

fn new_explorer<P: Program>(replies: &Arc<OnceLock<Replies<P>>>) -> Explorer<P> {
    let replies = Arc::clone(replies);
    let list = move |query: &P::Query| replies.get().map(|it| it(query)).unwrap_or_default();
    let mut environment = Environment::new(Box::new(list));
    environment.leaves_links = true;
    Explorer::of(environment)
}

impl<P: Program> KindOf<P> {
    #[track_caller]
    pub fn set_replies(&mut self, replies: Replies<P>) {
        assert!(self.replies.set(replies).is_ok(), "`kind::<{}>` is called twice", P::NAME);
    }

    pub fn set_up(&mut self, id: &str, change: impl FnOnce(Explorer<P>) -> Explorer<P>) {
        let explorer = match self.special.remove(id) {
            Some(explorer) => Arc::into_inner(explorer).expect(UNSHARED),
            None => new_explorer(&self.replies),
        };
        self.special.insert(id.into(), Arc::new(change(explorer)));
    }
}

impl<P> Kind for KindOf<P>
where
    P: Program + Clone + Debug + Send + Sync + 'static,
    P::Query: Send + Sync,
    P::Reply: Send + Sync,
    FrameOf<P>: Send + Sync,
    Machine<P>: Send + Sync,
{
    fn facts(&self) -> Facts {
        Facts {
            name: P::NAME,
            state: TypeId::of::<P>(),
            reply: TypeId::of::<P::Reply>(),
            chosen: P::Code::FLAGS.chosen,
        }
    }

    fn as_any(&mut self) -> &mut dyn Any {
        self
    }

    fn finish(&mut self, loses_replies: bool) -> bool {
        for explorer in self.special.values_mut().chain([&mut self.usual]) {
            Arc::get_mut(explorer).expect(UNSHARED).environment.loses_replies = loses_replies;
        }
        self.replies.get().is_some()
    }

    fn start(&self, id: &str, state: &Erased) -> Arc<dyn Body> {
        let explorer = self.special.get(id).unwrap_or(&self.usual);
        Arc::new(BodyOf::new(state.get::<P>().clone(), Arc::clone(explorer)))
    }

    fn letter(&self, Link { start, act, is_event, .. }: Link) -> Letter {
        let (event, wish) = match act {
            Act::Run(output) => (None, Wish::ResultOfMain(output)),
            Act::Call(event, unwrap) => (Some(event), Wish::ResultOfEvent(unwrap)),
            Act::Send(event) => (Some(event), Wish::Acceptance),
        };
        let start = start.map(unbox::<P>);
        let event = event.map(unbox::<FrameOf<P>>);
        let mut hasher = strong();
        core::mem::discriminant(&wish).hash(&mut hasher);
        start.as_ref().map(|state| self.usual.fingerprints.of_state(state)).hash(&mut hasher);
        if let Some(event) = &event {
            P::Code::point(event).hash(&mut hasher);
            if !P::Code::hash_frame(event, &mut hasher) {
                self.events.feed(event, &mut hasher);
            }
        }
        Letter {
            start: start.map(Erased::new),
            event: event.map(Erased::new).zip(is_event),
            wish,
            fingerprint: hasher.finish(),
        }
    }
}

fn unbox<T: Any>(value: Box<dyn Any>) -> T {
    *value.downcast().expect("a route holds values of its target's type")
}

#[derive(Default)]
pub struct Kinds(Vec<Box<dyn Kind>>);

impl Kinds {
    pub fn at(&self, position: usize) -> &dyn Kind {
        &*self.0[position]
    }

    pub fn facts(&self) -> impl Iterator<Item = Facts> {
        self.0.iter().map(|kind| kind.facts())
    }

    pub fn position(&self, state: TypeId) -> Option<usize> {
        self.facts().position(|facts| facts.state == state)
    }

    /// A type may be used before it is given to `kind`.
    fn find_or_add<P: Explorable>(&mut self) -> usize {
        self.position(TypeId::of::<P>()).unwrap_or_else(|| {
            self.0.push(P::new_kind());
            self.0.len() - 1
        })
    }

    pub fn of_mut<P: Explorable>(&mut self) -> &mut KindOf<P> {
        let position = self.find_or_add::<P>();
        self.0[position].as_any().downcast_mut().expect("a kind is found by its type")
    }

    #[track_caller]
    pub fn name<P: Explorable>(&mut self, id: &dyn Display) -> Name {
        let name = Name::new(self.find_or_add::<P>(), P::NAME, &id.to_string());
        assert!(name.is_valid(), "{name} is no machine: an id has 1 to 255 bytes");
        name
    }

    #[track_caller]
    pub fn finish(&mut self, loses_replies: bool) {
        for kind in &mut self.0 {
            let name = kind.facts().name;
            assert!(kind.finish(loses_replies), "the system needs `.kind::<{name}>(..)`");
        }
    }
}
