//! One machine of a system, with its type hidden. It does what an explorer's node does.

use alloc::boxed::Box;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::any::Any;
use core::fmt::Debug;

use super::link::{Answer, Erased, Outcome};
use super::member::Links;
use crate::api::event::Event;
use crate::api::failure::Failure;
use crate::api::status::Status;
use crate::api::ticket::Ticket;
use crate::contract::choice::Pick;
use crate::contract::code::Code;
use crate::contract::notes::Notes;
use crate::contract::process::FrameOf;
use crate::contract::program::Program;
use crate::contract::query_code::QueryCode;
use crate::contract::route::{Link, Output};
use crate::layers::explore::action::{Action, ActionOf};
use crate::layers::explore::node::Node;
use crate::layers::explore::space::{self, Move};
use crate::layers::explore::story::{Teller, Told};
use crate::layers::explore::teller::MachineTeller;
use crate::layers::explore::{Explorer, Situation};
use crate::layers::record::diagram;
use crate::machine::Machine;

/// Where a reply is to be found.
#[derive(Clone, Copy)]
pub enum Source {
    /// At this position in its query's list.
    Listed(usize),
    /// With its link.
    Link,
}

/// A link that a machine has just issued.
pub struct Routed {
    pub ticket: Ticket,
    pub symbol: &'static str,
    /// The query, if its text was asked for.
    pub text: Option<String>,
    pub link: Result<Link, Failure>,
}

pub trait Body: Send + Sync {
    fn as_any(&self) -> &dyn Any;
    fn duplicate(&self) -> Arc<dyn Body>;
    fn state(&self) -> &dyn Debug;
    fn failure(&self) -> Option<&Failure>;
    fn invariants(&self) -> Result<(), Failure>;
    fn is_halted(&self) -> bool;
    fn is_outstanding(&self, ticket: Ticket) -> bool;
    fn outstanding(&self) -> usize;
    fn queued_events(&self) -> usize;
    fn can_step(&self) -> bool;
    fn expects_reply(&self) -> bool;
    fn has_ended(&self) -> bool;
    fn can_be_changed(&self) -> bool;
    fn is_plainly_idle(&self) -> Option<bool>;
    fn picks(&self) -> &[Pick];

    fn identify(&self, links: &Links) -> u64;
    /// Lists the queries that are due a reply from the environment, or whose answers are on their way.
    fn list_due(&self, links: &Links, list: &mut Vec<(Ticket, u64)>);

    /// Shows each move that no link has a part in.
    fn each_action(&self, show: &mut dyn FnMut(Action<Source>));
    fn reply<'a>(&'a self, ticket: Ticket, source: Source, links: &'a Links) -> &'a dyn Any;
    fn edit_name(&self, index: usize) -> &'static str;
    fn is_listed_event(&self, index: usize, event: &dyn Any) -> bool;

    fn undergo(&mut self, action: Action<Source>, links: &Links);
    fn begin_step(&mut self, picks: &mut Vec<Pick>, seed: Option<u64>) -> space::Outcome;
    /// Says whether the step was an idle choice.
    fn end_step(&mut self, status: Option<Status>) -> bool;
    /// Queues an event, as a call if it has a number.
    fn admit(&mut self, event: &Erased, call: Option<u64>);
    /// Ends a move, and evaluates the links that it has issued.
    fn take_links(&mut self, wants_text: bool) -> Vec<Routed>;
    /// Takes the frame with which the process of a call has ended. The inner `None` is no result.
    fn take_end(&mut self, call: u64) -> Option<Option<Box<dyn Any>>>;
    fn output(&self, output: Output) -> Option<Box<dyn Any>>;
    /// The reply for a link of this machine's, unless it has no use for one.
    fn answer(&self, ticket: Ticket, outcome: Outcome) -> Option<Answer>;

    /// What the step with these picks chooses.
    fn choices(&self, picks: &[Pick]) -> Option<Box<Notes>>;
    /// Puts a move into words, and draws all of it in this lane but what concerns links.
    fn tell(&self, taken: Move<Action<Source>>, links: &Links, lane: &str) -> (Told, Vec<String>);
    /// The paused processes, and all that the machine waits for.
    fn waits(&self) -> (Vec<String>, Vec<String>);
}

pub struct BodyOf<P: Program + 'static> {
    /// Its own fingerprint is not kept up, since that lacks the links.
    node: Node<P>,
    explorer: Arc<Explorer<P>>,
}

impl<P: Program> BodyOf<P> {
    pub fn machine(&self) -> &Machine<P> {
        &self.node.machine
    }

    pub fn situation(&self) -> Situation<'_, P> {
        Situation::new(&self.node, &self.explorer)
    }
}

impl<P: Program + Clone + Debug> BodyOf<P> {
    pub fn new(state: P, explorer: Arc<Explorer<P>>) -> Self {
        Self { node: Node::start(&Machine::new(state), &explorer), explorer }
    }
}

fn find_reply<'a, P: Program>(
    machine: &Machine<P>,
    explorer: &'a Explorer<P>,
    (ticket, source): (Ticket, Source),
    links: &'a Links,
) -> &'a P::Reply {
    let reply = match source {
        Source::Listed(index) => machine.open_query(ticket).map(|it| &explorer.replies(it)[index]),
        Source::Link => links.answer(ticket).map(|answer| answer.reply.get()),
    };
    reply.expect("a move is made in the situation that has listed it")
}

fn resolve<'a, P: Program>(
    machine: &Machine<P>,
    explorer: &'a Explorer<P>,
    action: Action<Source>,
    links: &'a Links,
) -> ActionOf<'a, P> {
    action.map_reply(|ticket, source| find_reply(machine, explorer, (ticket, source), links))
}

impl<P> Body for BodyOf<P>
where
    P: Program + Clone + Debug + Send + Sync + 'static,
    P::Query: Send + Sync,
    P::Reply: Send + Sync,
    Machine<P>: Send + Sync,
{
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn duplicate(&self) -> Arc<dyn Body> {
        Arc::new(Self { node: self.node.clone(), explorer: Arc::clone(&self.explorer) })
    }

    fn state(&self) -> &dyn Debug {
        self.machine().state()
    }

    fn failure(&self) -> Option<&Failure> {
        self.machine().failure()
    }

    fn invariants(&self) -> Result<(), Failure> {
        self.node.invariants()
    }

    fn is_halted(&self) -> bool {
        P::Code::halted(self.machine().state())
    }

    fn is_outstanding(&self, ticket: Ticket) -> bool {
        self.machine().is_outstanding(ticket)
    }

    fn outstanding(&self) -> usize {
        self.machine().outstanding().count()
    }

    fn queued_events(&self) -> usize {
        self.machine().queued_events()
    }

    fn can_step(&self) -> bool {
        self.node.can_step
    }

    fn expects_reply(&self) -> bool {
        self.node.expects_reply(&self.explorer)
    }

    fn has_ended(&self) -> bool {
        self.node.has_ended()
    }

    fn can_be_changed(&self) -> bool {
        self.node.can_be_changed(&self.explorer)
    }

    fn is_plainly_idle(&self) -> Option<bool> {
        self.node.is_plainly_idle()
    }

    fn picks(&self) -> &[Pick] {
        self.machine().picks()
    }

    fn identify(&self, links: &Links) -> u64 {
        self.node.identify(&self.explorer, links)
    }

    fn list_due(&self, links: &Links, list: &mut Vec<(Ticket, u64)>) {
        let is_due = |ticket, query: &P::Query| {
            links.answer(ticket).is_some() || self.explorer.is_due(query)
        };
        self.explorer.fingerprints.of_outstanding(self.machine(), is_due, links, list);
    }

    fn each_action(&self, show: &mut dyn FnMut(Action<Source>)) {
        let mut actions = Vec::new();
        self.node.list_actions(&self.explorer, &mut actions);
        // The replies to one query come in a row, in the order of their list.
        let mut last = None;
        for action in actions {
            show(action.map_reply(|ticket, _| {
                let same = last.filter(|(other, _)| *other == ticket);
                let index = same.map_or(0, |(_, index)| index + 1);
                last = Some((ticket, index));
                Source::Listed(index)
            }));
        }
    }

    fn reply<'a>(&'a self, ticket: Ticket, source: Source, links: &'a Links) -> &'a dyn Any {
        find_reply(self.machine(), &self.explorer, (ticket, source), links)
    }

    fn edit_name(&self, index: usize) -> &'static str {
        self.explorer.environment.edits[index].name
    }

    fn is_listed_event(&self, index: usize, event: &dyn Any) -> bool {
        let listed = &self.explorer.environment.events[index];
        (listed.is_event)(&(listed.event)(), event)
    }

    fn undergo(&mut self, action: Action<Source>, links: &Links) {
        let action = resolve(&self.node.machine, &self.explorer, action, links);
        self.node.undergo(action, &self.explorer);
    }

    fn begin_step(&mut self, picks: &mut Vec<Pick>, seed: Option<u64>) -> space::Outcome {
        self.node.begin_step(picks, seed)
    }

    fn end_step(&mut self, status: Option<Status>) -> bool {
        self.node.end_step(status);
        Node::<P>::is_idle_choice(status)
    }

    fn admit(&mut self, event: &Erased, call: Option<u64>) {
        let event = event.get::<FrameOf<P>>().clone();
        match call {
            Some(number) => self.node.machine.admit_call_as(event, number),
            None => self.node.machine.admit(event),
        }
        self.node.can_step = true;
    }

    fn take_links(&mut self, wants_text: bool) -> Vec<Routed> {
        let mut queries = Vec::new();
        self.node.take_queries(&self.explorer, |ticket, query| {
            queries.extend(P::Code::is_link(query).then(|| (ticket, query.clone())));
        });
        let route = |(ticket, query): (Ticket, P::Query)| {
            let link = P::Code::route(self.machine().state(), &query)?.map_err(Failure::at::<P>);
            let text = wants_text.then(|| format!("{query:?}"));
            Some(Routed { ticket, symbol: P::Code::symbol(&query), text, link })
        };
        queries.into_iter().filter_map(route).collect()
    }

    fn take_end(&mut self, call: u64) -> Option<Option<Box<dyn Any>>> {
        Some(self.node.machine.take_end(call)?.map(|end| Box::new(end) as Box<dyn Any>))
    }

    fn output(&self, output: Output) -> Option<Box<dyn Any>> {
        let end = self.machine().calls().and_then(|calls| calls.end_of_main());
        output(self.machine().state(), end.map(|end| end as &dyn Any))
    }

    fn answer(&self, ticket: Ticket, outcome: Outcome) -> Option<Answer> {
        let reply = P::Code::link_reply(self.machine().open_query(ticket)?, outcome);
        let reply = reply.expect("a route gives the type of its link");
        let fingerprint = self.explorer.fingerprints.of_reply(&reply);
        Some(Answer { reply: Erased::new(reply), fingerprint })
    }

    fn choices(&self, picks: &[Pick]) -> Option<Box<Notes>> {
        let mut machine = self.machine().clone();
        machine.begin_notes(Box::default());
        let _ = machine.step_with(&mut picks.to_vec());
        machine.end_notes(self.machine().picks())
    }

    fn tell(&self, taken: Move<Action<Source>>, links: &Links, lane: &str) -> (Told, Vec<String>) {
        let action = resolve(self.machine(), &self.explorer, taken.action, links);
        let mut teller = MachineTeller::from_machine(&self.explorer, self.machine());
        let told = teller.make(&Move { action, picks: taken.picks });
        let is_answer = matches!(taken.action, Action::Reply(_, Source::Link));
        let record = teller.into_record();
        let drawn = record.events().iter().filter_map(|event| match event {
            Event::Issued(_, query) if P::Code::is_link(query) => None,
            Event::Replied(..) if is_answer => None,
            Event::Ended(Err(failure)) => {
                Some(format!("Note over {lane}: fails, {}", diagram::escape(failure)))
            }
            _ => diagram::line::<P>(event, lane),
        });
        (told, drawn.collect())
    }

    fn waits(&self) -> (Vec<String>, Vec<String>) {
        let (paused, lines) = MachineTeller::from_machine(&self.explorer, self.machine()).waits();
        (paused.iter().map(ToString::to_string).collect(), lines)
    }
}
