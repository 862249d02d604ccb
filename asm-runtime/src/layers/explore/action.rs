//! One move of a machine or of its environment.

use alloc::format;
use alloc::string::String;
use core::fmt::Debug;

use super::Explorer;
use super::environment::Sending;
use crate::api::ticket::{Delivery, Ticket};
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::program::Program;
use crate::machine::Machine;

/// Replies with no `Step` between them are simultaneous, and a late reply can come between any two
/// moves. An edit and an event are indices into the environment's lists.
#[derive(Clone, Copy)]
pub enum Action<Reply> {
    Step,
    Reply(Ticket, Reply),
    Lose(Ticket),
    Edit(usize),
    Send(usize),
}

pub type ActionOf<'e, P> = Action<&'e <P as Program>::Reply>;

impl<Reply> Action<Reply> {
    pub fn is_step(&self) -> bool {
        matches!(self, Self::Step)
    }

    /// The same action, with its reply in another form.
    pub fn map_reply<Other>(self, map: impl FnOnce(Ticket, Reply) -> Other) -> Action<Other> {
        match self {
            Self::Step => Action::Step,
            Self::Reply(ticket, reply) => Action::Reply(ticket, map(ticket, reply)),
            Self::Lose(ticket) => Action::Lose(ticket),
            Self::Edit(index) => Action::Edit(index),
            Self::Send(index) => Action::Send(index),
        }
    }
}

impl<Reply: Clone + Debug> Action<&Reply> {
    /// Makes a move of the environment, and says whether it gives the machine a reason to step.
    pub fn perform<P: Program<Reply = Reply>, O: Observer<P>>(
        self,
        machine: &mut Machine<P, O>,
        explorer: &Explorer<P>,
    ) -> bool {
        let environment = &explorer.environment;
        match self {
            Self::Step => unreachable!("a step is made with its picks"),
            Self::Reply(ticket, reply) => match machine.reply(ticket, reply.clone()) {
                Ok(delivery) => delivery == Delivery::OnTime || !machine.is_in_step(),
                Err(_) => panic!(
                    "{reply:?} is listed as a reply to {}, but is of another variant",
                    query_text(machine, ticket)
                ),
            },
            // The lost query may have been all that kept the machine from halting.
            Self::Lose(ticket) => machine.cancel(ticket) && P::Code::FLAGS.has_process_main,
            Self::Send(index) => {
                let Sending { event, call, .. } = &environment.events[index];
                match call {
                    Some(number) => machine.admit_call_as(event(), *number),
                    None => machine.admit(event()),
                }
                true
            }
            Self::Edit(index) => machine.state_mut().map(&environment.edits[index].change).is_ok(),
        }
    }

    /// Puts the move into words, before it is made.
    pub fn describe<P: Program<Reply = Reply>, O: Observer<P>>(
        self,
        machine: &Machine<P, O>,
        explorer: &Explorer<P>,
    ) -> String {
        let environment = &explorer.environment;
        match self {
            Self::Step => "step".into(),
            Self::Reply(ticket, reply) => {
                format!("{ticket} {} is answered {reply:?}", query_text(machine, ticket))
            }
            Self::Lose(ticket) => {
                format!("{ticket} {} is never answered", query_text(machine, ticket))
            }
            Self::Edit(index) => {
                format!("the environment makes the edit {:?}", environment.edits[index].name)
            }
            Self::Send(index) => {
                format!("the environment sends {}", environment.events[index].text)
            }
        }
    }
}

fn query_text<P: Program, O: Observer<P>>(machine: &Machine<P, O>, ticket: Ticket) -> String {
    let query = machine.outstanding().find(|(other, _)| *other == ticket);
    query.map(|(_, query)| format!("{query:?}")).unwrap_or_default()
}
