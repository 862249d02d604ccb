//! Events, edits, results and timers act in the order of their arrival, and the machine comes to
//! rest after each.

use super::Driver;
use super::handle::Request;
use crate::contract::code::Code;
use crate::contract::observer::Observer;
use crate::contract::program::Program;

/// A machine that has not rested for so many steps takes inputs regardless: while a process is
/// ready, and while only its rules run.
const STEPS_OF_PROCESSES: u64 = 1 << 16;
const STEPS_OF_RULES: u64 = 256;

/// What the machine has done since it was last at rest.
#[derive(Default)]
pub struct Unrest {
    pub has_input: bool,
    pub steps: u64,
}

impl<P: Program<Query: Send + 'static, Reply: Send + 'static>, O: Observer<P>> Driver<P, O> {
    /// Lets the machine act on an input.
    pub(super) fn note_input(&mut self) {
        self.can_step = true;
        self.unrest.has_input = true;
    }

    /// Whether the next input must wait for the machine. A congested one needs results to go on.
    #[inline]
    pub(super) fn is_settling(&self) -> bool {
        let Unrest { has_input, steps } = self.unrest;
        let rules_go_on = || {
            let has_rules = !self.machine.has_processes() || P::Code::FLAGS.has_rule_main;
            // The next step would have to wait for a save, which more replies could share.
            let is_dear = self.saver.has_hook() && self.machine.has_untaken();
            has_rules && steps < STEPS_OF_RULES && (!is_dear || self.machine.can_move())
        };
        self.can_step
            && has_input
            && !self.machine.is_over()
            && !self.flights.is_congested()
            && match self.machine.has_ready_process() {
                true => steps < STEPS_OF_PROCESSES,
                false => rules_go_on(),
            }
    }

    /// Serves the requests whose turn has come, and says whether there were any. Edits that follow
    /// each other are made together.
    #[inline]
    pub(super) fn serve_requests(&mut self) -> bool {
        if !self.inbox.has_requests() && !self.inbox.has_edits() {
            return false;
        }
        let is_settling = self.is_settling();
        let mut is_changed = self.make_edits();
        let mut has_served = is_changed;
        while let Some((arrival, request)) = self.inbox.next_request() {
            let waits = match request {
                Request::Read(_) => false,
                Request::Edit(_) => is_settling,
                Request::Event(_) => is_settling || is_changed,
            };
            if waits
                || arrival.results_before > self.flights.tasks.landed()
                || arrival.at.is_some_and(|at| self.has_timer_due(at))
            {
                break;
            }
            has_served = true;
            let once_saved = &mut |receipt| self.saver.once_saved(receipt);
            if self.inbox.serve_next(&mut self.machine, once_saved) {
                is_changed = true;
                break;
            }
            is_changed |= self.make_edits();
        }
        if is_changed {
            self.saver.is_due = true;
            self.note_input();
            self.flights.make_way();
        }
        has_served
    }

    fn make_edits(&mut self) -> bool {
        self.inbox.make_edits(&mut self.machine, &mut |receipt| self.saver.once_saved(receipt))
    }
}
