//! The step of an event that finds no process ready. Its frame stays in a local, and reaches the
//! queue only if the step fails.

use super::nesting::room_to_begin;
use super::turn::clear_outputs;
use super::{Queue, Scheduler, Turn};
use crate::api::status::Status;
use crate::contract::code::Code;
use crate::contract::process::{Effects, FrameOf, Given, ProcessCode};
use crate::contract::program::Program;
use crate::engine::modes::Running;
use crate::engine::step::{Engine, StepOutcome};

/// Leaves the event where a step that fails or panics would have left it.
struct Unqueued<'a, P: Program> {
    event: Option<FrameOf<P>>,
    ready: &'a mut Queue<P>,
    is_stalled: &'a mut bool,
}

impl<P: Program> Drop for Unqueued<'_, P> {
    #[inline(always)]
    fn drop(&mut self) {
        // This takes its arguments by value, so that the guard can stay in registers.
        #[cold]
        #[inline(never)]
        fn queue<P: Program>(event: Option<FrameOf<P>>, ready: &mut Queue<P>, stalls: &mut bool) {
            event.into_iter().for_each(|event| ready.push(Turn::Start(event, None)));
            *stalls = true;
        }
        queue(self.event.take(), self.ready, self.is_stalled);
    }
}

impl<P: Program> Engine<P> {
    /// Whether the step of an event can make another process ready.
    const MAKES_READY: bool = P::Code::FLAGS.spawns || P::Code::FLAGS.watched != 0;
    /// Whether only a halt, the failure of an event, or a call from outside can end the machine's rest.
    const STAYS_AT_REST: bool = !(Self::MAKES_READY
        || P::Code::FLAGS.pauses
        || P::Code::FLAGS.has_rule_main
        || P::Code::FLAGS.has_process_main
        || P::Code::FLAGS.has_invariants);

    /// Whether the machine is known to be at rest: an event that was sent now would have the next step.
    ///
    /// Without the mark that [`note_rest`](Self::note_rest) leaves, the benchmark `send_and_run` takes 23
    /// instructions in place of 20.
    #[inline(always)]
    pub(crate) fn is_at_rest(&mut self, state: &P) -> bool {
        let Some(scheduler) = self.scheduler.get_mut() else { return false };
        if Self::STAYS_AT_REST {
            return scheduler.ready.is_at_rest();
        }
        if P::Code::halted(state) || self.failure.is_some() {
            return false;
        }
        scheduler.settle(state, self.exchange.get_mut());
        scheduler.ready.is_empty()
    }

    /// Marks the machine if it is at rest, after a run that has not failed.
    pub(crate) fn note_rest(&mut self, state: &P) {
        if let Some(scheduler) = self.scheduler.get_mut().filter(|_| Self::STAYS_AT_REST) {
            scheduler.ready.set_at_rest(!P::Code::halted(state));
        }
    }

    /// Makes the step of an event, and those that follow it. The machine must be at rest.
    #[inline(always)]
    pub(crate) fn run_event(&mut self, state: &mut P, event: FrameOf<P>) -> StepOutcome {
        if const { P::Code::FLAGS.pauses } {
            self.run_event_apart(state, event)
        } else {
            self.run_event_inline(state, event)
        }
    }

    #[inline(never)]
    fn run_event_apart(&mut self, state: &mut P, event: FrameOf<P>) -> StepOutcome {
        self.run_event_inline(state, event)
    }

    #[inline(always)]
    fn run_event_inline(&mut self, state: &mut P, event: FrameOf<P>) -> StepOutcome {
        let Self { scheduler, exchange, buffers, chooser, .. } = self;
        let scheduler = scheduler.get_mut()?;
        let Scheduler { ready, watchers, nesting, sent, spawned, is_stalled, .. } = &mut *scheduler;
        clear_outputs::<P>(sent, spawned);
        let changes = watchers.changes::<P>();
        let begun = room_to_begin(nesting).map(|(begun, _)| begun);
        let mut effects = Effects { next: None, sent, begun, changed: 0, changes, updates: None };
        let mut mode = Running::<P, true, true>::new(chooser.get_mut(), Some(spawned));
        let mut unqueued = Unqueued { event: None, ready, is_stalled };
        let frame = unqueued.event.insert(event);
        P::Code::resume(state, frame, (0, Given::Nothing), buffers, &mut effects, &mut mode);
        let failure = mode.failure;
        let Effects { next, changed, .. } = effects;
        if failure.is_some() {
            drop(unqueued);
        } else {
            let left = unqueued.event.take();
            core::mem::forget(unqueued);
            drop(left);
            scheduler.go_on(next, None, exchange.get_mut(), &mut ());
            scheduler.follow(state, changed, exchange.get_mut());
        }
        chooser.get_mut().into_iter().for_each(|chooser| chooser.end_step());
        let status = self.end_turn(state, &mut (), failure, true)?;
        if status != Status::Stepped || self.has_untaken() {
            return Some(status);
        }
        if P::Code::FLAGS.has_rule_main
            || Self::MAKES_READY && !self.scheduler.get()?.ready.is_empty()
        {
            return self.take_turns(state, &mut (), || true);
        }
        Some(Status::Idle)
    }
}
