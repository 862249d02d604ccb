//! Steps whose choices a layer makes, in place of the seed.

// Each layer uses only some of this, and any layer may be turned off.
#![cfg_attr(not(feature = "explore"), allow(dead_code))]

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::vec::Vec;

use super::Machine;
use crate::api::failure::Failure;
use crate::api::status::Status;
use crate::contract::choice::{ChoiceSource, Pick};
use crate::contract::code::Code;
use crate::contract::notes::Notes;
use crate::contract::observer::Observer;
use crate::contract::program::Program;
use crate::contract::pure::evaluation::chooser_after;

impl<P: Program, O: Observer<P>> Machine<P, O> {
    /// The choices of the running step that the seed does not give.
    pub(crate) fn picks(&self) -> &[Pick] {
        self.chooser().map_or(&[], |chooser| &chooser.picks)
    }

    /// Turns the choices that the running step has drawn into picks.
    pub(crate) fn fix_choices(&mut self) {
        if P::Code::CHOOSES && self.is_in_step() {
            let mut history = self.history();
            let (seen, come) = self.replies();
            history.chooser.source = ChoiceSource::NotedSeed;
            let seen =
                history.segment(history.rounds.len() - usize::from(seen < come), &history.places);
            let mut picks = chooser_after(self.state(), seen).picks;
            self.exchange_picks(&mut picks, ChoiceSource::Seed);
        }
    }

    /// As [`step`](Self::step), with these choices, and with the first candidate for any other, which
    /// it adds to them. A step that changes nothing is idle.
    #[inline]
    pub(crate) fn step_with(&mut self, picks: &mut Vec<Pick>) -> Result<Status, Failure> {
        self.step_from(picks, ChoiceSource::First)
    }

    /// As [`step_with`](Self::step_with), but any other choice is drawn from this seed.
    pub(crate) fn step_at_random(
        &mut self,
        picks: &mut Vec<Pick>,
        seed: u64,
    ) -> Result<Status, Failure> {
        self.engine.chooser.get_mut().into_iter().for_each(|chooser| chooser.seed = seed);
        self.step_from(picks, ChoiceSource::Random)
    }

    #[inline]
    fn step_from(
        &mut self,
        picks: &mut Vec<Pick>,
        source: ChoiceSource,
    ) -> Result<Status, Failure> {
        self.observer.before_picks(picks);
        self.exchange_picks(picks, source);
        let status = self.step();
        self.exchange_picks(picks, ChoiceSource::Seed);
        let kept = if self.is_in_step() { &picks[..] } else { &[] };
        self.engine.chooser.get_mut().into_iter().for_each(|it| kept.clone_into(&mut it.picks));
        status
    }

    /// From now on, what is chosen is written down in `notes`.
    pub(crate) fn begin_notes(&mut self, mut notes: Box<Notes>) {
        notes.clear();
        if let Some(chooser) = self.engine.chooser.get_mut() {
            chooser.notes = Some(notes);
        }
    }

    /// Gives the notes, without the choices that a step has only repeated from `earlier`.
    pub(crate) fn end_notes(&mut self, earlier: &[Pick]) -> Option<Box<Notes>> {
        let mut notes = self.engine.chooser.get_mut()?.notes.take()?;
        notes.keep_places(|place| !earlier.iter().any(|pick| pick.is_at(place)));
        Some(notes)
    }

    /// Says whether a step has depended on an order that may not hold, and whether one has made
    /// more choices than it has picked. It then forgets both.
    #[inline]
    pub(crate) fn take_doubts(&mut self) -> (bool, bool) {
        self.engine.chooser.get_mut().map_or((false, false), |chooser| {
            (core::mem::take(&mut chooser.is_unsteady), core::mem::take(&mut chooser.is_too_deep))
        })
    }

    /// Whether a step from here could do anything.
    pub(crate) fn can_move(&self) -> bool {
        crate::engine::modes::can_move(self.state())
    }

    #[inline]
    fn exchange_picks(&mut self, picks: &mut Vec<Pick>, source: ChoiceSource) {
        if let Some(chooser) = self.engine.chooser.get_mut() {
            core::mem::swap(&mut chooser.picks, picks);
            chooser.source = source;
        }
    }
}
