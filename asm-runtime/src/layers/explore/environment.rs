//! What the environment may do to a machine.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use super::shelf::Shelf;
use crate::api::value::is_same;
use crate::contract::process::FrameOf;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;
use crate::contract::route::IsEvent;

pub struct Edit<P> {
    pub name: &'static str,
    /// The bit that marks it as made, if it is made only once.
    pub mark: u64,
    pub change: Box<dyn Fn(&mut P) + Send + Sync>,
}

pub struct Sending<P: Program> {
    pub text: String,
    /// The bit that marks it as sent.
    pub mark: u64,
    pub event: Box<dyn Fn() -> FrameOf<P> + Send + Sync>,
    pub is_event: IsEvent,
    /// The number of the call, if the result is kept. It is the same in whichever order the calls are made.
    pub call: Option<u64>,
}

pub type Replies<P> =
    Box<dyn Fn(&<P as Program>::Query) -> Vec<<P as Program>::Reply> + Send + Sync>;

pub struct Environment<P: Program> {
    replies: Replies<P>,
    /// A move knows a reply by its position, so each query's list is made once.
    listed: Shelf<(P::Query, Vec<P::Reply>)>,
    pub loses_replies: bool,
    /// Whether other machines answer the links, in place of the environment.
    pub leaves_links: bool,
    pub edits: Vec<Edit<P>>,
    pub events: Vec<Sending<P>>,
}

impl<P: Program> Environment<P> {
    pub fn new(replies: Replies<P>) -> Self {
        Self {
            replies,
            listed: Shelf::new(),
            loses_replies: false,
            leaves_links: false,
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

    pub fn replies(&self, query: &P::Query, fingerprint: u64) -> &[P::Reply] {
        let list = || match P::Code::timer_reply(query) {
            Some(reply) => (query.clone(), alloc::vec![reply]),
            None if self.leaves(query) => (query.clone(), Vec::new()),
            None => (query.clone(), (self.replies)(query)),
        };
        let ((_, replies), _) =
            self.listed.find_or_add(fingerprint, |it| is_same(&it.0, query), list);
        replies
    }

    pub fn may_lose(&self, query: &P::Query) -> bool {
        self.loses_replies && !P::Code::is_timer(query) && !self.leaves(query)
    }

    fn leaves(&self, query: &P::Query) -> bool {
        P::Code::is_link(query) && self.leaves_links
    }
}
