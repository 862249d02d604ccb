//! The space of a system.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::cell::OnceCell;

use super::link::Stage;
use super::moves::{Change, SystemAction};
use super::{Condition, StepCondition, System, SystemSituation, SystemStep};
use crate::api::failure::Failure;
use crate::api::status::Status;
use crate::api::ticket::Ticket;
use crate::contract::choice::Pick;
use crate::contract::notes::Notes;
use crate::layers::explore::Bound;
use crate::layers::explore::action::Action;
use crate::layers::explore::limits::Limits;
use crate::layers::explore::mover::Successor;
use crate::layers::explore::properties::Properties;
use crate::layers::explore::space::{Outcome, Space};

/// What a step has chosen. Few searches ask, so the step is made again for those that do.
pub type Choices = OnceCell<Option<Box<Notes>>>;

impl Space for &System {
    type Node = SystemSituation;
    type Action = SystemAction;
    type Choices = Choices;
    type Condition = Condition;
    type StepCondition = StepCondition;

    const ASKS: bool = true;
    const IDLING_KEEPS_NODE: bool = false;

    fn properties(&self) -> &Properties<Condition, StepCondition> {
        &self.properties
    }

    fn limits(&self) -> &Limits {
        &self.limits
    }

    fn holds(self, condition: &Condition, now: &SystemSituation) -> bool {
        condition(now)
    }

    fn holds_of(self, condition: &StepCondition, next: &Successor<'_, Self>) -> bool {
        let Successor { before, action, picks, choices, .. } = *next;
        condition(&SystemStep { system: self, before, after: next.after, action, picks, choices })
    }

    fn starts(self) -> usize {
        1
    }

    fn start(self, _: usize) -> SystemSituation {
        let members = self.starts.iter().map(|(name, state)| self.new_member(name, state));
        let members = members.map(Arc::new).collect();
        let kinds = self.kinds.facts().map(|it| it.state).collect();
        let mut now = SystemSituation { members, essence: 0, fingerprint: 0, kinds };
        now.seal();
        now
    }

    fn fingerprint(now: &SystemSituation) -> u64 {
        now.fingerprint
    }

    fn differ(a: &SystemSituation, b: &SystemSituation) -> bool {
        a.essence != b.essence
    }

    fn failure(now: &SystemSituation) -> Option<&Failure> {
        now.members.iter().find_map(|member| member.failure())
    }

    fn invariants(now: &SystemSituation) -> Result<(), Failure> {
        now.members.iter().try_for_each(|member| member.body.invariants())
    }

    fn skips_invariants(action: SystemAction, _: &SystemSituation) -> bool {
        matches!(
            action,
            SystemAction::Arrival(..) | SystemAction::Own(_, Action::Edit(_) | Action::Reply(..))
        )
    }

    fn excess(self, now: &SystemSituation) -> Option<Bound> {
        if now.members.len() > self.max_machines {
            return Some(Bound::Machines);
        }
        let is_full = now.members.iter().any(|it| it.load() > self.limits.max_outstanding);
        is_full.then_some(Bound::Outstanding)
    }

    fn expects_news(self, now: &SystemSituation) -> bool {
        now.members.iter().any(|member| {
            member.links.issued.iter().any(|link| !matches!(link.stage, Stage::Open))
                || member.body.expects_reply()
        })
    }

    fn has_ended(now: &SystemSituation) -> bool {
        now.members.iter().all(|member| member.body.has_ended())
    }

    fn can_be_changed(self, now: &SystemSituation) -> bool {
        now.members.iter().any(|member| member.body.can_be_changed())
    }

    fn list_due(self, now: &SystemSituation, list: &mut Vec<(Ticket, u64)>) {
        list.clear();
        now.members.iter().for_each(|member| list.extend(member.due()));
    }

    fn list_actions(self, now: &SystemSituation, actions: &mut Vec<SystemAction>) {
        now.list_actions(actions);
    }

    fn steps(now: &SystemSituation) -> impl Iterator<Item = SystemAction> {
        let able = now.members.iter().enumerate().filter(|(_, member)| member.body.can_step());
        able.map(|(at, _)| Self::step(at))
    }

    fn step(position: usize) -> SystemAction {
        SystemAction::Own(position, Action::Step)
    }

    fn stepper(action: SystemAction) -> Option<usize> {
        matches!(action, SystemAction::Own(_, Action::Step)).then_some(action.position())
    }

    fn undergo(self, now: &mut SystemSituation, action: SystemAction) {
        Change { system: self, now, notes: None }.undergo(action);
    }

    fn is_plainly_idle(now: &SystemSituation, step: SystemAction) -> Option<bool> {
        now.members[step.position()].body.is_plainly_idle()
    }

    fn picks(now: &SystemSituation, action: SystemAction) -> &[Pick] {
        now.members[action.position()].body.picks()
    }

    fn begin_step(
        now: &mut SystemSituation,
        step: SystemAction,
        picks: &mut Vec<Pick>,
        seed: Option<u64>,
    ) -> Outcome {
        now.member_mut(step.position()).body_mut().begin_step(picks, seed)
    }

    fn end_step(
        self,
        now: &mut SystemSituation,
        step: SystemAction,
        status: Option<Status>,
    ) -> bool {
        Change { system: self, now, notes: None }.end_step(step.position(), status)
    }

    fn forget(choices: &mut Choices) {
        choices.take();
    }
}
