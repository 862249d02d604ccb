//! A step of a program with processes.

use alloc::format;
use alloc::vec::Vec;

use super::nesting::room_to_begin;
use super::{Scheduler, Slot, Turn};
use crate::api::event::Event;
use crate::api::failure::{Failure, Fault};
use crate::api::location::{Symbol, Update};
use crate::api::status::Status;
use crate::api::ticket::Ticket;
use crate::contract::code::Code;
use crate::contract::mode::Branch;
use crate::contract::observer::Observer;
use crate::contract::process::{
    Effects, FrameOf, Given, Point, ProcessCode, Sent, Source, Stage, Waiter, point,
};
use crate::contract::program::Program;
use crate::contract::step::layout::SPARE_CAPACITY;
use crate::engine::exchange::Exchange;
use crate::engine::modes::Running;
use crate::engine::step::{Engine, StepOutcome};

/// What the first turn comes to.
enum Readiness {
    None,
    /// A process can run.
    Ready(Entrance),
    FaultyCondition(Fault),
}

/// How a process goes on.
#[derive(Clone, Copy)]
struct Entrance {
    /// The arm that it takes, if it is paused.
    arm: u8,
    /// The slot of its innermost pause, if the turn has a result and the program has blocks.
    innermost: Option<u32>,
    /// Whether the arm is an `until` that wins in place of that result.
    is_interrupted: bool,
}

impl Readiness {
    #[inline(always)]
    fn by_arm(arm: u8) -> Self {
        Self::Ready(Entrance { arm, innermost: None, is_interrupted: false })
    }
}

impl<P: Program> Engine<P> {
    /// Whether a turn is inlined into its caller. In a program with a few events and no pause, a
    /// turn can cost less than a call, and a second copy of it costs little.
    ///
    /// Without it the benchmark `events` takes 64 instructions in place of 32.
    const INLINES_TURNS: bool = !P::Code::FLAGS.pauses && P::Code::POINTS.len() <= 9;

    #[inline(always)]
    pub(crate) fn take_turn<O: Observer<P>>(
        &mut self,
        state: &mut P,
        observer: &mut O,
    ) -> StepOutcome {
        if const { Self::INLINES_TURNS && !O::WATCHES } {
            if self.scheduler.get()?.ready.is_short() {
                return self.take_turn_inline(state, observer);
            }
            crate::hint::unlikely();
        }
        self.take_turn_apart(state, observer)
    }

    #[inline(never)]
    fn take_turn_apart<O: Observer<P>>(&mut self, state: &mut P, observer: &mut O) -> StepOutcome {
        self.take_turn_inline(state, observer)
    }

    #[inline(always)]
    fn take_turn_inline<O: Observer<P>>(&mut self, state: &mut P, observer: &mut O) -> StepOutcome {
        let scheduler = self.scheduler.get_mut()?;
        let is_halted = P::Code::halted(state);
        scheduler.settle(state, self.exchange.get_mut());
        if is_halted {
            return Some(Status::Halted);
        }
        observer.before_change(state);
        let failure = match scheduler.readiness(state) {
            Readiness::None if const { P::Code::FLAGS.has_rule_main } => {
                return self.run_rules(state, observer);
            }
            Readiness::None => {
                observer.note(|| Event::Evaluated);
                return self.end_turn(state, observer, None, false);
            }
            Readiness::Ready(entrance) => self.resume(state, observer, entrance),
            Readiness::FaultyCondition(fault) => {
                observer.note(|| Event::Evaluated);
                scheduler.is_stalled = true;
                Some(Failure::at::<P>(fault))
            }
        };
        self.chooser.get_mut().into_iter().for_each(|chooser| chooser.end_step());
        self.end_turn(state, observer, failure, true)
    }

    #[inline(always)]
    pub(super) fn end_turn(
        &mut self,
        state: &mut P,
        observer: &mut impl Observer<P>,
        failure: Option<Failure>,
        moved: bool,
    ) -> StepOutcome {
        let is_over = const { P::Code::FLAGS.has_process_main }
            && self.scheduler.get().is_some_and(Scheduler::is_empty);
        if is_over && !P::Code::halted(state) {
            P::Code::halt(state);
            observer.note(|| Event::Updated(Update::new(Symbol("halt", 0).at(&()), "true".into())));
        }
        Self::conclude(&mut self.failure, state, observer, failure, (P::Code::halted(state), moved))
    }

    #[inline(never)]
    fn run_rules(&mut self, state: &mut P, observer: &mut impl Observer<P>) -> StepOutcome {
        let scheduler = self.scheduler.get_mut()?;
        scheduler.is_stalled = false;
        let outcome = self.begin(state, observer, &mut { Branch::ANY });
        let scheduler = self.scheduler.get_mut()?;
        scheduler.start_spawned(None);
        let changed = if outcome == Some(Status::Idle) { 0 } else { P::Code::FLAGS.ruled };
        if const { P::Code::FLAGS.ruled != 0 } && changed == 0 {
            scheduler.watchers.crowd.iter_mut().for_each(|crowd| crowd.limit_changes());
        }
        scheduler.follow(state, changed, self.exchange.get_mut());
        outcome
    }

    /// Runs the first ready process to its next pause. If it fails, all is as it was.
    #[inline(always)]
    fn resume<O: Observer<P>>(
        &mut self,
        state: &mut P,
        observer: &mut O,
        Entrance { arm, innermost, is_interrupted }: Entrance,
    ) -> Option<Failure> {
        let Self { scheduler, exchange, buffers, chooser, .. } = self;
        let scheduler = scheduler.get_mut()?;
        let Scheduler { ready, slots, watchers, nesting, sent, spawned, is_stalled, .. } =
            &mut *scheduler;
        let (begun, joins) = room_to_begin(nesting).unzip();
        let (frame, given, origin) = match ready.front_mut()? {
            Turn::Start(frame, parent) => (frame, Given::Nothing, Err(*parent)),
            _ if !const { P::Code::FLAGS.pauses } => return None,
            Turn::Reply(to, reply) => {
                let id = innermost.unwrap_or(to.slot);
                (&mut slots[id].frame, Given::Reply(reply), Ok(id))
            }
            Turn::Result(to, result) => {
                let id = innermost.unwrap_or(to.slot);
                (&mut slots[id].frame, Given::Result(result), Ok(id))
            }
            Turn::Until(id) => (&mut slots[*id].frame, Given::Nothing, Ok(*id)),
            Turn::Joined(id) if const { P::Code::FLAGS.has_joins } => {
                (&mut slots[*id].frame, Given::Parts(&joins?.get(&*id)?.parts), Ok(*id))
            }
            Turn::Batch | Turn::Joined(_) => return None,
        };
        let index = P::Code::point(frame);
        let stage = point::<P>(frame).stage;
        observer.note(|| Event::Evaluated);
        observer.note(|| running::<P>(frame));
        let late = (const { P::Code::FLAGS.pauses } && stage == Stage::Pause)
            .then(|| P::Code::late(frame));
        clear_outputs::<P>(sent, spawned);
        let mut noted;
        let changes = watchers.changes::<P>();
        let mut effects = Effects { next: None, sent, begun, changed: 0, changes, updates: None };
        if O::WATCHES {
            noted = Vec::new();
            effects.updates = Some(&mut noted);
        }
        let mut mode = Running::<P, true, true>::new(chooser.get_mut(), Some(spawned));
        // The flag stays set if the process panics.
        *is_stalled = true;
        P::Code::resume(state, frame, (arm, given), buffers, &mut effects, &mut mode);
        let Effects { next, changed, updates, .. } = effects;
        let failure = mode.failure;
        let updates = updates.filter(|_| O::WATCHES).map(core::mem::take);
        scheduler.is_stalled = failure.is_some();
        if failure.is_some() {
            return failure;
        }
        let parent = match (origin, late) {
            // The turn may be that of a `select` further out, so nothing else may link to this slot.
            (Ok(id), Some(late)) if const { P::Code::FLAGS.has_blocks } => {
                scheduler.link(Waiter { slot: id, arm });
                let parent = scheduler.decide(id, (index, Some(arm)), late, exchange.get_mut());
                scheduler.unlink(id);
                parent
            }
            (Ok(id), Some(late)) => {
                scheduler.decide(id, (index, Some(arm)), late, exchange.get_mut())
            }
            (Ok(_), None) => None,
            (Err(parent), _) => parent,
        };
        // The turn leaves first, so that the next pause can have its slot, and the next turn its place.
        if !is_interrupted {
            scheduler.end_first();
        }
        scheduler.go_on(next, parent, exchange.get_mut(), observer);
        if let Some(mut updates) = updates {
            let mut seen = hashbrown::HashSet::with_hasher(rustc_hash::FxBuildHasher);
            updates.retain(|update: &Update| seen.insert(update.location().clone()));
            updates.into_iter().for_each(|update| observer.observe(Event::Updated(update)));
        }
        if is_interrupted {
            scheduler.pass_unless_heeded();
        } else {
            scheduler.skip_useless();
        }
        scheduler.follow(state, changed, exchange.get_mut());
        None
    }
}

/// A step that has failed or panicked may have left queries or processes in the buffers.
#[inline(always)]
pub(super) fn clear_outputs<P: Program>(sent: &mut Vec<Sent<P>>, spawned: &mut Vec<FrameOf<P>>) {
    if const { P::Code::FLAGS.spawns } {
        spawned.clear();
    }
    if const { P::Code::ASKS } {
        sent.clear();
    }
}

fn running<P: Program>(frame: &FrameOf<P>) -> Event<P::Query, P::Reply> {
    let point = point::<P>(frame);
    let process = point.process();
    let position = point.position;
    Event::Ran(match point.stage {
        Stage::Pause => format!("`{process}` goes on at {position}"),
        Stage::Late => format!("a late block of `{process}` starts at {position}"),
        _ => format!("`{process}` starts"),
    })
}

impl<P: Program> Scheduler<P> {
    /// Passes over the processes whose conditions no longer hold.
    #[inline(always)]
    fn readiness(&mut self, state: &P) -> Readiness {
        loop {
            let id = match self.ready.front() {
                None => return Readiness::None,
                Some(Turn::Reply(waiter, _) | Turn::Result(waiter, _))
                    if const { P::Code::FLAGS.pauses } =>
                {
                    return self.with_result(state, *waiter);
                }
                Some(Turn::Joined(slot)) if const { P::Code::FLAGS.has_joins } => {
                    return self.with_result(state, Waiter { slot: *slot, arm: 0 });
                }
                Some(Turn::Until(id)) if const { P::Code::FLAGS.pauses } => *id,
                Some(Turn::Batch) if const { P::Code::FLAGS.pauses } => {
                    self.open_batch(state);
                    continue;
                }
                Some(_) => return Readiness::by_arm(0),
            };
            match P::Code::until(state, &self.slots[id].frame, &()) {
                Ok(Some(arm)) => return Readiness::by_arm(arm),
                Err(fault) => return Readiness::FaultyCondition(fault),
                Ok(None) => self.pass_over(id),
            }
        }
    }

    /// For a first turn that has the result of this arm.
    #[inline(always)]
    fn with_result(&self, state: &P, waiter: Waiter) -> Readiness {
        match self.interruption(state) {
            Ok(interruption) => {
                let Waiter { slot, arm } = self.innermost(waiter);
                Readiness::Ready(Entrance {
                    arm: interruption.unwrap_or(arm),
                    innermost: P::Code::FLAGS.has_blocks.then_some(slot),
                    is_interrupted: interruption.is_some(),
                })
            }
            Err(fault) => Readiness::FaultyCondition(fault),
        }
    }

    /// Sends and spawns what a step has, and files the process under where it has come to.
    #[inline(always)]
    pub(super) fn go_on(
        &mut self,
        mut next: Option<FrameOf<P>>,
        mut parent: Option<Waiter>,
        mut exchange: Option<&mut Exchange<P>>,
        observer: &mut impl Observer<P>,
    ) {
        if const { P::Code::FLAGS.nests() } {
            parent = self.nest(&mut next, parent, exchange.as_deref_mut(), observer);
        }
        match next {
            Some(frame)
                if const { P::Code::FLAGS.pauses } && point::<P>(&frame).stage == Stage::Pause =>
            {
                let point = point::<P>(&frame);
                let awaited = point.query_arms.len();
                let end =
                    exchange.as_ref().map_or(0, |it| it.queries.first + self.sent.len() as u64);
                let mut slot = Slot::new(frame, end - awaited as u64, parent);
                slot.links = awaited as u16;
                let id = self.pause(slot);
                self.send_all((id, point.query_arms), exchange, observer);
                self.start_spawned(Some((id, point)));
            }
            result => {
                self.send_all((0, &[]), exchange, observer);
                self.start_spawned(None);
                self.end_process(result, parent);
            }
        }
    }

    /// Issues the step's queries. The last of them are those for which these arms of the slot wait.
    #[inline(always)]
    fn send_all(
        &mut self,
        (slot, arms): (u32, &[u8]),
        exchange: Option<&mut Exchange<P>>,
        observer: &mut impl Observer<P>,
    ) {
        let Some(exchange) = exchange.filter(|_| !self.sent.is_empty()) else { return };
        // Taking them from the end costs less than a `Drain`, since they are few.
        if self.sent.len() > 1 {
            self.sent.reverse();
        }
        while let Some((query, location)) = self.sent.pop() {
            let arm = arms.get(arms.len().wrapping_sub(self.sent.len() + 1));
            observer.note(|| Event::Issued(Ticket(exchange.queries.first), query.clone()));
            exchange.send(query, arm.map(|&arm| Waiter { slot, arm }), location);
        }
    }

    /// Queues the spawned processes. The last of them are the calls for which the pause waits.
    #[inline(always)]
    fn start_spawned(&mut self, pause: Option<(u32, &Point)>) {
        if !P::Code::FLAGS.spawns || self.spawned.is_empty() {
            return;
        }
        let (slot, point) = pause.unwrap_or((0, &Point::GONE));
        if self.spawned.len() == 1 && !point.has_calls {
            self.spawned.pop().into_iter().for_each(|it| self.ready.push(Turn::Start(it, None)));
        } else {
            self.start_each((slot, point));
        }
    }

    #[inline(never)]
    fn start_each(&mut self, (slot, point): (u32, &Point)) {
        let calls = || point.sources().filter(|(_, source)| matches!(source, Source::Call(_)));
        let called = if const { P::Code::FLAGS.selects } { calls().count() } else { 0 };
        self.spawned.reverse();
        while self.spawned.len() > called {
            self.spawned.pop().into_iter().for_each(|it| self.ready.push(Turn::Start(it, None)));
        }
        for (arm, _) in calls().take(called) {
            let Some(frame) = self.spawned.pop() else { break };
            self.link(Waiter { slot, arm });
            self.ready.push(Turn::Start(frame, Some(Waiter { slot, arm })));
        }
        self.spawned.shrink_to(SPARE_CAPACITY);
    }
}
