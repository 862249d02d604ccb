//! `at_least`, `any` and `all`: Kleene logic over the instances of a guard.

use core::ops::Range;

use crate::api::failure::Fault;
use crate::clauses::asker::Asker;
use crate::clauses::instances::Instances;
use crate::clauses::term::{Needs, Term};
use crate::contract::code::Code;
use crate::contract::mode::Mode;
use crate::contract::program::Program;
use crate::contract::step::progress::InstanceState;
use crate::contract::step::wants::{Vote, WantSet, Wants};

/// It owns no memory, since a destructor would keep it out of the registers.
pub struct Quorum {
    /// How many instances must be true; `None` for all of them.
    threshold: Option<usize>,
    instances: usize,
    trues: usize,
    falses: usize,
    pending: bool,
    /// The latest round of an instance that has a value.
    round: u32,
    /// Where the arena has the votes, if the time of the quorum matters.
    votes: Range<usize>,
    fault: Option<Fault>,
    causes: WantSet,
    /// What the false, the true and the other instances announce.
    announces: [WantSet; 3],
}

impl Quorum {
    #[inline(always)]
    pub fn all() -> Self {
        Self {
            threshold: None,
            instances: 0,
            trues: 0,
            falses: 0,
            pending: false,
            round: 0,
            votes: 0..0,
            fault: None,
            causes: WantSet::EMPTY,
            announces: [WantSet::EMPTY; 3],
        }
    }

    #[inline(always)]
    pub fn at_least<K: TryInto<usize> + PartialOrd + Default>(k: K) -> Self {
        let threshold = if k < K::default() { 0 } else { k.try_into().unwrap_or(usize::MAX) };
        Self { threshold: Some(threshold), ..Self::all() }
    }

    /// Whether no further query-free instance can change the value.
    #[inline(always)]
    pub fn is_decided(&self) -> bool {
        self.threshold.map_or(self.falses > 0, |threshold| self.trues >= threshold)
    }

    /// Counts a query-free instance.
    #[inline(always)]
    pub fn count(&mut self, value: Result<bool, Fault>) {
        self.instances += 1;
        match value {
            Ok(true) => self.trues += 1,
            Ok(false) => self.falses += 1,
            Err(fault) => self.fault = self.fault.or(Some(fault)),
        }
    }

    #[inline(always)]
    pub fn add<P: Program, W: Wants<P>, M: Mode<P>, I>(
        &mut self,
        instances: &Instances<I>,
        Term { needs, value }: Term<bool>,
        asker: &mut Asker<'_, '_, P, W, M>,
    ) {
        if instances.id.is_some() {
            let state = match value {
                _ if needs.is_pending() => InstanceState::Pending,
                Ok(true) => InstanceState::True,
                Ok(false) => InstanceState::False,
                Err(_) => InstanceState::Other,
            };
            asker.queries.progress.leave_instance(state, instances.outside);
        }
        if needs.is_pending() {
            self.instances += 1;
            self.pending = true;
            self.causes = asker.union(self.causes, needs.causes);
        } else {
            self.round = self.round.max(needs.round);
            self.count(value);
            if let (true, Ok(truth)) = (P::Code::FLAGS.times_guards, value) {
                asker.queries.arena.add_vote(&mut self.votes, Vote { truth, round: needs.round });
            }
        }
        if !needs.announces.is_empty() {
            let [falses, trues, others] = &mut self.announces;
            match value {
                Ok(false) => *falses = asker.union(*falses, needs.announces),
                Ok(true) => *trues = asker.union(*trues, needs.announces),
                Err(_) => *others = asker.union(*others, needs.announces),
            }
        }
    }

    /// The value, if the instances decide it, and whether each deciding instance is needed.
    #[inline(always)]
    fn decision(&self) -> Option<(bool, bool)> {
        let threshold = self.threshold.unwrap_or(self.instances);
        let possible = self.instances - self.falses;
        if self.trues >= threshold {
            Some((true, self.trues == threshold))
        } else {
            (possible < threshold).then_some((false, possible + 1 == threshold))
        }
    }

    /// The round in which just enough instances had this value.
    #[inline(always)]
    fn deciding_round(&self, truth: bool, votes: &mut [Vote]) -> u32 {
        let threshold = self.threshold.unwrap_or(self.instances);
        let needed = if truth { threshold } else { (self.instances + 1).saturating_sub(threshold) };
        let order = |vote: &Vote| (vote.truth != truth, vote.round);
        needed
            .checked_sub(1)
            .map_or(0, |last| votes.select_nth_unstable_by_key(last, order).1.round)
    }

    /// The value of the quorum, once all its instances have values.
    #[inline(always)]
    pub fn value(&self) -> Result<bool, Fault> {
        match (self.decision(), self.fault) {
            (None, Some(fault)) => Err(fault),
            (decision, _) => Ok(matches!(decision, Some((true, _)))),
        }
    }

    #[inline(always)]
    pub fn finish<P: Program, W: Wants<P>, M: Mode<P>, I>(
        mut self,
        instances: &Instances<I>,
        asker: &mut Asker<'_, '_, P, W, M>,
    ) -> Term<bool> {
        let Some(id) = instances.id else { return self.term(asker) };
        let progress = &mut asker.queries.progress;
        if !instances.is_probed {
            let term = self.term(asker);
            let settled = (!term.needs.is_pending()).then_some((term.needs.round, term.value));
            asker.queries.progress.loops[id].settled = settled;
            return term;
        }
        let known = &progress.loops[id];
        if let Some((round, value)) = known.settled {
            if self.announces.iter().any(|wants| !wants.is_empty()) {
                progress.doubt();
            }
            return Term { needs: Needs { round, ..Needs::NONE }, value };
        }
        let pending = known.count(InstanceState::Pending);
        self.trues = known.count(InstanceState::True);
        self.falses = known.count(InstanceState::False);
        self.instances = pending + self.trues + self.falses + known.count(InstanceState::Other);
        self.pending = true;
        if pending == 0 || self.decision().is_some() {
            progress.doubt();
            return Term::pending(Needs::NONE);
        }
        self.term(asker)
    }

    #[inline(always)]
    fn term<P: Program, W: Wants<P>, M: Mode<P>>(
        mut self,
        asker: &mut Asker<'_, '_, P, W, M>,
    ) -> Term<bool> {
        if let (true, Some((truth, _))) = (P::Code::FLAGS.times_guards, self.decision()) {
            self.round = self.deciding_round(truth, asker.queries.arena.votes(self.votes.clone()));
        }
        let [falses, trues, others] = self.announces;
        let announces = match self.decision() {
            Some((true, true)) => trues,
            Some((false, true)) => falses,
            Some((_, false)) => WantSet::EMPTY,
            None => {
                let valued = asker.union(falses, trues);
                let announces = asker.union(valued, others);
                if self.pending {
                    return Term::pending(Needs { causes: self.causes, announces, ..Needs::NONE });
                }
                announces
            }
        };
        Term { needs: Needs { round: self.round, announces, ..Needs::NONE }, value: self.value() }
    }
}
