//! The processes without the accidents of their past: slots are counted in the order of their pauses,
//! and whatever can no longer have an effect is left out.

// Each layer uses only some of this, and any layer may be turned off.
#![cfg_attr(not(all(feature = "serde", feature = "explore")), allow(dead_code))]

use alloc::vec;
use alloc::vec::Vec;

use super::joins::Join;
use super::{Calls, PauseState, Scheduler, Slot, Turn};
use crate::api::ticket::Ticket;
use crate::contract::process::{FrameOf, Outcome, Point, Stage, Waiter, point};
use crate::contract::program::Program;
use crate::contract::query_code::LocationOf;
use crate::engine::exchange::Exchange;

/// The processes of a machine. The waiters in a view have indices into `pauses`.
pub(crate) struct View<'a, P: Program> {
    pub pauses: Vec<Pause<'a, P>>,
    /// It begins with the results for joins that still wait. Those for any other join stand at its turn.
    pub ready: Vec<Ready<'a, P>>,
    pub is_stalled: bool,
    pub calls: Option<&'a Calls<P>>,
    exchange: Option<&'a Exchange<P>>,
}

impl<P: Program> View<'_, P> {
    /// Where the reply that a process awaits is also written.
    pub fn location(&self, ticket: Ticket) -> Option<&LocationOf<P>> {
        self.exchange?.queries.further_locations(ticket).next()
    }
}

pub(crate) struct Pause<'a, P: Program> {
    pub frame: &'a FrameOf<P>,
    pub point: &'static Point,
    pub pause_state: PauseState,
    pub parent: Option<Waiter>,
    /// The number of the call that waits for the result of this process.
    pub call: Option<u64>,
    pub first_ticket: Ticket,
    /// The outstanding queries, each with its arm.
    pub queries: Vec<(u8, Ticket, &'a P::Query)>,
}

impl<P: Program> Pause<'_, P> {
    /// For a part of a join at this index of the view, its place among the others.
    pub fn place_in_join(&self, index: usize) -> Option<usize> {
        let join = self.parent.filter(|_| self.point.stage == Stage::Part)?;
        Some(index - join.slot as usize - 1)
    }
}

pub(crate) enum Ready<'a, P: Program> {
    Start(&'a FrameOf<P>, Option<Waiter>),
    /// The start of an event, and the number of the call that waits for its result.
    Call(&'a FrameOf<P>, u64),
    Reply(Waiter, &'a P::Reply),
    Result(Waiter, &'a FrameOf<P>),
    Until(u32),
}

impl<P: Program> Scheduler<P> {
    pub(crate) fn view<'a>(&'a self, exchange: Option<&'a Exchange<P>>) -> View<'a, P> {
        let calls = Some(&self.calls).filter(|calls| calls.is_used());
        let call_of = |parent: Option<Waiter>| calls?.lasting(parent?.caller::<P>()?);
        let heeded = |parent: Option<Waiter>| {
            parent.filter(|parent| parent.caller::<P>().is_none() && self.is_heeded(*parent))
        };
        let turns = || self.ready.iter().filter(|turn| self.has_use(turn));
        let mut is_linked = vec![false; self.slots.bound()];
        let starts =
            turns().map(|turn| if let Turn::Start(_, parent) = turn { *parent } else { None });
        let parents = self.slots.iter().map(|(_, slot)| slot.parent()).chain(starts);
        for id in parents.filter_map(heeded).map(|it| it.slot).chain(turns().filter_map(Turn::slot))
        {
            is_linked[id as usize] = true;
        }

        let crowd = self.watchers.crowd.iter();
        let batches: Vec<_> = crowd.flat_map(|crowd| crowd.woken(&self.slots)).collect();

        let mut slots: Vec<_> = self.slots.iter().collect();
        slots.sort_unstable_by_key(|(_, slot)| slot.number);
        let mut indices = vec![0; self.slots.bound()];
        let mut pauses = Vec::new();
        let mut waiting_joins = Vec::new();
        for (id, slot @ Slot { frame, pause_state, first_ticket, .. }) in slots {
            let open = |(number, (arm, _))| {
                Some((arm, Ticket(number), exchange?.awaited(Ticket(number))?))
            };
            let point = point::<P>(frame);
            let queries: Vec<_> = (*first_ticket..).zip(point.queries()).filter_map(open).collect();
            if *pause_state != PauseState::Decided || is_linked[id as usize] || !queries.is_empty()
            {
                indices[id as usize] = pauses.len() as u32;
                // A parent has paused before its child started.
                let parent = heeded(slot.parent())
                    .map(|it| Waiter { slot: indices[it.slot as usize], ..it });
                let pause_state = *pause_state;
                let first_ticket = Ticket(*first_ticket);
                waiting_joins.extend(self.join(id).filter(|join| join.missing > 0));
                let call = call_of(slot.parent());
                pauses.push(Pause {
                    frame,
                    point,
                    pause_state,
                    parent,
                    call,
                    first_ticket,
                    queries,
                });
            }
        }
        let counted = |waiter: Waiter| Waiter { slot: indices[waiter.slot as usize], ..waiter };
        let results = |join: &'a Join<P>| {
            join.parts.0.iter().filter_map(|part| {
                let to = counted(Waiter { slot: part.slot, arm: 0 });
                Some(match part.outcome.as_ref()? {
                    Outcome::Reply(reply) => Ready::Reply(to, reply),
                    Outcome::Result(result) => Ready::Result(to, result),
                })
            })
        };
        let mut ready: Vec<_> = waiting_joins.into_iter().flat_map(results).collect();
        let mut batches = batches.into_iter();
        for turn in turns() {
            ready.push(match turn {
                Turn::Start(frame, parent) => match call_of(*parent) {
                    Some(number) => Ready::Call(frame, number),
                    None => Ready::Start(frame, heeded(*parent).map(counted)),
                },
                Turn::Reply(waiter, reply) => Ready::Reply(counted(*waiter), reply),
                Turn::Result(waiter, result) => Ready::Result(counted(*waiter), result),
                Turn::Until(id) => Ready::Until(indices[*id as usize]),
                Turn::Joined(id) => {
                    ready.extend(self.join(*id).into_iter().flat_map(results));
                    continue;
                }
                Turn::Batch => {
                    for woken in batches.next().into_iter().flatten() {
                        let index = indices[woken.slot as usize];
                        pauses[index as usize].pause_state = PauseState::Woken;
                        ready.push(Ready::Until(index));
                    }
                    continue;
                }
            });
        }
        View { pauses, ready, is_stalled: self.is_stalled, calls, exchange }
    }
}
